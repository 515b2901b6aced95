//! Votes, as far as anyone outside consensus needs to check them.

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    hash::Label,
    setup::ChainId,
    signature::{Message, Signature},
};

use crate::{BlockHash, Header, Height, MemberId, Roster};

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

/// Why a header is not believed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("block {height}: {fault}")]
pub struct Uncertified {
    /// The header's height.
    pub height: Height,
    /// What is wrong.
    pub fault: &'static str,
}

impl Certificate {
    /// Checks that `roster` commits `header` with it. Every signature counts, not just a quorum.
    pub fn verify(&self, roster: &Roster, header: &Header) -> Result<(), Uncertified> {
        let height = header.height;
        let block = Some(header.hash());
        let vote = Vote { step: Step::Precommit, height, round: self.round, block };
        let message = vote.message(roster.chain);
        let signed = |(member, signature): &_| roster.is_signed_by(*member, &message, signature);
        let fault = if header.chain != roster.chain {
            "it is from another network than this genesis's"
        } else if !self.signatures.is_sorted_by(|a, b| a.0 < b.0)
            || self.signatures.len() < roster.quorum()
        {
            "its certificate lacks a quorum of distinct validators"
        } else if !self.signatures.iter().all(signed) {
            "its header is not the one that its certificate signs"
        } else {
            return Ok(());
        };
        Err(Uncertified { height, fault })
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
    /// Checks that `roster` certified it.
    pub fn verify(&self, roster: &Roster) -> Result<(), Uncertified> {
        self.certificate.verify(roster, &self.header)
    }
}
