//! What members send each other.

use std::sync::Arc;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tracedoor_config::{MemberId, Roster, Seat};
use tracedoor_crypto::{
    Blob, encoding,
    format::{self, Version},
    hash::Label,
    setup::ChainId,
    signature::{self, Signature},
};
use tracedoor_ledger::{
    Block, BlockHash, Certificate, Entry, Height, MAX_BLOCK_BYTES, MAX_BLOCK_ENTRIES, Vote,
};

/// The largest gossip message: a full block, its header and its signature.
pub(crate) const MAX_GOSSIP_BYTES: usize = MAX_BLOCK_BYTES + (8 << 10);

pub(crate) fn encode(message: &impl Serialize) -> Vec<u8> {
    encoding::encode(&(Version::<format::Consensus>::FIRST, message))
}

pub(crate) fn decode<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Result<T, encoding::Error> {
    encoding::decode::<(Version<format::Consensus>, T)>(bytes).map(|(_, message)| message)
}

/// Gossip drops bytes that it has seen, so each sending has a nonce.
#[derive(Serialize, Deserialize)]
pub(crate) struct Envelope {
    pub(crate) nonce: [u8; 8],
    pub(crate) gossip: Gossip,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Gossip {
    Status(Status),
    Entry(Entry),
    Ballot(Ballot),
}

/// Where a member stands. It is believed only on that member's own link.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Status {
    pub(crate) member: MemberId,
    pub(crate) tip: Height,
    /// It cannot vote until the others have committed this height, with entries or without. It is 0
    /// just if the member votes.
    pub(crate) wanted: Height,
    /// Whose signatures it has seen above its tip, a bit for each member by its rank.
    pub(crate) heard: u64,
}

impl Status {
    /// Whether its member has lost blocks or votes, so that its tip says nothing of the ledger's end.
    pub(crate) fn sits_out(&self) -> bool {
        self.wanted > Height(0)
    }
}

/// The messages that decide a height.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Ballot {
    Vote(SignedVote),
    Proposal(SignedProposal, Arc<Block>),
    Tally(Tally),
}

impl Ballot {
    pub(crate) fn height(&self) -> Height {
        match self {
            Self::Vote(signed) => signed.vote.height,
            Self::Proposal(signed, _) => signed.proposal.height,
            Self::Tally(tally) => tally.height,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SignedVote {
    pub(crate) member: MemberId,
    pub(crate) vote: Vote,
    pub(crate) signature: Signature,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Proposal {
    pub(crate) height: Height,
    pub(crate) round: u32,
    /// The earlier round in which a quorum prevoted for this block, if it is proposed again.
    pub(crate) prevoted_in: Option<u32>,
    pub(crate) block: BlockHash,
}

impl Proposal {
    pub(crate) fn message(&self, chain: ChainId) -> signature::Message {
        signature::Message::new(Label::Proposal, chain, self)
    }

    pub(crate) fn proposer(&self, roster: &Roster) -> MemberId {
        proposer(&roster.seats, self.height, self.round)
    }
}

/// Members take turns.
pub(crate) fn proposer(seats: &[Seat], height: Height, round: u32) -> MemberId {
    seats[turn(seats.len(), height, round)].id
}

/// The proposer's rank among so many members.
pub(crate) fn turn(members: usize, height: Height, round: u32) -> usize {
    (height.0.wrapping_add(round.into()) % members as u64) as usize
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SignedProposal {
    pub(crate) proposal: Proposal,
    pub(crate) signature: Signature,
}

/// Votes of one round, sent together for a member that has missed them. The engine verifies them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub(crate) height: Height,
    pub(crate) round: u32,
    pub(crate) shows: Shows,
    pub(crate) votes: Vec<SignedVote>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Shows {
    /// A quorum prevoted for the block.
    Prevoted(BlockHash),
    /// An honest member has reached the round.
    Reached,
    /// A quorum has precommitted, for whatever.
    Ended,
}

/// Asks for committed blocks.
#[derive(Serialize, Deserialize)]
pub(crate) struct Fetch {
    pub(crate) first: Height,
    pub(crate) last: Height,
}

/// Answers a [`Fetch`] with as many blocks as fit.
#[derive(Serialize, Deserialize)]
pub(crate) struct History {
    pub(crate) first: Height,
    pub(crate) blocks: Vec<Fetched>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Fetched {
    pub(crate) hash: BlockHash,
    pub(crate) certificate: Certificate,
    pub(crate) block: Blob,
}

/// Whether these are the header and the entries that `hash` stands for. Without this check, a
/// valid block could be made to look invalid by sending its header with other entries.
pub(crate) fn is_block(block: &Block, hash: BlockHash) -> bool {
    block.entries.len() <= MAX_BLOCK_ENTRIES
        && block.header.hash() == hash
        && block.tree().root() == block.header.entries
}
