//! Keeping a link to every other member: dialling, and giving up on one that has gone quiet.

use std::{
    collections::HashMap,
    net::SocketAddr,
    time::{Duration, Instant},
};

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use libp2p::{
    PeerId, Swarm,
    swarm::dial_opts::{DialOpts, PeerCondition},
};
use tracedoor_config::{Address, MemberId};

use super::swarm::{self, Behaviour};

/// A member sends its status every second.
const SILENCE: Duration = Duration::from_secs(4);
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
}

impl Links {
    pub(super) fn add(&mut self, peer: PeerId, member: MemberId) {
        let next_dial = Instant::now();
        let pause = FIRST_PAUSE;
        self.links.insert(peer, Link { member, heard: None, next_dial, pause, resolving: false });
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
        }
    }

    /// Starts the dials that are due, and returns the peers that have gone quiet.
    pub(super) fn tend(&mut self) -> Vec<PeerId> {
        let now = Instant::now();
        let mut quiet = Vec::new();
        for (&peer, link) in &mut self.links {
            match (link.heard, self.addresses.get(&link.member)) {
                (Some(heard), _) if now - heard > SILENCE => quiet.push(peer),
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
