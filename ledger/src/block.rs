//! Blocks.

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    encoding,
    hash::Digest,
    merkle::{self, Tree},
};

use crate::{Entry, Header};

/// The most entries in a block.
pub const MAX_BLOCK_ENTRIES: usize = 512;
/// The most that a block's entries take together, encoded.
pub const MAX_BLOCK_BYTES: usize = 1 << 20;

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
