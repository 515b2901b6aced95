//! One pass over an upload's files: decides what each is, and makes its documents.

use std::cell::Cell;
use std::fs::File;

use encoding_rs::Encoding;

use super::fhir::{Outline, Patients};
use super::keywords::{Collector, Kind};
use super::table::{self, Table};
use super::text::{TextFile, is_blank};
use super::walk::{self, PART_MARK, Source};
use super::{
    Content, Document, Error, Limit, NoteKind, Options, Problem, SkipReason, encoding, json,
};

/// What reading a file brings.
pub(super) enum Event {
    Document(Document),
    Skipped { name: String, reason: SkipReason },
    Note(NoteKind),
}

/// Why a file was not read to its end.
pub(super) enum Stop {
    Failed(Error),
    /// The receiver of the events wants no more.
    Asked,
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub(super) struct Pass<'o> {
    options: &'o Options,
    code_page: Option<&'static Encoding>,
    keywords: Collector<'o>,
    found_columns: bool,
    /// Why the first table that was passed over did not fit.
    misfit: Option<Error>,
}

impl<'o> Pass<'o> {
    pub(super) fn new(options: &'o Options, code_page: Option<&'static Encoding>) -> Self {
        let keywords = Collector::new(options);
        Self { options, code_page, keywords, found_columns: false, misfit: None }
    }

    pub(super) fn read(
        &mut self,
        source: &Source,
        progress: &dyn Fn(u64),
        sink: &mut dyn FnMut(Event) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        // Parts of a file are read twice, but progress only moves forward.
        let furthest = Cell::new(0);
        let progress = &|position: u64| {
            furthest.set(furthest.get().max(position.min(source.size)));
            progress(furthest.get());
        };
        let mut reader = Reader { pass: self, source, progress, sink, parts: 0, long_texts: 0 };
        if !source.regular {
            return reader.skip_file(SkipReason::NotAFile);
        }
        source.check_unchanged()?;
        reader.read()?;
        if reader.long_texts > 0 {
            (reader.sink)(Event::Note(NoteKind::LongTexts(reader.long_texts)))?;
        }
        Ok(source.check_unchanged()?)
    }

    /// Some tables of a folder may lack the columns, but if all do, a name is mistyped.
    pub(super) fn check_columns_were_found(self) -> Result<(), Error> {
        if self.options.columns.is_empty() || self.found_columns {
            return Ok(());
        }
        Err(self.misfit.unwrap_or(Error::NoTable))
    }
}

/// A pass, at one file.
struct Reader<'a, 'o> {
    pass: &'a mut Pass<'o>,
    source: &'a Source,
    progress: &'a dyn Fn(u64),
    sink: &'a mut dyn FnMut(Event) -> Result<(), Stop>,
    /// The lines, rows or resources so far.
    parts: u64,
    long_texts: u64,
}

