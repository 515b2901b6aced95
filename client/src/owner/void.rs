//! Giving up a segment that every storage server has lost, or that the members have written off.

use std::collections::BTreeSet;

use tracedoor_crypto::Keyword;
use tracedoor_ledger::{
    Listed,
    entry::{Body, SegmentId, Signed, Void},
};

use super::{Owner, Uploaded, batch::Batch, holdings::Shelf, journal::mark, run::Run};
use crate::{Error, api::stream::blocking};

const TASK: &str = "void the segment";

/// The keywords whose heads must be sent again before some segments can be done without.
struct Needed {
    keywords: BTreeSet<Keyword>,
    /// Whether those are known to be all.
    known: bool,
}

fn has_documents(segment: &Listed) -> bool {
    segment.erased.len() < segment.manifest.documents.count as usize
}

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
        if !force {
            self.require_lost(shelf.height, segment).await?;
        }

        // Later segments rely on its heads, so those are sent again first.
        let lost = shelf.segments.remove(position);
        let Needed { keywords, known } = self.relying(&shelf, &[lost]).await?;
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
        self.network.publish(TASK, height, self.void_of(segment)).await.map(drop)
    }

    /// Sends the heads in written-off segments again, and voids each that has no document left.
    pub(super) async fn outlive_write_offs(&self) -> Result<(), Error> {
        let shelf = self.shelf().await?;
        let lost = shelf.segments.iter().filter(|own| shelf.written_off.contains(&own.id));
        let lost: Vec<_> = lost.cloned().collect();
        let Needed { keywords, known } = self.relying(&shelf, &lost).await?;
        let (owner, height) = (self.clone(), shelf.height);
        blocking(move || owner.resend(shelf, keywords)).await?;
        for spent in lost.iter().filter(|segment| known && !has_documents(segment)) {
            let receipt = self.network.submit(TASK, height, self.void_of(spent.id)).await?;
            self.network.confirm(receipt.header.height, "confirm the upload").await?;
        }
        Ok(())
    }

    fn void_of(&self, segment: SegmentId) -> Signed<Void> {
        let void = Void { owner: self.keys.id(), segment };
        void.sign(self.network.genesis().chain(), &self.keys.key)
    }

    /// What the shelf's documents may need of the heads in `lost`. Earlier segments count too, since
    /// heads that were sent again come after their documents.
    async fn relying(&self, shelf: &Shelf, lost: &[Listed]) -> Result<Needed, Error> {
        let mut heads = Some(BTreeSet::new());
        for segment in lost {
            match (self.journal(segment.id).await?, &mut heads) {
                (Some(journal), Some(all)) => all.extend(journal.named(&journal.heads).cloned()),
                _ => heads = None,
            }
        }
        // `unknown` is the last segment with no journal.
        let (mut used, mut unknown) = (BTreeSet::new(), None);
        for live in shelf.segments.iter().filter(|segment| has_documents(segment)) {
            match self.journal(live.id).await? {
                Some(journal) => used.extend(journal.keywords),
                None => unknown = Some(live.manifest.sequence),
            }
        }
        let Some(mut keywords) = heads else {
            let known = lost.iter().all(|segment| unknown <= Some(segment.manifest.sequence));
            return Ok(Needed { keywords: used, known });
        };
        keywords.retain(|keyword| unknown.is_some() || used.contains(keyword));
        Ok(Needed { keywords, known: true })
    }

    fn resend(&self, shelf: Shelf, mut keywords: BTreeSet<Keyword>) -> Result<(), Error> {
        let mut run = Run::new(self, shelf, Uploaded::default(), &|_| Ok(()))?;
        keywords.retain(|keyword| !run.sent().contains(&mark([keyword])));
        Batch::of_heads(Vec::from_iter(keywords))
            .into_iter()
            .try_for_each(|batch| run.commit(batch).map(drop))
    }
}
