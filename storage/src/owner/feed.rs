//! What an upload to a feed replaces.
//!
//! Each document of a feed has a key. The input replaces every stored document that has one of the
//! input's keys, and an input that is the whole feed replaces all. As in any upload, a replaced
//! document stays if the input gives it again, and is otherwise erased once the whole input is
//! committed. So an interruption may leave a key with both versions, but never with neither.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    Blob, Bytes,
    format::{self, Version},
    segment::{DocumentId, Slot},
};
use tracedoor_ledger::ListedSegment;

use super::{
    holdings::Titles,
    journal::{Journal, JournalEntry, KeywordHash, keyword_hash, short_hash},
};

/// The keys of one upload to a feed.
#[derive(Clone, Copy)]
pub struct FeedInput<'a> {
    /// The hash of the feed's name.
    pub feed: u64,
    /// Those that it gives documents for, and those that it deletes. Sorted.
    pub keys: &'a [u128],
    /// Whether it is all that the feed should hold.
    pub is_whole: bool,
}

/// How many of a feed's documents have a key that its whole input lacks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Omitted {
    pub documents: u64,
    pub of: u64,
}

impl Omitted {
    /// Over a tenth suggests that the input is a delta, or an export that was cut short.
    pub fn needs_force(self) -> bool {
        self.documents * 10 > self.of
    }
}

/// All that an upload to a feed needs to know of one segment. It is far quicker to read than the
/// segment's journal, from which it is made.
#[derive(Serialize, Deserialize)]
pub struct FeedIndex {
    version: Version<format::Journal>,
    has_journal: bool,
    /// The slots that the journal had as erased.
    erased: BTreeSet<Slot>,
    pub(super) erased_on_request: Vec<DocumentId>,
    pub(super) to_erase_again: Vec<Slot>,
    pub(super) heads: Vec<KeywordHash>,
    /// A record for each remaining document of any feed: its feed, key, slot, id, and the hash of
    /// its keywords. They are left packed, since most are only skipped.
    records: Blob,
}

const RECORD_BYTES: usize = 8 + 16 + 4 + 16 + 8;

/// A stored document that an input replaces.
pub(super) struct Replaced {
    pub(super) slot: Slot,
    pub(super) id: DocumentId,
    pub(super) keywords: Option<[u8; 8]>,
    /// Whether the input lacks its key.
    pub(super) is_omitted: bool,
}

impl FeedIndex {
    /// `key_of` gives the feed and the key in a document's name.
    pub fn new(
        journal: Option<&Journal>,
        titles: Titles,
        key_of: impl Fn(&str) -> Option<(u64, u128)>,
    ) -> Self {
        let mut records = Vec::new();
        for (slot, title) in titles.present {
            let Some((feed, key)) = key_of(&title.name) else { continue };
            let keywords = journal.map(|it| short_hash(keyword_hash(it.keywords_of(slot))));
            records.extend_from_slice(&feed.to_le_bytes());
            records.extend_from_slice(&key.to_le_bytes());
            records.extend_from_slice(&slot.0.to_le_bytes());
            records.extend_from_slice(&title.id.0.0);
            records.extend_from_slice(&keywords.unwrap_or_default());
        }
        let entries = journal.iter().flat_map(|journal| journal.entries());
        let requested = entries.filter(JournalEntry::is_erased_on_request);
        let heads = journal.iter().flat_map(|journal| journal.named(&journal.heads));
        Self {
            version: Version::FIRST,
            has_journal: journal.is_some(),
            erased: journal.map(Journal::erased).unwrap_or_default(),
            erased_on_request: requested.map(|entry| entry.title.id).collect(),
            to_erase_again: titles.to_erase_again,
            heads: heads.map(|keyword| keyword_hash([keyword])).collect(),
            records: Blob(records),
        }
    }

    /// Whether it may be kept and used again. Later erasures do not outdate it, since the ledger
    /// lists those. But the ledger lists none for a void segment, and a restored one may lack some.
    pub fn is_reusable(&self, segment: &ListedSegment) -> bool {
        self.has_journal
            && !segment.void
            && self.to_erase_again.is_empty()
            && self.erased.is_subset(&segment.erased)
    }

    pub(super) fn replaced_by(&self, input: &FeedInput) -> impl Iterator<Item = Replaced> {
        self.records.0.chunks_exact(RECORD_BYTES).filter_map(|record| {
            let (feed, rest) = record.split_first_chunk()?;
            let (key, rest) = rest.split_first_chunk()?;
            if u64::from_le_bytes(*feed) != input.feed {
                return None;
            }
            let is_omitted = input.keys.binary_search(&u128::from_le_bytes(*key)).is_err();
            if is_omitted && !input.is_whole {
                return None;
            }
            let (slot, rest) = rest.split_first_chunk()?;
            let (id, keywords) = rest.split_first_chunk()?;
            Some(Replaced {
                slot: Slot(u32::from_le_bytes(*slot)),
                id: DocumentId(Bytes(*id)),
                keywords: keywords.try_into().ok().filter(|_| self.has_journal),
                is_omitted,
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tenth_needs_no_force_and_one_more_document_does() {
        let needs_force = |documents, of| Omitted { documents, of }.needs_force();
        assert!(!needs_force(0, 0) && !needs_force(10, 100));
        assert!(needs_force(11, 100) && needs_force(1, 9));
    }
}
