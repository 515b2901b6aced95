//! HL7 v2: what one message says.

mod continuations;
mod framing;

use std::borrow::Cow;

pub(crate) use framing::{Messages, starts_a_file};

use crate::date::{Date, When};
use crate::limit::Limit;
use crate::personal;
use crate::statement::{Coding, IdentityDetails, LONGEST_NAME, Patient, Statement, Term};
use crate::systems::SystemKind;
use crate::text::{is_among, trim};

/// Where a segment has its codes, its dates in order of preference, and the statuses that deny it.
struct Layout {
    name: &'static str,
    codes: &'static [usize],
    dates: &'static [usize],
    denials: &'static [(usize, &'static str)],
}

/// Only these segments are read, so no name, address or birth date can become a keyword.
const CLINICAL: [Layout; 17] = [
    Layout { name: "DG1", codes: &[3], dates: &[5], denials: &[(21, "D")] },
    Layout { name: "PR1", codes: &[3], dates: &[5], denials: &[(20, "D")] },
    Layout { name: "PRB", codes: &[3], dates: &[16, 7, 2], denials: &[(1, "DE")] },
    Layout { name: "AL1", codes: &[3], dates: &[6], denials: &[] },
    Layout { name: "IAM", codes: &[3], dates: &[11, 13], denials: &[(6, "D"), (17, "E")] },
    Layout { name: "OBR", codes: &[4, 31, 44], dates: &[7], denials: &[(25, "X")] },
    Layout { name: "OBX", codes: &[3, 5], dates: &[14], denials: &[(11, "W|D|X")] },
    Layout { name: "SPM", codes: &[4], dates: &[17], denials: &[] },
    Layout { name: "RXA", codes: &[5], dates: &[3], denials: &[(20, "RE|NA"), (21, "D")] },
    Layout { name: "RXO", codes: &[1, 20], dates: &[], denials: &[] },
    Layout { name: "RXE", codes: &[2, 27], dates: &[32], denials: &[] },
    Layout { name: "RXD", codes: &[2], dates: &[3], denials: &[] },
    Layout { name: "RXG", codes: &[4], dates: &[], denials: &[] },
    Layout { name: "RXC", codes: &[2], dates: &[], denials: &[] },
    Layout { name: "PV2", codes: &[3], dates: &[], denials: &[] },
    Layout { name: "AIS", codes: &[3], dates: &[4], denials: &[(2, "D")] },
    Layout { name: "FT1", codes: &[19, 25], dates: &[4], denials: &[] },
];

/// The fields that hold procedures, and no diagnoses.
const PROCEDURES: [(&str, usize); 3] = [("PR1", 3), ("OBR", 44), ("FT1", 25)];

/// The date of what has none of its own: the event's, the admission's, or else the message's.
const MESSAGE_DATES: [(&str, usize); 5] =
    [("EVN", 6), ("PV1", 44), ("TXA", 4), ("EVN", 2), ("MSH", 6)];

/// Gives `each` a statement for every patient and every clinical segment. Segments end in CR.
pub(crate) fn read(message: &str, each: &mut dyn FnMut(Statement)) {
    let Some(delimiters) = Delimiters::of(message) else { return };
    let segments = || message.split('\r').map(|text| Segment { text, delimiters });
    let is_no_pid = |segment: &Segment<'_>| !segment.is("PID");
    let shared = message_dates(segments().take_while(is_no_pid));
    let mut sent = shared.into_iter().flatten().next();

    // The sending facility's name, and its OID.
    let facility = segments().next().map_or("", |header| header.field(3));
    let facility = facility.get(..facility.floor_char_boundary(LONGEST_NAME)).unwrap_or_default();
    let sender = [1, 2].map(|at| delimiters.component(facility, at));

    let mut about = Statement::default();
    let mut ordered = None;
    let mut rest = segments();
    while let Some(segment) = rest.next() {
        if segment.is("PID") {
            // In a message with several patients, each has an admission of its own.
            let own = message_dates(rest.clone().take_while(is_no_pid));
            sent = own.into_iter().zip(shared).find_map(|(own, shared)| own.or(shared));
            let patient = segment.patient(&sender);
            about = Statement { unidentified: patient.is_none(), ..Statement::default() };
            about.patients = Vec::from_iter(patient);
            ordered = None;
            let sender = sender.iter().find(|name| !name.is_empty()).map(ToString::to_string);
            let identity = IdentityDetails {
                sender,
                lacks_id: about.unidentified,
                ..IdentityDetails::default()
            };
            each(Statement { date: sent.into(), identity, ..about.clone() });
        } else if segment.is("ORC") {
            ordered = segment.date(15).or(segment.date(9));
        } else if let Some(layout) = CLINICAL.iter().find(|layout| segment.is(layout.name)) {
            let own = layout.dates.iter().find_map(|field| segment.date(*field));
            if segment.is("OBR") {
                ordered = own.or(ordered);
            }
            let denies = |(field, codes): &(usize, &str)| is_among(&segment.first(*field), codes);
            each(Statement {
                terms: segment.terms(layout),
                date: When::from(own.or(ordered).or(sent)),
                negated: layout.denials.iter().any(denies),
                ..about.clone()
            });
        }
    }
}

