//! Streams a workbook's sheet as CSV, as a spreadsheet shows it.
//!
//! No text of a hidden row or column gets into the CSV. A row that has text of its own always gives
//! a line, even if that is only [`HIDDEN_ROW`], so that hiding a row renames no other.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::io::{self, Cursor, Read};

use super::record::write_csv;
use super::workbook::{LONGEST, Workbook, rich_text};
use crate::archive::ZIP;
use crate::error::{Error, Problem};
use crate::limit::Limit;
use crate::text::{is_among, is_blank};
use crate::xml::{Element, Node, Xml};

/// The only cell of the line that stands for a hidden row. XML has no such character.
pub(super) const HIDDEN_ROW: &str = "\u{1}";

/// A row, from 1, and a column, from 0.
type Place = (u64, usize);

/// What a sheet says of its columns and merged cells. The latter stand after its rows.
#[derive(Default)]
pub(super) struct Outline {
    /// The last column of each run of hidden ones, by its first.
    hidden_columns: BTreeMap<usize, usize>,
    /// For the first cell of each merge over several rows, the last of those rows.
    merges: HashMap<Place, u64>,
}

impl Outline {
    /// Reading stops at the rows unless the sheet `may_merge`.
    pub(super) fn read(mut xml: Xml<'_>, may_merge: bool) -> Result<Self, Error> {
        let mut outline = Self::default();
        while let Some(node) = xml.next()? {
            let Node::Open(element) = node else { continue };
            match element.name() {
                "sheetData" if may_merge => xml.skip()?,
                "sheetData" => break,
                "col" if is_hidden(&element, "width") => outline.hide(&element),
                "mergeCell" => outline.merges.extend(merge(element.get("ref"))),
                _ => {}
            }
            if !Limit::Merges.allows(outline.merges.len()) {
                return Err(xml.error(Problem::Over(Limit::Merges)));
            }
        }
        Ok(outline)
    }

    fn hide(&mut self, columns: &Element) {
        let column = |name| usize::from(columns.get(name).parse::<u16>().ok()?).checked_sub(1);
        if let Some(first) = column("min") {
            self.hidden_columns.insert(first, column("max").unwrap_or(first));
        }
    }

    fn hides(&self, column: usize) -> bool {
        self.hidden_columns.range(..=column).next_back().is_some_and(|(_, last)| column <= *last)
    }
}

/// `size` names the attribute with its height or width.
fn is_hidden(element: &Element, size: &str) -> bool {
    is_among(element.get("hidden"), "1|true") || element.get(size).parse() == Ok(0.0)
}

/// The first cell and the last row of a range such as `A2:A5`, if it has several rows.
fn merge(range: &str) -> Option<(Place, u64)> {
    let row = |cell: &str| cell.trim_start_matches(char::is_alphabetic).parse::<u64>().ok();
    let (first, last) = range.split_once(':')?;
    Some(((row(first)?, column(first)?), row(last)?)).filter(|((first, _), last)| first < last)
}

/// From 0, for a reference such as `AB12`.
fn column(reference: &str) -> Option<usize> {
    let letters = reference.bytes().take_while(u8::is_ascii_alphabetic).take(5);
    letters.fold(0, |sum, letter| sum * 26 + usize::from(letter & 31)).checked_sub(1)
}

/// What the readings of one sheet have come to. It is read more than once.
#[derive(Default)]
pub(super) struct Totals {
    /// The bytes of CSV that have been taken from the workbook's budget.
    spent: Cell<u64>,
    /// The most cells with text that a reading has found in hidden columns.
    pub(super) hidden_cells: Cell<u64>,
}

pub(super) struct Rows<'a> {
    book: &'a Workbook<'a>,
    outline: &'a Outline,
    totals: &'a Totals,
    xml: Xml<'a>,
    /// The number of the latest row.
    row: u64,
    /// By column, the last row and the text of each merge that may reach further down.
    merged: BTreeMap<usize, (u64, String)>,
    merged_bytes: usize,
    hidden_cells: u64,
    /// Bytes of CSV so far.
    made: u64,
    line: Cursor<Vec<u8>>,
}

impl Read for Rows<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.line.position() == self.line.get_ref().len() as u64 {
            let mut line = Vec::new();
            if let Some(cells) = self.next_row()? {
                write_csv(cells.iter().map(String::as_str), &mut line);
            }
            let Totals { spent, hidden_cells } = self.totals;
            self.made += line.len() as u64;
            self.book.budget.spend(self.made.saturating_sub(spent.get()))?;
            spent.set(spent.get().max(self.made));
            hidden_cells.set(hidden_cells.get().max(self.hidden_cells));
            self.line = Cursor::new(line);
        }
        self.line.read(buffer)
    }
}

