//! Reads the events of a row, by the roles that [`meaning`] gives its columns.

use std::collections::HashSet;

use super::cell;
use super::column::Column;
use super::meaning::{self, Role};
use super::record::Record;
use crate::event::{Comparator, EventCode, EventDetails, EventKind, Finding, Quantity, Status};
use crate::note::Notes;
use crate::statement::{Coding, Term};
use crate::text::{is_among, squeeze, trim};
use crate::{omop, personal};

/// Of the columns of one role, and of the events of one row.
const MOST: usize = 256;

/// A column that holds codes.
struct CodeColumn {
    column: Column,
    index: usize,
    role: Role,
    display: Option<usize>,
    is_concept_id: bool,
    /// Its name says that it holds codes, so an abbreviation such as `HTN` is one.
    is_named_so: bool,
}

pub(super) struct EventColumns {
    pub(super) kind: EventKind,
    /// Of a row that states none.
    status: Status,
    /// In order of preference.
    roles: Vec<(Role, usize)>,
    codes: Vec<CodeColumn>,
}

impl EventColumns {
    /// `taken` are the columns of the patient and the date. `names` are squeezed. At an upload, only
    /// the `chosen` columns give an event its codes and displays.
    pub(super) fn new(
        file: &str,
        names: &[String],
        taken: [Option<usize>; 2],
        chosen: Option<&[usize]>,
    ) -> Self {
        let columns = names
            .iter()
            .enumerate()
            .filter(|(at, name)| !taken.contains(&Some(*at)) && !name.is_empty());
        let mut ranked = Vec::from_iter(columns.map(|(at, name)| (meaning::role(name), at)));
        let stem = squeeze(file.rsplit('/').next().unwrap_or(file));
        let has_contacts = meaning::has_contacts(&stem, names);
        ranked.retain(|((role, _), _)| match role {
            Role::Relative => !has_contacts,
            _ => *role != Role::Ignored,
        });
        ranked.sort_by_key(|&((role, rank), at)| {
            (role as u8, if role == Role::Code { 0 } else { rank }, at)
        });
        let by_role = ranked.chunk_by(|a, b| a.0.0 == b.0.0).flat_map(|run| run.iter().take(MOST));
        let roles = by_role.map(|&((role, _), at)| (role, at)).collect();
        let kind = meaning::kind_of_table(&stem, names);
        let status = meaning::status_of_table(&stem);
        let mut columns = Self { kind, status, roles, codes: Vec::new() };
        columns.codes = columns.code_columns(file, names, chosen);
        columns
    }

    fn code_columns(
        &self,
        file: &str,
        names: &[String],
        chosen: Option<&[usize]>,
    ) -> Vec<CodeColumn> {
        let is_chosen = |at: &usize| chosen.is_none_or(|chosen| chosen.contains(at));
        let displays = Vec::from_iter(self.columns(Role::Display).filter(is_chosen));
        let mut roles = self.roles.clone();
        roles.retain(|(role, at)| match role {
            Role::Code => is_chosen(at),
            Role::Related | Role::Own => true,
            _ => false,
        });
        // The owner has chosen a column with a name of its own, and no usual one.
        if chosen.is_some() && roles.iter().all(|(role, _)| *role != Role::Code) {
            roles.extend(self.columns(Role::Unknown).filter(is_chosen).map(|at| (Role::Code, at)));
        }
        let indexes = Vec::from_iter(roles.iter().map(|(_, at)| *at));
        let is_lone = roles.iter().filter(|(role, _)| *role == Role::Code).count() == 1;
        let columns = Column::all(file, names, &indexes, None, None).into_iter().zip(roles);
        let column = |(column, (role, index)): (Column, (Role, usize))| {
            let name = &names[index];
            let stem = name.strip_suffix("code").unwrap_or(name);
            let is_its = |at: &&usize| !stem.is_empty() && is_display_of(stem, &names[**at]);
            let shared =
                displays.first().filter(|_| role == Role::Code && (is_lone || stem.is_empty()));
            let display = displays.iter().find(is_its).or(shared).copied();
            let is_concept_id = name.ends_with("conceptid");
            CodeColumn { column, index, role, display, is_concept_id, is_named_so: stem != name }
        };
        columns.map(column).collect()
    }

    pub(super) fn columns(&self, role: Role) -> impl Iterator<Item = usize> {
        self.roles.iter().filter(move |(own, _)| *own == role).map(|(_, at)| *at)
    }

