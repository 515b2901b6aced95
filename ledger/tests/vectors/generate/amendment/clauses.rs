//! The second term. The owner is revoked, one proposal to erase its documents is cancelled, and
//! another takes effect.

use tracedoor_ledger::amendment::Clause;

use super::*;

pub(super) fn vectors(ledger: &mut Ledger, owner: OwnerId) -> Value {
    let roster = ledger.roster();
    let before = ledger.commit(vec![ledger.signed(NEWCOMER, OwnerRevoked { owner })]);
    let proposal = |nonce| ExtendedProposal {
        proposal: Proposal {
            author: MemberId(0),
            term: roster.term,
            change: Change::none(&roster),
            reason: "a lost home".into(),
            nonce: Bytes([nonce; 16]),
        },
        clauses: [Clause::EraseOwner(owner)].into(),
    };

    let amendment = AmendmentId(proposal(1).id().0);
    let cancel = |id| {
        let reason = "too early".into();
        ledger.signed(id, Cancellation { amendment, member: MemberId(id), reason })
    };
    let cancelled =
        ledger.commit(vec![ledger.signed(0, proposal(1)), cancel(0), cancel(1), cancel(2)]);

    let (agreed, handover) = ledger.enact(ledger.signed(0, proposal(2)));

    json!({ "previous": before.0.header.hash(), "blocks": [cancelled, agreed], "handover": handover })
}
