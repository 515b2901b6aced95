//! Sends gossip, and checks each message that arrives.
//!
//! A vote, a proposal or an entry is passed on only after this node has verified it. A status or a
//! tally is never passed on. A message that cannot be sent is dropped, so whatever matters must be sent
//! again.

use libp2p::{
    PeerId,
    gossipsub::{MessageAcceptance, MessageId},
};
use tracedoor_config::MemberId;
use tracedoor_ledger::Entry;

use super::{Network, swarm};
use crate::{
    inbox::Arrival,
    message::{self, Ballot, Envelope, Gossip, Status},
    pool::Standing,
};

impl Network {
    pub(super) fn publish(&mut self, gossip: Gossip) {
        #[cfg(any(test, feature = "testing"))]
        if let Some(tap) = self.tap.clone() {
            return tap
                .outgoing(&self.shared, gossip)
                .into_iter()
                .for_each(|gossip| self.send(gossip));
        }
        self.send(gossip);
    }

    fn send(&mut self, gossip: Gossip) {
        let bytes = message::encode(&Envelope { nonce: rand::random(), gossip });
        // Nobody is there, or every queue is full. Whatever matters is sent again.
        let _ = self.swarm.behaviour_mut().gossip.publish(swarm::topic(), bytes);
    }

    pub(super) fn on_gossip(&mut self, peer: PeerId, id: MessageId, bytes: &[u8]) {
        let Some(source) = self.links.member(&peer) else { return };
        let pass_on = match message::decode(bytes).map(|Envelope { gossip, .. }| gossip) {
            Ok(Gossip::Status(status)) => {
                if status.member == source {
                    self.on_status(peer, status);
                }
                false
            }
            Ok(Gossip::Ballot(ballot)) => self.on_ballot(source, ballot, bytes.len()),
            Ok(Gossip::Entry(entry)) => {
                if self.on_entry((peer, id.clone()), source, entry, bytes.len()) {
                    return;
                }
                false
            }
            Err(cause) => {
                if self.complained.insert(source) {
                    let name = self.shared.name(source);
                    tracing::warn!(
                        "cannot read a message from {name} ({cause}): if that member runs a newer \
                         program, upgrade tracedoor here"
                    );
                }
                false
            }
        };
        self.report(peer, &id, pass_on);
    }

    pub(super) fn report(&mut self, peer: PeerId, id: &MessageId, pass_on: bool) {
        let verdict = if pass_on { MessageAcceptance::Accept } else { MessageAcceptance::Ignore };
        self.swarm.behaviour_mut().gossip.report_message_validation_result(id, &peer, verdict);
    }

    fn on_status(&mut self, peer: PeerId, status: Status) {
        self.links.heard(&peer);
        let name = self.shared.name(status.member);
        if self.shared.sightings.lock().hear(status) {
            tracing::info!("connected to {name}");
        }
        self.shared.stir.notify_one();
    }

    fn on_ballot(&mut self, source: MemberId, ballot: Ballot, bytes: usize) -> bool {
        #[cfg(any(test, feature = "testing"))]
        self.tap.iter().for_each(|tap| tap.incoming(&self.shared, &ballot));
        let shared = &self.shared;
        if !shared.inbox.lock().takes(ballot.height()) {
            return false;
        }
        let author = match &ballot {
            Ballot::Vote(signed) if shared.signatures.vote_holds(signed) => signed.member,
            Ballot::Proposal(signed, block) => match shared.signatures.proposer(signed) {
                Some(proposer) if message::is_block(block, signed.proposal.block) => proposer,
                _ => return false,
            },
            Ballot::Tally(tally)
                if tally.votes.len() <= 2 * shared.roster_at(tally.height).size() =>
            {
                source
            }
            _ => return false,
        };
        if author == shared.me {
            shared.stir.notify_one();
            return false;
        }
        // Nothing here has verified a tally, so it goes no further.
        let verified = !matches!(ballot, Ballot::Tally(_));
        let arrival = shared.inbox.lock().put(author, ballot, bytes);
        match arrival {
            Arrival::New => {
                shared.stir.notify_one();
                verified
            }
            // A member repeats its vote when it is stuck, so the thin mesh may be missing someone.
            Arrival::Repeat(vote) => {
                shared.stir.notify_one();
                self.send(Gossip::Ballot(Ballot::Vote(vote)));
                false
            }
            Arrival::Useless => false,
        }
    }

    /// Says whether the entry is being validated, and so is to be reported later.
    fn on_entry(
        &mut self,
        (peer, id): (PeerId, MessageId),
        source: MemberId,
        entry: Entry,
        bytes: usize,
    ) -> bool {
        // Far behind, the time is better spent on blocks, which will bring the entry anyway.
        let behind = self.shared.vouched() > self.shared.tip().next().next();
        if behind || self.shared.pool.holds(entry.id()) {
            return false;
        }
        let Some(ticket) = self.intake.ticket(source, bytes) else { return false };
        let intake = self.intake.clone();
        self.validating.spawn(async move {
            (peer, id, matches!(intake.add(ticket, &entry).await, Ok(Standing::Waiting(_))))
        });
        true
    }
}
