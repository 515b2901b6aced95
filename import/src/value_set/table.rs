//! Reads a code list that is a table, by the names that publishers give their columns.

use std::collections::BTreeSet;

use super::{CodeSet, Modifiers, line};
use crate::error::{Error, Problem};
use crate::note::NoteKind;
use crate::table::{self, Layout, Record, Table, cell};
use crate::text::{TextFile, is_among, squeeze};

/// Names that say no more than that a column holds the list's codes, in order of preference.
const GENERIC: &str = "code|codes|conceptcode|icdcode|keyword|keywords";
/// What a column of one terminology's codes is called, before any of [`ENDINGS`].
const TERMINOLOGIES: &str = "icd|icd10|icd10cm|icd10pcs|icd9|icd9cm|icd11|dx|diag|diagnosis|snomed|\
    snomedct|sct|concept|referencedcomponent|read|readv2|readv3|read2|read3|ctv3|dmd|vmp|bnf|opcs|opcs4|\
    loinc|rxnorm|rxcui|ndc|atc|cpt|cpt4|hcpcs|cvx|icpc|icpc2";
const ENDINGS: [&str; 7] = ["conceptid", "codes", "code", "ids", "id", "cd", "num"];
/// Without an ending, these head a column of texts.
const TEXTS: &str = "diagnosis|diag|concept";
const MEANINGS: [&str; 6] = ["display", "desc", "conceptname", "title", "term", "name"];

const EXCLUDED: &str = "exclude|excluded|isexcluded";
const DESCENDANTS: &str = "descendants|includedescendants";
const MAPPED: &str = "mapped|includemapped";

/// How surely a column's name says that it holds the codes. The least is the surest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Generic(usize),
    Terminology,
    /// Such as `medcode`, which often stands beside a better one.
    Other,
    /// It may only number the rows.
    Id,
}

impl Rank {
    fn of(name: &str) -> Option<Self> {
        let name = squeeze(name);
        let mut stems = ENDINGS.iter().filter_map(|ending| name.strip_suffix(ending));
        let is_terminology = stems.any(|stem| is_among(stem, TERMINOLOGIES))
            || (is_among(&name, TERMINOLOGIES) && !is_among(&name, TEXTS));
        let is_other = name.ends_with("code") || name.ends_with("codeid");
        match GENERIC.split('|').position(|generic| generic == name) {
            Some(place) => Some(Self::Generic(place)),
            None if is_terminology => Some(Self::Terminology),
            None if name == "id" => Some(Self::Id),
            None => is_other.then_some(Self::Other),
        }
    }
}

