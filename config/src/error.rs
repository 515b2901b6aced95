use std::{
    io,
    path::{Path, PathBuf},
};

/// What went wrong with a file or a home.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused.
    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        /// What was being done.
        action: &'static str,
        /// To which file.
        path: PathBuf,
        /// Why it failed.
        cause: io::Error,
    },
    /// The file is not what it should be.
    #[error("{} is not {expected}: {cause}", path.display())]
    Invalid {
        /// The file.
        path: PathBuf,
        /// What it should be.
        expected: &'static str,
        /// What is wrong, with the line or field where it is known.
        cause: String,
    },
    /// The folder holds no keys.
    #[error(
        "{} is not a Tracedoor home: give the right folder with --home, or make one with `tracedoor join`",
        .0.display()
    )]
    NoHome(PathBuf),
    /// The folder is someone's home already.
    #[error("{} is already a home: give a new folder with --home", .0.display())]
    HomeTaken(PathBuf),
    /// The home is of the wrong kind for this task.
    #[error("{} is the home of {found}, and this needs the home of {needed}: give it with --home", path.display())]
    WrongHome {
        /// The home.
        path: PathBuf,
        /// Whose it is.
        found: String,
        /// Whose it should be.
        needed: String,
    },
}

impl Error {
    /// For `map_err`: says what was being done, and to which file.
    #[doc(hidden)]
    pub fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }

    /// The file at `path` is not `expected`, because of `cause`.
    #[doc(hidden)]
    pub fn invalid(path: &Path, expected: &'static str, cause: impl ToString) -> Self {
        Self::Invalid { path: path.to_owned(), expected, cause: cause.to_string() }
    }
}
