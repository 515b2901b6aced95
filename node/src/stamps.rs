//! Refuses a request that has been served before.
//!
//! A stamp holds the node's boot id, a time and a nonce. The node remembers each stamp until its time
//! is too old to pass, and forgets them all when it takes a new boot id. When the list is full, the
//! node answers `Busy`, and never forgets a stamp early.

use std::collections::BTreeSet;

use rand::rngs::OsRng;
use tracedoor_api::{BootId, MAX_SKEW, Stamp};
use tracedoor_client::Failure;
use tracedoor_config::Timestamp;
use tracedoor_crypto::Bytes;

/// About 20 MB of them.
const MAX_REMEMBERED: usize = 500_000;

/// The requests that were served under one boot id, and are too recent to be refused for their time.
pub(crate) struct Stamps {
    boot: BootId,
    seen: BTreeSet<(Timestamp, Bytes<16>)>,
    /// The latest that was forgotten. Nothing as old passes again.
    forgotten: Timestamp,
}

impl Default for Stamps {
    fn default() -> Self {
        let boot = BootId(Bytes::random(&mut OsRng));
        Self { boot, seen: BTreeSet::new(), forgotten: Timestamp::default() }
    }
}

impl Stamps {
    pub(crate) fn boot(&self) -> BootId {
        self.boot
    }

    pub(crate) fn check(&mut self, stamp: &Stamp, now: Timestamp) -> Result<(), Failure> {
        // Callers stamp by this clock. If it is set back to times that were forgotten, all their
        // requests would look like replays; under a new boot id, none can be one.
        if now < self.forgotten.plus(MAX_SKEW / 2) {
            *self = Self::default();
        }
        if let Some(wrong) = Failure::of_clocks(now, stamp.time) {
            Err(wrong)
        } else if stamp.boot != self.boot {
            Err(Failure::Restarted)
        } else if stamp.time <= self.forgotten || self.seen.contains(&(stamp.time, stamp.nonce)) {
            Err(Failure::Replayed)
        } else {
            Ok(())
        }
    }

    /// Checks it again, since a copy may have been served meanwhile.
    pub(crate) fn remember(&mut self, stamp: &Stamp, now: Timestamp) -> Result<(), Failure> {
        while let Some(&(time, _)) = self.seen.first().filter(|(time, _)| time.plus(MAX_SKEW) < now)
        {
            self.forgotten = time;
            self.seen.pop_first();
        }
        self.check(stamp, now)?;
        if self.seen.len() >= MAX_REMEMBERED {
            return Err(Failure::Busy);
        }
        self.seen.insert((stamp.time, stamp.nonce));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> Timestamp {
        Timestamp::from_millis(1000 * seconds)
    }

    fn stamp(boot: BootId, seconds: u64) -> Stamp {
        Stamp { boot, time: at(seconds), nonce: Bytes::ZERO }
    }

    #[test]
    fn a_stamp_passes_once_even_after_it_is_forgotten() {
        let mut stamps = Stamps::default();
        let boot = stamps.boot();
        assert_eq!(stamps.remember(&stamp(boot, 100), at(100)), Ok(()));
        assert_eq!(stamps.remember(&stamp(boot, 100), at(101)), Err(Failure::Replayed));
        assert_eq!(stamps.remember(&stamp(boot, 200), at(200)), Ok(()));
        assert_eq!(stamps.seen.len(), 1);
        assert_eq!(stamps.remember(&stamp(boot, 100), at(150)), Err(Failure::Replayed));
        assert_eq!(stamps.remember(&stamp(boot, 100), at(100)), Err(Failure::Restarted));
    }

    #[test]
    fn a_node_whose_clock_is_set_back_serves_new_requests_at_once() {
        let mut stamps = Stamps::default();
        let boot = stamps.boot();
        for time in [9000, 9100] {
            assert_eq!(stamps.remember(&stamp(boot, time), at(time)), Ok(()));
        }
        assert_eq!(stamps.check(&stamp(boot, 100), at(100)), Err(Failure::Restarted));
        assert_eq!(stamps.remember(&stamp(stamps.boot(), 100), at(100)), Ok(()));
    }
}