/// Each of [`MESSAGE_DATES`] that these segments have.
fn message_dates<'a>(segments: impl Iterator<Item = Segment<'a>> + Clone) -> [Option<Date>; 5] {
    MESSAGE_DATES.map(|(name, field)| segments.clone().find(|one| one.is(name))?.date(field))
}

/// The separators, and the escape character, that a message declares.
#[derive(Clone, Copy)]
struct Delimiters {
    field: char,
    component: char,
    repeat: char,
    escape: char,
    part: char,
}

impl Delimiters {
    fn of(message: &str) -> Option<Self> {
        let mut declared = message.get(3..)?.chars();
        let field = declared.next()?;
        let mut others = declared.take_while(|c| *c != field);
        // One that is not declared is not used, and no segment holds a CR.
        let [component, repeat, escape, part] = [(); 4].map(|()| others.next().unwrap_or('\r'));
        Some(Self { field, component, repeat, escape, part })
    }

    fn unescape(self, text: &str) -> Cow<'_, str> {
        if !text.contains(self.escape) {
            return text.into();
        }
        let mut plain = String::new();
        let mut pieces = text.split(self.escape);
        plain.extend(pieces.next());
        while let Some(code) = pieces.next() {
            let Some(after) = pieces.next() else {
                plain.extend([self.escape]);
                return (plain + code).into();
            };
            match code {
                "F" => plain.push(self.field),
                "S" => plain.push(self.component),
                "R" => plain.push(self.repeat),
                "E" => plain.push(self.escape),
                "T" => plain.push(self.part),
                "H" | "N" => {}
                _ if code.starts_with('.') => plain.push(' '),
                _ => match code.strip_prefix('X').and_then(from_hex) {
                    Some(text) => plain += &text,
                    None => plain += &format!("{0}{code}{0}", self.escape),
                },
            }
            plain += after;
        }
        plain.into()
    }

    /// A component, from 1. `""` is HL7's null.
    fn component(self, value: &str, number: usize) -> Cow<'_, str> {
        let text = trim(value.split(self.component).nth(number - 1).unwrap_or_default());
        self.unescape(if text == "\"\"" { "" } else { text })
    }
}

/// Bytes in hexadecimal, as UTF-8 or else as Latin-1.
fn from_hex(digits: &str) -> Option<String> {
    let byte = |at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
    let bytes = (0..digits.len()).step_by(2).map(byte).collect::<Option<Vec<_>>>()?;
    let latin = |bytes: &[u8]| bytes.iter().copied().map(char::from).collect();
    Some(String::from_utf8(bytes).unwrap_or_else(|error| latin(error.as_bytes())))
}

struct Segment<'a> {
    text: &'a str,
    delimiters: Delimiters,
}

