//! Tables for spreadsheets.

use std::path::Path;

use tracedoor_config::files;

use super::Text;
use crate::Error;

/// CSV in UTF-8.
#[derive(Clone)]
pub struct Sheet(pub Vec<u8>);

impl Sheet {
    pub fn new<const N: usize>(
        headings: [&str; N],
        rows: impl Iterator<Item = [String; N]>,
    ) -> Self {
        let (mut table, headings) =
            (csv::Writer::from_writer(Vec::new()), headings.map(String::from));
        for row in std::iter::once(headings).chain(rows) {
            table.write_record(row.iter().map(|cell| inert(cell))).expect("the rows are alike");
        }
        Self(table.into_inner().expect("memory takes every write"))
    }

    /// To a new, private file.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        Ok(files::create(path, &self.0)?)
    }
}

/// Text that a spreadsheet shows and does not run. Where the list separator is a semicolon, a
/// spreadsheet may start a new cell after one.
pub(crate) fn inert(cell: &str) -> String {
    let text = Text(cell).to_string();
    let guard = |piece: &str| {
        let start = piece.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let mark = if start.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
        format!("{mark}{piece}")
    };
    text.split_inclusive(';').map(guard).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_is_a_formula() {
        let cells = ["=1+1", " @sum(a1)", "a;-1", "\t=1", "a-b, \"c\""];
        assert_eq!(cells.map(inert), ["'=1+1", "' @sum(a1)", "a;'-1", "\\t=1", "a-b, \"c\""]);
    }
}
