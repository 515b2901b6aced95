//! Holding `status --check` against a search, while the faults stay as they are.

use crate::faults::{history::Probe, rig::Rig};

/// A search can fail for a fault that has passed, or that status has yet to see.
const ATTEMPTS: usize = 3;

impl Rig {
    fn check_passes(&self) -> bool {
        self.net.run("ada", "status --check --timeout 10").code == Some(0)
    }

    pub(in crate::faults) fn probe(&mut self) {
        let number = self.witness.history.probes.len();
        let mut probe = Probe { check_passed: self.check_passes(), search_worked: false };
        for _ in 0..ATTEMPTS {
            if !probe.check_passed || probe.search_worked {
                break;
            }
            let search = self.net.run("ada", "search sepsis --timeout 30");
            probe.search_worked = search.code == Some(0) && search.stdout.contains("0.txt");
            if !probe.search_worked {
                self.note(format!("probe {number}: {}", search.stderr.trim()));
                probe.check_passed = self.check_passes();
            }
        }
        self.note(format!("probe {number}: the check passes: {}", probe.check_passed));
        self.witness.history.probes.push(probe);
    }
}
