//! Members' signatures on votes and proposals, each verified once.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, OnceLock},
};

use parking_lot::Mutex;
use tokio::sync::watch;
use tracedoor_config::{MAX_MEMBERS, MemberId};
use tracedoor_crypto::{
    hash::Digest,
    signature::{Message, Signature},
};
use tracedoor_ledger::Height;

use crate::{
    membership::Membership,
    message::{SignedProposal, SignedVote},
    recent::Recent,
};

/// For how many heights back this node remembers what it has signed.
const REMEMBERED: u64 = 8;

pub(crate) struct Signatures {
    membership: watch::Receiver<Arc<Membership>>,
    me: MemberId,
    own: Mutex<Own>,
    /// A height at which this member's key has signed something that this node did not.
    elsewhere: OnceLock<Height>,
    verified: Mutex<Recent<(MemberId, Digest, Signature), ()>>,
    /// The greatest height at which each member is known to have signed.
    heard: Mutex<BTreeMap<MemberId, Height>>,
}

/// What this node has signed.
#[derive(Default)]
struct Own {
    /// From this height on, `signed` is all of it.
    whole_from: Option<Height>,
    signed: BTreeSet<(Height, Digest)>,
}

impl Signatures {
    pub(crate) fn new(membership: watch::Receiver<Arc<Membership>>, me: MemberId) -> Self {
        let verified = Mutex::new(Recent::new(32 * MAX_MEMBERS));
        let heard = Mutex::default();
        Self { me, own: Mutex::default(), elsewhere: OnceLock::new(), verified, heard, membership }
    }

    fn membership(&self) -> Arc<Membership> {
        self.membership.borrow().clone()
    }

    pub(crate) fn vote_holds(&self, SignedVote { member, vote, signature }: &SignedVote) -> bool {
        self.holds(*member, vote.height, vote.message(self.membership().latest().chain), *signature)
    }

    /// The member that signed a proposal, if it was its turn. Above the open height that may
    /// depend on a handover still to come, so ask again once the height is open.
    pub(crate) fn proposer(&self, signed: &SignedProposal) -> Option<MemberId> {
        let SignedProposal { proposal, signature } = signed;
        let membership = self.membership();
        let message = proposal.message(membership.latest().chain);
        membership
            .proposers(proposal)
            .find(|by| self.holds(*by, proposal.height, message, *signature))
    }

    /// Notes a signature that was made here.
    pub(crate) fn made(&self, at: Height, message: Message, signature: Signature) {
        let mut own = self.own.lock();
        let oldest = Height(at.0.saturating_sub(REMEMBERED));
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

    /// A bit for each of the next height's members, by rank, that has signed above `height`.
    pub(crate) fn heard_above(&self, height: Height) -> u64 {
        let membership = self.membership();
        let heard = self.heard.lock();
        let seats = membership.terms.at(height.next()).seats.iter().rev();
        seats.fold(0, |bits, seat| bits << 1 | u64::from(heard.get(&seat.id) > Some(&height)))
    }

    fn holds(&self, member: MemberId, at: Height, message: Message, signature: Signature) -> bool {
        let Some(key) = self.membership().voter(member, at) else { return false };
        if self.verified.lock().get(&(member, message.digest(), signature)).is_some() {
            return true;
        }
        if key.verify(&message, &signature).is_err() {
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
        self.heard.lock().entry(member).and_modify(|heard| *heard = at.max(*heard)).or_insert(at);
        true
    }
}
