//! The events that one hospital feeds to one study, and how they change from night to night.
//!
//! A patient has at most [`MOST_ROWS`], so no answer grows with the length of a run.

use std::collections::BTreeSet;

use rand::{
    Rng,
    seq::{IteratorRandom, SliceRandom},
};

use super::plaintext::{Concept, Day, Fact, Hospital, Input, Patient, Row};

const MOST_ROWS: usize = 4;
/// How many patients' rows change in one night, besides any that is asked for.
pub(super) const CHANGES: usize = 3;

pub(super) struct Table {
    hospital: Hospital,
    rows: Vec<Row>,
    last_id: u32,
    /// Those whose year of birth an upload has given since their last opt-out.
    pub(super) known: BTreeSet<Patient>,
    /// A delta will not do before the first input, or after one that was abandoned.
    pub(super) needs_whole: bool,
}

impl Table {
    pub(super) fn new(hospital: Hospital) -> Self {
        Self { hospital, rows: Vec::new(), last_id: 0, known: BTreeSet::new(), needs_whole: true }
    }

    fn add(&mut self, patient: Patient, among: &[Concept], rng: &mut impl Rng) -> Row {
        self.last_id += 1;
        let fact = Fact { patient, concept: *among.choose(rng).unwrap(), day: Day::random(rng) };
        self.rows.push(Row { id: self.last_id, fact });
        Row { id: self.last_id, fact }
    }

    fn places_of(&self, patient: Patient) -> Vec<usize> {
        (0..self.rows.len()).filter(|at| self.rows[*at].fact.patient == patient).collect()
    }

    fn correct(&mut self, place: usize, rng: &mut impl Rng) -> Row {
        let fact = &mut self.rows[place].fact;
        fact.day = Day::random(rng);
        if fact.concept != Concept::Celecoxib {
            fact.concept = *Concept::CONDITIONS.choose(rng).unwrap();
        }
        self.rows[place]
    }

    /// The next night's export. It has a new version of the first row of `holding`, which is a
    /// celecoxib and is never deleted.
    pub(super) fn next_input(&mut self, holding: Option<Patient>, rng: &mut impl Rng) -> Input {
        let is_whole = std::mem::take(&mut self.needs_whole) || rng.gen_ratio(1, 3);
        if self.rows.is_empty() {
            for patient in self.hospital.patients() {
                self.add(patient, &[Concept::Celecoxib], rng);
                self.add(patient, &Concept::CONDITIONS, rng);
            }
        }
        let mut input = Input { is_whole, ..Input::default() };
        if let Some(patient) = holding {
            input.rows.push(self.correct(self.places_of(patient)[0], rng));
        }
        let others = self.hospital.patients().filter(|it| Some(*it) != holding);
        for patient in others.choose_multiple(rng, CHANGES) {
            let places = self.places_of(patient);
            let place = *places.choose(rng).unwrap();
            match rng.gen_range(0..4) {
                0 | 1 if place != places[0] => input.deleted.push(self.rows.remove(place)),
                1 | 2 if places.len() < MOST_ROWS => {
                    input.rows.push(self.add(patient, &Concept::ALL, rng))
                }
                _ => input.rows.push(self.correct(place, rng)),
            }
        }
        if is_whole {
            input.rows.clone_from(&self.rows);
            input.deleted.clear();
        }
        input.has_people =
            is_whole || input.rows.iter().any(|it| !self.known.contains(&it.fact.patient));
        input
    }
}
