//! What an owner remembers of each segment, and the servers cannot tell it: which keywords it gave.
//!
//! A journal is on disk before its segment can commit, and counts only if that did. Losing one
//! loses no document: titles are then read back from a server, and heads are sent again.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    Keyword,
    format::{self, Version},
    hash::{Hasher, Label},
    segment::Title,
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

#[derive(Serialize, Deserialize)]
pub(super) struct Journal {
    pub(super) version: Version<format::Journal>,
    pub(super) keywords: Vec<Keyword>,
    /// The keywords whose heads the segment holds, by their place in `keywords`.
    pub(super) heads: Vec<u32>,
    /// By slot: the title, and its keywords in their sorted order.
    pub(super) documents: Vec<(Title, Vec<u32>)>,
}

fn path(dir: &Path, segment: SegmentId) -> PathBuf {
    dir.join(segment.to_string())
}

impl Journal {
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
    use tracedoor_crypto::Bytes;

    use super::*;

    #[test]
    fn journals_that_are_needed_in_turn_are_read_once_and_only_a_few_are_kept() {
        let (dir, mut recent) = (tempfile::tempdir().unwrap(), Recent::default());
        let segment = |n: u32| SegmentId(Bytes([n as u8; 32]));
        let mut heads = |n| recent.get(dir.path(), segment(n)).unwrap().map(|j| j.heads.clone());
        for n in 0..=RECENT as u32 {
            let (keywords, documents) = Default::default();
            let journal = Journal { version: Version::FIRST, keywords, heads: vec![n], documents };
            journal.write(dir.path(), segment(n)).unwrap();
            assert_eq!(heads(n), Some(vec![n]));
            std::fs::remove_file(path(dir.path(), segment(n))).unwrap();
            assert_eq!(heads(0), Some(vec![0]));
        }
        assert_eq!([heads(1), heads(2)], [None, Some(vec![2])]);
    }
}
