//! Why input is refused.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use crate::limit::Limit;

/// Text that may hold a name or a keyword. It is shown in messages, and kept out of `Debug`.
#[derive(Clone, PartialEq, Eq)]
pub struct Private(#[doc(hidden)] pub String);

impl fmt::Display for Private {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Private {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("[text]")
    }
}

/// Why an import or a keyword list was refused. Each message is one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file or folder could not be read.
    #[error("{}: cannot be read: {cause}; check the path and its permissions", place(path, None))]
    #[non_exhaustive]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// A file is broken, ambiguous or past a limit.
    #[error("{}: {problem}", place(path, *line))]
    #[non_exhaustive]
    Input {
        /// The file or folder.
        path: PathBuf,
        /// The line, from 1, if the problem has one.
        line: Option<u64>,
        /// What is wrong.
        problem: Problem,
    },
    /// The encoding option names no encoding.
    #[error("unknown encoding {0:?}; give --encoding a name such as windows-1251 or shift_jis")]
    UnknownEncoding(String),
    /// Columns were asked for, but no file is a table.
    #[error("a column was named, but there is no .csv, .tsv or .xlsx file to read; leave it out")]
    NoTable,
    /// The patients' base is no URL.
    #[error("--patient-base needs a URL of your own, such as https://hospital.example/fhir")]
    BadPatientBase,
    /// OMOP was asked for, but no file is one of its tables of events.
    #[error(
        "no file is an OMOP table of events, such as CONDITION_OCCURRENCE; check the path, or leave out --omop"
    )]
    NoOmopTable,
    /// A manifest's keywords are about whole files, of which facts release nothing.
    #[error(
        "facts take no keywords from a --manifest, since those could name a patient; leave it out"
    )]
    FactsWithManifest,
    /// A patient's keyword would stand beside the pseudonym.
    #[error(
        "facts take no patient's --keyword, since readers could then match a pseudonym to that id; leave it out"
    )]
    FactsWithPatient,
}

