//! Decides who gets a project's keys and documents.
//!
//! A user gets the pool's documents alone, and a reader those of its one project alone. Nobody gets a
//! project's keys or documents in an earlier epoch, or after its end. An idle ledger makes no blocks,
//! so the time for these rules must come from [`Context::latest_time`].

#[cfg(test)]
mod tests;

use std::cmp::Ordering;

use tracedoor_client::Failure;
use tracedoor_config::Timestamp;
use tracedoor_crypto::{project::ProjectKey, reg::Epoch};
use tracedoor_ledger::{CollectionState, Height, ProjectState, Refusal};

use super::Who;
use crate::context::Context;

impl Context {
    /// The later of the ledger's time and this node's own, so that an end holds by either.
    pub(crate) fn latest_time(&self) -> Timestamp {
        self.summary().time.max(self.now())
    }
}

/// The key that a reader's credential must be under, if the reader claims this `epoch` of an open
/// project. The ledger is `height` high.
pub(crate) fn reader_key(
    project: Option<&ProjectState>,
    epoch: Epoch,
    time: Timestamp,
    height: Height,
) -> Result<ProjectKey, Failure> {
    let project = project.ok_or(Failure::Refused(Refusal::UnknownProject))?;
    project.check_open(time).map_err(Failure::Refused)?;
    match epoch.cmp(&project.epoch()) {
        Ordering::Less => Err(Failure::Refused(Refusal::WrongProjectEpoch(project.epoch()))),
        Ordering::Greater => Err(Failure::Behind(height)),
        Ordering::Equal => Ok(*project.key()),
    }
}

/// Whether a committed record that was made under a project's `key` still gets its keys.
pub(crate) fn may_issue(
    project: Option<&ProjectState>,
    key: &ProjectKey,
    time: Timestamp,
) -> Result<(), Failure> {
    let project = project.ok_or(Failure::Refused(Refusal::UnknownProject))?;
    project.check_key(key, time).map_err(Failure::Refused)
}

/// Whether a user or a reader may search and read what one owner has stored. `collection` is `None`
/// if that owner's segments are in the pool. The gate has checked the reader's project already.
pub(crate) fn may_search(
    who: Who,
    collection: Option<&CollectionState>,
    time: Timestamp,
) -> Result<(), Failure> {
    match (who, collection) {
        (Who::User, None) => Ok(()),
        (Who::Reader(project), Some(collection)) if collection.entry.project == project => {
            let ended = Failure::CollectionEnded(collection.entry.id);
            if collection.has_ended(time) { Err(ended) } else { Ok(()) }
        }
        _ => Err(Failure::Forbidden),
    }
}
