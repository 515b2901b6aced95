//! Reads an upload's files: first to check and count them, and again to send them.
//!
//! An [`Import`] exists only once every file has been read through without an error, so bad input
//! is refused before anything is sent. Each later reading gives the same documents in the same
//! order, and stops at a file whose size or time of modification has changed.

mod code_lists;

use std::any::Any;
use std::collections::{BTreeSet, HashSet};
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};

use crate::document::Document;
use crate::error::Error;
use crate::fhir::{Index, Links, Referent, Referents};
use crate::keywords::Rule;
use crate::merges::Merges;
use crate::note::{NoteKind, SkipReason};
use crate::omop::Vocabulary;
use crate::options::Options;
use crate::parents::Parents;
use crate::pass::{Output, Pass, PassConfig, Sink, Stop, Survey};
use crate::release::{Consent, Lookup, People, Withheld, WithheldSeen, named_id};
use crate::summary::{Summary, SummaryBuilder};
use crate::walk::{self, Source};
use crate::{encoding, manifest};

/// Files that have been read through and found sound.
pub struct Import {
    paths: Vec<PathBuf>,
    sources: Vec<Source>,
    pub(crate) config: PassConfig,
    findings: Findings,
    new_referents: Vec<Referent>,
    attached: AssertUnwindSafe<Option<Box<dyn Any + Send + Sync>>>,
}

#[derive(Default)]
struct Findings {
    summary: Summary,
    without_documents: Vec<(String, SkipReason)>,
    with_stray_quotes: Vec<String>,
    identities: HashSet<String>,
    feed_keys: Vec<u128>,
    codes: WithheldSeen,
}

/// What a pass has learned that changes the keywords of the next.
struct Learned {
    /// The server that the owner's base stands for.
    home: Option<String>,
    links: Links,
    merges: Merges,
    people: People,
}

impl PassConfig {
    /// Takes what a pass has learned of patients, and says whether any of it is new.
    fn learn(&mut self, merges: Merges, people: &People) -> bool {
        let known = self.people.clone();
        people.iter().for_each(|(id, person)| self.people.insert(id, person.clone()));
        let is_new = merges != self.rule.merges || known != self.people;
        self.rule.merges = merges;
        self.consent = Consent::new(&self.options, &self.rule.merges, &self.people);
        is_new
    }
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

    fn count(
        &mut self,
        config: &PassConfig,
        referents: Option<Referents>,
    ) -> Result<(Findings, Learned), Error> {
        let mut pass = Pass::new(config);
        pass.links.referents = referents;
        let mut summary = SummaryBuilder::default();
        let mut found = Findings::default();
        self.notes.iter().for_each(|(file, kind)| summary.note(file, *kind));
        self.read(&mut pass, &mut |file, output| {
            if let Output::Document(document, _) | Output::Withdrawn(document) = &output {
                let feed = config.options.feed.as_ref();
                found.feed_keys.extend(feed.and_then(|feed| feed.key_of(&document.name)));
            }
            match output {
                Output::Document(document, family_codes) => summary.count(document, &family_codes),
                Output::Withdrawn(_) if config.options.feed.is_some() => summary.empty_key(),
                Output::Withdrawn(_) | Output::Progress => {}
                Output::Skipped { name, reason } => summary.skip(file, name, reason),
                Output::Note(kind) => summary.note(file, kind),
                Output::NoDocuments(name, reason) => found.without_documents.push((name, reason)),
                Output::StrayQuotes(name) => found.with_stray_quotes.push(name),
            }
            Ok(())
        })?;
        pass.check_columns_were_found()?;
        found.feed_keys.sort_unstable();
        found.feed_keys.dedup();
        found.summary = summary.finish();
        let mut limits =
            vec![SkipReason::Withheld, SkipReason::PatientNotListed, SkipReason::Unchecked];
        limits.extend(config.options.only_patients.as_ref().map(|_| SkipReason::NoPatient));
        found.summary.withheld = found.summary.skipped_for(&limits);
        found.summary.opted_out = found.summary.skipped_for(&[SkipReason::OptedOut]);
        found.summary.unmatched_codes = config.withheld.unmatched(&pass.releasing.codes);
        found.summary.unmatched_patients = config.consent.unmatched(&pass.releasing.patients);
        let home = pass.home();
        found.identities = pass.releasing.identities;
        found.codes = pass.releasing.codes.without_cache();
        Ok((
            found,
            Learned { home, links: pass.links, merges: pass.merges, people: pass.releasing.people },
        ))
    }

    /// Lists the concepts that an OMOP upload uses, and then looks those up. It also reads `PERSON`.
    fn vocabulary(&mut self, config: &PassConfig) -> Result<(Vocabulary, People), Error> {
        let mut people = None;
        let mut vocabulary = Vocabulary::default();
        for looks_up in [false, true] {
            let mut pass = Pass::new(config);
            pass.survey = Some(Survey { looks_up, only: None, vocabulary });
            self.read(&mut pass, &mut |_, _| Ok(()))?;
            vocabulary = pass.survey.map(|survey| survey.vocabulary).unwrap_or_default();
            people.get_or_insert(pass.releasing.people);
        }
        Ok((vocabulary, people.unwrap_or_default()))
    }

