//! One clock for a test's nodes, its commands and the clients in its own process.

use std::{path::Path, time::Duration};

use tracedoor_config::{Clock, MovableClock, Timestamp};

use super::Switches;

/// The default is the machine's clock, and cannot be moved.
#[derive(Default)]
pub(crate) struct TestClock {
    in_process: MovableClock,
    switches: Option<Switches>,
}

impl TestClock {
    /// For the commands that are run in `dir` from now on. It starts early in a day, so that a test
    /// meets no midnight but those that it asks for.
    pub(crate) fn movable(dir: &Path) -> Self {
        let switches = Some(Switches::create(dir));
        let clock = Self { in_process: MovableClock::default(), switches };
        clock.next_day();
        clock
    }

    pub(crate) fn for_clients(&self) -> Clock {
        self.in_process.clock()
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.for_clients().now()
    }

    /// By more than `span`, and by a second more at most.
    pub(crate) fn advance(&self, span: Duration) {
        let ahead = self.in_process.advance(Duration::from_secs(span.as_secs() + 1));
        self.switches().set_clock(ahead.as_secs() as i64);
    }

    /// To just after `time`, unless that has passed.
    pub(crate) fn advance_to(&self, time: Timestamp) {
        let now = self.now();
        if now <= time {
            self.advance(time.distance(now));
        }
    }

    /// Puts the nodes and the commands at `time`, even if that has passed. The clients in this process
    /// do not follow.
    pub(crate) fn set_for_commands(&self, time: Timestamp) {
        let ahead = time.millis() as i64 - Timestamp::now().millis() as i64;
        self.switches().set_clock(ahead / 1000);
    }

    fn switches(&self) -> &Switches {
        self.switches.as_ref().expect("a movable clock: see `Net::movable`")
    }

    /// To 01:00 UTC, when no rule counts the day before any longer.
    pub(crate) fn next_day(&self) {
        self.advance_to(Timestamp::end_of(self.now().day()).plus(Duration::from_secs(3600)));
    }
}
