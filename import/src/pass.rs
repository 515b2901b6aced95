//! Makes one pass over an upload's files, in which it tells each file's format and makes its
//! documents.
//!
//! The scan and the upload run this same code under the same [`PassConfig`], so what the owner was
//! shown is what gets sent. A file is checked for changes both before and after it is read.

mod documents;
mod omop;
mod packed;
mod releasing;
mod resources;
mod rows;
mod screening;

use std::cell::Cell;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::Path;
use std::sync::Arc;

use tracedoor_crypto::Keyword;

pub(crate) use self::omop::Survey;
use self::releasing::Releasing;
use self::screening::Screening;
use crate::archive::UnpackBudget;
use crate::document::Document;
use crate::encoding::{self, CodePage};
use crate::error::{Error, Problem};
use crate::fhir::{Index, Links, Syntax};
use crate::format::{self, Format};
use crate::id_collisions::IdCollisions;
use crate::input::{Input, Origin};
use crate::keywords::{Collector, FamilyCode, Rule};
use crate::letter_case::CaseCollisions;
use crate::merges::Merges;
use crate::note::{NoteKind, Notes, SkipReason};
use crate::omop::Vocabulary;
use crate::options::Options;
use crate::release::{Consent, People, Withheld};
use crate::statement::Patient;
use crate::text::{TextFile, is_among};
use crate::walk::Source;
use crate::{cda, dicom, hl7, names, xml};

/// What reading a file brings.
pub(crate) enum Output {
    Document(Document, Vec<FamilyCode>),
    /// A document with no keyword, that another rule or option would have uploaded.
    Withdrawn(Document),
    Skipped {
        name: String,
        reason: SkipReason,
    },
    Note(NoteKind),
    /// The file of this name is not empty, and yet gives no document.
    NoDocuments(String, SkipReason),
    /// The table of this name has other rows than it would, were its stray quotes believed.
    StrayQuotes(String),
    /// A row was read that gives nothing yet.
    Progress,
}

/// Why a file was not read to its end.
pub(crate) enum Stop {
    Failed(Error),
    /// The receiver of the outputs wants no more.
    Asked,
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// Takes each output, with the path of its file.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(&Path, Output) -> Result<(), Stop>;

/// What every pass over one upload goes by.
pub(crate) struct PassConfig {
    pub(crate) options: Options,
    pub(crate) code_page: CodePage,
    pub(crate) rule: Rule,
    /// What the references that leave their own file lead to.
    pub(crate) index: Index,
    pub(crate) vocabulary: Vocabulary,
    pub(crate) withheld: Withheld,
    pub(crate) consent: Consent,
    pub(crate) people: People,
}

pub(crate) struct Pass<'p> {
    config: &'p PassConfig,
    keywords: Collector<'p>,
    pub(crate) links: Links,
    /// If there is one, the pass makes no documents, and only fills it with what `links` wants.
    pub(crate) gathered: Option<Index>,
    /// The same for the vocabulary of an OMOP upload.
    pub(crate) survey: Option<Survey>,
    /// False once the scan is over, when nobody wants what a pass learns of its patients.
    pub(crate) notes_patients: bool,
    pub(crate) merges: Merges,
    pub(crate) releasing: Releasing<'p>,
    /// Those of the latest statement. Only statements of one document ever share the list.
    latest_patients: Arc<[Patient]>,
    /// Some patient has no server, or the one that the owner has named.
    has_own_patients: bool,
    id_collisions: IdCollisions,
    read_codes: CaseCollisions,
    columns: rows::ColumnSearch,
}

impl<'p> Pass<'p> {
    pub(crate) fn new(config: &'p PassConfig) -> Self {
        Self {
            config,
            keywords: Collector::new(&config.rule),
            links: Default::default(),
            gathered: None,
            survey: None,
            notes_patients: true,
            releasing: Releasing::new(config),
            merges: config.options.merges.clone(),
            latest_patients: Default::default(),
            has_own_patients: false,
            id_collisions: Default::default(),
            read_codes: Default::default(),
            columns: Default::default(),
        }
    }

