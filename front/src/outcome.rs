//! What a search came to: in numbers, as JSON, and as a table for a spreadsheet.

use std::{
    collections::{BTreeMap, HashSet},
    path::PathBuf,
};

use serde::{Serialize, Serializer, ser::SerializeMap};
use serde_json::{Value, json};
use tracedoor_client::{
    Answer, Cohort, Error, Filter, Match, Misconduct, Patient, Sighting, Tally, User,
};

use super::{Front, Sheet, count};

#[derive(Clone)]
pub struct Outcome {
    pub answer: Answer,
    /// For a question per patient, what each condition is called.
    conditions: Option<Vec<String>>,
    pub filter: Filter,
    /// None unless the documents were read.
    pub cohort: Option<Cohort>,
    /// The documents that are kept, by their place in the answer, and where each was saved.
    pub kept: BTreeMap<usize, Option<PathBuf>>,
    /// Leaves the lists out.
    pub counts_only: bool,
    pub misconduct: Vec<Misconduct>,
    pub warnings: Vec<String>,
    pub suggestions: Vec<String>,
    front: Front,
}

/// Something that could not be told from the documents, and what came of that.
pub struct Remark<'a> {
    pub text: String,
    /// Their places in the answer, where those are known.
    pub documents: &'a [usize],
}

impl Outcome {
    pub(super) fn new(
        answer: Answer,
        conditions: Option<Vec<String>>,
        filter: Filter,
        front: Front,
    ) -> Self {
        let kept = (0..answer.documents.len()).map(|at| (at, None)).collect();
        Self {
            answer,
            conditions,
            filter,
            cohort: Default::default(),
            kept,
            counts_only: Default::default(),
            misconduct: Default::default(),
            warnings: Default::default(),
            suggestions: Default::default(),
            front,
        }
    }

    pub(super) async fn examine(&mut self, user: &User) -> Result<(), Error> {
        let cohort = user.examine(&self.answer, &self.filter).await?;
        self.kept = cohort.sightings.iter().map(|one| (one.document, one.path.clone())).collect();
        self.cohort = Some(cohort);
        Ok(())
    }

    pub(super) async fn download(&mut self, user: &User) -> Result<(), Error> {
        if let Some(dir) = &self.filter.out {
            let paths = user.save(&self.answer.documents, dir, |_| {}).await?;
            self.kept = paths.into_iter().map(Some).enumerate().collect();
        }
        Ok(())
    }

    /// The same, with its documents saved. That makes no record. If they were read, all are
    /// fetched again, so that no server learns which are kept.
    pub async fn saved(&self, user: &User, dir: PathBuf) -> Result<Self, Error> {
        let mut saved = self.clone();
        saved.filter.out = Some(dir);
        match self.cohort {
            Some(_) => saved.examine(user).await?,
            None => saved.download(user).await?,
        }
        Ok(saved)
    }

    pub(super) fn is_by_date(&self) -> bool {
        self.filter.since.is_some() || self.filter.until.is_some()
    }

    pub fn patients(&self) -> Option<&[Patient]> {
        self.cohort.as_ref().filter(|_| self.conditions.is_some()).map(|all| &all.patients[..])
    }

    pub fn documents(&self) -> impl Iterator<Item = &Match> + Clone {
        self.kept.keys().map(|at| &self.answer.documents[*at])
    }

    pub fn sightings(&self) -> &[Sighting] {
        self.cohort.as_ref().map_or(&[], |cohort| &cohort.sightings)
    }

    /// Of the patients, or else of the documents.
    pub fn by_owner(&self) -> Tally {
        let owners: Vec<_> = match self.patients() {
            Some(patients) => patients.iter().map(|patient| &patient.owner).collect(),
            None => self.documents().map(|document| &document.owner).collect(),
        };
        owners.chunk_by(|a, b| a == b).map(|run| (run[0].clone(), run.len())).collect()
    }

    /// The patients with a match that begins in each year, or else the documents. The filter must
    /// have kept the matches.
    pub fn by_year(&self) -> BTreeMap<i16, usize> {
        let mut seen = HashSet::new();
        let mut years = BTreeMap::new();
        for Sighting { document, patient, matches, .. } in self.sightings() {
            let counted = match self.patients() {
                Some(_) => (Some((&self.answer.documents[*document].owner, patient)), 0),
                None => (None, *document),
            };
            for year in matches.iter().filter_map(|one| Some(one.date?.year())) {
                *years.entry(year).or_default() += usize::from(seen.insert((year, counted)));
            }
        }
        years
    }

    pub fn steps(&self) -> impl Iterator<Item = (&String, &Tally)> + Clone {
        self.conditions.iter().flatten().zip(self.cohort.iter().flat_map(|cohort| &cohort.steps))
    }

    pub fn is_verified(&self) -> bool {
        is_verified(&self.answer, &self.misconduct)
    }

    /// "3 patients, with 7 documents".
    pub fn headline(&self) -> String {
        let documents = count(self.kept.len(), "document");
        match self.patients() {
            Some(patients) => format!("{}, with {documents}", count(patients.len(), "patient")),
            None => documents,
        }
    }

