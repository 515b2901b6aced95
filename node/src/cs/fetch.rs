//! Gets the segments that this server lacks, from its own object store or from the other servers.
//!
//! Another server's copy is checked against the manifest, and the documents that the ledger lists as
//! erased are left out as it is written. If no source has the segment, the cause is recorded as a
//! [`Lack`]. A segment is called lost only if this server is sure that it has no copy, and every other
//! server has said the same.

use std::{io, sync::Arc};

use tracedoor_api::{FetchSegment, StorageDoubt, stream::blocking};
use tracedoor_client::{Failure, Fault};
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::peks::BucketBits;
use tracedoor_ledger::ListedSegment;

use super::{
    folders::Incoming,
    lack::Lack,
    layout::Origin,
    objects::Recovery,
    server::Cs,
    transcribe::{TranscribeError, Trust},
};

/// Why one source was of no use for one segment.
enum FetchFailure {
    /// It says that it does not have it.
    NotThere,
    /// The source gave no usable answer, and is not asked again in this round.
    Unreachable,
    Failed(Lack),
}

impl Cs {
    /// Says whether nothing is lacking any more.
    pub(super) async fn fetch(self: Arc<Self>) -> bool {
        let lacking = self.inventory.read().lacking().clone();
        self.lacks.lock().retain(|position, _| lacking.contains(position));
        let mut away = Vec::new();
        let mut found = Vec::new();
        for position in lacking {
            match self.fetch_one(position, &mut away).await {
                Ok(()) => {
                    found.push(position);
                    self.lacks.lock().remove(&position);
                    self.changes.send_replace(());
                }
                Err(lack) => self.note_lack(position, lack),
            }
        }
        if !found.is_empty() {
            let this = self.clone();
            blocking(move || this.inventory.write().note_seen(found)).await;
        }
        self.inventory.read().lacking().is_empty()
    }

    /// The log is where an operator finds the id to write off.
    fn note_lack(&self, position: u32, lack: Lack) {
        if self.lacks.lock().insert(position, lack) == Some(lack) {
            return;
        }
        let segment = self.inventory.read().listed(position).id;
        match lack {
            Lack::Lost | Lack::Damaged => {
                tracing::warn!(%segment, "no storage server has a sound copy of a segment");
            }
            Lack::Unseen => {
                tracing::warn!(%segment, "a segment is missing: {}", StorageDoubt::Unseen)
            }
            Lack::Unreadable => {
                let folder =
                    Origin::from(&self.inventory.read().listed(position).manifest).folder();
                tracing::warn!(%segment, %folder, "a segment is missing: {}", StorageDoubt::Unreadable);
            }
            _ => {}
        }
    }

    /// Says whether it now has every written-off segment too.
    pub(super) async fn fetch_forgone(self: Arc<Self>) -> bool {
        let forgone = self.inventory.read().forgone().clone();
        let mut away = Vec::new();
        for position in forgone {
            if self.fetch_one(position, &mut away).await.is_ok() {
                self.changes.send_replace(());
            }
        }
        self.inventory.read().forgone().is_empty()
    }

    async fn fetch_one(
        self: &Arc<Self>,
        position: u32,
        away: &mut Vec<MemberId>,
    ) -> Result<(), Lack> {
        let this = self.clone();
        // Its upload may have ended here after it had committed through another server.
        let look = move || {
            let mut inventory = this.inventory.write();
            (inventory.adopt(position), this.folders.has_file(&inventory.listed(position).manifest))
        };
        let (is_held, has_file) = blocking(look).await;
        if is_held {
            return Ok(());
        }
        let (listed, _) = self.entry(position).ok_or(Lack::Waiting)?;
        let this = self.clone();
        let sought = listed.clone();
        let recovery = blocking(move || this.recover(&sought)).await;
        let recovery = recovery.map_err(|cause| Lack::of_writing(&cause))?;
        if matches!(recovery, Recovery::Recovered) {
            return Ok(());
        }
        let Err(lack) = self.fetch_from_any(position, away).await else {
            // What is left of it here may have documents that are erased since.
            if has_file || !matches!(recovery, Recovery::Absent) {
                self.mark_old_objects(&listed);
            }
            return Ok(());
        };
        let this = self.clone();
        let settle = move || this.settle_for(&listed, position, has_file, recovery);
        blocking(settle).await.map_err(|own| own.max(lack))
    }

