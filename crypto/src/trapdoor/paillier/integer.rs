//! Large integers: their encoding, and their passage to and from scalars.

use std::fmt;

use blstrs::Scalar;
use ff::Field;
use num_bigint::{BigUint, RandBigInt};
use num_integer::Integer as _;
use num_traits::One;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{
    Rng,
    secret::Secret,
    wire::{self, Element},
};

/// Every statistical margin, and the length of a challenge, in bits.
pub(super) const MARGIN: u64 = 128;

/// A whole number of at most 6,144 bits: big-endian, in as few bytes as it takes.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Integer(#[serde(with = "wire")] pub(super) BigUint);

impl Element for BigUint {
    const WHAT: &'static str = "an integer of 1 to 768 bytes, with no leading zero";
    fn write(&self) -> impl AsRef<[u8]> {
        Zeroizing::new(self.to_bytes_be())
    }
    fn read(bytes: &[u8]) -> Option<Self> {
        let fits = matches!(bytes, [_] | [1..=255, ..]) && bytes.len() <= 768;
        fits.then(|| Self::from_bytes_be(bytes))
    }
}

impl fmt::Debug for Integer {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("[integer]")
    }
}

pub(super) fn lift(scalar: &Scalar) -> BigUint {
    BigUint::from_bytes_le(scalar.write().as_ref())
}

pub(super) fn reduce(integer: &BigUint) -> Secret<Scalar> {
    let radix = Scalar::from(u64::MAX) + Scalar::ONE;
    let limbs = integer.iter_u64_digits().map(Scalar::from);
    Secret::new(limbs.rfold(Scalar::ZERO, |high, low| high * radix + low))
}

/// Whether `x` is below `n` and has an inverse modulo `n`.
pub(super) fn is_unit(x: &BigUint, n: &BigUint) -> bool {
    x < n && x.gcd(n).is_one()
}

pub(super) fn random_unit(n: &BigUint, rng: &mut impl Rng) -> BigUint {
    loop {
        let x = rng.gen_biguint_below(n);
        if is_unit(&x, n) {
            return x;
        }
    }
}
