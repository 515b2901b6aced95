mod codes;
mod documents;
mod files;
mod plain;
mod plans;
mod rules;
mod samples;

use std::path::Path;

use serde_json::{Value, json};
use tracedoor_import::{Event, Examiner};

use super::*;

const HEADER: &str = "patient,sex,birth_year,date,kind,system,code,display,value,unit,status";

fn question(json: Value) -> Question {
    Question::from_json(json, Path::new("")).unwrap()
}

/// The events of some rows under [`HEADER`], each read as a stored document.
fn events(question: &Question, rows: &[impl AsRef<str>]) -> Vec<Event> {
    let keywords = Vec::from_iter(question.keywords().iter().cloned().map(Some));
    let mut examiner = Examiner::new(&keywords, None, None);
    let read = |row: &str| {
        let document = format!("{HEADER}\n{row}\n");
        let mut found = examiner.events("t.csv#row-1.csv", document.as_bytes(), true).events;
        assert_eq!(found.len(), 1, "{row}");
        found.remove(0)
    };
    rows.iter().map(AsRef::as_ref).map(read).collect()
}

/// A condition that was done, of a woman born in 1980.
fn row(patient: &str, date: &str, code: &str) -> String {
    format!("{patient},female,1980,{date},condition,,{code},,,,done")
}

fn try_answer(question: &Question, rows: &[impl AsRef<str>]) -> Result<Findings<()>, Error> {
    let mut evaluation = Evaluation::new(question.clone(), true);
    events(question, rows).iter().for_each(|event| evaluation.take(&(), event));
    evaluation.finish()
}

fn answer(json: Value, rows: &[impl AsRef<str>]) -> Findings<()> {
    try_answer(&question(json), rows).unwrap()
}

/// With a space between them, and without `Patient/`.
fn ids<Owner>(findings: &Findings<Owner>) -> String {
    Vec::from_iter(findings.patients.iter().map(|one| &one.id["Patient/".len()..])).join(" ")
}
