//! Parses dates as people and programs write them.
//!
//! A text that could mean two days, such as `03/04/2024`, is never guessed at. It becomes
//! [`When::Ambiguous`].

use std::fmt;
use std::str::FromStr;

use jiff::civil;

use crate::text::{is_among, is_number};

/// Some de-identified data is shifted by centuries.
const YEARS: std::ops::RangeInclusive<i16> = 1800..=2299;
const MONTHS: &str =
    "january february march april may june july august september october november december";
const WEEKDAYS: &str = "mon|tue|wed|thu|fri|sat|sun|monday|tuesday|wednesday|thursday|friday|\
                        saturday|sunday";

/// A clinical date: a year, a month, a day or a moment. It parses from `2020`, `2020-03`,
/// `2020-03-24`, `2020-03-24T14:30:00Z`, and other spellings that can mean just one day.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date {
    /// The days that it covers, where it was written.
    first: civil::Date,
    last: civil::Date,
    /// Seconds since 1970. A time with no zone counts as UTC.
    moment: Option<i64>,
}

/// What a record says of its date.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum When {
    /// This.
    On(Date),
    /// Something like `03/04/2024`, a year of two digits, or a count of days.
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
            [Some(one), Some(other)] if one != other => Self::Ambiguous,
            _ if !whole_year => Self::Ambiguous,
            [Some(day), _] | [_, Some(day)] => Self::On(Date::at(day, clock(rest))),
        }
    }

    /// The date, if there is one.
    pub fn date(self) -> Option<Date> {
        if let Self::On(date) = self { Some(date) } else { None }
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

    fn at(day: civil::Date, seconds: Option<i64>) -> Self {
        let midnight = day.duration_since(civil::date(1970, 1, 1)).as_secs();
        Self { first: day, last: day, moment: seconds.map(|seconds| midnight + seconds) }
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
            4 => Some(Self { first, last: first.last_of_year(), moment: None }),
            6 => Some(Self { first, last: first.last_of_month(), moment: None }),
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
        let moment = self.moment.filter(|_| self == other);
        Self { first: self.first.min(other.first), last: self.last.max(other.last), moment }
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
            When::Ambiguous => Err("that could be more than one day: write it as 2020-03-24"),
            _ => Err("expected a date such as 2020-03-24, 2020-03 or 2020"),
        }
    }
}

fn leading(text: &str, wanted: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !wanted(c)).unwrap_or(text.len()))
}

fn month(name: &str) -> Option<i8> {
    if name.len() < 3 || is_number(name) {
        return None;
    }
    let start = name.as_bytes();
    let fits =
        |month: &[u8]| month.get(..start.len()).is_some_and(|m| m.eq_ignore_ascii_case(start));
    MONTHS.as_bytes().split(|byte| *byte == b' ').position(fits).map(|at| at as i8 + 1)
}

/// The three numbers or words of a date, and the time after them. Nothing else may be there.
fn three_parts(text: &str) -> Option<([&str; 3], &str)> {
    // Most cells are turned away here, cheaply.
    let first_digit = text.bytes().position(|byte| byte.is_ascii_digit())?;
    if text.len() > 80 || text[first_digit..].bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let mut rest = text.trim();
    let mut parts = [""; 3];
    let mut gaps = [""; 3];
    let (word, after) = leading(rest, |c| c.is_ascii_alphabetic());
    if !word.is_empty() && is_among(word, WEEKDAYS) {
        rest = after.trim_start_matches([',', ' ']);
    }
    for (part, gap) in parts.iter_mut().zip(&mut gaps) {
        (*gap, rest) = leading(rest, |c| " -/.,".contains(c));
        let digits = rest.starts_with(|c: char| c.is_ascii_digit());
        (*part, rest) =
            leading(rest, |c| if digits { c.is_ascii_digit() } else { c.is_ascii_alphabetic() });
        if let Some(ending) = rest.get(..2).filter(|end| digits && is_among(end, "st|nd|rd|th")) {
            rest = &rest[ending.len()..];
        }
    }
    let named = parts.iter().any(|part| month(part).is_some());
    let regular = gaps[1] == gaps[2] && matches!(gaps[1].trim(), "-" | "/" | ".");
    let time = rest.trim_start_matches([' ', 'T', 't', ',', ':']);
    let timed = time.len() < rest.len() && time.starts_with(|c: char| c.is_ascii_digit());
    let ends = rest.is_empty() || (timed && time.contains(':'));
    (gaps[0].is_empty() && (named || regular) && ends).then_some((parts, time))
}

/// Seconds from midnight UTC, for `H:M[:S[.F]]`, perhaps with AM or PM and a zone.
fn clock(text: &str) -> Option<i64> {
    let (time, rest) = leading(text, |c| c.is_ascii_digit() || c == ':');
    let mut fields = time.split(':').map(|field| field.parse::<u8>().ok().map(i64::from));
    let hour = fields.next()??;
    let minute = fields.next()??;
    let second = fields.next().flatten();
    let rest = leading(rest, |c| c.is_ascii_digit() || c == '.').1.trim();
    let (half, zone) = leading(rest, |c| "AaPpMm".contains(c));
    let hour = match half.to_ascii_lowercase().as_str() {
        "am" => hour % 12,
        "pm" => hour % 12 + 12,
        _ => hour,
    };
    let zone = zone.trim().replace(':', "");
    let offset = match zone.split_at_checked(1) {
        Some((sign @ ("+" | "-"), digits)) if is_number(digits) && digits.len() <= 4 => {
            let both: i64 = format!("{digits:0<4}").parse().ok()?;
            (both / 100 * 60 + both % 100) * if sign == "+" { 60 } else { -60 }
        }
        _ if is_among(&zone, "|Z|UTC|GMT") => 0,
        _ => return None,
    };
    (hour < 24 && minute < 60).then(|| hour * 3600 + minute * 60 + second.unwrap_or(0) - offset)
}
