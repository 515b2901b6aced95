//! From what each document says to the patients, or the documents, that meet a question.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::PathBuf,
    sync::Arc,
};

use tracedoor_config::Name;
use tracedoor_import::{Date, Mention, When};

use super::criteria::{CompiledCriteria, KeywordSet};
use crate::Error;

/// How to read the documents that a search found. It only filters: the keys open them all.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Filter {
    /// Only what is dated from the start of this on counts: for each group and, in a question per
    /// patient, for `not`.
    pub since: Option<Date>,
    /// Only what is dated up to the end of this counts.
    pub until: Option<Date>,
    /// The column that names the patient, in the tables that have it. Others use the usual.
    pub patient_column: Option<String>,
    /// The same for the clinical date.
    pub date_column: Option<String>,
    /// Saves the documents that are kept here, as [`User::save`](super::User::save) does. For a
    /// question per patient, each patient has a folder.
    pub out: Option<PathBuf>,
}

impl Filter {
    /// Fails if no date could pass. Call it before a search, which cannot be taken back.
    pub fn check(&self) -> Result<(), Error> {
        match self.until.and_then(|until| until.is_within(self.since, None)) {
            Some(false) => Err(Error::invalid("--until is before --since: swap them")),
            _ => Ok(()),
        }
    }

    /// Whether a mention counts. None if it would, but for a date that does not say.
    fn admits(&self, mention: &Mention) -> Option<bool> {
        match (self.since, self.until) {
            (None, None) => Some(true),
            (since, until) => mention.date.date()?.is_within(since, until),
        }
    }
}

/// A count for each owner that has any.
pub type Tally = BTreeMap<Arc<Name>, usize>;

/// What the documents of an [`Answer`](super::Answer) come to. A document is given by its place there.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Cohort {
    /// For a question per patient, those who meet it, by owner and id.
    pub patients: Vec<Patient>,
    /// For the same, how many are left after each group, and then after each keyword in `not`.
    pub steps: Vec<Tally>,
    /// The documents that are kept, once for each of their patients.
    pub sightings: Vec<Sighting>,
    /// The documents that name no patient, or none that can be told from the document alone.
    pub unplaced: Vec<usize>,
    /// Those with no date, or with one that is only partly within the bounds. Bounds leave them out.
    pub undated: Vec<usize>,
    /// How many of those have a day and a month that could be either way round.
    pub ambiguous: usize,
    /// For a question per patient, how many documents have a match that is refuted, not done or
    /// entered in error. That neither puts a patient in, nor keeps one out.
    pub negated: usize,
    /// How many know their patient only by a `urn:uuid:`, which was taken for the id.
    pub assumed: usize,
    /// How many both affirm and deny things, and do not show which of those the keyword came from.
    /// They count as affirming it.
    pub unsure: usize,
    /// How many ids come with two servers, senders or assigning authorities at one owner, and so
    /// may each be two people.
    pub shared_ids: usize,
    /// The filter's columns that none of the tables has.
    #[doc(hidden)]
    pub absent_columns: Vec<String>,
}

/// An owner and an id.
#[derive(Clone)]
#[non_exhaustive]
pub struct Patient {
    /// Whose patient it is.
    pub owner: Arc<Name>,
    /// As `Patient/ID`.
    pub id: Arc<str>,
    /// How many of its documents met a group.
    pub documents: usize,
}

/// One document that is kept, for one of its patients.
#[derive(Clone)]
#[non_exhaustive]
pub struct Sighting {
    /// Its place in the answer.
    pub document: usize,
    /// As `Patient/ID`.
    pub patient: Option<Arc<str>>,
    /// The earliest of what matched.
    pub date: Option<Date>,
    /// Where it was saved, below [`Filter::out`].
    pub path: Option<PathBuf>,
}

impl Sighting {
    /// Of a document that has not been read.
    #[doc(hidden)]
    pub fn unread(document: usize) -> Self {
        Self { document, patient: None, date: None, path: None }
    }
}

