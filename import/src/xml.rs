//! Reads XML as a stream of nodes, in bounded memory.
//!
//! A document cannot define entities, so it can neither make the reader fetch anything nor grow as
//! it is read.

use std::io;

use quick_xml::escape::{escape, resolve_predefined_entity};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::encoding::{self, CodePage};
use crate::error::{Error, Problem, quote};
use crate::input::Input;
use crate::limit::Limit;
use crate::note::NoteKind;
use crate::text::{BoundedReader, TextFile};

const MOST_ATTRIBUTES: usize = 256;

pub(crate) enum Node {
    Open(Element),
    Text(String),
    Close,
}

pub(crate) struct Element {
    /// With its prefix, as are the attributes' names.
    tag: String,
    attributes: Vec<(String, String)>,
}

fn local(name: &str) -> &str {
    name.rsplit(':').next().unwrap_or(name)
}

impl Element {
    fn new(start: &BytesStart<'_>) -> Result<Self, String> {
        let mut attributes = Vec::new();
        for attribute in start.attributes() {
            let attribute = attribute.map_err(|error| error.to_string())?;
            if attributes.len() == MOST_ATTRIBUTES {
                return Err(format!("an element has over {MOST_ATTRIBUTES} attributes"));
            }
            // With an entity of HTML's or a lone `&`, the value stays as it was written.
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            let value = value.unwrap_or_else(|_| attribute.value.clone()).into_owned();
            attributes.push((attribute.key.into_inner().to_owned(), value));
        }
        Ok(Self { tag: start.name().into_inner().to_owned(), attributes })
    }

    /// Without its prefix.
    pub(crate) fn name(&self) -> &str {
        local(&self.tag)
    }

    /// An attribute, whatever its prefix. Empty if there is none.
    pub(crate) fn get(&self, name: &str) -> &str {
        let found = self.attributes.iter().find(|(key, _)| local(key) == name);
        found.map_or("", |(_, value)| value.trim())
    }

    /// For a root, which has to declare its own namespace.
    pub(crate) fn is_in(&self, namespace: &str) -> bool {
        let key =
            self.tag.split_once(':').map_or("xmlns".into(), |(own, _)| format!("xmlns:{own}"));
        self.namespaces().any(|(name, value)| *name == key && value.trim() == namespace)
    }

    /// The attributes that declare namespaces.
    pub(crate) fn namespaces(&self) -> impl Iterator<Item = &(String, String)> {
        self.attributes.iter().filter(|(key, _)| key == "xmlns" || key.starts_with("xmlns:"))
    }
}

/// A file with its encoding, which its declaration may name.
pub(crate) fn text_file(
    input: Input<'_>,
    code_page: CodePage,
) -> Result<(TextFile<'_>, Option<NoteKind>), Error> {
    let head = input.head(256)?;
    let head = encoding::glimpse(&head);
    let declaration =
        head.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split('>').next());
    let name =
        declaration.and_then(|text| text.split_once("encoding")?.1.split(['"', '\'']).nth(1));
    encoding::text_file(input, name.and_then(encoding::declared).or(code_page))
}

/// The first element of a text, if that is XML and gets so far.
pub(crate) fn root(head: &str) -> Option<Element> {
    let mut reader = Reader::from_str(head);
    loop {
        match reader.read_event().ok()? {
            Event::Start(start) | Event::Empty(start) => return Element::new(&start).ok(),
            Event::Eof => return None,
            _ => {}
        }
    }
}

pub(crate) struct Xml<'a> {
    file: TextFile<'a>,
    reader: Reader<BoundedReader<'a>>,
    buffer: Vec<u8>,
    /// The elements that are open.
    depth: usize,
    ended: bool,
}

