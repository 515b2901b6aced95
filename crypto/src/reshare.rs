//! Dealing again: the holders of a shared secret hand it to a new set of holders, with a new
//! threshold, and nobody ever has it whole. The public key stays, and the old shares fit no new one.
//!
//! 1. [`Resharing::deal`]: holder `i` of `s_i` picks `f_i` with `f_i(0) = s_i`. It publishes
//!    commitments `C_il` to the coefficients, and seals `f_i(j)` to each next holder `j`.
//! 2. [`Resharing::admits`]: anyone checks that `C_i0` is `i`'s public share key.
//! 3. [`Resharing::open`]: `j` checks its sub-share against the commitments.
//! 4. With `k` dealers that every `j` has checked, and their Lagrange weights `λ_i`:
//!
//! ```text
//! s'_j = Σ λ_i·f_i(j)        its public key is  ∏_i (∏_l C_il^(j^l))^λ_i
//! ```
//!
//! The CA's keys are not shared, but travel the same way: from one dealer to one recipient.

#[cfg(test)]
mod tests;

use std::iter::zip;

use blstrs::{G1Affine, G1Projective, Scalar};
use group::Group;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{
    Error, Rng, SecretKey, ShareIndex, SharedKey, VocabularyKey,
    curve::{G1, g},
    envelope::{Envelope, EnvelopeKey, EnvelopePublicKey},
    hash::{Digest, Hasher, Label},
    keygen::{MemberId, RoleKeys},
    reg::{CaKey, InheritedKeys},
    registry::RegistryKey,
    secret::Secret,
    setup::{GENERATORS, Sharing, System},
    shamir::{self, Polynomial},
    trace::TracerKey,
    trapdoor::{self, TgcKey},
    wire::{Checked, Element},
};

/// What can be dealt again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Key {
    /// `α`, with `t1..t4`.
    Tgc,
    /// `x_kw` and `x_id`, with the registry key.
    Tracer,
    /// The vocabulary key, the registry key, and the keys to the CA's notes.
    Ca,
}

impl Key {
    /// Every key.
    pub const ALL: [Self; 3] = [Self::Tgc, Self::Tracer, Self::Ca];

    /// The public side of its shared secrets.
    fn shared(self, sharing: &Sharing) -> Vec<&SharedKey> {
        match self {
            Self::Tgc => vec![&sharing.alpha],
            Self::Tracer => vec![&sharing.y_keyword, &sharing.y_identity],
            Self::Ca => Vec::new(),
        }
    }
}

/// What a dealer is held to.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Commitments {
    /// For each of the key's shared secrets, from the constant term up.
    polynomials: Vec<Vec<G1>>,
    /// From a tracer, the hash of the registry key. Nothing else public fixes that key, so the
    /// dealers that count must agree on it.
    pub registry: Option<Digest>,
}

/// One holder's part in dealing one key again.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dealing {
    /// The public part.
    pub commitments: Commitments,
    /// One for each next holder, in their order.
    envelopes: Vec<Envelope>,
}

/// What one dealer gave one next holder, checked.
#[derive(Debug)]
pub struct SubShare {
    /// `f_i(j)`, for each of the key's shared secrets.
    values: Vec<Secret<Scalar>>,
    unshared: UnsharedKeys,
}

/// What every holder of a key has whole.
#[derive(Debug, Clone)]
enum UnsharedKeys {
    Tgc([Secret<Scalar>; 4]),
    Tracer(RegistryKey),
    Ca(InheritedKeys),
}

/// One key, on its way to its next holders.
#[derive(Debug, Clone)]
pub struct Resharing {
    /// The consortium, with the sharing that is to end.
    pub system: System,
    /// The amendment that calls for it.
    pub amendment: Digest,
    /// Which key.
    pub key: Key,
    /// `k'`.
    pub threshold: u16,
    /// The next holders; the first gets share 1.
    pub recipients: Vec<(MemberId, EnvelopePublicKey)>,
}

