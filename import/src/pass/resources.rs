//! The documents of a FHIR file.

use super::{Reader, Stop};
use crate::document::Content;
use crate::error::Problem;
use crate::fhir::{Depth, FirstReading, Outline, Scope, Source, Syntax};
use crate::limit::Limit;
use crate::note::SkipReason;
use crate::statement::Term;
use crate::text::{TextFile, is_blank};

/// A JSON file up to this size is held in memory, to look for its deletions.
const MOST_DELETION_BYTES: u64 = 16 << 20;

/// What a resource that is split out knows of where it was.
#[derive(Clone, Copy)]
struct EntryContext<'a> {
    syntax: Syntax,
    line: Option<u64>,
    around: &'a Scope<'a>,
    /// Those of the Bundles that it was in.
    labels: &'a [Term],
}

impl<'p> Reader<'_, 'p> {
    fn upload(&self) -> Scope<'p> {
        Scope { index: &self.pass.config.index, place: self.folder(), around: None }
    }

    /// A file that holds one resource, Bundle or array.
    pub(super) fn resources(&mut self, syntax: Syntax) -> Result<(), Stop> {
        match self.file.input.size {
            0 => return Err(self.error(Problem::Empty)),
            size if size > Limit::JsonFile.most() && syntax == Syntax::Json => {
                return Err(self.error(Problem::Over(Limit::JsonFile)));
            }
            _ => {}
        }
        let file = self.text_file(syntax)?;
        if syntax == Syntax::Json && self.only_deletes(file)? {
            return Ok(());
        }
        let source = Source::File(file);
        let context = EntryContext { syntax, line: None, around: &self.upload(), labels: &[] };
        match self.split_or_take(source, None, context)? {
            Some(outline) => self.whole(why_no_keyword(&outline)),
            None => Ok(()),
        }
    }

    /// Takes the deletions of a Bundle that was saved as a file of its own, and says whether it has
    /// nothing else.
    fn only_deletes(&mut self, file: TextFile<'_>) -> Result<bool, Stop> {
        if self.options().feed.is_none() || self.file.input.size > MOST_DELETION_BYTES {
            return Ok(false);
        }
        let mut lines = file.lines(Limit::JsonFile)?;
        let mut line = String::new();
        let mut text = String::new();
        while lines.read(&mut line)? {
            text += &line;
        }
        self.deletions(&text)
    }

    /// NDJSON.
    pub(super) fn lines(&mut self) -> Result<(), Stop> {
        let file = self.text_file(Syntax::Json)?;
        let around = &self.upload();
        let mut lines = file.lines(Limit::JsonValue)?;
        let mut text = String::new();
        let mut is_empty = true;
        while lines.read(&mut text)? {
            if is_blank(&text) {
                continue;
            }
            is_empty = false;
            if self.deletions(&text)? {
                continue;
            }
            self.parts = 0;
            let part = format!("line-{}.json", lines.number());
            let line = Some(lines.number());
            let source = Source::Part { text: &text, path: file.path(), line };
            let outline = self.split_or_take(
                source,
                None,
                EntryContext { syntax: Syntax::Json, line, around, labels: &[] },
            )?;
            let bytes = std::mem::take(&mut text).into_bytes();
            match outline {
                Some(outline) => self.part(&part, bytes, why_no_keyword(&outline), line)?,
                None => self.withdraw(self.name_of(&part), Content::Bytes(bytes))?,
            }
        }
        if is_empty { self.skip_file(SkipReason::Empty) } else { Ok(()) }
    }

    /// Makes a document of each entry, if that is wanted and there are any. Otherwise it takes the
    /// statements into the document at hand, and says what they came from.
    fn split_or_take(
        &mut self,
        source: Source<'_>,
        full_url: Option<&str>,
        context: EntryContext<'_>,
    ) -> Result<Option<Outline>, Stop> {
        let EntryContext { syntax, around, labels, .. } = context;
        let folder = self.folder();
        let depth = Depth::with_events(self.options().facts.is_some());
        if let Some(index) = &mut self.pass.gathered {
            source.walk(syntax, depth, &mut |resource| {
                self.pass.links.gather(&resource, folder, index)
            })?;
            return Ok(None);
        }
        let first_reading = FirstReading::of(source, syntax, depth)?;
        let outline = first_reading.outline.clone();
        if outline.is_list && self.is_closed() {
            return Ok(Some(outline));
        }
        if self.options().split && outline.has_entries() {
            let before = self.parts;
            let place = outline.place_of_entries();
            let around = &Scope { index: &first_reading.index, place, around: Some(around) };
            let labels = &[labels, &outline.labels].concat();
            source.entries(syntax, &mut |text, url| {
                self.entry(text, url, EntryContext { around, labels, ..context })
            })?;
            if self.parts > before {
                return Ok(None);
            }
        }
        let mut links = std::mem::take(&mut self.pass.links);
        let taken = first_reading.statements(full_url, Some(around), &mut links, &mut |mut one| {
            one.unindexed.extend_from_slice(labels);
            self.take(&one)
        });
        self.pass.links = links;
        // An array has no id, though its last resource may have one.
        self.screening.key.take_if(|_| outline.is_list);
        Ok(taken.map(|()| Some(outline))?)
    }

    fn entry(
        &mut self,
        text: &str,
        url: Option<&str>,
        context: EntryContext<'_>,
    ) -> Result<(), Stop> {
        let EntryContext { syntax, line, .. } = context;
        let source = Source::Part { text, path: self.file.input.path, line };
        // An inner Bundle with nothing in it is no document.
        let outline = self.split_or_take(source, url, context)?;
        let Some(outline) = outline.filter(|outline| !outline.kind.eq_ignore_ascii_case("Bundle"))
        else {
            self.pass.keywords.finish(&[]).map_err(|problem| self.error(problem))?;
            self.screening = Default::default();
            return Ok(());
        };
        self.parts += 1;
        // Ids may be missing or repeated, so it is the position that makes the name unique.
        let mut part =
            line.map_or(String::new(), |line| format!("line-{line}-")) + &self.parts.to_string();
        for label in [&outline.kind, &outline.id].into_iter().filter(|label| !label.is_empty()) {
            let safe = |c: char| if c.is_ascii_alphanumeric() || c == '.' { c } else { '-' };
            part.push('-');
            part.extend(label.chars().take(64).map(safe));
        }
        part += if syntax == Syntax::Xml { ".xml" } else { ".json" };
        self.part(&part, text.into(), why_no_keyword(&outline), line)
    }
}

fn why_no_keyword(outline: &Outline) -> SkipReason {
    if outline.is_fhir() { SkipReason::NoKeyword } else { SkipReason::NotFhir }
}
