//! Taking documents away.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use serde::Serialize;
use tracedoor_config::Role;
use tracedoor_crypto::segment::{DocumentId, Slot, Title};
use tracedoor_ledger::{
    Height,
    entry::{Body, Erasure, SegmentId},
};

use super::{Owner, Stored};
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
    /// Erases the documents with these names or ids. A name stands for every version of it. If any
    /// matches nothing, nothing is erased.
    pub async fn erase(&self, names_or_ids: &[String]) -> Result<Erased, Error> {
        let (_lock, shelf) = (self.lock().await?, self.shelf().await?);
        let names: HashSet<_> = names_or_ids.iter().map(String::as_str).collect();
        let ids: HashSet<DocumentId> = names.iter().filter_map(|id| id.parse().ok()).collect();
        let chosen = |title: &Title| names.contains(&*title.name) || ids.contains(&title.id);
        let documents = self.stored(&shelf, chosen).await?;

        let found: HashSet<_> =
            documents.iter().flat_map(|d| [d.name.clone(), d.id.to_string()]).collect();
        let is_found = |text: &&String| {
            found.contains(*text)
                || text.parse::<DocumentId>().is_ok_and(|id| found.contains(&id.to_string()))
        };
        if let Some(unknown) = names_or_ids.iter().find(|text| !is_found(text)) {
            return Err(Error::invalid(format!(
                "no document has the name or id \"{unknown}\", so nothing was erased: see `tracedoor documents`"
            )));
        }
        let places = documents.iter().map(|document| (document.segment, document.slot)).collect();
        let height = self.erase_slots(shelf.height, places).await?;

        let segments = BTreeSet::from_iter(documents.iter().map(|document| document.segment));
        let holders = self.holders(height, &Vec::from_iter(segments)).await;
        let pending = holders
            .into_iter()
            .filter(|(_, holds)| holds.as_ref().is_none_or(|h| h.contains(&false)));
        Ok(Erased { documents, pending: pending.map(|(name, _)| name).collect() })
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
        let genesis = self.network.genesis();
        let ask = |server| async move {
            let mut all = Vec::new();
            for batch in segments.chunks(BATCH) {
                all.extend(self.network.call(server, floor, &Holds(batch.to_vec())).await?);
            }
            ensure(all.len() == segments.len(), "it sent a malformed reply").map(|()| all)
        };
        let mut answers =
            BTreeMap::from_iter(self.network.canvass(Some(Role::Cs), ask).patient().all().await);
        genesis
            .with_role(Role::Cs)
            .iter()
            .map(|id| (genesis.name(*id), answers.remove(id)))
            .collect()
    }
}
