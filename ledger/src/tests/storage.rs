//! The rules for owners' entries, and the catalogue that they make.

use tracedoor_crypto::segment::Slot;

use super::*;

fn erasure(of: &Void, slots: &[u32]) -> Erasure {
    Erasure {
        owner: of.owner,
        segment: of.segment,
        slots: slots.iter().copied().map(Slot).collect(),
    }
}

fn held_by(member: u16, manifest: Signed<Manifest>) -> Entry {
    let id = manifest.body.segment();
    let key = &WORLD.keys(member).key;
    Segment { custody: Custody::new(genesis().chain(), id, MemberId(member), key), manifest }.into()
}

#[test]
fn a_segment_needs_its_owners_signature_for_this_chain() {
    let mut ledger = Ledger::new();
    let (key, _) = ledger.owner_with_segment();
    let manifest = WORLD.segment(&key, 1).manifest.body;
    let entry = |chain, key| held_by(2, manifest.clone().sign(chain, key));
    ledger.takes(&entry(genesis().chain(), &key));
    ledger.refuses(&entry(genesis().chain(), &WORLD.keys(2).key), Refusal::BadSignature);
    ledger.refuses(&entry(ELSEWHERE.genesis.chain(), &key), Refusal::BadSignature);
}

#[test]
fn a_segment_needs_a_storage_servers_word_that_it_holds_that_segment() {
    let mut ledger = Ledger::new();
    let (key, _) = ledger.owner_with_segment();
    let segment = WORLD.segment(&key, 1);
    ledger.takes(&held_by(3, segment.manifest.clone()));
    ledger.refuses(&held_by(1, segment.manifest.clone()), Refusal::BadSignature);
    let custody = WORLD.segment(&key, 1).custody;
    ledger.refuses(&Segment { custody, ..segment }.into(), Refusal::BadSignature);
}

#[test]
fn a_segment_is_neither_empty_nor_past_its_limits() {
    let mut ledger = Ledger::new();
    let (key, _) = ledger.owner_with_segment();
    let entry = |counts: [u32; 3]| {
        let [heads, postings, documents] = counts.map(|count| Part { count, root: Bytes::ZERO });
        let manifest =
            Manifest { heads, postings, documents, ..WORLD.segment(&key, 1).manifest.body };
        held_by(2, manifest.sign(genesis().chain(), &key))
    };
    let postings = Manifest::MAX_POSTINGS;
    let documents = Manifest::MAX_DOCUMENTS;
    for good in [[postings, postings, documents], [1, 0, 0], [0, 1, 1]] {
        ledger.takes(&entry(good));
    }
    for bad in [[postings + 1, 1, 1], [1, postings + 1, 1], [1, 1, documents + 1], [0, 1, 0]] {
        ledger.refuses(&entry(bad), Refusal::Malformed);
    }
}

#[test]
fn an_owners_segments_come_one_after_another() {
    let mut ledger = Ledger::new();
    let (key, _) = ledger.owner_with_segment();
    for sequence in [0, 2, u64::MAX] {
        ledger.refuses(&WORLD.segment(&key, sequence).into(), Refusal::Overtaken);
    }
}

#[test]
fn a_stranger_can_neither_upload_nor_be_revoked() {
    let ledger = Ledger::new();
    let segment = WORLD.segment(&new_key(), 0);
    let owner = segment.manifest.body.owner;
    ledger.refuses(&segment.into(), Refusal::UnknownOwner);
    ledger.refuses(&WORLD.signed(0, OwnerRevoked { owner }), Refusal::UnknownOwner);
}

#[test]
fn a_revoked_owner_can_take_documents_away_but_add_none() {
    let mut ledger = Ledger::new();
    let (key, ids) = ledger.owner_with_segment();
    ledger.commit(&[&WORLD.signed(0, OwnerRevoked { owner: ids.owner })]);
    ledger.refuses(&WORLD.segment(&key, 1).into(), Refusal::OwnerRevoked);
    ledger.refuses(&WORLD.signed(0, WORLD.owner(&key)), Refusal::AlreadyRegistered);
    ledger.takes(&signed_with(&key, erasure(&ids, &[0])));
    ledger.takes(&signed_with(&key, ids));
}

