//! A segment on disk, read by offset. Whatever is read is checked against its Merkle leaf, so
//! damage is noticed and never passes for "no match".
//!
//! The file is [`MAGIC`]; the segment as it travels; for each document, its offset and the hash of
//! its sealed content; the three Merkle trees, level by level; and how many documents are erased.

use std::{
    cell::Cell,
    collections::BTreeSet,
    fs::File,
    io::{self, BufReader, Read, Write},
    os::unix::fs::FileExt,
    path::Path,
};

use tracedoor_client::api::{SealedTitle, segment::Prefix, stream::BLOCK_BYTES};
use tracedoor_crypto::{
    Blob, Bytes,
    hash::Digest,
    merkle,
    peks::Head,
    segment::{Posting, PostingLabel, Slot, document_leaf},
};
use tracedoor_ledger::entry::{Manifest, Part};

use super::transcribe::{Trouble, Trust, transcribe};

/// Its last byte is the format's version.
pub(super) const MAGIC: &[u8; 19] = b"tracedoor segment\n\x01";
const ROW_BYTES: u64 = 8 + 32;

/// Why a segment's file gave no answer.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Damage {
    #[error("it is missing")]
    Missing,
    #[error("it has format version {0}, and this program knows version 1: upgrade tracedoor")]
    Version(u8),
    #[error("its bytes are not those that the ledger commits to")]
    Altered,
    #[error("it cannot be read: {0}")]
    Unreadable(io::Error),
    /// Not damage: the document was erased a moment ago.
    #[error("the document is erased")]
    Erased,
    /// Not damage: it is sound, and has had erasures that the ledger here has yet to reach.
    #[error("it has erasures that this ledger does not list")]
    Ahead,
    /// Not damage: the process is out of something, or the reader has gone.
    #[error("{0}")]
    Unavailable(io::Error),
}

fn intact(holds: bool) -> Result<(), Damage> {
    holds.then_some(()).ok_or(Damage::Altered)
}

#[derive(Clone, Copy)]
enum List {
    Heads,
    Postings,
    Documents,
}

pub(crate) struct SegmentFile {
    file: File,
    manifest: Manifest,
    /// Where the table of documents starts, and so where the segment as it travels ends.
    table: u64,
    /// Where each list's tree starts.
    trees: [u64; 3],
    length: u64,
}

