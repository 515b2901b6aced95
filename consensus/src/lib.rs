//! Orders and stores Tracedoor's ledger.
//!
//! [`Consensus`] runs one validator: Malachite's Tendermint engine, over a libp2p swarm that admits
//! members only. [`Store`] holds what was committed. `docs/consensus.md` tells how the parts fit.

#![warn(missing_docs)]

mod driver;
mod engine;
mod error;
mod files;
mod guard;
mod handle;
mod inbox;
mod intake;
mod membership;
mod message;
mod network;
mod pool;
mod recent;
mod shared;
mod sightings;
mod signatures;
mod store;
mod threads;

#[cfg(any(test, feature = "testing"))]
#[doc(hidden)]
pub mod testing;
#[cfg(test)]
mod tests;

pub use error::{Error, SubmitError};
pub use guard::{forget_votes, last_reached, mark_restored, may_be_behind, vote_above};
pub use handle::{Consensus, Settings};
pub use sightings::Peer;
pub use store::{Committed, Store};
