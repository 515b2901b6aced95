//! A member's way back to voting, after it has lost blocks or the record of its votes.
//!
//! It signs nothing at a height where it has had a block, unless its journal holds all that it
//! signed there. It never commits another block in the place of its checkpoint.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tracedoor_ledger::{Header, Height};

use crate::{
    Error,
    guard::{Doubt, Guard, UNSURE},
    shared::Shared,
    threads::blocking,
};

pub(crate) struct Recovery {
    doubt: Option<Doubt>,
    checkpoint: Option<Header>,
    /// It signs nothing up to this height.
    reached: Height,
    /// It has logged that no member has the blocks which it lacks.
    has_said_lost: bool,
}

impl Recovery {
    /// `floor` is the journal's last height. Fails if the stored ledger can never be the right one.
    pub(crate) fn begin(
        shared: &Shared,
        floor: Height,
        doubt: Option<Doubt>,
        checkpoint: Option<Header>,
    ) -> Result<Self, Error> {
        let tip = shared.tip();
        if let Some(header) = checkpoint.as_ref().filter(|header| header.height <= tip)
            && !shared.store.has(header)?
        {
            return Err(Error::Diverged { height: header.height });
        }
        let reached = reached(floor, checkpoint.as_ref().map(|header| header.height));
        let this = Self { doubt, checkpoint, reached, has_said_lost: false };
        if this.has_lost_blocks(tip) && shared.membership().latest().ids().eq([shared.me]) {
            return Err(shared.store.irreplaceable());
        }
        this.publish(shared);
        if doubt.is_none() {
            shared.signatures.watch_from(floor.max(reached).max(tip).next());
        }
        if reached > tip {
            tracing::warn!(
                "the ledger here ends at block {tip}, but this member has had block {reached}: \
                 it votes again once another member has sent it the rest"
            );
        } else if doubt.is_some() {
            tracing::warn!(
                "this member may have signed votes that it has no record of: \
                 it votes again once the others have passed them"
            );
        }
        Ok(this)
    }

    pub(super) fn may_sign(&self, height: Height) -> bool {
        self.doubt.is_none() && height > self.reached
    }

    /// The last check before a decided block is stored.
    pub(super) fn admit(&self, header: &Header) -> Result<(), Error> {
        match &self.checkpoint {
            Some(known) if known.height == header.height && known != header => {
                Err(Error::Diverged { height: header.height })
            }
            _ => Ok(()),
        }
    }

    /// Takes in the ledger, which has stood for `stalled`, and the others' latest word.
    pub(super) async fn advance(
        &mut self,
        shared: &Shared,
        guard: &Arc<Mutex<Guard>>,
        stalled: Duration,
    ) -> Result<(), Error> {
        let tip = shared.tip();
        let roster = shared.membership().latest().clone();
        if let Some(doubt) = self.doubt.as_mut().filter(|_| tip >= self.reached) {
            let lifts = doubt.lifts((&roster, shared.me), &shared.sightings.lock(), tip, stalled);
            let height = tip.next();
            if let Some(from) = doubt.unsigned_from().or(lifts.then(|| height.next().next())) {
                shared.signatures.watch_from(from);
            }
            if lifts {
                let guard = guard.clone();
                blocking(move || guard.lock().resume_at(height)).await??;
                self.doubt = None;
                tracing::info!("this member votes again from block {height}");
            }
        }
        self.publish(shared);

        if !self.has_said_lost && (self.has_lost_blocks(tip) || tip.next() < roster.since) {
            let sightings = shared.sightings.lock();
            let voting = sightings.live(&roster).filter(|status| !status.sits_out()).count();
            // Members that vote will yet make the first block of a ledger that has none.
            let will_begin = self.reached == Height(0) && voting > roster.tolerated();
            self.has_said_lost = sightings.live(&roster).count() + 1 >= roster.size()
                && sightings.claimed() <= tip
                && !will_begin;
            if self.has_said_lost {
                tracing::error!(
                    "the ledger has gone back to block {tip} on every member, and this one does \
                     not vote on it: stop the node, and run `tracedoor ledger import` with the \
                     latest export"
                );
            }
        }
        Ok(())
    }

    fn has_lost_blocks(&self, tip: Height) -> bool {
        self.reached > tip || self.doubt.is_some_and(|doubt| doubt.has_nothing(tip))
    }

    /// Tells the node's other tasks, and through them the other members.
    fn publish(&self, shared: &Shared) {
        let tip = shared.tip();
        let mut progress = shared.progress.lock();
        progress.reached = self.reached;
        progress.abstaining = self.doubt.is_some();
        progress.has_nothing = self.doubt.is_some_and(|doubt| doubt.has_nothing(tip));
        progress.wanted = match self.doubt {
            Some(doubt) => doubt.wanted(),
            None if self.reached > tip => UNSURE,
            None => Height(0),
        };
    }
}

/// The height up to which a member must fetch blocks before it signs. At the journal's own height
/// it may sign even if it has had that block, since the journal makes it sign the same again.
fn reached(floor: Height, checkpoint: Option<Height>) -> Height {
    checkpoint.filter(|height| *height > floor).unwrap_or(Height(floor.0.saturating_sub(1)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_checkpoint_counts_where_the_journal_does_not_reach() {
        let above =
            |floor, checkpoint: Option<u64>| reached(Height(floor), checkpoint.map(Height)).0;
        assert_eq!([above(0, None), above(5, None), above(5, Some(3))], [0, 4, 4]);
        assert_eq!([above(5, Some(5)), above(5, Some(6)), above(0, Some(1))], [4, 6, 1]);
    }
}
