//! Reads JSON in bounded memory: a whole file, one line, or a Bundle's resources in turn.

use std::cell::Cell;
use std::fmt;
use std::io::{self, BufReader, Read};

use serde::Deserialize;
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::error::quote;
use super::fhir::{Key, Outline, Patients, Rule};
use super::keywords::Collector;
use super::pass::Stop;
use super::text::{CHUNK, Chunks, TextFile};
use super::{Error, Limit, Problem};

/// Checks a whole file, and gives `keywords` what the FHIR rule finds in it.
pub(super) fn read_file(
    file: TextFile<'_>,
    keywords: &mut Collector<'_>,
    split: bool,
) -> Result<Outline, Error> {
    let pending = Cell::new(0);
    let mut stream = Stream::new(file, &pending, true)?;
    let mut rule = Rule::new(keywords, None, split, &pending);
    let outline = rule.apply(serde_json::Deserializer::from_reader(BufReader::new(&mut stream)));
    outline.map_err(|error| stream.explain(&error, rule.exceeded))
}

/// As [`read_file`], for a line or a resource. `around` has the Patients of its Bundle.
pub(super) fn read_text(
    text: &str,
    keywords: &mut Collector<'_>,
    around: Option<&Patients>,
) -> Result<Outline, Problem> {
    let pending = Cell::new(0);
    let mut rule = Rule::new(keywords, around, around.is_some(), &pending);
    let outline = rule.apply(serde_json::Deserializer::from_str(text));
    outline.map_err(|error| problem(&error, rule.exceeded))
}

/// Calls `f` with the exact text of each resource of the Bundle in a file.
pub(super) fn resources_in_file(
    file: TextFile<'_>,
    f: &mut dyn FnMut(&str) -> Result<(), Stop>,
) -> Result<(), Stop> {
    visit_bundle(file, false, f)
}

fn visit_bundle(
    file: TextFile<'_>,
    rewrite_cr: bool,
    f: &mut dyn FnMut(&str) -> Result<(), Stop>,
) -> Result<(), Stop> {
    let pending = Cell::new(0);
    let mut stream = Stream::new(file, &pending, rewrite_cr)?;
    let mut each = |resource: Box<RawValue>| f(resource.get());
    let mut bundle = Bundle { each: &mut each, pending: &pending, stopped: None };
    let parsed = serde_json::Deserializer::from_reader(BufReader::new(&mut stream))
        .deserialize_map(&mut bundle);
    match bundle.stopped {
        Some(stop) => Err(stop),
        None => parsed.or_else(|error| {
            if !rewrite_cr {
                // Meets the fault again, now with its true line.
                visit_bundle(file, true, &mut |_| Ok(()))?;
            }
            Err(stream.explain(&error, None).into())
        }),
    }
}

/// As [`resources_in_file`], for a Bundle inside another. Nothing is copied.
pub(super) fn resources_in_text(
    file: TextFile<'_>,
    text: &str,
    f: &mut dyn FnMut(&str) -> Result<(), Stop>,
) -> Result<(), Stop> {
    let mut each = |resource: &RawValue| f(resource.get());
    let mut bundle = Bundle { each: &mut each, pending: &Cell::new(0), stopped: None };
    let parsed = serde_json::Deserializer::from_str(text).deserialize_map(&mut bundle);
    match bundle.stopped {
        Some(stop) => Err(stop),
        None => parsed.map_err(|error| problem(&error, None).in_file(file.path).into()),
    }
}

fn problem(error: &serde_json::Error, exceeded: Option<Limit>) -> Problem {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
    match exceeded {
        Some(limit) => Problem::Over(limit),
        None if error.is_eof() => Problem::CutOff,
        None if cause == "trailing characters" => Problem::TrailingText,
        None => Problem::Json(quote(&format!("column {}: {cause}", error.column()))),
    }
}

/// Feeds the parser, and stops it before it can buffer a value that is over the limit.
struct Stream<'a> {
    file: TextFile<'a>,
    chunks: Chunks<'a>,
    at: usize,
    /// Bytes given out since the parser last set this to zero, which it does between values.
    pending: &'a Cell<u64>,
    /// The parser counts lines by LF alone, so a pass that keeps no text gives it LF for CR.
    rewrite_cr: bool,
    after_cr: bool,
    line: u64,
    failure: Option<Error>,
}

impl<'a> Stream<'a> {
    fn new(file: TextFile<'a>, pending: &'a Cell<u64>, rewrite_cr: bool) -> Result<Self, Error> {
        let chunks = file.chunks()?;
        Ok(Self {
            file,
            chunks,
            at: 0,
            pending,
            rewrite_cr,
            after_cr: false,
            line: 1,
            failure: None,
        })
    }

    fn fill(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        // The slack is for what the parser's buffer has read ahead.
        if self.pending.get() > Limit::JsonValue.most() + CHUNK as u64 {
            return Err(Problem::Over(Limit::JsonValue).at(self.file.path, self.line));
        }
        if self.at == self.chunks.text().len() {
            self.at = 0;
            self.chunks.advance(self.line)?;
        }
        let rest = &self.chunks.text().as_bytes()[self.at..];
        let count = rest.len().min(buffer.len());
        let text = &rest[..count];
        buffer[..count].copy_from_slice(text);
        for at in memchr::memchr2_iter(b'\n', b'\r', text) {
            let after_cr = at.checked_sub(1).map_or(self.after_cr, |before| text[before] == b'\r');
            let ends_line = text[at] == b'\r' || !after_cr;
            self.line += u64::from(ends_line);
            if self.rewrite_cr {
                buffer[at] = if ends_line { b'\n' } else { b' ' };
            }
        }
        self.after_cr = text.ends_with(b"\r");
        self.at += count;
        self.pending.set(self.pending.get() + count as u64);
        Ok(count)
    }

    fn explain(&mut self, error: &serde_json::Error, exceeded: Option<Limit>) -> Error {
        let line = error.line().max(1) as u64;
        self.failure.take().unwrap_or_else(|| problem(error, exceeded).at(self.file.path, line))
    }
}

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill(buffer).map_err(|error| {
            self.failure = Some(error);
            io::ErrorKind::InvalidData.into()
        })
    }
}

/// Visits a Bundle. `R` is a resource's text, owned or borrowed.
struct Bundle<'a, R> {
    each: &'a mut dyn FnMut(R) -> Result<(), Stop>,
    pending: &'a Cell<u64>,
    stopped: Option<Stop>,
}

#[derive(Deserialize)]
#[serde(expecting = "a Bundle entry")]
struct Entry<R> {
    resource: Option<R>,
}

impl<'de, R: Deserialize<'de>> Visitor<'de> for &mut Bundle<'_, R> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a Bundle")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        while let Some(key) = members.next_key::<Key>()? {
            self.pending.set(0);
            if key == Key::Entry {
                members.next_value_seed(Entries(&mut *self))?;
            } else {
                members.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }
}

struct Entries<'b, 'a, R>(&'b mut Bundle<'a, R>);

impl<'de, R: Deserialize<'de>> DeserializeSeed<'de> for Entries<'_, '_, R> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de, R: Deserialize<'de>> Visitor<'de> for Entries<'_, '_, R> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of Bundle entries")
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        while let Some(entry) = entries.next_element::<Option<Entry<R>>>()? {
            self.0.pending.set(0);
            if let Some(resource) = entry.and_then(|entry| entry.resource)
                && let Err(stop) = (self.0.each)(resource)
            {
                self.0.stopped = Some(stop);
                return Err(de::Error::custom("stopped"));
            }
        }
        Ok(())
    }
}
