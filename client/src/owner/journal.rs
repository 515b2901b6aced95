//! What an owner knows of each segment and the servers do not: its documents' names and keywords.
//!
//! A journal is on disk, and is sent to the servers that took the segment, before the segment can
//! commit. It counts only if the segment did. Of an erased document it keeps the id, the keywords
//! and the patients, which a trace needs in order to tell who could have read it. It drops the name and
//! the size.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    Bytes, Keyword,
    format::{self, Version},
    hash::{Hasher, Label},
    segment::{DocumentId, Slot, Title},
};
use tracedoor_ledger::entry::SegmentId;

use crate::{Error, checked};

const RECENT: usize = 8;

/// A keyword, or a set of them, in a size that millions can be kept in.
pub(super) type Mark = [u8; 16];

pub(super) fn mark<'a>(keywords: impl IntoIterator<Item = &'a Keyword>) -> Mark {
    let put = |hasher: Hasher, keyword: &Keyword| hasher.put(keyword.as_str());
    keywords.into_iter().fold(Hasher::new(Label::KeywordSet), put).finish().0
}

pub(super) fn short(mark: Mark) -> [u8; 8] {
    std::array::from_fn(|i| mark[i])
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Journal {
    pub(super) version: Version<format::Journal>,
    pub(super) keywords: Vec<Keyword>,
    /// The keywords whose heads the segment holds, by their place in `keywords`.
    pub(super) heads: Vec<u32>,
    /// By slot: the title, and its keywords in their sorted order. An erased one's name is empty,
    /// and its size is its [`ErasureCause`].
    pub(super) documents: Vec<(Title, Vec<u32>)>,
}

/// Why a copy of a document was erased.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ErasureCause {
    /// An upload stored the document anew or replaced it, or the cause is not known. A ledger that
    /// lacks this erasure may lack that upload too, and then this copy is the only one.
    Upload = 0,
    /// The owner asked for the document to go.
    Request = 1,
}

/// What a journal says of one document.
pub(super) struct Entry<'a> {
    pub(super) slot: Slot,
    pub(super) title: &'a Title,
    /// By their place in the journal's keywords.
    pub(super) keywords: &'a [u32],
}

impl Entry<'_> {
    pub(super) fn is_erased(&self) -> bool {
        self.title.name.is_empty()
    }

    pub(super) fn is_erased_on_request(&self) -> bool {
        self.is_erased() && self.title.size == ErasureCause::Request as u64
    }
}

fn path(dir: &Path, segment: SegmentId) -> PathBuf {
    dir.join(segment.to_string())
}

impl Journal {
    /// Stands in for a void segment's lost journal, so that erasures from it can be recorded. It
    /// knows no keywords, and every document but those with these `titles` is erased.
    pub(super) fn without_keywords(documents: u32, titles: Vec<(Slot, Title)>) -> Self {
        let erased = Title { id: DocumentId(Bytes::ZERO), name: String::new(), size: 0 };
        let mut documents = vec![(erased, Vec::new()); documents as usize];
        for (slot, title) in titles {
            documents[slot.0 as usize].0 = title;
        }
        Self { version: Version::FIRST, keywords: Vec::new(), heads: Vec::new(), documents }
    }

    pub(super) fn has_keywords(&self) -> bool {
        !self.keywords.is_empty()
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let numbered = (0..).zip(&self.documents);
        numbered.map(|(slot, (title, keywords))| Entry { slot: Slot(slot), title, keywords })
    }

    /// The documents that are not erased.
    pub(super) fn remaining(&self) -> impl Iterator<Item = Entry<'_>> {
        self.entries().filter(|entry| !entry.is_erased())
    }

    pub(super) fn erased(&self) -> BTreeSet<Slot> {
        self.entries().filter(Entry::is_erased).map(|entry| entry.slot).collect()
    }

    /// Drops these documents' names and sizes, and says whether that changed anything.
    pub(super) fn erase(&mut self, slots: &BTreeSet<Slot>, cause: ErasureCause) -> bool {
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
    pub(super) fn joined_with(self, other: &Self) -> Self {
        let erased = &self.erased() | &other.erased();
        let both = self.entries().chain(other.entries());
        let requested = both.filter(Entry::is_erased_on_request).map(|entry| entry.slot).collect();
        let mut joined = if self.has_keywords() { self } else { other.clone() };
        joined.erase(&erased, ErasureCause::Upload);
        joined.erase(&requested, ErasureCause::Request);
        joined
    }

    pub(super) fn write(&self, dir: &Path, segment: SegmentId) -> Result<(), Error> {
        Ok(checked::write(&path(dir, segment), segment.as_ref(), self)?)
    }

    /// `None` if it is missing or damaged.
    pub(super) fn read(dir: &Path, segment: SegmentId) -> Result<Option<Self>, Error> {
        Ok(checked::read(&path(dir, segment), segment.as_ref(), "an owner's journal")?)
    }

    pub(super) fn named<'a>(&'a self, places: &'a [u32]) -> impl Iterator<Item = &'a Keyword> {
        places.iter().filter_map(|place| self.keywords.get(*place as usize))
    }
}

/// The journals that were used last, the latest at the end.
///
/// Documents come in the order in which they came before, but each upload that gave some of them
/// keywords moved those to segments of its own. So several journals are needed in turn.
#[derive(Default)]
pub(super) struct Recent(Vec<(SegmentId, Journal)>);

impl Recent {
    /// As [`Journal::read`].
    pub(super) fn get(
        &mut self,
        dir: &Path,
        segment: SegmentId,
    ) -> Result<Option<&Journal>, Error> {
        let journal = match self.0.iter().position(|(kept, _)| *kept == segment) {
            Some(at) => Some(self.0.remove(at).1),
            None => Journal::read(dir, segment)?,
        };
        let Some(journal) = journal else { return Ok(None) };
        if self.0.len() == RECENT {
            self.0.remove(0);
        }
        self.0.push((segment, journal));
        Ok(self.0.last().map(|(_, journal)| journal))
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

    #[test]
    fn journals_that_are_needed_in_turn_are_read_once_and_only_a_few_are_kept() {
        let dir = tempfile::tempdir().unwrap();
        let mut recent = Recent::default();
        let segment = |n: u32| SegmentId(Bytes([n as u8; 32]));
        let mut heads = |n| recent.get(dir.path(), segment(n)).unwrap().map(|j| j.heads.clone());
        for n in 0..=RECENT as u32 {
            let journal = Journal {
                version: Version::FIRST,
                keywords: Default::default(),
                heads: vec![n],
                documents: Default::default(),
            };
            journal.write(dir.path(), segment(n)).unwrap();
            assert_eq!(heads(n), Some(vec![n]));
            std::fs::remove_file(path(dir.path(), segment(n))).unwrap();
            assert_eq!(heads(0), Some(vec![0]));
        }
        assert_eq!([heads(1), heads(2)], [None, Some(vec![2])]);
    }
}
