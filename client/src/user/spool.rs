//! Documents as they were downloaded, still sealed, in a file that has no name.
//!
//! Asking a server again for just those that are kept would show it the answer.

use std::{
    collections::HashMap,
    fs::File,
    io::{self, BufWriter, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use crate::{Error, FileError};

pub(super) struct Spool {
    dir: PathBuf,
    file: BufWriter<File>,
    length: u64,
    /// Where each document begins, by its number.
    starts: HashMap<usize, u64>,
    /// Set by a write that failed within a read, so that no server is blamed for it.
    failure: Option<io::Error>,
}

impl Spool {
    pub(super) fn within(dir: &Path) -> Result<Self, Error> {
        let file = tempfile::tempfile_in(dir).map_err(FileError::io("write in", dir))?;
        let file = BufWriter::new(file);
        Ok(Self { dir: dir.to_owned(), file, length: 0, starts: HashMap::new(), failure: None })
    }

    /// Keeps all that `read` takes of `from` as this document, in place of any earlier try.
    pub(super) fn record<T>(
        &mut self,
        number: usize,
        from: &mut impl Read,
        read: impl FnOnce(&mut dyn Read) -> T,
    ) -> Result<T, Error> {
        self.starts.insert(number, self.length);
        let outcome = read(&mut Tee { from, spool: self });
        self.failure.take().map_or(Ok(outcome), |cause| Err(self.failed(cause)))
    }

    /// What was recorded from this document on.
    pub(super) fn replay(&mut self, number: usize) -> Result<&File, Error> {
        let start = self.starts.get(&number).copied().unwrap_or(self.length);
        self.file.seek(SeekFrom::Start(start)).map_err(|cause| self.failed(cause))?;
        Ok(self.file.get_ref())
    }

    fn failed(&self, cause: io::Error) -> Error {
        FileError::io("write in", &self.dir)(cause).into()
    }
}

struct Tee<'a, R> {
    from: &'a mut R,
    spool: &'a mut Spool,
}

impl<R: Read> Read for Tee<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.from.read(buffer)?;
        if let Err(cause) = self.spool.file.write_all(&buffer[..count]) {
            return Err(self.spool.failure.insert(cause).kind().into());
        }
        self.spool.length += count as u64;
        Ok(count)
    }
}
