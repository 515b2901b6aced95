//! What happened in a run, and the rules that it must keep whatever the faults were.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    ops::RangeInclusive,
};

use tracedoor_client::{EntryId, Height, Keyword};
use tracedoor_config::MemberId;
use tracedoor_consensus::testing::Signing;
use tracedoor_crypto::Bytes;
use tracedoor_ledger::BlockHash;

use super::rig::Rig;

#[derive(Clone)]
pub(super) struct Ledger {
    pub(super) member: MemberId,
    pub(super) blocks: Vec<(BlockHash, Vec<EntryId>)>,
    /// Read at the end of the run, and not before it was destroyed.
    pub(super) is_final: bool,
}

/// A search whose answer was given as whole.
#[derive(Clone)]
pub(super) struct Search {
    pub(super) keyword: Keyword,
    /// How many uploads had been acknowledged when it began.
    pub(super) uploads_before: usize,
    pub(super) found: BTreeSet<String>,
}

/// What the clients were told.
#[derive(Clone, Default)]
pub(super) struct Told {
    /// The record of each key that was obtained.
    pub(super) keys: Vec<EntryId>,
    /// In the order in which they were acknowledged.
    pub(super) uploads: Vec<(String, Vec<Keyword>)>,
    pub(super) searches: Vec<Search>,
}

#[derive(Clone, Default)]
pub(super) struct History {
    pub(super) told: Told,
    pub(super) ledgers: Vec<Ledger>,
    pub(super) signed: BTreeSet<Signing>,
    /// The heights at which a member was made to lie.
    pub(super) lying: Vec<(MemberId, RangeInclusive<Height>)>,
    /// The documents that could be found and opened at the end.
    pub(super) stored: BTreeSet<String>,
    /// The greatest height when the faults stopped.
    pub(super) healed_at: Height,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Breach {
    Fork(Height),
    SignedTwice(MemberId, Height),
    KeyRecorded { by: MemberId, times: usize },
    UploadLost(String),
    PartialAnswer { search: usize, lacks: String },
    Stalled(MemberId),
}

impl History {
    pub(super) fn check(&self) -> Result<(), Breach> {
        let mut agreed = BTreeMap::new();
        for (height, block) in self.ledgers.iter().flat_map(|ledger| (1..).zip(&ledger.blocks)) {
            if *agreed.entry(height).or_insert(block) != block {
                return Err(Breach::Fork(Height(height)));
            }
        }
        let lied = |signing: &Signing| {
            self.lying.iter().any(|(liar, at)| *liar == signing.by && at.contains(&signing.height))
        };
        for (first, second) in self.signed.iter().zip(self.signed.iter().skip(1)) {
            if *first == (Signing { block: first.block, ..*second }) && !lied(first) {
                return Err(Breach::SignedTwice(first.by, first.height));
            }
        }
        for Ledger { member, blocks, .. } in self.ledgers.iter().filter(|ledger| ledger.is_final) {
            let mut counts = HashMap::new();
            for id in blocks.iter().flat_map(|(_, entries)| entries) {
                *counts.entry(id).or_insert(0) += 1;
            }
            let mut counts = self.told.keys.iter().map(|key| counts.get(key).copied().unwrap_or(0));
            if let Some(times) = counts.find(|times| *times != 1) {
                return Err(Breach::KeyRecorded { by: *member, times });
            }
            if blocks.len() as u64 <= self.healed_at.0 {
                return Err(Breach::Stalled(*member));
            }
        }
        let Told { uploads, searches, .. } = &self.told;
        if let Some((name, _)) = uploads.iter().find(|(name, _)| !self.stored.contains(name)) {
            return Err(Breach::UploadLost(name.clone()));
        }
        for (search, Search { keyword, uploads_before, found }) in searches.iter().enumerate() {
            let mut due = uploads[..*uploads_before].iter().filter(|(_, of)| of.contains(keyword));
            if let Some((name, _)) = due.find(|(name, _)| !found.contains(name)) {
                return Err(Breach::PartialAnswer { search, lacks: name.clone() });
            }
        }
        Ok(())
    }
}

#[test]
fn the_checker_passes_a_true_history_and_catches_a_breach_of_each_rule() {
    let history = Rig::new(4).finish();
    let broken = |change: &dyn Fn(&mut History)| {
        let mut history = history.clone();
        change(&mut history);
        history.check().unwrap_err()
    };
    let (other, key, by) = (BlockHash(Bytes::ZERO), history.told.keys[0], MemberId(2));

    assert_eq!(broken(&|h| h.ledgers[2].blocks[1].0 = other), Breach::Fork(Height(2)));
    for is_proposal in [false, true] {
        let fits = |signing: &&Signing| signing.by == by && signing.step.is_none() == is_proposal;
        let first = *history.signed.iter().find(fits).unwrap();
        let again = |h: &mut History| _ = h.signed.insert(Signing { block: Some(other), ..first });
        assert_eq!(broken(&again), Breach::SignedTwice(by, first.height));
    }
    let cut_short = |h: &mut History| h.ledgers[2].blocks.truncate(1);
    assert_eq!(broken(&cut_short), Breach::KeyRecorded { by, times: 0 });
    let repeated = |h: &mut History| h.ledgers[2].blocks.push((other, vec![key]));
    assert_eq!(broken(&repeated), Breach::KeyRecorded { by, times: 2 });
    assert_eq!(broken(&|h| _ = h.stored.remove("1.txt")), Breach::UploadLost("1.txt".into()));
    assert_eq!(
        broken(&|h| h.told.searches[0].found.clear()),
        Breach::PartialAnswer { search: 0, lacks: "0.txt".into() }
    );
    let stalled = |h: &mut History| h.healed_at = Height(h.ledgers[0].blocks.len() as u64);
    assert_eq!(broken(&stalled), Breach::Stalled(MemberId(0)));
}