/// The table below the header that has the likeliest column of codes, if there is one.
pub(super) fn open(file: TextFile<'_>, is_sheet: bool) -> Result<Option<Table<'_>>, Error> {
    let cells = table::cells_of_head(file)?;
    let mut names = Vec::from_iter(cells.iter().filter_map(|name| Some((Rank::of(name)?, name))));
    names.sort_by_key(|(rank, _)| *rank);
    for (rank, name) in names.into_iter().take(16) {
        let opened =
            if is_sheet { Table::open_own(file, &[name]) } else { Table::open(file, &[name]) };
        let table = match opened {
            Err(Error::Input {
                problem: Problem::MissingColumn { .. } | Problem::Empty, ..
            }) => continue,
            other => other?,
        };
        // In a plain list, `LOINC` or `Zip code` may be one keyword among others.
        let is_list =
            table.header().filled() == 1 && !is_sheet && !table::is_named_as_one(file.path());
        let is_below = table.notes().any(|note| matches!(note, NoteKind::LinesAboveHeader(_)));
        let is_keyword = match rank {
            Rank::Generic(_) => false,
            Rank::Terminology => is_list && is_below,
            Rank::Other | Rank::Id => is_list && (is_below || name.contains(' ')),
        };
        if !is_keyword {
            return Ok(Some(table));
        }
    }
    Ok(None)
}

fn position(header: &Record, names: &str) -> Option<usize> {
    names.split('|').find_map(|name| Layout::position(header, name))
}

/// The columns that give a row's codes.
struct Columns {
    codes: Vec<usize>,
    /// OMOP's id, which is what that model's tables have in place of the code beside it.
    concept_id: Option<usize>,
    /// Another that seems to hold codes.
    unread: Option<usize>,
}

impl Columns {
    fn of(table: &Table<'_>) -> Self {
        let header = table.header();
        let found = table.wanted()[0];
        let ranks = Vec::from_iter(header.cells().map(Rank::of));
        // OMOP's vocabulary browser and ATLAS call it just `Id`.
        let marks = [
            "vocab|vocabulary|vocabularyid",
            "domain|domainid|standardconcept|standardconceptcaption",
        ];
        let is_omop = marks.iter().all(|names| position(header, names).is_some());
        let concept_id = position(header, if is_omop { "conceptid|id" } else { "conceptid" });
        let concept_id = concept_id.filter(|_| matches!(ranks[found], Some(Rank::Generic(_))));
        let is_read = |at: usize| {
            at == found || (ranks[at] == ranks[found] && ranks[at] == Some(Rank::Terminology))
        };
        let others = (0..ranks.len()).filter(|at| ranks[*at].is_some() && Some(*at) != concept_id);
        let (codes, unread): (Vec<_>, Vec<_>) = others.partition(|at| is_read(*at));
        let unread = unread.into_iter().find(|at| ranks[*at] != Some(Rank::Id));
        Self { codes, concept_id, unread }
    }
}

pub(super) fn read(mut table: Table<'_>, set: &mut CodeSet) -> Result<(), Error> {
    let Columns { codes, concept_id, unread } = Columns::of(&table);
    let flags = [EXCLUDED, DESCENDANTS, MAPPED].map(|names| position(table.header(), names));
    let system = position(table.header(), "vocabulary|vocabularyid|vocab|system|codesystem");
    let set_id = position(table.header(), "conceptsetid");
    let mut set_ids = BTreeSet::new();
    while table.advance()? {
        let row = table.row();
        let id = set_id.map(|column| row.cell(column).trim()).filter(|id| !id.is_empty());
        set_ids.extend(id.map(str::to_owned));
        let [excluded, descendants, mapped] =
            flags.map(|column| column.is_some_and(|column| is_set(row.cell(column))));
        let modifiers = Modifiers { excluded, descendants, mapped };
        let system = system.map_or("", |column| row.cell(column));
        let mut add = || {
            for &column in &codes {
                for code in line::codes(row.cell(column))? {
                    set.add(&code, system, modifiers)?;
                }
            }
            let ids = line::codes(concept_id.map_or("", |column| row.cell(column)))?;
            ids.iter().try_for_each(|id| set.add_concept_id(id, modifiers))
        };
        add().map_err(|problem| table.error(problem))?;
    }
    if set_ids.len() > 1 {
        set.warn(format!(
            "{} concept sets are read as one, so what one excludes is left out of all: save each in a file of its own",
            set_ids.len()
        ));
    }
    for note in table.notes() {
        if let NoteKind::HiddenRows(count) = note {
            set.warn(format!(
                "{count} hidden row(s) were left out: unhide them to search for their codes"
            ));
        }
    }
    let read = table.header().cell(table.wanted()[0]).trim();
    if let Some(other) = unread.map(|column| table.header().cell(column).trim()) {
        set.warn(format!(
            "the codes are from the column {read:?}, and not from {other:?}: to search for those, save that column as a list of its own"
        ));
    } else if Rank::of(read) == Some(Rank::Id) {
        set.warn(format!(
            "the codes are from the column {read:?}: if another column has them, call that one \"code\""
        ));
    }
    Ok(())
}

/// Each row's code as it is written, with its meaning, if the table has a column of those.
pub(super) fn with_meanings(mut table: Table<'_>) -> Result<Option<Vec<(String, String)>>, Error> {
    let names = Vec::from_iter(table.header().cells().map(squeeze));
    let is_meaning = |name: &String, word| name.contains(word) && Rank::of(name).is_none();
    let found =
        MEANINGS.iter().find_map(|word| names.iter().position(|name| is_meaning(name, word)));
    let Some(meaning) = found else { return Ok(None) };
    let mut all = Vec::new();
    while table.advance()? {
        let code = cell::plain(table.cell(0)).trim().to_owned();
        all.extend((!code.is_empty()).then(|| (code, table.row().cell(meaning).trim().to_owned())));
    }
    all.sort();
    all.dedup();
    Ok(Some(all))
}

/// A spreadsheet writes `TRUE` in its user's language, so only what surely says no is taken for it.
fn is_set(flag: &str) -> bool {
    let flag = cell::plain(flag);
    !flag.is_empty() && !is_among(&flag, "0|f|n|no|nein|non|false|falsch|falso|faux|onwaar")
}
