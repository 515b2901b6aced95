//! What a table's columns mean, and so what a row says.

use super::record::Record;
use super::{cell, mixed};
use crate::codes::Scheme;
use crate::date::When;
use crate::limit::Limit;
use crate::note::{NoteKind, Notes};
use crate::personal;
use crate::statement::{LONGEST_NAME, Patient, Statement, Term, denies};
use crate::systems::{self, SystemKind};
use crate::text::{is_among, squeeze, trim};

/// In order of preference: Synthea, OMOP, MIMIC, i2b2 and others, and then REDCap.
const PATIENTS: &str = "patient|patientid|personid|subjectid|patientnum|patid|mrn|participantid|\
                        recordid|studyid";
const DATES: &str = "start|date|startdate|charttime|chartdate|starttime|admittime|intime|\
                     eventdate|visitdate|admitted";
/// Words in the name of a date that is not the clinical one.
const OTHER_DATES: &str = "birth|dob|death|end|stop|update|valid|expir|export|download|import|load";
const SYSTEMS: &str = "system|codesystem|codingsystem|vocabulary|vocabularyid|icdversion|codetype";
/// The columns of whose codes a system's column speaks.
const CODES: &str = "code|codes|conceptcode|icdcode|dx|dxcode|diagnosiscode";

/// The columns that the user has named, if any.
#[derive(Clone, Copy, Default)]
pub(crate) struct NamedColumns<'a> {
    pub(crate) patient: Option<&'a str>,
    pub(crate) date: Option<&'a str>,
}

/// What a column's name says about its codes.
#[derive(Clone, Copy, PartialEq)]
enum Hint {
    /// Ids and the like, which only happen to look like codes.
    None,
    /// A date, so even `20240324` is one.
    Date,
    /// A name, an address or a birth date, which gets no alias.
    Personal,
    Named(Scheme),
    /// Diagnoses or procedures, in ICD-10 if they look so, and otherwise in this.
    Icd(Scheme),
    /// Codes of any kind.
    Code,
    Unknown,
}

struct Column {
    index: usize,
    hint: Hint,
    has_system: bool,
}

pub(crate) struct Layout {
    columns: Vec<Column>,
    system: Option<usize>,
    statuses: Vec<usize>,
    negations: Vec<usize>,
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
        let all = |list: &str| (0..names.len()).filter(|&at| is_among(&names[at], list)).collect();
        let given = |name: Option<&str>| Self::position(header, name?);

        // In Synthea's patients.csv, the row's own id is the patient's.
        let own_id = || find("birthdate").and(find("id"));
        let patient = given(named.patient).or_else(|| find(PATIENTS)).or_else(own_id);
        let date = given(named.date)
            .or_else(|| find(DATES))
            .or_else(|| names.iter().position(|n| is_date(n)));
        let system = find(SYSTEMS);

        let procedures = file.rsplit('/').next().is_some_and(|f| f.to_lowercase().contains("proc"));
        let column = |&index: &usize| {
            let name = names.get(index).map_or("", String::as_str);
            let hint = match Some(index) {
                _ if personal::is_label(name) => Hint::Personal,
                at if at == patient => Hint::None,
                at if at == date => Hint::Date,
                _ => hint(name, procedures),
            };
            Column { index, hint, has_system: system.is_some() && is_among(name, CODES) }
        };
        let mut wanted = wanted.to_vec();
        wanted.dedup();
        Self {
            columns: wanted.iter().map(column).collect(),
            system,
            statuses: all("status|verificationstatus"),
            negations: all("negated|negationind|refuted|enteredinerror"),
            patient,
            date,
        }
    }

    pub(crate) fn position(header: &Record, name: &str) -> Option<usize> {
        let squeezed = squeeze(name);
        let name = name.trim().to_lowercase();
        let exact = header.cells().position(|cell| trim(cell).to_lowercase() == name);
        exact
            .or_else(|| header.cells().position(|c| !squeezed.is_empty() && squeeze(c) == squeezed))
    }

    pub(crate) fn personal_columns(&self) -> u64 {
        self.columns.iter().filter(|column| column.hint == Hint::Personal).count() as u64
    }

    pub(crate) fn read(&self, row: &Record, notes: &mut Notes) -> Statement {
        let at = |column: Option<usize>| column.map_or("", |index| trim(row.cell(index)));
        let id = cell::id(at(self.patient));
        let mut statement = Statement {
            patients: Vec::from_iter(Patient::new(
                id.strip_prefix("Patient/").unwrap_or(&id),
                None,
            )),
            date: When::read(at(self.date)),
            negated: self.statuses.iter().any(|&index| denies(row.cell(index)))
                || self.negations.iter().any(|&index| is_among(at(Some(index)), "1|y|yes|true")),
            ..Statement::default()
        };
        statement.unidentified = statement.patients.is_empty();
        let system = Some(at(self.system)).filter(|name| name.len() <= LONGEST_NAME);
        for column in &self.columns {
            if Limit::Keywords.allows(statement.terms.len() / 2) {
                let system = system.filter(|_| column.has_system).unwrap_or_default();
                column.read(at(Some(column.index)), system, &mut statement.terms, notes);
            }
        }
        statement
    }
}

