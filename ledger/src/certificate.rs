//! Votes, as far as anyone outside consensus needs to check them.

use serde::{Deserialize, Serialize};
use tracedoor_config::{Genesis, MemberId};
use tracedoor_crypto::{
    hash::Label,
    setup::ChainId,
    signature::{Message, Signature},
};

use crate::{BlockHash, Error, Header, Height};

/// Tendermint's two votes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Step {
    /// The first.
    Prevote,
    /// The second; a quorum of these commits.
    Precommit,
}

/// What a validator signs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Vote {
    /// Which vote.
    pub step: Step,
    /// At which height.
    pub height: Height,
    /// In which round.
    pub round: u32,
    /// For which block, if any.
    pub block: Option<BlockHash>,
}

impl Vote {
    /// The message to sign.
    pub fn message(&self, chain: ChainId) -> Message {
        Message::new(Label::Vote, chain, self)
    }
}

/// Precommits from more than two thirds of the validators. It is outside the block's hash, since
/// each node may have collected different ones.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Certificate {
    /// The round that committed.
    pub round: u32,
    /// In rising order of member.
    pub signatures: Vec<(MemberId, Signature)>,
}

impl Certificate {
    /// Checks that it commits `header` on this chain. Every signature counts, not just a quorum.
    pub fn verify(&self, genesis: &Genesis, header: &Header) -> Result<(), Error> {
        let (height, block) = (header.height, Some(header.hash()));
        let message = Vote { step: Step::Precommit, height, round: self.round, block }
            .message(genesis.chain());
        let signed = |(member, signature): &_| genesis.is_signed_by(*member, &message, signature);
        let fault = if header.chain != genesis.chain() {
            "it is from another network than this genesis's"
        } else if !self.signatures.is_sorted_by(|a, b| a.0 < b.0)
            || self.signatures.len() < genesis.quorum()
        {
            "its certificate lacks a quorum of distinct validators"
        } else if !self.signatures.iter().all(signed) {
            "its header is not the one that its certificate signs"
        } else {
            return Ok(());
        };
        Err(Error::Block { height, fault })
    }
}

/// A header with its certificate.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Certified {
    /// The header.
    pub header: Header,
    /// Its certificate.
    pub certificate: Certificate,
}

impl Certified {
    /// Checks the certificate.
    pub fn verify(&self, genesis: &Genesis) -> Result<(), Error> {
        self.certificate.verify(genesis, &self.header)
    }
}

/// Proof that a validator voted twice.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Evidence {
    /// Who.
    pub member: MemberId,
    /// The two votes.
    pub votes: [(Vote, Signature); 2],
}

impl Evidence {
    /// Whether the member did sign two different votes for one step of one round.
    pub fn holds(&self, genesis: &Genesis) -> bool {
        let [(first, _), (second, _)] = self.votes;
        let signed = |(vote, signature): &(Vote, _)| {
            genesis.is_signed_by(self.member, &vote.message(genesis.chain()), signature)
        };
        first != second
            && first == Vote { block: first.block, ..second }
            && self.votes.iter().all(signed)
    }
}