    pub fn readers_note(&self) -> Option<String> {
        self.answer.readers.map(super::readers_note)
    }

    pub fn too_new(&self) -> Option<String> {
        let newer = count(self.answer.newer, "newer document");
        (self.answer.newer > 0).then(|| {
            format!(
                "This key is too old to open {newer}: search by keyword again, which makes a new record."
            )
        })
    }

    pub fn sheet(&self) -> Sheet {
        let row = |Sighting { document, patient, date, .. }: &Sighting| {
            let Match { owner, name, id, .. } = &self.answer.documents[*document];
            let patient = patient.as_deref().unwrap_or_default().into();
            let date = date.map(|date| date.to_string()).unwrap_or_default();
            [owner.as_str().into(), patient, date, name.clone(), id.to_string()]
        };
        Sheet::new(["owner", "patient", "date", "name", "id"], self.sightings().iter().map(row))
    }

    pub fn remarks(&self) -> Vec<Remark<'_>> {
        let Some(cohort) = &self.cohort else { return Vec::new() };
        let lacks = [
            (&cohort.unplaced, "patient", "--patient-column", self.patients().is_some()),
            (&cohort.undated, "date", "--date-column", self.is_by_date()),
        ];
        let mut all = Vec::new();
        for (documents, what, column, left_out) in
            lacks.into_iter().filter(|(all, ..)| !all.is_empty())
        {
            let fate = if left_out { ", and left out" } else { "" };
            let so_many = count(documents.len(), "document");
            let mut text = format!("With no {what} that can be told{fate}: {so_many}.");
            if documents.iter().any(|at| self.answer.documents[*at].name.ends_with(".csv")) {
                text += &format!(" For tables, try {}.", self.front.text(column));
            }
            all.push(Remark { text, documents });
        }
        let others = [
            (
                cohort.ambiguous,
                "Undated, since the day and month could be either way round, or the date is unclear in another way",
            ),
            (
                cohort.negated,
                "With a match that is refuted, cancelled, not done or entered in error, and so does not count",
            ),
            (cohort.planned, "Set aside, since the match was only planned"),
            (
                cohort.other_kind,
                "Set aside, since the match is an allergen, a family history, or another kind of event than was asked for",
            ),
            (cohort.other_case, "Set aside, since the match is a Read code in another letter case"),
            (cohort.assumed, "With only a urn:uuid: for the patient, which was taken for the id"),
            (
                cohort.unsure,
                "Counted, though the keyword may be from a statement that does not count",
            ),
        ];
        for (n, what) in others.into_iter().filter(|(n, _)| *n > 0) {
            all.push(Remark { text: format!("{what}: {}.", count(n, "document")), documents: &[] });
        }
        all
    }
}

/// A list that is written as it is gone through: there may be millions.
pub(super) struct Each<I>(pub(super) I);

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

pub(super) fn step_json((condition, left): (&String, &Tally)) -> Value {
    json!({"condition": condition, "count": left.values().sum::<usize>(), "owners": owners_json(left)})
}

pub(super) fn owners_json(tally: &Tally) -> Value {
    tally.iter().map(|(owner, n)| json!({"owner": owner, "count": n})).collect()
}

/// A lie may also have been caught in the download.
pub(super) fn is_verified(answer: &Answer, misconduct: &[Misconduct]) -> bool {
    answer.verified && misconduct.is_empty()
}

/// The fields that say whether an answer may lack anything.
pub(super) fn write_completeness<M: SerializeMap>(
    map: &mut M,
    answer: &Answer,
    misconduct: &[Misconduct],
) -> Result<(), M::Error> {
    map.serialize_entry("newer", &answer.newer)?;
    map.serialize_entry("verified", &is_verified(answer, misconduct))?;
    map.serialize_entry("incomplete", &answer.incomplete)?;
    map.serialize_entry("written_off", &answer.written_off)?;
    map.serialize_entry("ended", &answer.ended)?;
    map.serialize_entry("misconduct", misconduct)
}

impl Serialize for Outcome {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut map = to.serialize_map(None)?;
        let answer = &self.answer;
        let owners = self.by_owner();
        map.serialize_entry("records", &answer.records)?;
        map.serialize_entry("used_records", &answer.used_records)?;
        map.serialize_entry("project", &answer.project)?;
        map.serialize_entry("readers", &answer.readers)?;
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
            map.serialize_entry("steps", &Each(self.steps().map(step_json)))?;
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
            map.serialize_entry("planned", &cohort.planned)?;
            map.serialize_entry("other_kind", &cohort.other_kind)?;
            map.serialize_entry("other_case", &cohort.other_case)?;
            map.serialize_entry("merged", &cohort.merged)?;
            map.serialize_entry("assumed", &cohort.assumed)?;
            map.serialize_entry("unsure", &cohort.unsure)?;
            map.serialize_entry("shared_ids", &cohort.shared_ids)?;
        }
        write_completeness(&mut map, answer, &self.misconduct)?;
        map.serialize_entry("suggestions", &self.suggestions)?;
        map.end()
    }
}
