//! What a study's question came to: its steps, its two tables and its JSON.

use std::sync::Arc;

use serde::{Serialize, Serializer, ser::SerializeMap};
use serde_json::json;
use tracedoor_client::{Answer, Misconduct, Name, Tally};
use tracedoor_question::{EventRow, Findings, PatientRow, Question};

use super::{
    Rows, count,
    outcome::{Each, is_verified, owners_json, step_json, write_completeness},
};

type Patient = PatientRow<Arc<Name>>;

const PATIENT_COLUMNS: [&str; 5] = ["owner", "patient", "index_date", "sex", "age"];
const EVENT_COLUMNS: [&str; 9] = [
    "owner",
    "patient",
    "time",
    "code",
    "numeric_value",
    "unit",
    "criterion",
    "days_from_index",
    "comparator",
];

pub struct QuestionOutcome {
    question: Question,
    pub answer: Answer,
    pub findings: Findings<Arc<Name>>,
    /// Leaves the list of patients out.
    pub counts_only: bool,
    misconduct: Vec<Misconduct>,
    pub warnings: Vec<String>,
}

fn text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

impl QuestionOutcome {
    pub(super) fn new(
        question: Question,
        answer: Answer,
        findings: Findings<Arc<Name>>,
        misconduct: Vec<Misconduct>,
        warnings: Vec<String>,
    ) -> Self {
        Self { question, answer, findings, counts_only: false, misconduct, warnings }
    }

    pub fn question(&self) -> &Question {
        &self.question
    }

    pub fn is_verified(&self) -> bool {
        is_verified(&self.answer, &self.misconduct)
    }

    pub fn steps(&self) -> impl Iterator<Item = (&String, &Tally)> + Clone {
        self.findings.steps.iter().map(|step| (&step.name, &step.left))
    }

    /// A patient's owner, id, index date, sex and age.
    pub fn cells(patient: &Patient) -> [String; 5] {
        let Patient { owner, id, index_date, sex, age, .. } = patient;
        let [index_date, sex, age] =
            [text(*index_date), text(*sex), text(*age)].map(Option::unwrap_or_default);
        [owner.as_str().into(), id.clone(), index_date, sex, age]
    }

    /// What had a criterion's code and rightly did not count.
    pub fn remarks(&self) -> Vec<String> {
        let counts = &self.findings.counts;
        let all = [
            (counts.other_kind, "Of a kind that was not asked for, such as an allergy"),
            (counts.other_status, "Only planned, or cancelled or refuted"),
            (counts.undated, "With no date, where one is needed"),
            (counts.without_value, "With no number, where a value is asked for"),
        ];
        let all = all.into_iter().filter(|(events, _)| *events > 0);
        all.map(|(events, what)| format!("{what}: {}.", count(events, "event"))).collect()
    }

    /// A row for each patient of the cohort.
    pub fn patients(&self) -> Rows<'_> {
        let criteria = self.question.criterion_names();
        let criteria = criteria.flat_map(|name| [format!("{name}_count"), format!("{name}_first")]);
        let row = |Patient { owner, id, index_date, sex, age, matched, .. }: &Patient| {
            let own =
                [json!(owner), json!(id), json!(text(*index_date)), json!(text(*sex)), json!(age)];
            let matched = matched.iter().flat_map(|it| [json!(it.count), json!(text(it.first))]);
            own.into_iter().chain(matched).collect()
        };
        let columns = PATIENT_COLUMNS.map(String::from).into_iter().chain(criteria);
        Rows::new(columns.collect(), self.findings.patients.iter().map(row))
    }

    /// A row for each of the cohort's index events, and for each event that met a criterion. There are
    /// none unless the task kept events.
    pub fn events(&self) -> Rows<'_> {
        let row = |patient: &Patient, event: EventRow<'_>| {
            let readings = event.time.readings().map(|date| date.iso());
            vec![
                json!(patient.owner),
                json!(patient.id),
                json!(readings.reduce(|one, other| format!("{one} or {other}"))),
                json!(event.code),
                json!(event.number),
                json!(event.unit),
                json!(event.criterion),
                json!(event.days_from_index),
                json!(text(event.comparator)),
            ]
        };
        let patients = self.findings.patients.iter();
        let rows = patients.flat_map(move |one| one.events().map(move |event| row(one, event)));
        Rows::new(EVENT_COLUMNS.map(String::from).into(), rows)
    }
}

impl Serialize for QuestionOutcome {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self { answer, findings, .. } = self;
        let mut map = to.serialize_map(None)?;
        map.serialize_entry("question", self.question.source())?;
        map.serialize_entry("project", &answer.project)?;
        map.serialize_entry("readers", &answer.readers)?;
        map.serialize_entry("height", &answer.height)?;
        map.serialize_entry("records", &answer.records)?;
        map.serialize_entry("used_records", &answer.used_records)?;
        if !self.counts_only {
            let entry = |one: &Patient| {
                json!({
                    "owner": one.owner,
                    "patient": one.id,
                    "index_date": text(one.index_date),
                    "sex": text(one.sex),
                    "age": one.age,
                })
            };
            map.serialize_entry("patients", &Each(findings.patients.iter().map(entry)))?;
        }
        map.serialize_entry("count", &findings.patients.len())?;
        map.serialize_entry("owners", &self.steps().last().map(|(_, left)| owners_json(left)))?;
        map.serialize_entry("steps", &Each(self.steps().map(step_json)))?;
        map.serialize_entry("uncertain", &findings.uncertain.values().sum::<usize>())?;
        map.serialize_entry("set_aside", &findings.counts)?;
        map.serialize_entry("warnings", &self.warnings)?;
        write_completeness(&mut map, answer, &self.misconduct)?;
        map.end()
    }
}
