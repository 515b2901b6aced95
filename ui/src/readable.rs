//! What a document says in prose: its notes, its attachments and C-CDA's narrative.
//!
//! The document is somebody else's. All that comes out of it is plain text, in paragraphs, lists and
//! tables of our own, so no markup, link or image of the document reaches a page. Time and memory stay
//! in proportion to its size.

mod excerpt;
mod fhir;
mod hl7;
mod narrative;
pub(crate) mod outline;
#[cfg(test)]
mod tests;
mod xml;

use std::borrow::Cow;

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};

pub(crate) use self::excerpt::Excerpt;

/// Many notes can share one heading, so a long one could otherwise fill the memory.
const HEADING_CHARS: usize = 200;
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

/// A note, or a section of one.
pub(crate) struct Note {
    pub(crate) heading: String,
    pub(crate) blocks: Vec<Block>,
}

pub(crate) enum Block {
    Heading(String),
    /// Its line breaks and its spaces matter.
    Text(String),
    List(Vec<String>),
    Table(Vec<Vec<Cell>>),
    /// Something that is not text, such as a PDF.
    Attachment {
        media_type: String,
        bytes: Vec<u8>,
    },
}

pub(crate) struct Cell {
    pub(crate) text: String,
    pub(crate) is_heading: bool,
    pub(crate) columns: u8,
    pub(crate) rows: u8,
}

impl Note {
    /// The heading is made of those of `about` that are not empty. None if there are no blocks.
    fn new(about: &[&str], blocks: Vec<Block>) -> Option<Self> {
        let parts = about.iter().map(|part| &part[..part.floor_char_boundary(HEADING_CHARS)]);
        let parts = Vec::from_iter(parts.map(str::trim).filter(|part| !part.is_empty()));
        (!blocks.is_empty()).then(|| Self { heading: parts.join(" · "), blocks })
    }
}

impl Block {
    /// For an attachment that the document only refers to.
    fn elsewhere(address: &str) -> Self {
        Self::Text(format!("The attachment is not in this document. It is at {address}"))
    }

    /// None for a text that is blank.
    fn text(text: &str) -> Option<Self> {
        let text = text.trim_end().trim_start_matches(['\r', '\n']);
        (!text.is_empty()).then(|| Self::Text(text.replace("\r\n", "\n").replace('\r', "\n")))
    }
}

/// None if it is not text.
fn decode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let usual =
        if str::from_utf8(bytes).is_ok() { encoding_rs::UTF_8 } else { encoding_rs::WINDOWS_1252 };
    Some(usual.decode(bytes).0).filter(|text| !text.contains('\0') && !text.starts_with("%PDF"))
}

/// A stored document's notes. A table has none, and a text of no known format is one.
pub(crate) fn notes(name: &str, bytes: &[u8]) -> Vec<Note> {
    let Some(text) = decode(bytes) else { return Vec::new() };
    let structured = match text.trim_start().as_bytes() {
        [b'{' | b'[', ..] => fhir::json_notes(&text),
        [b'<', ..] => xml::parse(&text).map(|root| match root.name.as_str() {
            "ClinicalDocument" => narrative::cda_notes(&root),
            "html" => Vec::from_iter(Note::new(&["Text"], narrative::blocks(&root))),
            _ => fhir::xml_notes(&root),
        }),
        [b'M', b'S', b'H', mark, ..] if mark.is_ascii_punctuation() => Some(hl7::notes(&text)),
        _ if name.ends_with(".csv") => Some(Vec::new()),
        _ => None,
    };
    let plain = || Note::new(&["Text"], Vec::from_iter(Block::text(&text)));
    structured.unwrap_or_else(|| Vec::from_iter(plain()))
}

/// What a note holds in base64. An attachment within it is not opened.
fn attachment(media_type: &str, base64: &str) -> Vec<Block> {
    let digits = Vec::from_iter(base64.bytes().filter(|byte| !byte.is_ascii_whitespace()));
    let bytes = match BASE64.decode(digits) {
        Ok(bytes) if bytes.is_empty() => return Vec::new(),
        Ok(bytes) => bytes,
        Err(_) => {
            return vec![Block::Heading("This attachment is damaged: see the source.".into())];
        }
    };
    let media_type = media_type[..media_type.floor_char_boundary(HEADING_CHARS)].to_lowercase();
    let is_markup = media_type.contains("html") || media_type.ends_with("xml");
    let is_text =
        media_type.is_empty() || (media_type.starts_with("text") && !media_type.contains("rtf"));
    let charset = media_type.split_once("charset=").map(|(_, label)| label.trim_matches('"'));
    let text = match charset.and_then(|label| encoding_rs::Encoding::for_label(label.as_bytes())) {
        Some(encoding) => Some(encoding.decode(&bytes).0),
        None => decode(&bytes),
    };
    let Some(text) = text.filter(|_| is_markup || is_text) else {
        return vec![Block::Attachment { media_type, bytes }];
    };
    let marked_up =
        is_markup.then(|| xml::parse(&text)).flatten().map(|root| match root.name.as_str() {
            "ClinicalDocument" => narrative::cda_sections(&root),
            _ => narrative::blocks(&root),
        });
    let marked_up = marked_up.filter(|blocks| !blocks.is_empty());
    marked_up.unwrap_or_else(|| Vec::from_iter(Block::text(&text)))
}