impl Resharing {
    /// Step 1. `None` if `keys` lacks this key.
    pub fn deal(&self, dealer: MemberId, keys: &RoleKeys, rng: &mut impl Rng) -> Option<Dealing> {
        let (shares, unshared) = match self.key {
            Key::Tgc => {
                let TgcKey { alpha, t, .. } = keys.tgc.clone()?;
                (vec![alpha], UnsharedKeys::Tgc(t))
            }
            Key::Tracer => {
                let TracerKey { x_keyword, x_identity, registry, .. } = keys.tracer.clone()?;
                (vec![x_keyword, x_identity], UnsharedKeys::Tracer(registry))
            }
            Key::Ca => (Vec::new(), UnsharedKeys::Ca(keys.ca.as_ref()?.inherited())),
        };
        let f: Vec<_> =
            shares.into_iter().map(|s| Polynomial::new(s, self.threshold, rng)).collect();
        let seal = |(j, (recipient, key)): (ShareIndex, &(MemberId, EnvelopePublicKey))| {
            let values = f.iter().map(|f| f.at(j)).collect();
            let content = SubShare { values, unshared: unshared.clone() }.to_bytes();
            // An unusable key is its owner's fault, and must hold up no other recipient.
            Envelope::seal(key, &self.info(dealer, *recipient), &content, rng)
                .unwrap_or(Envelope::EMPTY)
        };
        let envelopes = ShareIndex::all().zip(&self.recipients).map(seal).collect();
        let polynomials = f.iter().map(|f| f.commitments(unshared.base())).collect();
        Some(Dealing {
            commitments: Commitments { polynomials, registry: unshared.check() },
            envelopes,
        })
    }

    /// Step 2: whether it deals the share with this index, under exactly the next threshold.
    pub fn admits(&self, dealer: ShareIndex, Dealing { commitments, envelopes }: &Dealing) -> bool {
        let sharing = self.system.params.sharing();
        let shared = self.key.shared(&sharing);
        let deals_its_share = |(c, key): (&Vec<G1>, &&SharedKey)| {
            c.len() == usize::from(self.threshold)
                && c.first().is_some_and(|constant| key.share(dealer) == Ok(**constant))
                // That stands for a share of zero, and would go into the next key as itself.
                && *c[0] != *GENERATORS.h1
        };
        commitments.polynomials.len() == shared.len()
            && commitments.polynomials.iter().zip(&shared).all(deals_its_share)
            && commitments.registry.is_some() == (self.key == Key::Tracer)
            && envelopes.len() == self.recipients.len()
    }

    /// Step 3, for a dealing that was admitted.
    pub fn open(
        &self,
        dealer: MemberId,
        dealing: &Dealing,
        recipient: MemberId,
        key: &EnvelopeKey,
    ) -> Result<SubShare, Error> {
        let j = self.index(recipient).ok_or(Error::Decryption)?;
        let envelope = dealing.envelopes.get(j.position()).ok_or(Error::Decryption)?;
        let content = envelope.open(key, &self.info(dealer, recipient)).ok_or(Error::Decryption)?;
        let given = SubShare::from_bytes(self.key, &content).ok_or(Error::Decryption)?;

        let Commitments { polynomials, registry } = &dealing.commitments;
        let base = given.unshared.base();
        let on_the_polynomial =
            |(value, c): (&Secret<Scalar>, &Vec<G1>)| base * **value == shamir::evaluate(c, j);
        let genuine = match &given.unshared {
            UnsharedKeys::Tgc(t) => trapdoor::nu(t) == self.system.params.nu,
            other => other.check() == *registry,
        };
        let holds = genuine && given.values.iter().zip(polynomials).all(on_the_polynomial);
        holds.then_some(given).ok_or(Error::Proof)
    }

    /// Step 4, for a next holder: puts its new secrets in `keys`. The next CA must have put a seed
    /// of its own there.
    pub fn install(
        &self,
        recipient: MemberId,
        counted: &[(ShareIndex, SubShare)],
        keys: &mut RoleKeys,
    ) -> Result<(), Error> {
        let weights = self.weights(counted)?;
        let index = self.index(recipient).ok_or(Error::Decryption)?;
        let sum = |n: usize| {
            Secret::new(counted.iter().zip(&weights).map(|((_, s), w)| *s.values[n] * w).sum())
        };
        match counted[0].1.unshared.clone() {
            UnsharedKeys::Tgc(t) => keys.tgc = Some(TgcKey { index, t, alpha: sum(0) }),
            UnsharedKeys::Tracer(registry) => {
                keys.tracer =
                    Some(TracerKey { index, x_keyword: sum(0), x_identity: sum(1), registry })
            }
            UnsharedKeys::Ca(inherited) => {
                keys.ca = keys.ca.as_ref().map(|own| own.succeeding(inherited))
            }
        }
        Ok(())
    }

