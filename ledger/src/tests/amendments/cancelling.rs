//! Votes to end an amendment before it takes effect.

use super::*;

fn is_cancelled(it: &Consortium) -> bool {
    it.ledger.audit.state().is_cancelled(it.amendment).unwrap()
}

#[test]
fn only_a_member_votes_to_cancel_and_only_once_and_with_a_reason() {
    let it = &mut Consortium::new();
    it.objects(1, it.cancellation(1), Objection::NotOpen);
    let fifth = it.applicant("fifth", &[]);
    it.agree(it.none().with(fifth));
    it.ledger.takes_only_from(it.key(1), it.cancellation(1));
    it.ledger.refuses(&it.signed(4, it.cancellation(4)), Refusal::BadSignature);
    let saying = |it: &Consortium, reason| Cancellation { reason, ..it.cancellation(1) };
    for reason in [" ".into(), "x".repeat(Proposal::MAX_REASON_BYTES + 1)] {
        it.ledger.refuses(&it.signed(1, saying(it, reason)), Refusal::Malformed);
    }
    it.cancel(&[1]);
    it.objects(1, saying(it, "in other words".into()), Objection::Repeated);
}

#[test]
fn a_quorum_cancels_an_amendment_whose_shares_are_half_dealt_and_the_next_one_works() {
    let it = &mut Consortium::new();
    let before = it.roster().clone();
    it.agree(it.refresh());
    it.prepare();
    it.ready(&[1, 2]);
    it.cancel(&[3, 0]);
    assert!(it.is_agreed() && !is_cancelled(it));
    assert_eq!(it.reloaded().docket(), it.docket());

    it.cancel(&[1]);
    assert!(it.docket().agreed().is_none() && is_cancelled(it));
    assert_eq!((it.roster(), it.reloaded().docket()), (&before, it.docket()));
    it.objects(2, it.cancellation(2), Objection::NotOpen);
    it.ledger.refuses(&it.signed(0, it.listing(0, Key::Tracer, &[0, 1])), Refusal::BadSignature);
    it.amend(it.refresh());
    it.objects(2, it.cancellation(2), Objection::NotOpen);
}

#[test]
fn cancelling_one_proposal_leaves_the_others() {
    let it = &mut Consortium::new();
    let agreed = it.agree(it.refresh());
    let other = it.propose(1, it.moving("here"));
    it.propose(2, it.moving("there"));
    it.cancel(&[0, 1, 2]);
    assert_eq!(Vec::from_iter(it.docket().motions().map(|motion| motion.id)), [other, agreed]);
    it.objects(3, it.ballot(3), Objection::NotOpen);
}

#[test]
fn a_server_that_was_to_leave_signs_for_segments_again() {
    let it = &mut Consortium::new();
    let (key, _) = it.ledger.owner_with_segment();
    let segment = WORLD.segment(&key, 1).into();
    it.agree(it.none().roles(1, &[Tgc, Tracer, Cs]).roles(2, &[Tgc, Tracer]).roles(3, &[Tgc]));
    assert_eq!(it.agreed().custodians(it.roster()), []);
    it.ledger.refuses(&segment, Refusal::BadSignature);
    it.cancel(&[0, 1, 2]);
    it.ledger.takes(&segment);
}

#[test]
fn a_vote_to_cancel_stops_earlier_nodes_but_not_earlier_clients() {
    let it = &mut Consortium::new();
    let formats = |it: &Consortium| {
        let chain = it.ledger.chain();
        (chain.node_format().0, chain.client_format().0)
    };
    assert_eq!(formats(it), (1, 1));
    it.amend(it.refresh());
    it.agree(it.refresh());
    assert_eq!(formats(it), (2, 2));
    // Until here, the state is one that the second release could have stored.
    let annex = tracedoor_crypto::encoding::encode(&state::Key::Annex);
    assert_eq!(it.ledger.audit.state().get(&annex), Ok(None));
    it.cancel(&[0, 1, 2]);
    assert_eq!(formats(it), (3, 2));
}
