//! A network under load, the faults that can be done to it, and the checks that end every run.

use std::{
    collections::BTreeMap,
    fmt::Display,
    fs,
    ops::Range,
    time::{Duration, Instant},
};

use rand::{Rng, SeedableRng, rngs::StdRng};
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use tokio::time::timeout;
use tracedoor_api::Hello;
use tracedoor_client::{Height, Home, Network, Role, Status};
use tracedoor_config::MemberId;
use tracedoor_consensus::{
    Settings,
    testing::{Liar, Lie, Signing},
};

use super::{
    events::Doomed,
    history::History,
    links::{Links, Way},
    load::Load,
    process::Machine,
    setting,
    witness::Witness,
};
use crate::harness::{Mood, Net, ObjectStore, PATIENCE, block_on, eventually, options, within};

pub(super) struct Rig {
    pub(super) rng: StdRng,
    pub(super) load: Load,
    pub(super) machines: Vec<Machine>,
    /// The user's way to the nodes, which no fault of the links touches.
    pub(super) network: Network,
    /// The most memory that any node has been seen with, in MiB.
    pub(super) peak_memory: u64,
    /// How long a wait may take. Catching up takes longer as the ledger grows.
    pub(super) patience: Duration,
    pub(super) doomed: Vec<Doomed>,
    /// The last node's, if it has one.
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
            store: None,
            liars: BTreeMap::new(),
            witness: Witness::default(),
            schedule: vec![format!("TRACEDOOR_SEED={seed}")],
            began: Instant::now(),
            machines,
            links,
            net,
        }
    }

    pub(super) fn all(&self) -> Vec<usize> {
        (0..self.machines.len()).collect()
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

    // Faults.

    pub(super) fn start(&mut self, node: usize) {
        self.note(format!("start node{node}"));
        self.witness.follow_journal(&self.net.nodes.homes()[node]);
        self.machines[node].start();
    }

    pub(super) fn signal(&mut self, node: usize, signal: Signal) {
        self.note(format!("{signal:?} to node{node}"));
        self.peak_memory = self.peak_memory.max(self.machines[node].peak_memory());
        self.machines[node].signal(signal);
    }

    pub(super) fn kill(&mut self, nodes: &[usize]) {
        nodes.iter().for_each(|node| self.signal(*node, Signal::KILL));
        nodes.iter().for_each(|node| _ = self.machines[*node].wait());
    }

    /// It gives the nodes that have lost a block which they had shown.
    pub(super) fn cut_power(&mut self, nodes: &[usize]) -> Vec<usize> {
        // One that is paused shows nothing.
        let ask = |node: &usize| {
            let hello = self.network.call(MemberId(*node as u16), Height(0), &Hello);
            let greeting = block_on(async { timeout(Duration::from_secs(5), hello).await });
            Some(greeting.ok()?.ok()?.height())
        };
        let shown = Vec::from_iter(nodes.iter().map(ask));
        self.kill(nodes);
        let mut has_lost = |(node, shown): &(&usize, Option<Height>)| {
            self.note(format!("cut node{node}'s power"));
            let home = &self.net.nodes.homes()[**node];
            self.witness.leave_journal(home);
            self.machines[**node].cut_power();
            Some(self.witness.read_files(home, false)) < *shown
        };
        nodes.iter().zip(shown).filter(|it| has_lost(it)).map(|(node, _)| *node).collect()
    }

    pub(super) fn stop(&mut self, nodes: &[usize]) {
        nodes.iter().for_each(|node| self.signal(*node, Signal::TERM));
        nodes.iter().for_each(|node| assert!(self.machines[*node].wait().success()));
    }

    /// Waits until a node stops by itself, and gives its last words.
    pub(super) fn gives_up(&mut self, node: usize) -> String {
        self.note(format!("wait until node{node} gives up"));
        self.load.hurry();
        assert_eq!(self.machines[node].wait().code(), Some(1));
        self.machines[node].log().lines().last().unwrap().to_owned()
    }

    /// Kills nodes and deletes their `data/`, at a time when no segment has only one copy.
    pub(super) fn wipe(&mut self, nodes: &[usize]) {
        let _held = self.load.hold_uploads(self.patience);
        self.level();
        self.kill(nodes);
        for &node in nodes {
            self.note(format!("wipe node{node}"));
            self.read_files(node);
            fs::remove_dir_all(self.home(node).data_dir()).unwrap();
        }
    }

    /// Puts a node out of action without hiding a segment's only copy, which an upload leaves
    /// whenever the other server is slow.
    pub(super) fn sparing_segments(&mut self, node: usize, fault: impl FnOnce(&mut Self)) {
        if !self.network.roster().has_role(MemberId(node as u16), Role::Cs) {
            return fault(self);
        }
        let _held = self.load.hold_uploads(self.patience);
        self.level();
        fault(self);
        // A server takes no upload once it is behind the owner.
        let reach = self.height().next();
        self.until("the others have gone on", |rig| {
            rig.load.hurry();
            rig.height() > reach
        });
    }

    /// Adds a stopped node's files to the history, before they are damaged.
    pub(super) fn read_files(&mut self, node: usize) {
        self.machines[node].sync_everything();
        self.witness.read_files(&self.net.nodes.homes()[node], false);
    }

    pub(super) fn one_way(&mut self, from: &[usize], to: &[usize], way: Way) {
        self.note(format!("{from:?} to {to:?}: {way:?}"));
        self.links.set(from, to, way);
    }

    /// Sets the links between `side` and all the other nodes, both ways.
    pub(super) fn split(&mut self, side: &[usize], way: Way) {
        let rest: Vec<_> = self.all().into_iter().filter(|node| !side.contains(node)).collect();
        self.one_way(side, &rest, way);
        self.one_way(&rest, side, way);
    }

    pub(super) fn all_links(&mut self, way: Way) {
        self.one_way(&self.all(), &self.all(), way);
    }

    pub(super) fn upset_store(&mut self, mood: Mood) {
        self.note(format!("the object store is {mood:?}"));
        self.store.as_ref().unwrap().be(mood);
    }

    /// Puts a lying validator, which serves no clients, in a node's place and on its files.
    pub(super) fn corrupt(&mut self, node: usize, lie: Lie) {
        self.kill(&[node]);
        self.note(format!("node{node} lies: {lie:?}"));
        self.machines[node].sync_everything();
        let home = self.home(node);
        self.witness.follow_journal(&home);
        let keys = home.member().unwrap();
        let genesis = home.genesis().clone();
        let peers = genesis
            .roster()
            .members()
            .map(|(id, m)| (id, home.addresses().0[&m.name].peer.clone()));
        let settings = Settings {
            peers: peers.collect(),
            terms: home.terms().clone(),
            member: keys.id,
            key: keys.key.clone(),
            listen: home.settings().unwrap().peer.into(),
            data: home.data_dir(),
            guard: home.dir().join("signed"),
            checkpoint: None,
            genesis,
        };
        let liar = block_on(Liar::start(settings, lie)).unwrap();
        let from = *liar.height().borrow();
        self.liars.insert(node, (liar, from));
    }

    pub(super) fn lies_told(&self, node: usize) -> usize {
        self.liars[&node].0.lies_told()
    }

    /// Ends every fault, and starts every node that is down.
    pub(super) fn heal(&mut self) {
        self.all_links(Way::Open);
        self.store.iter().for_each(|store| store.be(Mood::Up));
        while let Some((node, (liar, from))) = self.liars.pop_first() {
            block_on(liar.stop());
            let history = &mut self.witness.history;
            history.lying.push((MemberId(node as u16), from..=liar.height().borrow().next()));
            let heard = liar.votes().into_iter();
            history.signed.extend(heard.map(|(by, vote, _)| Signing::vote(by, vote)));
        }
        for node in self.all() {
            self.machines[node].set_clock(0);
            self.machines[node].set_disk_full(false);
            match self.machines[node].is_started() {
                true => self.machines[node].signal(Signal::CONT),
                false => self.start(node),
            }
        }
    }

    // Waiting.

    /// Lets a random number of milliseconds pass, with the clients just set to work.
    pub(super) fn moment(&mut self, millis: Range<u64>) {
        let pause = Duration::from_millis(self.rng.gen_range(millis));
        self.note(format!("let {pause:?} pass"));
        self.load.hurry();
        std::thread::sleep(pause);
    }

    /// No node may stop meanwhile.
    #[track_caller]
    pub(super) fn until(&mut self, what: &str, mut holds: impl FnMut(&mut Self) -> bool) {
        self.note(format!("wait until {what}"));
        within(self.patience, what, || {
            for (node, home) in self.net.nodes.homes().iter().enumerate() {
                self.witness.follow_journal(home);
                assert_eq!(self.machines[node].ended(), None, "node{node} has stopped");
            }
            // Asking the nodes is work for them, so a slow answer is followed by a long pause.
            let asked = Instant::now();
            let held = holds(self);
            if !held {
                std::thread::sleep((8 * asked.elapsed()).min(Duration::from_secs(1)));
            }
            held
        });
    }

    /// Waits for a key, a search and an upload, each begun from now on.
    #[track_caller]
    pub(super) fn serves(&mut self) {
        self.load.want_service();
        self.until("clients are served", |rig| rig.load.is_served());
    }

    /// Waits until every node is in touch and up to date.
    #[track_caller]
    pub(super) fn recovers(&mut self) {
        self.until("all is well", |rig| is_well(&rig.status()));
        let _held = self.load.hold_uploads(self.patience);
        self.level();
    }

    /// Waits until every node has all the blocks and segments that any has now.
    #[track_caller]
    pub(super) fn level(&mut self) {
        let height = Some(self.height());
        self.until("the nodes are level", |rig| {
            rig.status().members.iter().all(|member| member.current && member.height >= height)
        });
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
        for (home, machine) in self.net.nodes.homes().iter().zip(&self.machines) {
            self.witness.read_files(home, true);
            assert!(!machine.log().contains("panicked"), "{}", machine.log());
        }
        self.witness.history.told = self.load.log().told.clone();
        assert_eq!(self.witness.history.check(), Ok(()));
        self.witness.history.clone()
    }
}

fn is_well(status: &Status) -> bool {
    status.members.iter().all(|member| member.current && member.peers + 1 == status.members.len())
}

impl Drop for Rig {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the schedule\n{}", self.schedule.join("\n"));
            let failures = &self.load.log().failures;
            let latest = failures[failures.len().saturating_sub(8)..].join("\n");
            eprintln!("--- the clients' latest errors\n{latest}");
        }
    }
}
