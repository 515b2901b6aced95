//! Tells rows of data from what reports and SQL clients print around them.

use super::record::Record;
use crate::text::{is_among, is_blank, is_number, squeeze, trim};

const TOTALS: &str = "total|totals|grandtotal|subtotal|sum|summe|gesamt|gesamtergebnis|totaal|\
                      totale|totalgénéral|totalgeneral|итого|合計";

/// A repeated header, a rule under one, or a count of rows.
pub(super) fn is_furniture(row: &Record, header: &Record) -> bool {
    let letters = |cell| trim(cell).chars().flat_map(char::to_lowercase);
    let repeats = row.width() == header.width()
        && row.cells().zip(header.cells()).all(|(cell, name)| letters(cell).eq(letters(name)));
    let is_dashes = |cell: &str| trim(cell).chars().all(|c| matches!(c, '-' | '=' | '+' | ' '));
    let is_rule =
        row.cells().all(is_dashes) && row.cells().any(|c| c.contains("--") || c.contains("=="));
    repeats || is_rule || (row.width() == 1 && is_footer(trim(row.cell(0))))
}

/// `(2 rows affected)` in any language, `2 rows selected.`, the time that a query took, and the
/// fence after a table that was pasted from Markdown.
fn is_footer(line: &str) -> bool {
    let enclosed = line.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let mut words = enclosed.unwrap_or(line).split(' ');
    let (count, noun) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
    let rows = "row|rows|row(s)|record|records|record(s)";
    let abroad =
        "zeile|zeilen|zeile(n)|ligne|lignes|ligne(s)|fila|filas|riga|righe|rij|rijen|linhas";
    let counts = is_among(noun.trim_end_matches('.'), rows) || is_among(noun, abroad);
    let lower = || line.get(..20).unwrap_or(line).to_ascii_lowercase();
    (is_number(count) && counts)
        || line == "```"
        || (line.contains(": ")
            && ["completion time: ", "elapsed: ", "time: ", "total rows: "]
                .iter()
                .any(|start| lower().starts_with(start)))
}

/// A word for a total, and nothing after it but figures.
pub(super) fn is_total(row: &Record) -> bool {
    let mut filled = row.cells().filter(|cell| !is_blank(cell)).peekable();
    let is_figure = |cell: &str| has_digit(cell) && !cell.contains(char::is_alphabetic);
    let is_label =
        |cell: &str| cell.len() < 32 && !has_digit(cell) && is_among(&squeeze(cell), TOTALS);
    filled.next().is_some_and(is_label) && filled.peek().is_some() && filled.all(is_figure)
}

fn has_digit(cell: &str) -> bool {
    cell.bytes().any(|byte| byte.is_ascii_digit())
}

/// Whether a line within a quoted cell is, by its looks, a row like the one in which the quote
/// opened at column `open`. If `prose` can hold the separator, it has a space after it.
pub(super) fn resembles(line: &Record, first: &Record, open: usize, prose: bool) -> bool {
    let others = || (0..first.len()).filter(|&at| at != open);
    let mut numbered = others().filter(|&at| has_digit(first.cell(at))).peekable();
    let alike = numbered.peek().is_none() || numbered.any(|at| has_digit(line.cell(at)));
    alike && !(prose && line.cells().skip(1).any(|cell| cell.starts_with(' ')))
}
