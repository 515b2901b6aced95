//! Tells rows of data from the lines that reports and SQL clients print around them: repeated
//! headers, rules, totals and counts of rows.

use std::collections::HashMap;

use super::record::Record;
use crate::text::{is_among, is_blank, is_number, squeeze, trim};

const TOTALS: &str = "total|totals|grandtotal|subtotal|sum|summe|gesamt|gesamtergebnis|totaal|\
                      totale|totalgénéral|totalgeneral|итого|合計";
const CURRENCIES: &str = "usd|eur|gbp|chf|cad|aud|nzd|jpy|cny|inr|brl|sek|nok|dkk|pln|kr";

/// A repeated header, a rule under one, or a count of rows.
pub(super) fn is_non_data(row: &Record, header: &Record) -> bool {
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
    let count = words.next().unwrap_or_default();
    let noun = words.next().unwrap_or_default();
    let rows = "row|rows|row(s)|record|records|record(s)";
    let translations =
        "zeile|zeilen|zeile(n)|ligne|lignes|ligne(s)|fila|filas|riga|righe|rij|rijen|linhas";
    let counts = is_among(noun.trim_end_matches('.'), rows) || is_among(noun, translations);
    let lower = || line.get(..20).unwrap_or(line).to_ascii_lowercase();
    (is_number(count) && counts)
        || line == "```"
        || (line.contains(": ")
            && ["completion time: ", "elapsed: ", "time: ", "total rows: "]
                .iter()
                .any(|start| lower().starts_with(start)))
}

/// A header's names, by which a later header is known however it is spelt or ordered.
pub(super) struct ColumnNames {
    /// The columns that have each name. Those without one are under the empty name.
    columns: HashMap<String, Vec<usize>>,
    /// How many distinct names have a letter.
    lettered: usize,
}

/// A line that holds names of columns.
pub(super) enum RepeatedHeader {
    Same,
    /// For each of its columns, the one that has that name in the first header.
    Reordered(Vec<usize>),
    /// In another order, and with a column that the first header lacks.
    Other,
}

impl ColumnNames {
    /// A line with more cells that name no column is data.
    const MOST_NEW_NAMES: usize = 2;

    pub(super) fn of(header: &Record) -> Self {
        let mut columns = HashMap::<_, Vec<_>>::new();
        for (at, name) in header.cells().enumerate() {
            columns.entry(squeeze(name)).or_default().push(at);
        }
        let lettered = columns.keys().filter(|name| name.contains(char::is_alphabetic)).count();
        Self { columns, lettered }
    }

    pub(super) fn repeated_header(&self, row: &Record) -> Option<RepeatedHeader> {
        let mut uses = HashMap::<&str, usize>::new();
        let mut order = Vec::new();
        let mut new_names = 0;
        for cell in row.cells().take(row.width()) {
            let is_name = cell.contains(char::is_alphabetic);
            let known = self.columns.get_key_value(&squeeze(cell));
            // Columns of one name keep their order among themselves.
            let column = known.and_then(|(name, columns)| {
                let used = uses.entry(name).or_default();
                *used += 1;
                columns.get(*used - 1).copied()
            });
            new_names += usize::from(column.is_none() && is_name);
            let is_value = column.is_none() && (has_digit(cell) || !is_name) && !is_blank(cell);
            if is_value || new_names > Self::MOST_NEW_NAMES {
                return None;
            }
            order.push(column);
        }
        let named = uses.keys().filter(|name| name.contains(char::is_alphabetic)).count();
        if named < 2 || 2 * named <= self.lettered {
            return None;
        }
        let moved = order.iter().enumerate().any(|(at, column)| column.is_some_and(|to| to != at));
        match order.into_iter().collect::<Option<Vec<_>>>() {
            _ if !moved => (new_names == 0).then_some(RepeatedHeader::Same),
            Some(order) => Some(RepeatedHeader::Reordered(order)),
            None => Some(RepeatedHeader::Other),
        }
    }
}

/// A label for a total, and nothing after it but figures. In a table of one column it is data.
pub(super) fn is_total(row: &Record) -> bool {
    let mut filled = row.cells().map(trim).filter(|cell| !cell.is_empty());
    // `Total protein` is a test.
    let is_label = |cell: &str| match cell.split_once(" for ").or(cell.split_once(": ")) {
        Some((word, _)) => is_word_among(word, TOTALS),
        None => is_word_among(cell, TOTALS),
    };
    row.len() > 1 && filled.next().is_some_and(is_label) && filled.all(is_figure)
}

/// Whether what stands in the place of a patient's id is the label of a total or an average.
pub(super) fn labels_a_total(id: &str) -> bool {
    let mut words = trim(id).split([' ', ':']);
    let starts = words.next().is_some_and(|word| is_word_among(word, "total|totals|subtotal"));
    let ends = words.next_back().is_some_and(|word| is_word_among(word, "total|totals|subtotal"));
    starts || ends || is_word_among(id, TOTALS) || is_word_among(id, "average|avg|mean|median")
}

fn is_word_among(cell: &str, words: &str) -> bool {
    cell.len() < 32 && !has_digit(cell) && is_among(&squeeze(cell), words)
}

fn is_figure(cell: &str) -> bool {
    let currency = cell.trim_matches(|c: char| !c.is_alphabetic());
    has_digit(cell) && (currency.is_empty() || is_among(currency, CURRENCIES))
}

fn has_digit(cell: &str) -> bool {
    cell.bytes().any(|byte| byte.is_ascii_digit())
}
