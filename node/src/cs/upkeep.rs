//! What a storage server does unasked: follows the ledger, carries out erasures, fetches what it
//! lacks, and reads its files through for damage. All but the first wait until its ledger is level.

use std::{
    io::BufReader,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use tokio::{task::JoinSet, time::sleep};
use tracedoor_client::{
    Failure,
    api::stream::{BLOCK_BYTES, blocking},
};
use tracedoor_ledger::{Listed, entry::SegmentId};

use super::{
    Cs, Damage,
    transcribe::{self, Trust},
};
use crate::{context::backoff, error::storage};

const SCRUB_INTERVAL: Duration = Duration::from_secs(24 * 60 * 60);
const POLL: Duration = Duration::from_millis(100);
/// After the ledger could not be read, which is logged each time.
const RETRY: Duration = Duration::from_secs(60);
/// Between searches for written-off segments, at first and at most.
const SALVAGE_PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(10 * 60)];

impl Cs {
    pub(super) fn keep_up(self: &Arc<Self>, tasks: &mut JoinSet<()>) {
        tasks.spawn(self.clone().follow_the_ledger());
        tasks.spawn(self.clone().whenever_needed(Self::erase));
        tasks.spawn(self.clone().whenever_needed(Self::fetch));
        tasks.spawn(self.clone().salvage());
        tasks.spawn(self.clone().scrub());
    }

    async fn follow_the_ledger(self: Arc<Self>) {
        let (mut height, mut seen) = (self.context.consensus.height(), None);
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
            self.shelf.read().sweep(self.context.store(), expire);
        }
    }

    /// Waits until the ledger is level with the others', and the shelf with the ledger.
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

    /// Runs a job each time the shelf changes, and again and again while it leaves work undone.
    async fn whenever_needed<F: Future<Output = bool>>(self: Arc<Self>, job: fn(Arc<Self>) -> F) {
        let (mut changes, mut pauses) = (self.changes.subscribe(), backoff());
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

    /// Nothing waits for a written-off segment, but a copy may yet turn up at another server.
    async fn salvage(self: Arc<Self>) {
        let ([first, longest], mut changes) = (SALVAGE_PAUSES, self.changes.subscribe());
        let mut pause = first;
        loop {
            self.level().await;
            if self.fetch_forgone().await {
                pause = first;
                drop(changes.changed().await);
            } else {
                sleep(pause).await;
                pause = longest.min(2 * pause);
            }
        }
    }

    async fn erase(self: Arc<Self>) -> bool {
        blocking(move || {
            let due: Vec<_> = {
                let shelf = self.shelf.read();
                shelf.all_held().filter(|held| shelf.is_erasing(held.id)).cloned().collect()
            };
            let failed = due.iter().filter(|listed| self.rewrite(listed).is_err()).count();
            self.unerased.store(failed as u64, Ordering::Relaxed);
            failed == 0
        })
        .await
    }

    fn rewrite(&self, Listed { id, manifest, erased, .. }: &Listed) -> Result<(), Failure> {
        let draft = self.folders.draft().map_err(storage)?;
        let parts = self.with(*id, |file| {
            let wire = BufReader::with_capacity(BLOCK_BYTES, file.wire());
            let parts = transcribe::write(wire, draft.file(), manifest.into(), Trust::Own, erased);
            Ok(parts?.check(manifest)?)
        })?;
        self.shelf.write().install(*id, draft).map_err(storage)?;
        self.changes.send_replace(());
        tracing::info!(segment = %id, erased = parts.erased, "carried out an erasure");
        Ok(())
    }

    async fn scrub(self: Arc<Self>) {
        loop {
            self.level().await;
            let this = self.clone();
            blocking(move || this.sweep()).await;
            let held: Vec<_> = self.shelf.read().all_held().map(|held| held.id).collect();
            for segment in held {
                let this = self.clone();
                drop(blocking(move || this.check(segment)).await);
            }
            sleep(SCRUB_INTERVAL).await;
        }
    }

    fn check(&self, segment: SegmentId) -> Result<(), Failure> {
        self.with(segment, |file| {
            // Read after the file is open, so that it covers every erasure that the file has.
            let erased = self.shelf.read().held(segment).map(|held| held.erased.clone());
            file.check(&erased.ok_or(Damage::Erased)?)
        })
    }
}
