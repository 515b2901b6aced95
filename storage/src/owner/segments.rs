//! One owner's segments, as the ledger lists them.

use std::collections::BTreeSet;

use tracedoor_crypto::segment::Slot;
use tracedoor_ledger::{ListedSegment, entry::SegmentId};

/// Where one copy of a document is.
pub type Place = (SegmentId, Slot);

/// Every segment that an owner has committed.
#[derive(Default)]
pub struct OwnSegments {
    /// Those that are not void, oldest first.
    pub live: Vec<ListedSegment>,
    /// The live ones that the members have written off. Nothing in them can be relied on.
    pub written_off: BTreeSet<SegmentId>,
    /// The void ones. A server may keep a copy of one for a while.
    pub void: Vec<ListedSegment>,
}

impl OwnSegments {
    /// `all` must be in the ledger's order.
    pub fn new<'a>(
        all: impl IntoIterator<Item = &'a ListedSegment>,
        is_written_off: impl Fn(&ListedSegment) -> bool,
    ) -> Self {
        let mut own = Self::default();
        for segment in all {
            if segment.void {
                own.void.push(segment.clone());
                continue;
            }
            if is_written_off(segment) {
                own.written_off.insert(segment.id);
            }
            own.live.push(segment.clone());
        }
        own
    }

    /// The void ones first.
    pub fn all(&self) -> impl Iterator<Item = &ListedSegment> {
        self.void.iter().chain(&self.live)
    }

    /// The live segments that the members have written off.
    pub fn all_written_off(&self) -> impl Iterator<Item = &ListedSegment> {
        self.live.iter().filter(|segment| self.written_off.contains(&segment.id))
    }

    /// Counts a live segment as void from now on, and gives it as it was.
    pub fn give_up(&mut self, segment: SegmentId) -> Option<ListedSegment> {
        let position = self.live.iter().position(|own| own.id == segment)?;
        let lost = self.live.remove(position);
        self.void.push(ListedSegment { void: true, ..lost.clone() });
        Some(lost)
    }
}

/// How many of a segment's documents the ledger does not list as erased.
pub fn unerased(segment: &ListedSegment) -> u64 {
    u64::from(segment.manifest.documents.count) - segment.erased.len() as u64
}

/// The slots that the ledger does not list as erased.
pub fn unerased_slots(segment: &ListedSegment) -> Vec<Slot> {
    let slots = (0..segment.manifest.documents.count).map(Slot);
    slots.filter(|slot| !segment.erased.contains(slot)).collect()
}
