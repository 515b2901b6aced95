//! A program written against version 0.1.0, which wrote `../1`. It is never changed: if it no
//! longer compiles or passes, a promise to that version's users has been broken.
//!
//! Of Tracedoor it uses only the command, and what `tracedoor-client` documented.

// An item may be deprecated, and lints may change, without breaking anyone.
#![allow(deprecated, clippy::all)]

pub(crate) mod commands;
pub(crate) mod story;
mod surface;
