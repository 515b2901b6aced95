//! What an owner remembers of each segment, and the servers cannot tell it: which keywords it gave.
//!
//! A journal is on disk before its segment can commit, and counts only if that did. Losing one
//! loses no document: titles are then read back from a server, and heads are sent again.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tracedoor_config::files;
use tracedoor_crypto::{
    Keyword,
    encoding::{self, Version},
    hash::{Digest, Hasher, Label},
    segment::Title,
};
use tracedoor_ledger::entry::SegmentId;

use crate::Error;

/// A keyword, or a set of them, in a size that millions can be kept in.
pub(super) type Mark = [u8; 16];

pub(super) fn mark<'a>(keywords: impl IntoIterator<Item = &'a Keyword>) -> Mark {
    let put = |hasher: Hasher, keyword: &Keyword| hasher.put(keyword.as_str());
    keywords.into_iter().fold(Hasher::new(Label::KeywordSet), put).finish().0
}

#[derive(Serialize, Deserialize)]
pub(super) struct Journal {
    pub(super) version: Version,
    pub(super) keywords: Vec<Keyword>,
    /// The keywords whose heads the segment holds, by their place in `keywords`.
    pub(super) heads: Vec<u32>,
    /// By slot: the title, and its keywords in their sorted order.
    pub(super) documents: Vec<(Title, Vec<u32>)>,
}

fn path(dir: &Path, segment: SegmentId) -> PathBuf {
    dir.join(segment.to_string())
}

fn checksum(segment: SegmentId, encoded: &[u8]) -> Digest {
    Hasher::new(Label::Checksum).put(segment).put(encoded).finish()
}

impl Journal {
    pub(super) fn write(&self, dir: &Path, segment: SegmentId) -> Result<(), Error> {
        let mut encoded = encoding::encode(self);
        encoded.extend(checksum(segment, &encoded).0);
        Ok(files::replace(&path(dir, segment), &encoded)?)
    }

    /// `None` if it is missing or damaged.
    pub(super) fn read(dir: &Path, segment: SegmentId) -> Result<Option<Self>, Error> {
        const EXPECTED: &str = "an owner's journal";
        let path = path(dir, segment);
        if !path.exists() {
            return Ok(None);
        }
        let bytes = files::read(&path, EXPECTED, 256 << 20)?;
        let sound =
            bytes.split_last_chunk().filter(|(body, sum)| checksum(segment, body).0 == **sum);
        let decoded = sound.map(|(body, _)| encoding::decode(body)).transpose();
        Ok(decoded.map_err(|cause| tracedoor_config::Error::invalid(&path, EXPECTED, cause))?)
    }

    pub(super) fn named<'a>(&'a self, places: &'a [u32]) -> impl Iterator<Item = &'a Keyword> {
        places.iter().filter_map(|place| self.keywords.get(*place as usize))
    }
}
