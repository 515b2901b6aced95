//! Finds a table's header and separator.
//!
//! The caller knows which columns it wants, so nothing is guessed from statistics: the header is
//! the line that names them, and the separator is the one under which it does.

use tracedoor_crypto::Keyword;

use super::record::{Dialect, Record};
use crate::error::{Error, Problem, quote};
use crate::limit::Limit;
use crate::text::{TextFile, is_blank, trim};

pub(super) const SEPARATORS: [char; 4] = [',', '\t', ';', '|'];
const HEAD_LINES: usize = 100;
const HEAD_BYTES: usize = 1 << 20;

pub(super) struct Header {
    pub(super) record: Record,
    pub(super) dialect: Dialect,
    /// The column of each name that was asked for.
    pub(super) wanted: Vec<usize>,
    /// The lines up to its end.
    pub(super) lines: usize,
    /// The lines of text above it.
    pub(super) titles: u64,
}

impl Header {
    pub(super) fn find(
        file: TextFile<'_>,
        columns: &[impl AsRef<str>],
        separators: &[char],
    ) -> Result<Self, Error> {
        let names: Vec<_> = columns.iter().map(|name| Name::new(name.as_ref())).collect();
        let path = file.path();
        let head = Head::read(file, separators)?;
        let found = head.header(&names);
        if !found.as_ref().is_ok_and(|header| header.found() == names.len())
            && let Some(line) = head.too_wide()
        {
            return Err(Problem::Over(Limit::Columns).at(path, line as u64 + 1));
        }
        let header = found.map_err(|problem| problem.in_file(path))?;

        let column = |(name, matches): (&Name<'_>, &Vec<usize>)| match matches[..] {
            [index] => Ok(index),
            [] => Err(missing(name.typed, &header.record)),
            _ => Err(Problem::DuplicateColumn(name.typed.to_owned())),
        };
        let wanted: Result<_, _> = names.iter().zip(&header.matches).map(column).collect();
        Ok(Self {
            wanted: wanted.map_err(|problem| problem.at(path, header.start as u64 + 1))?,
            titles: (head.first..header.start).filter(|&at| !head.is_empty_row(at)).count() as u64,
            record: header.record,
            dialect: header.dialect,
            lines: header.end,
        })
    }
}

pub(crate) fn missing(column: &str, header: &Record) -> Problem {
    let header = quote(&header.cells().collect::<Vec<_>>().join(", "));
    Problem::MissingColumn { column: column.to_owned(), header }
}

/// Whether most of a file's first lines have several cells under one separator.
pub(crate) fn has_columns(file: TextFile<'_>) -> Result<bool, Error> {
    let head = Head::read(file, &SEPARATORS)?;
    let rows: Vec<_> =
        (head.first..head.lines.len()).filter(|&at| !head.is_empty_row(at)).collect();
    Ok(head.separators.iter().any(|&separator| {
        let dialect = Dialect { separator: Some(separator), spaced: false };
        let records = rows.iter().filter_map(|&at| head.record(at, dialect));
        records.filter(|(record, _)| record.filled() > 1).count() * 2 > rows.len()
    }))
}

/// The names in the first row that is over half as full as the fullest, which a title seldom is.
pub(super) fn likely_names(file: TextFile<'_>, separators: &[char]) -> Result<Vec<String>, Error> {
    let head = Head::read(file, separators)?;
    let rows = (head.first..head.lines.len()).filter(|&at| !head.is_empty_row(at));
    let rows = Vec::from_iter(rows.filter_map(|at| Some(head.candidate(at, &[])?.record)));
    let fullest = rows.iter().map(Record::filled).max().unwrap_or(0);
    let header = rows.iter().find(|row| row.filled() * 2 > fullest);
    let names = header.into_iter().flat_map(Record::cells).filter(|cell| !is_blank(cell));
    Ok(names.map(|name| trim(name).to_owned()).collect())
}

/// Whatever could be a column's name in a file's first lines, under any separator.
pub(crate) fn cells_of_head(file: TextFile<'_>) -> Result<Vec<String>, Error> {
    let head = Head::read(file, &SEPARATORS)?;
    let cells = head.lines.iter().flat_map(|line| line.split(&head.separators[..]));
    let cells = cells.map(|cell| trim(cell).trim_matches('"')).filter(|cell| cell.len() <= 64);
    Ok(cells.take(1 << 14).map(str::to_owned).collect())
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
        folded.chars().filter(|c| !matches!(c, ' ' | '_' | '-' | '"'))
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

/// For each name, the columns that have it. A list of names is cut at its commas, so several in a
/// row may be the pieces of one.
fn find_all(names: &[Name<'_>], header: &[Name<'_>]) -> Vec<Vec<usize>> {
    let mut matches: Vec<_> = names.iter().map(|name| name.find_in(header)).collect();
    for (at, column) in header.iter().enumerate().filter(|(_, name)| name.typed.contains(',')) {
        let pieces: Vec<_> = column.typed.splitn(names.len() + 1, ',').map(Name::new).collect();
        for (first, run) in names.windows(pieces.len()).enumerate() {
            let found = &mut matches[first..first + run.len()];
            let same = run.iter().zip(&pieces).all(|(a, b)| a.letters().eq(b.letters()));
            if same && found.iter().any(Vec::is_empty) {
                found.fill(vec![at]);
            }
        }
    }
    matches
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
    fn read(file: TextFile<'_>, separators: &[char]) -> Result<Self, Error> {
        let mut reader = file.lines(Limit::Row)?;
        let mut lines = Vec::new();
        let mut line = String::new();
        let mut bytes = 0;
        while lines.len() < HEAD_LINES && bytes < HEAD_BYTES && reader.read(&mut line)? {
            bytes += line.len();
            lines.push(std::mem::take(&mut line));
        }
        Ok(match lines.first().and_then(|line| declared_separator(line)) {
            Some(separator) => Self { lines, first: 1, separators: vec![separator] },
            None => Self { lines, first: 0, separators: separators.to_vec() },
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

    /// The first line, from 0, that has too many cells to be read at all.
    fn too_wide(&self) -> Option<usize> {
        self.lines.iter().position(|line| {
            self.separators.iter().any(|&c| !Limit::Columns.allows(line.split(c).count()))
        })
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
            let matches = find_all(names, &cells);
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
pub(crate) fn declared_separator(line: &str) -> Option<char> {
    let (key, rest) = line.trim_start_matches('"').split_once('=')?;
    let separator = rest.chars().next().filter(|c| !c.is_alphanumeric() && *c != '"')?;
    let padding = rest.chars().all(|c| c == separator || c == '"' || c == ' ');
    (key.eq_ignore_ascii_case("sep") && padding).then_some(separator)
}
