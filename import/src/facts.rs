//! Writes and reads a fact: a document that holds one event, as a CSV header and a row for each of
//! its codes.
//!
//! A fact is built from a list of what may go in, and reads back as the same event.

use crate::date::{Date, When};
use crate::event::{Event, EventCode, EventDetails, Finding, Quantity, Status};
use crate::personal;
use crate::release::SHIFT_MARK;
use crate::statement::{Coding, Patient, Statement};
use crate::table::{Dialect, Record, write_csv};

pub(crate) const HEADER: &str =
    "patient,sex,birth_year,date,kind,system,code,display,value,unit,status\n";
const USUAL_ROW_BYTES: usize = 160;
/// The columns in which the rows of one fact differ.
const CODE_COLUMNS: std::ops::Range<usize> = 5..8;

/// Drops a value that is a phone or record number, and a unit that could hold one.
pub(crate) fn drop_personal_numbers(event: &mut Event) {
    let asks = |code: &EventCode| {
        personal::asks_for_a_number(&code.code, code.display.as_deref().unwrap_or_default())
    };
    event.value.take_if(|value| value.number.abs() >= 1000.0 && event.codes.iter().any(asks));
    if let Some(value) = &mut event.value {
        value.unit.take_if(|unit| has_long_number(unit));
    }
}

/// Whether a value reads as `YYYYMMDD`, perhaps with a time, and so would give a shift away. A count
/// per volume may be as large, and is none.
pub(crate) fn is_a_date(value: &Quantity) -> bool {
    let is_ratio = value.unit.as_ref().is_some_and(|unit| unit.contains('/'));
    !is_ratio && value.number >= 1e7 && Date::compact(&(value.number as u64).to_string()).is_some()
}

/// A unit has no long number but a power of ten, as in `/100000`.
fn has_long_number(unit: &str) -> bool {
    let mut numbers = unit.split(|c: char| !c.is_ascii_digit());
    numbers.any(|digits| digits.len() > 3 && digits.trim_end_matches('0') != "1")
}

/// The event's related codes are left out, since a reason can say more than the event does.
pub(crate) fn write(event: &Event) -> Vec<u8> {
    let Event { patient, value, .. } = event;
    let id = patient.as_ref().map_or("", |patient| &patient.id);
    let sex = shown(patient.as_ref().and_then(Patient::sex));
    let born = shown(patient.as_ref().and_then(Patient::birth_year));
    let date = event.date.written();
    let number = shown(value.as_ref());
    let unit = value.as_ref().and_then(|value| value.unit.as_deref()).unwrap_or_default();
    // Earlier programs know `not-done`, and would count a row that says anything else.
    let status = match event.status {
        Status::Done => "done",
        Status::Planned => "planned",
        Status::Negated => "not-done",
    };
    let mut csv = Vec::with_capacity(HEADER.len() + USUAL_ROW_BYTES * event.codes.len());
    csv.extend_from_slice(HEADER.as_bytes());
    for EventCode { code, system, display } in &event.codes {
        let [system, display] = [system, display].map(|text| text.as_deref().unwrap_or_default());
        let cells = [
            id,
            &sex,
            &born,
            &date,
            event.kind.as_str(),
            system,
            code,
            display,
            &number,
            unit,
            status,
        ];
        write_csv(cells.into_iter(), &mut csv);
    }
    csv
}

fn shown(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// What a code list needs of a fact. It is far quicker to get than the event.
pub(crate) struct Outline<'a> {
    pub(crate) patient: &'a str,
    pub(crate) is_done: bool,
    /// Two facts with the same text here have the same kind and codes.
    pub(crate) codes: String,
}

impl<'a> Outline<'a> {
    pub(crate) fn of(name: &str, content: &'a [u8]) -> Option<Self> {
        let rows =
            content.strip_prefix(HEADER.as_bytes()).filter(|_| name.starts_with("facts/"))?;
        let rows = str::from_utf8(rows).ok()?;
        let mut codes = String::new();
        for row in rows.lines() {
            // Only a unit after these cells can have a comma, and then they merely take in more.
            codes.push_str(row.splitn(5, ',').nth(4)?.rsplitn(4, ',').nth(3)?);
            codes.push('\n');
        }
        Some(Self { patient: rows.split_once(',')?.0, is_done: rows.ends_with(",done\n"), codes })
    }
}

/// The pseudonym in a fact that an upload wrote. It is far quicker to get than the event.
pub(crate) fn pseudonym<'a>(name: &str, content: &'a [u8]) -> Option<&'a str> {
    let is_named_so = name.starts_with("facts/") && name.ends_with(".csv");
    let rows = content.strip_prefix(HEADER.as_bytes()).filter(|_| is_named_so)?;
    let mut patients = str::from_utf8(rows).ok()?.lines().map(|row| Some(row.split_once(',')?.0));
    let first = patients.next()??;
    let is_pseudonym = first.len() == 32 && first.bytes().all(|byte| byte.is_ascii_hexdigit());
    (is_pseudonym && patients.all(|other| other == Some(first))).then_some(first)
}

/// None for any other table, which includes one with several events under this header.
pub(crate) fn read(name: &str, content: &[u8]) -> Option<Statement> {
    let rows = str::from_utf8(content.strip_prefix(HEADER.as_bytes())?).ok()?;
    let mut first = None;
    let mut finding = Finding::default();
    for line in rows.lines() {
        let mut row = Record::default();
        row.feed(line, Dialect::CSV).ok().filter(|is_whole| *is_whole)?;
        let [system, code, display] = [5, 6, 7].map(|column| row.cell(column));
        finding.add(EventCode::new(&Coding { system, code, display })?);
        let first: &Record = first.get_or_insert_with(|| row.clone());
        if (0..11).any(|at| !CODE_COLUMNS.contains(&at) && row.cell(at) != first.cell(at)) {
            return None;
        }
    }
    let row = first?;
    let [patient, sex, born, date, kind, _, _, _, value, unit, status] =
        std::array::from_fn(|column| row.cell(column));
    let kind = kind.parse().ok()?;
    let patient = Patient::new(patient.strip_prefix("Patient/").unwrap_or(patient), None);
    finding.value = Quantity::read(value, unit);
    let shifted =
        name.strip_prefix(SHIFT_MARK).and_then(|rest| rest.split('/').next()?.parse().ok());
    Some(Statement {
        terms: finding.codes.iter().flat_map(|code| code.terms(kind)).collect(),
        unidentified: patient.is_none(),
        patients: patient.map(|patient| patient.described(sex, born)).into_iter().collect(),
        date: When::read(date),
        details: EventDetails {
            kind,
            status: Status::of_word(status),
            findings: vec![finding],
            shifted,
            ..EventDetails::default()
        },
        ..Statement::default()
    })
}
