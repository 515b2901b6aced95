//! Seals a document: first its title, and then its content in chunks.
//!
//! Each nonce is a position in the document, so a [`DocumentKey`] must never seal two different
//! documents. The key comes from the segment's salt and the document's slot, and the salt is new
//! whenever a segment is built. The title authenticates the size, so content that is cut short does
//! not pass.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{MAX_DOCUMENT_BYTES, MAX_NAME_BYTES, Salt, Slot};
use crate::{
    Blob, Error, SecretKey, aead, encoding,
    hash::{Digest, Hasher, Label},
    identifier,
    peks::OwnerSeed,
};

/// The content in each chunk but the last.
pub const CHUNK_BYTES: usize = 1 << 16;

identifier! {
    /// The hash of a document's name and content. Storage servers never see it.
    DocumentId, 16
}

impl DocumentId {
    /// From the name and the plain BLAKE3 hash of the content.
    #[doc(hidden)]
    pub fn new(name: &str, content: &Digest) -> Self {
        Self(Hasher::new(Label::DocumentId).put(name).put(content).finish())
    }
}

/// What a search lists. It is sealed apart from the content, which may be large.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Title {
    /// The document's id.
    pub id: DocumentId,
    /// Its name, as its owner gave it: not a safe path.
    pub name: String,
    /// The length of its content.
    pub size: u64,
}

impl Title {
    const PADDING: usize = 64;

    /// The longest sealed title.
    pub const MAX_SEALED_BYTES: usize = MAX_NAME_BYTES + Self::PADDING + aead::TAG_BYTES;

    /// The length of each sealed chunk, in order. The size is authenticated in the title, so a
    /// stream that is cut short or runs on does not pass.
    pub fn sealed_chunks(&self) -> impl Iterator<Item = usize> + use<> {
        let size = self.size;
        let length =
            move |start: u64| (size - start).min(CHUNK_BYTES as u64) as usize + aead::TAG_BYTES;
        (0..size).step_by(CHUNK_BYTES).map(length)
    }
}

impl fmt::Debug for Title {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Title").field("size", &self.size).finish_non_exhaustive()
    }
}

/// The length of `size` bytes of content once sealed.
pub const fn sealed_size(size: u64) -> u64 {
    size.saturating_add(size.div_ceil(CHUNK_BYTES as u64) * aead::TAG_BYTES as u64)
}

/// A document's Merkle leaf, from its sealed title and the plain BLAKE3 hash of its sealed
/// content. A title can so be proved without the content.
pub fn document_leaf(title: &Blob, content: &Digest) -> Digest {
    Hasher::new(Label::DocumentLeaf).put(&title.0).put(content).finish()
}

/// Seals one document, once.
#[derive(Debug, Clone)]
pub struct DocumentKey(pub(super) SecretKey);

impl OwnerSeed {
    /// `PRF(seed, salt, slot)`.
    pub fn document_key(&self, salt: &Salt, slot: Slot) -> DocumentKey {
        DocumentKey(Hasher::keyed(&self.0, Label::DocumentKey).element(salt).number(slot.0).key())
    }
}

/// Zero for the title; the chunks count from one.
fn nonce(position: u64) -> aead::Nonce {
    let mut nonce = [0; 12];
    nonce[..8].copy_from_slice(&position.to_le_bytes());
    nonce
}

impl DocumentKey {
    /// Seals the title.
    pub fn seal_title(&self, title: &Title) -> Blob {
        let mut sealed = aead::pad(encoding::encode(title), Title::PADDING);
        aead::seal(&self.0, nonce(0), &[], &mut sealed);
        Blob(sealed)
    }

    /// Opens a title, and checks that it is within the limits.
    pub fn open_title(&self, sealed: &Blob) -> Result<Title, Error> {
        let mut padded = sealed.0.clone();
        aead::open(&self.0, nonce(0), &[], &mut padded)?;
        let title: Title =
            encoding::decode(aead::unpad(&padded)?).map_err(|_| Error::Decryption)?;
        let within = title.name.len() <= MAX_NAME_BYTES && title.size <= MAX_DOCUMENT_BYTES;
        within.then_some(title).ok_or(Error::Decryption)
    }

    /// Seals chunk `index`, from 0, in place.
    pub fn seal_chunk(&self, index: u64, chunk: &mut Vec<u8>) {
        aead::seal(&self.0, nonce(index + 1), &[], chunk);
    }

    /// Opens chunk `index` in place.
    pub fn open_chunk(&self, index: u64, chunk: &mut Vec<u8>) -> Result<(), Error> {
        aead::open(&self.0, nonce(index + 1), &[], chunk)
    }
}
