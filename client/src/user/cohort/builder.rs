//! Works out a [`Cohort`] from what each document says, one document at a time.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use tracedoor_config::Name;
use tracedoor_import::{Date, Mention, Mentions, Merges, Status};

use super::{Cohort, Filter, Patient, Sighting, Tally};
use crate::user::criteria::{CompiledCriteria, KeywordSet};

impl Filter {
    /// Whether a mention counts. None if it would, but for a date that does not say.
    fn admits(&self, mention: &Mention) -> Option<bool> {
        match (self.since, self.until) {
            (None, None) => Some(true),
            (since, until) => mention.date.is_within(since, until),
        }
    }

    /// Whether a mention can put a patient into a cohort, or keep one out.
    fn counts(&self, mention: &Mention) -> bool {
        mention.has_kind(&self.kinds) && mention.has_status(&self.statuses) && !mention.other_case
    }

    /// What the cohort needs of a document's mentions, once for each patient. Many mentions can share
    /// a long list of patients, so those that come to the same are dropped before it is gone through.
    fn by_patient<'a>(&self, mentions: &'a [Mention]) -> Vec<PatientMention<'a>> {
        let dating = |mention: &Mention| {
            let is_admitted = self.admits(mention) == Some(true);
            let is_bounded = self.since.or(self.until).is_some();
            let is_dated = is_admitted && (is_bounded || mention.date.date().is_some());
            Dating { is_admitted, is_dated, is_ambiguous: mention.date.is_ambiguous() }
        };
        let group =
            |mention: &&Mention| (mention.patients.as_ptr(), mention.keyword, dating(mention));
        let mut distinct = Vec::from_iter(mentions);
        distinct.sort_by_cached_key(|mention| (group(mention), mention.date));
        distinct.dedup_by_key(|mention| group(&&**mention));
        let spread = |mention: &'a Mention| {
            let Mention { keyword, date, patients, .. } = mention;
            let dating = dating(mention);
            let patients = patients.iter().map(Some).chain(patients.is_empty().then_some(None));
            patients.map(move |patient| PatientMention {
                keyword: *keyword,
                patient,
                date: date.date(),
                dating,
            })
        };
        distinct.into_iter().flat_map(spread).collect()
    }
}

/// How a mention's date stands to the filter's bounds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Dating {
    is_admitted: bool,
    is_dated: bool,
    is_ambiguous: bool,
}

/// What a document says of one patient under one keyword.
struct PatientMention<'a> {
    keyword: usize,
    patient: Option<&'a tracedoor_import::Patient>,
    date: Option<Date>,
    dating: Dating,
}

/// What is known of one patient so far.
#[derive(Default)]
struct PatientState {
    under: KeywordSet,
    issuer: Option<Arc<str>>,
    is_shared: bool,
    sightings: Vec<Sighting>,
}

/// Takes in one document at a time, and keeps nothing of its content.
pub(in crate::user) struct CohortBuilder {
    compiled: CompiledCriteria,
    filter: Filter,
    /// The keywords that are in some group.
    wanted: KeywordSet,
    charts: HashMap<(Arc<Name>, Arc<str>), PatientState>,
    merges: HashMap<Arc<Name>, Merges>,
    cohort: Cohort,
}

impl CohortBuilder {
    pub(in crate::user) fn new(compiled: CompiledCriteria, filter: Filter) -> Self {
        let wanted =
            compiled.groups.iter().fold(KeywordSet::default(), |all, group| all.union(*group));
        Self {
            compiled,
            filter,
            wanted,
            charts: HashMap::new(),
            merges: HashMap::new(),
            cohort: Cohort::default(),
        }
    }

