//! Reads a list of patients' ids, as people save one.

use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;

use crate::archive::{self, UnpackBudget};
use crate::error::{Error, Problem};
use crate::format::Format;
use crate::input::Input;
use crate::table::{PATIENT_COLUMNS, Table, Workbook, cell, has_columns};
use crate::text::{TextFile, squeeze, trim};
use crate::{encoding, list, names};

/// Further names for the column of ids. A bare `id` comes last, since it may only number the rows.
const OTHER_COLUMNS: &str = "personsourcevalue|patientno|patientno.|patientnumber|patientmrn|\
                             medicalrecordnumber|hospitalnumber|nhsnumber|patients|id|ids";
/// Words in the name of a column that says whether a patient has agreed, unless it has only dates.
const AGREEMENTS: [&str; 5] = ["consent", "optin", "optedin", "agree", "includ"];
/// The same for a refusal, where even a date says that there has been one.
const REFUSALS: [&str; 8] =
    ["optout", "optedout", "withdr", "refus", "declin", "revok", "revoc", "exclu"];

/// Whether some of the listed patients could have refused, going by a column of this squeezed name.
fn holds_answers(name: &str) -> bool {
    let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
    name == "status" || has(&REFUSALS) || (has(&AGREEMENTS) && !name.contains("date"))
}

/// Patients, by the hospital's own ids.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct PatientList(BTreeSet<String>);

impl PatientList {
    /// Reads one id a line, or a table or a workbook with a column such as `patient` or `mrn`.
    /// `encoding` is as in [`Options`](crate::Options).
    pub fn read(path: &Path, encoding: Option<&str>) -> Result<Self, Error> {
        let input = Input::at(path)?;
        let mut ids = Self::default();
        if Format::of(input, &names::extension(path))? == Format::Zip {
            let members = archive::members(input, &UnpackBudget::for_size(input.size))?;
            let book = Workbook::read(input, &members)?;
            // A second sheet could as well list those who have refused.
            if let Some(sheet) = book.sheets().find(|sheet| !sheet.is_hidden()) {
                ids.read_text(TextFile::utf8(sheet.input(path)), true)?;
            }
        } else {
            ids.read_text(encoding::text_file(input, encoding::by_label(encoding)?)?.0, false)?;
        }
        if ids.0.is_empty() { Err(Problem::Empty.in_file(path)) } else { Ok(ids) }
    }

    /// Without `Patient/`, sorted.
    pub fn ids(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    /// Takes an id with or without `Patient/`.
    pub fn insert(&mut self, id: &str) {
        let id = trim(id);
        let mark = id.to_ascii_lowercase().rfind("patient/");
        let mark = mark.filter(|at| *at == 0 || id[..*at].ends_with('/'));
        let id = mark.map_or(id, |at| &id[at + "patient/".len()..]);
        let id = id.strip_prefix("urn:uuid:").unwrap_or(id);
        self.0.extend((!id.is_empty()).then(|| id.to_owned()));
    }

    fn read_text(&mut self, file: TextFile<'_>, is_sheet: bool) -> Result<(), Error> {
        let open = |name| {
            if is_sheet { Table::open_own(file, &[name]) } else { Table::open(file, &[name]) }
        };
        let mut columns = PATIENT_COLUMNS.split('|').chain(OTHER_COLUMNS.split('|'));
        let Some((name, mut table)) = columns.find_map(|name| Some((name, open(name).ok()?)))
        else {
            if has_columns(file)? {
                return Err(Problem::NoPatients.in_file(file.path()));
            }
            return list::for_each_line(file, |line| self.add_cell(line));
        };
        if table.header().cells().any(|name| holds_answers(&squeeze(name))) {
            return Err(Problem::ConsentColumn.in_file(file.path()));
        }
        let may_hold_ids = |other: String| {
            (other.contains("patient") || other.contains("mrn")) && !other.contains("name")
        };
        if name == "id" && table.header().cells().map(squeeze).any(may_hold_ids) {
            return Err(Problem::NoPatients.in_file(file.path()));
        }
        while table.advance()? {
            self.add_cell(table.cell(0)).map_err(|problem| table.error(problem))?;
        }
        Ok(())
    }

    fn add_cell(&mut self, text: &str) -> Result<(), Problem> {
        let id = cell::id(text);
        if id.is_empty() && cell::is_mangled(trim(text)) {
            return Err(Problem::Mangled);
        }
        self.insert(&id);
        Ok(())
    }
}

impl<'a> FromIterator<&'a str> for PatientList {
    fn from_iter<I: IntoIterator<Item = &'a str>>(ids: I) -> Self {
        let mut list = Self::default();
        ids.into_iter().for_each(|id| list.insert(id));
        list
    }
}

impl fmt::Debug for PatientList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{} patients]", self.0.len())
    }
}
