//! A network under load, and the checks that end every run.
//!
//! A machine's number is its member's id, and its home is `node{number}`. Neither is ever used again.

mod faults;
mod machines;
mod waiting;

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Display,
    time::{Duration, Instant},
};

use rand::{SeedableRng, rngs::StdRng};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tracedoor_api::Hello;
use tracedoor_client::{Height, Home, Network, Role, Status};
use tracedoor_config::MemberId;
use tracedoor_consensus::testing::Liar;

pub(super) use self::waiting::is_well;
use super::{
    events::Doomed, history::History, links::Links, load::Load, operator::Operator,
    process::Machine, setting, witness::Witness,
};
use crate::harness::{Net, ObjectStore, PATIENCE, block_on, eventually, options};

/// How much of the schedule a failure prints.
const LATEST_STEPS: usize = 120;

pub(super) struct Rig {
    pub(super) rng: StdRng,
    pub(super) load: Load,
    pub(super) machines: Vec<Machine>,
    /// Each machine's member. One that replaces another has its name.
    names: Vec<String>,
    /// The user's way to the nodes, which no fault of the links touches.
    pub(super) network: Network,
    /// The most memory that any node has been seen with, in MiB.
    pub(super) peak_memory: u64,
    /// How long a wait may take. Catching up takes longer as the ledger grows.
    pub(super) patience: Duration,
    pub(super) doomed: Vec<Doomed>,
    pub(super) operator: Operator,
    /// The machines that a mishap has struck, until their operators have mended them.
    pub(super) troubled: BTreeSet<usize>,
    /// The last founder's, if it has one.
    store: Option<ObjectStore>,
    liars: BTreeMap<usize, (Liar, Height)>,
    links: Links,
    pub(super) witness: Witness,
    schedule: Vec<String>,
    began: Instant,
    pub(super) net: Net,
}

impl Rig {
    /// A running network, with its load under way.
    pub(super) fn new(size: usize) -> Self {
        let mut rig = Self::idle(size);
        rig.load.start();
        rig
    }

    /// The same, with one document and no load yet.
    pub(super) fn idle(size: usize) -> Self {
        Self::on(Net::founded(size, false), |_, _| {})
    }

    /// The same, on machines whose power can be cut. Some may leave the syncs of a path out.
    pub(super) fn with_power(size: usize, unsynced: BTreeMap<usize, &'static str>) -> Self {
        let net = Net::founded(size, false);
        Self::on(net, |node, machine| machine.record_syncs(unsynced.get(&node).copied()))
    }

    /// The same with every sync, and with an object store for the last node.
    pub(super) fn with_power_and_store(size: usize) -> Self {
        let net = Net::founded(size, false);
        let store = ObjectStore::start(&net);
        store.serve(&net, &format!("node{}", size - 1));
        let mut rig = Self::on(net, |_, machine| machine.record_syncs(None));
        rig.store = Some(store);
        rig.note_the_settings(size - 1);
        rig
    }

    fn on(net: Net, equip: impl Fn(usize, &mut Machine)) -> Self {
        let files = getrlimit(Resource::Nofile);
        setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files }).unwrap();
        let homes = net.nodes.homes();
        let links = Links::between(homes);
        let mut machines: Vec<_> = homes.iter().map(|home| Machine::new(home.dir())).collect();
        machines.iter_mut().enumerate().for_each(|(node, machine)| equip(node, machine));
        machines.iter_mut().for_each(Machine::start);
        let network = Network::new(&homes[0], &options()).unwrap();
        eventually("the nodes are in touch", || is_well(&block_on(network.status())));
        for (role, name) in [("owner", "clinic"), ("user", "ada")] {
            net.join(role, name);
            net.home(name).set_addresses(homes[0].addresses().clone()).unwrap();
        }
        let seed = setting("TRACEDOOR_SEED").unwrap_or_else(rand::random);
        Self {
            rng: StdRng::seed_from_u64(seed),
            load: Load::new(&net),
            network: net.network("ada"),
            peak_memory: 0,
            patience: PATIENCE,
            doomed: Vec::new(),
            operator: Operator::default(),
            troubled: BTreeSet::new(),
            store: None,
            liars: BTreeMap::new(),
            witness: Witness::default(),
            schedule: vec![format!("TRACEDOOR_SEED={seed}")],
            began: Instant::now(),
            names: Vec::from_iter((0..machines.len()).map(|node| format!("node{node}"))),
            machines,
            links,
            net,
        }
    }

    /// The machines that are in use.
    pub(super) fn all(&self) -> Vec<usize> {
        (0..self.machines.len()).filter(|node| !self.machines[*node].is_gone).collect()
    }

    pub(super) fn home(&self, node: usize) -> Home {
        self.net.home(&format!("node{node}"))
    }

    /// The members that have a role, in the latest term that the user has heard of.
    pub(super) fn with_role(&self, role: Role) -> Vec<usize> {
        self.network.terms().current().with_role(role).into_iter().map(MemberId::position).collect()
    }

    pub(super) fn note(&mut self, step: impl Display) {
        self.schedule.push(format!("{:8.2} s  {step}", self.began.elapsed().as_secs_f32()));
    }

    pub(super) fn seed(&self) -> &str {
        &self.schedule[0]
    }

    pub(super) fn status(&self) -> Status {
        block_on(self.network.status())
    }

    pub(super) fn height(&self) -> Height {
        self.status().height
    }

    pub(super) fn height_of(&self, node: usize) -> Option<Height> {
        let greeting = block_on(self.network.call(MemberId(node as u16), Height(0), &Hello));
        greeting.ok().map(|greeting| greeting.height())
    }

    /// Ends the faults, lets the network recover by itself, and checks the whole run.
    #[track_caller]
    pub(super) fn finish(&mut self) -> History {
        self.heal();
        self.recovers();
        self.witness.history.healed_at = self.height();
        self.serves();
        self.load.stop(self.patience);
        self.level();
        self.witness.history.stored = self.load.stored(&self.net);
        self.look_for_remains();
        self.stop(&self.all());
        for node in self.all() {
            self.witness.read_files(&self.net.nodes.homes()[node], true);
        }
        for machine in &self.machines {
            assert!(!machine.log().contains("panicked"), "{}", machine.log());
        }
        self.witness.read_signatures(&self.network.terms());
        self.witness.history.told = self.load.log().told.clone();
        assert_eq!(self.witness.history.check(), Ok(()));
        self.witness.history.clone()
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.net.write("schedule.log", self.schedule.join("\n"));
            let latest = &self.schedule[self.schedule.len().saturating_sub(LATEST_STEPS).max(1)..];
            eprintln!("--- the schedule's end, with {}\n{}", self.seed(), latest.join("\n"));
            let failures = &self.load.log().failures;
            let latest = failures[failures.len().saturating_sub(8)..].join("\n");
            eprintln!("--- the clients' latest errors\n{latest}");
            eprintln!(
                "--- the homes, the logs and the schedule are in {}",
                self.net.keep().display()
            );
        }
    }
}
