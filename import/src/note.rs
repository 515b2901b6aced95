//! What the owner is told of a file that did not stop the import.

use std::fmt;

/// Why something is left out. It displays as a short phrase.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum SkipReason {
    /// A resource, row or listed file that gives no keyword.
    NoKeyword,
    /// JSON that is not a FHIR resource.
    NotFhir,
    /// A file of a kind that has no keywords of its own.
    NoKeywordGiven,
    /// A table, when no columns were chosen.
    NoColumnsChosen,
    /// A table in a folder that lacks this column.
    MissingColumn(String),
    /// A table, NDJSON file or archive with nothing in it.
    Empty,
    /// A pipe, socket or device in a folder.
    NotAFile,
    /// A sheet that its workbook does not show.
    HiddenSheet,
    /// A file that is none of the OMOP tables that are read.
    NotOmop,
    /// It has a code that is withheld.
    Withheld,
    /// It is about a patient who is not on the upload's list.
    PatientNotListed,
    /// It is about a patient who has opted out.
    OptedOut,
    /// Its patient cannot be told, which a fact and a list of patients need.
    NoPatient,
    /// It holds records that were not read, so it could hold what must be left out.
    Unchecked,
    /// An event that has only a text, which could name anyone.
    NoCode,
    /// A file that gives no facts, such as a PDF.
    NoEvents,
}

/// Something about a file that did not stop the import. It displays as a short phrase.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum NoteKind {
    /// The file is not Unicode, and looks Western European.
    ReadAsWindows1252,
    /// This many lines of text above a table's header are in no document.
    LinesAboveHeader(u64),
    /// This many documents have a text that is too long to be a keyword.
    LongTexts(u64),
    /// The file could be read, but `--keyword` or the manifest names it.
    TakenWhole,
    /// This many references to a patient or a medication lead to none in the upload, or to several.
    DanglingReferences(u64),
    /// This many ids are those of another person too: at another server, or with another birth date.
    SharedIds(u64),
    /// This many lines are no data, such as a repeated header, a rule, a footer or a total.
    NotRows(u64),
    /// This many quotes that would have joined rows into one cell were read as plain characters.
    StrayQuotes(u64),
    /// This many quoted cells hold lines that look like rows.
    RowsInCells(u64),
    /// This many rows end in more separators than the header.
    TrailingSeparators(u64),
    /// This many cells hold a marker such as `NULL`, and give no keyword.
    NullCells(u64),
    /// This many codes were written as a spreadsheet does, and also give their plain form.
    MendedCodes(u64),
    /// This many codes have lost digits in a spreadsheet, or have become dates.
    MangledCodes(u64),
    /// This many dates could be read in more than one way.
    AmbiguousDates(u64),
    /// This many rows have no date in the column that was named for it.
    UndatedRows(u64),
    /// This many rows have no patient in the column that was named for it.
    UnplacedRows(u64),
    /// This many of the chosen columns seem to hold names, addresses or birth dates.
    PersonalColumns(u64),
    /// A search would not find the patient's or the date's column by itself.
    UnusualColumns,
    /// This many records have no id for their patient, or a placeholder such as `ANONYMOUS`.
    UnknownPatients(u64),
    /// This many records say that a patient was merged into another.
    MergedPatients(u64),
    /// This many sheets are named as allergies or family histories, and their columns do not say so.
    UnmarkedSheets(u64),
    /// This many concepts of an OMOP upload are not in its `CONCEPT`.
    UnknownConcepts(u64),
    /// This many cells in a column of codes have a code amid other text, and give only the whole.
    BuriedCodes(u64),
    /// This many rows of a sheet are hidden, and in no document.
    HiddenRows(u64),
    /// This many cells are in a sheet's hidden columns, and in no document.
    HiddenCells(u64),
    /// This many statements have an excluded code or text, and so give none of their terms.
    ExcludedStatements(u64),
    /// This many keywords each stand for Read codes that differ only in letter case.
    CodesDifferInCase(u64),
    /// This many NDCs have ten digits and no hyphens, and so could each be several drugs.
    AmbiguousNdcs(u64),
}

impl SkipReason {
    /// Whether the owner has asked for this, and has not merely forgotten an option.
    pub(crate) fn is_intended(&self) -> bool {
        matches!(self, Self::Withheld | Self::PatientNotListed | Self::OptedOut)
    }
}

impl fmt::Display for SkipReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoKeyword => "no keyword",
            Self::NotFhir => "not FHIR, so no keyword (use --keyword or --manifest)",
            Self::NoKeywordGiven => "no keyword (use --keyword or --manifest)",
            Self::NoColumnsChosen => "no keyword (use --columns, --keyword or --manifest)",
            Self::MissingColumn(column) => return write!(f, "no column {column:?}"),
            Self::Empty => "no rows",
            Self::Withheld => "has a withheld code",
            Self::PatientNotListed => "about a patient who is not on the list",
            Self::OptedOut => "about a patient who has opted out",
            Self::NoPatient => "its patient cannot be told (for a table, use --patient-column)",
            Self::Unchecked => {
                "taken whole, and could not be checked (use --look-inside or --columns)"
            }
            Self::NoCode => "an event with no code",
            Self::NoEvents => "no events (for tables, use --columns or --omop)",
            Self::NotOmop => "not one of the OMOP tables that are read",
            Self::NotAFile => "not a regular file",
            Self::HiddenSheet => "a hidden sheet (unhide it to upload it)",
        })
    }
}

