use serde::{Deserialize, Serialize};
use tracedoor_config::Uncertified;
use tracedoor_crypto::reg::Epoch;

use crate::{
    EntryId, Height,
    amendment::Objection,
    entry::{Collection, Project},
};

/// Why the ledger does not take an entry.
// Sent by each variant's place: a new one goes last.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// It is there already.
    #[error("it is on the ledger already")]
    Duplicate,
    /// A record's points, credential or proof fail.
    #[error("the record's proof does not verify")]
    BadRecord,
    /// A signature is wrong, or is from someone without the role.
    #[error("it is not signed by anyone entitled to it")]
    BadSignature,
    /// A field is empty, too long, or out of order.
    #[error("it is past a limit, or malformed")]
    Malformed,
    /// It was made for another epoch.
    #[error("it is not for the current epoch, {0}")]
    WrongEpoch(Epoch),
    /// The invitation has been used.
    #[error("the invitation is already spent")]
    InvitationSpent,
    /// The point, key or name has an entry.
    #[error("that key or name is already registered")]
    AlreadyRegistered,
    /// The owner is not enrolled.
    #[error("there is no such owner")]
    UnknownOwner,
    /// The owner has been revoked.
    #[error("the owner is revoked")]
    OwnerRevoked,
    /// It was made from a view of the ledger that is no longer true.
    #[error("another entry came first")]
    Overtaken,
    /// The segment is not this owner's, or is void.
    #[error("the owner has no such segment")]
    UnknownSegment,
    /// A trace request names something that is not a record, or is outside its period.
    #[error("{0} is not a query record on the ledger, within the period asked for")]
    UnknownRecord(EntryId),
    /// An approval is for no request.
    #[error("there is no such trace request")]
    UnknownRequest,
    /// One tracer counts once.
    #[error("this tracer's approval already counts")]
    AlreadyApproved,
    /// A trace request takes approvals only in the term in which it was made.
    #[error("the members have changed since the request was made: make a new one")]
    RequestLapsed,
    /// The rules of amendments forbid it.
    #[error(transparent)]
    Amendment(#[doc(hidden)] Objection),
    /// A segment names another key period than its block's, or none.
    #[error(
        "it is not sealed for the present key period: check this machine's clock, and try again"
    )]
    WrongPeriod,
    /// A record's serial is missing, is not called for, or is for another day or a slot past the quota.
    #[error("it is not made for today's quota: check this machine's clock, and try again")]
    WrongTurn,
    /// This other record has the same serial.
    #[error("record {0} has used that part of the quota")]
    SerialSpent(EntryId),
    /// The members have not set the policy `projects`.
    #[error(
        "this network has no projects: its members can allow them with `tracedoor amend propose --projects allowed`"
    )]
    ProjectsOff,
    /// Projects are required, and a segment is in none.
    #[error("this network takes new documents only in a project: see `tracedoor project list`")]
    PoolClosed,
    /// No project has that id.
    #[error("there is no such project: see `tracedoor project list`")]
    UnknownProject,
    /// The project is past its end, or its steward has ended it or been revoked.
    #[error("the project has ended")]
    ProjectEnded,
    /// It was made for another key than that of the project's latest epoch, which is this one.
    #[error("it is not for the project's current epoch, {0}")]
    WrongProjectEpoch(Epoch),
    /// Another owner created the project.
    #[error("only the project's steward may do that")]
    NotSteward,
    /// The collection is not this owner's.
    #[error("the owner has no such collection")]
    UnknownCollection,
    /// The collection is withdrawn, or past its own end.
    #[error("the owner's contribution to the project has ended")]
    CollectionEnded,
    /// A project or a collection would be over before its entry's block.
    #[error("its end time has passed: give a later one")]
    EndHasPassed,
    /// The project is full.
    #[error("a project has at most {most} readers", most = Project::MAX_READERS)]
    TooManyReaders,
    /// The owner has created all the projects that it may.
    #[error("an owner creates at most {most} projects", most = Project::MAX_PER_STEWARD)]
    TooManyProjects,
    /// The owner has begun all the collections that it may.
    #[error("an owner begins at most {most} collections", most = Collection::MAX_PER_OWNER)]
    TooManyCollections,
    /// The owner has made all of today's changes to projects and collections.
    #[error(
        "an owner makes at most {most} changes to projects in a day: try again after midnight, UTC",
        most = Project::MAX_CHANGES_PER_DAY
    )]
    TooManyChanges,
}

/// The stored state could not be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct StateError(pub String);

/// Why an entry, a block or a proof is not accepted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The entry breaks a rule.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The block has no room for the entry.
    #[error("the block is full")]
    Full,
    /// An entry in a block breaks a rule.
    #[error("block {height}, entry {index} ({id:.16}): {refusal}")]
    Entry {
        /// The block.
        height: Height,
        /// The entry's place in it, from 0.
        index: u32,
        /// The entry.
        id: EntryId,
        /// The rule.
        refusal: Refusal,
    },
    /// A header, a certificate or a Merkle path is wrong.
    #[error("block {height}: {fault}")]
    Block {
        /// The block.
        height: Height,
        /// What is wrong with it.
        fault: &'static str,
    },
    /// It could not be judged.
    #[error(transparent)]
    State(#[from] StateError),
}

#[doc(hidden)]
impl From<Objection> for Error {
    fn from(objection: Objection) -> Self {
        Refusal::Amendment(objection).into()
    }
}

#[doc(hidden)]
impl From<Uncertified> for Error {
    fn from(Uncertified { height, fault }: Uncertified) -> Self {
        Self::Block { height, fault }
    }
}
