//! What a stored document says about the keywords that found it: of whom, when, and whether so.
//!
//! It is read with the readers of an upload, but alone. The rest of its upload is not at hand, nor
//! are the options that its owner gave.
//!
//! The document is another owner's, so the time and the memory that it takes must stay in
//! proportion to its size. What many statements have in common is shared and not copied. Where a
//! copy cannot be avoided, it is taken from an allowance, past which the document is unreadable.

mod events;
mod keywords;
mod mentions;

use std::borrow::Cow;
use std::collections::{BTreeSet, HashSet};
use std::path::Path;
use std::sync::Arc;

use tracedoor_crypto::Keyword;

pub use self::events::DocumentEvents;
use self::events::EventList;
use self::keywords::Sought;
use self::mentions::Reading;
pub use self::mentions::{Mention, Mentions};
use crate::encoding::{self, CodePage};
use crate::error::Error;
use crate::fhir::{Depth, FirstReading, Links, Source, Syntax};
use crate::format::Format;
use crate::input::Input;
use crate::limit::Limit;
use crate::merges::Merge;
use crate::note::Notes;
use crate::statement::{Patient, Statement, compared_id};
use crate::table::{Dialect, Layout, NamedColumns, Record, Table};
use crate::text::{CHUNK, is_blank};
use crate::{cda, dicom, facts, hl7, names, xml};

/// Ids and dates are ASCII in any code page that was left undeclared.
const FALLBACK: CodePage = Some(encoding_rs::WINDOWS_1252);

/// What is read of a DICOM header ends long before this, unless a vendor has put images in it.
const DICOM_BYTES: usize = 16 << 20;

/// How many bytes may be copied for each byte of a document, and for a document of any size.
const ALLOWANCE: (usize, usize) = (32, 256 << 10);

/// Reads the documents of one search.
pub struct Examiner {
    sought: Sought,
    reader: StoredReader,
}

/// Reads stored documents into statements.
struct StoredReader {
    patient_column: Option<String>,
    date_column: Option<String>,
    /// The file and the header of the latest row, which the next is likely to share.
    latest: Option<(String, Record, Layout)>,
    /// Whether some table has had the patient's column, and the date's. None before any table.
    had_columns: Option<[bool; 2]>,
    /// False while only patients are wanted, which are far quicker to read.
    reads_events: bool,
    /// Whether a table's other columns are read for codes too, as they are to withhold a row.
    reads_all_codes: bool,
    /// The keywords that a cell may hold, in lower case.
    codes: HashSet<String>,
}

fn allowance(content: &[u8]) -> usize {
    ALLOWANCE.0.saturating_mul(content.len()).saturating_add(ALLOWANCE.1)
}

impl Examiner {
    /// So much of a document tells its format.
    pub const HEAD_BYTES: usize = CHUNK;

    /// How much of a document of this `size` is worth holding, by its `head`. A scan or a PDF of
    /// any size thus takes little memory.
    pub fn needs(name: &str, head: &[u8], size: u64) -> usize {
        match Format::of(Input::memory(Path::new(name), head), &names::extension(name)) {
            Ok(Format::Dicom) => DICOM_BYTES,
            Ok(Format::Gzip | Format::Zip | Format::Other) | Err(_) => 0,
            Ok(_) if size > Limit::Unpacked.most() => 0,
            Ok(_) => size as usize,
        }
    }

    /// `keywords` has None for a saved key, which does not say what it is for.
    pub fn new(
        keywords: &[Option<Keyword>],
        patient_column: Option<String>,
        date_column: Option<String>,
    ) -> Self {
        let codes = keywords.iter().flatten().map(|keyword| keyword.as_str().to_owned()).collect();
        let reader = StoredReader {
            patient_column,
            date_column,
            latest: None,
            had_columns: None,
            reads_events: true,
            reads_all_codes: false,
            codes,
        };
        Self { sought: Sought::new(keywords), reader }
    }

