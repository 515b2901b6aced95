//! One act of a CDA document while it is read, and the statement that it comes to.
//!
//! An act takes what it does not say from the act around it. It never takes the date of the
//! document itself, which is that of the export.

use super::meaning::{self, Mood};
use crate::date::{Date, When};
use crate::event::{Comparator, EventCode, EventDetails, EventKind, Finding, Quantity, Status};
use crate::statement::{Statement, Term};
use crate::text::is_among;
use crate::xml::Element;

/// What a section, or an act, says of all that is within it.
#[derive(Clone, Copy, Default)]
pub(super) struct Context {
    pub(super) kind: Option<EventKind>,
    pub(super) is_plan: bool,
}

impl Context {
    /// Whatever is within a family history stays the relative's.
    pub(super) fn mark(&mut self, kind: Option<EventKind>) {
        if self.kind != Some(EventKind::FamilyHistory) {
            self.kind = kind.or(self.kind);
        }
    }

    pub(super) fn template(&mut self, root: &str) {
        self.mark(meaning::of_template(root));
        self.is_plan |= meaning::is_plan(root);
    }
}

/// The element that a code is in.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Slot {
    Code,
    Value,
    /// A drug, an allergen, a device or a specimen.
    Thing,
    /// A site, or a reason.
    Related,
}

#[derive(Default)]
pub(super) struct Act {
    pub(super) terms: Vec<Term>,
    pub(super) context: Context,
    pub(super) is_status: bool,
    pub(super) is_procedure: bool,
    /// Its value is a name, an address or a birth date.
    pub(super) asks_who: bool,
    /// Its code says only that it is a problem.
    pub(super) is_problem: bool,
    is_document: bool,
    is_observation: bool,
    /// It is why the act around it was done.
    is_reason: bool,
    element: Option<EventKind>,
    mood: Option<Mood>,
    stated: Status,
    /// None if it has no time of its own.
    date: Option<When>,
    /// The date of the act around it, and whether that act is only planned.
    around: (When, bool),
    codes: [Finding; 4],
    value: Option<Quantity>,
    /// The low and the high end of a value that is an interval.
    bounds: [Option<Quantity>; 2],
}

impl Act {
    /// `relation` is the `typeCode` that ties it to the act around it.
    pub(super) fn new(
        element: &Element,
        relation: &str,
        outer: Option<&Self>,
        section: Context,
    ) -> Self {
        let name = element.name();
        let outer = outer.filter(|outer| !outer.is_document);
        let is_denied = is_among(element.get("negationInd"), "true|1")
            || outer.is_some_and(|outer| outer.stated == Status::Negated);
        let is_in_plan = outer.is_some_and(|outer| outer.status() == Status::Planned);
        let mut context = outer.map_or(section, |outer| outer.context);
        context.is_plan |= is_in_plan;
        // A reaction, and the reason for an order, are what the patient has.
        let is_observation = name == "observation";
        let is_had = is_observation && is_among(relation, "MFST|RSON");
        context.mark(is_had.then_some(EventKind::Condition));
        let foreseen = (is_in_plan && !is_had).then_some(Mood::Foreseen);
        Self {
            context,
            is_procedure: name == "procedure",
            is_document: name == "ClinicalDocument",
            is_observation,
            is_reason: is_observation && is_among(relation, "RSON"),
            element: meaning::of_element(name),
            mood: Mood::read(element.get("moodCode")).or(foreseen),
            stated: Status::Negated.when(is_denied),
            around: (outer.map_or(When::Unknown, Self::date), is_in_plan),
            ..Self::default()
        }
    }

    pub(super) fn status_code(&mut self, code: &str) {
        let stated = Status::of_word(code).max(Status::Planned.when(code == "new"));
        self.stated = self.stated.max(stated);
    }

    /// An `effectiveTime`, or a part of one. The first that has a value, or says why not, holds.
    pub(super) fn time(&mut self, element: &Element) {
        let value = element.get("value");
        let is_unknown = !is_among(element.get("nullFlavor"), "|NA|NINF|PINF");
        if self.date.is_none() && (is_unknown || !value.is_empty()) {
            self.date = Some(Date::compact(value).into());
        }
    }

