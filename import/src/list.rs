//! Reads a list of keywords, such as a code list.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::str::FromStr;

use tracedoor_crypto::Keyword;

use crate::encoding;
use crate::error::{Error, Problem};
use crate::input::Input;
use crate::limit::Limit;
use crate::spelling::listed;
use crate::table::{self, Dialect, Record, Table};
use crate::text::{TextFile, is_blank};

/// Reads one keyword a line or, with `columns`, the cells of those columns of a table.
///
/// The keywords are distinct and sorted. `encoding` is as in [`Options`](crate::Options).
pub fn keyword_list(
    path: &Path,
    columns: &[String],
    encoding: Option<&str>,
) -> Result<Vec<Keyword>, Error> {
    let code_page = encoding::by_label(encoding)?;
    let (file, _) = encoding::text_file(Input::at(path)?, code_page)?;
    let keywords = if columns.is_empty() { from_lines(file)? } else { from_table(file, columns)? };
    if keywords.is_empty() {
        return Err(Problem::Empty.in_file(path));
    }
    Ok(keywords.into_iter().collect())
}

/// Reads a table with the columns `keyword` and `since`, or one keyword a line. A keyword with no
/// time has the earliest.
pub fn dated_keywords<Time: FromStr + Ord + Default + Copy>(
    path: &Path,
) -> Result<BTreeMap<Keyword, Time>, Error> {
    let (file, _) = encoding::text_file(Input::at(path)?, None)?;
    let (mut lines, mut first) = (file.lines(Limit::Row)?, String::new());
    lines.read(&mut first)?;
    let is_table = table::is_named_as_one(path) || first.to_lowercase().contains("keyword");
    let mut table = match Table::open(file, &["keyword", "since"]) {
        Err(_) if !(is_table && table::has_columns(file)?) => {
            let all = keyword_list(path, &[], None)?;
            return Ok(all.into_iter().map(|keyword| (keyword, Time::default())).collect());
        }
        table => table?,
    };
    let mut all = BTreeMap::new();
    while table.advance()? {
        let since = Some(table.cell(1)).filter(|cell| !is_blank(cell)).map(str::parse).transpose();
        let since: Time = since.map_err(|_| table.error(Problem::NoTime))?.unwrap_or_default();
        if let Some(keyword) = listed(table.cell(0)).map_err(|problem| table.error(problem))? {
            let earliest = all.entry(keyword).or_insert(since);
            *earliest = since.min(*earliest);
        }
    }
    if all.is_empty() { Err(Problem::Empty.in_file(path)) } else { Ok(all) }
}

fn from_table(file: TextFile<'_>, columns: &[String]) -> Result<BTreeSet<Keyword>, Error> {
    let (mut table, mut keywords) = (Table::open(file, columns)?, BTreeSet::new());
    while table.advance()? {
        for cell in table.cells() {
            keywords.extend(listed(cell).map_err(|problem| table.error(problem))?);
        }
    }
    Ok(keywords)
}

pub(crate) fn from_lines(file: TextFile<'_>) -> Result<BTreeSet<Keyword>, Error> {
    let spreadsheet = table::is_named_as_one(file.path());
    if spreadsheet && table::has_columns(file)? {
        return Err(Problem::ColumnsNeeded.in_file(file.path()));
    }
    let (mut lines, mut line) = (file.lines(Limit::Row)?, String::new());
    let (mut record, mut keywords) = (Record::default(), BTreeSet::new());
    while lines.read(&mut line)? {
        let declaration = lines.number() == 1 && table::declared_separator(&line).is_some();
        // A list that was pasted from Markdown keeps its fences.
        if declaration || line.starts_with("```") {
            continue;
        }
        // A spreadsheet pads a lone column with separators, and quotes a cell that holds one.
        let text = if spreadsheet { line.trim_end_matches([',', ';', '\t']) } else { &line };
        record.clear();
        let unquoted = record.feed(text, Dialect { separator: None, spaced: false }) == Ok(true);
        let keyword = listed(if unquoted { record.cell(0) } else { text });
        keywords.extend(keyword.map_err(|problem| problem.at(file.path(), lines.number()))?);
    }
    Ok(keywords)
}
