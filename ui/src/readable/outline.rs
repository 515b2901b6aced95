//! A document's source as an outline, with every field in its order.

use std::fmt;

use quick_xml::{Reader, events::Event};
use serde::{
    Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

/// Anything below this is shown as it is written.
const DEEPEST: usize = 12;

/// Each item of a list repeats its label, so a small document could otherwise fill the memory.
const LABEL_CHARS: usize = 100;
const MOST_LINES: usize = 200_000;
/// A longer table is shown as it is written.
const MOST_ROWS: usize = 20;

#[derive(Debug, PartialEq)]
pub(crate) struct Line {
    pub(crate) depth: usize,
    pub(crate) label: String,
    pub(crate) text: String,
}

fn line(depth: usize, label: &str, text: &str) -> Line {
    Line {
        depth: depth.min(DEEPEST),
        label: label.chars().take(LABEL_CHARS).collect(),
        text: text.into(),
    }
}

/// None if it is not text, or has too many lines.
pub(crate) fn outline(name: &str, bytes: &[u8]) -> Option<Vec<Line>> {
    let text = super::decode(bytes)?;
    let structured = match text.trim_start().as_bytes() {
        [b'{' | b'[', ..] => json(&text),
        [b'<', ..] => xml(&text),
        [b'M', b'S', b'H', ..] => Some(segments(&text)),
        _ if name.ends_with(".csv") => rows(&text),
        _ => None,
    };
    let plain = || text.lines().take(MOST_LINES + 1).map(|text| line(0, "", text)).collect();
    // One field can have any number of lines.
    let height = |line: &Line| line.text.lines().count().max(1);
    Some(structured.unwrap_or_else(plain))
        .filter(|all| all.iter().map(height).sum::<usize>() <= MOST_LINES)
}

fn segments(text: &str) -> Vec<Line> {
    let split = |segment: &str| {
        let (name, fields) = segment.split_at_checked(3).unwrap_or(("", segment));
        line(0, name, fields)
    };
    text.split(['\r', '\n']).filter(|segment| !segment.is_empty()).map(split).collect()
}

/// A table's row is stored below its header. A fact has a row for each of its codes.
fn rows(text: &str) -> Option<Vec<Line>> {
    let mut table = csv::Reader::from_reader(text.as_bytes());
    let header = table.headers().ok()?.clone();
    let all: Vec<_> = table.records().take(MOST_ROWS + 1).collect::<Result<_, _>>().ok()?;
    if all.is_empty() || all.len() > MOST_ROWS || all.len() * header.len() > MOST_LINES {
        return None;
    }
    let depth = usize::from(all.len() > 1);
    let mut lines = Vec::new();
    for (n, cells) in (1..).zip(&all) {
        lines.extend((depth > 0).then(|| line(0, &format!("row {n}"), "")));
        lines.extend(header.iter().zip(cells).map(|(column, cell)| line(depth, column, cell)));
    }
    Some(lines)
}

/// An object's members in their order, with numbers as they were written.
struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(String, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

fn json(text: &str) -> Option<Vec<Line>> {
    let mut lines = Vec::new();
    value(serde_json::from_str(text).ok()?, None, 0, &mut lines).map(|()| lines)
}

fn value(raw: &RawValue, label: Option<&str>, depth: usize, lines: &mut Vec<Line>) -> Option<()> {
    let text = raw.get();
    let name = label.unwrap_or_default();
    match text.as_bytes() {
        _ if lines.len() >= MOST_LINES => return None,
        [b'{', ..] if depth < DEEPEST => {
            lines.extend(label.map(|label| line(depth, label, "")));
            let below = depth + usize::from(label.is_some());
            for (key, member) in
                serde_json::Deserializer::from_str(text).deserialize_map(Members).ok()?
            {
                value(member, Some(&key), below, lines)?;
            }
        }
        [b'[', ..] if depth < DEEPEST => {
            for item in serde_json::from_str::<Vec<&RawValue>>(text).ok()? {
                value(
                    item,
                    label.or(Some("item")),
                    depth + usize::from(item.get().starts_with('[')),
                    lines,
                )?;
            }
        }
        [b'"', ..] => lines.push(line(depth, name, &serde_json::from_str::<String>(text).ok()?)),
        _ => lines.push(line(depth, name, text)),
    }
    Some(())
}

fn xml(text: &str) -> Option<Vec<Line>> {
    let mut reader = Reader::from_str(text);
    let mut lines = Vec::<Line>::new();
    let mut depth = 0usize;
    // Whether the last line can take more text.
    let mut is_open = false;
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event().ok()?;
        let source = text.get(start..reader.buffer_position() as usize)?;
        let plain = |text| quick_xml::escape::unescape(text).unwrap_or(text.into());
        match event {
            Event::Start(_) | Event::Empty(_) => {
                let tag = source.trim_start_matches('<').trim_end_matches(['>', '/']);
                let (name, attributes) = tag.split_once(char::is_whitespace).unwrap_or((tag, ""));
                let attributes = Vec::from_iter(attributes.split_whitespace()).join(" ");
                is_open = matches!(event, Event::Start(_)) && attributes.is_empty();
                let shown = quick_xml::escape::unescape(&attributes);
                lines.push(line(depth, name, shown.as_deref().unwrap_or(&attributes)));
                depth += usize::from(matches!(event, Event::Start(_)));
            }
            Event::End(_) => (depth, is_open) = (depth.saturating_sub(1), false),
            Event::Text(_) | Event::GeneralRef(_) | Event::CData(_) => match lines.last_mut() {
                Some(last) if is_open => last.text += &plain(source),
                _ if source.trim().is_empty() => {}
                _ => {
                    lines.push(line(depth, "", &plain(source)));
                    is_open = true;
                }
            },
            Event::Eof => break,
            _ => {}
        }
    }
    lines.iter_mut().for_each(|line| line.text = line.text.trim().into());
    Some(lines)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(name: &str, bytes: &[u8]) -> Vec<String> {
        let show = |it: Line| format!("{}{}={}", " ".repeat(it.depth), it.label, it.text);
        outline(name, bytes).unwrap().into_iter().map(show).collect()
    }

    #[test]
    fn each_format_keeps_its_order_and_its_numbers() {
        let json = br#"{"z": "<b>", "a": [{"value": 1.50}, {"value": null}]}"#;
        assert_eq!(shown("a", json), ["z=<b>", "a=", " value=1.50", "a=", " value=null"]);
        let xml = b"<a x='1'>\n <b>R &amp; D</b> tail <c/></a>";
        assert_eq!(shown("a", xml), ["a=x='1'", " b=R & D", " =tail", " c="]);
        assert_eq!(shown("a.csv", b"code,name\r\n1,\"a,\xe9\"\r\n"), ["code=1", "name=a,\u{e9}"]);
        assert_eq!(shown("a", b"MSH|a\rPID|1"), ["MSH=|a", "PID=|1"]);
        assert_eq!(shown("a", b"\xff\xfe{\0o\0h\0"), ["={oh"]);
        assert_eq!(outline("a", b"DICM\0\0"), None);
    }

    #[test]
    fn a_long_key_over_a_long_list_takes_little_memory() {
        for items in [1000, MOST_LINES] {
            let text = format!("{{\"{}\": [{}0]}}", "k".repeat(100_000), "0,".repeat(items));
            let lines = outline("a", text.as_bytes()).unwrap();
            assert!(lines.iter().map(|it| it.label.len() + it.text.len()).sum::<usize>() < 1 << 20);
        }
    }

    #[test]
    fn the_lines_within_a_field_count_too() {
        let field = |lines| format!("[\"{}\"]", "\\n".repeat(lines));
        assert!(outline("a", field(MOST_LINES).as_bytes()).is_some());
        assert!(outline("a", field(MOST_LINES + 1).as_bytes()).is_none());
    }

    #[test]
    fn no_nesting_is_followed_without_end() {
        for (open, close) in [("[", "]"), ("{\"\":", "}"), ("<a>", "</a>")] {
            let deep = open.repeat(20_000) + "1" + &close.repeat(20_000);
            assert!(outline("a", deep.as_bytes()).unwrap().iter().all(|it| it.depth <= DEEPEST));
        }
    }
}
