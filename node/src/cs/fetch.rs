//! Fetching lacking segments from the other storage servers, and knowing why that fails.

use std::{io, sync::Arc};

use tracedoor_client::{
    Failure,
    api::{FetchSegment, stream::blocking},
};
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::peks::BucketBits;
use tracedoor_ledger::Listed;

use super::{
    folders::Incoming,
    lack::Lack,
    objects::Recovery,
    server::Cs,
    transcribe::{Trouble, Trust},
};

/// Why one source was of no use for one segment.
enum Miss {
    /// It says that it does not have it.
    NotThere,
    /// It is not worth asking again in this round.
    Away,
    Failed(Lack),
}

impl Cs {
    /// Says whether nothing is lacking any more.
    pub(super) async fn fetch(self: Arc<Self>) -> bool {
        let lacking = self.shelf.read().lacking().clone();
        self.lacks.lock().retain(|position, _| lacking.contains(position));
        let mut away = Vec::new();
        for position in lacking {
            match self.fetch_one(position, &mut away).await {
                Ok(()) => {
                    self.lacks.lock().remove(&position);
                    self.changes.send_replace(());
                }
                Err(lack) => self.note_lack(position, lack),
            }
        }
        self.shelf.read().lacking().is_empty()
    }

    /// The log is where an operator finds the id to write off.
    fn note_lack(&self, position: u32, lack: Lack) {
        let before = self.lacks.lock().insert(position, lack);
        if before != Some(lack) && matches!(lack, Lack::Lost | Lack::Damaged) {
            let segment = self.shelf.read().listed(position).id;
            tracing::warn!(%segment, "no storage server has a sound copy of a segment");
        }
    }

    /// Says whether it now has every written-off segment too.
    pub(super) async fn fetch_forgone(self: Arc<Self>) -> bool {
        let (forgone, mut away) = (self.shelf.read().forgone().clone(), Vec::new());
        for position in forgone {
            if self.fetch_one(position, &mut away).await.is_ok() {
                self.changes.send_replace(());
            }
        }
        self.shelf.read().forgone().is_empty()
    }

    async fn fetch_one(
        self: &Arc<Self>,
        position: u32,
        away: &mut Vec<MemberId>,
    ) -> Result<(), Lack> {
        let this = self.clone();
        // Its upload may have ended here after it had committed through another server.
        let look = move || {
            let mut shelf = this.shelf.write();
            (shelf.adopt(position), this.folders.has_file(&shelf.listed(position).manifest))
        };
        let mut lack = match blocking(look).await {
            (true, _) => return Ok(()),
            (false, true) => Lack::Damaged,
            (false, false) => Lack::Lost,
        };
        let (this, (listed, bits)) = (self.clone(), self.entry(position).ok_or(Lack::Waiting)?);
        match blocking(move || this.recover(&listed, bits)).await {
            Ok(Recovery::Recovered) => return Ok(()),
            Ok(Recovery::Damaged) => lack = Lack::Damaged,
            Ok(Recovery::Absent) => {}
            Err(cause) => return Err(Lack::of_writing(&cause)),
        }
        let was_damaged = lack == Lack::Damaged;
        let servers = self.context.roster().with_role(Role::Cs);
        for source in servers.into_iter().filter(|member| *member != self.context.keys.id) {
            if !away.contains(&source) {
                match self.fetch_from(source, position).await {
                    // A damaged object of it may be left, with documents that are erased since.
                    Ok(()) if was_damaged => {
                        self.tidiness.lock().voided = None;
                        return Ok(());
                    }
                    Ok(()) => return Ok(()),
                    Err(Miss::NotThere) => {}
                    Err(Miss::Away) => away.push(source),
                    Err(Miss::Failed(cause)) => lack = lack.max(cause),
                }
            }
        }
        Err(if away.is_empty() { lack } else { lack.max(Lack::Waiting) })
    }

    /// What the ledger says of a segment, and of its owner's buckets.
    fn entry(&self, position: u32) -> Option<(Listed, BucketBits)> {
        let shelf = self.shelf.read();
        let listed = shelf.listed(position);
        Some((listed.clone(), shelf.catalogue().owners().get(&listed.manifest.owner)?.bucket_bits))
    }

    async fn fetch_from(self: &Arc<Self>, source: MemberId, position: u32) -> Result<(), Miss> {
        let (listed, bits) = self.entry(position).ok_or(Miss::Away)?;
        let floor = self.shelf.read().catalogue().mark().height;
        let (segment, this) = (listed.id, self.clone());
        // First, so that no source can stop between the two. A failure is made good in the next
        // round of journals, and must not keep the segment from coming.
        drop(self.copy_journal(source, listed.manifest.clone()).await);
        let asked = self.context.network().stream(source, floor, &FetchSegment(segment)).await;
        let inflow = asked.map_err(|fault| match fault == Failure::NotFound.into() {
            true => Miss::NotThere,
            false => Miss::Away,
        })?;
        let store = move || {
            let Listed { manifest, erased, .. } = &listed;
            let (origin, counts, trust) = (manifest.into(), manifest.into(), Trust::None(bits));
            let copy = Incoming { from: inflow, origin, counts, trust, erase: erased };
            let (draft, _) = this.folders.write(copy, |parts| parts.check(manifest))?;
            let installed = this.shelf.write().install(segment, draft);
            installed.map_err(|cause| Trouble::Writing(io::Error::other(cause)))
        };
        let (stored, from) = (blocking(store).await, self.context.name(source));
        match &stored {
            Ok(()) => tracing::info!(%segment, %from, "fetched a segment"),
            Err(cause) => tracing::warn!(%segment, %from, %cause, "could not fetch a segment"),
        }
        stored.map_err(|trouble| match trouble {
            Trouble::Writing(cause) => Miss::Failed(Lack::of_writing(&cause)),
            Trouble::Reading(_) | Trouble::Invalid(_) => Miss::Failed(Lack::Waiting),
        })
    }
}
