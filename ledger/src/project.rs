//! How a project or a collection stands. A client reads these from its catalogue, and a node from
//! its state, so that both judge by one rule.
//!
//! An idle ledger makes no blocks, and its time stands still. So whoever gives out keys or documents
//! must pass the later of the ledger's time and its own clock's.

use serde::{Deserialize, Serialize};
use tracedoor_config::Timestamp;
use tracedoor_crypto::{
    project::{ProjectId, ProjectKey},
    reg::Epoch,
};

use crate::{
    EntryId, Refusal,
    entry::{Collection, Project, RollMark},
    rules::require,
};

/// A project.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProjectState {
    /// Its id.
    pub id: ProjectId,
    /// Its latest entry.
    pub entry: Project,
    /// Whether the CA has revoked its steward, which ends it.
    pub steward_revoked: bool,
}

impl ProjectState {
    /// Its latest epoch's key.
    pub fn key(&self) -> &ProjectKey {
        self.entry.epoch.key()
    }

    /// Its latest epoch.
    pub fn epoch(&self) -> Epoch {
        self.entry.epoch.epoch()
    }

    /// Whether it is over at `time`.
    pub fn has_ended(&self, time: Timestamp) -> bool {
        self.entry.ended || self.steward_revoked || self.entry.ends <= time
    }

    /// Refuses a project that is over at `time`.
    pub fn check_open(&self, time: Timestamp) -> Result<(), Refusal> {
        require(!self.has_ended(time), Refusal::ProjectEnded)
    }

    /// Whether a credential under `key` makes its holder a reader at `time`.
    pub fn check_key(&self, key: &ProjectKey, time: Timestamp) -> Result<(), Refusal> {
        self.check_open(time)?;
        require(key == self.key(), Refusal::WrongProjectEpoch(self.epoch()))
    }
}

/// One owner's documents in one project.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CollectionState {
    /// Its latest entry.
    pub entry: Collection,
    /// Whether its owner has taken it away.
    pub withdrawn: bool,
}

impl CollectionState {
    /// Whether it is withdrawn, or past its own end at `time`. Its project may be over even if not.
    pub fn has_ended(&self, time: Timestamp) -> bool {
        self.withdrawn || self.entry.until <= time
    }
}

/// The `readers` entries of one of a project's epochs.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct EpochReaders {
    /// Oldest first.
    pub entries: Vec<EntryId>,
    /// The roll of the last.
    pub roll: Option<RollMark>,
}

impl EpochReaders {
    /// How many readers they admit.
    pub fn count(&self) -> u32 {
        self.roll.map_or(0, |roll| roll.length)
    }
}