#[test]
fn only_its_owner_erases_from_a_segment_or_voids_it() {
    let mut ledger = Ledger::new();
    let (key, ids) = ledger.owner_with_segment();
    let (other_key, other) = ledger.owner_with_segment();
    ledger.takes_only_from(&key, erasure(&ids, &[0]));
    ledger.takes_only_from(&key, ids.clone());
    for segment in [ids.segment, SegmentId(random())] {
        let claimed = Void { segment, ..other };
        ledger.refuses(&signed_with(&other_key, erasure(&claimed, &[0])), Refusal::UnknownSegment);
        ledger.refuses(&signed_with(&other_key, claimed), Refusal::UnknownSegment);
    }
}

#[test]
fn an_erasure_names_slots_of_the_segment_in_rising_order_and_each_once() {
    let mut ledger = Ledger::new();
    let (key, ids) = ledger.owner_with_segment();
    let entry = |slots: &[u32]| signed_with(&key, erasure(&ids, slots));
    for bad in [&[][..], &[2, 1], &[1, 1], &[10], &[u32::MAX]] {
        ledger.refuses(&entry(bad), Refusal::Malformed);
    }
    ledger.commit(&[&entry(&[1]), &entry(&[2, 8])]);
    ledger.refuses(&entry(&[0, 1]), Refusal::Overtaken);
    ledger.refuses(&entry(&[8]), Refusal::Overtaken);
    ledger.takes(&entry(&[0, 3, 4, 5, 6, 7, 9]));
}

#[test]
fn a_void_segment_is_gone() {
    let mut ledger = Ledger::new();
    let (key, ids) = ledger.owner_with_segment();
    ledger.commit(&[&signed_with(&key, ids.clone())]);
    ledger.refuses(&signed_with(&key, erasure(&ids, &[0])), Refusal::UnknownSegment);
}

#[test]
fn erasing_the_largest_segment_keeps_the_stored_values_small() {
    let mut ledger = Ledger::new();
    let (key, Void { owner, .. }) = ledger.owner_with_segment();
    let mut manifest = WORLD.segment(&key, 1).manifest.body;
    manifest.documents.count = Manifest::MAX_DOCUMENTS;
    let ids = Void { owner, segment: manifest.segment() };
    let all = erasure(&ids, &Vec::from_iter(0..Manifest::MAX_DOCUMENTS));
    let segment = held_by(2, manifest.sign(genesis().chain(), &key));
    let changes = ledger.commit(&[&segment, &signed_with(&key, all)]);
    assert!(changes.writes.iter().all(|(key, value)| key.len() < 40 && value.len() < 4096));
}

fn catalogue(entries: &[(&Entry, Height)]) -> Catalogue {
    let mut catalogue = Catalogue::default();
    for (entry, height) in entries {
        catalogue.add((*entry).clone(), *height);
    }
    catalogue
}

fn catalogued(ledger: &Ledger) -> Vec<(&Entry, Height)> {
    let kinds = [Kind::Owner, Kind::Segment, Kind::Erasure, Kind::Void];
    ledger.entries().filter(|(entry, _)| kinds.contains(&entry.kind())).collect()
}

#[test]
fn the_catalogue_shows_each_segment_as_it_stands() {
    let mut ledger = Ledger::of_every_kind();
    let (_, ids) = ledger.owner_with_segment();
    let catalogue = catalogue(&catalogued(&ledger));
    let standing = |listed: &ListedSegment| (Vec::from_iter(listed.erased.clone()), listed.void);
    let all: Vec<_> = catalogue.segments().iter().map(standing).collect();
    assert_eq!(all, [(vec![Slot(3)], true), (vec![], false)]);
    assert_eq!(catalogue.segment(ids.segment).unwrap().manifest.owner, ids.owner);
    assert_eq!(catalogue.owners().len(), 2);
}

#[test]
fn only_the_whole_catalogue_has_the_mark_in_the_header() {
    let ledger = Ledger::of_every_kind();
    let stranger = WORLD.segment(&new_key(), 0).into();
    let entries = catalogued(&ledger);
    let mark = ledger.blocks[2].0.header.catalogue;
    assert_eq!(catalogue(&entries).mark(), mark);
    assert_eq!((mark.count, mark.height), (4, Height(3)));
    for at in 0..entries.len() {
        let mut changed = [(); 4].map(|()| entries.clone());
        changed[0].remove(at);
        changed[1].swap(at, (at + 1) % entries.len());
        changed[2][at].0 = &stranger;
        changed[3][at].1 = Height(2);
        assert!(changed.iter().all(|entries| catalogue(entries).mark() != mark));
    }
}
