//! The journals in an owner's home, one file for each segment. They are a cache of the sealed ones
//! that the storage servers keep.
//!
//! A feed keeps two small files beside a journal, so that it need neither read nor write the journal
//! itself: its [`FeedIndex`], and the slots that it has erased since the journal was written. Writing
//! the journal removes both.

use std::{
    collections::BTreeSet,
    fs, io,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    Keyword,
    format::{self, Version},
    segment::Slot,
};
use tracedoor_ledger::{ListedSegment, entry::SegmentId};
use tracedoor_storage::owner::{ErasureCause, FeedIndex, Journal, Place};

use crate::{Error, checked};

const RECENT: usize = 8;

fn path(dir: &Path, segment: SegmentId) -> PathBuf {
    dir.join(segment.to_string())
}

fn index_path(dir: &Path, segment: SegmentId) -> PathBuf {
    dir.join(format!("{segment}.feed"))
}

fn replaced_path(dir: &Path, segment: SegmentId) -> PathBuf {
    dir.join(format!("{segment}.replaced"))
}

pub(super) fn write_journal(
    dir: &Path,
    segment: SegmentId,
    journal: &Journal,
) -> Result<(), Error> {
    for outdated in [index_path(dir, segment), replaced_path(dir, segment)] {
        match fs::remove_file(&outdated) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            removed => removed.map_err(tracedoor_config::Error::io("remove", &outdated))?,
        }
    }
    Ok(checked::write(&path(dir, segment), segment.as_ref(), journal)?)
}

/// `None` if it is missing or damaged.
pub(super) fn read_journal_file(dir: &Path, segment: SegmentId) -> Result<Option<Journal>, Error> {
    let mut journal: Option<Journal> =
        checked::read(&path(dir, segment), segment.as_ref(), "an owner's journal")?;
    if let Some(journal) = &mut journal {
        journal.erase(&read_replaced(dir, segment)?, ErasureCause::Upload);
    }
    Ok(journal)
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct ReplacedSlots {
    version: Version<format::Journal>,
    slots: BTreeSet<Slot>,
}

/// The slots that feeds have erased since the segment's journal was written.
pub(super) fn read_replaced(dir: &Path, segment: SegmentId) -> Result<BTreeSet<Slot>, Error> {
    let replaced: Option<ReplacedSlots> =
        checked::read(&replaced_path(dir, segment), segment.as_ref(), "a feed's erasures")?;
    Ok(replaced.unwrap_or_default().slots)
}

pub(super) fn note_replaced(dir: &Path, segment: SegmentId, more: Vec<Slot>) -> Result<(), Error> {
    let mut slots = read_replaced(dir, segment)?;
    slots.extend(more);
    let replaced = ReplacedSlots { version: Version::FIRST, slots };
    Ok(checked::write(&replaced_path(dir, segment), segment.as_ref(), &replaced)?)
}

pub(super) fn write_feed_index(
    dir: &Path,
    segment: SegmentId,
    index: &FeedIndex,
) -> Result<(), Error> {
    Ok(checked::write(&index_path(dir, segment), segment.as_ref(), index)?)
}

/// `None` if it is missing or damaged, or if the home knows of an erasure that the ledger lacks.
pub(super) fn read_feed_index(
    dir: &Path,
    segment: &ListedSegment,
) -> Result<Option<FeedIndex>, Error> {
    let id = segment.id;
    if !read_replaced(dir, id)?.is_subset(&segment.erased) {
        return Ok(None);
    }
    let index = checked::read(&index_path(dir, id), id.as_ref(), "a feed's index")?;
    Ok(index.filter(|index: &FeedIndex| index.is_reusable(segment)))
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
