//! Works out a [`Cohort`], as the simplest case of a study's question.
//!
//! The groups become a question with no index, and each mention that passes the filter becomes an event.
//! The evaluator decides the patients. All that is kept here is which documents are about whom.

use std::{collections::BTreeSet, sync::Arc};

use tracedoor_config::Name;
use tracedoor_import::{Event, Examiner, Mentions};
use tracedoor_question::{Evaluation, Question};

use super::{Cohort, Filter, KeywordMatch, Patient, Sighting};
use crate::{
    Error, Match,
    user::{
        criteria::{CompiledCriteria, KeywordSet},
        reading::{DocumentReader, Downloaded},
    },
};

/// Takes in one document at a time, and keeps nothing of its content.
pub(in crate::user) struct CohortBuilder {
    compiled: CompiledCriteria,
    filter: Filter,
    /// The keywords that are in some group.
    wanted: KeywordSet,
    evaluation: Evaluation<Arc<Name>>,
    /// Whether or not their patients turn out to be in the cohort.
    sightings: Vec<(Arc<Name>, Sighting)>,
    cohort: Cohort,
}

impl DocumentReader for CohortBuilder {
    type Parsed = Mentions;

    fn parse(examiner: &mut Examiner, downloaded: Downloaded<'_>) -> Mentions {
        let Downloaded { document, content, whole } = downloaded;
        examiner.examine(&document.name, content, whole, &Vec::from_iter(document.under.iter()))
    }

    fn take(&mut self, number: usize, document: &Match, found: Mentions) {
        self.add(number, &document.owner, found);
    }
}

impl CohortBuilder {
    pub(in crate::user) fn new(compiled: CompiledCriteria, filter: Filter) -> Self {
        let groups = Vec::from_iter(compiled.groups.iter().map(|it| Vec::from_iter(it.iter())));
        Self {
            wanted: groups.iter().flatten().copied().collect(),
            evaluation: Evaluation::new(Question::of_groups(&groups, &compiled.not), false),
            compiled,
            filter,
            sightings: Vec::new(),
            cohort: Cohort::default(),
        }
    }

    pub(super) fn add(&mut self, document: usize, owner: &Arc<Name>, found: Mentions) {
        let Mentions { mut mentions, merges, .. } = found;
        mentions.retain(|mention| self.filter.admits(mention) != Some(false));
        if self.compiled.per_patient {
            merges.into_iter().for_each(|merge| self.evaluation.merge(owner, merge));
            self.cohort.count_set_aside(&self.filter, &mentions);
            mentions.retain(|mention| self.filter.counts(mention));
        }
        let mut mentions = self.filter.by_patient(&mentions);
        self.cohort.count_unclear(document, &mentions);
        mentions.retain(|mention| mention.is_admitted());
        // The search met the groups at any date, and a Bundle's statements each have their own.
        let under: KeywordSet = mentions.iter().map(|mention| mention.keyword).collect();
        if !self.compiled.per_patient && self.compiled.met(&under) < self.compiled.groups.len() {
            return;
        }

        for mention in &mentions {
            let mut event = Event::default();
            event.patient = mention.patient.cloned();
            event.under = vec![mention.keyword];
            self.evaluation.take(owner, &event);
        }
        mentions.retain(|mention| self.wanted.has(mention.keyword));
        mentions.sort_by_key(|mention| mention.id());
        for of_one in mentions.chunk_by(|a, b| a.id() == b.id()) {
            let patient = of_one[0].id().map(|id| format!("Patient/{id}").into());
            let date = of_one.iter().filter_map(|mention| mention.date).min();
            let kept = of_one.iter().filter(|_| self.filter.keeps_matches);
            let matches = kept.map(|one| KeywordMatch { date: one.date, keyword: one.keyword });
            let matches = BTreeSet::from_iter(matches).into_iter().collect();
            let sighting = Sighting { document, patient, date, path: None, matches };
            self.sightings.push((owner.clone(), sighting));
        }
    }

    pub(in crate::user) fn finish(self) -> Result<Cohort, Error> {
        let Self { compiled, evaluation, mut sightings, mut cohort, .. } = self;
        let findings = evaluation.finish().map_err(|why| Error::invalid(why.to_string()))?;
        cohort.merged = findings.counts.merged;
        cohort.shared_ids = findings.counts.shared_ids;
        cohort.unplaced.sort_unstable();
        cohort.undated.sort_unstable();
        if !compiled.per_patient {
            sightings.sort_by_key(|(_, sighting)| sighting.document);
            cohort.sightings = sightings.into_iter().map(|(_, sighting)| sighting).collect();
            return Ok(cohort);
        }

        let mut by_patient = vec![Vec::new(); findings.patients.len()];
        for (owner, sighting) in sightings {
            if let Some(at) = sighting.patient.as_ref().and_then(|id| findings.place_of(&owner, id))
            {
                by_patient[at].push(sighting);
            }
        }
        for (row, mut own) in findings.patients.into_iter().zip(by_patient) {
            let id = Arc::<str>::from(row.id);
            // One document may name two ids that were merged.
            own.sort_by_key(|one| (one.document, one.date.is_none(), one.date));
            own.dedup_by(|later, first| {
                let is_same = later.document == first.document;
                if is_same {
                    first.matches.append(&mut later.matches);
                }
                is_same
            });
            own.iter_mut().for_each(|one| one.patient = Some(id.clone()));
            cohort.patients.push(Patient { owner: row.owner, id, documents: own.len() });
            cohort.sightings.append(&mut own);
        }
        cohort.steps = findings.steps.into_iter().map(|step| step.left).collect();
        Ok(cohort)
    }
}
