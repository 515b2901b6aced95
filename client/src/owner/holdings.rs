//! Reads what an owner has uploaded so far: its segments from the ledger, and what is in them from
//! their journals.

use std::collections::HashSet;

use tokio::sync::OnceCell;
use tracedoor_api::stream::blocking;
use tracedoor_crypto::{hint::Depth, peks::BucketBits};
use tracedoor_ledger::{Height, ListedSegment};
use tracedoor_storage::owner::{ErasureCause, Holdings, Journal, OwnSegments};

use super::{
    Owner,
    journal_files::{read_journal_file, write_journal},
    parts::Closure,
    patients::{ErasedPatients, PatientHash},
    recover::KeptCopies,
    sealed::Editions,
};
use crate::Error;

/// What the catalogue says of one part of an owner: the pool, or a collection.
pub(super) struct OwnCatalogue {
    pub(super) segments: OwnSegments,
    /// The number of its next segment.
    pub(super) sequence: u64,
    pub(super) bucket_bits: BucketBits,
    /// How many heads it has ever sent.
    pub(super) heads: u64,
    pub(super) height: Height,
    /// Why it takes no more documents, if it takes none.
    pub(super) closure: Option<Closure>,
    /// Whether it is the pool only because no part was named, though the owner has collections.
    pub(super) must_name_a_part: bool,
    /// The same, if the owner has ever had a collection or a project of its own.
    pub(super) may_have_meant_a_project: bool,
    /// What the servers have of its journals, once they have been asked.
    pub(super) editions: OnceCell<Editions>,
    /// The void segments that the servers keep copies of, once they have been asked.
    pub(super) voided_copies: OnceCell<KeptCopies>,
}

impl OwnCatalogue {
    /// How many bits its hints are to give, once it has outgrown its buckets.
    pub(super) fn depth(&self) -> Option<Depth> {
        Some(Depth::due(self.bucket_bits, self.heads)).filter(|due| *due > self.bucket_bits.into())
    }
}

impl Owner {
    pub(super) async fn catalogue(&self) -> Result<OwnCatalogue, Error> {
        self.own_catalogue(&self.snapshot().await?)
    }

    /// A segment's journal, with the ledger's erasures. It comes from the servers if the home has
    /// none. `None` if no server that answers has it either.
    pub(super) async fn journal(
        &self,
        catalogue: &OwnCatalogue,
        segment: &ListedSegment,
    ) -> Result<Option<Journal>, Error> {
        if self.is_log_part(segment) {
            return Ok(Some(self.journal_of_filler(&segment.manifest.salt)));
        }
        let dir = self.dir.clone();
        let id = segment.id;
        let mut journal = blocking(move || read_journal_file(&dir, id)).await?;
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
            drop(write_journal(&dir, id, &journal));
            Ok(Some(journal))
        })
        .await
    }

    /// What it has stored, and the patients all of whose documents it has erased.
    pub(super) async fn holdings(
        &self,
        catalogue: &OwnCatalogue,
    ) -> Result<(Holdings, HashSet<PatientHash>), Error> {
        let own = &catalogue.segments;
        let has_erased = own.all().any(|segment| segment.void || !segment.erased.is_empty());
        let mut holdings = Holdings::default();
        let mut patients = ErasedPatients::default();
        for segment in own.all() {
            let journal = self.journal(catalogue, segment).await?;
            if let Some(journal) = journal.as_ref().filter(|_| has_erased) {
                patients.add(journal, self.cached_patients(segment.id).await?);
            }
            if !segment.void {
                let titles = self.titles(catalogue, segment, journal.as_ref()).await?;
                let is_written_off = own.written_off.contains(&segment.id);
                holdings.add_live(segment, is_written_off, journal.as_ref(), titles);
            } else if let Some(journal) = &journal {
                holdings.add_void(segment, journal);
            }
        }
        Ok((holdings, patients.finish()))
    }
}
