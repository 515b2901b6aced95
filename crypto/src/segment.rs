//! What an upload holds besides heads: sealed documents, and the postings that lead from a
//! keyword to them. One Test per keyword then finds any number of documents.

mod document;
mod journal;
mod posting;
mod salt;

use serde::{Deserialize, Serialize};

pub use document::{CHUNK_BYTES, DocumentId, DocumentKey, Title, document_leaf, sealed_size};
#[doc(hidden)]
pub use journal::{Edition, SealedJournal};
pub use posting::{Posting, PostingLabel};
pub use salt::Salt;

/// The longest document name, in UTF-8.
pub const MAX_NAME_BYTES: usize = 4096;
/// The largest document.
pub const MAX_DOCUMENT_BYTES: u64 = 64 << 30;
/// The most keywords that one document has.
pub const MAX_KEYWORDS: usize = 1 << 16;

/// A document's place in its segment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Slot(pub u32);
