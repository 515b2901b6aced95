//! The state: the facts that follow from the blocks, as small keys and values.
//!
//! Replaying the same blocks must always give the same state. The encodings of these keys and values
//! are on every node's disk, so a new kind of key goes last in its enum.

mod records;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    ops::Range,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tracedoor_config::{Genesis, InvitationId, MemberId, Roster, Term, Timestamp};
use tracedoor_crypto::{
    Blob, encoding,
    hash::Digest,
    peks::OwnerId,
    period::KeyPeriod,
    project::ProjectId,
    quota::Day,
    reg::{Epoch, EpochKey},
    registry::Tag,
};

pub(crate) use self::records::count_records_under;
use crate::{
    BlockHash, CatalogueMark, Changes, CollectionState, EntryId, EpochReaders, Height, Kind,
    ProjectState, StateError,
    amendment::{Agreed, Counted},
    entry::{AmendmentId, Period, Project, RequestId, SegmentId},
};

/// Where the facts are kept.
pub trait State {
    /// The value that the latest committed block left under `key`.
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StateError>;
}

/// A numbered list of entries, oldest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Index {
    /// Every entry.
    All,
    /// The entries of the [`crate::Catalogue`].
    Catalogue,
    /// The entries of one kind.
    Kind(Kind),
    /// The extended proposals that have taken effect.
    Enacted,
}

/// Stored by each variant's place: a new one goes last.
#[derive(Serialize)]
pub(crate) enum Key {
    /// Only for listing: no rule reads it. It stays first, which is how `MemoryState` knows it.
    Nth(Index, u64),
    Summary,
    Entry(EntryId),
    Tag(Tag),
    Invitation(InvitationId),
    Epoch(Epoch),
    Owner(OwnerId),
    Segment(SegmentId),
    Request(RequestId),
    Docket,
    Term(Term),
    Serial(Digest),
    Periods,
    Annex,
    Cancelled(AmendmentId),
    ErasedOwner(OwnerId),
    Project(ProjectId),
    Readers(ProjectId, Epoch),
    Collection(OwnerId),
    /// An owner's latest collection in a project.
    Contribution(OwnerId, ProjectId),
    /// How much of its limits on projects an owner has used.
    Used(OwnerId),
    ProjectPeriods(ProjectId),
    /// How many records a project has.
    RecordsUnder(ProjectId),
    RecordUnder(ProjectId, u64),
}

impl Key {
    pub(crate) fn periods_in(project: Option<ProjectId>) -> Self {
        project.map_or(Self::Periods, Self::ProjectPeriods)
    }
}

/// Where an entry is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Location {
    /// Its block.
    pub height: Height,
    /// Its place in the block, from 0.
    pub index: u32,
    /// The block's time.
    pub time: Timestamp,
    /// Its kind.
    pub kind: Kind,
}

/// The ledger in a few numbers.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    /// The latest block.
    pub height: Height,
    /// Its time.
    pub time: Timestamp,
    /// Its hash; the chain id, before the first.
    pub hash: BlockHash,
    /// The current epoch.
    pub epoch: Epoch,
    /// How far the catalogue has come.
    pub catalogue: CatalogueMark,
    pub(crate) counts: BTreeMap<Index, u64>,
}

impl Summary {
    /// How long a list is.
    pub fn count(&self, index: Index) -> u64 {
        self.counts.get(&index).copied().unwrap_or(0)
    }
}

/// An enrolled owner, or a collection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct OwnerState {
    /// Whether it may upload no more.
    pub revoked: bool,
    /// How many segments it has committed.
    pub segments: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SegmentState {
    pub(crate) owner: OwnerId,
    pub(crate) documents: u32,
    pub(crate) void: bool,
    /// One bit a slot.
    pub(crate) erased: Blob,
}

/// A trace request's standing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RequestState {
    /// The tracers that agree, its author first.
    pub approvers: Vec<MemberId>,
}

/// How a term began. A node that was away makes its new shares from this.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Enactment {
    /// The term's roster.
    pub roster: Roster,
    /// The amendment, as it stood at the handover.
    pub agreed: Agreed,
    /// The deals that count.
    pub counted: Counted,
}

pub(crate) fn read<T: Serialize + DeserializeOwned>(
    state: &(impl State + ?Sized),
    key: &Key,
) -> Result<Option<T>, StateError> {
    let damaged = |cause| {
        StateError(format!("the stored ledger is damaged ({cause}): run `tracedoor node check`"))
    };
    let value = state.get(&encoding::encode(key))?;
    value.map(|value| encoding::decode(&value).map_err(damaged)).transpose()
}

fn is_revoked(state: &(impl State + ?Sized), enrolled: OwnerId) -> Result<bool, StateError> {
    Ok(read::<OwnerState>(state, &Key::Owner(enrolled))?.is_some_and(|owner| owner.revoked))
}

/// The questions that a [`State`] answers.
pub trait Facts: State {
    /// The ledger in a few numbers.
    fn summary(&self, genesis: &Genesis) -> Result<Summary, StateError> {
        Ok(read(self, &Key::Summary)?.unwrap_or_else(|| Summary {
            height: Height(0),
            time: Timestamp::default(),
            hash: BlockHash(genesis.chain().0),
            epoch: Epoch::FIRST,
            catalogue: CatalogueMark::default(),
            counts: BTreeMap::new(),
        }))
    }

