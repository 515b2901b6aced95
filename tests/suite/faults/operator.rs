//! The members' operators, who do what they are told and nothing else.
//!
//! They act only on an [`OperatorStep`] from `status`, `node check`, `amend wait` or a node that has
//! stopped. All that they know besides is their backups, the right settings, and which amendment they want.

mod amending;
mod backups;
mod probe;
mod steps;
mod storage;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use tempfile::TempDir;
use tracedoor_client::{Diagnosis, Height, OperatorStep, Role, Status};

use self::{amending::Wanted, backups::Backup, storage::Settings};
use super::rig::{Rig, is_well};

const HALF_A_MINUTE: Duration = Duration::from_secs(30);

/// A copy of a whole home, which nobody should ever put back.
pub(super) struct Disk {
    pub(super) copy: TempDir,
    /// The node had at least this block.
    pub(super) height: Height,
}

#[derive(Default)]
pub(super) struct Operator {
    pub(super) disks: BTreeMap<usize, Disk>,
    /// Each machine's latest, after the one before, which should have been destroyed.
    backups: BTreeMap<usize, Vec<Backup>>,
    /// Of the machine that has an object store.
    settings: Option<Settings>,
    /// The last is seen to first.
    wanted: Vec<Wanted>,
    /// What status said last time, so that the schedule shows only what is new.
    heard: BTreeSet<String>,
    /// Since when status has said that lost votes hold the network up.
    held_up: Option<Instant>,
}

impl Operator {
    pub(super) fn forget(&mut self, node: usize) {
        self.disks.remove(&node);
        self.backups.remove(&node);
    }
}

/// Whether nothing that an operator can do would end it.
fn is_lasting(diagnosis: &Diagnosis) -> bool {
    // A double vote is told for a day, and the disk that is nearly full is the real one.
    diagnosis.next_step == Some(OperatorStep::StopTwin) || diagnosis.text.contains("nearly full")
}

impl Rig {
    /// Follows the advice until something holds.
    #[track_caller]
    pub(super) fn tend_until(&mut self, what: &str, holds: impl Fn(&Self) -> bool) {
        self.until(what, |rig| {
            if !holds(rig) {
                rig.tend();
            }
            holds(rig)
        });
    }

    /// Follows the advice until there is no more, and every member has the latest term's secrets.
    #[track_caller]
    pub(super) fn settle(&mut self) {
        self.until("the operators have nothing left to do", |rig| {
            let Some(status) = rig.tend() else { return false };
            let is_in_term = rig.members().into_iter().all(|node| rig.term_of(node) == status.term);
            let is_due = rig.with_role(Role::Cs).into_iter().any(|node| rig.awaits_advice(node));
            // Asked again, since a node finds out that it lacks shares as it enters the term.
            is_in_term && !is_due && is_settled(&rig.status())
        });
        for node in std::mem::take(&mut self.troubled) {
            self.machines[node].may_stop = false;
        }
        self.witness.set_back.clear();
    }

    /// Takes the steps that are advised now. It gives the status if that left nothing to do.
    fn tend(&mut self) -> Option<Status> {
        for node in self.all() {
            let machine = &self.machines[node];
            if let Some(end) = machine.end.as_ref().filter(|end| end.status.code() == Some(1)) {
                let said = machine.log().lines().last().unwrap_or_default().to_owned();
                let step = end.next_step.clone();
                let step = step.unwrap_or_else(|| panic!("node{node} gives no next step: {said}"));
                self.note(format!("node{node} has said: {said}"));
                self.carry_out(node, &step);
            }
        }
        let status = self.status();
        self.note_diagnoses(&status);
        let restart = OperatorStep::RestartWithoutVotes;
        if !status.diagnoses.iter().any(|it| it.next_step.as_ref() == Some(&restart)) {
            self.operator.held_up = None;
        } else if self.operator.held_up.get_or_insert_with(Instant::now).elapsed() > HALF_A_MINUTE {
            self.operator.held_up = None;
            self.carry_out(self.members()[0], &restart);
            return None;
        }
        let roster = self.network.roster();
        for Diagnosis { member, next_step, .. } in
            status.diagnoses.iter().filter(|it| !is_lasting(it))
        {
            let id = member.as_ref().and_then(|name| roster.find(&name.parse().unwrap()));
            match (next_step, id) {
                (Some(OperatorStep::BringBack { members, .. }), _) => self.bring_back(members),
                // After a step that changes a node, the rest of the status is out of date.
                (Some(step), Some(id)) if self.carry_out(id.position(), step) => return None,
                _ => {}
            }
        }
        let has_amended = self.tend_the_amendment();
        (has_amended && is_settled(&status)).then_some(status)
    }

    fn note_diagnoses(&mut self, status: &Status) {
        let line =
            |it: &Diagnosis| format!("{}: {}", it.member.as_deref().unwrap_or("all"), it.text);
        let now = BTreeSet::from_iter(status.diagnoses.iter().map(line));
        for new in &now - &self.operator.heard {
            self.note(format!("status at {} of {new}", status.height));
        }
        self.operator.heard = now;
    }
}

fn is_settled(status: &Status) -> bool {
    is_well(status) && status.can_do_everything() && status.diagnoses.iter().all(is_lasting)
}