    /// For a segment that no other server gives: uses what this one has, or says why it cannot.
    fn settle_for(
        &self,
        listed: &ListedSegment,
        position: u32,
        has_file: bool,
        recovery: Recovery,
    ) -> Result<(), Lack> {
        match recovery {
            Recovery::Recovered => Ok(()),
            Recovery::Ahead(draft) => {
                self.use_outline(listed, draft).map_err(|cause| Lack::of_writing(&cause))
            }
            Recovery::Unavailable(cause) => {
                if self.lacks.lock().get(&position) != Some(&Lack::Unreadable) {
                    tracing::error!(segment = %listed.id, %cause, "a segment's object is unavailable");
                }
                Err(Lack::Unreadable)
            }
            Recovery::Damaged => {
                self.inventory.write().note_seen([position]);
                Err(Lack::Damaged)
            }
            Recovery::Absent => Err(match self.doubt_of_absence(listed, position) {
                Some(doubt) => doubt.into(),
                None if has_file => Lack::Damaged,
                None => Lack::Lost,
            }),
        }
    }

    async fn fetch_from_any(
        self: &Arc<Self>,
        position: u32,
        away: &mut Vec<MemberId>,
    ) -> Result<(), Lack> {
        let mut lack = Lack::Lost;
        let servers = self.context.roster().with_role(Role::Cs);
        for source in servers.into_iter().filter(|member| *member != self.context.keys.id) {
            if !away.contains(&source) {
                match self.fetch_from(source, position).await {
                    Ok(()) => return Ok(()),
                    Err(FetchFailure::NotThere) => {}
                    Err(FetchFailure::Unreachable) => away.push(source),
                    Err(FetchFailure::Failed(cause)) => lack = lack.max(cause),
                }
            }
        }
        Err(if away.is_empty() { lack } else { lack.max(Lack::Waiting) })
    }

    /// What the ledger says of a segment, and of its owner's buckets.
    fn entry(&self, position: u32) -> Option<(ListedSegment, BucketBits)> {
        let inventory = self.inventory.read();
        let listed = inventory.listed(position);
        Some((listed.clone(), inventory.bucket_bits(listed.manifest.owner)?))
    }

    async fn fetch_from(
        self: &Arc<Self>,
        source: MemberId,
        position: u32,
    ) -> Result<(), FetchFailure> {
        let (listed, bits) = self.entry(position).ok_or(FetchFailure::Unreachable)?;
        let floor = self.inventory.read().catalogue().mark().height;
        let segment = listed.id;
        let this = self.clone();
        // First, so that no source can stop between the two. A failure is made good in the next
        // round of journals, and must not keep the segment from coming.
        drop(self.copy_journal(source, listed.manifest.clone()).await);
        let asked = self.context.network().stream(source, floor, &FetchSegment(segment)).await;
        let inflow = asked.map_err(|fault| match fault {
            Fault::Declined(Failure::NotFound) => FetchFailure::NotThere,
            Fault::Declined(Failure::Lacking) => FetchFailure::Failed(Lack::Doubted),
            _ => FetchFailure::Unreachable,
        })?;
        let store = move || {
            let ListedSegment { manifest, erased, .. } = &listed;
            let origin = manifest.into();
            let counts = manifest.into();
            let trust = Trust::None(bits);
            let copy =
                Incoming { from: inflow, origin, counts, trust, erase: erased, committed: true };
            let (draft, _) = this.folders.write(copy, |parts| parts.check(manifest))?;
            let installed = this.inventory.write().install(segment, draft);
            installed.map_err(|cause| TranscribeError::Writing(io::Error::other(cause)))
        };
        let stored = blocking(store).await;
        let from = self.context.name(source);
        match &stored {
            Ok(()) => tracing::info!(%segment, %from, "fetched a segment"),
            Err(cause) => tracing::warn!(%segment, %from, %cause, "could not fetch a segment"),
        }
        stored.map_err(|trouble| match trouble {
            TranscribeError::Writing(cause) => FetchFailure::Failed(Lack::of_writing(&cause)),
            TranscribeError::Reading(_) | TranscribeError::Invalid(_) => {
                FetchFailure::Failed(Lack::Waiting)
            }
        })
    }
}
