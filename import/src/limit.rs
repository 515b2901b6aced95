//! The limits that input is held to.

use std::fmt;

use tracedoor_crypto::segment::{MAX_DOCUMENT_BYTES, MAX_KEYWORDS, MAX_NAME_BYTES};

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
    /// References that lead out of their own file, or all that a Bundle's can lead to.
    References,
    /// Bytes in an HL7 v2 message, an XML tag or text, or a DICOM header.
    Message,
    /// Levels of nesting in XML or DICOM.
    Depth,
    /// How many times its own size a compressed file holds, beyond a first 64 MiB.
    Expansion,
    /// Archives within one another.
    Archives,
    /// Files in one archive.
    Members,
    /// Bytes that are unpacked into memory: a document, an inner archive or a workbook's texts.
    Unpacked,
    /// Rows in a table of parents.
    Parents,
    /// Distinct concepts that OMOP tables use. Twenty of their ancestors count as one.
    Concepts,
    /// Merged cells in a sheet.
    Merges,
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
            Self::References | Self::Parents | Self::Merges => 3_000_000,
            Self::Message => 100 << 20,
            Self::Depth => 100,
            Self::Expansion => 250,
            Self::Archives => 3,
            Self::Members => 200_000,
            Self::Concepts => 1_000_000,
            Self::Unpacked => 128 << 20,
        }
    }

    pub(crate) fn allows(self, amount: usize) -> bool {
        amount as u64 <= self.most()
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const WHOLE: &str = "list the file in a --manifest to upload it as it is";
        const UNPACK: &str = "if you trust it, unpack it first, or save a workbook as CSV";
        let most = self.most();
        let mib = most >> 20;
        let gib = most >> 30;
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
            Self::References => write!(
                f,
                "is over the limit of {most} references to follow; upload fewer files at a time"
            ),
            Self::Message => {
                write!(f, "a message, element or header is over the limit of {mib} MiB; {WHOLE}")
            }
            Self::Depth => write!(f, "is nested over the limit of {most} levels; {WHOLE}"),
            Self::Expansion => {
                write!(f, "expands over the limit of {most} times its size; {UNPACK}")
            }
            Self::Archives => {
                write!(f, "is over the limit of {most} archives within one another; {UNPACK}")
            }
            Self::Members => write!(f, "is over the limit of {most} files; {UNPACK}"),
            Self::Unpacked => {
                write!(f, "is over the limit of {mib} MiB for a part of a packed file; {UNPACK}")
            }
            Self::Merges => write!(f, "is over the limit of {most} merged cells; unmerge them"),
            Self::Concepts => write!(
                f,
                "is over the limit of {most} concepts, or twenty times as many ancestors; upload fewer tables at a time"
            ),
            Self::Parents => {
                write!(f, "is over the limit of {most} rows; keep the families that you need")
            }
        }
    }
}
