//! KeyGen, for the CA, the TGCs and the tracers at once: a ceremony of two rounds in which no
//! member sees another's secrets. (A user's KeyGen is [`crate::reg::UserKey::random`].)
//!
//! 1. [`Participant::first_round`]: everyone adds a factor to `g0` and `g1`. Tracers deal `x_kw`
//!    and `x_id`, TGCs add to the seed of `t1..t4`, and the CA publishes its first key.
//! 2. [`Participant::second_round`]: TGCs now know `B = g^(t1·t2)`, and deal `α` over that base.
//! 3. [`Participant::finish`]: everyone checks all of it, and derives the same parameters.
//!
//! Every proof and envelope is bound to the ceremony, its sender and its [`Slot`]. The caller
//! must authenticate the messages, and make sure that all members saw the same ones.

mod dealing;
mod envelope;
mod factor;
mod rounds;
#[cfg(test)]
mod tests;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use rounds::{FirstRound, Outcome, Participant, RoleKeys, SecondRound};

pub use crate::envelope::{EnvelopeKey, EnvelopePublicKey};
use crate::{
    ShareIndex,
    hash::{Digest, Hasher, Label},
};

/// A member's number: a founder's place in the genesis from 0, and the next unused one for each
/// newcomer. It always stands for the same name and keys.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct MemberId(pub u16);

impl MemberId {
    /// 0, 1, 2 and so on.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..=u16::MAX).map(Self)
    }

    /// Its place, as an index.
    pub fn position(self) -> usize {
        self.0.into()
    }
}

/// The members that share one secret, and how many of them it takes to use it.
#[derive(Debug, Clone)]
pub struct Committee {
    /// The holders; the first has share 1.
    pub members: Vec<MemberId>,
    /// From 1 to the number of members.
    pub threshold: u16,
}

impl Committee {
    fn holders(&self) -> impl Iterator<Item = (ShareIndex, MemberId)> {
        ShareIndex::all().zip(self.members.iter().copied())
    }

    fn index(&self, member: MemberId) -> Option<ShareIndex> {
        self.holders().find(|(_, holder)| *holder == member).map(|(index, _)| index)
    }
}

/// Who takes part, agreed before the first round. Every id in it is below `members.len()`.
#[derive(Debug, Clone)]
pub struct Roster {
    /// Names this run of the ceremony and no other.
    pub ceremony: Digest,
    /// Each member's key for sealed shares.
    pub members: Vec<EnvelopePublicKey>,
    /// The CA.
    pub ca: MemberId,
    /// The trapdoor centres.
    pub tgcs: Committee,
    /// The tracers.
    pub tracers: Committee,
}

/// Which part of a contribution is meant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Slot {
    /// The message as a whole: it has parts that its sender's roles do not, or lacks some, or
    /// nothing can be sealed to its sender's key.
    Roles,
    /// The factor of `g0`.
    G0,
    /// The factor of `g1`.
    G1,
    /// The dealing of `x_kw`.
    KeywordKey,
    /// The dealing of `x_id`.
    IdentityKey,
    /// The part of the TGCs' seed, or the `ν` derived from it.
    TgcSeed,
    /// The dealing of `α`.
    Alpha,
    /// The registry key, for the tracers.
    RegistryKey,
}

impl fmt::Display for Slot {
    // These names are hashed into proofs: they are part of the format.
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Roles => "roles",
            Self::G0 => "g0",
            Self::G1 => "g1",
            Self::KeywordKey => "x_kw",
            Self::IdentityKey => "x_id",
            Self::TgcSeed => "tgc seed",
            Self::Alpha => "alpha",
            Self::RegistryKey => "registry key",
        })
    }
}

/// A bad contribution, and who sent it. The ceremony cannot go on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("its part for \"{slot}\" does not verify")]
pub struct Blame {
    /// Who sent it.
    pub sender: MemberId,
    /// What is wrong with it.
    pub slot: Slot,
}

/// Where a part belongs. Hashing this stops a member from replaying it anywhere else.
#[derive(Clone, Copy)]
struct PartContext<'a> {
    roster: &'a Roster,
    sender: MemberId,
    slot: Slot,
}

impl PartContext<'_> {
    fn hasher(&self, label: Label) -> Hasher {
        Hasher::new(label)
            .put(self.roster.ceremony)
            .number(self.sender.0)
            .put(self.slot.to_string())
    }

    fn blame(&self) -> Blame {
        Blame { sender: self.sender, slot: self.slot }
    }

    fn require(&self, holds: bool) -> Result<(), Blame> {
        if holds { Ok(()) } else { Err(self.blame()) }
    }
}
