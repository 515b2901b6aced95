//! Whole nodes, in one process, over loopback.

mod decoding;
mod lies;
mod net;
mod ordering;
mod recovery;
