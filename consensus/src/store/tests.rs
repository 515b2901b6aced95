use std::{fs, time::Duration};

use tempfile::TempDir;
use tracedoor_config::Timestamp;
use tracedoor_crypto::{Bytes, reg::Epoch, signature::Signature};
use tracedoor_ledger::{Step, Vote, testing::World};

use super::*;

fn open(world: &World, dir: &TempDir) -> Store {
    Store::open(dir.path(), world.genesis.clone()).unwrap()
}

fn commit(world: &World, store: &Store, entries: &[Entry]) -> (Block, Changes) {
    let chain = store.chain();
    let mut draft = chain.draft(store, Timestamp::now());
    for entry in entries {
        draft.push(&chain.authenticate(entry.clone()).unwrap()).unwrap();
    }
    let (block, changes) = draft.finish();
    let certified =
        Certified { certificate: world.certify(&block.header), header: block.header.clone() };
    store.commit(certified, &changes).unwrap();
    (block, changes)
}

fn damage(store: &Store) -> String {
    match store.check() {
        Err(Error::Damaged { what, .. }) => what,
        other => panic!("{other:?}"),
    }
}

#[test]
fn blocks_entries_and_receipts_are_there_after_a_restart() {
    let world = World::new(1);
    let dir = TempDir::new().unwrap();
    let store = open(&world, &dir);
    assert_eq!((store.tip(), store.check()), (Ok(None), Ok(Height(0))));
    commit(&world, &store, &[]);
    let (block, _) = commit(&world, &store, &["a", "b", "c"].map(|word| world.keyword(word)));
    drop(store);

    let store = open(&world, &dir);
    assert_eq!(store.check(), Ok(Height(2)));
    assert_eq!(store.tip().unwrap().unwrap().header, block.header);
    assert_eq!(store.block(Height(2)).unwrap().unwrap().0, block);
    assert_eq!([0, 3].map(|height| store.block(Height(height))), [Ok(None), Ok(None)]);
    for id in block.entries.iter().map(Entry::id) {
        store.receipt(id).unwrap().unwrap().verify_for(&world.genesis, id).unwrap();
    }
}

#[test]
fn only_a_committed_record_is_given_out_and_a_new_epoch_does_not_end_that() {
    let world = World::new(1);
    let dir = TempDir::new().unwrap();
    let store = open(&world, &dir);
    let record = world.record();
    let id = RecordId(record.id().0);
    let other = world.keyword("a");
    assert!(store.committed_record(id).unwrap().is_none());
    commit(&world, &store, &[record, other.clone()]);
    commit(&world, &store, &[world.signed(0, world.epoch(Epoch::FIRST.next(), 0))]);
    drop(store);
    let store = open(&world, &dir);
    assert_eq!(store.committed_record(id).unwrap().unwrap().id(), id);
    assert!(store.committed_record(RecordId(other.id().0)).unwrap().is_none());
}

#[test]
fn a_flipped_bit_is_never_served_and_the_check_names_its_block() {
    let world = World::new(1);
    let dir = TempDir::new().unwrap();
    let store = open(&world, &dir);
    let entries = ["a", "b", "c"].map(|word| world.keyword(word));
    entries.chunks(1).for_each(|entry| drop(commit(&world, &store, entry)));
    store.flip_a_bit(store.location(entries[1].id()).unwrap().unwrap());
    assert!(store.block(Height(2)).is_err() && store.receipt(entries[1].id()).is_err());
    assert!(store.block(Height(3)).is_ok());
    assert!(damage(&store).starts_with("block 2:"));
}

#[test]
fn the_check_finds_changes_that_come_with_a_right_checksum() {
    let world = World::new(1);
    let dir = TempDir::new().unwrap();
    let store = open(&world, &dir);
    let (block, changes) = commit(&world, &store, &[world.keyword("a")]);
    let write = |write| store.0.disk.write([write], || ()).unwrap();

    write(Key::Entry(Height(1), 0).holding(&world.keyword("b")));
    assert!(damage(&store).starts_with("block 1:"));
    write(Key::Entry(Height(1), 0).holding(&block.entries[0]));

    let (key, value) = changes.writes.last_key_value().unwrap();
    write((Key::State(key).bytes(), None));
    assert!(damage(&store).starts_with("block 1: the stored state"));
    write((Key::State(key).bytes(), Some(value.clone())));

    write(Key::State(b"planted").holding(&1));
    assert!(damage(&store).contains("no block gives"));
}

#[test]
fn a_bit_flipped_in_the_file_never_passes_for_a_shorter_ledger() {
    let world = World::new(1);
    let dir = TempDir::new().unwrap();
    let store = open(&world, &dir);
    let entries = ["a", "b", "c"].map(|word| world.keyword(word));
    entries.chunks(1).for_each(|entry| drop(commit(&world, &store, entry)));
    drop(store);
    let path = dir.path().join("ledger/db");
    let entry = encoding::encode(&entries[1]);
    let mut bytes = fs::read(&path).unwrap();
    let copies: Vec<_> = (0..bytes.len()).filter(|at| bytes[*at..].starts_with(&entry)).collect();
    copies.into_iter().for_each(|at| bytes[at + 9] ^= 1);
    fs::write(&path, bytes).unwrap();
    let checked = Store::open(dir.path(), world.genesis.clone()).and_then(|store| store.check());
    assert!(matches!(checked, Err(Error::Damaged { .. })), "{checked:?}");
}

#[test]
fn evidence_grows_old_with_its_block_and_makes_way_for_newer() {
    let world = World::new(1);
    let dir = TempDir::new().unwrap();
    let store = open(&world, &dir);
    let add = |height, round| {
        let vote = Vote { step: Step::Prevote, height: Height(height), round, block: None };
        let votes = [(vote, Signature(Bytes::ZERO)); 2];
        store.add_evidence(Evidence { member: MemberId(0), votes }).unwrap()
    };
    assert_eq!(
        [0, 0, 1, 2, 3, 4].map(|round| add(1, round)),
        [true, false, true, true, true, false]
    );
    let made = commit(&world, &store, &[]).0.header.time;
    let later = made.plus(Duration::from_millis(1));
    let since = |time| store.evidence_since(time).unwrap().len();
    assert_eq!((since(made), since(later)), (4, 0));
    assert_eq!([add(2, 0), add(2, 1)], [true, false]);
    assert_eq!((since(made), since(later)), (4, 1));
}
