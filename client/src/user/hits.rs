//! The postings of a search, gathered from all its keywords and servers.
//!
//! They are kept sealed, as the servers sent them, and opened one segment at a time. So a large search
//! can keep them in a temporary file, and yet no key reaches the disk. Adding a posting twice changes
//! no result, so a lookup may be repeated, or put to several servers.

use std::{
    collections::BTreeMap,
    io::{self, Read, Seek, SeekFrom, Write},
    sync::{Mutex, MutexGuard, PoisonError},
};

use rayon::prelude::*;
use tempfile::SpooledTempFile;
use tracedoor_crypto::{
    Bytes,
    peks::{HeadKeys, SearchKey},
    segment::{DocumentKey, Posting, Slot},
};
use tracedoor_ledger::{ListedSegment, entry::Manifest};

use super::criteria::KeywordSet;
use crate::Error;

/// About 120,000 postings.
const IN_MEMORY_BYTES: usize = 8 << 20;

/// What a keyword's keys can make of its postings in one segment.
#[derive(Clone)]
pub(super) enum Opener {
    Whole(HeadKeys),
    /// The segment was sealed after the period of those keys.
    SlotOnly(SearchKey),
}

impl Opener {
    /// Where the `i`-th posting leads, and the key to that. None if it does not open.
    pub(super) fn open(
        &self,
        manifest: &Manifest,
        i: u32,
        posting: &Posting,
    ) -> Option<(Slot, Option<DocumentKey>)> {
        let (slot, key) = match self {
            Self::Whole(keys) => {
                let opened = keys.open_posting(manifest.owner, &manifest.salt, i, posting);
                opened.ok().map(|(slot, key)| (slot, Some(key)))?
            }
            Self::SlotOnly(search) => (search.slot(&manifest.salt, i, posting), None),
        };
        (slot.0 < manifest.documents.count).then_some((slot, key))
    }
}

/// Whether the catalogue still has this document, whatever a server says.
pub(super) fn is_live(segment: &ListedSegment, slot: Slot) -> bool {
    !segment.void && !segment.erased.contains(&slot)
}

/// A document that is under some keyword.
#[derive(Default)]
pub(super) struct Hit {
    /// None if it was sealed after the period of those keywords' keys.
    pub(super) key: Option<DocumentKey>,
    pub(super) under: KeywordSet,
}

/// One keyword's postings in one segment, from the first on.
#[derive(Clone)]
struct Run {
    keyword: usize,
    opener: Opener,
    /// Where they are in the file.
    start: u64,
    bytes: usize,
}

struct Stored {
    file: SpooledTempFile,
    /// By the segment's position in the catalogue.
    runs: BTreeMap<u32, Vec<Run>>,
    /// Kept for later, so that no server is blamed for a write that failed.
    failure: Option<io::Error>,
}

pub(super) struct Hits(Mutex<Stored>);

impl Default for Hits {
    fn default() -> Self {
        let file = SpooledTempFile::new(IN_MEMORY_BYTES);
        Self(Mutex::new(Stored { file, runs: BTreeMap::new(), failure: None }))
    }
}

fn failed(cause: io::Error) -> Error {
    Error::invalid(format!(
        "cannot keep this search's matches in {} ({cause}): make room there, or set TMPDIR to another folder",
        tempfile::env::temp_dir().display()
    ))
}

impl Hits {
    fn stored(&self) -> MutexGuard<'_, Stored> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a keyword's postings in the segment at this position of the catalogue. It may block.
    pub(super) fn add<'a>(
        &self,
        keyword: usize,
        segment: u32,
        opener: Opener,
        postings: impl Iterator<Item = &'a Posting>,
    ) {
        let mut sealed = Vec::new();
        postings.for_each(|posting| sealed.extend_from_slice(&posting.0.0));
        let Stored { file, runs, failure } = &mut *self.stored();
        let start = file.seek(SeekFrom::End(0));
        match start.and_then(|start| file.write_all(&sealed).map(|()| start)) {
            Ok(start) => {
                let run = Run { keyword, opener, start, bytes: sealed.len() };
                runs.entry(segment).or_default().push(run);
            }
            Err(cause) => *failure = Some(cause),
        }
    }

    /// Fails unless all that was added has been kept.
    pub(super) fn check(&self) -> Result<(), Error> {
        self.stored().failure.take().map_or(Ok(()), |cause| Err(failed(cause)))
    }

    /// The positions of the segments that have postings, in order.
    pub(super) fn segments(&self) -> Vec<u32> {
        self.stored().runs.keys().copied().collect()
    }

    pub(super) fn keywords_in(&self, segment: u32) -> KeywordSet {
        self.stored().runs.get(&segment).into_iter().flatten().map(|run| run.keyword).collect()
    }

    /// Whether some keyword's keys are too old for this segment.
    pub(super) fn is_newer(&self, segment: u32) -> bool {
        let is_slot_only = |run: &Run| matches!(run.opener, Opener::SlotOnly(_));
        self.stored().runs.get(&segment).is_some_and(|runs| runs.iter().any(is_slot_only))
    }

    /// The live documents of the segment at this position. It blocks.
    pub(super) fn open(
        &self,
        segment: u32,
        listed: &ListedSegment,
    ) -> Result<BTreeMap<Slot, Hit>, Error> {
        let runs = self.stored().runs.get(&segment).cloned().unwrap_or_default();
        let mut hits = BTreeMap::<_, Hit>::new();
        for run in runs {
            let sealed = self.read(&run).map_err(failed)?;
            let open = |(i, posting): (usize, &[u8; Posting::BYTES])| {
                run.opener.open(&listed.manifest, i as u32, &Posting(Bytes(*posting)))
            };
            let opened: Vec<_> =
                sealed.as_chunks().0.par_iter().enumerate().filter_map(open).collect();
            for (slot, key) in opened.into_iter().filter(|(slot, _)| is_live(listed, *slot)) {
                let hit = hits.entry(slot).or_default();
                hit.key = hit.key.take().or(key);
                hit.under.insert(run.keyword);
            }
        }
        Ok(hits)
    }

    fn read(&self, run: &Run) -> io::Result<Vec<u8>> {
        let mut sealed = vec![0; run.bytes];
        let file = &mut self.stored().file;
        file.seek(SeekFrom::Start(run.start))?;
        file.read_exact(&mut sealed).map(|()| sealed)
    }
}
