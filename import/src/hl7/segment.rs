//! Reads the fields of one segment: its patient, its dates, its codes and its value.

use std::borrow::Cow;

use super::delimiters::Delimiters;
use super::meaning::{Meaning, PROCEDURES, Role, StatusField};
use crate::date::{Date, When};
use crate::event::{Comparator, EventCode, EventDetails, EventKind, Finding, Quantity, Status};
use crate::limit::Limit;
use crate::personal;
use crate::statement::{Coding, Patient, Term};
use crate::systems::SystemKind;
use crate::text::{is_among, trim};

/// Of a system that is named once for a whole field, and so is copied for each of its codes.
const LONGEST_SHARED_SYSTEM: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct Segment<'a> {
    pub(super) text: &'a str,
    pub(super) delimiters: Delimiters,
}

impl<'a> Segment<'a> {
    /// In MSH, whose first field is the separator itself, the standard's numbers are one higher.
    pub(super) fn field(&self, number: usize) -> &'a str {
        self.text.split(self.delimiters.field).nth(number).unwrap_or_default()
    }

    pub(super) fn is(&self, name: &str) -> bool {
        self.field(0).eq_ignore_ascii_case(name)
    }

    pub(super) fn first(&self, field: usize) -> Cow<'a, str> {
        let value = self.field(field).split(self.delimiters.repeat).next().unwrap_or_default();
        self.delimiters.component(value, 1)
    }

    pub(super) fn date(&self, field: usize) -> Option<Date> {
        Date::compact(self.first(field).split(self.delimiters.part).next()?)
    }

    /// The first of these fields that is filled. A null or an unreadable one says that it is unknown.
    pub(super) fn own_date(&self, fields: &[usize]) -> Option<When> {
        let field = fields.iter().find(|field| !trim(self.field(**field)).is_empty())?;
        Some(self.date(*field).into())
    }

    pub(super) fn status(&self, statuses: &[StatusField]) -> Option<Status> {
        let fits = |(field, values, _): &&StatusField| is_among(&self.first(*field), values);
        statuses.iter().find(fits).map(|(.., status)| *status)
    }

    /// A patient has several ids, and only one may be its keyword: another's could be the same
    /// number. That is the medical record number, or else the first that is no Social Security one.
    /// Among equals, it is the one that the `sender` issued. The ids are in two `fields`.
    pub(super) fn patient(&self, fields: [usize; 2], sender: &[Cow<'_, str>]) -> Option<Patient> {
        let ids =
            |field| self.field(field).split(self.delimiters.repeat).map(move |id| (field, id));
        let ranked = ids(fields[0]).chain(ids(fields[1])).filter_map(|(field, id)| {
            let [number, issuer, kind] = [1, 4, 5].map(|at| self.delimiters.component(id, at));
            let names =
                || issuer.split(self.delimiters.part).take(2).filter(|name| !name.is_empty());
            let is_own =
                names().any(|name| sender.iter().any(|own| own.eq_ignore_ascii_case(name)));
            let rank = (
                is_among(&kind, "SS|SSN"),
                field != fields[0],
                !is_among(&kind, "MR|MRN"),
                !is_own,
            );
            Some((rank, Patient::new(&number, names().next())?))
        });
        ranked.min_by_key(|(rank, _)| *rank).map(|(_, patient)| patient)
    }

    /// Its terms, and its events with all but their status.
    pub(super) fn read(&self, meaning: &Meaning) -> (Vec<Term>, EventDetails) {
        let mut terms = Vec::new();
        let mut details = EventDetails { kind: meaning.kind, ..EventDetails::default() };
        let mut main = Finding { value: self.quantity(), ..Finding::default() };
        // These name their system and their text in fields of their own, in older versions.
        let older = self.is("DG1") || self.is("PR1");
        let system =
            older.then(|| self.first(2)).filter(|name| name.len() <= LONGEST_SHARED_SYSTEM);
        let system = system.unwrap_or_default();
        let has_codes = |(_, role): &&(usize, Role)| {
            *role != Role::Answer || (is_among(&self.first(2), "CE|CWE|CNE|CF") && !self.asks_who())
        };
        for &(field, role) in meaning.codes.iter().filter(has_codes) {
            let before = terms.len();
            for value in self.field(field).split(self.delimiters.repeat) {
                if !Limit::Keywords.allows(terms.len() / 2) {
                    break;
                }
                let codes = self.concept(value, &system, &mut terms);
                match role {
                    Role::Own | Role::Answer => codes.into_iter().for_each(|code| main.add(code)),
                    Role::Reason => codes.into_iter().for_each(|code| details.relate(code)),
                    Role::Part(_) if codes.is_empty() => {}
                    Role::Part(kind) => {
                        details.findings.push(Finding { kind: Some(kind), ..Finding::of(codes) });
                    }
                }
            }
            if role == Role::Reason {
                details.own.extend_from_slice(&terms[before..]);
            }
            if PROCEDURES.contains(&(meaning.segment, field)) {
                terms[before..].iter_mut().for_each(Term::mark_as_procedure);
            }
        }
        terms.extend(older.then(|| Term::uncoded(&self.first(4))).flatten());
        if details.findings.is_empty() && !terms.is_empty() {
            details.findings.push(main);
        }
        if meaning.kind == EventKind::Observation {
            details.classify_observation();
        }
        (terms, details)
    }

    /// The value of an OBX, if it is one number.
    fn quantity(&self) -> Option<Quantity> {
        if !self.is("OBX") || self.asks_who() {
            return None;
        }
        let part = |field, number| self.delimiters.component(self.field(field), number);
        let unit = [part(6, 1), part(6, 2)].into_iter().find(|unit| !unit.is_empty());
        let unit = unit.unwrap_or_default();
        match self.first(2).to_ascii_uppercase().as_str() {
            "NM" => Quantity::read(&part(5, 1), &unit),
            // A second number makes it a range or a ratio, and `<>` gives no bound.
            "SN" if part(5, 4).is_empty() && part(5, 1) != "<>" => {
                let comparator = Comparator::read(&part(5, 1));
                Quantity::read(&part(5, 2), &unit).map(|number| number.compared(comparator))
            }
            "" | "ST" | "TX" | "FT" => Quantity::read_text(&part(5, 1), &unit),
            _ => None,
        }
    }

    /// Whether an OBX has a name, an address or a birth date for its value.
    fn asks_who(&self) -> bool {
        let part = |number| self.delimiters.component(self.field(3), number);
        [1, 4].into_iter().any(|at| {
            personal::is_question(&part(at), &part(at + 1)) || personal::is_label(&part(at))
        })
    }

    /// A code, its alternative, and the original text.
    fn concept(&self, value: &str, fallback: &str, terms: &mut Vec<Term>) -> Vec<EventCode> {
        let mut codes = Vec::new();
        let mut counts = false;
        for first in [1, 4] {
            let [code, display, system] =
                [0, 1, 2].map(|offset| self.delimiters.component(value, first + offset));
            let system = if system.is_empty() && first == 1 { fallback } else { &system };
            let coding = Coding { system, code: &code, display: &display };
            let system_kind = coding.translate_to(terms);
            // Senders with no code put their text in its place.
            let is_text = code.contains(' ') || !code.contains(|c: char| c.is_ascii_digit());
            if is_text
                && display.is_empty()
                && matches!(system_kind, SystemKind::Common(_) | SystemKind::Other)
            {
                terms.extend(Term::uncoded(&code));
            }
            codes.extend(EventCode::new(&coding).filter(|_| !is_text || !display.is_empty()));
            counts |= first == 1 && system_kind != SystemKind::Administrative;
        }
        terms.extend(Term::uncoded(&self.delimiters.component(value, 9)).filter(|_| counts));
        codes
    }
}