    pub(crate) fn read(
        &mut self,
        source: &Source,
        progress: &dyn Fn(u64),
        sink: Sink<'_>,
    ) -> Result<(), Stop> {
        let Source { path, name, size, direct, .. } = source;
        if !source.regular {
            sink(path, Output::NoDocuments(name.clone(), SkipReason::NotAFile))?;
            return sink(
                path,
                Output::Skipped { name: name.clone(), reason: SkipReason::NotAFile },
            );
        }
        // Parts of a file are read twice, but progress only moves forward.
        let furthest = Cell::new(0);
        let progress = &|position: u64| {
            furthest.set(furthest.get().max(position.min(*size)));
            progress(furthest.get());
        };
        let file = File {
            input: Input { path, size: *size, origin: Origin::File(progress) },
            name,
            whole: name,
            direct: *direct,
            listed: source.listed.as_deref(),
            depth: 0,
            budget: &UnpackBudget::for_size(*size),
        };
        source.check_unchanged()?;
        Reader::run(self, file, sink)?;
        Ok(source.check_unchanged()?)
    }

    /// The server that the owner's base stands for: the only one that Bundles name, unless other
    /// patients have that base already, and could have the same ids.
    pub(crate) fn home(&self) -> Option<String> {
        let is_lone = self.links.servers.len() == 1 && !self.has_own_patients;
        self.links.servers.first().filter(|_| is_lone && self.config.rule.base.is_some()).cloned()
    }

    /// Some tables of a folder may lack the columns, but if all do, a name is mistyped.
    pub(crate) fn check_columns_were_found(&mut self) -> Result<(), Error> {
        std::mem::take(&mut self.columns).conclude(&self.config.options)
    }
}

/// A file on disk, or in an archive.
#[derive(Clone, Copy)]
struct File<'a> {
    input: Input<'a>,
    /// How the names of its parts begin.
    name: &'a str,
    /// Its name if it is one document. That has the extension to go by.
    whole: &'a str,
    /// Named by the user, rather than found in a folder.
    direct: bool,
    /// Its keywords, if the manifest lists it or the archive that it is in.
    listed: Option<&'a [Keyword]>,
    /// How many archives it is in.
    depth: usize,
    budget: &'a UnpackBudget,
}

/// What a file has given so far.
#[derive(Default)]
struct FileOutcome {
    documents: bool,
    /// Why something was last skipped.
    reason: Option<SkipReason>,
}

/// A pass, at one file.
struct Reader<'a, 'p> {
    pass: &'a mut Pass<'p>,
    file: File<'a>,
    sink: Sink<'a>,
    /// The rows, messages or resources so far.
    parts: u64,
    notes: Notes,
    given: FileOutcome,
    /// It is in a format that has statements, whether or not they are read.
    holds_records: bool,
    screening: Screening,
}

impl<'a, 'p> Reader<'a, 'p> {
    fn run(pass: &'a mut Pass<'p>, file: File<'a>, sink: Sink<'a>) -> Result<FileOutcome, Stop> {
        let mut reader = Self {
            pass,
            file,
            sink,
            parts: 0,
            notes: Default::default(),
            given: Default::default(),
            holds_records: false,
            screening: Default::default(),
        };
        reader.read()?;
        let mut notes = std::mem::take(&mut reader.notes);
        notes.add(NoteKind::DanglingReferences, std::mem::take(&mut reader.pass.links.dangling));
        notes.iter().try_for_each(|kind| reader.send(Output::Note(kind)))?;
        let FileOutcome { documents, reason } = &reader.given;
        let is_suspect = |why: &SkipReason| *why != SkipReason::Empty && !why.is_intended();
        if let Some(reason) = reason.clone().filter(|why| !documents && is_suspect(why)) {
            reader.send(Output::NoDocuments(file.name.to_owned(), reason))?;
        }
        Ok(reader.given)
    }

