//! Taking documents away: from the segments, from the copies that servers keep of void segments, and
//! from the journals.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use tracedoor_api::{BATCH, HasSegments};
use tracedoor_config::Role;
use tracedoor_ledger::{
    Height, ListedSegment,
    entry::{Body, Erasure, SegmentId},
};
use tracedoor_storage::owner::{ErasureCause, Place, erasures, unerased_slots};

use super::{
    Choice, Owner, Stored,
    choice::{ChosenInPart, choose, combined},
    holdings::OwnCatalogue,
    listing::{Listing, ListingScope},
    parts::WithdrawnParts,
};
use crate::{Error, error::ensure};

/// What an erasure did.
#[derive(Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Erased {
    /// The documents, which no search finds any more.
    pub documents: Vec<Stored>,
    /// The storage servers that have yet to confirm that the bytes are gone. Each deletes them as
    /// soon as it sees the erasure on the ledger, or in the journal of a void segment.
    pub pending: Vec<String>,
    /// How many documents stay because it could not be told whether the choice picks them.
    pub unexamined: u64,
    /// The earlier erasures that it made again, since a restored ledger lacked them.
    pub erased_again: u64,
    /// The names and ids that matched nothing. There are any only if it erased again, since they may
    /// have been those documents'.
    pub unmatched: Vec<String>,
    /// The segments whose latest journal no storage server has taken.
    /// [`Owner::recover`] sends those.
    pub unsaved_journals: u64,
}

/// File names often hold patients' names.
impl std::fmt::Debug for Erased {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut shown = f.debug_struct("Erased");
        shown
            .field("documents", &self.documents)
            .field("pending", &self.pending)
            .finish_non_exhaustive()
    }
}

