//! Reads a set of codes to search for: a list, a table, a FHIR ValueSet or an OMOP concept set.
//!
//! A set is never read in part without a word. What cannot be listed is refused, and what was left
//! out or could have been meant otherwise gives a warning.

mod json;
mod line;
mod table;

use std::collections::BTreeSet;
use std::path::Path;

use tracedoor_crypto::Keyword;

use crate::archive::{self, UnpackBudget};
use crate::error::{Error, Problem};
use crate::format::Format;
use crate::input::Input;
use crate::spelling::listed;
use crate::table::{Workbook, has_columns};
use crate::text::{TextFile, is_blank, trim};
use crate::{encoding, list, names};

/// How a row of a concept set changes what its code stands for.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Modifiers {
    /// The code is taken out of the set.
    pub excluded: bool,
    /// The row also speaks of every code below this one.
    pub descendants: bool,
    /// The row also speaks of the source codes that map to this one.
    pub mapped: bool,
}

/// One code of a [`CodeSet`].
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct ListedCode {
    /// As it is written, since letter case tells Read codes apart.
    pub code: String,
    /// The same as a keyword.
    pub keyword: Keyword,
    /// What its row calls its system, if anything.
    pub system: Option<String>,
    /// It is OMOP's id for the code beside it.
    pub is_concept_id: bool,
    /// All false in a set that was read by [`CodeSet::read`].
    pub modifiers: Modifiers,
}

/// The codes of a file.
#[derive(Default)]
#[non_exhaustive]
pub struct CodeSet {
    /// Distinct, sorted, and never empty.
    pub codes: BTreeSet<ListedCode>,
    /// What the user should know before a search. None of these names the file.
    pub warnings: Vec<String>,
    allows_modifiers: bool,
}

impl CodeSet {
    /// Reads a set that lists all of its codes.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let mut set = Self::default().filled_from(path)?;
        let ids = set.codes.iter().filter(|code| code.is_concept_id).count();
        if ids > 0 && ids < set.codes.len() {
            set.warn(
                "both its concept ids and its codes are searched for, and one concept's id can be another's code: if the data has only one kind, keep only that column".into(),
            );
        }
        Ok(set)
    }

    /// Reads a set that may also ask for descendants, or exclude codes.
    pub fn read_with_modifiers(path: &Path) -> Result<Self, Error> {
        Self { allows_modifiers: true, ..Self::default() }.filled_from(path)
    }

    /// Distinct and sorted.
    pub fn keywords(&self) -> Vec<Keyword> {
        Vec::from_iter(BTreeSet::from_iter(self.codes.iter().map(|code| code.keyword.clone())))
    }

    fn filled_from(mut self, path: &Path) -> Result<Self, Error> {
        let input = Input::at(path)?;
        match Format::of(input, &names::extension(path))? {
            Format::Json => json::read(encoding::text_file(input, None)?.0, &mut self)?,
            Format::Zip => self.read_workbook(input)?,
            Format::Table | Format::Other => {
                let file = encoding::text_file(input, None)?.0;
                match table::open(file, false)? {
                    Some(found) => table::read(found, &mut self)?,
                    None => self.read_lines(file)?,
                }
            }
            _ => return Err(Problem::NotListed.in_file(path)),
        }
        if self.codes.is_empty() { Err(Problem::Empty.in_file(path)) } else { Ok(self) }
    }

    /// From the first sheet that has codes.
    fn read_workbook(&mut self, input: Input<'_>) -> Result<(), Error> {
        let members = archive::members(input, &UnpackBudget::for_size(input.size))?;
        for sheet in Workbook::read(input, &members)?.sheets().filter(|sheet| !sheet.is_hidden()) {
            if let Some(found) = table::open(TextFile::utf8(sheet.input(input.path)), true)? {
                return table::read(found, self);
            }
        }
        Err(Problem::NoCodes.in_file(input.path))
    }

    fn read_lines(&mut self, file: TextFile<'_>) -> Result<(), Error> {
        // A table with no header will do if each row is a code with its text or its system.
        let is_table = has_columns(file)?;
        list::for_each_line(file, |text| {
            if is_table && !is_blank(text) && !line::is_one_entry(text) {
                return Err(Problem::NoCodes);
            }
            line::codes(text)?.iter().try_for_each(|code| self.add(code, "", Modifiers::default()))
        })
    }

    fn add(&mut self, code: &str, system: &str, modifiers: Modifiers) -> Result<(), Problem> {
        let system = Some(trim(system)).filter(|name| !name.is_empty()).map(str::to_owned);
        let listed = self.listed(code, modifiers)?;
        self.codes.extend(listed.map(|listed| ListedCode { system, ..listed }));
        Ok(())
    }

    fn add_concept_id(&mut self, id: &str, modifiers: Modifiers) -> Result<(), Problem> {
        let listed = self.listed(id, modifiers)?;
        self.codes.extend(listed.map(|listed| ListedCode { is_concept_id: true, ..listed }));
        Ok(())
    }

    fn listed(&self, code: &str, modifiers: Modifiers) -> Result<Option<ListedCode>, Problem> {
        if modifiers != Modifiers::default() && !self.allows_modifiers {
            return Err(Problem::Unexpanded);
        }
        Ok(listed(code)?.map(|keyword| ListedCode {
            code: trim(code).to_owned(),
            keyword,
            system: None,
            is_concept_id: false,
            modifiers,
        }))
    }

    fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }
}

/// The distinct codes of a value set, sorted: the lines of a list, a table's column of codes, or
/// what a FHIR ValueSet in JSON lists. They are bare, so that they also find the rows of tables.
pub fn value_set(path: &Path) -> Result<Vec<Keyword>, Error> {
    Ok(CodeSet::read(path)?.keywords())
}

/// Codes as they are written, each with its meaning, from a table that has both. The codes of any
/// other [`value_set`] have none.
pub fn code_list(path: &Path) -> Result<Vec<(String, String)>, Error> {
    let input = Input::at(path)?;
    if matches!(Format::of(input, &names::extension(path))?, Format::Table | Format::Other)
        && let Some(found) = table::open(encoding::text_file(input, None)?.0, false)?
        && let Some(codes) = table::with_meanings(found)?
    {
        return Ok(codes);
    }
    Ok(value_set(path)?.iter().map(|code| (code.as_str().into(), String::new())).collect())
}
