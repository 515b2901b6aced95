//! Reads JSON in bounded memory: a whole file, one line, or a Bundle's resources in turn.

use std::cell::Cell;
use std::fmt;
use std::io::{self, BufReader, Read};
use std::ops::Deref;

use serde::Deserialize;
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::key::Key;
use super::resource::EachEntry;
use super::walker::Walker;
use crate::error::{Error, Problem, quote};
use crate::limit::Limit;
use crate::text::{CHUNK, Chunks, TextFile};

pub(super) fn walk_file(file: TextFile<'_>, walker: &mut Walker<'_>) -> Result<(), Error> {
    let pending = Cell::new(0);
    let mut stream = Stream::new(file, &pending, true)?;
    let json = serde_json::Deserializer::from_reader(BufReader::new(&mut stream));
    walk(json, walker, &pending).map_err(|(error, stopped)| stream.explain(&error, stopped))
}

pub(super) fn walk_text(text: &str, walker: &mut Walker<'_>) -> Result<(), Problem> {
    let json = serde_json::Deserializer::from_str(text);
    walk(json, walker, &Cell::new(0)).map_err(|(error, stopped)| problem(&error, stopped))
}

fn walk<'de, R: serde_json::de::Read<'de>>(
    mut json: serde_json::Deserializer<R>,
    walker: &mut Walker<'_>,
    pending: &Cell<u64>,
) -> Result<(), (serde_json::Error, Option<Problem>)> {
    let mut stopped = None;
    let walk = Walk { walker, pending, stopped: &mut stopped, key: Key::Other, depth: 0 };
    walk.deserialize(&mut json).and_then(|()| json.end()).map_err(|error| (error, stopped))
}

pub(super) fn entries_in_file<E: From<Error>>(
    file: TextFile<'_>,
    rewrite_cr: bool,
    each: EachEntry<'_, E>,
) -> Result<(), E> {
    let pending = Cell::new(0);
    let mut stream = Stream::new(file, &pending, rewrite_cr)?;
    let mut bundle = Bundle::<Box<RawValue>, E>::new(each, &pending);
    let parsed = serde_json::Deserializer::from_reader(BufReader::new(&mut stream))
        .deserialize_any(&mut bundle);
    match bundle.stopped {
        Some(stop) => Err(stop),
        None => parsed.or_else(|error| {
            if !rewrite_cr {
                // Meets the fault again, now with its true line.
                entries_in_file::<E>(file, true, &mut |_, _| Ok(()))?;
            }
            Err(stream.explain(&error, None).into())
        }),
    }
}

/// As [`entries_in_file`]. Nothing is copied.
pub(super) fn entries_in_text<E: From<Error>>(
    text: &str,
    each: EachEntry<'_, E>,
    place: impl Fn(Problem) -> Error,
) -> Result<(), E> {
    let pending = Cell::new(0);
    let mut bundle = Bundle::<&RawValue, E>::new(each, &pending);
    let parsed = serde_json::Deserializer::from_str(text).deserialize_any(&mut bundle);
    match bundle.stopped {
        Some(stop) => Err(stop),
        None => parsed.map_err(|error| place(problem(&error, None)).into()),
    }
}

fn problem(error: &serde_json::Error, stopped: Option<Problem>) -> Problem {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
    match stopped {
        Some(problem) => problem,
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
            return Err(Problem::Over(Limit::JsonValue).at(self.file.path(), self.line));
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

    fn explain(&mut self, error: &serde_json::Error, stopped: Option<Problem>) -> Error {
        let line = error.line().max(1) as u64;
        self.failure.take().unwrap_or_else(|| problem(error, stopped).at(self.file.path(), line))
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

/// Tells the walker the name of the next member.
struct Name<'r, 'w>(&'r mut Walker<'w>);

impl<'de> DeserializeSeed<'de> for Name<'_, '_> {
    type Value = Key;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Key, D::Error> {
        json.deserialize_identifier(self)
    }
}

impl Visitor<'_> for Name<'_, '_> {
    type Value = Key;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a member's name")
    }

    fn visit_str<E>(self, name: &str) -> Result<Key, E> {
        Ok(self.0.member(name))
    }
}

/// Visits the value of the member `key`, or an element of it.
struct Walk<'r, 'w> {
    walker: &'r mut Walker<'w>,
    pending: &'r Cell<u64>,
    stopped: &'r mut Option<Problem>,
    key: Key,
    depth: usize,
}

impl<'w> Walk<'_, 'w> {
    fn child(&mut self, key: Key) -> Walk<'_, 'w> {
        let pending = self.pending;
        let depth = self.depth + 1;
        Walk { walker: self.walker, pending, stopped: self.stopped, key, depth }
    }

    fn stop<E: de::Error>(&mut self, problem: Problem) -> E {
        *self.stopped = Some(problem);
        E::custom("stopped")
    }

    fn enter<E: de::Error>(&mut self) -> Result<(), E> {
        let fits = Limit::JsonDepth.allows(self.depth + 1);
        fits.then_some(()).ok_or_else(|| self.stop(Problem::Over(Limit::JsonDepth)))
    }
}

