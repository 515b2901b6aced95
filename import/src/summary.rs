//! What a scan found: the counts, what was left out and why, and the widest keywords.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::{Path, PathBuf};

use tracedoor_crypto::Keyword;

use crate::document::Document;
use crate::error::Private;
use crate::keywords::FamilyCode;
use crate::note::{NoteKind, SkipReason};

const NAMES_SHOWN: usize = 5;
const WIDEST_SHOWN: usize = 5;
/// Just under what a hash table of 2^21 slots (36 MB) holds.
const MOST_COUNTERS: usize = 1_750_000;

/// What an import holds.
#[derive(Debug, Default, Clone)]
#[non_exhaustive]
pub struct Summary {
    /// Documents that have a keyword.
    pub documents: u64,
    /// Their total size.
    pub bytes: u64,
    /// Files, lines, rows and resources that are left out.
    pub skipped: u64,
    /// The same, by file and reason.
    pub skips: Vec<Skip>,
    /// What the owner should know about how files were read.
    pub notes: Vec<Note>,
    /// The keywords on most documents, widest first, each with its number of documents. The numbers
    /// are exact up to 1,750,000 distinct keywords, and may be low beyond that.
    pub widest: Vec<(Keyword, u64)>,
    /// The families on most documents, widest first.
    pub families: Vec<Family>,
    /// The documents, or the events, that withheld codes and a list of patients have left out.
    pub withheld: u64,
    /// The same for patients who have opted out.
    pub opted_out: u64,
    /// How often it tells a feed to hold nothing under a key, whose resource is deleted or left out.
    #[doc(hidden)]
    pub emptied_keys: u64,
    /// The withheld codes that nothing has.
    pub unmatched_codes: Vec<Keyword>,
    /// The listed patients that nothing is about.
    pub unmatched_patients: Vec<Private>,
}

impl Summary {
    /// Whether it has nothing to add, and nothing to delete from a feed.
    pub fn is_empty(&self) -> bool {
        self.documents == 0 && self.emptied_keys == 0
    }

    /// How much is left out for any of these reasons.
    #[doc(hidden)]
    pub fn skipped_for(&self, reasons: &[SkipReason]) -> u64 {
        self.skips.iter().filter(|skip| reasons.contains(&skip.reason)).map(|skip| skip.count).sum()
    }
}

/// How much more the key for a family opens than that for any one of its codes.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Family {
    /// Such as `e11*`.
    pub keyword: Keyword,
    /// The documents under it.
    pub documents: u64,
    /// The distinct codes by which they are.
    pub codes: u64,
    /// The documents under the commonest of those.
    pub widest_code: u64,
}

/// What is left out of one file for one reason.
#[derive(Clone)]
#[non_exhaustive]
pub struct Skip {
    /// The file.
    pub file: PathBuf,
    /// Why.
    pub reason: SkipReason,
    /// How many documents; 1 for the file as a whole.
    pub count: u64,
    /// The names of the first few.
    pub names: Vec<String>,
}

/// A remark on one file.
#[derive(Clone)]
#[non_exhaustive]
pub struct Note {
    /// The file.
    pub file: PathBuf,
    /// The remark.
    pub kind: NoteKind,
}

// File names often hold patients' names, so these two show none.
impl fmt::Debug for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut skip = f.debug_struct("Skip");
        skip.field("reason", &self.reason).field("count", &self.count).finish_non_exhaustive()
    }
}

impl fmt::Debug for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Note").field("kind", &self.kind).finish_non_exhaustive()
    }
}

/// Builds a summary from a pass's outputs.
#[derive(Default)]
pub(crate) struct SummaryBuilder {
    summary: Summary,
    widest: KeywordCounts<MOST_COUNTERS>,
    /// For each family its documents, and those of each code by its hash.
    families: HashMap<Keyword, (u64, HashMap<u64, u64>)>,
}

