//! Tracedoor's ledger: its entries and blocks, the rules that make them valid, and the proofs that
//! anyone can check with the genesis file alone.
//!
//! An entry passes two gates. [`Chain::authenticate`] checks its proof or signature, which is
//! costly and done once. [`Draft::push`] then applies the rules that depend on what came before.
//! The state is a pure function of the blocks; storing it is the caller's job.

#![warn(missing_docs)]

pub mod amendment;
pub mod entry;
pub mod report;

mod audit;
mod block;
mod catalogue;
mod chain;
mod error;
mod evidence;
mod format;
mod project;
mod receipt;
mod rules;
mod signers;
mod state;

#[cfg(any(test, feature = "testing"))]
#[doc(hidden)]
pub mod testing;
#[cfg(test)]
mod tests;

pub use audit::Audit;
pub use block::{Block, MAX_BLOCK_BYTES, MAX_BLOCK_ENTRIES};
pub use catalogue::{Catalogue, ListedSegment};
pub use chain::{Authentic, Chain, Changes, Draft};
pub use entry::{Entry, EntryId, Kind, MAX_ENTRY_BYTES};
pub use error::{Error, Refusal, StateError};
pub use evidence::Evidence;
pub use format::Format;
pub use project::{CollectionState, EpochReaders, ProjectState};
pub use receipt::Receipt;
pub use state::{
    Enactment, Facts, Index, Location, MemoryState, OwnerState, RequestState, State, Summary,
};
pub use tracedoor_config::{
    BlockHash, CatalogueMark, Certificate, Certified, Header, Height, Step, Vote,
};
