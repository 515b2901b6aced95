//! Gathers the documents of one segment, until the segment is full.
//!
//! A document's id is made from its content, so the bytes that are sent must be the bytes that were
//! hashed. A small file is read once and kept in memory. A large file is read again, and the upload
//! fails if the file's length or time of modification has changed.

use std::{
    collections::{BTreeSet, HashMap},
    fs::{File, Metadata},
    io::{self, Read, Seek},
    path::{Path, PathBuf},
};

use tracedoor_config::files;
use tracedoor_crypto::{
    Bytes, Keyword,
    segment::{DocumentId, Title},
};
use tracedoor_ledger::entry::Manifest;

use super::digest;
use crate::{Error, import::Content};

/// A segment is closed before it would pass this. A larger document has one to itself.
pub(super) const SEGMENT_BYTES: u64 = 32 << 20;
/// The same for distinct keywords, which bounds the time that one segment takes.
const SEGMENT_KEYWORDS: usize = 16_384;
/// A file up to this size is read once and kept; a larger one is read twice.
const IN_MEMORY_BYTES: u64 = 1 << 20;

/// A document's content, as it was when its id was made.
pub(super) enum Body {
    InMemory(Vec<u8>),
    Open(Box<(PathBuf, File, Metadata)>),
}

impl Body {
    pub(super) fn load(name: String, content: Content) -> Result<(Title, Self), Error> {
        let size = content.size();
        let (hash, body) = match content {
            Content::Bytes(bytes) => (blake3::hash(&bytes), Self::InMemory(bytes)),
            Content::File { path, .. } => {
                let file = files::open(&path, "a document")?;
                Self::of_file(&path, file, size)
                    .map_err(tracedoor_config::Error::io("read", &path))?
            }
        };
        let id = DocumentId::new(&name, &Bytes(hash.into()));
        Ok((Title { id, name, size }, body))
    }

    fn of_file(path: &Path, file: File, size: u64) -> io::Result<(blake3::Hash, Self)> {
        let before = file.metadata()?;
        if size > IN_MEMORY_BYTES {
            let hash = digest::of_file(&file, size);
            check_unchanged(&file, &before, size)?;
            return Ok((hash?, Self::Open(Box::new((path.into(), file, before)))));
        }
        let mut kept = Vec::with_capacity(size as usize);
        (&file).take(size).read_to_end(&mut kept)?;
        check_unchanged(&file, &before, size).map(|()| (blake3::hash(&kept), Self::InMemory(kept)))
    }

    /// Lets `read` look at the content, before any of it is sent.
    pub(super) fn read_with<T>(
        &self,
        read: impl FnOnce(&mut dyn Read) -> io::Result<T>,
    ) -> Result<T, Error> {
        let (path, outcome) = match self {
            Self::InMemory(bytes) => (Path::new(""), read(&mut bytes.as_slice())),
            Self::Open(open) => {
                let mut file = &open.1;
                (open.0.as_path(), read(&mut file).and_then(|found| file.rewind().map(|()| found)))
            }
        };
        Ok(outcome.map_err(tracedoor_config::Error::io("read", path))?)
    }

    /// Fills `chunk` with the next bytes, which start at `offset`.
    pub(super) fn fill(&self, offset: u64, chunk: &mut [u8]) -> Result<(), Error> {
        match self {
            Self::InMemory(bytes) => {
                chunk.copy_from_slice(&bytes[offset as usize..][..chunk.len()])
            }
            Self::Open(open) => {
                let (path, file, before) = &**open;
                let mut file = file;
                let last = offset + chunk.len() as u64 == before.len();
                let read = match file.read_exact(chunk) {
                    Ok(()) if !last => Ok(()),
                    read => check_unchanged(file, before, before.len()).and(read),
                };
                read.map_err(tracedoor_config::Error::io("read", path))?;
            }
        }
        Ok(())
    }
}

fn check_unchanged(file: &File, before: &Metadata, size: u64) -> io::Result<()> {
    let now = file.metadata()?;
    if (before.len(), now.len()) == (size, size) && now.modified()? == before.modified()? {
        return Ok(());
    }
    Err(io::Error::other("it changed during the upload; run the upload again"))
}

pub(super) struct Item {
    pub(super) title: Title,
    /// By their place in [`Batch::into_parts`]'s list.
    pub(super) keywords: Vec<u32>,
    pub(super) body: Body,
}

#[derive(Default)]
pub(super) struct Batch {
    keywords: HashMap<Keyword, u32>,
    items: Vec<Item>,
    postings: usize,
    bytes: u64,
    /// Whether its one document is a part of a code list.
    pub(super) is_code_list: bool,
}

impl Batch {
    pub(super) fn is_empty(&self) -> bool {
        self.keywords.is_empty()
    }

    /// With each of a segment's limits halved so many times.
    pub(super) fn has_room(&self, title: &Title, keywords: usize, halvings: u8) -> bool {
        let within = |size: usize, limit: u64| size as u64 <= limit.unbounded_shr(halvings.into());
        self.is_empty()
            || (within(self.items.len() + 1, Manifest::MAX_DOCUMENTS.into())
                && within(self.postings + keywords, Manifest::MAX_POSTINGS.into())
                && within(self.keywords.len() + 1, SEGMENT_KEYWORDS as u64)
                && within((self.bytes + title.size) as usize, SEGMENT_BYTES))
    }

    pub(super) fn add(&mut self, title: Title, keywords: BTreeSet<Keyword>, body: Body) {
        self.postings += keywords.len();
        self.bytes += title.size + title.name.len() as u64;
        let keywords = keywords.into_iter().map(|keyword| self.place(keyword)).collect();
        self.items.push(Item { title, keywords, body });
    }

    pub(super) fn of_code_list(title: Title, body: Body) -> Self {
        let mut batch = Self { is_code_list: true, ..Self::default() };
        batch.add(title, [Keyword::of_code_lists()].into(), body);
        batch
    }

    /// Segments that hold these keywords' heads and no document.
    pub(super) fn of_heads(keywords: Vec<Keyword>) -> Vec<Self> {
        let batch = |keywords: &[Keyword]| Self {
            keywords: keywords.iter().cloned().zip(0..).collect(),
            ..Self::default()
        };
        keywords.chunks(SEGMENT_KEYWORDS).map(batch).collect()
    }

    fn place(&mut self, keyword: Keyword) -> u32 {
        let next = self.keywords.len() as u32;
        *self.keywords.entry(keyword).or_insert_with_key(|keyword| {
            self.bytes += keyword.as_str().len() as u64;
            next
        })
    }

    pub(super) fn into_parts(self) -> (Vec<Keyword>, Vec<Item>) {
        let mut keywords = Vec::from_iter(self.keywords);
        keywords.sort_unstable_by_key(|(_, place)| *place);
        (keywords.into_iter().map(|(keyword, _)| keyword).collect(), self.items)
    }
}
