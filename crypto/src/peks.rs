//! PEKS: an owner encrypts each of its keywords once, as a [`Head`]. The head encapsulates two
//! keys: `K_search` finds the keyword's postings, and `K_open` opens them.

use blstrs::{G1Affine, Scalar};
use group::prime::PrimeCurveAffine;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{
    Bytes, Error, Omega, Rng, SecretKey, VocabularyKey,
    curve::Pairing,
    hash::{Digest, Hasher, Label},
    identifier,
    period::{KeyDomain, KeyPeriod},
    powers::FixedPairing,
    secret::Secret,
    setup::{Bases, System},
    signature::VerifyingKey,
    subgroup::all_in_g1,
};

identifier! {
    /// An owner: its Ed25519 public key.
    OwnerId, 32
}

impl OwnerId {
    /// The key that checks the owner's signatures.
    pub fn key(self) -> VerifyingKey {
        VerifyingKey(self.0)
    }
}

/// How many bits of a keyword's PRF an owner gives away to speed up searches: 0 to 16, and
/// 8 by default.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u8")]
pub struct BucketBits(pub(crate) u8);

impl BucketBits {
    /// How many buckets there are.
    #[doc(hidden)]
    pub fn buckets(self) -> usize {
        1 << self.0
    }
}

impl Default for BucketBits {
    fn default() -> Self {
        Self(8)
    }
}

impl TryFrom<u8> for BucketBits {
    type Error = &'static str;
    fn try_from(bits: u8) -> Result<Self, Self::Error> {
        if bits <= 16 { Ok(Self(bits)) } else { Err("bucket bits go from 0 to 16") }
    }
}

/// The part of one owner's heads in which a keyword falls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Bucket(pub u16);

impl VocabularyKey {
    /// The first `bits` of `PRF(vocabulary key, owner, ω)`.
    pub fn bucket(&self, owner: OwnerId, bits: BucketBits, omega: &Omega) -> Bucket {
        let Bytes(first) =
            Hasher::keyed(&self.0, Label::Bucket).put(owner).element(&*omega.0).finish();
        Bucket(u16::from_be_bytes(first).unbounded_shr(u32::from(16 - bits.0)))
    }
}

/// `(C0..C4)`. All are in G1, where DDH is hard: nobody can test a ciphertext against a guess.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ciphertext(pub(crate) [G1Affine; 5]);

impl Ciphertext {
    /// `C0 = H(ω)^s, C1 = ν1^(s−s1), C2 = ν2^s1, C3 = ν3^(s−s2), C4 = ν4^s2`.
    pub(crate) fn new(bases: &Bases, omega: &Omega, [s, s1, s2]: &[Secret<Scalar>; 3]) -> Self {
        let [nu1, nu2, nu3, nu4] = &bases.nu;
        let c = [bases.h(omega, s), nu1 * (**s - **s1), nu2 * **s1, nu3 * (**s - **s2), nu4 * **s2];
        Self(c.map(G1Affine::from))
    }
}

/// `K_search`.
#[derive(Debug, Clone)]
pub struct SearchKey(pub(crate) SecretKey);

/// `K_open`.
#[derive(Debug, Clone)]
pub struct OpenKey(pub(crate) SecretKey);

impl SearchKey {
    pub(crate) fn tag(&self) -> Digest {
        Hasher::keyed(&self.0, Label::Match).finish()
    }
}

/// Both keys of one head.
#[derive(Debug, Clone)]
pub struct HeadKeys {
    /// Finds postings.
    pub search: SearchKey,
    /// Opens them.
    pub open: OpenKey,
}

/// A keyword's ciphertext, as it is sent and stored. Heads sort by bucket, then by tag.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Head {
    /// Where to look for it.
    pub bucket: Bucket,
    pub(crate) tag: Digest,
    pub(crate) c: [Bytes<48>; 5],
}

/// A head whose points were checked: the only kind that is ever paired with a key.
#[derive(Debug, Clone)]
pub struct CheckedHead {
    pub(crate) head: Head,
    pub(crate) ciphertext: Ciphertext,
}

impl Head {
    /// Its length in a segment.
    pub const BYTES: usize = 2 + 32 + 5 * 48;

    /// The bucket (big-endian), the tag, then `C0..C4`.
    pub fn to_bytes(&self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[..2].copy_from_slice(&self.bucket.0.to_be_bytes());
        bytes[2..34].copy_from_slice(&self.tag.0);
        bytes[34..].copy_from_slice(self.c.map(|c| c.0).as_flattened());
        bytes
    }

