//! Reads a list of keywords, such as a code list.

use std::collections::BTreeSet;
use std::path::Path;
use std::str::FromStr;

use tracedoor_crypto::Keyword;
use tracedoor_crypto::project::ProjectId;
use tracedoor_crypto::registry::Point;

use crate::encoding;
use crate::error::{Error, Problem};
use crate::input::Input;
use crate::limit::Limit;
use crate::spelling::listed;
use crate::table::{self, Dialect, Layout, Record, Table};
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

/// The whole text of a file of up to 16 MiB that someone has typed, in whatever encoding.
pub fn short_text(path: &Path) -> Result<String, Error> {
    let (file, _) = encoding::text_file(Input::at(path)?, None)?;
    let mut lines = file.lines(Limit::Row)?;
    let mut line = String::new();
    let mut text = String::new();
    while lines.read(&mut line)? {
        text.extend([&line, "\n"]);
        if !Limit::Row.allows(text.len()) {
            return Err(Problem::TooLongToBeTyped.in_file(path));
        }
    }
    Ok(text)
}

/// One row of an owner's list of keywords for a tracer.
pub struct DatedKeyword<Time> {
    /// The keyword.
    pub keyword: Keyword,
    /// From when its records matter. With no time, that is the earliest.
    pub since: Time,
    /// What its records open to, if the list says.
    pub point: Option<Point>,
    /// Under which project its records matter.
    pub origin: RecordOrigin,
    /// When the last document that it opened there was erased, if none is left.
    pub erased: Option<Time>,
}

impl<Time: Default> DatedKeyword<Time> {
    /// All of a keyword's records, going by its text.
    pub fn of_text(keyword: Keyword) -> Self {
        Self {
            keyword,
            since: Time::default(),
            point: None,
            origin: RecordOrigin::Any,
            erased: None,
        }
    }
}

/// Under which project a record was made, as the column `project` says it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RecordOrigin {
    /// An empty cell, or no such column.
    Any,
    /// Under none.
    Pool,
    /// Under this one.
    Project(ProjectId),
}

impl From<Option<ProjectId>> for RecordOrigin {
    fn from(project: Option<ProjectId>) -> Self {
        project.map_or(Self::Pool, Self::Project)
    }
}

impl RecordOrigin {
    const POOL: &str = "pool";

    /// The text of its cell.
    pub fn cell(self) -> String {
        match self {
            Self::Any => String::new(),
            Self::Pool => Self::POOL.into(),
            Self::Project(project) => project.to_string(),
        }
    }

    fn of_cell(cell: Option<&str>) -> Result<Self, Problem> {
        match cell.map(str::trim) {
            None => Ok(Self::Any),
            Some(text) if text.eq_ignore_ascii_case(Self::POOL) => Ok(Self::Pool),
            Some(text) => text.parse().map(Self::Project).map_err(|_| Problem::NoProject),
        }
    }
}

/// Reads a table with the columns `keyword`, `since` and perhaps `point`, `project` and `erased`, or one
/// keyword a line.
pub fn dated_keywords<Time: FromStr + Default>(
    path: &Path,
) -> Result<Vec<DatedKeyword<Time>>, Error> {
    let (file, _) = encoding::text_file(Input::at(path)?, None)?;
    let mut lines = file.lines(Limit::Row)?;
    let mut first = String::new();
    lines.read(&mut first)?;
    let is_table = table::is_named_as_one(path) || first.to_lowercase().contains("keyword");
    let open =
        |columns: usize| Table::open(file, &["keyword", "since", "point", "project"][..columns]);
    let mut table = match open(4).or_else(|_| open(3)).or_else(|_| open(2)) {
        Err(_) if !(is_table && table::has_columns(file)?) => {
            return Ok(keyword_list(path, &[], None)?
                .into_iter()
                .map(DatedKeyword::of_text)
                .collect());
        }
        table => table?,
    };
    let erased = Layout::position(table.header(), "erased");
    let mut all = Vec::new();
    while table.advance()? {
        all.extend(dated_keyword(&table, erased).map_err(|problem| table.error(problem))?);
    }
    if all.is_empty() { Err(Problem::Empty.in_file(path)) } else { Ok(all) }
}

fn dated_keyword<Time: FromStr + Default>(
    table: &Table<'_>,
    erased_column: Option<usize>,
) -> Result<Option<DatedKeyword<Time>>, Problem> {
    let filled = |column| table.cells().nth(column).filter(|cell| !is_blank(cell));
    let since = filled(1).map(str::parse).transpose().map_err(|_| Problem::NoTime)?;
    let erased = erased_column.map(|at| table.row().cell(at));
    let erased = erased.filter(|cell| !is_blank(cell)).map(str::parse).transpose();
    let erased = erased.map_err(|_| Problem::NoTime)?;
    let point = filled(2).map(|cell| cell.trim().parse().map(Point));
    let point = point.transpose().map_err(|_| Problem::NoPoint)?;
    let origin = RecordOrigin::of_cell(filled(3))?;
    let keyword = match point {
        // The point is what counts, so the row is kept whatever a spreadsheet made of its text.
        Some(_) => Some(Keyword::new(table.cell(0)).map_err(|_| Problem::NoPoint)?),
        None => listed(table.cell(0))?,
    };
    Ok(keyword.map(|keyword| DatedKeyword {
        keyword,
        since: since.unwrap_or_default(),
        point,
        origin,
        erased,
    }))
}

fn from_table(file: TextFile<'_>, columns: &[String]) -> Result<BTreeSet<Keyword>, Error> {
    let mut table = Table::open(file, columns)?;
    let mut keywords = BTreeSet::new();
    while table.advance()? {
        for cell in table.cells() {
            keywords.extend(listed(cell).map_err(|problem| table.error(problem))?);
        }
    }
    Ok(keywords)
}

fn from_lines(file: TextFile<'_>) -> Result<BTreeSet<Keyword>, Error> {
    if table::is_named_as_one(file.path()) && table::has_columns(file)? {
        return Err(Problem::ColumnsNeeded.in_file(file.path()));
    }
    let mut keywords = BTreeSet::new();
    for_each_line(file, |line| listed(line).map(|keyword| keywords.extend(keyword)))?;
    Ok(keywords)
}

/// Gives `each` the text of every line, without what a spreadsheet puts around it.
pub(crate) fn for_each_line(
    file: TextFile<'_>,
    mut each: impl FnMut(&str) -> Result<(), Problem>,
) -> Result<(), Error> {
    let spreadsheet = table::is_named_as_one(file.path());
    let mut lines = file.lines(Limit::Row)?;
    let mut line = String::new();
    let mut record = Record::default();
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
        each(if unquoted { record.cell(0) } else { text })
            .map_err(|problem| problem.at(file.path(), lines.number()))?;
    }
    Ok(())
}
