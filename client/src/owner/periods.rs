//! Which key period an owner seals a segment for.

use std::time::Duration;

use tracedoor_crypto::period::KeyPeriod;

use super::Owner;
use crate::{Error, NextStep};

/// The segments in a row that validators have refused for their period.
#[derive(Default)]
pub(super) struct Resealing {
    refusals: u8,
    /// How many segments had been committed before those.
    committed: u64,
}

impl Resealing {
    /// The pauses double, and together outlast the minute by which a clock may be ahead.
    const TRIES: u8 = 8;

    /// How long to wait before the segment is sealed again, unless it is time to give up.
    pub(super) fn pause(&mut self, committed: u64) -> Result<Duration, Error> {
        if committed > self.committed {
            *self = Self { refusals: 0, committed };
        }
        self.refusals += 1;
        if self.refusals <= Self::TRIES {
            return Ok(Duration::from_millis(125 << self.refusals));
        }
        Err(Error::invalid(
            "the members keep refusing a segment for its key period: set this machine's clock. If \
             that is right, one document takes longer to send than two periods last, and the \
             members must lengthen them with `tracedoor amend propose --key-period`",
        ))
    }

    /// One refusal may be a mere change of policy. Further ones shrink the segments.
    pub(super) fn halvings(&self) -> u8 {
        self.refusals.saturating_sub(1).min(5)
    }
}

impl Owner {
    /// The period for a segment that is begun now. Servers get the segment before validators can
    /// refuse it, so a policy that may be out of date will not do.
    pub(super) async fn period(&self) -> Result<Option<KeyPeriod>, Error> {
        let network = &self.network;
        let view = self.network.survey().await?;
        if let Err(Error::Stale { faults }) = network.require_fresh(&view) {
            return Err(Error::Unavailable {
                task: "learn the key period",
                faults,
                next_step: NextStep::Retry,
            });
        }
        let policy = network.roster().policy;
        policy.periods.map(|_| network.require_own_clock()).transpose()?;
        Ok(policy.period_at(network.now().max(view.time())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resealing_outlasts_a_fast_clock_and_starts_afresh_after_progress() {
        let mut resealing = Resealing::default();
        for committed in [0, 1] {
            let waited: Duration = std::iter::from_fn(|| resealing.pause(committed).ok()).sum();
            assert!(waited > tracedoor_api::MAX_SKEW);
            assert_eq!(resealing.halvings(), 5);
        }
    }
}
