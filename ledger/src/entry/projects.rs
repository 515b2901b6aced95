//! The entries of projects: a steward's, which say who may read, and a contributor's, which say what.

use serde::{Deserialize, Serialize};
use tracedoor_config::{Name, Timestamp};
use tracedoor_crypto::{
    Blob,
    hash::Digest,
    peks::OwnerId,
    project::{ProjectEpoch, ProjectId, ProjectKey, ReaderRow},
    reg::Epoch,
    setup::ChainId,
    signature::{Signature, SigningKey},
};

use super::{Body, EntryId, Signed, signed_message};

/// A project as it stands. Each change to it is a new entry that says all of this again.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Project {
    /// Which project. The first entry has `None`, since its own id is the project's.
    pub id: Option<ProjectId>,
    /// How many `project` entries it had before this one.
    pub sequence: u32,
    /// The last of those. Without it, an entry that a restore has lost could follow another.
    pub previous: Option<EntryId>,
    /// The owner that admits and removes its readers. It never changes.
    pub steward: OwnerId,
    /// For display. It never changes, and need not be unique.
    pub name: Name,
    /// What the documents are released for. It never changes.
    pub purpose: String,
    /// When it ends, unless the steward moves that.
    pub ends: Timestamp,
    /// Whether the steward has ended it, whatever any clock says.
    pub ended: bool,
    /// The key of its readers' credentials.
    pub epoch: ProjectEpoch,
    /// What that epoch takes over from the one before.
    pub carried: CarryOver,
}

impl Project {
    /// The most readers of one project.
    pub const MAX_READERS: u32 = 2000;
    /// The most projects that one owner creates.
    pub const MAX_PER_STEWARD: u32 = 1000;
    /// The longest purpose, in UTF-8.
    pub const MAX_PURPOSE_BYTES: usize = 1024;
    /// The most `project`, `readers` and `collection` entries of one owner in a day, in UTC.
    pub const MAX_CHANGES_PER_DAY: u32 = 2000;

    /// The project's id.
    pub fn project(&self) -> ProjectId {
        self.id.unwrap_or_else(|| ProjectId(Body::id(self).0))
    }

    /// The start of the entry that follows this one.
    #[must_use]
    pub fn revised(&self) -> Self {
        Self {
            id: Some(self.project()),
            sequence: self.sequence.saturating_add(1),
            previous: Some(Body::id(self)),
            ..self.clone()
        }
    }

    pub(crate) fn is_well_formed(&self) -> bool {
        let is_a_start = self.sequence == 0
            && self.previous.is_none()
            && self.epoch.epoch() == Epoch::FIRST
            && !self.ended
            && self.carried == CarryOver::default();
        (self.id.is_some() || is_a_start)
            && !self.purpose.trim().is_empty()
            && self.purpose.len() <= Self::MAX_PURPOSE_BYTES
            && self.carried.kept <= self.carried.of
            && self.carried.note.0.len() <= CarryOver::MAX_NOTE_BYTES
    }
}

/// How an epoch's roll begins. Its steward is still issuing credentials while the roll is shorter
/// than `kept`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CarryOver {
    /// How many readers the epoch before had, so that no admission is dropped unseen.
    pub of: u32,
    /// How many of them stay.
    pub kept: u32,
    /// Who does not, sealed for the steward alone.
    pub note: Blob,
}

impl CarryOver {
    /// The longest note.
    pub const MAX_NOTE_BYTES: usize = 512;
}

/// What the ledger says of a roll.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RollMark {
    /// How many readers it has.
    pub length: u32,
    /// The salted hash of their names and fingerprints.
    pub hash: Digest,
}

/// More credentials in a project's latest epoch.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewReaders {
    /// Which project.
    pub project: ProjectId,
    /// Its steward.
    pub steward: OwnerId,
    /// The epoch's key. A restored ledger gives a lost epoch's number to another.
    pub key: ProjectKey,
    /// By rising tag.
    pub rows: Vec<ReaderRow>,
    /// The epoch's roll, with these readers on it.
    pub roll: RollMark,
    /// Who they are, sealed for the steward alone.
    pub note: Blob,
}

impl NewReaders {
    /// The most rows in one entry.
    pub const MAX_ROWS: usize = 256;
    /// A note takes at most this for each row, and twice this besides.
    pub const NOTE_BYTES_PER_ROW: usize = 256;

    pub(crate) fn is_well_formed(&self) -> bool {
        (1..=Self::MAX_ROWS).contains(&self.rows.len())
            && self.rows.is_sorted_by(|a, b| a.tag < b.tag)
            && self.rows.iter().all(|row| row.credential.is_proved())
            && self.note.0.len() <= Self::NOTE_BYTES_PER_ROW * (self.rows.len() + 2)
    }
}

/// An owner agrees to contribute to a project, or moves the end of its contribution.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Collection {
    /// Which project.
    pub project: ProjectId,
    /// The enrolled owner whose documents it holds.
    pub owner: OwnerId,
    /// The collection's own key, which stands for an owner in its segments.
    pub id: OwnerId,
    /// Higher than that of the owner's earlier collections in this project.
    pub generation: u32,
    /// How many `collection` entries it had before this one.
    pub sequence: u32,
    /// When servers stop serving it.
    pub until: Timestamp,
}

impl Collection {
    /// The most collections of one owner, withdrawn ones included.
    pub const MAX_PER_OWNER: u32 = 1000;

    /// Signs it with the owner's key and the collection's own.
    pub fn sign_both(
        self,
        chain: ChainId,
        owner: &SigningKey,
        own: &SigningKey,
    ) -> SignedCollection {
        let countersignature = own.sign(&signed_message(chain, Body::id(&self)));
        SignedCollection { collection: self.sign(chain, owner), countersignature }
    }
}

/// With one signature alone, an owner could claim another's collection, or be given one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SignedCollection {
    /// Signed by its owner.
    pub collection: Signed<Collection>,
    /// The same signature, by the collection's key.
    pub countersignature: Signature,
}

impl SignedCollection {
    pub(super) fn id(&self) -> EntryId {
        self.collection.id()
    }
}

/// An owner takes a collection away for good. All its segments are void.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Withdrawal {
    /// The enrolled owner, which may have been revoked.
    pub owner: OwnerId,
    /// Which of its collections.
    pub collection: OwnerId,
}
