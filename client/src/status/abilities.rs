//! What the network can do. Each "no" comes with its cause and the next step.

use tracedoor_api::Condition;
use tracedoor_config::{MemberId, Role};

use super::{
    Diagnosis,
    survey::{Answer, Survey, ca_moved},
};
use crate::{Fault, OperatorStep};

impl Survey<'_> {
    pub(super) fn commit(&self) -> Result<(), Diagnosis> {
        let quorum = self.roster.quorum();
        let best = self.answered().map(|(member, answer)| self.voters(member, answer));
        let voters = best.max_by_key(Vec::len).unwrap_or_default();
        if voters.len() >= quorum {
            return Ok(());
        }
        if self.is_rolled_back() {
            let text = format!(
                "The ledger has gone back to block {}, and members that may have had more do not \
                 vote on it. Stop a node, run `tracedoor ledger import` there with the latest \
                 export, and start it.",
                self.height
            );
            return Err(Diagnosis::worded(text, OperatorStep::ImportLedger));
        }
        if self.is_held_up_by_lost_votes() {
            let cause = "Nothing commits, since too many members have lost the record of their votes. \
                         They soon vote again, unless a block was under way when they lost it";
            return Err(Diagnosis::sentences(cause, OperatorStep::RestartWithoutVotes));
        }
        let missing = self.answers.keys().copied().filter(|member| !voters.contains(member));
        let cause = format!(
            "Nothing commits, so there is no new key, search, upload, trace or admission: it takes \
             {quorum} validators that vote together, and there are {}",
            voters.len()
        );
        Err(Diagnosis::sentences(cause, OperatorStep::BringBack { members: self.names(missing) }))
    }

    /// Whether too few vote, though every member is there, is linked to the others and has the same
    /// blocks. One that has lost its votes abstains for as long as another remembers one for the next block.
    fn is_held_up_by_lost_votes(&self) -> bool {
        let is_level = |it: &Answer| {
            let Condition { vitals, behind, .. } = &it.condition;
            !behind && it.height() == self.height && vitals.peers.len() + 1 >= self.roster.size()
        };
        let abstaining = self.answered().filter(|(_, it)| it.condition.abstaining).count();
        self.answers.values().all(|answer| answer.as_ref().is_ok_and(is_level))
            && abstaining > self.roster.tolerated()
    }

    /// Those who would vote for a block of `member`'s. One that it is linked to counts even if it
    /// does not answer us, unless `member` itself counts fewer voters than that. A liar never does.
    fn voters(&self, member: MemberId, answer: &Answer) -> Vec<MemberId> {
        let votes = |other: &Answer| {
            !other.condition.abstaining && !self.is_behind(other) && other.keeps_time_with(answer)
        };
        let counts = |id: &MemberId| match &self.answers[id] {
            Ok(other) => votes(other),
            Err(fault) => !matches!(fault, Fault::Dishonest(_)),
        };
        let near = self.answers.keys().copied();
        let near = near.filter(|other| *other == member || answer.is_linked_to(*other));
        let mut voters: Vec<_> = near.filter(counts).collect();
        voters.sort_by_key(|id| self.answer(*id).is_none());
        voters.truncate(answer.condition.voters.into());
        voters
    }

    /// Whether a member answers, and would hear of the next block. Where there is to be none, that
    /// is not held against it.
    pub(super) fn serves(&self, member: MemberId) -> bool {
        let in_quorum = |it: &Answer| it.condition.vitals.peers.len() + 1 >= self.roster.quorum();
        let mut hubs = self.answered().filter(|(_, other)| in_quorum(other)).peekable();
        self.answer(member).is_some_and(|answer| {
            !self.is_behind(answer)
                && (hubs.peek().is_none()
                    || hubs.any(|(hub, _)| hub == member || answer.is_linked_to(hub)))
        })
    }

    /// Whether enough of the members with a role serve.
    pub(super) fn enough(&self, role: Role) -> Result<(), Diagnosis> {
        let has_secrets = |it: &Answer| !it.condition.unequipped.contains(&role);
        let is_able =
            |member: &_| self.serves(*member) && self.answer(*member).is_some_and(has_secrets);
        let (able, unable): (Vec<_>, Vec<_>) =
            self.roster.with_role(role).into_iter().partition(is_able);
        let needed = self.roster.threshold(role);
        let able = able.len();
        if able >= needed {
            return Ok(());
        }
        let cause = match role {
            Role::Ca => "Nobody joins or is revoked, and an upload with new keywords fails: that \
                         takes the CA"
                .into(),
            Role::Tgc => format!(
                "No key is issued, so a search that needs a new key fails: it takes {needed} TGCs, and there are {able}"
            ),
            _ => format!("No trace opens: it takes {needed} tracers, and there are {able}"),
        };
        // Starting a node that is up would not help.
        let lacks = |member: &_| self.answer(*member).is_some_and(|it| !has_secrets(it));
        let (lacking, away): (Vec<_>, Vec<_>) = unable.into_iter().partition(lacks);
        let members = self.names(away.into_iter());
        let mut advice = match members.is_empty() {
            true => Diagnosis::without_step(format!("{cause}.")),
            false => Diagnosis::sentences(cause, OperatorStep::BringBack { members }),
        };
        for member in lacking {
            advice.text += &format!(" {} needs shares: see its state.", self.roster.name(member));
        }
        advice.text.extend(self.mend_key(role).map(|steps| format!(" {steps}")));
        Err(advice)
    }

    /// No record or showing is taken between the CA's move and its successor's first epoch.
    pub(super) fn epoch(&self) -> Result<(), Diagnosis> {
        let latest = self.answered().filter_map(|(_, answer)| answer.epoch_began).max();
        if latest.zip(ca_moved(self.terms)).is_none_or(|(began, moved)| began >= moved) {
            return Ok(());
        }
        let text = format!(
            "Nobody searches or joins until the new CA has started its first epoch, which its node \
             does by itself. See the state of {}.",
            self.roster.name(self.roster.ca())
        );
        Err(Diagnosis::worded(text, OperatorStep::Wait))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;

    use tracedoor_config::{Height, ProjectPolicy, Roster, Terms, Timestamp};
    use tracedoor_crypto::{Bytes, project::ProjectId};
    use tracedoor_ledger::testing::World;

    use super::*;
    use tracedoor_api::{BootId, Greeting, Vitals};

    static FOUNDERS: LazyLock<Terms> = LazyLock::new(|| Terms::first(&World::new(4).genesis));

    /// From a member that is well, and linked to these.
    fn linked_to(peers: [u16; 2]) -> Answer {
        let time = Timestamp::now();
        let peers = peers.map(MemberId).into();
        let greeting = Greeting { boot: BootId(Bytes::ZERO), time, tip: None };
        let vitals = Vitals { greeting, peers, caught_up: true, lacking: 0, evidence: Vec::new() };
        Answer {
            condition: vitals.into(),
            storage: Default::default(),
            received: time,
            epoch_began: None,
        }
    }

    #[test]
    fn a_linked_member_votes_if_it_is_silent_but_not_if_it_has_lied() {
        let down = Fault::Unreachable("connection refused".into());
        let commits = |third: Fault| {
            let answers =
                [Ok(linked_to([1, 2])), Ok(linked_to([0, 2])), Err(third), Err(down.clone())];
            Survey::new(&FOUNDERS, (0..).map(MemberId).zip(answers).collect()).commit()
        };
        assert_eq!(commits(down.clone()), Ok(()));
        let why = commits(Fault::Dishonest("it showed a forged block")).unwrap_err().text;
        assert!(why.contains("there are 2"), "{why}");
    }

    #[test]
    fn nothing_is_promised_of_saved_keys_since_the_storage_servers_may_be_down_too() {
        let down = |member| (MemberId(member), Err(Fault::Unreachable("refused".into())));
        let survey = Survey::new(&FOUNDERS, (0..4).map(down).collect());
        let why = survey.enough(Role::Tgc).unwrap_err().text;
        assert!(survey.gaps().is_err() && !why.contains("saved"), "{why}");
    }

    #[test]
    fn votes_are_given_up_only_if_every_member_is_there_and_level() {
        let step = |last: &dyn Fn(Answer) -> Result<Answer, Fault>| {
            let answer = |member: u16| {
                let mut answer = linked_to([(member + 1) % 4, (member + 2) % 4]);
                answer.condition.vitals.peers.push(MemberId((member + 3) % 4));
                answer.condition.abstaining = member < 2;
                (MemberId(member), if member == 3 { last(answer) } else { Ok(answer) })
            };
            let survey = Survey::new(&FOUNDERS, (0..4).map(answer).collect());
            survey.commit().unwrap_err().next_step
        };
        let restart = Some(OperatorStep::RestartWithoutVotes);
        assert_eq!(step(&Ok), restart);
        assert_ne!(step(&|_| Err(Fault::Unreachable("refused".into()))), restart);
        let behind = |mut answer: Answer| {
            answer.condition.behind = true;
            Ok(answer)
        };
        assert_ne!(step(&behind), restart);
    }

    #[test]
    fn a_storage_server_that_is_to_be_restored_is_told_to_keep_its_segments() {
        let survey = Survey::new(&FOUNDERS, Default::default());
        let roster = FOUNDERS.current();
        for member in roster.with_role(Role::Tgc) {
            let stores = roster.has_role(member, Role::Cs);
            let advice = survey.mend_shares(member, &[Role::Tgc]);
            assert_eq!(advice.text.contains("put its data/segments back"), stores, "{advice:?}");
        }
    }

    #[test]
    fn a_lacking_segment_stops_only_the_searches_of_its_own_project() {
        let [study, other] = [1, 2].map(|n| Some(ProjectId(Bytes([n; 32]))));
        let mut next = Roster { term: FOUNDERS.term().next(), ..Roster::clone(FOUNDERS.current()) };
        next.policy.projects = Some(ProjectPolicy::Required);
        let with_projects = FOUNDERS.then(next);
        let gaps = |terms: &Terms, lacking_in: [&[Option<ProjectId>]; 2]| {
            let answer = |(server, places): (MemberId, &[Option<ProjectId>])| {
                let mut answer = linked_to([2, 3]);
                answer.condition.vitals.lacking = 1;
                answer.storage.lacking_in = places.to_vec();
                (server, Ok(answer))
            };
            let servers = terms.current().with_role(Role::Cs).into_iter();
            let gaps = Survey::new(terms, servers.zip(lacking_in).map(answer).collect()).gaps();
            gaps.ok().map(|gaps| (gaps.spare_the_pool(), gaps.projects().pop()))
        };
        assert_eq!(gaps(&with_projects, [&[study], &[study, other]]), Some((true, study)));
        assert_eq!(gaps(&with_projects, [&[study], &[None]]), Some((true, None)));
        assert_eq!(gaps(&with_projects, [&[None], &[None]]), Some((false, None)));
        // A server that does not say where it lacks a segment is relied on for nothing.
        assert_eq!(gaps(&with_projects, [&[study], &[]]), Some((true, study)));
        assert_eq!(gaps(&with_projects, [&[], &[]]), None);
        assert_eq!(gaps(&FOUNDERS, [&[None], &[None]]), None);
    }

    #[test]
    fn nobody_searches_between_the_cas_move_and_its_successors_first_epoch() {
        let then = |terms: &Terms, ca: u16, since: u64| {
            let term = terms.term().next();
            let since = Height(since);
            let mut next = Roster { term, since, ..Roster::clone(terms.current()) };
            for seat in &mut next.seats {
                seat.member.roles.remove(&Role::Ca);
                seat.member.roles.extend((seat.id == MemberId(ca)).then_some(Role::Ca));
            }
            terms.then(next)
        };
        let is_open = |terms: &Terms, began: [u64; 2]| {
            let answer = |began: u64| -> Result<Answer, Fault> {
                Ok(Answer { epoch_began: Some(Height(began)), ..linked_to([2, 3]) })
            };
            Survey::new(terms, (0..).map(MemberId).zip(began.map(answer)).collect()).epoch().is_ok()
        };
        assert!(is_open(&then(&FOUNDERS, 0, 10), [0, 0]));
        let moved = then(&then(&FOUNDERS, 1, 10), 1, 20);
        assert!(!is_open(&moved, [0, 9]) && is_open(&moved, [0, 10]));
        assert!(!is_open(&then(&moved, 0, 30), [10, 10]));
    }
}
