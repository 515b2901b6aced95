//! The readers of owners' files, one group for each. The property tests and `fuzz/` share this file.
//!
//! The bits of an input's first byte choose how the rest is read.

use std::{
    io::{Cursor, Write},
    path::{Path, PathBuf},
};

use tracedoor_config::Timestamp;
use tracedoor_import::{
    CodeSet, Content, Document, Error, Examiner, Facts, Feed, Import, Keyed, Options, PatientList,
    code_list,
    code_lists::{CodeList, CodeReader, Numbers, Tally},
    dated_keywords, keyword_list, table_headers,
};
use zip::{ZipWriter, write::SimpleFileOptions};

use super::scratch::{self, parts};

const SPLIT: u8 = 1;
const FACTS: u8 = 2;
const FEED: u8 = 4;
const LIMITS: u8 = 8;
const CODE_LIST: u8 = 16;
/// Without it, the tags of XML are made to match, since few changes would leave them so.
const AS_IT_IS: u8 = 32;

const WORKBOOK_PARTS: [&str; 6] = [
    "xl/1.xml",
    "xl/texts.xml",
    "xl/styles.xml",
    "xl/workbook.xml",
    "xl/_rels/workbook.xml.rels",
    "xl/2.xml",
];
/// The last is known only by its header.
const OMOP_TABLES: [&str; 5] =
    ["CONCEPT.csv", "CONCEPT_ANCESTOR.csv", "PERSON.csv", "CONDITION_OCCURRENCE.csv", "part.csv"];

/// Gives each end tag the name of the element that is open, and closes what is left open.
fn with_matching_tags(xml: &[u8]) -> Vec<u8> {
    let end_tag = |name: &[u8]| [b"</", name, b">"].concat();
    let mut pieces = xml.split(|byte| *byte == b'<');
    let mut matched = pieces.next().unwrap().to_vec();
    let mut open = Vec::new();
    for piece in pieces {
        let Some(end) = piece.iter().position(|byte| *byte == b'>') else { continue };
        match &piece[..end] {
            [b'/', ..] => matched.extend(open.pop().map(end_tag).unwrap_or_default()),
            tag => {
                if !matches!(tag, [b'?' | b'!', ..] | [.., b'/']) {
                    open.extend(tag.split(u8::is_ascii_whitespace).next());
                }
                matched.extend([b"<", tag, b">"].concat());
            }
        }
        matched.extend(&piece[end + 1..]);
    }
    matched.extend(open.into_iter().rev().flat_map(end_tag));
    matched
}

fn xml(choices: u8, bytes: &[u8]) -> Vec<u8> {
    if choices & AS_IT_IS == 0 { with_matching_tags(bytes) } else { bytes.to_vec() }
}