    /// Step 4, for everyone: puts the next holders' public keys in `sharing`. It fails if nobody
    /// would follow a handover to those, and `sharing` is then of no use.
    pub fn publish(
        &self,
        counted: &[(ShareIndex, Commitments)],
        sharing: &mut Sharing,
    ) -> Result<(), Error> {
        let weights = self.weights(counted)?;
        let renew = |n: usize, key: &mut SharedKey| {
            let coefficient = |l: usize| {
                let terms =
                    counted.iter().zip(&weights).map(|((_, c), w)| *c.polynomials[n][l] * w);
                Checked(terms.sum::<G1Projective>().into())
            };
            let joint: Vec<G1> = (0..self.threshold.into()).map(coefficient).collect();
            let next = ShareIndex::all().take(self.recipients.len());
            key.shares = next.map(|j| encodable(shamir::evaluate(&joint, j))).collect();
            key.threshold = self.threshold;
        };
        match self.key {
            Key::Tgc => renew(0, &mut sharing.alpha),
            Key::Tracer => {
                renew(0, &mut sharing.y_keyword);
                renew(1, &mut sharing.y_identity);
            }
            Key::Ca => {}
        }
        let is_sound = self.key.shared(sharing).into_iter().all(is_on_one_polynomial);
        is_sound.then_some(()).ok_or(Error::Proof)
    }

    fn index(&self, recipient: MemberId) -> Option<ShareIndex> {
        let mut holders = ShareIndex::all().zip(&self.recipients);
        holders.find(|(_, (holder, _))| *holder == recipient).map(|(index, _)| index)
    }

    /// `λ_i`, for exactly as many dealers as the present threshold.
    fn weights<T>(&self, counted: &[(ShareIndex, T)]) -> Result<Vec<Scalar>, Error> {
        let dealers: Vec<_> = counted.iter().map(|(index, _)| *index).collect();
        match self.key.shared(&self.system.params.sharing()).first() {
            Some(key) => key.weights(&dealers),
            None if dealers.len() == 1 => Ok(shamir::lagrange(&dealers)),
            None => Err(Error::ShareCount { needed: 1 }),
        }
    }

    /// An envelope opens in one place only.
    fn info(&self, dealer: MemberId, recipient: MemberId) -> Digest {
        let place = Hasher::new(Label::DealEnvelope).put(self.system.chain).put(self.amendment);
        place.encoded(&self.key).number(dealer.0).number(recipient.0).finish()
    }
}

/// A dealer and a recipient that conspire can make that recipient's share zero. The identity has no
/// encoding, so nobody could read the roster. It gets a key whose logarithm nobody knows instead.
fn encodable(share: G1Projective) -> G1 {
    Checked(if share.is_identity().into() { *GENERATORS.h1 } else { share.into() })
}

impl Sharing {
    /// Whether it shares the same secrets as `before`, each under the threshold that it states.
    pub fn continues(&self, before: &Self) -> bool {
        let mut pairs = Key::ALL.iter().flat_map(|key| zip(key.shared(self), key.shared(before)));
        pairs.all(|(next, before)| next.key == before.key && is_on_one_polynomial(next))
    }
}

/// The key and its shares are values at 0, 1, 2 and so on. They fit a polynomial with `k`
/// coefficients just if their `k`th differences vanish, which takes only additions to see.
fn is_on_one_polynomial(shared: &SharedKey) -> bool {
    let value = |point: &G1| match **point == *GENERATORS.h1 {
        true => G1Projective::identity(),
        false => point.0.into(),
    };
    let mut values: Vec<_> = [&shared.key].into_iter().chain(&shared.shares).map(value).collect();
    for _ in 0..shared.threshold {
        values = values.array_windows().map(|[a, b]| b - a).collect();
    }
    values.iter().all(|difference| difference.is_identity().into())
}

