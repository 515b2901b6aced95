//! Puts events to a question, one at a time.
//!
//! The findings do not depend on the order of the events. Memory grows with the patients and, for a
//! criterion with a window, with their distinct days. It grows with the events themselves only if
//! their table is wanted.

mod chart;
mod kept;
mod matches;
mod remarks;
mod rows;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use tracedoor_import::{DocumentEvents, Event, Merge, Merges, Patient, Private};

use self::chart::{Chart, Decision, Stated};
pub(crate) use self::kept::KeptEvent;
use self::kept::Labels;
use self::remarks::Remarks;
use crate::codes::{Pattern, edition_free};
use crate::error::Error;
use crate::findings::{Counts, Findings, Remaining};
use crate::question::{Holds, Question};
use crate::span::Span;

/// How many units or systems are remembered for a message.
const MOST_NAMED: usize = 4;

/// One owner's, by the patient's id.
type Charts = HashMap<Arc<str>, Chart>;

/// A question, and what its events have shown so far. `Owner` is whatever names a hospital.
pub struct Evaluation<Owner> {
    question: Question,
    /// For the place of each keyword, the criteria that an event under it may meet.
    criteria_under: HashMap<usize, Vec<usize>>,
    /// None unless the events' table is wanted.
    labels: Option<Labels>,
    charts: BTreeMap<Owner, Charts>,
    merges: BTreeMap<Owner, Merges>,
    counts: Counts,
    /// The systems in which each code that names none has matched.
    systems: BTreeMap<String, BTreeSet<String>>,
    /// By criterion, the units of the values that were compared although it names no unit.
    units: Vec<BTreeSet<String>>,
    /// By criterion, whether any event has had one of its codes.
    is_seen: Vec<bool>,
}

/// Keeps the first few in alphabetical order, which do not depend on the order of the events.
fn remember(names: &mut BTreeSet<String>, name: &str) {
    if !names.contains(name) {
        names.insert(name.to_owned());
        if names.len() > MOST_NAMED {
            names.pop_last();
        }
    }
}

impl<Owner: Ord + Clone> Evaluation<Owner> {
    /// With `keeps_events`, each patient's row also lists the events that met a criterion.
    pub fn new(question: Question, keeps_events: bool) -> Self {
        let mut criteria_under = HashMap::<_, Vec<_>>::new();
        for (at, criterion) in question.criteria.iter().enumerate() {
            criterion
                .codes
                .sought()
                .for_each(|place| criteria_under.entry(place).or_default().push(at));
        }
        Self {
            units: vec![BTreeSet::new(); question.criteria.len()],
            is_seen: vec![false; question.criteria.len()],
            question,
            criteria_under,
            labels: keeps_events.then(Labels::default),
            charts: BTreeMap::new(),
            merges: BTreeMap::new(),
            counts: Counts::default(),
            systems: BTreeMap::new(),
        }
    }

    /// Takes all that a document says. A search found it `under` these places among
    /// [`Question::keywords`].
    pub fn take_document(&mut self, owner: &Owner, mut document: DocumentEvents, under: &[usize]) {
        if !document.readable {
            self.counts.unreadable += 1;
            return;
        }
        let is_traced = |place: &usize| document.events.iter().any(|one| one.under.contains(place));
        let mut untraced = Vec::from_iter(under.iter().copied().filter(|place| !is_traced(place)));
        // Only its owner knows what is in a family of `--parents`, but a lone event has to be.
        if let [only] = &mut document.events[..] {
            let before = only.under.len();
            let may_be_own = |place: &mut usize| self.question.could_be_family_of(*place, only);
            let families = Vec::from_iter(untraced.extract_if(.., may_be_own));
            only.under.extend(families);
            self.counts.assumed_families +=
                usize::from(only.under.len() > before && !only.related.is_empty());
        }
        self.counts.untraced += usize::from(!untraced.is_empty());
        for patient in &document.patients {
            chart(&mut self.charts, owner, patient).describe(patient);
        }
        document.merges.into_iter().for_each(|merge| self.merge(owner, merge));
        document.events.iter().for_each(|event| self.take(owner, event));
    }

    /// Takes a merge that is later than the owner's others. It holds for all events, earlier or later.
    pub fn merge(&mut self, owner: &Owner, merge: Merge) {
        self.merges.entry(owner.clone()).or_default().add(merge);
    }

