//! Counts the codes of segments, and makes a list of them.
//!
//! Its memory grows with the distinct pairs of a code and a patient, at a few bytes for each.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use tracedoor_crypto::Keyword;

use super::reading::PatientMark;
use super::{
    CodeEntry, CodeList, DocumentCodes, Spellings, Trees, Unlisted, is_one_word, looks_like_a_code,
};
use crate::event::{EventCode, EventKind};
use crate::spelling::normalise;

/// Which numbers of patients a new list has. Two lists with fresh numbers would show, by
/// subtraction, what happened between them.
#[derive(Clone, Copy, PartialEq)]
pub enum Numbers {
    /// All are fresh.
    Renewed,
    /// Each code of the earlier list keeps its number, and a new code gets one.
    Kept,
    /// The earlier list may lack codes whose numbers were published, so no code gets a new one.
    Withheld,
}

#[derive(Default)]
struct Counted {
    display: Option<String>,
    concept: Option<u64>,
    is_alone: bool,
    patients: HashSet<PatientMark>,
}

/// The codes of some segments.
#[derive(Default)]
pub struct Tally {
    /// The keys have no display.
    codes: HashMap<(EventCode, Option<EventKind>), Counted>,
    /// By its hash, each keyword that the list must have, with what is unlisted if it does not.
    keywords: HashMap<u64, Unlisted>,
    hasher: RandomState,
    has_families: bool,
    unlisted: Unlisted,
    spellings: Spellings,
}

fn rounded(patients: usize) -> u64 {
    (patients as u64 + 5) / 10 * 10
}

/// The shortest display is the least likely to have a remark on one patient.
fn shorter(one: Option<String>, other: Option<String>) -> Option<String> {
    one.into_iter().chain(other).min_by(|a, b| (a.len(), a).cmp(&(b.len(), b)))
}

impl Tally {
    /// Takes one segment. For each slot, `documents` has the places in `keywords` of those that the
    /// document is under, or None if it is erased.
    pub fn add(
        &mut self,
        read: &[DocumentCodes],
        keywords: &[Keyword],
        documents: &[Option<&[u32]>],
    ) {
        let places_of = |slot: u32| documents.get(slot as usize).copied().flatten();
        let mut is_in_use = vec![false; keywords.len()];
        for place in documents.iter().flatten().copied().flatten() {
            is_in_use.get_mut(*place as usize).into_iter().for_each(|it| *it = true);
        }
        let in_use = keywords.iter().zip(is_in_use).filter(|(_, is_in_use)| *is_in_use);
        let in_use = HashSet::<_>::from_iter(in_use.map(|(keyword, _)| keyword));
        self.has_families |= in_use.iter().any(|keyword| keyword.as_str().ends_with('*'));
        for keyword in in_use.iter().filter(|keyword| looks_like_a_code(keyword)) {
            self.expect(keyword, Unlisted::Keywords);
        }
        for DocumentCodes { codes, uses, uncoded_tables } in read {
            let places = uncoded_tables.iter().filter_map(|slot| places_of(*slot)).flatten();
            let cells = places.filter_map(|place| keywords.get(*place as usize));
            cells.filter(|cell| is_one_word(cell)).for_each(|it| self.expect(it, Unlisted::Codes));

            let mut patients = vec![None::<Vec<PatientMark>>; codes.len()];
            for one in uses.iter().filter(|one| places_of(one.slot).is_some()) {
                match patients.get_mut(one.code as usize) {
                    Some(patients) => patients.get_or_insert_default().extend(one.patient),
                    None => self.add_unreadable(),
                }
            }
            for (entry, patients) in codes.iter().zip(patients) {
                let Some((entry, patients)) = entry.as_ref().zip(patients) else { continue };
                if let Some(entry) = entry.among(&in_use, &mut self.spellings) {
                    self.count(entry, patients);
                }
            }
        }
    }

    /// Takes note of a segment that could not be read.
    pub fn add_unreadable(&mut self) {
        self.unlisted = Unlisted::Codes;
        self.has_families = true;
    }

    fn expect(&mut self, keyword: &Keyword, otherwise: Unlisted) {
        let level = self.keywords.entry(self.hasher.hash_one(keyword)).or_default();
        *level = otherwise.max(*level);
    }

    fn count(&mut self, entry: CodeEntry, patients: Vec<PatientMark>) {
        let first = || Counted { concept: entry.concept, ..Counted::default() };
        let counted = self.codes.entry((entry.event_code(), entry.kind)).or_insert_with(first);
        counted.concept = counted.concept.filter(|id| Some(*id) == entry.concept);
        counted.is_alone |= entry.is_alone;
        counted.patients.extend(patients);
        counted.display = shorter(counted.display.take(), entry.display);
    }

    /// Its codes, for [`Import::trees`](crate::Import::trees).
    pub fn codes(&self) -> impl Iterator<Item = EventCode> {
        self.codes.keys().map(|(code, _)| code.clone())
    }

    /// The `earlier` list with these codes added, for a tally of the segments that it does not cover.
    pub fn extend(mut self, earlier: &CodeList, trees: &Trees) -> CodeList {
        let mut list = self.take_list(earlier, Numbers::Kept);
        for entry in &mut list.codes {
            let Some(known) = earlier.get(entry) else { continue };
            entry.display = shorter(entry.display.take(), known.display.clone());
            entry.is_alone |= known.is_alone;
        }
        list.codes.extend(earlier.codes.iter().cloned());
        list.unlisted = list.unlisted.max(earlier.unlisted);
        list.has_families |= earlier.has_families;
        self.complete(list, trees)
    }

    /// A list of just these codes, for a tally of every segment. They keep their ancestors from the
    /// `earlier` list, but no display, since that may be from a document that is now erased.
    pub fn rebuild(mut self, earlier: &CodeList, numbers: Numbers, trees: &Trees) -> CodeList {
        let list = self.take_list(earlier, numbers);
        self.complete(list, trees)
    }

    fn take_list(&mut self, earlier: &CodeList, numbers: Numbers) -> CodeList {
        let entry = |((code, kind), Counted { display, concept, is_alone, patients })| {
            let new = CodeEntry::new(code, kind);
            let known = earlier.get(&new);
            let mut entry = known.cloned().unwrap_or(new);
            entry.display = display;
            entry.is_alone = is_alone;
            entry.concept = concept.filter(|id| known.is_none_or(|it| it.concept == Some(*id)));
            if numbers == Numbers::Renewed || (numbers == Numbers::Kept && known.is_none()) {
                entry.patients = Some(rounded(patients.len()));
            }
            entry
        };
        let codes = self.codes.drain().map(entry).collect();
        CodeList {
            unlisted: self.unlisted,
            has_families: self.has_families,
            open_families: earlier.open_families.clone(),
            codes,
        }
    }

    fn complete(mut self, mut list: CodeList, trees: &Trees) -> CodeList {
        list.sort();
        let is_keyword = |code: &str| {
            normalise(code).is_ok_and(|it| self.keywords.contains_key(&self.hasher.hash_one(&it)))
        };
        trees.complete(&mut list, is_keyword);
        for keyword in list.keywords() {
            self.keywords.remove(&self.hasher.hash_one(&keyword));
        }
        list.unlisted = self.keywords.into_values().fold(list.unlisted, Unlisted::max);
        list
    }
}