    pub(in crate::user) fn take(&mut self, document: usize, owner: &Arc<Name>, found: Mentions) {
        let Mentions { mut mentions, merges, .. } = found;
        merges
            .into_iter()
            .for_each(|merge| self.merges.entry(owner.clone()).or_default().add(merge));
        mentions.retain(|mention| self.filter.admits(mention) != Some(false));
        if self.compiled.per_patient {
            self.count_set_aside(&mentions);
            mentions.retain(|mention| self.filter.counts(mention));
        }
        let mut mentions = self.filter.by_patient(&mentions);
        self.count(document, &mentions);
        mentions.retain(|mention| mention.dating.is_admitted);
        // The search met the groups at any date, and a Bundle's statements each have their own.
        let under: KeywordSet = mentions.iter().map(|mention| mention.keyword).collect();
        if !self.compiled.per_patient && self.compiled.met(under) < self.compiled.groups.len() {
            return;
        }

        mentions.sort_by(|a, b| id(a).cmp(&id(b)));
        for of_one in mentions.chunk_by(|a, b| id(a) == id(b)) {
            let wanted = || of_one.iter().filter(|mention| self.wanted.has(mention.keyword));
            let patient = id(&of_one[0]).map(|id| Arc::from(format!("Patient/{id}")));
            let date = wanted().filter_map(|mention| mention.date).min();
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

    /// Notes what does not count. A plan beside the operation itself is not worth a remark.
    fn count_set_aside(&mut self, mentions: &[Mention]) {
        let key = |mention: &Mention| {
            (mention.keyword, mention.patients.first().map(|one| one.id.clone()))
        };
        let (counted, aside): (Vec<_>, Vec<_>) =
            mentions.iter().partition(|one| self.filter.counts(one));
        let known: HashSet<_> = counted.iter().map(|one| key(one)).collect();
        let lost = || {
            aside.iter().filter(|one| one.status != Status::Negated && !known.contains(&key(one)))
        };
        let is_planned =
            |one: &Mention| one.status == Status::Planned && !one.has_status(&self.filter.statuses);
        let cohort = &mut self.cohort;
        cohort.unsure += usize::from(counted.iter().any(|one| one.unsure));
        cohort.negated += usize::from(aside.iter().any(|one| one.status == Status::Negated));
        cohort.other_case += usize::from(lost().any(|one| one.other_case));
        cohort.planned += usize::from(lost().any(|one| !one.other_case && is_planned(one)));
        cohort.other_kind += usize::from(lost().any(|one| !one.other_case && !is_planned(one)));
    }

    /// Notes what the document lacks.
    fn count(&mut self, document: usize, mentions: &[PatientMention]) {
        let is_dated = |one: &&PatientMention| one.dating.is_dated;
        let dated: HashSet<_> =
            mentions.iter().filter(is_dated).map(|m| (m.keyword, id(m))).collect();
        let undated = || mentions.iter().filter(|m| !dated.contains(&(m.keyword, id(m))));
        let cohort = &mut self.cohort;
        cohort.undated.extend(undated().next().map(|_| document));
        cohort.ambiguous += usize::from(undated().any(|one| one.dating.is_ambiguous));
        cohort
            .unplaced
            .extend(mentions.iter().any(|one| one.patient.is_none()).then_some(document));
        cohort.assumed += usize::from(mentions.iter().flat_map(|m| m.patient).any(|p| p.assumed));
    }

    /// Gives each merged patient's documents to the survivor.
    fn merge_charts(&mut self) {
        for ((owner, id), chart) in std::mem::take(&mut self.charts) {
            let earlier = id.strip_prefix("Patient/").unwrap_or(&id);
            let survivor =
                self.merges.get(&owner).map_or(earlier, |merges| merges.survivor(earlier));
            self.cohort.merged += usize::from(survivor != earlier);
            let id = Arc::<str>::from(format!("Patient/{survivor}"));
            let joined = self.charts.entry((owner, id.clone())).or_default();
            joined.under = joined.under.union(chart.under);
            joined.is_shared |= chart.is_shared;
            let renamed = |one| Sighting { patient: Some(id.clone()), ..one };
            joined.sightings.extend(chart.sightings.into_iter().map(renamed));
        }
    }

    pub(in crate::user) fn finish(mut self) -> Cohort {
        if self.compiled.per_patient && !self.merges.is_empty() {
            self.merge_charts();
        }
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
                chart.sightings.sort_by_key(|one| (one.document, one.date.is_none(), one.date));
                chart.sightings.dedup_by_key(|one| one.document);
                cohort.patients.push(Patient { owner, id, documents: chart.sightings.len() });
                cohort.sightings.append(&mut chart.sightings);
            }
        }
        cohort
    }
}

fn id<'a>(mention: &PatientMention<'a>) -> Option<&'a str> {
    mention.patient.map(|patient| &*patient.id)
}

impl PatientState {
    fn note(&mut self, mentions: &[PatientMention]) -> &mut Self {
        for mention in mentions {
            self.under.insert(mention.keyword);
            if let Some(issuer) = mention.patient.and_then(|one| one.issuer.as_ref()) {
                let known = self.issuer.get_or_insert_with(|| issuer.clone());
                self.is_shared |= !known.eq_ignore_ascii_case(issuer);
            }
        }
        self
    }
}