impl<'a> Xml<'a> {
    pub(crate) fn new(file: TextFile<'a>) -> Result<Self, Error> {
        let mut reader = Reader::from_reader(file.bounded_reader()?);
        reader.config_mut().expand_empty_elements = true;
        reader.config_mut().allow_dangling_amp = true;
        Ok(Self { file, reader, buffer: Vec::new(), depth: 0, ended: false })
    }

    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    pub(crate) fn error(&self, problem: Problem) -> Error {
        problem.at(self.file.path(), self.reader.get_ref().line)
    }

    /// None at the end, if the one root has been closed.
    pub(crate) fn next(&mut self) -> Result<Option<Node>, Error> {
        self.step().map_err(|problem| self.error(problem))
    }

    fn step(&mut self) -> Result<Option<Node>, Problem> {
        let bad = |why: &str| Problem::Xml(quote(why));
        loop {
            self.buffer.clear();
            self.reader.get_mut().taken = Some(0);
            let node = match self.reader.read_event_into(&mut self.buffer).map_err(explain)? {
                // Two documents in one file may be those of two patients.
                Event::Start(_) if self.ended => return Err(bad("a second document follows")),
                Event::Start(_) if !Limit::Depth.allows(self.depth + 1) => {
                    return Err(Problem::Over(Limit::Depth));
                }
                Event::Start(start) => {
                    self.depth += 1;
                    Node::Open(Element::new(&start).map_err(|why| bad(&why))?)
                }
                Event::End(_) => {
                    self.depth = self.depth.saturating_sub(1);
                    self.ended = self.depth == 0;
                    Node::Close
                }
                Event::Text(text) => Node::Text(text.xml10_content().into_owned()),
                Event::CData(text) => Node::Text(text.xml10_content().into_owned()),
                Event::GeneralRef(name) => Node::Text(match name.resolve_char_ref() {
                    Ok(Some(c)) => c.into(),
                    _ => resolve_predefined_entity(&name).unwrap_or(" ").into(),
                }),
                Event::DocType(text) if text.contains("<!ENTITY") => return Err(Problem::Entities),
                Event::Eof if self.ended => return Ok(None),
                Event::Eof => return Err(bad("it is cut off")),
                _ => continue,
            };
            return Ok(Some(node));
        }
    }

    /// Reads to the end of the element that was just opened, and gives the text within it.
    pub(crate) fn text(&mut self, most: usize) -> Result<String, Error> {
        let depth = self.depth;
        let mut all = String::new();
        while self.depth >= depth {
            match self.next()? {
                Some(Node::Text(text)) if all.len() <= most && most > 0 => all.push_str(&text),
                Some(_) => {}
                None => break,
            }
        }
        Ok(all)
    }

    /// Reads past the element that was just opened.
    pub(crate) fn skip(&mut self) -> Result<(), Error> {
        self.text(0).map(drop)
    }

    /// The element that was just opened, as a document of its own. What is within it stays as it
    /// was written, and it gains the namespaces that were declared `around` it, innermost first.
    pub(crate) fn cut_out<'n>(
        &mut self,
        element: &'n Element,
        around: impl Iterator<Item = &'n (String, String)>,
    ) -> Result<String, Error> {
        let mut text = format!("<{}", element.tag);
        let mut given = Vec::new();
        for (key, value) in element.attributes.iter().chain(around) {
            if !given.contains(&key) {
                given.push(key);
                text += &format!(" {key}=\"{}\"", escape(value));
            }
        }
        self.reader.get_mut().tape = Some(Vec::new());
        self.skip()?;
        let rest = self.reader.get_mut().tape.take().unwrap_or_default();
        let rest = String::from_utf8_lossy(&rest).replace("\r\n", "\n").replace('\r', "\n");
        Ok(text + if rest.is_empty() { "/>" } else { ">" } + &rest)
    }
}

fn explain(error: quick_xml::Error) -> Problem {
    let ours = |cause: &io::Error| cause.get_ref()?.downcast_ref::<Problem>().cloned();
    match &error {
        quick_xml::Error::Io(cause) => ours(cause),
        _ => None,
    }
    .unwrap_or_else(|| Problem::Xml(quote(&error.to_string())))
}
