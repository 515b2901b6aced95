//! A code list as it is stored: a chain of parts, each the only document of a marked segment.
//!
//! The ledger takes one segment under each of an owner's sequence numbers. A part names its own
//! number, so it covers exactly the segments before it, and the catalogue alone shows whether anything
//! has come since. Owners and users read a chain by the same rules, which are here.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tracedoor_config::Timestamp;
use tracedoor_crypto::{
    format::{self, Version},
    hash::Digest,
};
use tracedoor_import::code_lists::CodeList;
use tracedoor_ledger::ListedSegment;
use tracedoor_storage::owner::unerased;

/// The name of every part.
pub(crate) const NAME: &str = "code-list.json";

/// The most that a user reads of one owner's parts together.
pub(crate) const MAX_BYTES: u64 = 64 << 20;

#[derive(Serialize, Deserialize)]
pub(crate) struct ListPart {
    pub(crate) version: Version<format::CodeList>,
    /// The sequence number of the part before it. With none, it is a whole list.
    pub(crate) previous: Option<u64>,
    /// The sequence number of its own segment.
    pub(crate) covers: u64,
    /// When the numbers of patients were last renewed.
    pub(crate) counted: Timestamp,
    /// Changes when the owner's withheld codes do. It is keyed, so it shows no more than that.
    pub(crate) withheld: Digest,
    /// The codes that are new or have changed.
    pub(crate) list: CodeList,
}

/// The parts of one owner that have been read, by their sequence numbers.
#[derive(Default)]
pub(crate) struct ListParts(BTreeMap<u64, ListPart>);

impl ListParts {
    /// Ignores what is no part, or is not where it says, as a copy that was uploaded again is not.
    pub(crate) fn add(&mut self, sequence: u64, content: &[u8]) {
        let part = serde_json::from_slice::<ListPart>(content).ok();
        let fits = |part: &ListPart| part.covers == sequence && part.previous < Some(sequence);
        self.0.extend(part.filter(fits).map(|part| (sequence, part)));
    }

    /// The chain that ends with the part at `last`, oldest first. None if a part of it is missing.
    pub(crate) fn chain(&self, last: u64) -> Option<Vec<u64>> {
        let mut chain = vec![last];
        while let Some(previous) = self.0.get(chain.last()?)?.previous {
            chain.push(previous);
        }
        chain.reverse();
        Some(chain)
    }

    /// The list that a whole chain adds up to, or else all the parts.
    pub(crate) fn into_list(mut self, chain: Option<&[u64]>) -> CodeList {
        self.0
            .retain(|sequence, _| chain.is_none_or(|chain| chain.binary_search(sequence).is_ok()));
        CodeList::of_parts(self.0.into_values().map(|part| part.list))
    }

    pub(crate) fn withheld(&self, last: u64) -> Option<Digest> {
        self.0.get(&last).map(|part| part.withheld)
    }

    pub(crate) fn counted(&self) -> Option<Timestamp> {
        self.0.values().map(|part| part.counted).max()
    }
}

pub(crate) fn is_list_part(segment: &ListedSegment) -> bool {
    segment.manifest.salt.is_for_code_list()
}

/// Whether a search may find anything in it.
pub(crate) fn is_searched(segment: &ListedSegment) -> bool {
    !segment.void && unerased(segment) > 0
}

/// How many of a segment's documents are its owner's own, and not erased.
pub(crate) fn own_documents(segment: &ListedSegment) -> u64 {
    if is_list_part(segment) { 0 } else { unerased(segment) }
}

/// What the catalogue shows of one owner's list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Coverage {
    /// The sequence number of its last part, unless it has none or has erased that.
    pub(crate) last_part: Option<u64>,
    /// That of the last segment in which a search may find a document.
    pub(crate) last_upload: Option<u64>,
}

impl Coverage {
    /// Takes all of an owner's segments, void ones too.
    pub(crate) fn of<'a>(segments: impl IntoIterator<Item = &'a ListedSegment>) -> Self {
        let (parts, uploads): (Vec<_>, Vec<_>) =
            segments.into_iter().partition(|it| is_list_part(it));
        let sequence = |segment: &ListedSegment| segment.manifest.sequence;
        let last_part = parts.into_iter().max_by_key(|part| sequence(part));
        Self {
            last_part: last_part.filter(|part| unerased(part) > 0).map(sequence),
            last_upload: uploads.into_iter().filter(|it| is_searched(it)).map(sequence).max(),
        }
    }

    pub(crate) fn is_current(self) -> bool {
        self.last_part > self.last_upload
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn parts(all: &[(u64, Option<u64>, u64)]) -> ListParts {
        let mut parts = ListParts::default();
        for &(sequence, previous, covers) in all {
            let part = ListPart {
                version: Version::FIRST,
                previous,
                covers,
                counted: Timestamp::default(),
                withheld: Digest::ZERO,
                list: CodeList::default(),
            };
            parts.add(sequence, json!(part).to_string().as_bytes());
        }
        parts
    }

    #[test]
    fn a_chain_counts_only_with_every_part_in_its_own_segment() {
        let whole = [(1, None, 1), (3, None, 3), (5, Some(3), 5), (7, Some(5), 7)];
        assert_eq!(parts(&whole).chain(7), Some(vec![3, 5, 7]));
        assert_eq!(parts(&whole).chain(9), None);
        assert_eq!(parts(&[(3, None, 3), (7, Some(5), 7)]).chain(7), None);
        assert_eq!(parts(&[(7, None, 3)]).chain(7), None);
        assert_eq!(parts(&[(7, Some(7), 7)]).chain(7), None);
    }
}
