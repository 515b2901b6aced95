//! Serials, which hold a user to `n` records a day and show nothing of who has made how many.
//!
//! ```text
//! Q = hash_to_G1("quota", chain id, day, j)        S = Q^x_u
//! ```
//!
//! A record proves that `S` has its own `x_u`. So a user has one serial for each slot `j < n`, and
//! validators take each once. Two serials cannot be linked while DDH is hard in G1, which is why
//! `ĝ^x_u` must never exist.

use blstrs::{G1Affine, G1Projective};
use serde::{Deserialize, Serialize};

use crate::{
    Bytes, Error,
    hash::{Digest, Hasher, Label},
    reg::UserKey,
    setup::ChainId,
};

/// A day in UTC, counted from 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Day(pub u32);

/// One of the turns that every user has on one day.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Turn {
    /// The day.
    pub day: Day,
    /// `j`.
    pub slot: u32,
}

impl Turn {
    /// `Q`.
    pub(crate) fn base(self, chain: ChainId) -> G1Affine {
        let day = self.day.0.to_le_bytes();
        let slot = self.slot.to_le_bytes();
        let name = [b"quota", chain.as_ref(), &day, &slot].concat();
        G1Projective::hash_to_curve(&name, Label::Generator.text().as_bytes(), &[]).into()
    }
}

/// What a record carries under a quota.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Serial {
    /// Which turn it takes.
    pub turn: Turn,
    pub(crate) point: Bytes<48>,
}

impl Serial {
    /// What validators keep unique. A point that is accepted has only one encoding.
    pub fn id(&self) -> Digest {
        Hasher::new(Label::Serial).put(self.point).finish()
    }

    pub(crate) fn bind(&self, hasher: Hasher) -> Hasher {
        hasher.number(self.turn.day.0).number(self.turn.slot).put(self.point)
    }

    pub(crate) fn unpack(&self) -> Result<(Turn, G1Affine), Error> {
        Ok((self.turn, self.point.unpack()?))
    }

    pub(crate) fn pack((turn, point): (Turn, G1Affine)) -> Self {
        Self { turn, point: Bytes(point.to_compressed()) }
    }
}

impl UserKey {
    /// The order in which to take a day's slots, without end and with repeats. It is secret, since
    /// a slot's place in it would say how many records came before. Each quota has its own, or a
    /// user's slots from before and after a change would be congruent.
    pub fn slots(&self, day: Day, quota: std::num::NonZeroU32) -> impl Iterator<Item = u32> {
        let key = Hasher::new(Label::SlotOrder).element(&*self.0).key();
        (0u64..).map(move |i| {
            let draw = Hasher::keyed(&key, Label::SlotOrder).number(day.0).number(quota.get());
            (u128::from_le_bytes(draw.number(i).finish().0) % u128::from(quota.get())) as u32
        })
    }
}
