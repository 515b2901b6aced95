//! The entries that the ledger holds.
//!
//! A query record proves itself, and every other entry is signed by whoever is entitled to make it. An
//! entry's id leaves out its proof and signatures, so signing the same body again gives no new entry.
//! An entry is encoded by the place of its kind in the list of kinds, so a new kind goes last.

mod amending;
mod membership;
mod projects;
mod storage;
mod tracing;

use std::{collections::BTreeSet, fmt, str::FromStr};

pub use amending::{
    Ballot, Cancellation, Deal, Enlistment, ExtendedProposal, Proposal, Ready, Vocabulary,
};
pub use membership::{Keywords, NewEpoch, NewOwner, NewUser, OwnerRevoked, Page};
pub use projects::{
    CarryOver, Collection, NewReaders, Project, RollMark, SignedCollection, Withdrawal,
};
use serde::{Deserialize, Serialize};
pub use storage::{Custody, Erasure, Manifest, Part, Segment, Void};
use tracedoor_crypto::{
    hash::{Hasher, Label},
    identifier,
    project::ProjectId,
    record::{Record, RecordId},
    setup::ChainId,
    signature::{Message, Signature, SigningKey},
};
pub use tracing::{Approval, Period, Scope, TraceRequest};

use crate::amendment::Clause;

/// The largest entry, encoded.
pub const MAX_ENTRY_BYTES: usize = 384 << 10;

identifier! {
    /// The hash of an entry without its proof or signatures. A record's is its record id.
    EntryId, 32
}

identifier! {
    /// The id of a segment's manifest.
    SegmentId, 32
}

identifier! {
    /// The id of a trace request.
    RequestId, 32
}

identifier! {
    /// The id of an amendment's proposal.
    AmendmentId, 32
}

macro_rules! entry_ids {
    ($($id:ty),*) => {$(
        impl From<$id> for EntryId {
            fn from(id: $id) -> Self {
                Self(id.0)
            }
        }
    )*};
}
entry_ids!(RecordId, SegmentId, RequestId, AmendmentId, ProjectId);

/// What a signature on an entry covers.
pub trait Body: Serialize + Sized {
    /// Which kind of entry has it.
    const KIND: Kind;

    /// The entry's id.
    fn id(&self) -> EntryId {
        EntryId(Hasher::new(Label::EntryId).put(Self::KIND.as_str()).encoded(self).finish())
    }

    /// Signs it for one chain.
    fn sign(self, chain: ChainId, key: &SigningKey) -> Signed<Self> {
        Signed { signature: key.sign(&signed_message(chain, self.id())), body: self }
    }
}

pub(crate) fn signed_message(chain: ChainId, id: EntryId) -> Message {
    Message::new(Label::EntrySignature, chain, &id)
}

/// A body and its author's signature.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Signed<B> {
    /// What is said.
    pub body: B,
    /// Over the chain id and the entry's id.
    pub signature: Signature,
}

