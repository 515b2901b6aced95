//! Writes tables as CSV, for spreadsheets.
//!
//! Cells hold other people's text, so every cell is made inert, and a spreadsheet does not run it as a
//! formula.

use std::path::Path;

use tracedoor_client::{Error, text::inert};
use tracedoor_config::files;

/// CSV in UTF-8.
#[derive(Clone)]
pub struct Sheet(pub Vec<u8>);

/// It is no formula, and has to stay a number.
fn is_negative_number(cell: &str) -> bool {
    let is_number = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    cell.strip_prefix('-').is_some_and(|digits| !digits.is_empty() && is_number(digits))
}

impl Sheet {
    pub fn new<const N: usize>(
        headings: [&str; N],
        rows: impl Iterator<Item = [String; N]>,
    ) -> Self {
        Self::of_rows(std::iter::once(headings.map(String::from)).chain(rows))
    }

    /// The first row has the headings, and the others must be as long.
    pub fn of_rows(rows: impl Iterator<Item = impl IntoIterator<Item = String>>) -> Self {
        let mut table = csv::Writer::from_writer(Vec::new());
        for row in rows {
            let guard = |cell: String| if is_negative_number(&cell) { cell } else { inert(&cell) };
            table.write_record(row.into_iter().map(guard)).expect("the rows are alike");
        }
        Self(table.into_inner().expect("memory takes every write"))
    }

    /// To a new, private file.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        Ok(files::create(path, &self.0)?)
    }
}
