//! Where one owner's heads are, by bucket.

use std::collections::BTreeMap;

use tracedoor_crypto::{hash::Digest, peks::Bucket};

/// A segment's position in the catalogue, and a head's in that segment.
pub(super) type HeadAt = (u32, u32);

/// The most Tests that one owner can make every search cost.
pub(super) const MAX_BUCKET: usize = 1 << 14;

#[derive(Default)]
pub(super) struct HeadIndex {
    /// By bucket, then by the start of the head's leaf: a head that was sent twice is tested once.
    heads: BTreeMap<(u16, [u8; 10]), HeadAt>,
    sizes: BTreeMap<u16, usize>,
    fullest: usize,
}

fn key(bucket: u16, leaf: &Digest) -> (u16, [u8; 10]) {
    (bucket, std::array::from_fn(|i| leaf.0[i]))
}

impl HeadIndex {
    pub(super) fn add(&mut self, segment: u32, heads: &[(u16, Digest)]) {
        for (index, (bucket, leaf)) in (0..).zip(heads) {
            if self.heads.insert(key(*bucket, leaf), (segment, index)).is_none() {
                let size = self.sizes.entry(*bucket).or_default();
                *size += 1;
                self.fullest = self.fullest.max(*size);
            }
        }
    }

    /// Whether no bucket would be over the limit with these heads too.
    pub(super) fn has_room(&self, heads: &[(u16, Digest)]) -> bool {
        let fits = |run: &[(u16, Digest)]| {
            let new =
                run.iter().filter(|(bucket, leaf)| !self.heads.contains_key(&key(*bucket, leaf)));
            self.sizes.get(&run[0].0).unwrap_or(&0) + new.count() <= MAX_BUCKET
        };
        self.fullest <= MAX_BUCKET && heads.chunk_by(|a, b| a.0 == b.0).all(fits)
    }

    /// The heads to test for a bucket, and whether each is in it. Users can work out buckets
    /// without a record, so there are always as many as the fullest bucket holds.
    pub(super) fn candidates(&self, bucket: Bucket) -> impl Iterator<Item = (HeadAt, bool)> {
        let onward = self.heads.range((bucket.0, [0; 10])..).chain(&self.heads);
        onward.take(self.fullest).map(move |((own, _), at)| (*at, *own == bucket.0))
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::Bytes;

    use super::*;

    #[test]
    fn no_bucket_may_grow_past_the_limit() {
        let head = |bucket, n: usize| (bucket, tracedoor_crypto::merkle::leaf(&n.to_le_bytes()));
        let (mut index, full) =
            (HeadIndex::default(), Vec::from_iter((0..MAX_BUCKET).map(|n| head(1, n))));
        assert!(index.has_room(&full));
        index.add(0, &full);
        assert!(
            index.has_room(&[head(1, 0), head(2, MAX_BUCKET)])
                && !index.has_room(&[head(1, MAX_BUCKET)])
        );
        index.add(1, &[head(1, MAX_BUCKET)]);
        assert!(!index.has_room(&[]));
    }

    #[test]
    fn every_bucket_costs_as_many_tests_as_the_fullest() {
        let mut index = HeadIndex::default();
        let head = |bucket, n| (bucket, Bytes([n; 32]));
        index.add(0, &[head(1, 1), head(1, 2), head(5, 3)]);
        index.add(1, &[head(1, 2), head(1, 4)]);
        for (bucket, own) in [(0, 0), (1, 3), (2, 0), (5, 1), (9, 0)] {
            let tests: Vec<_> = index.candidates(Bucket(bucket)).collect();
            assert_eq!((tests.len(), tests.iter().filter(|(_, own)| *own).count()), (3, own));
        }
    }
}
