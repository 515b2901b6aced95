//! XML, or the HTML that comes close to it, as a tree of bounded depth.

use quick_xml::{
    Reader,
    escape::{escape, resolve_predefined_entity, unescape},
    events::{BytesRef, BytesStart, Event},
};

/// What is nested deeper belongs to the element at this depth, so every walk of the tree can recurse.
const DEEPEST: usize = 100;
/// The attributes that a narrative or a note needs.
const KEPT: [&str; 10] = [
    "style",
    "styleCode",
    "class",
    "value",
    "colspan",
    "rowspan",
    "revised",
    "mediaType",
    "representation",
    "compression",
];
/// HTML gives these no end tag.
const VOID: [&str; 7] = ["br", "hr", "img", "col", "input", "link", "wbr"];
/// The entities of HTML that are common in notes.
const ENTITIES: [(&str, &str); 7] = [
    ("nbsp", " "),
    ("deg", "°"),
    ("micro", "µ"),
    ("plusmn", "±"),
    ("le", "≤"),
    ("ge", "≥"),
    ("ndash", "–"),
];

#[derive(Default)]
pub(super) struct Element {
    /// Without its prefix, and in lower case if it was all in capitals, as old HTML is.
    pub(super) name: String,
    attributes: Vec<(&'static str, String)>,
    pub(super) children: Vec<Node>,
}

pub(super) enum Node {
    Element(Element),
    Text(String),
}

fn normalised(name: &str) -> String {
    if name.contains(char::is_lowercase) { name.into() } else { name.to_ascii_lowercase() }
}

impl Element {
    fn new(start: &BytesStart) -> Self {
        let mut all = start.html_attributes();
        let attributes = all.with_checks(false).flatten().filter_map(|attribute| {
            let key = KEPT.iter().find(|key| key.eq_ignore_ascii_case(attribute.key.as_ref()))?;
            let value = unescape(&attribute.value);
            Some((*key, value.as_deref().unwrap_or(&attribute.value).to_owned()))
        });
        let name = normalised(start.local_name().as_ref());
        Self { name, attributes: attributes.take(KEPT.len()).collect(), children: Vec::new() }
    }

    /// Empty if there is none.
    pub(super) fn attribute(&self, name: &str) -> &str {
        self.attributes.iter().find(|(key, _)| *key == name).map_or("", |(_, value)| value)
    }

    pub(super) fn elements(&self) -> impl Iterator<Item = &Self> {
        self.children.iter().filter_map(|node| match node {
            Node::Element(element) => Some(element),
            Node::Text(_) => None,
        })
    }

    /// The first element that is reached through children of these names.
    pub(super) fn at(&self, path: &[&str]) -> Option<&Self> {
        path.iter().try_fold(self, |above, name| above.elements().find(|it| it.name == *name))
    }

    /// XML that parses as this element again.
    pub(super) fn markup(&self) -> String {
        let mut text = format!("<{}", self.name);
        for (key, value) in &self.attributes {
            text += &format!(" {key}=\"{}\"", escape(value.as_str()));
        }
        text += ">";
        for node in &self.children {
            match node {
                Node::Element(child) => text += &child.markup(),
                Node::Text(own) => text += &escape(own.as_str()),
            }
        }
        text + "</" + &self.name + ">"
    }

    /// As it is written, and without the text of its children.
    pub(super) fn own_text(&self) -> String {
        let texts = self.children.iter().filter_map(|node| match node {
            Node::Text(text) => Some(text.as_str()),
            Node::Element(_) => None,
        });
        texts.collect()
    }
}

fn resolve(name: &BytesRef) -> String {
    if let Ok(Some(character)) = name.resolve_char_ref() {
        return character.into();
    }
    let common = || ENTITIES.iter().find(|(known, _)| **known == **name).map(|(_, text)| *text);
    let known = resolve_predefined_entity(name).or_else(common);
    known.map_or_else(|| format!("&{};", &**name), String::from)
}

/// Ends the elements that are open, until only `depth` of them are.
fn close(open: &mut Vec<Element>, depth: usize) {
    while open.len() > depth.max(1)
        && let Some(ended) = open.pop()
        && let Some(parent) = open.last_mut()
    {
        parent.children.push(Node::Element(ended));
    }
}

/// The root, or an element with no name that holds a fragment. An end tag ends all that is open within
/// its element. None if a tag is broken.
pub(super) fn parse(text: &str) -> Option<Element> {
    let mut reader = Reader::from_str(text);
    let config = reader.config_mut();
    config.check_end_names = false;
    config.allow_unmatched_ends = true;
    config.allow_dangling_amp = true;
    let mut open = vec![Element::default()];
    loop {
        let node = match reader.read_event().ok()? {
            Event::Start(start) => {
                let element = Element::new(&start);
                if open.len() < DEEPEST && !VOID.contains(&element.name.as_str()) {
                    open.push(element);
                    continue;
                }
                Node::Element(element)
            }
            Event::End(end) => {
                let name = normalised(end.local_name().as_ref());
                let depth = open.iter().rposition(|element| element.name == name);
                let depth = depth.unwrap_or(open.len());
                close(&mut open, depth);
                continue;
            }
            Event::Empty(start) => Node::Element(Element::new(&start)),
            Event::Text(text) => Node::Text(text.to_string()),
            Event::CData(text) => Node::Text(text.to_string()),
            Event::GeneralRef(name) => Node::Text(resolve(&name)),
            Event::Eof => break,
            _ => continue,
        };
        open.last_mut()?.children.push(node);
    }
    close(&mut open, 1);
    let mut top = open.pop()?;
    if top.elements().count() > 1 || !top.own_text().trim().is_empty() {
        return Some(top);
    }
    top.children.retain(|node| matches!(node, Node::Element(_)));
    let Node::Element(root) = top.children.pop()? else { return None };
    Some(root)
}
