//! Reads a set of codes to search for: a list, a table or a FHIR ValueSet.

use std::collections::BTreeSet;
use std::path::Path;

use serde::Deserialize;
use serde::de::IgnoredAny;
use tracedoor_crypto::Keyword;

use crate::archive::{self, UnpackBudget};
use crate::error::{Error, Problem, quote};
use crate::format::Format;
use crate::input::Input;
use crate::limit::Limit;
use crate::spelling::listed;
use crate::table::{self, Layout, Table, Workbook, cell};
use crate::text::{TextFile, is_among};
use crate::{encoding, list, names};

/// What a table may call its codes, in order of preference.
const COLUMNS: [&str; 10] = [
    "code",
    "codes",
    "concept_code",
    "icd_code",
    "icd10",
    "icd10_code",
    "snomed_code",
    "concept_id",
    "keyword",
    "keywords",
];

/// Columns with which a table, such as an ATLAS concept set, says that a row means other codes.
const MODIFIERS: [&str; 7] = [
    "exclude",
    "excluded",
    "is_excluded",
    "descendants",
    "include_descendants",
    "mapped",
    "include_mapped",
];

/// The distinct codes of a value set, sorted: the lines of a list, a table's column `code`, or
/// what a FHIR ValueSet in JSON lists. They are bare, so that they also find the rows of tables.
pub fn value_set(path: &Path) -> Result<Vec<Keyword>, Error> {
    let input = Input::at(path)?;
    let codes = match Format::of(input, &names::extension(path))? {
        Format::Json => from_resource(encoding::text_file(input, None)?.0)?,
        Format::Zip => from_workbook(input)?,
        Format::Table | Format::Other => {
            let file = encoding::text_file(input, None)?.0;
            match from_table(|column| Table::open(file, &[column]))? {
                Some(codes) => codes,
                None if table::has_columns(file)? => return Err(Problem::NoCodes.in_file(path)),
                None => {
                    let mut codes = BTreeSet::new();
                    for line in list::from_lines(file)? {
                        add(line.as_str(), &mut codes).map_err(|problem| problem.in_file(path))?;
                    }
                    codes
                }
            }
        }
        _ => return Err(Problem::NotListed.in_file(path)),
    };
    if codes.is_empty() { Err(Problem::Empty.in_file(path)) } else { Ok(Vec::from_iter(codes)) }
}

/// Codes as they are written, each with its meaning, from a table that has both. The codes of any
/// other [`value_set`] have none.
pub fn code_list(path: &Path) -> Result<Vec<(String, String)>, Error> {
    const MEANINGS: [&str; 5] = ["display", "description", "concept_name", "long_title", "name"];
    let input = Input::at(path)?;
    if matches!(Format::of(input, &names::extension(path))?, Format::Table | Format::Other) {
        let file = encoding::text_file(input, None)?.0;
        let mut pairs = COLUMNS.iter().flat_map(|code| MEANINGS.iter().map(move |it| [code, it]));
        if let Some(mut table) = pairs.find_map(|columns| Table::open(file, &columns).ok()) {
            let mut all = BTreeSet::new();
            while table.advance()? {
                let code = cell::plain(table.cell(0));
                let meaning = table.cell(1).trim();
                all.extend((!code.trim().is_empty()).then(|| (code.trim().into(), meaning.into())));
            }
            return Ok(Vec::from_iter(all));
        }
    }
    Ok(value_set(path)?.iter().map(|code| (code.as_str().into(), String::new())).collect())
}

/// None if it has no column of codes.
fn from_table<'a>(
    open: impl Fn(&str) -> Result<Table<'a>, Error>,
) -> Result<Option<BTreeSet<Keyword>>, Error> {
    for column in COLUMNS {
        let mut table = match open(column) {
            Err(Error::Input {
                problem: Problem::MissingColumn { .. } | Problem::Empty, ..
            }) => continue,
            other => other?,
        };
        let mut codes = BTreeSet::new();
        let place = |name| Layout::position(table.header(), name);
        let modifiers = Vec::from_iter(MODIFIERS.into_iter().filter_map(place));
        while table.advance()? {
            if modifiers.iter().any(|&column| is_set(table.row().cell(column))) {
                return Err(table.error(Problem::Unexpanded));
            }
            add(table.cell(0), &mut codes).map_err(|problem| table.error(problem))?;
        }
        return Ok(Some(codes));
    }
    Ok(None)
}