    fn cells<'a>(&self, role: Role, row: &'a Record) -> impl Iterator<Item = &'a str> {
        let cells = self.columns(role).map(|at| trim(row.cell(at)));
        cells.filter(|cell| !cell.is_empty() && !cell::is_null(cell))
    }

    /// The first cell of this role that is filled, or nothing.
    pub(super) fn cell<'a>(&self, role: Role, row: &'a Record) -> &'a str {
        self.cells(role, row).next().unwrap_or_default()
    }

    pub(super) fn read(&self, row: &Record) -> EventDetails {
        let mut details = EventDetails { kind: self.kind(row), ..EventDetails::default() };
        details.own = self.cells(Role::Own, row).map(|text| Term::Text(text.into())).collect();
        let value = self.value(row);
        for column in &self.codes {
            for code in column.read(row) {
                match column.role {
                    Role::Code if details.findings.len() < MOST => {
                        let is_personal = personal::is_question(
                            &code.code,
                            code.display.as_deref().unwrap_or_default(),
                        );
                        let value = value.clone().filter(|_| !is_personal);
                        details.findings.push(Finding { value, ..Finding::of([code]) });
                    }
                    Role::Own => {
                        details.own.push(code.term(EventKind::Condition));
                        details.relate(code);
                    }
                    _ => details.relate(code),
                }
            }
        }
        let is_empty = details.findings.is_empty();
        if is_empty
            && (self.codes.iter().any(|column| column.role == Role::Code) || value.is_some())
        {
            details.findings.push(Finding { value, ..Finding::default() });
        }
        let stated = details.kind;
        details.classify_observation();
        // OMOP has put each row in the table where it belongs.
        let is_stated = self.codes.iter().any(|column| column.is_concept_id)
            || !self.cell(Role::Kind, row).is_empty();
        if details.kind == EventKind::Measurement && is_stated {
            details.kind = stated;
        }
        details.status = self.status(row, details.kind);
        if !details.kind.counts_by_default() {
            let texts = row.cells().take(MOST).map(|cell| Term::Text(cell.into()));
            details.own.extend(texts.filter(|text| details.kind.is_named_by(text)));
        }
        details
    }

    /// Where the usual columns have no code, takes a cell that is one of the `sought` keywords. A
    /// stored row does not say which columns its owner chose.
    pub(super) fn find_codes(
        &self,
        row: &Record,
        sought: &HashSet<String>,
        details: &mut EventDetails,
    ) {
        if sought.is_empty() || details.findings.iter().any(|finding| !finding.codes.is_empty()) {
            return;
        }
        let cells =
            self.cells(Role::Unknown, row).chain(self.cells(Role::Code, row)).map(cell::plain);
        let found = cells.filter(|cell| sought.contains(&cell.to_lowercase()));
        let codes = found
            .filter_map(|code| EventCode::new(&Coding { system: "", code: &code, display: "" }));
        let finding = Finding { value: self.value(row), ..Finding::of(codes) };
        if !finding.codes.is_empty() {
            details.findings = vec![finding];
        }
    }

    fn kind(&self, row: &Record) -> EventKind {
        let named =
            |cell: &str| cell.parse().ok().or_else(|| meaning::kind_by_words(&squeeze(cell)));
        let is_relatives = self.cells(Role::Relative, row).any(meaning::is_relative);
        let mut categories = self.cells(Role::Category, row);
        let set_aside = (self.cells(Role::Category, row).filter_map(|cell| cell.parse().ok()))
            .find(|kind: &EventKind| !kind.counts_by_default())
            .or(is_relatives.then_some(EventKind::FamilyHistory));
        match (self.kind, set_aside) {
            (kind, _) if !kind.counts_by_default() => kind,
            (_, Some(kind)) if self.may_be_history() => kind,
            (EventKind::Observation, _)
                if categories.any(|cell| is_among(cell, "laboratory|vital-signs")) =>
            {
                EventKind::Measurement
            }
            (kind, _) => self.cells(Role::Kind, row).find_map(named).unwrap_or(kind),
        }
    }

    /// In a table of drugs or visits, a relative is who came along, and "Allergy" is a specialty.
    fn may_be_history(&self) -> bool {
        matches!(self.kind, EventKind::Condition | EventKind::Observation | EventKind::Other)
    }

    fn status(&self, row: &Record, kind: EventKind) -> Status {
        let stated = |word| {
            let is_order = kind != EventKind::Drug && is_among(word, "ordered|requested");
            Status::of_phrase(word).max(Status::Planned.when(is_order))
        };
        let is_denied =
            self.cells(Role::Negation, row).any(|cell| is_among(cell, "1|1.0|y|yes|t|true"));
        let status = self.cells(Role::Status, row).map(stated).max().unwrap_or(self.status);
        status.max(Status::Negated.when(is_denied))
    }

    fn value(&self, row: &Record) -> Option<Quantity> {
        let unit = self.cell(Role::Unit, row);
        let number = self.cells(Role::Value, row).find_map(|cell| Quantity::read(cell, unit))?;
        Some(number.compared(Comparator::read(&cell::plain(self.cell(Role::Comparator, row)))))
    }
}

/// Whether `name` is that of the text for a column of codes, as `dx_name` is for `dx_code`.
fn is_display_of(stem: &str, name: &str) -> bool {
    name.strip_prefix(stem).is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_digit()))
}

impl CodeColumn {
    /// With nothing to say that it is a code, a word could be a name.
    fn is_code(&self, EventCode { code, system, .. }: &EventCode) -> bool {
        let is_abbreviation = code.len() <= 8 && !code.contains(char::is_lowercase);
        system.is_some()
            || code.contains(|c: char| c.is_ascii_digit() || c == '.')
            || (self.is_named_so && is_abbreviation)
    }

    fn read(&self, row: &Record) -> Vec<EventCode> {
        let display = self.display.map(|at| row.cell(at)).filter(|text| !cell::is_null(trim(text)));
        let display = display.unwrap_or_default();
        if self.is_concept_id {
            let id = omop::concept_id(row.cell(self.index)).map(|id| id.to_string());
            let code = id.and_then(|id| {
                EventCode::new(&Coding { system: omop::SYSTEM, code: &id, display })
            });
            return Vec::from_iter(code);
        }
        let mut terms = Vec::new();
        self.column.read(row, &mut terms, &mut Notes::default());
        let codes = terms.iter().filter_map(|term| match term {
            Term::Code(code) => Some(code),
            Term::Text(_) => None,
        });
        let is_lone = codes.clone().count() == 1;
        codes
            .take(MOST)
            .filter_map(|code| EventCode::of_cell(code, if is_lone { display } else { "" }))
            .filter(|code| self.is_code(code))
            .collect()
    }
}
