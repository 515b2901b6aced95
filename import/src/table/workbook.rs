//! Excel's `.xlsx`. Each sheet is streamed as CSV, so one reader serves all tables.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};
use std::io::{self, Read};
use std::path::Path;

use super::sheet::{Outline, Rows, Totals};
use super::styles::Styles;
use crate::archive::{self, Member, UnpackBudget, ZIP};
use crate::error::{Error, Problem};
use crate::input::{Input, Origin, Unpack};
use crate::limit::Limit;
use crate::text::{TextFile, is_among};
use crate::xml::{Element, Node, Xml};

const MAIN: &str = "xl/workbook.xml";
const MOST_PARTS: usize = 1 << 16;
pub(super) const LONGEST: usize = Limit::Row.most() as usize;

pub(crate) struct Workbook<'a> {
    pub(super) file: Input<'a>,
    /// The texts that cells refer to, end to end.
    texts: String,
    ends: Vec<u32>,
    pub(super) styles: Styles,
    sheets: Vec<Tab<'a>>,
    /// For all of its sheets. A few bytes can stand for a long shared text, or for thousands of
    /// empty cells.
    pub(super) budget: UnpackBudget,
}

struct Tab<'a> {
    name: String,
    hidden: bool,
    member: &'a Member<'a>,
    outline: OnceCell<Outline>,
    totals: Totals,
}

pub(crate) struct Sheet<'a> {
    book: &'a Workbook<'a>,
    tab: &'a Tab<'a>,
}

fn text_file<'a>(member: &'a Member<'_>, path: &'a Path) -> Result<TextFile<'a>, Error> {
    let input = member.input(path);
    let encoding = crate::encoding::wide(&input.head(256)?).unwrap_or(encoding_rs::UTF_8);
    Ok(TextFile { input, encoding })
}

fn open<'a>(member: &'a Member<'a>, path: &'a Path) -> Result<Xml<'a>, Error> {
    Xml::new(text_file(member, path)?)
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
            book.sheets.push(Tab {
                name,
                hidden,
                member,
                outline: OnceCell::new(),
                totals: Totals::default(),
            });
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

    pub(super) fn text(&self, index: usize) -> Option<&str> {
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

    /// How many cells with text its hidden columns have, once it has been read.
    pub(crate) fn hidden_cells(&self) -> u64 {
        self.tab.totals.hidden_cells.get()
    }

    /// Its rows as CSV in UTF-8, of a size that is not known beforehand.
    pub(crate) fn input<'a>(&'a self, path: &'a Path) -> Input<'a> {
        Input { path, size: 0, origin: Origin::Packed(self) }
    }
}

impl Unpack for Sheet<'_> {
    fn open(&self, _: bool) -> io::Result<Box<dyn Read + '_>> {
        let Self { book, tab } = *self;
        let xml = || open(tab.member, book.file.path);
        let outline = match tab.outline.get() {
            Some(known) => known,
            None => {
                let outline = Outline::read(xml()?, may_merge(tab.member, book.file.path)?)?;
                tab.outline.get_or_init(|| outline)
            }
        };
        Ok(Box::new(Rows::new(book, outline, &tab.totals, xml()?)))
    }
}

/// Few sheets merge cells, and a search for the word costs far less than parsing all the rows.
fn may_merge(member: &Member<'_>, path: &Path) -> Result<bool, Error> {
    const WORD: &[u8] = b"mergeCell";
    let mut chunks = text_file(member, path)?.chunks()?;
    let mut window = Vec::new();
    while chunks.advance(1)? {
        window.drain(..window.len().saturating_sub(WORD.len()));
        window.extend_from_slice(chunks.text().as_bytes());
        if memchr::memmem::find(&window, WORD).is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The runs of text in the element that was just opened, without their phonetic readings.
pub(super) fn rich_text(xml: &mut Xml<'_>) -> Result<String, Error> {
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
