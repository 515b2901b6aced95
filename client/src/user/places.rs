//! A set of documents, by where they are stored, at a few bits for each.

use std::collections::BTreeMap;

use tracedoor_crypto::segment::Slot;

/// A segment's position in the catalogue, and a slot in it.
pub(super) type Place = (u32, Slot);

/// For a segment and a run of 64 slots, a bit for each slot. No entry is zero.
#[derive(Clone, Default)]
pub(super) struct Places(BTreeMap<(u32, u32), u64>);

impl Places {
    pub(super) fn extend(&mut self, segment: u32, slots: impl IntoIterator<Item = Slot>) {
        for Slot(slot) in slots {
            *self.0.entry((segment, slot / 64)).or_default() |= 1 << (slot % 64);
        }
    }

    pub(super) fn unite(&mut self, more: Self) {
        for (run, bits) in more.0 {
            *self.0.entry(run).or_default() |= bits;
        }
    }

    /// The segments in which this has a document that `other` has not. One may come several times.
    pub(super) fn segments_with_more_than(&self, other: &Self) -> impl Iterator<Item = u32> {
        let has_more =
            |(run, bits): &(&(u32, u32), &u64)| **bits & !other.0.get(*run).unwrap_or(&0) != 0;
        self.0.iter().filter(has_more).map(|((segment, _), _)| *segment)
    }
}
