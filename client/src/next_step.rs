//! What to do about an error, as a value that a program can carry out.
//!
//! Only an operator's step has its words here. For the others, the command, the workbench and Python each
//! have their own. Carrying a step out must lose nothing.

mod operator;

pub use self::operator::OperatorStep;
use crate::{EntryId, ProjectId, SegmentId, Timestamp};

/// What to do about an [`Error`](crate::Error).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum NextStep {
    /// Have a node's operator do this.
    Operate(OperatorStep),
    /// Try again once [`Network::status`](crate::Network::status) shows enough members at work.
    Retry,
    /// Make the same call again. The CA may have written the entry already, and will not write two.
    RepeatToFinish,
    /// Look for these entries with [`Network::receipt`](crate::Network::receipt) before trying again.
    LookFor(Vec<EntryId>),
    /// Try again once more storage servers are up to date.
    WaitForCopies,
    /// Try again when the storage servers are back, or set
    /// [`SearchOptions::partial`](crate::SearchOptions::partial).
    WaitForServersOrAcceptPartial,
    /// Try again when more members are back, or accept a partial answer likewise.
    WaitForMembersOrAcceptPartial,
    /// Try again at this time, when the quota renews.
    WaitForQuota(Timestamp),
    /// Ask the CA for a new invitation.
    GetInvitation,
    /// Apply to this project's steward to be admitted as a reader.
    ApplyToProject(ProjectId),
    /// Try again once the project's steward has finished removing a reader.
    WaitForSteward,
    /// See who is on this project's [roll](crate::project::Steward::roll).
    SeeRoll(ProjectId),
    /// Ask the project's steward for the present roll.
    AskForRoll,
    /// Have another tracer approve the request.
    GetApproval,
    /// Unless an operator has a copy of this segment, [void](crate::Owner::void) it and upload again.
    /// A feed then needs a whole export.
    VoidAndUploadAgain(SegmentId),
    /// Upload the documents' files again with `reindex`, or choose the documents by name or by file.
    ReindexOrChooseByName,
    /// If the input has only a feed's changes, upload it without
    /// [`replace`](crate::UploadOptions::replace). If it is whole, set [`force`](crate::UploadOptions::force).
    SendAsDeltaOrForce,
    /// Preview the upload again, and confirm what that shows.
    PreviewAgain,
    /// [Recover](crate::Owner::recover) with a home that has this part of the release log. If none has,
    /// [void](crate::Owner::void) it by force, and enter the opt-outs again.
    RecoverOrGiveUp(SegmentId),
    /// Say [where](crate::Owner::within) the documents are: in a project, or in the pool.
    NameProjectOrPool,
    /// The same, but only a project will do.
    NameProject,
    /// [Contribute](crate::Owner::contribute) to this project first.
    Contribute(ProjectId),
    /// [Contribute](crate::Owner::contribute) to this project again, with a later end.
    ExtendContribution(ProjectId),
    /// Make the same call with a later end.
    GiveLaterEnd,
    /// Look the project up with [`Network::projects`](crate::Network::projects).
    ListProjects,
}
