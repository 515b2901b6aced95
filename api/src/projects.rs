//! The calls that fetch a project's entries, where the catalogue does not have them.

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{project::ProjectId, reg::Epoch};
use tracedoor_ledger::{Receipt, entry::Period};

/// The `readers` entries of one of a project's epochs, in the ledger's order. A user fetches them
/// all, so as not to say which has its row.
#[derive(Clone, Serialize, Deserialize)]
pub struct Readers {
    pub project: ProjectId,
    pub epoch: Epoch,
    /// How many of the first to leave out, or [`Self::LAST`].
    pub from: u32,
}

impl Readers {
    /// Asks for the last entry alone, which has the number of readers.
    pub const LAST: u32 = u32::MAX;
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ReadersPage {
    /// As many as fit.
    pub receipts: Vec<Receipt>,
    /// How many entries the epoch has so far.
    pub total: u32,
}

/// How many readers each of these projects has, in the same order.
#[derive(Clone, Serialize, Deserialize)]
pub struct ReaderCounts(pub Vec<ProjectId>);

/// How many records were made under a project on each day that has any, in order.
#[derive(Clone, Serialize, Deserialize)]
pub struct Usage(pub ProjectId);

/// The records that were made under one project, oldest first.
#[derive(Clone, Serialize, Deserialize)]
pub struct ProjectRecords {
    pub project: ProjectId,
    pub period: Period,
    /// 0, or the `next` of the page before.
    pub from: u64,
}
