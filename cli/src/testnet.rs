//! A consortium on one machine: founded by the real ceremony, and run as real processes.

mod folder;

use std::{
    collections::BTreeMap,
    ffi::OsString,
    fs::{self, File},
    net::{Ipv4Addr, SocketAddr, TcpListener},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use rand::{Rng, rngs::OsRng};
use rustix::process::{Pid, Signal, kill_process, test_kill_process};
use tracedoor_client::{
    Network, Options,
    amend::{Amender, Changes},
};
use tracedoor_config::{
    ApplicantKeys, Application, Card, Endpoints, Genesis, Home, Issuance, MemberName, ModulusBits,
    Policy, Quota, Seconds,
    ceremony::{self, Plan},
    files,
};
use tracedoor_crypto::signature::SigningKey;
use tracedoor_node::running;

pub use self::folder::latest_terms;

const GENESIS: &str = "genesis.json";
const LOG: &str = "node.log";
/// Other processes send no word when they are ready, or gone.
const POLL: Duration = Duration::from_millis(20);

/// Whether nodes outlive the process that starts them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Leash {
    Free,
    /// They end with it, however it ends.
    Tethered,
}

pub struct Testnet {
    homes: Vec<Home>,
    /// Former members, and second copies of a home. It only ever stops these.
    aside: Vec<Home>,
    children: BTreeMap<usize, Child>,
    /// The binary that nodes run.
    pub program: PathBuf,
    /// Variables that are added to their environment.
    #[doc(hidden)]
    pub environment: Vec<(OsString, OsString)>,
}

/// Each node's `api`, `peer` and `ops`. The ports are below those that the system gives to outgoing
/// connections, so that none is taken that way while its node is down.
pub fn free_sockets(nodes: usize) -> Result<Vec<[SocketAddr; 3]>> {
    let bind = |_| TcpListener::bind((Ipv4Addr::LOCALHOST, OsRng.gen_range(20_000..32_000))).ok();
    let held: Vec<_> = (0..10_000).filter_map(bind).take(3 * nodes).collect();
    ensure!(held.len() == 3 * nodes, "there are too few free ports on 127.0.0.1");
    let sockets: Vec<_> = held.iter().map(TcpListener::local_addr).collect::<Result<_, _>>()?;
    Ok(sockets.as_chunks().0.to_vec())
}

impl Testnet {
    pub fn exists(dir: &Path) -> bool {
        dir.join(GENESIS).exists()
    }

    /// The genesis is written last, and a founding that was interrupted is taken up again.
    pub fn found(dir: &Path, sockets: &[[SocketAddr; 3]], paillier: bool) -> Result<Self> {
        files::make_dir(dir)?;
        let path = dir.join("testnet-plan.toml");
        if !path.exists() {
            let plan = Plan::local(sockets, &mut OsRng)?;
            if paillier { plan.with_paillier(ModulusBits::TESTNET) } else { plan }.write(&path)?;
        }
        let homes = ceremony::rehearse(&Plan::read(&path)?, dir, &mut OsRng)?;
        files::publish(&dir.join(GENESIS), &files::to_json(homes[0].genesis()))?;
        Self::of(homes)
    }

    pub fn open(dir: &Path) -> Result<Self> {
        ensure!(
            Self::exists(dir),
            "{} is not a testnet: give the --dir of `testnet up`",
            dir.display()
        );
        let (homes, aside) = folder::homes(dir, &Genesis::read(&dir.join(GENESIS))?)?;
        let mut testnet = Self::of(homes)?;
        testnet.aside = aside;
        Ok(testnet)
    }

    pub fn of(homes: Vec<Home>) -> Result<Self> {
        Ok(Self {
            homes,
            aside: Vec::new(),
            children: BTreeMap::new(),
            program: std::env::current_exe()?,
            environment: Vec::new(),
        })
    }

    pub fn homes(&self) -> &[Home] {
        &self.homes
    }

    /// Makes the home of a node that applies under `name`, and gives its place among the homes.
    pub fn apply(&mut self, name: &MemberName, dir: &Path) -> Result<(usize, Application)> {
        let known = folder::best_informed(self.reread());
        let card = Card::new(known.genesis(), known.lineage(), known.addresses().clone());
        let [api, peer, ops] = free_sockets(1)?[0];
        let endpoints = Endpoints { api: api.into(), peer: peer.into() };
        let keys = [(); 2].map(|()| SigningKey::random(&mut OsRng));
        let keys = ApplicantKeys::new(card.chain(), name.clone(), endpoints, keys);
        Ok((self.add(Home::apply(dir, &card, keys.clone(), Some(ops))?), keys.application))
    }

    /// Takes in one more node, and gives its place among the homes.
    pub fn add(&mut self, home: Home) -> usize {
        self.homes.push(home);
        self.homes.len() - 1
    }

    /// The homes as they are now, since their nodes follow amendments. A lost one stays as it was.
    pub fn reread(&mut self) -> &[Home] {
        for home in &mut self.homes {
            if let Ok(now) = Home::open(home.dir()) {
                *home = now;
            }
        }
        &self.homes
    }

    pub fn is_paillier(&self) -> bool {
        *self.homes[0].genesis().issuance() == Issuance::Paillier
    }

