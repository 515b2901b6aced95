//! Setup: the public parameters.
//!
//! The paper lets the CA pick every generator. Whoever knows the logarithms of `g0` and `g1` can
//! turn one trapdoor into any other, so those two are made jointly in [`crate::keygen`], and the
//! rest are hashed to the curve.

use std::sync::LazyLock;

use blstrs::{G1Affine, G1Projective, G2Affine, G2Projective};
use serde::{Deserialize, Serialize};

use crate::{
    Omega, SharedKey,
    curve::{G1, G2},
    hash::Label,
    identifier,
};

identifier! {
    /// Names a consortium: the hash of its genesis. Every proof and signature is bound to it.
    ChainId, 32
}

/// The generators that every consortium shares.
pub(crate) struct Generators {
    pub(crate) h1: G1Affine,
    pub(crate) h2: G1Affine,
    pub(crate) u_search: G2Affine,
    pub(crate) u_open: G2Affine,
}

pub(crate) static GENERATORS: LazyLock<Generators> = LazyLock::new(|| {
    let domain = Label::Generator.text().as_bytes();
    Generators {
        h1: G1Projective::hash_to_curve(b"h1", domain, &[]).into(),
        h2: G1Projective::hash_to_curve(b"h2", domain, &[]).into(),
        u_search: G2Projective::hash_to_curve(b"u_search", domain, &[]).into(),
        u_open: G2Projective::hash_to_curve(b"u_open", domain, &[]).into(),
    }
});

/// `(g^z, ĝ^z)`: one logarithm in both groups.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Twin {
    pub(crate) plain: G1,
    pub(crate) hat: G2,
}

/// The public keys that the founding ceremony makes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Params {
    pub(crate) g0: Twin,
    pub(crate) g1: Twin,
    /// `ν_j = g^t_j`.
    pub(crate) nu: [G1; 4],
    /// `A = B^α` and each TGC's `A_i`, where `B = g^(t1·t2)` is not published.
    pub alpha: SharedKey,
    /// `Y_kw`, under which a record's keyword is encrypted.
    pub y_keyword: SharedKey,
    /// `Y_id`, under which a record's user is encrypted.
    pub y_identity: SharedKey,
}

impl Params {
    /// `H(ω) = g0·g1^ω`.
    pub(crate) fn h(&self, omega: &Omega) -> G1Projective {
        *self.g1.plain * *omega.0 + *self.g0.plain
    }

    /// `Ĥ(ω) = ĝ0·ĝ1^ω`.
    pub(crate) fn h_hat(&self, omega: &Omega) -> G2Projective {
        *self.g1.hat * *omega.0 + *self.g0.hat
    }
}

/// One consortium, as the algorithms see it.
#[derive(Debug, Clone)]
pub struct System {
    pub(crate) chain: ChainId,
    pub(crate) params: Params,
}

impl System {
    /// Joins the parameters to the chain id, which must be a hash that covers them: proofs bind
    /// the parameters by binding the id.
    pub fn new(chain: ChainId, params: Params) -> Self {
        Self { chain, params }
    }

    /// The chain id.
    pub fn chain(&self) -> ChainId {
        self.chain
    }

    /// The public keys.
    pub fn params(&self) -> &Params {
        &self.params
    }
}
