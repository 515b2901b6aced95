//! Taking documents away: from the segments, from the copies that servers keep of void segments, and
//! from the journals.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use tracedoor_config::Role;
use tracedoor_crypto::segment::Slot;
use tracedoor_ledger::{
    Height, Listed,
    entry::{Body, Erasure, SegmentId},
};

use super::{
    Choice, Owner, Stored,
    choice::merged,
    holdings::Shelf,
    listing::{Listing, Reach},
};
use crate::{
    Error,
    api::{BATCH, Holds},
    error::ensure,
};

/// What an erasure did.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Erased {
    /// The documents, which no search finds any more.
    pub documents: Vec<Stored>,
    /// The storage servers that have yet to confirm that the bytes are gone. Each deletes them as
    /// soon as it sees the erasure on the ledger.
    pub pending: Vec<String>,
    /// How many documents stay because it could not be told whether the choice picks them.
    pub unexamined: u64,
    /// The earlier erasures that it made again, since a restored ledger lacked them.
    pub erased_again: u64,
    /// The segments whose latest journal no storage server has taken.
    /// [`Owner::recover`] sends those.
    pub unsaved_journals: u64,
}

fn unerased_places(segment: &Listed) -> impl Iterator<Item = (SegmentId, Slot)> {
    let slots = (0..segment.manifest.documents.count).map(Slot);
    slots.filter(|slot| !segment.erased.contains(slot)).map(|slot| (segment.id, slot))
}

impl Owner {
    /// Erases the documents with these names, ids or starts of ids. A name stands for every version
    /// of it. If any matches nothing, nothing is erased.
    pub async fn erase(&self, names_or_ids: &[String]) -> Result<Erased, Error> {
        if names_or_ids.is_empty() {
            return Ok(Erased::default());
        }
        self.erase_chosen(&Choice { named: names_or_ids.to_vec(), ..Choice::default() }).await
    }

    /// What [`Self::erase_chosen`] would erase now.
    pub async fn would_erase(&self, choice: &Choice) -> Result<Vec<Stored>, Error> {
        Ok(self.preview_erasure(choice).await?.documents)
    }

    /// The same, with what could not be told.
    #[doc(hidden)]
    pub async fn preview_erasure(&self, choice: &Choice) -> Result<Listing, Error> {
        let listing = self.to_erase(&self.shelf().await?, choice).await?;
        Ok(Listing { documents: merged(listing.documents), ..listing })
    }

    /// Erases the documents that `choice` picks. Unless it is for [all](Choice::all) of them, it must
    /// set some condition, and pick some document. After an interruption, calling it again erases the
    /// rest.
    pub async fn erase_chosen(&self, choice: &Choice) -> Result<Erased, Error> {
        let _lock = self.lock().await?;
        let shelf = self.shelf().await?;
        let Listing { documents, mut unexamined, reverted } = self.to_erase(&shelf, choice).await?;
        let mut places = Vec::from_iter(documents.iter().map(|copy| (copy.segment, copy.slot)));
        places.extend(&reverted);
        if choice.is_everything() {
            // The ledger knows every slot, even in a segment whose titles are lost.
            places = shelf.all().flat_map(unerased_places).collect();
            unexamined = 0;
        }

        // Once they are erased, the documents cannot be read for their patients any more.
        let touched = BTreeSet::from_iter(places.iter().map(|(segment, _)| *segment));
        for segment in shelf.all().filter(|segment| touched.contains(&segment.id)) {
            self.patients(&shelf, segment).await?;
        }
        let height = self.erase_places(&shelf, places).await?;
        // Or a search with a saved key, which makes no block, might hear only from members that lack this one.
        self.network.confirm(height, "confirm the erasure").await?;

        let mut pending = self.unconfirmed(&shelf, height, &touched).await;
        let saved = self.save_journals().await?;
        let reaches_void = shelf.void.iter().any(|segment| touched.contains(&segment.id));
        let behind = saved.behind.iter().chain(saved.silent.iter().filter(|_| reaches_void));
        for name in behind.map(|server| self.network.terms().name(*server)) {
            if !pending.contains(&name) {
                pending.push(name);
            }
        }
        Ok(Erased {
            documents: merged(documents),
            pending,
            unexamined,
            erased_again: reverted.len() as u64,
            unsaved_journals: saved.only_at_home,
        })
    }

