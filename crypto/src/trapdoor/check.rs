//! Checks any number of keys, for any keywords, with one product of pairings.
//!
//! A key `(d0..d4)` for `ω` under `(A, û)` opens a trial ciphertext:
//!
//! ```text
//! e(g0^s, d0) · e(g1^s, d0^ω) · e(C1, d1) ··· e(C4, d4) · e(A^s, û) = 1
//! ```
//!
//! No point of G1 here depends on the key, so the keys' equations can be multiplied. Each key gets a
//! random weight of its own, and a wrong one then passes with a chance of 2⁻¹²⁸. The trapdoor and
//! the openers of one keyword must not share a weight. A TGC that is also a storage server could
//! otherwise fold an opener into the trapdoor, be sent the result, and read documents.

use std::collections::{BTreeSet, HashMap};

use blst::MultiPoint;
use blstrs::{G1Affine, G2Affine, G2Projective};
use group::Group;
use rayon::prelude::*;
use zeroize::Zeroize;

use super::{Key, KeywordKeys};
use crate::{
    Bytes, Omega, Rng,
    curve::Pairing,
    period::{KeyDomain, KeyUse},
    project::ProjectId,
    secret::Secret,
    setup::System,
};

/// Keys, and what they are said to be for.
#[derive(Debug, Clone, Copy)]
pub struct Claim<'a> {
    /// Their points are in the group.
    pub keys: &'a KeywordKeys,
    /// The keyword.
    pub omega: &'a Omega,
    /// The project, or else the pool.
    pub project: Option<ProjectId>,
}

/// One key, with its weight.
struct Term<'a> {
    key: &'a Key,
    key_use: KeyUse,
    weight: Bytes<16>,
}

impl<'a> Claim<'a> {
    fn terms(&self, rng: &mut impl Rng) -> Vec<Term<'a>> {
        let KeywordKeys { trapdoor, opener, periods } = self.keys;
        let open = |period| KeyUse::Open(KeyDomain { project: self.project, period });
        let undated = [(&trapdoor.0, KeyUse::Search(self.project)), (&opener.0, open(None))];
        let dated = periods.iter().map(|(period, opener)| (&opener.0, open(Some(*period))));
        let term = |(key, key_use)| Term { key, key_use, weight: Bytes::random(rng) };
        undated.into_iter().chain(dated).map(term).collect()
    }
}

/// Whether every key of every claim is what it is said to be.
pub fn all_hold(system: &System, claims: &[Claim], rng: &mut impl Rng) -> bool {
    all_hold_under(*system.params.alpha.key, system, claims, rng)
}

/// The same under `a`, which is `A`, or one TGC's `A_i`.
pub(super) fn all_hold_under(
    a: G1Affine,
    system: &System,
    claims: &[Claim],
    rng: &mut impl Rng,
) -> bool {
    if claims.is_empty() {
        return true;
    }
    let terms = Vec::from_iter(claims.iter().map(|claim| claim.terms(rng)));
    let all = || terms.iter().flatten();
    let uses = BTreeSet::from_iter(all().map(|term| term.key_use));
    let bases: HashMap<_, _> = uses.into_par_iter().map(|it| (it, it.base(system.chain))).collect();

    // `ω` is secret, so it stays out of the weights, whose multiplication takes variable time.
    let first = |(claim, terms): (&Claim, &Vec<Term>)| {
        let d0 = weighted(terms.iter(), |term| *term.key.0[0]);
        [d0, d0 * *claim.omega.0]
    };
    let add = |a: [G2Projective; 2], b: [G2Projective; 2]| [a[0] + b[0], a[1] + b[1]];
    let firsts =
        claims.par_iter().zip(&terms).map(first).reduce(|| [G2Projective::identity(); 2], add);
    let column =
        |j: usize| weighted(all(), |term| term.key.0.get(j).map_or(bases[&term.key_use], |d| **d));
    let others: Vec<_> = (1..=5).into_par_iter().map(column).collect();

    // Nobody else ever sees this ciphertext's randomness.
    let [s, s1, s2] = [(); 3].map(|()| Secret::random(rng));
    let [g0, g1] = system.bases.h_parts(&s);
    let [nu1, nu2, nu3, nu4] = &system.bases.nu;
    let trial = [g0, g1, nu1 * (*s - *s1), nu2 * *s1, nu3 * (*s - *s2), nu4 * *s2, a * *s];
    let sums = firsts.into_iter().chain(others).map(G2Affine::from);
    Pairing::product(trial.map(G1Affine::from).into_iter().zip(sums)).is_one()
}

/// `∏ point^weight`, over at least one term.
fn weighted<'a>(
    terms: impl Iterator<Item = &'a Term<'a>> + Clone,
    point: impl Fn(&Term) -> G2Affine,
) -> G2Projective {
    let weights = Vec::from_iter(terms.clone().flat_map(|term| term.weight.0));
    let mut points = Vec::from_iter(terms.map(|term| *point(term).as_ref()));
    let mut sum = G2Projective::identity();
    *sum.as_mut() = points.mult(&weights, 128);
    let coordinates = points.iter_mut().flat_map(|p| p.x.fp.iter_mut().chain(&mut p.y.fp));
    coordinates.for_each(|fp| fp.l.zeroize());
    sum
}
