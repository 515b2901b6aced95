//! Streams a text file as UTF-8.
//!
//! Decoding is strict. A byte that does not fit the file's encoding is an error, and is never
//! replaced.

use std::io::{self, BufRead, Read};
use std::path::Path;

use encoding_rs::{Decoder, DecoderResult, Encoding};

use crate::error::{Error, Problem};
use crate::input::Input;
use crate::limit::Limit;

/// Bytes read at a time.
pub(crate) const CHUNK: usize = 64 << 10;

/// A text file whose encoding is known. It can be read more than once.
#[derive(Clone, Copy)]
pub(crate) struct TextFile<'a> {
    pub(crate) input: Input<'a>,
    pub(crate) encoding: &'static Encoding,
}

impl<'a> TextFile<'a> {
    pub(crate) fn utf8(input: Input<'a>) -> Self {
        Self { input, encoding: encoding_rs::UTF_8 }
    }

    pub(crate) fn path(self) -> &'a Path {
        self.input.path
    }

    /// Its text as bytes of UTF-8.
    pub(crate) fn bounded_reader(self) -> Result<BoundedReader<'a>, Error> {
        Ok(BoundedReader {
            chunks: self.chunks()?,
            at: 0,
            line: 1,
            after_cr: false,
            taken: None,
            tape: None,
        })
    }

    pub(crate) fn chunks(self) -> Result<Chunks<'a>, Error> {
        Ok(Chunks {
            file: self.input.open()?,
            source: self,
            decoder: self.encoding.new_decoder_with_bom_removal(),
            raw: Vec::with_capacity(CHUNK),
            text: String::new(),
            state: State::Reading,
        })
    }

    pub(crate) fn lines(self, limit: Limit) -> Result<Lines<'a>, Error> {
        Ok(Lines { chunks: self.chunks()?, at: 0, after_cr: false, number: 0, limit })
    }
}

enum State {
    Reading,
    Ended,
    Malformed,
}

/// A file's text, a piece at a time.
pub(crate) struct Chunks<'a> {
    source: TextFile<'a>,
    file: Box<dyn Read + 'a>,
    decoder: Decoder,
    raw: Vec<u8>,
    text: String,
    state: State,
}

impl Chunks<'_> {
    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// Moves to the next piece, or returns false at the end. All the text before a malformed byte
    /// is given out first, so the caller's `line` is then the line of that byte.
    pub(crate) fn advance(&mut self, line: u64) -> Result<bool, Error> {
        let path = self.source.path();
        let encoding = self.source.encoding;
        self.text.clear();
        while self.text.is_empty() {
            match self.state {
                State::Reading => {}
                State::Ended => return Ok(false),
                State::Malformed => {
                    return Err(Problem::Undecodable(encoding.name()).at(path, line));
                }
            }
            self.raw.clear();
            let mut next = (&mut self.file).take(CHUNK as u64);
            let read = next.read_to_end(&mut self.raw).map_err(Error::io(path))?;

            let room = self.decoder.max_utf8_buffer_length_without_replacement(read);
            self.text.reserve(room.unwrap_or(4 * CHUNK));
            let last = read < CHUNK;
            let (result, _) =
                self.decoder.decode_to_string_without_replacement(&self.raw, &mut self.text, last);
            self.state = match result {
                DecoderResult::InputEmpty if last => State::Ended,
                DecoderResult::InputEmpty => State::Reading,
                DecoderResult::Malformed(..) | DecoderResult::OutputFull => State::Malformed,
            };
        }
        Ok(true)
    }
}

/// Text for a parser that buffers what it reads, and so must be stopped from outside.
pub(crate) struct BoundedReader<'a> {
    chunks: Chunks<'a>,
    at: usize,
    after_cr: bool,
    /// The line of the next byte, from 1.
    pub(crate) line: u64,
    /// Bytes given out since the caller last set this to zero, if it has. Past the limit, reading fails.
    pub(crate) taken: Option<usize>,
    /// While there is one, it gets a copy of all that is given out.
    pub(crate) tape: Option<Vec<u8>>,
}

impl BufRead for BoundedReader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let held = self.taken.max(self.tape.as_ref().map(Vec::len));
        if !Limit::Message.allows(held.unwrap_or(0)) {
            return Err(Problem::Over(Limit::Message).into());
        }
        if self.at == self.chunks.text.len() {
            self.at = 0;
            self.chunks.advance(self.line)?;
        }
        Ok(&self.chunks.text.as_bytes()[self.at..])
    }

    fn consume(&mut self, count: usize) {
        let given = &self.chunks.text.as_bytes()[self.at..][..count];
        for &byte in given {
            self.line += u64::from(byte == b'\r' || (byte == b'\n' && !self.after_cr));
            self.after_cr = byte == b'\r';
        }
        if let Some(tape) = &mut self.tape {
            tape.extend_from_slice(given);
        }
        self.at += count;
        self.taken = self.taken.map(|taken| taken + count);
    }
}

impl Read for BoundedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

/// A file's lines, which end in LF, CRLF or CR.
pub(crate) struct Lines<'a> {
    chunks: Chunks<'a>,
    at: usize,
    after_cr: bool,
    number: u64,
    limit: Limit,
}

impl Lines<'_> {
    /// The number of the line last read, from 1.
    pub(crate) fn number(&self) -> u64 {
        self.number
    }

    /// Replaces `line` with the next one, without its end. Returns false when there is none.
    pub(crate) fn read(&mut self, line: &mut String) -> Result<bool, Error> {
        line.clear();
        loop {
            if self.at == self.chunks.text.len() {
                self.at = 0;
                if !self.chunks.advance(self.number + 1)? {
                    if line.is_empty() {
                        return Ok(false);
                    }
                    break;
                }
            }
            let rest = &self.chunks.text[self.at..];
            if std::mem::take(&mut self.after_cr) && rest.starts_with('\n') {
                self.at += 1;
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', rest.as_bytes());
            let piece = &rest[..end.unwrap_or(rest.len())];
            if !self.limit.allows(line.len() + piece.len()) {
                return Err(
                    Problem::Over(self.limit).at(self.chunks.source.path(), self.number + 1)
                );
            }
            // Files that were joined end to end keep their byte-order marks.
            line.push_str(if line.is_empty() {
                piece.trim_start_matches('\u{FEFF}')
            } else {
                piece
            });
            self.at += piece.len();
            if let Some(end) = end {
                self.after_cr = rest.as_bytes()[end] == b'\r';
                self.at += 1;
                break;
            }
        }
        self.number += 1;
        Ok(true)
    }
}

/// Without white space, the NULs that pad fixed-width exports, or DOS's end-of-file mark.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == '\0' || c == '\x1A')
}

pub(crate) fn is_blank(text: &str) -> bool {
    trim(text).is_empty()
}

/// A name's letters and digits in lower case, so that `Person ID` and `person_id` are one.
pub(crate) fn squeeze(name: &str) -> String {
    if name.is_ascii() {
        let mut squeezed = name.to_ascii_lowercase();
        squeezed.retain(|c| c.is_ascii_alphanumeric());
        return squeezed;
    }
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether `word` is in a list with `|` between its items, in any letter case.
pub(crate) fn is_among(word: &str, list: &str) -> bool {
    list.as_bytes()
        .split(|byte| *byte == b'|')
        .any(|item| item.eq_ignore_ascii_case(word.as_bytes()))
}

pub(crate) fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
