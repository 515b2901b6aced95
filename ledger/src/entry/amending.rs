//! Members' entries: the five steps of an amendment, and the vote to cancel one.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use tracedoor_config::{MemberId, Term};
use tracedoor_crypto::{
    Bytes,
    hash::Digest,
    keygen::EnvelopePublicKey,
    reshare::{Dealing, Key},
    trapdoor::paillier::ProvedKey,
};

use super::AmendmentId;
use crate::amendment::{Change, Clause};

/// Step 1. It counts as its author's ballot.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Proposal {
    /// The member that proposes.
    pub author: MemberId,
    /// The term that it would end.
    pub term: Term,
    /// The next term.
    pub change: Change,
    /// Why. Whoever reads the ledger reads this.
    pub reason: String,
    /// Tells two proposals with the same words apart.
    pub nonce: Bytes<16>,
}

impl Proposal {
    /// The longest reason, in UTF-8.
    pub const MAX_REASON_BYTES: usize = 4096;
}

/// Step 1, for an amendment that does more than a [`Change`] can say. It is a kind of its own so that
/// programs of format 2 can still read every other proposal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExtendedProposal {
    /// Its change may leave the roster as it is.
    pub proposal: Proposal,
    /// At least one.
    pub clauses: BTreeSet<Clause>,
}

impl ExtendedProposal {
    /// The most clauses in one amendment.
    pub const MAX_CLAUSES: usize = 64;
}

/// A member votes to end an amendment that has not taken effect.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cancellation {
    /// Which amendment.
    pub amendment: AmendmentId,
    /// Who.
    pub member: MemberId,
    /// Why. Whoever reads the ledger reads this.
    pub reason: String,
}

/// Step 2: a member agrees.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ballot {
    /// To which proposal.
    pub amendment: AmendmentId,
    /// Who.
    pub member: MemberId,
}

/// Step 3: a next holder says where to seal its sub-shares.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Enlistment {
    /// For which amendment.
    pub amendment: AmendmentId,
    /// Who.
    pub member: MemberId,
    /// Used for this amendment alone.
    pub envelope_key: EnvelopePublicKey,
    /// From a new TGC under Paillier issuance, or one that has lost its key.
    pub paillier: Option<ProvedKey>,
}

/// Step 4: a present holder deals its share to the next holders.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Deal {
    /// For which amendment.
    pub amendment: AmendmentId,
    /// Who.
    pub dealer: MemberId,
    /// Its share of which key.
    pub key: Key,
    /// The commitments and the envelopes.
    pub dealing: Dealing,
}

/// Step 5: a member of the next roster has all that it needs. It may later list more dealers.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ready {
    /// For which amendment.
    pub amendment: AmendmentId,
    /// Who.
    pub member: MemberId,
    /// The dealers whose sub-shares it has opened and checked.
    pub checked: BTreeSet<(Key, MemberId)>,
}

/// The CA gives the hash of the vocabulary key, for every later roster to pin.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Vocabulary {
    /// The hash.
    pub hash: Digest,
}
