//! A program written against the release that wrote `../2`. It is never changed: if it no longer
//! compiles or passes, a promise to that release's users has been broken.
//!
//! Of Tracedoor it uses only the command, and what `tracedoor-client` documented. It leaves out what
//! `../1-program` holds already.

// An item may be deprecated, and lints may change, without breaking anyone.
#![allow(deprecated, clippy::all)]

pub(crate) mod commands;
pub(crate) mod story;
mod surface;