    /// Takes the keywords as they were typed. Read codes differ by letter case, and keywords do not.
    pub fn spelled<'a>(mut self, typed: impl IntoIterator<Item = &'a String>) -> Self {
        typed.into_iter().for_each(|text| self.sought.add_spelling(text));
        self
    }

    /// The columns that were named, and that none of the tables so far has had. The examiners are
    /// those of one search, which have shared its documents out.
    pub fn absent_columns(all: &[Self]) -> Vec<String> {
        let had = all.iter().filter_map(|one| one.reader.had_columns);
        let had = had.reduce(|some, more| [some[0] || more[0], some[1] || more[1]]);
        let named = all.first().map(|one| [&one.reader.patient_column, &one.reader.date_column]);
        let pairs = named.into_iter().flatten().zip(had.unwrap_or([true; 2]));
        pairs.filter(|(_, had)| !had).filter_map(|(column, _)| column.clone()).collect()
    }

    /// At least one mention for each keyword that the document was found `under`. One that cannot
    /// be read has no patient and no date. `whole` is false if `content` is only its start.
    pub fn examine(
        &mut self,
        name: &str,
        content: &[u8],
        whole: bool,
        under: &[usize],
    ) -> Mentions {
        let mut reading = Reading::new(under);
        let sought = &mut self.sought;
        let read =
            self.reader.statements(name, content, whole, &mut |one| reading.add(one, sought));
        if read.is_ok() { reading } else { Reading::new(under) }.finish(sought)
    }

    /// A stored document's events, and the patients that it describes.
    pub fn events(&mut self, name: &str, content: &[u8], whole: bool) -> DocumentEvents {
        let mut list = EventList::new(allowance(content));
        let sought = &mut self.sought;
        let read = self.reader.statements(name, content, whole, &mut |one| list.add(one, sought));
        read.map(|()| list.finish()).unwrap_or_default()
    }

    /// The id of each patient that a search could put the document down to. One that cannot be read
    /// has none.
    pub fn patients(&mut self, name: &str, content: &[u8], whole: bool) -> BTreeSet<String> {
        if let Some(pseudonym) = facts::pseudonym(name, content).filter(|_| whole) {
            return [pseudonym.to_owned()].into();
        }
        let mut ids = BTreeSet::new();
        let mut latest = Arc::default();
        self.reader.set_reads_events(false);
        // An erasure must find its patient in a document of any shape, and the document is its own.
        let read = self.reader.read(name, content, whole, usize::MAX, &mut |statement| {
            if !Arc::ptr_eq(&latest, &statement.patients) {
                latest = statement.patients;
                ids.extend(latest.iter().map(|patient| patient.id.clone()));
            }
            ids.extend(
                statement.merges.into_iter().flat_map(|one| [one.earlier.id, one.survivor.id]),
            );
        });
        read.map(|()| ids.iter().map(ToString::to_string).collect()).unwrap_or_default()
    }

    /// The two ids of each merge that one of the owner's own documents tells of.
    pub fn merged_ids(&mut self, name: &str, content: &[u8], whole: bool) -> Vec<[String; 2]> {
        let mut pairs = Vec::new();
        self.own_statements(name, content, whole, &mut |statement| {
            let ids = |one: Merge| [one.earlier.id.to_string(), one.survivor.id.to_string()];
            pairs.extend(statement.merges.into_iter().map(ids));
        });
        pairs
    }

    pub(crate) fn with_all_codes(mut self) -> Self {
        self.reader.reads_all_codes = true;
        self
    }

    /// The statements of one of the owner's own documents, as far as it can be read. It says whether
    /// that is to the end.
    pub(crate) fn own_statements(
        &mut self,
        name: &str,
        content: &[u8],
        whole: bool,
        each: &mut dyn FnMut(Statement),
    ) -> bool {
        self.reader.set_reads_events(true);
        self.reader.read(name, content, whole, usize::MAX, each).is_ok()
    }
}

impl StoredReader {
    fn set_reads_events(&mut self, reads_events: bool) {
        if std::mem::replace(&mut self.reads_events, reads_events) != reads_events {
            self.latest = None;
        }
    }

    /// Each statement, with its patients as a search tells them from others.
    fn statements(
        &mut self,
        name: &str,
        content: &[u8],
        whole: bool,
        each: &mut dyn FnMut(Statement),
    ) -> Result<(), Error> {
        let mut latest = (Arc::default(), Arc::default());
        let mut sender = None;
        self.set_reads_events(true);
        self.read(name, content, whole, allowance(content), &mut |mut statement| {
            // As in an upload, an id that names no authority is presumably its sender's.
            sender = statement.identity.sender.take().or(sender.take());
            if !Arc::ptr_eq(&latest.0, &statement.patients) {
                let patients =
                    statement.patients.iter().map(|one| compared(one, &sender)).collect();
                latest = (statement.patients, patients);
            }
            statement.patients = Arc::clone(&latest.1);
            for Merge { earlier, survivor } in &mut statement.merges {
                *earlier = compared(earlier, &sender);
                *survivor = compared(survivor, &sender);
            }
            each(statement);
        })
    }

