//! The work that forms have started, and the latest results.
//!
//! A result is shown only as the answer to the press that started its job, or to the second half of a
//! double click. Any later press is carried out anew or refused, since the world may have changed.

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    panic::AssertUnwindSafe,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tracedoor_client::{Progress, Step, Timestamp};
use tracedoor_front::{HomeContext, records_note};

use crate::{
    form::{Form, TaskError},
    view::{Done, View, Work},
};

/// How many answers stay in memory, of those that have been looked at, and how many other results.
pub(crate) const RESULTS_KEPT: usize = 32;
/// How many of those may be large. The preview of an upload can take 100 MB.
pub(crate) const LARGE_RESULTS_KEPT: usize = 4;
/// How many jobs are listed, with or without their results.
const JOBS_KEPT: usize = 1000;
/// Generous, since the machine may be busy.
const DOUBLE_CLICK: Duration = Duration::from_secs(10);
const STOPPED: &str = "You stopped this. What had reached the ledger by then stays there: a search's records count, and an upload or an erasure may be partly done: run it again to finish it";

/// The form with which a row of jobs began.
#[derive(Clone)]
pub(crate) struct Origin {
    /// The page that has the form.
    pub(crate) page: &'static str,
    pub(crate) form: Form,
}

/// The press of a button.
#[derive(Clone, PartialEq)]
pub(crate) struct Press {
    /// The job whose result has the button, unless a page has it.
    pub(crate) on: Option<u64>,
    /// The path of a page's action.
    pub(crate) to: &'static str,
    pub(crate) form: Form,
}

#[derive(Clone)]
pub(crate) enum Status {
    Running(Option<Step>),
    /// With the warnings that came up on the way.
    Ended(Done, Vec<String>),
    /// It succeeded, and its result has made room for later ones.
    Dropped,
}

pub(crate) struct Job {
    pub(crate) id: u64,
    /// What a person would call it.
    pub(crate) task: String,
    pub(crate) origin: Origin,
    pub(crate) started: Timestamp,
    press: Press,
    pressed: Instant,
    status: Arc<Mutex<Status>>,
    /// When its end was last shown.
    seen: Mutex<Option<Instant>>,
    progress: Progress,
    stop: Notify,
}

impl Job {
    pub(crate) fn stop(&self) {
        self.progress.cancel();
        self.stop.notify_one();
    }

    pub(crate) fn status(&self) -> Status {
        self.status.lock().clone()
    }

    /// Its status, for a person who is about to see it.
    pub(crate) fn look(&self) -> Status {
        let status = self.status();
        if !matches!(status, Status::Running(_)) {
            *self.seen.lock() = Some(Instant::now());
        }
        status
    }

    pub(crate) fn result(&self) -> Option<Arc<dyn View>> {
        match self.status() {
            Status::Ended(done, _) => done.ok(),
            _ => None,
        }
    }

    pub(crate) fn is_running(&self) -> bool {
        matches!(*self.status.lock(), Status::Running(_))
    }

    pub(crate) fn has_failed(&self) -> bool {
        matches!(*self.status.lock(), Status::Ended(Err(_), _))
    }

    pub(crate) fn is_seen(&self) -> bool {
        self.seen.lock().is_some()
    }

    /// Whether `press` only repeats the one that started this job, before that had its answer.
    pub(crate) fn is_answer_to(&self, press: &Press) -> bool {
        let is_fresh = !self.is_seen() && self.pressed.elapsed() < DOUBLE_CLICK;
        self.press == *press && (self.is_running() || is_fresh)
    }

    pub(crate) fn address(&self) -> String {
        format!("view/{}", self.id)
    }

    /// Where to mend what made it fail: the result whose button started it, or else its form.
    pub(crate) fn retry(&self) -> String {
        self.press.on.map_or_else(|| self.back(), |job| format!("view/{job}?from={}", self.id))
    }

