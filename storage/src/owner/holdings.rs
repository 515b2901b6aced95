//! What an owner has uploaded so far, so that an upload does not send it again.
//!
//! The ledger says which segments count, and their journals say what is in them. A head counts as sent
//! only if it is in a committed segment that is neither void nor written off. Otherwise new documents
//! could depend on a head that no server has.

use std::collections::{BTreeMap, HashMap, HashSet};

use tracedoor_crypto::segment::{DocumentId, Slot, Title};
use tracedoor_ledger::{ListedSegment, entry::SegmentId};

use super::{
    erasure::NewestCopies,
    feed::{FeedIndex, FeedInput, Omitted},
    journal::{Journal, JournalEntry, KeywordHash, keyword_hash, short_hash},
    segments::Place,
};

/// The documents that a segment has now.
#[derive(Default)]
pub struct Titles {
    pub present: Vec<(Slot, Title)>,
    /// The documents whose erasure the ledger lacks, and is to get.
    pub to_erase_again: Vec<Slot>,
    /// How many more documents there are, whose titles cannot be had.
    pub unknown: u64,
}

impl Titles {
    /// Of a segment that has just been made.
    pub fn of_new(journal: &Journal) -> Self {
        let present = journal.entries().map(|entry| (entry.slot, entry.title.clone()));
        Self { present: present.collect(), ..Self::default() }
    }

    /// What the journal says, and the slots about which the servers must be asked.
    ///
    /// The journal and the ledger agree, unless the ledger was restored from an older export. Then
    /// the journal has erasures that the ledger lacks. One that the owner asked for is made again.
    /// One that an upload made is not, as long as a server has the document, since that upload is
    /// lost too.
    pub fn of_journal(segment: &ListedSegment, journal: &Journal) -> (Self, Vec<Slot>) {
        let mut titles = Self::default();
        let mut to_look_for = Vec::new();
        for entry in journal.entries() {
            if !entry.is_erased() {
                titles.present.push((entry.slot, entry.title.clone()));
            } else if segment.void || segment.erased.contains(&entry.slot) {
                continue;
            } else if entry.is_erased_on_request() {
                titles.to_erase_again.push(entry.slot);
            } else {
                to_look_for.push(entry.slot);
            }
        }
        (titles, to_look_for)
    }
}

/// The newest copy of a document.
#[derive(Clone, Copy)]
pub(super) struct StoredCopy {
    /// Its segment's position in `Holdings::segments`.
    segment: u32,
    slot: Slot,
    pub(super) is_written_off: bool,
    /// The hash of its keywords, which is unknown without a journal.
    pub(super) keywords: Option<[u8; 8]>,
    /// Whether the document is to be erased, since it is being replaced and has not come up again.
    pub(super) is_stale: bool,
    /// Whether it is in a feed, and has a key that the feed's whole input lacks.
    pub(super) is_omitted: bool,
}

/// What an upload must not send again, and what earlier uploads have left for it to erase.
#[derive(Default)]
pub struct Holdings {
    segments: Vec<SegmentId>,
    /// A hash table would take twice the memory while it grows.
    pub(super) documents: BTreeMap<DocumentId, StoredCopy>,
    /// The copies in void segments of the documents that are being replaced, likewise.
    pub(super) stale_in_void: HashMap<DocumentId, Vec<Place>>,
    /// The keywords whose heads can be relied on.
    pub(super) heads: HashSet<KeywordHash>,
    /// Copies that are still to be erased: older ones of documents that were uploaded again, and
    /// those whose erasure a restored ledger lacks.
    pub(super) superseded: Vec<Place>,
    /// The older copies of documents whose newest copy is written off. They may be all that is left,
    /// so they stay for as long as that copy does.
    fallbacks: HashMap<DocumentId, Vec<Place>>,
    /// Of the copies that are erased, or in a void segment. In a feed, only of those that the owner
    /// asked to have erased.
    pub(super) gone: NewestCopies,
}

impl Holdings {
    pub fn add_void(&mut self, segment: &ListedSegment, journal: &Journal) {
        journal.entries().for_each(|entry| self.gone.add(segment, &entry));
    }

    /// Takes the live segments, oldest first. Without a journal, the titles come from a server.
    pub fn add_live(
        &mut self,
        segment: &ListedSegment,
        is_written_off: bool,
        journal: Option<&Journal>,
        titles: Titles,
    ) {
        let position = self.segments.len() as u32;
        self.segments.push(segment.id);
        if let Some(journal) = journal {
            if !is_written_off {
                self.heads.extend(journal.named(&journal.heads).map(|it| keyword_hash([it])));
            }
            for entry in journal.entries().filter(JournalEntry::is_erased) {
                self.gone.add(segment, &entry);
            }
        }
        self.superseded.extend(titles.to_erase_again.iter().map(|slot| (segment.id, *slot)));
        for (slot, title) in titles.present {
            let keywords = journal.map(|it| short_hash(keyword_hash(it.keywords_of(slot))));
            let copy = StoredCopy {
                segment: position,
                slot,
                is_written_off,
                keywords,
                is_stale: false,
                is_omitted: false,
            };
            self.add_copy(title.id, copy);
        }
    }

    /// Takes every segment for an upload to a feed, the live ones oldest first. It keeps only the
    /// documents that the `input` replaces, so its memory is in proportion to the input.
    pub fn add_for_feed(
        &mut self,
        input: &FeedInput,
        segment: &ListedSegment,
        is_written_off: bool,
        index: &FeedIndex,
    ) {
        for id in &index.erased_on_request {
            self.gone.note(*id, segment.manifest.sequence, true);
        }
        let replaced = index.replaced_by(input).filter(|it| !segment.erased.contains(&it.slot));
        if segment.void {
            for document in replaced {
                self.stale_in_void
                    .entry(document.id)
                    .or_default()
                    .push((segment.id, document.slot));
            }
            return;
        }
        let position = self.segments.len() as u32;
        self.segments.push(segment.id);
        self.heads.extend(index.heads.iter().filter(|_| !is_written_off));
        self.superseded.extend(index.to_erase_again.iter().map(|slot| (segment.id, *slot)));
        for document in replaced {
            let copy = StoredCopy {
                segment: position,
                slot: document.slot,
                is_written_off,
                keywords: document.keywords,
                is_stale: true,
                is_omitted: document.is_omitted,
            };
            self.add_copy(document.id, copy);
        }
    }

    /// What an input that is to be a whole feed leaves out of it, but for the documents that are
    /// `gone` before it comes.
    pub fn omitted(&self, gone: &HashSet<DocumentId>) -> Omitted {
        let remaining = || self.documents.iter().filter(|(id, _)| !gone.contains(id));
        let documents = remaining().filter(|(_, copy)| copy.is_omitted).count() as u64;
        Omitted { documents, of: remaining().count() as u64 }
    }

    fn add_copy(&mut self, id: DocumentId, copy: StoredCopy) {
        let Some(older) = self.documents.insert(id, copy) else { return };
        if copy.is_written_off {
            let place = self.place(older);
            self.fallbacks.entry(id).or_default().push(place);
        } else {
            self.supersede(id, older);
        }
    }

    pub(super) fn place(&self, copy: StoredCopy) -> Place {
        (self.segments[copy.segment as usize], copy.slot)
    }

    /// Has a copy erased, and those that stood behind it.
    pub(super) fn supersede(&mut self, id: DocumentId, copy: StoredCopy) {
        self.superseded.push(self.place(copy));
        self.superseded.extend(self.fallbacks.remove(&id).into_iter().flatten());
    }
}