/// Packs the parts, since a change to a packed workbook only fails its checksum.
fn workbook(choices: u8, bytes: &[u8]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, part) in WORKBOOK_PARTS.into_iter().zip(parts(bytes)) {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(&xml(choices, part)).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn options(choices: u8) -> Options {
    let has = |choice| choices & choice != 0;
    let keyed = Keyed::new(|input| blake3::hash(input).into());
    let mut options = Options::default();
    options.words = true;
    options.families = true;
    options.split = has(SPLIT);
    options.feed = has(FEED).then(|| Feed::new("nightly", keyed.clone()));
    options.facts = has(FACTS).then(|| Facts::new(keyed));
    options.facts.iter_mut().for_each(|facts| facts.shift_days = 30);
    if has(LIMITS) {
        options.withhold = vec!["F20*".parse().unwrap(), "58214004".parse().unwrap()];
        options.opted_out.insert("8");
    }
    options
}

/// Reads a stored document as a search does, and as an erasure does.
fn examine(name: &str, bytes: &[u8]) {
    let mut examiner = Examiner::new(&["gout".parse().ok()], None, None);
    assert!(!examiner.examine(name, bytes, true, &[0]).mentions.is_empty());
    examiner.events(name, bytes, true);
    examiner.patients(name, bytes, true);
}

fn make_code_list(import: &Import, documents: &[Document]) {
    let mut reader = CodeReader::default();
    let mut keywords = Vec::new();
    let mut places = Vec::new();
    for (slot, document) in (0..).zip(documents) {
        if let Content::Bytes(bytes) = &document.content {
            reader.read(slot, &document.name, bytes, true);
        }
        let first = keywords.len() as u32;
        keywords.extend(document.keywords.iter().cloned());
        places.push(Vec::from_iter(first..keywords.len() as u32));
    }
    let mut tally = Tally::default();
    let places = Vec::from_iter(places.iter().map(|own| Some(&own[..])));
    tally.add(&[reader.finish(&keywords)], &keywords, &places);
    if let Ok(trees) = import.trees(tally.codes()) {
        tally.rebuild(&CodeList::default(), Numbers::Renewed, &trees);
    }
}

/// Says whether the upload has a document.
fn upload(path: PathBuf, options: &Options, choices: u8) -> bool {
    /// An upload holds few documents at a time, so all of them would count against it unfairly.
    const KEPT: usize = 16;
    let Ok(import) = Import::scan(&[path], options, &|_| {}) else { return false };
    let mut count = 0;
    let mut first = Vec::new();
    let each = |document: Document| {
        count += 1;
        first.extend((first.len() < KEPT).then_some(document));
        Ok::<_, Error>(())
    };
    // Whatever the scan has passed, the upload must be able to send.
    import.for_each(each).unwrap();
    assert_eq!(count, import.summary().documents);
    if choices & CODE_LIST != 0 {
        make_code_list(&import, &first);
    }
    count > 0
}

/// Reads `bytes` as an upload does, and as a search does. Says whether they gave a document.
pub(crate) fn reads_records(dir: &Path, group: &str, choices: u8, bytes: &[u8]) -> bool {
    let (name, bytes) = match group {
        "json" => ("a.json", bytes.to_vec()),
        "table" => ("a.csv", bytes.to_vec()),
        "hl7" => ("a.hl7", bytes.to_vec()),
        "xml" => ("a.xml", xml(choices, bytes)),
        "dicom" => ("a.dcm", bytes.to_vec()),
        "archive" => ("a.gz", bytes.to_vec()),
        "workbook" => ("a.xlsx", workbook(choices, bytes)),
        _ => panic!("there is no group {group}"),
    };
    examine(name, &bytes);
    let mut options = options(choices);
    options.columns.extend(matches!(group, "table" | "workbook").then(|| "code".into()));
    upload(scratch::write(dir, name, &bytes), &options, choices)
}

fn reads_omop(dir: &Path, choices: u8, bytes: &[u8]) -> bool {
    let folder = scratch::empty_folder(dir);
    for (name, table) in OMOP_TABLES.into_iter().zip(parts(bytes)) {
        scratch::write(&folder, name, table);
    }
    let mut options = options(choices);
    options.omop = true;
    upload(folder, &options, choices)
}

fn reads_parents(dir: &Path, bytes: &[u8]) -> bool {
    let mut options = options(LIMITS);
    options.columns = vec!["code".into()];
    options.parents = Some(scratch::write(dir, "parents.csv", bytes));
    upload(scratch::write(dir, "a.csv", b"patient,code\n1,A1\n2,B2\n"), &options, CODE_LIST)
}

/// The group `lists`. A first byte from 128 has an OMOP folder follow, and holds its choices.
pub(crate) fn reads_list(dir: &Path, which: u8, bytes: &[u8]) -> bool {
    if which >= 128 {
        return reads_omop(dir, which, bytes);
    }
    let file = |name| scratch::write(dir, name, bytes);
    let is_set = |path: &Path| code_list(path).is_ok() | CodeSet::read_with_modifiers(path).is_ok();
    match which % 8 {
        0 => PatientList::read(&file("list.csv"), None).is_ok(),
        1 => keyword_list(&file("list.txt"), &[], None).is_ok(),
        2 => dated_keywords::<Timestamp>(&file("list.csv")).is_ok(),
        3 => is_set(&file("set.csv")),
        4 => is_set(&file("set.json")),
        5 => is_set(&file("set.txt")),
        6 => reads_parents(dir, bytes),
        _ => {
            let path = scratch::write(dir, "list.xlsx", &workbook(0, bytes));
            is_set(&path)
                | PatientList::read(&path, None).is_ok()
                | table_headers(&path, None).is_ok()
        }
    }
}

#[test]
fn end_tags_are_made_to_match() {
    let matched = with_matching_tags(b"<?x?><a b='1'><c/><d>e</>f<g");
    assert_eq!(matched, b"<?x?><a b='1'><c/><d>e</d>f</a>");
}
