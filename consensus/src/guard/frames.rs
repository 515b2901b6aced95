//! An append-only file of checksummed frames, which is read back around any damage.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use tracedoor_crypto::hash::{Hasher, Label};

use crate::files;

const MAGIC: [u8; 4] = *b"TDjr";
const CHECKSUM_BYTES: usize = 16;

pub(super) struct Frames {
    pub(super) file: File,
    len: usize,
}

/// What a file held.
#[derive(Default)]
pub(crate) struct Contents<'a> {
    pub(crate) frames: Vec<&'a [u8]>,
    /// Something is missing before the last whole frame, or there is none. No crash does that.
    pub(crate) damaged: bool,
    /// The file does not end with a whole frame.
    pub(super) torn: bool,
}

impl Frames {
    /// Replaces whatever is at `path`, in one step.
    pub(super) fn create(path: &Path, payloads: &[&[u8]]) -> io::Result<Self> {
        let temporary = path.with_added_extension("new");
        let bytes: Vec<u8> = payloads.iter().flat_map(|payload| frame(payload)).collect();
        let mut file =
            File::options().write(true).create(true).truncate(true).mode(0o600).open(&temporary)?;
        file.write_all(&bytes)?;
        file.sync_all()?;
        fs::rename(&temporary, path)?;
        path.parent().map_or(Ok(()), files::sync)?;
        Ok(Self { file, len: bytes.len() })
    }

    /// Returns once the frame is on disk.
    pub(super) fn append(&mut self, payload: &[u8]) -> io::Result<()> {
        let bytes = frame(payload);
        self.file.write_all(&bytes)?;
        self.len += bytes.len();
        self.file.sync_data()
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }
}

fn checksum(payload: &[u8]) -> [u8; CHECKSUM_BYTES] {
    Hasher::new(Label::Checksum).put(payload).finish().0
}

fn frame(payload: &[u8]) -> Vec<u8> {
    [&MAGIC[..], &(payload.len() as u32).to_be_bytes(), &checksum(payload), payload].concat()
}

pub(crate) fn scan(mut rest: &[u8]) -> Contents<'_> {
    let mut contents = Contents::default();
    while let Some((_, next)) = rest.split_first() {
        match unframe(rest) {
            Some((payload, after)) => {
                contents.frames.push(payload);
                contents.damaged |= std::mem::take(&mut contents.torn);
                rest = after;
            }
            None => (rest, contents.torn) = (next, true),
        }
    }
    contents.damaged |= contents.frames.is_empty();
    contents
}

fn unframe(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (len, rest) = bytes.strip_prefix(&MAGIC)?.split_first_chunk()?;
    let (sum, rest) = rest.split_first_chunk()?;
    let (payload, rest) = rest.split_at_checked(u32::from_be_bytes(*len) as usize)?;
    (checksum(payload) == *sum).then_some((payload, rest))
}
