//! What a stored document says about the keywords that found it: of whom, when, and whether so.
//!
//! It is read with the readers of an upload, but alone. The rest of its upload is not at hand, nor
//! are the options that its owner gave.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use tracedoor_crypto::Keyword;

use crate::date::{Date, When};
use crate::encoding::{self, CodePage};
use crate::error::Error;
use crate::fhir::{FirstReading, Links, Source, Syntax};
use crate::format::Format;
use crate::input::Input;
use crate::keywords::{Cache, Rule};
use crate::limit::Limit;
use crate::note::Notes;
use crate::spelling::normalise;
use crate::statement::{Patient, Statement};
use crate::table::{Dialect, Layout, NamedColumns, Record, Table};
use crate::text::{CHUNK, is_blank};
use crate::{cda, dicom, hl7, names, xml};

/// Ids and dates are ASCII in any code page that was left undeclared.
const FALLBACK: CodePage = Some(encoding_rs::WINDOWS_1252);

/// What is read of a DICOM header ends long before this, unless a vendor has put images in it.
const DICOM_BYTES: usize = 16 << 20;

/// One thing that a document says under one keyword.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mention {
    /// The keyword's place among those of the question.
    pub keyword: usize,
    /// None if it names nobody, or nobody who can be told.
    pub patient: Option<Patient>,
    /// Its clinical date.
    pub date: When,
    /// Refuted, not done, or entered in error.
    pub negated: bool,
    /// The keyword could not be traced to a statement, and the statements disagree on negation.
    pub unsure: bool,
}

/// Reads the documents of one question.
pub struct Examiner {
    /// The places of each keyword whose text is known.
    keywords: HashMap<Keyword, Vec<usize>>,
    patient_column: Option<String>,
    date_column: Option<String>,
    /// Without `--words`, and with it. Both give families.
    rules: [(Rule, Cache); 2],
    /// The header of the latest row, which the next is likely to share.
    latest: Option<(Record, Layout)>,
    /// Whether some table has had the patient's column, and the date's. None before any table.
    had_columns: Option<[bool; 2]>,
}

/// What a document's statements come to.
#[derive(Default)]
struct Reading {
    /// By rule, the statements that give one of the keywords, and whether each is `unidentified`.
    hits: [BTreeSet<(Mention, bool)>; 2],
    /// Its first two patients.
    patients: Vec<Patient>,
    unidentified: bool,
    span: Option<Date>,
    ambiguous: bool,
    /// Whether a statement with terms says that something is so, and whether one denies it.
    affirms: bool,
    denies: bool,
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
        let mut places = HashMap::<_, Vec<_>>::new();
        for (place, keyword) in keywords.iter().enumerate() {
            keyword.iter().for_each(|known| places.entry(known.clone()).or_default().push(place));
        }
        let rules = [false, true].map(|words| (Rule::for_reading(words), Cache::default()));
        Self {
            keywords: places,
            patient_column,
            date_column,
            rules,
            latest: None,
            had_columns: None,
        }
    }

    /// The columns that were named, and that none of the tables so far has had.
    pub fn absent_columns(&self) -> Vec<String> {
        let named = [&self.patient_column, &self.date_column].into_iter();
        let pairs = named.zip(self.had_columns.unwrap_or([true; 2]));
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
    ) -> Vec<Mention> {
        let mut first = None;
        let mut reading = Reading::default();
        let mut count = 0;
        let mut rules = std::mem::take(&mut self.rules);
        let keywords = std::mem::take(&mut self.keywords);
        // Most documents are one statement, whose terms need no look: the search has vouched for it.
        let read = self.read(name, content, whole, &mut |statement| {
            count += 1;
            if count == 1 {
                first = Some(statement);
                return;
            }
            for statement in first.take().into_iter().chain([statement]) {
                reading.add(&statement, &keywords, &mut rules);
            }
        });
        self.rules = rules;
        self.keywords = keywords;
        match (read, first) {
            (Ok(()), Some(only)) => under.iter().flat_map(|&k| mentions(&only, k)).collect(),
            (Ok(()), None) => under.iter().flat_map(|&k| reading.about(k)).collect(),
            (Err(_), _) => under.iter().flat_map(|&k| Reading::default().about(k)).collect(),
        }
    }

    /// The id of each patient that a search could put the document down to. One that cannot be read
    /// has none.
    pub fn patients(&mut self, name: &str, content: &[u8], whole: bool) -> BTreeSet<String> {
        let mut ids = BTreeSet::new();
        let read = self.read(name, content, whole, &mut |statement| {
            ids.extend(statement.patients.into_iter().map(|patient| patient.id));
        });
        read.map(|()| ids).unwrap_or_default()
    }

    fn read(
        &mut self,
        name: &str,
        content: &[u8],
        whole: bool,
        each: &mut dyn FnMut(Statement),
    ) -> Result<(), Error> {
        let path = Path::new(name);
        let extension = names::extension(name);
        let input = Input::memory(path, content);
        let mut fhir = |source, syntax| {
            FirstReading::of(source, syntax)?.statements(None, None, &mut Links::assuming(), each)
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
                        let first_reading = FirstReading::of(
                            Source::Part { text: &text, path, line: None },
                            Syntax::Json,
                        )?;
                        first_reading.statements(None, None, &mut Links::assuming(), each)?;
                    }
                }
            }
            Format::Cda => cda::read(xml::text_file(input, FALLBACK)?.0, each)?,
            Format::Hl7 => {
                let mut messages = hl7::Messages::new(input, FALLBACK)?;
                while let Some(message) = messages.next()? {
                    // As in an upload, an id that names no authority is presumably its sender's.
                    let mut sender = None;
                    hl7::read(&message.text, &mut |mut statement| {
                        sender = statement.identity.sender.take().or(sender.take());
                        for patient in &mut statement.patients {
                            patient.issuer = patient.issuer.take().or_else(|| sender.clone());
                        }
                        each(statement);
                    });
                }
            }
            Format::Table => match self.row(name, content) {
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
        Layout::new(name, header, wanted, NamedColumns { patient, date })
    }

    /// A header and one row, as an upload writes them.
    fn row(&mut self, name: &str, content: &[u8]) -> Option<Statement> {
        names::sources_of(name)
            .nth(1)
            .filter(|_| name.rsplit('#').next().is_some_and(|p| !p.contains('/')))?;
        let mut lines = str::from_utf8(content).ok()?.split('\n');
        let mut next = || {
            let mut record = Record::default();
            while !record.feed(lines.next()?, Dialect::CSV).ok()? {}
            Some(record)
        };
        let header = next()?;
        let row = next()?;
        if self.latest.as_ref().is_none_or(|(known, _)| *known != header) {
            let layout = self.layout(name, &header, &[]);
            self.latest = Some((header, layout));
        }
        Some(self.latest.as_ref()?.1.read(&row, &mut Notes::default()))
    }

    /// A table that was uploaded whole.
    fn table(
        &mut self,
        input: Input<'_>,
        name: &str,
        each: &mut dyn FnMut(Statement),
    ) -> Result<(), Error> {
        let mut table = Table::open(encoding::text_file(input, FALLBACK)?.0, &[""; 0])?;
        let all = Vec::from_iter(0..table.header().len());
        let layout = self.layout(name, table.header(), &all);
        while table.advance()? {
            if !table.is_total(&layout) {
                each(table.read(&layout));
            }
        }
        Ok(())
    }
}