fn is_date(name: &str) -> bool {
    let named = name.starts_with("date") || name.ends_with("date") || name.ends_with("datetime");
    // `attendance_date` holds `end` too, but neither starts nor ends with it.
    let stem = name.trim_end_matches("time").trim_end_matches("date").trim_start_matches("dateof");
    let is_other = |word| stem.starts_with(word) || stem.ends_with(word) || name.ends_with(word);
    named && !OTHER_DATES.split('|').any(is_other) && !name.ends_with("candidate")
}

fn hint(name: &str, procedures: bool) -> Hint {
    let has = |words: &str| words.split('|').any(|word| name.contains(word));
    let ends = |words: &str| words.split('|').any(|word| name.ends_with(word));
    let icd9 = if procedures || has("proc") { Scheme::Icd9Procedure } else { Scheme::Icd9 };
    match () {
        () if has("date") => Hint::Date,
        () if has("hcpcs|cpt|pcs|zip|post|room|ward|bed") => Hint::None,
        () if has("atc") && !has("atch") => Hint::Named(Scheme::Atc),
        () if has("icd9") => Hint::Named(icd9),
        () if has("icd10") => Hint::Named(Scheme::Icd10),
        () if ends("id|mrn|number|num|nr|patient|person|subject|encounter") => Hint::None,
        () if has("icd|dx|diag") => Hint::Icd(icd9),
        () if has("code|sourcevalue") => Hint::Code,
        () => Hint::Unknown,
    }
}

impl Column {
    fn read(&self, text: &str, system: &str, terms: &mut Vec<Term>, notes: &mut Notes) {
        if text.is_empty() || cell::is_null(text) {
            return notes.add(NoteKind::NullCells, u64::from(!text.is_empty()));
        }
        terms.push(Term::Text(text.to_owned()));
        let date = match self.hint {
            Hint::Personal => return,
            Hint::Date => When::read(text),
            _ => When::spelled(text),
        };
        match date {
            When::On(date) => return terms.push(Term::code(&date.to_string(), None, None)),
            When::Ambiguous => return notes.add(NoteKind::AmbiguousDates, 1),
            When::Unknown => {}
        }

        let holds_codes = self.hint != Hint::Unknown;
        let is_icd = matches!(self.hint, Hint::Named(_) | Hint::Icd(_));
        // Three digits after each comma are thousands, unless each group can be an ICD-9 code.
        let number = cell::ungrouped(text).filter(|_| !(is_icd && text.find(',') == Some(3)));
        let mended = cell::mended(text).or_else(|| number.clone().filter(|_| holds_codes));
        let listed = match (&mended, &number) {
            (None, None) => cell::codes(text),
            _ => None,
        };
        notes.add(NoteKind::MendedCodes, mended.is_some().into());
        notes.add(NoteKind::MangledCodes, u64::from(mended.is_none() && cell::is_mangled(text)));
        let is_mixed = || text.contains(|c: char| !c.is_ascii_alphanumeric() && !".-".contains(c));
        if (is_icd || self.hint == Hint::Code) && mended.is_none() && listed.is_none() && is_mixed()
        {
            let parts = mixed::take_apart(text, if is_icd { 3 } else { 4 });
            notes.add(NoteKind::BuriedCodes, parts.buried.into());
            terms.extend(parts.codes.iter().map(|code| self.code(code, system)));
            terms.extend(parts.texts.into_iter().filter_map(Term::uncoded));
        }
        let single = mended.as_deref().or(Some(text).filter(|text| !text.contains(' ')));
        terms.extend(
            listed.unwrap_or(Vec::from_iter(single)).iter().map(|code| self.code(code, system)),
        );
    }

    fn code(&self, code: &str, system: &str) -> Term {
        // MIMIC gives just the version.
        let system = match (system, self.hint) {
            ("9", Hint::Icd(Scheme::Icd9Procedure)) => "icd9proc",
            ("9", _) => "icd9cm",
            ("10", Hint::Icd(Scheme::Icd9Procedure)) => "icd10pcs",
            ("10", _) => "icd10cm",
            (other, _) => other,
        };
        let is_common = || matches!(SystemKind::of(system), SystemKind::Common(_));
        if !system.is_empty() && (system.contains("://") || is_common()) {
            return Term::code(code, Some(systems::as_in_fhir(system)), systems::look_up(system).1);
        }
        let scheme = match self.hint {
            Hint::None | Hint::Date | Hint::Personal => None,
            Hint::Named(scheme) => Some(scheme),
            Hint::Icd(older) => Scheme::by_shape(code).or(Some(older)),
            // A dot after three digits is ICD-9's, where the column is known to hold codes.
            Hint::Code if code.find('.') == Some(3) => {
                Scheme::by_shape(code).or(Some(Scheme::Icd9))
            }
            Hint::Code | Hint::Unknown => Scheme::by_shape(code),
        };
        Term::code(code, None, scheme)
    }
}
