use std::{fmt, time::Duration};

use tracedoor_config::{Terms, Timestamp};
use tracedoor_crypto::encoding;
use tracedoor_ledger::{Certificate, EntryId, Refusal, report::ReportError};

use crate::{Failure, FileError, Name, Private, import};

/// What went wrong with one member.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// No connection could be made, so nothing was sent.
    #[error("not reachable ({0})")]
    Unreachable(String),
    /// The connection broke.
    #[error("the connection broke ({0})")]
    Broken(String),
    /// It did not answer in time.
    #[error("no answer within {} s", .0.as_secs_f32())]
    Silent(Duration),
    /// It said no.
    #[error(transparent)]
    Declined(#[from] Failure),
    /// Its answer is provably wrong.
    #[error("{0}")]
    Dishonest(&'static str),
    /// The user has no credential for the epoch that the member is in.
    #[error("the user is revoked")]
    Revoked,
    /// Its answer has a format, an entry kind, a failure or a signer that this release does not
    /// know. Any member could make that up, so it proves nothing either way.
    #[error(
        "its answer is from a newer release or membership than this one knows: upgrade tracedoor"
    )]
    Newer,
}

impl Fault {
    /// Whether the member may have taken the request, and be at work on it still.
    pub(crate) fn is_undecided(&self) -> bool {
        use Failure::{Clock, NoQuorum, Pending, Stopping};
        // A wrong clock is also given as the reason for an entry that waits.
        matches!(
            self,
            Self::Broken(_)
                | Self::Silent(_)
                | Self::Newer
                | Self::Declined(Pending | NoQuorum { .. } | Stopping | Clock { .. })
        )
    }
}

/// What to do about a task that too few members helped with.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub enum Advice {
    Retry,
    /// These entries were sent.
    LookFor(Vec<EntryId>),
    /// The CA was asked for an entry, whose id only it knows.
    Repeat,
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Retry => f.write_str("See `tracedoor status`, then try again"),
            Self::Repeat => f.write_str(
                "It may still take effect. See `tracedoor status`, then run the same command again, which finishes it",
            ),
            Self::LookFor(ids) => {
                let commands = ids.iter().map(|id| format!("`tracedoor ledger show {id}`"));
                write!(
                    f,
                    "What was sent may still be committed. Once `tracedoor status` says that the ledger commits, look for it with {} before you try again",
                    commands.collect::<Vec<_>>().join(", ")
                )
            }
        }
    }
}

/// A member that was caught giving a wrong answer. The work went on without it, if it could.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Misconduct {
    /// Its name.
    pub member: String,
    /// What it did.
    pub fault: &'static str,
}

impl Misconduct {
    #[doc(hidden)]
    pub fn new(member: String, fault: &'static str) -> Self {
        Self { member, fault }
    }
}

/// Each member that was asked, by name, and why it was of no use.
#[derive(Debug, Clone, Default)]
pub struct Faults(pub Vec<(String, Fault)>);

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut groups: Vec<(Vec<&str>, &Fault)> = Vec::new();
        for (name, fault) in &self.0 {
            match groups.iter_mut().find(|(_, same)| *same == fault) {
                Some((names, _)) => names.push(name),
                None => groups.push((vec![name], fault)),
            }
        }
        let groups = groups.iter().map(|(names, fault)| format!("{}: {fault}", names.join(", ")));
        f.write_str(&groups.collect::<Vec<_>>().join("; "))
    }
}

