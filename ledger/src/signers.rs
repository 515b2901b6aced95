//! Says who must sign each kind of entry, and what shape the entry must have.
//!
//! These checks need only the roster and the agreed amendment, and never read the rest of the state. A
//! verdict holds for one term, so an entry that is still waiting when a new term begins is checked
//! again.

use std::collections::BTreeSet;

use tracedoor_config::{MAX_MEMBERS, MemberId, Role, Roster};
use tracedoor_crypto::{peks::OwnerId, setup::ChainId, signature::Signature};

use crate::{
    Entry, EntryId, Refusal,
    amendment::{Agreed, Change, Clause, Objection},
    entry::{
        ExtendedProposal, Keywords, Manifest, Page, Proposal, SegmentId, Signed, TraceRequest,
        signed_message,
    },
    rules::require,
};

/// Checks the shape and the signatures of any entry but a record. It needs no state
/// but the amendment, if one is `agreed`, whose newcomers may sign their steps.
pub(crate) fn check_signed(
    roster: &Roster,
    agreed: Option<&Agreed>,
    entry: &Entry,
    id: EntryId,
) -> Result<(), Refusal> {
    let message = signed_message(roster.chain, id);
    let by = |member: MemberId, role, signature: &Signature| {
        roster.has_role(member, role) && roster.is_signed_by(member, &message, signature)
    };
    let by_ca = |signature| by(roster.ca(), Role::Ca, signature);
    let by_member = |member, signature| roster.is_signed_by(member, &message, signature);
    // A newcomer counts for its own amendment only, so no verdict on its signature goes stale.
    let by_next = |amendment, member, signature| {
        let seat = agreed.filter(|agreed| agreed.id() == amendment).and_then(|a| a.seat(member));
        seat.is_some_and(|seat| seat.member.key.verify(&message, signature).is_ok())
    };
    let by_owner = |owner: OwnerId, signature| owner.key().verify(&message, signature).is_ok();

    let (signed, well_formed) = match entry {
        Entry::Query(_) => (false, false),
        Entry::User(user) => (by_ca(&user.signature), true),
        Entry::Owner(owner) => (by_ca(&owner.signature), true),
        Entry::OwnerRevoked(revoked) => (by_ca(&revoked.signature), true),
        Entry::Keywords(keywords) => {
            let rows = &keywords.body.0;
            let sorted = rows.is_sorted_by(|a, b| a.tag < b.tag);
            (by_ca(&keywords.signature), sorted && (1..=Keywords::MAX).contains(&rows.len()))
        }
        Entry::Epoch(epoch) => (
            by_ca(&epoch.signature),
            epoch.body.pages.len() as u64 == epoch.body.users.div_ceil(Page::SIZE),
        ),
        Entry::Segment(segment) => {
            let Manifest { owner, heads, postings, documents, .. } = segment.manifest.body;
            let held = segment.custody.is_for(roster, SegmentId(id.0));
            (
                held && by_owner(owner, &segment.manifest.signature),
                Manifest::allows(heads.count, postings.count, documents.count),
            )
        }
        Entry::Erasure(erasure) => {
            let slots = &erasure.body.slots;
            let sorted = !slots.is_empty() && slots.is_sorted_by(|a, b| a < b);
            (by_owner(erasure.body.owner, &erasure.signature), sorted)
        }
        Entry::Void(void) => (by_owner(void.body.owner, &void.signature), true),
        Entry::Trace(request) => {
            let TraceRequest { author, reason, records, .. } = &request.body;
            let well_formed = (1..=TraceRequest::MAX_RECORDS).contains(&records.len())
                && BTreeSet::from_iter(records).len() == records.len()
                && !reason.trim().is_empty()
                && reason.len() <= TraceRequest::MAX_REASON_BYTES;
            (by(*author, Role::Tracer, &request.signature), well_formed)
        }
        Entry::Approval(approval) => {
            (by(approval.body.tracer, Role::Tracer, &approval.signature), true)
        }
        Entry::Proposal(proposal) => {
            (by_member(proposal.body.author, &proposal.signature), is_well_formed(&proposal.body))
        }
        Entry::ExtendedProposal(extended) => {
            let ExtendedProposal { proposal, clauses } = &extended.body;
            let well_formed = is_well_formed(proposal)
                && (1..=ExtendedProposal::MAX_CLAUSES).contains(&clauses.len())
                && clauses.iter().filter_map(Clause::projects).count() <= 1;
            (by_member(proposal.author, &extended.signature), well_formed)
        }
        Entry::Cancellation(vote) => {
            (by_member(vote.body.member, &vote.signature), is_a_reason(&vote.body.reason))
        }
        Entry::Ballot(ballot) => (by_member(ballot.body.member, &ballot.signature), true),
        Entry::Enlistment(new) => {
            (by_next(new.body.amendment, new.body.member, &new.signature), true)
        }
        Entry::Deal(deal) => (by_member(deal.body.dealer, &deal.signature), true),
        Entry::Ready(new) => (by_next(new.body.amendment, new.body.member, &new.signature), true),
        Entry::Vocabulary(vocabulary) => (by_ca(&vocabulary.signature), true),
        Entry::Project(new) => {
            (by_owner(new.body.steward, &new.signature), new.body.is_well_formed())
        }
        Entry::Readers(new) => {
            (by_owner(new.body.steward, &new.signature), new.body.is_well_formed())
        }
        Entry::Collection(new) => {
            let Signed { body, signature } = &new.collection;
            (by_owner(body.owner, signature) && by_owner(body.id, &new.countersignature), true)
        }
        Entry::Withdrawal(it) => (by_owner(it.body.owner, &it.signature), true),
    };
    require(signed, Refusal::BadSignature)?;
    require(well_formed, Refusal::Malformed)
}

fn is_a_reason(text: &str) -> bool {
    !text.trim().is_empty() && text.len() <= Proposal::MAX_REASON_BYTES
}

fn is_well_formed(Proposal { reason, change, .. }: &Proposal) -> bool {
    is_a_reason(reason)
        && change.joining.len() <= MAX_MEMBERS
        && change.write_off.len() <= Change::MAX_WRITE_OFFS
}

/// Checks the proofs inside a signed entry, which hold or fail whoever the members are.
pub(crate) fn check_enclosed(chain: ChainId, entry: &Entry) -> Result<(), Refusal> {
    let keys_hold = match entry {
        Entry::Project(new) => new.body.epoch.verify(chain, new.body.steward).is_ok(),
        Entry::Epoch(new) => !new.body.key.is_proved() || new.body.key.verify().is_ok(),
        _ => true,
    };
    require(keys_hold, Refusal::Malformed)?;
    let objection = match (entry, entry.proposal()) {
        (_, Some((proposal, _))) => {
            let mut applications = proposal.change.joining.iter().map(|new| &new.application);
            let forged = applications.find(|application| !application.is_genuine());
            forged.map(|application| Objection::ForgedApplication(application.name.clone()))
        }
        (Entry::Enlistment(new), _) => {
            let body = &new.body;
            let key = new.body.paillier.as_ref();
            let unproved =
                key.is_some_and(|key| key.verify(&body.amendment.0, body.member).is_err());
            unproved.then_some(Objection::Paillier)
        }
        _ => None,
    };
    objection.map_or(Ok(()), |objection| Err(Refusal::Amendment(objection)))
}
