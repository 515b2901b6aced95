//! A segment on disk, read by offset. Whatever is read is checked against its Merkle leaf, so
//! damage is noticed and never passes for "no match".

use std::{
    cell::Cell,
    collections::BTreeSet,
    fs::File,
    io::{self, BufReader, Read, Write},
    ops::Range,
    os::unix::fs::FileExt,
    path::Path,
    sync::Arc,
};

use tracedoor_api::{BucketFault, SealedTitle, segment::Prefix, stream::BLOCK_BYTES};
use tracedoor_crypto::{
    Blob, Bytes,
    hash::Digest,
    merkle,
    peks::Head,
    segment::{Posting, PostingLabel, Slot, document_leaf},
};
use tracedoor_ledger::entry::{Manifest, Part};

use super::{
    bucket::{Bucket, Unanswered},
    index::HeadName,
    labels::Labels,
    layout::{OUTLINE, ObjectId, Origin, WHOLE},
    transcribe::{ContentObject, TranscribeError, Trust, transcribe},
};

/// Where the segment as it travels starts.
const START: u64 = WHOLE.len() as u64;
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
    #[error("it is not a journal that the segment's owner has signed")]
    Unsigned,
    #[error("it cannot be read: {0}")]
    Unreadable(io::Error),
    /// Not damage: the document was erased a moment ago.
    #[error("the document is erased")]
    Erased,
    /// Not damage: it is sound, and has had erasures that the ledger here has yet to reach.
    #[error("it has erasures that this ledger does not list")]
    Ahead,
    /// Not damage: the process is out of something, the reader has gone, or the store does not answer.
    #[error("{0}")]
    Unavailable(io::Error),
}

impl Damage {
    pub(super) fn of_reading(cause: io::Error) -> Self {
        match cause.kind() {
            _ if Unanswered::cause_of(&cause).is_some() => Self::Unavailable(cause),
            io::ErrorKind::NotFound => Self::Missing,
            io::ErrorKind::UnexpectedEof => Self::Altered,
            _ => Self::Unreadable(cause),
        }
    }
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
    /// The object that has the contents, if the file is an outline.
    object: Option<ObjectId>,
    bucket: Option<Arc<Bucket>>,
}

