//! Where rules get the time.
//!
//! A node or a client has one [`Clock`], and every rule that depends on the date reads that. Only
//! the holder of a [`MovableClock`] can make it differ from the machine's, and no command, setting
//! or request makes one. Timeouts are not rules: they use `Instant`.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use crate::Timestamp;

/// The source of the time for key periods, quotas and expiry. The default is this machine's clock.
#[derive(Debug, Clone, Default)]
pub struct Clock {
    millis_ahead: Arc<AtomicU64>,
}

impl Clock {
    /// The time by this clock.
    pub fn now(&self) -> Timestamp {
        Timestamp::now().plus(self.ahead())
    }

    fn ahead(&self) -> Duration {
        Duration::from_millis(self.millis_ahead.load(Ordering::SeqCst))
    }
}

/// For tests: a clock that runs with the machine's, and can be put forward.
#[doc(hidden)]
#[derive(Debug, Default)]
pub struct MovableClock(Clock);

impl MovableClock {
    /// A clock that follows every move of this one, and cannot be moved itself.
    pub fn clock(&self) -> Clock {
        self.0.clone()
    }

    /// Puts it forward, and says how far ahead of the machine's it is now.
    pub fn advance(&self, span: Duration) -> Duration {
        self.0.millis_ahead.fetch_add(span.as_millis() as u64, Ordering::SeqCst);
        self.0.ahead()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_reaches_the_clocks_that_were_handed_out_and_no_other() {
        const DAY: Duration = Duration::from_secs(86_400);
        let movable = MovableClock::default();
        let handed_out = movable.clock();
        let before = Timestamp::now();
        movable.advance(DAY);
        assert_eq!(movable.advance(DAY), 2 * DAY);
        assert!((before.plus(2 * DAY)..before.plus(3 * DAY)).contains(&handed_out.now()));
        assert!(Clock::default().now() < before.plus(DAY));
    }
}
