//! Reads an upload's files: first to check and count them, and again to send them.
//!
//! An [`Import`] exists only once every file has been read through without an error, so bad input
//! is refused before anything is sent. Each later reading gives the same documents in the same
//! order, and stops at a file whose size or time of modification has changed.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::document::Document;
use crate::error::Error;
use crate::fhir::{Index, Links};
use crate::keywords::Rule;
use crate::merges::Merges;
use crate::note::{NoteKind, SkipReason};
use crate::omop::Vocabulary;
use crate::options::Options;
use crate::parents::Parents;
use crate::pass::{Output, Pass, PassConfig, Sink, Stop, Survey};
use crate::summary::{Summary, SummaryBuilder};
use crate::walk::{self, Source};
use crate::{encoding, manifest};

/// Files that have been read through and found sound.
pub struct Import {
    sources: Vec<Source>,
    config: PassConfig,
    findings: Findings,
}

#[derive(Default)]
struct Findings {
    summary: Summary,
    without_documents: Vec<(String, SkipReason)>,
    with_stray_quotes: Vec<String>,
}

/// What a pass has learned that changes the keywords of the next.
struct Learned {
    /// The server that the owner's base stands for.
    home: Option<String>,
    links: Links,
    merges: Merges,
}

/// Passes over the files, with one count of the bytes that all of them have read.
struct Scan<'a> {
    sources: &'a [Source],
    /// On the manifest and the table of parents.
    notes: Vec<(&'a Path, NoteKind)>,
    progress: &'a dyn Fn(u64),
    wanted: &'a dyn Fn() -> bool,
    done: u64,
}

impl Scan<'_> {
    fn read(&mut self, pass: &mut Pass<'_>, sink: Sink<'_>) -> Result<(), Error> {
        let wanted = self.wanted;
        let sink = &mut |file: &Path, output| {
            if wanted() { sink(file, output) } else { Err(Stop::Asked) }
        };
        for source in self.sources.iter().take_while(|_| wanted()) {
            match pass.read(source, &|read| (self.progress)(self.done + read), sink) {
                Err(Stop::Failed(error)) => return Err(error),
                Ok(()) | Err(Stop::Asked) => self.done += source.size,
            }
            (self.progress)(self.done);
        }
        Ok(())
    }

    fn count(&mut self, config: &PassConfig) -> Result<(Findings, Learned), Error> {
        let mut pass = Pass::new(config);
        let mut summary = SummaryBuilder::default();
        let mut found = Findings::default();
        self.notes.iter().for_each(|(file, kind)| summary.note(file, *kind));
        self.read(&mut pass, &mut |file, output| {
            match output {
                Output::Document(document, family_codes) => summary.count(document, &family_codes),
                Output::Withdrawn(_) | Output::Progress => {}
                Output::Skipped { name, reason } => summary.skip(file, name, reason),
                Output::Note(kind) => summary.note(file, kind),
                Output::NoDocuments(name, reason) => found.without_documents.push((name, reason)),
                Output::StrayQuotes(name) => found.with_stray_quotes.push(name),
            }
            Ok(())
        })?;
        pass.check_columns_were_found()?;
        let learned = Learned { home: pass.home(), links: pass.links, merges: pass.merges };
        Ok((Findings { summary: summary.finish(), ..found }, learned))
    }

    /// Lists the concepts that an OMOP upload uses, and then looks those up.
    fn vocabulary(&mut self, config: &PassConfig) -> Result<Vocabulary, Error> {
        let mut vocabulary = Vocabulary::default();
        for looks_up in [false, true] {
            let mut pass = Pass::new(config);
            pass.survey = Some(Survey { looks_up, vocabulary });
            self.read(&mut pass, &mut |_, _| Ok(()))?;
            vocabulary = pass.survey.map(|survey| survey.vocabulary).unwrap_or_default();
        }
        Ok(vocabulary)
    }

    fn gather(&mut self, config: &PassConfig, wanting: Links) -> Result<Index, Error> {
        let mut pass = Pass::new(config);
        pass.links = wanting;
        pass.gathered = Some(Index::default());
        self.read(&mut pass, &mut |_, _| Ok(()))?;
        Ok(pass.gathered.unwrap_or_default())
    }
}

impl Import {
    /// Checks and counts all that is in `paths`. `progress` is told the input bytes read so far.
    /// Where references lead from one file to another, the input is read up to four times.
    pub fn scan(
        paths: &[PathBuf],
        options: &Options,
        progress: &dyn Fn(u64),
    ) -> Result<Self, Error> {
        Self::scan_some(paths, options, progress, &|| true)
    }

