//! Deleting what is of no more use, on the disk and in the object store.
//!
//! Nothing is deleted on a guess. An object goes only when its successor is seen in the store, when
//! its upload is known never to have committed, or when an amendment or a withdrawal has erased its
//! owner's documents. A segment that the ledger merely does not list may be from blocks that a restored
//! ledger has lost, so it is kept and reported. Void segments have [rules of their own](super::voided).

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    io,
    sync::Arc,
};

use tracedoor_api::EditionSummary;
use tracedoor_ledger::{Facts, entry::SegmentId};

use super::{
    bucket::{Bucket, ObjectListing},
    folders::remove,
    inventory::uploaders,
    journals::{Mirrored, is_superseded},
    layout::{ObjectId, ObjectKind, ObjectName, Origin, place},
    server::Cs,
};

/// What may be kept that should not be.
#[derive(Default)]
pub(super) struct CleanupState {
    /// What [`super::inventory::Inventory::disposals`] was at the last tidying. `None` calls for another.
    pub(super) done_at: Option<u64>,
    /// The segments whose earlier objects may still hold erased documents.
    pub(super) lingering: BTreeSet<SegmentId>,
    /// The files of the segments that the ledger does not list.
    pub(super) unlisted_files: BTreeSet<String>,
    /// The store's folders of such segments.
    pub(super) unlisted_folders: BTreeSet<String>,
}

/// What the ledger says of one [place](super::layout::place).
enum SequenceUse {
    Taken {
        folder: String,
        /// The live segment's object, if the store is seen to have it.
        object: Option<ObjectId>,
        /// The edition that is both on the disk and in the store.
        journal: Option<EditionSummary>,
        /// Whether an amendment or a withdrawal has erased all of its owner's documents.
        owner_erased: bool,
    },
    /// Its owner is revoked or its collection is withdrawn, so no segment will take it.
    Closed,
}

#[derive(Debug, PartialEq)]
enum Verdict {
    Keep,
    Delete,
    /// Keep it, and tell the operator.
    Unlisted,
}

/// `uncommitted` says that this server took the upload in the object's folder, and never saw it commit.
fn judge(name: &ObjectName, place: Option<&SequenceUse>, uncommitted: bool) -> Verdict {
    let delete_if = |spent| if spent { Verdict::Delete } else { Verdict::Keep };
    match (place, name.kind) {
        (Some(SequenceUse::Taken { owner_erased: true, .. }), ObjectKind::Journal(_)) => {
            Verdict::Delete
        }
        (Some(SequenceUse::Taken { folder, object, journal, .. }), kind)
            if folder == name.folder =>
        {
            delete_if(match kind {
                ObjectKind::Segment(id) => object.is_some_and(|own| own != id),
                ObjectKind::Journal(it) => journal.is_some_and(|kept| is_superseded(it, kept)),
                ObjectKind::Hints => false,
            })
        }
        (Some(SequenceUse::Taken { owner_erased: true, .. }), _) => Verdict::Delete,
        // While its place is open, it may yet commit.
        (place, _) if uncommitted => delete_if(place.is_some()),
        (_, ObjectKind::Segment(_)) => Verdict::Unlisted,
        _ => Verdict::Keep,
    }
}

impl Cs {
    /// Has everything listed and tidied again.
    pub(super) fn tidy_soon(&self) {
        self.cleanup.lock().done_at = None;
        self.changes.send_replace(());
    }

    /// Deletes what is of no more use, if anything may be, and notices what has gone missing. It says
    /// whether nothing is left to do. The ledger must be level. It blocks.
    pub(super) fn tidy(&self) -> bool {
        let disposals = Some(self.inventory.read().disposals());
        if std::mem::replace(&mut self.cleanup.lock().done_at, disposals) == disposals {
            return true;
        }
        self.tidy_the_disk();
        let is_done = match &self.folders.bucket {
            None => self.review_all_voided(Some(&BTreeSet::new())),
            Some(bucket) => self.tidy_the_store(bucket).unwrap_or_else(|_| {
                self.review_all_voided(None);
                false
            }),
        };
        if !is_done {
            self.cleanup.lock().done_at = None;
        }
        is_done
    }

