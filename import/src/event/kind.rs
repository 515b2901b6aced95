//! The kinds of event, and the codes and words by which a record shows that a thing is not the
//! patient's own.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::statement::{Code, Term};
use crate::text::{is_among, squeeze};

/// What sort of thing an event is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum EventKind {
    /// A diagnosis or a problem.
    Condition,
    /// A drug that was prescribed, dispensed or given.
    Drug,
    /// An operation, an imaging study or another act of care.
    Procedure,
    /// A result that is a number, or comes from a laboratory.
    Measurement,
    /// Any other finding or report.
    Observation,
    /// A vaccine.
    Immunization,
    /// An encounter or an appointment.
    Visit,
    /// What the patient must not be given.
    Allergy,
    /// What happened to a relative.
    FamilyHistory,
    /// Anything else, or what the record does not say.
    #[default]
    Other,
}

/// What marks a kind that is not the patient's own.
struct Marks {
    kind: EventKind,
    /// The codes of an observation that records such a thing, in LOINC, SNOMED CT and OMOP.
    questions: &'static str,
    /// Other codes that name the allergy or the history itself.
    findings: &'static str,
    /// How the ICD-10 codes that do so start.
    categories: &'static str,
    /// The same by the words of a text, in lower case and without gaps.
    words: &'static str,
}

const MARKS: [Marks; 2] = [
    Marks {
        kind: EventKind::Allergy,
        questions: "48765-2|52473-6|419199007|416098002|414285001|420134006|418038007|419511003|\
                    418471000|59037007|235719002|609328004|439224|43530807|4169307",
        findings: "91936005|91935009|91934008|91930004|91939003|232347008|232350006|293586001|\
                   294505008|300913006|300916003|417532002|418689008|419263009|419474003|\
                   420174000|424213003|425525006|714035009|716186003|409137002",
        categories: "Z88|Z91.0|Z910",
        words: "allergy|allergies|allergic|allergie|alergia|intoleran|hypersensitiv|anaphyla|\
                adversereaction",
    },
    Marks {
        kind: EventKind::FamilyHistory,
        questions: "10157-6|8670-2|54114-4|416471007|57177007|281666001|4167217|4210989|4051104",
        findings: "160266009",
        categories: "Z80|Z81|Z82|Z83|Z84",
        words: "familyhistory",
    },
];

impl EventKind {
    /// Every kind.
    #[doc(hidden)]
    pub const ALL: [Self; 10] = [
        Self::Condition,
        Self::Drug,
        Self::Procedure,
        Self::Measurement,
        Self::Observation,
        Self::Immunization,
        Self::Visit,
        Self::Allergy,
        Self::FamilyHistory,
        Self::Other,
    ];

    /// As it is typed, and as a fact has it.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Condition => "condition",
            Self::Drug => "drug",
            Self::Procedure => "procedure",
            Self::Measurement => "measurement",
            Self::Observation => "observation",
            Self::Immunization => "immunization",
            Self::Visit => "visit",
            Self::Allergy => "allergy",
            Self::FamilyHistory => "family-history",
            Self::Other => "other",
        }
    }

    /// False for the kinds whose codes name what the patient did not have or take.
    #[doc(hidden)]
    pub fn counts_by_default(self) -> bool {
        self.marks().is_none()
    }

    fn marks(self) -> Option<&'static Marks> {
        MARKS.iter().find(|marks| marks.kind == self)
    }

    /// The kind of an observation with this code, if the code asks for an allergy or a family history.
    pub(crate) fn asked_by(code: &str) -> Option<Self> {
        MARKS.iter().find(|marks| is_among(code, marks.questions)).map(|marks| marks.kind)
    }

    /// Whether a term names the allergy or the family history itself, as "Allergy to penicillin"
    /// does. The patient has that, though not the allergen or the relative's disease.
    pub(crate) fn is_named_by(self, term: &Term) -> bool {
        let Some(marks) = self.marks() else { return false };
        match term {
            Term::Code(Code { code, .. }) => {
                let is_history = marks.categories.split('|').any(|start| code.starts_with(start));
                is_history || is_among(code, marks.questions) || is_among(code, marks.findings)
            }
            Term::Text(text) => {
                let text = squeeze(&text[..text.floor_char_boundary(256)]);
                marks.words.split('|').any(|word| text.contains(word))
            }
        }
    }
}

impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl Serialize for EventKind {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for EventKind {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
    }
}

impl FromStr for EventKind {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = squeeze(text);
        let fits = |kind: &Self| kind.as_str().chars().filter(|c| *c != '-').eq(text.chars());
        Self::ALL.into_iter().find(fits).ok_or(
            "expected condition, drug, procedure, measurement, observation, immunization, visit, \
             allergy, family-history or other",
        )
    }
}
