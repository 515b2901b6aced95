//! Owners' hints: taking them, keeping them, and copying them from the other servers. Without them
//! a search is only slower.

use std::{io::Write, sync::Arc};

use tracedoor_api::{BATCH, FetchHints, Hint, Hinted, stream::blocking};
use tracedoor_client::Failure;
use tracedoor_config::{MemberId, Role, files};
use tracedoor_crypto::{encoding, hint::Hints};
use tracedoor_ledger::{ListedSegment, entry::SegmentId};

use super::{layout::Origin, server::Cs};
use crate::{
    api::{Request, Who},
    error::{at_most, storage},
};

impl Cs {
    pub(super) async fn hint(self: Arc<Self>, request: Request<Hint>) -> Result<(), Failure> {
        let this = self.clone();
        let Request { call: Hint(hints), who, .. } = request;
        let keep = move || {
            this.follow()?;
            let listed =
                this.inventory.read().catalogue().segment(SegmentId(hints.segment)).cloned();
            match listed.ok_or(Failure::NotFound)?.manifest.owner {
                owner if who == Who::Owner(owner) => this.keep_hints(&hints),
                _ => Err(Failure::Forbidden),
            }
        };
        self.uploads.run(keep).await
    }

    pub(super) async fn hinted(
        self: Arc<Self>,
        request: Request<Hinted>,
    ) -> Result<Vec<bool>, Failure> {
        let Hinted(segments) = request.call;
        at_most(&segments, BATCH)?;
        blocking(move || {
            self.follow()?;
            let inventory = self.inventory.read();
            Ok(segments.iter().map(|segment| inventory.hints(*segment).is_some()).collect())
        })
        .await
    }

    pub(super) async fn give_hints(
        self: Arc<Self>,
        request: Request<FetchHints>,
    ) -> Result<Hints, Failure> {
        blocking(move || {
            self.inventory.read().hints(request.call.0).cloned().ok_or(Failure::NotFound)
        })
        .await
    }

    /// Checks them, stores them and uses them. It blocks.
    pub(super) fn keep_hints(&self, hints: &Hints) -> Result<(), Failure> {
        let listed = self.inventory.read().hinted_by(hints).cloned();
        let listed =
            listed.ok_or(Failure::Malformed("the hints are not for this segment".into()))?;
        self.store_hints(&listed, hints)?;
        files::replace(&self.folders.hints(listed.id), &encoding::encode(hints))
            .map_err(storage)?;
        self.inventory.write().load_hints(listed.id);
        Ok(())
    }

    /// Puts them beside the segment's object, if there is a store.
    pub(super) fn store_hints(&self, listed: &ListedSegment, hints: &Hints) -> Result<(), Failure> {
        let Some(bucket) = &self.folders.bucket else { return Ok(()) };
        let mut deposit = bucket.write(&Origin::from(&listed.manifest).hints());
        deposit.write_all(&encoding::encode(hints)).and_then(|()| deposit.finish()).map_err(storage)
    }

    /// Says whether no segment lacks them any more.
    pub(super) async fn copy_hints(self: Arc<Self>) -> bool {
        let me = self.context.keys.id;
        for source in self.context.roster().with_role(Role::Cs).into_iter().filter(|id| *id != me) {
            let wanted = self.inventory.read().unhinted();
            for some in wanted.chunks(BATCH) {
                if self.copy_hints_from(source, some).await.is_none() {
                    break;
                }
            }
        }
        self.inventory.read().unhinted().is_empty()
    }

    async fn copy_hints_from(
        self: &Arc<Self>,
        source: MemberId,
        wanted: &[SegmentId],
    ) -> Option<()> {
        let network = self.context.network();
        let floor = self.inventory.read().catalogue().mark().height;
        let has = network.call(source, floor, &Hinted(wanted.to_vec())).await.ok()?;
        for (segment, _) in wanted.iter().zip(has).filter(|(_, has)| *has) {
            let this = self.clone();
            let hints = network.call(source, floor, &FetchHints(*segment)).await.ok()?;
            // Those of another segment would take the place of what its owner sent.
            if hints.segment != segment.0 {
                return None;
            }
            blocking(move || this.keep_hints(&hints)).await.ok()?;
        }
        Some(())
    }
}
