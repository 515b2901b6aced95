//! Hints: further bits of each head's bucket, so that buckets stay small as a vocabulary grows.
//!
//! An owner sends all the further bits of a segment's heads once, with bit `b` of each masked under
//! a key `k_b`. The keys form a chain, `k_(b−1) = H(k_b)`. So one key uncovers the first `b` bits in
//! all of the owner's segments, and none after: giving away one more bit takes 32 bytes.

use serde::{Deserialize, Serialize};

use crate::{
    Blob, Error, Omega, SecretKey, VocabularyKey,
    format::{self, Version},
    hash::{Digest, Hasher, Label},
    peks::{Bucket, BucketBits, OwnerId, OwnerSeed},
    setup::ChainId,
    signature::{Message, Signature, SigningKey},
};

/// How many bits of a keyword's PRF are known: 0 to 24.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "u8")]
pub struct Depth(u8);

impl Depth {
    /// The greatest.
    pub const MAX: Self = Self(24);
    /// The most heads that a bucket is to have, on average.
    const HEADS: u64 = 8;

    /// What an owner with so many heads gives away, if its buckets grow.
    pub fn due(bits: BucketBits, heads: u64) -> Self {
        let needed = heads.div_ceil(Self::HEADS).next_power_of_two().ilog2();
        Self(needed as u8).clamp(bits.into(), Self::MAX)
    }

    /// The number of bits.
    pub fn get(self) -> u8 {
        self.0
    }
}

impl From<BucketBits> for Depth {
    fn from(bits: BucketBits) -> Self {
        Self(bits.0)
    }
}

impl TryFrom<u8> for Depth {
    type Error = &'static str;
    fn try_from(bits: u8) -> Result<Self, Self::Error> {
        if bits <= Self::MAX.0 { Ok(Self(bits)) } else { Err("a hint has at most 24 bits") }
    }
}

/// The first bits of a keyword's PRF, from the highest bit down. Those not known are zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Spot(u32);

impl Spot {
    /// What a head's bucket says.
    pub fn of(bucket: Bucket, bits: BucketBits) -> Self {
        Self(u32::from(bucket.0).unbounded_shl(32 - u32::from(bits.0)))
    }

    /// Only its first bits.
    #[must_use]
    pub fn to(self, depth: Depth) -> Self {
        Self(self.0 & !(u32::MAX >> depth.0))
    }

    /// Bit `b`, counted from 1.
    fn bit(self, b: u8) -> u8 {
        (self.0 >> (32 - b)) as u8 & 1
    }
}

impl VocabularyKey {
    /// The PRF behind [`Self::bucket`], to the greatest depth.
    pub fn spot(&self, owner: OwnerId, omega: &Omega) -> Spot {
        let prf = Hasher::keyed(&self.0, Label::Bucket).put(owner).element(&*omega.0);
        Spot(u32::from_be_bytes(prf.finish().0)).to(Depth::MAX)
    }
}

/// `k_b`, with its `b`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DepthKey {
    /// How many bits it uncovers.
    pub depth: Depth,
    key: SecretKey,
}

impl DepthKey {
    fn deepest(seed: &OwnerSeed, chain: ChainId) -> Self {
        Self { depth: Depth::MAX, key: Hasher::keyed(&seed.0, Label::HintKey).put(chain).key() }
    }

    /// This key and each that follows from it, down to `k_0`.
    fn chain(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |Self { depth, key }| {
            let depth = Depth(depth.0.checked_sub(1)?);
            Some(Self { depth, key: Hasher::keyed(key, Label::HintStep).key() })
        })
    }

    /// Masks or unmasks one bit of each of a segment's heads.
    fn mask(&self, segment: Digest, plane: &mut [u8]) {
        for (n, block) in (0u32..).zip(plane.chunks_mut(1024)) {
            let pad = Hasher::keyed(&self.key, Label::HintMask).put(segment).number(n);
            block.iter_mut().zip(pad.finish::<1024>().0).for_each(|(byte, pad)| *byte ^= pad);
        }
    }
}

/// The further bits of one segment's heads, signed by its owner.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hints {
    version: Version<format::Hints>,
    /// The segment's id.
    pub segment: Digest,
    /// As deep as the owner went when it made these. It serves the owner's other segments too.
    pub key: DepthKey,
    /// From bit 24 down to the first after the bucket's, one after another: that bit of each head.
    planes: Blob,
    signature: Signature,
}

/// An owner, as far as its hints need it.
pub struct Hinter<'a> {
    /// Its consortium.
    pub chain: ChainId,
    /// Its seed.
    pub seed: &'a OwnerSeed,
    /// Its signing key.
    pub key: &'a SigningKey,
    /// The bits that its heads show by themselves.
    pub bits: BucketBits,
}

impl Hinter<'_> {
    /// `spots` are those of the segment's heads, in their order.
    pub fn hints(&self, segment: Digest, spots: &[Spot], depth: Depth) -> Hints {
        let deepest = DepthKey::deepest(self.seed, self.chain);
        let mut planes = Blob(Vec::new());
        for key in deepest.clone().chain().take_while(|key| key.depth > self.bits.into()) {
            let byte = |eight: &[Spot]| {
                eight.iter().rfold(0, |high, spot| high << 1 | spot.bit(key.depth.0))
            };
            let mut plane = Vec::from_iter(spots.chunks(8).map(byte));
            key.mask(segment, &mut plane);
            planes.0.extend(plane);
        }
        let key = deepest.clone().chain().find(|key| key.depth == depth).unwrap_or(deepest);
        let signature = self.key.sign(&message(self.chain, segment, &key, &planes));
        Hints { version: Version::FIRST, segment, key, planes, signature }
    }
}

