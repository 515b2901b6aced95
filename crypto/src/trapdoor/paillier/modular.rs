//! Products of powers, modulo an odd number and modulo its square.
//!
//! They are nearly all the work of an exchange, and `num-bigint` takes three times as long: it has
//! no squaring, shares nothing between powers, and cannot use the fact that a modulus is a square.

use num_bigint::BigUint;
use num_integer::Integer as _;
use num_traits::One;

use super::montgomery::{Column, Montgomery, Reduced, from_limbs};

/// The integers modulo some number.
pub(super) trait Ring {
    /// `x·R`, for the `R` of [`Montgomery`].
    type Residue: Clone;

    fn residue(&self, x: &BigUint) -> Self::Residue;
    fn integer(&self, x: &Self::Residue) -> BigUint;
    fn multiply(&self, x: &Self::Residue, y: &Self::Residue) -> Self::Residue;
    fn square(&self, x: &Self::Residue) -> Self::Residue;
    fn inverse(&self, x: &BigUint) -> Option<BigUint>;

    /// `∏ base^exponent`, with one run of squarings for all. Windows are fixed and never skipped, so
    /// the sequence of operations shows the lengths of the exponents and none of their bits.
    fn product<'a>(&self, powers: impl IntoIterator<Item = (&'a BigUint, &'a BigUint)>) -> BigUint {
        let mut product = self.residue(&BigUint::one());
        let powers: Vec<_> =
            powers.into_iter().map(|(base, exponent)| Power::new(self, base, exponent)).collect();
        let longest = powers.iter().map(|power| power.exponent.bits()).max().unwrap_or(0);
        for bit in (0..longest).rev() {
            product = self.square(&product);
            for factor in powers.iter().filter_map(|power| power.factor_at(bit)) {
                product = self.multiply(&product, factor);
            }
        }
        self.integer(&product)
    }

    fn power(&self, base: &BigUint, exponent: &BigUint) -> BigUint {
        self.product([(base, exponent)])
    }

    /// `value / base^exponent`, unless `base` has no inverse.
    fn divide(&self, value: &BigUint, base: &BigUint, exponent: &BigUint) -> Option<BigUint> {
        Some(self.product([(value, &BigUint::one()), (&self.inverse(base)?, exponent)]))
    }
}

/// An exponent, and its base to the power of every number of `width` bits.
struct Power<'a, Residue> {
    exponent: &'a BigUint,
    width: u64,
    table: Vec<Residue>,
}

impl<'a, Residue: Clone> Power<'a, Residue> {
    fn new<R>(ring: &R, base: &BigUint, exponent: &'a BigUint) -> Self
    where
        R: Ring<Residue = Residue> + ?Sized,
    {
        let multiplications = |width: &u64| (1 << width) + exponent.bits() / width;
        let width = (1..=6).min_by_key(multiplications).unwrap_or(1);
        let mut table = vec![ring.residue(&BigUint::one()), ring.residue(base)];
        for i in 1..1 << (width - 1) {
            let even = ring.square(&table[i]);
            let odd = ring.multiply(&even, &table[1]);
            table.extend([even, odd]);
        }
        Self { exponent, width, table }
    }

    /// What to multiply by, if a window of the exponent has `bit` for its lowest.
    fn factor_at(&self, bit: u64) -> Option<&Residue> {
        (bit < self.exponent.bits() && bit.is_multiple_of(self.width)).then(|| {
            let window = (0..self.width).map(|i| usize::from(self.exponent.bit(bit + i)) << i);
            &self.table[window.sum::<usize>()]
        })
    }
}

/// Modulo an odd `n`.
pub(super) struct Modulo<'a> {
    n: &'a BigUint,
    montgomery: Montgomery,
}

impl<'a> Modulo<'a> {
    pub(super) fn new(n: &'a BigUint) -> Self {
        Self { n, montgomery: Montgomery::new(n) }
    }
}

impl Ring for Modulo<'_> {
    type Residue = Vec<u64>;

    fn residue(&self, x: &BigUint) -> Vec<u64> {
        self.montgomery.limbs(&((x << self.montgomery.bits()) % self.n))
    }

    fn integer(&self, x: &Vec<u64>) -> BigUint {
        from_limbs(&self.multiply(x, &self.montgomery.limbs(&BigUint::one())))
    }

    fn multiply(&self, x: &Vec<u64>, y: &Vec<u64>) -> Vec<u64> {
        self.montgomery.reduce(|k| Column::of_product(x, y, k)).value
    }

    fn square(&self, x: &Vec<u64>) -> Vec<u64> {
        self.montgomery.reduce(|k| Column::of_square(x, k)).value
    }

    fn inverse(&self, x: &BigUint) -> Option<BigUint> {
        x.modinv(self.n)
    }
}

/// Modulo `n²`, for an odd `n`. In base `n`, `(a + b·n)·(c + d·n) = a·c + (a·d + b·c)·n`: the term
/// `b·d` drops out, and both digits are reduced modulo `n` alone.
pub(super) struct ModuloSquare<'a> {
    n: &'a BigUint,
    n_squared: BigUint,
    montgomery: Montgomery,
    /// `1 − R + taken·R` modulo `n`, for `taken` of 0 and 1.
    offsets: [Vec<u64>; 2],
}

/// `low + high·n`, with both below `n`.
#[derive(Clone)]
pub(super) struct Digits {
    low: Vec<u64>,
    high: Vec<u64>,
}

impl<'a> ModuloSquare<'a> {
    pub(super) fn new(n: &'a BigUint) -> Self {
        let montgomery = Montgomery::new(n);
        let r = (BigUint::one() << montgomery.bits()) % n;
        let offsets = [n + 1u8 - r, BigUint::one()].map(|offset| montgomery.limbs(&offset));
        Self { n, n_squared: n * n, montgomery, offsets }
    }

