//! The rules of an amendment, as pure functions of the roster and of what has been entered so far.
//!
//! Signatures, proofs and commitments are checked before an entry comes here. `docs/protocol.md`
//! gives the steps and the reasons for them.

/// A condition that the model checker takes out, to show that it would be missed. Outside this
/// crate's tests, it is just the condition.
macro_rules! rule {
    ($name:ident, $holds:expr) => {{
        #[cfg(test)]
        let holds = $holds || crate::tests::amendments::model::Rule::$name.is_waived();
        #[cfg(not(test))]
        let holds = $holds;
        holds
    }};
}

mod agreed;
mod annex;
mod change;
mod objection;

use std::{collections::BTreeSet, time::Duration};

use serde::{Deserialize, Serialize};
use tracedoor_config::{Member, MemberId, ProjectPolicy, Role, Roster, Term, Terms, Timestamp};
use tracedoor_crypto::{hash::Digest, reg::Epoch, reshare::Key};

pub(crate) use self::annex::Annex;
pub use self::{
    agreed::{Agreed, Counted, Dealt, Enlisted, Mandate},
    change::{Change, Clause, Joining, Staying},
    objection::Objection,
};
use crate::entry::{AmendmentId, Ballot, Cancellation, Proposal};

/// How long a proposal has to take effect.
pub const LIFETIME: Duration = Duration::from_secs(30 * 24 * 60 * 60);
/// How many proposals one member may have open. One more ends its oldest.
pub const OPEN_PER_MEMBER: usize = 4;

fn require(holds: bool, otherwise: Objection) -> Result<(), Objection> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// The role whose members hold a key.
pub fn holders_of(key: Key) -> Role {
    match key {
        Key::Tgc => Role::Tgc,
        Key::Tracer => Role::Tracer,
        Key::Ca => Role::Ca,
    }
}

/// A proposal that has not taken effect, lapsed or been cancelled.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Motion {
    /// Its id.
    pub id: AmendmentId,
    /// When it lapses.
    pub until: Timestamp,
    /// What it would do.
    pub change: Change,
    /// Who agrees, its author first.
    pub ballots: Vec<MemberId>,
    /// What else it would do. This is stored in the docket's annex.
    #[serde(skip)]
    pub clauses: BTreeSet<Clause>,
    /// Who has voted to cancel it. This is stored in the docket's annex.
    #[serde(skip)]
    pub cancellers: Vec<MemberId>,
}

impl Motion {
    /// The value that it would give the policy `projects`, if it sets that.
    pub fn projects(&self) -> Option<ProjectPolicy> {
        self.clauses.iter().find_map(Clause::projects)
    }

    /// No quorum of validators can take a key whose holders do not consent.
    fn is_carried(&self, roster: &Roster) -> bool {
        let consent = |key: &Key| {
            let role = holders_of(*key);
            let holders = self.ballots.iter().filter(|member| roster.has_role(**member, role));
            rule!(HoldersConsent, holders.count() >= roster.threshold(role))
        };
        self.ballots.len() >= roster.quorum() && self.change.dealt_again(roster).iter().all(consent)
    }

    fn count(&mut self, member: MemberId) -> Result<(), Objection> {
        require(!self.ballots.contains(&member), Objection::Repeated)?;
        self.ballots.push(member);
        Ok(())
    }
}

/// Where the amendments stand. On an error, a method may leave it changed: work on a copy.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Docket {
    /// The present term.
    pub(crate) term: Term,
    open: Vec<Motion>,
    agreed: Option<Agreed>,
    /// How many proposals have ever been agreed.
    agreements: u64,
    /// Every newcomer that was ever agreed to, in the order of their ids, which follow the founders'.
    admitted: Vec<Member>,
    vocabulary: Option<Digest>,
    /// The CA has moved, and its successor has yet to start an epoch.
    epoch_due: bool,
    /// The last epoch that a revocation began, if those since were begun by new CAs.
    spared: Option<Epoch>,
}

impl Docket {
    /// The proposals that are not agreed, oldest first.
    pub fn open(&self) -> &[Motion] {
        &self.open
    }

    /// The amendment that is on its way to taking effect.
    pub fn agreed(&self) -> Option<&Agreed> {
        self.agreed.as_ref()
    }

    /// The open proposals, and the agreed one.
    pub fn motions(&self) -> impl Iterator<Item = &Motion> {
        self.open.iter().chain(self.agreed.iter().map(|agreed| &agreed.motion))
    }

    fn motion_as(&mut self, id: AmendmentId) -> Result<&mut Motion, Objection> {
        let agreed = self.agreed.iter_mut().map(|agreed| &mut agreed.motion);
        self.open.iter_mut().chain(agreed).find(|motion| motion.id == id).ok_or(Objection::NotOpen)
    }

    /// How many proposals have ever been agreed.
    pub fn agreements(&self) -> u64 {
        self.agreements
    }

    /// The hash of the vocabulary key, once the CA has given it.
    pub fn vocabulary(&self) -> Option<Digest> {
        self.vocabulary
    }

    /// Whether records and showings must wait for a new CA's first epoch.
    pub fn epoch_is_due(&self) -> bool {
        self.epoch_due
    }

    /// The earliest epoch whose records still get keys: nobody has been revoked since it began.
    pub fn earliest_live(&self, current: Epoch) -> Epoch {
        self.spared.unwrap_or(current)
    }

