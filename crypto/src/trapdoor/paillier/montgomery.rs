//! Montgomery's multiplication modulo an odd `n`, a column of 64-bit limbs at a time.
//!
//! Every number has as many limbs as `n`, least first, and `R` is 2⁶⁴ to that many. The time taken
//! is not constant: the last subtraction depends on the result.
//!
//! This is used instead of `crypto-bigint` because it gives out the multiple of `n` that a reduction
//! adds, which lets `modular` work modulo `n²` on numbers of half the length. The powers of one
//! exchange take 1.9 times as long with `crypto-bigint` 0.7 at 3,072 bits, and 1.7 times at 2,048
//! (median CPU time of seven interleaved runs, with the same windows and variable-time table
//! lookups on both sides).

use num_bigint::BigUint;

/// A sum of products of limbs, in 192 bits. No column comes near filling them, and the wrapping
/// operations only keep overflow checks out of the inner loop of a debug build.
#[derive(Clone, Copy, Default)]
pub(super) struct Column {
    low: u128,
    high: u64,
}

impl Column {
    /// Column `k` of `a·b`.
    #[inline(always)]
    pub(super) fn of_product(a: &[u64], b: &[u64], k: usize) -> Self {
        let from = (k + 1).saturating_sub(a.len());
        let to = a.len().min(k + 1);
        Self::crosswise(&a[from..to], &b[from..to])
    }

    /// Column `k` of `a²`, in which all products but the middle one come twice.
    #[inline(always)]
    pub(super) fn of_square(a: &[u64], k: usize) -> Self {
        let from = (k + 1).saturating_sub(a.len());
        let to = a.len().min(k + 1);
        let half = Self::crosswise(&a[from..k.div_ceil(2)], &a[k / 2 + 1..to]);
        let middle = if k.is_multiple_of(2) { a[k / 2] } else { 0 };
        half.plus(half).plus_product(middle, middle)
    }

    /// The first of `a` times the last of `b`, plus the second times the last but one, and so on.
    #[inline(always)]
    fn crosswise(mut a: &[u64], mut b: &[u64]) -> Self {
        let mut sum = Self::default();
        while let ([a0, a1, a_rest @ ..], [b_rest @ .., b1, b0]) = (a, b) {
            sum = sum.plus_product(*a0, *b0).plus_product(*a1, *b1);
            a = a_rest;
            b = b_rest;
        }
        if let ([a0], [b0]) = (a, b) { sum.plus_product(*a0, *b0) } else { sum }
    }

    #[inline(always)]
    pub(super) fn plus(self, other: Self) -> Self {
        let (low, carry) = self.low.overflowing_add(other.low);
        Self { low, high: self.high.wrapping_add(other.high).wrapping_add(carry as u64) }
    }

    #[inline(always)]
    pub(super) fn plus_product(self, a: u64, b: u64) -> Self {
        self.plus(Self { low: (a as u128).wrapping_mul(b as u128), high: 0 })
    }

    /// What passes to the next column.
    #[inline(always)]
    fn carry(self) -> Self {
        Self { low: self.low >> 64 | (self.high as u128) << 64, high: 0 }
    }
}

/// The result of dividing `T` by `R` modulo `n`: `T + added·n = (value + taken·n)·R`.
pub(super) struct Reduced {
    /// Below `n`.
    pub(super) value: Vec<u64>,
    pub(super) added: Vec<u64>,
    pub(super) taken: usize,
}

pub(super) struct Montgomery {
    n: Vec<u64>,
    /// `−1/n` modulo 2⁶⁴.
    factor: u64,
}

impl Montgomery {
    /// `n` must be odd.
    pub(super) fn new(n: &BigUint) -> Self {
        assert!(n.bit(0));
        let n = n.to_u64_digits();
        // Each of Newton's steps doubles the number of bits that are right.
        let step = |x: u64, _| x.wrapping_mul(2u64.wrapping_sub(x.wrapping_mul(n[0])));
        Self { factor: (0..6).fold(1, step).wrapping_neg(), n }
    }

    /// The exponent of two in `R`.
    pub(super) fn bits(&self) -> usize {
        64 * self.n.len()
    }

    /// The limbs of a number below `R`.
    pub(super) fn limbs(&self, x: &BigUint) -> Vec<u64> {
        let mut limbs = x.to_u64_digits();
        limbs.resize(self.n.len(), 0);
        limbs
    }

    /// Divides by `R` the number with these columns, which is at most a few times `n·R`.
    #[inline(always)]
    pub(super) fn reduce(&self, column: impl Fn(usize) -> Column) -> Reduced {
        let n = &self.n[..];
        let len = self.n.len();
        let mut added = vec![0; len];
        let mut value = vec![0; len];
        let mut sum = Column::default();
        for k in 0..len {
            sum = sum.plus(column(k)).plus(Column::crosswise(&added[..k], &n[1..k + 1]));
            added[k] = (sum.low as u64).wrapping_mul(self.factor);
            sum = sum.plus_product(added[k], n[0]).carry();
        }
        for k in 1..len {
            sum = sum.plus(column(len - 1 + k)).plus(Column::crosswise(&added[k..], &n[k..]));
            value[k - 1] = sum.low as u64;
            sum = sum.carry();
        }
        value[len - 1] = sum.low as u64;

        let mut excess = sum.carry().low;
        let mut taken = 0;
        while excess > 0 || value.iter().rev().ge(n.iter().rev()) {
            excess -= u128::from(subtract(&mut value, n));
            taken += 1;
        }
        Reduced { value, added, taken }
    }
}

/// Takes `b` from `a`, and says whether that borrowed.
fn subtract(a: &mut [u64], b: &[u64]) -> bool {
    let mut borrow = false;
    for (a, b) in a.iter_mut().zip(b) {
        (*a, borrow) = a.borrowing_sub(*b, borrow);
    }
    borrow
}

pub(super) fn from_limbs(limbs: &[u64]) -> BigUint {
    BigUint::new(limbs.iter().flat_map(|limb| [*limb as u32, (limb >> 32) as u32]).collect())
}
