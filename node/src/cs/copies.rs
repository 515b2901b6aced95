//! Tells an owner what this server has of its segments.
//!
//! The owner may void a segment because of the answer. So the server does not answer while its ledger
//! may be behind, and calls a segment absent only if it is sure. `holds` is also how an owner confirms
//! an erasure: it answers only once the erased documents are gone from the segment's file and from the
//! object store.

use std::{collections::BTreeSet, sync::Arc};

use tracedoor_api::{
    BATCH, Copies, Doubts, HasSegments, SegmentCopy, StorageDoubt, stream::blocking,
};
use tracedoor_client::Failure;
use tracedoor_ledger::{ListedSegment, entry::SegmentId};

use super::{file::Damage, lack::Lack, server::Cs};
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
        request: Request<HasSegments>,
    ) -> Result<Vec<bool>, Failure> {
        let HasSegments(segments) = request.call;
        let mut changes = self.changes.subscribe();
        // The first release's `void` asks about one segment, and has it deleted on a no.
        if self.clone().look_for(segments.clone()).await? == [SegmentCopy::SetAside] {
            return Err(Failure::Storage);
        }
        let erased = |_: &()| {
            let mut waiting = BTreeSet::from_iter(self.inventory.read().erasing().map(|it| it.id));
            waiting.extend(&self.cleanup.lock().lingering);
            !segments.iter().any(|id| waiting.contains(id))
        };
        if tokio::time::timeout(PATIENCE, changes.wait_for(erased)).await.is_err() {
            // Asking again would not help until the operator has acted.
            let is_stuck =
                self.folders.bucket.as_ref().is_some_and(|it| it.version_fault().is_some());
            return Err(if is_stuck { Failure::Storage } else { Failure::Busy });
        }
        Ok(segments.iter().map(|segment| self.inventory.read().held(*segment).is_some()).collect())
    }

    pub(super) async fn doubts(
        self: Arc<Self>,
        request: Request<Doubts>,
    ) -> Result<Vec<Option<StorageDoubt>>, Failure> {
        let Doubts(segments) = request.call;
        at_most(&segments, BATCH)?;
        self.require_level()?;
        blocking(move || {
            self.follow()?;
            Ok(segments
                .into_iter()
                .map(|it| self.doubt_of_contents(it).or_else(|| self.doubt(it)))
                .collect())
        })
        .await
    }

    /// Why it cannot give the contents of a segment that it holds.
    fn doubt_of_contents(&self, segment: SegmentId) -> Option<StorageDoubt> {
        {
            let inventory = self.inventory.read();
            inventory.object(inventory.position(segment)?)?;
        }
        match &self.folders.bucket {
            None => Some(StorageDoubt::Unseen),
            Some(bucket) => (bucket.fault().is_some()
                || self.unavailable.lock().contains(&segment))
            .then_some(StorageDoubt::Unreadable),
        }
    }

    /// Why it cannot say that a live segment which it does not serve is gone. It blocks.
    pub(super) fn doubt(&self, segment: SegmentId) -> Option<StorageDoubt> {
        let (position, listed) = {
            let inventory = self.inventory.read();
            let position =
                inventory.position(segment).filter(|position| !inventory.holds(*position))?;
            (position, Some(inventory.listed(position)).filter(|listed| !listed.void)?.clone())
        };
        if self.lacks.lock().get(&position) == Some(&Lack::Unreadable) {
            return Some(StorageDoubt::Unreadable);
        }
        self.doubt_of_absence(&listed, position)
    }

    /// The same, whatever has come of reading its objects.
    pub(super) fn doubt_of_absence(
        &self,
        listed: &ListedSegment,
        position: u32,
    ) -> Option<StorageDoubt> {
        if self.inventory.read().is_unopened(position) {
            return Some(StorageDoubt::Unreadable);
        }
        match self.listing_of(listed) {
            Ok(None) => {}
            Ok(Some(listing)) if !listing.may_hide_a_segment() => {}
            _ => return Some(StorageDoubt::Unreadable),
        }
        let is_unseen = self.inventory.read().is_unseen(position);
        (is_unseen && !self.folders.has_whole_file(listed.id)).then_some(StorageDoubt::Unseen)
    }

    async fn look_for(self: Arc<Self>, ids: Vec<SegmentId>) -> Result<Vec<SegmentCopy>, Failure> {
        at_most(&ids, BATCH)?;
        self.require_level()?;
        blocking(move || self.follow().map(|()| ids.into_iter().map(|id| self.copy(id)).collect()))
            .await
    }

    fn copy(&self, segment: SegmentId) -> SegmentCopy {
        let (held, has_file, listed) = {
            let inventory = self.inventory.read();
            let Some(listed) = inventory.catalogue().segment(segment).filter(|it| !it.void) else {
                return SegmentCopy::Absent;
            };
            (
                inventory.held(segment).is_some(),
                self.folders.has_file(&listed.manifest),
                listed.clone(),
            )
        };
        if held && has_file {
            return SegmentCopy::Sound;
        } else if held {
            self.damaged(segment, &Damage::Missing);
        }
        if has_file || self.has_object(&listed) || self.doubt(segment).is_some() {
            SegmentCopy::SetAside
        } else {
            SegmentCopy::Absent
        }
    }
}
