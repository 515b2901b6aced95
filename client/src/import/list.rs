//! Reads a list of keywords, such as a code list.

use std::collections::BTreeSet;
use std::path::Path;

use tracedoor_crypto::Keyword;

use super::keywords::listed;
use super::record::{Dialect, Record};
use super::table::{self, Table};
use super::text::TextFile;
use super::{Error, Limit, Problem, encoding, walk};

/// Reads one keyword a line or, with `columns`, the cells of those columns of a table.
///
/// The keywords are distinct and sorted. `encoding` is as in [`Options`](super::Options).
pub fn keyword_list(
    path: &Path,
    columns: &[String],
    encoding: Option<&str>,
) -> Result<Vec<Keyword>, Error> {
    let code_page = encoding::by_label(encoding)?;
    walk::regular_file(path)?;
    let encoding = encoding::detect(path, code_page)?.encoding;
    let file = TextFile { path, encoding, progress: &|_| {} };
    let keywords = if columns.is_empty() { from_lines(file)? } else { from_table(file, columns)? };
    if keywords.is_empty() {
        return Err(Problem::Empty.in_file(path));
    }
    Ok(keywords.into_iter().collect())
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

fn from_lines(file: TextFile<'_>) -> Result<BTreeSet<Keyword>, Error> {
    let spreadsheet = table::EXTENSIONS.contains(&walk::extension(file.path).as_str());
    if spreadsheet && table::has_columns(file)? {
        return Err(Problem::ColumnsNeeded.in_file(file.path));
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
        keywords.extend(keyword.map_err(|problem| problem.at(file.path, lines.number()))?);
    }
    Ok(keywords)
}
