//! The groups, and the one way in which pairings are computed.

use blst::{blst_fp12, blst_p1_affine, blst_p2_affine};
use blstrs::{G1Affine, G2Affine};
use group::prime::PrimeCurveAffine;
use zeroize::Zeroizing;

use crate::{secret::Secret, wire::Checked};

pub(crate) type G1 = Checked<G1Affine>;
pub(crate) type G2 = Checked<G2Affine>;

pub(crate) fn g() -> G1Affine {
    G1Affine::generator()
}

pub(crate) fn g_hat() -> G2Affine {
    G2Affine::generator()
}

/// An element of GT. It is only ever compared with one, or hashed; a head's keys come from it.
pub(crate) struct Pairing(pub(crate) Secret<blst_fp12>);

impl Pairing {
    /// `∏ e(p, q)` over at most seven pairs, with one Miller loop and one final exponentiation.
    pub(crate) fn product(pairs: impl IntoIterator<Item = (G1Affine, G2Affine)>) -> Self {
        let mut ps = Secret::new([blst_p1_affine::default(); 7]);
        let mut qs = Secret::new([blst_p2_affine::default(); 7]);
        let mut n = 0;
        for (p, q) in pairs {
            // A prover can steer a verifier to the identity, which the shared loop gets wrong.
            if !bool::from(p.is_identity() | q.is_identity()) {
                ps[n] = *p.as_ref();
                qs[n] = *q.as_ref();
                n += 1;
            }
        }
        Self(Secret::new(match n {
            0 => blst_fp12::default(),
            _ => blst_fp12::miller_loop_n(&qs[..n], &ps[..n]).final_exp(),
        }))
    }

    pub(crate) fn is_one(&self) -> bool {
        *self.0 == blst_fp12::default()
    }

    pub(crate) fn to_bytes(&self) -> Zeroizing<[u8; 576]> {
        Zeroizing::new(self.0.to_bendian())
    }
}

/// Whether `e(left) = e(right)`.
pub(crate) fn pairings_equal(left: (G1Affine, G2Affine), right: (G1Affine, G2Affine)) -> bool {
    Pairing::product([left, (-right.0, right.1)]).is_one()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_identity_adds_nothing_to_a_product() {
        let p = G1Affine::identity();
        let q = G2Affine::identity();
        let alone = Pairing::product([(g(), g_hat())]);
        assert!(!alone.is_one());
        for nothing in [(p, g_hat()), (g(), q), (p, q)] {
            assert!(Pairing::product([nothing]).is_one());
            assert_eq!(Pairing::product([nothing, (g(), g_hat())]).to_bytes(), alone.to_bytes());
        }
    }
}
