//! The primes of a modulus.
//!
//! Ring-Pedersen commitments need a group with no elements of small odd order. Safe primes give
//! one, but are slow to find. Primes `p = 2·a·b + 1`, for primes `a` and `b` of 256 bits or more,
//! give one too.

use std::sync::LazyLock;

use num_bigint::{BigUint, RandBigInt};
use num_traits::{One, Zero};

use crate::Rng;

/// The primes below 2¹⁶.
static SMALL: LazyLock<Vec<u32>> = LazyLock::new(|| {
    let prime = |n: &u32| (2..=n.isqrt()).all(|d| !n.is_multiple_of(d));
    (2..1 << 16).filter(prime).collect()
});

fn divisible(n: &BigUint, primes: &[u32]) -> bool {
    primes.iter().any(|prime| (n % prime).is_zero())
}

/// Whether a prime below 2¹⁶ divides `n`.
pub(super) fn has_small_factor(n: &BigUint) -> bool {
    divisible(n, &SMALL)
}

/// One round of Miller-Rabin, for an odd `n` above 3.
fn passes_a_round(n: &BigUint, rng: &mut impl Rng) -> bool {
    let minus_one = n - 1u8;
    let twos = minus_one.trailing_zeros().unwrap_or(0);
    let x = rng.gen_biguint_range(&2u8.into(), &minus_one).modpow(&(&minus_one >> twos), n);
    let squares = std::iter::successors(Some(x.clone()), |x| Some(x * x % n));
    x.is_one() || squares.take(twos as usize).any(|x| x == minus_one)
}

/// Whether all of these large, random candidates are prime. The cheap tests come first.
fn all_prime(candidates: &[&BigUint], rng: &mut impl Rng) -> bool {
    let sieved = |primes: &[u32]| !candidates.iter().any(|n| divisible(n, primes));
    SMALL[..512].chunks(16).all(sieved)
        && (0..32).all(|_| candidates.iter().all(|n| passes_a_round(n, rng)))
}

/// A prime with exactly `bits` bits. Its top two are set, so a product of two has twice as many.
pub(super) fn random(bits: u64, rng: &mut impl Rng) -> BigUint {
    let twice_a = loop {
        let a = rng.gen_biguint(bits - 258) | BigUint::one() << (bits - 259) | BigUint::one();
        if all_prime(&[&a], rng) {
            break a << 1u8;
        }
    };
    let [low, high] = [3u8, 4].map(|top| (BigUint::from(top) << (bits - 2)) / &twice_a);
    let low = low + 1u8;
    let high = high - 1u8;
    loop {
        let b = rng.gen_biguint_range(&low, &high) | BigUint::one();
        let p = &twice_a * &b + 1u8;
        if all_prime(&[&b, &p], rng) {
            return p;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::rng;

    #[test]
    fn a_carmichael_number_is_not_taken_for_a_prime() {
        let rng = &mut rng(1);
        assert!(all_prime(&[&((BigUint::one() << 521u32) - 1u8)], rng));
        // It passes Fermat's test to every base prime to it, and has no factor that is sieved.
        assert!(!all_prime(&[&BigUint::from(6_151u64 * 12_301 * 18_451)], rng));
    }

    #[test]
    fn one_less_than_a_prime_has_no_small_odd_factor() {
        let p = random(1024, &mut rng(2));
        assert_eq!(&p >> 1022u32, 3u8.into());
        assert!(!has_small_factor(&(p >> 1u8)));
    }
}