/// These hold patients' ids.
macro_rules! opaque {
    ($($type:ident)*) => {$(
        impl std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.debug_struct(stringify!($type)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque!(Filter Cohort Patient Sighting);

/// What is known of one patient so far.
#[derive(Default)]
struct PatientState {
    under: KeywordSet,
    issuer: Option<String>,
    is_shared: bool,
    sightings: Vec<Sighting>,
}

/// Takes in one document at a time, and keeps nothing of its content.
pub(super) struct CohortBuilder {
    compiled: CompiledCriteria,
    filter: Filter,
    /// The keywords that are in some group.
    wanted: KeywordSet,
    charts: HashMap<(Arc<Name>, Arc<str>), PatientState>,
    cohort: Cohort,
}

impl CohortBuilder {
    pub(super) fn new(compiled: CompiledCriteria, filter: Filter) -> Self {
        let wanted =
            compiled.groups.iter().fold(KeywordSet::default(), |all, group| all.union(*group));
        Self { compiled, filter, wanted, charts: HashMap::new(), cohort: Cohort::default() }
    }

    pub(super) fn take(&mut self, document: usize, owner: &Arc<Name>, mut mentions: Vec<Mention>) {
        mentions.retain(|mention| self.filter.admits(mention) != Some(false));
        if self.compiled.per_patient {
            self.cohort.negated += usize::from(mentions.iter().any(|mention| mention.negated));
            self.cohort.unsure += usize::from(mentions.iter().any(|mention| mention.unsure));
            mentions.retain(|mention| !mention.negated);
        }
        self.count(document, &mentions);
        mentions.retain(|mention| self.filter.admits(mention) == Some(true));
        // The search met the groups at any date, and a Bundle's statements each have their own.
        let under: KeywordSet = mentions.iter().map(|mention| mention.keyword).collect();
        if !self.compiled.per_patient && self.compiled.met(under) < self.compiled.groups.len() {
            return;
        }

        mentions.sort_by(|a, b| id(a).cmp(&id(b)));
        for of_one in mentions.chunk_by(|a, b| id(a) == id(b)) {
            let wanted = || of_one.iter().filter(|mention| self.wanted.has(mention.keyword));
            let patient = id(&of_one[0]).map(|id| Arc::from(format!("Patient/{id}")));
            let date = wanted().filter_map(|mention| mention.date.date()).min();
            let sighting = Sighting { document, patient: patient.clone(), date, path: None };
            let sighting = wanted().next().map(|_| sighting);
            let chart = patient.map(|id| self.charts.entry((owner.clone(), id)).or_default());
            let chart = chart.map(|chart| chart.note(of_one));
            match (self.compiled.per_patient, chart) {
                (true, Some(chart)) => chart.sightings.extend(sighting),
                (true, None) => {}
                (false, _) => self.cohort.sightings.extend(sighting),
            }
        }
    }

    /// Notes what the document lacks.
    fn count(&mut self, document: usize, mentions: &[Mention]) {
        let is_dated =
            |one: &&Mention| one.date.date().is_some() && self.filter.admits(one).is_some();
        let dated: HashSet<_> =
            mentions.iter().filter(is_dated).map(|m| (m.keyword, id(m))).collect();
        let undated = || mentions.iter().filter(|m| !dated.contains(&(m.keyword, id(m))));
        let cohort = &mut self.cohort;
        cohort.undated.extend(undated().next().map(|_| document));
        cohort.ambiguous += usize::from(undated().any(|one| one.date == When::Ambiguous));
        cohort
            .unplaced
            .extend(mentions.iter().any(|one| one.patient.is_none()).then_some(document));
        cohort.assumed += usize::from(mentions.iter().flat_map(|m| &m.patient).any(|p| p.assumed));
    }

    pub(super) fn finish(self) -> Cohort {
        let Self { compiled, charts, mut cohort, .. } = self;
        cohort.shared_ids = charts.values().filter(|chart| chart.is_shared).count();
        cohort.unplaced.sort_unstable();
        cohort.undated.sort_unstable();
        cohort.sightings.sort_by_key(|sighting| sighting.document);
        if !compiled.per_patient {
            return cohort;
        }
        cohort.steps = vec![Tally::new(); compiled.conditions()];
        for ((owner, id), mut chart) in BTreeMap::from_iter(charts) {
            let met = compiled.met(chart.under);
            for step in &mut cohort.steps[..met] {
                *step.entry(owner.clone()).or_default() += 1;
            }
            if met == compiled.conditions() {
                cohort.patients.push(Patient { owner, id, documents: chart.sightings.len() });
                chart.sightings.sort_by_key(|sighting| sighting.document);
                cohort.sightings.append(&mut chart.sightings);
            }
        }
        cohort
    }
}

fn id(mention: &Mention) -> Option<&str> {
    mention.patient.as_ref().map(|patient| patient.id.as_str())
}

impl PatientState {
    fn note(&mut self, mentions: &[Mention]) -> &mut Self {
        for mention in mentions {
            self.under.insert(mention.keyword);
            if let Some(issuer) = mention.patient.as_ref().and_then(|one| one.issuer.as_ref()) {
                let known = self.issuer.get_or_insert_with(|| issuer.clone());
                self.is_shared |= !known.eq_ignore_ascii_case(issuer);
            }
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Criteria;

    #[test]
    fn a_document_has_to_meet_every_group_within_the_dates() {
        let criteria = Criteria::of(vec![vec!["sepsis"], vec!["metformin"]]);
        let filter = Filter { since: "2020".parse().ok(), ..Filter::default() };
        let mut builder = CohortBuilder::new(criteria.compile(|a, b| a == b).unwrap().1, filter);
        let owner = Arc::new("Clinic".parse().unwrap());
        let mention = |keyword, year: &str| Mention {
            keyword,
            patient: None,
            date: When::from(year.parse::<Date>().ok()),
            negated: false,
            unsure: false,
        };
        for (document, year) in ["2010", "2022", "undated"].into_iter().enumerate() {
            builder.take(document, &owner, vec![mention(0, year), mention(1, "2021")]);
        }
        let cohort = builder.finish();
        assert_eq!(Vec::from_iter(cohort.sightings.iter().map(|one| one.document)), [1]);
        assert_eq!(cohort.undated, [2]);
    }
}
