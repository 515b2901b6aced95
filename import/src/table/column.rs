//! What a column's name says about its codes, and so which terms each of its cells gives.

use super::record::Record;
use super::{cell, mixed};
use crate::codes::Scheme;
use crate::date::When;
use crate::note::{NoteKind, Notes};
use crate::statement::Term;
use crate::systems::{self, SystemKind};
use crate::text::{is_among, trim};
use crate::{corrections, ndc, personal};

/// Columns that name the system of a whole row's codes, in order of preference.
const SYSTEMS: &str = "system|codesystem|codingsystem|vocabulary|vocabularyid|icdversion|codetype|\
                       terminology|codeset|codeversion|icdtype|icdver|icdflag|icdrevision|\
                       icdcodeversion|icdcodetype|dxtype|dxver|dxversion|dxcodetype|diagtype|\
                       diagversion|diagnosiscodetype|pxtype";
/// The columns of whose codes those speak, besides any column of ICD codes.
const CODES: &str = "code|codes|conceptcode|icdcode|dx|dxcode|diagnosiscode|px";
/// What follows a column's name in the name of its own system's column, as in `dx2_type`.
const OWN_SYSTEMS: &str = "system|codesystem|vocabulary|type|codetype|version|ver";
/// Each column may be looked for among all the others, so a wider table has only [`SYSTEMS`].
const MOST_COLUMNS_WITH_OWN_SYSTEMS: usize = 1024;
/// A system is copied for each code of a cell.
const LONGEST_SYSTEM: usize = 128;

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

impl Hint {
    fn of(name: &str, procedures: bool) -> Self {
        let has = |words: &str| words.split('|').any(|word| name.contains(word));
        let ends = |words: &str| words.split('|').any(|word| name.ends_with(word));
        let is_procedure = procedures || has("proc") || name == "px";
        let icd9 = if is_procedure { Scheme::Icd9Procedure } else { Scheme::Icd9 };
        match () {
            () if has("date") => Self::Date,
            () if has("hcpcs|cpt|pcs|zip|post|room|ward|bed") => Self::None,
            () if has("atc") && !has("atch") => Self::Named(Scheme::Atc),
            () if has("icd9") => Self::Named(icd9),
            () if has("icd10") => Self::Named(Scheme::Icd10),
            () if name.starts_with("ndc") || ends("ndc|ndccode|ndc11") => Self::Named(Scheme::Ndc),
            () if name == "read" || has("readcode|readv2|readv3|read2|read3|ctv3") => {
                Self::Named(Scheme::Read)
            }
            () if ends("id|mrn|number|num|nr|patient|person|subject|encounter") => Self::None,
            () if has("icd|dx|diag") => Self::Icd(icd9),
            () if has("code|sourcevalue|conceptcd") => Self::Code,
            () => Self::Unknown,
        }
    }

    fn is_icd(self) -> bool {
        matches!(
            self,
            Self::Icd(_) | Self::Named(Scheme::Icd10 | Scheme::Icd9 | Scheme::Icd9Procedure)
        )
    }
}

/// A column whose cells give terms.
pub(super) struct Column {
    index: usize,
    hint: Hint,
    /// The column that names the system of its codes.
    system: Option<usize>,
    holds_procedures: bool,
}

impl Column {
    /// The `wanted` columns of a header whose `names` are squeezed.
    pub(super) fn all(
        file: &str,
        names: &[String],
        wanted: &[usize],
        patient: Option<usize>,
        date: Option<usize>,
    ) -> Vec<Self> {
        let procedures = file.rsplit('/').next().is_some_and(|f| f.to_lowercase().contains("proc"));
        let shared = SYSTEMS.split('|').find_map(|one| names.iter().position(|name| name == one));
        let column = |&index: &usize| {
            let name = names.get(index).map_or("", String::as_str);
            let hint = match Some(index) {
                _ if personal::is_label(name) => Hint::Personal,
                at if at == patient => Hint::None,
                at if at == date => Hint::Date,
                _ => Hint::of(name, procedures),
            };
            let is_text = ["desc", "name", "text", "title"].iter().any(|word| name.contains(word));
            let takes_system = is_among(name, CODES) || (hint.is_icd() && !is_text);
            let system = own_system(name, names)
                .filter(|_| takes_system || hint == Hint::Code)
                .or(shared.filter(|_| takes_system && shared != Some(index)));
            let holds_procedures = procedures || name.contains("proc") || name == "px";
            Self { index, hint, system, holds_procedures }
        };
        let mut wanted = wanted.to_vec();
        wanted.dedup();
        wanted.iter().map(column).collect()
    }

    pub(super) fn is_personal(&self) -> bool {
        self.hint == Hint::Personal
    }

