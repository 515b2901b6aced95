//! The rules for blocks and signatures.

use std::collections::{BTreeMap, HashMap};

use tracedoor_consensus::testing::Signing;

use super::{Breach, History, Ledger};

pub(super) fn check(history: &History) -> Result<(), Breach> {
    let History { ledgers, signed, lying, told, healed_at, .. } = history;
    let mut agreed = BTreeMap::new();
    for (height, block) in ledgers.iter().flat_map(|ledger| &ledger.blocks) {
        if *agreed.entry(height).or_insert(block) != block {
            return Err(Breach::Fork(*height));
        }
    }
    let lied = |signing: &Signing| {
        lying.iter().any(|(liar, at)| *liar == signing.by && at.contains(&signing.height))
    };
    for (first, second) in signed.iter().zip(signed.iter().skip(1)) {
        if *first == (Signing { block: first.block, ..*second }) && !lied(first) {
            return Err(Breach::SignedTwice(first.by, first.height));
        }
    }
    for Ledger { member, blocks, .. } in ledgers.iter().filter(|ledger| ledger.is_final) {
        let mut counts = HashMap::new();
        for id in blocks.values().flat_map(|(_, entries)| entries) {
            *counts.entry(id).or_insert(0) += 1;
        }
        let mut counts = told.keys.iter().map(|key| counts.get(&key.record).copied().unwrap_or(0));
        if let Some(times) = counts.find(|times| *times != 1) {
            return Err(Breach::KeyRecorded { by: *member, times });
        }
        if blocks.len() as u64 <= healed_at.0 {
            return Err(Breach::Stalled(*member));
        }
    }
    Ok(())
}
