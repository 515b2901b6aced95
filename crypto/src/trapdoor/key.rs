//! A Boyen-Waters key `(d0..d4)`.

use blstrs::{G1Affine, G2Affine, G2Projective, Scalar};
use ff::Field;
use group::Group;
use serde::{Deserialize, Serialize};

use crate::{Omega, Rng, curve::Pairing, peks::Ciphertext, secret::Secret, setup::System};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Key(pub(crate) [Secret<G2Affine>; 5]);

/// `T`: lets its holder find the heads of one keyword, and their postings.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Trapdoor(pub(crate) Key);

/// `O`: lets its holder open the documents that the same keyword's postings lead to.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Opener(pub(crate) Key);

impl Key {
    pub(crate) fn new(d: [G2Projective; 5]) -> Self {
        Self(d.map(|point| Secret::new(point.into())))
    }

    /// `∏ key_i^λ_i`, element by element. The weights are public.
    pub(crate) fn weighted<'a>(keys: impl Iterator<Item = &'a Self>, weights: &[Scalar]) -> Self {
        let mut sum = [G2Projective::identity(); 5];
        for (key, weight) in keys.zip(weights) {
            for (sum, d) in sum.iter_mut().zip(&key.0) {
                *sum += if *weight == Scalar::ONE { (**d).into() } else { **d * weight };
            }
        }
        Self::new(sum)
    }

    /// The pairs of `∏ e(C_j, d_j)`, which for a matching ciphertext is `e(A^−s, û)`.
    pub(crate) fn pairs(&self, c: &Ciphertext) -> impl Iterator<Item = (G1Affine, G2Affine)> {
        c.0.into_iter().zip(self.0.iter().map(|d| **d))
    }

    /// Whether this is a key for `omega` under `(a, u)`: tried on a ciphertext whose randomness
    /// nobody else will ever see.
    pub(crate) fn works(
        &self,
        system: &System,
        omega: &Omega,
        a: G1Affine,
        u: G2Affine,
        rng: &mut impl Rng,
    ) -> bool {
        let randomness = [(); 3].map(|()| Secret::random(rng));
        let trial = Ciphertext::new(&system.params, omega, &randomness);
        Pairing::product(self.pairs(&trial).chain([((a * *randomness[0]).into(), u)])).is_one()
    }
}
