//! Gives a list's codes their ancestors: by their own letters, by the owner's table of parents, and
//! by OMOP's vocabulary.
//!
//! A code whose tree is unknown has no ancestors at all, which is not the same as having none. A search
//! must not take it for being outside a family. A tree may also be partial, or differ from the last
//! upload's, so the list says what each tree has left open.

use std::collections::{HashMap, HashSet};

use super::{CodeEntry, CodeList, Gap, Spellings};
use crate::codes::Scheme;
use crate::event::EventCode;
use crate::omop::{self, Vocabulary};
use crate::parents::Parents;
use crate::spelling::normalise;
use crate::statement::{Code, Term};

/// What one upload knows of the codes above a list's codes. By default, that is only what the codes'
/// own letters show.
#[derive(Default)]
pub struct Trees<'a> {
    pub(crate) parents: Option<&'a Parents>,
    /// Its `used` concepts are those whose ancestors are known.
    pub(crate) vocabulary: Vocabulary,
}

/// What the vocabulary has above one code.
struct Above {
    codes: Vec<String>,
    /// False if `CONCEPT` lacks some of them.
    is_whole: bool,
}

/// What this upload's trees say of a list's codes. The keys have no display.
struct Known {
    by_concepts: HashMap<EventCode, Above>,
    by_parents: HashMap<EventCode, Vec<String>>,
    /// The systems that the table of parents is for.
    with_parents: HashSet<Option<String>>,
}

impl Known {
    /// Gives an entry its ancestors. Returns false if the vocabulary did not have all of them.
    fn apply(&self, entry: &mut CodeEntry) -> bool {
        let code = entry.event_code();
        let by_concepts = self.by_concepts.get(&code);
        let by_parents = self.by_parents.get(&code);
        let by_letters = by_letters(entry);
        let is_whole = by_concepts.is_some_and(|above| above.is_whole);
        let is_new = entry.ancestors.is_none();
        if is_whole || by_parents.is_some() || by_letters.is_some() {
            entry.gap = None;
        } else if is_new && by_concepts.is_some() {
            entry.gap = Some(Gap::Concepts);
        } else if is_new && self.with_parents.contains(&entry.system) {
            entry.gap = Some(Gap::Parents);
        } else if by_concepts.is_none() {
            return false;
        }
        // A later vocabulary may move a concept. Any other tree may be only a part, and so only adds.
        let by_concepts = by_concepts.map_or(&[][..], |above| &above.codes);
        let is_replaced = is_whole && !by_concepts.is_empty() && entry.has_only_concepts_tree();
        let earlier = entry.ancestors().into_iter().flatten().filter(|_| !is_replaced);
        let mut all = Vec::from_iter(earlier.map(String::from));
        all.extend(by_concepts.iter().chain(by_parents.into_iter().flatten()).cloned());
        all.extend(by_letters.into_iter().flatten());
        entry.set_ancestors(all);
        is_whole
    }
}

impl CodeEntry {
    /// A table of parents, like a partial vocabulary, puts a code among its own ancestors.
    fn has_only_concepts_tree(&self) -> bool {
        !self.ancestors().into_iter().flatten().any(|it| it.eq_ignore_ascii_case(&self.code))
    }

    /// Those that only a table could tell.
    fn ancestors_beyond_letters(&self) -> impl Iterator<Item = &str> {
        let letters = by_letters(self).map(|_| self.code.to_lowercase().replace('.', ""));
        let is_spelled =
            move |above: &str| letters.iter().any(|it| it.starts_with(&above.replace('.', "")));
        self.ancestors().into_iter().flatten().filter(move |above| !is_spelled(above))
    }
}

