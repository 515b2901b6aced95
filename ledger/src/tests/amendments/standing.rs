//! What a change of members does to the other kinds of entry.

use tracedoor_crypto::trapdoor::Query;

use super::*;

#[test]
fn a_departing_servers_custody_is_refused_from_agreement_on() {
    let it = &mut Consortium::new();
    let (owner, _) = it.ledger.owner_with_segment();
    let by_2 = WORLD.segment(&owner, 1);
    let id = by_2.manifest.body.segment();
    let custody = Custody::new(genesis().chain(), id, MemberId(3), it.key(3));
    let by_3 = Segment { custody, ..by_2.clone() }.into();
    let by_2 = by_2.into();

    it.propose(0, it.none().roles(2, &[Tgc, Tracer]));
    it.ledger.takes(&by_2);
    it.approve(&[1, 3]);
    it.ledger.refuses(&by_2, Refusal::BadSignature);
    it.ledger.takes(&by_3);
    it.agree(it.moving("east"));
    it.ledger.takes(&by_2);
}

#[test]
fn a_signers_standing_is_checked_again_when_its_entry_is_applied() {
    let it = &mut Consortium::new();
    let (owner, _) = it.ledger.owner_with_segment();
    let record = WORLD.record();
    it.ledger.commit(&[&record]);
    let request = |author| TraceRequest { author: MemberId(author), ..request(&[&record]) };
    let lost = [it.signed(2, request(2)), WORLD.segment(&owner, 1).into(), WORLD.keyword("gout")];
    let lost = lost.map(|entry| it.ledger.authentic(&entry));
    let kept = it.ledger.authentic(&it.signed(1, request(1)));

    it.amend(it.none().without(2).roles(0, &[Tracer]).roles(3, &[Ca, Tgc, Cs]));
    assert_eq!(it.ledger.draft().push(&kept), Ok(()));
    for entry in lost {
        it.ledger.refuses(entry.entry(), Refusal::BadSignature);
        assert_eq!(it.ledger.draft().push(&entry), Err(Refusal::BadSignature.into()));
    }
    it.propose(0, it.refresh());
    it.ledger.refuses(&it.signed(2, it.ballot(2)), Refusal::BadSignature);
}

#[test]
fn a_trace_request_takes_approvals_only_in_its_own_term() {
    let it = &mut Consortium::new();
    let record = WORLD.record();
    it.ledger.commit(&[&record]);
    it.agree(it.moving("east"));
    it.ready(&[0, 1]);
    let last = it.signed(1, request(&[&record]));
    it.ledger.commit(&[&it.signed(2, it.listing(2, Key::Tgc, &[])), &last]);
    let first = it.post(1, request(&[&record]));
    it.ledger.refuses(&approval(&last, 2), Refusal::RequestLapsed);
    it.ledger.takes(&approval(&first, 2));
}

/// Begins the next epoch as the present CA, and gives the earliest whose records are still live.
fn begin_epoch(it: &mut Consortium) -> Epoch {
    let ca = it.roster().ca();
    let epoch = it.ledger.chain().summary().epoch.next();
    let key = it.secrets[&ca].ca.as_ref().unwrap().epoch_key(epoch);
    it.post(ca.0, NewEpoch { key, ..WORLD.epoch(epoch, 0) });
    it.docket().earliest_live(epoch)
}

#[test]
fn once_the_ca_has_moved_no_record_is_taken_on_the_former_cas_credentials() {
    let it = &mut Consortium::new();
    let before = it.ledger.authentic(&WORLD.record());
    it.amend(it.refresh());
    it.ledger.takes(before.entry());
    it.amend(it.none().roles(0, &[Tracer]).roles(3, &[Ca, Tgc, Cs]));
    // Another term does not end the wait.
    it.amend(it.moving("east"));
    assert_eq!(it.ledger.draft().push(&before), Err(Refusal::WrongEpoch(Epoch(1)).into()));
    it.ledger.refuses(&WORLD.signed(0, WORLD.epoch(Epoch(1), 0)), Refusal::BadSignature);

    begin_epoch(it);
    let user = UserKey::random(&mut OsRng);
    it.ledger.refuses(&WORLD.record_by(&user, Epoch(1), "gout").into(), Refusal::BadRecord);
    let issued = it.secrets[&MemberId(3)].ca.as_ref().unwrap().issue(Epoch(1), &user.point());
    let credential = user.accept(&issued.unwrap(), it.ledger.chain().epoch_key()).unwrap();
    let query = Query::new(genesis().system(), &credential, WORLD.omega("gout"), &mut OsRng);
    it.ledger.takes(&query.record().clone().into());
}

#[test]
fn records_stay_live_across_a_new_cas_first_epoch_but_not_across_a_revocation() {
    let it = &mut Consortium::new();
    assert_eq!(begin_epoch(it), Epoch(1));
    it.amend(it.none().roles(0, &[Tracer]).roles(3, &[Ca, Tgc, Cs]));
    assert_eq!(begin_epoch(it), Epoch(1));
    it.amend(it.none().roles(0, &[Ca, Tracer]).roles(3, &[Tgc, Cs]));
    assert_eq!(begin_epoch(it), Epoch(1));
    assert_eq!(begin_epoch(it), Epoch(4));
}
