//! Checking many points of the curve for membership of G1 at once.
//!
//! It checks the products of 132 random subsets of the points. Take a point outside G1, and fix which
//! of the others a subset has. The two products, with and without that point, cannot both be in G1. So
//! each subset misses it with a chance of at most a half, and all of them with 2^−132.
//!
//! One product with random exponents would not do, since the cofactor is a multiple of 3.

use blstrs::{G1Affine, G1Projective};
use group::Group;
use rand::Rng;
use rayon::prelude::*;

/// A round throws the points into bins at random. Each bit of a bin's number picks one subset, so
/// the round gives this many for one multiplication a point.
const BITS: usize = 11;
const BINS: usize = 1 << BITS;
const ROUNDS: usize = 132_usize.div_ceil(BITS);
/// Fewer points than this are sooner checked one by one.
const FEW: usize = 2048;

/// The points must be on the curve, and public: the time taken depends on them.
pub(crate) fn all_in_g1(points: &[G1Affine]) -> bool {
    if points.len() < FEW {
        return points.par_iter().all(in_g1);
    }
    (0..ROUNDS).into_par_iter().all(|_| {
        // Not blst's faster batch addition, which takes a point of order 3 for the identity.
        let mut bins = vec![G1Projective::identity(); BINS];
        let mut rng = rand::thread_rng();
        points.iter().for_each(|point| bins[rng.gen_range(0..BINS)] += point);
        products_by_bit(bins).iter().all(|product| in_g1(&product.into()))
    })
}

/// For each bit, from the highest down, the product of the bins whose numbers have it.
fn products_by_bit(mut bins: Vec<G1Projective>) -> Vec<G1Projective> {
    let mut products = Vec::new();
    while bins.len() > 1 {
        let with_bit = bins.split_off(bins.len() / 2);
        products.push(with_bit.iter().sum());
        // Bins whose numbers differ only in this bit are alike to the lower ones.
        bins.iter_mut().zip(with_bit).for_each(|(bin, other)| *bin += other);
    }
    products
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
    fn each_bit_has_the_product_of_just_its_own_bins() {
        // They are outside G1, like the points that the products must not lose.
        let bins = Vec::from_iter(multiples(BINS).iter().map(|point| torsion() + point));
        let with_bit = |bit| (0..BINS).filter(|at| at >> bit & 1 == 1).map(|at| bins[at]).sum();
        let expected: Vec<G1Projective> = (0..BITS).rev().map(with_bit).collect();
        assert_eq!(products_by_bit(bins), expected);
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
