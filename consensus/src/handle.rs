//! Starting a validator, and talking to it.

use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use malachitebft_app_channel::app::types::PeerId;
use malachitebft_network::PeerIdExt;
use parking_lot::Mutex;
use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
};
use tracedoor_config::{Address, Clock, Genesis, MemberId, Terms};
use tracedoor_crypto::{encoding, signature::SigningKey};
use tracedoor_ledger::{Entry, Header, Height, Location, MAX_ENTRY_BYTES, Refusal};

use crate::{
    Error, Peer, Store, SubmitError,
    driver::{Driver, Recovery},
    engine::{Command, Engine},
    guard::Guard,
    intake::Intake,
    message::{Gossip, Status},
    network::{Network, swarm},
    pool::Standing,
    shared::Shared,
    threads::blocking,
};

/// What a validator needs.
#[derive(Debug, Clone)]
pub struct Settings {
    /// The consortium.
    pub genesis: Arc<Genesis>,
    /// The terms that handovers have proved. A ledger that is behind may not have them yet.
    pub terms: Terms,
    /// Which member this is, or is to be.
    pub member: MemberId,
    /// That member's key.
    pub key: SigningKey,
    /// Where to listen for the other members.
    pub listen: Address,
    /// Where to dial them. This member's own address, if listed, is ignored.
    pub peers: Vec<(MemberId, Address)>,
    /// The ledger goes below this folder. If it is wiped, the others send the ledger again.
    pub data: PathBuf,
    /// A folder outside `data` for the record of what was signed. It is made if it is missing.
    pub guard: PathBuf,
    /// The latest block that this member is known to have had. It takes no ledger without it.
    pub checkpoint: Option<Header>,
}

/// A running validator. It stops when told to, or when its last clone is dropped.
#[derive(Clone)]
pub struct Consensus(pub(crate) Arc<Handle>);

pub(crate) struct Handle {
    pub(crate) shared: Arc<Shared>,
    #[cfg(test)]
    pub(crate) guard: Arc<Mutex<Guard>>,
    intake: Arc<Intake>,
    pub(crate) network: mpsc::UnboundedSender<Command>,
    /// Closes once every task has ended.
    running: watch::Receiver<()>,
    started_at: Height,
    was_level: AtomicBool,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.shared.end(Error::Stopped);
    }
}

impl Consensus {
    /// Opens the store and the peer port, and starts to take part. It does not wait for peers.
    pub async fn start(settings: Settings) -> Result<Self, Error> {
        Self::start_with_clock(settings, Clock::default()).await
    }

    /// The same, with the clock by which it dates its blocks and judges the others'.
    #[doc(hidden)]
    pub async fn start_with_clock(settings: Settings, clock: Clock) -> Result<Self, Error> {
        Self::start_with(settings, clock, |_| ()).await
    }

    pub(crate) async fn start_with(
        settings: Settings,
        clock: Clock,
        adjust: impl FnOnce(&mut Network),
    ) -> Result<Self, Error> {
        let Settings { genesis, terms, member, key, listen, peers, data, guard, checkpoint } =
            settings;
        let chain = genesis.chain();
        let public = key.verifying_key();
        if terms.member(member).is_some_and(|known| known.key != public) {
            return Err(Error::WrongKey { member: terms.name(member) });
        }
        let open = blocking(move || {
            // The store's lock covers the guard too.
            let store = Store::open(&data, genesis)?;
            Ok::<_, Error>((Guard::open(&guard, chain, (member, public), store.height())?, store))
        });
        let ((guard, doubt), store) = open.await??;
        let shared = Arc::new(Shared::new(&terms, member, store, clock));
        let recovery = Recovery::begin(&shared, guard.floor(), doubt, checkpoint)?;
        let mut swarm = swarm::build(chain, &key)?;
        swarm::listen(&mut swarm, &listen).await?;

        let guard = Arc::new(Mutex::new(guard));
        let intake = Arc::new(Intake::new(shared.clone()));
        let (to_network, commands) = mpsc::unbounded_channel();
        let (to_driver, requests) = mpsc::unbounded_channel();
        let _ = to_network.send(Command::Addresses(peers));
        let identity = (key, PeerId::from_libp2p(swarm.local_peer_id()));
        let engine =
            Engine::spawn(&shared, identity, &guard, to_network.clone(), to_driver).await?;
        let mut network = Network::new(shared.clone(), engine.clone(), intake.clone(), swarm);
        adjust(&mut network);
        let driver = Driver::new(shared.clone(), engine.clone(), guard.clone(), recovery)?;

        let mut tasks = JoinSet::new();
        tasks.spawn(network.run(listen, commands));
        tasks.spawn(async move {
            let Err(cause) = driver.run(requests).await;
            cause
        });
        let (alive, running) = watch::channel(());
        tokio::spawn(supervise(shared.clone(), engine, guard.clone(), tasks, alive));
        Ok(Self(Arc::new(Handle {
            started_at: shared.tip(),
            was_level: false.into(),
            shared,
            #[cfg(test)]
            guard,
            intake,
            network: to_network,
            running,
        })))
    }

    /// The ledger.
    pub fn store(&self) -> &Store {
        &self.0.shared.store
    }

    /// Resolves once the entry is on this node's disk, in a committed block. Submitting it again
    /// is harmless. It waits for as long as there is no quorum, and giving up on it does not
    /// withdraw the entry.
    pub async fn submit(&self, entry: Entry) -> Result<Location, SubmitError> {
        tokio::select! {
            biased;
            _ = self.0.shared.ended() => Err(SubmitError::Stopped),
            result = self.commit(entry) => result,
        }
    }

