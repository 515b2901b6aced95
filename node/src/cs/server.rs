//! A storage server's state, and what all of its routes and jobs do with that.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, atomic::AtomicU64},
};

use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;
use tracedoor_client::Failure;
use tracedoor_consensus::Peer;
use tracedoor_ledger::entry::SegmentId;

use super::{
    file::{Damage, SegmentFile},
    folders::Folders,
    journals::{JournalFiles, JournalProgress},
    lack::Lack,
    shelf::Shelf,
};
use crate::{context::Context, error::storage, lane::Lane};

pub(crate) struct Cs {
    pub(super) context: Arc<Context>,
    pub(super) folders: Folders,
    pub(super) shelf: RwLock<Shelf>,
    pub(super) journal_files: JournalFiles,
    pub(super) journal_progress: JournalProgress,
    /// Ticks whenever the shelf changes.
    pub(super) changes: watch::Sender<()>,
    /// Why the last try to fetch each lacking segment failed, by its position.
    pub(super) lacks: Mutex<BTreeMap<u32, Lack>>,
    /// How many segments the last round of erasures failed to rewrite.
    pub(super) unerased: AtomicU64,
    pub(super) tidiness: Mutex<Tidiness>,
    pub(super) searches: Lane,
    pub(super) uploads: Lane,
    pub(super) downloads: Lane,
}

/// What may be in the store that should not be.
#[derive(Default)]
pub(super) struct Tidiness {
    /// How many segments were void at the last tidying. `None` calls for another.
    pub(super) voided: Option<u64>,
    /// The segments whose earlier objects may still hold erased documents.
    pub(super) lingering: BTreeSet<SegmentId>,
}

impl Cs {
    /// Brings the shelf up to the latest block. It blocks.
    pub(super) fn follow(&self) -> Result<(), Failure> {
        if self.shelf.read().is_behind(self.context.store()) {
            self.shelf.write().follow(self.context.store()).map_err(storage)?;
            self.changes.send_replace(());
        }
        Ok(())
    }

    /// Has the object store listed and tidied again.
    pub(super) fn tidy_soon(&self) {
        self.tidiness.lock().voided = None;
        self.changes.send_replace(());
    }

    /// Stops using a segment, so that it is fetched again.
    pub(super) fn damaged(&self, segment: SegmentId, damage: &Damage) -> Failure {
        if self.shelf.write().set_aside(segment) {
            tracing::error!(%segment, %damage, "a segment is damaged, and will be fetched again");
            self.changes.send_replace(());
        }
        Failure::NotFound
    }

    /// Does something with a segment that is held.
    pub(super) fn with<T>(
        &self,
        segment: SegmentId,
        read: impl FnOnce(&SegmentFile) -> Result<T, Damage>,
    ) -> Result<T, Failure> {
        let manifest = self.shelf.read().held(segment).ok_or(Failure::NotFound)?.manifest.clone();
        let file = self.folders.open(&self.folders.committed(segment), &manifest);
        let object = file.as_ref().ok().and_then(SegmentFile::object);
        let was_replaced = || {
            let shelf = self.shelf.read();
            object.is_some() && shelf.position(segment).and_then(|at| shelf.object(at)) != object
        };
        file.and_then(|file| read(&file)).map_err(|damage| match damage {
            Damage::Erased | Damage::Ahead => Failure::NotFound,
            // An erasure deletes the object from under those who are still reading it.
            Damage::Missing if was_replaced() => Failure::NotFound,
            Damage::Unavailable(cause) => storage(cause),
            damage => self.damaged(segment, &damage),
        })
    }

    /// Fails while a manifest that this server has signed for may be on its way into the ledger.
    /// Until then no staged segment may be dropped merely for being old.
    pub(super) fn require_settled(&self) -> Result<(), Failure> {
        let (consensus, tip) = (&self.context.consensus, self.context.summary().height);
        self.context.quorum()?;
        let is_ahead = |peer: &Peer| peer.connected && peer.height > Some(tip);
        if !consensus.is_level() || consensus.peers().iter().any(is_ahead) {
            return Err(Failure::Behind(tip));
        }
        if consensus.pending() > 0 { Err(Failure::Busy) } else { Ok(()) }
    }
}
