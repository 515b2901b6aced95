//! A storage server's state, and the helpers that its routes and jobs share.
//!
//! Routes and jobs read a held segment through `Cs::read_held`, which decides what a failed read means. A
//! segment that is missing or damaged is set aside, and is then fetched again. A segment that merely
//! cannot be read now stays held, since it may well be sound.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, atomic::AtomicU64},
};

use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;
use tracedoor_client::Failure;
use tracedoor_consensus::Peer;
use tracedoor_ledger::entry::SegmentId;

use super::{
    bucket::Unanswered,
    file::{Damage, SegmentFile},
    folders::Folders,
    inventory::Inventory,
    journals::{JournalFiles, JournalProgress},
    lack::Lack,
    tidy::CleanupState,
    voided::Voided,
};
use crate::{context::Context, error::storage, lane::Lane};

pub(crate) struct Cs {
    pub(super) context: Arc<Context>,
    pub(super) folders: Folders,
    pub(super) inventory: RwLock<Inventory>,
    pub(super) journal_files: JournalFiles,
    pub(super) journal_progress: JournalProgress,
    /// Ticks whenever the inventory changes.
    pub(super) changes: watch::Sender<()>,
    /// Why the last try to fetch each lacking segment failed, by its position.
    pub(super) lacks: Mutex<BTreeMap<u32, Lack>>,
    /// How many segments still had erased documents after the last round of erasures, in their files
    /// or in old objects.
    pub(super) unerased: AtomicU64,
    /// The held segments whose objects the store does not give, though it works.
    pub(super) unavailable: Mutex<VecDeque<SegmentId>>,
    pub(super) cleanup: Mutex<CleanupState>,
    pub(super) voided: Voided,
    /// Anyone may ask for a report, so asking must not hold up those who search.
    pub(super) reports: Lane,
    pub(super) searches: Lane,
    pub(super) uploads: Lane,
    pub(super) downloads: Lane,
}

impl Cs {
    /// Brings the inventory up to the latest block. It blocks.
    pub(super) fn follow(&self) -> Result<(), Failure> {
        if self.inventory.read().is_behind(self.context.store()) {
            self.inventory.write().follow(self.context.store()).map_err(storage)?;
            self.changes.send_replace(());
        }
        Ok(())
    }

    /// Fails while the ledger may lack blocks, since those may say anything of a segment.
    pub(super) fn require_level(&self) -> Result<(), Failure> {
        let behind = || Failure::Behind(self.context.summary().height);
        self.context.consensus.is_level().then_some(()).ok_or_else(behind)
    }

    /// Stops using a segment, so that it is fetched again.
    pub(super) fn damaged(&self, segment: SegmentId, damage: &Damage) -> Failure {
        if self.inventory.write().set_aside(segment) {
            match damage {
                Damage::Missing => {
                    tracing::error!(%segment, "a segment is missing, and will be sought")
                }
                _ => {
                    tracing::error!(%segment, %damage, "a segment is damaged, and will be fetched again")
                }
            }
            self.changes.send_replace(());
        }
        Failure::NotFound
    }

    /// Does something with a segment that is held.
    pub(super) fn read_held<T>(
        &self,
        segment: SegmentId,
        read: impl FnOnce(&SegmentFile) -> Result<T, Damage>,
    ) -> Result<T, Failure> {
        let manifest =
            self.inventory.read().held(segment).ok_or(Failure::NotFound)?.manifest.clone();
        let file = self.folders.open(&self.folders.committed(segment), &manifest);
        let object = file.as_ref().ok().and_then(SegmentFile::object);
        let was_replaced = || {
            let inventory = self.inventory.read();
            object.is_some()
                && inventory.position(segment).and_then(|at| inventory.object(at)) != object
        };
        file.and_then(|file| read(&file)).map_err(|damage| match damage {
            Damage::Erased | Damage::Ahead => Failure::NotFound,
            // An erasure deletes the object from under those who are still reading it.
            Damage::Missing if was_replaced() => Failure::NotFound,
            Damage::Unavailable(cause) => match Unanswered::cause_of(&cause) {
                Some(Unanswered::Object(_)) => self.note_unavailable(segment, &cause),
                _ => storage(cause),
            },
            damage => self.damaged(segment, &damage),
        })
    }

    /// Fails while a manifest that this server has signed for may be on its way into the ledger.
    /// Until then no staged segment may be dropped merely for being old.
    pub(super) fn require_settled(&self) -> Result<(), Failure> {
        let consensus = &self.context.consensus;
        let tip = self.context.summary().height;
        self.context.quorum()?;
        let is_ahead = |peer: &Peer| peer.connected && peer.height > Some(tip);
        if !consensus.is_level() || consensus.peers().iter().any(is_ahead) {
            return Err(Failure::Behind(tip));
        }
        if consensus.pending() > 0 { Err(Failure::Busy) } else { Ok(()) }
    }
}
