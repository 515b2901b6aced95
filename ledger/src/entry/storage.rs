//! Owners' entries.

use serde::{Deserialize, Serialize};
use tracedoor_config::{MemberId, Role, Roster};
use tracedoor_crypto::{
    hash::{Digest, Label},
    peks::OwnerId,
    segment::{Salt, Slot},
    setup::ChainId,
    signature::{Message, Signature, SigningKey},
};

use super::{Body, SegmentId, Signed};

/// One of a segment's three lists.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Part {
    /// Its length.
    pub count: u32,
    /// Its Merkle root.
    pub root: Digest,
}

/// All that the ledger says of a segment.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    /// Whose it is.
    pub owner: OwnerId,
    /// How many segments the owner had before it. Of an interrupted upload's last segment and the
    /// one that replaces it, only one can commit.
    pub sequence: u64,
    /// Its salt.
    pub salt: Salt,
    /// The heads that it adds.
    pub heads: Part,
    /// Its postings.
    pub postings: Part,
    /// Its documents.
    pub documents: Part,
}

impl Manifest {
    /// The most documents in a segment.
    pub const MAX_DOCUMENTS: u32 = 1 << 14;
    /// The most postings in a segment, and the most heads.
    pub const MAX_POSTINGS: u32 = 1 << 18;

    /// The segment's id.
    pub fn segment(&self) -> SegmentId {
        SegmentId(self.id().0)
    }

    /// Whether lists of these lengths make a segment.
    pub fn allows(heads: u32, postings: u32, documents: u32) -> bool {
        heads.max(postings) <= Self::MAX_POSTINGS
            && documents <= Self::MAX_DOCUMENTS
            && heads.max(documents) > 0
    }
}

/// A storage server's word that it has a segment on disk. Without it, any owner could list a
/// segment that nobody holds, and no search would be whole again.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Custody {
    /// Which server.
    pub member: MemberId,
    signature: Signature,
}

impl Custody {
    /// Signs for a segment that is on disk.
    pub fn new(chain: ChainId, segment: SegmentId, member: MemberId, key: &SigningKey) -> Self {
        Self { member, signature: key.sign(&Message::new(Label::SegmentHeld, chain, &segment)) }
    }

    /// Whether a storage server signed for this segment.
    pub fn is_for(&self, roster: &Roster, segment: SegmentId) -> bool {
        let message = Message::new(Label::SegmentHeld, roster.chain, &segment);
        roster.has_role(self.member, Role::Cs)
            && roster.is_signed_by(self.member, &message, &self.signature)
    }
}

/// A manifest, signed by its owner and by one server that holds the segment.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Segment {
    /// The manifest.
    pub manifest: Signed<Manifest>,
    /// Who took it first.
    pub custody: Custody,
}

impl Segment {
    pub(super) fn id(&self) -> SegmentId {
        self.manifest.body.segment()
    }
}

/// Every storage server is to delete these documents.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Erasure {
    /// Whose they are.
    pub owner: OwnerId,
    /// Where they are.
    pub segment: SegmentId,
    /// In rising order.
    pub slots: Vec<Slot>,
}

/// A segment no longer counts, and its heads count as unsent.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Void {
    /// Whose it is.
    pub owner: OwnerId,
    /// Which.
    pub segment: SegmentId,
}
