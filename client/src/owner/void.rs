//! Giving up a segment that every storage server has lost, or that the members have written off.
//!
//! A keyword's head is sent once, and serves the documents of every segment. So before a segment is
//! void, each of its heads that another document needs is sent again.

use std::collections::BTreeSet;

use tracedoor_api::stream::blocking;
use tracedoor_crypto::Keyword;
use tracedoor_ledger::{
    Listed,
    entry::{Body, SegmentId, Signed, Void},
};

use super::{
    Owner, UploadOptions,
    batch::Batch,
    copies::Unserved,
    holdings::{OwnCatalogue, unerased},
    journal::mark,
    run::Run,
    uploaded::UploadReport,
};
use crate::Error;

const TASK: &str = "void the segment";

/// An owner's segments that no storage server serves.
#[doc(hidden)]
#[derive(Debug)]
pub struct Missing {
    pub lost: Vec<SegmentId>,
    /// Those that a server may still have.
    pub in_doubt: Vec<SegmentId>,
    /// Why one of those is in doubt.
    pub cause: Option<String>,
}

/// The keywords whose heads must be sent again before some segments can be done without.
struct Needed {
    keywords: BTreeSet<Keyword>,
    /// How many documents may need further heads, which cannot be told without their journals.
    in_doubt: u64,
}

/// Whether the segment numbered `user` may rely on a head in the one numbered `holder`. A later
/// segment may. An earlier one may too, if it relied on one of those `given_up`, whose heads were then
/// sent again.
fn may_rely_on(user: u64, holder: u64, given_up: &[u64]) -> bool {
    holder < user || given_up.iter().any(|earlier| *earlier < user)
}

impl Owner {
    /// Its segments that no storage server that answers has in a sound state. One that a server
    /// cannot look for, as when its object store is not set, is not among them.
    pub async fn lost(&self) -> Result<Vec<SegmentId>, Error> {
        Ok(self.missing().await?.lost)
    }

    #[doc(hidden)]
    pub async fn missing(&self) -> Result<Missing, Error> {
        let catalogue = self.catalogue().await?;
        let all: Vec<_> = catalogue.segments.iter().map(|segment| segment.id).collect();
        let Unserved { segments, doubts, .. } = self.unserved(catalogue.height, &all).await?;
        let (in_doubt, lost) = segments.into_iter().partition(|id| doubts.contains_key(id));
        let cause = doubts
            .values()
            .next()
            .map(|(name, doubt)| format!("{name} cannot tell, since {doubt}"));
        Ok(Missing { lost, in_doubt, cause })
    }

    /// Gives up a segment, so that searches are whole again and its documents can be uploaded anew.
    ///
    /// Unless `force` is set, every storage server must be sure that it has nothing of the segment,
    /// and no other document may be left unfindable.
    pub async fn void(&self, segment: SegmentId, force: bool) -> Result<(), Error> {
        let _lock = self.lock().await?;
        let mut catalogue = self.catalogue().await?;
        let Some(position) = catalogue.segments.iter().position(|own| own.id == segment) else {
            let hint = "`tracedoor void` alone lists those that are lost";
            return Err(Error::invalid(format!("this owner has no segment {segment}: {hint}")));
        };
        if !force {
            self.require_lost(catalogue.height, segment).await?;
        }

        let lost = catalogue.segments.remove(position);
        // From here on it counts as void.
        catalogue.void.push(Listed { void: true, ..lost.clone() });
        let Needed { keywords, in_doubt } = self.needed(&catalogue, &[lost]).await?;
        if in_doubt > 0 && !force {
            return Err(Error::invalid(format!(
                "{in_doubt} other document(s) might no longer be found, since the journal is \
                 incomplete and they may rely on this segment: upload their files again with \
                 --reindex, which erases no document, and then void the segment. `tracedoor \
                 documents --json` shows them with no keywords. Or give --force"
            )));
        }
        let owner = self.clone();
        let height = catalogue.height;
        match blocking(move || owner.resend(catalogue, keywords)).await {
            Err(Error::Revoked) if force => {}
            Err(Error::Revoked) => {
                return Err(Error::invalid(
                    "other documents would no longer be found under its keywords, since a revoked \
                     owner cannot send those again: erase them first, or give --force",
                ));
            }
            other => other?,
        }
        self.network.publish(TASK, height, self.void_of(segment)).await?;
        // The next upload, erasure or recovery tries again, and says if that fails.
        drop(self.save_journals().await);
        Ok(())
    }

