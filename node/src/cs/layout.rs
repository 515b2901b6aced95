//! What a segment's file and its object are made of.
//!
//! A whole file is [`WHOLE`]; the segment as it travels; for each document, its offset and the hash
//! of its sealed content; the three Merkle trees, level by level; and how many documents are erased.
//!
//! With an object store, the object is [`WHOLE`] and the segment as it travels, and the file is an
//! outline. That starts with [`OUTLINE`] and lacks the contents. Before the last count it has each
//! content's offset in the object, and the object's id.

use tracedoor_api::EditionSummary;
use tracedoor_crypto::{
    hash::{Hasher, Label},
    identifier,
    peks::OwnerId,
    segment::Salt,
};
use tracedoor_ledger::entry::Manifest;

/// The last byte of each is the format's version.
pub(super) const WHOLE: &[u8; 19] = b"tracedoor segment\n\x01";
pub(super) const OUTLINE: &[u8; 19] = b"tracedoor outline\n\x01";

identifier! {
    /// New for each object, so that none is ever overwritten.
    ObjectId, 16
}

/// What is known of a segment before its bytes are, and so names its folder in a bucket.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub(super) owner: OwnerId,
    pub(super) sequence: u64,
    pub(super) salt: Salt,
}

impl From<&Manifest> for Origin {
    fn from(&Manifest { owner, sequence, salt, .. }: &Manifest) -> Self {
        Self { owner, sequence, salt }
    }
}

/// The start of a folder's name. Of all the segments that share it, only one can commit.
pub(super) fn place(owner: OwnerId, sequence: u64) -> String {
    Hasher::new(Label::Checksum).put(owner).number(sequence).finish::<16>().to_string()
}

impl Origin {
    pub(super) fn place(&self) -> String {
        place(self.owner, self.sequence)
    }

    /// Short, since some stores make a file's name of an object's whole name.
    pub(super) fn folder(&self) -> String {
        let salt = Hasher::new(Label::Checksum).encoded(&self.salt).finish::<8>();
        format!("{}-{salt}", self.place())
    }

    pub(super) fn object(&self, id: ObjectId) -> String {
        format!("{}/{id}", self.folder())
    }

    pub(super) fn hints(&self) -> String {
        format!("{}/hints", self.folder())
    }

    pub(super) fn journal(&self, EditionSummary { erased, detail }: EditionSummary) -> String {
        format!("{}/journal-{erased}-{detail}", self.folder())
    }
}

/// What an object's name says of it.
pub(super) struct ObjectName<'a> {
    /// See [`place`].
    pub(super) place: &'a str,
    /// See [`Origin::folder`].
    pub(super) folder: &'a str,
    pub(super) kind: ObjectKind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ObjectKind {
    Segment(ObjectId),
    Hints,
    Journal(EditionSummary),
}

impl<'a> ObjectName<'a> {
    /// `None` unless an [`Origin`] gives such names.
    pub(super) fn parse(name: &'a str) -> Option<Self> {
        let (folder, last) = name.split_once('/')?;
        let (place, _) = folder.split_once('-')?;
        let kind = match last.strip_prefix("journal-").and_then(|it| it.split_once('-')) {
            Some((erased, detail)) => ObjectKind::Journal(EditionSummary {
                erased: erased.parse().ok()?,
                detail: detail.parse().ok()?,
            }),
            None if last == "hints" => ObjectKind::Hints,
            None => ObjectKind::Segment(last.parse().ok()?),
        };
        Some(Self { place, folder, kind })
    }

    /// Its id, if it holds a segment.
    pub(super) fn object(&self) -> Option<ObjectId> {
        match self.kind {
            ObjectKind::Segment(id) => Some(id),
            ObjectKind::Hints | ObjectKind::Journal(_) => None,
        }
    }
}
