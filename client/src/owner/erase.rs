//! Taking documents away: by erasure, or by giving up a segment that no server has.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use serde::Serialize;
use tracedoor_config::Role;
use tracedoor_crypto::segment::{DocumentId, Slot, Title};
use tracedoor_ledger::{
    Height,
    entry::{Body, Erasure, SegmentId, Void},
};

use super::{Owner, Stored, Uploaded, batch::Batch, journal::mark, upload::Run};
use crate::{
    Error,
    api::{BATCH, Holds, stream::blocking},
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
        let pending = holders.into_iter().filter(|(_, holds)| *holds != Some(true));
        Ok(Erased { documents, pending: pending.map(|(name, _)| name).collect() })
    }

    /// Gives up a segment that no storage server has, so that searches are whole again. Its
    /// documents can then be uploaded anew.
    pub async fn void(&self, segment: SegmentId) -> Result<(), Error> {
        let (lock, mut shelf) = (self.lock().await?, self.shelf().await?);
        if !shelf.segments.iter().any(|own| own.id == segment) {
            return Err(Error::invalid(format!(
                "this owner has no segment {segment}: see `tracedoor documents --json`"
            )));
        }
        let holders = self.holders(shelf.height, &[segment]).await;
        if let Some((name, _)) = holders.iter().find(|(_, holds)| *holds == Some(true)) {
            return Err(Error::invalid(format!(
                "{name} has that segment: use `tracedoor erase` instead"
            )));
        }

        // Later segments rely on its heads, so those are sent again first.
        shelf.segments.retain(|own| own.id != segment);
        let mut used = BTreeSet::new();
        for own in &shelf.segments {
            used.extend(
                self.journal(own.id).await?.into_iter().flat_map(|journal| journal.keywords),
            );
        }
        let (owner, height) = (self.clone(), shelf.height);
        let resend = move || {
            let mut run = Run::new(&owner, shelf, Uploaded::default(), &|_| {})?;
            used.retain(|keyword| !run.sent().contains(&mark([keyword])));
            Batch::of_heads(Vec::from_iter(used))
                .into_iter()
                .try_for_each(|b| run.commit(b).map(drop))
        };
        match blocking(resend).await {
            // A revoked owner can send nothing, and must still be able to unblock searches.
            Ok(()) | Err(Error::Revoked) => {}
            Err(error) => return Err(error),
        }
        let void = Void { owner: self.keys.id(), segment };
        let signed = void.sign(self.network.genesis().chain(), &self.keys.key);
        self.network.submit("void the segment", height, signed).await?;
        drop(lock);
        Ok(())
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

    /// For each storage server, whether it has these segments as the ledger now lists them.
    async fn holders(&self, floor: Height, segments: &[SegmentId]) -> Vec<(String, Option<bool>)> {
        let genesis = self.network.genesis();
        let ask = |server| async move {
            let mut all = true;
            for batch in segments.chunks(BATCH) {
                all &= self
                    .network
                    .call(server, floor, &Holds(batch.to_vec()))
                    .await?
                    .iter()
                    .all(|h| *h);
            }
            Ok(all)
        };
        let answers = self.network.canvass(Some(Role::Cs), ask).patient().all().await;
        let answer =
            |server| answers.iter().find(|(who, _)| *who == server).map(|(_, holds)| *holds);
        genesis.with_role(Role::Cs).into_iter().map(|id| (genesis.name(id), answer(id))).collect()
    }
}
