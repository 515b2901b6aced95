//! A Boyen-Waters key `(d0..d4)`.

use blstrs::{G1Affine, G2Affine, G2Projective, Scalar};
use ff::Field;
use group::Group;
use serde::{Deserialize, Serialize};

use crate::{peks::Ciphertext, secret::Secret};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Key(pub(crate) [Secret<G2Affine>; 5]);

/// `T`: lets its holder find the heads of one keyword, and their postings.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Trapdoor(pub(crate) Key);

impl Trapdoor {
    /// A public constant that is the key to nothing, for a search that tests no head.
    pub fn blank() -> Self {
        Self(Key::new([G2Projective::generator(); 5]))
    }
}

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
        // A few holders' weights are small fractions, so one full power does for all, or none.
        let clears = |scale: &Scalar| weights.iter().all(|w| small(&(w * scale)).is_some());
        let scale = (1..=24).map(Scalar::from).find(clears).unwrap_or(Scalar::ONE);
        let mut sum = [G2Projective::identity(); 5];
        for (key, weight) in keys.zip(weights) {
            for (sum, d) in sum.iter_mut().zip(&key.0) {
                *sum += power((**d).into(), &(weight * scale));
            }
        }
        let divisor = scale.invert().unwrap_or(Scalar::ONE);
        Self::new(sum.map(|d| power(d, &divisor)))
    }

    /// The pairs of `∏ e(C_j, d_j)`, which for a matching ciphertext is `e(A^−s, û)`.
    pub(crate) fn pairs(&self, c: &Ciphertext) -> impl Iterator<Item = (G1Affine, G2Affine)> {
        c.0.into_iter().zip(self.0.iter().map(|d| **d))
    }

    /// Whether this is a key for `omega` under `(a, u)`: tried on a ciphertext whose randomness
    /// nobody else will ever see.
    #[cfg(test)]
    pub(crate) fn works(
        &self,
        system: &crate::setup::System,
        omega: &crate::Omega,
        a: G1Affine,
        u: &G2Affine,
        rng: &mut impl crate::Rng,
    ) -> bool {
        let randomness = [(); 3].map(|()| Secret::random(rng));
        let trial = Ciphertext::new(&system.bases, omega, &randomness);
        let pairs = self.pairs(&trial).chain([((a * *randomness[0]).into(), *u)]);
        crate::curve::Pairing::product(pairs).is_one()
    }
}

/// Its size and whether it is negative, if the size is below 2¹⁶.
fn small(scalar: &Scalar) -> Option<(u16, bool)> {
    let size = |scalar: Scalar| match scalar.to_bytes_le() {
        [low, high, rest @ ..] if rest == [0; 30] => Some(u16::from_le_bytes([low, high])),
        _ => None,
    };
    size(*scalar).map(|size| (size, false)).or_else(|| Some((size(-scalar)?, true)))
}

/// `point^exponent`, sooner if the exponent is small. It must be public.
fn power(point: G2Projective, exponent: &Scalar) -> G2Projective {
    let Some((size, negative)) = small(exponent) else { return point * exponent };
    let point = if negative { -point } else { point };
    (0..u16::BITS - size.leading_zeros()).rfold(G2Projective::identity(), |high, bit| {
        if size >> bit & 1 == 1 { high.double() + point } else { high.double() }
    })
}
