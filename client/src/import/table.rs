//! Finds a table's header and separator, then streams its rows.
//!
//! The caller knows which columns it wants, so nothing is guessed from statistics: the header is
//! the line that names them, and the separator is the one under which it does.

use std::path::Path;

use tracedoor_crypto::Keyword;

use super::error::quote;
use super::record::{Dialect, Record, write_csv};
use super::text::{Lines, TextFile, is_blank, trim};
use super::{Error, Limit, NoteKind, Problem};

/// The extensions of files that are tables by their name.
pub(super) const EXTENSIONS: [&str; 3] = ["csv", "tsv", "tab"];
const SEPARATORS: [char; 4] = [',', '\t', ';', '|'];
const HEAD_LINES: usize = 100;
const HEAD_BYTES: usize = 1 << 20;

/// A table, positioned at a row.
pub(super) struct Table<'a> {
    path: &'a Path,
    lines: Lines<'a>,
    line: String,
    dialect: Dialect,
    header: Record,
    header_csv: Vec<u8>,
    /// The header's width without unnamed columns at its end.
    width: usize,
    wanted: Vec<usize>,
    titles: u64,
    row: Record,
    row_line: u64,
}

impl<'a> Table<'a> {
    pub(super) fn open(file: TextFile<'a>, columns: &[impl AsRef<str>]) -> Result<Self, Error> {
        let path = file.path;
        let names: Vec<_> = columns.iter().map(|name| Name::new(name.as_ref())).collect();
        let head = Head::read(file)?;
        let header = head.header(&names).map_err(|problem| problem.in_file(path))?;

        let mut wanted = Vec::new();
        for (name, matches) in names.iter().zip(&header.matches) {
            let problem = match matches[..] {
                [index] => {
                    wanted.push(index);
                    continue;
                }
                [] => Problem::MissingColumn {
                    column: name.typed.to_owned(),
                    header: quote(&header.record.cells().collect::<Vec<_>>().join(", ")),
                },
                _ => Problem::DuplicateColumn(name.typed.to_owned()),
            };
            return Err(problem.at(path, header.start as u64 + 1));
        }

        let (mut lines, mut line) = (file.lines(Limit::Row)?, String::new());
        for _ in 0..header.end {
            lines.read(&mut line)?;
        }
        let titles = (head.first..header.start).filter(|&at| !head.is_empty_row(at)).count() as u64;
        let Candidate { record: header, dialect, .. } = header;
        let (width, mut header_csv) = (header.width(), Vec::new());
        write_csv(header.cells().take(width).map(trim), &mut header_csv);
        let (row, row_line) = (Record::default(), 0);
        Ok(Self {
            path,
            lines,
            line,
            dialect,
            header,
            header_csv,
            width,
            wanted,
            titles,
            row,
            row_line,
        })
    }

    /// Text above the header is left out, but never silently.
    pub(super) fn note(&self) -> Option<NoteKind> {
        (self.titles > 0).then_some(NoteKind::LinesAboveHeader(self.titles))
    }

    /// Moves to the next row that is not empty, or returns false at the end.
    pub(super) fn advance(&mut self) -> Result<bool, Error> {
        loop {
            self.row.clear();
            self.row_line = self.lines.number() + 1;
            if !self.lines.read(&mut self.line)? {
                return Ok(false);
            }
            while !self.row.feed(&self.line, self.dialect).map_err(|problem| self.error(problem))? {
                if !self.lines.read(&mut self.line)? {
                    return Err(self.error(Problem::UnclosedQuote));
                }
            }
            if self.row.width() == 0 {
                continue;
            }
            let (cells, columns) = (self.row.len(), self.header.len());
            if !(self.width..=columns).contains(&cells) {
                return Err(self.error(Problem::Ragged { cells, columns }));
            }
            return Ok(true);
        }
    }

    /// The row's cell in the `index`th of the columns that were asked for.
    pub(super) fn cell(&self, index: usize) -> &str {
        self.row.cell(self.wanted[index])
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &str> {
        self.wanted.iter().map(|&index| self.row.cell(index))
    }

    /// The row under its header, in one form however the table was saved.
    pub(super) fn to_csv(&self) -> Vec<u8> {
        let width = self.width.max(self.row.width());
        let mut csv = Vec::with_capacity(self.header_csv.len() + self.line.len() + 1);
        if width == self.width {
            csv.extend_from_slice(&self.header_csv);
        } else {
            write_csv(self.header.cells().take(width).map(trim), &mut csv);
        }
        write_csv(self.row.cells().take(width), &mut csv);
        csv
    }

    /// The line on which the row starts.
    pub(super) fn line(&self) -> u64 {
        self.row_line
    }

    /// Places a problem at the line on which the row starts.
    pub(super) fn error(&self, problem: Problem) -> Error {
        problem.at(self.path, self.row_line)
    }
}

/// Whether most of a file's first lines have several cells under one separator.
pub(super) fn has_columns(file: TextFile<'_>) -> Result<bool, Error> {
    let head = Head::read(file)?;
    let rows: Vec<_> =
        (head.first..head.lines.len()).filter(|&at| !head.is_empty_row(at)).collect();
    Ok(head.separators.iter().any(|&separator| {
        let dialect = Dialect { separator: Some(separator), spaced: false };
        let records = rows.iter().filter_map(|&at| head.record(at, dialect));
        records.filter(|(record, _)| record.filled() > 1).count() * 2 > rows.len()
    }))
}

/// A column's name, ready to compare.
struct Name<'a> {
    typed: &'a str,
    folded: Option<Keyword>,
}

