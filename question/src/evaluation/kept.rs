//! An event as it is kept for the events' table. There may be millions, so each is small, and what
//! many have in common is shared.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::sync::Arc;

use tracedoor_import::{Comparator, Date, Event, When};

use crate::codes::Pattern;
use crate::findings::EventRow;
use crate::question::Criterion;
use crate::span::Span;

#[derive(Clone)]
pub(crate) struct KeptEvent {
    time: Time,
    number: Option<f64>,
    label: Arc<Label>,
}

/// A [`When`], which in its usual form takes half the room.
#[derive(Clone)]
enum Time {
    On(Date),
    Other(Box<When>),
}

#[derive(PartialEq, Eq, Hash)]
struct Label {
    /// The criterion's place, and its name.
    criterion: usize,
    name: String,
    code: String,
    comparator: Option<Comparator>,
    unit: Option<String>,
}

#[derive(Default)]
pub(super) struct Labels(HashSet<Arc<Label>>);

impl Labels {
    /// The event has met the criterion `at` this place, by this pattern.
    pub(super) fn keep(
        &mut self,
        at: usize,
        criterion: &Criterion,
        pattern: &Pattern,
        event: &Event,
    ) -> KeptEvent {
        let code = event.codes.iter().find(|code| pattern.spells(code)).or(event.codes.first());
        let value = event.value.as_ref();
        let label = Label {
            criterion: at,
            name: criterion.name.clone(),
            code: code.map_or(&pattern.text, |code| &code.code).clone(),
            comparator: value.and_then(|value| value.comparator),
            unit: value.and_then(|value| value.unit.clone()),
        };
        let label = self.0.get(&label).cloned().unwrap_or_else(|| {
            let label = Arc::new(label);
            self.0.insert(label.clone());
            label
        });
        let time = match event.date {
            When::On(date) => Time::On(date),
            other => Time::Other(other.into()),
        };
        KeptEvent { time, number: value.map(|value| value.number), label }
    }
}

impl KeptEvent {
    pub(super) fn criterion(&self) -> usize {
        self.label.criterion
    }

    pub(super) fn time(&self) -> When {
        match &self.time {
            Time::On(date) => When::On(*date),
            Time::Other(when) => **when,
        }
    }

    /// By time, and then by all else, so that a table does not depend on the order of the documents.
    pub(super) fn order(&self, other: &Self) -> Ordering {
        fn key(one: &KeptEvent) -> impl Ord {
            let Label { criterion, code, comparator, unit, .. } = &*one.label;
            let value = (one.number.map(f64::to_bits), comparator.map(|it| it as u8), unit);
            (one.time(), criterion, code, value)
        }
        key(self).cmp(&key(other))
    }

    pub(crate) fn row(&self, index: Option<Span>) -> EventRow<'_> {
        let day = Span::of(self.time()).single_day();
        EventRow {
            time: self.time(),
            code: &self.label.code,
            number: self.number,
            comparator: self.label.comparator,
            unit: self.label.unit.as_deref(),
            criterion: &self.label.name,
            days_from_index: day
                .zip(index.and_then(Span::single_day))
                .map(|(day, index)| day - index),
        }
    }
}
