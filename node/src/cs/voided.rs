//! Copies of void segments.
//!
//! An owner voids a segment that seems lost, and may be wrong. So a server that has or finds a sound
//! copy keeps it for 30 days, for that owner alone. The copy is never searched, and every erasure
//! reaches it: those on the ledger, and those in the owner's journal. A copy that cannot be checked
//! now is not deleted for that. A withdrawal voids segments too, but it is an erasure and leaves no copy.
//!
//! The copy stays where a live segment would be. Beside it, a note says when it was first seen.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    sync::Arc,
};

use parking_lot::Mutex;
use tokio::time::timeout;
use tracedoor_api::{StorageReport, VoidedCopies, VoidedCopy, stream::blocking};
use tracedoor_client::Failure;
use tracedoor_config::{Timestamp, files};
use tracedoor_crypto::{peks::OwnerId, segment::Slot};
use tracedoor_ledger::{ListedSegment, entry::SegmentId};
use tracedoor_storage::server::{KEPT_FOR, has_erased_documents, is_due_for_deletion};

use super::{
    bucket::ObjectListing,
    file::{Damage, SegmentFile},
    folders::remove,
    layout::{ObjectId, ObjectKind, ObjectName, Origin},
    objects::segment_objects,
    server::Cs,
};
use crate::{
    api::{Request, Who},
    context::PATIENCE,
    error::storage,
};

#[derive(Default)]
pub(super) struct Voided {
    known: Mutex<ReviewedCopies>,
    /// Held while a copy is checked, rewritten or deleted.
    reviewing: Mutex<()>,
}

#[derive(Default)]
struct ReviewedCopies {
    sound: BTreeMap<SegmentId, SoundCopy>,
    /// Those whose latest review failed, and their owners.
    troubled: BTreeMap<SegmentId, OwnerId>,
    /// What [`super::inventory::Inventory::disposals`] was when all were last reviewed.
    reviewed: Option<u64>,
}

struct SoundCopy {
    /// With the journal's erasures as well as the ledger's.
    listed: ListedSegment,
    until: Timestamp,
}

impl Voided {
    pub(super) fn report(&self, report: &mut StorageReport) {
        let known = self.known.lock();
        report.voided = known.sound.len() as u64;
        report.voided_until = known.sound.values().map(|copy| copy.until).min();
        report.voided_unchecked = known.troubled.len() as u64;
    }

    /// Whether there is a sound copy in which this document is not erased.
    pub(super) fn has_document(&self, segment: SegmentId, slot: Slot, now: Timestamp) -> bool {
        self.known.lock().sound.get(&segment).is_some_and(|SoundCopy { listed, until }| {
            now < *until
                && slot.0 < listed.manifest.documents.count
                && !listed.erased.contains(&slot)
        })
    }

    fn knows_of(&self, segment: SegmentId) -> bool {
        let known = self.known.lock();
        known.sound.contains_key(&segment) || known.troubled.contains_key(&segment)
    }
}

impl Cs {
    pub(super) async fn voided_copies(
        self: Arc<Self>,
        request: Request<VoidedCopies>,
    ) -> Result<Vec<VoidedCopy>, Failure> {
        self.require_level()?;
        let this = self.clone();
        let disposals = blocking(move || this.follow().map(|()| this.inventory.read().disposals()));
        let disposals = Some(disposals.await?);
        let is_reviewed = |_: &()| self.voided.known.lock().reviewed >= disposals;
        if timeout(PATIENCE, self.changes.subscribe().wait_for(is_reviewed)).await.is_err() {
            return self.require_bucket().and(Err(Failure::Busy));
        }
        let may_see = |owner| !matches!(request.who, Who::Owner(caller) if caller != owner);
        let now = self.context.now();
        let known = self.voided.known.lock();
        let sound = known.sound.values().filter(|it| may_see(it.listed.manifest.owner));
        let copies = sound.map(|it| VoidedCopy { segment: it.listed.id, until: it.until });
        let copies = Vec::from_iter(copies.filter(|copy| now < copy.until));
        // An empty list would say that there is none.
        if copies.is_empty() && known.troubled.values().any(|owner| may_see(*owner)) {
            return Err(Failure::Storage);
        }
        Ok(copies)
    }