fn message(chain: ChainId, segment: Digest, key: &DepthKey, planes: &Blob) -> Message {
    Message::new(Label::HintSignature, chain, &(segment, key, planes))
}

impl Hints {
    /// Checks that they are this owner's, and for so many heads. Nobody else can tell if they are true.
    pub fn check(
        &self,
        chain: ChainId,
        owner: OwnerId,
        bits: BucketBits,
        heads: u32,
    ) -> Result<(), Error> {
        let length = usize::from(Depth::MAX.0 - bits.0) * heads.div_ceil(8) as usize;
        if self.planes.0.len() != length || self.key.depth < bits.into() {
            return Err(Error::Signature);
        }
        owner.key().verify(&message(chain, self.segment, &self.key, &self.planes), &self.signature)
    }

    /// Adds to the spots of the segment's heads the bits that `key` uncovers.
    pub fn refine(&self, key: &DepthKey, spots: &mut [Spot]) {
        let planes = self.planes.0.chunks(spots.len().div_ceil(8).max(1));
        for (plane, key) in
            planes.skip((Depth::MAX.0 - key.depth.0).into()).zip(key.clone().chain())
        {
            let mut plane = plane.to_vec();
            key.mask(self.segment, &mut plane);
            let bits = plane.iter().flat_map(|byte| (0..8).map(move |i| u32::from(byte >> i & 1)));
            for (spot, bit) in spots.iter_mut().zip(bits) {
                spot.0 |= bit.unbounded_shl(32 - u32::from(key.depth.0));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Bytes, Keyword, reg::CaKey, testing::rng};

    const CHAIN: ChainId = ChainId(Bytes::ZERO);
    const HEADS: u32 = 203;

    struct Sample {
        seed: OwnerSeed,
        key: SigningKey,
        owner: OwnerId,
        buckets: Vec<Spot>,
        spots: Vec<Spot>,
    }

    impl Sample {
        fn new() -> Self {
            let rng = &mut rng(1);
            let bits = BucketBits::default();
            let key = SigningKey::random(rng);
            let vocabulary = CaKey::random(rng).vocabulary_key();
            let owner = OwnerId(key.verifying_key().0);
            let both = |n: u32| {
                let omega = vocabulary.omega(&Keyword::new(&n.to_string()).unwrap());
                (
                    Spot::of(vocabulary.bucket(owner, bits, &omega), bits),
                    vocabulary.spot(owner, &omega),
                )
            };
            let (buckets, spots) = (0..HEADS).map(both).unzip();
            Self { seed: OwnerSeed::random(rng), key, owner, buckets, spots }
        }

        fn hints(&self, segment: u8, depth: u8) -> Hints {
            let Self { seed, key, spots, .. } = self;
            let hinter = Hinter { chain: CHAIN, seed, key, bits: BucketBits::default() };
            hinter.hints(Bytes([segment; 32]), spots, Depth(depth))
        }

        /// How many heads a key puts right, to its depth.
        fn placed(&self, hints: &Hints, key: &DepthKey) -> u32 {
            let mut known = self.buckets.clone();
            hints.refine(key, &mut known);
            known.iter().zip(&self.spots).filter(|(a, b)| **a == b.to(key.depth)).count() as u32
        }
    }

    #[test]
    fn a_later_segments_key_uncovers_as_many_bits_of_an_earlier_one() {
        let sample = Sample::new();
        let first = sample.hints(1, 9);
        for depth in [8, 9, 17, 24] {
            assert_eq!(sample.placed(&first, &sample.hints(2, depth).key), HEADS);
        }
    }

    #[test]
    fn a_key_uncovers_no_further_bit_and_two_segments_share_no_mask() {
        let sample = Sample::new();
        let hints = sample.hints(1, 12);
        let stretched = DepthKey { depth: Depth(13), ..hints.key.clone() };
        assert!(sample.placed(&hints, &stretched) < HEADS / 4);
        assert_ne!(hints.planes, sample.hints(2, 12).planes);
    }

    #[test]
    fn hints_hold_only_for_their_owner_chain_segment_and_number_of_heads() {
        let sample = Sample::new();
        let bits = BucketBits::default();
        let hints = sample.hints(1, 12);
        let holds = |hints: &Hints| hints.check(CHAIN, sample.owner, bits, HEADS).is_ok();
        assert!(holds(&hints) && !holds(&sample.hints(1, 7)));
        assert!(hints.check(CHAIN, sample.owner, bits, HEADS + 8).is_err());
        assert!(hints.check(ChainId(Bytes([1; 32])), sample.owner, bits, HEADS).is_err());
        assert!(!holds(&Hints { segment: Bytes([2; 32]), ..hints.clone() }));
        assert!(!holds(&Hints { key: sample.hints(1, 13).key, ..hints.clone() }));
        assert!(!holds(&Hints { planes: sample.hints(2, 12).planes, ..hints }));
    }

    #[test]
    fn buckets_split_once_they_average_over_eight_heads() {
        let due = |heads| Depth::due(BucketBits::default(), heads).0;
        assert_eq!([0, 2048, 2049, 1_000_000, u64::MAX].map(due), [8, 8, 9, 17, 24]);
    }
}
