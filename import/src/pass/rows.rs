//! The documents of a table, or of a workbook.

use std::collections::BTreeMap;
use std::path::Path;

use super::omop::OmopColumns;
use super::{Output, Reader, Stop};
use crate::archive::Member;
use crate::date::When;
use crate::document::Content;
use crate::encoding;
use crate::error::{Error, Problem};
use crate::format::Format;
use crate::note::{NoteKind, SkipReason};
use crate::options::Options;
use crate::statement::compared_id;
use crate::table::{self, Layout, NamedColumns, Record, Row, Table, Workbook, cell};
use crate::text::TextFile;

/// How the search for the named columns has gone.
#[derive(Default)]
pub(super) struct ColumnSearch {
    found: bool,
    /// Why the first table that was passed over did not fit.
    mismatch: Option<Error>,
    /// For the patient's column and the date's: none before any table, and Ok once one had it.
    named: [Option<Result<(), Error>>; 2],
    /// The same for each of the columns that are asked of OMOP's tables, which all differ.
    of_omop: BTreeMap<usize, Result<(), Error>>,
}

impl ColumnSearch {
    pub(super) fn taken_whole(&mut self, format: Format, path: &Path) {
        if matches!(format, Format::Gzip | Format::Zip) {
            self.mismatch.get_or_insert_with(|| Problem::TakenWhole.in_file(path));
        }
    }

    /// Those of the `columns` that one of OMOP's tables has.
    pub(super) fn in_omop(
        &mut self,
        columns: &[String],
        header: &Record,
        path: &Path,
    ) -> Vec<usize> {
        let find = |(at, name): (usize, &String)| {
            let found = Layout::position(header, name);
            let outcome = self
                .of_omop
                .entry(at)
                .or_insert_with(|| Err(table::missing(name, header).in_file(path)));
            found.inspect(|_| *outcome = Ok(()))
        };
        columns.iter().enumerate().filter_map(find).collect()
    }

    pub(super) fn conclude(self, options: &Options) -> Result<(), Error> {
        if options.omop {
            return if self.found {
                self.of_omop.into_values().collect()
            } else {
                Err(Error::NoOmopTable)
            };
        }
        if by_rows(options) && !self.found {
            // A feed has the same options every night, though some nights bring no table.
            let no_table = options.feed.is_none().then_some(Error::NoTable);
            return self.mismatch.or(no_table).map_or(Ok(()), Err);
        }
        self.named.into_iter().flatten().collect()
    }
}

fn by_rows(options: &Options) -> bool {
    !options.columns.is_empty() || options.patient_column.is_some()
}

/// The columns by which the header is known.
fn sought(options: &Options) -> &[String] {
    if options.columns.is_empty() { options.patient_column.as_slice() } else { &options.columns }
}

impl Reader<'_, '_> {
    /// `by_name` says that its extension makes it a table.
    pub(super) fn table(&mut self, by_name: bool) -> Result<(), Stop> {
        let options = self.options();
        if !by_rows(options) {
            let reason =
                if by_name { SkipReason::NoColumnsChosen } else { SkipReason::NoKeywordGiven };
            return self.whole(reason);
        }
        let text = encoding::text_file(self.file.input, self.pass.config.code_page);
        let file = text.as_ref().ok().map(|(file, _)| *file);
        let opened =
            text.and_then(|(file, guess)| Ok((Table::open(file, sought(options))?, guess)));
        if let Some(file) = file.filter(|_| opened.is_err())
            && self.is_of_people(file, false)?
        {
            return Ok(());
        }
        match opened {
            Ok((table, guess)) => {
                guess.into_iter().try_for_each(|kind| self.send(Output::Note(kind)))?;
                self.rows(table, "")
            }
            Err(error) if by_name && self.file.direct => Err(error.into()),
            Err(error) if by_name => self.pass_over(error, self.file.name.to_owned()),
            Err(error @ Error::Input { problem: Problem::DuplicateColumn(_), .. })
            | Err(error @ Error::Io { .. }) => Err(error.into()),
            Err(error) => {
                if self.file.direct {
                    self.pass.columns.mismatch.get_or_insert(error);
                }
                self.whole(SkipReason::NoKeywordGiven)
            }
        }
    }