    fn gather(&mut self, config: &PassConfig, wanting: Links) -> Result<(Index, Links), Error> {
        let mut pass = Pass::new(config);
        pass.links = wanting;
        pass.gathered = Some(Index::default());
        self.read(&mut pass, &mut |_, _| Ok(()))?;
        Ok((pass.gathered.unwrap_or_default(), pass.links))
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
        if options.facts.is_some() && options.manifest.is_some() {
            return Err(Error::FactsWithManifest);
        }
        if options.facts.is_some() && options.keywords.iter().any(|it| named_id(it).is_some()) {
            return Err(Error::FactsWithPatient);
        }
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
            withheld: Withheld::new(&options.withhold),
            consent: Consent::new(options, &options.merges, &options.people),
            people: options.people.clone(),
        };

        // Only what some reference lacks is looked for, so memory follows the references.
        let mut scan = Scan { sources: &tree.sources, notes, progress, wanted, done: 0 };
        if options.omop {
            let people;
            (config.vocabulary, people) = scan.vocabulary(&config)?;
            config.learn(options.merges.clone(), &people);
            let unknown = Some(config.vocabulary.unknown()).filter(|count| *count > 0);
            let note = paths.first().zip(unknown);
            scan.notes
                .extend(note.map(|(path, count)| (&**path, NoteKind::UnknownConcepts(count))));
        }
        let feed = options.feed.as_ref();
        let referents = feed.map(|feed| Referents::new(feed.id(), config.rule.base.as_deref()));
        let (mut findings, Learned { home, mut links, merges, people }) =
            scan.count(&config, referents)?;
        config.rule.home = home;
        let has_learned = config.learn(merges, &people);
        if links.wants_more() {
            (config.index, links) = scan.gather(&config, links)?;
        }
        let mut new_referents = Vec::new();
        if let Some((mut referents, path)) = links.referents.zip(paths.first()) {
            config.rule.home.iter().for_each(|home| referents.forget_server(home));
            let completed =
                referents.complete(&mut config.index, &links.wanted, &options.referents);
            completed.map_err(|problem| problem.in_file(path))?;
            new_referents = referents.into_new(&options.referents);
        }
        if config.rule.home.is_some() || !config.index.is_empty() || has_learned {
            let learned;
            (findings, learned) = scan.count(&config, None)?;
            // A merge may name its patient by a reference that only the index resolves.
            if config.learn(learned.merges, &learned.people) {
                findings = scan.count(&config, None)?.0;
            }
        }
        Ok(Self {
            paths: paths.into(),
            sources: tree.sources,
            config,
            findings,
            new_referents,
            attached: AssertUnwindSafe(None),
        })
    }

    /// What the scan found.
    pub fn summary(&self) -> &Summary {
        &self.findings.summary
    }

    /// What it was scanned from.
    #[doc(hidden)]
    pub fn paths(&self) -> &[PathBuf] {
        &self.paths
    }

    /// What it was scanned with.
    #[doc(hidden)]
    pub fn options(&self) -> &Options {
        &self.config.options
    }

    /// The patients who have facts in it, each as [`Keyed::pseudonym`](crate::Keyed::pseudonym)
    /// takes it.
    #[doc(hidden)]
    pub fn identities(&self) -> &HashSet<String> {
        &self.findings.identities
    }

    /// What its withheld codes were looked up in, and those of `earlier` that it has no need of.
    #[doc(hidden)]
    pub fn lookups(&self, earlier: &BTreeSet<Lookup>) -> BTreeSet<Lookup> {
        self.config.lookups(&self.findings.codes, earlier)
    }

    /// Those of [`Options::merges`], and then its own.
    #[doc(hidden)]
    pub fn merges(&self) -> &Merges {
        &self.config.rule.merges
    }

    /// What its facts know of their patients, for [`Options::people`] of a later upload.
    #[doc(hidden)]
    pub fn people(&self) -> &People {
        &self.config.people
    }

    /// The feed that it is for, and the keys that it gives documents for or empties, sorted.
    #[doc(hidden)]
    pub fn feed_keys(&self) -> Option<(u64, &[u128])> {
        self.config.options.feed.as_ref().map(|feed| (feed.id(), &self.findings.feed_keys[..]))
    }

    /// What is to be added to [`Options::referents`] of the feed's later uploads.
    #[doc(hidden)]
    pub fn new_referents(&self) -> &[Referent] {
        &self.new_referents
    }

    /// Frees its identities and all referents, for an owner that has recorded them. It gives the same
    /// documents as before, but its options no longer do for another scan.
    #[doc(hidden)]
    pub fn without_log_entries(mut self) -> Self {
        self.findings.identities = HashSet::new();
        self.new_referents = Vec::new();
        self.config.options.referents = Default::default();
        self
    }

    /// Keeps something that its scanner has read, for whoever uploads it.
    #[doc(hidden)]
    pub fn attach(&mut self, value: impl Any + Send + Sync) {
        self.attached.0 = Some(Box::new(value));
    }

    /// Takes that back.
    #[doc(hidden)]
    pub fn detach<T: Any>(&mut self) -> Option<T> {
        self.attached.0.take()?.downcast().ok().map(|value| *value)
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
    /// In a feed, such a one is empty, and stands for a key whose documents are deleted or left out.
    #[doc(hidden)]
    pub fn for_all<E: From<Error>>(
        &self,
        mut f: impl FnMut(Document) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut pass = Pass::new(&self.config);
        pass.notes_patients = false;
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
