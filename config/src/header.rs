//! A block's header: what members certify, and all that a client needs of most blocks.

use std::fmt;

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    format::{self, Version},
    hash::{Digest, Hasher, Label},
    identifier,
    setup::ChainId,
};

use crate::Timestamp;

/// A block's number, from 1. An empty ledger has height 0.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Height(pub u64);

impl Height {
    /// The one after this.
    #[must_use]
    #[doc(hidden)]
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl fmt::Display for Height {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

identifier! {
    /// The hash of a header.
    BlockHash, 32
}

/// What validators vote on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Header {
    /// The format.
    #[doc(hidden)]
    pub version: Version<format::Header>,
    /// The consortium.
    pub chain: ChainId,
    /// The block's number.
    pub height: Height,
    /// The proposer's clock. It never goes back.
    pub time: Timestamp,
    /// The hash of the header before; the chain id, for the first.
    #[doc(hidden)]
    pub previous: BlockHash,
    /// The Merkle root of the entries.
    #[doc(hidden)]
    pub entries: Digest,
    /// The hash of the next height's roster.
    #[doc(hidden)]
    pub validators: Digest,
    /// Commits to every owner, segment and erasure so far, so that no node can hide one.
    #[doc(hidden)]
    pub catalogue: CatalogueMark,
}

impl Header {
    /// Its hash, which is the block's.
    pub fn hash(&self) -> BlockHash {
        BlockHash(Hasher::new(Label::Header).encoded(self).finish())
    }
}

/// How far the catalogue has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CatalogueMark {
    /// How many entries it has.
    pub count: u64,
    /// The block of the latest.
    pub height: Height,
    /// The running hash of their ids.
    pub digest: Digest,
}

impl Default for CatalogueMark {
    fn default() -> Self {
        Self { count: 0, height: Height(0), digest: Digest::ZERO }
    }
}
