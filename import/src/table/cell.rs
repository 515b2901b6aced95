//! What a cell holds, once databases and spreadsheets have been at it.

use std::borrow::Cow;

use crate::codes::Scheme;
use crate::corrections;
use crate::text::{is_among, is_number, trim};

const LONGEST_CODE: usize = 24;

/// `NA` only in capitals, since `Na` is sodium.
pub(crate) fn is_null(cell: &str) -> bool {
    let markers = "null|(null)|<null>|[null]|\\N|n/a|<na>|nan|none|nil|#n/a|#null!|#value!|#ref!|\
                   #name?|#div/0!|#num!|.|-|--|?";
    cell.len() < 8 && (matches!(cell, "NA" | "NaT") || is_among(cell, markers))
}

/// The code or id that a cell stands for: nothing for a marker, and `71` for `71.0`.
pub(crate) fn plain(cell: &str) -> Cow<'_, str> {
    match trim(cell) {
        cell if is_null(cell) => "".into(),
        cell => mended(cell).map_or(cell.into(), Into::into),
    }
}

/// The code behind `201826.0`, `2.01826E+05`, `="0071"` or `'0071`, if none of it is lost.
pub(crate) fn mended(cell: &str) -> Option<String> {
    let guarded = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    if let Some(code) = guarded.or(cell.strip_prefix('\'').filter(|rest| is_code(rest))) {
        return Some(code.to_owned());
    }
    if let Some((digits, length)) = scientific(cell) {
        return (digits.len() == length).then_some(digits);
    }
    let (whole, zeros) = cell.split_once(['.', ','])?;
    // `428.0` is a code of its own in ICD-9, `38.0` too, and `1,000` is a thousand.
    let is_icd9 = (2..=3).contains(&whole.len()) && cell.contains('.');
    (is_number(whole) && matches!(zeros, "0" | "00") && !is_icd9).then(|| whole.to_owned())
}

/// An id is never an ICD-9 code, so it loses its `.0` at any length.
pub(crate) fn id(cell: &str) -> String {
    let cell = plain(cell);
    let cell = cell.strip_suffix(".0").filter(|whole| is_number(whole)).unwrap_or(&cell);
    // Patients whose numbers were rounded alike must not become one.
    if scientific(cell).is_some() { String::new() } else { cell.to_owned() }
}

/// The digits of `8.8E+17`, and how many the number has.
fn scientific(cell: &str) -> Option<(String, usize)> {
    let (mantissa, exponent) = cell.split_once(['E', 'e'])?;
    let (first, rest) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let digits = format!("{first}{rest}");
    let signed = exponent.strip_prefix('+');
    let length = usize::from(signed.unwrap_or(exponent).parse::<u8>().ok()?) + 1;
    let marked = signed.is_some() || !rest.is_empty();
    (first.len() == 1 && is_number(&digits) && marked && length >= digits.len())
        .then_some((digits, length))
}

/// A number that was rounded, or a code that was taken for a date, such as `2-Jan`.
pub(crate) fn is_mangled(cell: &str) -> bool {
    let is_month = |part| is_among(part, "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec");
    let dated = |(a, b)| (is_month(a) && is_number(b)) || (is_number(a) && is_month(b));
    scientific(cell).is_some() || cell.split_once('-').is_some_and(dated)
}

/// `201826` for `201,826`.
pub(crate) fn ungrouped(cell: &str) -> Option<String> {
    let (first, rest) = cell.split_once(',')?;
    let is_group = |group: &str| group.len() == 3 && is_number(group);
    let grouped = first.len() <= 3 && is_number(first) && rest.split(',').all(is_group);
    grouped.then(|| cell.replace(',', ""))
}

fn is_token(text: &str) -> bool {
    text.len() <= LONGEST_CODE
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b".-".contains(&b))
}

fn is_code(text: &str) -> bool {
    is_token(text) && text.bytes().any(|byte| byte.is_ascii_digit())
}

/// The codes of a cell that is a list of them, and nothing else.
pub(crate) fn codes(cell: &str) -> Option<Vec<&str>> {
    let list = cell.trim_start_matches(['[', '{']).trim_end_matches([']', '}']);
    let marks = [';', '|', ',', '\n', '~', ' ', '/'];
    if list.len() == cell.len() && !list.contains(marks) {
        return None;
    }
    let pieces = |marks| {
        let all = list.split(marks).map(|piece: &str| trim(piece).trim_matches(['"', '\'']));
        all.filter(|piece| !piece.is_empty() && !is_null(piece))
    };
    // A comma also stands in a number, and a space or a slash in anything.
    let shortest = if list.contains(',') && !list.contains([';', '|']) { 3 } else { 2 };
    let is_decimal = list
        .split_once(',')
        .is_some_and(|(whole, part)| is_number(whole) && is_number(part) && part.len() < 3);
    // Codes such as `HTN` have no digit, but nobody writes prose without spaces or small letters.
    let is_terse =
        list.contains([';', '|']) && !(list.contains(' ') && list.contains(char::is_lowercase));
    let fits = |piece: &str| {
        let is_bare = is_code(piece) || (is_terse && is_token(piece));
        (piece.len() >= shortest && is_bare) || corrections::split_prefix(piece).is_some()
    };
    if !is_decimal && pieces(&marks[..5]).all(fits) {
        return Some(pieces(&marks[..5]).take(1 << 17).collect());
    }
    let shaped = pieces(&marks[..]).all(|piece| Scheme::by_shape(piece).is_some());
    shaped.then(|| pieces(&marks[..]).take(1 << 17).collect())
}
