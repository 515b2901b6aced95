//! How long work says how far it has come, and how it is told to stop.

use std::{
    fmt,
    panic::AssertUnwindSafe,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use parking_lot::Mutex;
use serde::Serialize;

use crate::{
    Error, RecordId,
    import::{self, Import},
};

/// A kind of long work.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Stage {
    /// Reading the files of an upload, in bytes.
    Scanning,
    /// Encrypting and sending them, in bytes.
    Uploading,
    /// Sending hints, in keywords.
    Hinting,
    /// Adding to the CA's table, in keywords.
    Adding,
    /// Two steps for each keyword: its record, and its search.
    Searching,
    /// Taking patients and dates from the matches, in bytes.
    Reading,
    /// Saving the matches, in bytes.
    Downloading,
    /// Writing the ledger to a file, in blocks.
    Exporting,
    /// Checking such a file, in blocks.
    Checking,
}

impl Stage {
    /// Whether its steps are bytes.
    pub fn counts_bytes(self) -> bool {
        matches!(self, Self::Scanning | Self::Uploading | Self::Reading | Self::Downloading)
    }
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// How far one stage has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// Which.
    pub stage: Stage,
    /// How much of it is done.
    pub done: u64,
    /// Out of how much, if that is known.
    pub total: Option<u64>,
    /// Set on a stage's last step, whether or not it succeeded.
    pub ended: bool,
}

/// The records that searches have sent, whether or not those searches succeeded.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SentRecords {
    /// Those that are on the ledger.
    pub committed: Vec<RecordId>,
    /// Those that may be committed all the same. [`Network::receipt`](crate::Network::receipt)
    /// looks for one.
    pub pending: Vec<RecordId>,
}

type Watcher = Box<dyn Fn(Step) + Send + Sync>;

/// Watches all the work that is done with one [`Options`](crate::Options). Clones share everything.
#[derive(Clone, Default)]
pub struct Progress(Arc<AssertUnwindSafe<Shared>>);

#[derive(Default)]
struct Shared {
    watcher: Option<Watcher>,
    is_cancelled: AtomicBool,
    records: Mutex<SentRecords>,
}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Progress").finish_non_exhaustive()
    }
}

impl Progress {
    /// `watcher` is called often, and from any thread, so it should be quick.
    pub fn new(watcher: impl Fn(Step) + Send + Sync + 'static) -> Self {
        let shared = Shared { watcher: Some(Box::new(watcher)), ..Shared::default() };
        Self(Arc::new(AssertUnwindSafe(shared)))
    }

    /// The records that have been sent since this was last called. It names what a search has
    /// spent even if that search failed, or its future was dropped.
    pub fn take_records(&self) -> SentRecords {
        std::mem::take(&mut self.0.records.lock())
    }

    pub(crate) fn record_sent(&self, record: RecordId) {
        self.0.records.lock().pending.push(record);
    }

    pub(crate) fn record_refused(&self, record: RecordId) {
        self.0.records.lock().pending.retain(|pending| *pending != record);
    }

    pub(crate) fn record_committed(&self, record: RecordId) {
        let mut records = self.0.records.lock();
        records.pending.retain(|pending| *pending != record);
        records.committed.push(record);
    }

    /// Ends the work on files and documents with [`Error::Cancelled`], now and from now on. That
    /// runs on threads of its own, so dropping its future does not stop it at once.
    pub fn cancel(&self) {
        self.0.is_cancelled.store(true, Relaxed);
    }

    /// [`Import::scan`], watched. It blocks.
    pub fn scan(&self, paths: &[PathBuf], options: &import::Options) -> Result<Import, Error> {
        let meter = self.begin(Stage::Scanning, None);
        let told = |read| drop(meter.reach(read));
        Import::scan_while(paths, options, &told, &|| self.check().is_ok())?.ok_or(Error::Cancelled)
    }

    /// Fails once it is cancelled, for work of the caller's own.
    pub fn check(&self) -> Result<(), Error> {
        if self.0.is_cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    pub(crate) fn begin(&self, stage: Stage, total: Option<u64>) -> Meter {
        let meter = Meter { progress: self.clone(), stage, total, done: AtomicU64::new(0) };
        meter.tell(0, false);
        meter
    }
}

/// One stage, which ends when this is dropped. Counting fails once the work is cancelled.
pub(crate) struct Meter {
    progress: Progress,
    stage: Stage,
    total: Option<u64>,
    done: AtomicU64,
}

impl Meter {
    pub(crate) fn add(&self, more: u64) -> Result<(), Error> {
        self.tell(self.done.fetch_add(more, Relaxed) + more, false);
        self.progress.check()
    }

    pub(crate) fn reach(&self, done: u64) -> Result<(), Error> {
        self.add(done.saturating_sub(self.done.load(Relaxed)))
    }

    fn tell(&self, done: u64, ended: bool) {
        let Self { stage, total, .. } = *self;
        if let Some(watcher) = &self.progress.0.watcher {
            // Work that is tried again is counted again.
            watcher(Step { stage, done: done.min(total.unwrap_or(u64::MAX)), total, ended });
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.tell(self.done.load(Relaxed), true);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stage_begins_at_nought_stays_within_its_total_and_ends_once() {
        let seen = Arc::new(Mutex::new(Vec::new()));
        let to = seen.clone();
        let progress = Progress::new(move |step| to.lock().push((step.done, step.ended)));
        let meter = progress.begin(Stage::Uploading, Some(10));
        meter.add(4).and(meter.reach(6)).and(meter.add(9)).unwrap();
        drop(meter);
        assert_eq!(*seen.lock(), [(0, false), (4, false), (6, false), (10, false), (10, true)]);
    }

    #[test]
    fn a_cancelled_scan_gives_no_part_of_an_import() {
        let dir = tempfile::tempdir().unwrap();
        let progress = Progress::default();
        std::fs::write(dir.path().join("note.txt"), "text").unwrap();
        let scan = || progress.scan(&[dir.path().into()], &import::Options::default());
        assert!(scan().is_ok());
        progress.cancel();
        assert!(matches!(scan(), Err(Error::Cancelled)));
    }
}
