//! Defines the [`Event`]: one thing that happened to a patient, or was planned, or was denied.
//!
//! Every reader gives the same events at an upload and from a stored document, so uploads,
//! searches and the workbench agree. An event holds no free text but its codes' displays and its
//! unit. `docs/reading.md` has the table of what counts as one.

mod code;
mod details;
mod kind;
mod quantity;
mod status;

use std::fmt;
use std::str::FromStr;

pub use code::EventCode;
pub(crate) use details::{EventDetails, Finding};
pub use kind::EventKind;
pub use quantity::{Comparator, Quantity};
pub use status::Status;

use crate::date::When;
use crate::statement::Patient;
use crate::text::{is_among, trim};

/// One diagnosis, prescription, result or the like.
#[derive(Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct Event {
    /// None if it names nobody who can be told.
    pub patient: Option<Patient>,
    /// Its own date, and never that of the export.
    pub date: When,
    /// What sort of thing it is.
    pub kind: EventKind,
    /// Whether it happened.
    pub status: Status,
    /// The codes that say what it is. There are none if the record has only a text.
    pub codes: Vec<EventCode>,
    /// The codes that are only its reason, its site, or the source of a mapped code.
    pub related: Vec<EventCode>,
    /// Its result, if that is a number.
    pub value: Option<Quantity>,
    /// The most days by which its owner has moved the date.
    pub shifted: Option<u16>,
    /// The places, among the keywords of a search, of those that its own codes give.
    pub under: Vec<usize>,
}

/// An event is personal.
impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Event").finish_non_exhaustive()
    }
}

/// A patient's sex or administrative gender, whichever the record has.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sex {
    /// `female`
    Female,
    /// `male`
    Male,
    /// `other`
    Other,
}

/// Each name, and how FHIR, HL7 v2, CDA, DICOM, OMOP and SNOMED CT write it. Tables differ on what
/// `1` and `2` stand for, so those are unknown.
const SEXES: [(Sex, &str, &str); 3] = [
    (Sex::Female, "female", "f|woman|8532|8532.0|248152002"),
    (Sex::Male, "male", "m|man|8507|8507.0|248153007"),
    (Sex::Other, "other", "o|8521|8521.0"),
];

impl Sex {
    /// None for a sex that is unknown.
    pub(crate) fn read(text: &str) -> Option<Self> {
        let text = trim(text);
        let fits = |(_, name, others): &&(Self, &str, &str)| {
            text.eq_ignore_ascii_case(name) || is_among(text, others)
        };
        SEXES.iter().find(fits).map(|(sex, ..)| *sex)
    }
}

impl fmt::Display for Sex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(SEXES[*self as usize].1)
    }
}

impl FromStr for Sex {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::read(text).ok_or("expected female, male or other")
    }
}
