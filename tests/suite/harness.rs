//! A network of real nodes in a temporary folder, and ways to use and to watch it.

mod amend;
mod browser;
mod clock;
mod command;
mod impostor;
mod ports;
mod shim;
mod store;
mod stored;

use std::{
    fs,
    path::{Path, PathBuf},
    sync::LazyLock,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tracedoor::testnet::{Leash, Testnet};
use tracedoor_api::Call;
use tracedoor_client::{Fault, Home, Network, Options, Timestamp};
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::trapdoor::Query;

pub(crate) use amend::Searcher;
pub(crate) use browser::Browser;
pub(crate) use clock::TestClock;
pub(crate) use command::{Output, PROGRAM, command, run};
pub(crate) use impostor::{Impostor, Lie, rewrite};
pub(crate) use ports::Ports;
pub(crate) use shim::Switches;
pub(crate) use store::{Mood, ObjectStore, Refusal};
use stored::StoredNet;

/// Long enough for the slowest machine. No test waits this long when all is well.
pub(crate) const PATIENCE: Duration = Duration::from_secs(120);

pub(crate) static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

pub(crate) fn block_on<T>(work: impl Future<Output = T>) -> T {
    RUNTIME.block_on(work)
}

#[track_caller]
pub(crate) fn eventually(what: &str, holds: impl FnMut() -> bool) {
    within(PATIENCE, what, holds);
}

#[track_caller]
pub(crate) fn within(patience: Duration, what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + patience;
    loop {
        let asked = Instant::now();
        if holds() {
            return;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        // A question that runs a command costs CPU time, which the nodes need.
        let pause = 4 * asked.elapsed();
        std::thread::sleep(pause.clamp(Duration::from_millis(50), Duration::from_secs(1)));
    }
}

pub(crate) fn options() -> Options {
    let mut options = Options::default();
    options.timeout = PATIENCE;
    options
}

/// Every file below `dir`, by its path from there.
pub(crate) fn files_in(dir: &Path) -> Vec<(String, Vec<u8>)> {
    let files = walkdir::WalkDir::new(dir).sort_by_file_name().into_iter().flatten();
    let read = |file: walkdir::DirEntry| {
        let name = file.path().strip_prefix(dir).ok()?.to_str()?.to_owned();
        Some((name, fs::read(file.path()).ok()?))
    };
    files.filter(|file| file.file_type().is_file()).filter_map(read).collect()
}

/// The segments' own files in a node's home, without the journals and notes beside them.
pub(crate) fn segment_files(home: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(home.join("data/segments")).into_iter().flatten().flatten();
    let is_segment = |file: &fs::DirEntry| file.file_name().len() == 64;
    let mut paths = Vec::from_iter(files.filter(is_segment).map(|file| file.path()));
    paths.sort();
    paths
}

/// What those files hold.
pub(crate) fn segments_in(home: &Path) -> Vec<Vec<u8>> {
    segment_files(home).iter().filter_map(|path| fs::read(path).ok()).collect()
}

/// One field of each object in a JSON list.
pub(crate) fn column(list: &Value, field: &str) -> Vec<String> {
    let text = |item: &Value| item[field].as_str().unwrap().to_owned();
    list.as_array().unwrap().iter().map(text).collect()
}

/// Commands run in its folder, where the homes are `node0`, `node1`, ... and whoever has joined.
pub(crate) struct Net {
    pub(crate) nodes: Testnet,
    pub(crate) ports: Ports,
    pub(crate) clock: TestClock,
    dir: TempDir,
}

impl Net {
    /// A running network, with the testnet's roles.
    pub(crate) fn new(size: usize) -> Self {
        let mut net = Self::founded(size, false);
        net.up();
        net
    }

    /// The same, with a clock that the test can move.
    pub(crate) fn with_movable_clock(size: usize) -> Self {
        let mut net = Self::founded(size, false).movable();
        net.up();
        net
    }

    /// Gives a network that is not yet started a clock that the test can move.
    pub(crate) fn movable(mut self) -> Self {
        self.clock = TestClock::movable(self.dir.path());
        self.nodes.environment = Switches::environment(self.dir.path());
        self
    }

    /// Moves the clock into the next key period.
    pub(crate) fn next_period(&self) {
        let policy = self.home("node0").roster().policy;
        let before = policy.period_at(self.clock.now());
        self.clock.advance(Duration::from_secs(policy.periods.unwrap().length.0.get().into()));
        assert!(policy.period_at(self.clock.now()) > before);
    }

    /// For a client in this process, which then goes by the network's clock.
    pub(crate) fn options(&self) -> Options {
        let mut options = options();
        options.clock = self.clock.for_clients();
        options
    }

    /// A network with the testnet's roles, not yet started.
    pub(crate) fn founded(size: usize, paillier: bool) -> Self {
        Self::copy_of(&StoredNet::founded(size, paillier))
    }

    /// A copy of the stopped network that a release stored.
    pub(crate) fn released(format: u16) -> Self {
        Self::copy_of(&StoredNet::released(format))
    }

    fn copy_of(stored: &StoredNet) -> Self {
        let dir = TempDir::new().unwrap();
        let ports = Ports::claim();
        stored.copy_to(dir.path(), &ports);
        let mut nodes = Testnet::open(dir.path()).unwrap();
        nodes.program = PROGRAM.into();
        Self { nodes, ports, clock: TestClock::default(), dir }
    }

    /// Whether blocks can be added. A ledger's time never goes back, so a stored one cannot grow on a
    /// machine whose clock is before it.
    pub(crate) fn can_grow(&self) -> bool {
        self.latest_entry_time() < self.clock.now()
    }

    /// Moves the clock past a stored ledger's time, so that it can grow on any machine.
    pub(crate) fn overtake_the_ledger(&self) {
        if !self.can_grow() {
            self.clock.advance_to(self.latest_entry_time());
            self.clock.next_day();
        }
    }

    fn latest_entry_time(&self) -> Timestamp {
        let mut times = column(&self.json("node0", "ledger list")["entries"], "time");
        times.pop().unwrap().parse().unwrap()
    }

    /// Starts every node that is not running, and waits until all are in touch and up to date.
    pub(crate) fn up(&mut self) {
        block_on(self.nodes.up(Leash::Tethered, PATIENCE)).unwrap();
    }

    pub(crate) fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.dir.path().join(name)
    }

    /// Leaves the folder in place when the test ends, and gives its path.
    pub(crate) fn keep(&mut self) -> &Path {
        self.dir.disable_cleanup(true);
        self.dir.path()
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn log(&self, home: &str) -> String {
        fs::read_to_string(self.path(home).join("node.log")).unwrap_or_default()
    }

    pub(crate) fn home(&self, name: &str) -> Home {
        Home::open(&self.path(name)).unwrap()
    }

    pub(crate) fn network(&self, home: &str) -> Network {
        Network::new(&self.home(home), &self.options()).unwrap()
    }

    /// Runs `tracedoor --home HOME ARGS`. `args` is split as a shell would, with `'` for quoting.
    pub(crate) fn run(&self, home: &str, args: &str) -> Output {
        run(self.dir.path(), &format!("--home '{home}' {args}"))
    }

    /// The same with `--json`. It must succeed.
    #[track_caller]
    pub(crate) fn json(&self, home: &str, args: &str) -> Value {
        self.run(home, &format!("--json {args}")).json()
    }

    /// Invites a `user` or an `owner`, who joins with a home of its own name.
    #[track_caller]
    pub(crate) fn join(&self, role: &str, name: &str) {
        self.run("node0", &format!("ca invite --{role} '{name}' --out '{name}.invitation'")).ok();
        self.run(name, &format!("join '{name}.invitation'")).ok();
    }

    /// The names of the documents that a search finds.
    #[track_caller]
    pub(crate) fn found(&self, user: &str, args: &str) -> Vec<String> {
        column(&self.json(user, &format!("search {args}"))["documents"], "name")
    }

    /// The ids of a kind's entries, by one home's account.
    #[track_caller]
    pub(crate) fn entries(&self, home: &str, kind: &str) -> Vec<String> {
        column(&self.json(home, &format!("ledger list --kind {kind}"))["entries"], "id")
    }

    /// Has `node0` request a trace and `node1` approve it, and gives the request's id.
    #[track_caller]
    pub(crate) fn approved(&self, args: &str) -> String {
        let asked = self.json("node0", &format!("trace request --reason Audit {args}"));
        let request = asked["request"].as_str().unwrap();
        self.run("node1", &format!("trace approve {request}")).ok();
        request.to_owned()
    }

    /// An owner `clinic` with three documents, and a user `ada`. "sepsis" finds `a.txt` and `b.txt`,
    /// and "asthma" finds `b.txt` and `c.txt`.
    pub(crate) fn populated(self) -> Self {
        self.join("owner", "clinic");
        self.join("user", "ada");
        for name in ["a", "b", "c"] {
            self.write(
                &format!("docs/{name}.txt"),
                format!("The confidential history of patient {name}."),
            );
        }
        self.write("docs.csv", "path,keywords\na.txt,Sepsis\nb.txt,Sepsis;Asthma\nc.txt,Asthma\n");
        self.run("clinic", "upload docs --manifest docs.csv").ok();
        self.wait_for_segments(1);
        self
    }

    /// Waits until every running storage server has so many segments in their place. An upload
    /// ends before that, once a quorum has its block.
    #[track_caller]
    pub(crate) fn wait_for_segments(&self, segments: usize) {
        for home in self.nodes.homes() {
            let stores = home.member().is_ok_and(|it| home.roster().has_role(it.id, Role::Cs));
            if stores && tracedoor_node::running(home.dir()).is_some() {
                eventually("it has the segments", || segment_files(home.dir()).len() >= segments);
            }
        }
    }

    /// A query by a user who has joined, not yet on the ledger.
    pub(crate) fn query(&self, user: &str, keyword: &str) -> Query {
        let mut stored: Value =
            serde_json::from_slice(&fs::read(self.path(user).join("credential.json")).unwrap())
                .unwrap();
        let home = self.home(user);
        let credential = serde_json::from_str(&stored["credential"].take().to_string()).unwrap();
        let omega = home.user().unwrap().vocabulary.omega(&keyword.parse().unwrap());
        Query::new(home.genesis().system(), &credential, omega, &mut rand::thread_rng())
    }

    /// One call, in a home's name, to a node that has caught up.
    pub(crate) fn call<C: Call>(&self, home: &str, node: u16, call: &C) -> Result<C::Reply, Fault> {
        let network = self.network(home);
        block_on(async { network.call(MemberId(node), network.status().await.height, call).await })
    }

    pub(crate) fn signal(&self, node: &str, signal: Signal) {
        let pid = tracedoor_node::running(&self.path(node)).unwrap();
        kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
    }

    /// What `node check` says of a node that stopped before it had voted.
    #[track_caller]
    pub(crate) fn is_behind_without_its_votes(&self, home: &str) -> bool {
        let aside = self.path("signed.aside");
        let signed = self.path(home).join("signed");
        fs::rename(&signed, &aside).unwrap();
        let checked = self.json(home, "node check");
        fs::rename(aside, signed).unwrap();
        assert_eq!(checked["damaged"], Value::Array(Vec::new()));
        checked["behind"].as_bool().unwrap()
    }

    /// Makes `to` a copy of the home `from`.
    pub(crate) fn copy(&self, from: &str, to: &str) {
        files_in(&self.path(from))
            .iter()
            .for_each(|(name, bytes)| self.write(&format!("{to}/{name}"), bytes));
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        let is_told = |home: &&Home| std::thread::panicking() && Home::exists(home.dir());
        for home in self.nodes.homes().iter().filter(is_told) {
            let log = fs::read_to_string(home.dir().join("node.log")).unwrap_or_default();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "--- {}\n{}",
                home.dir().display(),
                lines[lines.len().saturating_sub(15)..].join("\n")
            );
        }
    }
}