fn unerased_places(segment: &ListedSegment) -> impl Iterator<Item = Place> {
    unerased_slots(segment).into_iter().map(|slot| (segment.id, slot))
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
        Ok(combined(self.to_erase(choice).await?))
    }

    /// Erases the documents that `choice` picks. Unless it is for [all](Choice::all) of them, it must
    /// set some condition, and pick some document. After an interruption, calling it again erases the
    /// rest.
    ///
    /// An owner that contributes to a project must first say [where](Self::within) to erase, unless the
    /// choice is for a patient or for everything. Those cover the pool and every collection.
    pub async fn erase_chosen(&self, choice: &Choice) -> Result<Erased, Error> {
        let _lock = self.lock().await?;
        self.erase_listed(self.to_erase(choice).await?, choice.is_everything()).await
    }

    /// The caller holds the home's lock.
    pub(super) async fn erase_listed(
        &self,
        chosen: Vec<ChosenInPart>,
        is_everything: bool,
    ) -> Result<Erased, Error> {
        let mut pending = Vec::new();
        let mut unsaved_journals = 0;
        for ChosenInPart { part, catalogue, listing } in &chosen {
            let places = if is_everything {
                // The ledger knows every slot, even in a segment whose titles are lost.
                catalogue.segments.all().flat_map(unerased_places).collect()
            } else {
                let copies = listing.documents.iter().map(|copy| (copy.segment, copy.slot));
                Vec::from_iter(copies.chain(listing.reverted.iter().copied()))
            };
            if !places.is_empty() || chosen.len() == 1 {
                unsaved_journals += part.erase_and_confirm(catalogue, places, &mut pending).await?;
            }
        }
        let Listing { documents, unexamined, reverted, unmatched } = combined(chosen);
        let mut named = BTreeSet::new();
        pending.retain(|server| named.insert(server.clone()));
        Ok(Erased {
            documents,
            pending,
            unexamined: if is_everything { 0 } else { unexamined },
            erased_again: reverted.len() as u64,
            unmatched,
            unsaved_journals,
        })
    }

    /// Adds the servers that do not confirm to `pending`, and says how many journals are left unsaved.
    pub(super) async fn erase_and_confirm(
        &self,
        catalogue: &OwnCatalogue,
        places: Vec<Place>,
        pending: &mut Vec<String>,
    ) -> Result<u64, Error> {
        // Once they are erased, the documents cannot be read for their patients any more.
        let touched = BTreeSet::from_iter(places.iter().map(|(segment, _)| *segment));
        for segment in catalogue.segments.all().filter(|segment| touched.contains(&segment.id)) {
            self.patients(catalogue, segment).await?;
        }
        let height = self.erase_places(catalogue, places, ErasureCause::Request).await?;
        // Or a search with a saved key, which makes no block, might hear only from members that lack this one.
        self.network.confirm(height, "confirm the erasure").await?;

        pending.extend(self.unconfirmed(catalogue, height, &touched).await);
        let saved = self.save_journals().await?;
        let reaches_void =
            catalogue.segments.void.iter().any(|segment| touched.contains(&segment.id));
        let behind = saved.behind.iter().chain(saved.silent.iter().filter(|_| reaches_void));
        pending.extend(behind.map(|server| self.network.terms().name(*server)));
        Ok(saved.only_at_home)
    }

    async fn to_erase(&self, choice: &Choice) -> Result<Vec<ChosenInPart>, Error> {
        let parts = self.parts(WithdrawnParts::LeftOut).await?;
        if !choice.all && !choice.has_conditions() {
            return Err(Error::invalid("say what to erase: names or ids, a file, or a keyword"));
        }
        if !choice.may_cover_every_part() {
            parts.iter().try_for_each(|(_, catalogue)| catalogue.require_named())?;
        }
        let chosen = choose(parts, ListingScope::WithVoid, choice).await?;
        let is_empty =
            |it: &ChosenInPart| it.listing.documents.is_empty() && it.listing.reverted.is_empty();
        if chosen.iter().all(is_empty) && !choice.is_everything() {
            return Err(combined(chosen).no_match("matches"));
        }
        Ok(chosen)
    }

    /// The storage servers that do not say that these segments' erasures are carried out.
    async fn unconfirmed(
        &self,
        catalogue: &OwnCatalogue,
        height: Height,
        touched: &BTreeSet<SegmentId>,
    ) -> Vec<String> {
        let segments = catalogue.segments.live.iter().map(|segment| segment.id);
        let segments = Vec::from_iter(segments.filter(|id| touched.contains(id)));
        // A server need not have a written-off segment, and then has nothing to delete.
        let is_done = |holds: &Vec<bool>| {
            segments
                .iter()
                .zip(holds)
                .all(|(id, held)| *held || catalogue.segments.written_off.contains(id))
        };
        let holders = self.holders(height, &segments).await;
        let pending = holders.into_iter().filter(|(_, holds)| !holds.as_ref().is_some_and(is_done));
        let mut pending = Vec::from_iter(pending.map(|(name, _)| name));
        // It cannot cut documents out of a damaged copy.
        for segment in segments.iter().filter(|id| catalogue.segments.written_off.contains(id)) {
            let mut others = self.with_unserved_copy(height, *segment).await;
            others.retain(|name| !pending.contains(name));
            pending.extend(others);
        }
        pending
    }

    /// Commits an erasure for each segment that is not void, and records each in its journal.
    /// [`Self::save_journals`] then tells the servers. It gives the height by which all are in.
    pub(super) async fn erase_places(
        &self,
        catalogue: &OwnCatalogue,
        places: Vec<Place>,
        cause: ErasureCause,
    ) -> Result<Height, Error> {
        let mut height = catalogue.height;
        for erasure in erasures(&catalogue.segments, places) {
            let segment = erasure.segment;
            if erasure.goes_on_the_ledger() {
                let slots = Vec::from_iter(erasure.slots.iter().copied());
                let entry = Erasure { owner: self.keys.id(), segment: segment.id, slots };
                let signed = entry.sign(self.network.genesis().chain(), &self.keys.key);
                height =
                    height.max(self.network.submit("erase", height, signed).await?.header.height);
            }
            let journal = self.journal_or_stand_in(catalogue, segment).await?;
            if let Some(changed) = erasure.record_in(journal, cause) {
                self.keep_journal(segment.id, changed).await?;
            }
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
                all.extend(self.network.call(server, floor, &HasSegments(batch.to_vec())).await?);
            }
            ensure(all.len() == segments.len(), "it sent a malformed reply").map(|()| all)
        };
        let mut answers =
            BTreeMap::from_iter(self.network.fanout(Some(Role::Cs), ask).patient().all().await);
        let roster = self.network.roster();
        roster.with_role(Role::Cs).iter().map(|id| (roster.name(*id), answers.remove(id))).collect()
    }
}
