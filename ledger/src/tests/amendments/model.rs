//! A model checker for the rules: every order of every step, with two competing proposals, one
//! member that lies and any one other that crashes at any point.
//!
//! The [`Docket`] is the real one. Only the cryptography is stood in for: the model knows for whom
//! each deal is good, which the ledger does not.
//!
//! A member that crashes keeps its disk and takes no more steps, which is one of the orders anyway.
//! So a crash is no step here: each moment is judged with each member down in turn.

mod properties;
mod scenarios;

use std::{
    cell::Cell,
    hash::{Hash, Hasher},
};

use stateright::{Model, Property};
use tracedoor_config::Terms;
use tracedoor_crypto::{keygen::EnvelopePublicKey, reshare::Commitments};

use super::*;

/// The conditions that `rule!` marks in the rules.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Rule {
    HoldersConsent,
    DealerApproved,
    AllEnlisted,
    AllChecked,
    OneRegistryKey,
    NextQuorum,
    SuccessorLast,
    CancelQuorum,
}

thread_local!(static WAIVED: Cell<Option<Rule>> = const { Cell::new(None) });

impl Rule {
    pub(crate) fn is_waived(self) -> bool {
        WAIVED.get() == Some(self)
    }
}

/// One bit for each id.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Members(u8);

impl Members {
    fn has(self, member: MemberId) -> bool {
        self.0 >> member.0 & 1 == 1
    }

    fn with(self, member: MemberId) -> Self {
        Self(self.0 | 1 << member.0)
    }

    fn without(self, member: MemberId) -> Self {
        Self(self.0 & !(1 << member.0))
    }

    fn among(self, others: Self) -> Self {
        Self(self.0 & others.0)
    }

    fn are_all(self, others: Self) -> bool {
        self.among(others) == self
    }

    fn count(self) -> usize {
        self.0.count_ones() as usize
    }

    fn iter(self) -> impl Iterator<Item = MemberId> {
        (0..8 - self.0.leading_zeros() as u16).map(MemberId).filter(move |id| self.has(*id))
    }
}

impl FromIterator<MemberId> for Members {
    fn from_iter<I: IntoIterator<Item = MemberId>>(members: I) -> Self {
        members.into_iter().fold(Self::default(), Self::with)
    }
}

/// The truth about a deal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Given {
    dealer: MemberId,
    good_for: Members,
    true_registry_key: bool,
}

/// What has been done for the agreed amendment.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
struct Progress {
    enlisted: Members,
    deals: Vec<Given>,
    /// By id, the dealers that each ready member lists.
    lists: [Option<Members>; 6],
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
enum Stage {
    #[default]
    Unproposed,
    /// With those who have approved it.
    Live(Members),
    Cancelled,
    Ended,
}

/// The steps that the rules have taken and still hold.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
struct History {
    stages: [Stage; 2],
    /// Who has voted to cancel the first proposal.
    cancellers: Members,
    agreed: Option<usize>,
    progress: Progress,
}

/// Two with one history are the same but for the order of ballots, which no rule reads.
#[derive(Debug, Clone)]
struct Moment {
    docket: Docket,
    history: History,
}

impl PartialEq for Moment {
    fn eq(&self, other: &Self) -> bool {
        self.history == other.history
    }
}

impl Hash for Moment {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.history.hash(hasher);
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Action {
    Propose(usize),
    Approve(usize, MemberId),
    /// A vote against the first proposal.
    Cancel(MemberId),
    Enlist(MemberId),
    Deal(Given),
    Ready(MemberId, Members),
    /// 30 days pass.
    Lapse,
}

/// A proposal that deals one key again, and what the model works out of it by itself.
#[derive(Clone)]
struct Plan {
    proposal: Proposal,
    key: Key,
    holders: Members,
    threshold: usize,
    next: Members,
    next_holders: Members,
    next_servers: Members,
}

#[derive(Clone)]
struct Scenario {
    terms: Terms,
    docket: Docket,
    plans: [Plan; 2],
    liar: MemberId,
    /// Whether operators may vote to cancel, which multiplies the states.
    may_cancel: bool,
    waived: Option<Rule>,
}

fn id_of(plan: usize) -> AmendmentId {
    AmendmentId(Bytes([plan as u8; 32]))
}

impl Scenario {
    fn roster(&self) -> &Roster {
        // The checker has threads of its own, and every use of the rules asks for the roster first.
        WAIVED.set(self.waived);
        self.terms.current()
    }

    fn honest(&self) -> Members {
        Members(u8::MAX).without(self.liar)
    }

    /// What honest nodes that are `up` do by themselves, as a node's `AmendmentWorker` does.
    fn duties(&self, up: Members, Moment { docket, history }: &Moment, actions: &mut Vec<Action>) {
        let (Some(agreed), Some(at)) = (docket.agreed(), history.agreed) else { return };
        let plan = &self.plans[at];
        let Progress { enlisted, deals, lists } = &history.progress;
        let unenlisted = plan.next_holders.among(up).iter().filter(|id| !enlisted.has(*id));
        actions.extend(unenlisted.map(Action::Enlist));
        for dealer in plan.holders.among(up).iter() {
            if agreed.may_deal(self.roster(), plan.key, dealer).is_ok() {
                actions.push(Action::Deal(Given {
                    dealer,
                    good_for: *enlisted,
                    true_registry_key: true,
                }));
            }
        }
        for member in plan.next.among(up).iter() {
            let needed = if plan.next_holders.has(member) { plan.threshold } else { 0 };
            let listed = lists[usize::from(member.0)].map(Members::count);
            let good = || deals.iter().filter(|it| it.good_for.has(member)).map(|it| it.dealer);
            // A list may be committed after deals that its author had not seen.
            for seen in listed.map_or(needed, |listed| listed + 1)..=good().count() {
                let found = good().take(seen).map(|dealer| (plan.key, dealer)).collect();
                let listed = agreed.listing(self.roster(), member, found).checked;
                actions.push(Action::Ready(member, listed.iter().map(|it| it.1).collect()));
            }
        }
    }

