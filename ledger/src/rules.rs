//! The rules for entries: who may write each kind, and what must be true before it.

use std::collections::BTreeSet;

use serde::Serialize;
use tracedoor_config::{Genesis, InvitationId, MemberId, Role};
use tracedoor_crypto::{Blob, encoding, peks::OwnerId, registry::Tag, signature::Signature};

use crate::{
    Entry, EntryId, Error, Facts, Index, Kind, OwnerState, Refusal, RequestState, State, Summary,
    entry::{Keywords, Manifest, Page, RequestId, SegmentId, TraceRequest, signed_message},
    state::{self, Key, SegmentState},
};

fn require(holds: bool, otherwise: Refusal) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// Checks the shape and the signatures of any entry but a record. It needs no state.
pub(crate) fn check_signed(genesis: &Genesis, entry: &Entry, id: EntryId) -> Result<(), Refusal> {
    let message = signed_message(genesis.chain(), id);
    let by = |member: MemberId, role, signature: &Signature| {
        genesis.has_role(member, role) && genesis.is_signed_by(member, &message, signature)
    };
    let by_ca = |signature| by(genesis.ca(), Role::Ca, signature);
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
            let held = segment.custody.is_for(genesis, SegmentId(id.0));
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
    };
    require(signed, Refusal::BadSignature)?;
    require(well_formed, Refusal::Malformed)
}

/// What one entry adds to the state. Nothing is kept unless every rule holds.
pub(crate) struct Effects<'a> {
    state: &'a dyn State,
    id: EntryId,
    pub(crate) writes: Vec<(Vec<u8>, Vec<u8>)>,
}

impl<'a> Effects<'a> {
    pub(crate) fn of(
        state: &'a dyn State,
        summary: &Summary,
        entry: &Entry,
        id: EntryId,
    ) -> Result<Self, Error> {
        let mut effects = Self { state, id, writes: Vec::new() };
        require(state.location(id)?.is_none(), Refusal::Duplicate)?;
        effects.apply(summary, entry)?;
        Ok(effects)
    }

    pub(crate) fn put(&mut self, key: &Key, value: &impl Serialize) {
        self.writes.push((encoding::encode(key), encoding::encode(value)));
    }

    fn apply(&mut self, summary: &Summary, entry: &Entry) -> Result<(), Error> {
        let wrong_epoch = Refusal::WrongEpoch(summary.epoch);
        match entry {
            Entry::Query(record) => require(record.epoch() == summary.epoch, wrong_epoch)?,
            Entry::User(user) => {
                self.spend(user.body.invitation)?;
                self.register(user.body.registry.tag)?;
            }
            Entry::Keywords(keywords) => {
                keywords.body.0.iter().try_for_each(|row| self.register(row.tag))?
            }
            Entry::Owner(new) => {
                self.spend(new.body.invitation)?;
                require(self.state.owner(new.body.owner)?.is_none(), Refusal::AlreadyRegistered)?;
                self.put(&Key::Owner(new.body.owner), &OwnerState { revoked: false, segments: 0 });
            }
            Entry::OwnerRevoked(revoked) => {
                let owner = self.active_owner(revoked.body.owner)?;
                self.put(&Key::Owner(revoked.body.owner), &OwnerState { revoked: true, ..owner });
            }
            Entry::Epoch(new) => {
                require(new.body.key.epoch() == summary.epoch.next(), wrong_epoch)?;
                require(
                    new.body.users == summary.count(Index::Kind(Kind::User)),
                    Refusal::Overtaken,
                )?;
                self.put(&Key::Epoch(new.body.key.epoch()), &new.body.key);
            }
            Entry::Segment(segment) => {
                let Manifest { owner, sequence, documents, .. } = segment.manifest.body;
                let standing = self.active_owner(owner)?;
                require(sequence == standing.segments, Refusal::Overtaken)?;
                self.put(&Key::Owner(owner), &OwnerState { segments: sequence + 1, ..standing });
                let new = SegmentState {
                    owner,
                    documents: documents.count,
                    void: false,
                    erased: Blob::default(),
                };
                self.put(&Key::Segment(SegmentId(self.id.0)), &new);
            }
            Entry::Erasure(erasure) => {
                let mut segment = self.own_segment(erasure.body.owner, erasure.body.segment)?;
                segment.erased.0.resize(segment.documents.div_ceil(8) as usize, 0);
                for slot in &erasure.body.slots {
                    require(slot.0 < segment.documents, Refusal::Malformed)?;
                    let (byte, bit) =
                        (&mut segment.erased.0[slot.0 as usize / 8], 1 << (slot.0 % 8));
                    require(*byte & bit == 0, Refusal::Overtaken)?;
                    *byte |= bit;
                }
                self.put(&Key::Segment(erasure.body.segment), &segment);
            }
            Entry::Void(void) => {
                let segment = self.own_segment(void.body.owner, void.body.segment)?;
                self.put(&Key::Segment(void.body.segment), &SegmentState { void: true, ..segment });
            }
            Entry::Trace(request) => {
                for id in request.body.records.iter().map(|record| EntryId::from(*record)) {
                    let found = self.state.location(id)?;
                    let fits = found.is_some_and(|at| {
                        at.kind == Kind::Query && request.body.period.contains(at.time)
                    });
                    require(fits, Refusal::UnknownRecord(id))?;
                }
                let approvers = vec![request.body.author];
                self.put(&Key::Request(RequestId(self.id.0)), &RequestState { approvers });
            }
            Entry::Approval(approval) => {
                let mut request =
                    self.state.request(approval.body.request)?.ok_or(Refusal::UnknownRequest)?;
                require(
                    !request.approvers.contains(&approval.body.tracer),
                    Refusal::AlreadyApproved,
                )?;
                request.approvers.push(approval.body.tracer);
                self.put(&Key::Request(approval.body.request), &request);
            }
        }
        Ok(())
    }

    fn spend(&mut self, invitation: InvitationId) -> Result<(), Error> {
        require(self.state.spent_by(invitation)?.is_none(), Refusal::InvitationSpent)?;
        self.put(&Key::Invitation(invitation), &self.id.clone());
        Ok(())
    }

    fn register(&mut self, tag: Tag) -> Result<(), Error> {
        require(self.state.tagged(tag)?.is_none(), Refusal::AlreadyRegistered)?;
        self.put(&Key::Tag(tag), &self.id.clone());
        Ok(())
    }

    fn active_owner(&self, owner: OwnerId) -> Result<OwnerState, Error> {
        let standing = self.state.owner(owner)?.ok_or(Refusal::UnknownOwner)?;
        require(!standing.revoked, Refusal::OwnerRevoked)?;
        Ok(standing)
    }

    /// A revoked owner keeps the right to take its documents away.
    fn own_segment(&self, owner: OwnerId, id: SegmentId) -> Result<SegmentState, Error> {
        let segment: Option<SegmentState> = state::read(self.state, &Key::Segment(id))?;
        Ok(segment
            .filter(|segment| segment.owner == owner && !segment.void)
            .ok_or(Refusal::UnknownSegment)?)
    }
}
