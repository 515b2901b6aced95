//! Cuts a file into messages, whatever its line ends, batches and framing.

use std::io::{BufRead, BufReader};

use super::continuations;
use crate::encoding::{self, CodePage};
use crate::error::{Error, Problem};
use crate::input::Input;
use crate::limit::Limit;
use crate::note::{NoteKind, Notes};
use crate::text::TextFile;

/// Line ends, MLLP's start and end of a block, and DOS's end of a file.
const ENDS: &[u8] = b"\r\n\x0B\x1C\x1A";
const HEADERS: [&[u8; 3]; 3] = [b"MSH", b"FHS", b"BHS"];
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Whether a line is the header `name`, which goes on to declare its separators.
fn is_header(line: &[u8], name: &[u8]) -> bool {
    let declares = |delimiters: &[u8]| {
        delimiters.iter().all(u8::is_ascii_punctuation) && delimiters[0] != delimiters[1]
    };
    line.len() >= 6 && line[..3].eq_ignore_ascii_case(name) && declares(&line[3..6])
}

pub(crate) fn starts_a_file(text: &str) -> bool {
    HEADERS.iter().any(|name| is_header(text.as_bytes(), *name))
}

/// Whether a header starts here, in the middle of a line. Text could hold `MSH|^` by chance, so
/// this takes the whole field of separators, which a message's own text would have to escape.
fn is_inner_header(text: &[u8]) -> bool {
    let [_, _, _, field, rest @ ..] = text else { return false };
    if !field.is_ascii_punctuation() || !HEADERS.iter().any(|name| is_header(text, *name)) {
        return false;
    }
    let length = rest.iter().take(6).position(|mark| mark == field).unwrap_or(0);
    let is_new = |at: usize| rest[at].is_ascii_punctuation() && !rest[..at].contains(&rest[at]);
    length >= 3 && (0..length).all(is_new)
}

/// A batch's header or trailer, which belongs to no message.
fn is_envelope(line: &[u8]) -> bool {
    let named = |name: &&[u8; 3]| line.get(..3).is_some_and(|own| own.eq_ignore_ascii_case(*name));
    [b"FHS", b"BHS", b"BTS", b"FTS"].iter().any(named)
        && line.get(3).is_none_or(u8::is_ascii_punctuation)
}

pub(crate) struct Message {
    /// Each segment ends in CR, and a break within a field is LF.
    pub(crate) text: String,
    /// What is to be stored, if that is not `text`. A stored message has CR after every line, and
    /// keeps its bytes if it names their character set, which must stay true.
    pub(crate) original: Option<Vec<u8>>,
}

pub(crate) struct Messages<'a> {
    input: Input<'a>,
    from: Box<dyn BufRead + 'a>,
    code_page: CodePage,
    /// The line that is read but not yet used.
    line: Vec<u8>,
    /// What followed it with no line end between, from a header on, and how much of that is used.
    joined: (Vec<u8>, usize),
    pub(crate) notes: Notes,
}

impl<'a> Messages<'a> {
    pub(crate) fn new(input: Input<'a>, code_page: CodePage) -> Result<Self, Error> {
        // Each message may have a character set of its own, so only UTF-16 is decoded beforehand.
        let from: Box<dyn BufRead> = match encoding::wide(&input.head(1024)?) {
            Some(encoding) => Box::new(TextFile { input, encoding }.bounded_reader()?),
            None => Box::new(BufReader::new(input.open()?)),
        };
        Ok(Self {
            input,
            from,
            code_page,
            line: Default::default(),
            joined: Default::default(),
            notes: Default::default(),
        })
    }

