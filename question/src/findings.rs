//! What a question came to. These types hold patients' data, so most have no `Debug`.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use tracedoor_import::{Comparator, Merges, Sex, When};

use crate::evaluation::KeptEvent;
use crate::span::Span;

/// A number of patients for each owner that has any.
pub type Tally<Owner> = BTreeMap<Owner, usize>;

/// The answer to a question.
#[derive(Clone)]
pub struct Findings<Owner> {
    /// The index, the sex and the age if they are asked, and then each criterion.
    pub steps: Vec<Remaining<Owner>>,
    /// The cohort, by owner and id.
    pub patients: Vec<PatientRow<Owner>>,
    /// The patients, in the cohort or not, for whom a partial date, a missing date or a value with
    /// a comparator could change the answer.
    pub uncertain: Tally<Owner>,
    /// What was left out, and why.
    pub counts: Counts,
    /// The names of the criteria whose codes no event has, as happens if a code is mistyped.
    pub unseen: Vec<String>,
    /// Each criterion that names no unit and met several, with the first few of those.
    pub(crate) mixed_units: Vec<(String, BTreeSet<String>)>,
    pub(crate) merges: BTreeMap<Owner, Merges>,
}

/// How many patients are left after one part of the question.
#[derive(Clone)]
pub struct Remaining<Owner> {
    /// What the question calls that part.
    pub name: String,
    /// By owner.
    pub left: Tally<Owner>,
}

/// A patient of the cohort.
#[derive(Clone)]
pub struct PatientRow<Owner> {
    /// Whose patient it is.
    pub owner: Owner,
    /// As `Patient/ID`.
    pub id: String,
    /// None if the question has no index.
    pub index_date: Option<Span>,
    /// None unless the documents give it, and agree.
    pub sex: Option<Sex>,
    /// The index event's year less the year of birth, if both are known.
    pub age: Option<i32>,
    /// For each of `Question::criterion_names`, if the question has an index.
    pub matched: Vec<Matched>,
    pub(crate) events: Vec<KeptEvent>,
}

impl<Owner> PatientRow<Owner> {
    /// In order of time. There are none unless the evaluation keeps events.
    pub fn events(&self) -> impl Iterator<Item = EventRow<'_>> + Clone {
        self.events.iter().map(|event| event.row(self.index_date))
    }
}

/// A patient's events that meet one criterion.
#[derive(Clone, Copy, Default)]
pub struct Matched {
    /// How many there are.
    pub count: usize,
    /// The date of the earliest that has one.
    pub first: Option<Span>,
}

/// An index event, or an event that met a criterion.
#[derive(Clone, Copy)]
pub struct EventRow<'a> {
    /// As the record has it.
    pub time: When,
    /// The event's own code, as the record has it.
    pub code: &'a str,
    /// Its result, if that is a number.
    pub number: Option<f64>,
    /// None if the number is the value itself.
    pub comparator: Option<Comparator>,
    /// The number's unit, as the record has it.
    pub unit: Option<&'a str>,
    /// The criterion's name.
    pub criterion: &'a str,
    /// None unless both the event and the index event have one day.
    pub days_from_index: Option<i32>,
}

/// Events that have a criterion's code and do not count, and patients who could not be judged.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    /// Events of a kind that was not asked for, such as an allergy.
    pub other_kind: usize,
    /// Events that were only planned, or were cancelled or refuted.
    pub other_status: usize,
    /// Events whose value is in another unit, or in none.
    pub other_unit: usize,
    /// Events that have no number, where a value is asked for.
    pub without_value: usize,
    /// Events that have no date, where one is needed.
    pub undated: usize,
    /// Events that name no patient.
    pub unplaced: usize,
    /// Events whose owner has shifted their dates by enough to cross `since` or `until`.
    pub near_bounds: usize,
    /// Patients who are left out because their sex is not known.
    pub unknown_sex: usize,
    /// Patients who are left out because their year of birth is not known.
    pub unknown_age: usize,
    /// Ids that come with two issuers at one owner, and so may each be two people.
    pub shared_ids: usize,
    /// Ids that count as the patient that a document merges them into.
    pub merged: usize,
    /// Documents that were found under a keyword which none of their events has as its own code.
    pub untraced: usize,
    /// Events that were taken to be in a family of `--parents`, though only a related code may be.
    pub assumed_families: usize,
    /// Documents that are broken, or are of a kind that has no events.
    pub unreadable: usize,
    /// Documents that their owners erased between the search and their download.
    pub erased: usize,
}

impl<Owner: Ord> Findings<Owner> {
    /// The place in the cohort of this `Patient/ID`, or of the patient that it was merged into.
    pub fn place_of(&self, owner: &Owner, id: &str) -> Option<usize> {
        fn bare(id: &str) -> &str {
            id.strip_prefix("Patient/").unwrap_or(id)
        }
        let id = self.merges.get(owner).map_or(bare(id), |merges| merges.survivor(bare(id)));
        self.patients.binary_search_by(|row| (&row.owner, bare(&row.id)).cmp(&(owner, id))).ok()
    }

    /// Each reason why the cohort may not be what the question means.
    pub fn warnings(&self) -> Vec<String> {
        let counts = &self.counts;
        let counted = [
            (
                self.uncertain.values().sum(),
                "patient(s) could be in or out, by a partial date, a missing date or a value such as <5: only events that match in every reading were counted",
            ),
            (
                counts.unknown_sex,
                "patient(s) were left out, since the documents found do not give one sex for them",
            ),
            (
                counts.unknown_age,
                "patient(s) were left out, since the documents found do not give one year of birth for them",
            ),
            (
                counts.other_unit,
                "event(s) have a value in another unit or in none, and do not match",
            ),
            (counts.unplaced, "event(s) name no patient that can be told, and were left out"),
            (
                counts.unreadable,
                "document(s) were left out, since they are broken or of a kind that has no events, such as a PDF",
            ),
            (
                counts.erased,
                "document(s) were erased after the search found them, and were left out: ask again, in case their owners have replaced them",
            ),
            (
                counts.untraced,
                "document(s) have a keyword of the question, but no event with it as its own code: it may be only a reason or a text, or a family from a table of parents in a document of several events",
            ),
            (
                counts.assumed_families,
                "event(s) were counted in a family from a table of parents, though only their reason or source code may be in it",
            ),
            (
                counts.near_bounds,
                "event(s) have a shifted date that may truly be on the other side of \"since\" or \"until\"",
            ),
            (
                counts.shared_ids,
                "patient id(s) come with two servers, senders or assigning authorities at one owner, so each may be two people",
            ),
        ];
        let counted = counted.into_iter().filter(|(count, _)| *count > 0);
        let mixed = self.mixed_units.iter().map(|(name, units)| {
            let units = Vec::from_iter(units.iter().map(|unit| format!("{unit:?}"))).join(", ");
            format!("the values for {name:?} are in several units, such as {units}: give its \"value\" a \"unit\"")
        });
        counted.map(|(count, what)| format!("{count} {what}")).chain(mixed).collect()
    }
}