    /// `(L + H·n)/R`, from the columns of `L`, which is below `n²`, and those of `H`.
    ///
    /// Reducing `L` gives `L = value·R + (taken·R − added)·n`, so `taken·R − added` carries into `H`.
    /// That is an offset plus `R − 1 − added`, the complement of each limb, so nothing is negative.
    #[inline(always)]
    fn reduce(&self, low: impl Fn(usize) -> Column, high: impl Fn(usize) -> Column) -> Digits {
        let Reduced { value, added, taken } = self.montgomery.reduce(low);
        let offset = &self.offsets[taken];
        let carried = |k: usize| match added.get(k) {
            Some(added) => high(k).plus_product(!added, 1).plus_product(offset[k], 1),
            None => high(k),
        };
        Digits { low: value, high: self.montgomery.reduce(carried).value }
    }

    fn digits(&self, x: &BigUint) -> Digits {
        let (high, low) = (x % &self.n_squared).div_rem(self.n);
        Digits { low: self.montgomery.limbs(&low), high: self.montgomery.limbs(&high) }
    }
}

impl Ring for ModuloSquare<'_> {
    type Residue = Digits;

    fn residue(&self, x: &BigUint) -> Digits {
        self.digits(&(x << self.montgomery.bits()))
    }

    fn integer(&self, x: &Digits) -> BigUint {
        let Digits { low, high } = self.multiply(x, &self.digits(&BigUint::one()));
        from_limbs(&low) + from_limbs(&high) * self.n
    }

    fn multiply(&self, x: &Digits, y: &Digits) -> Digits {
        let cross =
            |k| Column::of_product(&x.low, &y.high, k).plus(Column::of_product(&x.high, &y.low, k));
        self.reduce(|k| Column::of_product(&x.low, &y.low, k), cross)
    }

    fn square(&self, x: &Digits) -> Digits {
        let cross = |k| {
            let half = Column::of_product(&x.low, &x.high, k);
            half.plus(half)
        };
        self.reduce(|k| Column::of_square(&x.low, k), cross)
    }

    /// If `y` is the inverse modulo `n`, then `y·(2 − x·y)` is the inverse modulo `n²`.
    fn inverse(&self, x: &BigUint) -> Option<BigUint> {
        let y = x.modinv(self.n)?;
        let n_squared = &self.n_squared;
        Some((n_squared + 2u8 - x * &y % n_squared) * y % n_squared)
    }
}

#[cfg(test)]
mod tests {
    use num_bigint::RandBigInt;
    use proptest::{collection::vec, prelude::*};

    use super::*;
    use crate::testing::rng;

    /// Numbers with many empty and full limbs, which is where a carry goes wrong.
    fn number(limbs: usize) -> impl Strategy<Value = BigUint> {
        let limb = prop_oneof![Just(0), Just(1), Just(u64::MAX), any::<u64>()];
        vec(limb, 0..=limbs).prop_map(|limbs| from_limbs(&limbs))
    }

    fn odd(limbs: usize) -> impl Strategy<Value = BigUint> {
        number(limbs).prop_map(|n| n | BigUint::one())
    }

    fn assert_products_agree(n: &BigUint, powers: &[(BigUint, BigUint)]) {
        let powers = || powers.iter().map(|(base, exponent)| (base, exponent));
        let n_squared = n * n;
        let expected: BigUint = powers().map(|(x, e)| x.modpow(e, &n_squared)).product();
        assert_eq!(Modulo::new(n).product(powers()), &expected % n);
        assert_eq!(ModuloSquare::new(n).product(powers()), expected % n_squared);
    }

    proptest! {
        #[test]
        fn a_product_of_powers_is_what_num_bigint_gives(
            n in odd(7),
            powers in vec((number(16), number(5)), 0..4),
        ) {
            assert_products_agree(&n, &powers);
        }

        #[test]
        fn a_quotient_is_what_num_bigint_gives_and_exists_only_for_a_unit(
            n in odd(5),
            (value, base, e) in (number(12), number(12), number(2)),
        ) {
            let expected = |m: &BigUint| Some(&value * base.modinv(m)?.modpow(&e, m) % m);
            prop_assert_eq!(Modulo::new(&n).divide(&value, &base, &e), expected(&n));
            prop_assert_eq!(ModuloSquare::new(&n).divide(&value, &base, &e), expected(&(&n * &n)));
        }
    }

    #[test]
    fn zero_one_and_bases_around_the_modulus_have_the_right_powers() {
        let one = BigUint::one();
        let rng = &mut rng(1);
        for bits in [2u64, 64, 65, 1024, 2048, 3072] {
            let least = (&one << (bits - 1)) + 1u8;
            let most = (&one << bits) - 1u8;
            for n in [rng.gen_biguint(bits) | &least, least, most] {
                let around = [one.clone(), n.clone(), &n * &n].map(|x| [&x - 1u8, &x + 1u8, x]);
                for base in around.as_flattened() {
                    for exponent in [0u8, 1, 2, 255] {
                        assert_products_agree(&n, &[(base.clone(), exponent.into())]);
                    }
                }
            }
        }
    }

    #[test]
    fn powers_are_right_at_every_width_of_window_and_length_of_key() {
        let rng = &mut rng(2);
        for bits in [1024, 1536, 2048, 3072] {
            let n = rng.gen_biguint(bits) | BigUint::one() << (bits - 1) | BigUint::one();
            let powers = [1, 12, 60, 255, 639, 2048]
                .map(|length| (rng.gen_biguint(2 * bits), rng.gen_biguint(length)));
            assert_products_agree(&n, &powers);
        }
    }
}
