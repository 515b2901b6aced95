//! Raises a point that is used again and again, such as a generator or a public key, with a table
//! of its powers.
//!
//! The point is always public. Multiplying a [`Base`] by a scalar is safe for a secret exponent,
//! because no branch or address depends on it. [`Base::public_power`] takes variable time, and must
//! never be given a secret.

use std::{
    fmt,
    ops::{Add, Deref, Mul},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicUsize, Ordering},
    },
};

use blst::MultiPoint;
use blstrs::{G1Affine, G2Affine, Scalar};
use group::{Curve, Group, prime::PrimeCurveAffine};
use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

/// A scalar is read as 43 digits in base 64, each from −32 to 31.
const WINDOW: usize = 6;
const DIGITS: usize = 43;
const ROW: usize = 1 << (WINDOW - 1);

/// The use at which a table is built. By then it is worth its cost, and a command that makes one
/// query has never paid it.
pub(crate) const WARM: usize = 64;

/// An affine point of G1 or G2.
pub(crate) trait Affine:
    PrimeCurveAffine<Scalar = Scalar> + ConditionallySelectable
{
    /// The product of many points, which share their inversions. The time taken depends on them.
    fn public_product(points: impl Iterator<Item = Self>) -> Self::Curve;
}

macro_rules! affine {
    ($($point:ty),*) => {$(
        impl Affine for $point {
            fn public_product(points: impl Iterator<Item = Self>) -> Self::Curve {
                let points: Vec<_> = points.map(|point| *point.as_ref()).collect();
                let mut product = Self::Curve::identity();
                if !points.is_empty() {
                    *product.as_mut() = MultiPoint::add(&points[..]);
                }
                product
            }
        }
    )*};
}
affine!(G1Affine, G2Affine);

struct Cache<P> {
    uses: AtomicUsize,
    /// Row `i` holds `point^(j·64^i)`, for `j` from 1 to 32.
    rows: OnceLock<Vec<[P; ROW]>>,
}

/// A public point. If it is [`Self::fixed`], it and its clones share a table of its powers.
#[derive(Clone)]
pub(crate) struct Base<P> {
    point: P,
    cache: Option<Arc<Cache<P>>>,
}

impl<P: Affine> Base<P> {
    pub(crate) fn fixed(point: P) -> Self {
        let cache = Cache { uses: AtomicUsize::new(0), rows: OnceLock::new() };
        Self { point, cache: Some(Arc::new(cache)) }
    }

    /// With a table from the start, if so many powers are worth one.
    pub(crate) fn for_uses(point: P, uses: usize) -> Self {
        let rows = (uses >= WARM).then(|| table(point).into());
        Self { point, cache: rows.map(|rows| Arc::new(Cache { uses: uses.into(), rows })) }
    }

    fn rows(&self) -> Option<&Vec<[P; ROW]>> {
        let Cache { uses, rows } = &**self.cache.as_ref()?;
        // One thread builds it, and the others do without until it is there.
        rows.get().or_else(|| {
            let due = uses.fetch_add(1, Ordering::Relaxed) + 1 == WARM;
            due.then(|| rows.get_or_init(|| table(self.point)))
        })
    }

    /// The power for an exponent that is no secret: the time taken depends on it.
    pub(crate) fn public_power(&self, exponent: &Scalar) -> P::Curve {
        let Some(rows) = self.rows() else { return self.point * exponent };
        let terms = rows.iter().zip(*digits(exponent)).filter_map(|(row, digit)| match digit {
            0 => None,
            1.. => Some(row[digit as usize - 1]),
            _ => Some(-row[-digit as usize - 1]),
        });
        P::public_product(terms)
    }
}

/// The power for a secret exponent. Neither a branch nor an address depends on it.
impl<P: Affine> Mul<Scalar> for &Base<P> {
    type Output = P::Curve;

    fn mul(self, exponent: Scalar) -> P::Curve {
        let Some(rows) = self.rows() else { return self.point * exponent };
        let digits = digits(&exponent);
        rows.iter().zip(digits.iter()).map(select).fold(P::Curve::identity(), Add::add)
    }
}

/// `unit^digit`, reading the whole row.
fn select<P: Affine>((row, digit): (&[P; ROW], &i8)) -> P {
    let sign = digit >> 7;
    let size = ((digit ^ sign) - sign) as u8;
    let mut term = row[0];
    (1u8..).zip(row).for_each(|(j, entry)| term.conditional_assign(entry, j.ct_eq(&size)));
    // Negating branches on the identity, so that is chosen last.
    term.conditional_assign(&-term, Choice::from(sign as u8 & 1));
    P::conditional_select(&term, &P::identity(), size.ct_eq(&0))
}

fn table<P: Affine>(mut unit: P) -> Vec<[P; ROW]> {
    let row = |_| {
        let mut sum = P::Curve::identity();
        let row = [(); ROW].map(|()| {
            sum += unit;
            sum.to_affine()
        });
        unit = sum.double().to_affine();
        row
    };
    (0..DIGITS).map(row).collect()
}

fn digits(scalar: &Scalar) -> Zeroizing<[i8; DIGITS]> {
    let bytes = Zeroizing::new(scalar.to_bytes_le());
    let mut carry = 0;
    Zeroizing::new(std::array::from_fn(|i| {
        let at = i * WINDOW / 8;
        let shift = i * WINDOW % 8;
        let pair = u16::from_le_bytes([bytes[at], *bytes.get(at + 1).unwrap_or(&0)]);
        let digit = (pair >> shift & 63) as i8 + carry;
        carry = (digit + 32) >> WINDOW;
        digit - (carry << WINDOW)
    }))
}

impl<P> From<P> for Base<P> {
    fn from(point: P) -> Self {
        Self { point, cache: None }
    }
}

impl<P> Deref for Base<P> {
    type Target = P;
    fn deref(&self) -> &P {
        &self.point
    }
}

impl<P: fmt::Debug> fmt::Debug for Base<P> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.point.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use ff::Field;

    use super::*;
    use crate::{
        curve::{g, g_hat},
        testing::rng,
    };

    fn agrees<P: Affine>(point: P) {
        let base = Base::fixed(point);
        let rng = &mut rng(1);
        let random = (0..WARM).map(|_| Scalar::random(&mut *rng));
        let edges = [0, 1, 31, 32, 33, 63, 64, 2080, u64::MAX].map(Scalar::from);
        for exponent in random.chain(edges).chain(edges.map(|edge| -edge)) {
            assert_eq!(&base * exponent, point * exponent);
            assert_eq!(base.public_power(&exponent), point * exponent);
        }
        assert!(base.rows().is_some());
    }

    #[test]
    fn a_table_gives_the_same_powers_as_the_curve_library() {
        agrees(g());
        agrees(g_hat());
    }
}
