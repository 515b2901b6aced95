//! The peer network: one task that owns the swarm.

mod fetching;
mod gossip;
mod links;
mod outdated;
mod screen;
pub(crate) mod swarm;

use std::{
    collections::{HashMap, HashSet, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use futures::StreamExt;
use libp2p::{
    PeerId, Swarm,
    gossipsub::{self, MessageId},
    ping,
    swarm::SwarmEvent,
};
use malachitebft_app_channel::app::{engine::network::NetworkEvent, types};
use malachitebft_network::PeerIdExt;
use malachitebft_sync::{InboundRequestId, ResponseChannel};
use tokio::{sync::mpsc::UnboundedReceiver, task::JoinSet, time::MissedTickBehavior};
use tracedoor_config::{Address, MemberId};
use tracedoor_ledger::Height;

use self::{
    links::Links,
    outdated::Unreadable,
    swarm::{Behaviour, BehaviourEvent},
};
use crate::{
    Error,
    engine::{Command, Engine},
    intake::Intake,
    message::{Ballot, Gossip, Status},
    shared::{Progress, Shared},
};

const TICK: Duration = Duration::from_millis(100);
const SECOND: Duration = Duration::from_secs(1);
/// How many of the oldest waiting entries are sent again each second.
const RESENT_ENTRIES: usize = 64;
/// While the others are at work on blocks, an entry that waits is most likely just queueing.
const QUEUEING: Duration = Duration::from_secs(5);
/// How many of its latest ballots a node repeats for a member that connects.
const RESENT_BALLOTS: usize = 4;

/// Lets a test note what comes in, and bend what goes out.
#[cfg(any(test, feature = "testing"))]
pub(crate) trait Wiretap: Send + Sync {
    fn incoming(&self, shared: &Shared, ballot: &Ballot);
    fn outgoing(&self, shared: &Shared, gossip: Gossip) -> Vec<Gossip>;
    fn history(&self, honest: bytes::Bytes) -> bytes::Bytes;
}

pub(crate) struct Network {
    shared: Arc<Shared>,
    engine: Engine,
    intake: Arc<Intake>,
    swarm: Swarm<Behaviour>,
    links: Links,
    validating: JoinSet<(PeerId, MessageId, bool)>,
    asked: HashMap<InboundRequestId, ResponseChannel>,
    sent: VecDeque<Ballot>,
    status: Option<Status>,
    /// A member has connected since the last tick.
    newcomer: bool,
    /// The tip at the last tick.
    tip: Height,
    /// When the last whole second was counted, and the tip then.
    last_second: (Instant, Height),
    complained: HashSet<MemberId>,
    unreadable: Unreadable,
    #[cfg(any(test, feature = "testing"))]
    pub(crate) tap: Option<Arc<dyn Wiretap>>,
}

impl Network {
    pub(crate) fn new(
        shared: Arc<Shared>,
        engine: Engine,
        intake: Arc<Intake>,
        swarm: Swarm<Behaviour>,
    ) -> Self {
        Self {
            links: Links::default(),
            validating: JoinSet::new(),
            asked: HashMap::new(),
            sent: VecDeque::new(),
            status: None,
            newcomer: false,
            tip: shared.tip(),
            last_second: (Instant::now(), shared.tip()),
            complained: HashSet::new(),
            unreadable: Unreadable::default(),
            #[cfg(any(test, feature = "testing"))]
            tap: None,
            shared,
            engine,
            intake,
            swarm,
        }
    }

    /// Returns only if the listener closes.
    pub(crate) async fn run(
        mut self,
        address: Address,
        mut commands: UnboundedReceiver<Command>,
    ) -> Error {
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                biased;
                Some(command) = commands.recv() => self.obey(command),
                _ = tick.tick() => self.tick(),
                Some(Ok((peer, id, valid))) = self.validating.join_next() => self.report(peer, &id, valid),
                Some((peer, at)) = self.links.resolved() => self.links.dial(&mut self.swarm, peer, at),
                event = self.swarm.select_next_some() => match event {
                    SwarmEvent::ListenerClosed { reason, .. } => {
                        let cause = reason.map_or_else(|cause| cause.to_string(), |()| "it closed".into());
                        return Error::Listen { address, cause };
                    }
                    other => self.on_event(other),
                },
            }
        }
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Ballot(ballot) => {
                let repeated = self.sent.contains(&ballot);
                // The engine repeats its last votes even once their height is decided.
                if repeated && ballot.height() <= self.shared.tip() {
                    return;
                }
                if !repeated && !matches!(ballot, Ballot::Tally(_)) {
                    self.sent.push_front(ballot.clone());
                    self.sent.truncate(RESENT_BALLOTS);
                }
                if !matches!(ballot, Ballot::Tally(_)) || ballot.height() > self.shared.tip() {
                    self.publish(Gossip::Ballot(ballot));
                }
            }
            Command::Publish(gossip) => self.publish(gossip),
            Command::Fetch(peer, request, reply) => self.fetch(peer, &request, reply),
            Command::Answer(id, response) => self.answer(&id, response),
            Command::Addresses(addresses) => self.links.set_addresses(&addresses),
        }
    }

    /// Keeps a link to each who may connect, and to nobody else.
    fn admit(&mut self) {
        let mut admitted = self.shared.membership().admitted();
        admitted.remove(&self.shared.me);
        for (peer, member) in Vec::from_iter(self.links.peers()) {
            if admitted.remove(&member).is_none() {
                self.lose(peer);
                self.links.remove(&peer);
                self.swarm.behaviour_mut().members.disallow_peer(peer);
            }
        }
        // A key that is no curve point could not have signed its way into a roster.
        for (member, key) in admitted {
            if let Ok(peer) = swarm::peer_id(&key) {
                self.links.add(peer, member);
                self.swarm.behaviour_mut().members.allow_peer(peer);
            }
        }
    }

    fn tick(&mut self) {
        self.admit();
        for peer in self.links.tend() {
            let _ = self.swarm.disconnect_peer_id(peer);
            self.lose(peer);
        }
        let tip = self.shared.tip();
        let second = self.last_second.0.elapsed() >= SECOND;
        self.offer_sources(tip == self.tip);
        self.tip = tip;
        self.send_status(second);
        self.greet();

        let newcomer = std::mem::take(&mut self.newcomer);
        if newcomer {
            let open: Vec<_> =
                self.sent.iter().rev().filter(|b| b.height() > tip).cloned().collect();
            open.into_iter().for_each(|ballot| self.publish(Gossip::Ballot(ballot)));
        }
        if second || newcomer {
            let at_work = self.shared.signatures.heard_above(self.last_second.1) != 0;
            let age = match (newcomer, at_work) {
                (true, _) => Duration::ZERO,
                (false, true) => QUEUEING,
                (false, false) => SECOND,
            };
            for entry in self.shared.pool.overdue(age, RESENT_ENTRIES) {
                self.publish(Gossip::Entry(entry));
            }
        }
        if second {
            self.last_second = (Instant::now(), tip);
        }
    }

    fn greet(&mut self) {
        if self.links.take_newcomers() {
            self.newcomer = true;
            self.send_status(true);
        }
    }

    fn send_status(&mut self, even_if_unchanged: bool) {
        let tip = self.shared.tip();
        let Progress { wanted, reached, .. } = *self.shared.progress.lock();
        // Anyone may have signed the blocks that it has lost. Saying so keeps restored members from
        // going on without them.
        let heard = if reached > tip { u64::MAX } else { self.shared.signatures.heard_above(tip) };
        let status = Status { member: self.shared.me, tip, wanted, heard };
        if self.status.replace(status.clone()).as_ref() != Some(&status) || even_if_unchanged {
            self.publish(Gossip::Status(status));
        }
    }

    fn on_event(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::Behaviour(BehaviourEvent::Gossip(event)) => match event {
                gossipsub::Event::Message { propagation_source, message_id, message } => {
                    self.on_gossip(propagation_source, message_id, &message.data)
                }
                gossipsub::Event::Subscribed { peer_id, .. } => {
                    self.links.subscribed(&peer_id);
                    self.greet();
                }
                gossipsub::Event::SlowPeer { peer_id, failed_messages }
                    if failed_messages.publish > 0 =>
                {
                    self.links.missed(&peer_id)
                }
                _ => {}
            },
            SwarmEvent::Behaviour(BehaviourEvent::Sync(event)) => self.on_sync(event),
            // Statuses can still come over a second connection, so silence alone would miss this.
            SwarmEvent::Behaviour(BehaviourEvent::Ping(ping::Event {
                connection,
                result: Err(_),
                ..
            })) => {
                self.swarm.close_connection(connection);
            }
            SwarmEvent::ConnectionEstablished { peer_id, .. } => self.links.connected(&peer_id),
            SwarmEvent::ConnectionClosed { peer_id, num_established: 0, .. } => self.lose(peer_id),
            SwarmEvent::OutgoingConnectionError { peer_id: Some(peer), error, .. } => {
                if let Some(member) = self.links.member(&peer) {
                    tracing::debug!("cannot reach {}: {error}", self.shared.name(member));
                }
            }
            _ => {}
        }
    }

    fn lose(&mut self, peer: PeerId) {
        self.links.lost(&peer);
        self.engine.tell_sync(NetworkEvent::PeerDisconnected(types::PeerId::from_libp2p(&peer)));
        if let Some(member) = self.links.member(&peer)
            && self.shared.sightings.lock().lose(member)
        {
            tracing::info!("lost the link to {}", self.shared.name(member));
        }
    }
}