    /// `event.under` must give places among [`Question::keywords`].
    pub fn take(&mut self, owner: &Owner, event: &Event) {
        let span = Span::of(event.date);
        let mut chart = event.patient.as_ref().map(|patient| {
            let chart = chart(&mut self.charts, owner, patient);
            chart.describe(patient);
            chart
        });
        let mut remarks = Remarks::default();
        let candidates = event.under.iter().filter_map(|place| self.criteria_under.get(place));
        let mut candidates = Vec::from_iter(candidates.flatten().copied());
        candidates.sort_unstable();
        candidates.dedup();
        for at in candidates {
            let criterion = &self.question.criteria[at];
            let Some(pattern) = criterion.codes.matching(event).next() else { continue };
            self.is_seen[at] = true;
            if !remarks.is_of_interest(criterion, event) {
                continue;
            }
            for pattern in criterion.codes.matching(event).filter(|pattern| pattern.is_bare()) {
                note_system(&mut self.systems, pattern, event);
            }
            let holds = remarks.holds(criterion, event, &mut self.units[at]);
            remarks.unplaced |= holds != Holds::Never && chart.is_none();
            let Some(chart) = chart.as_mut().filter(|_| holds != Holds::Never) else { continue };
            chart.matches_mut(at).add(criterion, span, holds, 1);
            if let Some(labels) = self.labels.as_mut().filter(|_| holds == Holds::Always) {
                chart.keep(labels.keep(at, criterion, pattern, event));
            }
        }
        remarks.add_to(&mut self.counts);
    }

    /// Fails if a code that names no system has matched events of two.
    pub fn finish(self) -> Result<Findings<Owner>, Error> {
        let Self { question, charts, merges, mut counts, systems, units, is_seen, .. } = self;
        for (code, systems) in systems {
            if let [first, second, ..] = &Vec::from_iter(systems)[..] {
                let [first, second] = [first, second].map(|system| Private(system.clone()));
                return Err(Error::TwoSystems { code: Private(code), first, second });
            }
        }
        let step = |name| Remaining { name, left: BTreeMap::new() };
        let mut steps = Vec::from_iter(question.step_names().into_iter().map(step));
        let mut patients = Vec::new();
        let mut uncertain = BTreeMap::new();
        for (owner, mut charts) in charts {
            if let Some(merges) = merges.get(&owner) {
                counts.merged += merge_charts(&question, &mut charts, merges);
            }
            let mut charts = Vec::from_iter(charts);
            charts.sort_unstable_by(|a, b| a.0.cmp(&b.0));
            for (id, chart) in charts {
                let decision = chart.decide(&question);
                for step in &mut steps[..decision.passed] {
                    *step.left.entry(owner.clone()).or_default() += 1;
                }
                if decision.is_uncertain {
                    *uncertain.entry(owner.clone()).or_default() += 1;
                }
                count_unknowns(&question, &chart, &decision, &mut counts);
                if decision.passed == steps.len() {
                    patients.push(rows::patient_row(
                        &question,
                        owner.clone(),
                        &id,
                        chart,
                        decision.index,
                    ));
                }
            }
        }
        let names = || question.criteria.iter().map(|criterion| criterion.name.clone());
        let mixed_units = names().zip(units).filter(|(_, units)| units.len() > 1).collect();
        let unseen = names().zip(is_seen).filter(|(_, is_seen)| !is_seen).map(|(name, _)| name);
        let unseen = unseen.collect();
        Ok(Findings { steps, patients, uncertain, counts, unseen, mixed_units, merges })
    }
}

fn chart<'a, Owner: Ord + Clone>(
    charts: &'a mut BTreeMap<Owner, Charts>,
    owner: &Owner,
    patient: &Patient,
) -> &'a mut Chart {
    charts.entry(owner.clone()).or_default().entry(patient.id.clone()).or_default()
}

/// Gives each merged patient's events to the survivor, and says how many such patients there were.
fn merge_charts(question: &Question, charts: &mut Charts, merges: &Merges) -> usize {
    let earlier = Vec::from_iter(charts.extract_if(|id, _| merges.survivor(id) != &**id));
    let count = earlier.len();
    for (id, chart) in earlier {
        charts.entry(merges.survivor(&id).into()).or_default().absorb(question, chart);
    }
    count
}

fn note_system(systems: &mut BTreeMap<String, BTreeSet<String>>, pattern: &Pattern, event: &Event) {
    let spelled = event.codes.iter().filter(|code| pattern.spells(code));
    // One event may have a code in several systems, which then agree on what it means.
    let Some(system) = spelled.filter_map(|code| code.system.as_deref()).min() else { return };
    remember(systems.entry(pattern.text.clone()).or_default(), edition_free(system));
}

fn count_unknowns(question: &Question, chart: &Chart, decision: &Decision, counts: &mut Counts) {
    let before_sex = usize::from(question.index().is_some());
    let before_age = before_sex + usize::from(question.sex.is_some());
    let lacks_sex = question.sex.is_some() && chart.sex.known().is_none();
    let lacks_age = question.age.is_some() && chart.birth_year.known().is_none();
    counts.unknown_sex += usize::from(lacks_sex && decision.passed == before_sex);
    counts.unknown_age += usize::from(lacks_age && decision.passed == before_age);
    counts.shared_ids += usize::from(matches!(chart.issuer, Stated::Differently));
}
