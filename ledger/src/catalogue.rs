//! The catalogue: the owners and their segments, which is all of the ledger that a search needs.
//!
//! Each header carries a running hash of the entries that make it up. One certified header
//! therefore proves that a catalogue is complete, however many records the ledger holds.
//!
//! An extended proposal joins the catalogue only if it takes effect, and at the height of that block.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    hash::{Hasher, Label},
    hint::Depth,
    peks::OwnerId,
    period::KeyPeriod,
    segment::Slot,
};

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
    pub(crate) fn is_catalogued(self) -> bool {
        matches!(self, Self::Owner | Self::Segment | Self::Erasure | Self::Void)
    }
}

/// A segment, as it stands now.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Listed {
    /// Its id.
    pub id: SegmentId,
    /// Its manifest.
    pub manifest: Manifest,
    /// The documents that its owner, or an amendment, has erased.
    pub erased: BTreeSet<Slot>,
    /// Whether its owner has given it up.
    pub void: bool,
}

/// The owners and segments up to some block.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(from = "(CatalogueMark, BTreeMap<OwnerId, NewOwner>, Vec<Listed>)")]
pub struct Catalogue {
    mark: CatalogueMark,
    owners: BTreeMap<OwnerId, NewOwner>,
    segments: Vec<Listed>,
    #[serde(skip)]
    positions: HashMap<SegmentId, usize>,
    /// How many heads each owner has ever sent.
    #[serde(skip)]
    heads: BTreeMap<OwnerId, u64>,
}

impl From<(CatalogueMark, BTreeMap<OwnerId, NewOwner>, Vec<Listed>)> for Catalogue {
    fn from(
        (mark, owners, segments): (CatalogueMark, BTreeMap<OwnerId, NewOwner>, Vec<Listed>),
    ) -> Self {
        let mut catalogue = Self { mark, owners, ..Self::default() };
        catalogue.positions.reserve(segments.len());
        segments.into_iter().for_each(|listed| _ = catalogue.push(listed));
        catalogue
    }
}

impl Catalogue {
    /// Adds its next entry, committed at `height`, and says which segment it touched, if it is about
    /// one. This trusts the entry: compare [`Self::mark`] with a certified header's before using the result.
    pub fn add(&mut self, entry: Entry, height: Height) -> Option<&Listed> {
        let id = entry.id();
        advance(&mut self.mark, id, height);
        let position = match entry {
            Entry::Owner(new) => {
                self.owners.insert(new.body.owner, new.body);
                return None;
            }
            Entry::Segment(segment) => {
                let id = SegmentId(id.0);
                let manifest = segment.manifest.body;
                self.push(Listed { id, manifest, erased: BTreeSet::new(), void: false })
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
            Entry::ExtendedProposal(enacted) => {
                enacted.body.clauses.iter().for_each(|&Clause::EraseOwner(it)| self.erase_all(it));
                return None;
            }
            _ => return None,
        };
        self.segments.get(position)
    }

    fn erase_all(&mut self, owner: OwnerId) {
        for listed in self.segments.iter_mut().filter(|listed| listed.manifest.owner == owner) {
            listed.erased = (0..listed.manifest.documents.count).map(Slot).collect();
        }
    }

    fn push(&mut self, listed: Listed) -> usize {
        let Manifest { owner, heads, .. } = &listed.manifest;
        let position = self.segments.len();
        *self.heads.entry(*owner).or_default() += u64::from(heads.count);
        self.positions.insert(listed.id, position);
        self.segments.push(listed);
        position
    }

    /// How many heads an owner has ever sent.
    pub fn heads(&self, owner: OwnerId) -> u64 {
        self.heads.get(&owner).copied().unwrap_or(0)
    }

    /// How many bits an owner's hints have, if it sends them and has outgrown its buckets.
    pub fn depth(&self, owner: OwnerId) -> Option<Depth> {
        let bits = self.owners.get(&owner)?.bucket_bits;
        Some(Depth::due(bits, self.heads(owner))).filter(|due| *due > bits.into())
    }

    /// How far it has come.
    pub fn mark(&self) -> CatalogueMark {
        self.mark
    }

    /// Every owner, revoked ones too.
    pub fn owners(&self) -> &BTreeMap<OwnerId, NewOwner> {
        &self.owners
    }

    /// Every segment, void ones too, oldest first.
    pub fn segments(&self) -> &[Listed] {
        &self.segments
    }

    /// The key period of each segment that has one.
    pub fn periods(&self) -> impl Iterator<Item = KeyPeriod> {
        self.segments.iter().filter_map(|segment| segment.manifest.salt.period)
    }

    /// Where a segment is in [`Self::segments`].
    pub fn position(&self, id: SegmentId) -> Option<usize> {
        self.positions.get(&id).copied()
    }

    /// The segment with this id.
    pub fn segment(&self, id: SegmentId) -> Option<&Listed> {
        self.segments.get(self.position(id)?)
    }
}
