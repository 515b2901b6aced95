//! The storage server's background jobs: following the ledger, carrying out erasures, fetching what the
//! server lacks, and checking its files for damage.
//!
//! Nobody sends the server an erasure. `erase` rewrites every segment whose file still has a document
//! that the ledger lists as erased, so a server that was down catches up in the same way. With an
//! object store, the new object is read back before it replaces the old one, and [`super::tidy`] then
//! deletes the old one. The jobs that erase, fetch or check wait until the ledger is *level*, which
//! means that this node has been seen to have every block that a quorum has.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use tokio::{
    task::JoinSet,
    time::{sleep, timeout},
};
use tracedoor_api::stream::blocking;
use tracedoor_client::Failure;
use tracedoor_config::{Home, files::Draft};
use tracedoor_ledger::{ListedSegment, entry::SegmentId};

use super::{
    bucket::Unanswered,
    file::{Damage, SegmentFile},
    folders::Incoming,
    server::Cs,
    transcribe::Trust,
};
use crate::{context::backoff, error::storage};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// Reading a store through costs money, so most days it is only listed.
const BUCKET_SCRUB_DAYS: u32 = 30;
/// How many segments move to a store before erasures get their turn again.
const MOVES: usize = 16;
const POLL: Duration = Duration::from_millis(100);
/// After the ledger could not be read, which is logged each time.
const RETRY: Duration = Duration::from_secs(60);
/// Between searches for written-off segments, hints or journals, at first and at most.
const SALVAGE_PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(10 * 60)];

impl Cs {
    pub(super) fn keep_up(self: &Arc<Self>, home: &Home, tasks: &mut JoinSet<()>) {
        self.mark_all_old_objects();
        let this = self.clone();
        tasks.spawn(self.clone().follow_the_ledger());
        tasks.spawn(async move {
            // A mended ledger tells of its erasures only now.
            this.level().await;
            this.mark_all_old_objects();
            let looker = this.clone();
            blocking(move || looker.note_whole_files()).await;
            this.whenever_needed(Self::erase).await;
        });
        tasks.spawn(self.clone().whenever_needed(Self::fetch));
        tasks.spawn(self.clone().now_and_then(Self::fetch_forgone));
        tasks.spawn(self.clone().now_and_then(Self::copy_hints));
        tasks.spawn(self.clone().now_and_then(Self::copy_journals));
        if let Some(bucket) = self.folders.bucket.clone() {
            tasks.spawn(Self::watch_the_bucket(bucket, Arc::new(home.clone())));
            tasks.spawn(self.clone().whenever_needed(Self::retry_unavailable));
        }
        tasks.spawn(self.clone().scrub());
    }

    /// Has the store searched again for old objects of every segment with erasures. The server may have
    /// crashed after it wrote a new object, and before it deleted the old one.
    fn mark_all_old_objects(&self) {
        if self.folders.bucket.is_some() {
            let inventory = self.inventory.read();
            let erased = inventory.all_held().filter(|held| !held.erased.is_empty());
            let mut cleanup = self.cleanup.lock();
            cleanup.lingering.extend(erased.map(|held| held.id));
            cleanup.done_at = None;
        }
    }

    /// An outline shows nothing of where its object is, so those wait for the store's listing.
    fn note_whole_files(&self) {
        let mut inventory = self.inventory.write();
        let whole = Vec::from_iter(inventory.outlined(false));
        inventory.note_seen(whole);
    }

    async fn follow_the_ledger(self: Arc<Self>) {
        let mut height = self.context.consensus.height();
        let mut seen = None;
        loop {
            let chain = self.context.store().chain();
            let now = Some((chain.summary().catalogue.count, chain.terms().term()));
            if std::mem::replace(&mut seen, now) != now {
                let this = self.clone();
                drop(blocking(move || this.follow().map(|()| this.sweep())).await);
            }
            if height.changed().await.is_err() {
                return;
            }
        }
    }

    fn sweep(&self) {
        if self.context.consensus.is_level() {
            let expire = self.require_settled().is_ok();
            self.inventory.read().sweep(self.context.store(), expire);
        }
    }

    /// Waits until the ledger is level with the others', and the inventory with the ledger.
    async fn level(self: &Arc<Self>) {
        loop {
            let this = self.clone();
            if !self.context.consensus.is_level() {
                sleep(POLL).await;
            } else if blocking(move || this.follow()).await.is_err() {
                sleep(RETRY).await;
            } else {
                return;
            }
        }
    }

    /// Runs a job each time the inventory changes, and again and again while it leaves work undone.
    async fn whenever_needed<F: Future<Output = bool>>(self: Arc<Self>, job: fn(Arc<Self>) -> F) {
        let mut changes = self.changes.subscribe();
        let mut pauses = backoff();
        loop {
            self.level().await;
            if job(self.clone()).await {
                pauses = backoff();
                drop(changes.changed().await);
            } else {
                sleep(pauses.next().unwrap_or_default()).await;
            }
        }
    }

    /// Runs a job that looks for something at the other servers, and that no search waits for. The
    /// pauses grow while the job says that it is not done, and a change in the inventory resets them.
    async fn now_and_then<F: Future<Output = bool>>(self: Arc<Self>, job: fn(Arc<Self>) -> F) {
        let [first, longest] = SALVAGE_PAUSES;
        let mut changes = self.changes.subscribe();
        let mut pause = first;
        loop {
            self.level().await;
            let wait = if job(self.clone()).await { DAY } else { pause };
            sleep(first).await;
            pause = match timeout(wait - first, changes.changed()).await {
                Ok(_) => first,
                Err(_) => longest.min(2 * pause),
            };
        }
    }

