//! Giving up a segment that every storage server has lost.

use std::collections::BTreeSet;

use tracedoor_crypto::Keyword;
use tracedoor_ledger::entry::{Body, SegmentId, Void};

use super::{Owner, Uploaded, batch::Batch, holdings::Shelf, journal::mark, upload::Run};
use crate::{Error, api::stream::blocking};

impl Owner {
    /// Its segments that no storage server that answers has.
    pub async fn lost(&self) -> Result<Vec<SegmentId>, Error> {
        let shelf = self.shelf().await?;
        let all: Vec<_> = shelf.segments.iter().map(|segment| segment.id).collect();
        let holders = self.holders(shelf.height, &all).await;
        let held = |n: usize| holders.iter().any(|(_, holds)| holds.as_ref().is_some_and(|h| h[n]));
        Ok(all.iter().enumerate().filter(|(n, _)| !held(*n)).map(|(_, id)| *id).collect())
    }

    /// Gives up a segment, so that searches are whole again and its documents can be uploaded anew.
    ///
    /// Unless `force` is set, every storage server must say that it lacks the segment, since each
    /// will delete it, and no later document may be left unfindable.
    pub async fn void(&self, segment: SegmentId, force: bool) -> Result<(), Error> {
        let (_lock, mut shelf) = (self.lock().await?, self.shelf().await?);
        let Some(position) = shelf.segments.iter().position(|own| own.id == segment) else {
            let hint = "`tracedoor void` alone lists those that are lost";
            return Err(Error::invalid(format!("this owner has no segment {segment}: {hint}")));
        };
        let unless_forced = |why: String| match force {
            true => Ok(()),
            false => Err(Error::invalid(format!("{why}, or give --force"))),
        };
        for (name, holds) in self.holders(shelf.height, &[segment]).await {
            match holds.as_deref() {
                Some([false]) => {}
                Some(_) => {
                    unless_forced(format!("{name} has that segment: use `tracedoor erase`"))?
                }
                None => unless_forced(format!(
                    "{name} does not answer, and may have the only copy: wait for it"
                ))?,
            }
        }

        // Later segments rely on its heads, so those are sent again first.
        shelf.segments.remove(position);
        let (keywords, known) = self.relying(&shelf, position, segment).await?;
        let stranded = |why| {
            unless_forced(format!(
                "later documents would no longer be found under its keywords, since {why}: erase them first"
            ))
        };
        if !known {
            stranded("this home's journal is incomplete")?;
        }
        let (owner, height) = (self.clone(), shelf.height);
        match blocking(move || owner.resend(shelf, keywords)).await {
            Err(Error::Revoked) => stranded("a revoked owner cannot send those again")?,
            other => other?,
        }
        let void = Void { owner: self.keys.id(), segment };
        let signed = void.sign(self.network.genesis().chain(), &self.keys.key);
        self.network.submit("void the segment", height, signed).await.map(drop)
    }

    /// The keywords whose heads the segments from `position` on may need, and whether that is known
    /// to be all of them.
    async fn relying(
        &self,
        shelf: &Shelf,
        position: usize,
        lost: SegmentId,
    ) -> Result<(BTreeSet<Keyword>, bool), Error> {
        let mut keywords = BTreeSet::new();
        let live = shelf.segments[position..].iter();
        for later in
            live.filter(|later| later.erased.len() < later.manifest.documents.count as usize)
        {
            let Some(journal) = self.journal(later.id).await? else {
                let all = self
                    .journal(lost)
                    .await?
                    .map(|lost| lost.named(&lost.heads).cloned().collect());
                return Ok(all.map_or((keywords, false), |all| (all, true)));
            };
            keywords.extend(journal.keywords);
        }
        Ok((keywords, true))
    }

    fn resend(&self, shelf: Shelf, mut keywords: BTreeSet<Keyword>) -> Result<(), Error> {
        let mut run = Run::new(self, shelf, Uploaded::default(), &|_| {})?;
        keywords.retain(|keyword| !run.sent().contains(&mark([keyword])));
        Batch::of_heads(Vec::from_iter(keywords))
            .into_iter()
            .try_for_each(|batch| run.commit(batch).map(drop))
    }
}
