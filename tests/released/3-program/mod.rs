//! A program written against the release that wrote `../3`. It is never changed: if it no longer
//! compiles or passes, a promise to that release's users has been broken.
//!
//! Of Tracedoor it uses only the command, and what `tracedoor-client` documented. It leaves out what
//! `../1-program` and `../2-program` hold already. `package.py` is the same for the Python package,
//! and `routes.txt` for a program that calls the nodes itself.

// An item may be deprecated, and lints may change, without breaking anyone.
#![allow(deprecated, clippy::all)]

pub(crate) mod commands;
pub(crate) mod story;
mod surface;

pub(crate) const ROUTES: &str = include_str!("routes.txt");