impl Trees<'_> {
    /// `is_keyword` says whether a document of the new segments is under a code.
    pub(super) fn complete(&self, list: &mut CodeList, is_keyword: impl Fn(&str) -> bool) {
        self.name_concepts(list, is_keyword);
        let by_parents = self.by_parents(list);
        let with_parents = by_parents.keys().map(|code| code.system.clone()).collect();
        let known = Known { by_concepts: self.by_concepts(list), by_parents, with_parents };
        let mut systems = HashSet::new();
        let mut apply = |entry: &mut CodeEntry| {
            let is_new = entry.ancestors.is_none() && entry.kind.is_some();
            if !known.apply(entry) && is_new && entry.ancestors.is_some() {
                systems.insert(entry.system.clone());
            }
        };
        for entry in &mut list.codes {
            apply(entry);
            entry.own_code.as_deref_mut().into_iter().for_each(&mut apply);
        }
        self.open_families(list, &known, &systems);
    }

    /// In these `systems`, a tree that may be partial has placed new codes. It cannot have said whether
    /// they are in a family that only an earlier tree had.
    fn open_families(&self, list: &mut CodeList, known: &Known, systems: &HashSet<Option<String>>) {
        if systems.is_empty() && list.open_families.is_empty() {
            return;
        }
        let by_concepts = known.by_concepts.values().flat_map(|above| &above.codes);
        let by_concepts = HashSet::<_>::from_iter(by_concepts.map(|code| code.to_lowercase()));
        let is_in_parents = |code: &str| {
            let both = self.parents.zip(normalise(code).ok());
            both.is_some_and(|(parents, code)| !parents.lineage(&code).is_empty())
        };
        let of_events = || list.with_own_codes().filter(|entry| entry.kind.is_some());
        let has_all_concepts = of_events().all(|entry| entry.gap != Some(Gap::Concepts));
        let mut open = HashSet::new();
        for entry in of_events() {
            let has_new_codes = systems.contains(&entry.system);
            open.extend(entry.ancestors_beyond_letters().filter(|above| {
                let was_open = list.open_families.contains(*above);
                match by_concepts.contains(*above) {
                    true => was_open && !has_all_concepts,
                    false => was_open || has_new_codes,
                }
            }));
        }
        let open = open.into_iter().filter(|above| !is_in_parents(above));
        list.open_families = open.map(String::from).collect();
    }

    /// A whole row of OMOP has only a concept's id, though it is also under its name and its own code.
    fn name_concepts(&self, list: &mut CodeList, is_keyword: impl Fn(&str) -> bool) {
        let listed = HashSet::<_>::from_iter(list.codes.iter().map(CodeEntry::event_code));
        let mut own_codes = Vec::new();
        for entry in &mut list.codes {
            let own = omop::id_of(&entry.event_code()).and_then(|id| self.vocabulary.own_code(id));
            let earlier = entry.own_code.take().map(|earlier| *earlier);
            let Some(own) = earlier.or(own.map(|own| CodeEntry::new(own, entry.kind))) else {
                continue;
            };
            entry.display = entry.display.take().or(own.display.clone());
            if !listed.contains(&own.event_code()) && is_keyword(&own.code) {
                own_codes.push(CodeEntry { kind: None, patients: entry.patients, ..own.clone() });
            }
            entry.own_code = entry.is_alone.then(|| own.into());
        }
        list.codes.extend(own_codes);
        list.sort();
    }

    /// A concept's own code is below the own codes of the concept's ancestors in the same system.
    fn by_concepts(&self, list: &CodeList) -> HashMap<EventCode, Above> {
        let mut known = HashMap::new();
        let mut own_codes = HashMap::new();
        for code in list.codes.iter().map(CodeEntry::event_code) {
            let Some(id) = omop::id_of(&code) else { continue };
            let Some(above) = self.vocabulary.ancestors(id) else { continue };
            let above = above.iter().filter(|above| **above != id);
            if let Some(own) = self.vocabulary.own_code(id) {
                let mut codes = Vec::new();
                let mut is_whole = true;
                for id in above.clone() {
                    let code =
                        own_codes.entry(*id).or_insert_with(|| self.vocabulary.own_code(*id));
                    is_whole &= code.is_some();
                    let code = code.as_ref().filter(|code| code.system == own.system);
                    codes.extend(code.map(|code| code.code.clone()));
                }
                // That shows a search that `CONCEPT` has this family, at least.
                codes.extend((!is_whole).then(|| own.code.clone()));
                known.insert(EventCode { display: None, ..own }, Above { codes, is_whole });
            }
            known
                .insert(code, Above { codes: above.map(u64::to_string).collect(), is_whole: true });
        }
        known
    }

    fn by_parents(&self, list: &CodeList) -> HashMap<EventCode, Vec<String>> {
        let Some(parents) = self.parents else { return HashMap::new() };
        let mut spellings = Spellings::default();
        let lineage = |entry: &CodeEntry| {
            let spellings = spellings.of(entry);
            let lineage = spellings.iter().flat_map(|code| parents.lineage(code));
            let lineage = Vec::from_iter(lineage.map(|code| code.as_str().to_owned()));
            (!lineage.is_empty()).then(|| (entry.event_code(), lineage))
        };
        list.with_own_codes().filter_map(lineage).collect()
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
