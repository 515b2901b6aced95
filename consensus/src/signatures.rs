//! Members' signatures on votes and proposals, each verified once.

use std::{
    collections::BTreeSet,
    sync::{Arc, OnceLock},
};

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

/// For how many heights back this node remembers what it has signed.
const REMEMBERED: u64 = 8;

pub(crate) struct Signatures {
    genesis: Arc<Genesis>,
    me: MemberId,
    own: Mutex<Own>,
    /// A height at which this member's key has signed something that this node did not.
    elsewhere: OnceLock<Height>,
    verified: Mutex<Recent<(MemberId, Digest, Signature), ()>>,
    /// The greatest height at which each member is known to have signed.
    heard: Mutex<Vec<Height>>,
}

/// What this node has signed.
#[derive(Default)]
struct Own {
    /// From this height on, `signed` is all of it.
    whole_from: Option<Height>,
    signed: BTreeSet<(Height, Digest)>,
}

impl Signatures {
    pub(crate) fn new(genesis: Arc<Genesis>, me: MemberId) -> Self {
        let heard = Mutex::new(vec![Height(0); genesis.size()]);
        let verified = Mutex::new(Recent::new(32 * genesis.size()));
        Self { me, own: Mutex::default(), elsewhere: OnceLock::new(), verified, heard, genesis }
    }

    pub(crate) fn vote_holds(&self, SignedVote { member, vote, signature }: &SignedVote) -> bool {
        self.holds(*member, vote.height, vote.message(self.genesis.chain()), *signature)
    }

    pub(crate) fn proposal_holds(&self, signed: &SignedProposal) -> bool {
        let SignedProposal { proposal, signature } = signed;
        let message = proposal.message(self.genesis.chain());
        self.holds(proposal.proposer(&self.genesis), proposal.height, message, *signature)
    }

    /// Notes a signature that was made here.
    pub(crate) fn made(&self, at: Height, message: Message, signature: Signature) {
        let (mut own, oldest) = (self.own.lock(), Height(at.0.saturating_sub(REMEMBERED)));
        own.signed.insert((at, message.digest()));
        own.signed.retain(|(height, _)| *height >= oldest);
        own.whole_from = own.whole_from.map(|from| from.max(oldest));
        self.trust(self.me, message, signature);
    }

    /// Takes it as known that this member signed nothing from `height` on before this start.
    pub(crate) fn watch_from(&self, height: Height) {
        self.own.lock().whole_from.get_or_insert(height);
    }

    pub(crate) fn signed_elsewhere(&self) -> Option<Height> {
        self.elsewhere.get().copied()
    }

    fn trust(&self, member: MemberId, message: Message, signature: Signature) {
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
        if member == self.me {
            let Own { whole_from, signed } = &*self.own.lock();
            if whole_from.is_some_and(|from| at >= from)
                && !signed.contains(&(at, message.digest()))
            {
                self.elsewhere.get_or_init(|| at);
            }
        }
        self.trust(member, message, signature);
        let heard = &mut self.heard.lock()[member.position()];
        *heard = at.max(*heard);
        true
    }
}
