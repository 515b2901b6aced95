//! A segment as it travels: its heads, its postings, then each document behind a [`Prefix`].

use serde::{Deserialize, Serialize};
use tracedoor_crypto::segment::{MAX_DOCUMENT_BYTES, Title, sealed_size};
use tracedoor_ledger::entry::Manifest;

/// The most that a segment's documents take together, unless there is only one. An erasure writes
/// the segment again, so this bounds its cost.
pub const MAX_SHARED_BYTES: u64 = 64 << 20;

/// The lengths of a segment's three lists.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub heads: u32,
    pub postings: u32,
    pub documents: u32,
}

impl From<&Manifest> for Counts {
    fn from(manifest: &Manifest) -> Self {
        let Manifest { heads, postings, documents, .. } = manifest;
        Self { heads: heads.count, postings: postings.count, documents: documents.count }
    }
}

/// The lengths of the sealed title and the sealed content that follow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Prefix {
    pub title: u32,
    pub content: u64,
}

impl Prefix {
    pub const BYTES: usize = 12;
    /// Only the document's Merkle leaf follows.
    pub const ERASED: Self = Self { title: 0, content: 0 };

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[..4].copy_from_slice(&self.title.to_le_bytes());
        bytes[4..].copy_from_slice(&self.content.to_le_bytes());
        bytes
    }

    /// `None` if no document has these lengths.
    pub fn from_bytes(bytes: [u8; Self::BYTES]) -> Option<Self> {
        let [a, b, c, d, content @ ..] = bytes;
        let prefix =
            Self { title: u32::from_le_bytes([a, b, c, d]), content: u64::from_le_bytes(content) };
        let within = (1..=Title::MAX_SEALED_BYTES).contains(&(prefix.title as usize))
            && prefix.content <= sealed_size(MAX_DOCUMENT_BYTES);
        (within || prefix == Self::ERASED).then_some(prefix)
    }
}