/// What is wrong with a file.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// A pipe, socket or device, or a folder where a file is needed.
    #[error("is not a regular file; save the data to a file and give that")]
    NotAFile,
    /// A folder with nothing to read.
    #[error("the folder has no files, hidden ones aside; check the path")]
    EmptyFolder,
    /// A symbolic link to a folder above it.
    #[error("is a link to a folder that contains it; remove the link")]
    LinkLoop,
    /// A file name that is not text.
    #[error("the name is not valid UTF-8; rename it")]
    NameNotUtf8,
    /// The file's size or time changed after it was first seen.
    #[error("changed while it was being read; run the command again once it is complete")]
    Changed,
    /// A file that should have content.
    #[error("is empty; export it again")]
    Empty,
    /// Binary data under a text format's name.
    #[error("holds {0}, not text; save it as text in UTF-8, or give it its proper extension")]
    Binary(&'static str),
    /// Neither Unicode nor Western European text.
    #[error(
        "is not UTF-8, and its code page cannot be told; \
         name it with --encoding (such as windows-1251, gbk or shift_jis), or save it as UTF-8"
    )]
    UnknownCodePage,
    /// UTF-8 with bytes of a code page in it.
    #[error("is not UTF-8, though other text in the file is; retype this line, or export it again")]
    MixedEncodings,
    /// Bytes that the file's encoding does not allow.
    #[error("is not valid {0}; check the file's encoding, or save it as UTF-8")]
    Undecodable(&'static str),
    /// JSON that ends too early.
    #[error("the JSON is cut off; export it again (a .ndjson file needs one whole value a line)")]
    CutOff,
    /// More than one JSON value where one belongs.
    #[error("text follows the JSON value; remove it, or keep one value a line in a .ndjson file")]
    TrailingText,
    /// Any other fault in JSON.
    #[error("bad JSON ({0}); mend it, or list the file in a --manifest to upload it as it is")]
    Json(Private),
    /// No header has all the columns that are needed.
    #[error("has no column {column:?}; check the name against its header: {header}")]
    MissingColumn {
        /// The first one that is missing.
        column: String,
        /// The start of the line that is most like a header.
        header: Private,
    },
    /// Two columns answer to one name.
    #[error("more than one column is called {0:?}; rename one of them")]
    DuplicateColumn(String),
    /// A table was given as a plain list.
    #[error("is a table; choose with --columns, or rename it to .txt to take whole lines")]
    ColumnsNeeded,
    /// A row that does not fit the header.
    #[error(
        "the row has {cells} cell(s) but the header has {columns}; \
         quote any cell that holds the separator, or mend or remove the row"
    )]
    Ragged {
        /// In the row.
        cells: usize,
        /// In the header.
        columns: usize,
    },
    /// A quoted cell that does not end properly.
    #[error(
        "a quoted cell is not closed; add the missing \", and write \"\" for one inside a cell"
    )]
    UnclosedQuote,
    /// A further header, whose columns are not those of the first.
    #[error(
        "a second header has other columns than the first; save each table in a file of its own"
    )]
    SecondHeader,
    /// A keyword in a list or manifest that cannot be one.
    #[error("a keyword is longer than 1,024 bytes; shorten or remove it")]
    LongKeyword,
    /// A manifest row with keywords for no file.
    #[error("the row has no path; add it, or remove the row")]
    NoPath,
    /// A manifest lists a file that does not exist.
    #[error("there is no file {0:?}; give its path below the folder being uploaded")]
    ListedMissing(String),
    /// A manifest lists something that the upload does not cover.
    #[error(
        "{0:?} is outside the upload, hidden, or not a file; \
         give the file as a PATH too, or remove the row"
    )]
    ListedOutside(String),
    /// A manifest's path fits several files.
    #[error("{0:?} fits more than one file; give its path from the manifest's own folder")]
    ListedTwice(String),
    /// Past a stated limit.
    #[error("{0}")]
    Over(Limit),
    /// A cell that should hold a time does not.
    #[error(
        "`since` or `erased` is not a time such as 2026-03-01T14:30:00Z: correct it, or leave it empty"
    )]
    NoTime,
    /// A row that should hold a keyword and its point does not.
    #[error("`point` must be 96 hex digits beside a keyword: ask the owner for the file again")]
    NoPoint,
    /// A cell that should name a project does not.
    #[error(
        "`project` must be a project's whole id, or the word pool: ask the owner for the file again"
    )]
    NoProject,
    /// Any fault in XML.
    #[error("bad XML ({0}); mend it, or list the file in a --manifest to upload it as it is")]
    Xml(Private),
    /// XML that defines entities, which could read other files or fill the memory.
    #[error("its DOCTYPE declares entities, which are never expanded; export it without them")]
    Entities,
    /// A binary file that ends too early, or is not what it says.
    #[error(
        "is not a whole, sound {0}; copy or export it again, \
         or list the file in a --manifest to upload it as it is"
    )]
    Damaged(&'static str),
    /// A member of an archive that needs a password or an uncommon decompressor.
    #[error("is encrypted, or packed by a method other than deflate; unpack the archive first")]
    Locked,
    /// Columns were asked of a file that is taken whole.
    #[error(
        "is taken whole, since --keyword or the manifest names it; add --look-inside for its rows"
    )]
    TakenWhole,
    /// A value set that does not list its codes.
    #[error("is not a ValueSet in JSON that lists all of its codes; give its expansion, or a list")]
    NotListed,
    /// A value set's row that leaves its code out, or stands for further codes.
    #[error(
        "excludes a code, or asks for its descendants or mappings; give a table of just the codes to search for, such as ATLAS's included source codes"
    )]
    Unexpanded,
    /// A value set's table with no column of a known name.
    #[error("has no column `code`; give its column of codes that name")]
    NoCodes,
    /// A list of patients that is a table with no column of a known name.
    #[error("has no column `patient`; give its column of patients' ids that name")]
    NoPatients,
    /// A list of patients that may also hold those who have refused.
    #[error(
        "has a column of answers, which is not read; keep only the patients who agreed, and remove that column"
    )]
    ConsentColumn,
    /// A value set that is not sound JSON.
    #[error("bad JSON ({0}); download the ValueSet again")]
    BadValueSet(Private),
    /// A code that has lost digits, or has become a date.
    #[error("a spreadsheet has spoilt this code; save its column as text, and type it again")]
    Mangled,
    /// An archive that has two files with one path.
    #[error(
        "holds several files of one name; pack them under different names, \
         or list the archive in a --manifest to upload it as it is"
    )]
    SameNames,
    /// A value set's row that gives its first and last code, such as `E10-E14`.
    #[error("is a range of codes; list each code of the range, or each family such as E10*")]
    CodeRange,
    /// A file that should be short, such as a question.
    #[error("is over the limit of 16 MiB; check that this is the file that you meant")]
    TooLongToBeTyped,
}

impl Problem {
    pub(crate) fn in_file(self, path: &Path) -> Error {
        Error::Input { path: path.to_owned(), line: None, problem: self }
    }

    pub(crate) fn at(self, path: &Path, line: u64) -> Error {
        Error::Input { path: path.to_owned(), line: Some(line), problem: self }
    }
}

/// So that a reader can say what is wrong with its data. [`Error::io`] takes it out again.
impl From<Problem> for io::Error {
    fn from(problem: Problem) -> Self {
        Self::other(problem)
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Io { cause, .. } => cause,
            Error::Input { problem, .. } => problem.into(),
            other => Self::other(other),
        }
    }
}

impl Error {
    pub(crate) fn io(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| match cause.downcast::<Problem>() {
            Ok(problem) => problem.in_file(path),
            Err(cause) => Self::Io { path: path.to_owned(), cause },
        }
    }
}

fn place(path: &Path, line: Option<u64>) -> String {
    let path = excerpt(&path.to_string_lossy(), 1024);
    match line {
        Some(line) => format!("{path}, line {line}"),
        None => path,
    }
}

/// Text from a file, for its owner to read. It may hold a keyword.
pub(crate) fn quote(text: &str) -> Private {
    Private(excerpt(text, 200))
}

/// At most `most` characters of `text`, safe to show on one line of a terminal.
pub(crate) fn excerpt(text: &str, most: usize) -> String {
    let mut shown = String::new();
    for (index, c) in text.chars().enumerate() {
        match c {
            _ if index == most => return shown + "...",
            c if c.is_control() => shown.extend(c.escape_default()),
            c => shown.push(c),
        }
    }
    shown
}
