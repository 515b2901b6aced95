//! Keeping a link to every other member: dialling, and giving up on one that has gone quiet or
//! does not read.

use std::{
    collections::HashMap,
    net::SocketAddr,
    ops::Range,
    time::{Duration, Instant},
};

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use libp2p::{
    PeerId, Swarm,
    swarm::dial_opts::{DialOpts, PeerCondition},
};
use tracedoor_config::{Address, MemberId};

use super::{
    SECOND,
    swarm::{self, Behaviour},
};

/// A member sends its status every second.
const SILENCE: Duration = Duration::from_secs(4);
/// Gossip reports each second what a member has missed. A longer gap than this ends a run of reports.
const REPORT_GAP: Duration = Duration::from_secs(3);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Links {
    addresses: HashMap<MemberId, Address>,
    links: HashMap<PeerId, Link>,
    lookups: FuturesUnordered<BoxFuture<'static, (PeerId, Vec<SocketAddr>)>>,
}

struct Link {
    member: MemberId,
    /// The last sign of life, while the link counts as up.
    heard: Option<Instant>,
    next_dial: Instant,
    pause: Duration,
    resolving: bool,
    /// The latest span in which it has not taken this node's messages in time.
    missing: Option<Range<Instant>>,
    /// It has subscribed, and has yet to be sent what it may have missed.
    is_newcomer: bool,
    next_greeting: Instant,
}

impl Links {
    pub(super) fn add(&mut self, peer: PeerId, member: MemberId) {
        let link = Link {
            member,
            heard: None,
            next_dial: Instant::now(),
            pause: FIRST_PAUSE,
            resolving: false,
            missing: None,
            is_newcomer: false,
            next_greeting: Instant::now(),
        };
        self.links.insert(peer, link);
    }

    pub(super) fn remove(&mut self, peer: &PeerId) {
        self.links.remove(peer);
    }

    pub(super) fn member(&self, peer: &PeerId) -> Option<MemberId> {
        self.links.get(peer).map(|link| link.member)
    }

    pub(super) fn peers(&self) -> impl Iterator<Item = (PeerId, MemberId)> {
        self.links.iter().map(|(peer, link)| (*peer, link.member))
    }

    /// A link that is up stays up: the key says who is there, and the address does not.
    pub(super) fn set_addresses(&mut self, addresses: &[(MemberId, Address)]) {
        self.addresses = addresses.iter().cloned().collect();
        for link in self.links.values_mut() {
            link.next_dial = Instant::now();
            link.pause = FIRST_PAUSE;
        }
    }

    pub(super) fn connected(&mut self, peer: &PeerId) {
        if let Some(link) = self.links.get_mut(peer) {
            link.heard.get_or_insert_with(Instant::now);
        }
    }

    pub(super) fn heard(&mut self, peer: &PeerId) {
        if let Some(link) = self.links.get_mut(peer) {
            link.heard = Some(Instant::now());
            link.pause = FIRST_PAUSE;
        }
    }

    pub(super) fn lost(&mut self, peer: &PeerId) {
        if let Some(link) = self.links.get_mut(peer) {
            link.heard = None;
            link.missing = None;
        }
    }

    pub(super) fn subscribed(&mut self, peer: &PeerId) {
        if let Some(link) = self.links.get_mut(peer) {
            link.is_newcomer = true;
        }
    }

    /// Whether any member is to be greeted now. That costs much, so each is once a second at most.
    pub(super) fn take_newcomers(&mut self) -> bool {
        let now = Instant::now();
        let mut any = false;
        for link in self.links.values_mut().filter(|it| it.is_newcomer && now >= it.next_greeting) {
            link.is_newcomer = false;
            link.next_greeting = now + SECOND;
            any = true;
        }
        any
    }

    /// Notes that a message for this peer was dropped, since it had waited too long or found no room.
    pub(super) fn missed(&mut self, peer: &PeerId) {
        if let Some(link) = self.links.get_mut(peer) {
            let now = Instant::now();
            let run = link.missing.take().filter(|run| now - run.end < REPORT_GAP);
            link.missing = Some(run.map_or(now, |run| run.start)..now);
        }
    }

    /// Starts the dials that are due, and returns the peers that have gone quiet or do not read.
    pub(super) fn tend(&mut self) -> Vec<PeerId> {
        let now = Instant::now();
        let mut quiet = Vec::new();
        for (&peer, link) in &mut self.links {
            let is_stuck = link.missing.as_ref().is_some_and(|run| run.end - run.start > SILENCE);
            match (link.heard, self.addresses.get(&link.member)) {
                (Some(heard), _) if now - heard > SILENCE || is_stuck => quiet.push(peer),
                (None, Some(address)) if now >= link.next_dial && !link.resolving => {
                    let address = address.clone();
                    let lookup =
                        async move { (peer, swarm::resolve(&address).await.unwrap_or_default()) };
                    self.lookups.push(lookup.boxed());
                    link.resolving = true;
                    link.next_dial = now + link.pause;
                    link.pause = LONGEST_PAUSE.min(link.pause * 2);
                }
                _ => {}
            }
        }
        quiet
    }

    pub(super) async fn resolved(&mut self) -> Option<(PeerId, Vec<SocketAddr>)> {
        self.lookups.next().await
    }

    pub(super) fn dial(&mut self, swarm: &mut Swarm<Behaviour>, peer: PeerId, at: Vec<SocketAddr>) {
        let Some(link) = self.links.get_mut(&peer) else { return };
        link.resolving = false;
        if link.heard.is_none() {
            // Even if libp2p still counts a connection: a dead one can take long to close.
            let dial = DialOpts::peer_id(peer).condition(PeerCondition::NotDialing);
            let dial = dial.addresses(at.into_iter().map(swarm::multiaddr).collect());
            let _ = swarm.dial(dial.allocate_new_port().build());
        }
    }
}
