//! Checking many points of the curve for membership of G1 at once.
//!
//! Each round throws the points into 64 bins at random, and checks each bin's product. Take a point
//! outside G1, and fix where the others fall. All products are then in G1 for at most one choice of
//! its bin: the only bin whose product is outside G1 without it. So a round misses it with a chance
//! of at most 2^−6, and all of them with 2^−132.
//!
//! One product with random exponents would not do, since the cofactor is a multiple of 3.

use blstrs::{G1Affine, G1Projective};
use group::Group;
use rand::Rng;
use rayon::prelude::*;

const BINS: usize = 64;
const ROUNDS: usize = 22;
/// Fewer points than this are sooner checked one by one.
const FEW: usize = 2048;

/// The points must be on the curve, and public: the time taken depends on them.
pub(crate) fn all_in_g1(points: &[G1Affine]) -> bool {
    if points.len() < FEW {
        return points.par_iter().all(in_g1);
    }
    (0..ROUNDS).into_par_iter().all(|_| {
        // Not blst's faster batch addition, which takes a point of order 3 for the identity.
        let mut bins = [G1Projective::identity(); BINS];
        let mut rng = rand::thread_rng();
        points.iter().for_each(|point| bins[rng.gen_range(0..BINS)] += point);
        bins.iter().all(|product| in_g1(&product.into()))
    })
}

fn in_g1(point: &G1Affine) -> bool {
    point.is_torsion_free().into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::curve::g;

    fn multiples(count: usize) -> Vec<G1Affine> {
        let all = std::iter::successors(Some(G1Projective::from(g())), |point| Some(point + g()));
        all.take(count).map(G1Affine::from).collect()
    }

    /// `(0, 2)`, which has order 3 and so is the easiest to cancel.
    fn torsion() -> G1Projective {
        let point = G1Affine::from_raw_unchecked(0.into(), 2.into(), false);
        let point = G1Projective::from(point);
        assert!(bool::from((point.double() + point).is_identity() & !point.is_identity()));
        point
    }

    #[test]
    fn points_of_the_group_pass_even_if_they_repeat_or_cancel() {
        assert!(all_in_g1(&multiples(FEW)));
        assert!(all_in_g1(&[g(), -g()].repeat(FEW)));
    }

    #[test]
    fn points_outside_the_group_are_found_even_if_their_parts_cancel() {
        for count in [10, FEW] {
            let sound = multiples(count);
            let t = torsion();
            for parts in [&[t][..], &[t, -t], &[t, t, t]].repeat(8) {
                let mut points = sound.clone();
                points.iter_mut().zip(parts).for_each(|(p, part)| *p = (part + *p).into());
                assert!(!all_in_g1(&points));
            }
        }
    }
}
