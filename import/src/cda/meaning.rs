//! Says what kind of event an act of a CDA document is, and whether it happened.

use crate::event::EventKind::{self, *};
use crate::text::is_among;

/// What the ids of C-CDA's templates start with.
const TEMPLATES: &str = "2.16.840.1.113883.10.20.";

/// Each kind, with the LOINC codes of its sections, and the templates of its sections and entries.
const KINDS: [(EventKind, &str, &str); 8] = [
    (FamilyHistory, "10157-6", "22.2.15|22.4.45|22.4.46|1.4|1.22|1.23"),
    (Allergy, "48765-2", "22.2.6|22.2.6.1|22.4.7|22.4.30|22.4.90|1.2|1.18"),
    (Condition, "11450-4|11348-0|11535-2|46241-6|78375-3", "22.4.4|22.4.9|22.4.19|1.28|1.54"),
    (Drug, "10160-0|10183-2|29549-3|42346-7|75311-1", "22.4.16|22.4.17|22.4.18|22.4.42"),
    (Immunization, "11369-6", "22.4.52|22.4.120"),
    (Procedure, "47519-4", "22.4.12|22.4.13|22.4.14|22.4.39"),
    (Measurement, "30954-2|8716-3", "22.4.1|22.4.2|22.4.26|22.4.27"),
    (Visit, "46240-8", ""),
];

/// The elements that say their own kind.
const ELEMENTS: [(EventKind, &str); 4] = [
    (Drug, "substanceAdministration"),
    (Procedure, "procedure|serviceEvent"),
    (Visit, "encounter|encompassingEncounter"),
    (Other, "ClinicalDocument"),
];

/// The sections and the entries in which even a prescription is only planned.
const PLAN_SECTIONS: &str = "18776-5|59772-4|61146-7";
const PLAN_TEMPLATES: &str = "22.2.10|22.2.30|22.4.42|22.4.43|22.4.120";
/// The moods of an order.
const ORDERS: &str = "INT|RQO";

pub(super) fn of_section(code: &str) -> Option<EventKind> {
    KINDS.iter().find(|(_, codes, _)| is_among(code, codes)).map(|(kind, ..)| *kind)
}

pub(super) fn of_template(root: &str) -> Option<EventKind> {
    let id = root.strip_prefix(TEMPLATES).filter(|id| !id.is_empty())?;
    KINDS.iter().find(|(.., ids)| is_among(id, ids)).map(|(kind, ..)| *kind)
}

pub(super) fn of_element(name: &str) -> Option<EventKind> {
    ELEMENTS.iter().find(|(_, names)| is_among(name, names)).map(|(kind, _)| *kind)
}

/// Whether a section's code, or a template's id, is that of a plan.
pub(super) fn is_plan(code_or_root: &str) -> bool {
    let template = code_or_root.strip_prefix(TEMPLATES);
    is_among(code_or_root, PLAN_SECTIONS) || template.is_some_and(|id| is_among(id, PLAN_TEMPLATES))
}

/// What an act's `moodCode` says.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mood {
    Happened,
    Ordered,
    /// Proposed, promised, booked, a goal or a risk.
    Foreseen,
}

impl Mood {
    pub(super) fn read(code: &str) -> Option<Self> {
        match code {
            "" => None,
            _ if is_among(code, "EVN") => Some(Self::Happened),
            _ if is_among(code, ORDERS) => Some(Self::Ordered),
            _ => Some(Self::Foreseen),
        }
    }
}