    fn tidy_the_disk(&self) {
        let files = self.folders.all_committed();
        let inventory = self.inventory.read();
        let mut unlisted = BTreeSet::new();
        for (segment, path) in files {
            let listed = inventory.catalogue().segment(segment);
            let is_unwanted = match listed {
                None => false,
                Some(it) if path == self.folders.journal(segment) => {
                    inventory.is_erased(&it.manifest)
                }
                // A restored ledger has lost the void, and another would start the 30 days anew.
                Some(it) => !it.void && path == self.folders.first_seen(segment),
            };
            if is_unwanted {
                remove(&path);
            } else if listed.is_none() && path == self.folders.committed(segment) {
                unlisted.insert(path.display().to_string());
            }
        }
        drop(inventory);
        note_unlisted(&mut self.cleanup.lock().unlisted_files, unlisted);
    }

    /// It fails if the store cannot be listed, and otherwise says whether nothing is left to do.
    fn tidy_the_store(&self, bucket: &Arc<Bucket>) -> io::Result<bool> {
        self.require_bucket().map_err(io::Error::other)?;
        let lingering = self.cleanup.lock().lingering.clone();
        let listing = bucket.listing(None)?;
        let manifests = self.inventory.read().journalled();
        let journals = self.mirror_journals(bucket, &manifests, &listing.objects);
        self.note_mirrored(&journals);
        let present = self.look_for_objects(&listing);

        let names = listing.names();
        let mut folders = BTreeMap::<_, Vec<_>>::new();
        for (whole, name) in names.iter().filter_map(|it| Some((*it, ObjectName::parse(it)?))) {
            folders.entry(name.folder).or_default().push((whole, name));
        }
        let holds_more = |name: &ObjectName| !matches!(name.kind, ObjectKind::Journal(_));
        let in_store = folders.iter().filter(|(_, all)| all.iter().any(|(_, it)| holds_more(it)));
        let in_store = in_store.map(|(folder, _)| *folder).collect();

        // Read before the ledger, so that an upload that commits meanwhile is in one of the two.
        let uncommitted = self.folders.uncommitted();
        let places = self.places(&present, &journals)?;
        let mut spent = Vec::new();
        let mut unlisted = BTreeSet::new();
        for (folder, all) in &mut folders {
            // The segment's object goes last, since it alone shows that the rest may go.
            all.sort_by_key(|(_, name)| name.object().is_some());
            let ids = Vec::from_iter(all.iter().filter_map(|(_, name)| name.object()));
            let is_uncommitted = !ids.is_empty() && ids.iter().all(|id| uncommitted.contains(id));
            for (whole, name) in all.iter() {
                match judge(name, places.get(name.place), is_uncommitted) {
                    Verdict::Keep => {}
                    Verdict::Delete => spent.push(*whole),
                    Verdict::Unlisted => _ = unlisted.insert(format!("{}/{folder}", bucket.url())),
                }
            }
        }
        note_unlisted(&mut self.cleanup.lock().unlisted_folders, unlisted);

        let is_purged = bucket.purge(&listing, &spent).is_ok();
        // An old object goes only once its successor is listed.
        let unseen = self.unseen_successors(&lingering, &present);
        if is_purged {
            let stays = |it: &SegmentId| unseen.contains(it) || !lingering.contains(it);
            self.cleanup.lock().lingering.retain(stays);
            self.changes.send_replace(());
        }
        let is_done = self.review_all_voided(Some(&in_store)) && is_purged;
        if is_done {
            bucket.end_version_fault();
            let stored = folders.values().flatten().filter_map(|(_, name)| name.object());
            self.folders.forget_uncommitted_but(&stored.collect());
            bucket.find_failed_uploads();
        }
        Ok(is_done && journals.failed.is_empty() && unseen.is_empty())
    }

    /// Those of these segments that are held in an object which is not `present`.
    fn unseen_successors(
        &self,
        segments: &BTreeSet<SegmentId>,
        present: &HashMap<u32, ObjectId>,
    ) -> BTreeSet<SegmentId> {
        let inventory = self.inventory.read();
        let is_unseen = |at| inventory.object(at).is_some_and(|id| present.get(&at) != Some(&id));
        segments
            .iter()
            .copied()
            .filter(|it| inventory.position(*it).is_some_and(is_unseen))
            .collect()
    }