impl SegmentFile {
    pub(crate) fn open(
        path: &Path,
        manifest: Manifest,
        bucket: Option<Arc<Bucket>>,
    ) -> Result<Self, Damage> {
        let file = File::open(path).map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => Damage::Missing,
            _ => Damage::Unavailable(cause),
        })?;
        Self::of(file, manifest, bucket)
    }

    pub(super) fn of(
        file: File,
        manifest: Manifest,
        bucket: Option<Arc<Bucket>>,
    ) -> Result<Self, Damage> {
        let length = file.metadata().map_err(Damage::Unreadable)?.len();
        let mut this =
            Self { file, manifest, table: 0, trees: [0; 3], length, object: None, bucket };
        let is_outline = match this.at::<{ WHOLE.len() }>(0)? {
            magic if [WHOLE, OUTLINE].contains(&&magic) => magic == *OUTLINE,
            [name @ .., version] if WHOLE.starts_with(&name) || OUTLINE.starts_with(&name) => {
                return Err(Damage::Version(version));
            }
            _ => return Err(Damage::Altered),
        };
        let Manifest { heads, postings, documents, .. } = this.manifest;
        let [h, p, d] =
            [heads, postings, documents].map(|part| 32 * merkle::node_count(part.count));
        let rows = ROW_BYTES * u64::from(documents.count);
        let end = if is_outline { 8 * u64::from(documents.count) + 16 + 4 } else { 4 };
        this.table = length.checked_sub(rows + h + p + d + end).ok_or(Damage::Altered)?;
        this.trees = [0, h, h + p].map(|offset| this.table + rows + offset);
        this.object =
            is_outline.then(|| this.at(length - 20).map(Bytes).map(ObjectId)).transpose()?;
        Ok(this)
    }

    pub(super) fn object(&self) -> Option<ObjectId> {
        self.object
    }

    pub(crate) fn is_outline(&self) -> bool {
        self.object.is_some()
    }

    fn span(&self, range: Range<u64>) -> Span<'_> {
        Span { file: &self.file, range }
    }

    fn fetch(&self, id: ObjectId, range: Option<Range<u64>>) -> Result<impl Read + use<>, Damage> {
        let unset = || Damage::Unavailable(io::Error::other(BucketFault::Unset));
        let name = Origin::from(&self.manifest).object(id);
        self.bucket.as_ref().ok_or_else(unset)?.read(&name, range).map_err(Damage::of_reading)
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

    /// The documents that have been cut out of it.
    pub(crate) fn cut_out(&self) -> Result<BTreeSet<Slot>, Damage> {
        let count = u32::from_le_bytes(self.at(self.length - 4)?);
        let rows = if count == 0 { 0 } else { self.manifest.documents.count };
        let mut table = vec![[0; ROW_BYTES as usize]; rows as usize];
        self.fill(self.table, table.as_flattened_mut())?;
        let gaps = (0..).map(Slot).zip(table).filter(|(_, row)| row.ends_with(&Digest::ZERO.0));
        let gaps = BTreeSet::from_iter(gaps.map(|(slot, _)| slot));
        intact(gaps.len() == count as usize).map(|()| gaps)
    }

    /// Every head's name, checked against the manifest.
    pub(super) fn heads(&self) -> Result<Vec<HeadName>, Damage> {
        let Part { count, root } = self.manifest.heads;
        let end = START + u64::from(count) * Head::BYTES as u64;
        let mut bytes = [0; Head::BYTES];
        let mut from =
            BufReader::with_capacity(BLOCK_BYTES.min(end as usize), self.span(START..end));
        let read = |_| {
            from.read_exact(&mut bytes).map_err(|_| Damage::Altered)?;
            let leaf = merkle::leaf(&bytes);
            Ok((HeadName::new(Head::from_bytes(&bytes).bucket, &leaf), leaf))
        };
        let (names, leaves) = (0..count).map(read).collect::<Result<_, Damage>>()?;
        intact(merkle::Tree::new(leaves).root() == root).map(|()| names)
    }

    pub(super) fn head(&self, index: u32) -> Result<Head, Damage> {
        let bytes = self.at(START + u64::from(index) * Head::BYTES as u64)?;
        intact(merkle::leaf(&bytes) == self.node(List::Heads, index.into())?)?;
        Ok(Head::from_bytes(&bytes))
    }

    fn posting_offset(&self, index: u32) -> u64 {
        let start = START + u64::from(self.manifest.heads.count) * Head::BYTES as u64;
        start + u64::from(index) * Posting::BYTES as u64
    }

    /// Its postings' labels, if they are few and are those of the manifest.
    pub(super) fn labels(&self) -> Option<Labels> {
        let Part { count, root } = self.manifest.postings;
        let mut bytes =
            (count <= Labels::MOST).then(|| vec![[0; Posting::BYTES]; count as usize])?;
        self.fill(self.posting_offset(0), bytes.as_flattened_mut()).ok()?;
        let leaves = bytes.iter().map(|posting| merkle::leaf(posting)).collect();
        let labels = bytes.iter().map(|posting| Posting(Bytes(*posting)).label());
        (merkle::Tree::new(leaves).root() == root).then(|| Labels::new(labels))
    }

    fn unchecked_posting(&self, index: u32) -> Result<Posting, Damage> {
        self.at(self.posting_offset(index)).map(|bytes| Posting(Bytes(bytes)))
    }

    fn check_posting(&self, index: u32, posting: &Posting) -> Result<(), Damage> {
        intact(merkle::leaf(&posting.0.0) == self.node(List::Postings, index.into())?)
    }

    /// The posting filed under `label`, and where it is.
    pub(super) fn posting(&self, label: PostingLabel) -> Result<Option<(u32, Posting)>, Damage> {
        let value = |label: PostingLabel| u128::from_be_bytes(label.0.0) >> 64;
        let mut low = 0;
        let mut high = self.manifest.postings.count;
        let target = value(label);
        let mut floor = 0;
        let mut ceiling = 1 << 64;
        let mut neighbours = [None, None];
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
                low = index + 1;
                floor = value(found);
                neighbours[0] = Some((index, posting));
            } else {
                high = index;
                ceiling = value(found);
                neighbours[1] = Some((index, posting));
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
    fn document(&self, slot: Slot) -> Result<(Blob, Digest, Range<u64>), Damage> {
        let row = self.table + ROW_BYTES * u64::from(slot.0);
        let offset = u64::from_le_bytes(self.at(row)?);
        let content = Bytes(self.at(row + 8)?);
        let prefix = Prefix::from_bytes(self.at(offset)?).ok_or(Damage::Altered)?;
        if prefix == Prefix::ERASED && content == Digest::ZERO {
            return Err(Damage::Erased);
        }
        let start = offset + Prefix::BYTES as u64;
        let mut title = Blob(vec![0; prefix.title as usize]);
        self.fill(start, &mut title.0)?;
        let from_the_end = 20 + 8 * u64::from(self.manifest.documents.count.saturating_sub(slot.0));
        let start = match self.object {
            Some(_) => u64::from_le_bytes(self.at(self.length - from_the_end)?),
            None => start + u64::from(prefix.title),
        };
        Ok((title, content, start..start.saturating_add(prefix.content)))
    }

    pub(super) fn title(&self, slot: Slot) -> Result<SealedTitle, Damage> {
        let (title, content, _) = self.document(slot)?;
        let path = self.path(List::Documents, slot.0, document_leaf(&title, &content))?;
        Ok(SealedTitle { title, content, path })
    }

    pub(super) fn content_bytes(&self, slot: Slot) -> Result<u64, Damage> {
        self.document(slot).map(|(.., range)| range.end - range.start)
    }

    /// Writes a document's sealed content. Its last block is held back unless all of it is sound.
    pub(super) fn content(&self, slot: Slot, to: &mut dyn Write) -> Result<(), Damage> {
        let (_, expected, range) = self.document(slot)?;
        let mut from: Box<dyn Read> = match self.object.filter(|_| !range.is_empty()) {
            Some(id) => Box::new(self.fetch(id, Some(range.clone()))?),
            None => Box::new(self.span(range.start..range.end.min(self.table))),
        };
        to.write_all(&(range.end - range.start).to_le_bytes()).map_err(Damage::Unavailable)?;
        let mut hasher = blake3::Hasher::new();
        let mut block = Vec::new();
        for start in range.clone().step_by(BLOCK_BYTES) {
            to.write_all(&block).map_err(Damage::Unavailable)?;
            block.resize((range.end - start).min(BLOCK_BYTES as u64) as usize, 0);
            from.read_exact(&mut block).map_err(Damage::of_reading)?;
            hasher.update(&block);
        }
        intact(Bytes(hasher.finalize().into()) == expected)?;
        to.write_all(&block).map_err(Damage::Unavailable)
    }

    /// The segment as it travels.
    pub(super) fn wire(&self) -> Result<impl Read, Damage> {
        let from: Box<dyn Read> = match self.object {
            Some(id) => Box::new(past_the_start(self.fetch(id, None)?)?),
            None => Box::new(self.span(START..self.table)),
        };
        Ok(BufReader::with_capacity(BLOCK_BYTES, from))
    }

    pub(super) fn copy(&self, to: &mut dyn Write) -> Result<(), Damage> {
        io::copy(&mut self.wire()?, to).map(drop).map_err(Damage::Unavailable)
    }

    /// Checks every byte, by making the file again and comparing. If more is cut out than `erased`,
    /// it is [`Damage::Ahead`]: no rot leaves a gap that fits the manifest.
    pub(crate) fn check(&self, erased: &BTreeSet<Slot>) -> Result<(), Damage> {
        let stored =
            Same(BufReader::with_capacity(BLOCK_BYTES, self.span(0..self.length)), Vec::new());
        let ahead = Cell::new(false);
        let object = &mut io::sink();
        let cut_out = |slot, cut_out: bool| {
            ahead.set(ahead.get() || (cut_out && !erased.contains(&slot)));
            cut_out
        };
        let to = (stored, self.object.map(|id| ContentObject { object, id }));
        transcribe(self.wire()?, to, (&self.manifest).into(), Trust::Own, cut_out)?
            .check(&self.manifest)?;
        if ahead.get() { Err(Damage::Ahead) } else { Ok(()) }
    }
}

/// From an object to the segment as it travels.
pub(super) fn past_the_start<R: Read>(mut object: R) -> Result<R, Damage> {
    let mut magic = [0; WHOLE.len()];
    object.read_exact(&mut magic).map_err(Damage::of_reading)?;
    intact(magic == *WHOLE).map(|()| object)
}

impl From<TranscribeError> for Damage {
    fn from(trouble: TranscribeError) -> Self {
        match trouble {
            TranscribeError::Reading(cause) => Self::of_reading(cause),
            TranscribeError::Writing(cause) if cause.kind() != io::ErrorKind::InvalidData => {
                Self::Unavailable(cause)
            }
            _ => Self::Altered,
        }
    }
}

/// Part of a file, with a position of its own.
struct Span<'a> {
    file: &'a File,
    range: Range<u64>,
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
