//! The reasons for which a node declines a request.
//!
//! A failure is encoded by its variant's place, and released programs decode it, so a new variant goes
//! last. What a client does about each failure is decided in `client/src/retry.rs`.

use serde::{Deserialize, Serialize};
use tracedoor_config::Timestamp;
use tracedoor_crypto::peks::OwnerId;
use tracedoor_ledger::{Height, Refusal};

/// Why a node declined a request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The request does not decode, or is past a limit.
    #[error("the request is refused: {0}")]
    Malformed(String),
    /// The request is longer than any call may be.
    #[error("the request is over {} KiB", super::MAX_REQUEST_BYTES >> 10)]
    TooLarge,
    /// The request did not arrive in time.
    #[error("the request came too slowly")]
    TooSlow,
    /// The caller gave no proof, a bad one, or is not one of those who may ask this.
    #[error("the caller may not ask this")]
    Forbidden,
    /// The node has seen this very request.
    #[error("the request is a replay")]
    Replayed,
    /// The request was made for an earlier run of the node.
    #[error("it has restarted")]
    Restarted,
    /// The two clocks disagree.
    #[error(
        "its clock is {} s {} this machine's: set the clock that is wrong",
        .seconds_ahead.unsigned_abs(),
        if *.seconds_ahead > 0 { "ahead of" } else { "behind" }
    )]
    Clock {
        /// The node's time less the caller's.
        seconds_ahead: i64,
    },
    /// The credential or the record is from before the latest revocation.
    #[error("a new epoch has begun")]
    OldEpoch,
    /// The roster gives this node no such job.
    #[error("it does not serve this request")]
    NotServed,
    /// The node's ledger has not reached the height asked for.
    #[error("it is still catching up, at height {0}")]
    Behind(Height),
    /// The node has no room for the request now.
    #[error("it is overloaded")]
    Busy,
    /// The entry is waiting for a block.
    #[error("the entry is not committed yet, so the validators may have no quorum")]
    Pending,
    /// The node is in touch with too few validators to commit.
    #[error("no quorum: it is in touch with {reached} of the {needed} validators that it takes")]
    NoQuorum {
        /// How many it reaches, itself included.
        reached: u16,
        /// The quorum.
        needed: u16,
    },
    /// The ledger's rules forbid it.
    #[error(transparent)]
    Refused(Refusal),
    /// The record is not on this node's ledger.
    #[error("the record is not on its ledger")]
    NotCommitted,
    /// The trace request lacks approvals.
    #[error("the request has {given} of the {needed} approvals that it takes")]
    NotApproved {
        /// How many are committed.
        given: u16,
        /// The threshold.
        needed: u16,
    },
    /// The invitation's time is up, or the CA has withdrawn it.
    #[error("the invitation has expired, or was withdrawn")]
    Expired,
    /// The node does not have what was asked for.
    #[error("it does not have that")]
    NotFound,
    /// A storage server has yet to fetch some segments.
    #[error("it lacks segments")]
    Lacking,
    /// The node's own storage failed. Its log says how.
    #[error("its storage failed: see its log")]
    Storage,
    /// The node is stopping.
    #[error("it is stopping")]
    Stopping,
    /// Shares were asked for in a term that has ended.
    #[error("the members have changed")]
    OtherTerm,
    /// The caller's program could not follow the answer.
    #[error("the consortium has been amended: upgrade tracedoor")]
    Outdated,
    /// The ledger takes no segment until an amendment has moved storage, or has ended.
    #[error("uploads wait, since {0}")]
    StorageMoving(#[doc(hidden)] super::StorageMove),
    /// The call names a collection that has passed its end time, or has been withdrawn.
    #[error("an owner's contribution to the project has ended")]
    CollectionEnded(#[doc(hidden)] OwnerId),
}

impl Failure {
    /// [`Self::Clock`], if a node's time and its caller's are too far apart.
    #[doc(hidden)]
    pub fn of_clocks(node: Timestamp, caller: Timestamp) -> Option<Self> {
        let apart = node.distance(caller);
        let seconds_ahead = apart.as_secs() as i64 * if node > caller { 1 } else { -1 };
        (apart > super::MAX_SKEW).then_some(Self::Clock { seconds_ahead })
    }

    /// The HTTP status that carries it.
    #[doc(hidden)]
    pub fn status(&self) -> u16 {
        match self {
            Self::Malformed(_) => 400,
            Self::Replayed | Self::Restarted | Self::Clock { .. } | Self::OldEpoch => 401,
            Self::Forbidden | Self::NotCommitted | Self::NotApproved { .. } | Self::Expired => 403,
            Self::CollectionEnded(_) => 403,
            Self::NotServed | Self::NotFound | Self::Lacking => 404,
            Self::TooSlow => 408,
            Self::Refused(_) | Self::OtherTerm => 409,
            Self::Outdated => 426,
            Self::TooLarge => 413,
            Self::Busy => 429,
            Self::Storage => 500,
            Self::Behind(_) | Self::Pending | Self::NoQuorum { .. } | Self::Stopping => 503,
            Self::StorageMoving(_) => 503,
        }
    }
}
