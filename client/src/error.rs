//! Why work failed. An error's text says what happened, and [`Error::next_step`] says what to do.

use std::{fmt, time::Duration};

use tracedoor_config::{Terms, Timestamp};
use tracedoor_crypto::encoding;
use tracedoor_ledger::{Certificate, EntryId, Refusal, report::ReportError};

use crate::{Failure, FileError, Name, NextStep, Private, import};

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
/// shown. Its wording may change from release to release. [`Self::next_step`] says what to do about it.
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
    #[error("cannot {task}: {faults}{}", may_take_effect(.next_step))]
    #[non_exhaustive]
    Unavailable {
        /// What was being done.
        task: &'static str,
        /// Why each member that was asked was of no use.
        faults: Faults,
        #[doc(hidden)]
        next_step: NextStep,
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
    #[error("the CA has revoked this home's access")]
    Revoked,
    /// The invitation cannot be used.
    #[error("cannot join: {0}")]
    Invitation(Failure),
    /// No storage server that answered has all of some owners' segments.
    #[error(
        "the answer would not be whole: no storage server that answered has every segment of {} ({faults})",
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
        "the answer may not be whole: too few members answered to tell how far the ledger has come ({faults})"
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
    #[error("the request has {given} of the {needed} approvals that it takes")]
    #[non_exhaustive]
    NotApproved {
        /// How many are committed.
        given: usize,
        /// The threshold.
        needed: usize,
    },
    /// The user has too few records left today. No further one was made.
    #[error("this needs {needed} more record(s), and {left} of today's quota of {limit} are left")]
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
    /// Something has to be done first.
    #[error("{cause}")]
    #[non_exhaustive]
    Blocked {
        /// What is in the way.
        cause: Private,
        /// What removes it.
        next_step: NextStep,
    },
    /// Anything else, such as a request that makes no sense or names what does not exist. A later
    /// release may give such a case a variant of its own.
    #[error("{0}")]
    Invalid(Private),
}

fn names(all: &[Name]) -> String {
    all.iter().map(Name::as_str).collect::<Vec<_>>().join(", ")
}

fn may_take_effect(next_step: &NextStep) -> &'static str {
    match next_step {
        NextStep::RepeatToFinish => ". It may still take effect",
        NextStep::LookFor(_) => ". What was sent may still be committed",
        _ => "",
    }
}

impl Error {
    /// What to do about it. If there is none, the message says all that is known.
    pub fn next_step(&self) -> Option<NextStep> {
        match self {
            Self::Unavailable { next_step, .. } | Self::Blocked { next_step, .. } => {
                Some(next_step.clone())
            }
            Self::Revoked | Self::Invitation(_) => Some(NextStep::GetInvitation),
            Self::Incomplete { .. } => Some(NextStep::WaitForServersOrAcceptPartial),
            Self::Stale { .. } => Some(NextStep::WaitForMembersOrAcceptPartial),
            Self::Refused {
                refusal: Refusal::Overtaken | Refusal::WrongEpoch(_) | Refusal::WrongProjectEpoch(_),
                ..
            } => Some(NextStep::Retry),
            Self::Refused { refusal: Refusal::ProjectEnded, .. } => Some(NextStep::ListProjects),
            Self::Refused { refusal: Refusal::EndHasPassed, .. } => Some(NextStep::GiveLaterEnd),
            Self::RolledBack(rollback) if !rollback.unheard.is_empty() => Some(NextStep::Retry),
            Self::NotApproved { .. } => Some(NextStep::GetApproval),
            Self::Quota { renews, .. } => Some(NextStep::WaitForQuota(*renews)),
            _ => None,
        }
    }

    /// The entries that were sent before this error, and may be committed all the same.
    /// [`crate::Network::receipt`] looks for one.
    pub fn pending(&self) -> &[EntryId] {
        match self {
            Self::Unavailable { next_step: NextStep::LookFor(ids), .. } => ids,
            _ => &[],
        }
    }

    /// For a task that writes to the ledger: gives this next step, unless no member was reached.
    pub(crate) fn if_sent(mut self, then: NextStep) -> Self {
        if let Self::Unavailable { faults, next_step, .. } = &mut self
            && faults.0.iter().any(|(_, fault)| !matches!(fault, Fault::Unreachable(_)))
        {
            *next_step = then;
        }
        self
    }

    /// Names entries that were sent beside the task that failed, or before it.
    pub(crate) fn after_sending(mut self, ids: Vec<EntryId>) -> Self {
        if let (Self::Unavailable { next_step, .. }, false) = (&mut self, ids.is_empty()) {
            *next_step = NextStep::LookFor(ids);
        }
        self
    }

    #[doc(hidden)]
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(Private(message.into()))
    }

    #[doc(hidden)]
    pub fn with_step(cause: impl Into<String>, next_step: NextStep) -> Self {
        Self::Blocked { cause: Private(cause.into()), next_step }
    }
}

/// A check on a member's answer.
pub(crate) fn ensure(holds: bool, otherwise: &'static str) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(Fault::Dishonest(otherwise)) }
}

pub(crate) fn has_unknown_signer(certificate: &Certificate, terms: &Terms) -> bool {
    certificate.signatures.iter().any(|(id, _)| terms.member(*id).is_none())
}

/// Whether a later release could have written the bytes.
pub(crate) fn is_newer(cause: &encoding::Error) -> bool {
    matches!(cause, encoding::Error::Newer(_))
}
