use std::{io, net::SocketAddr, path::PathBuf};

use tracedoor_client::{Failure, Height, NextStep, OperatorStep, Term};

/// Why a node cannot start, or cannot go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Its home, or a file in it.
    #[error(transparent)]
    File(#[from] tracedoor_config::Error),
    /// Its ledger, or the consensus engine.
    #[error(transparent)]
    Consensus(#[from] tracedoor_consensus::Error),
    /// Its stored ledger cannot be read.
    #[error(transparent)]
    State(#[from] tracedoor_ledger::StateError),
    /// Its way to the other members.
    #[error(transparent)]
    Client(#[from] tracedoor_client::Error),
    /// Another process has the home.
    #[error("a node is already running on {}{}: stop it first", .home.display(), .pid.map_or(String::new(), |pid| format!(", as process {pid}")))]
    Running {
        /// The home.
        home: PathBuf,
        /// The process, if it has said.
        pid: Option<u32>,
    },
    /// A port cannot be had.
    #[error("cannot listen on {address}: {cause}. Free it, or change `{setting}` in node.toml")]
    Listen {
        /// The key in `node.toml`.
        setting: &'static str,
        /// Its value.
        address: SocketAddr,
        /// Why.
        cause: io::Error,
    },
    /// Its object store cannot be used.
    #[error("cannot use the object store: {0}. Check [s3] in node.toml")]
    ObjectStore(String),
    /// A storage server has not yet looked for its segments where its settings say.
    #[error(
        "this node has not yet looked for its segments with these settings, so nothing was confirmed: start it, and see `tracedoor status` first"
    )]
    NotLooked,
    /// Its keys are not those of the member that it claims to be.
    #[error("keys.json does not fit the roster ({0}): restore the home from a backup")]
    Keys(String),
    /// An amendment has removed this member, and the next term has a block.
    #[error(
        "an amendment has removed this member, as of term {term}: its shares are destroyed, and its backups should be too"
    )]
    Removed {
        /// The first term without it.
        term: tracedoor_config::Term,
    },
    /// The home and the ledger have different handovers.
    #[error(
        "terms.json contradicts this node's ledger: compare the term's hash with the other members, and copy theirs"
    )]
    Forked,
    /// A backup is sound, and this is not its passphrase.
    #[error("that is not the passphrase of {}: nothing was changed", .0.display())]
    Passphrase(PathBuf),
    /// A restore would have to overwrite a file.
    #[error("{} differs from the backup's, and is never overwritten: move it away, or give an empty folder with --home", .0.display())]
    InTheWay(PathBuf),
    /// A backup shows that its consortium has made blocks.
    #[error("{} is from a node that had a ledger, so this is no first start: restore it without --first-start", .0.display())]
    NotFirstStart(PathBuf),
    /// An export has nothing to import.
    #[error("{} has no blocks, so nothing was changed: import a later export. If the consortium has never made a block, restore with --first-start", .0.display())]
    ExportEmpty(PathBuf),
    /// An export lacks a block that this member has had.
    #[error(
        "{} ends at block {height}, and lacks block {had} as this member has had it, so nothing was changed. If another member has the ledger, just start the node. If not, import a later export, or give up what this one lacks with --accept-loss",
        .path.display()
    )]
    ExportLacks {
        /// The export.
        path: PathBuf,
        /// Its last block.
        height: Height,
        /// The block that it lacks.
        had: Height,
    },
    /// An export lacks an amendment that this home has followed.
    #[error(
        "{} does not reach this home's term, {term}, and the home has no secrets for an earlier one, so nothing was changed: import a later export, or restore a backup from this export's term",
        .path.display()
    )]
    ExportLacksTerm {
        /// The export.
        path: PathBuf,
        /// The home's latest term.
        term: Term,
    },
}

impl Error {
    /// The step that the message advises, if it is one that a program can carry out.
    pub fn next_step(&self) -> Option<NextStep> {
        use tracedoor_config::Error::{Invalid, Io};
        use tracedoor_consensus::Error as Consensus;

        Some(NextStep::Operate(match self {
            Self::Client(inner) => return inner.next_step(),
            Self::File(Io { cause, .. }) if cause.kind() == io::ErrorKind::StorageFull => {
                OperatorStep::MakeRoom
            }
            Self::File(Io { path, .. } | Invalid { path, .. }) => {
                OperatorStep::CorrectFile { path: path.clone() }
            }
            Self::Listen { .. } | Self::Consensus(Consensus::PortInUse(_)) => {
                OperatorStep::FreePort
            }
            Self::ObjectStore(_) => OperatorStep::CheckStore,
            Self::NotLooked | Self::Consensus(Consensus::Engine(_)) => OperatorStep::StartNode,
            Self::Consensus(Consensus::Damaged { .. }) => OperatorStep::RefetchLedger,
            Self::Consensus(Consensus::Lost { .. }) => OperatorStep::ImportLedger,
            Self::Consensus(Consensus::DiskFull { .. }) => OperatorStep::MakeRoom,
            Self::Consensus(Consensus::Outdated { .. }) => OperatorStep::Upgrade,
            Self::Consensus(Consensus::Twin { .. }) => OperatorStep::StopTwin,
            _ => return None,
        }))
    }
}

/// For `map_err`: the cause goes to the log, and the caller learns only that storage failed.
pub(crate) fn storage(cause: impl std::fmt::Display) -> Failure {
    tracing::error!(%cause, "storage failed");
    Failure::Storage
}

/// Refuses a list that is longer than a call may have.
pub(crate) fn at_most<T>(list: &[T], most: usize) -> Result<(), Failure> {
    if list.len() <= most {
        return Ok(());
    }
    Err(Failure::Malformed(format!("it lists {} items, and the limit is {most}", list.len())))
}
