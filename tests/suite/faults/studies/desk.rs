//! What the owners and the readers share: their homes, the history, and the steps that both follow.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    fmt::{Debug, Display},
    panic::resume_unwind,
    path::PathBuf,
    sync::{
        Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use tracedoor_client::{
    EntryId, Error, Grant, Home, Match, Network, NextStep, Options, ProjectId, Receipt,
    project::{Application, ProjectRef},
};

use super::{
    history::{History, Reader, Study, Time},
    plaintext::Concept,
};
use crate::harness::block_on;

/// Before work that has failed is tried again.
const PAUSE: Duration = Duration::from_millis(400);
/// How many of the latest notes a failure prints.
const NOTES: usize = 80;

#[derive(Default)]
pub(super) struct Log {
    pub(super) history: History,
    /// By study.
    pub(super) projects: Vec<ProjectId>,
    pub(super) ended: BTreeSet<Study>,
    pub(super) applications: BTreeMap<(Reader, Study), Application>,
    pub(super) saved_keys: BTreeMap<(Reader, Study, Concept), Grant>,
    /// One from each reader's latest search that found any.
    pub(super) matches: BTreeMap<(Reader, Study), Match>,
    /// The errors that had no next step, or one that could not be carried out.
    pub(super) unadvised: BTreeSet<String>,
    pub(super) notes: VecDeque<String>,
    pub(super) counts: BTreeMap<&'static str, BTreeMap<String, usize>>,
}

pub(super) struct Desk {
    /// The folder that has the homes.
    pub(super) dir: PathBuf,
    pub(super) is_amid_faults: AtomicBool,
    pub(super) is_closed: AtomicBool,
    began: Instant,
    log: Mutex<Log>,
}

/// What unwinds a thread that was still at work when the run ended.
pub(super) struct Closed;

impl Desk {
    pub(super) fn new(dir: PathBuf) -> Self {
        Self {
            dir,
            is_amid_faults: AtomicBool::new(false),
            is_closed: AtomicBool::new(false),
            began: Instant::now(),
            log: Mutex::default(),
        }
    }

    pub(super) fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    pub(super) fn now(&self) -> Time {
        self.began.elapsed()
    }

    pub(super) fn note(&self, what: impl Display) {
        let what = what.to_string();
        let notes = &mut self.log().notes;
        if notes.iter().rev().take(3).any(|earlier| earlier.ends_with(&what)) {
            return;
        }
        if notes.len() == NOTES {
            notes.pop_front();
        }
        notes.push_back(format!("{:8.2} s  {what}", self.now().as_secs_f32()));
    }

    /// Counts a value under its variant's name.
    pub(super) fn count(&self, heading: &'static str, what: impl Debug) {
        let name = format!("{what:?}").chars().take_while(char::is_ascii_alphabetic).collect();
        *self.log().counts.entry(heading).or_default().entry(name).or_default() += 1;
    }

    pub(super) fn home(&self, name: &str) -> Home {
        Home::open(&self.dir.join(name)).unwrap()
    }

    pub(super) fn project(&self, study: Study) -> ProjectRef {
        self.log().projects[study.0].into()
    }

    /// Amid faults they time out soon. Otherwise a slow machine must not keep them from finishing.
    pub(super) fn options(&self) -> Options {
        let mut options = Options::default();
        let is_hasty = self.is_amid_faults.load(Ordering::Relaxed);
        options.timeout = Duration::from_secs(if is_hasty { 3 } else { 15 });
        options
    }

    pub(super) fn network(&self, home: &str) -> Network {
        Network::new(&self.home(home), &self.options()).unwrap()
    }

    pub(super) fn rest(&self, length: Duration) {
        let end = Instant::now() + length;
        while !self.is_closed.load(Ordering::Relaxed) {
            let Some(left) = end.checked_duration_since(Instant::now()) else { return };
            std::thread::sleep(left.min(PAUSE));
        }
        resume_unwind(Box::new(Closed));
    }

    /// Notes an error, and gives its step.
    pub(super) fn next_step(&self, home: &str, error: &Error) -> Option<NextStep> {
        let step = error.next_step();
        self.note(format!("{home}: {error} -> {step:?}"));
        step
    }

    /// Carries out a step that comes to trying again. Any other leaves its reader at a loss.
    pub(super) fn wait(&self, home: &str, error: &Error) {
        use NextStep::*;
        match error.next_step() {
            Some(LookFor(ids)) => drop(self.look_for(home, &ids)),
            Some(
                Retry
                | RepeatToFinish
                | WaitForCopies
                | WaitForServersOrAcceptPartial
                | WaitForMembersOrAcceptPartial
                | WaitForSteward
                | WaitForQuota(_),
            ) => {}
            step => _ = self.log().unadvised.insert(format!("{home}: {error} -> {step:?}")),
        }
        self.rest(PAUSE);
    }

    /// For work that has no steps of its own.
    pub(super) fn persist<T>(&self, home: &str, mut work: impl FnMut() -> Result<T, Error>) -> T {
        loop {
            match work() {
                Ok(done) => return done,
                Err(error) => {
                    self.next_step(home, &error);
                    self.wait(home, &error);
                }
            }
        }
    }

    /// Those of the entries that are committed, once the ledger commits again.
    pub(super) fn look_for(&self, home: &str, ids: &[EntryId]) -> Vec<Receipt> {
        while !block_on(self.network(home).status()).can_commit {
            self.rest(PAUSE);
        }
        let receipt =
            |id: &EntryId| self.persist(home, || block_on(self.network(home).receipt(*id)));
        ids.iter().filter_map(receipt).collect()
    }

    /// Whether the list of projects shows that a study has ended.
    pub(super) fn is_listed_as_ended(&self, home: &str, study: Study) -> bool {
        let id = self.log().projects[study.0];
        let listed = self.persist(home, || block_on(self.network(home).projects()));
        listed.iter().any(|it| it.project == id && it.state == "ended")
    }
}
