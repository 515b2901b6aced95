//! A member's pages, for each of its roles.

pub(crate) mod amendments;
pub(crate) mod people;
pub(crate) mod readers;
mod report;
pub(crate) mod traces;