    /// What the liar tries, whether or not it has a part in the step.
    fn lies(&self, history: &History, actions: &mut Vec<Action>) {
        let Some(plan) = history.agreed.map(|at| &self.plans[at]) else { return };
        let dealer = self.liar;
        let good_for = history.progress.enlisted;
        let honest = Given { dealer, good_for, true_registry_key: true };
        actions.extend([Action::Enlist(dealer), Action::Deal(honest)]);
        let cheating =
            |victim| Action::Deal(Given { good_for: good_for.without(victim), ..honest });
        actions.extend(good_for.without(dealer).iter().map(cheating));
        if plan.key == Key::Tracer {
            actions.push(Action::Deal(Given { true_registry_key: false, ..honest }));
        }
        // Without a seat, its signature does not get an entry as far as the rules.
        if plan.next.has(dealer) {
            let lists = (0..=plan.holders.0).map(Members).filter(|it| it.are_all(plan.holders));
            actions.extend(lists.map(|list| Action::Ready(dealer, list)));
        }
    }

    fn apply(&self, Moment { docket, history }: &mut Moment, action: Action) -> Option<()> {
        let roster = self.roster();
        let start = Timestamp::default();
        let under_way = history.agreed.map(|at| (id_of(at), self.plans[at].key));
        match action {
            Action::Propose(at) => {
                let proposal = &self.plans[at].proposal;
                docket.propose(&self.terms, id_of(at), proposal, &BTreeSet::new(), start).ok()?;
                history.stages[at] = Stage::Live(Members::default().with(proposal.author));
            }
            Action::Approve(at, member) => {
                docket.ballot(&self.terms, &Ballot { amendment: id_of(at), member }).ok()?;
                let Stage::Live(approvers) = &mut history.stages[at] else { unreachable!() };
                *approvers = approvers.with(member);
            }
            Action::Cancel(member) => {
                let vote = Cancellation { amendment: id_of(0), member, reason: String::new() };
                if docket.cancel(roster, &vote).ok()? {
                    history.stages[0] = Stage::Cancelled;
                }
                history.cancellers = history.cancellers.with(member);
            }
            Action::Enlist(member) => {
                let new = Enlisted { envelope_key: EnvelopePublicKey(Bytes::ZERO), paillier: None };
                docket.agreed_as(under_way?.0).ok()?.enlist(roster, member, new).ok()?;
                history.progress.enlisted = history.progress.enlisted.with(member);
            }
            Action::Deal(given) => {
                let (id, key) = under_way?;
                let mut commitments = Commitments::default();
                commitments.registry = Some(Bytes([given.true_registry_key.into(); 32]));
                let dealt = Dealt { key, dealer: given.dealer, entry: id.into(), commitments };
                docket.agreed_as(id).ok()?.deal(roster, dealt).ok()?;
                history.progress.deals.push(given);
            }
            Action::Ready(member, list) => {
                let (amendment, key) = under_way?;
                let checked = list.iter().map(|dealer| (key, dealer)).collect();
                docket
                    .agreed_as(amendment)
                    .ok()?
                    .ready(&Ready { amendment, member, checked })
                    .ok()?;
                history.progress.lists[usize::from(member.0)] = Some(list);
            }
            Action::Lapse => *docket = docket.after_lapses(start.plus(LIFETIME))?,
        }
        Some(())
    }
}

impl Moment {
    /// Forgets what the docket has ended.
    fn prune(&mut self) {
        let Self { docket, history } = self;
        let agreed = docket.agreed().map(|agreed| usize::from(agreed.id().0.0[0]));
        if std::mem::replace(&mut history.agreed, agreed) != agreed {
            history.progress = Progress::default();
        }
        for (at, stage) in history.stages.iter_mut().enumerate() {
            let stands = agreed == Some(at) || docket.open().iter().any(|it| it.id == id_of(at));
            if !stands && matches!(stage, Stage::Live(_)) {
                *stage = Stage::Ended;
            }
        }
    }
}

impl Model for Scenario {
    type State = Moment;
    type Action = Action;

    fn init_states(&self) -> Vec<Moment> {
        vec![Moment { docket: self.docket.clone(), history: History::default() }]
    }

    fn actions(&self, moment: &Moment, actions: &mut Vec<Action>) {
        let history = &moment.history;
        // An honest operator may approve either proposal, or both, or neither.
        for (at, stage) in history.stages.into_iter().enumerate() {
            match stage {
                Stage::Unproposed => actions.push(Action::Propose(at)),
                Stage::Live(approvers) => {
                    let others = self.roster().ids().filter(|id| !approvers.has(*id));
                    actions.extend(others.map(|member| Action::Approve(at, member)));
                }
                Stage::Cancelled | Stage::Ended => {}
            }
        }
        if self.may_cancel {
            actions.extend(self.roster().ids().map(Action::Cancel));
        }
        self.duties(self.honest(), moment, actions);
        self.lies(history, actions);
        actions.push(Action::Lapse);
    }

    fn next_state(&self, moment: &Moment, action: Action) -> Option<Moment> {
        let mut next = moment.clone();
        self.apply(&mut next, action)?;
        next.prune();
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        properties::all(self)
    }
}
