//! The header of a DICOM file. Reading stops long before the pixels, and a length is only ever
//! skipped over, never allocated.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read};

use flate2::read::DeflateDecoder;

use crate::date::Date;
use crate::encoding::{self, CodePage};
use crate::error::{Error, Problem};
use crate::event::{EventCode, EventKind, Finding};
use crate::input::Input;
use crate::limit::Limit;
use crate::statement::{Coding, Patient, Statement, Term};
use crate::systems;
use crate::text::trim;

const DAMAGED: Problem = Problem::Damaged("DICOM file");
const PREAMBLE: usize = 128;
const UNDEFINED: u32 = u32::MAX;
/// The attributes that are read hold at most 64 characters, or a code that is a URL.
const LONGEST_VALUE: u32 = 4096;
const MOST_CODES: usize = 1024;

/// A group and an element.
type Tag = u32;

const TRANSFER_SYNTAX: Tag = 0x0002_0010;
const CHARACTER_SET: Tag = 0x0008_0005;
/// Of the study, the series, the acquisition and the content.
const DATES: [Tag; 4] = [0x0008_0020, 0x0008_0021, 0x0008_0022, 0x0008_0023];
const MODALITY: Tag = 0x0008_0060;
/// A code's value, scheme and meaning.
const CODE: [Tag; 3] = [0x0008_0100, 0x0008_0102, 0x0008_0104];
/// Where a code's value is if it has over 16 characters, and if it is a URN or a URL.
const LONG_CODE_VALUES: [Tag; 2] = [0x0008_0119, 0x0008_0120];
/// The study, the series, the admitting diagnoses, the body part and the requested procedure.
const DESCRIPTIONS: [Tag; 5] = [0x0008_1030, 0x0008_103E, 0x0008_1080, 0x0018_0015, 0x0032_1060];
/// The procedure, the admitting diagnoses, the region and, last of all, the requested procedure.
const CODE_SEQUENCES: [Tag; 4] = [0x0008_1032, 0x0008_1084, 0x0008_2218, 0x0032_1064];
/// Those of them that say what the study is.
const PROCEDURES: [Tag; 2] = [CODE_SEQUENCES[0], CODE_SEQUENCES[3]];
const PATIENT_ID: Tag = 0x0010_0020;
const ISSUER: Tag = 0x0010_0021;
const BIRTH_DATE: Tag = 0x0010_0030;
const SEX: Tag = 0x0010_0040;
const ITEM: Tag = 0xFFFE_E000;
const ITEM_END: Tag = 0xFFFE_E00D;
const SEQUENCE_END: Tag = 0xFFFE_E0DD;

pub(crate) fn has_mark(head: &[u8]) -> bool {
    head.get(PREAMBLE..PREAMBLE + 4) == Some(b"DICM")
}

/// Older files have no preamble, and start with their first group.
pub(crate) fn may_be_bare(head: &[u8]) -> bool {
    matches!(head, [2 | 8, 0, ..])
}

pub(crate) fn read(input: Input<'_>, code_page: CodePage) -> Result<Statement, Error> {
    let start = if has_mark(&input.head(PREAMBLE + 4)?) { PREAMBLE + 4 } else { 0 };
    let read = input.open_at(start as u64, true).and_then(header);
    let (found, codes) = read.map_err(|error| match error.raw_os_error() {
        None if error.get_ref().is_none_or(|inner| !inner.is::<Problem>()) => {
            DAMAGED.in_file(input.path)
        }
        _ => Error::io(input.path)(error),
    })?;
    statement(&found, &codes, code_page).map_err(|problem| problem.in_file(input.path))
}

/// The short values of one data set.
type Values = BTreeMap<Tag, Vec<u8>>;

