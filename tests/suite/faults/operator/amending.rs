//! Seeing an amendment through, by what `amend wait` advises.

use std::time::{Duration, Instant};

use rand::seq::SliceRandom;
use tracedoor_client::OperatorStep;

use crate::faults::{process::next_step, rig::Rig};

/// How long an amendment gets after a mishap, before it is thought unable to finish. It doubles each time.
const PATIENCE: Duration = Duration::from_secs(20);
const REFRESH: &str = "--refresh";

pub(super) struct Wanted {
    /// Each time that it was proposed.
    ids: Vec<String>,
    purpose: Purpose,
    since: Instant,
}

#[derive(PartialEq)]
enum Purpose {
    /// It is proposed again until these changes have taken effect.
    Change(String),
    /// It is proposed again only if status still advises it.
    NewShares,
    /// It waits for a member that will never come.
    None,
}

impl Rig {
    fn want(&mut self, id: String, purpose: Purpose) {
        self.operator.wanted.push(Wanted { ids: vec![id], purpose, since: Instant::now() });
    }

    pub(in crate::faults) fn pursue(&mut self, id: String, changes: &str) {
        self.want(id, Purpose::Change(changes.into()));
    }

    pub(in crate::faults) fn pursue_in_vain(&mut self, id: String) {
        self.want(id, Purpose::None);
    }

    /// Until its first backup, the next CA has the only copy of its keys.
    pub(in crate::faults) fn is_to_be_the_ca(&self, node: usize) -> bool {
        let flag = format!("{}=ca", self.name(node));
        let gives =
            |it: &Wanted| matches!(&it.purpose, Purpose::Change(flags) if flags.contains(&flag));
        self.operator.wanted.iter().any(gives)
    }

    pub(super) fn is_refreshing(&self) -> bool {
        self.operator.wanted.iter().any(|it| it.purpose == Purpose::NewShares)
    }

    pub(super) fn refresh(&mut self) -> bool {
        self.propose(REFRESH).map(|id| self.want(id, Purpose::NewShares)).is_some()
    }

    /// Runs a command at a member's machine. It may fail, since the network may not be well.
    fn try_at(&mut self, node: usize, line: &str) -> Option<serde_json::Value> {
        let output = self.machines[node].run(&format!("--json {line} --timeout 15"));
        let said = output.stderr.lines().last().filter(|_| output.code != Some(0));
        self.note(format!("node{node} runs {line}: {}", said.unwrap_or("done")));
        serde_json::from_str(&output.stdout).ok().filter(|_| said.is_none())
    }

    /// The members whose machines are in use, in any order.
    fn voters(&mut self) -> Vec<usize> {
        let mut members = self.members();
        members.retain(|node| !self.machines[*node].is_gone);
        members.shuffle(&mut self.rng);
        members
    }

    fn propose(&mut self, changes: &str) -> Option<String> {
        let author = self.voters()[0];
        let proposed = self.try_at(author, &format!("amend propose --reason Advised {changes}"))?;
        Some(proposed["amendment"].as_str()?.into())
    }

    /// It says whether no amendment is wanted any more.
    pub(super) fn tend_the_amendment(&mut self) -> bool {
        let terms = self.network.terms();
        let effective =
            Vec::from_iter(terms.all().iter().filter_map(|it| Some(it.amendment?.to_string())));
        self.operator.wanted.retain(|it| !it.ids.iter().any(|id| effective.contains(id)));
        let Some(mut wanted) = self.operator.wanted.pop() else { return true };
        let id = wanted.ids.last().unwrap().clone();
        let asker = self.voters()[0];
        let waited = self.machines[asker].run(&format!("--json amend wait {id} --timeout 2"));
        let step = next_step(&waited.stdout);
        if step.is_some() {
            self.note(waited.stderr.trim());
        }
        let mut is_over = step == Some(OperatorStep::ProposeAgain);
        match &step {
            Some(OperatorStep::Approve { members, .. }) => self.approve(&id, members),
            Some(OperatorStep::UnblockAmendment { .. }) if wanted.purpose == Purpose::None => {
                for node in self.voters() {
                    self.try_at(node, &format!("amend cancel {id} --reason Advised"));
                }
            }
            Some(OperatorStep::UnblockAmendment { members, .. }) => {
                self.bring_back(members);
                self.approve(&id, members);
                // With no mishap it must finish, and another in its place would hide that it does not.
                is_over = !self.witness.set_back.is_empty()
                    && wanted.since.elapsed() > PATIENCE * (1 << (wanted.ids.len() - 1));
            }
            _ => {}
        }
        if is_over {
            let changes = match &wanted.purpose {
                Purpose::Change(changes) => changes,
                Purpose::NewShares if step != Some(OperatorStep::ProposeAgain) => REFRESH,
                _ => return false,
            };
            wanted.ids.extend(self.propose(changes));
            wanted.since = Instant::now();
        }
        self.operator.wanted.push(wanted);
        false
    }

    fn approve(&mut self, id: &str, names: &[String]) {
        let named = self.named(names);
        for node in self.voters().into_iter().filter(|node| named.contains(node)) {
            self.try_at(node, &format!("amend approve {id}"));
        }
    }
}
