//! Amendments to a network under load.

use rand::seq::SliceRandom;
use tracedoor_client::{MemberId, Role, Term};

use crate::faults::rig::Rig;

impl Rig {
    /// It gives the term to come, as soon as the amendment is agreed. The nodes' work is still ahead.
    #[track_caller]
    pub(in crate::faults) fn agree(&mut self, changes: &str) -> Term {
        let term = self.network.terms().term().next();
        self.agree_on(changes);
        term
    }

    /// The same, but it gives the amendment's id.
    #[track_caller]
    pub(in crate::faults) fn agree_on(&mut self, changes: &str) -> String {
        let roster = self.network.terms().current().clone();
        // Just a quorum that can carry any change, so that no ballot comes after the handover.
        let suffices = |some: &[MemberId]| {
            let count = |role| some.iter().filter(|id| roster.has_role(**id, role)).count();
            [Role::Ca, Role::Tgc, Role::Tracer].iter().all(|it| count(*it) >= roster.threshold(*it))
        };
        let mut members = Vec::from_iter(roster.ids());
        members.retain(|id| !self.machines[id.position()].is_gone);
        let approvers = loop {
            match members.partial_shuffle(&mut self.rng, roster.quorum()) {
                (some, _) if suffices(some) => {
                    break Vec::from_iter(some.iter().map(|it| it.position()));
                }
                _ => {}
            }
        };
        self.note(format!("{approvers:?} agree to {changes}"));
        let line = format!("--json amend propose --reason Test {changes}");
        let id = self.machines[approvers[0]].run(&line).json()["amendment"].take();
        for node in &approvers[1..] {
            self.machines[*node].run(&format!("amend approve {}", id.as_str().unwrap())).ok();
        }
        id.as_str().unwrap().into()
    }

    /// Waits until every node has its secrets for a term, and adds them to the history.
    #[track_caller]
    pub(in crate::faults) fn enters(&mut self, term: Term) {
        self.until(&format!("all are in term {term}"), |rig| {
            rig.all().into_iter().all(|node| rig.term_of(node) == term) && rig.status().term == term
        });
    }

    /// The term that a node's secrets are for.
    pub(in crate::faults) fn term_of(&mut self, node: usize) -> Term {
        self.witness
            .read_shares(&self.net.nodes.homes()[node])
            .map_or(Term::FIRST, |(_, term)| term)
    }

    /// The change that takes a role from one member and gives it to another.
    pub(in crate::faults) fn moving(&mut self, role: Role) -> String {
        let holders = self.with_role(role);
        let mut others = self.members();
        others.retain(|node| !holders.contains(node));
        let to = *others.choose(&mut self.rng).unwrap();
        let from = self.giver_of(role);
        format!("{} {}", self.toggling(from, &[role]), self.toggling(to, &[role]))
    }

    /// Any holder of a role. The one that has the object store keeps its storage.
    pub(in crate::faults) fn giver_of(&mut self, role: Role) -> usize {
        let mut holders = self.with_role(role);
        holders.retain(|node| role != Role::Cs || !self.has_store(*node));
        *holders.choose(&mut self.rng).unwrap()
    }

    /// The flag by which a member loses those of `roles` that it has, and gains the others.
    pub(in crate::faults) fn toggling(&self, node: usize, roles: &[Role]) -> String {
        let has = |it: &Role| self.with_role(*it).contains(&node) != roles.contains(it);
        let roles = Vec::from_iter(Role::ALL.into_iter().filter(has).map(Role::as_str));
        format!("--roles {}={}", self.name(node), roles.join(","))
    }
}
