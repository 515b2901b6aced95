//! What a question asks. One exists only if its file was sound.

use std::collections::HashMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use serde_json::Value;
use tracedoor_crypto::Keyword;
use tracedoor_import::{Comparator, Date, Event, EventKind, Quantity, Sex, Status, When};

use crate::codes::{Codes, Keywords, Pattern, Set};
use crate::plan::Members;
use crate::span::Span;

/// A cohort's definition.
#[derive(Clone)]
pub struct Question {
    pub(crate) source: Value,
    pub(crate) keywords: Keywords,
    /// The index if there is one, then those that are required, and then those that exclude.
    pub(crate) criteria: Vec<Criterion>,
    pub(crate) sex: Option<Sex>,
    pub(crate) age: Option<RangeInclusive<i32>>,
    /// By the owner's name, once [`Self::plan`] has read the code lists.
    pub(crate) members: Arc<HashMap<String, Members>>,
}

/// What a criterion is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// The index event is the earliest that meets it.
    FirstIndex,
    /// The index event is the earliest for which the rest of the question holds.
    AnyIndex,
    Require,
    Exclude,
}

#[derive(Clone)]
pub(crate) struct Criterion {
    pub(crate) name: String,
    pub(crate) role: Role,
    pub(crate) codes: Codes,
    pub(crate) since: Option<Date>,
    pub(crate) until: Option<Date>,
    /// With none, those that count by default.
    pub(crate) kinds: Vec<EventKind>,
    pub(crate) status: Status,
    pub(crate) value: Option<ValueRange>,
    /// In days from the index event's day. None if it has no bound at all.
    pub(crate) window: Option<RangeInclusive<i32>>,
    pub(crate) at_least: usize,
    pub(crate) days_apart: i32,
}

#[derive(Clone)]
pub(crate) struct ValueRange {
    /// An end that was not given is infinite.
    pub(crate) range: RangeInclusive<f64>,
    pub(crate) unit: Option<String>,
}

/// Whether something holds, where a date or a value has several readings.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Holds {
    Never,
    InSomeReadings,
    Always,
}

impl Holds {
    pub(crate) fn of(in_all: bool, in_any: bool) -> Self {
        match (in_all, in_any) {
            (true, _) => Self::Always,
            (false, true) => Self::InSomeReadings,
            (false, false) => Self::Never,
        }
    }

    pub(crate) fn not(self) -> Self {
        Self::of(self == Self::Never, self != Self::Always)
    }
}

impl Question {
    /// The question that `search --patients` asks: an event under a keyword of each group, and under
    /// none of `not`. It has no index, so undated events count. It knows the keywords only by their
    /// places, since a saved key does not say what it is for.
    pub fn of_groups(groups: &[Vec<usize>], not: &[usize]) -> Self {
        let groups = groups.iter().map(|group| (Role::Require, &group[..]));
        let all = groups.chain(not.chunks(1).map(|one| (Role::Exclude, one)));
        let criteria = all.map(|(role, any)| {
            Criterion::new(String::new(), role, Codes(vec![Set::of_places(any)]))
        });
        let criteria = criteria.collect();
        let keywords = Keywords::default();
        Self {
            source: Value::Null,
            keywords,
            criteria,
            sex: None,
            age: None,
            members: Arc::default(),
        }
    }

    /// The question as its file has it.
    pub fn source(&self) -> &Value {
        &self.source
    }

    /// An event is put to the question with its places among these, in `Event::under`.
    pub fn keywords(&self) -> &[Keyword] {
        self.keywords.all()
    }

    /// The keywords that a search must ask for. Any other only takes a code out of a set.
    pub fn sought(&self) -> Vec<Keyword> {
        let places = self.criteria.iter().flat_map(|criterion| criterion.codes.sought());
        let places = std::collections::BTreeSet::from_iter(places);
        places.into_iter().map(|place| self.keywords()[place].clone()).collect()
    }