/// A spreadsheet writes `TRUE` in its user's language, so only what surely says no is taken for it.
fn is_set(flag: &str) -> bool {
    let flag = cell::plain(flag);
    !flag.is_empty() && !is_among(&flag, "0|f|n|no|nein|non|false|falsch|falso|faux|onwaar")
}

/// The codes of a cell or a line. One that could match nothing would miss patients in silence.
fn add(text: &str, codes: &mut BTreeSet<Keyword>) -> Result<(), Problem> {
    let text = cell::plain(text);
    if cell::is_mangled(&text) || cell::ungrouped(&text).is_some() {
        return Err(Problem::Mangled);
    }
    // Here a bar follows a system.
    let several = cell::codes(&text).filter(|_| !text.contains('|'));
    for code in several.unwrap_or_else(|| vec![&*text]) {
        codes.extend(listed(code)?);
    }
    Ok(())
}

/// From the first sheet that has codes.
fn from_workbook(input: Input<'_>) -> Result<BTreeSet<Keyword>, Error> {
    let members = archive::members(input, &UnpackBudget::for_size(input.size))?;
    for sheet in Workbook::read(input, &members)?.sheets().filter(|sheet| !sheet.is_hidden()) {
        let file = TextFile::utf8(sheet.input(input.path));
        if let Some(codes) = from_table(|column| Table::open_own(file, &[column]))? {
            return Ok(codes);
        }
    }
    Err(Problem::NoCodes.in_file(input.path))
}

#[derive(Deserialize, Default)]
#[serde(default, rename_all = "camelCase")]
struct ValueSet {
    resource_type: String,
    compose: Compose,
    expansion: Option<Expansion>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Compose {
    include: Vec<Part>,
    exclude: Vec<Part>,
}

#[derive(Deserialize, Default)]
#[serde(default, rename_all = "camelCase")]
struct Part {
    system: String,
    concept: Vec<Concept>,
    filter: Vec<IgnoredAny>,
    value_set: Vec<IgnoredAny>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Expansion {
    total: usize,
    contains: Vec<Concept>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Concept {
    code: Option<String>,
    contains: Vec<Concept>,
}

fn flatten<'a>(concepts: &'a [Concept], codes: &mut Vec<&'a str>) {
    for concept in concepts {
        codes.extend(concept.code.as_deref());
        flatten(&concept.contains, codes);
    }
}

impl ValueSet {
    /// None unless it lists them all: a filter, or a page of an expansion, would miss patients.
    fn codes(&self) -> Option<Vec<&str>> {
        let mut codes = Vec::new();
        if let Some(expansion) = self.expansion.as_ref().filter(|all| !all.contains.is_empty()) {
            flatten(&expansion.contains, &mut codes);
            return (expansion.total <= codes.len()).then_some(codes);
        }
        let listed = |parts: &'_ [Part]| {
            parts
                .iter()
                .all(|p| !p.concept.is_empty() && p.filter.is_empty() && p.value_set.is_empty())
        };
        let Compose { include, exclude } = &self.compose;
        let excluded: BTreeSet<_> = exclude.iter().flat_map(Part::codes).collect();
        codes.extend(
            include.iter().flat_map(Part::codes).filter(|c| !excluded.contains(c)).map(|c| c.1),
        );
        (listed(include) && listed(exclude)).then_some(codes)
    }
}

impl Part {
    fn codes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.concept
            .iter()
            .filter_map(|concept| Some((self.system.as_str(), concept.code.as_deref()?)))
    }
}

fn from_resource(file: TextFile<'_>) -> Result<BTreeSet<Keyword>, Error> {
    let fail = |problem: Problem| problem.in_file(file.path());
    if file.input.size > Limit::Row.most() {
        return Err(fail(Problem::NotListed));
    }
    let set: ValueSet =
        serde_json::from_reader(file.bounded_reader()?).map_err(|error| match error.is_data() {
            true => fail(Problem::NotListed),
            false => fail(Problem::BadValueSet(quote(&error.to_string()))),
        })?;
    let codes = set.codes().filter(|_| set.resource_type.eq_ignore_ascii_case("ValueSet"));
    let codes = codes.ok_or_else(|| fail(Problem::NotListed))?.into_iter();
    codes.filter_map(|code| listed(code).map_err(fail).transpose()).collect()
}