/// Why something could not be done.
///
/// A message may quote a name, a path or a member's words as they are: escape it for wherever it is
/// shown. Its wording may change from release to release.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A home or another local file.
    #[error(transparent)]
    File(#[from] FileError),
    /// A file to upload.
    #[error(transparent)]
    Import(#[from] import::Error),
    /// Too few members did their part.
    #[error("cannot {task}: {faults}. {advice}")]
    #[non_exhaustive]
    Unavailable {
        /// What was being done.
        task: &'static str,
        /// Why each member that was asked was of no use.
        faults: Faults,
        #[doc(hidden)]
        advice: Advice,
    },
    /// The ledger's rules forbid it.
    #[error("cannot {task}: {refusal}")]
    #[non_exhaustive]
    Refused {
        /// What was being done.
        task: &'static str,
        /// The rule.
        refusal: Refusal,
    },
    /// The CA has revoked this user or owner.
    #[error("the CA has revoked this home's access: ask the CA for a new invitation")]
    Revoked,
    /// The invitation cannot be used.
    #[error("cannot join: {0}. Ask the CA for a new invitation")]
    Invitation(Failure),
    /// No storage server that answered has all of some owners' segments.
    #[error(
        "the answer would not be whole: no storage server that answered has every segment of {} ({faults}). Try again when the others are back, or accept a partial answer with --partial",
        names(.owners)
    )]
    #[non_exhaustive]
    Incomplete {
        /// Those owners.
        owners: Vec<Name>,
        /// Why each server was of no use.
        faults: Faults,
    },
    /// So few members answered that all of them may have missed the latest blocks.
    #[error(
        "the answer may not be whole: too few members answered to tell how far the ledger has come ({faults}). Try again when they are back, or accept a partial answer with --partial"
    )]
    #[non_exhaustive]
    Stale {
        /// Why each of the others did not.
        faults: Faults,
    },
    /// The members' ledger lacks a block that this home, or a saved key, has seen.
    #[error(transparent)]
    RolledBack(#[from] crate::Rollback),
    /// A trace request lacks approvals.
    #[error(
        "the request has {given} of the {needed} approvals that it takes: ask another tracer to run `tracedoor trace approve`"
    )]
    #[non_exhaustive]
    NotApproved {
        /// How many are committed.
        given: usize,
        /// The threshold.
        needed: usize,
    },
    /// The user has too few records left today. No further one was made.
    #[error(
        "this needs {needed} more record(s), and {left} of today's quota of {limit} are left: more come at {renews}"
    )]
    #[non_exhaustive]
    Quota {
        /// One for each keyword that had none yet.
        needed: usize,
        /// How many are left.
        left: u32,
        /// How many a user has each day.
        limit: u32,
        /// When the next day begins.
        renews: Timestamp,
    },
    /// A report does not hold.
    #[error("the report does not verify: {0}")]
    Report(#[from] ReportError),
    /// [`Progress::cancel`](crate::Progress::cancel) was called.
    #[error("it was cancelled")]
    Cancelled,
    /// Anything else, such as a request that makes no sense or names what does not exist. A later
    /// release may give such a case a variant of its own.
    #[error("{0}")]
    Invalid(Private),
}

fn names(all: &[Name]) -> String {
    all.iter().map(Name::as_str).collect::<Vec<_>>().join(", ")
}

impl Error {
    /// The entries that were sent before this error, and may be committed all the same.
    /// [`crate::Network::receipt`] looks for one.
    pub fn pending(&self) -> &[EntryId] {
        match self {
            Self::Unavailable { advice: Advice::LookFor(ids), .. } => ids,
            _ => &[],
        }
    }

    /// For a task that writes to the ledger: gives this advice, unless no member was reached.
    pub(crate) fn if_sent(mut self, then: Advice) -> Self {
        if let Self::Unavailable { faults, advice, .. } = &mut self
            && faults.0.iter().any(|(_, fault)| !matches!(fault, Fault::Unreachable(_)))
        {
            *advice = then;
        }
        self
    }

    /// Names entries that were sent beside the task that failed, or before it.
    pub(crate) fn after_sending(mut self, ids: Vec<EntryId>) -> Self {
        if let (Self::Unavailable { advice, .. }, false) = (&mut self, ids.is_empty()) {
            *advice = Advice::LookFor(ids);
        }
        self
    }

    #[doc(hidden)]
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(Private(message.into()))
    }
}

/// A check on a member's answer.
pub(crate) fn ensure(holds: bool, otherwise: &'static str) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(Fault::Dishonest(otherwise)) }
}

pub(crate) fn has_unknown_signer(certificate: &Certificate, terms: &Terms) -> bool {
    certificate.signatures.iter().any(|(id, _)| terms.member(*id).is_none())
}

/// Whether a later release could have written these bytes: it adds only versions and variants.
pub(crate) fn is_newer(cause: &encoding::Error) -> bool {
    // serde and bincode give the cause as text alone.
    let signs = ["expected variant index", "upgrade tracedoor"];
    matches!(cause, encoding::Error::Field(text) if signs.iter().any(|sign| text.contains(sign)))
}