    /// The names of the criteria that are required or exclude, as a patient's row has them.
    pub fn criterion_names(&self) -> impl Iterator<Item = &str> {
        self.criteria.iter().filter(|one| !one.is_index()).map(|one| one.name.as_str())
    }

    /// What its value sets left out, or could have meant otherwise.
    pub fn warnings(&self) -> &[String] {
        &self.keywords.warnings
    }

    /// Whether this keyword is a family that could hold the event's own code, though the code's
    /// letters do not show it. If a related code's letters do, that one gave the keyword.
    pub(crate) fn could_be_family_of(&self, place: usize, event: &Event) -> bool {
        let family = Pattern::of_keyword(&self.keywords()[place]);
        family.is_family() && !event.related.iter().any(|code| family.spells(code))
    }

    pub(crate) fn index(&self) -> Option<&Criterion> {
        self.criteria.first().filter(|first| first.is_index())
    }

    /// What each step is called, in order.
    pub(crate) fn step_names(&self) -> Vec<String> {
        let mut names = Vec::from_iter(self.index().map(|index| index.name.clone()));
        names.extend(self.sex.map(|_| "sex".into()));
        names.extend(self.age.as_ref().map(|_| "age".into()));
        names.extend(self.criteria.iter().filter_map(|one| match one.role {
            Role::FirstIndex | Role::AnyIndex => None,
            Role::Require => Some(one.name.clone()),
            Role::Exclude => Some(format!("not {}", one.name)),
        }));
        names
    }
}

/// Its codes are what the user searches for.
impl fmt::Debug for Question {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Question").finish_non_exhaustive()
    }
}

impl Criterion {
    /// Any event of the patient's own that was done, and has one of these codes.
    pub(crate) fn new(name: String, role: Role, codes: Codes) -> Self {
        Self {
            name,
            role,
            codes,
            since: None,
            until: None,
            kinds: Vec::new(),
            status: Status::Done,
            value: None,
            window: None,
            at_least: 1,
            days_apart: 0,
        }
    }

    pub(crate) fn is_index(&self) -> bool {
        matches!(self.role, Role::FirstIndex | Role::AnyIndex)
    }

    pub(crate) fn takes(&self, kind: EventKind) -> bool {
        if self.kinds.is_empty() { kind.counts_by_default() } else { self.kinds.contains(&kind) }
    }

    /// Whether it tells one day from another, apart from its bounds.
    pub(crate) fn compares_days(&self) -> bool {
        self.is_index() || self.window.is_some() || self.at_least > 1 || self.days_apart > 0
    }

    pub(crate) fn admits(&self, date: When) -> Holds {
        let is_within = match (self.since, self.until) {
            _ if self.compares_days() && !Span::of(date).is_dated() => None,
            (None, None) => Some(true),
            (since, until) => date.is_within(since, until),
        };
        Holds::of(is_within == Some(true), is_within.is_none())
    }
}

impl ValueRange {
    /// Senders differ in letter case, as in `mg/dl`. A value with no unit could be in any.
    pub(crate) fn has_unit_of(&self, value: &Quantity) -> bool {
        let unit = value.unit.as_deref().unwrap_or_default();
        self.unit.as_ref().is_none_or(|own| own.eq_ignore_ascii_case(unit))
    }

    pub(crate) fn admits(&self, value: &Quantity) -> Holds {
        let min = *self.range.start();
        let max = *self.range.end();
        let number = value.number;
        match value.comparator {
            None => Holds::of(self.range.contains(&number), false),
            Some(Comparator::Less) => Holds::of(min.is_infinite() && number <= max, min < number),
            Some(Comparator::AtMost) => {
                Holds::of(min.is_infinite() && number <= max, min <= number)
            }
            Some(Comparator::AtLeast) => {
                Holds::of(max.is_infinite() && number >= min, max >= number)
            }
            Some(Comparator::Greater) => {
                Holds::of(max.is_infinite() && number >= min, max > number)
            }
        }
    }
}
