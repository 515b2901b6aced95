//! Giving up a segment that every storage server has lost.

use std::collections::BTreeSet;

use tracedoor_crypto::Keyword;
use tracedoor_ledger::entry::{Body, SegmentId, Void};

use super::{
    Owner, Uploaded, batch::Batch, copies::Kept, holdings::Shelf, journal::mark, upload::Run,
};
use crate::{Error, api::stream::blocking};

impl Owner {
    /// Its segments that no storage server that answers has in a sound state.
    pub async fn lost(&self) -> Result<Vec<SegmentId>, Error> {
        let shelf = self.shelf().await?;
        let all: Vec<_> = shelf.segments.iter().map(|segment| segment.id).collect();
        Ok(self.unserved(shelf.height, &all).await?.segments)
    }

    /// Gives up a segment, so that searches are whole again and its documents can be uploaded anew.
    ///
    /// Unless `force` is set, every storage server must say that it has no file of that name, since
    /// each will delete it, and no later document may be left unfindable.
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
        for (name, kept) in self.keepers(shelf.height, segment).await {
            unless_forced(match kept {
                Some(Kept::No) => continue,
                Some(Kept::Sound) => format!("{name} has that segment: use `tracedoor erase`"),
                Some(Kept::SetAside) => format!(
                    "{name} has a file of that name, which it calls damaged: have its operator run \
                     `tracedoor node check`, and move the file out of its home"
                ),
                Some(Kept::Unsure) => format!(
                    "{name} runs an older program, which cannot tell a lost segment from one that \
                     it has set aside: have its operator upgrade tracedoor"
                ),
                None => format!(
                    "{name} does not answer or is catching up, and may have the only copy: wait for it"
                ),
            })?;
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
