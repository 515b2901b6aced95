//! The journals in an owner's home, one file for each segment. They are a cache of the sealed ones
//! that the storage servers keep.

use std::path::{Path, PathBuf};

use tracedoor_crypto::Keyword;
use tracedoor_ledger::entry::SegmentId;
use tracedoor_storage::owner::{Journal, Place};

use crate::{Error, checked};

const RECENT: usize = 8;

fn path(dir: &Path, segment: SegmentId) -> PathBuf {
    dir.join(segment.to_string())
}

pub(super) fn write_journal(
    dir: &Path,
    segment: SegmentId,
    journal: &Journal,
) -> Result<(), Error> {
    Ok(checked::write(&path(dir, segment), segment.as_ref(), journal)?)
}

/// `None` if it is missing or damaged.
pub(super) fn read_journal_file(dir: &Path, segment: SegmentId) -> Result<Option<Journal>, Error> {
    Ok(checked::read(&path(dir, segment), segment.as_ref(), "an owner's journal")?)
}

/// The journals that were used last, the latest at the end.
///
/// Documents come in the order in which they came before, but each upload that gave some of them
/// keywords moved those to segments of its own. So several journals are needed in turn.
#[derive(Default)]
pub(super) struct RecentJournals(Vec<(SegmentId, Journal)>);

impl RecentJournals {
    /// The keywords of one copy of a document, unless its journal is missing or damaged.
    pub(super) fn keywords_at(
        &mut self,
        dir: &Path,
        (segment, slot): Place,
    ) -> Result<Option<Vec<Keyword>>, Error> {
        Ok(self.get(dir, segment)?.map(|journal| journal.keywords_of(slot).cloned().collect()))
    }

    /// As [`read_journal_file`].
    fn get(&mut self, dir: &Path, segment: SegmentId) -> Result<Option<&Journal>, Error> {
        let journal = match self.0.iter().position(|(kept, _)| *kept == segment) {
            Some(at) => Some(self.0.remove(at).1),
            None => read_journal_file(dir, segment)?,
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
    use tracedoor_crypto::{Bytes, format::Version};

    use super::*;

    #[test]
    fn journals_that_are_needed_in_turn_are_read_once_and_only_a_few_are_kept() {
        let dir = tempfile::tempdir().unwrap();
        let mut recent = RecentJournals::default();
        let segment = |n: u32| SegmentId(Bytes([n as u8; 32]));
        let mut heads = |n| recent.get(dir.path(), segment(n)).unwrap().map(|j| j.heads.clone());
        for n in 0..=RECENT as u32 {
            let journal = Journal {
                version: Version::FIRST,
                keywords: Default::default(),
                heads: vec![n],
                documents: Default::default(),
            };
            write_journal(dir.path(), segment(n), &journal).unwrap();
            assert_eq!(heads(n), Some(vec![n]));
            std::fs::remove_file(path(dir.path(), segment(n))).unwrap();
            assert_eq!(heads(0), Some(vec![0]));
        }
        assert_eq!([heads(1), heads(2)], [None, Some(vec![2])]);
    }
}
