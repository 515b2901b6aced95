//! Works out what an owner has uploaded so far, so that an upload does not send it again.
//!
//! The ledger says which segments count, and their journals say what is in them. A head counts as sent
//! only if it is in a committed segment that is neither void nor written off. Otherwise new documents
//! could depend on a head that no server has.

use std::collections::{HashMap, HashSet};

use tokio::sync::OnceCell;
use tracedoor_api::stream::blocking;
use tracedoor_crypto::{
    hint::Depth,
    peks::BucketBits,
    segment::{DocumentId, Slot},
};
use tracedoor_ledger::{Height, Listed, Refusal, entry::SegmentId};

use super::{
    Owner,
    journal::{ErasureCause, Journal, Mark, mark, short},
    patients::{PatientMark, Patients, named_patients, patient_mark},
    recover::KeptCopies,
    sealed::Editions,
};
use crate::Error;

/// The owner's part of the catalogue.
pub(super) struct OwnCatalogue {
    /// Its segments that are not void, oldest first.
    pub(super) segments: Vec<Listed>,
    /// Those of them that the members have written off. Nothing in them can be relied on.
    pub(super) written_off: HashSet<SegmentId>,
    /// Its void segments, oldest first. A server may keep a copy of one for a while.
    pub(super) void: Vec<Listed>,
    /// The number of its next segment.
    pub(super) sequence: u64,
    pub(super) bucket_bits: BucketBits,
    /// How many heads it has ever sent.
    pub(super) heads: u64,
    pub(super) height: Height,
    /// What the servers have of its journals, once they have been asked.
    pub(super) editions: OnceCell<Editions>,
    /// The void segments that the servers keep copies of, once they have been asked.
    pub(super) voided_copies: OnceCell<KeptCopies>,
}

/// How many of a segment's documents the ledger does not list as erased.
pub(super) fn unerased(segment: &Listed) -> u64 {
    u64::from(segment.manifest.documents.count) - segment.erased.len() as u64
}

impl OwnCatalogue {
    /// Every segment that the owner has committed, the void ones first.
    pub(super) fn all(&self) -> impl Iterator<Item = &Listed> {
        self.void.iter().chain(&self.segments)
    }

    /// How many bits its hints are to give, once it has outgrown its buckets.
    pub(super) fn depth(&self) -> Option<Depth> {
        Some(Depth::due(self.bucket_bits, self.heads)).filter(|due| *due > self.bucket_bits.into())
    }
}

/// Where a document is, and which keywords it has.
#[derive(Clone, Copy)]
pub(super) struct Held {
    /// Its position in [`OwnCatalogue::segments`].
    pub(super) segment: u32,
    pub(super) slot: Slot,
    /// Unknown without a journal.
    pub(super) keywords: Option<[u8; 8]>,
}

/// What an upload must not send again.
#[derive(Default)]
pub(super) struct Holdings {
    pub(super) documents: HashMap<DocumentId, Held>,
    /// The keywords whose heads are in a committed segment that is not written off.
    pub(super) heads: HashSet<Mark>,
    /// Copies that are still to be erased: older ones of documents that were uploaded again with
    /// more keywords, and those whose erasure a restored ledger lacks.
    pub(super) superseded: Vec<(SegmentId, Slot)>,
    /// The documents whose newest copy has been erased.
    pub(super) erased_documents: HashSet<DocumentId>,
    /// The patients all of whose documents have been erased.
    pub(super) erased_patients: HashSet<PatientMark>,
}

/// One copy of a document.
pub(super) struct DocumentCopy {
    pub(super) id: DocumentId,
    /// Its segment's.
    pub(super) sequence: u64,
    pub(super) is_erased: bool,
}

/// The documents whose newest copy is erased. An older copy that is erased was only superseded.
pub(super) fn finally_erased(
    copies: impl IntoIterator<Item = DocumentCopy>,
) -> HashSet<DocumentId> {
    let mut newest = HashMap::<_, (u64, bool)>::new();
    for DocumentCopy { id, sequence, is_erased } in copies {
        let known = newest.entry(id).or_insert((sequence, is_erased));
        *known = (sequence, is_erased).max(*known);
    }
    newest.into_iter().filter(|(_, (_, is_erased))| *is_erased).map(|(id, _)| id).collect()
}

/// What the journals say of erased documents and their patients.
#[derive(Default)]
struct Erasures {
    /// The copies that are erased, or in a void segment.
    copies: Vec<DocumentCopy>,
    erased_patients: HashSet<PatientMark>,
    present_patients: HashSet<PatientMark>,
}

impl Erasures {
    fn add(&mut self, segment: &Listed, journal: &Journal, patients: Option<Patients>) {
        for entry in journal.entries() {
            let is_erased = entry.is_erased();
            if is_erased || segment.void {
                let sequence = segment.manifest.sequence;
                self.copies.push(DocumentCopy { id: entry.title.id, sequence, is_erased });
            }
            // No erasure could reach the documents of a void segment while its journal was lost.
            if !is_erased && !journal.has_keywords() {
                continue;
            }
            let all =
                if is_erased { &mut self.erased_patients } else { &mut self.present_patients };
            match patients.as_ref().map_or(&[][..], |patients| patients.of(entry.slot)) {
                [] => all.extend(
                    named_patients(journal.named(entry.keywords)).map(|it| patient_mark(&it)),
                ),
                read => all.extend(read),
            }
        }
    }
}

