//! What a search prints: as text, as JSON, and as a table for a spreadsheet.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::Result;
use indicatif::HumanCount;
use serde::{Serialize, Serializer, ser::SerializeMap};
use serde_json::{Value, json};
use tracedoor_client::{Answer, Cohort, Match, Misconduct, Patient, Sighting, Tally};

use crate::{
    output::{self, DIM, Text, count},
    sheet,
};

/// How many documents are named for each thing that they lack. `--json` has them all.
const SHOWN: usize = 5;

pub(super) struct Outcome {
    pub(super) answer: Answer,
    /// For a question per patient, what each condition is called.
    conditions: Option<Vec<String>>,
    /// None unless the documents were read.
    cohort: Option<Cohort>,
    /// The documents that are kept, by their place in the answer, and where each was saved.
    kept: BTreeMap<usize, Option<PathBuf>>,
    pub(super) counts_only: bool,
    pub(super) by_date: bool,
    pub(super) out: Option<PathBuf>,
    pub(super) misconduct: Vec<Misconduct>,
    pub(super) suggestions: Vec<String>,
}

impl Outcome {
    pub(super) fn new(answer: Answer, conditions: Option<Vec<String>>) -> Self {
        let kept = (0..answer.documents.len()).map(|at| (at, None)).collect();
        let (cohort, counts_only, by_date, out, misconduct, suggestions) = Default::default();
        Self {
            answer,
            conditions,
            cohort,
            kept,
            counts_only,
            by_date,
            out,
            misconduct,
            suggestions,
        }
    }

    pub(super) fn saved(&mut self, paths: Vec<PathBuf>) {
        self.kept = paths.into_iter().map(Some).enumerate().collect();
    }

    pub(super) fn examined(&mut self, cohort: Cohort) {
        self.kept = cohort.sightings.iter().map(|one| (one.document, one.path.clone())).collect();
        self.cohort = Some(cohort);
    }

    /// Whether it found nothing, even before dates and patients were looked at.
    pub(super) fn missed_a_keyword(&self) -> bool {
        self.answer.documents.is_empty() && self.answer.newer == 0
    }

    fn patients(&self) -> Option<&[Patient]> {
        self.cohort.as_ref().filter(|_| self.conditions.is_some()).map(|all| &all.patients[..])
    }

    fn documents(&self) -> impl Iterator<Item = &Match> + Clone {
        self.kept.keys().map(|at| &self.answer.documents[*at])
    }

    /// Of the patients, or else of the documents.
    fn by_owner(&self) -> Tally {
        let owners: Vec<_> = match self.patients() {
            Some(patients) => patients.iter().map(|patient| &patient.owner).collect(),
            None => self.documents().map(|document| &document.owner).collect(),
        };
        owners.chunk_by(|a, b| a == b).map(|run| (run[0].clone(), run.len())).collect()
    }

    fn steps(&self) -> impl Iterator<Item = (&String, &Tally)> + Clone {
        self.conditions.iter().flatten().zip(self.cohort.iter().flat_map(|cohort| &cohort.steps))
    }

    /// A lie may also have been caught in the download.
    fn is_verified(&self) -> bool {
        self.answer.verified && self.misconduct.is_empty()
    }

    pub(super) fn write_table(&self, path: &Path) -> Result<()> {
        let row = |Sighting { document, patient, date, .. }: &Sighting| {
            let Match { owner, name, id, .. } = &self.answer.documents[*document];
            let patient = patient.as_deref().unwrap_or_default().into();
            let date = date.map(|date| date.to_string()).unwrap_or_default();
            [owner.as_str().into(), patient, date, name.clone(), id.to_string()]
        };
        let rows = self.cohort.iter().flat_map(|cohort| &cohort.sightings).map(row);
        sheet::write(path, ["owner", "patient", "date", "name", "id"], rows)
    }

    pub(super) fn warn_of_doubts(&self) {
        if let Some(cohort) = self.cohort.as_ref().filter(|cohort| cohort.shared_ids > 0) {
            output::warn(format_args!(
                "one owner's documents give {} with two servers or assigning authorities, so each may be two people: check those records before you rely on them",
                count(cohort.shared_ids, "patient id")
            ));
        }
    }

