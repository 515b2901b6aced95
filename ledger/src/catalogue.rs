//! The catalogue: the owners and their segments, which is all of the ledger that a search needs.
//!
//! Each header carries a running hash of the entries that make it up. One certified header
//! therefore proves that a catalogue is complete, however many records the ledger holds.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use tracedoor_crypto::{
    hash::{Hasher, Label},
    peks::OwnerId,
    period::KeyPeriod,
    segment::Slot,
};

use crate::{
    CatalogueMark, Entry, EntryId, Height, Kind,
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
#[derive(Debug, Clone)]
pub struct Listed {
    /// Its id.
    pub id: SegmentId,
    /// Its manifest.
    pub manifest: Manifest,
    /// The documents that its owner has erased.
    pub erased: BTreeSet<Slot>,
    /// Whether its owner has given it up.
    pub void: bool,
}

/// The owners and segments up to some block.
#[derive(Debug, Clone, Default)]
pub struct Catalogue {
    mark: CatalogueMark,
    owners: BTreeMap<OwnerId, NewOwner>,
    segments: Vec<Listed>,
    positions: HashMap<SegmentId, usize>,
}

impl Catalogue {
    /// Adds its next entry, committed at `height`, and says which segment it touched. This trusts
    /// the entry: compare [`Self::mark`] with a certified header's before using the result.
    pub fn add(&mut self, entry: Entry, height: Height) -> Option<&Listed> {
        let id = entry.id();
        advance(&mut self.mark, id, height);
        let position = match entry {
            Entry::Owner(new) => {
                self.owners.insert(new.body.owner, new.body);
                return None;
            }
            Entry::Segment(segment) => {
                let (id, manifest, position) =
                    (SegmentId(id.0), segment.manifest.body, self.segments.len());
                self.positions.insert(id, position);
                self.segments.push(Listed { id, manifest, erased: BTreeSet::new(), void: false });
                position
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
            _ => return None,
        };
        self.segments.get(position)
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
