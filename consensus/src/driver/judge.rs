//! Decides whether a proposed block deserves this member's vote.
//!
//! Whether a block is valid depends only on the ledger, so every honest member gives the same verdict.
//! Whether it is timely depends on this machine's clock, and must stay a separate question. An untimely
//! proposal gets no vote, but is never called invalid.

use std::{collections::HashMap, sync::Arc, time::Duration};

use rayon::prelude::*;
use tracedoor_config::{Timestamp, cores};
use tracedoor_ledger::{self as ledger, Block, Changes, Header};

use crate::{Error, message::Proposal, shared::Shared, threads::Threads};

/// How far a new block's time may be from this machine's clock.
const MAX_SKEW: Duration = Duration::from_secs(60);

pub(super) struct Judge {
    shared: Arc<Shared>,
    /// Our own, so that a block never queues behind a long search.
    threads: Threads,
}

impl Judge {
    pub(super) fn new(shared: Arc<Shared>) -> Result<Self, Error> {
        Ok(Self { shared, threads: Threads::new("block-check", cores())? })
    }

    /// An untimely proposal is withheld from the engine rather than called invalid: the engine has
    /// one verdict for a block, and the same block may come back with a quorum behind it.
    pub(super) fn is_timely(&self, proposal: &Proposal, header: &Header) -> bool {
        let now = self.shared.clock.now();
        let last = self.shared.store.summary().time;
        let timely = is_timely(proposal, header.time, last, now);
        if !timely {
            tracing::warn!(
                "not voting for block {} from {}: its time is {} s {} this machine's clock; \
                 check the clock on both machines",
                proposal.height,
                self.shared.name(proposal.proposer(&self.shared.roster_at(proposal.height))),
                header.time.distance(now).as_secs(),
                if header.time > now { "ahead of" } else { "behind" },
            );
        }
        timely
    }

    /// What committing the block would do, if it is valid.
    pub(super) async fn check(&self, block: Arc<Block>) -> Result<Option<Changes>, Error> {
        let shared = self.shared.clone();
        match self.threads.run(move || check(&shared, &block)).await? {
            Ok(changes) => Ok(Some(changes)),
            Err(ledger::Error::State(cause)) => Err(self.shared.unreadable(cause)),
            Err(fault) => {
                tracing::warn!("a member sent a block that this program's rules refuse: {fault}");
                Ok(None)
            }
        }
    }
}

fn is_timely(proposal: &Proposal, time: Timestamp, last: Timestamp, now: Timestamp) -> bool {
    // The engine prevotes for a repeated block only on seeing the quorum that prevoted for it when
    // it was new. Judging its time again would stall for ever a network that locked on it.
    proposal.prevoted_in.is_some()
        || time.distance(now) <= MAX_SKEW
        // Time cannot go back, so after clocks are set back it stands still.
        || (time == last && time > now)
}

fn check(shared: &Shared, block: &Block) -> Result<Changes, ledger::Error> {
    let entries = block.entries.par_iter().map(|entry| shared.pool.authenticate(entry));
    let known: HashMap<_, _> =
        entries.map(|entry| entry.map(|entry| (entry.leaf(), entry))).collect::<Result<_, _>>()?;
    shared.store.chain().check(&shared.store, block, |leaf| known.get(leaf).cloned())
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::Bytes;
    use tracedoor_ledger::{BlockHash, Height};

    use super::*;

    fn timely(prevoted_in: Option<u32>, time: u64, last: u64) -> bool {
        let block = BlockHash(Bytes::ZERO);
        let proposal = Proposal { height: Height(1), round: 1, prevoted_in, block };
        let [time, last, now] = [time, last, 1000].map(|s| Timestamp::from_millis(s * 1000));
        is_timely(&proposal, time, last, now)
    }

    #[test]
    fn a_new_block_must_be_within_a_minute_of_the_clock() {
        assert_eq!(
            [939, 940, 1060, 1061].map(|time| timely(None, time, 0)),
            [false, true, true, false]
        );
        assert!(!timely(None, 500, 500));
    }

    #[test]
    fn a_block_that_a_quorum_prevoted_for_is_never_too_old() {
        assert!(timely(Some(0), 1, 0));
    }

    #[test]
    fn a_ledger_that_is_ahead_of_the_clock_goes_on_but_gets_no_further_ahead() {
        assert!(timely(None, 5000, 5000));
        assert!(!timely(None, 5001, 5000));
    }
}