    pub(super) fn read(&self, row: &Record, terms: &mut Vec<Term>, notes: &mut Notes) {
        let text = trim(row.cell(self.index));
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
            When::On(date) => terms.push(Term::code(&date.to_string(), None, None)),
            When::Unknown => self.read_codes(text, self.system_in(row), terms, notes),
            _ => notes.add(NoteKind::AmbiguousDates, 1),
        }
    }

    fn read_codes(&self, text: &str, system: &str, terms: &mut Vec<Term>, notes: &mut Notes) {
        if corrections::split_prefix(text).is_some() {
            return terms.push(self.code(text, system));
        }
        let holds_codes = self.hint != Hint::Unknown;
        let is_named = matches!(self.hint, Hint::Named(_) | Hint::Icd(_));
        // Three digits after each comma are thousands, unless each group can be an ICD-9 code.
        let number = cell::ungrouped(text).filter(|_| !(is_named && text.find(',') == Some(3)));
        let mended = cell::mended(text).or_else(|| number.clone().filter(|_| holds_codes));
        let listed = match (&mended, &number) {
            (None, None) => cell::codes(text),
            _ => None,
        };
        notes.add(NoteKind::MendedCodes, mended.is_some().into());
        notes.add(NoteKind::MangledCodes, u64::from(mended.is_none() && cell::is_mangled(text)));
        let is_mixed = || text.contains(|c: char| !c.is_ascii_alphanumeric() && !".-".contains(c));
        if (is_named || self.hint == Hint::Code)
            && mended.is_none()
            && listed.is_none()
            && is_mixed()
        {
            let parts = mixed::take_apart(text, if is_named { 3 } else { 4 });
            notes.add(NoteKind::BuriedCodes, parts.buried.into());
            terms.extend(parts.codes.iter().map(|code| self.code(code, system)));
            terms.extend(parts.texts.into_iter().filter_map(Term::uncoded));
        }
        let single = mended.as_deref().or(Some(text).filter(|text| !text.contains(' ')));
        for code in listed.unwrap_or(Vec::from_iter(single)) {
            let term = self.code(code, system);
            let is_ndc = matches!(&term, Term::Code(code) if code.scheme == Some(Scheme::Ndc));
            notes.add(NoteKind::AmbiguousNdcs, u64::from(is_ndc && ndc::is_ambiguous(code)));
            terms.push(term);
        }
    }

    /// The system that the row names for this column, or nothing.
    fn system_in<'a>(&self, row: &'a Record) -> &'a str {
        let named = self.system.map_or("", |index| trim(row.cell(index)));
        // MIMIC and PCORnet give just ICD's revision.
        match (named.strip_suffix(".0").unwrap_or(named), self.holds_procedures) {
            ("9" | "09", true) => "icd9proc",
            ("9" | "09", false) => "icd9cm",
            ("10", true) => "icd10pcs",
            ("10", false) => "icd10cm",
            _ if named.len() > LONGEST_SYSTEM => "",
            _ => named,
        }
    }

    fn code(&self, code: &str, system: &str) -> Term {
        let (kind, stated) =
            if system.is_empty() { (SystemKind::Other, None) } else { systems::look_up(system) };
        let mut term = if system.contains("://") || matches!(kind, SystemKind::Common(_)) {
            Term::code(code, Some(systems::as_in_fhir(system)), stated)
        } else {
            Term::code(code, None, stated.or_else(|| self.scheme_of(code)))
        };
        if self.holds_procedures && self.hint.is_icd() {
            term.mark_as_procedure();
        }
        term
    }

    /// For a code whose row names no system.
    fn scheme_of(&self, code: &str) -> Option<Scheme> {
        match self.hint {
            Hint::None | Hint::Date | Hint::Personal => None,
            Hint::Named(scheme) => Some(scheme),
            Hint::Icd(older) => Scheme::by_shape(code).or(Some(older)),
            // A dot after three digits is ICD-9's, where the column is known to hold codes.
            Hint::Code if code.find('.') == Some(3) => {
                Scheme::by_shape(code).or(Some(Scheme::Icd9))
            }
            Hint::Code | Hint::Unknown => Scheme::by_shape(code),
        }
    }
}

/// The column that names the system of this one alone.
fn own_system(name: &str, names: &[String]) -> Option<usize> {
    let stem = name.strip_suffix("code").filter(|stem| !stem.is_empty()).unwrap_or(name);
    let follows = |other: &str, start| {
        other.strip_prefix(start).is_some_and(|rest: &str| is_among(rest, OWN_SYSTEMS))
    };
    if names.len() > MOST_COLUMNS_WITH_OWN_SYSTEMS || is_among(name, "code|codes") {
        return None;
    }
    // `diagnosis_type` says whether it is the main one, so the fuller name comes first.
    [name, stem].into_iter().find_map(|start| names.iter().position(|other| follows(other, start)))
}
