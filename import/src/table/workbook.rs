//! Excel's `.xlsx`. Each sheet is streamed as CSV, so one reader serves all tables.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};
use std::io::{self, Cursor, Read};
use std::path::Path;

use super::record::write_csv;
use super::styles::Styles;
use crate::archive::{self, Member, UnpackBudget, ZIP};
use crate::error::{Error, Problem};
use crate::input::{Input, Origin, Unpack};
use crate::limit::Limit;
use crate::text::is_among;
use crate::xml::{Element, Node, Xml};

const MAIN: &str = "xl/workbook.xml";
const MOST_PARTS: usize = 1 << 16;

pub(crate) struct Workbook<'a> {
    file: Input<'a>,
    /// The texts that cells refer to, end to end.
    texts: String,
    ends: Vec<u32>,
    styles: Styles,
    sheets: Vec<Tab<'a>>,
    /// For all of its sheets. A few bytes can stand for a long shared text, or for thousands of
    /// empty cells.
    budget: UnpackBudget,
}

struct Tab<'a> {
    name: String,
    hidden: bool,
    member: &'a Member<'a>,
    /// The bytes of CSV that have been spent on it. It is read more than once.
    spent: Cell<u64>,
}

pub(crate) struct Sheet<'a> {
    book: &'a Workbook<'a>,
    tab: &'a Tab<'a>,
}

fn open<'a>(member: &'a Member<'a>, path: &'a Path) -> Result<Xml<'a>, Error> {
    let input = member.input(path);
    let encoding = crate::encoding::wide(&input.head(256)?).unwrap_or(encoding_rs::UTF_8);
    Xml::new(crate::text::TextFile { input, encoding })
}

/// Calls `each` for every element of a part that only lists things.
fn elements(mut xml: Xml<'_>, mut each: impl FnMut(&Element)) -> Result<(), Error> {
    let mut count = 0;
    while let Some(node) = xml.next()? {
        if let Node::Open(element) = node {
            count += usize::from(is_among(element.name(), "sheet|Relationship"));
            if count > MOST_PARTS {
                return Err(xml.error(ZIP));
            }
            each(&element);
        }
    }
    Ok(())
}

impl<'a> Workbook<'a> {
    pub(crate) fn is_one(members: &[Member<'_>]) -> bool {
        members.iter().any(|member| member.name.replace('\\', "/").eq_ignore_ascii_case(MAIN))
    }

    pub(crate) fn read(file: Input<'a>, members: &'a [Member<'a>]) -> Result<Self, Error> {
        let parts = archive::by_name(members);
        let path = file.path;
        let part = |name: &str| parts.get(name).copied().ok_or_else(|| ZIP.in_file(path));
        let budget = UnpackBudget::for_size(file.size);
        let mut book = Self {
            file,
            texts: Default::default(),
            ends: Default::default(),
            styles: Default::default(),
            sheets: Default::default(),
            budget,
        };

        // Targets are only looked up among the archive's own names.
        let mut by_id = HashMap::new();
        let mut by_kind = HashMap::new();
        elements(open(part("xl/_rels/workbook.xml.rels")?, path)?, |link| {
            let target = link.get("Target").replace('\\', "/").to_lowercase();
            let name = target.strip_prefix('/').map_or(format!("xl/{target}"), Into::into);
            let kind = link.get("Type").rsplit('/').next().unwrap_or_default();
            by_kind.insert(kind.to_owned(), name.clone());
            by_id.extend((kind == "worksheet").then(|| (link.get("Id").to_owned(), name)));
        })?;
        let mut tabs = Vec::new();
        elements(open(part(MAIN)?, path)?, |element| match element.name() {
            "workbookPr" => book.styles.from_1904 |= is_among(element.get("date1904"), "1|true"),
            "sheet" => tabs.extend(by_id.remove(element.get("id")).map(|part| {
                (part, element.get("name").to_owned(), !is_among(element.get("state"), "|visible"))
            })),
            _ => {}
        })?;
        let mut taken = HashSet::new();
        for (name_of_part, name, hidden) in tabs {
            let member = part(&name_of_part)?;
            // One part could otherwise be read as thousands of sheets.
            if !taken.insert(name_of_part) {
                return Err(ZIP.in_file(path));
            }
            book.sheets.push(Tab { name, hidden, member, spent: Cell::new(0) });
        }
        let optional = |kind: &str| by_kind.get(kind).and_then(|name| parts.get(name));
        if let Some(member) = optional("styles") {
            book.styles.read(open(member, path)?)?;
        }
        if let Some(member) = optional("sharedStrings") {
            book.read_texts(open(member, path)?)?;
        }
        Ok(book)
    }

    fn read_texts(&mut self, mut xml: Xml<'_>) -> Result<(), Error> {
        while let Some(node) = xml.next()? {
            if matches!(node, Node::Open(element) if element.name() == "si") {
                self.texts += &rich_text(&mut xml)?;
                if !Limit::Unpacked.allows(self.texts.len() + size_of_val(&self.ends[..])) {
                    return Err(Problem::Over(Limit::Unpacked).in_file(self.file.path));
                }
                self.ends.push(self.texts.len() as u32);
            }
        }
        Ok(())
    }

    fn text(&self, index: usize) -> Option<&str> {
        let start = index.checked_sub(1).map_or(Some(&0), |before| self.ends.get(before))?;
        self.texts.get(*start as usize..*self.ends.get(index)? as usize)
    }

    pub(crate) fn sheets(&self) -> impl Iterator<Item = Sheet<'_>> {
        self.sheets.iter().map(|tab| Sheet { book: self, tab })
    }
}

impl Sheet<'_> {
    pub(crate) fn name(&self) -> &str {
        &self.tab.name
    }

