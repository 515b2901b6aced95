use std::collections::BTreeMap;

use tracedoor_crypto::Blob;

use super::*;

fn keywords<const N: usize>() -> [Entry; N] {
    std::array::from_fn(|n| WORLD.keyword(&format!("code {n}")))
}

/// A block with a true Merkle root, whatever the rules say of its entries.
fn forced(ledger: &Ledger, entries: Vec<Entry>) -> Block {
    let mut block = Block { entries, ..ledger.build(&[]) };
    block.header.entries = block.tree().root();
    block
}

#[test]
fn every_field_of_a_header_is_checked() {
    let mut ledger = Ledger::new();
    ledger.commit(&[]);
    let block = ledger.build(&[&WORLD.keyword("gout")]);
    let with = |change: fn(&mut Header)| {
        let mut block = block.clone();
        change(&mut block.header);
        assert_ne!(block.header.hash(), ledger.build(&[&block.entries[0]]).header.hash());
        fault(ledger.check(&block))
    };
    assert_eq!(with(|h| h.height = Height(3)), "another block stands in its place");
    assert_eq!(with(|h| h.previous.0 = random()), "it does not follow from the block before");
    assert_eq!(with(|h| h.time = Timestamp::from_millis(999)), "its time goes back");
    assert_eq!(with(|h| h.entries = random()), "its entries were changed, dropped or reordered");
    assert_eq!(with(|h| h.chain.0 = random()), "its header does not fit this chain");
    assert_eq!(with(|h| h.validators = random()), "its header does not fit this chain");
    assert_eq!(with(|h| h.catalogue.count = 1), "its header does not fit this chain");
}

#[test]
fn the_first_block_follows_from_the_genesis_and_the_next_from_it() {
    let ledger = Ledger::of_every_kind();
    let header = |at: usize| &ledger.blocks[at].0.header;
    assert_eq!((header(0).height, header(0).previous.0), (Height(1), genesis().chain().0));
    assert_eq!((header(1).height, header(1).previous), (Height(2), header(0).hash()));
}

#[test]
fn a_proposer_with_a_slow_clock_still_makes_a_valid_block() {
    let mut ledger = Ledger::new();
    ledger.commit(&[]);
    let (block, _) = ledger.chain().draft(ledger.audit.state(), Timestamp::default()).finish();
    assert_eq!(ledger.check(&block).unwrap().chain.summary().time.millis(), 1000);
}

#[test]
fn a_block_holds_no_more_than_512_entries() {
    let ledger = Ledger::new();
    let entries = keywords::<{ MAX_BLOCK_ENTRIES + 1 }>();
    let mut draft = ledger.draft();
    entries[1..].iter().for_each(|entry| draft.push(&ledger.authentic(entry)).unwrap());
    assert_eq!(draft.push(&ledger.authentic(&entries[0])), Err(Error::Full));
    assert!(ledger.check(&draft.finish().0).is_ok());
    assert_eq!(fault(ledger.check(&forced(&ledger, entries.into()))), "it has too many entries");
}

#[test]
fn a_block_holds_no_more_than_a_mebibyte() {
    let large = |_| WORLD.signed(0, NewUser { note: Blob(vec![0; 350_000]), ..new_user() });
    let ledger = Ledger::new();
    assert!(ledger.check(&forced(&ledger, (0..2).map(large).collect())).is_ok());
    assert_eq!(
        fault(ledger.check(&forced(&ledger, (0..3).map(large).collect()))),
        "it is too large"
    );
}

#[test]
fn the_rules_hold_between_the_entries_of_one_block() {
    let ledger = Ledger::new();
    let first = WORLD.keyword("gout");
    let epoch = WORLD.signed(0, WORLD.epoch(Epoch(1), 0));
    let pairs = [
        (first.clone(), first.clone(), Refusal::Duplicate),
        (first, WORLD.keyword("gout"), Refusal::AlreadyRegistered),
        (epoch, WORLD.record(), Refusal::WrongEpoch(Epoch(1))),
    ];
    for (first, second, refusal) in pairs {
        let expected = Error::Entry { height: Height(1), index: 1, id: second.id(), refusal };
        assert_eq!(ledger.check(&forced(&ledger, vec![first, second])).unwrap_err(), expected);
    }
}

#[test]
fn a_remembered_entry_vouches_for_itself_alone() {
    let ledger = Ledger::new();
    let user = new_user();
    let good = ledger.authentic(&WORLD.signed(0, user.clone()));
    let check = |block| ledger.chain().check(ledger.audit.state(), &block, |_| Some(good.clone()));
    let mut block = ledger.build(&[good.entry()]);
    assert!(std::ptr::eq(check(block.clone()).unwrap().entries[0].entry(), good.entry()));
    block.entries[0] = WORLD.signed(1, user);
    assert!(matches!(check(block), Err(Error::Entry { refusal: Refusal::BadSignature, .. })));
}

