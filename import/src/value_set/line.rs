//! Finds the codes in one line or cell of a code list.

use crate::codes::Scheme;
use crate::error::Problem;
use crate::table::cell;
use crate::text::{is_number, trim};
use crate::{corrections, ndc};

/// What may stand between a code and its text, besides spaces.
const MARKS: [char; 11] = ['-', '–', '—', ':', '(', '[', '|', '^', ',', ';', '='];

/// One that could match nothing is refused, since it would miss patients in silence.
pub(super) fn codes(text: &str) -> Result<Vec<String>, Problem> {
    let text = cell::plain(text);
    if cell::is_mangled(&text) || cell::ungrouped(&text).is_some() {
        return Err(Problem::Mangled);
    }
    if is_range(&text) {
        return Err(Problem::CodeRange);
    }
    // Here a bar follows a system.
    let several = cell::codes(&text).filter(|_| !text.contains('|'));
    let codes = several.or_else(|| labelled(&text)).unwrap_or_else(|| vec![&*text]);
    let with_plain = |code: &str| [Some(code.to_owned()), plain_spelling(code)];
    Ok(codes.into_iter().filter(|code| !code.is_empty()).flat_map(with_plain).flatten().collect())
}

/// Whether a line that has several cells is only a code with its text, or `system|code`.
pub(super) fn is_one_entry(line: &str) -> bool {
    let names_a_system =
        |(system, _): (&str, _)| system.contains("://") || system.starts_with("urn:");
    labelled(line).is_some()
        || corrections::split_prefix(trim(line)).is_some()
        || line.split_once('|').is_some_and(names_a_system)
}

/// The spelling that an upload gives a code however it was written, if that is another.
fn plain_spelling(code: &str) -> Option<String> {
    let bare = corrections::split_prefix(code).filter(|_| !code.contains('|'));
    let bare = bare.map_or(code, |(_, bare)| bare);
    let unfilled = Scheme::by_shape(bare).and_then(|scheme| scheme.without_filler(bare));
    let plain = ndc::from_hyphenated(bare).unwrap_or_else(|| unfilled.unwrap_or(bare).to_owned());
    (plain != code).then_some(plain)
}

/// `E10-E14`.
fn is_range(text: &str) -> bool {
    let is_icd = |end| Scheme::by_shape(trim(end)) == Some(Scheme::Icd10);
    text.split_once(['-', '–']).is_some_and(|(first, last)| is_icd(first) && is_icd(last))
}

/// The codes of a line that gives each with its text: `E11.9 - Diabetes`, `44054006 |Diabetes|`,
/// `E11.9 Diabetes` or `Diabetes (E11.9)`.
fn labelled(line: &str) -> Option<Vec<&str>> {
    let items = line.split(';').map(|item| leading(item).or_else(|| trailing(item)));
    let each = items.collect::<Option<Vec<_>>>().map(|all| all.concat());
    each.or_else(|| leading(line))
}

fn leading(item: &str) -> Option<Vec<&str>> {
    let item = trim(item);
    let ends_code = |c: char| c.is_whitespace() || (c != '-' && MARKS.contains(&c));
    // The colon of a prefix, as in `ICD10:E11.9`, belongs to the code.
    let mut cuts = item.match_indices(ends_code).take(3).map(|(at, _)| item.split_at(at));
    let (code, rest) = cuts.find(|(start, _)| is_code(start.trim_matches('"')))?;
    let code = code.trim_matches('"');
    let text = rest.trim_start_matches(|c: char| c.is_whitespace() || MARKS.contains(&c));
    if !text.contains(char::is_alphabetic) || is_code(text.trim_matches('"')) {
        return None;
    }
    let is_marked = rest[..rest.len() - text.len()].contains(|c| c != ' ');
    // `B12 deficiency` may be a keyword as it stands, and `1000 ML Saline` is one.
    match code {
        _ if is_marked || code.len() > 4 => Some(vec![code]),
        _ if is_number(code) => None,
        _ => Some(vec![code, item]),
    }
}

fn trailing(item: &str) -> Option<Vec<&str>> {
    let (_, code) = trim(item).strip_suffix([')', ']'])?.rsplit_once(['(', '['])?;
    // A short number after a text is as likely a year, and `Cobalamin (B12)` may be a keyword.
    let is_one = is_code(code) && !(is_number(code) && code.len() < 6);
    is_one.then(|| if code.len() > 4 { vec![code] } else { vec![code, trim(item)] })
}

/// Whether a word is built as the codes of some common system are.
fn is_code(word: &str) -> bool {
    let code = word.strip_suffix('*').unwrap_or(word);
    let is_token = code.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte));
    let digits = code.bytes().filter(u8::is_ascii_digit).count();
    let is_numeric = digits >= 3 && !code.contains(char::is_alphabetic);
    let is_mixed_case = code.chars().skip(2).any(char::is_uppercase) && code.starts_with("Xa");
    // Read codes and HCPCS have five characters.
    let is_five = code.len() == 5
        && (digits >= 2 || code.ends_with("..") || is_mixed_case)
        && !code.contains('-');
    (is_token && (is_numeric || is_five))
        || Scheme::by_shape(code).is_some()
        || corrections::split_prefix(code).is_some()
}