    /// The same, or `None` as soon as it is no longer `wanted`, which must then stay so.
    #[doc(hidden)]
    pub fn scan_while(
        paths: &[PathBuf],
        options: &Options,
        progress: &dyn Fn(u64),
        wanted: &dyn Fn() -> bool,
    ) -> Result<Option<Self>, Error> {
        Some(Self::scan_some(paths, options, progress, wanted)).filter(|_| wanted()).transpose()
    }

    fn scan_some(
        paths: &[PathBuf],
        options: &Options,
        progress: &dyn Fn(u64),
        wanted: &dyn Fn() -> bool,
    ) -> Result<Self, Error> {
        let code_page = encoding::by_label(options.encoding.as_deref())?;
        let aids: Vec<_> =
            options.manifest.iter().chain(&options.parents).map(AsRef::as_ref).collect();
        let mut tree = walk::walk(paths, &aids)?;
        let mut notes = Vec::new();
        let mut parents = Parents::default();
        if let Some(path) = options.manifest.as_deref() {
            notes.extend(
                manifest::apply(path, code_page, &mut tree)?.into_iter().map(|n| (path, n)),
            );
        }
        if let Some(path) = options.parents.as_deref() {
            let kinds;
            (parents, kinds) = Parents::read(path, code_page)?;
            notes.extend(kinds.into_iter().map(|kind| (path, kind)));
        }
        let rule = Rule::new(options, parents)?;
        let mut config = PassConfig {
            options: options.clone(),
            code_page,
            rule,
            index: Index::default(),
            vocabulary: Vocabulary::default(),
        };

        // Only what some reference lacks is looked for, so memory follows the references.
        let mut scan = Scan { sources: &tree.sources, notes, progress, wanted, done: 0 };
        if options.omop {
            config.vocabulary = scan.vocabulary(&config)?;
            let unknown = Some(config.vocabulary.unknown()).filter(|count| *count > 0);
            let note = paths.first().zip(unknown);
            scan.notes
                .extend(note.map(|(path, count)| (&**path, NoteKind::UnknownConcepts(count))));
        }
        let (mut findings, Learned { home, links, merges }) = scan.count(&config)?;
        config.rule.home = home;
        config.rule.merges = merges;
        if links.wants_more() {
            config.index = scan.gather(&config, links)?;
        }
        if config.rule.home.is_some() || !config.index.is_empty() || !config.rule.merges.is_empty()
        {
            let learned;
            (findings, learned) = scan.count(&config)?;
            // A merge may name its patient by a reference that only the index resolves.
            if learned.merges != config.rule.merges {
                config.rule.merges = learned.merges;
                findings = scan.count(&config)?.0;
            }
        }
        Ok(Self { sources: tree.sources, config, findings })
    }

    /// What the scan found.
    pub fn summary(&self) -> &Summary {
        &self.findings.summary
    }

    /// The names of its files.
    #[doc(hidden)]
    pub fn files(&self) -> impl Iterator<Item = &str> {
        self.sources.iter().map(|source| source.name.as_str())
    }

    /// The files that are not empty and yet give no document, by name, each with why.
    #[doc(hidden)]
    pub fn files_without_documents(&self) -> &[(String, SkipReason)] {
        &self.findings.without_documents
    }

    /// The tables in which a stray quote would have joined rows, by name.
    #[doc(hidden)]
    pub fn tables_with_stray_quotes(&self) -> &[String] {
        &self.findings.with_stray_quotes
    }

    /// The released name of [`Self::files_without_documents`].
    #[doc(hidden)]
    pub fn barren(&self) -> &[(String, SkipReason)] {
        self.files_without_documents()
    }

    /// The released name of [`Self::tables_with_stray_quotes`].
    #[doc(hidden)]
    pub fn recut(&self) -> &[String] {
        self.tables_with_stray_quotes()
    }

    /// Gives `f` each document that has a keyword, in the same order every time.
    ///
    /// Stops at the first error of `f`, and at a file that has changed since the scan.
    #[doc(hidden)]
    pub fn for_each<E: From<Error>>(
        &self,
        mut f: impl FnMut(Document) -> Result<(), E>,
    ) -> Result<(), E> {
        self.for_all(|document| if document.keywords.is_empty() { Ok(()) } else { f(document) })
    }

    /// As [`Self::for_each`], and also those with no keyword that an earlier upload may have stored.
    #[doc(hidden)]
    pub fn for_all<E: From<Error>>(
        &self,
        mut f: impl FnMut(Document) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut pass = Pass::new(&self.config);
        let mut outcome = Ok(());
        for source in &self.sources {
            let mut hand_over = |_: &Path, output| {
                if let Output::Document(document, _) | Output::Withdrawn(document) = output {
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

impl fmt::Debug for Import {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Import").field("files", &self.sources.len()).finish_non_exhaustive()
    }
}
