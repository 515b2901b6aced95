//! What is wrong with one member, and what to do about it.

use tracedoor_api::{Condition, Lacks, LedgerFault};
use tracedoor_config::{Member, MemberId, Role};

use super::{
    Diagnosis, MemberStatus,
    diagnosis::texts,
    storage::{self, segments},
    survey::{Answer, Survey},
};
use crate::{Fault, OperatorStep};

impl Survey<'_> {
    /// It adds the member's problems and warnings to `diagnoses`.
    pub(super) fn describe(
        &self,
        id: MemberId,
        member: &Member,
        diagnoses: &mut Vec<Diagnosis>,
    ) -> MemberStatus {
        let answer = self.answer(id);
        let (mut faults, delays) = match &self.answers[&id] {
            Ok(answer) => (self.faults(id, answer), self.delays(id, answer)),
            Err(fault) => (vec![why_down(fault)], Vec::new()),
        };
        if let Some(proof) = self.recent.iter().rfind(|proof| proof.member == id) {
            let cause = format!("it voted twice at height {}", proof.votes[0].0.height);
            faults.push(Diagnosis::new(cause, OperatorStep::StopTwin));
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
            says(|it| it.disk_nearly_full).then(|| {
                let step = OperatorStep::MakeRoom;
                let text = format!("its disk is nearly full: {step}, or the node will stop");
                Diagnosis::worded(text, step)
            }),
            stale.then(|| Diagnosis::new("its secrets have changed", OperatorStep::BackUp)),
        ];
        let of_storage = answer.into_iter().flat_map(|answer| storage::warnings(&answer.storage));
        let warnings = Vec::from_iter(warnings.into_iter().flatten().chain(of_storage));
        let problems = [faults, delays].concat();
        let named =
            |it: &Diagnosis| Diagnosis { member: Some(member.name.to_string()), ..it.clone() };
        diagnoses.extend(problems.iter().chain(&warnings).map(named));
        let roles = member.roles.iter().map(|role| role.as_str());
        MemberStatus {
            name: member.name.to_string(),
            roles: std::iter::once("validator").chain(roles).collect(),
            reachable: answer.is_some(),
            height: answer.map(Answer::height),
            peers: answer.map_or(0, |answer| answer.condition.vitals.peers.len()),
            current: answer.is_some_and(is_current),
            state,
            problems: texts(&problems),
            warnings: texts(&warnings),
            needs: needs.into_iter().filter_map(|(so, what)| so.then_some(what)).collect(),
        }
    }

    /// What someone must mend.
    fn faults(&self, id: MemberId, answer: &Answer) -> Vec<Diagnosis> {
        let Condition { vitals, ledger, unequipped, .. } = &answer.condition;
        let clock = answer.wrong_clock().filter(|_| self.own_clock().is_none());
        let mut faults =
            Vec::from_iter(clock.map(|it| Diagnosis::worded(it, OperatorStep::SetClock)));
        faults.extend(ledger.map(|fault| match fault {
            LedgerFault::Damaged => {
                Diagnosis::new("its ledger is damaged", OperatorStep::RefetchLedger)
            }
            LedgerFault::Unreadable => {
                Diagnosis::new("its disk gives errors", OperatorStep::CheckNode)
            }
        }));

        if self.is_rolled_back() && self.awaits_lost_blocks(answer) {
            let cause = "it has lost blocks that no other member has";
            faults.push(Diagnosis::new(cause, OperatorStep::ImportLedger));
        }
        if !unequipped.is_empty() {
            faults.push(self.mend_shares(id, unequipped));
        }

        // If too few are up to make a quorum, that is no fault of those who are.
        let quorum = self.roster.quorum();
        if vitals.peers.len() + 1 < quorum && self.answered().count() >= quorum {
            let up = self.answered().map(|(other, _)| other);
            let members =
                self.names(up.filter(|other| *other != id && !answer.is_linked_to(*other)));
            faults.push(Diagnosis::new(
                "it is cut off from a quorum",
                OperatorStep::CheckLinks { members },
            ));
        }
        faults.extend(storage::faults(&answer.condition, &answer.storage));
        faults
    }

    /// What mends itself, once the others are there.
    fn delays(&self, id: MemberId, answer: &Answer) -> Vec<Diagnosis> {
        let Condition { vitals, abstaining, lacks, .. } = &answer.condition;
        let mut delays = Vec::new();
        let down = self.names(self.answers.keys().copied().filter(|id| self.answer(*id).is_none()));
        let is_stuck =
            self.awaits_lost_blocks(answer) && (self.is_rolled_back() || !down.is_empty());
        let bring_back = |members: Vec<String>| match members.is_empty() {
            true => OperatorStep::Wait,
            false => OperatorStep::BringBack { members },
        };
        if is_stuck && !down.is_empty() {
            let cause = "it lacks blocks that no member which answers has";
            delays.push(Diagnosis::new(cause, bring_back(down.clone())));
        } else if !is_stuck && self.is_behind(answer) {
            delays.push(Diagnosis::new("it is catching up", OperatorStep::Wait));
        }
        if *abstaining && !is_stuck {
            let cause =
                "it does not vote yet, until the others have committed a few blocks without it";
            delays.push(Diagnosis::new(cause, bring_back(down)));
        }
        let Lacks { lost, damaged, waiting, no_room, unwritable } = *lacks;
        if waiting > 0 {
            let cause = "to fetch from a storage server that does not send it";
            let others = self.roster.with_role(Role::Cs).into_iter().filter(|other| *other != id);
            let step = bring_back(self.names(others));
            delays.push(Diagnosis::new(format!("{} {cause}", segments(waiting)), step));
        }
        let explained = [lost, damaged, waiting, no_room, unwritable];
        let rest = explained.into_iter().fold(vitals.lacking, u64::saturating_sub);
        if rest > 0 {
            delays.push(Diagnosis::new(
                format!("{} still to fetch", segments(rest)),
                OperatorStep::Wait,
            ));
        }
        delays
    }
}

fn why_down(fault: &Fault) -> Diagnosis {
    match fault {
        Fault::Unreachable(_) | Fault::Broken(_) | Fault::Silent(_) => {
            Diagnosis::new(fault, OperatorStep::StartNode)
        }
        other => Diagnosis::without_step(other),
    }
}
