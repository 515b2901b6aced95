//! Where an erasure is recorded, and which copies it must reach.
//!
//! The ledger takes no erasure for a void segment, though a server may keep a copy of one. So every
//! erasure is also recorded in the segment's journal, which the servers go by for void segments.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use tracedoor_crypto::segment::{DocumentId, Slot};
use tracedoor_ledger::ListedSegment;

use super::{
    journal::{ErasureCause, Journal, JournalEntry},
    segments::{OwnSegments, Place, unerased},
};

/// What is to be erased from one segment.
pub struct SegmentErasure<'a> {
    pub segment: &'a ListedSegment,
    pub slots: BTreeSet<Slot>,
}

/// Groups copies by their segments.
pub fn erasures(own: &OwnSegments, places: Vec<Place>) -> Vec<SegmentErasure<'_>> {
    let mut by_segment = BTreeMap::<_, BTreeSet<_>>::new();
    for (segment, slot) in places {
        by_segment.entry(segment).or_default().insert(slot);
    }
    own.all()
        .filter_map(|segment| {
            Some(SegmentErasure { segment, slots: by_segment.remove(&segment.id)? })
        })
        .collect()
}

impl SegmentErasure<'_> {
    pub fn goes_on_the_ledger(&self) -> bool {
        !self.segment.void
    }

    /// The segment's journal with this erasure in it, unless that changes nothing.
    pub fn record_in(&self, journal: Option<Journal>, cause: ErasureCause) -> Option<Journal> {
        let Self { segment, slots } = self;
        match journal {
            Some(mut journal) => journal.erase(slots, cause).then_some(journal),
            // With no titles to go by, only the erasure of every document can be recorded.
            None => (segment.void && slots.len() as u64 >= unerased(segment))
                .then(|| Journal::without_keywords(segment.manifest.documents.count, Vec::new())),
        }
    }
}

/// For each document, its newest copy's sequence number and whether that copy is erased.
#[derive(Default)]
pub(super) struct NewestCopies(HashMap<DocumentId, (u64, bool)>);

impl NewestCopies {
    pub(super) fn add(&mut self, segment: &ListedSegment, entry: &JournalEntry) {
        self.note(entry.title.id, segment.manifest.sequence, entry.is_erased());
    }

    pub(super) fn note(&mut self, id: DocumentId, sequence: u64, is_erased: bool) {
        let newest = self.0.entry(id).or_insert((sequence, is_erased));
        *newest = (sequence, is_erased).max(*newest);
    }

    /// An older copy that is erased was only superseded.
    pub(super) fn is_erased(&self, id: DocumentId) -> bool {
        self.0.get(&id).is_some_and(|(_, is_erased)| *is_erased)
    }
}

/// Finds the copies in void segments of documents that were uploaded again and then erased. An
/// erasure reaches those itself, unless an earlier program made it or the journal was lost.
#[derive(Default)]
pub struct VoidCopies {
    newest: NewestCopies,
    in_void: Vec<(DocumentId, Place)>,
}

impl VoidCopies {
    /// Takes every segment that has a journal, live ones too.
    pub fn add(&mut self, segment: &ListedSegment, journal: &Journal) {
        for entry in journal.entries() {
            self.newest.add(segment, &entry);
            if segment.void && !entry.is_erased() {
                self.in_void.push((entry.title.id, (segment.id, entry.slot)));
            }
        }
    }

    pub fn to_erase(&self) -> Vec<Place> {
        let erased = self.in_void.iter().filter(|(id, _)| self.newest.is_erased(*id));
        erased.map(|(_, place)| *place).collect()
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::Bytes;

    use super::*;

    #[test]
    fn a_document_counts_as_erased_only_if_its_newest_copy_is() {
        let is_erased = |copies: &[(u64, bool)]| {
            let id = DocumentId(Bytes::ZERO);
            let mut newest = NewestCopies::default();
            copies.iter().for_each(|&(sequence, is_erased)| newest.note(id, sequence, is_erased));
            newest.is_erased(id)
        };
        assert!(is_erased(&[(4, true), (0, false)]));
        assert!(!is_erased(&[(0, true), (4, false)]));
        assert!(!is_erased(&[(0, false), (2, true), (4, false)]));
        assert!(!is_erased(&[]));
    }
}