    /// Each sheet is a table, as in a folder.
    pub(super) fn workbook(&mut self, members: &[Member<'_>]) -> Result<(), Stop> {
        if self.pass.gathered.is_some() {
            return Ok(());
        }
        if !by_rows(self.options()) {
            return self.whole(SkipReason::NoColumnsChosen);
        }
        let book = Workbook::read(self.file.input, members)?;
        let mut mismatch = None;
        let mut found = false;
        for (number, sheet) in (1..).zip(book.sheets()) {
            let name = self.name_of(&format!("sheet-{number}"));
            if sheet.is_hidden() {
                self.skip(name, SkipReason::HiddenSheet)?;
                continue;
            }
            let mut path = self.file.input.path.as_os_str().to_owned();
            path.push(format!(", sheet \"{}\"", sheet.name()));
            let file = TextFile::utf8(sheet.input(path.as_ref()));
            match Table::open_own(file, sought(self.options())) {
                Ok(table) => {
                    found = true;
                    let is_unmarked = table::is_set_aside_by_sheet_alone(
                        sheet.name(),
                        self.file.whole,
                        table.header(),
                    );
                    self.notes.add(NoteKind::UnmarkedSheets, is_unmarked.into());
                    self.parts = 0;
                    self.rows(table, &format!("sheet-{number}-"))?;
                }
                Err(_) if self.is_of_people(file, true)? => {}
                Err(error) => {
                    if let Error::Input {
                        path,
                        problem: problem @ Problem::MissingColumn { .. },
                        ..
                    } = &error
                    {
                        mismatch.get_or_insert_with(|| problem.clone().in_file(path));
                    }
                    self.pass_over(error, name)?;
                }
            }
            self.notes.add(NoteKind::HiddenCells, sheet.hidden_cells());
        }
        mismatch.filter(|_| self.file.direct && !found).map_or(Ok(()), |error| Err(error.into()))
    }

    /// Skips a table in which no header has the columns. Any other error stands.
    fn pass_over(&mut self, error: Error, name: String) -> Result<(), Stop> {
        let reason = match &error {
            Error::Input { problem: Problem::MissingColumn { column, .. }, .. } => {
                SkipReason::MissingColumn(column.clone())
            }
            Error::Input { problem: Problem::Empty, .. } => SkipReason::Empty,
            _ => return Err(error.into()),
        };
        self.pass.columns.mismatch.get_or_insert(error);
        self.skip(name, reason)
    }

    fn rows(&mut self, mut table: Table<'_>, sheet: &str) -> Result<(), Stop> {
        let (layout, named) = self.layout(&mut table);
        self.each_row(table, sheet, layout, named, None)
    }

    /// `placed` and `dated` say whether the layout's patient and date are those that the owner named.
    pub(super) fn each_row(
        &mut self,
        mut table: Table<'_>,
        sheet: &str,
        mut layout: Layout,
        [placed, dated]: [bool; 2],
        omop: Option<OmopColumns>,
    ) -> Result<(), Stop> {
        self.pass.columns.found = true;
        let options = self.options();
        if !options.withhold.is_empty() {
            layout = layout.with_all_codes(self.file.whole, table.header());
        }
        let key_column = self.key_column(table.header(), omop)?;
        let mut is_empty = true;
        while let Some(row) = table.next_row()? {
            // Whatever has a row's shape has a row's number, so that no other row's name depends on it.
            self.parts += 1;
            if row == Row::Hidden {
                continue;
            }
            let part = format!("{sheet}row-{}.csv", self.parts);
            if row == Row::NonData || table.is_total(&layout) {
                table.notes.add(NoteKind::NotRows, u64::from(row == Row::Data));
                self.withdraw(self.name_of(&part), Content::Bytes(table.to_csv()))?;
                continue;
            }
            let mut statement = table.read(&layout);
            if let Some(OmopColumns { unit, .. }) = omop {
                let unit = unit.map_or("", |at| table.row().cell(at));
                self.pass.config.vocabulary.complete(&mut statement, unit, options.families);
            }
            if options.feed.is_some() {
                let id =
                    key_column.map(|at| cell::id(table.row().cell(at))).filter(|id| !id.is_empty());
                let patient = statement.patients.first().map(|patient| compared_id(&patient.id));
                let name = omop.map_or("", |omop| omop.table);
                statement.key =
                    id.map(|id| format!("{name}\0{id}\0{}", patient.unwrap_or_default()));
                self.screening.row_ending = Some(format!("/{}#row-1.csv", layout.kind()));
            }
            self.release(&statement);
            if !placed {
                statement.patients = Default::default();
            }
            let unplaced = options.patient_column.is_some() && statement.patients.is_empty();
            table.notes.add(NoteKind::UnplacedRows, unplaced.into());
            let is_keyword = layout.date.is_some_and(|column| table.wanted().contains(&column));
            match statement.date {
                _ if options.date_column.is_none() => {}
                When::On(_) if dated => {}
                When::Either(..) | When::Ambiguous if dated => {
                    table.notes.add(NoteKind::AmbiguousDates, (!is_keyword).into())
                }
                _ => table.notes.add(NoteKind::UndatedRows, 1),
            }
            is_empty = false;
            self.index(&statement);
            self.part(&part, table.to_csv(), SkipReason::NoKeyword, table.line())?;
        }
        for kind in table.notes() {
            if let NoteKind::StrayQuotes(_) = kind {
                self.send(Output::StrayQuotes(self.file.name.to_owned()))?;
            }
            self.send(Output::Note(kind))?;
        }
        if is_empty { self.skip_file(SkipReason::Empty) } else { Ok(()) }
    }

    /// The column of a feed's ids.
    fn key_column(
        &self,
        header: &Record,
        omop: Option<OmopColumns>,
    ) -> Result<Option<usize>, Stop> {
        let named = self.options().feed.as_ref().and_then(|feed| feed.key_column.as_deref());
        let find = |name| {
            Layout::position(header, name).ok_or_else(|| self.error(table::missing(name, header)))
        };
        omop.map(|omop| Ok(omop.id)).or_else(|| named.map(find)).transpose()
    }

    /// Whether a table that lacks the chosen columns is one of patients, which facts have a use for.
    fn is_of_people(&mut self, file: TextFile<'_>, is_sheet: bool) -> Result<bool, Stop> {
        let open =
            || if is_sheet { Table::open_own(file, &[""; 0]) } else { Table::open(file, &[""; 0]) };
        match self.options().facts.as_ref().map(|_| open()) {
            Some(Ok(table)) => self.people(table),
            Some(Err(_)) | None => Ok(false),
        }
    }

    /// Also says whether the table has the column that was named for the patient, and for the date.
    fn layout(&mut self, table: &mut Table<'_>) -> (Layout, [bool; 2]) {
        let options = self.options();
        let header = table.header();
        let names = [options.patient_column.as_deref(), options.date_column.as_deref()];
        let wanted = if options.columns.is_empty() { &[] } else { table.wanted() };
        let mut layout = Layout::new(
            self.file.whole,
            header,
            wanted,
            NamedColumns { patient: names[0], date: names[1] },
        );
        if options.facts.is_some() || options.feed.is_some() {
            layout = layout.with_events(self.file.whole, header, Some(wanted));
        }

        let found = names.map(|name| name.and_then(|name| Layout::position(header, name)));
        for ((name, found), outcome) in names.iter().zip(found).zip(&mut self.pass.columns.named) {
            match (name, found) {
                (_, Some(_)) => *outcome = Some(Ok(())),
                (Some(name), None) if outcome.is_none() => {
                    *outcome =
                        Some(Err(table::missing(name, header).in_file(self.file.input.path)));
                }
                _ => {}
            }
        }
        let usual = Layout::new(self.file.whole, header, &[], NamedColumns::default());
        let mut pairs = found.into_iter().zip([usual.patient, usual.date]);
        let unusual = pairs.any(|(named, usual)| named.is_some() && named != usual);
        table.notes.add(|_| NoteKind::UnusualColumns, unusual.into());
        table.notes.add(NoteKind::PersonalColumns, layout.personal_columns());
        (layout, found.map(|column| column.is_some()))
    }
}
