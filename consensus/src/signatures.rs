//! Members' signatures on votes and proposals, each verified once.

use std::sync::Arc;

use parking_lot::Mutex;
use tracedoor_config::{Genesis, MemberId};
use tracedoor_crypto::{
    hash::Digest,
    signature::{Message, Signature},
};
use tracedoor_ledger::Height;

use crate::{
    message::{SignedProposal, SignedVote},
    recent::Recent,
};

pub(crate) struct Signatures {
    genesis: Arc<Genesis>,
    verified: Mutex<Recent<(MemberId, Digest, Signature), ()>>,
    /// The greatest height at which each member is known to have signed.
    heard: Mutex<Vec<Height>>,
}

impl Signatures {
    pub(crate) fn new(genesis: Arc<Genesis>) -> Self {
        let heard = Mutex::new(vec![Height(0); genesis.size()]);
        Self { verified: Mutex::new(Recent::new(32 * genesis.size())), heard, genesis }
    }

    pub(crate) fn vote_holds(&self, SignedVote { member, vote, signature }: &SignedVote) -> bool {
        self.holds(*member, vote.height, vote.message(self.genesis.chain()), *signature)
    }

    pub(crate) fn proposal_holds(&self, signed: &SignedProposal) -> bool {
        let SignedProposal { proposal, signature } = signed;
        let message = proposal.message(self.genesis.chain());
        self.holds(proposal.proposer(&self.genesis), proposal.height, message, *signature)
    }

    /// Spares verifying a signature that was made here.
    pub(crate) fn trust(&self, member: MemberId, message: Message, signature: Signature) {
        self.verified.lock().insert((member, message.digest(), signature), ());
    }

    /// A bit for each member that has signed above `height`.
    pub(crate) fn heard_above(&self, height: Height) -> u64 {
        self.heard.lock().iter().rev().fold(0, |bits, at| bits << 1 | u64::from(*at > height))
    }

    fn holds(&self, member: MemberId, at: Height, message: Message, signature: Signature) -> bool {
        if self.verified.lock().get(&(member, message.digest(), signature)).is_some() {
            return true;
        }
        if !self.genesis.is_signed_by(member, &message, &signature) {
            return false;
        }
        self.trust(member, message, signature);
        let heard = &mut self.heard.lock()[member.position()];
        *heard = at.max(*heard);
        true
    }
}
