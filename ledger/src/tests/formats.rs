//! What is decoded from outside.

use proptest::{collection::vec, prelude::*, sample::Index as Pick, test_runner::RngSeed};
use tracedoor_config::Lineage;
use tracedoor_crypto::encoding::{decode, encode};

use super::*;
use crate::report::Report;

static LEDGER: LazyLock<Ledger> = LazyLock::new(Ledger::of_every_kind);

/// Changes one byte, then perhaps cuts the rest off or adds to it.
fn damage() -> impl Strategy<Value = (Pick, u8, Option<Vec<u8>>)> {
    (any::<Pick>(), 1..=u8::MAX, proptest::option::weighted(0.1, vec(any::<u8>(), 0..40)))
}

fn damaged(mut bytes: Vec<u8>, (at, flip, tail): (Pick, u8, Option<Vec<u8>>)) -> Vec<u8> {
    let at = at.index(bytes.len());
    bytes[at] ^= flip;
    if let Some(tail) = tail {
        bytes.splice(at + 1.., tail);
    }
    bytes
}

#[test]
fn blocks_survive_both_encodings() {
    for (block, _) in LEDGER.blocks.iter().chain(&Ledger::of_projects().blocks) {
        assert_eq!(&decode::<Block>(&encode(block)).unwrap(), block);
        let json = serde_json::to_string(block).unwrap();
        assert_eq!(&serde_json::from_str::<Block>(&json).unwrap(), block);
    }
}

#[test]
fn a_kind_is_read_by_its_name_in_any_case() {
    assert!(Kind::ALL.iter().all(|kind| kind.to_string().to_uppercase().parse() == Ok(*kind)));
    assert!("block".parse::<Kind>().unwrap_err().contains("query, user"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 128,
        ..ProptestConfig::default()
    })]

    #[test]
    fn arbitrary_bytes_make_nothing_that_is_accepted(kind in 0..=Kind::ALL.len() as u8, rest in vec(any::<u8>(), 0..900)) {
        let bytes = [vec![kind], rest].concat();
        prop_assert!(!decode::<Entry>(&bytes).is_ok_and(|entry| LEDGER.judge(&entry).is_ok()));
        prop_assert!(!decode::<Block>(&bytes).is_ok_and(|block| LEDGER.check(&block).is_ok()));
        prop_assert!(!decode::<Receipt>(&bytes).is_ok_and(|it| it.verify(genesis()).is_ok()));
        prop_assert!(!decode::<Evidence>(&bytes).is_ok_and(|it| it.holds(genesis())));
        prop_assert!(!decode(&bytes).is_ok_and(|it| Lineage::new(genesis(), &[it]).is_ok()));
    }

    #[test]
    fn no_byte_of_a_ledger_changes_unnoticed(damage in damage()) {
        let bytes = damaged(encode(&LEDGER.blocks), damage);
        if let Ok(blocks) = decode::<Vec<(Block, Certificate)>>(&bytes) {
            let mut audit = Ledger::new().audit;
            prop_assert!(blocks.iter().any(|(block, proof)| audit.push(block, proof).is_err()));
        }
    }

    #[test]
    fn no_byte_of_a_receipt_changes_unnoticed(entry: Pick, damage in damage()) {
        let (entry, _) = *entry.get(&Vec::from_iter(LEDGER.entries()));
        let holds = |bytes: &[u8]| {
            decode::<Receipt>(bytes).is_ok_and(|it| it.verify_in(LEDGER.chain().terms()).is_ok())
        };
        let bytes = encode(&LEDGER.receipt(entry));
        prop_assert!(holds(&bytes) && !holds(&damaged(bytes, damage)));
    }

    #[test]
    fn no_byte_of_a_report_changes_unnoticed(damage in damage()) {
        let said = |json: &[u8]| {
            let report = serde_json::from_slice::<Report>(json).ok()?;
            report.verify(genesis()).is_ok().then(|| encode(&(report.results, report.dossier)))
        };
        let json = serde_json::to_vec(&reports::report()).unwrap();
        let (before, after) = (said(&json).unwrap(), said(&damaged(json, damage)));
        // A time has more than one spelling.
        prop_assert!(after.is_none_or(|after| after == before));
    }

    #[test]
    fn no_byte_of_a_handover_changes_unnoticed(damage in damage()) {
        let holds = |bytes: &[u8]| decode(bytes).is_ok_and(|it| Lineage::new(genesis(), &[it]).is_ok());
        let bytes = encode(&LEDGER.handovers()[0]);
        prop_assert!(holds(&bytes) && !holds(&damaged(bytes, damage)));
    }
}