impl<'a> Reader<'a, '_> {
    fn read(&mut self) -> Result<(), Stop> {
        if let Some(listed) = &self.source.listed {
            listed.iter().for_each(|keyword| self.pass.keywords.insert(keyword));
            return self.whole(SkipReason::NoKeyword);
        }
        let extension = walk::extension(&self.source.path);
        let is_table = table::EXTENSIONS.contains(&extension.as_str());
        let by_rows = !self.pass.options.columns.is_empty();
        match extension.as_str() {
            "json" => self.json(),
            "ndjson" | "jsonl" => self.ndjson(),
            _ if is_table && !by_rows => self.whole(SkipReason::NoColumnsChosen),
            // Excel saves "Unicode Text" as .txt, and databases export under any name.
            other if by_rows && (is_table || other == "txt" || self.source.direct) => {
                self.table(is_table)
            }
            _ => self.whole(SkipReason::NoKeywordGiven),
        }
    }

    fn text_file(&self) -> Result<TextFile<'a>, Error> {
        let Source { path, encoding: known, .. } = self.source;
        let detected = match known.get() {
            Some(&detected) => detected,
            None => encoding::detect(path, self.pass.code_page)?,
        };
        let encoding = known.get_or_init(|| detected).encoding;
        Ok(TextFile { path, encoding, progress: self.progress })
    }

    fn note_encoding(&mut self) -> Result<(), Stop> {
        self.note(self.source.encoding.get().and_then(|detected| detected.note()))
    }

    fn json(&mut self) -> Result<(), Stop> {
        match self.source.size {
            0 => return Err(self.error(Problem::Empty)),
            size if size > Limit::JsonFile.most() => {
                return Err(self.error(Problem::Over(Limit::JsonFile)));
            }
            _ => {}
        }
        let (file, split) = (self.text_file()?, self.pass.options.split);
        self.note_encoding()?;
        let outline = json::read_file(file, &mut self.pass.keywords, split)?;
        if split && outline.is_bundle() {
            self.pass.keywords.discard();
            json::resources_in_file(file, &mut |text| {
                self.resource(file, text, &outline.patients)
            })?;
            if self.parts > 0 {
                return Ok(());
            }
            // With nothing to split, the Bundle itself is the document.
            json::read_file(file, &mut self.pass.keywords, false)?;
        }
        self.whole(why_no_keyword(&outline))
    }

    fn resource(&mut self, file: TextFile<'_>, text: &str, around: &Patients) -> Result<(), Stop> {
        let outline = json::read_text(text, &mut self.pass.keywords, Some(around))
            .map_err(|problem| self.error(problem))?;
        if outline.is_bundle() {
            self.pass.keywords.discard();
            let mut each = |text: &str| self.resource(file, text, &outline.patients);
            return json::resources_in_text(file, text, &mut each);
        }
        self.parts += 1;
        // Ids may be missing or repeated, so it is the position that makes the name unique.
        let mut part = self.parts.to_string();
        for label in [&outline.resource_type, &outline.id].into_iter().flatten() {
            let safe = |c: char| if c.is_ascii_alphanumeric() || c == '.' { c } else { '-' };
            part.push('-');
            part.extend(label.chars().take(64).map(safe));
        }
        let name = format!("{}{PART_MARK}{part}.json", self.source.name);
        self.emit(name, Content::Bytes(text.into()), why_no_keyword(&outline), None)
    }

    fn ndjson(&mut self) -> Result<(), Stop> {
        let file = self.text_file()?;
        self.note_encoding()?;
        let mut lines = file.lines(Limit::JsonValue)?;
        let mut line = String::new();
        while lines.read(&mut line)? {
            if is_blank(&line) {
                continue;
            }
            let outline = json::read_text(&line, &mut self.pass.keywords, None)
                .map_err(|problem| problem.at(file.path, lines.number()))?;
            self.parts += 1;
            let name = format!("{}{PART_MARK}line-{}.json", self.source.name, lines.number());
            let content = Content::Bytes(std::mem::take(&mut line).into_bytes());
            self.emit(name, content, why_no_keyword(&outline), Some(lines.number()))?;
        }
        self.skip_if_empty()
    }

    fn table(&mut self, by_name: bool) -> Result<(), Stop> {
        let opened =
            self.text_file().and_then(|file| Table::open(file, &self.pass.options.columns));
        let mut table = match opened {
            Ok(table) => table,
            Err(error) => return self.not_a_table(error, by_name),
        };
        self.pass.found_columns = true;
        self.note_encoding()?;
        self.note(table.note())?;
        while table.advance()? {
            table.cells().for_each(|cell| self.pass.keywords.add(cell, Kind::Text));
            self.parts += 1;
            let name = format!("{}{PART_MARK}row-{}.csv", self.source.name, self.parts);
            let content = Content::Bytes(table.to_csv());
            self.emit(name, content, SkipReason::NoKeyword, Some(table.line()))?;
        }
        self.skip_if_empty()
    }

    /// Deals with a file in which no header has the columns.
    fn not_a_table(&mut self, error: Error, by_name: bool) -> Result<(), Stop> {
        let Error::Input { problem, .. } = &error else { return Err(error.into()) };
        let reason = match problem {
            Problem::DuplicateColumn(_) => return Err(error.into()),
            _ if !by_name => None,
            _ if self.source.direct => return Err(error.into()),
            Problem::MissingColumn { column, .. } => {
                Some(SkipReason::MissingColumn(column.clone()))
            }
            Problem::Empty => Some(SkipReason::Empty),
            _ => return Err(error.into()),
        };
        if by_name || self.source.direct {
            self.pass.misfit.get_or_insert(error);
        }
        match reason {
            Some(reason) => self.skip_file(reason),
            None => self.whole(SkipReason::NoKeywordGiven),
        }
    }

    fn whole(&mut self, reason: SkipReason) -> Result<(), Stop> {
        let Source { path, name, size, .. } = self.source;
        self.emit(name.clone(), Content::File { path: path.clone(), size: *size }, reason, None)
    }

    /// Makes a document with the keywords gathered, or skips it for `reason` if there are none.
    fn emit(
        &mut self,
        name: String,
        content: Content,
        reason: SkipReason,
        line: Option<u64>,
    ) -> Result<(), Stop> {
        let path = &self.source.path;
        let fail = |problem| Error::Input { path: path.clone(), line, problem };
        let (keywords, too_long) = self.pass.keywords.finish().map_err(fail)?;
        self.long_texts += u64::from(too_long);
        if keywords.is_empty() {
            return (self.sink)(Event::Skipped { name, reason });
        }
        if !Limit::Name.allows(name.len()) {
            return Err(fail(Problem::Over(Limit::Name)).into());
        }
        if content.size() > Limit::Document.most() {
            return Err(fail(Problem::Over(Limit::Document)).into());
        }
        if let Content::File { path, .. } = &content {
            File::open(path).map_err(Error::io(path))?;
        }
        (self.sink)(Event::Document(Document { name, keywords, content }))
    }

    fn skip_if_empty(&mut self) -> Result<(), Stop> {
        if self.parts == 0 { self.skip_file(SkipReason::Empty) } else { Ok(()) }
    }

    fn skip_file(&mut self, reason: SkipReason) -> Result<(), Stop> {
        (self.sink)(Event::Skipped { name: self.source.name.clone(), reason })
    }

    fn note(&mut self, kind: Option<NoteKind>) -> Result<(), Stop> {
        kind.map_or(Ok(()), |kind| (self.sink)(Event::Note(kind)))
    }

    fn error(&self, problem: Problem) -> Stop {
        problem.in_file(&self.source.path).into()
    }
}

fn why_no_keyword(outline: &Outline) -> SkipReason {
    if outline.resource_type.is_some() { SkipReason::NoKeyword } else { SkipReason::NotFhir }
}
