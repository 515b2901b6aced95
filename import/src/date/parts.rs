//! Cuts a written date into its parts, and reads the time after it.

use crate::text::{is_among, is_number};

const MONTHS: &str =
    "january february march april may june july august september october november december";
const WEEKDAYS: &str = "mon|tue|wed|thu|fri|sat|sun|monday|tuesday|wednesday|thursday|friday|\
                        saturday|sunday";

/// A time of day, as it was written.
#[derive(Clone, Copy)]
pub(super) struct TimeOfDay {
    /// Since midnight.
    pub(super) seconds: i64,
    /// Minutes east of UTC.
    pub(super) zone: Option<i16>,
}

pub(super) fn leading(text: &str, wanted: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !wanted(c)).unwrap_or(text.len()))
}

pub(super) fn month(name: &str) -> Option<i8> {
    if name.len() < 3 || is_number(name) {
        return None;
    }
    let start = name.as_bytes();
    let fits =
        |month: &[u8]| month.get(..start.len()).is_some_and(|m| m.eq_ignore_ascii_case(start));
    MONTHS.as_bytes().split(|byte| *byte == b' ').position(fits).map(|at| at as i8 + 1)
}

/// The three numbers or words of a date, and the time after them. Nothing else may be there.
pub(super) fn three_parts(text: &str) -> Option<([&str; 3], &str)> {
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

/// `H:M[:S[.F]]`, perhaps with AM or PM and a zone.
pub(super) fn clock(text: &str) -> Option<TimeOfDay> {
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
    let zone = match zone.split_at_checked(1) {
        None if zone.is_empty() => None,
        Some((sign @ ("+" | "-"), digits)) if is_number(digits) && digits.len() <= 4 => {
            let both: i16 = format!("{digits:0<4}").parse().ok()?;
            Some((both / 100 * 60 + both % 100) * if sign == "+" { 1 } else { -1 })
        }
        _ if is_among(&zone, "Z|UTC|GMT") => Some(0),
        _ => return None,
    };
    // A leap second stays within its minute.
    let seconds = hour * 3600 + minute * 60 + second.unwrap_or(0).min(59);
    (hour < 24 && minute < 60).then_some(TimeOfDay { seconds, zone })
}
