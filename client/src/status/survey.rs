//! Every member's answer, and what several of them show together.

use std::collections::BTreeMap;

use tracedoor_api::{Condition, MAX_SKEW, StorageReport};
use tracedoor_config::{MemberId, Roster, Terms, Timestamp};
use tracedoor_ledger::{Evidence, Height};

use super::Diagnosis;
use crate::{Failure, Fault, OperatorStep};

/// On a busy network, members are a block or two apart at any instant.
const NEAR: u64 = 3;

pub(super) struct Answer {
    pub(super) condition: Condition,
    /// Empty unless it is a storage server that gives one.
    pub(super) storage: StorageReport,
    /// By this machine's clock.
    pub(super) received: Timestamp,
    /// The block that began its epoch, by a receipt. It is asked only if the CA has ever moved.
    pub(super) epoch_began: Option<Height>,
}

/// The first block under the present CA, unless that has been the CA from the start.
pub(super) fn ca_moved(terms: &Terms) -> Option<Height> {
    let pair = terms.all().windows(2).rfind(|pair| pair[0].ca() != pair[1].ca())?;
    Some(pair[1].since)
}

impl Answer {
    pub(super) fn height(&self) -> Height {
        self.condition.vitals.greeting.height()
    }

    pub(super) fn is_linked_to(&self, member: MemberId) -> bool {
        self.condition.vitals.peers.contains(&member)
    }

    pub(super) fn wrong_clock(&self) -> Option<Failure> {
        Failure::of_clocks(self.condition.vitals.greeting.time, self.received)
    }

    /// Whether the two clocks are near enough for each to vote for the other's blocks.
    pub(super) fn keeps_time_with(&self, other: &Self) -> bool {
        let ahead = |answer: &Self| {
            i128::from(answer.condition.vitals.greeting.time.millis())
                - i128::from(answer.received.millis())
        };
        ahead(self).abs_diff(ahead(other)) <= MAX_SKEW.as_millis()
    }
}

pub(super) struct Survey<'a> {
    pub(super) terms: &'a Terms,
    pub(super) roster: &'a Roster,
    pub(super) answers: BTreeMap<MemberId, Result<Answer, Fault>>,
    /// The highest certified block that a member showed.
    pub(super) height: Height,
    /// The double votes of the last day.
    pub(super) recent: Vec<Evidence>,
}

impl<'a> Survey<'a> {
    pub(super) fn new(
        terms: &'a Terms,
        answers: BTreeMap<MemberId, Result<Answer, Fault>>,
    ) -> Self {
        let height = answers.values().flatten().map(Answer::height).max().unwrap_or_default();
        let survey = Self { terms, roster: terms.current(), answers, height, recent: Vec::new() };
        Self { recent: survey.evidence(|it| it.vitals.evidence.iter()), ..survey }
    }

    pub(super) fn answer(&self, member: MemberId) -> Option<&Answer> {
        self.answers.get(&member)?.as_ref().ok()
    }

    pub(super) fn answered(&self) -> impl Iterator<Item = (MemberId, &Answer)> + Clone {
        self.answers.iter().filter_map(|(member, answer)| Some((*member, answer.as_ref().ok()?)))
    }

    pub(super) fn is_behind(&self, answer: &Answer) -> bool {
        answer.condition.behind || answer.height().0.saturating_add(NEAR) < self.height.0
    }

    /// If every member keeps one time and it is not ours, no member is to blame.
    pub(super) fn own_clock(&self) -> Option<Diagnosis> {
        let (_, first) = self.answered().next()?;
        let Some(Failure::Clock { seconds_ahead }) = first.wrong_clock() else { return None };
        let agree = |(_, other): (_, &Answer)| {
            other.wrong_clock().is_some() && other.keeps_time_with(first)
        };
        self.answered().all(agree).then(|| {
            let step = OperatorStep::SetClock;
            let text = format!(
                "This machine's clock is {} s {} that of every member that answers: {step}.",
                seconds_ahead.unsigned_abs(),
                if seconds_ahead > 0 { "behind" } else { "ahead of" }
            );
            Diagnosis::worded(text, step)
        })
    }

    /// The proofs that hold, each once, among those that `shown` picks from each answer.
    pub(super) fn evidence<'s, I: Iterator<Item = &'s Evidence>>(
        &'s self,
        shown: impl Fn(&'s Condition) -> I,
    ) -> Vec<Evidence> {
        let place = |e: &Evidence| (e.member, e.votes[0].0.height, e.votes[0].0.round);
        let mut all = BTreeMap::new();
        let most = 4 * self.roster.size();
        for proof in self.answered().flat_map(|(_, answer)| shown(&answer.condition).take(most)) {
            if !all.contains_key(&place(proof)) && proof.holds_in(self.terms) {
                all.insert(place(proof), proof.clone());
            }
        }
        all.into_values().collect()
    }

    pub(super) fn names(&self, members: impl Iterator<Item = MemberId>) -> Vec<String> {
        members.map(|member| self.roster.name(member)).collect()
    }
}
