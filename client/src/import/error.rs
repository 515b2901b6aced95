//! Why input is refused, and the limits that it is held to.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use tracedoor_crypto::segment::{MAX_DOCUMENT_BYTES, MAX_KEYWORDS, MAX_NAME_BYTES};

use crate::Private;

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
    #[error("--columns was given, but there is no .csv or .tsv file to read; leave it out")]
    NoTable,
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
    #[error("`since` is not a time such as 2026-03-01T14:30:00Z: correct it, or leave it empty")]
    NoTime,
}

/// A bound on input, which keeps memory bounded.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// Bytes in a document.
    Document,
    /// Bytes in a document's name.
    Name,
    /// Keywords of one document.
    Keywords,
    /// Bytes in a JSON file.
    JsonFile,
    /// Bytes in an NDJSON line, a split Bundle's entry, or a JSON string.
    JsonValue,
    /// Levels of nesting in JSON.
    JsonDepth,
    /// Patients in a Bundle that is split.
    Patients,
    /// Bytes in a row of a table or a line of a list.
    Row,
    /// Cells in a row.
    Columns,
}

impl Limit {
    /// The most that is accepted.
    pub const fn most(self) -> u64 {
        match self {
            Self::Document => MAX_DOCUMENT_BYTES,
            Self::Name => MAX_NAME_BYTES as u64,
            Self::Keywords => MAX_KEYWORDS as u64,
            Self::JsonFile => 4 << 30,
            Self::JsonValue => 100 << 20,
            Self::JsonDepth => 100,
            Self::Patients => 250_000,
            Self::Row => 16 << 20,
            Self::Columns => 65_536,
        }
    }

    pub(super) fn allows(self, amount: usize) -> bool {
        amount as u64 <= self.most()
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const WHOLE: &str = "list the file in a --manifest to upload it as it is";
        let most = self.most();
        let (mib, gib) = (most >> 20, most >> 30);
        match self {
            Self::Document => write!(f, "is over the limit of {gib} GiB a document; divide it"),
            Self::Name => write!(f, "the name is over the limit of {most} bytes; shorten it"),
            Self::Keywords => write!(
                f,
                "a document is over the limit of {most} keywords; use --split, or leave out --words"
            ),
            Self::JsonFile => write!(f, "is over the limit of {gib} GiB for JSON; {WHOLE}"),
            Self::JsonValue => {
                write!(f, "a line, resource or string is over the limit of {mib} MiB; {WHOLE}")
            }
            Self::JsonDepth => write!(f, "JSON is nested over the limit of {most} levels; {WHOLE}"),
            Self::Patients => {
                write!(f, "the Bundle is over the limit of {most} Patients; export it as NDJSON")
            }
            Self::Row => {
                write!(f, "the row is over the limit of {mib} MiB; look for an unclosed quote")
            }
            Self::Columns => {
                write!(f, "the row is over the limit of {most} cells; check its line ends")
            }
        }
    }
}

impl Problem {
    pub(super) fn in_file(self, path: &Path) -> Error {
        Error::Input { path: path.to_owned(), line: None, problem: self }
    }

    pub(super) fn at(self, path: &Path, line: u64) -> Error {
        Error::Input { path: path.to_owned(), line: Some(line), problem: self }
    }
}

impl Error {
    pub(super) fn io(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Io { path: path.to_owned(), cause }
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
pub(super) fn quote(text: &str) -> Private {
    Private(excerpt(text, 200))
}

/// At most `most` characters of `text`, safe to show on one line of a terminal.
pub(super) fn excerpt(text: &str, most: usize) -> String {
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
