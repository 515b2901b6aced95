//! C-CDA's narrative, and XHTML, as paragraphs, lists and tables of plain text.

use super::{
    Block, Cell, Note, attachment,
    xml::{Element, Node},
};

/// Their content is not meant to be read.
const UNSEEN: [&str; 3] = ["script", "style", "title"];
const HEADINGS: [&str; 7] = ["caption", "h1", "h2", "h3", "h4", "h5", "h6"];
const LISTS: [&str; 3] = ["list", "ul", "ol"];
/// Each stands on lines of its own, as do the headings and the lists.
const PARAGRAPHS: [&str; 11] =
    ["br", "hr", "paragraph", "p", "div", "pre", "item", "li", "dt", "dd", "tr"];
const DELETED: [&str; 2] = ["[deleted: ", "]"];
const STYLE_SHEET: &str =
    "\n[A style sheet may strike out some of this text, and that is not marked here.]\n";

fn is_among(element: &Element, names: &[&str]) -> bool {
    names.contains(&element.name.as_str())
}

/// By its name, by C-CDA's attributes, by CSS or by FHIR's class.
fn is_struck_out(element: &Element) -> bool {
    let says_so = |name: &str| {
        let value = element.attribute(name).to_ascii_lowercase();
        value.contains("line-through") || value.contains("strike")
    };
    is_among(element, &["del", "s", "strike"])
        || element.attribute("revised").eq_ignore_ascii_case("delete")
        || ["style", "styleCode", "class"].into_iter().any(says_so)
}

fn deleted(text: &str) -> String {
    format!("{}{text}{}", DELETED[0], DELETED[1])
}

/// What goes around an element's text, where its looks would have carried a meaning.
fn marks(element: &Element) -> [&'static str; 2] {
    match element.name.as_str() {
        "sup" => ["^", ""],
        "footnote" => [" [", "]"],
        "img" | "renderMultiMedia" => [" [image, not shown] ", ""],
        "td" | "th" => ["", " | "],
        _ if [&PARAGRAPHS[..], &HEADINGS, &LISTS].iter().any(|all| is_among(element, all)) => {
            ["\n", "\n"]
        }
        _ => ["", ""],
    }
}

/// Adds a node's text to `line`. Only an element can break it.
fn write(node: &Node, is_preformatted: bool, line: &mut String) {
    match node {
        Node::Text(text) if is_preformatted => line.push_str(text),
        Node::Text(text) => line.push_str(&text.replace(['\r', '\n'], " ")),
        Node::Element(sheet)
            if sheet.name == "style"
                && sheet.own_text().to_ascii_lowercase().contains("line-through") =>
        {
            line.push_str(STYLE_SHEET);
        }
        Node::Element(element) if is_among(element, &UNSEEN) => {}
        Node::Element(element) => {
            let [before, after] = marks(element);
            line.push_str(before);
            write_content(element, is_preformatted, line);
            line.push_str(after);
        }
    }
}

fn write_content(element: &Element, is_preformatted: bool, line: &mut String) {
    let [before, after] = if is_struck_out(element) { DELETED } else { ["", ""] };
    let is_preformatted = is_preformatted || element.name == "pre";
    line.push_str(before);
    element.children.iter().for_each(|child| write(child, is_preformatted, line));
    line.push_str(after);
}

fn tidy(text: &str) -> String {
    let lines = text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" "));
    Vec::from_iter(lines.filter(|line| !line.is_empty())).join("\n")
}

fn text(element: &Element) -> String {
    let mut line = String::new();
    write_content(element, false, &mut line);
    tidy(&line)
}

fn cell(element: &Element, is_deleted: bool) -> Cell {
    let span = |name| element.attribute(name).parse().unwrap_or(1).max(1);
    let text = if is_deleted { deleted(&text(element)) } else { text(element) };
    Cell { text, is_heading: element.name == "th", columns: span("colspan"), rows: span("rowspan") }
}

fn add_rows(element: &Element, is_deleted: bool, rows: &mut Vec<Vec<Cell>>) {
    for child in element.elements() {
        let is_deleted = is_deleted || is_struck_out(child);
        match child.name.as_str() {
            "tr" => rows.push(child.elements().map(|it| cell(it, is_deleted)).collect()),
            _ => add_rows(child, is_deleted, rows),
        }
    }
}