impl<'de> DeserializeSeed<'de> for Walk<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        self.pending.set(0);
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Walk<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON value")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<(), A::Error> {
        self.enter()?;
        self.walker.open(self.key);
        while let Some(key) = members.next_key_seed(Name(self.walker))? {
            if self.walker.expects_result() {
                // The parser's own reading of a long decimal can be one digit off.
                self.pending.set(0);
                let number: Box<RawValue> = members.next_value()?;
                self.walker.value(key, number.get().trim_matches('"'));
            } else {
                members.next_value_seed(self.child(key))?;
            }
        }
        self.walker.close().map_err(|problem| self.stop(problem))
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut elements: A) -> Result<(), A::Error> {
        self.enter()?;
        self.walker.in_list |= self.depth == 0;
        let key = self.key;
        while elements.next_element_seed(self.child(key))?.is_some() {}
        Ok(())
    }

    fn visit_str<E>(self, text: &str) -> Result<(), E> {
        self.walker.value(self.key, text);
        Ok(())
    }

    // Exports that went through a spreadsheet or a data frame have numbers for codes and ids.
    fn visit_u64<E: de::Error>(self, number: u64) -> Result<(), E> {
        let wanted = matches!(self.key, Key::Code | Key::Id | Key::Value);
        self.visit_str(&if wanted { number.to_string() } else { String::new() })
    }

    fn visit_i64<E: de::Error>(self, _: i64) -> Result<(), E> {
        self.visit_str("")
    }

    // `428.0` is a code of its own in ICD-9, and a larger number may have lost digits.
    fn visit_f64<E: de::Error>(self, number: f64) -> Result<(), E> {
        let whole = number.fract() == 0.0 && (1e3..1e15).contains(&number);
        if whole { self.visit_u64(number as u64) } else { self.visit_str("") }
    }

    fn visit_bool<E: de::Error>(self, truth: bool) -> Result<(), E> {
        let says_no = truth && self.key == Key::Not;
        self.visit_str(if says_no { "true" } else { "" })
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }
}

/// Visits a Bundle, or an array. `R` is a resource's text, owned or borrowed.
struct Bundle<'a, R, E> {
    each: EachEntry<'a, E>,
    pending: &'a Cell<u64>,
    stopped: Option<E>,
    /// Whether the array at hand holds a Bundle's entries, rather than resources.
    in_entries: bool,
    text: std::marker::PhantomData<R>,
}

#[derive(Deserialize)]
#[serde(expecting = "a Bundle entry", rename_all = "camelCase")]
struct Entry<R> {
    resource: Option<R>,
    full_url: Option<R>,
}

impl<'a, R, E> Bundle<'a, R, E> {
    fn new(each: EachEntry<'a, E>, pending: &'a Cell<u64>) -> Self {
        Self { each, pending, stopped: None, in_entries: false, text: std::marker::PhantomData }
    }
}

#[derive(Deserialize, PartialEq)]
#[serde(field_identifier, rename_all = "camelCase")]
enum Member {
    Entry,
    #[serde(other)]
    Other,
}

impl<'de, R, E> DeserializeSeed<'de> for &mut Bundle<'_, R, E>
where
    R: Deserialize<'de> + Deref<Target = RawValue>,
{
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de, R, E> Visitor<'de> for &mut Bundle<'_, R, E>
where
    R: Deserialize<'de> + Deref<Target = RawValue>,
{
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of Bundle entries")
    }

    fn visit_unit<F>(self) -> Result<(), F> {
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        if std::mem::replace(&mut self.in_entries, true) {
            return Err(de::Error::invalid_type(de::Unexpected::Map, &self));
        }
        while let Some(member) = members.next_key::<Member>()? {
            self.pending.set(0);
            if member == Member::Entry {
                members.next_value_seed(&mut *self)?;
            } else {
                members.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<(), A::Error> {
        loop {
            let next = match self.in_entries {
                true => elements.next_element::<Option<Entry<R>>>()?,
                false => elements
                    .next_element()?
                    .map(|resource| Some(Entry { resource, full_url: None })),
            };
            let Some(entry) = next else { return Ok(()) };
            self.pending.set(0);
            let Some(Entry { resource: Some(resource), full_url }) = entry else { continue };
            let url = full_url.and_then(|url| serde_json::from_str::<String>(url.get()).ok());
            if let Err(stop) = (self.each)(resource.get(), url.as_deref().map(str::trim)) {
                self.stopped = Some(stop);
                return Err(de::Error::custom("stopped"));
            }
        }
    }
}
