//! Enlisting, dealing and being ready.

use serde_json::json;
use tracedoor_config::ModulusBits;
use tracedoor_crypto::trapdoor::paillier::{PaillierKey, PaillierPublicKey};

use super::*;

/// The TGCs 1, 2 and 3 are to be 1, 2 and the newcomer 4. Member 3 has not approved.
fn replacing() -> Consortium {
    let mut it = Consortium::new();
    let newcomer = it.applicant("node3", &[Tgc, Cs]);
    it.propose(0, it.none().without(3).with(newcomer));
    it.approve(&[1, 2]);
    it
}

fn envelope() -> EnvelopeKey {
    EnvelopeKey::random(&mut OsRng)
}

#[test]
fn each_step_is_signed_by_the_member_that_it_names_and_for_this_chain() {
    let it = &mut replacing();
    it.ledger.takes_only_from(it.key(1), it.proposal(1, it.refresh()));
    it.ledger.takes_only_from(it.key(3), it.ballot(3));
    it.ledger.takes_only_from(it.key(0), Vocabulary { hash: random() });
    it.ledger.takes_only_from(it.key(4), it.enlistment(4, &envelope()));
    it.enlist(&[1, 2, 4]);
    it.ledger.takes_only_from(it.key(1), it.dealing(Key::Tgc, 1));
    it.ledger.takes_only_from(it.key(4), it.listing(4, Key::Tgc, &[]));
}

#[test]
fn a_newcomer_signs_nothing_but_its_own_amendments_steps_and_a_leaver_none_of_those() {
    let it = &replacing();
    let elsewhere = Ready { amendment: AmendmentId(random()), ..it.listing(4, Key::Tgc, &[]) };
    let entries = [
        it.signed(4, it.ballot(4)),
        it.signed(4, it.proposal(4, it.refresh())),
        it.signed(4, elsewhere),
        it.signed(3, it.enlistment(3, &envelope())),
        it.signed(3, it.listing(3, Key::Tgc, &[])),
    ];
    entries.iter().for_each(|entry| it.ledger.refuses(entry, Refusal::BadSignature));
    let ready = it.agreed().clone().ready(&it.listing(3, Key::Tgc, &[]));
    assert_eq!(ready, Err(Objection::Outsider));
}

#[test]
fn only_a_next_holder_enlists_once_and_after_agreement() {
    let it = &mut Consortium::new();
    it.propose(0, Change { tgc_threshold: 3, ..it.none() });
    it.ledger.refuses(&it.signed(1, it.enlistment(1, &envelope())), Refusal::BadSignature);
    it.approve(&[1, 2]);
    it.objects(0, it.enlistment(0, &envelope()), Objection::Outsider);
    it.enlist(&[1]);
    it.objects(1, it.enlistment(1, &envelope()), Objection::Repeated);
}

#[test]
fn only_a_holder_that_approved_deals_once_and_after_all_have_enlisted() {
    let it = &mut replacing();
    let mandate = |it: &Consortium, dealer| {
        it.agreed().mandate(genesis().system(), it.roster(), Key::Tgc, MemberId(dealer)).is_some()
    };
    let mut ahead = replacing();
    ahead.enlist(&[1, 2, 4]);
    it.enlist(&[1, 2]);
    let early = Deal { amendment: it.amendment, ..ahead.dealing(Key::Tgc, 1) };
    it.objects(1, early, Objection::Early);
    assert_eq!((it.waiting_for(), mandate(it, 1)), (vec![4], false));

    it.enlist(&[4]);
    assert_eq!([0, 1, 3].map(|dealer| mandate(it, dealer)), [false, true, false]);
    it.objects(0, Deal { dealer: MemberId(0), ..it.dealing(Key::Tgc, 1) }, Objection::Outsider);
    it.objects(1, Deal { key: Key::Tracer, ..it.dealing(Key::Tgc, 1) }, Objection::Outsider);
    it.objects(1, ahead.dealing(Key::Tgc, 1), Objection::NotOpen);
    it.objects(3, it.dealing(Key::Tgc, 3), Objection::Outsider);
    it.approve(&[3]);
    it.deal(Key::Tgc, &[3]);
    it.objects(3, it.dealing(Key::Tgc, 3), Objection::Repeated);
    assert_eq!(it.waiting_for(), [1, 2]);
}

#[test]
fn a_deal_is_of_the_dealers_present_share_under_the_next_threshold() {
    let it = &mut Consortium::new();
    it.amend(it.refresh());
    it.agree(Change { tgc_threshold: 3, ..it.none() });
    it.enlist(&[1, 2, 3]);
    let deal = |threshold, secrets| {
        let resharing = Resharing { threshold, ..it.resharing(Key::Tgc) };
        let dealing = resharing.deal(MemberId(1), secrets, &mut OsRng).unwrap();
        Deal { dealing, ..it.dealing(Key::Tgc, 1) }
    };
    let [own, anothers] = [1, 2].map(|member| &it.secrets[&MemberId(member)]);
    it.ledger.takes(&it.signed(1, deal(3, own)));
    for bad in [deal(2, own), deal(3, anothers), deal(3, &WORLD.keys(1).roles)] {
        it.objects(1, bad, Objection::BadDeal);
    }
}

