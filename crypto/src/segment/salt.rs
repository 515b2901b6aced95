//! A segment's salt, which also names its key period.

use serde::{Deserialize, Serialize};

use crate::{
    Bytes, Rng,
    period::KeyPeriod,
    wire::{self, Element},
};

/// New whenever a segment is built: it makes every key in the segment fresh.
///
/// It is 32 random bytes, followed by the period's start if there is one. So the period is in the
/// manifest, and in every label and key that the salt goes into.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Salt {
    /// The random part.
    pub random: Bytes<32>,
    /// Whose open keys its postings take.
    pub period: Option<KeyPeriod>,
}

/// How the salt of a segment starts if the segment holds a part of a code list.
const CODE_LIST_MARK: &[u8] = b"codelist";

impl Salt {
    /// A fresh one.
    pub fn new(period: Option<KeyPeriod>, rng: &mut impl Rng) -> Self {
        Self { random: Bytes::random(rng), period }
    }

    /// Marks its segment as a part of a code list, which anyone can then tell from the manifest.
    /// The other 24 bytes stay random.
    pub fn for_code_list(mut self) -> Self {
        self.random.0[..CODE_LIST_MARK.len()].copy_from_slice(CODE_LIST_MARK);
        self
    }

    /// Whether it has the mark of [`Self::for_code_list`].
    pub fn is_for_code_list(&self) -> bool {
        self.random.0.starts_with(CODE_LIST_MARK)
    }
}

impl From<Bytes<32>> for Salt {
    fn from(random: Bytes<32>) -> Self {
        Self { random, period: None }
    }
}

impl Element for Salt {
    const WHAT: &'static str = "a salt of 32 or 40 bytes";

    fn write(&self) -> impl AsRef<[u8]> {
        let start = self.period.into_iter().flat_map(|period| period.0.to_le_bytes());
        Vec::from_iter(self.random.0.into_iter().chain(start))
    }

    fn read(bytes: &[u8]) -> Option<Self> {
        let (random, rest) = bytes.split_first_chunk()?;
        let period = match rest {
            [] => None,
            start => Some(KeyPeriod(u64::from_le_bytes(start.try_into().ok()?))),
        };
        Some(Self { random: Bytes(*random), period })
    }
}

impl Serialize for Salt {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        wire::serialize(self, to)
    }
}

impl<'de> Deserialize<'de> for Salt {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        wire::deserialize(from)
    }
}
