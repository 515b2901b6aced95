//! The catalogue: the owners, projects and segments, which is all of the ledger that a search needs.
//!
//! Each header carries a running hash of the entries that make it up. One certified header
//! therefore proves that a catalogue is complete, however many records the ledger holds.
//!
//! An extended proposal joins the catalogue only if it takes effect, and at the height of that block.

mod encoding;
mod projects;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};
use tracedoor_config::Policy;
use tracedoor_crypto::{
    hash::{Hasher, Label},
    hint::Depth,
    peks::{BucketBits, OwnerId},
    period::KeyPeriod,
    project::ProjectId,
    segment::Slot,
};

use self::projects::Projects;
use crate::{
    CatalogueMark, Entry, EntryId, Height, Kind,
    amendment::Clause,
    entry::{Manifest, NewOwner, SegmentId},
};

pub(crate) fn advance(mark: &mut CatalogueMark, id: EntryId, height: Height) {
    let digest = Hasher::new(Label::Catalogue).put(mark.digest).put(id).number(height.0).finish();
    *mark = CatalogueMark { count: mark.count + 1, height, digest };
}

impl Kind {
    pub(crate) fn is_catalogued(self, policy: Policy) -> bool {
        match self {
            Self::Owner | Self::Segment | Self::Erasure | Self::Void => true,
            Self::Project | Self::Collection | Self::Withdrawal => true,
            // It ends the owner's projects. Before there are any, headers must stay as they were.
            Self::OwnerRevoked => policy.projects.is_some(),
            _ => false,
        }
    }
}

/// A segment, as it stands now.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ListedSegment {
    /// Its id.
    pub id: SegmentId,
    /// Its manifest.
    pub manifest: Manifest,
    /// The documents that its owner, or an amendment, has erased.
    pub erased: BTreeSet<Slot>,
    /// Whether its owner has given it up, or has withdrawn its collection.
    pub void: bool,
}

impl ListedSegment {
    fn erase_all(&mut self) {
        self.erased = (0..self.manifest.documents.count).map(Slot).collect();
    }
}

/// The owners, projects and segments up to some block.
#[derive(Debug, Clone, Default)]
pub struct Catalogue {
    mark: CatalogueMark,
    owners: BTreeMap<OwnerId, NewOwner>,
    segments: Vec<ListedSegment>,
    projects: Projects,
    positions: HashMap<SegmentId, usize>,
    uploads: HashMap<OwnerId, Uploads>,
}

/// All that one owner or collection has ever sent.
#[derive(Debug, Clone, Default)]
struct Uploads {
    positions: Vec<usize>,
    heads: u64,
}

impl Catalogue {
    /// Adds its next entry, committed at `height`, and says which segment it touched, if it is about
    /// one. This trusts the entry: compare [`Self::mark`] with a certified header's before using the result.
    pub fn add(&mut self, entry: Entry, height: Height) -> Option<&ListedSegment> {
        let id = entry.id();
        advance(&mut self.mark, id, height);
        let position = match entry {
            Entry::Segment(segment) => {
                let id = SegmentId(id.0);
                let manifest = segment.manifest.body;
                self.push(ListedSegment { id, manifest, erased: BTreeSet::new(), void: false })
            }
            Entry::Erasure(erasure) => {
                let position = self.position(erasure.body.segment)?;
                self.segments[position].erased.extend(erasure.body.slots);
                position
            }
            Entry::Void(void) => {
                let position = self.position(void.body.segment)?;
                self.segments[position].void = true;
                position
            }
            other => {
                self.add_beside_segments(other, id);
                return None;
            }
        };
        self.segments.get(position)
    }