    /// An observation that has a thing to be taken in is an allergy to it.
    pub(super) fn consumable(&mut self) {
        self.context.mark(self.is_observation.then_some(EventKind::Allergy));
    }

    pub(super) fn code(&mut self, slot: Slot, code: EventCode) {
        self.codes[slot as usize].add(code);
    }

    /// A `value`, or its `low` or `high`.
    pub(super) fn number(&mut self, element: &Element) {
        let unit = element.get("unit");
        let is_number = !unit.is_empty() || is_among(element.get("type"), "PQ|INT|REAL");
        let number = Quantity::read(element.get("value"), unit).filter(|_| is_number);
        let is_open = is_among(element.get("inclusive"), "false|0");
        let (slot, comparator) = match (element.name(), is_open) {
            ("low", true) => (&mut self.bounds[0], Some(Comparator::Greater)),
            ("low", false) => (&mut self.bounds[0], Some(Comparator::AtLeast)),
            ("high", true) => (&mut self.bounds[1], Some(Comparator::Less)),
            ("high", false) => (&mut self.bounds[1], Some(Comparator::AtMost)),
            _ => (&mut self.value, None),
        };
        if slot.is_none() {
            *slot = number.map(|number| number.compared(comparator));
        }
    }

    /// What has happened does not take the date of what is only planned.
    fn date(&self) -> When {
        let (around, is_in_plan) = self.around;
        let is_apart = is_in_plan && self.status() == Status::Done;
        self.date.unwrap_or(if is_apart { When::Unknown } else { around })
    }

    fn kind(&self) -> EventKind {
        use EventKind::*;
        let things = &self.codes[Slot::Thing as usize].codes;
        let is_vaccine =
            things.iter().flat_map(|code| &code.system).any(|url| url.ends_with("/cvx"));
        match (self.element, self.context.kind) {
            (_, Some(FamilyHistory)) => FamilyHistory,
            (Some(Drug), context) if is_vaccine || context == Some(Immunization) => Immunization,
            (Some(kind), _) | (None, Some(kind @ Allergy)) => kind,
            _ if self.is_problem => Condition,
            // An observation among drugs or visits is a remark on them.
            (None, Some(Drug | Immunization | Visit) | None) if self.is_observation => Observation,
            (None, context) => context.unwrap_or(Other),
        }
    }

    fn status(&self) -> Status {
        let is_planned = match self.mood {
            None | Some(Mood::Happened) => false,
            Some(Mood::Ordered) => self.context.is_plan || self.kind() != EventKind::Drug,
            Some(Mood::Foreseen) => true,
        };
        self.stated.max(Status::Planned.when(is_planned))
    }

    /// None for an act that only gives the status of another. A reason goes to the `outer` act.
    pub(super) fn finish(self, outer: Option<&mut Self>) -> Option<Statement> {
        let kind = self.kind();
        let date = self.date();
        let mut details = EventDetails { kind, status: self.status(), ..EventDetails::default() };
        let [code, value, thing, site] = self.codes.map(|slot| slot.codes);
        let names_its_value =
            matches!(kind, EventKind::Condition | EventKind::Allergy | EventKind::FamilyHistory);
        let (own, related) = match () {
            () if !thing.is_empty() && kind != EventKind::Procedure => (thing, [code, value, site]),
            () if names_its_value && !value.is_empty() => (value, [code, thing, site]),
            () => ([code, value].concat(), [thing, site, Vec::new()]),
        };
        related.into_iter().flatten().for_each(|code| details.relate(code));
        let value = match (self.value, self.bounds) {
            (Some(value), _) | (None, [Some(value), None] | [None, Some(value)]) => Some(value),
            // "Less than 5" is written as an interval from 0.
            (None, [Some(low), Some(high)]) if low.number == 0.0 => Some(high),
            (None, _) => None,
        };
        match outer.filter(|_| self.is_reason) {
            Some(outer) => {
                own.iter().for_each(|code| outer.code(Slot::Related, code.clone()));
                own.into_iter().for_each(|code| details.relate(code));
            }
            None if self.terms.is_empty() => {}
            None => details.findings.push(Finding { value, ..Finding::of(own) }),
        }
        if self.is_observation {
            details.classify_observation();
        }
        let statement = Statement { terms: self.terms, date, details, ..Statement::default() };
        (!self.is_status).then_some(statement)
    }
}
