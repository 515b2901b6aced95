//! Gives readers the bytes of a file on disk, of memory, or of a file within an archive.
//!
//! Every [`Input`] can be read more than once. One within an archive is unpacked again for each
//! reader, so that no plaintext is written to disk.

use std::borrow::Cow;
use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use crate::error::{Error, Problem};
use crate::limit::Limit;

/// Opening a pipe would wait for a writer, so the kind is checked first.
pub(crate) fn regular_file(path: &Path) -> Result<Metadata, Error> {
    let metadata = fs::metadata(path).map_err(Error::io(path))?;
    if metadata.is_file() { Ok(metadata) } else { Err(Problem::NotAFile.in_file(path)) }
}

/// Makes its bytes anew for each reader, so that no plaintext is ever written to disk.
pub(crate) trait Unpack {
    /// `watched` is passed on to [`Input::open_at`].
    fn open(&self, watched: bool) -> io::Result<Box<dyn Read + '_>>;
}

#[derive(Clone, Copy)]
pub(crate) enum Origin<'a> {
    /// On disk. The function is told how far into it a reader is.
    File(&'a dyn Fn(u64)),
    Memory(&'a [u8]),
    Packed(&'a dyn Unpack),
}

#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    /// Where it is or, unless it is on disk, what messages call it.
    pub(crate) path: &'a Path,
    pub(crate) size: u64,
    pub(crate) origin: Origin<'a>,
}

impl<'a> Input<'a> {
    pub(crate) fn at(path: &'a Path) -> Result<Self, Error> {
        Ok(Self { path, size: regular_file(path)?.len(), origin: Origin::File(&|_| {}) })
    }

    pub(crate) fn memory(path: &'a Path, bytes: &'a [u8]) -> Self {
        Self { path, size: bytes.len() as u64, origin: Origin::Memory(bytes) }
    }

    pub(crate) fn open(self) -> Result<Box<dyn Read + 'a>, Error> {
        self.open_at(0, true).map_err(Error::io(self.path))
    }

    /// As [`Self::open`], for a look that is no progress.
    pub(crate) fn peek(self) -> Result<Box<dyn Read + 'a>, Error> {
        self.open_at(0, false).map_err(Error::io(self.path))
    }

    pub(crate) fn open_at(self, start: u64, watched: bool) -> io::Result<Box<dyn Read + 'a>> {
        let mut from: Box<dyn Read + 'a> = match self.origin {
            Origin::File(progress) => {
                let mut file = File::open(self.path)?;
                let position = file.seek(SeekFrom::Start(start))?;
                let progress = if watched { progress } else { &|_| {} };
                return Ok(Box::new(ProgressReader { file, position, progress }));
            }
            Origin::Memory(bytes) => return Ok(Box::new(&bytes[start.min(self.size) as usize..])),
            Origin::Packed(packed) => packed.open(watched)?,
        };
        io::copy(&mut (&mut from).take(start), &mut io::sink())?;
        Ok(from)
    }

    /// Up to `most` bytes from the start.
    pub(crate) fn head(self, most: usize) -> Result<Cow<'a, [u8]>, Error> {
        if let Origin::Memory(bytes) = self.origin {
            return Ok(bytes[..most.min(bytes.len())].into());
        }
        let mut head = Vec::new();
        self.peek()?.take(most as u64).read_to_end(&mut head).map_err(Error::io(self.path))?;
        Ok(head.into())
    }

    /// All of it, in memory.
    pub(crate) fn load(self) -> Result<Vec<u8>, Error> {
        if self.size > Limit::Unpacked.most() {
            return Err(Problem::Over(Limit::Unpacked).in_file(self.path));
        }
        // One byte more, so that the reader gets to check its end.
        Ok(self.head(self.size as usize + 1)?.into_owned())
    }
}

struct ProgressReader<'a> {
    file: File,
    position: u64,
    progress: &'a dyn Fn(u64),
}

impl Read for ProgressReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.position += count as u64;
        (self.progress)(self.position);
        Ok(count)
    }
}