    fn read(
        &mut self,
        name: &str,
        content: &[u8],
        whole: bool,
        allowance: usize,
        each: &mut dyn FnMut(Statement),
    ) -> Result<(), Error> {
        let path = Path::new(name);
        let extension = names::extension(name);
        let input = Input::memory(path, content);
        let mut links = Links::assuming(allowance);
        let depth = Depth::with_events(self.reads_events);
        let mut fhir = |source: Source<'_>, syntax| {
            FirstReading::of(source, syntax, depth)?.statements(None, None, &mut links, each)
        };
        match Format::of(input, &extension)? {
            Format::Dicom => each(dicom::read(input, FALLBACK)?),
            _ if !whole => {}
            Format::Json => match str::from_utf8(content)
                .ok()
                .filter(|text| text.starts_with("{\""))
            {
                Some(text) => fhir(Source::Part { text, path, line: None }, Syntax::Json)?,
                None => fhir(Source::File(encoding::text_file(input, FALLBACK)?.0), Syntax::Json)?,
            },
            Format::FhirXml => fhir(Source::File(xml::text_file(input, FALLBACK)?.0), Syntax::Xml)?,
            Format::Ndjson => {
                let mut lines = encoding::text_file(input, FALLBACK)?.0.lines(Limit::JsonValue)?;
                let mut text = String::new();
                while lines.read(&mut text)? {
                    if !is_blank(&text) {
                        fhir(Source::Part { text: &text, path, line: None }, Syntax::Json)?;
                    }
                }
            }
            Format::Cda => cda::read(xml::text_file(input, FALLBACK)?.0, each)?,
            Format::Hl7 => {
                let mut messages = hl7::Messages::new(input, FALLBACK)?;
                while let Some(message) = messages.next()? {
                    hl7::read(&message.text, each);
                }
            }
            Format::Table => match facts::read(name, content).or_else(|| self.row(name, content)) {
                Some(statement) => each(statement),
                None => self.table(input, name, each)?,
            },
            Format::Gzip | Format::Zip | Format::Other => {}
        }
        Ok(())
    }

    fn layout(&mut self, name: &str, header: &Record, wanted: &[usize]) -> Layout {
        let patient = self.patient_column.as_deref();
        let date = self.date_column.as_deref();
        for (had, column) in
            self.had_columns.get_or_insert_default().iter_mut().zip([patient, date])
        {
            *had |= column.and_then(|column| Layout::position(header, column)).is_some();
        }
        let layout = Layout::new(name, header, wanted, NamedColumns { patient, date });
        let layout =
            if self.reads_events { layout.with_events(name, header, None) } else { layout };
        if self.reads_all_codes { layout.with_all_codes(name, header) } else { layout }
    }

    /// A header and one row, as an upload writes them.
    fn row(&mut self, name: &str, content: &[u8]) -> Option<Statement> {
        let file = names::sources_of(name).nth(1);
        let file = file.filter(|_| name.rsplit('#').next().is_some_and(|p| !p.contains('/')))?;
        let mut lines = str::from_utf8(content).ok()?.split('\n');
        let mut next = || {
            let mut record = Record::default();
            while !record.feed(lines.next()?, Dialect::CSV).ok()? {}
            Some(record)
        };
        let header = next()?;
        let row = next()?;
        if self.latest.as_ref().is_none_or(|(from, known, _)| from != file || *known != header) {
            let layout = self.layout(file, &header, &[]);
            self.latest = Some((file.to_owned(), header, layout));
        }
        let mut statement = self.latest.as_ref()?.2.read(&row, &mut Notes::default());
        self.latest.as_ref()?.2.find_codes(&row, &self.codes, &mut statement.details);
        Some(statement)
    }

    /// A table that was uploaded whole.
    fn table(
        &mut self,
        input: Input<'_>,
        name: &str,
        each: &mut dyn FnMut(Statement),
    ) -> Result<(), Error> {
        let mut table = Table::open(encoding::text_file(input, FALLBACK)?.0, &[""; 0])?;
        let all = Vec::from_iter(0..table.header().width());
        let layout = self.layout(name, table.header(), &all);
        while table.advance()? {
            if !table.is_total(&layout) {
                let mut statement = table.read(&layout);
                layout.find_codes(table.row(), &self.codes, &mut statement.details);
                each(statement);
            }
        }
        Ok(())
    }
}

/// As a search tells it from others.
fn compared(patient: &Patient, sender: &Option<Arc<str>>) -> Patient {
    Patient {
        id: match compared_id(&patient.id) {
            Cow::Owned(id) => id.into(),
            Cow::Borrowed(_) => patient.id.clone(),
        },
        issuer: patient.issuer.clone().or_else(|| sender.clone()),
        born: None,
        ..patient.clone()
    }
}
