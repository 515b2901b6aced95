//! Whole nodes, in one process, over loopback.

mod admission;
mod decoding;
mod floods;
mod forgeries;
#[cfg(target_os = "linux")]
mod journal;
mod lies;
mod net;
mod ordering;
mod recovery;
mod restoring;
mod stopping;
mod wire;
