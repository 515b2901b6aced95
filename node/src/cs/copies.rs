//! Telling an owner what this server has. It may give a segment up on the answer, so none comes
//! from a ledger that is behind.

use std::{collections::BTreeSet, sync::Arc};

use tracedoor_client::{
    Failure,
    api::{BATCH, Copies, Holds, SegmentCopy, stream::blocking},
};
use tracedoor_ledger::entry::SegmentId;

use super::{file::Damage, server::Cs};
use crate::{api::Request, context::PATIENCE, error::at_most};

impl Cs {
    pub(super) async fn copies(
        self: Arc<Self>,
        request: Request<Copies>,
    ) -> Result<Vec<SegmentCopy>, Failure> {
        self.look_for(request.call.0).await
    }

    pub(super) async fn holds(
        self: Arc<Self>,
        request: Request<Holds>,
    ) -> Result<Vec<bool>, Failure> {
        let (Holds(segments), mut changes) = (request.call, self.changes.subscribe());
        // The first release's `void` asks about one segment, and has it deleted on a no.
        if self.clone().look_for(segments.clone()).await? == [SegmentCopy::SetAside] {
            return Err(Failure::Storage);
        }
        let erased = |_: &()| {
            let mut waiting = BTreeSet::from_iter(self.shelf.read().erasing().map(|it| it.id));
            waiting.extend(&self.tidiness.lock().lingering);
            !segments.iter().any(|id| waiting.contains(id))
        };
        if tokio::time::timeout(PATIENCE, changes.wait_for(erased)).await.is_err() {
            return Err(Failure::Busy);
        }
        Ok(segments.iter().map(|segment| self.shelf.read().held(*segment).is_some()).collect())
    }

    async fn look_for(self: Arc<Self>, ids: Vec<SegmentId>) -> Result<Vec<SegmentCopy>, Failure> {
        at_most(&ids, BATCH)?;
        if !self.context.consensus.is_level() {
            return Err(Failure::Behind(self.context.summary().height));
        }
        blocking(move || self.follow().map(|()| ids.into_iter().map(|id| self.copy(id)).collect()))
            .await
    }

    fn copy(&self, segment: SegmentId) -> SegmentCopy {
        let (held, has_file, listed) = {
            let shelf = self.shelf.read();
            let Some(listed) = shelf.catalogue().segment(segment) else {
                return SegmentCopy::Absent;
            };
            (shelf.held(segment).is_some(), self.folders.has_file(&listed.manifest), listed.clone())
        };
        if held && has_file {
            return SegmentCopy::Sound;
        } else if held {
            self.damaged(segment, &Damage::Missing);
        }
        if has_file || self.has_object(&listed) {
            SegmentCopy::SetAside
        } else {
            SegmentCopy::Absent
        }
    }
}
