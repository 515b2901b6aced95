//! An owner's decisions. A collection makes the same ones, as an owner of its own.
//!
//! An owner may have millions of documents, so no function takes all of its journals at once. The
//! types that need them all are given one segment at a time, oldest first.

mod erasure;
mod feed;
mod heads;
mod holdings;
mod journal;
mod segments;
mod upload;

pub use erasure::{SegmentErasure, VoidCopies, erasures};
pub use feed::{FeedIndex, FeedInput, Omitted};
pub use heads::{HeadNeeds, NeededHeads};
pub use holdings::{Holdings, Titles};
pub use journal::{ErasureCause, Journal, JournalEntry, KeywordHash, keyword_hash, short_hash};
pub use segments::{OwnSegments, Place, unerased, unerased_slots};
pub use upload::{Action, Committed, Decision, KeywordRule, UploadPlan};
