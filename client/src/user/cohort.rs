//! The patients, or the documents, that meet a question, and the filter by which they are chosen.

mod builder;
mod mentions;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, path::PathBuf, sync::Arc};

use tracedoor_config::Name;
use tracedoor_crypto::Keyword;
use tracedoor_import::{Date, EventKind, Examiner, Status};

pub(super) use self::builder::CohortBuilder;
use crate::Error;

/// How to read the documents that a search found. It only filters: the keys open them all.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Filter {
    /// Only what is dated from the start of this on counts: for each group and, in a question per
    /// patient, for `not`.
    pub since: Option<Date>,
    /// Only what is dated up to the end of this counts.
    pub until: Option<Date>,
    /// The column that names the patient, in the tables that have it. Others use the usual.
    pub patient_column: Option<String>,
    /// The same for the clinical date.
    pub date_column: Option<String>,
    /// In a question per patient, only events of these kinds count. If there are none, every kind
    /// does but allergens and family histories.
    pub kinds: Vec<EventKind>,
    /// The same for statuses. If there are none, only what has happened counts.
    pub statuses: Vec<Status>,
    /// The keywords as they were typed. Read codes such as `137J.` and `137j.` have one keyword, and a
    /// question per patient tells them apart only by these.
    pub spellings: Vec<String>,
    /// Saves the documents that are kept here, as [`User::save`](super::User::save) does. For a
    /// question per patient, each patient has a folder.
    pub out: Option<PathBuf>,
    /// Fills in [`Sighting::matches`], which takes memory for each match.
    #[doc(hidden)]
    pub keeps_matches: bool,
}

impl Filter {
    /// Fails if no date could pass. Call it before a search, which cannot be taken back.
    pub fn check(&self) -> Result<(), Error> {
        match self.until.and_then(|until| until.is_within(self.since, None)) {
            Some(false) => Err(Error::invalid("--until is before --since: swap them")),
            _ => Ok(()),
        }
    }

    pub(super) fn examiner(&self, keywords: &[Option<Keyword>]) -> Examiner {
        Examiner::new(keywords, self.patient_column.clone(), self.date_column.clone())
    }
}

/// A count for each owner that has any.
pub type Tally = BTreeMap<Arc<Name>, usize>;

/// What the documents of an [`Answer`](super::Answer) come to. A document is given by its place there.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Cohort {
    /// For a question per patient, those who meet it, by owner and id.
    pub patients: Vec<Patient>,
    /// For the same, how many are left after each group, and then after each keyword in `not`.
    pub steps: Vec<Tally>,
    /// The documents that are kept, once for each of their patients.
    pub sightings: Vec<Sighting>,
    /// The documents that name no patient, or none that can be told from the document alone.
    pub unplaced: Vec<usize>,
    /// Those with no date, or with one that is only partly within the bounds. Bounds leave them out.
    pub undated: Vec<usize>,
    /// How many of those have a day and a month that could be either way round.
    pub ambiguous: usize,
    /// For a question per patient, how many documents have a match that is refuted, cancelled, not
    /// done or entered in error. That neither puts a patient in, nor keeps one out.
    pub negated: usize,
    /// The same for those that have a keyword only as something that was planned.
    pub planned: usize,
    /// The same for those that have it only as an allergen or a family history, or as another kind
    /// or status than the filter asks for.
    pub other_kind: usize,
    /// The same for those that have it only as a Read code in another letter case.
    pub other_case: usize,
    /// How many ids were counted as the patient that a document of the answer merges them into.
    pub merged: usize,
    /// How many know their patient only by a `urn:uuid:`, which was taken for the id.
    pub assumed: usize,
    /// How many both affirm and deny things, and do not show which of those the keyword came from.
    /// They count as affirming it.
    pub unsure: usize,
    /// How many ids come with two servers, senders or assigning authorities at one owner, and so
    /// may each be two people.
    pub shared_ids: usize,
    /// The filter's columns that none of the tables has.
    #[doc(hidden)]
    pub absent_columns: Vec<String>,
}

/// An owner and an id.
#[derive(Clone)]
#[non_exhaustive]
pub struct Patient {
    /// Whose patient it is.
    pub owner: Arc<Name>,
    /// As `Patient/ID`.
    pub id: Arc<str>,
    /// How many of its documents met a group.
    pub documents: usize,
}

/// One document that is kept, for one of its patients.
#[derive(Clone)]
#[non_exhaustive]
pub struct Sighting {
    /// Its place in the answer.
    pub document: usize,
    /// As `Patient/ID`.
    pub patient: Option<Arc<str>>,
    /// The earliest of what matched.
    pub date: Option<Date>,
    /// Where it was saved, below [`Filter::out`].
    pub path: Option<PathBuf>,
    /// All that matched, if the filter [keeps](Filter::keeps_matches) that.
    #[doc(hidden)]
    pub matches: Vec<KeywordMatch>,
}

/// One date on which a document has one of the search's keywords.
#[doc(hidden)]
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeywordMatch {
    pub date: Option<Date>,
    /// Its place in [`Answer::keywords`](super::Answer::keywords).
    pub keyword: usize,
}

impl Sighting {
    /// Of a document that has not been read.
    #[doc(hidden)]
    pub fn unread(document: usize) -> Self {
        Self { document, patient: None, date: None, path: None, matches: Vec::new() }
    }
}

/// These hold patients' ids.
macro_rules! opaque {
    ($($type:ident)*) => {$(
        impl std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.debug_struct(stringify!($type)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque!(Filter Cohort Patient Sighting);
