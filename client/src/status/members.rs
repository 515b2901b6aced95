//! What is wrong with one member, and what to do about it.

use tracedoor_api::{Condition, Lacks, LedgerFault};
use tracedoor_config::{Member, MemberId, Role};

use super::{
    MemberStatus,
    storage::{self, segments},
    survey::{Answer, Survey},
};
use crate::Fault;

impl Survey<'_> {
    pub(super) fn describe(&self, id: MemberId, member: &Member) -> MemberStatus {
        let answer = self.answer(id);
        let (mut faults, delays) = match &self.answers[&id] {
            Ok(answer) => (self.faults(id, answer), self.delays(answer)),
            Err(fault) => (vec![why_down(fault)], Vec::new()),
        };
        if let Some(proof) = self.recent.iter().rfind(|proof| proof.member == id) {
            faults.push(format!(
                "it voted twice at height {}: its operator must make sure that only one node has its key",
                proof.votes[0].0.height
            ));
        }
        let state = match answer {
            None => "down",
            Some(_) if !faults.is_empty() => "faulty",
            Some(_) if !delays.is_empty() => "behind",
            Some(_) => "up",
        };
        let is_current = |answer: &Answer| {
            let Condition { vitals, .. } = &answer.condition;
            vitals.caught_up && vitals.lacking == 0 && !self.is_behind(answer)
        };
        let says = |so: fn(&Condition) -> bool| answer.is_some_and(|answer| so(&answer.condition));
        let stale = says(|it| it.needs_backup);
        let needs = [(stale, "backup"), (says(|it| !it.unequipped.is_empty()), "shares")];
        let warnings = [
            (
                says(|it| it.disk_nearly_full),
                "its disk is nearly full: make room, or the node will stop",
            ),
            (stale, "its secrets have changed: run `tracedoor node backup` there"),
        ];
        let roles = member.roles.iter().map(|role| role.as_str());
        MemberStatus {
            name: member.name.to_string(),
            roles: std::iter::once("validator").chain(roles).collect(),
            reachable: answer.is_some(),
            height: answer.map(Answer::height),
            peers: answer.map_or(0, |answer| answer.condition.vitals.peers.len()),
            current: answer.is_some_and(is_current),
            state,
            problems: [faults, delays].concat(),
            warnings: warnings
                .into_iter()
                .filter(|(so, _)| *so)
                .map(|(_, text)| text.into())
                .chain(answer.into_iter().flat_map(|answer| storage::warnings(&answer.storage)))
                .collect(),
            needs: needs.into_iter().filter_map(|(so, what)| so.then_some(what)).collect(),
        }
    }

    /// What someone must mend.
    fn faults(&self, id: MemberId, answer: &Answer) -> Vec<String> {
        let Condition { vitals, ledger, unequipped, .. } = &answer.condition;
        let clock = answer.wrong_clock().filter(|_| self.own_clock().is_none());
        let mut faults = Vec::from_iter(clock.map(|wrong| wrong.to_string()));
        faults.extend(ledger.map(|fault| match fault {
            LedgerFault::Damaged => {
                "its ledger is damaged: stop the node, move data/ledger away, and start it".into()
            }
            LedgerFault::Unreadable => {
                "its disk gives errors: stop the node, and run `tracedoor node check`".into()
            }
        }));

        if self.is_rolled_back() && self.awaits_lost_blocks(answer) {
            faults.push(
                "it has lost blocks that no other member has: stop the node, and run `tracedoor ledger import` with the latest export".into(),
            );
        }

        if unequipped.contains(&Role::Ca) {
            faults.push("it lacks the CA's keys: restore its latest backup".into());
        }
        if unequipped.iter().any(|role| *role != Role::Ca) {
            faults.push(self.mend_shares(unequipped));
        }

        // If too few are up to make a quorum, that is no fault of those who are.
        let quorum = self.roster.quorum();
        if vitals.peers.len() + 1 < quorum && self.answered().count() >= quorum {
            let up = self.answered().map(|(other, _)| other);
            faults.push(format!(
                "it is cut off from a quorum: check its peer port, and its links to {}",
                self.names(up.filter(|other| *other != id && !answer.is_linked_to(*other)))
            ));
        }
        faults.extend(storage::faults(&answer.condition, &answer.storage));
        faults
    }

    /// What mends itself, once the others are there.
    fn delays(&self, answer: &Answer) -> Vec<String> {
        let Condition { vitals, abstaining, lacks, .. } = &answer.condition;
        let mut delays = Vec::new();
        let down = self.names(self.answers.keys().copied().filter(|id| self.answer(*id).is_none()));
        let is_stuck =
            self.awaits_lost_blocks(answer) && (self.is_rolled_back() || !down.is_empty());
        if is_stuck && !down.is_empty() {
            delays.push(format!(
                "it lacks blocks that no member which answers has: bring back {down}"
            ));
        } else if !is_stuck && self.is_behind(answer) {
            delays.push("it is catching up: wait".into());
        }
        if *abstaining && !is_stuck {
            let step = if down.is_empty() { "wait".into() } else { format!("bring back {down}") };
            delays.push(format!(
                "it does not vote yet, until the others have committed a few blocks without it: {step}"
            ));
        }
        let Lacks { lost, damaged, waiting, no_room, unwritable } = *lacks;
        if waiting > 0 {
            delays.push(format!(
                "{} to fetch from a storage server that does not send it: bring the other servers back",
                segments(waiting)
            ));
        }
        let explained = [lost, damaged, waiting, no_room, unwritable];
        match explained.into_iter().fold(vitals.lacking, u64::saturating_sub) {
            0 => {}
            rest => delays.push(format!("{} still to fetch: wait", segments(rest))),
        }
        delays
    }
}

fn why_down(fault: &Fault) -> String {
    match fault {
        Fault::Unreachable(_) | Fault::Broken(_) | Fault::Silent(_) => {
            format!("{fault}: start its node, or check its address")
        }
        other => other.to_string(),
    }
}
