//! Signs the engine's votes and proposals, and verifies those of other members.
//!
//! No vote or proposal is signed unless the [`Guard`] permits it, so that a fault in the engine cannot
//! make this member contradict itself. A signature is verified with the roster of the message's own
//! height, and not with the key that the engine passes in.

use std::sync::Arc;

use async_trait::async_trait;
use malachitebft_core_types::{SignedMessage, ValidatorProof, VoteExtensionScope};
use malachitebft_signing::{Error, Signer, VerificationResult, Verifier};
use parking_lot::Mutex;
use tracedoor_crypto::signature::{Message, Signature, SigningKey, VerifyingKey};
use tracedoor_ledger::Height;

use super::context::{Ctx, Proposal, Vote};
use crate::{
    guard::Guard,
    message::{SignedProposal, SignedVote},
    shared::Shared,
};

#[derive(Clone)]
pub(super) struct Keys {
    pub(super) shared: Arc<Shared>,
    pub(super) guard: Arc<Mutex<Guard>>,
    pub(super) key: SigningKey,
}

impl Keys {
    fn sign(&self, permitted: bool, at: Height, message: Message) -> Result<Signature, Error> {
        if !permitted {
            let cause = "it was about to contradict what this member has signed";
            super::distrust_journal(&self.shared, &self.guard, cause);
            return Err(Error::from_source(cause));
        }
        let signature = self.key.sign(&message);
        self.shared.signatures.made(at, message, signature);
        Ok(signature)
    }
}

#[async_trait]
impl Signer<Ctx> for Keys {
    async fn sign_vote(&self, vote: Vote) -> Result<SignedMessage<Ctx, Vote>, Error> {
        let plain = vote.plain();
        let turn = (plain.height, plain.round, Some(plain.step));
        let permitted = self.guard.lock().permits(turn, plain.block);
        let signature = self.sign(permitted, plain.height, plain.message(self.shared.chain))?;
        Ok(SignedMessage::new(vote, signature))
    }

    async fn sign_proposal(
        &self,
        proposal: Proposal,
    ) -> Result<SignedMessage<Ctx, Proposal>, Error> {
        let plain = proposal.plain();
        let permitted =
            self.guard.lock().permits((plain.height, plain.round, None), Some(plain.block));
        let signature = self.sign(permitted, plain.height, plain.message(self.shared.chain))?;
        Ok(SignedMessage::new(proposal, signature))
    }

    async fn sign_vote_extension(
        &self,
        _: VoteExtensionScope<Ctx>,
        (): (),
    ) -> Result<SignedMessage<Ctx, ()>, Error> {
        Err(Error::from_source("votes have no extensions"))
    }

    async fn sign_validator_proof(
        &self,
        _: Vec<u8>,
        _: Vec<u8>,
    ) -> Result<ValidatorProof<Ctx>, Error> {
        Err(Error::from_source("the handshake already proves who a peer is"))
    }
}

/// Keys come from the roster of the message's own height.
#[async_trait]
impl Verifier<Ctx> for Keys {
    async fn verify_signed_vote(
        &self,
        vote: &Vote,
        signature: &Signature,
        _: &VerifyingKey,
    ) -> Result<VerificationResult, Error> {
        let signed =
            SignedVote { member: vote.address.member, vote: vote.plain(), signature: *signature };
        Ok(VerificationResult::from_bool(self.shared.signatures.vote_holds(&signed)))
    }

    async fn verify_signed_proposal(
        &self,
        proposal: &Proposal,
        signature: &Signature,
        _: &VerifyingKey,
    ) -> Result<VerificationResult, Error> {
        let signed = SignedProposal { proposal: proposal.plain(), signature: *signature };
        Ok(VerificationResult::from_bool(self.shared.signatures.proposer(&signed).is_some()))
    }

    async fn verify_signed_vote_extension(
        &self,
        _: &VoteExtensionScope<Ctx>,
        (): &(),
        _: &Signature,
        _: &VerifyingKey,
    ) -> Result<VerificationResult, Error> {
        Ok(VerificationResult::Invalid)
    }

    async fn verify_validator_proof(
        &self,
        _: &ValidatorProof<Ctx>,
    ) -> Result<VerificationResult, Error> {
        Ok(VerificationResult::Invalid)
    }
}
