//! Decides one patient, once all of the events are in.
//!
//! The answer goes only by events that match in all of their readings. The patient is uncertain
//! whenever some reading could give the other answer, and may be so although none does.

use tracedoor_import::{Patient, Sex};

use super::KeptEvent;
use super::matches::Matches;
use crate::question::{Holds, Question, Role};
use crate::span::Span;

/// What the documents say of a patient. Where they disagree, it is not known.
#[derive(Default)]
pub(super) enum Stated<T> {
    #[default]
    Never,
    Always(T),
    Differently,
}

impl<T: PartialEq> Stated<T> {
    fn add(&mut self, value: Option<T>) {
        match (&*self, value) {
            (Self::Never, Some(value)) => *self = Self::Always(value),
            (Self::Always(known), Some(value)) if *known != value => *self = Self::Differently,
            _ => {}
        }
    }

    fn absorb(&mut self, other: Self) {
        match other {
            Self::Never => {}
            Self::Always(value) => self.add(Some(value)),
            Self::Differently => *self = Self::Differently,
        }
    }

    pub(super) fn known(&self) -> Option<&T> {
        if let Self::Always(value) = self { Some(value) } else { None }
    }
}

/// What is known of one patient so far.
#[derive(Default)]
pub(super) struct Chart {
    pub(super) sex: Stated<Sex>,
    pub(super) birth_year: Stated<i16>,
    pub(super) issuer: Stated<Box<str>>,
    /// For each criterion that has an event, in order.
    matches: Vec<(usize, Matches)>,
    /// Only if the events' table is wanted.
    pub(super) events: Vec<KeptEvent>,
}

/// How far a patient gets.
pub(super) struct Decision {
    /// How many steps, from the first, the patient passes.
    pub(super) passed: usize,
    pub(super) index: Option<Span>,
    pub(super) is_uncertain: bool,
}

/// How the steps go for one index event.
struct Trial {
    passed: usize,
    /// Whether the patient would pass every step.
    passes: Holds,
}

impl Chart {
    pub(super) fn describe(&mut self, patient: &Patient) {
        self.sex.add(patient.sex());
        self.birth_year.add(patient.birth_year());
        self.issuer.add(patient.issuer.as_ref().map(|issuer| issuer.to_ascii_lowercase().into()));
    }

    /// Takes over the chart of an id that was merged into this one, and may have had another issuer.
    pub(super) fn absorb(&mut self, question: &Question, mut other: Self) {
        self.sex.absorb(other.sex);
        self.birth_year.absorb(other.birth_year);
        if matches!(other.issuer, Stated::Differently) {
            self.issuer = Stated::Differently;
        }
        self.events.append(&mut other.events);
        for (at, matches) in other.matches {
            self.matches_mut(at).absorb(&question.criteria[at], matches);
        }
    }

    pub(super) fn keep(&mut self, event: KeptEvent) {
        // Doubling would waste up to half of the largest thing that a question holds.
        if self.events.len() == self.events.capacity() {
            self.events.reserve_exact(2 + self.events.len() / 4);
        }
        self.events.push(event);
    }

    fn place_of(&self, criterion: usize) -> Result<usize, usize> {
        self.matches.binary_search_by_key(&criterion, |(own, _)| *own)
    }

    pub(super) fn matches_mut(&mut self, criterion: usize) -> &mut Matches {
        let at = self.place_of(criterion).unwrap_or_else(|at| {
            self.matches.reserve_exact(1);
            self.matches.insert(at, (criterion, Matches::default()));
            at
        });
        &mut self.matches[at].1
    }

    pub(super) fn matches(&self, criterion: usize) -> Option<&Matches> {
        self.place_of(criterion).ok().map(|at| &self.matches[at].1)
    }

    /// The least and the greatest age that the patient may have had then.
    pub(super) fn ages(&self, index: Span) -> Option<[i32; 2]> {
        let born = i32::from(*self.birth_year.known()?);
        Some(index.years().map(|year| year - born))
    }

    pub(super) fn decide(&self, question: &Question) -> Decision {
        let spans = |holds| self.matches(0).into_iter().flat_map(move |all| all.spans(holds));
        let Some(index) = question.index() else {
            let Trial { passed, passes } = self.try_index(question, Span::UNDATED);
            return Decision { passed, index: None, is_uncertain: passes == Holds::InSomeReadings };
        };
        let mut sure = Vec::from_iter(spans(Holds::Always));
        let mut doubtful = Vec::from_iter(spans(Holds::InSomeReadings));
        if index.role == Role::FirstIndex
            && let Some(first) = sure.iter().copied().reduce(Span::earlier)
        {
            sure = vec![first];
            doubtful.iter_mut().for_each(|span| *span = span.earlier(first));
        }
        sure.sort_unstable();

        let trials = Vec::from_iter(sure.iter().map(|span| self.try_index(question, *span)));
        let passed = trials.iter().map(|trial| trial.passed).max().unwrap_or(0);
        let furthest = sure.iter().zip(&trials).find(|(_, trial)| trial.passed == passed);
        let best = trials.iter().map(|trial| trial.passes).max().unwrap_or(Holds::Never);
        let mut others = doubtful.iter().map(|span| self.try_index(question, *span).passes);
        let is_uncertain = match best {
            Holds::InSomeReadings => true,
            Holds::Never => others.any(|passes| passes != Holds::Never),
            Holds::Always if index.role == Role::AnyIndex => false,
            Holds::Always => others.any(|passes| passes != Holds::Always),
        };
        Decision { passed, index: furthest.map(|(span, _)| *span), is_uncertain }
    }

    fn try_index(&self, question: &Question, index: Span) -> Trial {
        let mut trial = Trial { passed: 0, passes: Holds::Always };
        let mut is_left = true;
        let mut step = |is_passed: bool, passes: Holds| {
            is_left &= is_passed;
            trial.passed += usize::from(is_left);
            trial.passes = trial.passes.min(passes);
        };
        if question.index().is_some() {
            step(true, Holds::Always);
        }
        if let Some(sex) = &question.sex {
            let fits = self.sex.known() == Some(sex);
            step(fits, Holds::of(fits, false));
        }
        if let Some(allowed) = &question.age {
            let fits = self.ages(index).map_or(Holds::Never, |[least, most]| {
                let overlaps = least <= *allowed.end() && most >= *allowed.start();
                Holds::of(allowed.contains(&least) && allowed.contains(&most), overlaps)
            });
            step(fits == Holds::Always, fits);
        }
        for (at, criterion) in question.criteria.iter().enumerate() {
            let met = || self.matches(at).map_or(Holds::Never, |all| all.meet(criterion, index));
            match criterion.role {
                Role::FirstIndex | Role::AnyIndex => {}
                Role::Require => {
                    let met = met();
                    step(met == Holds::Always, met);
                }
                Role::Exclude => {
                    let met = met();
                    step(met != Holds::Always, met.not());
                }
            }
        }
        trial
    }
}
