//! What an owner's code list says, and how it is made from the owner's documents.
//!
//! A search skips the keywords that no list has, so a list must never deny a keyword that could
//! change an answer. It is therefore made from the stored documents, with the reader that a search
//! uses, and [`Unlisted`] says what else those documents are under. It holds no patient, and no code
//! or display that is not a keyword already, except what OMOP's `CONCEPT` says of a listed id.
//!
//! [`DocumentCodes`] reads documents, a [`Tally`] counts what was read, and a [`CodeList`] is the result.

mod families;
mod query;
mod reading;
mod tally;
mod trees;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::Keyword;

pub use self::families::Expansion;
pub use self::query::CodeQuery;
pub use self::reading::{CodeReader, DocumentCodes};
pub use self::tally::{Numbers, Tally};
pub use self::trees::Trees;
use crate::event::{EventCode, EventKind};
use crate::keywords::{Cache, Rule};
use crate::omop;
use crate::spelling::normalise;
use crate::statement::Term;

/// Stands between two ancestors. A list may have millions, so each code keeps its own in one text.
const SEPARATOR: char = '|';

/// One code of a list, in one kind of event.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct CodeEntry {
    /// FHIR's URL for a common system, and otherwise the record's name for it.
    pub system: Option<String>,
    /// In its own letter case.
    pub code: String,
    /// None for a code that is only an event's reason, site or source.
    pub kind: Option<EventKind>,
    /// One of the texts that came with it.
    pub display: Option<String>,
    /// Rounded to tens. None until the list may be counted again.
    pub patients: Option<u64>,
    /// The OMOP concept whose id every event with this code has too, so that one search finds both.
    concept: Option<u64>,
    /// In lower case. None if the owner has no tree for this code.
    ancestors: Option<String>,
    /// Why it may have more ancestors than those.
    gap: Option<Gap>,
    /// Whether it is a concept's id, and some event has only ids, as a whole row of OMOP does.
    #[serde(default)]
    is_alone: bool,
    /// The code that those events would have too as facts, once `CONCEPT` has told it.
    own_code: Option<Box<CodeEntry>>,
}

/// What a tree has left open about a code. It is in none of the tree's other families, but may be in
/// one that the tree does not have.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Gap {
    /// The table of parents is for its system, and does not have it.
    Parents,
    /// `CONCEPT` lacks the own codes of some of its concept's ancestors.
    Concepts,
}

type EntryKey<'a> = (Option<&'a str>, &'a str, Option<EventKind>);

impl CodeEntry {
    fn new(code: EventCode, kind: Option<EventKind>) -> Self {
        let EventCode { code, system, display } = code;
        Self {
            system,
            code,
            kind,
            display,
            patients: None,
            concept: None,
            ancestors: None,
            gap: None,
            is_alone: false,
            own_code: None,
        }
    }

    fn key(&self) -> EntryKey<'_> {
        (self.system.as_deref(), &self.code, self.kind)
    }

    /// The code as an event would have it.
    pub fn event_code(&self) -> EventCode {
        EventCode { code: self.code.clone(), system: self.system.clone(), display: None }
    }

    /// For a concept's id that some event has alone, the concept's own code.
    pub fn own_code(&self) -> Option<&Self> {
        self.own_code.as_deref()
    }

    /// Whether they differ at most in their kinds.
    pub fn is_same_code(&self, other: &Self) -> bool {
        self.code == other.code && self.system == other.system
    }

    /// What a list may say of it, when the documents have these `keywords`. A code or a display that
    /// the owner has made no keyword of is not for the list either.
    fn among(&self, keywords: &HashSet<&Keyword>, spellings: &mut Spellings) -> Option<Self> {
        let is_keyword = |text: &String| normalise(text).is_ok_and(|it| keywords.contains(&it));
        let is_searchable = spellings.of(self).iter().any(|it| keywords.contains(it));
        let display = self.display.clone().filter(is_keyword);
        let concept = self.concept.filter(|id| is_keyword(&id.to_string()));
        is_searchable.then(|| Self { display, concept, ..self.clone() })
    }

    pub(crate) fn term(&self) -> Term {
        self.event_code().term(self.kind.unwrap_or_default())
    }

    /// The codes above it, in lower case. None if the owner has no tree for this code.
    pub fn ancestors(&self) -> Option<impl Iterator<Item = &str>> {
        Some(self.ancestors.as_ref()?.split(SEPARATOR).filter(|one| !one.is_empty()))
    }

    fn set_ancestors(&mut self, all: impl IntoIterator<Item = String>) {
        let plain = all.into_iter().filter(|one| !one.contains(SEPARATOR));
        let all = BTreeSet::from_iter(plain.map(|one| one.to_lowercase()));
        self.ancestors = Some(Vec::from_iter(all).join(&SEPARATOR.to_string()));
    }
}

