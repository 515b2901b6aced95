//! Shamir sharing in the exponent.

use std::{collections::BTreeSet, fmt};

use blstrs::{G1Affine, Scalar};
use ff::Field;
use serde::{Deserialize, Serialize};

use crate::{Error, curve::G1};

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
        let (needed, distinct) = (self.threshold(), BTreeSet::from_iter(holders).len());
        if holders.len() != needed || distinct != needed {
            return Err(Error::ShareCount { needed });
        }
        Ok(lagrange(holders))
    }
}

/// `λ_i = ∏ j / (j − i)`, over the other holders `j`.
fn lagrange(holders: &[ShareIndex]) -> Vec<Scalar> {
    let weight = |i: &ShareIndex| {
        let others = || holders.iter().filter(|j| *j != i).map(|j| j.scalar());
        let below: Scalar = others().map(|j| j - i.scalar()).product();
        others().product::<Scalar>() * below.invert().unwrap_or(Scalar::ZERO)
    };
    holders.iter().map(weight).collect()
}
