//! Runs an upload, and starts it over when the ledger has changed under it.
//!
//! `restart_until_done` is the loop of [`Layer::Upload`]. Each attempt reads the catalogue anew, so it does
//! not send again what an earlier attempt has committed.

use std::{fs::File, sync::Arc};

use tokio::runtime::Handle;
use tracedoor_api::stream::blocking;

use super::{
    Outdated, Owner,
    admission::{Admitted, IfOutdated},
    attempt::UploadAttempt,
    feed::feed_input,
    periods::Resealing,
    read_ahead::read_ahead,
    send::OnProgress,
    uploaded::{UploadOptions, UploadReport, Uploaded},
};
use crate::{
    Error, Stage,
    import::Import,
    retry::{Decision, Layer, decide},
};

/// How often an upload starts over because another, from a copy of the home, got in first, or
/// because all the servers that took a segment are leaving.
const RESTARTS: usize = 64;

/// What one attempt passes on to the next.
#[derive(Default)]
struct SoFar {
    /// How many segments have been committed.
    segments: u64,
    /// How often the size of a segment is to be halved.
    halvings: u8,
}

impl Owner {
    /// Uploads whatever in `import` is not there yet, so after an interruption it is simply called
    /// again. A document is the same if its name and content are; it keeps the keywords that it
    /// has, and gains any new ones. `progress` is told each further count of bytes.
    ///
    /// An owner that contributes to a project must first say [where](Self::within) the documents go.
    ///
    /// Dropping the future ends the upload once the segment at hand is committed.
    pub async fn upload(
        &self,
        import: Import,
        progress: impl Fn(u64) + Send + 'static,
    ) -> Result<Uploaded, Error> {
        Ok(self.send_all(import, UploadOptions::default(), progress).await?.uploaded)
    }

    /// [`Self::upload`], with options.
    pub async fn upload_with(
        &self,
        import: Import,
        options: UploadOptions,
    ) -> Result<Uploaded, Error> {
        Ok(self.upload_and_report(import, options).await?.uploaded)
    }

    /// [`Self::upload_with`], which also names the documents that stay under keywords that this
    /// upload does not give them. With [`UploadOptions::replace`], none does.
    pub async fn upload_and_review(
        &self,
        import: Import,
        options: UploadOptions,
    ) -> Result<(Uploaded, Vec<Outdated>), Error> {
        let report = self.upload_and_report(import, options).await?;
        Ok((report.uploaded, report.outdated))
    }

    #[doc(hidden)]
    pub async fn upload_and_report(
        &self,
        import: Import,
        options: UploadOptions,
    ) -> Result<UploadReport, Error> {
        self.send_all(import, options, |_| {}).await
    }

    async fn send_all(
        &self,
        import: Import,
        options: UploadOptions,
        progress: impl Fn(u64) + Send + 'static,
    ) -> Result<UploadReport, Error> {
        self.send_locked(self.lock().await?, import, options, IfOutdated::ScanAgain, progress).await
    }

    pub(super) async fn send_locked(
        &self,
        lock: File,
        import: Import,
        options: UploadOptions,
        if_outdated: IfOutdated,
        progress: impl Fn(u64) + Send + 'static,
    ) -> Result<UploadReport, Error> {
        let owner = self.clone();
        let wanted = Arc::new(());
        let still_wanted = Arc::downgrade(&wanted);
        let meter = self.network.progress().begin(Stage::Uploading, Some(import.summary().bytes));
        blocking(move || {
            let _lock = lock;
            let progress = |bytes| {
                progress(bytes);
                meter.add(bytes)
            };
            let mut admitted = owner.admit(import, options, if_outdated)?;
            admitted.import = admitted.import.without_log_entries();
            let import = &admitted.import;
            let mut report =
                owner.run_attempts(options, Some(&admitted), &progress, |attempt| {
                    attempt.prepare(import)?;
                    read_ahead(import, |document| match still_wanted.strong_count() {
                        0 => Err(Error::Cancelled),
                        _ => attempt.take(document),
                    })
                })?;
            let done = &mut report.uploaded;
            done.unchanged = import.summary().documents.saturating_sub(done.added + done.updated);
            done.erased += admitted.erased;
            done.reissued = admitted.reissued;
            done.opted_out = import.summary().opted_out;
            done.unsaved_journals = Handle::current().block_on(owner.save_journals())?.only_at_home;
            report.limits = admitted.report;
            Ok(report)
        })
        .await
    }

    /// Has `fill` give its documents to a new attempt, until one finishes. It blocks.
    pub(super) fn run_until_done(
        &self,
        options: UploadOptions,
        progress: OnProgress,
        fill: impl FnMut(&mut UploadAttempt) -> Result<(), Error>,
    ) -> Result<UploadReport, Error> {
        self.run_attempts(options, None, progress, fill)
    }

    fn run_attempts(
        &self,
        mut options: UploadOptions,
        admitted: Option<&Admitted>,
        progress: OnProgress,
        mut fill: impl FnMut(&mut UploadAttempt) -> Result<(), Error>,
    ) -> Result<UploadReport, Error> {
        let feed = admitted.and_then(|admitted| feed_input(&admitted.import, options));
        let mut report = UploadReport::default();
        self.restart_until_done(|so_far| {
            options.halvings = options.halvings.max(so_far.halvings);
            let catalogue = Handle::current().block_on(self.catalogue())?;
            let earlier = std::mem::take(&mut report);
            let mut attempt =
                UploadAttempt::new(self, catalogue, options, feed, earlier, progress)?;
            let outcome = fill(&mut attempt).and_then(|()| attempt.finish());
            let outcome = outcome.and_then(|()| attempt.update_code_list(admitted));
            report = attempt.into_report();
            so_far.segments = report.uploaded.segments;
            outcome
        })?;
        Ok(report)
    }

    /// Makes a change that commits a segment, and starts it over as an upload would. It blocks.
    pub(super) fn with_restarts<T>(
        &self,
        mut change: impl FnMut() -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.restart_until_done(|_| change())
    }

    fn restart_until_done<T>(
        &self,
        mut attempt: impl FnMut(&mut SoFar) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let runtime = Handle::current();
        let mut so_far = SoFar::default();
        let mut restarts = 0;
        let mut resealing = Resealing::default();
        loop {
            let term = self.network.terms().term();
            let error = match attempt(&mut so_far) {
                Ok(done) => return Ok(done),
                Err(error) => error,
            };
            match decide(Layer::Upload { has_restarts_left: restarts < RESTARTS }, (&error).into())
            {
                Decision::Repeat => restarts += 1,
                // Smaller segments are sealed sooner, and so fit into a short period.
                Decision::Reseal => {
                    std::thread::sleep(resealing.pause(so_far.segments)?);
                    so_far.halvings = resealing.halvings();
                }
                Decision::RepeatInNextTerm if runtime.block_on(self.network.has_left(term)) => {}
                _ => return Err(error),
            }
        }
    }
}