/// What an owner's documents may be under, although its list does not have it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Unlisted {
    /// Only patients and texts.
    #[default]
    Nothing,
    /// Keywords that [look like codes](looks_like_a_code), such as dates. No event has one as a code.
    Keywords,
    /// Even an event's code: a table has its codes in an unusual column, or a segment was unreadable.
    Codes,
}

/// The codes of one collection, or of one owner's part of the pool.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CodeList {
    /// What it leaves out.
    pub unlisted: Unlisted,
    /// Whether some document is under a family's keyword.
    pub has_families: bool,
    /// The families that an upload's tree did not have, when that upload brought new codes.
    #[serde(default)]
    open_families: BTreeSet<String>,
    /// Sorted by their keys, and each once, except in a part that has just been read.
    codes: Vec<CodeEntry>,
}

impl CodeList {
    /// The list that these parts add up to. A later part has the last word.
    pub fn of_parts(oldest_first: impl IntoIterator<Item = Self>) -> Self {
        let mut list = Self::default();
        for mut part in oldest_first {
            list.codes.append(&mut part.codes);
            list = Self { codes: list.codes, ..part };
        }
        list.codes.reverse();
        list.sort();
        list
    }

    /// Of entries with one key, it keeps the first.
    fn sort(&mut self) {
        self.codes.sort_by(|a, b| a.key().cmp(&b.key()));
        self.codes.dedup_by(|a, b| a.key() == b.key());
    }

    /// The part that makes this list of an `earlier` one, all of whose codes it has.
    pub fn since(&self, earlier: &Self) -> Self {
        let changed = self.codes.iter().filter(|entry| earlier.get(entry) != Some(entry));
        Self {
            codes: changed.cloned().collect(),
            open_families: self.open_families.clone(),
            ..*self
        }
    }

    fn get(&self, like: &CodeEntry) -> Option<&CodeEntry> {
        let found = self.codes.binary_search_by(|entry| entry.key().cmp(&like.key()));
        found.ok().map(|at| &self.codes[at])
    }

    /// The entry of the concept whose keywords find all of this entry's events, if there is one.
    pub fn concept_of(&self, entry: &CodeEntry) -> Option<&CodeEntry> {
        let code = entry.concept?.to_string();
        let id = EventCode { code, system: Some(omop::SYSTEM.into()), display: None };
        self.get(&CodeEntry::new(id, entry.kind)).filter(|concept| concept.concept.is_none())
    }

    /// By system, code and kind.
    pub fn codes(&self) -> &[CodeEntry] {
        &self.codes
    }

    /// Each entry, and after it any own code that it has.
    fn with_own_codes(&self) -> impl Iterator<Item = &CodeEntry> {
        self.codes.iter().flat_map(|entry| std::iter::once(entry).chain(entry.own_code()))
    }

    /// The systems in which it has the ancestors of every event's code.
    pub fn systems_with_ancestors(&self) -> Vec<&str> {
        let mut systems = BTreeMap::new();
        for entry in self.with_own_codes().filter(|entry| entry.kind.is_some()) {
            let Some(system) = entry.system.as_deref() else { continue };
            *systems.entry(system).or_insert(true) &=
                entry.ancestors.is_some() && entry.gap != Some(Gap::Parents);
        }
        systems.into_iter().filter(|(_, has_all)| *has_all).map(|(system, _)| system).collect()
    }

    /// Every spelling of each code and display, with its system and without. Families are left out.
    pub fn keywords(&self) -> HashSet<Keyword> {
        let mut spellings = Spellings::default();
        let displays = self.codes.iter().filter_map(|entry| entry.display.clone()).map(Term::Text);
        let terms = self.codes.iter().map(CodeEntry::term).chain(displays);
        terms.flat_map(|term| spellings.of_term(&term)).collect()
    }
}

/// Gives the keywords that an upload gives a code.
#[derive(Default)]
pub struct Spellings {
    rule: Rule,
    cache: Cache,
}

impl Spellings {
    /// With its system and without.
    pub fn of(&mut self, entry: &CodeEntry) -> Vec<Keyword> {
        self.of_term(&entry.term())
    }

    fn of_term(&mut self, term: &Term) -> Vec<Keyword> {
        self.cache.derive(&self.rule, term).keywords.iter().cloned().collect()
    }
}

/// Whether a list that [leaves nothing out](Unlisted::Nothing) would have this keyword if any document
/// were under it. Words, patients and families are never listed.
pub fn looks_like_a_code(keyword: &Keyword) -> bool {
    is_one_word(keyword) && keyword.as_str().contains(|c: char| c.is_ascii_digit())
}

/// Whether a cell with this keyword could be taken for a code.
fn is_one_word(keyword: &Keyword) -> bool {
    let text = keyword.as_str();
    !text.contains(' ') && !text.contains("patient/") && !text.ends_with('*')
}
