//! The way into the pool. Each source has a bounded lane, and the lanes take turns on the cores,
//! so a flood from one delays the others by no more than its share.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tracedoor_config::{MemberId, cores};
use tracedoor_ledger::{self as ledger, Entry, Refusal, StateError};

use crate::{SubmitError, pool::Standing, shared::Shared, threads::blocking};

/// A lane's room: a unit for each entry, and one more for each 4 KiB.
const LANE_UNITS: usize = 1024;
const UNIT_BYTES: usize = 4 << 10;
/// How long an entry waits for blocks that others have, and that it may depend on.
const CATCH_UP: Duration = Duration::from_secs(2);

pub(crate) struct Intake {
    shared: Arc<Shared>,
    pub(crate) cores: Semaphore,
    /// By member. This member's own is for what is submitted here.
    lanes: Mutex<HashMap<MemberId, Arc<Lane>>>,
}

struct Lane {
    room: Arc<Semaphore>,
    /// How many of the lane's entries may line up for a core.
    front: Semaphore,
}

/// A place in a lane.
pub(crate) struct Ticket {
    lane: Arc<Lane>,
    _room: OwnedSemaphorePermit,
}

impl Intake {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self { lanes: Mutex::default(), cores: Semaphore::new(cores()), shared }
    }

    pub(crate) fn ticket(&self, source: MemberId, bytes: usize) -> Option<Ticket> {
        let units = u32::try_from(1 + bytes / UNIT_BYTES).ok()?;
        let new =
            || Lane { room: Semaphore::new(LANE_UNITS).into(), front: Semaphore::new(cores()) };
        let lane = self.lanes.lock().entry(source).or_insert_with(|| new().into()).clone();
        Some(Ticket { _room: lane.room.clone().try_acquire_many_owned(units).ok()?, lane })
    }

    pub(crate) async fn add(&self, ticket: Ticket, entry: &Entry) -> Result<Standing, SubmitError> {
        let mut height = self.shared.height.subscribe();
        let judged_at = *height.borrow();
        let result = self.try_add(&ticket, entry).await;
        let Err(SubmitError::Refused(refusal)) = &result else { return result };
        // The sender may have seen a block that is only now being decided here.
        let claimed = self.shared.sightings.lock().claimed();
        let newest = claimed.max(self.shared.progress.lock().opened);
        let amending =
            entry.kind().is_amending() || self.shared.store.chain().docket().agreed().is_some();
        if newest <= judged_at || !a_block_can_mend(refusal, entry, amending) {
            return result;
        }
        let _ = tokio::time::timeout(CATCH_UP, height.wait_for(|tip| *tip >= newest)).await;
        self.try_add(&ticket, entry).await
    }

    async fn try_add(&self, ticket: &Ticket, entry: &Entry) -> Result<Standing, SubmitError> {
        // Whoever waits long sends its entry again. If such copies each took a turn on a core,
        // they would lengthen the very wait that causes them.
        let known = || self.shared.pool.standing(entry.id()).map_err(|cause| self.fail(cause));
        if let Some(standing) = known()? {
            return Ok(standing);
        }
        let _front = ticket.lane.front.acquire().await;
        if let Some(standing) = known()? {
            return Ok(standing);
        }
        let _core = self.cores.acquire().await;
        let shared = self.shared.clone();
        let entry = entry.clone();
        let added = blocking(move || {
            let added = shared.pool.add(&entry);
            if added.is_ok() {
                shared.stir.notify_one();
            }
            added
        });
        match added.await {
            Ok(Ok(standing)) => Ok(standing),
            Ok(Err(ledger::Error::Refused(refusal))) => Err(refusal.into()),
            Ok(Err(ledger::Error::Full)) => Err(SubmitError::Busy),
            Ok(Err(ledger::Error::State(cause))) => Err(self.fail(cause)),
            _ => Err(SubmitError::Stopped),
        }
    }

    fn fail(&self, cause: StateError) -> SubmitError {
        self.shared.end(self.shared.unreadable(cause));
        SubmitError::Stopped
    }
}

fn a_block_can_mend(refusal: &Refusal, entry: &Entry, amending: bool) -> bool {
    match (refusal, entry) {
        (Refusal::WrongEpoch(current), Entry::Query(record)) => record.epoch() > *current,
        (Refusal::WrongProjectEpoch(current), Entry::Query(record)) => {
            record.project_key().is_some_and(|key| key.epoch() > *current)
        }
        // Its signer may be a newcomer, or a new CA.
        (Refusal::BadSignature, _) => amending,
        // It may be made for the policy of the next term.
        (Refusal::WrongPeriod | Refusal::WrongTurn, _) => amending,
        (Refusal::ProjectsOff | Refusal::PoolClosed, _) => amending,
        // The block that this node lacks may have moved the end.
        (Refusal::CollectionEnded, Entry::Segment(_)) => true,
        _ => matches!(
            refusal,
            Refusal::WrongEpoch(_)
                | Refusal::Overtaken
                | Refusal::UnknownOwner
                | Refusal::UnknownSegment
                | Refusal::UnknownRecord(_)
                | Refusal::UnknownRequest
                | Refusal::UnknownProject
                | Refusal::UnknownCollection
                | Refusal::WrongProjectEpoch(_)
                | Refusal::Amendment(_)
        ),
    }
}