fn statement(found: &Values, codes: &[Values], code_page: CodePage) -> Result<Statement, Problem> {
    let sets = String::from_utf8_lossy(found.get(&CHARACTER_SET).map_or(&[], Vec::as_slice));
    let declared = encoding::first_declared(sets.split('\\'));
    let encoding = declared.or(code_page).unwrap_or(encoding_rs::WINDOWS_1252);
    let text = |values: &Values, tag| {
        let bytes = values.get(&tag).map_or(&[][..], Vec::as_slice);
        encoding::decode(bytes, encoding).map(|text| trim(&text).to_owned())
    };

    let mut statement = Statement::default();
    let terms = &mut statement.terms;
    let modality = Coding { system: systems::DICOM, code: &text(found, MODALITY)?, display: "" };
    modality.add_to(terms);
    let mut study = Finding::default();
    for tag in DESCRIPTIONS {
        // Scanners write `^` where a space was typed.
        let described = text(found, tag)?;
        let spellings = described.split('\\').flat_map(|one| [one.into(), one.replace('^', " ")]);
        terms.extend(spellings.filter_map(|one: String| Term::uncoded(&one)));
    }
    for item in codes {
        let [code, system, display] = CODE.map(|tag| text(item, tag));
        let coding = Coding { system: &system?, code: &code?, display: &display? };
        coding.translate_to(terms);
        match EventCode::new(&coding) {
            Some(code) if PROCEDURES.iter().any(|tag| item.contains_key(tag)) => study.add(code),
            Some(code) => statement.details.relate(code),
            None => {}
        }
    }
    EventCode::new(&modality).into_iter().for_each(|code| study.add(code));
    statement.details.kind = EventKind::Procedure;
    statement.details.findings.push(study);
    let patient = Patient::new(&text(found, PATIENT_ID)?, Some(&text(found, ISSUER)?));
    let [sex, born] = [SEX, BIRTH_DATE].map(|tag| text(found, tag).unwrap_or_default());
    statement.identity.lacks_id = patient.is_none();
    statement.patients = patient.map(|one| one.described(&sex, &born)).into_iter().collect();
    let date = |tag| Date::compact(&text(found, tag).ok()?.replace('.', ""));
    statement.date = DATES.into_iter().find_map(date).into();
    Ok(statement)
}

fn header(file: Box<dyn Read + '_>) -> io::Result<(Values, Vec<Values>)> {
    let mut parser = Parser::new(file);
    let mut meta = Values::new();
    while parser.from.fill_buf()?.starts_with(&[2, 0]) {
        let element = parser.element(Syntax::EXPLICIT)?;
        parser.value(element, Syntax::EXPLICIT, &mut meta, 0)?;
    }
    let named = meta.get(&TRANSFER_SYNTAX).map(|uid| String::from_utf8_lossy(uid).into_owned());
    let named = named.as_deref().map(trim);
    if named == Some("1.2.840.10008.1.2.1.99") {
        parser = Parser::new(Box::new(DeflateDecoder::new(parser.from)));
    }
    // Files lie about having types, so the first element is asked.
    let first = parser.from.fill_buf()?.get(4..6);
    let explicit = first.map_or(named != Some("1.2.840.10008.1.2"), |letters| {
        letters.iter().all(u8::is_ascii_uppercase)
    });
    let syntax = Syntax { explicit, big_endian: named == Some("1.2.840.10008.1.2.2") };

    let mut found = Values::new();
    while !parser.from.fill_buf()?.is_empty() {
        let element = parser.element(syntax)?;
        if element.tag > CODE_SEQUENCES[3] {
            break;
        }
        parser.value(element, syntax, &mut found, 0)?;
    }
    Ok((found, parser.codes))
}

#[derive(Clone, Copy)]
struct Syntax {
    explicit: bool,
    big_endian: bool,
}

impl Syntax {
    const EXPLICIT: Self = Self { explicit: true, big_endian: false };
    const IMPLICIT: Self = Self { explicit: false, big_endian: false };
}

#[derive(Clone, Copy)]
struct Element {
    tag: Tag,
    length: u32,
    /// Its type is `UN`, so what is within it has no types.
    unknown: bool,
}

struct Parser<'a> {
    from: BufReader<Box<dyn Read + 'a>>,
    position: u64,
    codes: Vec<Values>,
}

impl<'a> Parser<'a> {
    fn new(from: Box<dyn Read + 'a>) -> Self {
        Self { from: BufReader::new(from), position: 0, codes: Vec::new() }
    }