    /// The reverse of [`Self::to_bytes`]. It checks nothing.
    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        Self {
            bucket: Bucket(u16::from_be_bytes([bytes[0], bytes[1]])),
            tag: Bytes(std::array::from_fn(|i| bytes[2 + i])),
            c: std::array::from_fn(|j| Bytes(bytes[34..].as_chunks().0[j])),
        }
    }

    /// Checks the points of a head from outside.
    pub fn check(self) -> Result<CheckedHead, Error> {
        self.unpack(Bytes::unpack)
    }

    /// Whether [`Self::check`] would pass each of these. For thousands, it takes about half as long.
    pub fn all_sound(heads: impl IntoParallelIterator<Item = Self>) -> bool {
        let points = heads.into_par_iter().map(|head| Ok(head.checked_before()?.ciphertext.0));
        points.collect::<Result<Vec<_>, Error>>().is_ok_and(|points| {
            let points = points.as_flattened();
            !points.iter().any(|point| point.is_identity().into()) && all_in_g1(points)
        })
    }

    /// Skips the costly subgroup checks, for a head that passed [`Self::check`] before it was stored.
    pub fn checked_before(self) -> Result<CheckedHead, Error> {
        self.unpack(|c| G1Affine::from_compressed_unchecked(&c.0).into_option().ok_or(Error::Point))
    }

    fn unpack(
        self,
        point: impl Fn(&Bytes<48>) -> Result<G1Affine, Error>,
    ) -> Result<CheckedHead, Error> {
        let [c0, c1, c2, c3, c4] = self.c.each_ref().map(point);
        Ok(CheckedHead { ciphertext: Ciphertext([c0?, c1?, c2?, c3?, c4?]), head: self })
    }
}

/// `KDF(e(A^−s, û), C0..C4)`.
pub(crate) fn derive_key(label: Label, shared: &Pairing, c: &[Bytes<48>; 5]) -> SecretKey {
    let key = Hasher::new(Label::Pairing).put(shared.to_bytes()).key();
    c.iter().fold(Hasher::keyed(&key, label), Hasher::put).key()
}

/// `e(A, û_search)` and `e(A, û_p)`, of which the keys of every head are powers. It grows faster with
/// use, so keep one for as long as the period lasts.
pub struct Masks {
    search: FixedPairing,
    open: FixedPairing,
}

impl Masks {
    /// For the pool, in one key period or in none.
    pub fn new(system: &System, period: Option<KeyPeriod>) -> Self {
        Self::of(system, KeyDomain { project: None, period })
    }

    /// For a project or the pool.
    pub fn of(system: &System, domain: KeyDomain) -> Self {
        let with = |u| FixedPairing::new(*system.params.alpha.key, u);
        Self {
            search: with(*domain.search_base(system.chain)),
            open: with(*domain.open_base(system.chain)),
        }
    }
}

/// An owner's seed: all of its heads and document keys derive from it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct OwnerSeed(pub(crate) SecretKey);

impl OwnerSeed {
    /// A fresh seed.
    pub fn random(rng: &mut impl Rng) -> Self {
        Self(SecretKey::random(rng))
    }

    /// The head of `omega` and its keys. They are the same each time, so later segments can add
    /// postings under a head that an earlier one holds.
    pub fn peks(&self, system: &System, omega: &Omega, bucket: Bucket) -> (Head, HeadKeys) {
        self.peks_under(system, omega, bucket, &Masks::new(system, None))
    }

    /// The same under other masks. A key period changes `K_open` alone, and a project also changes
    /// `K_search` and the head's tag.
    pub fn peks_under(
        &self,
        system: &System,
        omega: &Omega,
        bucket: Bucket,
        masks: &Masks,
    ) -> (Head, HeadKeys) {
        let randomness = [Label::HeadS, Label::HeadS1, Label::HeadS2].map(|label| {
            Hasher::keyed(&self.0, label).put(system.chain).element(&*omega.0).scalar()
        });
        let Ciphertext(c) = Ciphertext::new(&system.bases, omega, &randomness);
        let c = c.map(|point| Bytes(point.to_compressed()));
        let minus_s = Secret::new(-*randomness[0]);
        let key = |label, mask: &FixedPairing| derive_key(label, &mask.power(&minus_s), &c);
        let search = SearchKey(key(Label::SearchKey, &masks.search));
        let open = OpenKey(key(Label::OpenKey, &masks.open));
        (Head { bucket, tag: search.tag(), c }, HeadKeys { search, open })
    }
}
