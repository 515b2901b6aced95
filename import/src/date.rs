//! Parses dates as people and programs write them.
//!
//! A text that could mean two days, such as `03/04/2024`, is never guessed at. It keeps both
//! readings, as [`When::Either`].

mod parts;

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use jiff::civil;

use self::parts::{TimeOfDay, clock, leading, month, three_parts};
use crate::text::is_number;

/// Some de-identified data is shifted by centuries.
const YEARS: std::ops::RangeInclusive<i16> = 1800..=2299;

/// A clinical date: a year, a month, a day or a moment. It parses from `2020`, `2020-03`,
/// `2020-03-24`, `2020-03-24T14:30:00Z`, and other spellings that can mean just one day.
#[derive(Clone, Copy)]
pub struct Date {
    /// The days that it covers, where it was written.
    first: civil::Date,
    last: civil::Date,
    /// Seconds since 1970. A time with no zone counts as UTC.
    moment: Option<i64>,
    /// Minutes east of UTC, if the time was written with a zone. It is only ever shown.
    zone: Option<i16>,
}

/// What a record says of its date.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum When {
    /// This.
    On(Date),
    /// One of these two days, as in `03/04/2024`.
    Either(Date, Date),
    /// A year of two digits, or a count of days.
    Ambiguous,
    /// Nothing that can be read.
    #[default]
    Unknown,
}

impl When {
    /// From text that is known to be meant as a date.
    pub(crate) fn read(text: &str) -> Self {
        let text = text.trim();
        let in_month = |(year, month): (&str, &str)| {
            Date::compact(&format!("{year}{month}")).filter(|_| (year.len(), month.len()) == (4, 2))
        };
        match Self::spelled(text) {
            // A count of days, which Excel, SAS and R each start in another year.
            Self::Unknown if text.len() == 5 && is_number(text) => Self::Ambiguous,
            Self::Unknown => text.split_once('-').and_then(in_month).or(Date::compact(text)).into(),
            known => known,
        }
    }

    /// From any text. Only a day, a month and a year that are set apart count.
    pub(crate) fn spelled(text: &str) -> Self {
        let Some(([a, b, c], rest)) = three_parts(text) else { return Self::Unknown };
        let number = |part: &str| part.parse::<i8>().ok().filter(|_| part.len() <= 2);
        let day = |year: &str, month: Option<i8>, day: &str| {
            let year = year.parse().ok().filter(|number| year.len() == 4 && YEARS.contains(number));
            civil::Date::new(year?, month?, number(day)?).ok()
        };
        // A year of two digits is tried as a leap year, only to tell a date from other numbers.
        let year = if c.len() == 2 && a.len() <= 2 { "2000" } else { c };
        let readings = match (month(a), month(b)) {
            (_, named) if a.len() == 4 && is_number(a) => [day(a, named.or(number(b)), c), None],
            (Some(named), _) => [day(if c.len() == 2 { "2000" } else { c }, Some(named), b), None],
            (_, Some(named)) => [day(year, Some(named), a), None],
            _ => [day(year, number(b), a), day(year, number(a), b)],
        };
        let whole_year = [a, c].iter().any(|part| part.len() == 4 && is_number(part));
        match readings {
            [None, None] => Self::Unknown,
            _ if !whole_year => Self::Ambiguous,
            [Some(one), Some(other)] if one != other => {
                let [earlier, later] = [one.min(other), one.max(other)];
                Self::Either(Date::at(earlier, clock(rest)), Date::at(later, clock(rest)))
            }
            [Some(day), _] | [_, Some(day)] => Self::On(Date::at(day, clock(rest))),
        }
    }

    /// The date, if there is one.
    pub fn date(self) -> Option<Date> {
        if let Self::On(date) = self { Some(date) } else { None }
    }

    /// Each date that it may be. There is none if it is unknown, or may be too many to list.
    pub fn readings(self) -> impl Iterator<Item = Date> {
        let readings = match self {
            Self::On(date) => [Some(date), None],
            Self::Either(one, other) => [Some(one), Some(other)],
            Self::Ambiguous | Self::Unknown => [None; 2],
        };
        readings.into_iter().flatten()
    }

    /// Whether something was written that could be more than one day.
    pub fn is_ambiguous(self) -> bool {
        matches!(self, Self::Either(..) | Self::Ambiguous)
    }

    /// As [`Date::is_within`], if all of its readings agree.
    pub fn is_within(self, since: Option<Date>, until: Option<Date>) -> Option<bool> {
        let mut answers = self.readings().map(|date| date.is_within(since, until));
        let first = answers.next()?;
        first.filter(|_| answers.all(|other| other == first))
    }

    /// The day so many `days` later, with no time. Anything but one day becomes unknown, since its
    /// bounds would give the shift away.
    pub(crate) fn shifted(self, days: i32) -> Self {
        let day = self.date().filter(|date| date.first == date.last).map(|date| date.first);
        let moved = day.and_then(|day| day.checked_add(jiff::Span::new().days(days)).ok());
        moved.map(|day| Date::at(day, None)).into()
    }

    /// A text that reads as this again. It is empty for what cannot be read.
    pub(crate) fn written(self) -> String {
        match self {
            Self::On(date) => date.iso(),
            Self::Either(Date { first, .. }, _) => {
                format!("{:02}/{:02}/{}", first.day(), first.month(), first.year())
            }
            Self::Ambiguous | Self::Unknown => String::new(),
        }
    }

    /// The year of a date, which is plain even where its day and its month are not.
    pub(crate) fn year_in(text: &str) -> Option<i16> {
        let text = text.trim();
        Self::read(text.strip_suffix(".0").unwrap_or(text)).readings().next().map(Date::year)
    }
}

