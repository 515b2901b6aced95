use std::{fmt, time::Duration};

use tracedoor_ledger::{Refusal, report::ReportError};

use crate::{Failure, FileError, Name, import};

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

/// Text that may hold a name or a keyword. It is shown in messages, and kept out of `Debug`.
#[derive(Clone, PartialEq, Eq)]
pub struct Private(pub(crate) String);

impl fmt::Display for Private {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Private {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("[text]")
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
    #[error("cannot {task}: {faults}. See `tracedoor status`, then try again")]
    #[non_exhaustive]
    Unavailable {
        /// What was being done.
        task: &'static str,
        /// Why each member that was asked was of no use.
        faults: Faults,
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
    /// A report does not hold.
    #[error("the report does not verify: {0}")]
    Report(#[from] ReportError),
    /// Anything else, such as a request that makes no sense or names what does not exist. A later
    /// release may give such a case a variant of its own.
    #[error("{0}")]
    Invalid(Private),
}

fn names(all: &[Name]) -> String {
    all.iter().map(Name::as_str).collect::<Vec<_>>().join(", ")
}

impl Error {
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(Private(message.into()))
    }
}

/// A check on a member's answer.
pub(crate) fn ensure(holds: bool, otherwise: &'static str) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(Fault::Dishonest(otherwise)) }
}