    /// Copies the next bytes to `to`.
    fn pass(&mut self, length: u32, to: &mut impl io::Write) -> io::Result<()> {
        let room = Limit::Message.most().saturating_sub(self.position);
        let copied = io::copy(&mut (&mut self.from).take(room.min(length.into())), to)?;
        self.position += copied;
        match copied == u64::from(length) {
            true => Ok(()),
            false if copied == room => Err(Problem::Over(Limit::Message).into()),
            false => Err(DAMAGED.into()),
        }
    }

    fn number(&mut self, bytes: u32, syntax: Syntax) -> io::Result<u32> {
        let mut all = [0; 4];
        self.pass(bytes, &mut &mut all[..])?;
        let big = u32::from_be_bytes(all) >> (32 - 8 * bytes);
        Ok(if syntax.big_endian { big } else { u32::from_le_bytes(all) })
    }

    fn element(&mut self, syntax: Syntax) -> io::Result<Element> {
        let tag = self.number(2, syntax)? << 16 | self.number(2, syntax)?;
        if !syntax.explicit || tag >> 16 == ITEM >> 16 {
            return Ok(Element { tag, length: self.number(4, syntax)?, unknown: false });
        }
        let mut kind = [0; 2];
        self.pass(2, &mut &mut kind[..])?;
        let mut length = self.number(2, syntax)?;
        if matches!(&kind, [b'O', _] | b"SQ" | b"SV" | b"UC" | b"UN" | b"UR" | b"UT" | b"UV") {
            length = self.number(4, syntax)?;
        }
        Ok(Element { tag, length, unknown: &kind == b"UN" })
    }

    fn value(
        &mut self,
        Element { tag, length, unknown }: Element,
        syntax: Syntax,
        into: &mut Values,
        depth: usize,
    ) -> io::Result<()> {
        let has_codes = depth == 0 && CODE_SEQUENCES.contains(&tag);
        if has_codes || length == UNDEFINED {
            let syntax = if unknown { Syntax::IMPLICIT } else { syntax };
            return self.sequence(length, syntax, has_codes.then_some(tag), depth + 1);
        }
        let tag = if LONG_CODE_VALUES.contains(&tag) { CODE[0] } else { tag };
        let single =
            [TRANSFER_SYNTAX, CHARACTER_SET, MODALITY, PATIENT_ID, ISSUER, BIRTH_DATE, SEX];
        let wanted =
            single.iter().chain(&DATES).chain(&CODE).chain(&DESCRIPTIONS).any(|t| *t == tag);
        if wanted && length <= LONGEST_VALUE {
            let mut bytes = Vec::new();
            self.pass(length, &mut bytes)?;
            let value = into.entry(tag).or_default();
            if value.trim_ascii().is_empty() {
                *value = bytes;
            }
            return Ok(());
        }
        self.pass(length, &mut io::sink())
    }

    /// The next element within something that has either a length or an element that ends it.
    fn within(&mut self, end: Option<u64>, syntax: Syntax) -> io::Result<Option<Element>> {
        if end.is_some_and(|end| self.position >= end) {
            return Ok(None);
        }
        Ok(Some(self.element(syntax)?).filter(|next| !matches!(next.tag, ITEM_END | SEQUENCE_END)))
    }

    fn end_of(&self, length: u32) -> Option<u64> {
        (length != UNDEFINED).then(|| self.position + u64::from(length))
    }

    /// Its items' values are kept apart, so an id within one is never taken for the patient's.
    fn sequence(
        &mut self,
        length: u32,
        syntax: Syntax,
        keep: Option<Tag>,
        depth: usize,
    ) -> io::Result<()> {
        if !Limit::Depth.allows(depth) {
            return Err(Problem::Over(Limit::Depth).into());
        }
        let end = self.end_of(length);
        while let Some(item) = self.within(end, syntax)? {
            if item.tag != ITEM {
                return Err(DAMAGED.into());
            }
            if keep.is_none() && item.length != UNDEFINED {
                self.pass(item.length, &mut io::sink())?;
                continue;
            }
            let end = self.end_of(item.length);
            // An item that is kept has its sequence's tag, with no value.
            let mut values = Values::from_iter(keep.map(|tag| (tag, Vec::new())));
            while let Some(element) = self.within(end, syntax)? {
                self.value(element, syntax, &mut values, depth)?;
            }
            self.codes.extend((keep.is_some() && self.codes.len() < MOST_CODES).then_some(values));
        }
        Ok(())
    }
}
