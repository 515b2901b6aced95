//! Taking documents away.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use tracedoor_config::Role;
use tracedoor_crypto::segment::Slot;
use tracedoor_ledger::{
    Height,
    entry::{Body, Erasure, SegmentId},
};

use super::{Choice, Owner, Stored, choice::merged, holdings::Shelf};
use crate::{
    Error,
    api::{BATCH, Holds},
    error::ensure,
};

/// What an erasure did.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Erased {
    /// The documents, which no search finds any more.
    pub documents: Vec<Stored>,
    /// The storage servers that have yet to confirm that the bytes are gone. Each deletes them as
    /// soon as it sees the erasure on the ledger.
    pub pending: Vec<String>,
}

impl Owner {
    /// Erases the documents with these names, ids or starts of ids. A name stands for every version
    /// of it. If any matches nothing, nothing is erased.
    pub async fn erase(&self, names_or_ids: &[String]) -> Result<Erased, Error> {
        if names_or_ids.is_empty() {
            return Ok(Erased { documents: Vec::new(), pending: Vec::new() });
        }
        self.erase_chosen(&Choice { named: names_or_ids.to_vec(), ..Choice::default() }).await
    }

    /// What [`Self::erase_chosen`] would erase now.
    pub async fn would_erase(&self, choice: &Choice) -> Result<Vec<Stored>, Error> {
        Ok(merged(self.doomed(&self.shelf().await?, choice).await?))
    }

    /// Erases the documents that `choice` picks. It must set some condition, and pick some document.
    /// After an interruption, calling it again erases the rest.
    pub async fn erase_chosen(&self, choice: &Choice) -> Result<Erased, Error> {
        let (_lock, shelf) = (self.lock().await?, self.shelf().await?);
        let copies = self.doomed(&shelf, choice).await?;
        let places = copies.iter().map(|copy| (copy.segment, copy.slot)).collect();
        let height = self.erase_slots(shelf.height, places).await?;
        // Or a search with a saved key, which makes no block, might hear only from members that lack this one.
        self.network.confirm(height, "confirm the erasure").await?;

        let segments = BTreeSet::from_iter(copies.iter().map(|copy| copy.segment));
        let segments = Vec::from_iter(segments);
        // A server need not have a written-off segment, and then has nothing to delete.
        let is_done = |holds: &Vec<bool>| {
            segments.iter().zip(holds).all(|(id, held)| *held || shelf.written_off.contains(id))
        };
        let holders = self.holders(height, &segments).await;
        let pending = holders.into_iter().filter(|(_, holds)| !holds.as_ref().is_some_and(is_done));
        Ok(Erased { documents: merged(copies), pending: pending.map(|(name, _)| name).collect() })
    }

    async fn doomed(&self, shelf: &Shelf, choice: &Choice) -> Result<Vec<Stored>, Error> {
        if choice.named.is_empty() && choice.from.is_none() && choice.under.is_none() {
            return Err(Error::invalid("say what to erase: names or ids, a file, or a keyword"));
        }
        let copies = self.copies(shelf, choice).await?;
        if copies.is_empty() {
            let hint = "see `tracedoor documents`";
            return Err(Error::invalid(format!(
                "no document matches, so nothing was erased: {hint}"
            )));
        }
        Ok(copies)
    }

    /// Commits an erasure for each segment, and gives the height by which all are in.
    pub(super) async fn erase_slots(
        &self,
        mut height: Height,
        places: Vec<(SegmentId, Slot)>,
    ) -> Result<Height, Error> {
        let mut segments = BTreeMap::<_, BTreeSet<_>>::new();
        for (segment, slot) in places {
            segments.entry(segment).or_default().insert(slot);
        }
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
