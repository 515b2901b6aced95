//! What an import hands to an upload.

use std::collections::BTreeSet;
use std::fmt;
use std::io::Read;
use std::path::PathBuf;

use tracedoor_crypto::{Bytes, Keyword, segment::DocumentId};

use crate::error::Error;
use crate::input::Input;

/// One thing that a search can return.
#[doc(hidden)]
pub struct Document {
    /// Unique within its import, with `/` between folders.
    pub name: String,
    /// Empty only if it is not to be uploaded.
    pub keywords: BTreeSet<Keyword>,
    /// What is stored.
    pub content: Content,
}

/// A document's bytes, or where to read them.
#[doc(hidden)]
pub enum Content {
    /// A part of a file, or a file from an archive.
    Bytes(Vec<u8>),
    /// A whole file, which may be larger than memory.
    File {
        /// Where it is.
        path: PathBuf,
        /// Its length when it was scanned.
        size: u64,
    },
}

impl Document {
    /// The id that it has, or will have, once uploaded. It reads the whole content.
    pub fn id(&self) -> Result<DocumentId, Error> {
        Ok(DocumentId::new(&self.name, &Bytes(self.content.hash()?.into())))
    }
}

impl Content {
    pub(crate) fn hash(&self) -> Result<blake3::Hash, Error> {
        let mut hasher = blake3::Hasher::new();
        match self {
            Self::Bytes(bytes) => hasher.update(bytes),
            Self::File { path, size } => hasher
                .update_reader(Input::at(path)?.open()?.take(*size))
                .map_err(Error::io(path))?,
        };
        Ok(hasher.finalize())
    }

    /// The length in bytes.
    pub fn size(&self) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes.len() as u64,
            Self::File { size, .. } => *size,
        }
    }
}

impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Document")
            .field("keywords", &self.keywords.len())
            .field("content", &self.content)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Content").field("size", &self.size()).finish_non_exhaustive()
    }
}
