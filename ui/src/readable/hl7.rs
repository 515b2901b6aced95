//! The prose of HL7 v2 messages: comments, and results that are text or an attachment.

use super::{Block, Note, attachment};

/// What a message's header declares.
#[derive(Clone, Copy)]
struct Delimiters {
    field: char,
    component: char,
    repetition: char,
    escape: char,
    subcomponent: char,
}

impl Delimiters {
    fn of(header: &str) -> Self {
        let mut declared = header.chars().skip(3);
        let [field, component, repetition, escape, subcomponent] =
            ['|', '^', '~', '\\', '&'].map(|usual| declared.next().unwrap_or(usual));
        Self { field, component, repetition, escape, subcomponent }
    }

    /// Each repetition is a line. A sequence that only formats the text is left out.
    fn unescape(self, field: &str) -> String {
        let mut text = String::new();
        let lines = field.replace(self.repetition, "\n");
        let mut pieces = lines.split(self.escape).peekable();
        while let Some(plain) = pieces.next() {
            text += plain;
            let Some(sequence) = pieces.next() else { break };
            match sequence {
                _ if pieces.peek().is_none() => text += &format!("{}{sequence}", self.escape),
                "F" => text.push(self.field),
                "S" => text.push(self.component),
                "R" => text.push(self.repetition),
                "E" => text.push(self.escape),
                "T" => text.push(self.subcomponent),
                ".br" | ".sp" | "X0A" | "X0D" | "X0D0A" => text.push('\n'),
                "H" | "N" => {}
                _ if sequence.starts_with('.') => text.push(' '),
                _ => text += &format!("{0}{sequence}{0}", self.escape),
            }
        }
        text
    }
}

/// Segments that follow each other under one heading are the lines of one note.
pub(super) fn notes(text: &str) -> Vec<Note> {
    let mut delimiters = Delimiters::of("MSH");
    let mut notes = Vec::<Note>::new();
    // The result that a comment is about.
    let mut result = String::new();
    let mut is_open = false;
    for segment in text.split(['\r', '\n']).filter(|segment| !segment.is_empty()) {
        if segment.starts_with("MSH") {
            delimiters = Delimiters::of(segment);
        }
        let fields = Vec::from_iter(segment.split(delimiters.field));
        let field = |n: usize| fields.get(n).copied().unwrap_or_default();
        let component = |n, m| field(n).split(delimiters.component).nth(m).unwrap_or_default();
        if field(0) != "NTE" {
            let name = [component(3, 1), component(3, 0)].into_iter().find(|it| !it.is_empty());
            result = delimiters.unescape(name.filter(|_| field(0) == "OBX").unwrap_or_default());
        }
        let line = |n| vec![Block::Text(delimiters.unescape(field(n)))];
        let status = match field(11) {
            "P" => "preliminary",
            "W" | "D" => "withdrawn",
            _ => "",
        };
        let note = match (field(0), field(2)) {
            ("NTE", _) => Note::new(&["Comment", &result], line(3)),
            ("OBX", "TX" | "FT" | "ST") => Note::new(&[&result, status], line(5)),
            ("OBX", "ED") if component(5, 3).eq_ignore_ascii_case("base64") => {
                let media_type = format!("{}/{}", component(5, 1), component(5, 2));
                Note::new(&[&result, status], attachment(&media_type, component(5, 4)))
            }
            _ => None,
        };
        let follows = std::mem::replace(&mut is_open, note.is_some());
        let Some(note) = note else { continue };
        let last = notes.last_mut().filter(|last| follows && last.heading == note.heading);
        match (last.and_then(|last| last.blocks.last_mut()), &note.blocks[..]) {
            (Some(Block::Text(earlier)), [Block::Text(line)]) => earlier.extend(["\n", line]),
            _ => notes.push(note),
        }
    }
    notes.retain(|note| !matches!(&note.blocks[..], [Block::Text(text)] if text.trim().is_empty()));
    notes
}
