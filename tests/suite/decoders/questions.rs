//! The group `questions`: all that goes into an answer. The property tests and `fuzz/` share this file.
//!
//! An input takes the place of the question, of its value set, of the owner's code list, or of the facts.

use std::path::Path;

use serde_json::Value;
use tracedoor_client::testing::code_list;
use tracedoor_import::{
    Examiner,
    code_lists::{CodeQuery, CodeReader},
    short_text,
};
use tracedoor_question::{Evaluation, Question};

use super::scratch::{self, parts};

/// By the first byte of the input that takes its place.
const USUAL: [&[u8]; 4] = [
    include_bytes!("inputs/questions/0-question.json"),
    include_bytes!("inputs/questions/1-set.csv"),
    include_bytes!("inputs/questions/2-code-list.json"),
    include_bytes!("inputs/questions/3-facts.csv"),
];
const OWNER: &str = "clinic";

/// A question has its reader open any file that it names.
fn names_another_file(question: &Path) -> bool {
    let json = short_text(question).ok().and_then(|text| text.parse::<Value>().ok());
    json.is_some_and(|json| json.to_string().replace("\"@set.csv\"", "").contains('@'))
}

/// Says whether the answer has a patient.
pub(crate) fn answers(dir: &Path, which: u8, bytes: &[u8]) -> bool {
    let mut inputs = USUAL;
    inputs[usize::from(which) % USUAL.len()] = bytes;
    let [question, set, list, facts] = inputs;

    let Some(list) = code_list(list) else { return false };
    let query = CodeQuery::new("e11* type");
    list.codes().iter().for_each(|entry| _ = (query.finds(entry), list.concept_of(entry)));
    list.systems_with_ancestors();

    scratch::write(dir, "set.csv", set);
    let path = scratch::write(dir, "question.json", question);
    if names_another_file(&path) {
        return false;
    }
    let Ok(question) = Question::read(&path) else { return false };
    let Ok(plan) = question.plan([(OWNER, Some(&list))]) else { return false };

    let keywords = Vec::from_iter(plan.question.keywords().iter().cloned().map(Some));
    let mut examiner = Examiner::new(&keywords, None, None);
    let mut evaluation = Evaluation::new(plan.question.clone(), true);
    let mut codes = CodeReader::default();
    let names = ["facts/1/2-1.csv", "facts/shifted-30/1/2-1.csv"].into_iter().cycle();
    for (name, fact) in names.zip(parts(facts)) {
        codes.read(0, name, fact, true);
        examiner.patients(name, fact, true);
        let mut document = examiner.events(name, fact, true);
        plan.question.add_families(OWNER, &mut document);
        evaluation.take_document(&OWNER, document, &[]);
    }
    let Ok(findings) = evaluation.finish() else { return false };
    findings.warnings();
    findings.patients.iter().any(|patient| patient.events().count() > 0)
}