impl fmt::Display for NoteKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ReadAsWindows1252 => {
                f.write_str("read as Windows-1252 (use --encoding if it is another code page)")
            }
            Self::LinesAboveHeader(count) => write!(f, "{count} line(s) above the header left out"),
            Self::LongTexts(count) => write!(
                f,
                "{count} document(s) with a text too long to be a keyword (--words indexes its words)"
            ),
            Self::TakenWhole => f.write_str(
                "taken whole, since --keyword or the manifest names it (--look-inside reads it)",
            ),
            Self::DanglingReferences(count) => write!(
                f,
                "{count} reference(s) to a patient or medication lead nowhere (upload the file that has it in the same command)"
            ),
            Self::SharedIds(count) => write!(
                f,
                "{count} patient id(s) also stand for someone else, so one key opens both (upload each server's or hospital's files apart, with a --patient-base of its own)"
            ),
            Self::NotRows(count) => write!(
                f,
                "{count} line(s) left out as no data, such as a repeated header, a footer or a total"
            ),
            Self::StrayQuotes(count) => {
                write!(f, "{count} stray quote(s) read as text, so that no rows are joined")
            }
            Self::RowsInCells(count) => write!(
                f,
                "{count} quoted cell(s) hold lines that look like rows (check for a stray quote)"
            ),
            Self::TrailingSeparators(count) => write!(
                f,
                "{count} row(s) have empty cells past the header's end (check that no cell holds the separator)"
            ),
            Self::NullCells(count) => {
                write!(f, "{count} cell(s) such as NULL or NA give no keyword")
            }
            Self::MendedCodes(count) => {
                write!(f, "{count} code(s) written like 201826.0 also give the plain code")
            }
            Self::MangledCodes(count) => write!(
                f,
                "{count} code(s) look spoilt by a spreadsheet, like 8.8E+17 or 2-Jan (export that column as text)"
            ),
            Self::AmbiguousDates(count) => write!(
                f,
                "{count} date(s) like 03/04/2024 or 45385 could be more than one day, so a search by date may leave them out (export them as 2024-04-03)"
            ),
            Self::UndatedRows(count) => write!(f, "{count} row(s) have no date in --date-column"),
            Self::UnplacedRows(count) => {
                write!(f, "{count} row(s) have no patient in --patient-column")
            }
            Self::PersonalColumns(count) => write!(
                f,
                "{count} of the --columns seem to hold names, addresses or birth dates, by which any user could then search (leave them out)"
            ),
            Self::UnknownPatients(count) => write!(
                f,
                "{count} record(s) have no patient id, or a placeholder such as ANONYMOUS or 000000, and are under no patient"
            ),
            Self::MergedPatients(count) => write!(
                f,
                "{count} record(s) merge two patients. The earlier id's documents are under the surviving id too, but a search for patients may still count two (export them under the surviving id)"
            ),
            Self::UnknownConcepts(count) => write!(
                f,
                "{count} concept(s) are found only by their ids, and not by their codes and names (upload a CONCEPT table that has them in the same command)"
            ),
            Self::UnmarkedSheets(count) => write!(
                f,
                "{count} sheet(s) seem to hold allergies or family histories, which a search would count as the patient's own (add a column kind that says allergy or family-history)"
            ),
            Self::BuriedCodes(count) => write!(
                f,
                "{count} cell(s) have a code amid other text, and are not found by it (use --words)"
            ),
            Self::HiddenRows(count) => {
                write!(f, "{count} hidden row(s) left out (unhide them to upload them)")
            }
            Self::HiddenCells(count) => {
                write!(f, "{count} cell(s) in hidden columns left out (unhide them to upload them)")
            }
            Self::ExcludedStatements(count) => write!(
                f,
                "{count} statement(s) have a code or text in --exclude, so none of their codes and texts is a keyword"
            ),
            Self::CodesDifferInCase(count) => write!(
                f,
                "{count} Read code(s) differ from another only in letter case, like 137J. and 137j., so one key opens both"
            ),
            Self::AmbiguousNdcs(count) => write!(
                f,
                "{count} NDC(s) have 10 digits and no hyphens, and are found only as written (export them with hyphens, or with 11 digits)"
            ),
            Self::UnusualColumns => f.write_str(
                "a search needs the same --patient-column and --date-column (or rename them to patient and date)",
            ),
        }
    }
}

/// Makes a note of its count.
type Counted = fn(u64) -> NoteKind;

/// One file's notes, while they are counted.
#[derive(Default)]
pub(crate) struct Notes(Vec<(Counted, u64)>);

impl Notes {
    pub(crate) fn add(&mut self, kind: Counted, count: u64) {
        match self.0.iter_mut().find(|(known, _)| known(0) == kind(0)) {
            Some((_, sum)) => *sum += count,
            None => self.0.extend((count > 0).then_some((kind, count))),
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = NoteKind> {
        self.0.iter().map(|(kind, count)| kind(*count))
    }
}
