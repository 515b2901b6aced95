//! The roster: who the members are, what each does, and how the keys are shared, for one term.

use std::{collections::BTreeSet, fmt};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    ShareIndex,
    hash::{Digest, Hasher, Label},
    setup::{ChainId, Sharing},
    signature::{Message, Signature},
    trapdoor::paillier::PaillierPublicKey,
};

use crate::{Endpoints, Height, MAX_MEMBERS, Member, MemberId, MemberName, Policy, Role};

/// A stretch of the ledger under one roster. The founders' is 0, and each amendment starts the next.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Term(pub u32);

impl Term {
    /// The founders'.
    pub const FIRST: Self = Self(0);

    /// The one after this.
    #[must_use]
    #[doc(hidden)]
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A member's place in a roster.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Seat {
    /// Its id.
    pub id: MemberId,
    /// Its name, roles and keys.
    pub member: Member,
    /// Where it is, if an amendment has said. Otherwise each home's own list does.
    pub endpoints: Option<Endpoints>,
    /// For a TGC under Paillier issuance. Every member has checked its proof.
    pub paillier: Option<PaillierPublicKey>,
}

/// The consortium during one term.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Roster {
    /// The consortium.
    pub chain: ChainId,
    /// The term.
    pub term: Term,
    /// The amendment that began it, unless it is the founders'.
    pub amendment: Option<Digest>,
    /// The first block that these members certify.
    pub since: Height,
    /// The members, by rising id.
    pub seats: Vec<Seat>,
    /// The thresholds, and each share's public key.
    pub sharing: Sharing,
    /// The hash of the vocabulary key, once the CA has given it.
    pub vocabulary: Option<Digest>,
    /// The segments that searches stop waiting for, from this term on.
    pub written_off: Vec<Digest>,
    /// The key periods, the quota, and whether there are projects.
    pub policy: Policy,
}

impl Roster {
    /// What a header commits to. The founders' has only their keys, as the chain id has the rest.
    pub fn hash(&self) -> Digest {
        if self.term == Term::FIRST {
            let keys = self.seats.iter().map(|seat| seat.member.key);
            return keys.fold(Hasher::new(Label::Validators), Hasher::put).finish();
        }
        Hasher::new(Label::Roster).encoded(self).finish()
    }

    /// Whether these members, roles and keys make a consortium.
    pub(crate) fn check(&self) -> Result<(), String> {
        let names: BTreeSet<_> = self.members().map(|(_, member)| &member.name).collect();
        let keys: BTreeSet<_> = self.members().flat_map(|(_, m)| [m.key, m.tls_key]).collect();
        if names.len() != self.size()
            || keys.len() != 2 * self.size()
            || self.size() > MAX_MEMBERS
            || !self.seats.is_sorted_by(|a, b| a.id < b.id)
        {
            return Err(format!(
                "it needs up to {MAX_MEMBERS} members, with names and keys of their own"
            ));
        }
        let count = |role| self.with_role(role).len();
        let Sharing { alpha, y_keyword, y_identity } = &self.sharing;
        let shared = [(alpha, Role::Tgc), (y_keyword, Role::Tracer), (y_identity, Role::Tracer)];
        let fits = shared.iter().all(|(key, role)| {
            key.holders() == count(*role) && (1..=key.holders()).contains(&key.threshold())
        }) && y_keyword.threshold() == y_identity.threshold()
            && (count(Role::Ca), count(Role::Cs).min(1)) == (1, 1);
        fits.then_some(()).ok_or_else(|| "its keys do not fit its members' roles".into())
    }

    /// Every member, in order.
    pub fn members(&self) -> impl Iterator<Item = (MemberId, &Member)> {
        self.seats.iter().map(|seat| (seat.id, &seat.member))
    }

    /// Their ids.
    pub fn ids(&self) -> impl Iterator<Item = MemberId> {
        self.seats.iter().map(|seat| seat.id)
    }

    /// How many members there are.
    pub fn size(&self) -> usize {
        self.seats.len()
    }

    /// A member's place in the order, from 0.
    pub fn rank(&self, id: MemberId) -> Option<usize> {
        self.seats.binary_search_by_key(&id, |seat| seat.id).ok()
    }

    /// The seat of the member with this id.
    pub fn seat(&self, id: MemberId) -> Option<&Seat> {
        self.seats.get(self.rank(id)?)
    }

    /// The member with this id.
    pub fn member(&self, id: MemberId) -> Option<&Member> {
        self.seat(id).map(|seat| &seat.member)
    }

    /// A member's name, for messages.
    pub fn name(&self, id: MemberId) -> String {
        self.member(id).map_or_else(|| format!("member {}", id.0), |member| member.name.to_string())
    }

    /// The member with this name.
    pub fn find(&self, name: &MemberName) -> Option<MemberId> {
        self.members().find(|(_, member)| member.name == *name).map(|(id, _)| id)
    }

    /// The CA. Every roster that has been checked has one.
    pub fn ca(&self) -> MemberId {
        self.with_role(Role::Ca).first().copied().unwrap_or(MemberId(u16::MAX))
    }

    /// Whether a member has a role.
    pub fn has_role(&self, id: MemberId, role: Role) -> bool {
        self.member(id).is_some_and(|member| member.roles.contains(&role))
    }

    /// The members that have a role, in order.
    pub fn with_role(&self, role: Role) -> Vec<MemberId> {
        self.members()
            .filter(|(_, member)| member.roles.contains(&role))
            .map(|(id, _)| id)
            .collect()
    }

    /// Which share of a role's key a member holds.
    pub fn share_index(&self, id: MemberId, role: Role) -> Option<ShareIndex> {
        ShareIndex::all().zip(self.with_role(role)).find(|(_, m)| *m == id).map(|(index, _)| index)
    }

    /// A TGC's Paillier key, if keys are issued that way.
    pub fn paillier_key(&self, id: MemberId) -> Option<&PaillierPublicKey> {
        self.seat(id)?.paillier.as_ref()
    }

    /// How many members with a role it takes to do its job.
    pub fn threshold(&self, role: Role) -> usize {
        match role {
            Role::Tgc => self.sharing.alpha.threshold(),
            Role::Tracer => self.sharing.y_keyword.threshold(),
            Role::Ca | Role::Cs => 1,
        }
    }

    /// How many validators it takes to commit.
    pub fn quorum(&self) -> usize {
        quorum_of(self.size())
    }

    /// How many validators can be down, or lie, without harm.
    pub fn tolerated(&self) -> usize {
        self.size().saturating_sub(self.quorum())
    }

    /// Checks a member's signature.
    pub fn is_signed_by(&self, id: MemberId, message: &Message, signature: &Signature) -> bool {
        self.member(id).is_some_and(|member| member.key.verify(message, signature).is_ok())
    }

    /// What this choice of roles and thresholds gives up.
    pub fn warnings(&self) -> Vec<String> {
        let members: Vec<_> = self.members().map(|(_, m)| (&m.name, &m.roles)).collect();
        crate::warnings(&members, self.threshold(Role::Tgc), self.threshold(Role::Tracer))
    }
}

/// More than two thirds of so many members.
pub fn quorum_of(members: usize) -> usize {
    2 * members / 3 + 1
}
