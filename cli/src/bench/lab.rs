//! A temporary network with one user, and commands run against it as processes of their own.

use std::{
    ffi::OsStr,
    path::PathBuf,
    process::Stdio,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;
use tokio::{process::Command, time::sleep};
use tracedoor_client::{Authority, BucketBits, Home, Network, Options, Participant};
use tracedoor_node::running;

use super::{
    Run,
    process::{self, Peak},
    repeat,
    report::Row,
};
use crate::testnet::{Leash, Testnet, free_sockets};

/// How often a command's memory is read. The system keeps the peak, but only while it runs.
const SAMPLING: Duration = Duration::from_millis(10);
const IDLE: Duration = Duration::from_secs(10);

pub(super) struct Lab<'a> {
    run: &'a Run<'a>,
    pub(super) testnet: Testnet,
    pub(super) options: Options,
    pub(super) user: Home,
    /// Last, so that it is removed after the nodes have ended.
    dir: TempDir,
}

impl<'a> Lab<'a> {
    /// A trial has one node in their place.
    pub(super) async fn start(run: &'a Run<'a>, nodes: usize) -> Result<Self> {
        Self::with_every_node(run, run.unless_trial(nodes)).await
    }

    /// For an experiment that needs so many nodes even in a trial.
    pub(super) async fn with_every_node(run: &'a Run<'a>, nodes: usize) -> Result<Self> {
        let dir = TempDir::new_in(run.dir)?;
        let mut options = Options::default();
        options.timeout = run.timeout;
        let mut testnet = Testnet::found(&dir.path().join("net"), &free_sockets(nodes)?, false)?;
        testnet.up(Leash::Tethered, run.timeout).await?;
        let user = testnet.homes()[0].clone();
        let mut lab = Self { run, testnet, options, user, dir };
        lab.user = lab.join(Participant::User, "user").await?;
        Ok(lab)
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub(super) fn ca(&self) -> &Home {
        &self.testnet.homes()[0]
    }

    pub(super) async fn join(&self, role: Participant, name: &str) -> Result<Home> {
        let dir = self.path(name);
        let name = name.parse().map_err(anyhow::Error::msg)?;
        let authority = Authority::new(self.ca(), &self.options)?;
        let invitation = authority.invite(role, name, Duration::from_secs(600)).await?;
        Ok(tracedoor_client::join(&invitation, &dir, BucketBits::default(), &self.options).await?)
    }

    /// Each node's process, if it is running.
    pub(super) fn pids(&self) -> impl Iterator<Item = Option<u32>> {
        self.testnet.homes().iter().map(|home| running(home.dir()))
    }

    fn sample(&self) {
        self.pids().flatten().for_each(|pid| self.run.peaks.node.sample(pid));
    }

    pub(super) fn kill(&mut self, node: usize) {
        self.sample();
        self.testnet.kill(node);
    }

    pub(super) async fn stop(&mut self) -> Result<()> {
        self.sample();
        self.testnet.down(self.run.timeout).await.map(drop)
    }

    /// Kills a node if it is running, and times it from its start until it answers.
    pub(super) async fn restart(&mut self, node: usize) -> Result<Duration> {
        self.kill(node);
        let network = Network::new(self.ca(), &self.options)?;
        let start = Instant::now();
        self.testnet.start(node, Leash::Tethered)?;
        while !network.status().await.members[node].reachable {
            ensure!(start.elapsed() < self.run.timeout, "a node does not start again");
            sleep(Duration::from_millis(1)).await;
        }
        Ok(start.elapsed())
    }

    /// Runs `tracedoor`, and gives the time from its start to its exit, with its output.
    pub(super) async fn command(
        &self,
        home: &Home,
        args: &[impl AsRef<OsStr>],
    ) -> Result<(Duration, Value)> {
        self.watched(home, args, &Peak::default()).await
    }

    /// The same, with this command's own memory in `peak`.
    pub(super) async fn watched(
        &self,
        home: &Home,
        args: &[impl AsRef<OsStr>],
        peak: &Peak,
    ) -> Result<(Duration, Value)> {
        let mut command = Command::new(&self.testnet.program);
        command.args(args).arg("--json").arg("--home").arg(home.dir());
        command.args(["--timeout", &self.run.timeout.as_secs_f64().to_string()]);
        command.env_remove("TRACEDOOR_PROXY").current_dir(self.dir.path()).kill_on_drop(true);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let start = Instant::now();
        let child = command.spawn().context("cannot run a command")?;
        let pid = child.id();
        let mut ended = std::pin::pin!(child.wait_with_output());
        let output = loop {
            match tokio::time::timeout(SAMPLING, &mut ended).await {
                Ok(output) => break output?,
                Err(_) => pid.into_iter().for_each(|pid| peak.sample(pid)),
            }
        };
        let time = start.elapsed();
        self.run.peaks.client.note(peak.megabytes());
        let said = String::from_utf8_lossy(&output.stderr);
        let said = said.trim().trim_start_matches("error: ");
        ensure!(output.status.success(), "`{}` failed: {said}", args[0].as_ref().display());
        Ok((time, serde_json::from_slice(&output.stdout)?))
    }

    /// The time of a whole `search`, which must find so many documents.
    pub(super) async fn search_once(&self, keyword: &str, expected: usize) -> Result<Duration> {
        self.timed_search(&["search", keyword], expected).await
    }

    /// The same, for any arguments.
    pub(super) async fn timed_search(&self, args: &[&str], expected: usize) -> Result<Duration> {
        let (time, answer) = self.command(&self.user, args).await?;
        let found = answer["documents"].as_array().map_or(0, Vec::len);
        ensure!(found == expected, "a search found {found} documents of {expected}");
        Ok(time)
    }

    /// The median of several.
    pub(super) async fn search(&self, keyword: &str, expected: usize) -> Result<Duration> {
        repeat(self.run.rounds(21), async || self.search_once(keyword, expected).await).await
    }

    /// Leaves the nodes alone for a while, and reports the largest and the busiest.
    pub(super) async fn idle(&self, after: &str) -> Result<()> {
        let Run { report, shrink, .. } = self.run;
        let spent = || self.pids().flatten().map(process::cpu_time).collect::<Option<Vec<_>>>();
        sleep(IDLE / 5 / *shrink as u32).await;
        let before = spent();
        let start = Instant::now();
        sleep(IDLE / *shrink as u32).await;
        let Some((before, now)) = before.zip(spent()) else { return Ok(()) };
        let busiest = now.iter().zip(before).map(|(now, before)| now.saturating_sub(before)).max();
        let share = 100.0 * busiest.unwrap_or_default().div_duration_f64(start.elapsed());
        let largest = self.pids().flatten().filter_map(process::resident).fold(0.0, f64::max);
        report
            .add(Row::new(format!("Idle node's memory, {after}"), largest, "MB").at_most(64.0))?;
        report
            .add(Row::new(format!("Idle node's share of a core, {after}"), share, "%").at_most(1.0))
    }
}

impl Drop for Lab<'_> {
    fn drop(&mut self) {
        self.sample();
    }
}