    fn options(&self) -> &'p Options {
        &self.pass.config.options
    }

    /// Whether only the formats that an extension has always named are to be read. A file that
    /// the owner has given keywords by hand must not gain others unasked.
    fn is_closed(&self) -> bool {
        let by_hand = self.file.listed.is_some() || !self.options().keywords.is_empty();
        by_hand && !self.options().look_inside && self.options().facts.is_none()
    }

    fn read(&mut self) -> Result<(), Stop> {
        let input = self.file.input;
        let extension = names::extension(self.file.whole);
        if self.options().omop {
            return self.omop(&extension);
        }
        let named = Format::by_extension(&extension);
        let found = match Format::of(input, &extension) {
            // A file that nothing marks as a record need not be readable.
            Err(Error::Io { .. }) if !is_among(&extension, "gz|zip|xlsx|hl7|xml|dcm") => named,
            // What is taken whole need not be sound.
            Err(Error::Input { .. }) if self.is_closed() => named,
            found => found?,
        };
        self.holds_records = found != Format::Other;
        let by_hand = self.file.listed.is_some() || self.is_closed();
        let is_list = by_hand && named == Format::Json && format::is_list_of_resources(input)?;
        let is_inside = found != named || is_list;
        let format = match (is_inside && self.is_closed(), self.file.listed) {
            (true, listed) => {
                self.send(Output::Note(NoteKind::TakenWhole))?;
                self.pass.columns.taken_whole(found, input.path);
                if listed.is_some() || is_list { None } else { Some(named) }
            }
            (false, Some(_)) if !is_inside && self.file.depth == 0 => None,
            (false, _) => Some(found),
        };
        match format {
            Some(Format::Json) => self.resources(Syntax::Json),
            Some(Format::FhirXml) => self.resources(Syntax::Xml),
            Some(Format::Ndjson) => self.lines(),
            Some(Format::Gzip) => self.gzip(),
            Some(Format::Zip) => self.zip(),
            _ if self.pass.gathered.is_some() => Ok(()),
            None => self.whole(SkipReason::NoKeyword),
            Some(Format::Hl7) => self.messages(),
            Some(Format::Cda) => {
                let file = self.text_file(Syntax::Xml)?;
                cda::read(file, &mut |statement| self.take(&statement))?;
                self.whole(SkipReason::NoKeyword)
            }
            Some(Format::Dicom) => {
                self.take(&dicom::read(input, self.pass.config.code_page)?);
                self.whole(SkipReason::NoKeyword)
            }
            Some(Format::Table) => self.table(true),
            // Excel saves "Unicode Text" as .txt, and databases export under any name.
            Some(Format::Other) if extension == "txt" || self.file.direct => self.table(false),
            Some(Format::Other) => self.whole(SkipReason::NoKeywordGiven),
        }
    }

    fn text_file(&mut self, syntax: Syntax) -> Result<TextFile<'a>, Stop> {
        let open = if syntax == Syntax::Xml { xml::text_file } else { encoding::text_file };
        let (file, guess) = open(self.file.input, self.pass.config.code_page)?;
        guess.into_iter().try_for_each(|kind| self.send(Output::Note(kind)))?;
        Ok(file)
    }

    fn messages(&mut self) -> Result<(), Stop> {
        let mut messages = hl7::Messages::new(self.file.input, self.pass.config.code_page)?;
        while let Some(message) = messages.next()? {
            hl7::read(&message.text, &mut |statement| self.take(&statement));
            self.parts += 1;
            let bytes = message.original.unwrap_or_else(|| message.text.into_bytes());
            self.part(&format!("message-{}.hl7", self.parts), bytes, SkipReason::NoKeyword, None)?;
        }
        if self.parts == 0 {
            return self.whole(SkipReason::NoKeywordGiven);
        }
        messages.notes.iter().try_for_each(|kind| self.send(Output::Note(kind)))
    }

    /// Tells a folder, or one in an archive, from the others.
    fn folder(&self) -> u64 {
        BuildHasherDefault::<DefaultHasher>::default().hash_one(self.file.input.path.parent())
    }

    fn send(&mut self, output: Output) -> Result<(), Stop> {
        (self.sink)(self.file.input.path, output)
    }

    fn error(&self, problem: Problem) -> Stop {
        problem.in_file(self.file.input.path).into()
    }
}