    async fn to_erase(&self, shelf: &Shelf, choice: &Choice) -> Result<Listing, Error> {
        if !choice.all && !choice.has_conditions() {
            return Err(Error::invalid("say what to erase: names or ids, a file, or a keyword"));
        }
        let listing = self.copies(shelf, Reach::WithVoid, choice).await?;
        if listing.documents.is_empty() && listing.reverted.is_empty() && !choice.is_everything() {
            let doubt = match listing.unexamined {
                0 => String::new(),
                unexamined => format!(" ({unexamined} could not be examined)"),
            };
            return Err(Error::invalid(format!(
                "no document matches{doubt}, so nothing was erased: see `tracedoor documents`"
            )));
        }
        Ok(listing)
    }

    /// The storage servers that do not say that these segments' erasures are carried out.
    async fn unconfirmed(
        &self,
        shelf: &Shelf,
        height: Height,
        touched: &BTreeSet<SegmentId>,
    ) -> Vec<String> {
        let segments = shelf.segments.iter().map(|segment| segment.id);
        let segments = Vec::from_iter(segments.filter(|id| touched.contains(id)));
        // A server need not have a written-off segment, and then has nothing to delete.
        let is_done = |holds: &Vec<bool>| {
            segments.iter().zip(holds).all(|(id, held)| *held || shelf.written_off.contains(id))
        };
        let holders = self.holders(height, &segments).await;
        let pending = holders.into_iter().filter(|(_, holds)| !holds.as_ref().is_some_and(is_done));
        pending.map(|(name, _)| name).collect()
    }

    /// Commits an erasure for each segment, or records it in the journal of a void one. It gives the
    /// height by which all are in.
    pub(super) async fn erase_places(
        &self,
        shelf: &Shelf,
        places: Vec<(SegmentId, Slot)>,
    ) -> Result<Height, Error> {
        let mut segments = BTreeMap::<_, BTreeSet<_>>::new();
        for (segment, slot) in places {
            segments.entry(segment).or_default().insert(slot);
        }
        for segment in &shelf.void {
            if let Some(slots) = segments.remove(&segment.id) {
                self.erase_from_void(shelf, segment, &slots).await?;
            }
        }
        let mut height = shelf.height;
        for (segment, slots) in segments {
            let erasure = Erasure { owner: self.keys.id(), segment, slots: Vec::from_iter(slots) };
            let signed = erasure.sign(self.network.genesis().chain(), &self.keys.key);
            height = height.max(self.network.submit("erase", height, signed).await?.header.height);
        }
        Ok(height)
    }

    /// For each storage server, whether it has each of these segments as the ledger now lists it;
    /// `None` if it does not answer.
    pub(super) async fn holders(
        &self,
        floor: Height,
        segments: &[SegmentId],
    ) -> Vec<(String, Option<Vec<bool>>)> {
        let ask = |server| async move {
            let mut all = Vec::new();
            for batch in segments.chunks(BATCH) {
                all.extend(self.network.call(server, floor, &Holds(batch.to_vec())).await?);
            }
            ensure(all.len() == segments.len(), "it sent a malformed reply").map(|()| all)
        };
        let mut answers =
            BTreeMap::from_iter(self.network.canvass(Some(Role::Cs), ask).patient().all().await);
        let roster = self.network.roster();
        roster.with_role(Role::Cs).iter().map(|id| (roster.name(*id), answers.remove(id))).collect()
    }
}