/// The error of an audit of `ledger` once `change` is made to its blocks.
fn audit(ledger: &Ledger, change: impl FnOnce(&mut Vec<(Block, Certificate)>)) -> Error {
    let mut blocks = ledger.blocks.clone();
    let mut audit = Ledger::new().audit;
    change(&mut blocks);
    let error = blocks.iter().find_map(|(block, certificate)| audit.push(block, certificate).err());
    // A block that fails leaves no trace, so the true ones still follow.
    let rest = &ledger.blocks[audit.chain().summary().height.0 as usize..];
    assert!(rest.iter().all(|(block, certificate)| audit.push(block, certificate).is_ok()));
    error.unwrap()
}

fn three_blocks() -> Ledger {
    let mut ledger = Ledger::new();
    for entries in keywords::<9>().chunks(3) {
        ledger.commit(&Vec::from_iter(entries));
    }
    ledger
}

#[test]
fn an_audit_names_the_entry_that_was_changed() {
    let error = audit(&three_blocks(), |blocks| {
        let Entry::Keywords(entry) = &mut blocks[1].0.entries[2] else { unreachable!() };
        entry.body.0[0].tag.0 = random();
    });
    let Error::Entry { height, index, refusal, .. } = error else { panic!("{error}") };
    assert_eq!((height, index, refusal), (Height(2), 2, Refusal::BadSignature));
}

#[test]
fn an_audit_names_the_block_in_which_entries_were_replaced_dropped_or_reordered() {
    let ledger = three_blocks();
    let changes: [fn(&mut Vec<Entry>); 3] = [
        |entries| entries[1] = WORLD.keyword("gout"),
        |entries| entries.truncate(2),
        |entries| entries.swap(0, 2),
    ];
    let second = |fault| Error::Block { height: Height(2), fault };
    for change in changes {
        let error = audit(&ledger, |blocks| change(&mut blocks[1].0.entries));
        assert_eq!(error, second("its entries were changed, dropped or reordered"));
        let with_a_new_root = audit(&ledger, |blocks| {
            change(&mut blocks[1].0.entries);
            blocks[1].0.header.entries = blocks[1].0.tree().root();
        });
        assert_eq!(with_a_new_root, second("its header is not the one that its certificate signs"));
    }
    let error = audit(&ledger, |blocks| drop(blocks.remove(1)));
    assert_eq!(error, second("another block stands in its place"));
}

#[test]
fn an_audit_checks_a_records_proof_even_in_a_certified_block() {
    let mut ledger = Ledger::new();
    let block = forced(&ledger, vec![ELSEWHERE.record()]);
    let outcome = ledger.audit.push(&block, &WORLD.certify(&block.header));
    assert!(matches!(outcome, Err(Error::Entry { refusal: Refusal::BadRecord, .. })));
}

pub(super) struct Stored(pub(super) BTreeMap<Vec<u8>, Vec<u8>>);

impl State for Stored {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StateError> {
        Ok(self.0.get(key).cloned())
    }
}

pub(super) fn stored(ledger: &Ledger) -> Stored {
    let mut audit = Ledger::new().audit;
    let writes = |(block, certificate): &_| audit.push(block, certificate).unwrap().writes;
    Stored(ledger.blocks.iter().flat_map(writes).collect())
}

#[test]
fn the_stored_state_lists_entries_in_their_order() {
    let mut ledger = Ledger::of_every_kind();
    ledger.owner_with_segment();
    let state = stored(&ledger);
    let lists = [
        (Index::All, Kind::ALL),
        (Index::Catalogue, &[Kind::Owner, Kind::Segment, Kind::Erasure, Kind::Void]),
        (Index::Kind(Kind::Segment), &[Kind::Segment]),
    ];
    for (index, kinds) in lists {
        let ids = ledger
            .entries()
            .filter(|(entry, _)| kinds.contains(&entry.kind()))
            .map(|(e, _)| e.id());
        let listed: Vec<_> = (0..).map_while(|n| state.nth(index, n).unwrap()).collect();
        assert_eq!(listed, Vec::from_iter(ids));
        assert_eq!(state.summary(genesis()).unwrap().count(index), listed.len() as u64);
    }
}

#[test]
fn damaged_state_is_an_error_and_not_an_absent_fact() {
    let ledger = three_blocks();
    let mut state = stored(&ledger);
    state.0.values_mut().for_each(|value| value.truncate(1));
    assert!(Chain::load(WORLD.genesis.clone(), &state).is_err());
    let replay = ledger.authentic(&ledger.blocks[0].0.entries[0]);
    assert!(matches!(ledger.chain().admits(&state, &replay), Err(Error::State(_))));
}
