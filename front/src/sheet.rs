//! Writes tables as CSV, for spreadsheets.
//!
//! Cells hold other people's text, so every cell is made inert, and a spreadsheet does not run it as a
//! formula.

use std::{
    io::{self, Write},
    path::Path,
};

use serde_json::Value;
use tracedoor_client::{Error, FileError, text::inert};
use tracedoor_config::files;

/// CSV in UTF-8.
#[derive(Clone)]
pub struct Sheet(pub Vec<u8>);

/// It is no formula, and has to stay a number.
fn is_negative_number(cell: &str) -> bool {
    let is_number = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    cell.strip_prefix('-').is_some_and(|digits| !digits.is_empty() && is_number(digits))
}

/// The first row has the headings, and the others must be as long.
fn write_csv(
    rows: impl Iterator<Item = impl IntoIterator<Item = String>>,
    to: impl Write,
) -> io::Result<()> {
    let guard = |cell: String| if is_negative_number(&cell) { cell } else { inert(&cell) };
    let mut table = csv::Writer::from_writer(to);
    for row in rows {
        table.write_record(row.into_iter().map(guard))?;
    }
    table.flush()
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
        let mut csv = Vec::new();
        write_csv(rows, &mut csv).expect("the rows are alike, and memory takes every write");
        Self(csv)
    }

    /// To a new, private file.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        Ok(files::create(path, &self.0)?)
    }
}

/// A table whose rows are made as they are taken, since there may be millions.
pub struct Rows<'a> {
    pub columns: Vec<String>,
    /// Each cell is a text, a number or null.
    pub rows: Box<dyn Iterator<Item = Vec<Value>> + 'a>,
}

fn cell_text(cell: Value) -> String {
    match cell {
        Value::Null => String::new(),
        Value::String(text) => text,
        other => other.as_f64().map_or_else(|| other.to_string(), |number| number.to_string()),
    }
}

impl<'a> Rows<'a> {
    pub fn new(columns: Vec<String>, rows: impl Iterator<Item = Vec<Value>> + 'a) -> Self {
        Self { columns, rows: Box::new(rows) }
    }

    /// The headings, and then each row.
    pub fn texts(self) -> impl Iterator<Item = Vec<String>> + 'a {
        let rows = self.rows.map(|row| row.into_iter().map(cell_text).collect());
        std::iter::once(self.columns).chain(rows)
    }

    pub fn sheet(self) -> Sheet {
        Sheet::of_rows(self.texts())
    }

    /// As CSV, to a new, private file.
    pub fn write(self, path: &Path) -> Result<(), Error> {
        let draft = files::Draft::beside(path)?;
        write_csv(self.texts(), draft.file()).map_err(FileError::io("write", path))?;
        Ok(draft.create(path)?)
    }
}
