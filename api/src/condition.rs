//! What a node says of what is wrong with it, and of the segments that it has.

use serde::{Deserialize, Serialize};
use tracedoor_config::Role;
use tracedoor_ledger::{Evidence, entry::SegmentId};

use super::Vitals;

/// [`super::Health`], with causes.
#[derive(Clone, Serialize, Deserialize)]
pub struct Examine;

#[derive(Clone, Serialize, Deserialize)]
pub struct Condition {
    pub vitals: Vitals,
    /// It lacks blocks that it knows of.
    pub behind: bool,
    /// It does not vote yet, after a restore or the like.
    pub abstaining: bool,
    /// How many members vote, of itself and those that it is linked to.
    pub voters: u16,
    pub ledger: Option<LedgerFault>,
    pub disk_nearly_full: bool,
    pub lacks: Lacks,
    /// How many segments still hold erased documents, since they could not be rewritten.
    pub unerased: u64,
    /// The double votes that are too old to be among the vitals.
    pub old_evidence: Vec<Evidence>,
    /// Its secrets have changed since its last backup.
    pub needs_backup: bool,
    /// The roles that it has no secrets for.
    pub unequipped: Vec<Role>,
    pub bucket: Option<BucketFault>,
}

/// What is wrong with a storage server's object store.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum BucketFault {
    #[error(
        "its object store gives errors or no answer: bring that back, or correct `endpoint` in node.toml"
    )]
    Down,
    #[error("its object store is too slow: check that, and the link to it")]
    Slow,
    #[error("its object store refuses it: check the credentials in node.toml, and their rights")]
    Refused,
    #[error(
        "its object store does not keep what it is given: check `bucket` in node.toml, and that it exists"
    )]
    Wrong,
    #[error("its documents are in an object store that node.toml no longer names: put [s3] back")]
    Unset,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum LedgerFault {
    Damaged,
    /// The disk gave an error.
    Unreadable,
}

/// Why a storage server has failed to fetch segments, and how many for each cause.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lacks {
    /// No other server has it, and there is no file here.
    pub lost: u64,
    /// No other server has it, and the file here is damaged.
    pub damaged: u64,
    /// A server that may have it does not send it.
    pub waiting: u64,
    pub no_room: u64,
    /// It could not be written, for another cause.
    pub unwritable: u64,
}

/// What a server has of each segment. It answers only once its ledger is level with the others'.
#[derive(Clone, Serialize, Deserialize)]
pub struct Copies(pub Vec<SegmentId>);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SegmentCopy {
    /// It serves the segment.
    Sound,
    /// It has a file of that name, which it does not serve.
    SetAside,
    Absent,
}

/// As far as a node that serves only [`super::Health`] tells.
impl From<Vitals> for Condition {
    fn from(vitals: Vitals) -> Self {
        Self {
            behind: !vitals.caught_up,
            abstaining: false,
            voters: u16::try_from(vitals.peers.len() + 1).unwrap_or(u16::MAX),
            ledger: None,
            disk_nearly_full: false,
            lacks: Lacks::default(),
            unerased: 0,
            old_evidence: Vec::new(),
            needs_backup: false,
            unequipped: Vec::new(),
            bucket: None,
            vitals,
        }
    }
}
