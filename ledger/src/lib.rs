//! Tracedoor's entries, blocks, validity rules and offline proofs.