    pub(crate) fn is_hidden(&self) -> bool {
        self.tab.hidden
    }

    /// Its rows as CSV in UTF-8, of a size that is not known beforehand.
    pub(crate) fn input<'a>(&'a self, path: &'a Path) -> Input<'a> {
        Input { path, size: 0, origin: Origin::Packed(self) }
    }
}

impl Unpack for Sheet<'_> {
    fn open(&self, _: bool) -> io::Result<Box<dyn Read + '_>> {
        let Self { book, tab } = *self;
        let xml = open(tab.member, book.file.path)?;
        Ok(Box::new(Rows { book, xml, made: 0, spent: &tab.spent, line: Cursor::default() }))
    }
}

struct Rows<'a> {
    book: &'a Workbook<'a>,
    xml: Xml<'a>,
    /// Bytes of CSV so far.
    made: u64,
    spent: &'a Cell<u64>,
    line: Cursor<Vec<u8>>,
}

impl Read for Rows<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.line.position() == self.line.get_ref().len() as u64 {
            let mut line = Vec::new();
            if let Some(cells) = self.row()? {
                write_csv(cells.iter().map(String::as_str), &mut line);
            }
            self.made += line.len() as u64;
            let more = self.made.saturating_sub(self.spent.get());
            self.book.budget.spend(more)?;
            self.spent.set(self.spent.get() + more);
            self.line = Cursor::new(line);
        }
        self.line.read(buffer)
    }
}

impl Rows<'_> {
    /// The next row that has something in it.
    fn row(&mut self) -> Result<Option<Vec<String>>, Error> {
        let mut cells = Vec::new();
        let mut next = 0;
        let mut bytes = 0;
        while let Some(node) = self.xml.next()? {
            match node {
                Node::Open(cell) if cell.name() == "c" => {
                    let at = column(cell.get("r")).unwrap_or(next);
                    let text = self.cell(&cell)?;
                    next = at + 1;
                    bytes += text.len();
                    if !Limit::Columns.allows(next) || !Limit::Row.allows(bytes) {
                        let limit =
                            if Limit::Row.allows(bytes) { Limit::Columns } else { Limit::Row };
                        return Err(self.xml.error(Problem::Over(limit)));
                    }
                    if !text.is_empty() {
                        cells.resize(cells.len().max(next), String::new());
                        cells[at] = text.replace("\r\n", "\n").replace('\r', "\n");
                    }
                }
                // A row is within `sheetData`, within `worksheet`.
                Node::Close if self.xml.depth() == 2 && !cells.is_empty() => {
                    return Ok(Some(cells));
                }
                Node::Close if self.xml.depth() == 2 => next = 0,
                _ => {}
            }
        }
        Ok(None)
    }

    fn cell(&mut self, cell: &Element) -> Result<String, Error> {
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

const LONGEST: usize = Limit::Row.most() as usize;

/// From 0, for a reference such as `AB12`.
fn column(reference: &str) -> Option<usize> {
    let letters = reference.bytes().take_while(u8::is_ascii_alphabetic).take(5);
    letters.fold(0, |sum, letter| sum * 26 + usize::from(letter & 31)).checked_sub(1)
}

/// The runs of text in the element that was just opened, without their phonetic readings.
fn rich_text(xml: &mut Xml<'_>) -> Result<String, Error> {
    let depth = xml.depth();
    let mut all = String::new();
    while xml.depth() >= depth {
        match xml.next()? {
            Some(Node::Open(inner)) if inner.name() == "rPh" => xml.skip()?,
            Some(Node::Open(inner)) if inner.name() == "t" => all += &xml.text(LONGEST)?,
            _ => {}
        }
        if all.len() > LONGEST {
            return Err(xml.error(Problem::Over(Limit::Row)));
        }
    }
    Ok(all.replace("_x000D_", "\r").replace("_x000A_", "\n").replace("_x005F_", "_"))
}