    pub(super) fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        self.list(out)?;
        let (answer, documents) = (&self.answer, count(self.kept.len(), "document"));
        match self.patients() {
            Some(patients) => {
                write!(out, "Found {}, with {documents}", count(patients.len(), "patient"))
            }
            None => write!(out, "Found {documents}"),
        }?;
        if self.is_verified() {
            write!(out, ", verified with every storage server")?;
        }
        if let Some(dir) = self.out.as_ref().filter(|_| !self.kept.is_empty()) {
            write!(out, ", saved in {}", Text(&dir.to_string_lossy()))?;
        }
        writeln!(out, ".")?;
        self.cohort.iter().try_for_each(|cohort| self.account(out, cohort))?;
        self.suggestions.iter().try_for_each(|line| writeln!(out, "{}", Text(line)))?;
        if answer.newer > 0 {
            let newer = count(answer.newer, "newer document");
            writeln!(
                out,
                "This key is too old to open {newer}: search by keyword again, which makes a new record."
            )?;
        }
        answer.records.iter().try_for_each(|id| writeln!(out, "{DIM}On the ledger as {id}{DIM:#}"))
    }

    fn list(&self, out: &mut dyn Write) -> io::Result<()> {
        let number = |n: usize| HumanCount(n as u64).to_string();
        match self.patients() {
            patients if self.counts_only => {
                let what = if patients.is_some() { "PATIENTS" } else { "DOCUMENTS" };
                let owners = self.by_owner();
                let rows = owners.iter().map(|(owner, n)| [owner.as_str().into(), number(*n)]);
                output::table(out, ["OWNER", what], rows)?;
            }
            Some(patients) => {
                let row = |one: &Patient| {
                    [one.owner.as_str().into(), one.id.to_string(), number(one.documents)]
                };
                output::table(out, ["OWNER", "PATIENT", "DOCUMENTS"], patients.iter().map(row))?;
            }
            None => {
                let row = |one: &Match| {
                    [one.owner.as_str().into(), output::size(one.size), one.name.clone()]
                };
                output::table(out, ["OWNER", "SIZE", "NAME"], self.documents().map(row))?;
            }
        }
        if self.patients().is_some_and(|patients| !patients.is_empty()) {
            writeln!(out)?;
        }
        let row = |(condition, left): (&String, &Tally)| {
            let owners = left.iter().map(|(owner, n)| format!("{} {}", owner.as_str(), number(*n)));
            [condition.clone(), number(left.values().sum()), Vec::from_iter(owners).join(", ")]
        };
        output::table(out, ["AFTER", "PATIENTS", "BY OWNER"], self.steps().map(row))
    }

    /// Says what could not be told from the documents, and what came of that.
    fn account(&self, out: &mut dyn Write, cohort: &Cohort) -> io::Result<()> {
        let left_out = |so| if so { ", and left out" } else { "" };
        let lacks = [
            (&cohort.unplaced, "patient", left_out(self.patients().is_some()), "--patient-column"),
            (&cohort.undated, "date", left_out(self.by_date), "--date-column"),
        ];
        for (places, what, fate, flag) in
            lacks.into_iter().filter(|(places, ..)| !places.is_empty())
        {
            let all = || places.iter().map(|at| &self.answer.documents[*at]);
            write!(
                out,
                "With no {what} that can be told{fate}: {}.",
                count(places.len(), "document")
            )?;
            if all().any(|document| document.name.ends_with(".csv")) {
                write!(out, " For tables, try {flag}.")?;
            }
            writeln!(out)?;
            for Match { owner, name, .. } in all().take(if self.counts_only { 0 } else { SHOWN }) {
                writeln!(out, "  {}: {}", Text(owner.as_str()), Text(name))?;
            }
            if places.len() > SHOWN && !self.counts_only {
                writeln!(out, "  and {} more, which --json lists", places.len() - SHOWN)?;
            }
        }
        let remarks = [
            (
                cohort.ambiguous,
                "Undated, since the day and month could be either way round, or the date is unclear in another way",
            ),
            (
                cohort.negated,
                "With a match that is refuted, not done or entered in error, and so does not count",
            ),
            (cohort.assumed, "With only a urn:uuid: for the patient, which was taken for the id"),
            (cohort.unsure, "Counted, though the keyword may be from a refuted statement"),
        ];
        let mut remarks = remarks.into_iter().filter(|(n, _)| *n > 0);
        remarks.try_for_each(|(n, remark)| writeln!(out, "{remark}: {}.", count(n, "document")))
    }
}

/// A list that is written as it is gone through: there may be millions.
struct Each<I>(I);

impl<I: Iterator<Item: Serialize> + Clone> Serialize for Each<I> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(self.0.clone())
    }
}

#[derive(Serialize)]
struct Saved<'a> {
    #[serde(flatten)]
    document: &'a Match,
    #[serde(skip_serializing_if = "Option::is_none")]
    path: Option<&'a PathBuf>,
}

fn owners_json(tally: &Tally) -> Value {
    tally.iter().map(|(owner, n)| json!({"owner": owner, "count": n})).collect()
}

impl Serialize for Outcome {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let (mut map, answer, owners) = (to.serialize_map(None)?, &self.answer, self.by_owner());
        map.serialize_entry("records", &answer.records)?;
        if !self.counts_only {
            let saved = self.documents().zip(self.kept.values());
            let saved = saved.map(|(document, path)| Saved { document, path: path.as_ref() });
            map.serialize_entry("documents", &Each(saved))?;
        }
        if let Some(patients) = self.patients().filter(|_| !self.counts_only) {
            let entry = |one: &Patient| json!({"owner": one.owner, "patient": one.id, "documents": one.documents});
            map.serialize_entry("patients", &Each(patients.iter().map(entry)))?;
        }
        map.serialize_entry("count", &owners.values().sum::<usize>())?;
        map.serialize_entry("owners", &owners_json(&owners))?;
        if self.conditions.is_some() {
            let step = |(condition, left): (_, &Tally)| json!({"condition": condition, "count": left.values().sum::<usize>(), "owners": owners_json(left)});
            map.serialize_entry("steps", &Each(self.steps().map(step)))?;
        }
        if let Some(cohort) = &self.cohort {
            for (name, places) in [("unplaced", &cohort.unplaced), ("undated", &cohort.undated)] {
                map.serialize_entry(name, &places.len())?;
                if !self.counts_only {
                    let all = places.iter().map(|at| &answer.documents[*at]);
                    map.serialize_entry(&format!("{name}_documents"), &Each(all))?;
                }
            }
            map.serialize_entry("ambiguous", &cohort.ambiguous)?;
            map.serialize_entry("negated", &cohort.negated)?;
            map.serialize_entry("assumed", &cohort.assumed)?;
            map.serialize_entry("unsure", &cohort.unsure)?;
            map.serialize_entry("shared_ids", &cohort.shared_ids)?;
        }
        map.serialize_entry("newer", &answer.newer)?;
        map.serialize_entry("verified", &self.is_verified())?;
        map.serialize_entry("incomplete", &answer.incomplete)?;
        map.serialize_entry("written_off", &answer.written_off)?;
        map.serialize_entry("misconduct", &self.misconduct)?;
        map.serialize_entry("suggestions", &self.suggestions)?;
        map.end()
    }
}
