//! The OMOP Common Data Model, 5.3 and 5.4: its tables, and what its vocabulary adds to an event.
//!
//! A full vocabulary has millions of concepts. So the tables of events are read first, and only the
//! concepts that they use are kept.

use std::collections::{HashMap, HashSet};
use std::sync::OnceLock;

use crate::event::{EventCode, Quantity};
use crate::statement::{Coding, Statement, Term};
use crate::table::cell;
use crate::text::squeeze;

/// The system of OMOP's concept ids.
pub(crate) const SYSTEM: &str = "https://athena.ohdsi.org";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Holds {
    Events,
    People,
    Concepts,
    Ancestors,
}

pub(crate) struct OmopTable {
    pub(crate) name: &'static str,
    pub(crate) holds: Holds,
    /// The columns that it must have. For events: the patient, the row's id, its concept and its date.
    pub(crate) columns: &'static [&'static str],
}

macro_rules! events {
    ($name:literal, $concept:literal, $date:literal) => {
        OmopTable {
            name: $name,
            holds: Holds::Events,
            columns: &["person_id", concat!($name, "_id"), $concept, $date],
        }
    };
}

pub(crate) const TABLES: [OmopTable; 10] = [
    events!("condition_occurrence", "condition_concept_id", "condition_start_date"),
    events!("drug_exposure", "drug_concept_id", "drug_exposure_start_date"),
    events!("procedure_occurrence", "procedure_concept_id", "procedure_date"),
    events!("measurement", "measurement_concept_id", "measurement_date"),
    events!("observation", "observation_concept_id", "observation_date"),
    events!("device_exposure", "device_concept_id", "device_exposure_start_date"),
    events!("visit_occurrence", "visit_concept_id", "visit_start_date"),
    OmopTable { name: "person", holds: Holds::People, columns: &["person_id", "year_of_birth"] },
    OmopTable {
        name: "concept",
        holds: Holds::Concepts,
        columns: &["concept_id", "vocabulary_id", "concept_code", "concept_name"],
    },
    OmopTable {
        name: "concept_ancestor",
        holds: Holds::Ancestors,
        columns: &["descendant_concept_id", "ancestor_concept_id"],
    },
];

impl OmopTable {
    /// The table that a file is named after, as `cdm.MEASUREMENT_001.csv.gz` is.
    pub(crate) fn named(file: &str) -> Option<&'static Self> {
        let parts = file.rsplit('/').next()?.split('.').map(squeeze);
        let mut parts =
            parts.map(|part| part.trim_end_matches(|c: char| c.is_ascii_digit()).to_owned());
        parts.find_map(|part| TABLES.iter().find(|table| squeeze(table.name) == part))
    }
}

/// A concept's id, which a data frame may have written as `263.0`. Concept 0 is no concept.
pub(crate) fn concept_id(text: &str) -> Option<u64> {
    text.parse().ok().or_else(|| cell::id(text).parse().ok()).filter(|id| *id != 0)
}

pub(crate) fn id_of(code: &EventCode) -> Option<u64> {
    code.system.as_deref().filter(|system| *system == SYSTEM).and_then(|_| code.code.parse().ok())
}

struct Concept {
    vocabulary: Box<str>,
    code: Box<str>,
    name: Box<str>,
    /// Made when the first event has it, since most events repeat a concept.
    codes: OnceLock<Vec<EventCode>>,
}

/// What an upload needs of `CONCEPT` and `CONCEPT_ANCESTOR`.
#[derive(Default)]
pub(crate) struct Vocabulary {
    /// The ids that the events have, in any column.
    pub(crate) used: HashSet<u64>,
    concepts: HashMap<u64, Concept>,
    ancestors: HashMap<u64, Vec<u64>>,
    /// Whether `CONCEPT` has had a row, even of a concept that is not used.
    pub(crate) has_concept_rows: bool,
    /// The same for `CONCEPT_ANCESTOR`.
    pub(crate) has_ancestor_rows: bool,
}

impl Vocabulary {
    /// One that has yet to look these ids up.
    pub(crate) fn of(used: HashSet<u64>) -> Self {
        Self { used, ..Self::default() }
    }

    /// Has the ancestors looked up too.
    pub(crate) fn use_ancestors(&mut self) {
        self.used.extend(self.ancestors.values().flatten());
    }

