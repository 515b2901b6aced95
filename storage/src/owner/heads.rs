//! Which heads must be sent again before some segments can be done without.
//!
//! A keyword's head is sent once, and serves the documents of every segment. So a head in a segment
//! that is given up is sent again if any other document may need it.

use std::collections::BTreeSet;

use tracedoor_crypto::Keyword;
use tracedoor_ledger::ListedSegment;

use super::{
    journal::Journal,
    segments::{OwnSegments, unerased},
};

/// Is told of the lost segments first, and then of every live one.
pub struct HeadNeeds {
    /// The sequence numbers of the void and written-off segments.
    given_up: Vec<u64>,
    lost_heads: BTreeSet<Keyword>,
    /// The sequence numbers of the lost segments whose heads are not known.
    lost_without_journal: Vec<u64>,
    used: BTreeSet<Keyword>,
    are_all_uses_known: bool,
    in_doubt: Vec<ListedSegment>,
}

/// What giving up the lost segments takes.
pub struct NeededHeads {
    pub keywords: BTreeSet<Keyword>,
    /// The segments whose documents may need further heads, which cannot be told without journals.
    pub in_doubt: Vec<ListedSegment>,
}

impl HeadNeeds {
    pub fn new(own: &OwnSegments) -> Self {
        let given_up = own.void.iter().chain(own.all_written_off());
        Self {
            given_up: given_up.map(|segment| segment.manifest.sequence).collect(),
            lost_heads: BTreeSet::new(),
            lost_without_journal: Vec::new(),
            used: BTreeSet::new(),
            are_all_uses_known: true,
            in_doubt: Vec::new(),
        }
    }

    pub fn add_lost(&mut self, segment: &ListedSegment, journal: Option<&Journal>) {
        match journal {
            Some(journal) => self.lost_heads.extend(journal.named(&journal.heads).cloned()),
            None if segment.manifest.heads.count == 0 => {}
            None => self.lost_without_journal.push(segment.manifest.sequence),
        }
    }

    pub fn add_live(&mut self, segment: &ListedSegment, journal: Option<&Journal>) {
        if unerased(segment) == 0 {
            return;
        }
        if let Some(journal) = journal {
            let remaining = journal.entries().filter(|entry| !segment.erased.contains(&entry.slot));
            let used = BTreeSet::from_iter(remaining.flat_map(|it| journal.named(it.keywords)));
            self.used.extend(used.into_iter().cloned());
            return;
        }
        self.are_all_uses_known = false;
        let user = segment.manifest.sequence;
        if self.lost_without_journal.iter().any(|it| may_rely_on(user, *it, &self.given_up)) {
            self.in_doubt.push(segment.clone());
        }
    }

    pub fn finish(self) -> NeededHeads {
        let mut keywords = self.lost_heads;
        if self.are_all_uses_known {
            keywords.retain(|keyword| self.used.contains(keyword));
        }
        if !self.lost_without_journal.is_empty() {
            keywords.extend(self.used);
        }
        NeededHeads { keywords, in_doubt: self.in_doubt }
    }
}

/// Whether the segment numbered `user` may rely on a head in the one numbered `holder`. A later
/// segment may. An earlier one may too, if it relied on one of those `given_up`, whose heads were then
/// sent again.
fn may_rely_on(user: u64, holder: u64, given_up: &[u64]) -> bool {
    holder < user || given_up.iter().any(|earlier| *earlier < user)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_earlier_segment_relies_on_a_later_one_only_after_heads_were_sent_again() {
        assert!(may_rely_on(2, 1, &[]));
        assert!(!may_rely_on(1, 2, &[]));
        assert!(may_rely_on(1, 2, &[0]));
        assert!(!may_rely_on(1, 3, &[2]));
    }
}
