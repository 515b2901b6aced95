//! Reads a fact: a document that holds one event, as a CSV header and a row for each of its codes.

use crate::date::When;
use crate::event::{EventCode, EventDetails, Finding, Quantity, Status};
use crate::statement::{Coding, Patient, Statement};
use crate::table::{Dialect, Record};

pub(crate) const HEADER: &str =
    "patient,sex,birth_year,date,kind,system,code,display,value,unit,status\n";
/// The columns in which the rows of one fact differ.
const CODE_COLUMNS: std::ops::Range<usize> = 5..8;
/// The header has no column for how far dates may have been moved, so a name has that after this.
const SHIFT_MARK: &str = "facts/shifted-";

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