    pub(crate) fn next(&mut self) -> Result<Option<Message>, Error> {
        let mut bytes = Vec::new();
        while !self.line.is_empty() || self.read_segment()? {
            let starts = is_header(&self.line, b"MSH");
            // A line of a report may start with `FHS:`.
            let is_text = bytes.get(3).zip(self.line.get(3)).is_some_and(|(a, b)| a != b)
                && !is_header(&self.line, &self.line[..3]);
            let wraps = is_envelope(&self.line) && !is_text;
            if (starts || wraps) && !bytes.is_empty() {
                break;
            }
            // Before a header on the same line stands a last segment, or else a log's own words.
            let is_logged = self.is_before_header() && self.line.get(3) != bytes.get(3);
            if starts || !(bytes.is_empty() || is_logged) {
                bytes.extend(self.line.iter().chain(b"\r"));
            } else if !wraps {
                self.notes.add(NoteKind::NotRows, 1);
            }
            self.line.clear();
            self.check(bytes.len())?;
        }
        if bytes.is_empty() { Ok(None) } else { self.decode(bytes).map(Some) }
    }

    fn check(&self, length: usize) -> Result<(), Error> {
        let over = || Problem::Over(Limit::Message).in_file(self.input.path);
        Limit::Message.allows(length).then_some(()).ok_or_else(over)
    }

    fn is_before_header(&self) -> bool {
        self.joined.1 < self.joined.0.len()
    }

    /// Moves to the next line, or to as much of it as stands before a header.
    fn read_segment(&mut self) -> Result<bool, Error> {
        if !self.is_before_header() {
            if !self.read_line()? {
                return Ok(false);
            }
            std::mem::swap(&mut self.line, &mut self.joined.0);
            self.joined.1 = 0;
        }
        let rest = &self.joined.0[self.joined.1..];
        let end = (1..rest.len()).find(|&at| is_inner_header(&rest[at..]));
        let segment = &rest[..end.unwrap_or(rest.len())];
        self.joined.1 += segment.len();
        end.and(segment.strip_suffix(BYTE_ORDER_MARK))
            .unwrap_or(segment)
            .clone_into(&mut self.line);
        Ok(true)
    }

    /// Moves to the next line that is not blank, or returns false at the end.
    fn read_line(&mut self) -> Result<bool, Error> {
        loop {
            let rest = self.from.fill_buf().map_err(Error::io(self.input.path))?;
            let end = rest.iter().position(|byte| ENDS.contains(byte));
            let at_last = rest.is_empty();
            let piece = &rest[..end.unwrap_or(rest.len())];
            self.line.extend_from_slice(piece);
            let used = piece.len() + usize::from(end.is_some());
            self.from.consume(used);
            self.check(self.line.len())?;
            if end.is_none() && !at_last {
                continue;
            }
            // Files that were joined end to end keep their byte-order marks.
            let text = self.line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&self.line);
            let blank = text.iter().take_while(|byte| b" \t\0".contains(byte)).count();
            self.line.drain(..self.line.len() - text.len() + blank);
            if at_last || !self.line.is_empty() {
                return Ok(!self.line.is_empty());
            }
        }
    }

    fn decode(&mut self, bytes: Vec<u8>) -> Result<Message, Error> {
        let header = bytes.split(|byte| *byte == b'\r').next().unwrap_or_default();
        let sets = header.split(|byte| *byte == header[3]).nth(17).unwrap_or_default();
        let sets = sets.split(|byte| *byte == header[5]).take(4);
        let declared = encoding::first_declared(sets.filter_map(|set| str::from_utf8(set).ok()));
        let encoding = match declared {
            Some(encoding) => encoding,
            None if str::from_utf8(&bytes).is_ok() => encoding_rs::UTF_8,
            None => {
                let message = Input::memory(self.input.path, &bytes);
                let (file, guess) = encoding::text_file(message, self.code_page)?;
                self.notes.add(|_| NoteKind::ReadAsWindows1252, guess.is_some().into());
                file.encoding
            }
        };
        let text = encoding::decode(&bytes, encoding).map_err(|p| p.in_file(self.input.path))?;
        let text = text.into_owned();
        let original = (declared.is_some() && text.as_bytes() != bytes).then_some(bytes);
        Ok(match continuations::joined(&text) {
            Some(joined) => {
                Message { text: joined, original: original.or(Some(text.into_bytes())) }
            }
            None => Message { text, original },
        })
    }
}
