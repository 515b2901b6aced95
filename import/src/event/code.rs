//! A code of an event, with its system and its display.

use std::fmt;

use super::EventKind;
use crate::codes::Scheme;
use crate::corrections::corrected;
use crate::statement::{Code, Coding, LONGEST_NAME, Term};
use crate::systems::{self, SystemKind};
use crate::text::trim;

/// Anything longer is an expression or prose.
const LONGEST_CODE: usize = 128;
/// The system of a Read code whose column does not say which version it is in.
const READ: &str = "Read";

/// A code as its record wrote it, less any prefix such as `ICD10:`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct EventCode {
    /// In its own letter case.
    pub code: String,
    /// FHIR's URL for a common system, and otherwise the record's name for it.
    pub system: Option<String>,
    /// The text that came with the code.
    pub display: Option<String>,
}

impl EventCode {
    /// None for a status, a unit or the like, and for a text that stands in the place of a code.
    pub(crate) fn new(coding: &Coding<'_>) -> Option<Self> {
        let [system, code, display] = [coding.system, coding.code, coding.display].map(trim);
        let is_code = (1..=LONGEST_CODE).contains(&code.len())
            && !code.contains(|c: char| c.is_whitespace() || c.is_control());
        let text = |text: &str| (1..=LONGEST_NAME).contains(&text.len());
        let is_clinical = || {
            !text(system)
                || matches!(SystemKind::of(system), SystemKind::Common(_) | SystemKind::Other)
        };
        let one_line = |text: &str| match text.contains(char::is_control) {
            true => text.replace(char::is_control, " ").trim().to_owned(),
            false => text.trim().to_owned(),
        };
        let written = (is_code && is_clinical()).then(|| Self {
            code: code.to_owned(),
            system: text(system).then(|| one_line(&systems::as_in_fhir(system))),
            display: text(display).then(|| one_line(display)),
        })?;
        let Term::Code(term) = written.term(EventKind::Other) else { return Some(written) };
        Some(match corrected(&term) {
            Some(Code { code, system, .. }) => Self { code, system, ..written },
            None => written,
        })
    }

    /// From a table's cell, whose column's name may be all that says its system.
    pub(crate) fn of_cell(written: &Code, display: &str) -> Option<Self> {
        let meant = corrected(written);
        let Code { code, system, scheme, .. } = meant.as_ref().unwrap_or(written);
        let implied = match scheme {
            _ if *scheme == Scheme::by_shape(code) => "",
            Some(icd9 @ (Scheme::Icd9 | Scheme::Icd9Procedure))
                if !icd9.families(code).is_empty() =>
            {
                "icd9cm"
            }
            Some(Scheme::Ndc) => "ndc",
            Some(Scheme::Read) => READ,
            _ => "",
        };
        let system = system.as_deref().unwrap_or(implied);
        Self::new(&Coding { system, code, display })
    }

    /// The code as a term, in an event of this kind.
    pub(crate) fn term(&self, kind: EventKind) -> Term {
        let scheme = match &self.system {
            Some(system) => systems::look_up(system).1,
            None => Scheme::by_shape(&self.code),
        };
        let mut term = Term::code(&self.code, self.system.clone(), scheme);
        if kind == EventKind::Procedure {
            term.mark_as_procedure();
        }
        term
    }

    /// The code and its display.
    pub(crate) fn terms(&self, kind: EventKind) -> impl Iterator<Item = Term> {
        std::iter::once(self.term(kind)).chain(self.display.clone().map(Term::Text))
    }

    /// Whether this is a Read code, and `typed` is another one that has the same keyword.
    pub fn is_other_case_of(&self, typed: &str) -> bool {
        let typed = trim(typed.rsplit('|').next().unwrap_or(typed));
        if self.code == typed || !self.code.eq_ignore_ascii_case(typed) {
            return false;
        }
        match &self.system {
            Some(system) => systems::look_up(system).1 == Some(Scheme::Read),
            None => looks_like_read(&self.code, typed),
        }
    }

    /// Roughly what it takes in memory.
    pub(crate) fn weight(&self) -> usize {
        let texts = self.system.iter().chain(&self.display).chain([&self.code]);
        size_of::<Self>() + texts.map(String::len).sum::<usize>()
    }
}

/// For a code with no system, which may as well be ICD-10 or a word that was typed in small letters.
fn looks_like_read(code: &str, typed: &str) -> bool {
    let Some((start, term)) = code.split_at_checked(5) else { return false };
    let stem = start.trim_end_matches('.');
    let fits = stem.bytes().all(|byte| byte.is_ascii_alphanumeric())
        && matches!(term.as_bytes(), [] | [b'0'..=b'9', b'0'..=b'9']);
    let has_capital = |text: &str| text.bytes().skip(1).any(|byte| byte.is_ascii_uppercase());
    let is_deliberate =
        typed.bytes().any(|byte| byte.is_ascii_uppercase()) && code.get(1..) != typed.get(1..);
    match stem.as_bytes() {
        _ if !fits => false,
        _ if stem.len() < start.len() => true,
        [b'0'..=b'9', ..] => true,
        [_, b'0'..=b'9', ..] => is_deliberate,
        [b'X', ..] => is_deliberate && has_capital(code),
        _ => false,
    }
}

/// A code says what a patient has.
impl fmt::Debug for EventCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[code]")
    }
}
