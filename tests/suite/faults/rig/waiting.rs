//! Waiting for what the network is to do.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use rand::Rng;
use tracedoor_client::Status;

use super::Rig;
use crate::harness::within;

/// Whether every node is in touch and up to date.
pub(in crate::faults) fn is_well(status: &Status) -> bool {
    status.members.iter().all(|member| member.current && member.peers + 1 == status.members.len())
}

impl Rig {
    /// Lets a random number of milliseconds pass, with the clients just set to work.
    pub(in crate::faults) fn moment(&mut self, millis: Range<u64>) {
        let pause = Duration::from_millis(self.rng.gen_range(millis));
        self.note(format!("let {pause:?} pass"));
        self.load.hurry();
        std::thread::sleep(pause);
    }

    /// No node may stop meanwhile, unless it is known that it may.
    #[track_caller]
    pub(in crate::faults) fn until(
        &mut self,
        what: &str,
        mut holds: impl FnMut(&mut Self) -> bool,
    ) {
        self.note(format!("wait until {what}"));
        within(self.patience, what, || {
            for node in self.all() {
                self.witness.follow_journal(&self.net.nodes.homes()[node]);
                let machine = &mut self.machines[node];
                assert!(machine.ended().is_none() || machine.may_stop, "node{node} has stopped");
            }
            // Asking the nodes is work for them, so a slow answer is followed by a long pause.
            let asked = Instant::now();
            let held = holds(self);
            if !held {
                std::thread::sleep((8 * asked.elapsed()).min(Duration::from_secs(1)));
            }
            held
        });
    }

    /// Waits for a key, a search and an upload, each begun from now on.
    #[track_caller]
    pub(in crate::faults) fn serves(&mut self) {
        self.load.want_service();
        self.until("clients are served", |rig| rig.load.is_served());
    }

    /// Waits until every node is in touch and up to date.
    #[track_caller]
    pub(in crate::faults) fn recovers(&mut self) {
        self.until("all is well", |rig| is_well(&rig.status()));
        let _held = self.load.hold_uploads(self.patience);
        self.level();
    }

    /// Waits until every node has all the blocks and segments that any has now.
    #[track_caller]
    pub(in crate::faults) fn level(&mut self) {
        let height = Some(self.height());
        self.until("the nodes are level", |rig| {
            rig.status().members.iter().all(|member| member.current && member.height >= height)
        });
    }
}
