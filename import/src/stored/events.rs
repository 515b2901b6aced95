//! Lists the events of a stored document.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::keywords::{Match, Sought};
use crate::event::{Event, EventCode};
use crate::merges::Merge;
use crate::statement::{Patient, Statement};

/// What a stored document holds.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct DocumentEvents {
    /// One for each of its patients, where a statement has several.
    pub events: Vec<Event>,
    /// Everyone that it is about, by id. A Patient resource has a sex and a birth, and no event.
    pub patients: Vec<Patient>,
    /// The patients that it says were merged. Its events keep the ids that it gives them.
    pub merges: Vec<Merge>,
    /// False if it is broken, is of a kind that has no statements, or has far more events than its
    /// size accounts for. The lists are then empty.
    pub readable: bool,
}

pub(super) struct EventList {
    found: DocumentEvents,
    patients: BTreeMap<Arc<str>, Patient>,
    latest: Arc<[Patient]>,
    /// How many more bytes its events may take. None once they have taken more.
    allowance: Option<usize>,
}

fn weight(event: &Event) -> usize {
    size_of::<Event>()
        + event.codes.iter().chain(&event.related).map(EventCode::weight).sum::<usize>()
}

impl EventList {
    pub(super) fn new(allowance: usize) -> Self {
        Self {
            found: DocumentEvents::default(),
            patients: BTreeMap::new(),
            latest: Arc::default(),
            allowance: Some(allowance),
        }
    }

    pub(super) fn add(&mut self, mut statement: Statement, sought: &mut Sought) {
        self.found.readable = true;
        self.found.merges.append(&mut statement.merges);
        if !Arc::ptr_eq(&self.latest, &statement.patients) {
            self.latest = Arc::clone(&statement.patients);
            for patient in self.latest.iter() {
                let known =
                    self.patients.entry(patient.id.clone()).or_insert_with(|| patient.clone());
                known.complete_from(patient);
            }
        }
        for mut event in statement.details.events(None, statement.date) {
            let copies = statement.patients.len().max(1);
            self.allowance =
                self.allowance.and_then(|left| left.checked_sub(copies * weight(&event)));
            if self.allowance.is_none() {
                return;
            }
            event.under = under(&event, sought);
            let of = |patient: &Patient| Event { patient: Some(patient.clone()), ..event.clone() };
            self.found.events.extend(statement.patients.iter().map(of));
            self.found.events.extend(statement.patients.is_empty().then_some(event));
        }
    }

    pub(super) fn finish(self) -> DocumentEvents {
        let Self { mut found, patients, allowance, .. } = self;
        for patient in found.events.iter_mut().flat_map(|event| &mut event.patient) {
            patients.get(&patient.id).into_iter().for_each(|known| patient.complete_from(known));
        }
        found.patients = patients.into_values().collect();
        allowance.map(|_| found).unwrap_or_default()
    }
}

fn under(event: &Event, sought: &mut Sought) -> Vec<usize> {
    let mut all = Vec::new();
    for code in &event.codes {
        let places = sought.given_by(&[code.term(event.kind)], Match::Whole);
        all.extend(places.into_iter().filter(|place| !sought.is_other_case(*place, code)));
    }
    all.sort_unstable();
    all.dedup();
    all
}
