//! A study's question as a person asks it: its search, its warnings, its tables and its JSON.
//!
//! As with any search, only [`QuestionTask::run`] makes records.

use std::sync::Arc;

use serde::{Serialize, Serializer, ser::SerializeMap};
use serde_json::json;
use tracedoor_client::{Answer, Error, Misconduct, Name, Tally, User};
use tracedoor_question::{EventRow, Findings, PatientRow, Question};

use super::{
    Condition, SearchTask, Sheet, Typed, count,
    outcome::{Each, owners_json, step_json},
    search_task::absent_column_warning,
};

type Patient = PatientRow<Arc<Name>>;

pub struct QuestionTask {
    question: Question,
    search: SearchTask,
    /// Whether the events' table is wanted, which takes memory for each event.
    keeps_events: bool,
}

impl QuestionTask {
    /// `search` has the project, the owners, the tables' columns and the options.
    pub fn new(question: Question, mut search: SearchTask, keeps_events: bool) -> Self {
        let keywords = Vec::from_iter(question.sought().into_iter().map(Typed::from));
        search.conditions = vec![Condition::of(&keywords)];
        search.patients = true;
        Self { question, search, keeps_events }
    }

    /// How many it will put on the ledger.
    pub fn records(&self) -> Result<usize, Error> {
        self.search.records()
    }

    /// What may be a mistake in its codes.
    pub fn doubts(&self) -> Vec<String> {
        [self.question.warnings(), &self.search.doubts()].concat()
    }

    pub async fn run(&self, user: &User) -> Result<QuestionOutcome, Error> {
        let answer = self.search.ask(user).await?;
        let mut warnings = self.search.warnings(&answer);
        for (criterion, owner) in answer.owners_without_families(&self.question) {
            let doubt = format!(
                "no family of \"{criterion}\" found anything at \"{}\", which may have uploaded no families",
                owner.as_str()
            );
            if !self.search.options.partial {
                let how = self.search.front.text("--partial");
                let advice = "list the codes themselves, or leave that owner out";
                return Err(Error::invalid(format!(
                    "{doubt}: {advice}, or accept that with {how}"
                )));
            }
            warnings.push(doubt);
        }
        let filter = &self.search.filter;
        let evaluated = user.evaluate(&answer, &self.question, filter, self.keeps_events).await?;
        warnings.extend(evaluated.absent_columns.iter().map(|name| absent_column_warning(name)));
        warnings.extend(evaluated.findings.warnings());
        Ok(QuestionOutcome {
            question: self.question.clone(),
            answer,
            findings: evaluated.findings,
            counts_only: false,
            misconduct: user.network().misconduct(),
            warnings,
        })
    }
}

pub struct QuestionOutcome {
    question: Question,
    pub answer: Answer,
    pub findings: Findings<Arc<Name>>,
    /// Leaves the list of patients out.
    pub counts_only: bool,
    misconduct: Vec<Misconduct>,
    pub warnings: Vec<String>,
}

fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

impl QuestionOutcome {
    /// A lie may also have been caught in the download.
    pub fn is_verified(&self) -> bool {
        self.answer.verified && self.misconduct.is_empty()
    }

    pub fn steps(&self) -> impl Iterator<Item = (&String, &Tally)> + Clone {
        self.findings.steps.iter().map(|step| (&step.name, &step.left))
    }

    /// A patient's owner, id, index date, sex and age.
    pub fn cells(patient: &Patient) -> [String; 5] {
        let Patient { owner, id, index_date, sex, age, .. } = patient;
        [owner.as_str().into(), id.clone(), cell(*index_date), cell(*sex), cell(*age)]
    }

    /// What had a criterion's code and rightly did not count.
    pub fn remarks(&self) -> Vec<String> {
        let counts = &self.findings.counts;
        let all = [
            (counts.other_kinds, "Of a kind that was not asked for, such as an allergy"),
            (counts.not_done, "Only planned, or cancelled or refuted"),
            (counts.undated, "With no date, where one is needed"),
            (counts.without_value, "With no number, where a value is asked for"),
        ];
        let all = all.into_iter().filter(|(events, _)| *events > 0);
        all.map(|(events, what)| format!("{what}: {}.", count(events, "event"))).collect()
    }

    pub fn patients_sheet(&self) -> Sheet {
        let own = ["owner", "patient", "index_date", "sex", "age"].map(String::from);
        let criteria = self.question.criterion_names();
        let criteria = criteria.flat_map(|name| [format!("{name}_count"), format!("{name}_first")]);
        let row = |patient: &Patient| {
            let matched =
                patient.matched.iter().flat_map(|it| [it.count.to_string(), cell(it.first)]);
            Vec::from_iter(Self::cells(patient).into_iter().chain(matched))
        };
        let headings = Vec::from_iter(own.into_iter().chain(criteria));
        Sheet::of_rows(std::iter::once(headings).chain(self.findings.patients.iter().map(row)))
    }

    pub fn events_sheet(&self) -> Sheet {
        let row = |(patient, event): (&Patient, &EventRow)| {
            let value = event.value.as_ref();
            [
                patient.owner.as_str().into(),
                patient.id.clone(),
                Vec::from_iter(event.time.readings().map(|date| date.iso())).join(" or "),
                event.code.clone(),
                cell(value.map(|value| value.number)),
                cell(value.and_then(|value| value.unit.as_ref())),
                event.criterion.clone(),
                cell(event.days_from_index),
                cell(value.and_then(|value| value.comparator)),
            ]
        };
        let patients = self.findings.patients.iter();
        let events = patients.flat_map(|one| one.events.iter().map(move |event| (one, event)));
        let headings = [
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
        Sheet::new(headings, events.map(row))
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
        if !self.counts_only {
            let entry = |one: &Patient| {
                json!({
                    "owner": one.owner,
                    "patient": one.id,
                    "index_date": one.index_date.map(|date| date.to_string()),
                    "sex": one.sex.map(|sex| sex.to_string()),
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
        map.serialize_entry("newer", &answer.newer)?;
        map.serialize_entry("verified", &self.is_verified())?;
        map.serialize_entry("incomplete", &answer.incomplete)?;
        map.serialize_entry("written_off", &answer.written_off)?;
        map.serialize_entry("misconduct", &self.misconduct)?;
        map.end()
    }
}