    /// Where an entry is, if it is committed.
    fn location(&self, id: EntryId) -> Result<Option<Location>, StateError> {
        read(self, &Key::Entry(id))
    }

    /// Entry `n` of a list, from 0.
    fn nth(&self, index: Index, n: u64) -> Result<Option<EntryId>, StateError> {
        read(self, &Key::Nth(index, n))
    }

    /// The entry that holds the registry's row with this tag.
    fn tagged(&self, tag: Tag) -> Result<Option<EntryId>, StateError> {
        read(self, &Key::Tag(tag))
    }

    /// The entry that spent an invitation.
    fn spent_by(&self, invitation: InvitationId) -> Result<Option<EntryId>, StateError> {
        read(self, &Key::Invitation(invitation))
    }

    /// The CA's key for an epoch that has begun.
    fn epoch_key(&self, genesis: &Genesis, epoch: Epoch) -> Result<Option<EpochKey>, StateError> {
        match epoch {
            Epoch::FIRST => Ok(Some(genesis.first_epoch_key().clone())),
            _ => read(self, &Key::Epoch(epoch)),
        }
    }

    /// The standing of an enrolled owner or of a collection, which is revoked with its parent.
    fn owner(&self, owner: OwnerId) -> Result<Option<OwnerState>, StateError> {
        let standing: Option<OwnerState> = read(self, &Key::Owner(owner))?;
        let Some(collection) = self.collection(owner)? else { return Ok(standing) };
        let revoked = is_revoked(self, collection.entry.owner)?;
        Ok(standing.map(|standing| OwnerState { revoked, ..standing }))
    }

    /// Whether all the documents of an owner or a collection are erased: by an amendment, or by
    /// the collection's withdrawal.
    fn is_erased_owner(&self, owner: OwnerId) -> Result<bool, StateError> {
        let parent = match self.collection(owner)? {
            Some(collection) if collection.withdrawn => return Ok(true),
            Some(collection) => collection.entry.owner,
            None => owner,
        };
        Ok(read::<AmendmentId>(self, &Key::ErasedOwner(parent))?.is_some())
    }

    /// A project's standing, if it has been created.
    fn project(&self, id: ProjectId) -> Result<Option<ProjectState>, StateError> {
        let Some(entry) = read::<Project>(self, &Key::Project(id))? else { return Ok(None) };
        Ok(Some(ProjectState { id, steward_revoked: is_revoked(self, entry.steward)?, entry }))
    }

    /// A collection's standing, if this key is a collection's.
    fn collection(&self, id: OwnerId) -> Result<Option<CollectionState>, StateError> {
        read(self, &Key::Collection(id))
    }

    /// The `readers` entries of one of a project's epochs.
    fn readers(&self, project: ProjectId, epoch: Epoch) -> Result<EpochReaders, StateError> {
        read(self, &Key::Readers(project, epoch)).map(Option::unwrap_or_default)
    }

    /// The numbers, among a project's records, of those that were made within a period.
    fn records_under(&self, project: ProjectId, period: Period) -> Result<Range<u64>, StateError> {
        records::within(self, project, period)
    }

    /// Record `n` of a project, from 0.
    fn nth_record_under(&self, project: ProjectId, n: u64) -> Result<Option<EntryId>, StateError> {
        read(self, &Key::RecordUnder(project, n))
    }

    /// How many records were made under a project on each day that has any, in order.
    fn usage(&self, project: ProjectId) -> Result<Vec<(Day, u64)>, StateError> {
        records::by_day(self, project)
    }

    /// Whether a quorum has cancelled an amendment.
    fn is_cancelled(&self, amendment: AmendmentId) -> Result<bool, StateError> {
        Ok(read::<EntryId>(self, &Key::Cancelled(amendment))?.is_some())
    }

    /// How a term after the founders' began, if it has.
    fn enactment(&self, term: Term) -> Result<Option<Enactment>, StateError> {
        read(self, &Key::Term(term))
    }

    /// The key periods that the pool's segments name.
    fn periods(&self) -> Result<BTreeSet<KeyPeriod>, StateError> {
        self.periods_in(None)
    }

    /// The key periods that the segments of one project, or of the pool, name.
    fn periods_in(&self, project: Option<ProjectId>) -> Result<BTreeSet<KeyPeriod>, StateError> {
        read(self, &Key::periods_in(project)).map(Option::unwrap_or_default)
    }

    /// A trace request's standing, if it is committed.
    fn request(&self, request: RequestId) -> Result<Option<RequestState>, StateError> {
        read(self, &Key::Request(request))
    }
}

impl<S: State + ?Sized> Facts for S {}

/// A state in memory, for checking a ledger from its start. It keeps no lists.
#[derive(Debug, Default)]
pub struct MemoryState(HashMap<Box<[u8]>, Box<[u8]>>);

impl MemoryState {
    /// Takes in one block's changes.
    pub fn apply(&mut self, changes: &Changes) {
        // Only a `Key::Nth` starts with zero.
        let facts = changes.writes.iter().filter(|(key, _)| key.first() != Some(&0));
        self.0.extend(facts.map(|(key, value)| (key[..].into(), value[..].into())));
    }
}

impl State for MemoryState {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StateError> {
        Ok(self.0.get(key).map(|value| value.to_vec()))
    }
}
