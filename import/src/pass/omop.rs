//! The documents of an OMOP folder, and the two readings that come before them.

use super::{Output, Reader, Stop};
use crate::encoding;
use crate::error::{Error, Problem};
use crate::format::Format;
use crate::limit::Limit;
use crate::note::{NoteKind, SkipReason};
use crate::omop::{Holds, OmopTable, TABLES, Vocabulary, concept_id};
use crate::table::{Layout, NamedColumns, Table};
use crate::text::{is_among, squeeze};

/// A reading that makes no documents, and only fills the vocabulary.
pub(crate) struct Survey {
    /// False while the events' concepts are listed, and true while those are looked up.
    pub(crate) looks_up: bool,
    /// If it is set, no other table is read.
    pub(crate) only: Option<Holds>,
    pub(crate) vocabulary: Vocabulary,
}

/// What a table of events has beside its layout.
#[derive(Clone, Copy)]
pub(super) struct OmopColumns {
    pub(super) table: &'static str,
    pub(super) id: usize,
    pub(super) unit: Option<usize>,
}

impl Reader<'_, '_> {
    /// Whether this pass reads a table that holds such things.
    fn wants(&self, holds: Holds) -> bool {
        if let Some(only) = self.pass.survey.as_ref().and_then(|survey| survey.only) {
            return holds == only;
        }
        let looks_up = self.pass.survey.as_ref().is_some_and(|survey| survey.looks_up);
        let options = self.options();
        match holds {
            Holds::Events => !looks_up,
            Holds::People => self.pass.survey.is_some() && !looks_up,
            Holds::Concepts => looks_up,
            Holds::Ancestors => {
                looks_up && (options.families || self.pass.config.withheld.has_families())
            }
        }
    }

    /// A file is known by its header, since exports name them in many ways.
    pub(super) fn omop(&mut self, extension: &str) -> Result<(), Stop> {
        let named = OmopTable::named(self.file.whole).filter(|_| extension != "zip");
        if named.is_some_and(|table| !self.wants(table.holds)) {
            return Ok(());
        }
        match Format::of(self.file.input, extension)? {
            Format::Gzip => return self.gzip(),
            Format::Zip if extension != "xlsx" => return self.zip(),
            Format::Table => {}
            Format::Other if matches!(extension, "txt" | "") => {}
            _ => return self.skip_file(SkipReason::NotOmop),
        }
        let (file, guess) = match encoding::text_file(self.file.input, self.pass.config.code_page) {
            Err(Error::Input { .. }) if named.is_none() && extension.is_empty() => {
                return self.skip_file(SkipReason::NotOmop);
            }
            opened => opened?,
        };
        let found = match named.map(|known| (known, Table::open(file, known.columns))) {
            Some((_, Err(Error::Input { problem: Problem::Empty, .. }))) => {
                return self.skip_file(SkipReason::Empty);
            }
            Some((known, table)) => Some((known, table?)),
            None => TABLES
                .iter()
                .find_map(|known| Some((known, Table::open(file, known.columns).ok()?))),
        };
        let Some((known, table)) = found else { return self.skip_file(SkipReason::NotOmop) };
        guess.into_iter().try_for_each(|kind| self.send(Output::Note(kind)))?;
        match known.holds {
            holds if !self.wants(holds) => Ok(()),
            Holds::Events if self.pass.survey.is_none() => self.omop_rows(table, known),
            Holds::People => self.people(table).map(drop),
            holds => self.survey(table, holds),
        }
    }

    fn omop_rows(&mut self, table: Table<'_>, known: &OmopTable) -> Result<(), Stop> {
        let header = table.header();
        let asked = &self.options().columns;
        let chosen = self.pass.columns.in_omop(asked, header, self.file.input.path);
        let named = NamedColumns { patient: Some(known.columns[0]), date: Some(known.columns[3]) };
        let concept = &table.wanted()[2..3];
        let layout = Layout::new(known.name, header, &chosen, named).with_events(
            known.name,
            header,
            Some(concept),
        );
        let columns = OmopColumns {
            table: known.name,
            id: table.wanted()[1],
            unit: Layout::position(header, "unit_concept_id"),
        };
        self.notes.add(NoteKind::PersonalColumns, layout.personal_columns());
        self.each_row(table, "", layout, [true; 2], Some(columns))
    }

    fn survey(&mut self, mut table: Table<'_>, holds: Holds) -> Result<(), Stop> {
        let names = table.header().cells().map(squeeze).enumerate();
        let concepts =
            Vec::from_iter(names.filter(|(_, name)| is_looked_up(name)).map(|(at, _)| at));
        let mut ancestors = 0;
        while table.advance()? {
            // Nothing else would notice that the owner has cancelled.
            self.send(Output::Progress)?;
            let Some(Survey { vocabulary, .. }) = &mut self.pass.survey else { break };
            vocabulary.has_concept_rows |= holds == Holds::Concepts;
            vocabulary.has_ancestor_rows |= holds == Holds::Ancestors;
            let is_head = || {
                holds == Holds::Concepts
                    && self.pass.config.withheld.family_of(table.cell(2)).is_some()
            };
            let used =
                || concept_id(table.cell(0)).filter(|id| vocabulary.used.contains(id) || is_head());
            match (holds, (holds != Holds::Events).then(used).flatten()) {
                (Holds::Events, _) => {
                    vocabulary
                        .used
                        .extend(concepts.iter().filter_map(|at| concept_id(table.row().cell(*at))));
                }
                (Holds::Concepts, Some(id)) => {
                    vocabulary.add_concept(id, [1, 2, 3].map(|at| table.cell(at)))
                }
                (Holds::Ancestors, Some(id)) => {
                    ancestors += 1;
                    concept_id(table.cell(1))
                        .into_iter()
                        .for_each(|above| vocabulary.add_ancestor(id, above));
                }
                _ => {}
            }
            if !Limit::Concepts.allows(vocabulary.used.len().max(ancestors / ANCESTORS_EACH)) {
                return Err(table.error(Problem::Over(Limit::Concepts)).into());
            }
        }
        Ok(())
    }
}

/// So many ancestors take about the memory of one concept.
const ANCESTORS_EACH: usize = 20;

/// The columns whose concepts say what happened, and not where the row came from or how it was coded.
fn is_looked_up(name: &str) -> bool {
    let stem = name.strip_suffix("conceptid").map(|stem| stem.trim_end_matches("source"));
    let stems = "condition|drug|procedure|measurement|observation|device|visit|unit|valueas";
    stem.is_some_and(|stem| is_among(stem, stems))
}
