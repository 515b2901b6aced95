//! What every format's reader yields. A document is one or more statements.

use crate::codes::Scheme;
use crate::date::When;
use crate::systems::{self, Standing};
use crate::text::{is_among, trim};

/// What stands where nothing was known.
const FILLER: &str = "error|unknown|unk|other|oth|none|null|nil|n/a|na|ni|not applicable|not known|\
                      not available|not specified|not stated|not recorded|not asked|unspecified|\
                      no information|asked but unknown|masked|missing|undefined|tbd|text|string";

/// One resource, row, segment or entry.
#[derive(Default, Clone)]
pub(crate) struct Statement {
    pub(crate) terms: Vec<Term>,
    pub(crate) patients: Vec<Patient>,
    /// It is about someone who cannot be named, so it is not to be put down to anyone else.
    pub(crate) stranger: bool,
    pub(crate) date: When,
    /// Refuted, not done, or entered in error.
    pub(crate) negated: bool,
}

/// Something by which a statement may be found.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Term {
    Code(Code),
    Text(String),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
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
    pub id: String,
    /// Whose id it is, if the record says: a FHIR server's URL, or an assigning authority.
    pub issuer: Option<String>,
    /// The record has only a `urn:uuid:`, which is taken for the id.
    pub assumed: bool,
    /// The issuer is a FHIR server.
    pub(crate) served: bool,
    /// Only ever compared, to notice two people with one id.
    pub(crate) born: Option<String>,
}

impl Patient {
    /// None for an id that is blank, or a marker for none.
    pub(crate) fn new(id: &str, issuer: Option<&str>) -> Option<Self> {
        let id = trim(id);
        (!id.is_empty() && !is_among(id, "unknown|unk|null|none|n/a|\"\"")).then(|| Self {
            id: id.to_owned(),
            issuer: issuer.map(trim).filter(|issuer| !issuer.is_empty()).map(Into::into),
            assumed: false,
            served: false,
            born: None,
        })
    }
}

impl Term {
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
    pub(crate) fn add_to(&self, terms: &mut Vec<Term>) -> Standing {
        let [system, code, display] = [self.system, self.code, self.display].map(trim);
        let standing = if system.is_empty() { Standing::Other } else { Standing::of(system) };
        if matches!(standing, Standing::Administrative | Standing::Null) {
            return standing;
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
        standing
    }

    /// The same for a format that names its systems otherwise than FHIR does.
    pub(crate) fn translate_to(&self, terms: &mut Vec<Term>) -> Standing {
        let before = terms.len();
        let standing = self.add_to(terms);
        if let Some(Term::Code(Code { system: Some(system), .. })) = terms.get_mut(before) {
            *system = systems::as_in_fhir(system);
        }
        standing
    }
}

/// Whether a status, in FHIR's words or SNOMED CT's codes, says that the thing is not so.
pub(crate) fn denies(status: &str) -> bool {
    let denials = "refuted|enteredinerror|notdone|nottaken|nullified|negated|ruledout|\
                   723510000|723511001";
    is_among(&crate::text::squeeze(status), denials)
}