impl SegmentFile {
    pub(crate) fn open(path: &Path, manifest: Manifest) -> Result<Self, Damage> {
        let file = File::open(path).map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => Damage::Missing,
            _ => Damage::Unavailable(cause),
        })?;
        let length = file.metadata().map_err(Damage::Unreadable)?.len();
        let Manifest { heads, postings, documents, .. } = manifest;
        let [h, p, d] =
            [heads, postings, documents].map(|part| 32 * merkle::node_count(part.count));
        let rows = ROW_BYTES * u64::from(documents.count);
        let table = length.checked_sub(rows + h + p + d + 4).ok_or(Damage::Altered)?;
        let trees = [0, h, h + p].map(|offset| table + rows + offset);
        let this = Self { file, manifest, table, trees, length };
        match this.at::<{ MAGIC.len() }>(0)? {
            magic if magic == *MAGIC => Ok(this),
            [name @ .., version] if MAGIC.starts_with(&name) => Err(Damage::Version(version)),
            _ => Err(Damage::Altered),
        }
    }

    fn fill(&self, offset: u64, into: &mut [u8]) -> Result<(), Damage> {
        intact(offset.saturating_add(into.len() as u64) <= self.length)?;
        self.file.read_exact_at(into, offset).map_err(Damage::Unreadable)
    }

    fn at<const N: usize>(&self, offset: u64) -> Result<[u8; N], Damage> {
        let mut bytes = [0; N];
        self.fill(offset, &mut bytes).map(|()| bytes)
    }

    fn part(&self, list: List) -> Part {
        [self.manifest.heads, self.manifest.postings, self.manifest.documents][list as usize]
    }

    fn node(&self, list: List, position: u64) -> Result<Digest, Damage> {
        self.at(self.trees[list as usize] + 32 * position).map(Bytes)
    }

    fn path(&self, list: List, index: u32, leaf: Digest) -> Result<merkle::Path, Damage> {
        let Part { count: leaves, root } = self.part(list);
        let siblings = merkle::sibling_positions(leaves, index).map(|at| self.node(list, at));
        let path = merkle::Path { leaves, index, siblings: siblings.collect::<Result<_, _>>()? };
        intact(path.proves(leaf, &root)).map(|()| path)
    }

    /// How many of its documents have been cut out.
    pub(super) fn erased(&self) -> Result<u32, Damage> {
        self.at(self.length - 4).map(u32::from_le_bytes)
    }

    /// Every head's bucket and leaf, checked against the manifest.
    pub(super) fn heads(&self) -> Result<Vec<(u16, Digest)>, Damage> {
        let (mut from, mut bytes) =
            (BufReader::with_capacity(BLOCK_BYTES, self.wire()), [0; Head::BYTES]);
        let read = |_| {
            from.read_exact(&mut bytes).map_err(|_| Damage::Altered)?;
            Ok((Head::from_bytes(&bytes).bucket.0, merkle::leaf(&bytes)))
        };
        let heads: Vec<_> =
            (0..self.manifest.heads.count).map(read).collect::<Result<_, Damage>>()?;
        let tree = merkle::Tree::new(heads.iter().map(|(_, leaf)| *leaf).collect());
        intact(tree.root() == self.manifest.heads.root).map(|()| heads)
    }

    pub(super) fn head(&self, index: u32) -> Result<Head, Damage> {
        let bytes = self.at(MAGIC.len() as u64 + u64::from(index) * Head::BYTES as u64)?;
        intact(merkle::leaf(&bytes) == self.node(List::Heads, index.into())?)?;
        Ok(Head::from_bytes(&bytes))
    }

    fn unchecked_posting(&self, index: u32) -> Result<Posting, Damage> {
        let start = MAGIC.len() as u64 + u64::from(self.manifest.heads.count) * Head::BYTES as u64;
        self.at(start + u64::from(index) * Posting::BYTES as u64).map(|bytes| Posting(Bytes(bytes)))
    }

    fn check_posting(&self, index: u32, posting: &Posting) -> Result<(), Damage> {
        intact(merkle::leaf(&posting.0.0) == self.node(List::Postings, index.into())?)
    }

    /// The posting filed under `label`, and where it is.
    pub(super) fn posting(&self, label: PostingLabel) -> Result<Option<(u32, Posting)>, Damage> {
        let value = |label: PostingLabel| u128::from_be_bytes(label.0.0) >> 64;
        let (mut low, mut high, target) = (0, self.manifest.postings.count, value(label));
        let (mut floor, mut ceiling, mut neighbours) = (0, 1 << 64, [None, None]);
        for step in 0.. {
            if low == high {
                break;
            }
            // Labels are uniform, so a guess by value lands close. Bisection bounds the bad case.
            let span = u128::from(high - low);
            let guess = match step {
                0..8 => target.saturating_sub(floor) * span / (ceiling - floor).max(1),
                _ => span / 2,
            };
            let index = low + guess.min(span - 1) as u32;
            let posting = self.unchecked_posting(index)?;
            let found = posting.label();
            if found == label {
                return self.check_posting(index, &posting).map(|()| Some((index, posting)));
            } else if found < label {
                (low, floor, neighbours[0]) = (index + 1, value(found), Some((index, posting)));
            } else {
                (high, ceiling, neighbours[1]) = (index, value(found), Some((index, posting)));
            }
        }
        // If the two on either side are sound, there is truly nothing between them.
        neighbours
            .iter()
            .flatten()
            .try_for_each(|(index, posting)| self.check_posting(*index, posting))?;
        Ok(None)
    }

    pub(super) fn posting_path(
        &self,
        index: u32,
        posting: &Posting,
    ) -> Result<merkle::Path, Damage> {
        self.path(List::Postings, index, merkle::leaf(&posting.0.0))
    }

    /// A document's sealed title, the hash of its sealed content, and where that content is.
    fn document(&self, slot: Slot) -> Result<(Blob, Digest, std::ops::Range<u64>), Damage> {
        let row = self.table + ROW_BYTES * u64::from(slot.0);
        let (offset, content) = (u64::from_le_bytes(self.at(row)?), Bytes(self.at(row + 8)?));
        let prefix = Prefix::from_bytes(self.at(offset)?).ok_or(Damage::Altered)?;
        if prefix == Prefix::ERASED && content == Digest::ZERO {
            return Err(Damage::Erased);
        }
        let (start, mut title) =
            (offset + Prefix::BYTES as u64, Blob(vec![0; prefix.title as usize]));
        self.fill(start, &mut title.0)?;
        let start = start + u64::from(prefix.title);
        Ok((title, content, start..start + prefix.content))
    }

    pub(super) fn title(&self, slot: Slot) -> Result<SealedTitle, Damage> {
        let (title, content, _) = self.document(slot)?;
        let path = self.path(List::Documents, slot.0, document_leaf(&title, &content))?;
        Ok(SealedTitle { title, content, path })
    }

    /// Writes a document's sealed content. Its last block is held back unless all of it is sound.
    pub(super) fn content(&self, slot: Slot, to: &mut dyn Write) -> Result<(), Damage> {
        let (_, expected, range) = self.document(slot)?;
        intact(range.end <= self.table)?;
        to.write_all(&(range.end - range.start).to_le_bytes()).map_err(Damage::Unavailable)?;
        let (mut hasher, mut block) = (blake3::Hasher::new(), Vec::new());
        for start in range.clone().step_by(BLOCK_BYTES) {
            to.write_all(&block).map_err(Damage::Unavailable)?;
            block.resize((range.end - start).min(BLOCK_BYTES as u64) as usize, 0);
            self.fill(start, &mut block)?;
            hasher.update(&block);
        }
        intact(Bytes(hasher.finalize().into()) == expected)?;
        to.write_all(&block).map_err(Damage::Unavailable)
    }

    /// The segment as it travels.
    pub(super) fn wire(&self) -> impl Read {
        Span { file: &self.file, range: MAGIC.len() as u64..self.table }
    }

    pub(super) fn copy(&self, to: &mut dyn Write) -> Result<(), Damage> {
        let mut wire = BufReader::with_capacity(BLOCK_BYTES, self.wire());
        io::copy(&mut wire, to).map(drop).map_err(Damage::Unavailable)
    }

    /// Checks every byte, by making the file again and comparing. If more is cut out than `erased`,
    /// it is [`Damage::Ahead`]: no rot leaves a gap that fits the manifest.
    pub(crate) fn check(&self, erased: &BTreeSet<Slot>) -> Result<(), Damage> {
        let buffered = |read| BufReader::with_capacity(BLOCK_BYTES, read);
        let mut stored =
            Same(buffered(Span { file: &self.file, range: 0..self.length }), Vec::new());
        let wire = buffered(Span { file: &self.file, range: MAGIC.len() as u64..self.table });
        let ahead = Cell::new(false);
        let cut_out = |slot, cut_out: bool| {
            ahead.set(ahead.get() || (cut_out && !erased.contains(&slot)));
            cut_out
        };
        let parts = transcribe(wire, &mut stored, (&self.manifest).into(), Trust::Own, cut_out);
        parts?.check(&self.manifest)?;
        if ahead.get() { Err(Damage::Ahead) } else { Ok(()) }
    }
}

impl From<Trouble> for Damage {
    fn from(trouble: Trouble) -> Self {
        match trouble {
            Trouble::Reading(cause) if cause.kind() != io::ErrorKind::UnexpectedEof => {
                Self::Unreadable(cause)
            }
            Trouble::Writing(cause) if cause.kind() != io::ErrorKind::InvalidData => {
                Self::Unavailable(cause)
            }
            _ => Self::Altered,
        }
    }
}

/// Part of a file, with a position of its own.
struct Span<'a> {
    file: &'a File,
    range: std::ops::Range<u64>,
}

impl Read for Span<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let most = self.range.end.saturating_sub(self.range.start).min(into.len() as u64);
        let read = self.file.read_at(&mut into[..most as usize], self.range.start)?;
        self.range.start += read as u64;
        Ok(read)
    }
}

/// A writer that accepts only what its reader holds.
struct Same<R>(R, Vec<u8>);

impl<R: Read> Write for Same<R> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.resize(bytes.len(), 0);
        let same = self.0.read_exact(&mut self.1).is_ok() && self.1 == bytes;
        same.then_some(bytes.len()).ok_or(io::ErrorKind::InvalidData.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