    /// Gives the objects of the held segments that the store lists, by the segments' positions.
    fn look_for_objects(&self, listing: &ObjectListing) -> HashMap<u32, ObjectId> {
        let names = HashSet::<_>::from_iter(listing.objects.iter().map(|it| it.name.as_str()));
        let mut present = HashMap::new();
        let mut missing = Vec::new();
        let inventory = self.inventory.read();
        for (at, id) in inventory.outlined(true).filter_map(|at| Some((at, inventory.object(at)?)))
        {
            let listed = inventory.listed(at);
            if names.contains(Origin::from(&listed.manifest).object(id).as_str()) {
                present.insert(at, id);
            } else {
                missing.push(listed.id);
            }
        }
        drop(inventory);
        self.inventory.write().note_seen(present.keys().copied());
        // It may have been written after the listing began, so the store is asked.
        missing.into_iter().for_each(|it| drop(self.read_held(it, |file| file.wire().map(drop))));
        present
    }

    fn places(
        &self,
        present: &HashMap<u32, ObjectId>,
        journals: &Mirrored,
    ) -> io::Result<HashMap<String, SequenceUse>> {
        let inventory = self.inventory.read();
        let mut places = HashMap::new();
        for (at, listed) in (0..).zip(inventory.catalogue().segments()) {
            let origin = Origin::from(&listed.manifest);
            let taken = SequenceUse::Taken {
                folder: origin.folder(),
                object: present.get(&at).copied().filter(|id| inventory.object(at) == Some(*id)),
                journal: journals.editions.get(&listed.id).copied(),
                owner_erased: inventory.is_erased(&listed.manifest),
            };
            places.insert(origin.place(), taken);
        }
        let store = self.context.store();
        for owner in uploaders(inventory.catalogue()) {
            let is_withdrawn =
                inventory.catalogue().collection(owner).is_some_and(|it| it.withdrawn);
            let standing = store.owner(owner).map_err(io::Error::other)?;
            if let Some(standing) = standing.filter(|standing| standing.revoked || is_withdrawn) {
                places.insert(place(owner, standing.segments), SequenceUse::Closed);
            }
        }
        Ok(places)
    }
}

fn note_unlisted(known: &mut BTreeSet<String>, found: BTreeSet<String>) {
    for at in found.difference(known) {
        tracing::warn!(%at, "keeps a segment that the ledger does not list, and that no erasure reaches");
    }
    *known = found;
}

#[cfg(test)]
mod tests {
    use super::{Verdict::*, *};

    const OWN: &str = "11111111111111111111111111111111";
    const OTHER: &str = "22222222222222222222222222222222";

    fn verdict(
        folder: &str,
        last: &str,
        place: Option<&SequenceUse>,
        uncommitted: bool,
    ) -> Verdict {
        judge(&ObjectName::parse(&format!("{folder}/{last}")).unwrap(), place, uncommitted)
    }

    fn taken(object: Option<&str>, owner_erased: bool) -> SequenceUse {
        SequenceUse::Taken {
            folder: "p-a".into(),
            object: object.map(|id| id.parse().unwrap()),
            journal: Some(EditionSummary { erased: 2, detail: 1 }),
            owner_erased,
        }
    }

    #[test]
    fn an_object_or_an_edition_goes_only_once_its_successor_is_in_the_store() {
        let seen = taken(Some(OWN), false);
        let names = [OWN, OTHER, "hints", "journal-1-1", "journal-2-1", "journal-1-2"];
        let verdicts = names.map(|name| verdict("p-a", name, Some(&seen), false));
        assert_eq!(verdicts, [Keep, Delete, Keep, Delete, Keep, Keep]);
        assert_eq!(verdict("p-a", OTHER, Some(&taken(None, false)), true), Keep);
    }

    #[test]
    fn what_the_ledger_does_not_list_goes_only_if_it_never_committed_and_never_can() {
        let places = [None, Some(&taken(Some(OWN), false)), Some(&SequenceUse::Closed)];
        assert_eq!(places.map(|it| verdict("p-b", OTHER, it, true)), [Keep, Delete, Delete]);
        assert_eq!(
            places.map(|it| verdict("p-b", "journal-0-1", it, true)),
            [Keep, Delete, Delete]
        );
        assert_eq!(places.map(|it| verdict("p-b", OTHER, it, false)), [const { Unlisted }; 3]);
        assert_eq!(places.map(|it| verdict("p-b", "journal-0-1", it, false)), [const { Keep }; 3]);
    }

    #[test]
    fn of_an_erased_owner_only_the_emptied_segment_stays() {
        let erased = taken(Some(OWN), true);
        let names = [("p-a", OWN), ("p-a", "journal-2-1"), ("p-b", OTHER)];
        let verdicts = names.map(|(folder, last)| verdict(folder, last, Some(&erased), false));
        assert_eq!(verdicts, [Keep, Delete, Delete]);
    }
}
