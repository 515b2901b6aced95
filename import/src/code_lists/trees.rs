//! Gives a list's codes their ancestors: by their own letters, by the owner's table of parents, and
//! by OMOP's vocabulary.
//!
//! A code whose tree is unknown has no ancestors at all, which is not the same as having none. A search
//! must not take it for being outside a family.

use std::collections::{HashMap, HashSet};

use super::{CodeEntry, CodeList, Spellings};
use crate::codes::Scheme;
use crate::event::EventCode;
use crate::omop::{self, Vocabulary};
use crate::parents::Parents;
use crate::statement::{Code, Term};

/// What one upload knows of the codes above a list's codes. By default, that is only what the codes'
/// own letters show.
#[derive(Default)]
pub struct Trees<'a> {
    pub(crate) parents: Option<&'a Parents>,
    /// Its `used` concepts are those whose ancestors are known.
    pub(crate) vocabulary: Vocabulary,
}

/// The ancestors of each code, which has no display.
type Known = HashMap<EventCode, Vec<String>>;

impl Trees<'_> {
    /// `is_keyword` says whether a document of the new segments is under a code.
    pub(super) fn complete(&self, list: &mut CodeList, is_keyword: impl Fn(&str) -> bool) {
        self.name_concepts(list, is_keyword);
        let mut known = self.by_concepts(list);
        let mut with_parents = HashSet::new();
        for (code, ancestors) in self.by_parents(list) {
            with_parents.insert(code.system.clone());
            known.entry(code).or_default().extend(ancestors);
        }
        for entry in &mut list.codes {
            let built_in = by_letters(entry);
            match known.get(&entry.event_code()) {
                Some(above) => {
                    entry.set_ancestors(above.iter().cloned().chain(built_in.unwrap_or_default()))
                }
                None if entry.ancestors.is_some() => {}
                // The table of parents is for this system, and has this code in no family.
                None if built_in.is_some() || with_parents.contains(&entry.system) => {
                    entry.set_ancestors(built_in.unwrap_or_default())
                }
                None => {}
            }
        }
    }

    /// A whole row of OMOP has only a concept's id, though it is also under its name and its own code.
    fn name_concepts(&self, list: &mut CodeList, is_keyword: impl Fn(&str) -> bool) {
        let listed = HashSet::<_>::from_iter(list.codes.iter().map(CodeEntry::event_code));
        let mut own_codes = Vec::new();
        for entry in &mut list.codes {
            let own = omop::id_of(&entry.event_code()).and_then(|id| self.vocabulary.own_code(id));
            let Some(own) = own else { continue };
            entry.display = entry.display.take().or(own.display.clone());
            let own = CodeEntry { patients: entry.patients, ..CodeEntry::new(own, None) };
            if !listed.contains(&own.event_code()) && is_keyword(&own.code) {
                own_codes.push(own);
            }
        }
        list.codes.extend(own_codes);
        list.sort();
    }

    /// A concept's own code is below the own codes of the concept's ancestors in the same system.
    fn by_concepts(&self, list: &CodeList) -> Known {
        let mut known = Known::new();
        let mut own_codes = HashMap::new();
        for code in list.codes.iter().map(CodeEntry::event_code) {
            let Some(id) = omop::id_of(&code) else { continue };
            let Some(above) = self.vocabulary.ancestors(id) else { continue };
            let above = above.iter().filter(|above| **above != id);
            if let Some(own) = self.vocabulary.own_code(id) {
                let mut codes = Vec::new();
                for id in above.clone() {
                    let code =
                        own_codes.entry(*id).or_insert_with(|| self.vocabulary.own_code(*id));
                    let code = code.as_ref().filter(|code| code.system == own.system);
                    codes.extend(code.map(|code| code.code.clone()));
                }
                known.insert(EventCode { display: None, ..own }, codes);
            }
            known.insert(code, above.map(u64::to_string).collect());
        }
        known
    }

    fn by_parents(&self, list: &CodeList) -> Known {
        let Some(parents) = self.parents else { return Known::new() };
        let mut spellings = Spellings::default();
        let lineage = |entry: &CodeEntry| {
            let spellings = spellings.of(entry);
            let lineage = spellings.iter().flat_map(|code| parents.lineage(code));
            let lineage = Vec::from_iter(lineage.map(|code| code.as_str().to_owned()));
            (!lineage.is_empty()).then(|| (entry.event_code(), lineage))
        };
        list.codes.iter().filter_map(lineage).collect()
    }
}

/// The families of a code of ICD or ATC.
fn by_letters(entry: &CodeEntry) -> Option<Vec<String>> {
    match entry.term() {
        Term::Code(Code { scheme: None | Some(Scheme::Ndc | Scheme::Read), .. }) => None,
        Term::Code(Code { scheme: Some(scheme), code, .. }) => Some(scheme.families(&code)),
        Term::Text(_) => None,
    }
}
