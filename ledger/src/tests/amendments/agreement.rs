//! What carries a proposal, and what ends one.

use std::time::Duration;

use super::*;

fn open(it: &Consortium) -> Vec<AmendmentId> {
    it.docket().open().iter().map(|motion| motion.id).collect()
}

#[test]
fn agreement_takes_more_than_two_thirds_of_the_members_each_counted_once() {
    let it = &mut Consortium::new();
    let newcomers = ["fifth", "sixth"].map(|name| it.applicant(name, &[]));
    it.amend(Change { joining: newcomers.into(), ..it.none() });
    it.propose(0, it.moving("east"));
    it.objects(0, it.ballot(0), Objection::Repeated);
    it.approve(&[1, 2, 4]);
    assert!(!it.is_agreed());
    it.approve(&[5]);
    assert!(it.is_agreed());
    it.objects(0, it.ballot(0), Objection::Repeated);
}

#[test]
fn no_quorum_takes_a_key_without_k_of_its_holders() {
    let it = &mut Consortium::new();
    it.amend(Change { tgc_threshold: 3, tracer_threshold: 3, ..it.none() });
    let cases = [
        (Change { tgc_threshold: 1, ..it.none() }, [0, 1, 2], 3),
        (Change { tracer_threshold: 1, ..it.none() }, [1, 2, 3], 0),
        (it.none().roles(0, &[Tracer]).roles(3, &[Ca, Tgc, Cs]), [1, 2, 3], 0),
    ];
    for (change, quorum, holder) in cases {
        it.propose(quorum[0], change);
        it.approve(&quorum[1..]);
        assert!(!it.is_agreed());
        it.approve(&[holder]);
        assert!(it.is_agreed());
    }
    // A key that stays where it is needs nobody's consent.
    it.propose(1, it.moving("east"));
    it.approve(&[2, 3]);
    assert!(it.is_agreed());
}

#[test]
fn a_key_is_dealt_again_if_its_holders_or_its_threshold_change_or_on_a_refresh() {
    let it = &mut Consortium::new();
    let tracer = it.applicant("new", &[Tracer]);
    let server = it.applicant("new", &[Cs]);
    let cases: [(_, &[Key]); 8] = [
        (it.moving("east").with(server), &[]),
        (it.refresh(), &[Key::Tgc, Key::Tracer]),
        (Change { tgc_threshold: 3, ..it.none() }, &[Key::Tgc]),
        (it.none().without(3), &[Key::Tgc]),
        (it.none().roles(0, &[Ca, Tgc, Tracer]).roles(3, &[Cs]), &[Key::Tgc]),
        (it.none().with(tracer.clone()), &[Key::Tracer]),
        (it.none().roles(0, &[Ca]).with(tracer), &[Key::Tracer]),
        (it.none().roles(0, &[Tracer]).roles(3, &[Ca, Tgc, Cs]), &[Key::Ca]),
    ];
    for (change, keys) in cases {
        assert_eq!(Vec::from_iter(change.dealt_again(it.roster())), keys);
    }
}

#[test]
fn agreement_ends_every_other_proposal_and_a_later_one_replaces_it() {
    let it = &mut Consortium::new();
    let rival = it.propose(3, it.moving("west"));
    it.approve(&[2]);
    let first = it.agree(it.refresh());
    assert_eq!(open(it), []);
    it.objects(1, Ballot { amendment: rival, ..it.ballot(1) }, Objection::NotOpen);
    it.prepare();
    it.ready(&[0, 1]);
    let late = it.ledger.authentic(&it.signed(2, it.listing(2, Key::Tgc, &[1, 2])));

    it.propose(0, it.refresh());
    assert_eq!(it.agreed().id(), first);
    it.approve(&[1, 2]);
    assert!(it.is_agreed() && it.agreed().deals().is_empty());
    assert_eq!((it.waiting_for(), it.docket().agreements()), (vec![0, 1, 2, 3], 2));
    // Refused whether or not a validator had met it before.
    assert_eq!(it.ledger.draft().push(&late), Err(Objection::NotOpen.into()));
    it.ledger.refuses(late.entry(), Refusal::BadSignature);
}

#[test]
fn a_members_fifth_open_proposal_ends_its_own_oldest() {
    let it = &mut Consortium::new();
    let mut ids = Vec::from([2, 1, 1, 1, 1].map(|author| it.propose(author, it.refresh())));
    assert_eq!(open(it), ids);
    ids.push(it.propose(1, it.refresh()));
    ids.remove(1);
    assert_eq!(open(it), ids);
}

#[test]
fn a_proposal_lapses_after_30_days_even_if_agreed() {
    let it = &mut Consortium::new();
    let first = it.agree(it.moving("east"));
    it.ready(&[0, 1]);
    let last = it.ledger.authentic(&it.signed(2, it.listing(2, Key::Tgc, &[])));
    let second = it.propose(1, it.refresh());
    let made = |id: AmendmentId| it.ledger.receipt_of(id.into()).header.time.millis();
    let days = Duration::from_secs(30 * 86_400).as_millis() as u64;
    let [first_ends, second_ends] = [first, second].map(|id| made(id) + days);

    assert!(!it.pass_to(Timestamp::from_millis(first_ends - 1)).amends);
    let mut too_late =
        it.ledger.chain().draft(it.ledger.audit.state(), Timestamp::from_millis(first_ends));
    assert_eq!(too_late.push(&last), Err(Objection::NotOpen.into()));
    assert!(it.pass_to(Timestamp::from_millis(first_ends)).amends);
    assert_eq!((it.docket().agreed(), open(it)), (None, vec![second]));
    it.pass_to(Timestamp::from_millis(second_ends));
    it.objects(2, it.ballot(2), Objection::NotOpen);
    let stored = Chain::load(WORLD.genesis.clone(), it.ledger.audit.state()).unwrap();
    assert_eq!(stored.docket(), it.docket());
}

#[test]
fn a_proposal_lapses_with_its_term() {
    let it = &mut Consortium::new();
    let agreed = it.agree(it.moving("east"));
    let open = it.propose(1, it.refresh());
    it.amendment = agreed;
    it.finish();
    it.objects(2, Ballot { amendment: open, ..it.ballot(2) }, Objection::NotOpen);
    assert_eq!(it.docket().agreed(), None);
}

#[test]
fn the_docket_itself_hears_only_members() {
    let it = &mut Consortium::new();
    it.propose(0, it.refresh());
    let mut docket = it.docket().clone();
    let terms = it.ledger.chain().terms();
    assert_eq!(docket.ballot(terms, &it.ballot(4)), Err(Objection::Outsider));
    let id = AmendmentId(random());
    let proposal = it.proposal(4, it.refresh());
    let proposed = docket.propose(terms, id, &proposal, &BTreeSet::new(), Timestamp::default());
    assert_eq!(proposed, Err(Objection::Outsider));
}
