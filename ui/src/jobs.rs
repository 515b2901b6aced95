//! The work that forms have started, and the latest results.

use std::{collections::BTreeMap, panic::AssertUnwindSafe, sync::Arc};

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tracedoor_client::{Progress, Step};
use tracedoor_front::{HomeContext, records_note};

use crate::{
    form::{Form, TaskError},
    view::{Done, View, Work},
};

/// How many finished jobs are remembered.
const KEPT: u64 = 32;
/// Fewer for uploads, since a preview may take 100 MB.
const UPLOADS_KEPT: u64 = 4;
const STOPPED: &str = "You stopped this. What had reached the ledger by then stays there: a search's records count, and an upload or an erasure may be partly done: run it again to finish it";

/// The form with which a row of jobs began.
#[derive(Clone, PartialEq)]
pub(crate) struct Origin {
    /// The page that has the form.
    pub(crate) page: &'static str,
    pub(crate) form: Form,
}

pub(crate) struct Job {
    pub(crate) id: u64,
    pub(crate) origin: Origin,
    pub(crate) step: Arc<Mutex<Option<Step>>>,
    /// With the warnings that came up on the way.
    pub(crate) end: Mutex<Option<(Done, Vec<String>)>>,
    /// The job that its button started.
    pub(crate) next: Mutex<Option<(u64, Form)>>,
    progress: Progress,
    stop: Notify,
}

impl Job {
    pub(crate) fn stop(&self) {
        self.progress.cancel();
        self.stop.notify_one();
    }

    pub(crate) fn has_failed(&self) -> bool {
        matches!(*self.end.lock(), Some((Err(_), _)))
    }
}

#[derive(Default)]
pub(crate) struct Jobs(Mutex<BTreeMap<u64, Arc<Job>>>);

impl Jobs {
    pub(crate) fn get(&self, id: u64) -> Option<Arc<Job>> {
        self.0.lock().get(&id).cloned()
    }

    /// A job that has succeeded, and what it came to.
    pub(crate) fn result(&self, id: u64) -> Option<(Arc<Job>, Arc<dyn View>)> {
        let job = self.get(id)?;
        let view = job.end.lock().as_ref()?.0.clone().ok()?;
        Some((job, view))
    }

    /// The job that this very form has started, unless that failed.
    pub(crate) fn twin(&self, origin: &Origin) -> Option<u64> {
        let all = self.0.lock();
        all.values().find(|job| job.origin == *origin && !job.has_failed()).map(|job| job.id)
    }

    /// It goes on whether or not anyone is looking.
    pub(crate) fn start(
        &self,
        mut context: HomeContext,
        origin: Origin,
        work: impl FnOnce(HomeContext) -> Option<Work>,
    ) -> Option<u64> {
        let step = Arc::new(Mutex::new(None));
        let latest = step.clone();
        let progress = Progress::new(move |step| *latest.lock() = Some(step));
        context.options.progress = progress.clone();
        let work = AssertUnwindSafe(work(context.clone())?).catch_unwind();

        let mut all = self.0.lock();
        let id = all.last_key_value().map_or(1, |(last, _)| last + 1);
        let job = Arc::new(Job {
            id,
            origin,
            step,
            end: Default::default(),
            next: Default::default(),
            progress,
            stop: Default::default(),
        });
        all.insert(id, job.clone());
        let kept = |job: &Job| if job.origin.page == "upload" { UPLOADS_KEPT } else { KEPT };
        all.retain(|old, job| id - old < kept(job) || job.end.lock().is_none());
        tokio::spawn(async move {
            let failed = |cause: &str| Err(TaskError(cause.into()));
            let done = tokio::select! {
                biased;
                () = job.stop.notified() => failed(STOPPED),
                done = work => done.unwrap_or_else(|_| failed("This is a fault in Tracedoor: report what the terminal shows")),
            };
            let mut warnings = context.warnings();
            warnings.extend(records_note(&job.progress.take_records()).filter(|_| done.is_err()));
            *job.end.lock() = Some((done, warnings));
        });
        Some(id)
    }
}
