//! Tests with real node processes. They are one binary, since each would take long to link.

#![allow(clippy::unwrap_used)]

mod harness;

mod access;
mod amending;
mod anonymity;
mod audit;
mod bench;
mod ca;
mod ceremony;
mod choosing;
mod code_lists;
mod cohorts;
mod decoders;
mod dishonest;
#[cfg(target_os = "linux")]
mod faults;
mod feeds;
#[cfg(target_os = "linux")]
mod importing;
mod interruptions;
mod keys;
mod newer;
mod objects;
mod operating;
mod owner_recovery;
mod paillier;
mod plaintext;
mod policy;
mod projects;
mod released;
mod releasing;
mod revocation;
mod scale;
mod sealed_journals;
mod story;
mod tracing;
mod transcript;
mod uploading;
mod wording;
mod workbench;
mod writing_off;