impl UnsharedKeys {
    fn base(&self) -> G1Affine {
        match self {
            Self::Tgc(t) => trapdoor::base(t),
            _ => g(),
        }
    }

    fn check(&self) -> Option<Digest> {
        match self {
            Self::Tracer(registry) => {
                Some(Hasher::keyed(&registry.0, Label::RegistryCheck).finish())
            }
            _ => None,
        }
    }
}

impl SubShare {
    /// The CA that this would make of a member whose own seed is `own`, if it is from a CA.
    pub fn successor(&self, own: &CaKey) -> Option<CaKey> {
        match &self.unshared {
            UnsharedKeys::Ca(inherited) => Some(own.succeeding(inherited.clone())),
            _ => None,
        }
    }

    /// The values and then the common secrets, in 32 bytes each.
    fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        let word = |scalar: &Secret<Scalar>| SecretKey::new(scalar.to_bytes_le());
        let mut words: Vec<_> = self.values.iter().map(word).collect();
        match &self.unshared {
            UnsharedKeys::Tgc(t) => words.extend(t.iter().map(word)),
            UnsharedKeys::Tracer(registry) => words.push(registry.0.clone()),
            UnsharedKeys::Ca(InheritedKeys { vocabulary, registry, notes }) => {
                words.extend([&vocabulary.0, &registry.0].into_iter().chain(notes).cloned())
            }
        }
        // Sized at once: growing would leave copies that are never wiped.
        let mut bytes = Zeroizing::new(Vec::with_capacity(32 * words.len()));
        words.iter().for_each(|word| bytes.extend(word.expose()));
        bytes
    }

    fn from_bytes(key: Key, bytes: &[u8]) -> Option<Self> {
        let scalar = |word: &[u8; 32]| Scalar::read(word).map(Secret::new);
        let (values, unshared) = match (key, bytes.as_chunks()) {
            (Key::Tgc, ([alpha, t1, t2, t3, t4], [])) => {
                let t = [scalar(t1)?, scalar(t2)?, scalar(t3)?, scalar(t4)?];
                (vec![scalar(alpha)?], UnsharedKeys::Tgc(t))
            }
            (Key::Tracer, ([x_keyword, x_identity, registry], [])) => (
                vec![scalar(x_keyword)?, scalar(x_identity)?],
                UnsharedKeys::Tracer(RegistryKey(SecretKey::new(*registry))),
            ),
            (Key::Ca, ([vocabulary, registry, notes @ ..], [])) => {
                let inherited = InheritedKeys {
                    vocabulary: VocabularyKey(SecretKey::new(*vocabulary)),
                    registry: RegistryKey(SecretKey::new(*registry)),
                    notes: notes.iter().copied().map(SecretKey::new).collect(),
                };
                (Vec::new(), UnsharedKeys::Ca(inherited))
            }
            _ => return None,
        };
        Some(Self { values, unshared })
    }
}

impl TgcKey {
    /// Whether it is the share with this index in `sharing`, and not one of another term.
    pub fn fits(&self, sharing: &Sharing, index: ShareIndex) -> bool {
        let public = (trapdoor::base(&self.t) * *self.alpha).into();
        self.index == index && sharing.alpha.share(index) == Ok(public)
    }
}

impl TracerKey {
    /// Whether it is the share with this index in `sharing`, and not one of another term.
    pub fn fits(&self, sharing: &Sharing, index: ShareIndex) -> bool {
        let is = |key: &SharedKey, x: &Secret<Scalar>| key.share(index) == Ok((g() * **x).into());
        self.index == index
            && is(&sharing.y_keyword, &self.x_keyword)
            && is(&sharing.y_identity, &self.x_identity)
    }
}

#[cfg(any(test, feature = "testing"))]
#[doc(hidden)]
impl Dealing {
    /// Cheats one recipient, by giving it what another dealing has for it.
    pub fn cheat(&mut self, recipient: usize, other: &Self) {
        self.envelopes[recipient] = other.envelopes[recipient].clone();
    }
}