    /// Checks that a change could work, here and now.
    fn vet(
        &self,
        terms: &Terms,
        change: &Change,
        clauses: &BTreeSet<Clause>,
    ) -> Result<(), Objection> {
        change.check(terms, clauses)?;
        // An id keeps its name and keys for good, even if its amendment was dropped.
        let clashes = |(known, new): (&Member, Member)| {
            let same = (&known.name, known.key, known.tls_key) == (&new.name, new.key, new.tls_key);
            !same
                && [new.key, new.tls_key].iter().any(|key| [known.key, known.tls_key].contains(key))
        };
        let joining = |known| change.joining.iter().map(move |new| (known, new.member()));
        require(!self.admitted.iter().flat_map(joining).any(clashes), Objection::KeyInUse)?;
        let ids = terms.all()[0].size() + self.admitted.len() + change.joining.len();
        require(ids < usize::from(u16::MAX), Objection::Size)
    }

    /// Step 1, in a block of this time.
    pub fn propose(
        &mut self,
        terms: &Terms,
        id: AmendmentId,
        Proposal { author, term, change, .. }: &Proposal,
        clauses: &BTreeSet<Clause>,
        time: Timestamp,
    ) -> Result<(), Objection> {
        require(*term == terms.term(), Objection::NotOpen)?;
        require(terms.current().seat(*author).is_some(), Objection::Outsider)?;
        self.vet(terms, change, clauses)?;
        let is_own = |motion: &Motion| motion.ballots[0] == *author;
        if self.open.iter().filter(|motion| is_own(motion)).count() == OPEN_PER_MEMBER {
            self.open.iter().position(is_own).map(|oldest| self.open.remove(oldest));
        }
        self.open.push(Motion {
            id,
            until: time.plus(LIFETIME),
            change: change.clone(),
            ballots: vec![*author],
            clauses: clauses.clone(),
            cancellers: Vec::new(),
        });
        self.carry(terms, self.open.len() - 1);
        Ok(())
    }

    /// Step 2. A late ballot on the agreed amendment still counts, and lets its author deal.
    pub fn ballot(&mut self, terms: &Terms, ballot: &Ballot) -> Result<(), Objection> {
        require(terms.current().seat(ballot.member).is_some(), Objection::Outsider)?;
        let Some(at) = self.open.iter().position(|motion| motion.id == ballot.amendment) else {
            return self.agreed_as(ballot.amendment)?.motion.count(ballot.member);
        };
        self.open[at].count(ballot.member)?;
        self.carry(terms, at);
        Ok(())
    }

    /// Counts a vote to cancel, and says whether that ended the amendment. Nothing that was done for
    /// an amendment counts before its handover, so dropping it is all that there is to undo.
    pub fn cancel(&mut self, roster: &Roster, vote: &Cancellation) -> Result<bool, Objection> {
        require(roster.seat(vote.member).is_some(), Objection::Outsider)?;
        let motion = self.motion_as(vote.amendment)?;
        require(!motion.cancellers.contains(&vote.member), Objection::Repeated)?;
        motion.cancellers.push(vote.member);
        let is_ended = rule!(CancelQuorum, motion.cancellers.len() >= roster.quorum());
        if is_ended {
            self.open.retain(|motion| motion.id != vote.amendment);
            self.agreed.take_if(|agreed| agreed.id() == vote.amendment);
        }
        Ok(is_ended)
    }

    /// Agreement ends every other proposal, the one agreed before included.
    fn carry(&mut self, terms: &Terms, at: usize) {
        if !self.open[at].is_carried(terms.current()) {
            return;
        }
        let motion = std::mem::take(&mut self.open).swap_remove(at);
        let founders = terms.all()[0].size();
        let next = motion.change.seats(terms.current(), |newcomer| {
            let known = self.admitted.iter().position(|known| known.key == newcomer.key);
            let place = known.unwrap_or_else(|| {
                self.admitted.push(newcomer.clone());
                self.admitted.len() - 1
            });
            MemberId((founders + place) as u16)
        });
        self.agreements += 1;
        self.agreed = Some(Agreed::new(motion, terms.current(), next));
    }

    /// For steps 3 to 5.
    pub fn agreed_as(&mut self, id: AmendmentId) -> Result<&mut Agreed, Objection> {
        self.agreed.as_mut().filter(|agreed| agreed.id() == id).ok_or(Objection::NotOpen)
    }

    pub(crate) fn pin(&mut self, vocabulary: Digest) -> Result<(), Objection> {
        require(self.vocabulary.replace(vocabulary).is_none(), Objection::Repeated)
    }

    /// The docket once the epoch after `ended` has begun, unless that changes nothing.
    pub(crate) fn after_epoch(&self, ended: Epoch) -> Option<Self> {
        let spared = self.epoch_due.then(|| self.earliest_live(ended));
        (spared.is_some() || self.spared.is_some()).then(|| Self {
            epoch_due: false,
            spared,
            ..self.clone()
        })
    }

    /// The docket at `time`, unless nothing has lapsed by then.
    pub fn after_lapses(&self, time: Timestamp) -> Option<Self> {
        let stands = |motion: &Motion| time < motion.until;
        if self.motions().all(stands) {
            return None;
        }
        let mut later = self.clone();
        later.open.retain(stands);
        later.agreed.take_if(|agreed| !stands(&agreed.motion));
        Some(later)
    }

    /// At the end of a block: if the agreed amendment can take effect, the docket with which the
    /// next term begins, and the dealers that count.
    pub fn after_handover(&self, roster: &Roster) -> Option<(Self, Counted)> {
        let agreed = self.agreed.as_ref()?;
        let counted = agreed.outcome(roster)?;
        let next = Self {
            term: self.term.next(),
            open: Vec::new(),
            agreed: None,
            epoch_due: self.epoch_due || counted.contains_key(&Key::Ca),
            admitted: self.admitted.clone(),
            ..*self
        };
        Some((next, counted))
    }
}
