//! What a table's columns mean, and so what a row says.

use std::collections::HashSet;

use super::cell;
use super::column::Column;
use super::events::EventColumns;
use super::meaning::{self, Role};
use super::record::Record;
use crate::date::When;
use crate::event::{EventDetails, EventKind};
use crate::limit::Limit;
use crate::merges::Merge;
use crate::note::Notes;
use crate::statement::{Patient, Statement, Term};
use crate::text::{squeeze, trim};

/// In order of preference: Synthea, OMOP, MIMIC, i2b2 and others, and then REDCap.
pub(crate) const PATIENT_COLUMNS: &str = "patient|patientid|personid|subjectid|patientnum|patid|mrn|participantid|\
                        recordid|studyid";
const DATES: &str = "start|date|startdate|charttime|chartdate|starttime|admittime|intime|\
                     eventdate|visitdate|admitted";
/// Words in the name of a date that is not the clinical one.
const OTHER_DATES: &str = "birth|dob|death|end|stop|update|valid|expir|export|download|import|load|\
                           extract|refresh|modif|snapshot|print|etl|updated|modified|exported|extracted|\
                           loaded|imported|refreshed|printed";
/// Clinical words that only start or end like one of those.
const LOOKALIKES: [&str; 2] = ["endoscop", "viralload"];
/// The id that a row's patient has been merged into.
const SURVIVORS: &str = "mergedinto|mergedto|mergedintoid|mergedintomrn|survivingid|survivingmrn|\
                         survivingpatientid";

/// The columns that the user has named, if any.
#[derive(Clone, Copy, Default)]
pub(crate) struct NamedColumns<'a> {
    pub(crate) patient: Option<&'a str>,
    pub(crate) date: Option<&'a str>,
}

pub(crate) struct Layout {
    columns: Vec<Column>,
    /// None if only keywords are wanted.
    events: Option<EventColumns>,
    /// Other columns that may have a code that is withheld.
    unindexed: Vec<Column>,
    survivor: Option<usize>,
    pub(crate) patient: Option<usize>,
    pub(crate) date: Option<usize>,
}

impl Layout {
    /// `wanted` are the columns that give terms. Where a named column is missing, the usual stands in.
    pub(crate) fn new(
        file: &str,
        header: &Record,
        wanted: &[usize],
        named: NamedColumns<'_>,
    ) -> Self {
        let names: Vec<_> = header.cells().map(squeeze).collect();
        let find = |list: &str| list.split('|').find_map(|one| names.iter().position(|n| n == one));
        let given = |name: Option<&str>| Self::position(header, name?);

        // In Synthea's patients.csv, the row's own id is the patient's.
        let own_id = || find("birthdate").and(find("id"));
        let patient = given(named.patient).or_else(|| find(PATIENT_COLUMNS)).or_else(own_id);
        let date = given(named.date)
            .or_else(|| find(DATES))
            .or_else(|| names.iter().position(|n| is_date(n)));
        Self {
            columns: Column::all(file, &names, wanted, patient, date),
            events: None,
            unindexed: Vec::new(),
            survivor: find(SURVIVORS),
            patient,
            date,
        }
    }

    /// Also reads each row's events. At an upload, their codes are only those of the `chosen` columns.
    pub(crate) fn with_events(self, file: &str, header: &Record, chosen: Option<&[usize]>) -> Self {
        let names: Vec<_> = header.cells().map(squeeze).collect();
        let events = EventColumns::new(file, &names, [self.patient, self.date], chosen);
        Self { events: Some(events), ..self }
    }

    /// Also reads the codes of the columns that were not chosen.
    pub(crate) fn with_all_codes(self, file: &str, header: &Record) -> Self {
        let names: Vec<_> = header.cells().map(squeeze).collect();
        let others = (0..names.len()).filter(|at| ![self.patient, self.date].contains(&Some(*at)));
        let wanted = Vec::from_iter(others.filter(|at| meaning::may_hold_codes(&names[*at])));
        Self { unindexed: Column::all(file, &names, &wanted, None, None), ..self }
    }

    /// What the table's name and its columns say. It needs the events.
    pub(crate) fn kind(&self) -> EventKind {
        self.events.as_ref().map(|events| events.kind).unwrap_or_default()
    }

    /// Whether its rows give a patient's sex or birth. It needs the events.
    pub(crate) fn describes_people(&self) -> bool {
        let has = |events: &EventColumns| {
            events.columns(Role::Sex).chain(events.columns(Role::Birth)).next().is_some()
        };
        self.patient.is_some() && self.events.as_ref().is_some_and(has)
    }

    /// See [`EventColumns::find_codes`].
    pub(crate) fn find_codes(
        &self,
        row: &Record,
        sought: &HashSet<String>,
        details: &mut EventDetails,
    ) {
        self.events.iter().for_each(|events| events.find_codes(row, sought, details));
    }

    pub(crate) fn position(header: &Record, name: &str) -> Option<usize> {
        let squeezed = squeeze(name);
        let name = name.trim().to_lowercase();
        let exact = header.cells().position(|cell| trim(cell).to_lowercase() == name);
        exact
            .or_else(|| header.cells().position(|c| !squeezed.is_empty() && squeeze(c) == squeezed))
    }

    pub(crate) fn personal_columns(&self) -> u64 {
        self.columns.iter().filter(|column| column.is_personal()).count() as u64
    }

    pub(crate) fn read(&self, row: &Record, notes: &mut Notes) -> Statement {
        let at = |column: Option<usize>| column.map_or("", |index| trim(row.cell(index)));
        let named_in = |column| {
            let id = cell::id(at(column));
            Patient::new(id.strip_prefix("Patient/").unwrap_or(&id), None)
        };
        let mut patient = named_in(self.patient);
        let mut statement = Statement { date: When::read(at(self.date)), ..Statement::default() };
        if let Some(events) = &self.events {
            let [sex, born] = [Role::Sex, Role::Birth].map(|role| events.cell(role, row));
            patient = patient.map(|patient| patient.described(sex, born));
            statement.details = events.read(row);
        }
        let merged =
            named_in(self.survivor).and_then(|survivor| Merge::new(patient.clone()?, survivor));
        statement.merges.extend(merged);
        statement.unidentified = patient.is_none();
        statement.patients = patient.into_iter().collect();
        for column in &self.columns {
            if Limit::Keywords.allows(statement.terms.len() / 2) {
                column.read(row, &mut statement.terms, notes);
            }
        }
        for column in &self.unindexed {
            column.read(row, &mut statement.unindexed, &mut Notes::default());
        }
        statement.unindexed.retain(|term| matches!(term, Term::Code(_)));
        statement
    }
}

fn is_date(name: &str) -> bool {
    let named = name.starts_with("date") || name.ends_with("date") || name.ends_with("datetime");
    // `attendance_date` holds `end` too, but neither starts nor ends with it.
    let stem = name.trim_end_matches("time");
    let stem = stem.strip_suffix("date").unwrap_or(stem).trim_start_matches("dateof");
    let is_other = |word| stem.starts_with(word) || stem.ends_with(word) || name.ends_with(word);
    let is_clinical =
        LOOKALIKES.iter().any(|word| name.contains(word)) || !OTHER_DATES.split('|').any(is_other);
    named && is_clinical && !name.ends_with("candidate")
}