#[derive(Default)]
struct Builder {
    blocks: Vec<Block>,
    /// The paragraph that has not ended yet.
    line: String,
}

impl Builder {
    fn end_paragraph(&mut self) {
        self.blocks.extend(Block::text(&tidy(&std::mem::take(&mut self.line))));
    }

    fn add_caption(&mut self, element: &Element) {
        self.end_paragraph();
        self.blocks.extend(element.at(&["caption"]).map(|it| Block::Heading(text(it))));
    }

    fn add_children(&mut self, element: &Element) {
        for node in &element.children {
            match node {
                Node::Element(child) if self.add_block(child) => {}
                _ => write(node, false, &mut self.line),
            }
        }
    }

    /// False if the element is only a part of a paragraph.
    fn add_block(&mut self, element: &Element) -> bool {
        match element.name.as_str() {
            // One mark must go around all of it, so it is written as text.
            _ if is_struck_out(element) => return false,
            "table" => {
                self.add_caption(element);
                let mut rows = Vec::new();
                add_rows(element, false, &mut rows);
                self.blocks.push(Block::Table(rows));
            }
            _ if is_among(element, &LISTS) => {
                self.add_caption(element);
                let items = element.elements().filter(|item| item.name != "caption");
                self.blocks.push(Block::List(items.map(text).collect()));
            }
            _ if is_among(element, &HEADINGS) => {
                self.end_paragraph();
                self.blocks.push(Block::Heading(text(element)));
            }
            "paragraph" | "p" | "div" | "body" | "html" | "section" | "text" | "" => {
                self.end_paragraph();
                self.add_children(element);
                self.end_paragraph();
            }
            _ => return false,
        }
        true
    }
}

pub(super) fn blocks(element: &Element) -> Vec<Block> {
    if is_struck_out(element) {
        return Vec::from_iter(Block::text(&text(element)));
    }
    let mut builder = Builder::default();
    if !builder.add_block(element) {
        builder.add_children(element);
    }
    builder.end_paragraph();
    builder.blocks
}

fn title(element: &Element) -> String {
    element.at(&["title"]).map(text).unwrap_or_default()
}

fn sections(element: &Element) -> impl Iterator<Item = &Element> {
    let components = element.elements().filter(|child| child.name == "component");
    components.filter_map(|component| component.at(&["section"]))
}

/// A section's narrative, and those of the sections within it.
fn section_blocks(section: &Element) -> Vec<Block> {
    let mut all = section.at(&["text"]).map(blocks).unwrap_or_default();
    all.extend(sections(section).flat_map(titled));
    all
}

fn titled(section: &Element) -> impl Iterator<Item = Block> {
    std::iter::once(Block::Heading(title(section))).chain(section_blocks(section))
}

fn top_sections(document: &Element) -> impl Iterator<Item = &Element> {
    document.at(&["component", "structuredBody"]).into_iter().flat_map(sections)
}

/// The narrative of a C-CDA document that is itself an attachment.
pub(super) fn cda_sections(document: &Element) -> Vec<Block> {
    top_sections(document).flat_map(titled).collect()
}

/// A note for each section, or one for a body that is not XML.
pub(super) fn cda_notes(document: &Element) -> Vec<Note> {
    let Some(body) = document.at(&["component", "nonXMLBody", "text"]) else {
        let note = |section| Note::new(&[&title(section)], section_blocks(section));
        return top_sections(document).filter_map(note).collect();
    };
    let address = body.at(&["reference"]).map_or("", |it| it.attribute("value"));
    let blocks = match (body.attribute("representation"), body.attribute("compression")) {
        _ if !address.is_empty() && body.own_text().trim().is_empty() => {
            vec![Block::elsewhere(address)]
        }
        ("B64", "") => attachment(body.attribute("mediaType"), &body.own_text()),
        ("B64", _) => attachment("compressed", &body.own_text()),
        _ => Vec::from_iter(Block::text(&body.own_text())),
    };
    Vec::from_iter(Note::new(&[&title(document)], blocks))
}
