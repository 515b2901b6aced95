//! The codes of each of an owner's segments.
//!
//! They are read when the segment is sent, and kept in a file beside its journal. That file is only a
//! cache: without it, the owner reads the documents back from a storage server.

use std::{
    io::{self, Read},
    path::{Path, PathBuf},
};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    Keyword,
    format::{self, Version},
    segment::Title,
};
use tracedoor_import::code_lists::{CodeReader, DocumentCodes, Tally};
use tracedoor_ledger::{Height, ListedSegment, entry::SegmentId};
use tracedoor_storage::owner::Journal;

use super::{Owner, batch::Item, patients::read_needed};
use crate::{Error, checked};

#[derive(Serialize, Deserialize)]
pub(super) struct SegmentCodes {
    version: Version<format::Codes>,
    /// Each thread has read some of the documents.
    read: Vec<DocumentCodes>,
}

fn read(reader: &mut CodeReader, slot: u32, title: &Title, content: impl Read) -> io::Result<()> {
    let start = read_needed(title, content)?;
    reader.read(slot, &title.name, &start, start.len() as u64 == title.size);
    Ok(())
}

impl SegmentCodes {
    /// `items` are by slot, and `keywords` are all of theirs.
    pub(super) fn of(items: &[Item], keywords: &[Keyword]) -> Result<Self, Error> {
        let share = items.len().div_ceil(rayon::current_num_threads()).max(1);
        let read_share = |(number, items): (usize, &[Item])| {
            let mut reader = CodeReader::default();
            for (slot, item) in ((number * share) as u32..).zip(items) {
                item.body.read_with(|content| read(&mut reader, slot, &item.title, content))?;
            }
            Ok(reader.finish(keywords))
        };
        let read = items.par_chunks(share).enumerate().map(read_share);
        Ok(Self { version: Version::FIRST, read: read.collect::<Result<_, Error>>()? })
    }

    fn path(dir: &Path, segment: SegmentId) -> PathBuf {
        dir.join(format!("{segment}.codes"))
    }

    pub(super) fn write(&self, dir: &Path, segment: SegmentId) -> Result<(), Error> {
        Ok(checked::write(&Self::path(dir, segment), segment.as_ref(), self)?)
    }

    pub(super) fn add_to(&self, tally: &mut Tally, journal: &Journal) {
        let documents = journal.entries().map(|it| (!it.is_erased()).then_some(it.keywords));
        tally.add(&self.read, &journal.keywords, &Vec::from_iter(documents));
    }
}

impl Owner {
    /// It blocks.
    pub(super) fn segment_codes(
        &self,
        floor: Height,
        segment: &ListedSegment,
        journal: &Journal,
    ) -> Result<SegmentCodes, Error> {
        let path = SegmentCodes::path(&self.dir, segment.id);
        if let Some(kept) = checked::read(&path, segment.id.as_ref(), "an owner's codes")? {
            return Ok(kept);
        }
        let mut reader = CodeReader::default();
        let wanted = Vec::from_iter(journal.remaining().map(|entry| (entry.slot, entry.title)));
        self.read_contents(floor, segment, &wanted, |slot, title, content| {
            read(&mut reader, slot.0, title, content)
        })?;
        let codes =
            SegmentCodes { version: Version::FIRST, read: vec![reader.finish(&journal.keywords)] };
        codes.write(&self.dir, segment.id).map(|()| codes)
    }
}