impl<'a> Segment<'a> {
    /// In MSH, whose first field is the separator itself, the standard's numbers are one higher.
    fn field(&self, number: usize) -> &'a str {
        self.text.split(self.delimiters.field).nth(number).unwrap_or_default()
    }

    fn is(&self, name: &str) -> bool {
        self.field(0).eq_ignore_ascii_case(name)
    }

    fn first(&self, field: usize) -> Cow<'a, str> {
        let value = self.field(field).split(self.delimiters.repeat).next().unwrap_or_default();
        self.delimiters.component(value, 1)
    }

    fn date(&self, field: usize) -> Option<Date> {
        Date::compact(self.first(field).split(self.delimiters.part).next()?)
    }

    /// A patient has several ids, and only one may be its keyword: another's could be the same
    /// number. That is the medical record number, or else the first that is no Social Security one.
    /// Among equals, it is the one that the `sender` issued.
    fn patient(&self, sender: &[Cow<'_, str>]) -> Option<Patient> {
        let ids =
            |field| self.field(field).split(self.delimiters.repeat).map(move |id| (field, id));
        let ranked = ids(3).chain(ids(2)).filter_map(|(field, id)| {
            let [number, issuer, kind] = [1, 4, 5].map(|at| self.delimiters.component(id, at));
            let names =
                || issuer.split(self.delimiters.part).take(2).filter(|name| !name.is_empty());
            let is_own =
                names().any(|name| sender.iter().any(|own| own.eq_ignore_ascii_case(name)));
            let rank = (is_among(&kind, "SS|SSN"), field != 3, !is_among(&kind, "MR|MRN"), !is_own);
            Some((rank, Patient::new(&number, names().next())?))
        });
        let (_, patient) = ranked.min_by_key(|(rank, _)| *rank)?;
        let born = Some(self.first(7).chars().take(8).collect());
        Some(Patient { born, ..patient })
    }

    fn terms(&self, layout: &Layout) -> Vec<Term> {
        let mut terms = Vec::new();
        // These name their system and their text in fields of their own, in older versions.
        let older = self.is("DG1") || self.is("PR1");
        let fallback = older.then(|| self.first(2)).filter(|name| name.len() <= LONGEST_NAME);
        let fallback = fallback.unwrap_or_default();
        let has_codes = |field: &&usize| {
            !(self.is("OBX") && **field == 5)
                || (is_among(&self.first(2), "CE|CWE|CNE|CF") && !self.asks_who())
        };
        for field in layout.codes.iter().filter(has_codes) {
            let before = terms.len();
            for value in self.field(*field).split(self.delimiters.repeat) {
                if !Limit::Keywords.allows(terms.len() / 2) {
                    return terms;
                }
                self.concept(value, &fallback, &mut terms);
            }
            if PROCEDURES.contains(&(layout.name, *field)) {
                terms[before..].iter_mut().for_each(Term::mark_as_procedure);
            }
        }
        terms.extend(older.then(|| Term::uncoded(&self.first(4))).flatten());
        terms
    }

    /// Whether an OBX has a name, an address or a birth date for its value.
    fn asks_who(&self) -> bool {
        let part = |number| self.delimiters.component(self.field(3), number);
        [1, 4].into_iter().any(|at| {
            personal::is_question(&part(at), &part(at + 1)) || personal::is_label(&part(at))
        })
    }

    /// A code, its alternative, and the original text.
    fn concept(&self, value: &str, fallback: &str, terms: &mut Vec<Term>) {
        let mut counts = false;
        for first in [1, 4] {
            let [code, display, system] =
                [0, 1, 2].map(|offset| self.delimiters.component(value, first + offset));
            let system = if system.is_empty() && first == 1 { fallback } else { &system };
            let system_kind = Coding { system, code: &code, display: &display }.translate_to(terms);
            // Senders with no code put their text in its place.
            let is_text = code.contains(' ') || !code.contains(|c: char| c.is_ascii_digit());
            if is_text
                && display.is_empty()
                && matches!(system_kind, SystemKind::Common(_) | SystemKind::Other)
            {
                terms.extend(Term::uncoded(&code));
            }
            counts |= first == 1 && system_kind != SystemKind::Administrative;
        }
        terms.extend(Term::uncoded(&self.delimiters.component(value, 9)).filter(|_| counts));
    }
}