    /// None if `CONCEPT_ANCESTOR` was not read for this concept, or had nothing on any concept.
    pub(crate) fn ancestors(&self, id: u64) -> Option<&[u64]> {
        let has_none = !self.ancestors.is_empty() && self.used.contains(&id);
        self.ancestors.get(&id).map(Vec::as_slice).or(has_none.then_some(&[]))
    }

    pub(crate) fn add_concept(&mut self, id: u64, [vocabulary, code, name]: [&str; 3]) {
        let [vocabulary, code, name] = [vocabulary, code, name].map(|text| text.trim().into());
        self.concepts.insert(id, Concept { vocabulary, code, name, codes: OnceLock::new() });
    }

    pub(crate) fn add_ancestor(&mut self, descendant: u64, ancestor: u64) {
        self.ancestors.entry(descendant).or_default().push(ancestor);
    }

    pub(crate) fn has_concept(&self, id: u64) -> bool {
        self.concepts.contains_key(&id)
    }

    /// Whether the tables tell which families a concept is in. Tables that never name it may have
    /// been cut down to other concepts.
    pub(crate) fn has_families_of(&self, id: u64) -> bool {
        let is_named = self.has_concept(id) || self.ancestors.contains_key(&id);
        self.has_concept_rows && self.has_ancestor_rows && is_named
    }

    /// The codes that the concepts have in their own vocabularies.
    pub(crate) fn own_codes(&self) -> impl Iterator<Item = &str> {
        self.concepts.values().map(|concept| &*concept.code)
    }

    /// How many of the ids that are used `CONCEPT` lacks.
    pub(crate) fn unknown(&self) -> u64 {
        self.used.iter().filter(|id| !self.concepts.contains_key(id)).count() as u64
    }

    /// The code that a concept has in its own vocabulary.
    pub(crate) fn own_code(&self, id: u64) -> Option<EventCode> {
        let Concept { vocabulary, code, name, .. } = self.concepts.get(&id)?;
        EventCode::new(&Coding { system: vocabulary, code, display: name })
    }

    /// Gives each concept id its name, and puts the concept's own code after it.
    fn describe(&self, codes: &mut Vec<EventCode>) {
        for code in std::mem::take(codes) {
            match id_of(&code).and_then(|id| self.codes_of(id)) {
                Some(described) => codes.extend_from_slice(described),
                None => codes.push(code),
            }
        }
    }

    fn codes_of(&self, id: u64) -> Option<&[EventCode]> {
        let Concept { name, codes, .. } = self.concepts.get(&id)?;
        let named =
            || EventCode::new(&Coding { system: SYSTEM, code: &id.to_string(), display: name });
        Some(codes.get_or_init(|| named().into_iter().chain(self.own_code(id)).collect()))
    }

    /// Adds what the vocabulary knows to the statement of a row, whose `unit` is a concept's id.
    pub(crate) fn complete(&self, statement: &mut Statement, unit: &str, families: bool) {
        let Statement { terms, details, .. } = statement;
        self.describe(&mut details.related);
        let unit = concept_id(unit).and_then(|id| self.concepts.get(&id));
        for finding in &mut details.findings {
            self.describe(&mut finding.codes);
            if let Some((value, unit)) = finding.value.as_mut().zip(unit) {
                value.unit = Quantity::unit(&unit.code).or(value.unit.take());
            }
            for code in &finding.codes {
                terms.extend(code.terms(details.kind));
                terms.extend(self.families(code).take_while(|_| families));
            }
        }
    }

    /// The concept itself and all above it.
    fn lineage(&self, code: &EventCode) -> impl Iterator<Item = u64> {
        let id = id_of(code);
        id.into_iter()
            .chain(id.and_then(|id| self.ancestors.get(&id)).into_iter().flatten().copied())
    }

    /// The same as [`Self::families`], and also `CODE*` for the ancestors whose own codes are known.
    pub(crate) fn families_by_any_code(&self, code: &EventCode) -> impl Iterator<Item = Term> {
        let known = self.lineage(code).filter_map(|id| self.concepts.get(&id));
        self.families(code)
            .chain(known.map(|concept| Term::code(&format!("{}*", concept.code), None, None)))
    }

    /// `ID*` for a concept and for each of its ancestors.
    pub(crate) fn families(&self, code: &EventCode) -> impl Iterator<Item = Term> {
        self.lineage(code).map(|id| Term::code(&format!("{id}*"), None, None))
    }
}
