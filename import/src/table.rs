//! Streams a table's rows, and tells them from the other lines that reports have.

pub(crate) mod cell;
mod column;
mod events;
mod header;
mod layout;
mod meaning;
mod mixed;
mod non_data;
mod overview;
mod record;
mod sheet;
mod stray_quote;
mod styles;
mod workbook;

use std::path::Path;

pub(crate) use header::{cells_of_head, declared_separator, has_columns, missing};
pub(crate) use layout::{Layout, NamedColumns, PATIENT_COLUMNS};
pub(crate) use meaning::is_set_aside_by_sheet_alone;
pub use overview::{TableHeader, table_headers};
pub(crate) use record::{Dialect, Record, write_csv};
pub(crate) use workbook::Workbook;

use self::header::{Header, SEPARATORS};
use self::non_data::{ColumnNames, RepeatedHeader};
use self::stray_quote::{LineKind, RowPattern};
use crate::error::{Error, Problem};
use crate::limit::Limit;
use crate::names;
use crate::note::{NoteKind, Notes};
use crate::text::{Lines, TextFile, is_among, is_blank, trim};

pub(crate) const EXTENSIONS: &str = "csv|tsv|tab";

pub(crate) fn is_named_as_one(path: &Path) -> bool {
    is_among(&names::extension(path), EXTENSIONS)
}

/// A line that has the header's shape.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Row {
    Data,
    /// A repeated header, a rule or a footer.
    NonData,
    /// A row that its sheet does not show. It has no cells.
    Hidden,
}

/// A table, positioned at a row.
pub(crate) struct Table<'a> {
    path: &'a Path,
    lines: Lines<'a>,
    line: String,
    /// The number of `line`.
    number: u64,
    /// Lines that a stray quote had swallowed, each with its end, and how far they are read again.
    replay: (String, usize),
    /// Whether each of those is known to be a row by itself.
    replay_alone: bool,
    /// We wrote the text ourselves, so its quotes are sound and its rows may have any length.
    own: bool,
    dialect: Dialect,
    header: Record,
    names: ColumnNames,
    header_csv: Vec<u8>,
    /// The header's width without unnamed columns at its end.
    width: usize,
    /// Below a further header in another order: for each of its columns, the first header's.
    order: Option<Vec<usize>>,
    wanted: Vec<usize>,
    row: Record,
    row_line: u64,
    pub(crate) notes: Notes,
}

impl<'a> Table<'a> {
    pub(crate) fn open(file: TextFile<'a>, columns: &[impl AsRef<str>]) -> Result<Self, Error> {
        Self::below(Header::find(file, columns, &SEPARATORS)?, file, false)
    }

    /// For a workbook's sheet.
    pub(crate) fn open_own(file: TextFile<'a>, columns: &[impl AsRef<str>]) -> Result<Self, Error> {
        let header = Header { dialect: Dialect::CSV, ..Header::find(file, columns, &[','])? };
        Self::below(header, file, true)
    }

    fn below(header: Header, file: TextFile<'a>, own: bool) -> Result<Self, Error> {
        let mut lines = file.lines(Limit::Row)?;
        let mut line = String::new();
        for _ in 0..header.lines {
            lines.read(&mut line)?;
        }
        let width = header.record.width();
        let mut header_csv = Vec::new();
        let mut notes = Notes::default();
        write_csv(header.record.cells().take(width).map(trim), &mut header_csv);
        notes.add(NoteKind::LinesAboveHeader, header.titles);
        Ok(Self {
            path: file.path(),
            number: lines.number(),
            lines,
            line,
            replay: Default::default(),
            replay_alone: false,
            own,
            dialect: header.dialect,
            names: ColumnNames::of(&header.record),
            header: header.record,
            header_csv,
            width,
            order: None,
            wanted: header.wanted,
            row: Record::default(),
            row_line: 0,
            notes,
        })
    }

    /// Whatever was left out, or read in a way that it need not have been meant.
    pub(crate) fn notes(&self) -> impl Iterator<Item = NoteKind> {
        self.notes.iter()
    }