    async fn commit(&self, entry: Entry) -> Result<Location, SubmitError> {
        let bytes = encoding::encode(&entry).len();
        if bytes > MAX_ENTRY_BYTES {
            return Err(Refusal::Malformed.into());
        }
        let ticket = self.0.intake.ticket(self.0.shared.me, bytes).ok_or(SubmitError::Busy)?;
        let intake = self.0.intake.clone();
        let network = self.0.network.clone();
        let shared = self.0.shared.clone();
        // In a task of its own, so that callers who give up cannot outrun the limits.
        let added = tokio::spawn(async move {
            let new = !shared.pool.holds(entry.id());
            let standing = intake.add(ticket, &entry).await?;
            if new && matches!(standing, Standing::Waiting(_)) {
                let _ = network.send(Command::Publish(Gossip::Entry(entry)));
            }
            Ok::<_, SubmitError>(standing)
        });
        match added.await.map_err(|_| SubmitError::Stopped)?? {
            Standing::Committed(location) => Ok(location),
            Standing::Waiting(mut fate) => {
                let fate = fate.wait_for(Option::is_some).await.ok().and_then(|fate| fate.clone());
                Ok(fate.ok_or(SubmitError::Stopped)??)
            }
        }
    }

    /// The ledger's height. It changes once a block is on disk and can be read.
    pub fn height(&self) -> watch::Receiver<Height> {
        self.0.shared.height.subscribe()
    }

    /// Every other member, in order.
    pub fn peers(&self) -> Vec<Peer> {
        let shared = &self.0.shared;
        let membership = self.0.shared.membership();
        let others = membership.latest().ids().filter(|member| *member != shared.me);
        others.map(|member| shared.sightings.lock().peer(member)).collect()
    }

    /// The latest terms that it knows of: the ledger's own, unless that is behind.
    pub fn terms(&self) -> Terms {
        self.0.shared.membership().terms.clone()
    }

    /// Tells it of terms that handovers have proved, so that it can reach their members.
    pub fn set_terms(&self, proved: &Terms) {
        self.0.shared.renew_membership(Some(proved));
    }

    /// Replaces the addresses to dial.
    pub fn set_peers(&self, peers: Vec<(MemberId, Address)>) {
        let _ = self.0.network.send(Command::Addresses(peers));
    }

    /// How many valid entries wait for a block.
    pub fn pending(&self) -> usize {
        self.0.shared.pool.len()
    }

    /// False if this node is known to be behind: it has lost blocks, or more members claim a
    /// greater height than can be lying. Once it is committing, it may trail them by one block.
    pub fn caught_up(&self) -> bool {
        let shared = &self.0.shared;
        let tip = self.0.shared.tip();
        let near = if tip > self.0.started_at { tip.next() } else { tip };
        let reached = shared.progress.lock().reached;
        reached <= tip
            && shared.membership().latest().since <= tip.next()
            && shared.vouched() <= near
    }

    /// Whether its own files show that its ledger lacks blocks: it has had later ones, or it was
    /// restored and has none.
    pub fn has_lost_blocks(&self) -> bool {
        let progress = *self.0.shared.progress.lock();
        progress.has_nothing || progress.reached > self.0.shared.tip()
    }

    /// Whether it has caught up, and has been seen since its start to have every block of a quorum.
    /// A node that has heard from nobody is not known to be behind, nor to be level.
    pub fn is_level(&self) -> bool {
        let shared = &self.0.shared;
        let tip = self.0.shared.tip();
        let roster = shared.membership().latest().clone();
        let is_witness = |status: &&Status| status.tip <= tip && !status.sits_out();
        let level = shared.sightings.lock().live(&roster).filter(is_witness).count();
        let now = level + usize::from(roster.seat(shared.me).is_some()) >= roster.quorum();
        self.caught_up() && (self.0.was_level.fetch_or(now, Ordering::Relaxed) || now)
    }

    /// How many members vote, of this one and those that it is linked to.
    pub fn voters(&self) -> usize {
        let shared = &self.0.shared;
        let roster = self.0.shared.membership().latest().clone();
        let others = shared.sightings.lock().live(&roster).filter(|s| !s.sits_out()).count();
        others + usize::from(!self.abstaining() && roster.seat(shared.me).is_some())
    }

    /// True after a restore or a damaged journal, until this node may vote again.
    pub fn abstaining(&self) -> bool {
        self.0.shared.progress.lock().abstaining
    }

    /// Resolves if the validator cannot go on. It has then left the network, and the store can
    /// still be read. After [`Self::stop`], it never resolves.
    pub async fn failure(&self) -> Error {
        match self.0.shared.ended().await {
            Error::Stopped => std::future::pending().await,
            cause => cause,
        }
    }

    /// Leaves the network, and releases the port and the store.
    pub async fn stop(&self) {
        self.0.shared.end(Error::Stopped);
        let _ = self.0.running.clone().changed().await;
        let store = self.store().clone();
        let _ = blocking(move || store.close()).await;
    }
}

async fn supervise(
    shared: Arc<Shared>,
    engine: Engine,
    guard: Arc<Mutex<Guard>>,
    mut tasks: JoinSet<Error>,
    _alive: watch::Sender<()>,
) {
    let cause = tokio::select! {
        cause = shared.ended() => cause,
        cause = engine.died() => cause,
        Some(ended) = tasks.join_next() => ended.unwrap_or_else(Error::engine),
    };
    shared.end(cause);
    tasks.shutdown().await;
    engine.stop().await;
    // A write that is under way must not land in the journal of the next start.
    let _ = blocking(move || guard.lock().begin(Height(0))).await;
}
