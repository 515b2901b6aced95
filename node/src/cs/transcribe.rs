//! Converts a segment from the form in which it travels to the form in which it is stored.
//!
//! Uploads, copies from other servers, erasures and checks all use this one pass. An erased document
//! loses its title and content but keeps its Merkle leaf, so the segment still matches its manifest. A
//! sender cannot leave out a document unless the caller agrees that the document is erased.

use std::{
    fs::File,
    io::{self, BufWriter, Read, Write},
};

use rayon::prelude::*;
use tracedoor_api::{
    segment::{Counts, MAX_SHARED_BYTES, Prefix},
    stream::{BLOCK_BYTES, WriteBehind},
};
use tracedoor_crypto::{
    Blob, Bytes,
    hash::Digest,
    merkle::{self, Tree},
    peks::{BucketBits, Head, OwnerId},
    segment::{Posting, Salt, Slot, document_leaf},
};
use tracedoor_ledger::entry::{Manifest, Part};

use super::layout::{OUTLINE, ObjectId, WHOLE};

/// Heads are checked this many at a time, so that the sender sees steady progress.
const RUN: usize = 4096;

#[derive(Debug, thiserror::Error)]
pub(super) enum TranscribeError {
    #[error("the segment is cut short ({0})")]
    Reading(io::Error),
    #[error("{0}")]
    Invalid(&'static str),
    #[error("cannot write a segment: {0}")]
    Writing(io::Error),
}

/// How far the sender is believed.
#[derive(Clone, Copy)]
pub(super) enum Trust {
    /// Every point is checked, and every bucket against the owner's bits.
    None(BucketBits),
    /// It is this server's own file, whose points were checked when it came.
    Own,
}

/// What the bytes that went through come to.
pub(super) struct Parts {
    lists: [Part; 3],
}

impl Parts {
    pub(super) fn manifest(&self, owner: OwnerId, sequence: u64, salt: Salt) -> Manifest {
        let [heads, postings, documents] = self.lists;
        Manifest { owner, sequence, salt, heads, postings, documents }
    }

    pub(super) fn check(self, listed: &Manifest) -> Result<Self, TranscribeError> {
        let same = self.manifest(listed.owner, listed.sequence, listed.salt) == *listed;
        require(same, "it is not the segment on the ledger").map(|()| self)
    }
}

fn require(holds: bool, otherwise: &'static str) -> Result<(), TranscribeError> {
    holds.then_some(()).ok_or(TranscribeError::Invalid(otherwise))
}

/// The object that takes a segment's contents, so that its file is an outline.
pub(super) struct ContentObject<'a> {
    pub(super) object: &'a mut dyn Write,
    pub(super) id: ObjectId,
}

/// [`transcribe`] into a file, which it syncs.
pub(super) fn write(
    from: impl Read,
    (to, contents): (&File, Option<ContentObject>),
    counts: Counts,
    trust: Trust,
    erase: impl Fn(Slot, bool) -> bool,
) -> Result<Parts, TranscribeError> {
    let mut buffered = BufWriter::with_capacity(BLOCK_BYTES, WriteBehind::new(to));
    let parts = transcribe(from, (&mut buffered, contents), counts, trust, erase)?;
    buffered.flush().and_then(|()| to.sync_all()).map_err(TranscribeError::Writing)?;
    Ok(parts)
}

/// `erase` is asked about each slot, and told whether the sender has erased it. A sender cannot
/// drop a document for which it answers no.
pub(super) fn transcribe(
    from: impl Read,
    (to, contents): (impl Write, Option<ContentObject>),
    Counts { heads, postings, documents }: Counts,
    trust: Trust,
    erase: impl Fn(Slot, bool) -> bool,
) -> Result<Parts, TranscribeError> {
    require(Manifest::allows(heads, postings, documents), "the segment is empty, or too large")?;
    let (object, id) =
        contents.map(|ContentObject { object, id }| (Counted(object, 0), id)).unzip();
    let mut pass =
        Pass { from, file: Counted(to, 0), object, offsets: Vec::new(), buffer: Vec::new() };
    pass.file.put(if id.is_some() { OUTLINE } else { WHOLE })?;
    pass.object.as_mut().map(|object| object.put(WHOLE)).transpose()?;

    let head_leaves = pass.list::<{ Head::BYTES }>(heads, 2 + 32, |run| match trust {
        Trust::Own => true,
        Trust::None(bits) => {
            let heads = || run.par_iter().map(Head::from_bytes);
            heads().all(|head| usize::from(head.bucket.0) < bits.buckets())
                && Head::all_sound(heads())
        }
    })?;
    let posting_leaves = pass.list::<{ Posting::BYTES }>(postings, 16, |_| true)?;

    let mut table = Vec::new();
    let mut document_leaves = Vec::new();
    let mut erased = 0;
    let mut total = 0;
    for slot in (0..documents).map(Slot) {
        let prefix = Prefix::from_bytes(pass.take()?)
            .ok_or(TranscribeError::Invalid("a document is too large"))?;
        total += u64::from(prefix.title) + prefix.content;
        require(documents == 1 || total <= MAX_SHARED_BYTES, "the segment is too large")?;
        let keep = !erase(slot, prefix == Prefix::ERASED);
        table.extend(pass.file.1.to_le_bytes());
        let (leaf, content) = pass.document(prefix, keep)?;
        table.extend(content.0);
        document_leaves.push(leaf);
        erased += u32::from(!keep);
    }
    require(
        pass.from.read(&mut [0]).map_err(TranscribeError::Reading)? == 0,
        "the segment runs on",
    )?;

    let Pass { mut file, offsets, .. } = pass;
    file.put(&table)?;
    let mut finish = |leaves: Vec<Digest>| {
        let count = leaves.len() as u32;
        let tree = Tree::new(leaves);
        tree.nodes().iter().try_for_each(|node| file.put(&node.0))?;
        Ok(Part { count, root: tree.root() })
    };
    let lists = [finish(head_leaves)?, finish(posting_leaves)?, finish(document_leaves)?];
    if let Some(id) = id {
        file.put(&offsets)?;
        file.put(id.as_ref())?;
    }
    file.put(&erased.to_le_bytes())?;
    Ok(Parts { lists })
}

