//! Documents as they were downloaded, still sealed, in a file that has no name.
//!
//! Asking a server again for just those that are kept would show it the answer.

use std::{
    fs::File,
    io::{self, BufWriter, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use crate::{Error, FileError};

pub(super) struct Spool {
    dir: PathBuf,
    file: BufWriter<File>,
    length: u64,
    /// Set by a write that failed within a read, so that no server is blamed for it.
    failure: Option<io::Error>,
}

impl Spool {
    pub(super) fn within(dir: &Path) -> Result<Self, Error> {
        let file = tempfile::tempfile_in(dir).map_err(FileError::io("write in", dir))?;
        Ok(Self { dir: dir.to_owned(), file: BufWriter::new(file), length: 0, failure: None })
    }

    /// Keeps all that `read` takes of `from`, and says where that starts.
    pub(super) fn record<T>(
        &mut self,
        from: &mut impl Read,
        read: impl FnOnce(&mut dyn Read) -> T,
    ) -> Result<(T, u64), Error> {
        let start = self.length;
        let outcome = read(&mut Tee { from, spool: self });
        self.failure.take().map_or(Ok((outcome, start)), |cause| Err(self.failed(cause)))
    }

    /// What was recorded from `start` on.
    pub(super) fn replay(&mut self, start: u64) -> Result<&File, Error> {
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
