//! Raises one pairing again and again, with a table of its powers in GT.
//!
//! The exponents are secret, so no branch or address may depend on them. Each lookup reads a whole
//! row of the table.

use std::sync::{
    OnceLock,
    atomic::{AtomicUsize, Ordering},
};

use blst::blst_fp12;
use blstrs::{G1Affine, G2Affine, Scalar};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::{curve::Pairing, secret::Secret};

/// A scalar is read as 51 digits in base 32.
const WINDOW: usize = 5;
const DIGITS: usize = 51;
/// A table costs as much as seven pairings, so a small upload does without.
const WARM: usize = 16;

/// An element of GT as bare limbs, which can be masked many at a time.
type Limbs = [u64; 72];
type Row = [Limbs; 1 << WINDOW];

/// `e(p, q)`, for public points.
pub(crate) struct FixedPairing {
    p: G1Affine,
    q: G2Affine,
    uses: AtomicUsize,
    /// Row `i` holds `e(p, q)^(j·32^i)`, for `j` from 0 to 31.
    rows: OnceLock<Vec<Row>>,
}

impl FixedPairing {
    pub(crate) fn new(p: G1Affine, q: G2Affine) -> Self {
        Self { p, q, uses: AtomicUsize::new(0), rows: OnceLock::new() }
    }

    /// The power for a secret exponent. Neither a branch nor an address depends on it.
    pub(crate) fn power(&self, exponent: &Scalar) -> Pairing {
        let Some(rows) = self.rows() else {
            let raised = Secret::new(G1Affine::from(self.p * exponent));
            return Pairing::product([(*raised, self.q)]);
        };
        let bytes = Zeroizing::new(exponent.to_bytes_le());
        let mut product = Secret::new(blst_fp12::default());
        for (i, row) in rows.iter().enumerate() {
            *product *= select(row, digit(&bytes, i));
        }
        Pairing(product)
    }

    /// One thread builds them, and the others do without until they are there.
    fn rows(&self) -> Option<&Vec<Row>> {
        self.rows.get().or_else(|| {
            let due = self.uses.fetch_add(1, Ordering::Relaxed) + 1 == WARM;
            due.then(|| self.rows.get_or_init(|| table(*Pairing::product([(self.p, self.q)]).0)))
        })
    }
}

fn digit(bytes: &[u8; 32], i: usize) -> u8 {
    let at = i * WINDOW / 8;
    let shift = i * WINDOW % 8;
    let pair = u16::from_le_bytes([bytes[at], *bytes.get(at + 1).unwrap_or(&0)]);
    (pair >> shift) as u8 % (1 << WINDOW)
}

fn limbs(element: &mut blst_fp12) -> impl Iterator<Item = &mut u64> {
    let pairs = element.fp6.iter_mut().flat_map(|half| &mut half.fp2);
    pairs.flat_map(|pair| &mut pair.fp).flat_map(|number| &mut number.l)
}

/// The entry at `digit`, reading the whole row.
fn select(row: &Row, digit: u8) -> blst_fp12 {
    let mut chosen: Limbs = [0; 72];
    for (j, entry) in (0u8..).zip(row) {
        let mask = u64::from(j.ct_eq(&digit).unwrap_u8()).wrapping_neg();
        chosen.iter_mut().zip(entry).for_each(|(limb, other)| *limb |= other & mask);
    }
    let mut element = blst_fp12::default();
    limbs(&mut element).zip(chosen).for_each(|(limb, value)| *limb = value);
    element
}

fn table(mut unit: blst_fp12) -> Vec<Row> {
    let row = |_| {
        let mut power = blst_fp12::default();
        let mut row = [[0; 72]; 1 << WINDOW];
        for entry in &mut row {
            entry.iter_mut().zip(limbs(&mut power)).for_each(|(limb, value)| *limb = *value);
            power *= unit;
        }
        unit = power;
        row
    };
    (0..DIGITS).map(row).collect()
}

#[cfg(test)]
mod tests {
    use ff::Field;

    use super::*;
    use crate::{
        curve::{g, g_hat},
        testing::rng,
    };

    #[test]
    fn a_table_gives_the_same_powers_as_a_pairing() {
        let fixed = FixedPairing::new(g(), g_hat());
        let rng = &mut rng(1);
        let random = (0..2 * WARM).map(|_| Scalar::random(&mut *rng));
        let edges = [0, 1, 31, 32, 33, 1023, u64::MAX].map(Scalar::from);
        for exponent in random.chain(edges).chain(edges.map(|edge| -edge)) {
            let paired = Pairing::product([((g() * exponent).into(), g_hat())]);
            assert_eq!(fixed.power(&exponent).to_bytes(), paired.to_bytes());
        }
        assert!(fixed.rows.get().is_some());
    }
}
