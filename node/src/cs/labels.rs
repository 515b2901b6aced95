//! Keeps two bytes of each posting's label for a small segment, so that a search can skip the segment
//! without opening its file.
//!
//! The test may take an absent label for one that is there, but never the reverse.

use tracedoor_crypto::segment::PostingLabel;

/// Sorted. At most one absent label in 128 is taken for one that may be there.
pub(super) struct Labels(Box<[u16]>);

impl Labels {
    /// A kilobyte for each segment at most. Years of small uploads make many; large ones are few.
    pub(super) const MOST: u32 = 512;

    pub(super) fn new(labels: impl IntoIterator<Item = PostingLabel>) -> Self {
        let mut starts = Box::from_iter(labels.into_iter().map(start));
        starts.sort_unstable();
        Self(starts)
    }

    pub(super) fn may_have(&self, label: PostingLabel) -> bool {
        self.0.binary_search(&start(label)).is_ok()
    }
}

fn start(label: PostingLabel) -> u16 {
    let [first, second, ..] = label.0.0;
    u16::from_be_bytes([first, second])
}
