//! Making backups, and restoring them.

use std::fs;

use rand::Rng;
use tempfile::TempDir;
use tracedoor_client::{MemberId, Term};

use crate::faults::rig::Rig;

pub(super) struct Backup {
    dir: TempDir,
    /// The node's secrets were at least this term's.
    term: Term,
}

impl Backup {
    fn arguments(&self) -> String {
        format!("'{0}/backup' --passphrase-file '{0}/passphrase'", self.dir.path().display())
    }
}

impl Rig {
    /// Not while its settings are wrong: a node that is restored with those cannot know that it has
    /// used another store.
    pub(super) fn back_up(&mut self, node: usize) -> bool {
        if !self.wrong_settings(node).is_empty() {
            return false;
        }
        let dir = TempDir::new_in(self.net.path("")).unwrap();
        fs::write(dir.path().join("passphrase"), "seven herons wade at dusk").unwrap();
        let backup = Backup { dir, term: self.term_of(node) };
        self.machines[node].run(&format!("node backup {}", backup.arguments())).ok();
        let all = self.operator.backups.entry(node).or_default();
        all.push(backup);
        all.drain(..all.len().saturating_sub(2));
        true
    }

    /// The founders' backups are put off until they are needed, since each costs a second.
    pub(in crate::faults) fn have_a_backup(&mut self, node: usize) {
        if !self.operator.backups.contains_key(&node) {
            self.back_up(node);
        }
    }

    /// Makes the home of a stopped node again, from either of its backups.
    pub(in crate::faults) fn restore_from_any(&mut self, node: usize) {
        let which = self.rng.gen_range(0..self.operator.backups[&node].len());
        self.restore(node, which, false);
    }

    fn restore(&mut self, node: usize, which: usize, keep_segments: bool) {
        let member = MemberId(node as u16);
        let next = self.read_files(node).next();
        self.witness.set_back.insert(member);
        // Then the others may be too few to pass that block, and it votes if none remembers its vote.
        if self.witness.set_back.len() > 1 {
            self.witness.history.lying.push((member, next..=next));
        }
        let segments = self.net.path(format!("node{node}/data/segments"));
        let aside = self.net.path(format!("node{node}.segments"));
        let is_kept = keep_segments && fs::rename(&segments, &aside).is_ok();
        self.machines[node].lose_home();
        let all = &self.operator.backups[&node];
        let term = all[which].term;
        self.machines[node].run(&format!("node restore {}", all[which].arguments())).ok();
        self.machines[node].sync_everything();
        if is_kept {
            fs::create_dir_all(segments.parent().unwrap()).unwrap();
            fs::rename(aside, segments).unwrap();
        }
        self.note(format!("node{node} is restored from term {term}"));
    }

    /// Unless there is no backup from that term or a later one.
    pub(super) fn restore_as_advised(
        &mut self,
        node: usize,
        term: Term,
        keep_segments: bool,
    ) -> bool {
        let all = self.operator.backups.get(&node).map_or(&[][..], |all| all);
        if all.last().is_none_or(|latest| latest.term < term) {
            return false;
        }
        let latest = all.len() - 1;
        self.halt(node);
        self.restore(node, latest, keep_segments);
        self.start_if_stopped(node)
    }

    pub(super) fn restore_or_refresh(
        &mut self,
        node: usize,
        term: Term,
        keep_segments: bool,
    ) -> bool {
        if self.is_refreshing() {
            return false;
        }
        (self.rng.r#gen() && self.restore_as_advised(node, term, keep_segments)) || self.refresh()
    }
}