impl<'a> Name<'a> {
    fn new(typed: &'a str) -> Self {
        Self { typed, folded: Keyword::new(trim(typed)).ok() }
    }

    fn letters(&self) -> impl Iterator<Item = char> {
        let folded = self.folded.as_ref().map_or("", Keyword::as_str);
        folded.chars().filter(|c| !matches!(c, ' ' | '_' | '-'))
    }

    /// The columns of this name or, failing that, of this name with other gaps between its words.
    fn find_in(&self, header: &[Name<'_>]) -> Vec<usize> {
        let find = |fits: &dyn Fn(&Name<'_>) -> bool| -> Vec<usize> {
            (0..header.len())
                .filter(|&at| header[at].folded.is_some() && fits(&header[at]))
                .collect()
        };
        let exact = find(&|name| name.folded == self.folded);
        if exact.is_empty() { find(&|name| name.letters().eq(self.letters())) } else { exact }
    }
}

/// A row that may be the header.
struct Candidate {
    record: Record,
    dialect: Dialect,
    /// Its lines, from 0.
    start: usize,
    end: usize,
    /// For each name asked for, the columns that have it.
    matches: Vec<Vec<usize>>,
}

impl Candidate {
    fn found(&self) -> usize {
        self.matches.iter().filter(|columns| !columns.is_empty()).count()
    }

    fn rank(&self) -> (usize, usize, usize) {
        (self.found(), self.record.filled(), self.record.len())
    }
}

/// The start of a file, where its header must be.
struct Head {
    lines: Vec<String>,
    /// 1 after Excel's `sep=` line, else 0.
    first: usize,
    separators: Vec<char>,
}

impl Head {
    fn read(file: TextFile<'_>) -> Result<Self, Error> {
        let mut reader = file.lines(Limit::Row)?;
        let (mut lines, mut line, mut bytes) = (Vec::new(), String::new(), 0);
        while lines.len() < HEAD_LINES && bytes < HEAD_BYTES && reader.read(&mut line)? {
            bytes += line.len();
            lines.push(std::mem::take(&mut line));
        }
        Ok(match lines.first().and_then(|line| declared_separator(line)) {
            Some(separator) => Self { lines, first: 1, separators: vec![separator] },
            None => Self { lines, first: 0, separators: SEPARATORS.to_vec() },
        })
    }

    fn is_empty_row(&self, at: usize) -> bool {
        self.lines[at].split(|c| c == '"' || self.separators.contains(&c)).all(is_blank)
    }

    /// The row that starts on line `start`, and the line after it.
    fn record(&self, start: usize, dialect: Dialect) -> Option<(Record, usize)> {
        let mut record = Record::default();
        for (at, line) in self.lines.iter().enumerate().skip(start) {
            if record.feed(line, dialect).ok()? {
                return Some((record, at + 1));
            }
        }
        None
    }

    /// The line `start`, under the separator that makes it most like the header.
    fn candidate(&self, start: usize, names: &[Name<'_>]) -> Option<Candidate> {
        let line = &self.lines[start];
        let under = |&separator: &char| {
            let spaced = line.split(separator).skip(1).all(|cell| cell.starts_with(' '));
            let mut dialect = Dialect { separator: Some(separator), spaced };
            let (record, end) = self.record(start, dialect)?;
            if record.len() == 1 {
                dialect.separator = None;
            }
            let cells: Vec<_> = record.cells().map(Name::new).collect();
            let matches = names.iter().map(|name| name.find_in(&cells)).collect();
            Some(Candidate { record, dialect, start, end, matches })
        };
        self.separators.iter().rev().filter_map(under).max_by_key(Candidate::rank)
    }

    /// The header or, if no line has every name, the line that comes closest.
    fn header(&self, names: &[Name<'_>]) -> Result<Candidate, Problem> {
        let rows = || (self.first..self.lines.len()).filter(|&at| !self.is_empty_row(at));
        let mut candidates = rows().filter_map(|at| self.candidate(at, names));
        let mut closest: Option<Candidate> = None;
        while let Some(candidate) = candidates.next() {
            let filled = candidate.record.filled();
            let above = closest.as_ref().map_or(0, |above| above.record.filled());
            // Below a row as full as itself, one matching cell is more likely data than a name.
            if candidate.found() == 1 && above >= filled.max(2) {
                continue;
            }
            if candidate.found() == names.len() {
                // A title may be the very name of a column.
                let better = |next: &Candidate| filled == 1 && next.rank() > candidate.rank();
                return Ok(candidates.next().filter(better).unwrap_or(candidate));
            }
            let rank = (candidate.found(), filled);
            if closest.as_ref().is_none_or(|best| rank > (best.found(), above)) {
                closest = Some(candidate);
            }
        }
        closest.ok_or(if rows().next().is_none() { Problem::Empty } else { Problem::UnclosedQuote })
    }
}

/// Reads `sep=;`, which a spreadsheet may since have quoted or padded with more separators.
pub(super) fn declared_separator(line: &str) -> Option<char> {
    let (key, rest) = line.trim_start_matches('"').split_once('=')?;
    let separator = rest.chars().next().filter(|c| !c.is_alphanumeric() && *c != '"')?;
    let padding = rest.chars().all(|c| c == separator || c == '"' || c == ' ');
    (key.eq_ignore_ascii_case("sep") && padding).then_some(separator)
}
