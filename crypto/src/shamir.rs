//! Shares a secret by Shamir's scheme, and combines the shares in the exponent.
//!
//! The secret is `f(0)`, so a [`ShareIndex`] is never zero. [`SharedKey`] gives Lagrange weights
//! only for exactly `k` distinct holders.

use std::{collections::BTreeSet, fmt};

use blstrs::{G1Affine, G1Projective, Scalar};
use ff::Field;
use group::Group;
use serde::{Deserialize, Serialize};

use crate::{Error, Rng, curve::G1, secret::Secret, wire::Checked};

/// A holder's place among the members that have its role, from 1: where its share is evaluated.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ShareIndex(pub std::num::NonZeroU16);

impl ShareIndex {
    /// 1, 2, 3 and so on.
    pub fn all() -> impl Iterator<Item = Self> {
        (1..=u16::MAX).filter_map(std::num::NonZeroU16::new).map(Self)
    }

    /// Its place in a list of the holders, from 0.
    pub fn position(self) -> usize {
        usize::from(self.0.get()) - 1
    }

    pub(crate) fn scalar(self) -> Scalar {
        Scalar::from(u64::from(self.0.get()))
    }
}

impl fmt::Display for ShareIndex {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The public side of a secret that is shared `k` of `n`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SharedKey {
    pub(crate) threshold: u16,
    pub(crate) key: G1,
    pub(crate) shares: Vec<G1>,
}

impl SharedKey {
    /// `k`: how many holders it takes.
    pub fn threshold(&self) -> usize {
        self.threshold.into()
    }

    /// `n`: how many holders there are.
    pub fn holders(&self) -> usize {
        self.shares.len()
    }

    pub(crate) fn share(&self, index: ShareIndex) -> Result<G1Affine, Error> {
        self.shares.get(index.position()).map(|share| share.0).ok_or(Error::Share(index))
    }

    /// The Lagrange weights of exactly `k` distinct holders.
    pub(crate) fn weights(&self, holders: &[ShareIndex]) -> Result<Vec<Scalar>, Error> {
        let needed = self.threshold();
        let distinct = BTreeSet::from_iter(holders).len();
        if holders.len() != needed || distinct != needed {
            return Err(Error::ShareCount { needed });
        }
        Ok(lagrange(holders))
    }
}

/// A dealer's secret `f`, from the constant term up.
pub(crate) struct Polynomial(Vec<Secret<Scalar>>);

impl Polynomial {
    /// A random one that `threshold` values fix.
    pub(crate) fn new(constant: Secret<Scalar>, threshold: u16, rng: &mut impl Rng) -> Self {
        let higher = (1..threshold).map(|_| Secret::random(rng));
        Self([constant].into_iter().chain(higher).collect())
    }

    pub(crate) fn constant(&self) -> &Secret<Scalar> {
        &self.0[0]
    }

    /// `f(i)`.
    pub(crate) fn at(&self, i: ShareIndex) -> Secret<Scalar> {
        Secret::new(self.0.iter().rfold(Scalar::ZERO, |high, low| high * i.scalar() + **low))
    }

    /// Feldman's `base^a_j`.
    pub(crate) fn commitments(&self, base: G1Affine) -> Vec<G1> {
        self.0.iter().map(|a| Checked((base * **a).into())).collect()
    }
}

/// `base^f(i)`, from the commitments to `f`.
pub(crate) fn evaluate(commitments: &[G1], i: ShareIndex) -> G1Projective {
    commitments.iter().rfold(G1Projective::identity(), |high, low| high * i.scalar() + low.0)
}

/// `λ_i = ∏ j / (j − i)`, over the other holders `j`.
pub(crate) fn lagrange(holders: &[ShareIndex]) -> Vec<Scalar> {
    let weight = |i: &ShareIndex| {
        let others = || holders.iter().filter(|j| *j != i).map(|j| j.scalar());
        let below: Scalar = others().map(|j| j - i.scalar()).product();
        others().product::<Scalar>() * below.invert().unwrap_or(Scalar::ZERO)
    };
    holders.iter().map(weight).collect()
}
