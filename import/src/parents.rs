//! A tree of codes that the owner supplies.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use tracedoor_crypto::Keyword;

use crate::encoding::{self, CodePage};
use crate::error::{Error, Problem};
use crate::input::Input;
use crate::limit::Limit;
use crate::note::NoteKind;
use crate::spelling::listed;
use crate::table::{Table, cell};

/// Each code's parents. A code may have several, and a loop does no harm.
#[derive(Default)]
pub(crate) struct Parents(HashMap<Keyword, Vec<Keyword>>);

impl Parents {
    pub(crate) fn read(path: &Path, code_page: CodePage) -> Result<(Self, Vec<NoteKind>), Error> {
        let (file, guess) = encoding::text_file(Input::at(path)?, code_page)?;
        let omop = Table::open(file, &["descendant_concept_id", "ancestor_concept_id"]);
        // An id such as `263.0` is no ICD-9 code.
        let plain =
            if omop.is_ok() { cell::id } else { |cell: &str| cell::plain(cell).into_owned() };
        let mut table = omop.or_else(|_| Table::open(file, &["code", "parent"]))?;
        let mut tree = Self::default();
        let mut rows = 0;
        while table.advance()? {
            rows += 1;
            if !Limit::Parents.allows(rows) {
                return Err(table.error(Problem::Over(Limit::Parents)));
            }
            let read = |index| listed(&plain(table.cell(index))).map_err(|p| table.error(p));
            let code = read(0)?;
            let parent = read(1)?;
            if let Some(parent) = &parent {
                tree.0.entry(parent.clone()).or_default();
            }
            if let Some(code) = code {
                tree.0.entry(code).or_default().extend(parent);
            }
        }
        if tree.0.is_empty() {
            return Err(Problem::Empty.in_file(path));
        }
        Ok((tree, guess.into_iter().chain(table.notes()).collect()))
    }

    pub(crate) fn has(&self, code: &Keyword) -> bool {
        self.0.contains_key(code)
    }

    /// The code and all above it, if it is in the tree. It stops once they are too many for a document.
    pub(crate) fn lineage(&self, code: &Keyword) -> HashSet<&Keyword> {
        let mut next = Vec::from_iter(self.0.get_key_value(code).map(|(code, _)| code));
        let mut found = HashSet::new();
        while let Some(code) = next.pop().filter(|_| Limit::Keywords.allows(found.len())) {
            if found.insert(code) {
                next.extend(self.0.get(code).into_iter().flatten());
            }
        }
        found
    }
}