    /// Adds an entry that names no one segment.
    fn add_beside_segments(&mut self, entry: Entry, id: EntryId) {
        match entry {
            Entry::Owner(new) => drop(self.owners.insert(new.body.owner, new.body)),
            Entry::OwnerRevoked(revoked) => self.projects.revoke(revoked.body.owner),
            Entry::Project(project) => self.projects.set_project(project.body, id),
            Entry::Collection(new) => self.projects.set_collection(new.collection.body),
            Entry::Withdrawal(withdrawal) => {
                self.projects.withdraw(withdrawal.body.collection);
                self.change_all(withdrawal.body.collection, |listed| {
                    listed.void = true;
                    listed.erase_all();
                });
            }
            Entry::ExtendedProposal(enacted) => {
                let owners = enacted.body.clauses.iter().filter_map(Clause::erased_owner);
                owners.for_each(|owner| self.erase_all(owner));
            }
            _ => {}
        }
    }

    fn erase_all(&mut self, owner: OwnerId) {
        let collections = Vec::from_iter(self.collections_of(owner).map(|it| it.entry.id));
        for holder in collections.into_iter().chain([owner]) {
            self.change_all(holder, ListedSegment::erase_all);
        }
    }

    fn change_all(&mut self, owner: OwnerId, change: impl Fn(&mut ListedSegment)) {
        for position in self.uploads.get(&owner).into_iter().flat_map(|it| &it.positions) {
            change(&mut self.segments[*position]);
        }
    }

    fn push(&mut self, listed: ListedSegment) -> usize {
        let Manifest { owner, heads, .. } = &listed.manifest;
        let position = self.segments.len();
        let uploads = self.uploads.entry(*owner).or_default();
        uploads.heads += u64::from(heads.count);
        uploads.positions.push(position);
        self.positions.insert(listed.id, position);
        self.segments.push(listed);
        position
    }

    /// How many heads an owner or a collection has ever sent.
    pub fn heads(&self, owner: OwnerId) -> u64 {
        self.uploads.get(&owner).map_or(0, |uploads| uploads.heads)
    }

    /// Where the segments of an owner or a collection are in [`Self::segments`], void ones too.
    pub fn positions_of(&self, owner: OwnerId) -> &[usize] {
        self.uploads.get(&owner).map_or(&[], |uploads| &uploads.positions)
    }

    /// How finely an owner's heads are split. A collection's are split as its parent's are.
    pub fn bucket_bits(&self, owner: OwnerId) -> Option<BucketBits> {
        self.owners.get(&self.parent(owner)).map(|owner| owner.bucket_bits)
    }

    /// How many bits an owner's hints have, if it sends them and has outgrown its buckets.
    pub fn depth(&self, owner: OwnerId) -> Option<Depth> {
        let bits = self.bucket_bits(owner)?;
        Some(Depth::due(bits, self.heads(owner))).filter(|due| *due > bits.into())
    }

    /// How far it has come.
    pub fn mark(&self) -> CatalogueMark {
        self.mark
    }

    /// Every enrolled owner, revoked ones too. No collection is among them.
    pub fn owners(&self) -> &BTreeMap<OwnerId, NewOwner> {
        &self.owners
    }

    /// Every segment, void ones too, oldest first.
    pub fn segments(&self) -> &[ListedSegment] {
        &self.segments
    }

    /// The key period of each of the pool's segments that has one.
    pub fn periods(&self) -> impl Iterator<Item = KeyPeriod> {
        self.periods_in(None)
    }

    /// The key period of each segment that has one, void ones too, in one project or in the pool.
    pub fn periods_in(&self, project: Option<ProjectId>) -> impl Iterator<Item = KeyPeriod> {
        let owners: Vec<_> = match project {
            Some(project) => self.collections_in(project).map(|it| it.entry.id).collect(),
            None => self.owners.keys().copied().collect(),
        };
        let positions = owners.into_iter().flat_map(|owner| self.positions_of(owner));
        positions.filter_map(|position| self.segments[*position].manifest.salt.period)
    }

    /// Where a segment is in [`Self::segments`].
    pub fn position(&self, id: SegmentId) -> Option<usize> {
        self.positions.get(&id).copied()
    }

    /// The segment with this id.
    pub fn segment(&self, id: SegmentId) -> Option<&ListedSegment> {
        self.segments.get(self.position(id)?)
    }
}
