//! What an owner knows of each segment and the servers do not: its documents' names and keywords.
//!
//! A journal is on disk, and is sent to the servers that took the segment, before the segment can
//! commit. It counts only if the segment did. Of an erased document it keeps the id, the keywords
//! and the patients, which a trace needs in order to tell who could have read it. It drops the name and
//! the size.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    Bytes, Keyword,
    format::{self, Version},
    hash::{Hasher, Label},
    segment::{DocumentId, Edition, Slot, Title},
};

/// A keyword, or a set of them, in a size that millions can be kept in.
pub type KeywordHash = [u8; 16];

pub fn keyword_hash<'a>(keywords: impl IntoIterator<Item = &'a Keyword>) -> KeywordHash {
    let put = |hasher: Hasher, keyword: &Keyword| hasher.put(keyword.as_str());
    keywords.into_iter().fold(Hasher::new(Label::KeywordSet), put).finish().0
}

pub fn short_hash(hash: KeywordHash) -> [u8; 8] {
    std::array::from_fn(|i| hash[i])
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Journal {
    pub version: Version<format::Journal>,
    pub keywords: Vec<Keyword>,
    /// The keywords whose heads the segment holds, by their place in `keywords`.
    pub heads: Vec<u32>,
    /// By slot: the title, and its keywords in their sorted order. An erased one's name is empty,
    /// and its size is its [`ErasureCause`].
    pub documents: Vec<(Title, Vec<u32>)>,
}

/// Why a copy of a document was erased.
#[derive(Clone, Copy, PartialEq)]
pub enum ErasureCause {
    /// An upload stored the document anew or replaced it, or the cause is not known. A ledger that
    /// lacks this erasure may lack that upload too, and then this copy is the only one.
    Upload = 0,
    /// The owner asked for the document to go.
    Request = 1,
}

/// What a journal says of one document.
pub struct JournalEntry<'a> {
    pub slot: Slot,
    pub title: &'a Title,
    /// By their place in the journal's keywords.
    pub keywords: &'a [u32],
}

impl JournalEntry<'_> {
    pub fn is_erased(&self) -> bool {
        self.title.name.is_empty()
    }

    pub fn is_erased_on_request(&self) -> bool {
        self.is_erased() && self.title.size == ErasureCause::Request as u64
    }
}

impl Journal {
    /// Stands in for a void segment's lost journal, so that erasures from it can be recorded. It
    /// knows no keywords, and every document but those with these `titles` is erased.
    pub fn without_keywords(documents: u32, titles: Vec<(Slot, Title)>) -> Self {
        let erased = Title { id: DocumentId(Bytes::ZERO), name: String::new(), size: 0 };
        let mut documents = vec![(erased, Vec::new()); documents as usize];
        for (slot, title) in titles {
            documents[slot.0 as usize].0 = title;
        }
        Self { version: Version::FIRST, keywords: Vec::new(), heads: Vec::new(), documents }
    }

    pub fn has_keywords(&self) -> bool {
        !self.keywords.is_empty()
    }

    pub fn entries(&self) -> impl Iterator<Item = JournalEntry<'_>> {
        let numbered = (0..).zip(&self.documents);
        numbered.map(|(slot, (title, keywords))| JournalEntry { slot: Slot(slot), title, keywords })
    }

    /// The documents that are not erased.
    pub fn remaining(&self) -> impl Iterator<Item = JournalEntry<'_>> {
        self.entries().filter(|entry| !entry.is_erased())
    }

    pub fn erased(&self) -> BTreeSet<Slot> {
        self.entries().filter(JournalEntry::is_erased).map(|entry| entry.slot).collect()
    }

    /// Drops these documents' names and sizes, and says whether that changed anything.
    pub fn erase(&mut self, slots: &BTreeSet<Slot>, cause: ErasureCause) -> bool {
        let mut changed = false;
        for slot in slots {
            let Some((title, _)) = self.documents.get_mut(slot.0 as usize) else { continue };
            if !title.name.is_empty() || title.size < cause as u64 {
                title.name = String::new();
                title.size = cause as u64;
                changed = true;
            }
        }
        changed
    }

    /// Of two editions: the keywords that either has, and the erasures of both.
    pub fn joined_with(self, other: &Self) -> Self {
        let erased = &self.erased() | &other.erased();
        let both = self.entries().chain(other.entries());
        let requested =
            both.filter(JournalEntry::is_erased_on_request).map(|entry| entry.slot).collect();
        let mut joined = if self.has_keywords() { self } else { other.clone() };
        joined.erase(&erased, ErasureCause::Upload);
        joined.erase(&requested, ErasureCause::Request);
        joined
    }

    /// The keywords of the document in this slot, sorted.
    pub fn keywords_of(&self, slot: Slot) -> impl Iterator<Item = &Keyword> {
        self.named(&self.documents[slot.0 as usize].1)
    }

    /// What a server is told of this journal.
    pub fn edition(&self, has_patients: bool) -> Edition {
        Edition { erased: self.erased(), detail: Self::detail(self.has_keywords(), has_patients) }
    }

    /// Keywords outrank patients, since only patients can be learned again.
    pub fn detail(has_keywords: bool, has_patients: bool) -> u16 {
        2 * u16::from(has_keywords) + u16::from(has_patients)
    }

    pub fn named<'a>(&'a self, places: &'a [u32]) -> impl Iterator<Item = &'a Keyword> {
        places.iter().filter_map(|place| self.keywords.get(*place as usize))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of_three() -> Journal {
        let title =
            |n: u8| Title { id: DocumentId(Bytes([n; 16])), name: format!("name {n}"), size: 9 };
        Journal {
            version: Version::FIRST,
            keywords: vec![Keyword::new("sepsis").unwrap()],
            heads: vec![0],
            documents: (0..3).map(|n| (title(n), vec![0])).collect(),
        }
    }

    #[test]
    fn an_erased_document_keeps_only_its_id_and_keywords() {
        let mut journal = of_three();
        assert!(journal.erase(&[Slot(1)].into(), ErasureCause::Upload));
        assert!(!journal.erase(&[Slot(1), Slot(7)].into(), ErasureCause::Upload));
        let kept = Title { id: DocumentId(Bytes([1; 16])), name: String::new(), size: 0 };
        assert_eq!(journal.documents[1], (kept, vec![0]));
        assert_eq!(Vec::from_iter(journal.remaining().map(|entry| entry.slot.0)), [0, 2]);
    }

    #[test]
    fn joined_editions_have_every_erasure_and_the_keywords() {
        let mut whole = of_three();
        let titles = whole.remaining().skip(1).map(|entry| (entry.slot, entry.title.clone()));
        let bare = Journal::without_keywords(3, titles.collect());
        whole.erase(&[Slot(2)].into(), ErasureCause::Request);
        for joined in [whole.clone().joined_with(&bare), bare.clone().joined_with(&whole)] {
            assert!(joined.has_keywords());
            let requested = joined.entries().map(|entry| entry.is_erased_on_request());
            assert_eq!(Vec::from_iter(requested), [false, false, true]);
            assert_eq!(joined.erased(), [Slot(0), Slot(2)].into());
        }
    }
}
