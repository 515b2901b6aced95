//! Carrying out a step at one machine, and noting which copies of segments that took away.

use std::{collections::BTreeSet, fs};

use tracedoor_client::{MemberId, OperatorStep, Role};

use crate::faults::{history::Advice, process::next_step, rig::Rig};

impl Rig {
    /// It says whether there was anything to do.
    pub(in crate::faults) fn carry_out(&mut self, node: usize, step: &OperatorStep) -> bool {
        if self.machines[node].is_gone || *step == OperatorStep::Wait {
            return false;
        }
        let servers = self.with_role(Role::Cs);
        let before = self.copies(&servers);
        let mut voided = BTreeSet::new();
        let has_acted = match step {
            OperatorStep::StartNode | OperatorStep::StopTwin => self.start_if_stopped(node),
            OperatorStep::MakeRoom => {
                self.machines[node].set_disk_full(false);
                self.start_if_stopped(node)
            }
            OperatorStep::SetClock => {
                self.machines[node].set_clock(0);
                true
            }
            OperatorStep::CheckNode => self.check(node),
            OperatorStep::RefetchLedger => {
                self.halt(node);
                fs::remove_dir_all(self.net.path(format!("node{node}/data/ledger"))).unwrap();
                self.start_if_stopped(node)
            }
            OperatorStep::RestartWithoutVotes => self.restart_without_votes(),
            OperatorStep::BackUp => self.back_up(node),
            &OperatorStep::Restore { term, keep_segments, .. } => {
                self.restore_as_advised(node, term, keep_segments)
            }
            OperatorStep::RestoreOrRefresh { term, keep_segments, down, .. } => {
                self.bring_back(down);
                self.restore_or_refresh(node, *term, *keep_segments)
            }
            OperatorStep::CheckStore => self.correct_settings(node),
            OperatorStep::CorrectFile { path } => {
                path.starts_with(self.net.path(format!("node{node}")))
                    && self.correct_settings(node)
            }
            OperatorStep::CheckStoreOrConfirm => {
                self.correct_settings(node) || self.confirm_storage(node)
            }
            OperatorStep::ClearFormerStore => {
                self.correct_settings(node) || self.clear_former_stores(node)
            }
            OperatorStep::ImportOrDeleteUnlisted => self.delete_unlisted(node),
            OperatorStep::PutBackOrVoid => {
                voided = self.void_what_is_lost();
                !voided.is_empty()
            }
            // Links mend themselves here. Any other step is for a fault that the rig never causes, so
            // the wait fails if it goes on being advised.
            _ => false,
        };
        if has_acted {
            let number = self.witness.history.advice.len();
            self.note(format!("step {number}, at node{node}: {step:?}"));
            let after = self.copies(&servers);
            let removed = &before - &after;
            let left = if removed.is_empty() { BTreeSet::new() } else { after };
            self.witness.history.advice.push(Advice { step: step.clone(), removed, left, voided });
        }
        has_acted
    }

    pub(super) fn start_if_stopped(&mut self, node: usize) -> bool {
        let is_stopped = !self.machines[node].is_started();
        if is_stopped {
            self.start(node);
        }
        is_stopped
    }

    /// A node that has stopped by itself is left for its own advice.
    pub(super) fn bring_back(&mut self, names: &[String]) {
        for node in self.named(names) {
            if self.machines[node].end.as_ref().is_none_or(|end| end.status.code() != Some(1)) {
                self.carry_out(node, &OperatorStep::StartNode);
            }
        }
    }

    fn restart_without_votes(&mut self) -> bool {
        let members = self.members();
        members.iter().for_each(|node| self.halt(*node));
        for &node in &members {
            let next = self.read_files(node).next();
            self.witness.history.lying.push((MemberId(node as u16), next..=next));
            fs::remove_dir_all(self.net.path(format!("node{node}/signed"))).unwrap();
        }
        members.iter().for_each(|node| self.start(*node));
        true
    }

    fn check(&mut self, node: usize) -> bool {
        self.halt(node);
        let checked = self.machines[node].run("--json node check");
        self.note(format!("node{node}'s check: {}", checked.stdout.trim()));
        self.machines[node].sync_everything();
        self.carry_out(node, &next_step(&checked.stdout).unwrap_or(OperatorStep::StartNode));
        true
    }
}
