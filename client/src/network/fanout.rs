//! Asks several members for something that any one of them, or any few, can give.
//!
//! A [`Fanout`] is the loop of [`Layer::Members`]. It asks as few members as it needs, and asks one
//! more whenever a member fails or is slow, without cancelling the slow call. One member's refusal may
//! be a lie, so the others are still asked until more members have given the same refusal than can lie.
//! When no member is left, the fanout turns to the members of a later term, unless its work is bound to
//! one term.

use std::{collections::VecDeque, sync::atomic::Ordering, time::Duration};

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use tracedoor_config::{MemberId, Role, Term};

use super::Network;
use crate::{
    Error, Failure, Fault, Faults, Misconduct, NextStep,
    retry::{Decision, Layer, decide},
};

type Asked<'a, T> = BoxFuture<'a, (MemberId, Result<T, Fault>)>;

/// Asks as few members as it takes. When one fails, or is slow, the next is asked as well.
pub(crate) struct Fanout<'a, T> {
    network: &'a Network,
    ask: Box<dyn Fn(MemberId) -> Asked<'a, T> + Send + 'a>,
    role: Option<Role>,
    /// The term whose members it is asking.
    term: Term,
    /// Whether it has already asked the members if that term has ended.
    followed: bool,
    answered: Vec<MemberId>,
    unasked: VecDeque<MemberId>,
    asked: FuturesUnordered<Asked<'a, T>>,
    /// How long it waits for an answer before it asks one more member.
    patience: Duration,
    faults: Vec<(MemberId, Fault)>,
}

impl Network {
    pub(crate) fn fanout<'a, T, F>(
        &'a self,
        role: Option<Role>,
        ask: impl Fn(MemberId) -> F + Send + 'a,
    ) -> Fanout<'a, T>
    where
        F: Future<Output = Result<T, Fault>> + Send + 'a,
    {
        Fanout {
            network: self,
            ask: Box::new(move |member| ask(member).map(move |answer| (member, answer)).boxed()),
            role,
            term: self.roster().term,
            followed: false,
            answered: Vec::new(),
            unasked: self.candidates(role).into(),
            asked: FuturesUnordered::new(),
            patience: (self.timeout() / 10).min(Duration::from_secs(2)),
            faults: Vec::new(),
        }
    }

    /// Remembers that a member let us down.
    pub(crate) fn note(&self, member: MemberId, fault: &Fault) {
        if !matches!(fault, Fault::Declined(_) | Fault::Revoked) {
            self.shared.doubted.lock().insert(member);
        }
        if let Fault::Dishonest(fault) = *fault {
            self.shared.lies.fetch_add(1, Ordering::Relaxed);
            let caught = Misconduct { member: self.terms().name(member), fault };
            let mut all = self.shared.misconduct.lock();
            if !all.contains(&caught) {
                all.push(caught);
            }
        }
    }

    /// How many lies have been caught so far. Unlike the list of misconduct, it counts repeats.
    pub(crate) fn lies(&self) -> u64 {
        self.shared.lies.load(Ordering::Relaxed)
    }

    pub(crate) fn named(&self, mut faults: Vec<(MemberId, Fault)>) -> Faults {
        faults.sort_by_key(|(member, _)| *member);
        Faults(faults.into_iter().map(|(id, fault)| (self.terms().name(id), fault)).collect())
    }

    /// Why a task failed for which the CA was to write an entry.
    pub(crate) fn failed_at_ca(&self, task: &'static str, fault: Fault) -> Error {
        let undecided = fault.is_undecided();
        let error = self.failed(task, vec![(self.roster().ca(), fault)]);
        if undecided { error.if_sent(NextStep::RepeatToFinish) } else { error }
    }

    /// Why a task failed, from what each member said.
    pub(crate) fn failed(&self, task: &'static str, mut faults: Vec<(MemberId, Fault)>) -> Error {
        use tracedoor_ledger::Refusal::OwnerRevoked;
        // Validators whose clocks disagree commit nothing, and none knows that it is the wrong one.
        for (member, fault) in faults.iter_mut().filter(|(_, f)| *f == Failure::Pending.into()) {
            *fault = self.wrong_clock(*member).unwrap_or(Failure::Pending.into());
        }
        let refusals = faults.iter().filter_map(|(_, fault)| match fault {
            Fault::Declined(Failure::Refused(refusal)) => Some(refusal),
            _ => None,
        });
        let commonest =
            refusals.clone().max_by_key(|one| refusals.clone().filter(|r| r == one).count());
        // So few refusals may all be lies, while the others are still at work.
        let few = refusals.clone().count() <= self.roster().tolerated();
        let in_doubt = few && faults.iter().any(|(_, fault)| fault.is_undecided());
        match commonest.cloned().filter(|_| !in_doubt) {
            _ if faults.iter().any(|(_, fault)| *fault == Fault::Revoked) => Error::Revoked,
            Some(OwnerRevoked) if self.own_node().is_none() => Error::Revoked,
            Some(refusal) => Error::Refused { task, refusal },
            None => {
                Error::Unavailable { task, faults: self.named(faults), next_step: NextStep::Retry }
            }
        }
    }
}

