//! The rules for the CA's entries and for records.

use tracedoor_crypto::{Blob, encoding, registry::RegistryEntry, registry::Subject};

use super::*;

fn rows(count: usize) -> Vec<RegistryEntry> {
    let row = |n| WORLD.keyword(&format!("code {n}")).registry_rows(Subject::Keyword)[0].clone();
    let mut rows: Vec<_> = (0..count).map(row).collect();
    rows.sort_by_key(|row| row.tag);
    rows
}

#[test]
fn only_the_ca_writes_the_cas_entries_and_only_for_this_chain() {
    let mut ledger = Ledger::new();
    let ca = &WORLD.keys(0).key;
    let (_, Void { owner, .. }) = ledger.owner_with_segment();
    ledger.takes_only_from(ca, new_user());
    ledger.takes_only_from(ca, Keywords(rows(1)));
    ledger.takes_only_from(ca, WORLD.owner(&new_key()));
    ledger.takes_only_from(ca, OwnerRevoked { owner });
    ledger.takes_only_from(ca, WORLD.epoch(Epoch(1), 0));
}

#[test]
fn a_signature_does_not_carry_over_to_another_body() {
    let mut signed = new_user().sign(genesis().chain(), &WORLD.keys(0).key);
    signed.body.note = Blob(vec![1]);
    Ledger::new().refuses(&signed.into(), Refusal::BadSignature);
}

#[test]
fn no_entry_can_be_replayed() {
    let ledgers = [Ledger::of_every_kind(), Ledger::of_projects()];
    let kinds = ledgers.iter().flat_map(Ledger::entries).map(|(entry, _)| entry.kind());
    assert!(std::collections::BTreeSet::from_iter(kinds).iter().eq(Kind::ALL));
    ledgers.iter().for_each(replay);
}

/// Tries each entry again straight after itself, and at the end of the ledger.
fn replay(ledger: &Ledger) {
    let mut again = Ledger::new();
    for (block, _) in &ledger.blocks {
        let mut draft = again.draft();
        for entry in &block.entries {
            let authentic = again.authentic(entry);
            let kind = entry.kind();
            draft.push(&authentic).unwrap();
            assert_eq!(draft.push(&authentic), Err(Refusal::Duplicate.into()), "{kind}");
            let why = match kind {
                Kind::Enlistment | Kind::Ready => Refusal::BadSignature,
                _ => Refusal::Duplicate,
            };
            let later = ledger.chain().admits(ledger.audit.state(), &authentic);
            assert_eq!(later, Err(why.into()), "{kind}");
        }
        again.append(block.clone());
    }
}

#[test]
fn an_invitation_is_spent_once_whether_by_a_user_or_an_owner() {
    let mut ledger = Ledger::new();
    let user = new_user();
    let owner = WORLD.owner(&new_key());
    let spent = [user.invitation, owner.invitation];
    ledger.commit(&[&WORLD.signed(0, user), &WORLD.signed(0, owner)]);
    for invitation in spent {
        let user = NewUser { invitation, ..new_user() };
        let owner = NewOwner { invitation, ..WORLD.owner(&new_key()) };
        ledger.refuses(&WORLD.signed(0, user), Refusal::InvitationSpent);
        ledger.refuses(&WORLD.signed(0, owner), Refusal::InvitationSpent);
    }
}

#[test]
fn a_point_has_one_text_and_an_owner_one_enrolment() {
    let mut ledger = Ledger::new();
    let user = UserKey::random(&mut OsRng);
    let owner = new_key();
    let entries = |name| {
        let user = WORLD.signed(0, WORLD.user(&user, name));
        [user, WORLD.keyword("gout"), WORLD.signed(0, WORLD.owner(&owner))]
    };
    ledger.commit(&entries("one name").each_ref());
    entries("another").iter().for_each(|entry| ledger.refuses(entry, Refusal::AlreadyRegistered));
}

