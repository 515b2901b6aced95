//! Defines the [`Statement`], which every format's reader yields. A document is one or more of
//! them.
//!
//! A placeholder such as `UNKNOWN` never becomes a [`Patient`], because one key would then open the
//! records of unrelated people.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::codes::Scheme;
use crate::date::When;
use crate::event::{EventDetails, Sex};
use crate::merges::Merge;
use crate::systems::{self, SystemKind};
use crate::text::{is_among, is_number, trim};

/// What stands where nothing was known.
const FILLER: &str = "error|unknown|unk|other|oth|none|null|nil|n/a|na|ni|not applicable|not known|\
                      not available|not specified|not stated|not recorded|not asked|unspecified|\
                      no information|asked but unknown|masked|missing|undefined|tbd|text|string";

/// What stands for the id of a patient who has none.
const NO_IDS: &str = "unknown|unk|null|none|nil|n/a|nan|undefined|anonymous|anonymized|anonymised|\
                      anon|unidentified|\"\"|123-45-6789|\
                      00000000-0000-0000-0000-000000000000";

/// Of an id, a URL, an issuer or a system. A longer one is in no keyword, and would fill an index,
/// or be copied for each statement or code that it stands over.
pub(crate) const LONGEST_NAME: usize = 1024;

/// One resource, row, segment or entry.
#[derive(Default, Clone)]
pub(crate) struct Statement {
    pub(crate) terms: Vec<Term>,
    /// Shared by the statements of one document, which may have many of both.
    pub(crate) patients: Arc<[Patient]>,
    /// It is about someone who cannot be named, so it is not to be put down to anyone else.
    pub(crate) unidentified: bool,
    pub(crate) date: When,
    pub(crate) details: EventDetails,
    pub(crate) merges: Vec<Merge>,
    /// What a feed knows it by, if it has an id.
    pub(crate) key: Option<String>,
    /// Codes that give no keywords and are read only to withhold it: a row's other ones, or FHIR's labels.
    pub(crate) unindexed: Vec<Term>,
    pub(crate) identity: IdentityDetails,
}

/// What else a record says of who its patient is. It is only compared or counted.
#[derive(Default, Clone)]
pub(crate) struct IdentityDetails {
    /// In FHIR, an id with no server is one of the owner's own.
    pub(crate) is_fhir: bool,
    /// Who sent the record, and so presumably issued an id that names no authority.
    pub(crate) sender: Option<Arc<str>>,
    /// The patient's other identifiers, each with its system.
    pub(crate) numbers: Vec<String>,
    /// Here the record should give its patient's id, and has none or a placeholder.
    pub(crate) lacks_id: bool,
}

/// Something by which a statement may be found. A feed stores these, in its referents.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Term {
    Code(Code),
    Text(String),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Code {
    pub(crate) code: String,
    pub(crate) system: Option<String>,
    pub(crate) scheme: Option<Scheme>,
    /// False for a number that means nothing without its system.
    pub(crate) stands_alone: bool,
}

/// Whom a statement is about.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Patient {
    /// As written, without `Patient/`.
    pub id: Arc<str>,
    /// Whose id it is, if the record says: a FHIR server's URL, or an assigning authority. A search
    /// also takes a message's sender for one.
    pub issuer: Option<Arc<str>>,
    /// The record has only a `urn:uuid:`, which is taken for the id.
    pub assumed: bool,
    /// The issuer is a FHIR server.
    pub(crate) served: bool,
    /// Only ever compared, to notice two people with one id.
    pub(crate) born: Option<Arc<str>>,
    pub(crate) sex: Option<Sex>,
    pub(crate) birth_year: Option<i16>,
}

impl Patient {
    /// None for an id that is blank, too long, or a marker for none.
    pub(crate) fn new(id: &str, issuer: Option<&str>) -> Option<Self> {
        let id = trim(id);
        let issuer = issuer.map(trim).filter(|issuer| !issuer.is_empty());
        (id.len() <= LONGEST_NAME && !is_placeholder(id)).then(|| Self {
            id: id.into(),
            issuer: issuer.map(|name| name[..name.floor_char_boundary(LONGEST_NAME)].into()),
            assumed: false,
            served: false,
            born: None,
            sex: None,
            birth_year: None,
        })
    }