    /// Starts the nodes that are not running, former members aside, and waits until the members among
    /// them are in touch and up to date.
    pub async fn up(&mut self, leash: Leash, patience: Duration) -> Result<()> {
        let terms = latest_terms(self.reread());
        for node in 0..self.homes.len() {
            let home = &self.homes[node];
            if running(home.dir()).is_none() && !folder::has_left(home, &terms) {
                self.start(node, leash)?;
            }
        }
        let mut options = Options::default();
        options.timeout = patience;
        let network = Network::new(folder::best_informed(&self.homes), &options)?;
        let mut deadline = Instant::now() + patience;
        let mut heights = Vec::new();
        loop {
            let mut members = network.status().await.members;
            let roster = network.roster();
            let here: Vec<_> =
                self.homes.iter().filter_map(|home| folder::name_in(home, &roster)).collect();
            members.retain(|member| here.contains(&member.name));
            for (node, child) in &mut self.children {
                let home = &self.homes[*node];
                if child.try_wait()?.is_some() && !folder::has_left(home, &network.terms()) {
                    let log = home.dir().join(LOG);
                    let name = folder::name_in(home, &roster);
                    let said = fs::read_to_string(&log).unwrap_or_default();
                    let said =
                        said.lines().last().unwrap_or_default().trim_start_matches("error: ");
                    let name = name.as_deref().unwrap_or("an applicant");
                    bail!("{name} stopped: {said} (see {})", log.display());
                }
            }
            let Some(late) = members.iter().find(|m| !m.current || m.peers + 1 < members.len())
            else {
                return Ok(());
            };
            // A node that is catching up is given as long as it keeps making progress.
            let now: Vec<_> = members.iter().filter(|m| !m.current).map(|m| m.height).collect();
            if std::mem::replace(&mut heights, now) != heights {
                deadline = Instant::now() + patience;
            }
            let why =
                late.problems.first().map_or("it is not in touch with every member", |why| why);
            ensure!(Instant::now() < deadline, "{} is not ready: {why}. See its {LOG}", late.name);
            tokio::time::sleep(POLL).await;
        }
    }

    /// Amends the key period and the quota.
    pub async fn set_policy(
        &mut self,
        key_period: Option<Seconds>,
        quota: Option<Quota>,
        patience: Duration,
    ) -> Result<Policy> {
        self.amend(&Changes { key_period, quota: Some(quota), ..Changes::default() }, patience)
            .await
    }

    /// Has a quorum of the members that are here agree to changes, and gives the new term's policy.
    pub async fn amend(&mut self, changes: &Changes, patience: Duration) -> Result<Policy> {
        let mut options = Options::default();
        options.timeout = patience;
        let terms = latest_terms(self.reread());
        let seated =
            self.homes.iter().filter(|home| folder::name_in(home, terms.current()).is_some());
        let members: Vec<_> =
            seated.map(|home| Amender::new(home, &options)).collect::<Result<_, _>>()?;
        let author = members.first().context("no member's home is here")?;
        let draft = author.draft(changes).await?;
        let id = author.propose(&draft, "The testnet's policy", false).await?;
        for member in members.iter().take(terms.current().quorum()).skip(1) {
            member.approve(&member.read(id).await?).await?;
        }
        author.wait(id).await?;
        Ok(author.network().roster().policy)
    }

    /// Starts one node, and gives its process id.
    pub fn start(&mut self, node: usize, leash: Leash) -> Result<u32> {
        let home = self.homes[node].dir();
        let log = File::options().create(true).append(true).open(home.join(LOG));
        let log = log.with_context(|| format!("cannot write {}", home.join(LOG).display()))?;
        let mut command = Command::new(&self.program);
        command.args(["node", "run", "--home"]).arg(home).stdin(Stdio::null());
        command.envs(self.environment.iter().cloned());
        if leash == Leash::Tethered {
            command.arg("--tethered").stdin(Stdio::piped());
        }
        // In a group of its own, it is out of the way of the terminal's Ctrl-C.
        let child = command.stdout(log.try_clone()?).stderr(log).process_group(0).spawn();
        let child = child.context("cannot start a node")?;
        let pid = child.id();
        self.children.insert(node, child);
        Ok(pid)
    }

    /// Ends a node that this process started, as `kill -9` does.
    pub fn kill(&mut self, node: usize) {
        if let Some(mut child) = self.children.remove(&node) {
            drop(child.kill().and_then(|()| child.wait()));
        }
    }

    /// Stops every node that is running, and says how many were.
    pub async fn down(&self, patience: Duration) -> Result<usize> {
        let pids = || {
            let all = self.homes.iter().chain(&self.aside).filter_map(|home| running(home.dir()));
            Vec::from_iter(all.filter_map(|pid| Pid::from_raw(pid.try_into().ok()?)))
        };
        let all = pids();
        for signals in [&[Signal::TERM, Signal::CONT][..], &[Signal::KILL]] {
            for pid in pids() {
                // It may have just ended by itself.
                signals.iter().try_for_each(|signal| kill_process(pid, *signal)).ok();
            }
            wait(patience, || pids().is_empty()).await;
        }
        ensure!(pids().is_empty(), "a node does not stop: is it another user's process?");
        wait(Duration::from_secs(1), || all.iter().all(|pid| test_kill_process(*pid).is_err()))
            .await;
        Ok(all.len())
    }
}

async fn wait(patience: Duration, done: impl Fn() -> bool) {
    let deadline = Instant::now() + patience;
    while !done() && Instant::now() < deadline {
        tokio::time::sleep(POLL).await;
    }
}

impl Drop for Testnet {
    fn drop(&mut self) {
        let tethered = self.children.iter().filter(|(_, child)| child.stdin.is_some());
        Vec::from_iter(tethered.map(|(node, _)| *node))
            .into_iter()
            .for_each(|node| self.kill(node));
    }
}