macro_rules! entries {
    ($($(#[$doc:meta])* $variant:ident($payload:ty) = $name:literal,)*) => {
        /// One entry. Serialise it to see what it holds: `docs/formats.md` gives the fields.
        #[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Entry {
            $($(#[$doc])* #[serde(rename = $name)] $variant(#[doc(hidden)] Box<$payload>),)*
        }

        /// The kinds of entry.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Kind {
            $($(#[$doc])* #[serde(rename = $name)] $variant,)*
        }

        impl Kind {
            /// Every kind.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Its name.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl Entry {
            /// Its kind.
            pub fn kind(&self) -> Kind {
                match self {
                    $(Self::$variant(_) => Kind::$variant,)*
                }
            }

            /// Its id.
            pub fn id(&self) -> EntryId {
                match self {
                    $(Self::$variant(payload) => payload.id().into(),)*
                }
            }
        }

        $(#[doc(hidden)]
        impl From<$payload> for Entry {
            fn from(payload: $payload) -> Self {
                Self::$variant(Box::new(payload))
            }
        })*
    };
}

// An entry is encoded by its place in this list, and its id hashes the name: a new kind goes last.
entries! {
    /// Someone asked for the keys of some keyword.
    Query(Record) = "query",
    /// The CA registered a user.
    User(Signed<NewUser>) = "user",
    /// The CA added to the keyword table.
    Keywords(Signed<Keywords>) = "keywords",
    /// The CA enrolled an owner.
    Owner(Signed<NewOwner>) = "owner",
    /// The CA revoked an owner.
    OwnerRevoked(Signed<OwnerRevoked>) = "owner-revoked",
    /// The CA revoked a user, by starting an epoch without it.
    Epoch(Signed<NewEpoch>) = "epoch",
    /// An owner uploaded a segment.
    Segment(Segment) = "segment",
    /// An owner erased documents.
    Erasure(Signed<Erasure>) = "erasure",
    /// An owner gave up a lost segment.
    Void(Signed<Void>) = "void",
    /// A tracer asked to open records.
    Trace(Signed<TraceRequest>) = "trace",
    /// Another tracer agreed.
    Approval(Signed<Approval>) = "approval",
    /// A member proposed an amendment.
    Proposal(Signed<Proposal>) = "proposal",
    /// Another member agreed.
    Ballot(Signed<Ballot>) = "ballot",
    /// A next holder of a key made ready to receive its share.
    Enlistment(Signed<Enlistment>) = "enlistment",
    /// A holder dealt its share again.
    Deal(Signed<Deal>) = "deal",
    /// A member was ready for the next term.
    Ready(Signed<Ready>) = "ready",
    /// The CA pinned the vocabulary key.
    Vocabulary(Signed<Vocabulary>) = "vocabulary",
    /// A member proposed an amendment that has clauses.
    ExtendedProposal(Signed<ExtendedProposal>) = "extended-proposal",
    /// A member voted to end an amendment before it took effect.
    Cancellation(Signed<Cancellation>) = "cancellation",
    /// A steward created, changed or ended a project.
    Project(Signed<Project>) = "project",
    /// A steward gave credentials to readers.
    Readers(Signed<NewReaders>) = "readers",
    /// An owner agreed to contribute to a project.
    Collection(SignedCollection) = "collection",
    /// An owner took its collection away.
    Withdrawal(Signed<Withdrawal>) = "withdrawal",
}

macro_rules! bodies {
    ($($body:ty => $kind:ident),*) => {$(
        impl Body for $body {
            const KIND: Kind = Kind::$kind;
        }
    )*};
}
bodies!(
    NewUser => User, Keywords => Keywords, NewOwner => Owner, OwnerRevoked => OwnerRevoked,
    NewEpoch => Epoch, Manifest => Segment, Erasure => Erasure, Void => Void, TraceRequest => Trace,
    Approval => Approval, Proposal => Proposal, Ballot => Ballot, Enlistment => Enlistment,
    Deal => Deal, Ready => Ready, Vocabulary => Vocabulary, ExtendedProposal => ExtendedProposal,
    Cancellation => Cancellation, Project => Project, NewReaders => Readers,
    Collection => Collection, Withdrawal => Withdrawal
);

impl<B: Body> Signed<B> {
    fn id(&self) -> EntryId {
        self.body.id()
    }
}

impl Entry {
    /// The proposal and its clauses, if it is either kind of proposal.
    #[doc(hidden)]
    pub fn proposal(&self) -> Option<(&Proposal, &BTreeSet<Clause>)> {
        const NONE: &BTreeSet<Clause> = &BTreeSet::new();
        match self {
            Self::Proposal(plain) => Some((&plain.body, NONE)),
            Self::ExtendedProposal(it) => Some((&it.body.proposal, &it.body.clauses)),
            _ => None,
        }
    }
}

impl Kind {
    /// Whether it belongs to amendments, which a program of format 1 cannot read.
    #[doc(hidden)]
    pub fn is_amending(self) -> bool {
        (Self::Proposal..=Self::Cancellation).contains(&self)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Kind {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let found = Self::ALL.iter().find(|kind| kind.as_str().eq_ignore_ascii_case(text));
        let names = || Self::ALL.iter().map(|kind| kind.as_str()).collect::<Vec<_>>().join(", ");
        found.copied().ok_or_else(|| format!("the kinds are {}", names()))
    }
}
