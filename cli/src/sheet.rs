//! Tables for spreadsheets.

use std::path::Path;

use anyhow::Result;
use tracedoor_config::files;

use crate::output::Text;

/// Writes a new, private CSV file in UTF-8.
pub(crate) fn write<const N: usize>(
    path: &Path,
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Result<()> {
    let mut table = csv::Writer::from_writer(Vec::new());
    table.write_record(headings)?;
    for row in rows {
        table.write_record(row.iter().map(|cell| inert(cell)))?;
    }
    Ok(files::create(path, &table.into_inner()?)?)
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
