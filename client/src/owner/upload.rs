//! An upload, started over whenever the ledger has moved on under it.

use std::sync::Arc;

use tokio::runtime::Handle;
use tracedoor_ledger::Refusal;

use super::{
    Outdated, Owner,
    periods::Resealing,
    run::{Run, UploadOptions, Uploaded},
};
use crate::{Error, Stage, api::stream::blocking, import::Import};

/// How often an upload starts over because another, from a copy of the home, got in first, or
/// because all the servers that took a segment are leaving.
const RESTARTS: usize = 64;

impl Owner {
    /// Uploads whatever in `import` is not there yet, so after an interruption it is simply called
    /// again. A document is the same if its name and content are; it keeps the keywords that it
    /// has, and gains any new ones. `progress` is told each further count of bytes.
    ///
    /// Dropping the future ends the upload once the segment at hand is committed.
    pub async fn upload(
        &self,
        import: Import,
        progress: impl Fn(u64) + Send + 'static,
    ) -> Result<Uploaded, Error> {
        Ok(self.send_all(import, UploadOptions::default(), progress).await?.0)
    }

    /// [`Self::upload`], with options.
    pub async fn upload_with(
        &self,
        import: Import,
        options: UploadOptions,
    ) -> Result<Uploaded, Error> {
        Ok(self.upload_and_review(import, options).await?.0)
    }

    /// [`Self::upload_with`], which also names the documents that stay under keywords that this
    /// upload does not give them. With [`UploadOptions::replace`], none does.
    pub async fn upload_and_review(
        &self,
        import: Import,
        options: UploadOptions,
    ) -> Result<(Uploaded, Vec<Outdated>), Error> {
        self.send_all(import, options, |_| {}).await
    }

    async fn send_all(
        &self,
        import: Import,
        mut options: UploadOptions,
        progress: impl Fn(u64) + Send + 'static,
    ) -> Result<(Uploaded, Vec<Outdated>), Error> {
        let (owner, lock, wanted) = (self.clone(), self.lock().await?, Arc::new(()));
        let still_wanted = Arc::downgrade(&wanted);
        let meter = self.network.progress().begin(Stage::Uploading, Some(import.summary().bytes));
        blocking(move || {
            let progress = |bytes| {
                progress(bytes);
                meter.add(bytes)
            };
            let (_lock, runtime) = (lock, Handle::current());
            let (mut done, mut restarts) = (Uploaded::default(), 0..RESTARTS);
            let mut resealing = Resealing::default();
            let outdated = loop {
                let mut run = Run::new(&owner, runtime.block_on(owner.shelf())?, done, &progress)?;
                let term = owner.network.terms().term();
                let outcome = run.prepare(&import, options).and_then(|()| {
                    import.for_all(|document| match still_wanted.strong_count() {
                        0 => Err(Error::Cancelled),
                        _ => run.take(document),
                    })
                });
                let outcome = outcome.and_then(|()| run.finish());
                done = run.done;
                match outcome {
                    Err(Error::Refused {
                        refusal: Refusal::Overtaken | Refusal::BadSignature,
                        ..
                    }) if restarts.next().is_some() => {}
                    // Smaller segments are sealed sooner, and so fit into a short period.
                    Err(Error::Refused { refusal: Refusal::WrongPeriod, .. }) => {
                        std::thread::sleep(resealing.pause(done.segments)?);
                        options.halvings = options.halvings.max(resealing.halvings());
                    }
                    // The servers that it was sending to may have left.
                    Err(Error::Unavailable { .. })
                        if runtime.block_on(owner.network.has_left(term)) => {}
                    other => break other.map(|()| run.outdated)?,
                }
            };
            let mut outdated = Vec::from_iter(outdated.into_values());
            outdated.sort_by(|a, b| a.name.cmp(&b.name));
            let unchanged = import.summary().documents.saturating_sub(done.added + done.updated);
            Ok((Uploaded { unchanged, ..done }, outdated))
        })
        .await
    }
}