/// A writer, and how many bytes it has had.
struct Counted<W>(W, u64);

impl<W: Write> Counted<W> {
    fn put(&mut self, bytes: &[u8]) -> Result<(), TranscribeError> {
        self.1 += bytes.len() as u64;
        self.0.write_all(bytes).map_err(TranscribeError::Writing)
    }
}

/// What becomes of some bytes.
#[derive(Clone, Copy, PartialEq)]
enum Destination {
    Dropped,
    Kept,
    /// Kept, but in the object alone if there is one.
    Content,
}

struct Pass<'a, R, W> {
    from: R,
    file: Counted<W>,
    object: Option<Counted<&'a mut dyn Write>>,
    /// Where each content is in the object.
    offsets: Vec<u8>,
    buffer: Vec<u8>,
}

impl<R: Read, W: Write> Pass<'_, R, W> {
    fn put(&mut self, bytes: &[u8], destination: Destination) -> Result<(), TranscribeError> {
        match (&mut self.object, destination) {
            (_, Destination::Dropped) => Ok(()),
            (None, _) => self.file.put(bytes),
            (Some(object), Destination::Content) => object.put(bytes),
            (Some(object), Destination::Kept) => {
                object.put(bytes).and_then(|()| self.file.put(bytes))
            }
        }
    }

    fn take<const N: usize>(&mut self) -> Result<[u8; N], TranscribeError> {
        let mut bytes = [0; N];
        self.from.read_exact(&mut bytes).map(|()| bytes).map_err(TranscribeError::Reading)
    }

    /// Reads the next bytes into the buffer, and passes them on.
    fn carry(&mut self, length: usize, destination: Destination) -> Result<&[u8], TranscribeError> {
        let mut buffer = std::mem::take(&mut self.buffer);
        buffer.resize(length, 0);
        self.from.read_exact(&mut buffer).map_err(TranscribeError::Reading)?;
        self.put(&buffer, destination)?;
        self.buffer = buffer;
        Ok(&self.buffer)
    }

    /// A list that rises strictly by each item's first `key` bytes. It gives the leaves.
    fn list<const N: usize>(
        &mut self,
        count: u32,
        key: usize,
        sound: impl Fn(&[[u8; N]]) -> bool,
    ) -> Result<Vec<Digest>, TranscribeError> {
        let mut leaves = Vec::new();
        let mut last = None::<[u8; N]>;
        while leaves.len() < count as usize {
            let (items, _) = self
                .carry(N * RUN.min(count as usize - leaves.len()), Destination::Kept)?
                .as_chunks::<N>();
            let sorted = last.iter().chain(items).is_sorted_by(|a, b| a[..key] < b[..key]);
            require(sorted, "its heads or postings are out of order")?;
            require(sound(items), "a head is not made of valid points")?;
            leaves.par_extend(items.par_iter().map(|item| merkle::leaf(item)));
            last = items.last().copied();
        }
        Ok(leaves)
    }

    /// Gives the document's leaf, and the hash of its sealed content if that is kept.
    fn document(
        &mut self,
        prefix: Prefix,
        keep: bool,
    ) -> Result<(Digest, Digest), TranscribeError> {
        self.put(&if keep { prefix } else { Prefix::ERASED }.to_bytes(), Destination::Kept)?;
        let destination = |kept| if keep { kept } else { Destination::Dropped };
        let title =
            Blob(self.carry(prefix.title as usize, destination(Destination::Kept))?.to_vec());
        self.offsets.extend(self.object.iter().flat_map(|object| object.1.to_le_bytes()));
        if prefix == Prefix::ERASED {
            require(!keep, "it lacks a document that its owner has not erased")?;
            let leaf = self.take()?;
            return self.put(&leaf, Destination::Kept).map(|()| (Bytes(leaf), Digest::ZERO));
        }
        let mut hasher = blake3::Hasher::new();
        for start in (0..prefix.content).step_by(BLOCK_BYTES) {
            let length = (prefix.content - start).min(BLOCK_BYTES as u64);
            hasher.update(self.carry(length as usize, destination(Destination::Content))?);
        }
        let content = Bytes(hasher.finalize().into());
        let leaf = document_leaf(&title, &content);
        if keep {
            return Ok((leaf, content));
        }
        self.put(&leaf.0, Destination::Kept).map(|()| (leaf, Digest::ZERO))
    }
}
