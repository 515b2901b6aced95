//! Erasing a revoked owner's documents by amendment.

use super::*;

fn revoked_owner(it: &mut Consortium) -> Void {
    let (_, ids) = it.ledger.owner_with_segment();
    it.post(0, OwnerRevoked { owner: ids.owner });
    ids
}

/// Whether the state says so, which the catalogue must agree with.
fn is_erased(it: &Consortium, Void { owner, segment }: &Void) -> bool {
    let is_erased = it.ledger.audit.state().is_erased_owner(*owner).unwrap();
    let listed = it.ledger.catalogue().segment(*segment).unwrap().clone();
    let expected = if is_erased { listed.manifest.documents.count } else { 0 };
    assert_eq!(listed.erased.len(), expected as usize);
    is_erased
}

#[test]
fn only_a_revoked_owner_is_erased_and_only_once() {
    let it = &mut Consortium::new();
    let (_, Void { owner, .. }) = it.ledger.owner_with_segment();
    it.objects(0, it.erasing(owner, it.none()), Objection::OwnerNotRevoked);
    it.objects(0, it.erasing(OwnerId(random()), it.none()), Objection::OwnerNotRevoked);
    it.post(0, OwnerRevoked { owner });
    it.ledger.takes_only_from(it.key(0), it.erasing(owner, it.none()));
    it.propose_erasing(owner);
    it.approve(&[1, 2]);
    it.finish();
    it.objects(0, it.erasing(owner, it.none()), Objection::OwnerErased);
}

#[test]
fn an_extended_proposal_is_held_to_the_rules_of_a_plain_one() {
    let it = &mut Consortium::new();
    let owner = revoked_owner(it).owner;
    it.objects(0, it.erasing(owner, it.none().roles(0, &[Tracer])), Objection::CaCount);
    let mut forged = it.applicant("fifth", &[]);
    forged.application.endpoints = endpoints("elsewhere");
    let why = Objection::ForgedApplication(forged.application.name.clone());
    it.objects(0, it.erasing(owner, it.none().with(forged)), why);

    let mut unexplained = it.erasing(owner, it.none());
    unexplained.proposal.reason.clear();
    let with = |count| ExtendedProposal {
        clauses: (0..count).map(|_| Clause::EraseOwner(OwnerId(random()))).collect(),
        ..it.erasing(owner, it.refresh())
    };
    for malformed in [unexplained, with(0), with(ExtendedProposal::MAX_CLAUSES + 1)] {
        it.ledger.refuses(&it.signed(0, malformed), Refusal::Malformed);
    }
}

#[test]
fn the_documents_are_erased_in_the_block_of_the_handover_and_nobody_elses_are() {
    let it = &mut Consortium::new();
    let gone = revoked_owner(it);
    let other = revoked_owner(it);
    it.propose_erasing(gone.owner);
    it.approve(&[1, 2]);
    it.ready(&[0, 1]);
    assert_eq!(it.reloaded().docket(), it.docket());
    assert!(!is_erased(it, &gone) && it.ledger.chain().client_format() == Format::FIRST);
    it.ready(&[2]);
    assert!(is_erased(it, &gone) && !is_erased(it, &other));
    assert_eq!(it.ledger.chain().client_format(), Format::CLAUSES);
}

#[test]
fn an_erasure_that_is_cancelled_or_replaced_erases_nothing() {
    let it = &mut Consortium::new();
    let kept = revoked_owner(it);
    it.cancel_an_erasure();
    it.propose_erasing(kept.owner);
    it.approve(&[1, 2]);
    it.amend(it.moving("here"));
    assert!(!is_erased(it, &kept));
    assert_eq!(it.ledger.chain().client_format(), Format::AMENDMENTS);
}