impl<'a> Rows<'a> {
    pub(super) fn new(
        book: &'a Workbook<'a>,
        outline: &'a Outline,
        totals: &'a Totals,
        xml: Xml<'a>,
    ) -> Self {
        Self {
            book,
            outline,
            totals,
            xml,
            row: 0,
            merged: BTreeMap::new(),
            merged_bytes: 0,
            hidden_cells: 0,
            made: 0,
            line: Cursor::default(),
        }
    }

    /// The next row that has text of its own.
    fn next_row(&mut self) -> Result<Option<Vec<String>>, Error> {
        while let Some(node) = self.xml.next()? {
            let Node::Open(row) = node else { continue };
            if row.name() != "row" {
                continue;
            }
            self.row = row.get("r").parse().unwrap_or(self.row.saturating_add(1));
            let mut texts = self.texts()?;
            // What is left out gives no CSV, and would otherwise cost nothing to repeat.
            let bytes: usize = texts.iter().map(|(_, text)| text.len()).sum();
            let own = texts.len();
            texts.retain(|(column, _)| !self.outline.hides(*column));
            self.hidden_cells += (own - texts.len()) as u64;
            self.start_merges(&texts)?;
            let is_left_out = is_hidden(&row, "ht") || texts.iter().all(|(_, text)| is_blank(text));
            if is_left_out || texts.len() < own {
                self.made += bytes as u64;
            }
            match own {
                0 => {}
                _ if is_left_out => return Ok(Some(vec![HIDDEN_ROW.to_owned()])),
                _ => return Ok(Some(self.fill(texts))),
            }
        }
        Ok(None)
    }

    /// The cells that are not empty in the row that was just opened, each with its column.
    fn texts(&mut self) -> Result<Vec<(usize, String)>, Error> {
        let depth = self.xml.depth();
        let mut texts = Vec::new();
        let mut next = 0;
        let mut bytes = 0;
        while self.xml.depth() >= depth {
            let Some(Node::Open(cell)) = self.xml.next()? else { continue };
            if cell.name() != "c" {
                continue;
            }
            let at = column(cell.get("r")).unwrap_or(next);
            let text = self.text(&cell)?;
            next = at + 1;
            bytes += text.len();
            if !Limit::Columns.allows(next.max(texts.len())) || !Limit::Row.allows(bytes) {
                let limit = if Limit::Row.allows(bytes) { Limit::Columns } else { Limit::Row };
                return Err(self.xml.error(Problem::Over(limit)));
            }
            if !text.is_empty() {
                texts.push((at, text.replace("\r\n", "\n").replace('\r', "\n")));
            }
        }
        if texts.iter().all(|(_, text)| is_blank(text)) {
            self.book.budget.spend(bytes as u64).map_err(|problem| self.xml.error(problem))?;
            texts.clear();
        }
        Ok(texts)
    }

    fn start_merges(&mut self, texts: &[(usize, String)]) -> Result<(), Error> {
        for (column, text) in texts {
            if let Some(&last) = self.outline.merges.get(&(self.row, *column)) {
                let earlier = self.merged.insert(*column, (last, text.clone()));
                self.merged_bytes += text.len();
                self.merged_bytes -= earlier.map_or(0, |(_, text)| text.len());
            }
        }
        let over = || self.xml.error(Problem::Over(Limit::Row));
        Limit::Row.allows(self.merged_bytes).then_some(()).ok_or_else(over)
    }

    /// A merged cell has its text in each of its rows, in the first of its columns.
    fn fill(&mut self, texts: Vec<(usize, String)>) -> Vec<String> {
        self.merged.retain(|_, (last, _)| *last >= self.row);
        self.merged_bytes = self.merged.values().map(|(_, text)| text.len()).sum();
        let merged = self.merged.iter().map(|(column, (_, text))| (*column, text.clone()));
        let mut cells = Vec::new();
        for (column, text) in texts.into_iter().chain(merged) {
            cells.resize(cells.len().max(column + 1), String::new());
            cells[column] = text;
        }
        cells
    }

    fn text(&mut self, cell: &Element) -> Result<String, Error> {
        let depth = self.xml.depth();
        let mut stored = String::new();
        while self.xml.depth() >= depth {
            match self.xml.next()? {
                Some(Node::Open(inner)) if inner.name() == "is" => {
                    stored = rich_text(&mut self.xml)?
                }
                Some(Node::Open(inner)) if inner.name() == "v" => {
                    stored = self.xml.text(LONGEST)?
                }
                _ => {}
            }
        }
        Ok(match cell.get("t") {
            _ if stored.is_empty() => stored,
            "s" => {
                let text = stored.trim().parse().ok().and_then(|index| self.book.text(index));
                text.ok_or_else(|| self.xml.error(ZIP))?.to_owned()
            }
            "b" => if stored == "1" { "TRUE" } else { "FALSE" }.to_owned(),
            "" | "n" => {
                self.book.styles.show(&stored, cell.get("s").parse().unwrap_or(0)).unwrap_or(stored)
            }
            _ => stored,
        })
    }
}