    /// What was sent with the press that started it.
    pub(crate) fn sent(&self) -> &Form {
        &self.press.form
    }

    /// The address of the form that led here, filled in as it was.
    pub(crate) fn back(&self) -> String {
        format!("{}?from={}", self.origin.page, self.id)
    }
}

/// A job that is about to start.
pub(crate) struct NewJob {
    pub(crate) task: String,
    pub(crate) origin: Origin,
    pub(crate) press: Press,
}

#[derive(Default)]
pub(crate) struct Jobs(Mutex<BTreeMap<u64, Arc<Job>>>);

impl Jobs {
    pub(crate) fn get(&self, id: u64) -> Option<Arc<Job>> {
        self.0.lock().get(&id).cloned()
    }

    /// The latest comes first.
    pub(crate) fn all(&self) -> Vec<Arc<Job>> {
        self.0.lock().values().rev().cloned().collect()
    }

    /// The latest job that has not failed, among those that such a press started.
    pub(crate) fn started_by(&self, is_such: impl Fn(&Press) -> bool) -> Option<Arc<Job>> {
        self.0.lock().values().rev().find(|job| is_such(&job.press) && !job.has_failed()).cloned()
    }

    /// It goes on whether or not anyone is looking.
    pub(crate) fn start(
        &self,
        mut context: HomeContext,
        NewJob { task, origin, press }: NewJob,
        work: impl FnOnce(HomeContext) -> Option<Work>,
    ) -> Option<Arc<Job>> {
        let status = Arc::new(Mutex::new(Status::Running(None)));
        let watched = Arc::downgrade(&status);
        let progress = Progress::new(move |step| {
            if let Some(status) = watched.upgrade()
                && let Status::Running(latest) = &mut *status.lock()
            {
                *latest = Some(step);
            }
        });
        context.options.progress = progress.clone();
        let work = AssertUnwindSafe(work(context.clone())?).catch_unwind();

        let mut all = self.0.lock();
        let job = Arc::new(Job {
            id: all.last_key_value().map_or(1, |(last, _)| last + 1),
            task,
            origin,
            started: context.options.clock.now(),
            press,
            pressed: Instant::now(),
            status,
            seen: Mutex::default(),
            progress,
            stop: Notify::new(),
        });
        all.insert(job.id, job.clone());
        make_room(&mut all);
        let started = job.clone();
        tokio::spawn(async move {
            let failed = |cause: &str| Err(TaskError(cause.into()));
            let done = tokio::select! {
                biased;
                () = job.stop.notified() => failed(STOPPED),
                done = work => done.unwrap_or_else(|_| failed("This is a fault in Tracedoor: report what the terminal shows")),
            };
            let mut warnings = context.warnings();
            warnings.extend(records_note(&job.progress.take_records()).filter(|_| done.is_err()));
            *job.status.lock() = Status::Ended(done, warnings);
        });
        Some(started)
    }
}

/// Drops the results that were looked at longest ago. One that nobody has seen yet stays.
fn make_room(all: &mut BTreeMap<u64, Arc<Job>>) {
    let held = all.values().filter_map(|job| Some(((*job.seen.lock())?, job, job.result()?)));
    let mut held = Vec::from_iter(held);
    held.sort_by_key(|(seen, ..)| Reverse(*seen));
    let mut large = 0;
    let mut answers = 0;
    let mut others = 0;
    for (_, job, view) in held {
        let alike = if view.is_answer() { &mut answers } else { &mut others };
        *alike += 1;
        large += usize::from(view.is_large());
        if *alike > RESULTS_KEPT || (view.is_large() && large > LARGE_RESULTS_KEPT) {
            *job.status.lock() = Status::Dropped;
        }
    }
    let latest = all.last_key_value().map_or(0, |(id, _)| *id);
    let is_in_use = |job: &Job| job.is_running() || (job.is_seen() && job.result().is_some());
    all.retain(|id, job| latest - id < JOBS_KEPT as u64 || is_in_use(job));
}
