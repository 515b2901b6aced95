//! Tells what a file is: by its extension where that says, and otherwise by how it starts.

use crate::error::Error;
use crate::input::Input;
use crate::text::{CHUNK, is_among};
use crate::{dicom, encoding, hl7, table, xml};

/// ZIP archives that are one document each, and no folder of them.
const OFFICE: &str = "docx|docm|dotx|pptx|ppsx|odt|ods|odp|epub|jar|pages|numbers|xps";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    Json,
    Ndjson,
    Table,
    Gzip,
    /// An archive or a workbook.
    Zip,
    Hl7,
    Cda,
    FhirXml,
    Dicom,
    Other,
}

impl Format {
    /// The formats that are read even where `--keyword` names the file.
    pub(crate) fn by_extension(extension: &str) -> Self {
        match extension {
            "json" => Self::Json,
            "ndjson" | "jsonl" => Self::Ndjson,
            _ if is_among(extension, table::EXTENSIONS) => Self::Table,
            _ => Self::Other,
        }
    }

    pub(crate) fn of(input: Input<'_>, extension: &str) -> Result<Self, Error> {
        let named = Self::by_extension(extension);
        let head = input.head(if named == Self::Other { CHUNK } else { 4 })?;
        Ok(match &head[..] {
            [0x1F, 0x8B, 8, ..] => Self::Gzip,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] if !is_among(extension, OFFICE) => {
                Self::Zip
            }
            _ if named != Self::Other => named,
            head if dicom::has_mark(head) => Self::Dicom,
            head if is_among(extension, "dcm|dicom") && dicom::may_be_bare(head) => Self::Dicom,
            head => match Self::of_text(&encoding::glimpse(head)) {
                Self::Other if extension == "hl7" => Self::Hl7,
                found => found,
            },
        })
    }

    fn of_text(head: &str) -> Self {
        let head = head.trim_start();
        if hl7::starts_a_file(head) {
            return Self::Hl7;
        }
        if head.starts_with(['{', '[']) && head.contains("\"resourceType\"") {
            // A first line that is a whole value, with another after it.
            let mut lines = head.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty());
            let ends =
                lines.next().is_some_and(|line| line.starts_with('{') && line.ends_with('}'));
            let by_lines = ends && lines.next().is_some_and(|line| line.starts_with('{'));
            return if by_lines { Self::Ndjson } else { Self::Json };
        }
        let Some(root) = head.starts_with('<').then(|| xml::root(head)).flatten() else {
            return Self::Other;
        };
        match () {
            () if root.name() == "ClinicalDocument" => Self::Cda,
            () if root.is_in("http://hl7.org/fhir") => Self::FhirXml,
            () => Self::Other,
        }
    }
}

/// Whether JSON is an array with FHIR resources near its start.
pub(crate) fn is_list_of_resources(input: Input<'_>) -> Result<bool, Error> {
    let opens = encoding::glimpse(&input.head(256)?).trim_start().starts_with('[');
    Ok(opens && encoding::glimpse(&input.head(CHUNK)?).contains("\"resourceType\""))
}
