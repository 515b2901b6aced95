//! What a storage server does unasked: follows the ledger, carries out erasures, fetches what it
//! lacks, and reads its files through for damage.

use std::{io::BufReader, sync::Arc, time::Duration};

use tokio::{task::JoinSet, time::sleep};
use tracedoor_client::{
    Failure,
    api::{
        FetchSegment,
        stream::{BLOCK_BYTES, blocking},
    },
};
use tracedoor_config::{MemberId, Role};
use tracedoor_ledger::{Listed, entry::SegmentId};

use super::{
    Cs, Damage,
    transcribe::{self, Trust},
};
use crate::{context::backoff, error::storage};

const SCRUB_INTERVAL: Duration = Duration::from_secs(24 * 60 * 60);

impl Cs {
    pub(super) fn keep_up(self: &Arc<Self>, tasks: &mut JoinSet<()>) {
        tasks.spawn(self.clone().follow_the_ledger());
        tasks.spawn(self.clone().whenever_needed(Self::erase));
        tasks.spawn(self.clone().whenever_needed(Self::fetch));
        tasks.spawn(self.clone().scrub());
    }

    async fn follow_the_ledger(self: Arc<Self>) {
        let (mut height, mut seen) = (self.context.consensus.height(), None);
        loop {
            let count = Some(self.context.summary().catalogue.count);
            if std::mem::replace(&mut seen, count) != count {
                let this = self.clone();
                drop(blocking(move || this.follow().map(|()| this.sweep())).await);
            }
            if height.changed().await.is_err() {
                return;
            }
        }
    }

    fn sweep(&self) {
        if self.context.consensus.caught_up() {
            self.shelf.read().sweep(self.context.store());
        }
    }

    /// Runs a job each time the shelf changes, and again and again while it leaves work undone.
    async fn whenever_needed<F: Future<Output = bool>>(self: Arc<Self>, job: fn(Arc<Self>) -> F) {
        let (mut changes, mut pauses) = (self.changes.subscribe(), backoff());
        loop {
            if job(self.clone()).await {
                pauses = backoff();
                drop(changes.changed().await);
            } else {
                sleep(pauses.next().unwrap_or_default()).await;
            }
        }
    }

    async fn erase(self: Arc<Self>) -> bool {
        blocking(move || {
            let due: Vec<_> = {
                let shelf = self.shelf.read();
                shelf.all_held().filter(|held| shelf.is_erasing(held.id)).cloned().collect()
            };
            due.iter().filter(|listed| self.rewrite(listed).is_err()).count() == 0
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

    async fn fetch(self: Arc<Self>) -> bool {
        let context = &self.context;
        let mut sources = context.genesis.with_role(Role::Cs);
        sources.retain(|member| *member != context.keys.id);
        let lacking = self.shelf.read().lacking().clone();
        for position in lacking {
            let this = self.clone();
            // Its upload may have ended here after it had committed through another server.
            let mut have = blocking(move || this.shelf.write().adopt(position)).await;
            for source in sources.clone() {
                if !have {
                    match self.fetch_from(source, position).await {
                        Some(fetched) => have = fetched,
                        None => sources.retain(|other| *other != source),
                    }
                }
            }
            if have {
                self.changes.send_replace(());
            }
        }
        self.lacking() == 0
    }

    /// `None` if the source is not worth asking again in this round.
    async fn fetch_from(self: &Arc<Self>, source: MemberId, position: u32) -> Option<bool> {
        let (listed, floor, bits) = {
            let shelf = self.shelf.read();
            let (listed, catalogue) = (shelf.listed(position).clone(), shelf.catalogue());
            let bits = catalogue.owners().get(&listed.manifest.owner)?.bucket_bits;
            (listed, catalogue.mark().height, bits)
        };
        let (segment, this) = (listed.id, self.clone());
        let inflow =
            match self.context.network().stream(source, floor, &FetchSegment(segment)).await {
                Ok(inflow) => inflow,
                Err(fault) => return (fault == Failure::NotFound.into()).then_some(false),
            };
        let store = move || {
            let Listed { manifest, erased, .. } = &listed;
            let draft = this.folders.draft()?;
            transcribe::write(inflow, draft.file(), manifest.into(), Trust::None(bits), erased)?
                .check(manifest)?;
            Ok::<_, Box<dyn std::error::Error + Send + Sync>>(
                this.shelf.write().install(segment, draft)?,
            )
        };
        let (stored, from) = (blocking(store).await, self.context.genesis.name(source));
        match &stored {
            Ok(()) => tracing::info!(%segment, %from, "fetched a segment"),
            Err(cause) => tracing::warn!(%segment, %from, %cause, "could not fetch a segment"),
        }
        Some(stored.is_ok())
    }

    async fn scrub(self: Arc<Self>) {
        loop {
            let held: Vec<_> = self.shelf.read().all_held().map(|held| held.id).collect();
            for segment in held {
                let this = self.clone();
                drop(blocking(move || this.check(segment)).await);
            }
            sleep(SCRUB_INTERVAL).await;
            self.sweep();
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