impl<T> Fanout<'_, T> {
    /// For work that is slow even when all is well.
    pub(crate) fn patient(self) -> Self {
        Self { patience: self.network.timeout() / 3, ..self }
    }

    /// The next good answer, with at least `wanted` members at work meanwhile. `None` once no
    /// member is left that could give one.
    pub(crate) async fn next(&mut self, wanted: usize) -> Option<(MemberId, T)> {
        while !self.is_hopeless() && !self.network.is_outdated() {
            while self.asked.len() < wanted.max(1) && self.ask_another() {}
            match tokio::time::timeout(self.patience, self.asked.next()).await {
                Ok(Some((member, Ok(answer)))) => {
                    self.answered.push(member);
                    return Some((member, answer));
                }
                Ok(Some((member, Err(fault)))) => self.blame(member, fault),
                Ok(None) if self.move_on().await => {}
                Ok(None) => break,
                Err(_) => drop(self.ask_another()),
            }
        }
        None
    }

    /// Asks everyone, and gives the good answers that come soon after the first.
    pub(crate) async fn all(&mut self) -> Vec<(MemberId, T)> {
        let mut answers = Vec::from_iter(self.next(usize::MAX).await);
        let deadline = tokio::time::Instant::now() + self.patience;
        while let Ok(Some(answer)) = tokio::time::timeout_at(deadline, self.next(0)).await {
            answers.push(answer);
        }
        answers
    }

    /// The first good answer.
    pub(crate) async fn first(mut self, task: &'static str) -> Result<T, Error> {
        match self.next(1).await {
            Some((_, answer)) => Ok(answer),
            None => Err(self.failed(task)),
        }
    }

    /// Counts against a member an answer that turned out to be bad.
    pub(crate) fn blame(&mut self, member: MemberId, fault: Fault) {
        self.network.note(member, &fault);
        self.faults.push((member, fault));
    }

    pub(crate) fn failed(self, task: &'static str) -> Error {
        self.network.failed(task, self.faults)
    }

    pub(crate) fn into_faults(self) -> Vec<(MemberId, Fault)> {
        self.faults
    }

    /// Once everyone has been asked: turns to the members of a later term, if one has begun.
    async fn move_on(&mut self) -> bool {
        let network = self.network;
        let may_have_left = |(_, fault): &(_, Fault)| {
            decide(Layer::Members, fault.into()) == Decision::AskAnotherOrNextTerm
        };
        if network.pinned.is_some() || !self.faults.iter().any(may_have_left) {
            return false;
        }
        if network.terms().term() == self.term && !std::mem::replace(&mut self.followed, true) {
            Box::pin(network.follow()).await;
        }
        let term = network.terms().term();
        if std::mem::replace(&mut self.term, term) == term {
            return false;
        }
        let others = network.candidates(self.role).into_iter();
        self.unasked = others.filter(|member| !self.answered.contains(member)).collect();
        self.faults.retain(|(member, _)| self.answered.contains(member));
        self.followed = false;
        true
    }

    fn ask_another(&mut self) -> bool {
        self.unasked.pop_front().map(|member| self.asked.push((self.ask)(member))).is_some()
    }

    /// Whether asking another member could not help.
    fn is_hopeless(&self) -> bool {
        let roster = self.network.roster();
        let agreed = |fault| {
            self.faults.iter().filter(|(_, other)| other == fault).count() > roster.tolerated()
        };
        self.faults.last().is_some_and(|(_, fault)| match decide(Layer::Members, fault.into()) {
            Decision::GiveUp => true,
            Decision::AskAnotherUnlessAgreed => agreed(fault),
            _ => false,
        })
    }
}
