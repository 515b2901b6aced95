//! Finds one owner's heads by bucket and, where the owner has given hints, by further bits.
//!
//! Users can work out a keyword's bucket without making a record, so the time of a search must not show
//! how full that bucket is. The index therefore always gives as many heads to test as the fullest
//! bucket holds.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::OnceLock,
};

use tracedoor_crypto::{
    hash::Digest,
    hint::{Depth, DepthKey, Hints, Spot},
    peks::{Bucket, BucketBits},
};

/// The most Tests that one owner can make a search cost, among its heads with hints and again among
/// those without.
pub(super) const MAX_BUCKET: usize = 1 << 14;

/// A head's bucket, and the start of its leaf: a head that was sent twice is tested once.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct HeadName(Bucket, [u8; 10]);

impl HeadName {
    pub(super) fn new(bucket: Bucket, leaf: &Digest) -> Self {
        Self(bucket, std::array::from_fn(|i| leaf.0[i]))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Indexed {
    spot: Spot,
    /// Its segment's position in the catalogue, and its own in that segment.
    pub(super) segment: u32,
    pub(super) index: u32,
}

pub(super) struct HeadIndex {
    bits: BucketBits,
    /// By position in the catalogue.
    segments: BTreeMap<u32, (Vec<HeadName>, Option<Hints>)>,
    /// Made when it is first needed after a change.
    sorted: OnceLock<Sorted>,
}

struct Sorted {
    plain: Level,
    hinted: Level,
    is_overfull: bool,
}

/// Heads of which the same number of bits is known, in the order of those.
struct Level {
    depth: Depth,
    heads: Vec<Indexed>,
    /// The size of the fullest bucket, at each depth that has been asked for.
    fullest: [OnceLock<usize>; 25],
}

impl Level {
    fn new(depth: Depth, mut heads: Vec<Indexed>) -> Self {
        heads.sort_unstable();
        heads.shrink_to_fit();
        Self { depth, heads, fullest: Default::default() }
    }

    /// The heads to test, and whether each is in the bucket. Users can work out buckets without a
    /// record, so there are always as many as the fullest bucket holds.
    fn candidates(&self, depth: Depth, spot: Spot) -> impl Iterator<Item = (Indexed, bool)> {
        let depth = depth.min(self.depth);
        let fullest = self.fullest[usize::from(depth.get())].get_or_init(|| {
            let buckets = self.heads.chunk_by(|a, b| a.spot.to(depth) == b.spot.to(depth));
            buckets.map(<[_]>::len).max().unwrap_or(0)
        });
        let first = self.heads.partition_point(|head| head.spot < spot.to(depth));
        let onward = self.heads[first..].iter().chain(&self.heads).take(*fullest);
        onward.map(move |head| (*head, head.spot.to(depth) == spot.to(depth)))
    }
}

impl HeadIndex {
    pub(super) fn new(bits: BucketBits) -> Self {
        Self { bits, segments: BTreeMap::new(), sorted: OnceLock::new() }
    }

    pub(super) fn add(&mut self, segment: u32, heads: Vec<HeadName>) {
        if !heads.is_empty() && !self.segments.contains_key(&segment) {
            self.segments.insert(segment, (heads, None));
            self.sorted.take();
        }
    }

    pub(super) fn remove(&mut self, segment: u32) {
        self.segments.remove(&segment);
        self.sorted.take();
    }

    /// The hints must have been checked.
    pub(super) fn hint(&mut self, segment: u32, hints: Hints) {
        if let Some((_, kept)) = self.segments.get_mut(&segment) {
            *kept = Some(hints);
            self.sorted.take();
        }
    }

    pub(super) fn hints(&self, segment: u32) -> Option<&Hints> {
        self.segments.get(&segment)?.1.as_ref()
    }

    /// The segments that have heads, and no hints.
    pub(super) fn unhinted(&self) -> impl Iterator<Item = u32> {
        self.segments.iter().filter(|(_, (_, hints))| hints.is_none()).map(|(segment, _)| *segment)
    }

    /// Whether no bucket would be over the limit with these heads too.
    pub(super) fn has_room(&self, new: &[HeadName]) -> bool {
        let all = || self.segments.values().flat_map(|(heads, _)| heads).chain(new);
        let mut sizes = BTreeMap::<Bucket, usize>::new();
        for run in self.segments.values().map(|(heads, _)| &heads[..]).chain([new]) {
            for bucket in run.chunk_by(|a, b| a.0 == b.0) {
                *sizes.entry(bucket[0].0).or_default() += bucket.len();
            }
        }
        let distinct = |bucket| BTreeSet::from_iter(all().filter(|head| head.0 == bucket)).len();
        sizes.into_iter().all(|(bucket, size)| size <= MAX_BUCKET || distinct(bucket) <= MAX_BUCKET)
    }

    /// Only a dishonest server signs for a segment that makes it so.
    pub(super) fn is_overfull(&self) -> bool {
        self.sorted().is_overfull
    }

    /// The heads to test for a bucket, and whether each is in it. With `further` bits, that is a
    /// smaller bucket among the heads that have hints.
    pub(super) fn candidates(
        &self,
        bucket: Bucket,
        further: Option<(Depth, Spot)>,
    ) -> impl Iterator<Item = (Indexed, bool)> {
        let Sorted { plain, hinted, .. } = self.sorted();
        let coarse = Spot::of(bucket, self.bits);
        let (depth, spot) =
            further.filter(|(depth, _)| *depth > plain.depth).unwrap_or((plain.depth, coarse));
        plain.candidates(plain.depth, coarse).chain(hinted.candidates(depth, spot))
    }

    fn sorted(&self) -> &Sorted {
        // On one thread: the pool's may all be waiting for the lock that the caller holds.
        self.sorted.get_or_init(|| {
            let keys = self.segments.values().filter_map(|(_, hints)| Some(&hints.as_ref()?.key));
            let key = keys.max_by_key(|key| key.depth);
            let mut all = Vec::from_iter(self.segments.keys().flat_map(|at| self.placed(*at, key)));
            all.sort_unstable();
            all.dedup_by_key(|(name, ..)| *name);
            let is_overfull = all.chunk_by(|a, b| a.0.0 == b.0.0).any(|it| it.len() > MAX_BUCKET);
            let level = |depth, is_plain| {
                let heads = all.iter().filter(|(_, plain, _)| *plain == is_plain);
                Level::new(depth, heads.map(|(.., head)| *head).collect())
            };
            let plain = level(self.bits.into(), true);
            Sorted {
                hinted: level(key.map_or(plain.depth, |key| key.depth), false),
                plain,
                is_overfull,
            }
        })
    }

    /// A segment's heads, each with whether it lacks hints.
    fn placed(
        &self,
        segment: u32,
        key: Option<&DepthKey>,
    ) -> impl Iterator<Item = (HeadName, bool, Indexed)> {
        let (heads, hints) = &self.segments[&segment];
        let mut spots = Vec::from_iter(heads.iter().map(|head| Spot::of(head.0, self.bits)));
        if let Some((hints, key)) = hints.as_ref().zip(key) {
            hints.refine(key, &mut spots);
        }
        let indexed = (0..).zip(spots).map(move |(index, spot)| Indexed { spot, segment, index });
        heads.iter().zip(indexed).map(|(name, head)| (*name, hints.is_none(), head))
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::{
        Bytes, Keyword, hint::Hinter, merkle, peks::OwnerId, peks::OwnerSeed, reg::CaKey,
        setup::ChainId, signature::SigningKey, testing::rng,
    };

    use super::*;

    fn head(bucket: u16, n: usize) -> HeadName {
        HeadName::new(Bucket(bucket), &merkle::leaf(&n.to_le_bytes()))
    }

    #[test]
    fn no_bucket_may_grow_past_the_limit() {
        let mut index = HeadIndex::new(BucketBits::default());
        let full = Vec::from_iter((0..MAX_BUCKET).map(|n| head(1, n)));
        assert!(index.has_room(&full));
        index.add(0, full);
        assert!(index.has_room(&[head(1, 0), head(2, MAX_BUCKET)]) && !index.is_overfull());
        assert!(!index.has_room(&[head(1, MAX_BUCKET)]));
        index.add(1, vec![head(1, MAX_BUCKET)]);
        assert!(index.is_overfull());
    }

    #[test]
    fn every_bucket_costs_as_many_tests_as_the_fullest() {
        let mut index = HeadIndex::new(BucketBits::default());
        index.add(0, vec![head(1, 1), head(1, 2), head(5, 3)]);
        index.add(1, vec![head(1, 2), head(1, 4)]);
        for (bucket, own) in [(0, 0), (1, 3), (2, 0), (5, 1), (9, 0)] {
            let tests: Vec<_> = index.candidates(Bucket(bucket), None).collect();
            assert_eq!((tests.len(), tests.iter().filter(|(_, own)| *own).count()), (3, own));
        }
    }

    #[test]
    fn hints_cut_the_tests_and_no_mix_of_hints_and_depths_loses_a_head() {
        let rng = &mut rng(1);
        let bits = BucketBits::try_from(1).unwrap();
        let seed = OwnerSeed::random(rng);
        let key = SigningKey::random(rng);
        let owner = OwnerId(Bytes::ZERO);
        let vocabulary = CaKey::random(rng).vocabulary_key();
        let place = |n: usize| {
            let omega = vocabulary.omega(&Keyword::new(&n.to_string()).unwrap());
            (head(vocabulary.bucket(owner, bits, &omega).0, n), vocabulary.spot(owner, &omega))
        };
        let segments = [0..300, 300..310].map(|range| {
            let mut placed = Vec::from_iter(range.map(place));
            placed.sort();
            placed.into_iter().unzip::<_, _, Vec<_>, Vec<_>>()
        });
        let mut index = HeadIndex::new(bits);
        (0..).zip(&segments).for_each(|(at, (heads, _))| index.add(at, heads.clone()));

        // How many tests every search at this depth takes.
        let tests = |index: &HeadIndex, depth: u8| {
            let depth = Depth::try_from(depth).unwrap();
            let mut counts = BTreeSet::new();
            for (segment, (heads, spots)) in (0..).zip(&segments) {
                for ((at, name), spot) in (0..).zip(heads).zip(spots) {
                    let all =
                        Vec::from_iter(index.candidates(name.0, Some((depth, spot.to(depth)))));
                    assert!(
                        all.iter().any(|(it, own)| *own && (it.segment, it.index) == (segment, at))
                    );
                    counts.insert(all.len());
                }
            }
            assert_eq!(counts.len(), 1);
            counts.pop_first().unwrap()
        };
        let hinter = Hinter { chain: ChainId(Bytes::ZERO), seed: &seed, key: &key, bits };
        let hints = |at: usize, depth: u8| {
            hinter.hints(Bytes([at as u8; 32]), &segments[at].1, depth.try_into().unwrap())
        };
        let coarse = tests(&index, 6);
        assert!(coarse >= 155);
        index.hint(0, hints(0, 3));
        assert!((38..70).contains(&tests(&index, 6)));
        index.hint(1, hints(1, 6));
        assert!(tests(&index, 6) < 16 && tests(&index, 9) < 16);
        assert!(tests(&index, 4) > tests(&index, 6));
        assert_eq!([tests(&index, 0), tests(&index, 1)], [coarse; 2]);
    }
}
