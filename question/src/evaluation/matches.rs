//! What is kept of one patient's events that have a criterion's codes.
//!
//! It is the same whatever the order of the events. Unless the criterion has a window, or any index
//! event may be taken, it holds at most `at_least + 1` single days however many events there are.

use std::collections::BTreeMap;

use crate::findings::Matched;
use crate::question::{Criterion, Holds, Role};
use crate::span::Span;

#[derive(Default)]
pub(super) struct Matches {
    /// The events that surely match and have one day: each day in order, with its number of events.
    days: Vec<(i32, u32)>,
    /// How many of the others have each span, and whether they match apart from any window.
    others: BTreeMap<(Span, Holds), u32>,
}

/// Where an event has to be.
struct Window {
    /// Whichever day the index event is on.
    sure: Span,
    /// For some day that the index event may be on.
    possible: Span,
}

impl Window {
    fn new(criterion: &Criterion, index: Span) -> Self {
        let Some(days) = &criterion.window else {
            return Self { sure: Span::UNDATED, possible: Span::UNDATED };
        };
        Self {
            sure: Span { first: index.last + days.start(), last: index.first + days.end() },
            possible: Span { first: index.first + days.start(), last: index.last + days.end() },
        }
    }
}

/// Whether an event of this span is in the criterion's window, whatever the readings.
pub(super) fn is_in_window(criterion: &Criterion, index: Span, event: Span) -> bool {
    Window::new(criterion, index).sure.contains(event)
}

impl Matches {
    pub(super) fn add(&mut self, criterion: &Criterion, span: Span, holds: Holds, count: u32) {
        let Some(day) = span.single_day().filter(|_| holds == Holds::Always) else {
            *self.others.entry((span, holds)).or_default() += count;
            return;
        };
        match self.days.binary_search_by_key(&day, |(day, _)| *day) {
            Ok(at) => self.days[at].1 += count,
            Err(at) => self.days.insert(at, (day, count)),
        }
        // The earliest days and the latest then decide everything, and only the total is shown.
        let needs_all = criterion.window.is_some() || criterion.role == Role::AnyIndex;
        if !needs_all && self.days.len() > criterion.at_least + 1 {
            self.days[0].1 += self.days.remove(criterion.at_least).1;
        }
    }

    pub(super) fn absorb(&mut self, criterion: &Criterion, other: Self) {
        let days =
            other.days.into_iter().map(|(day, count)| ((Span::on(day), Holds::Always), count));
        for ((span, holds), count) in days.chain(other.others) {
            self.add(criterion, span, holds, count);
        }
    }

    /// The distinct spans of the events for which it `holds` just so.
    pub(super) fn spans(&self, holds: Holds) -> impl Iterator<Item = Span> {
        let days = self.days.iter().filter(move |_| holds == Holds::Always);
        let others = self.others.keys().filter(move |(_, own)| *own == holds);
        days.map(|(day, _)| Span::on(*day)).chain(others.map(|(span, _)| *span))
    }

    fn days_in(&self, span: Span) -> &[(i32, u32)] {
        let from = &self.days[self.days.partition_point(|(day, _)| *day < span.first)..];
        &from[..from.partition_point(|(day, _)| *day <= span.last)]
    }

    fn sure_others(&self, window: Span) -> impl Iterator<Item = (Span, u32)> {
        let sure = self.others.iter().filter(|((_, holds), _)| *holds == Holds::Always);
        sure.map(|((span, _), count)| (*span, *count))
            .filter(move |(span, _)| window.contains(*span))
    }

    /// As many of the days in `span` as can decide the criterion: the earliest, and the latest.
    fn deciding_days(&self, criterion: &Criterion, span: Span) -> Vec<Span> {
        let days = self.days_in(span);
        let (earliest, later) = days.split_at(days.len().min(criterion.at_least));
        earliest.iter().chain(later.last()).map(|(day, _)| Span::on(*day)).collect()
    }

    pub(super) fn meet(&self, criterion: &Criterion, index: Span) -> Holds {
        let window = Window::new(criterion, index);
        let mut sure = self.deciding_days(criterion, window.sure);
        sure.extend(self.sure_others(window.sure).map(|(span, _)| span));
        let least_apart = apart(&sure, |span| span.first, |span| span.last);
        let in_all =
            fewest_days(sure) >= criterion.at_least && least_apart.max(0) >= criterion.days_apart;

        let mut possible = self.deciding_days(criterion, window.possible);
        let mut most_days = possible.len();
        for ((span, _), count) in &self.others {
            if let Some(inside) = span.within(window.possible) {
                possible.push(inside);
                most_days += (*count as usize).min((inside.last - inside.first) as usize + 1);
            }
        }
        let most_apart =
            if most_days > 1 { apart(&possible, |span| span.last, |span| span.first) } else { 0 };
        Holds::of(in_all, most_days >= criterion.at_least && most_apart >= criterion.days_apart)
    }

    pub(super) fn matched(&self, criterion: &Criterion, index: Span) -> Matched {
        let window = Window::new(criterion, index).sure;
        let days = self.days_in(window).iter().map(|(day, count)| (Span::on(*day), *count));
        let mut matched = Matched { count: 0, first: None };
        for (span, count) in days.chain(self.sure_others(window)) {
            matched.count += count as usize;
            if span.is_dated() {
                matched.first = Some(matched.first.map_or(span, |first| first.earlier(span)));
            }
        }
        matched
    }
}

/// The days from the least `start` to the greatest `end`.
fn apart(spans: &[Span], end: fn(&Span) -> i32, start: fn(&Span) -> i32) -> i32 {
    spans
        .iter()
        .map(end)
        .max()
        .zip(spans.iter().map(start).min())
        .map_or(0, |(end, start)| end - start)
}

/// The fewest different days that events with these spans can be on.
fn fewest_days(mut spans: Vec<Span>) -> usize {
    spans.sort_unstable_by_key(|span| span.last);
    let mut latest = None;
    let needs_a_day = |span: &&Span| {
        let is_later = latest.is_none_or(|day| span.first > day);
        latest = if is_later { Some(span.last) } else { latest };
        is_later
    };
    spans.iter().filter(needs_a_day).count()
}
