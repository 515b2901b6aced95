use std::{
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

use tracedoor_config::Address;
use tracedoor_ledger::{Height, Refusal, StateError};

/// Why a node cannot start, or go on.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The key is not this member's.
    #[error("the signing key is not the one that the roster gives for {member}: check the home")]
    WrongKey {
        /// The member's name.
        member: String,
    },
    /// Something else listens on the peer port.
    #[error("the peer address {0} is in use: stop what listens there, or choose another port")]
    PortInUse(Address),
    /// The peer port cannot be opened, or has closed.
    #[error("cannot listen for peers on {address}: {cause}")]
    Listen {
        /// Where.
        address: Address,
        /// Why not.
        cause: String,
    },
    /// Another process has the store open.
    #[error("{} is in use by another process: stop the node that runs there", dir.display())]
    Locked {
        /// The store's folder.
        dir: PathBuf,
    },
    /// The files were written under another genesis, or by another member.
    #[error("{} belongs to another network or member: move it away", dir.display())]
    Foreign {
        /// Their folder.
        dir: PathBuf,
    },
    /// The files are in a format that this program does not know.
    #[error("{} cannot be read: {cause}", dir.display())]
    Format {
        /// Their folder.
        dir: PathBuf,
        /// Which format.
        cause: String,
    },
    /// The store does not hold what was written to it.
    #[error(
        "the ledger in {} is damaged ({what}): stop the node and move that folder away; \
         the node then fetches the ledger from the other members",
        dir.display()
    )]
    Damaged {
        /// The store's folder.
        dir: PathBuf,
        /// What is wrong, and at which height if that is known.
        what: String,
    },
    /// The only member has lost blocks.
    #[error(
        "the ledger in {} has lost blocks, and there is no other member to fetch them from: \
         run `tracedoor ledger import` with the latest export. If there never was a block, restore \
         with --first-start",
        dir.display()
    )]
    Lost {
        /// The store's folder.
        dir: PathBuf,
    },
    /// Two different blocks are certified for one height.
    #[error(
        "the ledger has two histories: this node has had another block {height} than the one that \
         it is now shown, so some members went on from an older ledger. Agree with the others \
         which history stands. To give up this node's, run `tracedoor ledger import --accept-loss` \
         with an export of theirs"
    )]
    Diverged {
        /// A height at which they differ.
        height: Height,
    },
    /// There is no room to write.
    #[error("the disk is full at {}: make room, then start the node again", path.display())]
    DiskFull {
        /// What was being written.
        path: PathBuf,
    },
    /// A file cannot be read or written.
    #[error("cannot use {}: {cause}", path.display())]
    Disk {
        /// Which.
        path: PathBuf,
        /// Why not.
        cause: String,
    },
    /// The consensus engine gave up.
    #[error("consensus has failed ({0}): start the node again")]
    Engine(String),
    /// The node was asked to stop, and has.
    #[error("the node has stopped")]
    Stopped,
    /// The others have committed a block that this program cannot read, or does not accept.
    #[error(
        "the members have certified block {height}, which this program does not understand: \
         upgrade tracedoor. If it is the newest already, run `tracedoor node check`"
    )]
    Outdated {
        /// The block.
        height: Height,
    },
    /// Something else has voted with this member's key.
    #[error(
        "this member's key has voted elsewhere, at block {height}: stop any other node that runs \
         with it, then start this one again. If there is none, and this home was not put back \
         from a copy, the key is stolen: tell the other members"
    )]
    Twin {
        /// Where it voted.
        height: Height,
    },
}

impl Error {
    pub(crate) fn disk(path: &Path, cause: io::Error) -> Self {
        match cause.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                Self::DiskFull { path: path.into() }
            }
            _ => Self::Disk { path: path.into(), cause: cause.to_string() },
        }
    }

    pub(crate) fn engine(cause: impl ToString) -> Self {
        Self::Engine(cause.to_string())
    }
}

impl From<Error> for StateError {
    fn from(error: Error) -> Self {
        Self(error.to_string())
    }
}

/// Why an entry was not committed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum SubmitError {
    /// It breaks a rule, or came to break one while it waited.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// Too many entries are waiting.
    #[error("too many entries are waiting: try again shortly")]
    Busy,
    /// The node has stopped. Other members may still commit the entry.
    #[error("the node has stopped")]
    Stopped,
}
