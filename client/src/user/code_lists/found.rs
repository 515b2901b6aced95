//! Looks through code lists, by code or by the words of a display.

use std::{cmp::Reverse, collections::BTreeMap, fmt};

use serde::Serialize;
use tracedoor_config::Name;
use tracedoor_import::{
    EventKind,
    code_lists::{CodeEntry, CodeQuery},
};

use super::CodeLists;

/// A code that some owners have, in one kind of event.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct FoundCode {
    /// In its own letter case.
    pub code: String,
    /// FHIR's URL for a common system, and otherwise the record's name for it.
    pub system: Option<String>,
    /// What the first of its owners calls it.
    pub display: Option<String>,
    /// None for a code that is only an event's reason, site or source.
    pub kind: Option<EventKind>,
    /// By name.
    pub owners: Vec<CodeOwner>,
}

/// An owner that has a code.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct CodeOwner {
    /// Its name.
    pub owner: Name,
    /// How many of its patients had the code when they were last counted, rounded to tens.
    pub patients: Option<u64>,
}

impl FoundCode {
    /// As a question names it: `system|code`, or else the bare code.
    pub fn typed(&self) -> String {
        self.system.as_ref().map_or(self.code.clone(), |system| format!("{system}|{}", self.code))
    }

    /// The sum of its owners' numbers, unless one of those is unknown.
    pub fn patients(&self) -> Option<u64> {
        self.owners.iter().try_fold(0, |sum: u64, one| Some(sum.saturating_add(one.patients?)))
    }
}

/// A code says what patients have.
impl fmt::Debug for FoundCode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("FoundCode").finish_non_exhaustive()
    }
}

impl CodeLists {
    /// The codes that have each word of `text` at their own start, or in their display. `CODE*` finds
    /// a family, and an empty text finds all. A code that is just that text comes first, and then the
    /// commonest. Lists that are out of date count too.
    pub fn find(&self, text: &str) -> Vec<FoundCode> {
        let query = CodeQuery::new(text);
        let mut all = BTreeMap::<_, (bool, FoundCode)>::new();
        for owner in &self.owners {
            let codes =
                owner.list.iter().flat_map(|list| list.codes().chunk_by(CodeEntry::is_same_code));
            // That a code is also some event's reason adds nothing.
            let shown = codes
                .flat_map(|same| &same[usize::from(same.len() > 1 && same[0].kind.is_none())..]);
            for entry in shown {
                let CodeEntry { system, code, kind, display, patients, .. } = entry;
                let new = || FoundCode {
                    code: code.clone(),
                    system: system.clone(),
                    display: None,
                    kind: *kind,
                    owners: Vec::new(),
                };
                // Owners word one code differently, and all of them have it whichever wording is found.
                let (fits, found) =
                    all.entry((system, code, kind)).or_insert_with(|| (false, new()));
                *fits = *fits || query.finds(entry);
                found.display = found.display.take().or_else(|| display.clone());
                found.owners.push(CodeOwner { owner: owner.owner.clone(), patients: *patients });
            }
        }
        let mut found =
            Vec::from_iter(all.into_values().filter_map(|(fits, it)| fits.then_some(it)));
        found.sort_by_cached_key(|it| (!query.is_code(&it.code), Reverse(it.patients())));
        found
    }
}
