//! The names in a node's home that several modules need.

/// Where a node remembers what it has signed. It is outside `data/`, which may be wiped.
pub(crate) const GUARD: &str = "signed";
