//! A node's private decoders, for property tests and fuzzing. No part of the stable interface.

#![allow(missing_docs)]

use std::{collections::BTreeSet, io, path::Path};

use tracedoor_api::segment::Counts;
use tracedoor_crypto::{
    Bytes,
    peks::BucketBits,
    segment::{PostingLabel, Slot},
};
use tracedoor_ledger::entry::Manifest;

use super::{
    bucket,
    file::SegmentFile,
    layout::ObjectName,
    transcribe::{Trust, transcribe},
};

/// Whether a storage server would take this stream from an owner.
pub fn takes_stream(counts: Counts, stream: &[u8]) -> bool {
    transcribe(stream, (io::sink(), None), counts, Trust::None(BucketBits::default()), |_, _| false)
        .is_ok()
}

/// Reads a file in every way that a storage server does, and says whether it is sound.
pub fn reads_file(path: &Path, manifest: &Manifest) -> bool {
    let Ok(file) = SegmentFile::open(path, manifest.clone(), None) else { return false };
    drop((file.heads(), file.cut_out(), file.copy(&mut io::sink())));
    (0..manifest.heads.count).for_each(|index| drop(file.head(index)));
    for byte in [0, 0x55, 0xaa, 0xff] {
        drop(file.posting(PostingLabel(Bytes([byte; 16]))));
    }
    for slot in (0..manifest.documents.count).map(Slot) {
        drop((file.title(slot), file.content(slot, &mut io::sink())));
    }
    file.check(&BTreeSet::new()).is_ok()
}

/// An object store's answer in XML, or the name of one of its objects.
pub fn reads_from_store(bytes: &[u8]) -> bool {
    let name = str::from_utf8(bytes).ok().and_then(ObjectName::parse);
    bucket::reads_answer(bytes) || name.is_some()
}

/// What a backup seals.
pub fn reads_backup_contents(plain: &[u8]) -> bool {
    crate::backup::reads_contents(plain)
}
