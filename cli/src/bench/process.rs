//! Other processes' memory and CPU time. They come from Linux's `/proc`; elsewhere those rows are
//! left out.

use std::{cell::Cell, fs, time::Duration};

use super::report::Row;

/// The unit of CPU time in `/proc`, whatever the kernel's own tick.
const TICK: Duration = Duration::from_millis(10);

fn megabytes(pid: u32, field: &str) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(field))?;
    Some(line.split_whitespace().next()?.parse::<f64>().ok()? * 1024.0 / 1e6)
}

pub(super) fn resident(pid: u32) -> Option<f64> {
    megabytes(pid, "VmRSS:")
}

pub(super) fn peak(pid: u32) -> Option<f64> {
    megabytes(pid, "VmHWM:")
}

pub(super) fn cpu_time(pid: u32) -> Option<Duration> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    // The program's name is in brackets, and may have spaces.
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace().skip(11);
    let mut ticks = || fields.next()?.parse::<u32>().ok();
    Some(TICK * (ticks()? + ticks()?))
}

/// The CPU time that a virtual machine's host has given to others, on all cores together.
pub(super) fn stolen() -> Option<Duration> {
    let ticks = fs::read_to_string("/proc/stat").ok()?.split_whitespace().nth(8)?.parse().ok()?;
    TICK.checked_mul(ticks)
}

/// The most memory that any of some processes has held.
#[derive(Default)]
pub(super) struct Peak(Cell<Option<f64>>);

impl Peak {
    pub(super) fn sample(&self, pid: u32) {
        self.note(peak(pid));
    }

    pub(super) fn note(&self, megabytes: Option<f64>) {
        self.0.set(self.0.get().into_iter().chain(megabytes).reduce(f64::max));
    }

    pub(super) fn megabytes(&self) -> Option<f64> {
        self.0.get()
    }
}

#[derive(Default)]
pub(super) struct Peaks {
    pub(super) node: Peak,
    pub(super) client: Peak,
}

impl Peaks {
    pub(super) fn rows(&self) -> impl Iterator<Item = Row> {
        [("node", &self.node), ("client", &self.client)].into_iter().filter_map(|(who, peak)| {
            Some(
                Row::new(format!("Peak memory of a {who}"), peak.megabytes()?, "MB").at_most(512.0),
            )
        })
    }
}
