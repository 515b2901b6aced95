mod archives;
mod bounded;
mod cases;
mod cells;
mod code_lists;
mod codes;
mod cohorts;
mod counting;
mod dicom;
mod encodings;
mod events;
mod facts;
mod families;
mod feeds;
mod fhir;
mod folders;
mod hl7;
mod identities;
mod leaving_out;
mod limits;
mod lists;
mod merges;
mod omop;
mod people;
mod planted;
mod properties;
mod references;
mod reports;
mod samples;
mod stored;
mod tables;
mod terms;
mod value_sets;
mod workbooks;
mod xml;

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;
use tracedoor_crypto::Keyword;

use super::*;

/// A temporary folder of input.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn of(name: &str, content: impl AsRef<[u8]>) -> Self {
        Self::new().with(name, content)
    }

    fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    /// Adds a sparse file of zeros.
    fn with_size(self, name: &str, size: u64) -> Self {
        fs::File::create(self.path(name)).unwrap().set_len(size).unwrap();
        self
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn scan(&self, options: &Options) -> Result<Import, Error> {
        self.scan_paths(&[""], options)
    }

    fn scan_paths(&self, names: &[&str], options: &Options) -> Result<Import, Error> {
        let paths: Vec<_> = names.iter().map(|name| self.path(name)).collect();
        Import::scan(&paths, options, &|_| {})
    }

    fn read(&self, options: &Options) -> Vec<Document> {
        documents(&self.scan(options).unwrap())
    }

    /// Each document's keywords, with a comma between them.
    fn found(&self, options: &Options) -> Vec<String> {
        self.read(options).iter().map(|document| keywords(document).join(", ")).collect()
    }

    fn notes(&self, options: &Options) -> Vec<NoteKind> {
        notes(&self.scan(options).unwrap())
    }

    fn refusal(&self, options: &Options) -> (Option<u64>, Problem) {
        cause(self.scan(options).unwrap_err())
    }
}

/// Every document, which must be just what the scan counted.
fn documents(import: &Import) -> Vec<Document> {
    let mut all = Vec::new();
    let keep = |document| {
        all.push(document);
        Ok::<_, Error>(())
    };
    import.for_each(keep).unwrap();
    let bytes: u64 = all.iter().map(|document| document.content.size()).sum();
    assert_eq!((all.len() as u64, bytes), (import.summary().documents, import.summary().bytes));
    assert_eq!(BTreeSet::from_iter(names(&all)).len(), all.len(), "names repeat");
    all
}

fn cause(error: Error) -> (Option<u64>, Problem) {
    match error {
        Error::Input { line, problem, .. } => (line, problem),
        other => panic!("{other}"),
    }
}

fn names(documents: &[Document]) -> Vec<&str> {
    documents.iter().map(|document| document.name.as_str()).collect()
}

fn keywords(document: &Document) -> Vec<&str> {
    document.keywords.iter().map(Keyword::as_str).collect()
}

fn text(document: &Document) -> String {
    String::from_utf8(bytes(document)).unwrap()
}

fn bytes(document: &Document) -> Vec<u8> {
    match &document.content {
        Content::Bytes(bytes) => bytes.clone(),
        Content::File { path, .. } => fs::read(path).unwrap(),
    }
}

fn skips(import: &Import) -> Vec<(SkipReason, u64)> {
    import.summary().skips.iter().map(|skip| (skip.reason.clone(), skip.count)).collect()
}

fn notes(import: &Import) -> Vec<NoteKind> {
    import.summary().notes.iter().map(|note| note.kind).collect()
}

fn plain() -> Options {
    Options::default()
}

fn split() -> Options {
    Options { split: true, ..plain() }
}

fn columns(names: &str) -> Options {
    Options { columns: names.split(',').map(String::from).collect(), ..plain() }
}

fn tagged(keyword: &str) -> Options {
    Options { keywords: vec![keyword.parse().unwrap()], ..plain() }
}

fn looking(keyword: &str) -> Options {
    Options { look_inside: true, ..tagged(keyword) }
}

/// `text` as various programs save it. It has to fit Windows-1252.
fn as_people_save(text: &str) -> Vec<Vec<u8>> {
    let mut forms = Vec::new();
    for end in ["\n", "\r\n", "\r"] {
        let text = text.replace('\n', end);
        for text in [format!("\u{feff}{text}"), text.trim_end().to_owned(), text.clone()] {
            forms.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            forms.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
            forms.push(text.into_bytes());
        }
        forms.push(encoding_rs::WINDOWS_1252.encode(&text).0.into_owned());
    }
    forms
}