    /// Moves to the next row of data, or returns false at the end.
    pub(crate) fn advance(&mut self) -> Result<bool, Error> {
        loop {
            match self.next_row()? {
                Some(Row::NonData | Row::Hidden) => {}
                other => return Ok(other.is_some()),
            }
        }
    }

    pub(crate) fn next_row(&mut self) -> Result<Option<Row>, Error> {
        while self.read_row()? {
            if self.row.width() == 0 {
                continue;
            }
            if self.own && self.row.cell(0) == sheet::HIDDEN_ROW {
                self.notes.add(NoteKind::HiddenRows, 1);
                return Ok(Some(Row::Hidden));
            }
            let is_data = match self.names.repeated_header(&self.row) {
                Some(RepeatedHeader::Other) => return Err(self.error(Problem::SecondHeader)),
                Some(RepeatedHeader::Reordered(order)) => {
                    self.order = Some(order);
                    false
                }
                Some(RepeatedHeader::Same) => {
                    self.order = None;
                    false
                }
                None => !non_data::is_non_data(&self.row, &self.header),
            };
            let cells = self.row.len();
            let columns = self.order.as_ref().map_or(self.header.len(), Vec::len);
            self.notes.add(NoteKind::NotRows, u64::from(!is_data));
            match (is_data, self.own || self.fits(&self.row)) {
                (false, false) => {}
                (false, true) => return Ok(Some(Row::NonData)),
                (true, false) if non_data::is_total(&self.row) => {
                    self.notes.add(NoteKind::NotRows, 1)
                }
                (true, false) => return Err(self.error(Problem::Ragged { cells, columns })),
                (true, true) => {
                    let padded = cells > columns && !self.own;
                    self.notes.add(NoteKind::TrailingSeparators, padded.into());
                    if let Some(order) = &self.order {
                        let stray = Problem::Ragged { cells, columns };
                        self.row = self.row.reordered(order).ok_or_else(|| self.error(stray))?;
                    }
                    return Ok(Some(Row::Data));
                }
            }
        }
        Ok(None)
    }

    /// Whether the row only sums up those above it.
    pub(crate) fn is_total(&self, layout: &Layout) -> bool {
        non_data::is_total(&self.row)
            || layout.patient.is_some_and(|at| non_data::labels_a_total(self.row.cell(at)))
    }

    fn fits(&self, row: &Record) -> bool {
        match &self.order {
            Some(order) => row.len() >= order.len() && row.width() <= order.len(),
            None => row.len() >= self.width && row.width() <= self.header.len(),
        }
    }

    fn next_line(&mut self) -> Result<bool, Error> {
        self.number += 1;
        let (replay, at) = &mut self.replay;
        let Some((line, _)) = replay[*at..].split_once('\n') else {
            self.replay_alone = false;
            return self.lines.read(&mut self.line);
        };
        line.clone_into(&mut self.line);
        *at += line.len() + 1;
        Ok(true)
    }

    /// The line as a row by itself, if it is one.
    fn alone(&self) -> Option<Record> {
        self.as_typed().filter(|row| self.fits(row))
    }

    /// The line's cells, if a quote in it could be a stray one.
    fn as_typed(&self) -> Option<Record> {
        Record::alone(&self.line, self.dialect).ok().filter(|_| !self.own && self.width > 1)
    }

    /// None for a line that could as well be in a cell as between rows, such as a blank one.
    fn line_kind(&self, pattern: &RowPattern, first_fits: bool) -> Option<LineKind> {
        let Some(line) = self.as_typed() else { return Some(LineKind::Prose) };
        let says_nothing = is_blank(&self.line)
            || self.names.repeated_header(&line).is_some()
            || non_data::is_non_data(&line, &self.header);
        (!says_nothing).then(|| pattern.compare(&line, first_fits && self.fits(&line)))
    }

    /// Databases write these separators without quoting anything, and prose has none of them.
    fn seldom_quotes(&self) -> bool {
        matches!(self.dialect.separator, Some('\t' | '|'))
    }