impl From<Option<Date>> for When {
    fn from(date: Option<Date>) -> Self {
        date.map_or(Self::Unknown, Self::On)
    }
}

impl Date {
    /// The year in which it begins.
    pub fn year(self) -> i16 {
        self.first.year()
    }

    /// The first day that it covers, where it was written.
    #[doc(hidden)]
    pub fn first_day(self) -> civil::Date {
        self.first
    }

    /// The last. It differs from the first for a month or a year.
    #[doc(hidden)]
    pub fn last_day(self) -> civil::Date {
        self.last
    }

    /// In ISO 8601, as precise as it was written and with the same zone, down to whole seconds.
    pub fn iso(self) -> String {
        let Some(moment) = self.moment else { return self.to_string() };
        let minutes = i64::from(self.zone.unwrap_or(0));
        let seconds = moment + 60 * minutes - midnight(self.first);
        let zone = match self.zone {
            None => String::new(),
            Some(0) => "Z".into(),
            Some(_) => {
                let sign = if minutes < 0 { '-' } else { '+' };
                format!("{sign}{:02}:{:02}", minutes.abs() / 60, minutes.abs() % 60)
            }
        };
        format!("{self}T{:02}:{:02}:{:02}{zone}", seconds / 3600, seconds / 60 % 60, seconds % 60)
    }

    fn at(day: civil::Date, time: Option<TimeOfDay>) -> Self {
        let zone = time.and_then(|time| time.zone);
        let offset = 60 * i64::from(zone.unwrap_or(0));
        let moment = time.map(|time| midnight(day) + time.seconds - offset);
        Self { first: day, last: day, moment, zone }
    }

    fn days(first: civil::Date, last: civil::Date) -> Self {
        Self { first, last, moment: None, zone: None }
    }

    /// What two dates are compared by. One moment is the same in any zone.
    fn key(&self) -> (civil::Date, civil::Date, Option<i64>) {
        (self.first, self.last, self.moment)
    }

    /// `YYYY[MM[DD[HHMM[SS]]]]` and a zone, as HL7 and DICOM write it.
    pub(crate) fn compact(text: &str) -> Option<Self> {
        let (digits, rest) = leading(text.trim(), |c| c.is_ascii_digit());
        let pair = |at: usize| digits.get(at..at + 2)?.parse::<i8>().ok();
        let year = digits.get(..4)?.parse().ok().filter(|year| YEARS.contains(year))?;
        let is_rest =
            rest.is_empty() || (digits.len() >= 8 && rest.starts_with(['.', '+', '-', 'Z']));
        let first = civil::Date::new(year, pair(4).unwrap_or(1), pair(6).unwrap_or(1)).ok()?;
        match digits.len() {
            _ if !is_rest => None,
            4 => Some(Self::days(first, first.last_of_year())),
            6 => Some(Self::days(first, first.last_of_month())),
            8 | 10 => Some(Self::at(first, None)),
            12 | 14 => {
                let time = format!("{}:{}:{}{rest}", pair(8)?, pair(10)?, pair(12).unwrap_or(0));
                Some(Self::at(first, clock(&time)))
            }
            _ => None,
        }
    }

    /// The shortest stretch of days that covers both.
    pub(crate) fn span_with(self, other: Self) -> Self {
        let days = Self::days(self.first.min(other.first), self.last.max(other.last));
        if self == other { self } else { days }
    }

    /// Whether it is within these bounds, each of which counts whole. None if only part of it is.
    ///
    /// Two moments are compared as such. Otherwise days are, each as it was written.
    pub fn is_within(self, since: Option<Self>, until: Option<Self>) -> Option<bool> {
        // For each bound: whether all of it is on the right side, and whether any of it is.
        let after = since.map_or([true; 2], |since| match self.moment.zip(since.moment) {
            Some((own, bound)) => [own >= bound; 2],
            None => [self.first >= since.first, self.last >= since.first],
        });
        let before = until.map_or([true; 2], |until| match self.moment.zip(until.moment) {
            Some((own, bound)) => [own <= bound; 2],
            None => [self.last <= until.last, self.first <= until.last],
        });
        let [all, any] = [0, 1].map(|which| after[which] && before[which]);
        (all == any).then_some(all)
    }
}

impl PartialEq for Date {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Date {}

impl PartialOrd for Date {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Date {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(&other.key())
    }
}

impl Hash for Date {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key().hash(state);
    }
}

/// The day, month or year in ISO 8601, or the first day and the last with `/` between them.
impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { first, last, .. } = *self;
        if first == last {
            write!(f, "{first}")
        } else if (first, last) == (first.first_of_month(), first.last_of_month()) {
            write!(f, "{}-{:02}", first.year(), first.month())
        } else if (first, last) == (first.first_of_year(), first.last_of_year()) {
            write!(f, "{}", first.year())
        } else {
            write!(f, "{first}/{last}")
        }
    }
}

/// A date of care is personal.
impl fmt::Debug for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[date]")
    }
}

impl FromStr for Date {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match When::read(text) {
            When::On(date) if date.moment.is_some() || !text.contains(':') => Ok(date),
            When::Either(..) | When::Ambiguous => {
                Err("that could be more than one day: write it as 2020-03-24")
            }
            _ => Err("expected a date such as 2020-03-24, 2020-03 or 2020"),
        }
    }
}

/// The seconds from 1970 to the start of a day in UTC.
fn midnight(day: civil::Date) -> i64 {
    day.duration_since(civil::date(1970, 1, 1)).as_secs()
}
