//! A process of the command, with a clock and a disk that the test controls.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};
use tracedoor_client::OperatorStep;

use super::image::{Image, SPARED};
use crate::harness::{Output, Switches, command, eventually};

/// What one home's commands run on.
pub(super) struct Machine {
    home: PathBuf,
    switches: Switches,
    node: Option<Child>,
    /// If its power can be cut.
    image: Option<Image>,
    /// Syncs of paths that hold this do nothing.
    unsynced: Option<&'static str>,
    /// How its node ended, unless that has been started since.
    pub(super) end: Option<End>,
    /// Whether its node may stop by itself, as a newcomer's, a leaver's or a troubled one's may.
    pub(super) may_stop: bool,
    /// It never runs again.
    pub(super) is_gone: bool,
    /// How long the log was at the latest start.
    logged: usize,
}

pub(super) struct End {
    pub(super) status: ExitStatus,
    pub(super) next_step: Option<OperatorStep>,
}

/// The step in what a command has printed with `--json`.
pub(super) fn next_step(stdout: &str) -> Option<OperatorStep> {
    let mut printed: serde_json::Value = serde_json::from_str(stdout).ok()?;
    serde_json::from_value(printed["next_step"].take()).unwrap()
}

impl Machine {
    pub(super) fn new(home: &Path) -> Self {
        let switches = Switches::create(home);
        Self {
            home: home.into(),
            switches,
            node: None,
            image: None,
            unsynced: None,
            end: None,
            may_stop: false,
            is_gone: false,
            logged: 0,
        }
    }

    /// From its next process on. It slows them, since each sync reads a whole file.
    pub(super) fn record_syncs(&mut self, unsynced: Option<&'static str>) {
        self.image = Some(Image::of(&self.home));
        self.unsynced = unsynced;
    }

    /// Its processes must have ended.
    pub(super) fn cut_power(&self) {
        self.image.as_ref().unwrap().cut();
    }

    /// All that is in its home when its next process starts counts as synced.
    pub(super) fn sync_everything(&self) {
        self.image.iter().for_each(Image::forget);
    }

    /// Deletes all of its home but the test's own files. Its processes must have ended.
    pub(super) fn lose_home(&self) {
        self.sync_everything();
        for entry in fs::read_dir(&self.home).unwrap().map(Result::unwrap) {
            if !SPARED.iter().any(|name| entry.file_name() == *name) {
                let path = entry.path();
                fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).unwrap();
            }
        }
    }

    pub(super) fn set_clock(&self, seconds_ahead: i64) {
        self.switches.set_clock(seconds_ahead);
    }

    pub(super) fn set_disk_full(&self, full: bool) {
        self.switches.set_disk_full(full);
    }

    pub(super) fn command(&self, line: &str) -> Command {
        let mut command = command(&self.home, &format!("--home '{}' {line}", self.home.display()));
        if let Some(image) = &self.image {
            image.begin();
            command.env("TRACEDOOR_IMAGE", &image.dir);
            command.envs(self.unsynced.map(|path| ("TRACEDOOR_UNSYNCED", path)));
        }
        command
    }

    pub(super) fn run(&self, line: &str) -> Output {
        Output::of(line, self.command(line))
    }

    pub(super) fn start(&mut self) {
        assert!(self.node.is_none() && !self.is_gone);
        self.end = None;
        self.logged = self.log().len();
        let log = File::options().create(true).append(true).open(self.home.join("node.log"));
        let mut command = self.command("--json node run --tethered");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(log.unwrap());
        self.node = Some(command.spawn().unwrap());
    }

    pub(super) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(self.node.as_ref().unwrap()), signal).unwrap();
    }

    pub(super) fn is_started(&self) -> bool {
        self.node.is_some()
    }

    /// How its node ended, if it just has.
    pub(super) fn ended(&mut self) -> Option<ExitStatus> {
        let status = self.node.as_mut()?.try_wait().unwrap()?;
        let stdout = std::io::read_to_string(self.node.take()?.stdout?).unwrap();
        self.end = Some(End { status, next_step: next_step(&stdout) });
        Some(status)
    }

    #[track_caller]
    pub(super) fn wait(&mut self) -> ExitStatus {
        let mut status = None;
        eventually("the node ends", || {
            status = self.ended();
            status.is_some()
        });
        status.unwrap()
    }

    pub(super) fn log(&self) -> String {
        fs::read_to_string(self.home.join("node.log")).unwrap_or_default()
    }

    /// Each value that its node has logged for a field since its latest start.
    pub(super) fn logged(&self, field: &str) -> Vec<String> {
        let log = self.log();
        let prefix = format!("{field}=");
        let values =
            log[self.logged..].split_whitespace().filter_map(|it| it.strip_prefix(&prefix));
        values.map(String::from).collect()
    }

    /// The most memory that its node has had resident, in MiB.
    pub(super) fn peak_memory(&self) -> u64 {
        let status = format!("/proc/{}/status", self.node.as_ref().unwrap().id());
        let status = fs::read_to_string(status).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        peak.map_or(0, |kib| kib.trim_end_matches("kB").trim().parse::<u64>().unwrap() >> 10)
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        if let Some(mut node) = self.node.take() {
            drop(node.kill().and_then(|()| node.wait()));
        }
    }
}