/// As a search tells it from others. A UUID is the same in either case, and databases differ.
fn compared(patient: &Patient) -> Patient {
    let mut patient = Patient { born: None, ..patient.clone() };
    let id = &mut patient.id;
    let is_hex = id.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
    if is_hex && id.split('-').map(str::len).eq([8, 4, 4, 4, 12]) {
        id.make_ascii_lowercase();
    }
    patient
}

/// One for each of its patients, or one with none.
fn mentions(statement: &Statement, keyword: usize) -> impl Iterator<Item = Mention> {
    let Statement { patients, date, negated, .. } = statement;
    let known = patients.iter().map(compared).map(Some);
    let all = known.chain(patients.is_empty().then_some(None));
    all.map(move |patient| Mention {
        keyword,
        patient,
        date: *date,
        negated: *negated,
        unsure: false,
    })
}

impl Reading {
    fn add(
        &mut self,
        statement: &Statement,
        keywords: &HashMap<Keyword, Vec<usize>>,
        rules: &mut [(Rule, Cache); 2],
    ) {
        for ((rule, cache), hits) in rules.iter_mut().zip(&mut self.hits) {
            let mut places = BTreeSet::<usize>::new();
            for term in &statement.terms {
                let derived = cache.derive(rule, term);
                places.extend(derived.keywords.iter().filter_map(|k| keywords.get(k)).flatten());
            }
            for own in statement.patients.iter().flat_map(|one| normalise(&rule.patient(one))) {
                // Whatever `--patient-base` stands before it.
                let is_own = |keyword: &Keyword| {
                    let base = keyword.as_str().strip_suffix(own.as_str());
                    base.is_some_and(|base| base.is_empty() || base.ends_with('/'))
                };
                places.extend(keywords.iter().filter(|(k, _)| is_own(k)).flat_map(|(_, at)| at));
            }
            let found = places.into_iter().flat_map(|place| mentions(statement, place));
            hits.extend(found.map(|mention| (mention, statement.unidentified)));
        }

        for patient in statement.patients.iter().map(compared) {
            if self.patients.len() < 2 && self.patients.iter().all(|known| known.id != patient.id) {
                self.patients.push(patient);
            }
        }
        self.unidentified |= statement.unidentified;
        self.ambiguous |= statement.date == When::Ambiguous;
        if let Some(date) = statement.date.date() {
            self.span = Some(self.span.map_or(date, |span| span.span_with(date)));
        }
        // What speaks of nobody, such as a Medication, is neither.
        if !statement.terms.is_empty() && !statement.patients.is_empty() {
            *(if statement.negated { &mut self.denies } else { &mut self.affirms }) = true;
        }
    }

    fn about(&self, keyword: usize) -> Vec<Mention> {
        let only = self.patients.first().filter(|_| self.patients.len() == 1 && !self.unidentified);
        // Words count only if no whole term does, since the owner may not have asked for them.
        let under = |hits: &BTreeSet<(Mention, bool)>| -> Vec<_> {
            hits.iter().filter(|(hit, _)| hit.keyword == keyword).cloned().collect()
        };
        let Some(mut hits) = self.hits.iter().map(under).find(|hits| !hits.is_empty()) else {
            // The owner gave it, by hand or by a table of parents, so it stands for the whole.
            let date = match self.span {
                _ if self.ambiguous => When::Ambiguous,
                span => span.into(),
            };
            let negated = self.denies && !self.affirms;
            let unsure = self.denies && self.affirms;
            return vec![Mention { keyword, patient: only.cloned(), date, negated, unsure }];
        };
        // A Medication is in the Bundle for the sake of the request that names it.
        if hits.iter().any(|(hit, _)| hit.patient.is_some()) {
            hits.retain(|(hit, unidentified)| hit.patient.is_some() || *unidentified);
        }
        let place =
            |(hit, _): (Mention, _)| Mention { patient: hit.patient.or(only.cloned()), ..hit };
        hits.into_iter().map(place).collect()
    }
}
