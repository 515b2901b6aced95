//! Decides whether an event that has a criterion's code meets the rest of it, and counts why not.

use std::collections::BTreeSet;

use tracedoor_import::{Event, Status};

use super::remember;
use crate::findings::Counts;
use crate::question::{Criterion, Holds};
use crate::span::{Span, day_number};

/// What there is to say about one event, which is counted once however many criteria have its code.
#[derive(Default)]
pub(super) struct Remarks {
    is_wanted: bool,
    other_status: bool,
    other_kind: bool,
    other_unit: bool,
    no_value: bool,
    undated: bool,
    near_bound: bool,
    pub(super) unplaced: bool,
}

impl Remarks {
    /// Whether the event has the criterion's kind and status.
    pub(super) fn is_of_interest(&mut self, criterion: &Criterion, event: &Event) -> bool {
        let is_wanted = criterion.takes(event.kind) && criterion.status == event.status;
        self.other_kind |= !criterion.takes(event.kind);
        self.other_status |= criterion.status != event.status && event.status != Status::Done;
        self.is_wanted |= is_wanted;
        is_wanted
    }

    /// Whether the event has the criterion's dates and value.
    pub(super) fn holds(
        &mut self,
        criterion: &Criterion,
        event: &Event,
        units: &mut BTreeSet<String>,
    ) -> Holds {
        let span = Span::of(event.date);
        let by_date = criterion.admits(event.date);
        self.undated |= !span.is_dated() && by_date != Holds::Always;
        if let Some(shift) = event.shifted.map(i32::from).filter(|_| span.is_dated()) {
            // The first day within the bounds, and the first day after them.
            let since = criterion.since.map(|date| day_number(date.first_day()));
            let after = criterion.until.map(|date| day_number(date.last_day()) + 1);
            let could_cross = |edge| span.first - shift < edge && edge <= span.last + shift;
            self.near_bound |= since.into_iter().chain(after).any(could_cross);
        }
        let Some(range) = criterion.value.as_ref().filter(|_| by_date != Holds::Never) else {
            return by_date;
        };
        let Some(value) = &event.value else {
            self.no_value = true;
            return Holds::Never;
        };
        if !range.has_unit_of(value) {
            self.other_unit = true;
            return Holds::Never;
        }
        if let Some(unit) = value.unit.as_ref().filter(|_| range.unit.is_none()) {
            remember(units, &unit.to_ascii_lowercase());
        }
        by_date.min(range.admits(value))
    }

    pub(super) fn add_to(self, counts: &mut Counts) {
        counts.other_kind += usize::from(self.other_kind && !self.is_wanted);
        counts.other_status +=
            usize::from(self.other_status && !self.other_kind && !self.is_wanted);
        counts.other_unit += usize::from(self.other_unit);
        counts.without_value += usize::from(self.no_value);
        counts.undated += usize::from(self.undated);
        counts.near_bounds += usize::from(self.near_bound);
        counts.unplaced += usize::from(self.unplaced);
    }
}