    /// Carries out erasures, and moves whole files to the object store if there is one. It says
    /// whether all of that succeeded.
    async fn erase(self: Arc<Self>) -> bool {
        blocking(move || {
            let due: Vec<_> = self.inventory.read().erasing().cloned().collect();
            let failed = due.iter().filter(|listed| self.cut_out(listed).is_err()).count();
            let is_tidy = self.tidy();
            let lingering = self.cleanup.lock().lingering.len();
            self.unerased.store(failed.max(lingering) as u64, Ordering::Relaxed);
            self.move_some() && failed == 0 && is_tidy
        })
        .await
    }

    fn cut_out(&self, listed: &ListedSegment) -> Result<(), Failure> {
        self.mark_old_objects(listed);
        self.rewrite(listed)?;
        tracing::info!(segment = %listed.id, erased = listed.erased.len(), "carried out an erasure");
        Ok(())
    }

    /// Says whether none failed. Each that moves is a change, and so calls for another round.
    fn move_some(&self) -> bool {
        let whole: Vec<_> = {
            let inventory = self.inventory.read();
            let some = inventory.outlined(false).take(if self.folders.bucket.is_some() {
                MOVES
            } else {
                0
            });
            some.map(|at| inventory.listed(at).clone()).collect()
        };
        whole.iter().all(|listed| {
            self.rewrite(listed)
                .inspect(|()| tracing::info!(segment = %listed.id, "moved to the object store"))
                .is_ok()
        })
    }

    fn rewrite(&self, listed: &ListedSegment) -> Result<(), Failure> {
        let id = &listed.id;
        self.require_bucket()?;
        // An erasure moves a whole file to the store too, and its hints must go with it.
        let hints = self.inventory.read().hints(*id).cloned();
        hints.iter().try_for_each(|hints| self.store_hints(listed, hints))?;
        let draft = self.read_held(*id, |file| self.rewritten(listed, file))?;
        self.read_back(&draft, listed).map_err(storage)?;
        self.inventory.write().install(*id, draft).map_err(storage)?;
        self.changes.send_replace(());
        Ok(())
    }

    /// Writes a segment again without its erased documents, into the object store if there is one.
    pub(super) fn rewritten(
        &self,
        listed: &ListedSegment,
        file: &SegmentFile,
    ) -> Result<Draft, Damage> {
        let ListedSegment { manifest, erased, .. } = listed;
        let again = Incoming {
            from: file.wire()?,
            origin: manifest.into(),
            counts: manifest.into(),
            trust: Trust::Own,
            erase: erased,
            committed: true,
        };
        Ok(self.folders.write(again, |parts| parts.check(manifest))?.0)
    }

    async fn scrub(self: Arc<Self>) {
        let days = if self.folders.bucket.is_some() { BUCKET_SCRUB_DAYS } else { 1 };
        for day in (0..days).cycle() {
            self.level().await;
            let this = self.clone();
            blocking(move || this.sweep()).await;
            self.tidy_soon();
            let held: Vec<_> = self.inventory.read().all_held().map(|held| held.id).collect();
            for segment in held.into_iter().filter(|_| day == 0) {
                self.scrub_one(segment).await;
            }
            if day == 0 {
                let this = self.clone();
                blocking(move || this.scrub_journals()).await;
            }
            sleep(DAY).await;
        }
    }

    fn scrub_journals(&self) {
        let manifests = self.inventory.read().journalled();
        for manifest in manifests {
            if let Err(cause) = self.scrub_journal(&manifest) {
                tracing::debug!(segment = %manifest.segment(), %cause, "could not check a journal");
            }
        }
        if self.journal_files.take_loss() {
            self.tidy_soon();
        }
    }

    /// It waits for a store that fails, before the check or during it.
    async fn scrub_one(self: &Arc<Self>, segment: SegmentId) {
        loop {
            while self.require_bucket().is_err() {
                sleep(POLL).await;
            }
            let this = self.clone();
            if blocking(move || this.check(segment)).await != Err(Unchecked::StoreFailed) {
                return;
            }
        }
    }

    /// Reads a held segment through, and sets it aside if it is damaged. It blocks.
    pub(super) fn check(&self, segment: SegmentId) -> Result<(), Unchecked> {
        let mut outcome = Ok(());
        drop(self.read_held(segment, |file| {
            // Read after the file is open, so that it covers every erasure that the file has.
            let erased = self.inventory.read().held(segment).map(|held| held.erased.clone());
            file.check(&erased.ok_or(Damage::Erased)?).inspect_err(|damage| {
                // By the read's own error, since the store may be well again by now.
                if let Damage::Unavailable(cause) = damage {
                    outcome = Err(match Unanswered::cause_of(cause) {
                        Some(Unanswered::Store(_)) => Unchecked::StoreFailed,
                        _ => Unchecked::Unavailable,
                    });
                }
            })
        }));
        outcome
    }
}

/// Why a check says nothing of a segment.
#[derive(PartialEq)]
pub(super) enum Unchecked {
    StoreFailed,
    Unavailable,
}
