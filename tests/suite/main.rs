//! Tests with real node processes. They are one binary, since each would take long to link.

#![allow(clippy::unwrap_used)]

mod harness;

mod story;