impl Owner {
    pub(super) async fn catalogue(&self) -> Result<OwnCatalogue, Error> {
        let view = self.network.survey().await?;
        let me = self.keys.id();
        let whole = self.network.catalogue(view.catalogue()).await?;
        let unknown =
            || Error::Refused { task: "read the catalogue", refusal: Refusal::UnknownOwner };
        let own = || whole.segments().iter().filter(|segment| segment.manifest.owner == me);
        let kept = || own().filter(|segment| !segment.void);
        let terms = self.network.terms();
        Ok(OwnCatalogue {
            segments: kept().cloned().collect(),
            written_off: kept()
                .map(|own| own.id)
                .filter(|id| terms.is_written_off(&id.0))
                .collect(),
            void: own().filter(|segment| segment.void).cloned().collect(),
            editions: OnceCell::new(),
            voided_copies: OnceCell::new(),
            sequence: own().count() as u64,
            bucket_bits: whole.owners().get(&me).ok_or_else(unknown)?.bucket_bits,
            heads: whole.heads(me),
            height: view.height(),
        })
    }

    /// A segment's journal, with the ledger's erasures. It comes from the servers if the home has
    /// none. `None` if no server that answers has it either.
    pub(super) async fn journal(
        &self,
        catalogue: &OwnCatalogue,
        segment: &Listed,
    ) -> Result<Option<Journal>, Error> {
        let dir = self.dir.clone();
        let id = segment.id;
        let mut journal = blocking(move || Journal::read(&dir, id)).await?;
        if journal.is_none() || segment.void {
            journal =
                self.fetch_later_editions(catalogue, segment, journal.as_ref()).await?.or(journal);
        }
        let Some(mut journal) = journal else { return Ok(None) };
        if !journal.erase(&segment.erased, ErasureCause::Upload) {
            return Ok(Some(journal));
        }
        let dir = self.dir.clone();
        blocking(move || {
            // A home that cannot be written can still be listed.
            drop(journal.write(&dir, id));
            Ok(Some(journal))
        })
        .await
    }

    pub(super) async fn holdings(&self, catalogue: &OwnCatalogue) -> Result<Holdings, Error> {
        let mut holdings = Holdings::default();
        let has_erased = catalogue.all().any(|segment| segment.void || !segment.erased.is_empty());
        let mut erasures = Erasures::default();
        for segment in &catalogue.void {
            if let Some(journal) = self.journal(catalogue, segment).await? {
                erasures.add(segment, &journal, self.cached_patients(segment.id).await?);
            }
        }
        for (position, segment) in (0..).zip(&catalogue.segments) {
            let journal = self.journal(catalogue, segment).await?;
            let is_kept = !catalogue.written_off.contains(&segment.id);
            if let Some(journal) = &journal {
                let heads = journal.named(&journal.heads).filter(|_| is_kept);
                holdings.heads.extend(heads.map(|keyword| mark([keyword])));
                if has_erased {
                    erasures.add(segment, journal, self.cached_patients(segment.id).await?);
                }
            }
            let titles = self.titles(catalogue, segment, journal.as_ref()).await?;
            holdings
                .superseded
                .extend(titles.to_erase_again.iter().map(|slot| (segment.id, *slot)));
            for (slot, title) in titles.present {
                let keywords = journal.as_ref().map(|journal| {
                    short(mark(journal.named(&journal.documents[slot.0 as usize].1)))
                });
                let held = Held { segment: position, slot, keywords };
                // If this copy is written off, an older one may be all that is left.
                if let Some(old) = holdings.documents.insert(title.id, held).filter(|_| is_kept) {
                    holdings
                        .superseded
                        .push((catalogue.segments[old.segment as usize].id, old.slot));
                }
            }
        }
        holdings.erased_patients = &erasures.erased_patients - &erasures.present_patients;
        holdings.erased_documents = finally_erased(erasures.copies);
        Ok(holdings)
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::Bytes;

    use super::*;

    #[test]
    fn a_document_counts_as_erased_only_if_its_newest_copy_is() {
        let id = |n| DocumentId(Bytes([n; 16]));
        let copy = |n, sequence, is_erased| DocumentCopy { id: id(n), sequence, is_erased };
        let uploaded_again_then_erased = [copy(1, 4, true), copy(1, 0, false)];
        let erased_then_uploaded_again = [copy(2, 0, true), copy(2, 4, false)];
        let superseded = [copy(3, 0, false), copy(3, 2, true), copy(3, 4, false)];
        let all = uploaded_again_then_erased
            .into_iter()
            .chain(erased_then_uploaded_again)
            .chain(superseded);
        assert_eq!(finally_erased(all), [id(1)].into());
    }
}