    fn read_row(&mut self) -> Result<bool, Error> {
        self.row.clear();
        if !self.next_line()? {
            return Ok(false);
        }
        self.row_line = self.number;
        if self.replay_alone {
            self.row = Record::alone(&self.line, self.dialect).map_err(|p| self.error(p))?;
            return Ok(true);
        }
        let fed = self.row.feed(&self.line, self.dialect);
        let alone = match &fed {
            Ok(false) => self.read_on()?,
            Ok(true) if self.fits(&self.row) => None,
            _ => self.alone().filter(|_| self.seldom_quotes()),
        };
        match alone {
            Some(row) => {
                self.row = row;
                self.notes.add(NoteKind::StrayQuotes, 1);
            }
            None => drop(fed.map_err(|problem| self.error(problem))?),
        }
        Ok(true)
    }

    /// Reads the further lines of a row whose quoted cell is still open. If each of them is a row
    /// too, the quote was a stray one: then it gives the first line's row, and the rest come again.
    fn read_on(&mut self) -> Result<Option<Record>, Error> {
        let first = self.alone();
        let open = self.row.len();
        let prose = !self.seldom_quotes();
        let pattern = self.as_typed().map(|line| RowPattern::new(&line, open, prose));
        let mut swallowed = String::new();
        let mut all = first.is_some();
        let mut any = false;
        let mut doubtful = false;
        loop {
            if !self.next_line()? {
                let stray = first.filter(|_| all && !prose);
                return stray.map(Some).ok_or_else(|| self.error(Problem::UnclosedQuote));
            }
            match pattern.as_ref().and_then(|pattern| self.line_kind(pattern, first.is_some())) {
                Some(LineKind::Row) => any = true,
                Some(LineKind::Doubtful) => (all, doubtful) = (false, true),
                Some(LineKind::Prose) => all = false,
                None => {}
            }
            if all {
                swallowed.extend([&self.line, "\n"]);
            }
            let settled = all && any && !prose;
            if settled || self.row.feed(&self.line, self.dialect).map_err(|p| self.error(p))? {
                break;
            }
            if !Limit::Row.allows(swallowed.len()) {
                return Err(self.error(Problem::Over(Limit::Row)));
            }
        }
        if !(all && any) {
            self.notes.add(NoteKind::RowsInCells, (any || doubtful).into());
            return Ok(None);
        }
        self.replay = (swallowed, 0);
        self.replay_alone = prose;
        self.number = self.row_line;
        Ok(first)
    }

    pub(crate) fn header(&self) -> &Record {
        &self.header
    }

    pub(crate) fn row(&self) -> &Record {
        &self.row
    }

    /// The columns that were asked for.
    pub(crate) fn wanted(&self) -> &[usize] {
        &self.wanted
    }

    /// The row's statement.
    pub(crate) fn read(&mut self, layout: &Layout) -> crate::statement::Statement {
        layout.read(&self.row, &mut self.notes)
    }

    /// The row's cell in the `index`th of the columns that were asked for.
    pub(crate) fn cell(&self, index: usize) -> &str {
        self.row.cell(self.wanted[index])
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = &str> {
        self.wanted.iter().map(|&index| self.row.cell(index))
    }

    /// The row under its header, in one form however the table was saved.
    pub(crate) fn to_csv(&self) -> Vec<u8> {
        let width = self.width.max(self.row.width());
        let mut csv = Vec::with_capacity(self.header_csv.len() + self.line.len() + 1);
        if width == self.width {
            csv.extend_from_slice(&self.header_csv);
        } else {
            write_csv((0..width).map(|at| trim(self.header.cell(at))), &mut csv);
        }
        write_csv((0..width).map(|at| self.row.cell(at)), &mut csv);
        csv
    }

    /// The line on which the row starts. A sheet has no lines.
    pub(crate) fn line(&self) -> Option<u64> {
        (!self.own).then_some(self.row_line)
    }

    /// Places a problem at the line on which the row starts.
    pub(crate) fn error(&self, problem: Problem) -> Error {
        Error::Input { path: self.path.to_owned(), line: self.line(), problem }
    }
}
