//! What an owner has uploaded so far, by the ledger.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use tracedoor_crypto::{
    hint::Depth,
    peks::BucketBits,
    segment::{DocumentId, Slot, Title},
};
use tracedoor_ledger::{Height, Listed, Refusal, entry::SegmentId};

use super::{
    Owner, Stored,
    journal::{Journal, Mark, mark},
};
use crate::{
    Error,
    api::{BATCH, stream::blocking},
};

/// The owner's part of the catalogue.
pub(super) struct Shelf {
    /// Its segments that are not void, oldest first.
    pub(super) segments: Vec<Listed>,
    /// Those of them that the members have written off. Nothing in them can be relied on.
    pub(super) written_off: HashSet<SegmentId>,
    /// The number of its next segment.
    pub(super) sequence: u64,
    pub(super) bucket_bits: BucketBits,
    /// How many heads it has ever sent.
    pub(super) heads: u64,
    pub(super) height: Height,
}

impl Shelf {
    /// How many bits its hints are to give, once it has outgrown its buckets.
    pub(super) fn depth(&self) -> Option<Depth> {
        Some(Depth::due(self.bucket_bits, self.heads)).filter(|due| *due > self.bucket_bits.into())
    }
}

/// Where a document is, and which keywords it has.
#[derive(Clone, Copy)]
pub(super) struct Held {
    /// By position on the shelf.
    pub(super) segment: u32,
    pub(super) slot: Slot,
    /// Unknown without a journal.
    pub(super) keywords: Option<[u8; 8]>,
}

pub(super) fn short(mark: Mark) -> [u8; 8] {
    std::array::from_fn(|i| mark[i])
}

/// What an upload must not send again.
#[derive(Default)]
pub(super) struct Holdings {
    pub(super) documents: HashMap<DocumentId, Held>,
    /// The keywords whose heads are in a committed segment that is not written off.
    pub(super) heads: HashSet<Mark>,
    /// Older copies of documents that were uploaded again with more keywords.
    pub(super) superseded: Vec<(SegmentId, Slot)>,
}

impl Owner {
    pub(super) async fn shelf(&self) -> Result<Shelf, Error> {
        let (view, me) = (self.network.survey().await?, self.keys.id());
        let catalogue = self.network.catalogue(view.catalogue()).await?;
        let unknown =
            || Error::Refused { task: "read the catalogue", refusal: Refusal::UnknownOwner };
        let own = || catalogue.segments().iter().filter(|segment| segment.manifest.owner == me);
        let (kept, terms) = (|| own().filter(|segment| !segment.void), self.network.terms());
        Ok(Shelf {
            segments: kept().cloned().collect(),
            written_off: kept()
                .map(|own| own.id)
                .filter(|id| terms.is_written_off(&id.0))
                .collect(),
            sequence: own().count() as u64,
            bucket_bits: catalogue.owners().get(&me).ok_or_else(unknown)?.bucket_bits,
            heads: catalogue.heads(me),
            height: view.height(),
        })
    }

    pub(super) async fn journal(&self, segment: SegmentId) -> Result<Option<Journal>, Error> {
        let dir = self.dir.clone();
        blocking(move || Journal::read(&dir, segment)).await
    }

    /// The documents that `wanted` picks, oldest first.
    pub(super) async fn stored(
        &self,
        shelf: &Shelf,
        wanted: impl Fn(&Title) -> bool,
    ) -> Result<Vec<Stored>, Error> {
        let mut all = Vec::new();
        for segment in &shelf.segments {
            let journal = self.journal(segment.id).await?;
            let titles = self.titles(shelf, segment, journal.as_ref()).await?;
            // Many documents have each keyword, and share one copy of it.
            let named = journal.iter().flat_map(|journal| &journal.keywords);
            let shared: Vec<_> = named.cloned().map(Arc::new).collect();
            for (slot, title) in titles.into_iter().filter(|(_, title)| wanted(title)) {
                let keywords = journal.as_ref().map(|journal| {
                    let places = journal.documents[slot.0 as usize].1.iter();
                    places.filter_map(|place| shared.get(*place as usize).cloned()).collect()
                });
                let Title { id, name, size } = title;
                all.push(Stored { id, name, size, segment: segment.id, keywords, slot });
            }
        }
        Ok(all)
    }

    pub(super) async fn holdings(&self, shelf: &Shelf) -> Result<Holdings, Error> {
        let mut holdings = Holdings::default();
        for (position, segment) in (0..).zip(&shelf.segments) {
            let journal = self.journal(segment.id).await?;
            let is_kept = !shelf.written_off.contains(&segment.id);
            if let Some(journal) = journal.as_ref().filter(|_| is_kept) {
                holdings.heads.extend(journal.named(&journal.heads).map(|keyword| mark([keyword])));
            }
            for (slot, title) in self.titles(shelf, segment, journal.as_ref()).await? {
                let keywords = journal.as_ref().map(|journal| {
                    short(mark(journal.named(&journal.documents[slot.0 as usize].1)))
                });
                let held = Held { segment: position, slot, keywords };
                // If this copy is written off, an older one may be all that is left.
                if let Some(old) = holdings.documents.insert(title.id, held).filter(|_| is_kept) {
                    holdings.superseded.push((shelf.segments[old.segment as usize].id, old.slot));
                }
            }
        }
        Ok(holdings)
    }

    /// The titles that are not erased: from the journal, or else from a storage server.
    async fn titles(
        &self,
        shelf: &Shelf,
        segment: &Listed,
        journal: Option<&Journal>,
    ) -> Result<Vec<(Slot, Title)>, Error> {
        let slots = (0..segment.manifest.documents.count).map(Slot);
        if let Some(journal) = journal {
            let titles = slots.zip(&journal.documents).filter(|(s, _)| !segment.erased.contains(s));
            return Ok(titles.map(|(slot, (title, _))| (slot, title.clone())).collect());
        }
        if shelf.written_off.contains(&segment.id)
            && !self.unserved(shelf.height, &[segment.id]).await?.segments.is_empty()
        {
            return Ok(Vec::new());
        }
        let key = |slot| (segment, slot, self.keys.seed.document_key(&segment.manifest.salt, slot));
        let wanted: Vec<_> = slots.filter(|slot| !segment.erased.contains(slot)).map(key).collect();
        let mut all = Vec::new();
        for batch in wanted.chunks(BATCH) {
            let titles = self.network.titles(shelf.height, batch).await?;
            all.extend(batch.iter().zip(titles).filter_map(|(w, title)| Some((w.1, title?.0))));
        }
        Ok(all)
    }
}