#[test]
fn a_keywords_entry_has_one_to_64_rows_in_rising_order() {
    let ledger = Ledger::new();
    let rows = rows(Keywords::MAX + 1);
    let entry = |rows: &[_]| WORLD.signed(0, Keywords(rows.to_vec()));
    ledger.takes(&entry(&rows[1..]));
    let pair = |a: usize, b: usize| [rows[a].clone(), rows[b].clone()];
    for bad in [&[][..], &rows, &pair(1, 0), &pair(0, 0)] {
        ledger.refuses(&entry(bad), Refusal::Malformed);
    }
}

#[test]
fn a_refused_entry_leaves_nothing_behind() {
    let mut ledger = Ledger::new();
    let rows = rows(2);
    let entry = |rows: &[_]| WORLD.signed(0, Keywords(rows.to_vec()));
    ledger.commit(&[&entry(&rows[1..])]);
    let mut draft = ledger.draft();
    let both = draft.push(&ledger.authentic(&entry(&rows)));
    assert_eq!(both, Err(Refusal::AlreadyRegistered.into()));
    draft.push(&ledger.authentic(&entry(&rows[..1]))).unwrap();
    assert_eq!(draft.finish().0, ledger.build(&[&entry(&rows[..1])]));
}

#[test]
fn an_entry_past_the_size_limit_is_refused() {
    let user = NewUser { note: Blob(vec![0; MAX_ENTRY_BYTES]), ..new_user() };
    Ledger::new().refuses(&WORLD.signed(0, user), Refusal::Malformed);
}

#[test]
fn epochs_come_one_after_another() {
    let mut ledger = Ledger::new();
    ledger.commit(&[&WORLD.signed(0, WORLD.epoch(Epoch(1), 0))]);
    for epoch in [0, 1, 3] {
        let new = NewEpoch { note: Blob(vec![1]), ..WORLD.epoch(Epoch(epoch), 0) };
        ledger.refuses(&WORLD.signed(0, new), Refusal::WrongEpoch(Epoch(1)));
    }
    ledger.takes(&WORLD.signed(0, WORLD.epoch(Epoch(2), 0)));
}

#[test]
fn a_new_epoch_has_a_page_for_every_user_so_far() {
    let mut ledger = Ledger::new();
    ledger.commit(&[&WORLD.signed(0, new_user())]);
    for users in [0, 2] {
        ledger.refuses(&WORLD.signed(0, WORLD.epoch(Epoch(1), users)), Refusal::Overtaken);
    }
    let pageless = NewEpoch { pages: vec![], ..WORLD.epoch(Epoch(1), 1) };
    ledger.refuses(&WORLD.signed(0, pageless), Refusal::Malformed);
}

#[test]
fn a_record_is_taken_only_in_its_own_epoch() {
    let record = |epoch| WORLD.record_by(&UserKey::random(&mut OsRng), epoch, "gout").into();
    let mut ledger = Ledger::new();
    let old = record(Epoch(0));
    let new = record(Epoch(1));
    ledger.refuses(&new, Refusal::WrongEpoch(Epoch(0)));
    let waiting = ledger.authentic(&old);

    ledger.commit(&[&WORLD.signed(0, WORLD.epoch(Epoch(1), 0))]);
    ledger.refuses(&old, Refusal::WrongEpoch(Epoch(1)));
    assert_eq!(ledger.draft().push(&waiting), Err(Refusal::WrongEpoch(Epoch(1)).into()));
    ledger.takes(&new);
    let reloaded = Chain::load(WORLD.genesis.clone(), ledger.audit.state()).unwrap();
    assert_eq!(reloaded.summary(), ledger.chain().summary());
    assert!(reloaded.authenticate(new).unwrap().record().is_some());
}

#[test]
fn a_record_with_another_proof_or_from_another_chain_is_refused() {
    let ledger = Ledger::new();
    let one = WORLD.record();
    let other = WORLD.record();
    let mut bytes = encoding::encode(&one);
    let other = encoding::encode(&other);
    let last_response = bytes.len() - 32;
    bytes[last_response..].copy_from_slice(&other[last_response..]);
    let forged: Entry = encoding::decode(&bytes).unwrap();
    assert_eq!(forged.id(), one.id());
    ledger.refuses(&forged, Refusal::BadRecord);
    ledger.refuses(&ELSEWHERE.record(), Refusal::BadRecord);
}
