//! Which documents a segment has now, by its journal, the ledger and the storage servers.

use tracedoor_api::BATCH;
use tracedoor_crypto::segment::{Slot, Title};
use tracedoor_ledger::{Height, ListedSegment};
use tracedoor_storage::owner::{Journal, Titles, unerased, unerased_slots};

use super::{Owner, holdings::OwnCatalogue};
use crate::{Error, Failure};

impl Owner {
    /// Without a journal, the titles come from a storage server.
    pub(super) async fn titles(
        &self,
        catalogue: &OwnCatalogue,
        segment: &ListedSegment,
        journal: Option<&Journal>,
    ) -> Result<Titles, Error> {
        let Some(journal) = journal else {
            return self.titles_without_journal(catalogue, segment).await;
        };
        let (mut titles, to_look_for) = Titles::of_journal(segment, journal);
        if !to_look_for.is_empty() {
            self.look_for_titles(catalogue.height, segment, &to_look_for, &mut titles).await;
        }
        Ok(titles)
    }

    async fn titles_without_journal(
        &self,
        catalogue: &OwnCatalogue,
        segment: &ListedSegment,
    ) -> Result<Titles, Error> {
        let lost = Titles { unknown: unerased(segment), ..Titles::default() };
        if catalogue.segments.written_off.contains(&segment.id)
            && !self.unserved(catalogue.height, &[segment.id]).await?.segments.is_empty()
        {
            return Ok(lost);
        }
        match self.fetch_titles(catalogue.height, segment, &unerased_slots(segment)).await {
            Ok(present) => Ok(Titles { present, ..Titles::default() }),
            Err(_) if self.require_lost(catalogue.height, segment.id).await.is_ok() => Ok(lost),
            Err(error) => Err(error),
        }
    }

    /// Sorts `slots` into those that a server has, those that every server has cut out, and the rest.
    async fn look_for_titles(
        &self,
        floor: Height,
        segment: &ListedSegment,
        slots: &[Slot],
        titles: &mut Titles,
    ) {
        // A server that does not serve the segment answers as if it had cut every document out.
        let is_served =
            self.unserved(floor, &[segment.id]).await.is_ok_and(|it| it.segments.is_empty());
        let mut groups = vec![slots];
        while let Some(group) = groups.pop() {
            match self.fetch_titles(floor, segment, group).await {
                Ok(present) => titles.present.extend(present),
                Err(error) if !is_served || !is_found_nowhere(&error) => {
                    titles.unknown += group.len() as u64
                }
                Err(_) if group.len() == 1 => titles.to_erase_again.push(group[0]),
                Err(_) => groups.extend(group.chunks(group.len().div_ceil(2))),
            }
        }
    }

    pub(super) async fn fetch_titles(
        &self,
        floor: Height,
        segment: &ListedSegment,
        slots: &[Slot],
    ) -> Result<Vec<(Slot, Title)>, Error> {
        let salt = &segment.manifest.salt;
        let mut all = Vec::new();
        for batch in slots.chunks(BATCH) {
            let with_key = |slot: &Slot| (segment, *slot, self.keys.seed.document_key(salt, *slot));
            let titles =
                self.network.titles(floor, &Vec::from_iter(batch.iter().map(with_key))).await?;
            all.extend(
                batch.iter().zip(titles).filter_map(|(slot, title)| Some((*slot, title?.0))),
            );
        }
        Ok(all)
    }
}

fn is_found_nowhere(error: &Error) -> bool {
    let Error::Unavailable { faults, .. } = error else { return false };
    faults.0.iter().all(|(_, fault)| *fault == Failure::NotFound.into())
}
