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

impl Sheet {
    pub fn new<const N: usize>(
        headings: [&str; N],
        rows: impl Iterator<Item = [String; N]>,
    ) -> Self {
        let mut table = csv::Writer::from_writer(Vec::new());
        let headings = headings.map(String::from);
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
