//! The calls with which an owner keeps its journals on the storage servers, and learns of the copies
//! that they keep of its void segments. An owner may ask only about its own segments.

use std::io::{self, Read};

use serde::{Deserialize, Serialize};
use tracedoor_config::Timestamp;
use tracedoor_crypto::{
    encoding,
    segment::{Edition, SealedJournal},
};
use tracedoor_ledger::entry::{Manifest, SegmentId};

/// An encoded [`SealedJournal`] follows the envelope. The segment may be staged, committed or void.
///
/// It is answered once the server has that edition or a later one on disk, and has cut the edition's
/// erased documents out of any copy that it keeps of a void segment. An edition that neither covers
/// the server's nor is covered by it is refused as overtaken.
#[derive(Clone, Serialize, Deserialize)]
pub struct KeepJournal(pub Manifest);

/// Which edition of each segment's journal the server has, if it has a sound one.
#[derive(Clone, Serialize, Deserialize)]
pub struct Journals(pub Vec<SegmentId>);

/// Enough of an [`Edition`] to tell whether to fetch it, or to send a later one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct EditionSummary {
    /// How many documents are erased.
    pub erased: u32,
    pub detail: u16,
}

impl From<&Edition> for EditionSummary {
    fn from(edition: &Edition) -> Self {
        Self { erased: edition.erased.len() as u32, detail: edition.detail }
    }
}

impl EditionSummary {
    /// Whether this edition has something that `other` lacks.
    pub fn adds_to(self, other: Self) -> bool {
        self.erased > other.erased || self.detail > other.detail
    }
}

/// Answered with an encoded [`SealedJournal`].
#[derive(Clone, Serialize, Deserialize)]
pub struct FetchJournal(pub SegmentId);

/// The sound copies that the server keeps of void segments.
#[derive(Clone, Serialize, Deserialize)]
pub struct VoidedCopies;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct VoidedCopy {
    pub segment: SegmentId,
    /// When the server will delete it.
    pub until: Timestamp,
}

/// Reads the body of [`KeepJournal`], or the reply to [`FetchJournal`]. Its signature is not checked.
/// Bytes that are no journal give [`io::ErrorKind::InvalidData`].
pub fn read_journal(from: impl Read) -> io::Result<SealedJournal> {
    let mut bytes = Vec::new();
    from.take(SealedJournal::MAX_BYTES).read_to_end(&mut bytes)?;
    encoding::decode(&bytes).map_err(|_| io::ErrorKind::InvalidData.into())
}