    /// Does something with the copy of a void segment.
    pub(super) fn with_voided<T>(
        &self,
        listed: &ListedSegment,
        read: impl FnOnce(&SegmentFile) -> Result<T, Damage>,
    ) -> Result<T, Failure> {
        self.open_copy(listed).and_then(|file| read(&file)).map_err(|damage| match damage {
            Damage::Erased => Failure::NotFound,
            Damage::Unavailable(cause) => storage(cause),
            damage => {
                // It is checked from end to end before it is offered again.
                self.voided.known.lock().sound.remove(&listed.id);
                self.tidy_soon();
                storage(damage)
            }
        })
    }

    /// Reviews every void segment of which something is left. `in_store` has the store's folders that
    /// hold more than a journal, and is `None` if the store could not be listed. It says whether
    /// nothing is left to do. It blocks.
    pub(super) fn review_all_voided(&self, in_store: Option<&BTreeSet<&str>>) -> bool {
        let (disposals, void) = {
            let inventory = self.inventory.read();
            let void = inventory.catalogue().segments().iter().filter(|listed| listed.void);
            // An erased owner cannot void a written-off segment that is too damaged to be cut down.
            let forgone = inventory.forgone().iter().map(|position| inventory.listed(*position));
            let void = void.chain(forgone.filter(|listed| inventory.is_erased(&listed.manifest)));
            (inventory.disposals(), Vec::from_iter(void.cloned()))
        };
        let is_left = |listed: &&ListedSegment| {
            let folder = Origin::from(&listed.manifest).folder();
            in_store.is_some_and(|folders| folders.contains(folder.as_str()))
                || self.folders.has_file(&listed.manifest)
                || self.folders.first_seen(listed.id).exists()
                || self.voided.knows_of(listed.id)
        };
        let failed =
            void.iter().filter(is_left).filter(|it| self.review_voided(it).is_err()).count();
        let reviewed = in_store.map(|_| disposals);
        let before = std::mem::replace(&mut self.voided.known.lock().reviewed, reviewed);
        if before != reviewed {
            self.changes.send_replace(());
        }
        failed == 0
    }

    /// Finds, keeps, cuts down or deletes the copy of one void segment, as is due. It blocks.
    pub(super) fn review_voided(&self, listed: &ListedSegment) -> io::Result<()> {
        let _alone = self.voided.reviewing.lock();
        let outcome = self.review(listed.clone(), self.context.now());
        let troubled = &mut self.voided.known.lock().troubled;
        if let Err(cause) = &outcome {
            if troubled.insert(listed.id, listed.manifest.owner).is_none() {
                let segment = listed.id;
                tracing::error!(%segment, %cause, "cannot check or erase the copy of a void segment");
            }
        } else {
            troubled.remove(&listed.id);
        }
        outcome
    }

    fn review(&self, mut listed: ListedSegment, now: Timestamp) -> io::Result<()> {
        let note = self.folders.first_seen(listed.id);
        let first_seen = files::read_text(&note, "a time", 100).ok();
        let first_seen = first_seen.and_then(|text| text.trim().parse().ok());
        if self.inventory.read().is_erased(&listed.manifest) {
            listed.erased = (0..listed.manifest.documents.count).map(Slot).collect();
        }
        if !is_due_for_deletion(&listed, first_seen, now) {
            listed.erased.extend(self.erased_in_journal(&listed.manifest)?);
        }
        if is_due_for_deletion(&listed, first_seen, now) {
            self.delete_copy(&listed)?;
            // Last, or a copy that outlived its note would have another 30 days.
            remove(&note);
            return Ok(());
        }
        if let Some(copy) = self.voided.known.lock().sound.get_mut(&listed.id) {
            copy.listed.erased.clone_from(&listed.erased);
        }
        let found = self.find_copy(&listed)?;
        if found.is_none() && !self.listing_of(&listed)?.is_some_and(|it| it.may_hide_a_segment()) {
            return self.delete_copy(&listed);
        }
        if first_seen.is_none() {
            files::replace(&note, format!("{now}\n").as_bytes()).map_err(io::Error::other)?;
        }
        let hidden = "the bucket has an earlier version of its object, which may have been deleted \
                      by mistake: bring that back within 30 days";
        let mut file = found.ok_or_else(|| io::Error::other(hidden))?;
        self.offer(&listed, first_seen.unwrap_or(now).plus(KEPT_FOR));
        if has_erased_documents(&listed, &file.cut_out().map_err(io::Error::other)?) {
            let draft = self.rewritten(&listed, &file).map_err(io::Error::other)?;
            self.read_back(&draft, &listed)?;
            draft.replace(&self.folders.committed(listed.id)).map_err(io::Error::other)?;
            file = self.open_copy(&listed).map_err(io::Error::other)?;
            tracing::info!(segment = %listed.id, "carried out an erasure in the copy of a void segment");
        }
        self.delete_objects_but(&listed, file.object())
    }

