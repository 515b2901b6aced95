//! The Tracedoor library for owners, users and tracers.

pub mod import;
