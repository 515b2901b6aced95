//! Blocks.

use std::fmt;

use serde::{Deserialize, Serialize};
use tracedoor_config::{Genesis, Timestamp};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
    hash::{Digest, Hasher, Label},
    identifier,
    merkle::{self, Tree},
    setup::ChainId,
};

use crate::{CatalogueMark, Entry};

/// The most entries in a block.
pub const MAX_BLOCK_ENTRIES: usize = 512;
/// The most that a block's entries take together, encoded.
pub const MAX_BLOCK_BYTES: usize = 1 << 20;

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
    /// The hash of the next height's validators.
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

pub(crate) fn validators_hash(genesis: &Genesis) -> Digest {
    genesis
        .members()
        .fold(Hasher::new(Label::Validators), |h, (_, member)| h.put(member.key))
        .finish()
}

/// A header and its entries.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Block {
    /// The header.
    pub header: Header,
    /// The entries, in the order in which they apply.
    pub entries: Vec<Entry>,
}

impl Entry {
    /// Its Merkle leaf. Unlike its id, this covers its proof and signatures too.
    #[doc(hidden)]
    pub fn leaf(&self) -> Digest {
        merkle::leaf(&encoding::encode(self))
    }
}

impl Block {
    /// The Merkle tree of its entries.
    pub fn tree(&self) -> Tree {
        Tree::new(self.entries.iter().map(Entry::leaf).collect())
    }
}
