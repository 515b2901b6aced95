//! The days on which something may have happened.

use std::fmt;

use jiff::{SignedDuration, civil};
use tracedoor_import::When;

const FIRST_DAY: civil::Date = civil::date(1970, 1, 1);

/// Further from any date than the widest window, and far from overflowing beside one.
pub(crate) const FAR: i32 = 1 << 24;

/// One day, or the days that a partial date may stand for. Days are as the record wrote them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    /// In days since 1970. Both ends are included.
    pub(crate) first: i32,
    pub(crate) last: i32,
}

pub(crate) fn day_number(day: civil::Date) -> i32 {
    (day.duration_since(FIRST_DAY).as_hours() / 24) as i32
}

fn day(number: i32) -> civil::Date {
    FIRST_DAY.saturating_add(SignedDuration::from_hours(i64::from(number) * 24))
}

impl Span {
    pub(crate) const UNDATED: Self = Self { first: -FAR, last: FAR };

    pub(crate) fn on(day: i32) -> Self {
        Self { first: day, last: day }
    }

    /// From the first day of any reading to the last.
    pub(crate) fn of(when: When) -> Self {
        let first = when.readings().map(|date| day_number(date.first_day())).min();
        let last = when.readings().map(|date| day_number(date.last_day())).max();
        first.zip(last).map_or(Self::UNDATED, |(first, last)| Self { first, last })
    }

    pub(crate) fn is_dated(self) -> bool {
        self != Self::UNDATED
    }

    pub(crate) fn single_day(self) -> Option<i32> {
        (self.first == self.last).then_some(self.first)
    }

    pub(crate) fn contains(self, other: Self) -> bool {
        self.first <= other.first && other.last <= self.last
    }

    /// The days that both have, if there are any.
    pub(crate) fn within(self, other: Self) -> Option<Self> {
        let both = Self { first: self.first.max(other.first), last: self.last.min(other.last) };
        (both.first <= both.last).then_some(both)
    }

    /// The days on which the earlier of the two may be.
    pub(crate) fn earlier(self, other: Self) -> Self {
        Self { first: self.first.min(other.first), last: self.last.min(other.last) }
    }

    /// Those of its first day and of its last.
    pub fn years(self) -> [i32; 2] {
        [self.first, self.last].map(|number| day(number).year().into())
    }
}

/// `2020-03-24`, or the first day and the last with `/` between them.
impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.single_day() {
            Some(only) => write!(f, "{}", day(only)),
            None => write!(f, "{}/{}", day(self.first), day(self.last)),
        }
    }
}