#[test]
fn a_list_has_only_deals_that_were_made_to_its_author_and_only_grows() {
    let it = &mut replacing();
    it.approve(&[3]);
    it.enlist(&[1, 2, 4]);
    it.deal(Key::Tgc, &[1, 2]);
    it.objects(0, it.listing(0, Key::Tgc, &[1]), Objection::Outsider);
    it.objects(1, it.listing(1, Key::Tgc, &[1, 3]), Objection::Early);
    it.deal(Key::Tgc, &[3]);
    let listed = it.listing(1, Key::Tgc, &[1, 2]);
    it.post(1, listed.clone());
    it.objects(1, it.listing(1, Key::Tgc, &[1]), Objection::Repeated);
    it.objects(1, it.listing(1, Key::Tgc, &[1, 3]), Objection::Repeated);
    assert_eq!(it.agreed().clone().ready(&listed), Err(Objection::Repeated));
    it.post(1, it.listing(1, Key::Tgc, &[1, 2, 3]));
}

#[test]
fn the_vocabulary_key_is_pinned_once_and_every_later_roster_has_it() {
    let it = &mut Consortium::new();
    it.pin_vocabulary();
    for host in ["east", "west"] {
        it.amend(it.moving(host));
        assert_eq!(it.roster().vocabulary, Some(WORLD.ca().vocabulary_key().hash()));
        it.objects(0, Vocabulary { hash: random() }, Objection::Repeated);
    }
}

/// Of the right shape, and of no use.
fn modulus(bits: usize, last: &str) -> PaillierPublicKey {
    let json = json!({ "n": "ff".repeat(bits / 8 - 1) + last, "t": "02", "s": (["03"; 6]) });
    serde_json::from_str(&json.to_string()).unwrap()
}

#[test]
fn under_paillier_issuance_each_next_tgc_has_a_key_of_the_usual_length() {
    let mut roster = Roster::clone(genesis().roster());
    roster.seats[1..].iter_mut().for_each(|seat| seat.paillier = Some(modulus(2048, "01")));
    let terms = tracedoor_config::Terms::first(genesis()).then(roster.clone());
    let it = &mut Consortium::new();
    let newcomer = it.applicant("new", &[Tgc]);
    let proposal = it.proposal(0, it.refresh().roles(3, &[Cs]).with(newcomer));
    let mut docket = Docket::default();
    docket
        .propose(&terms, it.amendment, &proposal, &BTreeSet::new(), Timestamp::default())
        .unwrap();
    [1, 2].into_iter().for_each(|member| docket.ballot(&terms, &it.ballot(member)).unwrap());

    let agreed = docket.agreed_as(it.amendment).unwrap();
    let mut enlist = |member, paillier| {
        let enlisted = Enlisted { envelope_key: envelope().public(), paillier };
        agreed.enlist(&roster, MemberId(member), enlisted)
    };
    let [kept, renewed, new] = ["01", "03", "05"].map(|last| Some(modulus(2048, last)));
    assert_eq!(enlist(4, None), Err(Objection::Paillier));
    assert_eq!(enlist(4, Some(modulus(3072, "01"))), Err(Objection::Paillier));
    assert_eq!(enlist(0, new.clone()), Err(Objection::Paillier));
    let brought = [(0, None), (1, None), (2, renewed.clone()), (4, new.clone())];
    brought.into_iter().for_each(|(member, key)| enlist(member, key).unwrap());
    let next = agreed.roster(genesis().system(), &roster, &Counted::new()).unwrap();
    let keys = next.seats.into_iter().map(|seat| seat.paillier);
    assert!(keys.eq([None, kept, renewed, None, new]));
}

#[test]
fn a_paillier_key_is_proved_for_its_member_and_is_refused_under_one_round_issuance() {
    let it = &replacing();
    let (_, proved) =
        PaillierKey::generate(ModulusBits::TESTNET, &it.amendment.0, MemberId(4), &mut OsRng);
    let bringing = |member| {
        let paillier = Some(proved.clone());
        it.signed(member, Enlistment { paillier, ..it.enlistment(member, &envelope()) })
    };
    let copied = it.ledger.chain().authenticate(bringing(1));
    assert_eq!(copied.unwrap_err(), Refusal::Amendment(Objection::Paillier));
    let own = it.ledger.authentic(&bringing(4));
    assert_eq!(it.ledger.draft().push(&own), Err(Objection::Paillier.into()));
}
