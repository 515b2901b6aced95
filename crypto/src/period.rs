//! Key periods. Each has a generator `û_p` of its own, and so its own `K_open` under every head.
//! An open key for one period says nothing of another's.

use blstrs::{G2Affine, G2Projective};
use serde::{Deserialize, Serialize};

use crate::{
    hash::Label,
    setup::{ChainId, GENERATORS},
};

/// A key period, named by its start in milliseconds since 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct KeyPeriod(pub u64);

/// `û_p`; or `û_open`, for all that has no period.
#[derive(Debug, Clone, Copy)]
pub(crate) struct OpenBase(pub(crate) G2Affine);

impl OpenBase {
    /// It takes a hash to the curve, so it is made once for a segment, not for each head.
    pub(crate) fn of(chain: ChainId, period: Option<KeyPeriod>) -> Self {
        let Some(KeyPeriod(start)) = period else { return Self(*GENERATORS.u_open) };
        let name = [b"u_open", chain.as_ref(), &start.to_le_bytes()].concat();
        Self(G2Projective::hash_to_curve(&name, Label::Generator.text().as_bytes(), &[]).into())
    }
}
