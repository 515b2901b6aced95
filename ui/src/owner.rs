//! An owner's pages.

pub(crate) mod documents;
pub(crate) mod folders;
pub(crate) mod upload;
