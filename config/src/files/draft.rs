//! Files that are being written. No signal or crash leaves one where its owner would not see it.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use tempfile::{Builder, NamedTempFile};

use super::{parent, sync_parent, taken};
use crate::Error;

/// A file that is being written, with mode `0600`. It takes its name only once it is whole and on
/// disk; dropped before that, it leaves nothing.
///
/// Until then it has no name at all, so the kernel frees it however the process ends. Where the
/// file system cannot do that, it has a name in plain sight, which begins with [`Self::PREFIX`].
#[derive(Debug)]
pub struct Draft(Kind);

#[derive(Debug)]
enum Kind {
    Unnamed(File),
    Named(NamedTempFile),
}

impl Draft {
    /// How the names of unfinished files begin.
    pub const PREFIX: &str = "tracedoor-unfinished-";
    /// How they began in version 0.1.0.
    const HIDDEN_PREFIX: &str = ".draft-";

    /// Starts a file that will be put at `path`, or beside it.
    pub fn beside(path: &Path) -> Result<Self, Error> {
        Self::within(parent(path)).map_err(Error::io("write", path))
    }

    /// Starts a file that will be put in `dir`, or below it.
    #[doc(hidden)]
    pub fn within(dir: &Path) -> io::Result<Self> {
        if let Some(file) = unnamed::open(dir) {
            return Ok(Self(Kind::Unnamed(file)));
        }
        let file = Builder::new().prefix(Self::PREFIX).tempfile_in(dir);
        // The cause would otherwise name the temporary file.
        file.map(|file| Self(Kind::Named(file))).map_err(|cause| cause.kind().into())
    }

    /// The files in `dir` that are named like drafts, in order.
    #[doc(hidden)]
    pub fn leftovers(dir: &Path) -> Vec<PathBuf> {
        let is_draft = |entry: &fs::DirEntry| {
            let name = entry.file_name();
            let prefixes = [Self::PREFIX, Self::HIDDEN_PREFIX];
            prefixes.iter().any(|prefix| name.as_encoded_bytes().starts_with(prefix.as_bytes()))
        };
        let entries = fs::read_dir(dir).into_iter().flatten().flatten();
        let mut found: Vec<_> = entries.filter(is_draft).map(|entry| entry.path()).collect();
        found.sort();
        found
    }

    /// The file, to write to.
    pub fn file(&self) -> &File {
        match &self.0 {
            Kind::Unnamed(file) => file,
            Kind::Named(file) => file.as_file(),
        }
    }

    /// Puts it at `path`, where there must be nothing yet.
    pub fn create(self, path: &Path) -> Result<(), Error> {
        self.file().sync_all().map_err(Error::io("write", path))?;
        self.create_unsynced(path).map_err(|cause| match cause.kind() {
            io::ErrorKind::AlreadyExists => taken(path),
            _ => Error::io("write", path)(cause),
        })?;
        sync_parent(path).map_err(Error::io("write", path))
    }

    /// The same, for a caller that syncs many files at once.
    #[doc(hidden)]
    pub fn create_unsynced(self, path: &Path) -> io::Result<()> {
        match self.0 {
            Kind::Unnamed(file) => unnamed::link(&file, path),
            Kind::Named(file) => file.persist_noclobber(path).map(drop).map_err(Into::into),
        }
    }

    /// Puts it at `path`, in place of whatever is there.
    pub fn replace(self, path: &Path) -> Result<(), Error> {
        let replace = || {
            self.file().sync_all()?;
            match self.0 {
                Kind::Named(file) => drop(file.persist(path)?),
                // A link cannot replace a file, so it has a draft's name for an instant.
                Kind::Unnamed(file) => {
                    let link = |name: &Path| unnamed::link(&file, name);
                    Builder::new()
                        .prefix(Self::PREFIX)
                        .make_in(parent(path), link)?
                        .persist(path)?
                }
            }
            sync_parent(path)
        };
        replace().map_err(Error::io("write", path))
    }
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::{fd::AsRawFd, unix::fs::OpenOptionsExt};

    use rustix::fs::{AtFlags, CWD, OFlags, linkat};

    use super::*;

    /// `None` if the file system has no such files, or there is no `/proc` to name one through.
    pub(super) fn open(dir: &Path) -> Option<File> {
        let mut options = File::options();
        options.read(true).write(true).mode(0o600).custom_flags(OFlags::TMPFILE.bits() as i32);
        options.open(dir).ok().filter(|file| handle(file).exists())
    }

    pub(super) fn link(file: &File, path: &Path) -> io::Result<()> {
        Ok(linkat(CWD, handle(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }

    fn handle(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use super::*;

    pub(super) fn open(_: &Path) -> Option<File> {
        None
    }

    pub(super) fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_draft_that_is_never_dropped_leaves_nothing_hidden() {
        let dir = tempfile::tempdir().unwrap();
        let draft = Draft::beside(&dir.path().join("report")).unwrap();
        draft.file().write_all(b"secret").unwrap();
        std::mem::forget(draft);
        let names = fs::read_dir(dir.path()).unwrap().map(|entry| entry.unwrap().file_name());
        let names: Vec<_> = names.map(|name| name.into_string().unwrap()).collect();
        assert_eq!(names.len(), usize::from(unnamed::open(dir.path()).is_none()));
        assert!(names.iter().all(|name| name.starts_with("tracedoor-unfinished-")), "{names:?}");
    }

    #[test]
    fn a_draft_of_either_kind_creates_and_replaces_and_leaves_no_other_file() {
        let named = |dir: &Path| Ok(Draft(Kind::Named(NamedTempFile::new_in(dir)?)));
        for start in [Draft::within, named] {
            let dir = tempfile::tempdir().unwrap();
            let path = dir.path().join("key");
            let draft = |text: &str| {
                let draft = start(dir.path()).unwrap();
                draft.file().write_all(text.as_bytes()).unwrap();
                draft
            };
            draft("first").create(&path).unwrap();
            let refusal = draft("second").create(&path).unwrap_err();
            assert!(refusal.to_string().contains("never overwritten"));
            draft("third").replace(&path).unwrap();
            assert_eq!(fs::read_to_string(&path).unwrap(), "third");
            assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
        }
    }
}
