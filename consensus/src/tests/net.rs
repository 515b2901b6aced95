//! A consortium whose nodes a test starts and stops.

use std::{
    net::TcpListener,
    path::PathBuf,
    sync::atomic::{AtomicU16, AtomicUsize, Ordering},
    time::{Duration, Instant},
};

use tempfile::TempDir;
use tracedoor_config::{Address, MemberId, MovableClock, Terms};
use tracedoor_ledger::{Block, Entry, Height, Location, Vote, testing::World};

use crate::{
    Consensus, Settings,
    message::{Ballot, Gossip},
    testing::{Liar, Lie},
};

pub(super) const PATIENCE: Duration = Duration::from_secs(120);

pub(super) struct Net {
    pub(super) world: World,
    pub(super) addresses: Vec<Address>,
    pub(super) clock: MovableClock,
    nodes: Vec<Option<Liar>>,
    dir: TempDir,
    keywords: AtomicUsize,
}

/// From below the range that the kernel gives to dialers, so that it stays free over a restart.
pub(super) fn free_address() -> Address {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    loop {
        let offset =
            (std::process::id() as u16 % 40 * 250 + NEXT.fetch_add(1, Ordering::Relaxed)) % 10_000;
        if let Ok(listener) = TcpListener::bind(("127.0.0.1", 10_000 + offset)) {
            return listener.local_addr().unwrap().into();
        }
    }
}

pub(super) async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "it never came to pass that {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

pub(super) async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.expect("it took too long")
}

impl Net {
    /// No node runs yet.
    pub(super) fn new(size: u16) -> Self {
        let filter =
            tracing_subscriber::EnvFilter::try_from_default_env().unwrap_or_else(|_| "off".into());
        let _ = tracing_subscriber::fmt().with_env_filter(filter).with_test_writer().try_init();
        Self {
            world: World::new(size),
            addresses: (0..size).map(|_| free_address()).collect(),
            clock: MovableClock::default(),
            nodes: (0..size).map(|_| None).collect(),
            dir: TempDir::new().unwrap(),
            keywords: 0.into(),
        }
    }

    pub(super) async fn running(size: u16) -> Self {
        let mut net = Self::new(size);
        net.start(0..size).await;
        net.linked().await;
        net
    }

    pub(super) fn data(&self, i: u16) -> PathBuf {
        self.dir.path().join(format!("{i}/data"))
    }

    pub(super) fn guard(&self, i: u16) -> PathBuf {
        self.dir.path().join(format!("{i}/guard"))
    }

    pub(super) fn settings(&self, i: u16) -> Settings {
        Settings {
            genesis: self.world.genesis.clone(),
            terms: Terms::first(&self.world.genesis),
            member: MemberId(i),
            key: self.world.keys(i).key.clone(),
            listen: self.addresses[usize::from(i)].clone(),
            peers: MemberId::all().zip(self.addresses.clone()).collect(),
            data: self.data(i),
            guard: self.guard(i),
            checkpoint: None,
        }
    }

    pub(super) async fn start(&mut self, members: impl IntoIterator<Item = u16>) {
        for i in members {
            self.start_as(self.settings(i), None).await;
        }
    }

    pub(super) async fn start_as(&mut self, settings: Settings, lie: Option<Lie>) {
        let at = settings.member.position();
        self.nodes[at] = Some(Liar::tapped(settings, self.clock.clock(), lie).await.unwrap());
    }

    pub(super) async fn stop(&mut self, members: impl IntoIterator<Item = u16>) {
        for i in members {
            soon(self.nodes[usize::from(i)].take().unwrap().stop()).await;
        }
    }

    pub(super) fn node(&self, i: u16) -> &Liar {
        self.nodes[usize::from(i)].as_ref().unwrap()
    }

    pub(super) fn up(&self) -> impl Iterator<Item = &Liar> {
        self.nodes.iter().flatten()
    }

    /// Waits until each running node is linked to the running nodes, and to no other.
    pub(super) async fn linked(&self) {
        let right =
            |peer: &crate::Peer| peer.connected == self.nodes[peer.member.position()].is_some();
        until("the nodes are linked", || self.up().all(|node| node.peers().iter().all(right)))
            .await;
    }

    /// The votes that node `i` has tried to send since it started.
    pub(super) fn votes_of(&self, i: u16) -> Vec<Vote> {
        let vote = |gossip: &Gossip| match gossip {
            Gossip::Ballot(Ballot::Vote(signed)) => Some(signed.vote),
            _ => None,
        };
        self.node(i).tap.said.lock().iter().filter_map(vote).collect()
    }

    /// How often node `i` has repeated its status. It does that each second that it gets to run, so
    /// a test that expects nothing to happen counts these, and is as strict on a slow machine.
    pub(super) fn heartbeats(&self, i: u16) -> usize {
        let said = self.node(i).tap.said.lock();
        let statuses = Vec::from_iter(said.iter().filter_map(|gossip| match gossip {
            Gossip::Status(status) => Some(status),
            _ => None,
        }));
        statuses.array_windows().filter(|[earlier, later]| earlier == later).count()
    }

    /// Waits until each of these nodes has run for a whole second more.
    pub(super) async fn run_on(&self, members: impl IntoIterator<Item = u16>) {
        for (i, before) in Vec::from_iter(members.into_iter().map(|i| (i, self.heartbeats(i)))) {
            until("a node runs on", || self.heartbeats(i) >= before + 2).await;
        }
    }

    pub(super) fn entry(&self) -> Entry {
        self.world.keyword(&format!("word {}", self.keywords.fetch_add(1, Ordering::Relaxed)))
    }

    /// Submits a new entry through node `i`, and does not wait for it.
    pub(super) fn submit_in_background(&self, i: u16) -> Entry {
        let node = Consensus::clone(self.node(i));
        let entry = self.entry();
        let copy = entry.clone();
        tokio::spawn(async move { node.submit(copy).await });
        entry
    }

    /// Commits `count` new entries through node `i`, one after the other.
    pub(super) async fn commit(&self, i: u16, count: usize) -> Location {
        for _ in 1..count {
            soon(self.node(i).submit(self.entry())).await.unwrap();
        }
        soon(self.node(i).submit(self.entry())).await.unwrap()
    }

    /// Waits until the running nodes are level, and checks that they hold the same valid ledger
    /// and that none but a liar has been heard to vote twice.
    pub(super) async fn agreed(&self) -> Vec<Block> {
        let mut tip = Height(0);
        until("the nodes are level", || {
            tip = self.up().map(|node| height(node)).max().unwrap();
            self.up().all(|node| height(node) == tip && node.pending() == 0)
        })
        .await;
        let ledger = |node: &Liar| -> Vec<Block> {
            let mut audit = tracedoor_ledger::Audit::new(self.world.genesis.clone()).unwrap();
            let blocks = (1..=tip.0).map(|at| node.store().block(Height(at)).unwrap().unwrap());
            let checked = blocks
                .inspect(|(block, certificate)| drop(audit.push(block, certificate).unwrap()));
            checked.map(|(block, _)| block).collect()
        };
        let first = ledger(self.up().next().unwrap());
        for node in self.up() {
            assert!(ledger(node) == first, "the ledgers differ");
            for evidence in node.double_votes() {
                let liar = self.nodes[evidence.member.position()].as_ref();
                assert!(liar.is_some_and(|liar| liar.lies_told() > 0), "{evidence:?}");
            }
        }
        first
    }
}

pub(super) fn height(node: &Consensus) -> Height {
    *node.height().borrow()
}
