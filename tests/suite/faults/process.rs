//! A process of the command, with a clock and a disk that the test controls.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};

use super::image::Image;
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
}

impl Machine {
    pub(super) fn new(home: &Path) -> Self {
        let switches = Switches::create(home);
        Self { home: home.into(), switches, node: None, image: None, unsynced: None }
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
        assert!(self.node.is_none());
        let log = File::options().create(true).append(true).open(self.home.join("node.log"));
        let mut command = self.command("node run --tethered");
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(log.unwrap());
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
        self.node = None;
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
