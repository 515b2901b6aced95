//! The rules for entries: what must be true before each kind of entry, and what it adds to the state.
//!
//! Signatures and proofs have been checked before an entry comes here. A rule may depend only on the
//! entry, the chain and the state, so that every validator reaches the same verdict. An entry that
//! breaks any rule changes nothing.

mod amending;
mod policy;
mod projects;

use std::collections::BTreeSet;

use serde::Serialize;
use tracedoor_config::{InvitationId, Role};
use tracedoor_crypto::{Blob, encoding, peks::OwnerId, registry::Tag};

use crate::{
    Chain, Entry, EntryId, Error, Facts, Index, Kind, OwnerState, Refusal, RequestState, State,
    amendment::Docket,
    entry::{Manifest, RequestId, SegmentId},
    state::{self, Key, SegmentState},
};

pub(crate) fn require(holds: bool, otherwise: Refusal) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// What one entry adds to the state. Nothing is kept unless every rule holds.
pub(crate) struct Effects<'a> {
    state: &'a dyn State,
    id: EntryId,
    pub(crate) writes: Vec<(Vec<u8>, Vec<u8>)>,
    /// The docket after it, if it changes that.
    pub(crate) docket: Option<Docket>,
}

impl<'a> Effects<'a> {
    pub(crate) fn of(
        state: &'a dyn State,
        chain: &Chain,
        entry: &Entry,
        id: EntryId,
    ) -> Result<Self, Error> {
        let mut effects = Self { state, id, writes: Vec::new(), docket: None };
        require(state.location(id)?.is_none(), Refusal::Duplicate)?;
        effects.apply(chain, entry)?;
        Ok(effects)
    }

    pub(crate) fn put(&mut self, key: &Key, value: &impl Serialize) {
        self.writes.push((encoding::encode(key), encoding::encode(value)));
    }

    fn apply(&mut self, chain: &Chain, entry: &Entry) -> Result<(), Error> {
        let summary = chain.summary();
        let docket = chain.docket();
        let wrong_epoch = Refusal::WrongEpoch(summary.epoch);
        match entry {
            // The former CA could make credentials of this epoch at will.
            Entry::Query(_) if docket.epoch_is_due() => {
                Err(Refusal::WrongEpoch(summary.epoch.next()))?
            }
            Entry::Query(record) => {
                require(record.epoch() == summary.epoch, wrong_epoch)?;
                self.count(chain, record)?;
                self.list_under_project(chain, record)?;
            }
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
                let owner = self.active_enrolled_owner(revoked.body.owner)?;
                self.put(&Key::Owner(revoked.body.owner), &OwnerState { revoked: true, ..owner });
            }
            Entry::Epoch(new) => {
                require(new.body.key.epoch() == summary.epoch.next(), wrong_epoch)?;
                require(
                    new.body.users == summary.count(Index::Kind(Kind::User)),
                    Refusal::Overtaken,
                )?;
                // Earlier programs cannot read a proof, and users insist on one once there are projects.
                let needs_proof = chain.roster().policy.projects.is_some();
                require(new.body.key.is_proved() == needs_proof, Refusal::Overtaken)?;
                self.put(&Key::Epoch(new.body.key.epoch()), &new.body.key);
                self.docket = docket.after_epoch(summary.epoch);
            }
            Entry::Segment(segment) => {
                let Manifest { owner, sequence, salt, postings, documents, .. } =
                    segment.manifest.body;
                // The next servers may have said already that they hold everything.
                let stays =
                    docket.agreed().is_none_or(|a| a.will_have(segment.custody.member, Role::Cs));
                require(stays, Refusal::BadSignature)?;
                let adds_documents = documents.count > 0 || postings.count > 0;
                let standing = chain.check_upload(self.state, owner, adds_documents)?;
                require(sequence == standing.segments, Refusal::Overtaken)?;
                self.date(chain, owner, salt.period)?;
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
                    let byte = &mut segment.erased.0[slot.0 as usize / 8];
                    let bit = 1 << (slot.0 % 8);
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
                let made = self.state.location(approval.body.request.into())?;
                require(
                    made.is_some_and(|at| at.height >= chain.roster().since),
                    Refusal::RequestLapsed,
                )?;
                request.approvers.push(approval.body.tracer);
                self.put(&Key::Request(approval.body.request), &request);
            }
            Entry::Proposal(proposal) => self.propose(chain, &proposal.body, &BTreeSet::new())?,
            Entry::ExtendedProposal(it) => {
                self.propose(chain, &it.body.proposal, &it.body.clauses)?
            }
            Entry::Cancellation(vote) => self.cancel(chain, &vote.body)?,
            Entry::Ballot(ballot) => self.amend(chain).ballot(chain.terms(), &ballot.body)?,
            Entry::Enlistment(enlistment) => self.enlist(chain, &enlistment.body)?,
            Entry::Deal(deal) => self.deal(chain, &deal.body)?,
            Entry::Ready(ready) => {
                self.amend(chain).agreed_as(ready.body.amendment)?.ready(&ready.body)?
            }
            Entry::Vocabulary(vocabulary) => self.amend(chain).pin(vocabulary.body.hash)?,
            Entry::Project(project) => self.set_project(chain, &project.body)?,
            Entry::Readers(readers) => self.add_readers(chain, &readers.body)?,
            Entry::Collection(new) => self.set_collection(chain, &new.collection.body)?,
            Entry::Withdrawal(withdrawal) => self.withdraw(&withdrawal.body)?,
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

    /// An owner's standing, unless it is unknown or is a collection.
    fn enrolled_owner(&self, owner: OwnerId) -> Result<Option<OwnerState>, Error> {
        let is_collection = self.state.collection(owner)?.is_some();
        Ok(self.state.owner(owner)?.filter(|_| !is_collection))
    }

    fn active_enrolled_owner(&self, owner: OwnerId) -> Result<OwnerState, Error> {
        let standing = self.enrolled_owner(owner)?.ok_or(Refusal::UnknownOwner)?;
        require(!standing.revoked, Refusal::OwnerRevoked)?;
        Ok(standing)
    }

    /// A revoked owner keeps the right to take its documents away.
    fn own_segment(&self, owner: OwnerId, id: SegmentId) -> Result<SegmentState, Error> {
        let segment = self.live_segment(id)?.filter(|segment| segment.owner == owner);
        Ok(segment.ok_or(Refusal::UnknownSegment)?)
    }

    /// A segment that is not void, by an entry of its own or by its collection's withdrawal.
    fn live_segment(&self, id: SegmentId) -> Result<Option<SegmentState>, Error> {
        let segment: Option<SegmentState> = state::read(self.state, &Key::Segment(id))?;
        let Some(segment) = segment.filter(|segment| !segment.void) else { return Ok(None) };
        let withdrawn = self.state.collection(segment.owner)?.is_some_and(|it| it.withdrawn);
        Ok((!withdrawn).then_some(segment))
    }
}