    /// With the sex and the date of birth that a record gives. Either may be empty.
    pub(crate) fn described(self, sex: &str, born: &str) -> Self {
        let birth_year = When::year_in(born);
        let born = (!born.is_empty()).then(|| born[..born.floor_char_boundary(32)].into());
        Self { born, sex: Sex::read(sex), birth_year, ..self }
    }

    /// None if the document does not say.
    pub fn sex(&self) -> Option<Sex> {
        self.sex
    }

    /// None if the document does not say.
    pub fn birth_year(&self) -> Option<i16> {
        self.birth_year
    }

    /// Takes what it lacks from another record of the same patient.
    pub(crate) fn complete_from(&mut self, other: &Self) {
        self.sex = self.sex.or(other.sex);
        self.birth_year = self.birth_year.or(other.birth_year);
    }
}

/// An id as it is told from others. A UUID is the same in either case, and databases differ.
pub(crate) fn compared_id(id: &str) -> Cow<'_, str> {
    let is_uuid = id.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && id.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
    if is_uuid { id.to_ascii_lowercase().into() } else { id.into() }
}

/// Whether an id is one that unrelated people share. Short runs, such as `0` or `99999`, are real ids.
pub(crate) fn is_placeholder(id: &str) -> bool {
    let mut marks = id.bytes().filter(|byte| !b"-. ".contains(byte));
    let Some(first) = marks.next() else { return true };
    let run = marks.try_fold(1_usize, |length, mark| (mark == first).then_some(length + 1));
    let shortest = match first {
        b'?' | b'*' => 1,
        b'0' | b'x' | b'X' => 4,
        _ => 9,
    };
    // A longer run is nothing that someone types to fill a field.
    run.is_some_and(|length| (shortest..=16).contains(&length)) || is_among(id, NO_IDS)
}

impl Term {
    /// ICD-9-CM has one name for diagnoses and procedures, whose dots are in different places.
    pub(crate) fn mark_as_procedure(&mut self) {
        if let Self::Code(Code { code, scheme: scheme @ Some(Scheme::Icd9), .. }) = self
            && code.len() <= 4
            && is_number(code)
        {
            *scheme = Some(Scheme::Icd9Procedure);
        }
    }

    pub(crate) fn code(code: &str, system: Option<String>, scheme: Option<Scheme>) -> Self {
        Self::Code(Code { code: code.to_owned(), system, scheme, stands_alone: true })
    }

    /// A text that stands in for a code, unless it is filler.
    pub(crate) fn uncoded(text: &str) -> Option<Self> {
        let core = text.trim_matches(|c: char| !c.is_alphanumeric());
        (!core.is_empty() && !is_among(core, FILLER)).then(|| Self::Text(text.to_owned()))
    }

    /// Roughly what it takes in memory.
    pub(crate) fn weight(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Code(code) => code.code.len() + code.system.as_ref().map_or(0, String::len),
                Self::Text(text) => text.len(),
            }
    }
}

/// A code as any format gives it. Each part may be empty.
pub(crate) struct Coding<'a> {
    pub(crate) system: &'a str,
    pub(crate) code: &'a str,
    pub(crate) display: &'a str,
}

impl Coding<'_> {
    /// Adds its terms if its system counts, and says what the system is.
    pub(crate) fn add_to(&self, terms: &mut Vec<Term>) -> SystemKind {
        let [system, code, display] = [self.system, self.code, self.display].map(trim);
        let system_kind =
            if system.is_empty() { SystemKind::Other } else { SystemKind::of(system) };
        if matches!(system_kind, SystemKind::Administrative | SystemKind::Null) {
            return system_kind;
        }
        if !code.is_empty() {
            terms.push(match system {
                "" => Term::code(code, None, Scheme::by_shape(code)),
                _ => Term::code(code, Some(system.to_owned()), systems::look_up(system).1),
            });
        }
        match (code, display) {
            (_, "") => {}
            ("", _) => terms.extend(Term::uncoded(display)),
            _ => terms.push(Term::Text(display.to_owned())),
        }
        system_kind
    }

    /// The same for a format that names its systems otherwise than FHIR does.
    pub(crate) fn translate_to(&self, terms: &mut Vec<Term>) -> SystemKind {
        let before = terms.len();
        let system_kind = self.add_to(terms);
        if let Some(Term::Code(Code { system: Some(system), .. })) = terms.get_mut(before) {
            *system = systems::as_in_fhir(system);
        }
        system_kind
    }
}
