//! The second term. The owner is revoked, one proposal to erase its documents is cancelled, and
//! another takes effect.

use tracedoor_ledger::amendment::Clause;

use super::*;

pub(super) fn vectors(mut ledger: Ledger, owner: OwnerId) -> Value {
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

    let amendment = AmendmentId(proposal(2).id().0);
    let ballot = |id| ledger.signed(id, Ballot { amendment, member: MemberId(id) });
    let agreed = ledger.commit(vec![ledger.signed(0, proposal(2)), ballot(1), ballot(2)]);
    let ready =
        |id| ledger.signed(id, Ready { amendment, member: MemberId(id), checked: [].into() });
    let (last, certificate) = ledger.commit([0, 1, 2].map(ready).into());
    let last = Certified { header: last.header, certificate };
    let handover = Handover { last, next: Roster::clone(&ledger.roster()) };

    json!({ "previous": before.0.header.hash(), "blocks": [cancelled, agreed], "handover": handover })
}
