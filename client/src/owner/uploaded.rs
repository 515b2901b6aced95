//! What an upload is asked for, and what it did.

use std::{collections::BTreeSet, num::NonZero};

use serde::Serialize;
use tracedoor_crypto::Keyword;
use tracedoor_storage::owner::KeywordRule;

use super::{CodeListReport, LimitsReport, Outdated};
use crate::ProjectId;

/// How an upload treats what is there, and how safe it must leave what it adds.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct UploadOptions {
    /// Also erases what files of the same names gave before and give no longer, and leaves each
    /// document just the keywords that it has now. Nothing is erased before all that is new is in.
    pub replace: bool,
    /// Leaves each of these documents just the keywords that it gets now, also where those that it
    /// had are not known. Unlike `replace`, it erases no document.
    pub reindex: bool,
    /// Commits no segment that fewer storage servers have signed for, and passes over no document
    /// as there already unless as many have it.
    pub copies: NonZero<usize>,
    /// Lets the upload release more than the limits that earlier uploads have set.
    pub widen: bool,
    /// Lets the list of patients have new ones, and lifts no other limit.
    pub new_patients: bool,
    /// Lets `replace` erase over a tenth of a feed.
    pub force: bool,
    /// Whether to publish a code list. By default an upload does if it is of facts, or if there is
    /// a list already.
    pub code_list: Option<bool>,
    /// Halves each limit of a segment so many times. At 14, each has one document.
    #[doc(hidden)]
    pub halvings: u8,
}

impl UploadOptions {
    pub(super) fn keyword_rule(self) -> KeywordRule {
        if self.replace || self.reindex { KeywordRule::Set } else { KeywordRule::Add }
    }
}

impl Default for UploadOptions {
    fn default() -> Self {
        Self {
            replace: false,
            reindex: false,
            copies: NonZero::<usize>::MIN,
            widen: false,
            new_patients: false,
            force: false,
            code_list: None,
            halvings: 0,
        }
    }
}

/// What an upload did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Uploaded {
    /// New documents, and those that it brought back from a written-off segment.
    pub added: u64,
    /// Documents that were there already, and whose keywords have changed.
    pub updated: u64,
    /// Documents that were there already, with all of these keywords.
    pub unchanged: u64,
    /// Of the unchanged ones, those whose journal is missing. Which keywords they have is not
    /// known, and they gain none.
    pub unchecked: u64,
    /// Documents that it erased, since their files give them no longer or they break its limits.
    pub erased: u64,
    /// The documents, or the events, that it left out because their patients have opted out.
    pub opted_out: u64,
    /// The stored facts of merged patients that it issued again under the survivors.
    pub reissued: u64,
    /// The segments that it committed.
    pub segments: u64,
    /// Of those, the ones that only one of several storage servers took. Until another is back and
    /// has fetched them, they have no second copy.
    pub single_copies: u64,
    /// Whether the owner's keywords slow every search, since it has not
    /// [let its buckets grow](crate::Owner::let_buckets_grow).
    pub crowded: bool,
    /// Of the added documents, those that the owner had erased.
    pub returned: u64,
    /// The segments whose journal is in this home and on no storage server.
    pub unsaved_journals: u64,
}

/// All that an owner is told of an upload. It has no `Debug`, since it names patients.
#[doc(hidden)]
#[derive(Default)]
pub struct UploadReport {
    /// `None` for the pool.
    pub project: Option<ProjectId>,
    /// Whether it went to the pool unnamed, though the owner stewards a project or has withdrawn from one.
    pub may_have_meant_a_project: bool,
    pub uploaded: Uploaded,
    /// By name.
    pub outdated: Vec<Outdated>,
    /// Those who have documents again, after all of theirs had been erased. Each is `Patient/ID`.
    pub returned_patients: BTreeSet<Keyword>,
    pub code_list: CodeListReport,
    pub limits: LimitsReport,
}
