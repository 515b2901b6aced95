//! Traceable searchable encryption on BLS12-381: the scheme behind Tracedoor.
//!
//! It is BP3KSEST (Han, Han, Meng, Lai and Wu), mended and made threshold. Each of the paper's
//! algorithms has a module of its name:
//!
//! | Algorithm | Who | Gives |
//! |---|---|---|
//! | [`setup`] | everyone | the public parameters |
//! | [`keygen`] | the members, jointly | every role's keys |
//! | [`reg`] | a user and the CA | an anonymous credential |
//! | [`trapdoor`] | a user and `k` TGCs | a [`record`] of the query, then two keys for one keyword |
//! | [`peks`] | an owner | a head: a keyword's ciphertext |
//! | [`mod@test`] | the storage server | whether a trapdoor matches a head |
//! | [`record_validation`] | every node | whether a record is genuine |
//! | [`trace`] | `k` tracers | the user and the keyword behind a record |
//!
//! `examples/paper.rs` walks through all eight. [`reshare`] hands the keys on to other members.
//! [`period`] limits what a key opens, and [`quota`] limits how many records one user makes. [`project`] keeps
//! documents to the users whom a steward has admitted.
//!
//! Nothing here does I/O or reads a clock, and all randomness is passed in. In comments, `g`
//! generates G1, `ĝ` generates G2, and a hat marks an element of G2.

#![warn(missing_docs)]

pub mod encoding;
pub mod format;
pub mod hash;
pub mod hint;
pub mod keygen;
pub mod merkle;
pub mod peks;
pub mod period;
pub mod project;
pub mod quota;
pub mod record;
pub mod record_validation;
pub mod reg;
pub mod registry;
pub mod release;
pub mod reshare;
pub mod segment;
pub mod setup;
pub mod showing;
pub mod signature;
pub mod test;
pub mod trace;
pub mod trapdoor;

mod aead;
mod base;
mod curve;
mod envelope;
mod error;
mod issuer;
mod keyword;
mod powers;
mod secret;
mod shamir;
mod sigma;
mod subgroup;
mod wire;

#[cfg(test)]
mod attacks;
#[cfg(any(test, feature = "bench"))]
#[doc(hidden)]
pub mod bench;
#[cfg(test)]
mod properties;
#[cfg(any(test, feature = "testing"))]
#[doc(hidden)]
pub mod testing;

pub use error::Error;
pub use keyword::{Keyword, KeywordError, Omega, VocabularyKey};
pub use secret::SecretKey;
pub use shamir::{ShareIndex, SharedKey};
pub use wire::{Blob, Bytes};

/// A source of secret randomness.
pub trait Rng: rand::RngCore + rand::CryptoRng {}
impl<R: rand::RngCore + rand::CryptoRng> Rng for R {}