    fn offer(&self, listed: &ListedSegment, until: Timestamp) {
        let copy = SoundCopy { listed: listed.clone(), until };
        if self.voided.known.lock().sound.insert(listed.id, copy).is_none() {
            tracing::warn!(
                segment = %listed.id,
                %until,
                "keeps a sound copy of a void segment aside: its owner can get the documents back with `tracedoor recover`"
            );
        }
    }

    fn open_copy(&self, listed: &ListedSegment) -> Result<SegmentFile, Damage> {
        self.folders.open(&self.folders.committed(listed.id), &listed.manifest)
    }

    /// The sound copy on the disk or in the store. `None` means that there is surely none.
    fn find_copy(&self, listed: &ListedSegment) -> io::Result<Option<SegmentFile>> {
        let objects = self.listing_of(listed)?.map(|it| segment_objects(&it.objects));
        // This server may have been away from its upload until after it was voided.
        if !self.folders.committed(listed.id).exists() {
            drop(self.folders.promote(&listed.manifest));
        }
        remove(&self.folders.staged(&listed.manifest));
        let was_sound = self.voided.known.lock().sound.contains_key(&listed.id);
        let checked = self.open_copy(listed).and_then(|file| {
            let is_there = |id| objects.as_ref().is_some_and(|ids| ids.contains(&id));
            if was_sound && file.object().is_none_or(is_there) {
                return Ok(file);
            }
            // Its journal may be an earlier edition than the one that it was last cut down by.
            file.check(&file.cut_out()?).map(|()| file)
        });
        if let Some(file) = unless_damaged(checked)? {
            return Ok(Some(file));
        }
        let Some((bucket, objects)) = self.folders.bucket.as_ref().zip(objects) else {
            return Ok(None);
        };
        for &id in &objects {
            if let Some(draft) = unless_damaged(self.outline(bucket, listed, id))? {
                draft.replace(&self.folders.committed(listed.id)).map_err(io::Error::other)?;
                return self.open_copy(listed).map(Some).map_err(io::Error::other);
            }
        }
        // A store that garbles what it gives makes a sound object look damaged.
        if !objects.is_empty() {
            bucket.probe();
        }
        self.require_bucket().map(|()| None).map_err(io::Error::other)
    }

    fn delete_copy(&self, listed: &ListedSegment) -> io::Result<()> {
        if self.voided.known.lock().sound.remove(&listed.id).is_some() {
            tracing::info!(segment = %listed.id, "deleted the copy of a void segment");
        }
        remove(&self.folders.committed(listed.id));
        remove(&self.folders.staged(&listed.manifest));
        if self.folders.has_file(&listed.manifest) {
            return Err(io::Error::other("its file cannot be removed"));
        }
        self.delete_objects_but(listed, None)
    }

    /// Deletes all that is in the segment's folder, but for its journal and the object that is kept.
    fn delete_objects_but(&self, listed: &ListedSegment, kept: Option<ObjectId>) -> io::Result<()> {
        let listing = self.listing_of(listed)?;
        let Some((bucket, listing)) = self.folders.bucket.as_ref().zip(listing) else {
            return Ok(());
        };
        if kept.is_some_and(|id| !segment_objects(&listing.objects).contains(&id)) {
            return Err(io::Error::other("the store does not list its object"));
        }
        let mut names = listing.names();
        names.retain(|name| match ObjectName::parse(name).map(|name| name.kind) {
            Some(ObjectKind::Segment(id)) => Some(id) != kept,
            Some(ObjectKind::Hints) => true,
            Some(ObjectKind::Journal(_)) | None => false,
        });
        bucket.purge(&listing, &names)
    }

    pub(super) fn listing_of(&self, listed: &ListedSegment) -> io::Result<Option<ObjectListing>> {
        self.require_bucket().map_err(io::Error::other)?;
        let folder = Origin::from(&listed.manifest).folder();
        self.folders.bucket.as_ref().map(|bucket| bucket.listing(Some(&folder))).transpose()
    }
}

/// `None` for what is surely missing or damaged, and an error for what could not be checked.
fn unless_damaged<T>(checked: Result<T, Damage>) -> io::Result<Option<T>> {
    match checked {
        Ok(sound) => Ok(Some(sound)),
        Err(Damage::Missing | Damage::Altered) => Ok(None),
        Err(doubt) => Err(io::Error::other(doubt)),
    }
}