impl SummaryBuilder {
    /// `family_codes` is sorted.
    pub(crate) fn count(&mut self, document: Document, family_codes: &[FamilyCode]) {
        self.summary.documents += 1;
        self.summary.bytes += document.content.size();
        document.keywords.into_iter().for_each(|keyword| self.widest.count(keyword));
        for family in family_codes.chunk_by(|a, b| a.family == b.family) {
            let (documents, codes) = self.families.entry(family[0].family.clone()).or_default();
            *documents += 1;
            family.iter().for_each(|one| *codes.entry(hash(&one.code)).or_default() += 1);
        }
    }

    pub(crate) fn empty_key(&mut self) {
        self.summary.emptied_keys += 1;
    }

    pub(crate) fn note(&mut self, file: &Path, kind: NoteKind) {
        self.summary.notes.push(Note { file: file.to_owned(), kind });
    }

    pub(crate) fn finish(self) -> Summary {
        let family = |(keyword, (documents, codes)): (_, (_, HashMap<_, _>))| {
            let widest_code = codes.values().copied().max().unwrap_or(0);
            Family { keyword, documents, codes: codes.len() as u64, widest_code }
        };
        let mut families: Vec<_> = self.families.into_iter().map(family).collect();
        families.sort_by(|a, b| (b.documents, &a.keyword).cmp(&(a.documents, &b.keyword)));
        families.truncate(WIDEST_SHOWN);
        Summary { widest: self.widest.top, families, ..self.summary }
    }

    pub(crate) fn skip(&mut self, file: &Path, name: String, reason: SkipReason) {
        let Summary { skipped, skips, .. } = &mut self.summary;
        *skipped += 1;
        let mut of_file = skips.iter_mut().rev().take_while(|skip| skip.file == file);
        match of_file.find(|skip| skip.reason == reason) {
            Some(skip) => {
                skip.count += 1;
                skip.names.extend((skip.names.len() < NAMES_SHOWN).then_some(name));
            }
            None => skips.push(Skip { file: file.to_owned(), reason, count: 1, names: vec![name] }),
        }
    }
}

/// Counts keywords by their hash, and keeps the text of the leaders only.
#[derive(Default)]
struct KeywordCounts<const COUNTERS: usize> {
    counts: HashMap<u64, u64>,
    top: Vec<(Keyword, u64)>,
}

impl<const COUNTERS: usize> KeywordCounts<COUNTERS> {
    fn count(&mut self, keyword: Keyword) {
        if let Some(leader) = self.top.iter_mut().find(|(leader, _)| *leader == keyword) {
            leader.1 += 1;
        } else {
            if self.counts.len() >= COUNTERS {
                self.forget_the_rarer_half();
            }
            let count = self.counts.entry(hash(&keyword)).or_default();
            *count += 1;
            let last = self.top.get(WIDEST_SHOWN - 1);
            if last.is_some_and(|last| (Reverse(last.1), &last.0) < (Reverse(*count), &keyword)) {
                return;
            }
            self.top.push((keyword, *count));
        }
        self.top.sort_by(|a, b| (Reverse(a.1), &a.0).cmp(&(Reverse(b.1), &b.0)));
        // A leader is counted in `top` alone, so one that drops out takes its count back.
        if self.top.len() > WIDEST_SHOWN
            && let Some((keyword, count)) = self.top.pop()
        {
            self.counts.insert(hash(&keyword), count);
        }
    }

    fn forget_the_rarer_half(&mut self) {
        let mut counts: Vec<u64> = self.counts.values().copied().collect();
        let middle = counts.len() / 2;
        let median = *counts.select_nth_unstable(middle).1;
        self.counts.retain(|_, count| *count > median);
    }
}

fn hash(keyword: &Keyword) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(keyword)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wide_keyword_that_comes_late_is_found_among_more_keywords_than_counters() {
        let mut widest = KeywordCounts::<64>::default();
        for row in 0..5_000 {
            widest.count(Keyword::new(&format!("id {row}")).unwrap());
            if row >= 4_000 {
                widest.count(Keyword::new("sepsis").unwrap());
            }
            assert!(widest.counts.len() <= 65);
        }
        assert_eq!((widest.top[0].0.as_str(), widest.top[0].1), ("sepsis", 1_000));
    }
}
