//! Cells in a column of codes that hold more than a code: others, marks, or the code's text.

use crate::codes::Scheme;
use crate::corrections;
use crate::text::{is_number, trim};

/// ICD-10's dagger and asterisk, and the mark of an optional code in Germany.
const MARKS: [char; 4] = ['†', '‡', '*', '!'];
const MOST_ITEMS: usize = 1 << 10;

/// What a cell was made of.
#[derive(Default)]
pub(super) struct Parts<'a> {
    pub(super) codes: Vec<&'a str>,
    pub(super) texts: Vec<&'a str>,
    /// Some code is amid text in a way that is not understood.
    pub(super) buried: bool,
}

/// A bare number is a code only with `shortest` digits or more, since it may be a count.
pub(super) fn take_apart(cell: &str, shortest: usize) -> Parts<'_> {
    let code = |token| as_code(token, shortest);
    let mut parts = Parts::default();
    let mut items = cell.split([';', '\n']).map(trim);
    for item in items.by_ref().take(MOST_ITEMS) {
        let tokens = item.split([' ', '^', '+', ',']).filter(|token| !token.is_empty());
        // In HL7's `E11.9^^I10`, the last part names the system.
        let listed = tokens.take(MOST_ITEMS + 1).map(code).collect::<Option<Vec<_>>>();
        if let Some(codes) = listed.filter(|all| all.len() <= MOST_ITEMS && !item.contains("^^")) {
            parts.codes.extend(codes);
        } else if let Some((own, text)) = labelled(item, code) {
            parts.codes.push(own);
            parts.texts.push(text);
            parts.buried |= has_code(text);
        } else {
            parts.buried |= has_code(item);
        }
    }
    parts.buried |= items.next().is_some();
    parts
}

fn as_code(token: &str, shortest: usize) -> Option<&str> {
    let code = trim(token).trim_end_matches(MARKS);
    // ICD-9 has a dot after three digits, and LOINC a check digit after a dash.
    let is_numeric = match (code.split_once('.'), code.split_once('-')) {
        (Some((start, rest)), _) => start.len() == 3 && is_number(start) && is_number(rest),
        (_, Some((start, check))) => {
            start.len() > 2 && is_number(start) && check.len() == 1 && is_number(check)
        }
        _ => code.len() >= shortest && is_number(code),
    };
    let is_prefixed = || corrections::split_prefix(code).is_some();
    (is_numeric || Scheme::by_shape(code).is_some() || is_prefixed()).then_some(code)
}

/// `E11.9 - Diabetes`, `E11.9: Diabetes`, `E11.9^Diabetes`, `E11.9 (Diabetes)` or `Diabetes (E11.9)`.
fn labelled<'a>(
    item: &'a str,
    code: impl Fn(&'a str) -> Option<&'a str>,
) -> Option<(&'a str, &'a str)> {
    let leading = [" - ", " – ", ": ", "^"].into_iter().find_map(|mark| {
        let (start, text) = item.split_once(mark)?;
        Some((code(start)?, text.split('^').next()?))
    });
    leading.or_else(|| {
        let open = item.strip_suffix(')')?;
        let (start, text) = open.split_once('(')?;
        let (name, end) = open.rsplit_once('(')?;
        // A number after a text is as likely a year.
        let trailing = || Some((code(end).filter(|end| !is_number(end))?, name));
        code(start).map(|own| (own, text)).or_else(trailing)
    })
}

fn has_code(text: &str) -> bool {
    let mut words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '.');
    words.any(|word| Scheme::by_shape(word).is_some() || (word.len() > 5 && is_number(word)))
}
