use serde::{Deserialize, Serialize};
use tracedoor_config::{Address, MAX_MEMBERS, MemberName, Role};

use crate::entry::SegmentId;

/// Why the rules of amendments refuse an entry.
// Sent by each variant's place: a new one goes last.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Objection {
    /// The next term would be the same as this one.
    #[error("it changes nothing: name a change, or give --refresh")]
    NoChange,
    /// Too many members, or none.
    #[error("a consortium has 1 to {MAX_MEMBERS} members")]
    Size,
    /// A member that is to stay is none, or is listed twice.
    #[error("it keeps someone who is not a member")]
    UnknownMember,
    /// Two members would have one name.
    #[error("the name {0} is in use: apply under another, or give --replace")]
    NameInUse(MemberName),
    /// A newcomer brings a key that is, or was, a member's.
    #[error(
        "a newcomer's key is or was a member's: apply again with `tracedoor node apply`, in a new home"
    )]
    KeyInUse,
    /// Two members would have one address.
    #[error("{0} would be the address of two: give one of them another")]
    AddressInUse(Address),
    /// An application is to another consortium.
    #[error("the application of {0} is for another chain: apply again with this consortium's card")]
    ForeignApplication(MemberName),
    /// An application is not signed by its keys.
    #[error("the application of {0} was changed after it was signed: ask for it again")]
    ForgedApplication(MemberName),
    /// Not exactly one CA.
    #[error("exactly one member must have the role ca: move it with --roles")]
    CaCount,
    /// A role would have no member.
    #[error("it leaves no {0}: give some member the role {role} with --roles", role = .0.as_str())]
    Vacant(Role),
    /// A threshold is zero, or above the number of holders.
    #[error("the {role} threshold must be from 1 to {holders}, the members with that role: set it with --{flag}-threshold", flag = .role.as_str())]
    Threshold {
        /// Whose.
        role: Role,
        /// How many would have the role.
        holders: u16,
    },
    /// A segment to write off is not on the ledger, is void, or has been written off.
    #[error("{0} is not a segment that searches wait for")]
    UnknownSegment(SegmentId),
    /// It is for an amendment or a term that is not the one under way.
    #[error("that amendment is not open: see `tracedoor amend list --all`")]
    NotOpen,
    /// Its author has no part in this step.
    #[error("this member has no part in that step")]
    Outsider,
    /// Only the first counts.
    #[error("this member has done that already")]
    Repeated,
    /// The step before is not complete.
    #[error("an earlier step of the amendment is not complete")]
    Early,
    /// A Paillier key is missing, is not called for, or does not prove itself.
    #[error("its Paillier key is not what this consortium needs")]
    Paillier,
    /// A deal is not of its dealer's share, or not for the next threshold and holders.
    #[error("it does not deal the dealer's own share to the next holders")]
    BadDeal,
    /// Every key ever issued would open whatever was sealed from then on.
    #[error("key periods are never switched off: give another length")]
    PeriodsStay,
    /// An owner whose documents are to be erased may still upload, or is not enrolled.
    #[error(
        "only the documents of a revoked owner are erased by amendment: have the CA run `tracedoor ca revoke` first"
    )]
    OwnerNotRevoked,
    /// An earlier amendment has erased that owner's documents.
    #[error("an earlier amendment has erased that owner's documents")]
    OwnerErased,
}
