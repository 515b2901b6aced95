//! Streams a file as UTF-8, strictly: no byte is ever replaced.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Decoder, DecoderResult, Encoding};

use super::{Error, Limit, Problem};

/// Bytes read at a time.
pub(super) const CHUNK: usize = 64 << 10;

/// A text file whose encoding is known. It can be read more than once.
#[derive(Clone, Copy)]
pub(super) struct TextFile<'a> {
    pub(super) path: &'a Path,
    pub(super) encoding: &'static Encoding,
    /// Told how far into the file a reader is.
    pub(super) progress: &'a dyn Fn(u64),
}

impl<'a> TextFile<'a> {
    pub(super) fn chunks(self) -> Result<Chunks<'a>, Error> {
        Ok(Chunks {
            file: File::open(self.path).map_err(Error::io(self.path))?,
            source: self,
            decoder: self.encoding.new_decoder_with_bom_removal(),
            raw: Vec::with_capacity(CHUNK),
            text: String::new(),
            position: 0,
            state: State::Reading,
        })
    }

    pub(super) fn lines(self, limit: Limit) -> Result<Lines<'a>, Error> {
        Ok(Lines { chunks: self.chunks()?, at: 0, after_cr: false, number: 0, limit })
    }
}

enum State {
    Reading,
    Ended,
    Malformed,
}

/// A file's text, a piece at a time.
pub(super) struct Chunks<'a> {
    source: TextFile<'a>,
    file: File,
    decoder: Decoder,
    raw: Vec<u8>,
    text: String,
    position: u64,
    state: State,
}

impl Chunks<'_> {
    pub(super) fn text(&self) -> &str {
        &self.text
    }

    /// Moves to the next piece, or returns false at the end. All the text before a malformed byte
    /// is given out first, so the caller's `line` is then the line of that byte.
    pub(super) fn advance(&mut self, line: u64) -> Result<bool, Error> {
        let TextFile { path, encoding, progress } = self.source;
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
            self.position += read as u64;
            progress(self.position);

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

/// A file's lines, which end in LF, CRLF or CR.
pub(super) struct Lines<'a> {
    chunks: Chunks<'a>,
    at: usize,
    after_cr: bool,
    number: u64,
    limit: Limit,
}

impl Lines<'_> {
    /// The number of the line last read, from 1.
    pub(super) fn number(&self) -> u64 {
        self.number
    }

    /// Replaces `line` with the next one, without its end. Returns false when there is none.
    pub(super) fn read(&mut self, line: &mut String) -> Result<bool, Error> {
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
                return Err(Problem::Over(self.limit).at(self.chunks.source.path, self.number + 1));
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
pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == '\0' || c == '\x1A')
}

pub(super) fn is_blank(text: &str) -> bool {
    trim(text).is_empty()
}