    /// Sends the heads in written-off segments again, and voids each that has no document left.
    pub(super) async fn outlive_write_offs(&self) -> Result<(), Error> {
        let catalogue = self.catalogue().await?;
        let lost = catalogue.segments.iter().filter(|own| catalogue.written_off.contains(&own.id));
        let lost: Vec<_> = lost.cloned().collect();
        let Needed { keywords, in_doubt } = self.needed(&catalogue, &lost).await?;
        let owner = self.clone();
        let height = catalogue.height;
        blocking(move || owner.resend(catalogue, keywords)).await?;
        for spent in lost.iter().filter(|segment| in_doubt == 0 && unerased(segment) == 0) {
            let receipt = self.network.submit(TASK, height, self.void_of(spent.id)).await?;
            self.network.confirm(receipt.header.height, "confirm the upload").await?;
        }
        Ok(())
    }

    fn void_of(&self, segment: SegmentId) -> Signed<Void> {
        let void = Void { owner: self.keys.id(), segment };
        void.sign(self.network.genesis().chain(), &self.keys.key)
    }

    /// What the owner's documents may need of the heads in `lost`.
    async fn needed(&self, catalogue: &OwnCatalogue, lost: &[Listed]) -> Result<Needed, Error> {
        let mut heads = BTreeSet::new();
        let mut holders_without_journal = Vec::new();
        for segment in lost.iter().filter(|segment| segment.manifest.heads.count > 0) {
            match self.journal(catalogue, segment).await? {
                Some(journal) => heads.extend(journal.named(&journal.heads).cloned()),
                None => holders_without_journal.push(segment.manifest.sequence),
            }
        }

        let given_up =
            catalogue.all().filter(|it| it.void || catalogue.written_off.contains(&it.id));
        let given_up: Vec<_> = given_up.map(|segment| segment.manifest.sequence).collect();
        let mut used = BTreeSet::new();
        let mut all_are_known = true;
        let mut in_doubt = 0;
        for segment in catalogue.segments.iter().filter(|segment| unerased(segment) > 0) {
            if let Some(journal) = self.journal(catalogue, segment).await? {
                let remaining =
                    journal.entries().filter(|entry| !segment.erased.contains(&entry.slot));
                let remaining = remaining.flat_map(|entry| journal.named(entry.keywords));
                used.extend(BTreeSet::from_iter(remaining).into_iter().cloned());
                continue;
            }
            all_are_known = false;
            let user = segment.manifest.sequence;
            if holders_without_journal.iter().any(|holder| may_rely_on(user, *holder, &given_up))
                && self.require_lost(catalogue.height, segment.id).await.is_err()
            {
                in_doubt += unerased(segment);
            }
        }

        heads.retain(|keyword| !all_are_known || used.contains(keyword));
        if !holders_without_journal.is_empty() {
            heads.extend(used);
        }
        Ok(Needed { keywords: heads, in_doubt })
    }

    fn resend(
        &self,
        catalogue: OwnCatalogue,
        mut keywords: BTreeSet<Keyword>,
    ) -> Result<(), Error> {
        let report = UploadReport::default();
        let mut run = Run::new(self, catalogue, UploadOptions::default(), report, &|_| Ok(()))?;
        keywords.retain(|keyword| !run.sent().contains(&mark([keyword])));
        Batch::of_heads(Vec::from_iter(keywords))
            .into_iter()
            .try_for_each(|batch| run.commit(batch).map(drop))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_earlier_segment_relies_on_a_later_one_only_after_heads_were_sent_again() {
        assert!(may_rely_on(2, 1, &[]));
        assert!(!may_rely_on(1, 2, &[]));
        assert!(may_rely_on(1, 2, &[0]));
        assert!(!may_rely_on(1, 3, &[2]));
    }
}
