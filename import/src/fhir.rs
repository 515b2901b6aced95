//! Reads FHIR, in JSON or XML, into one statement for each resource.
//!
//! A reference may point forwards, so none is followed until a [`FirstReading`] has indexed the
//! whole text. [`walker`] picks out of each resource what is needed, [`index`] holds what a
//! reference can lead to, and [`links`] follows the references. [`meaning`] has the table of which
//! elements make each resource's event.

mod drugs;
mod elements;
mod handle;
mod index;
mod json;
mod key;
mod labels;
mod links;
mod meaning;
mod path;
mod referent;
mod resource;
mod walker;
mod xml;

use std::path::Path;

pub(crate) use index::{Index, Scope};
pub(crate) use links::Links;
pub use referent::Referent;
pub(crate) use referent::Referents;
pub(crate) use resource::Resource;
pub(crate) use walker::Outline;

use self::resource::EachEntry;
use self::walker::Walker;
use crate::error::{Error, Problem};
use crate::input::Input;
use crate::statement::Statement;
use crate::text::TextFile;

/// Resources that take up to this much are kept from the first reading, which saves a second.
const CACHE_BYTES: usize = 8 << 20;

/// What a feed knows a resource by. None if it has no id.
fn feed_key(kind: &str, id: &str) -> Option<String> {
    (!id.is_empty()).then(|| format!("{kind}/{id}"))
}

/// The same for the resource that a URL names.
pub(crate) fn key_in(url: &str) -> Option<String> {
    handle::literal(url).and_then(|(_, kind, id)| feed_key(kind, id))
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Syntax {
    Json,
    Xml,
}

/// How much is read of each resource.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Depth {
    /// Its terms, its patients and its merges, which is far quicker.
    Keywords,
    /// Its date and its events too.
    Events,
}

impl Depth {
    pub(crate) fn with_events(reads_events: bool) -> Self {
        if reads_events { Self::Events } else { Self::Keywords }
    }
}

/// A resource, a Bundle or an array of those. It can be read more than once.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    File(TextFile<'a>),
    /// Part of a file, such as a line.
    Part {
        text: &'a str,
        path: &'a Path,
        line: Option<u64>,
    },
}

impl<'a> Source<'a> {
    fn as_file(self) -> TextFile<'a> {
        match self {
            Self::File(file) => file,
            Self::Part { text, path, .. } => TextFile::utf8(Input::memory(path, text.as_bytes())),
        }
    }

    /// Checks all of it, and gives `each` its resources, inner ones first.
    pub(crate) fn walk(
        self,
        syntax: Syntax,
        depth: Depth,
        each: &mut dyn FnMut(Resource) -> Result<(), Problem>,
    ) -> Result<Outline, Error> {
        let mut walker = Walker::new(depth, each);
        match (syntax, self) {
            (Syntax::Xml, _) => xml::walk(self.as_file(), &mut walker)?,
            (Syntax::Json, Self::File(file)) => json::walk_file(file, &mut walker)?,
            (Syntax::Json, Self::Part { text, path, line }) => json::walk_text(text, &mut walker)
                .map_err(|problem| Error::Input {
                path: path.to_owned(),
                line,
                problem,
            })?,
        }
        Ok(walker.outline)
    }

    /// The entries of a Bundle, or the elements of an array.
    pub(crate) fn entries<E: From<Error>>(
        self,
        syntax: Syntax,
        each: EachEntry<'_, E>,
    ) -> Result<(), E> {
        match (syntax, self) {
            (Syntax::Xml, _) => xml::entries(self.as_file(), each),
            (Syntax::Json, Self::File(file)) => json::entries_in_file(file, false, each),
            (Syntax::Json, Self::Part { text, path, line }) => {
                json::entries_in_text(text, each, |problem| Error::Input {
                    path: path.to_owned(),
                    line,
                    problem,
                })
            }
        }
    }
}

/// A first reading. References may point forwards, so none can be followed before its end.
pub(crate) struct FirstReading<'a> {
    source: Source<'a>,
    syntax: Syntax,
    depth: Depth,
    pub(crate) outline: Outline,
    /// What references can lead to within it.
    pub(crate) index: Index,
    cached: Option<Vec<Resource>>,
}

impl<'a> FirstReading<'a> {
    pub(crate) fn of(source: Source<'a>, syntax: Syntax, depth: Depth) -> Result<Self, Error> {
        let mut index = Index::default();
        let mut cached = Some(Vec::new());
        let mut weight = 0;
        let outline = source.walk(syntax, depth, &mut |resource| {
            if let Some(place) = resource.place {
                index.add_local(&resource, place)?;
            }
            weight += resource.weight();
            match cached.as_mut().filter(|_| weight <= CACHE_BYTES) {
                Some(cached) => cached.push(resource),
                None => cached = None,
            }
            Ok(())
        })?;
        Ok(Self { source, syntax, depth, outline, index, cached })
    }

    /// Gives `each` a statement for every resource. `full_url` and `around` are what the Bundle,
    /// and the upload, that the source came from say.
    pub(crate) fn statements(
        self,
        full_url: Option<&str>,
        around: Option<&Scope<'_>>,
        links: &mut Links,
        each: &mut dyn FnMut(Statement),
    ) -> Result<(), Error> {
        let mut conclude = |mut resource: Resource| {
            if resource.place.is_none() {
                resource.full_url = full_url.map(Into::into);
            }
            resource.labels.extend_from_slice(&self.outline.labels);
            let scope = Scope { index: &self.index, place: resource.place.unwrap_or(0), around };
            links.follow(resource, &scope, self.depth).map(&mut *each)
        };
        match self.cached {
            _ if !self.outline.is_fhir() => Ok(()),
            Some(cached) => {
                let path = self.source.as_file().path();
                cached.into_iter().try_for_each(conclude).map_err(|problem| problem.in_file(path))
            }
            None => self.source.walk(self.syntax, self.depth, &mut conclude).map(drop),
        }
    }
}
