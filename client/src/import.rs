//! Turns an owner's files into documents and their keywords.
//!
//! [`Import::scan`] reads everything once, so that whatever is broken or ambiguous is reported
//! before anything is uploaded. [`Owner::upload`](crate::Owner::upload) reads it again.
//! `docs/importing.md` describes the formats, the names and the limits.

mod encoding;
mod error;
mod fhir;
mod json;
mod keywords;
mod list;
mod manifest;
mod pass;
mod record;
mod source;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod walk;

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;

use encoding_rs::Encoding;
use tracedoor_crypto::Keyword;

pub use error::{Error, Limit, Problem};
#[doc(hidden)]
pub use list::dated_keywords;
pub use list::keyword_list;
use pass::{Event, Pass, Stop};
pub(crate) use source::sources_of;
use summary::Tally;
pub use summary::{Note, NoteKind, Skip, SkipReason, Summary};
use walk::Source;

/// How files become documents, and where their keywords come from.
#[derive(Debug, Default, Clone)]
#[non_exhaustive]
pub struct Options {
    /// Makes a document of each resource of a FHIR Bundle.
    pub split: bool,
    /// Makes a document of each row of a table, with these columns' cells as its keywords.
    pub columns: Vec<String>,
    /// A table of `path` and `keywords`. The files that it lists are taken whole.
    pub manifest: Option<PathBuf>,
    /// Keywords for every document.
    pub keywords: Vec<Keyword>,
    /// Keywords for no document.
    pub exclude: Vec<Keyword>,
    /// Also indexes each word of a display text or cell.
    pub words: bool,
    /// The code page of text that is not Unicode, such as `windows-1251`.
    pub encoding: Option<String>,
}

/// One thing that a search can return.
#[doc(hidden)]
pub struct Document {
    /// Unique within its import, with `/` between folders.
    pub name: String,
    /// Never empty.
    pub keywords: BTreeSet<Keyword>,
    /// What is stored.
    pub content: Content,
}

/// A document's bytes, or where to read them.
#[doc(hidden)]
pub enum Content {
    /// A line, row or resource.
    Bytes(Vec<u8>),
    /// A whole file, which may be larger than memory.
    File {
        /// Where it is.
        path: PathBuf,
        /// Its length when it was scanned.
        size: u64,
    },
}

impl Content {
    /// The length in bytes.
    pub fn size(&self) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes.len() as u64,
            Self::File { size, .. } => *size,
        }
    }
}

/// Files that have been read through and found sound.
pub struct Import {
    sources: Vec<Source>,
    options: Options,
    code_page: Option<&'static Encoding>,
    summary: Summary,
    /// The files that are not empty and yet give no document, by name, each with why.
    barren: Vec<(String, SkipReason)>,
}

impl Import {
    /// Checks and counts all that is in `paths`. `progress` is told the input bytes read so far.
    pub fn scan(
        paths: &[PathBuf],
        options: &Options,
        progress: &dyn Fn(u64),
    ) -> Result<Self, Error> {
        let code_page = encoding::by_label(options.encoding.as_deref())?;
        let mut tree = walk::walk(paths, options.manifest.as_deref())?;
        let mut tally = Tally::default();
        if let Some(path) = &options.manifest {
            for kind in manifest::apply(path, code_page, &mut tree)? {
                tally.note(path, kind);
            }
        }

        let mut pass = Pass::new(options, code_page);
        let (mut done, mut barren) = (0, Vec::new());
        for source in &tree.sources {
            let (mut gives, mut skipped_for) = (false, None);
            let mut count = |event| {
                match &event {
                    Event::Document(_) => gives = true,
                    Event::Skipped { reason, .. } => skipped_for = Some(reason.clone()),
                    Event::Note(_) => {}
                }
                tally.count(&source.path, event);
                Ok(())
            };
            match pass.read(source, &|read| progress(done + read), &mut count) {
                Err(Stop::Failed(error)) => return Err(error),
                Ok(()) | Err(Stop::Asked) => done += source.size,
            }
            let reason = skipped_for.filter(|reason| !gives && *reason != SkipReason::Empty);
            barren.extend(reason.map(|reason| (source.name.clone(), reason)));
            progress(done);
        }
        pass.check_columns_were_found()?;

        let summary = tally.finish();
        Ok(Self { sources: tree.sources, options: options.clone(), code_page, summary, barren })
    }

    /// What the scan found.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The names of its files.
    pub(crate) fn files(&self) -> impl Iterator<Item = &str> {
        self.sources.iter().map(|source| source.name.as_str())
    }

    pub(crate) fn barren(&self) -> &[(String, SkipReason)] {
        &self.barren
    }

    /// Gives `f` each document that has a keyword, in the same order every time.
    ///
    /// Stops at the first error of `f`, and at a file that has changed since the scan.
    #[doc(hidden)]
    pub fn for_each<E: From<Error>>(
        &self,
        mut f: impl FnMut(Document) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut pass = Pass::new(&self.options, self.code_page);
        let mut outcome = Ok(());
        for source in &self.sources {
            let mut hand_over = |event| {
                if let Event::Document(document) = event {
                    outcome = f(document);
                }
                if outcome.is_ok() { Ok(()) } else { Err(Stop::Asked) }
            };
            match pass.read(source, &|_| {}, &mut hand_over) {
                Ok(()) => {}
                Err(Stop::Asked) => break,
                Err(Stop::Failed(error)) => return Err(error.into()),
            }
        }
        outcome
    }
}

impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Document")
            .field("keywords", &self.keywords.len())
            .field("content", &self.content)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Content").field("size", &self.size()).finish_non_exhaustive()
    }
}

impl fmt::Debug for Import {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Import").field("files", &self.sources.len()).finish_non_exhaustive()
    }
}
