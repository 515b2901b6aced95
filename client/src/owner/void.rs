//! Giving up a segment that every storage server has lost, or that the members have written off.
//!
//! Before a segment is void, each of its heads that another document needs is sent again.

use std::collections::BTreeSet;

use tracedoor_api::stream::blocking;
use tracedoor_crypto::Keyword;
use tracedoor_ledger::{
    ListedSegment,
    entry::{Body, SegmentId, Signed, Void},
};
use tracedoor_storage::owner::{HeadNeeds, NeededHeads, keyword_hash, unerased};

use super::{
    Owner, UploadOptions,
    attempt::UploadAttempt,
    batch::Batch,
    copies::Unserved,
    holdings::OwnCatalogue,
    parts::{Closure, WithdrawnParts},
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
struct HeadsToResend {
    keywords: BTreeSet<Keyword>,
    /// How many documents may need further heads, which cannot be told without their journals.
    in_doubt: u64,
}

impl Owner {
    /// Its segments that no storage server that answers has in a sound state. One that a server
    /// cannot look for, as when its object store is not set, is not among them.
    pub async fn lost(&self) -> Result<Vec<SegmentId>, Error> {
        Ok(self.missing().await?.lost)
    }

    #[doc(hidden)]
    pub async fn missing(&self) -> Result<Missing, Error> {
        let mut missing = Missing { lost: Vec::new(), in_doubt: Vec::new(), cause: None };
        for (part, catalogue) in self.parts(WithdrawnParts::LeftOut).await? {
            let all: Vec<_> = catalogue.segments.live.iter().map(|segment| segment.id).collect();
            let Unserved { segments, doubts, .. } = part.unserved(catalogue.height, &all).await?;
            missing.lost.extend(segments.iter().filter(|id| !doubts.contains_key(id)));
            missing.in_doubt.extend(segments.iter().filter(|id| doubts.contains_key(id)));
            if let Some((name, doubt)) = doubts.values().next() {
                missing.cause.get_or_insert(format!("{name} cannot tell, since {doubt}"));
            }
        }
        Ok(missing)
    }

    /// Gives up a segment, so that searches are whole again and its documents can be uploaded anew.
    ///
    /// Unless `force` is set, every storage server must be sure that it has nothing of the segment,
    /// and no other document may be left unfindable.
    pub async fn void(&self, segment: SegmentId, force: bool) -> Result<(), Error> {
        let _lock = self.lock().await?;
        let owner = self.clone();
        let is_given_up = force && blocking(move || owner.give_up_log_part(segment)).await?;
        for (part, mut catalogue) in self.parts(WithdrawnParts::LeftOut).await? {
            if let Some(lost) = catalogue.segments.give_up(segment) {
                return part.void_in_part(catalogue, lost, force).await;
            }
        }
        if is_given_up {
            return Ok(());
        }
        let hint = "`tracedoor void` alone lists those that are lost";
        Err(Error::invalid(format!("this owner has no segment {segment}: {hint}")))
    }

    /// `catalogue` counts the segment as void already.
    async fn void_in_part(
        &self,
        catalogue: OwnCatalogue,
        lost: ListedSegment,
        force: bool,
    ) -> Result<(), Error> {
        let segment = lost.id;
        if !force {
            self.require_lost(catalogue.height, segment).await?;
        }

        let HeadsToResend { keywords, in_doubt } = self.needed(&catalogue, &[lost]).await?;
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
        let lost = Vec::from_iter(catalogue.segments.all_written_off().cloned());
        let HeadsToResend { keywords, in_doubt } = self.needed(&catalogue, &lost).await?;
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
    async fn needed(
        &self,
        catalogue: &OwnCatalogue,
        lost: &[ListedSegment],
    ) -> Result<HeadsToResend, Error> {
        let mut needs = HeadNeeds::new(&catalogue.segments);
        for segment in lost.iter().filter(|segment| segment.manifest.heads.count > 0) {
            needs.add_lost(segment, self.journal(catalogue, segment).await?.as_ref());
        }
        for segment in catalogue.segments.live.iter().filter(|segment| unerased(segment) > 0) {
            needs.add_live(segment, self.journal(catalogue, segment).await?.as_ref());
        }
        let NeededHeads { keywords, in_doubt: segments } = needs.finish();
        let mut in_doubt = 0;
        for segment in segments {
            // The documents of a segment that is lost too cannot be found anyway.
            if self.require_lost(catalogue.height, segment.id).await.is_err() {
                in_doubt += unerased(&segment);
            }
        }
        Ok(HeadsToResend { keywords, in_doubt })
    }

    fn resend(
        &self,
        catalogue: OwnCatalogue,
        mut keywords: BTreeSet<Keyword>,
    ) -> Result<(), Error> {
        let closure = catalogue.closure_to_heads();
        let report = UploadReport::default();
        let mut attempt =
            UploadAttempt::new(self, catalogue, UploadOptions::default(), None, report, &|_| {
                Ok(())
            })?;
        keywords.retain(|keyword| !attempt.plan.sent_heads().contains(&keyword_hash([keyword])));
        match closure {
            // Nobody can search the project any more.
            Some(Closure::ProjectEnded) => return Ok(()),
            Some(closure) if !keywords.is_empty() => return Err(closure.into()),
            _ => {}
        }
        Batch::of_heads(Vec::from_iter(keywords))
            .into_iter()
            .try_for_each(|batch| attempt.commit(batch))
    }
}
