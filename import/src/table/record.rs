//! One row of delimited text.
//!
//! The `csv` crate reads any bytes as some table. Here an unclosed quote has to be an error,
//! because it would silently swallow the rows after it.

use crate::error::Problem;
use crate::limit::Limit;
use crate::text::is_blank;

/// The cells of a row, built from one line or, when a quoted cell holds line ends, from several.
#[derive(Default, Clone, PartialEq)]
pub(crate) struct Record {
    text: String,
    ends: Vec<usize>,
    in_quotes: bool,
}

/// How a table separates its cells.
#[derive(Clone, Copy)]
pub(crate) struct Dialect {
    /// None in a table of one column.
    pub(crate) separator: Option<char>,
    /// Whether a space follows each separator.
    pub(crate) spaced: bool,
}

impl Dialect {
    /// As [`write_csv`] writes.
    pub(crate) const CSV: Self = Self { separator: Some(','), spaced: false };

    /// The cell at the start of `text`, and what follows its separator if it has one.
    fn cut(self, text: &str) -> (&str, Option<&str>) {
        match self.separator.and_then(|separator| text.split_once(separator)) {
            Some((cell, rest)) if self.spaced => {
                (cell, Some(rest.strip_prefix(' ').unwrap_or(rest)))
            }
            Some((cell, rest)) => (cell, Some(rest)),
            None => (text, None),
        }
    }
}

impl Record {
    pub(crate) fn clear(&mut self) {
        self.text.clear();
        self.ends.clear();
        self.in_quotes = false;
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    /// The cell at `index`; empty past the end.
    pub(crate) fn cell(&self, index: usize) -> &str {
        let Some(&end) = self.ends.get(index) else { return "" };
        &self.text[index.checked_sub(1).map_or(0, |before| self.ends[before])..end]
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|index| self.cell(index))
    }

    /// How many cells are not blank.
    pub(crate) fn filled(&self) -> usize {
        self.cells().filter(|cell| !is_blank(cell)).count()
    }

    /// The number of cells, less the blank ones at the end.
    pub(crate) fn width(&self) -> usize {
        (0..self.len()).rfind(|&index| !is_blank(self.cell(index))).map_or(0, |last| last + 1)
    }

    /// The row with each cell at the place that `order` gives it. None if some cell has no place.
    pub(crate) fn reordered(&self, order: &[usize]) -> Option<Self> {
        let mut cells = vec![""; order.iter().max()? + 1];
        for (cell, &place) in self.cells().zip(order) {
            cells[place] = cell;
        }
        let mut record = Self::default();
        for cell in cells {
            record.text.push_str(cell);
            record.ends.push(record.text.len());
        }
        (self.width() <= order.len()).then_some(record)
    }

    /// One line as a whole row. A quote that does not close its cell there is just a character.
    pub(crate) fn alone(line: &str, dialect: Dialect) -> Result<Self, Problem> {
        let mut record = Self::default();
        record.split(line, dialect, true).map(|_| record)
    }

    /// Adds a line, and returns whether the row is now complete.
    pub(crate) fn feed(&mut self, line: &str, dialect: Dialect) -> Result<bool, Problem> {
        self.split(line, dialect, false)
    }

    fn split(&mut self, line: &str, dialect: Dialect, alone: bool) -> Result<bool, Problem> {
        if !Limit::Row.allows(self.text.len() + line.len()) {
            return Err(Problem::Over(Limit::Row));
        }
        let mut next = Some(line);
        while let Some(rest) = next {
            let start = self.text.len();
            let continued = std::mem::take(&mut self.in_quotes);
            let quoted =
                if continued { Some(rest) } else { rest.trim_start_matches(' ').strip_prefix('"') };
            let as_typed = match quoted.map(|quoted| self.unquote(quoted)) {
                None => true,
                Some(None) if alone => true,
                Some(None) => {
                    self.text.push('\n');
                    self.in_quotes = true;
                    return Ok(false);
                }
                Some(Some(after)) => {
                    let stray;
                    (stray, next) = dialect.cut(after);
                    // `"Big" toe` is a cell as typed, unless the quotes would change where it ends.
                    let ends_early = || dialect.cut(rest).0.len() < rest.len() - after.len();
                    if !is_blank(stray) && !alone && (continued || ends_early()) {
                        return Err(Problem::UnclosedQuote);
                    }
                    !is_blank(stray)
                }
            };
            if as_typed {
                let cell;
                (cell, next) = dialect.cut(rest);
                self.text.truncate(start);
                self.text.push_str(cell);
            }
            self.ends.push(self.text.len());
            if !Limit::Columns.allows(self.ends.len()) {
                return Err(Problem::Over(Limit::Columns));
            }
        }
        Ok(true)
    }

    /// Takes text up to the closing quote, and returns what follows it if the line has one.
    fn unquote<'a>(&mut self, mut rest: &'a str) -> Option<&'a str> {
        while let Some((text, after)) = rest.split_once('"') {
            self.text.push_str(text);
            let Some(after) = after.strip_prefix('"') else { return Some(after) };
            self.text.push('"');
            rest = after;
        }
        self.text.push_str(rest);
        None
    }
}

/// Appends one line of CSV, with quotes only where they are needed.
pub(crate) fn write_csv<'a>(cells: impl Iterator<Item = &'a str>, out: &mut Vec<u8>) {
    for (index, cell) in cells.enumerate() {
        if index > 0 {
            out.push(b',');
        }
        if memchr::memchr3(b',', b'"', b'\n', cell.as_bytes()).is_some() {
            out.push(b'"');
            out.extend_from_slice(cell.replace('"', "\"\"").as_bytes());
            out.push(b'"');
        } else {
            out.extend_from_slice(cell.as_bytes());
        }
    }
    out.push(b'\n');
}
