//! Setup: the public parameters.
//!
//! The paper lets the CA pick every generator. Whoever knows the logarithms of `g0` and `g1` can
//! turn one trapdoor into any other, so those two are made jointly in [`crate::keygen`], and the
//! rest are hashed to the curve.

use std::sync::LazyLock;

use blstrs::{G1Affine, G1Projective, G2Affine, G2Projective, Scalar};
use serde::{Deserialize, Serialize};

use crate::{
    Omega, SharedKey,
    base::Base,
    curve::{G1, G2, g, g_hat},
    hash::Label,
    identifier,
};

identifier! {
    /// Names a consortium: the hash of its genesis. Every proof and signature is bound to it.
    ChainId, 32
}

/// The generators that every consortium shares.
pub(crate) struct Generators {
    pub(crate) g: Base<G1Affine>,
    pub(crate) g_hat: Base<G2Affine>,
    pub(crate) h1: Base<G1Affine>,
    pub(crate) h2: Base<G1Affine>,
    pub(crate) u_search: Base<G2Affine>,
    pub(crate) u_open: Base<G2Affine>,
}

pub(crate) static GENERATORS: LazyLock<Generators> = LazyLock::new(Generators::new);

impl Generators {
    pub(crate) fn new() -> Self {
        let domain = Label::Generator.text().as_bytes();
        let plain = |name| Base::fixed(G1Projective::hash_to_curve(name, domain, &[]).into());
        let hat = |name| Base::fixed(G2Projective::hash_to_curve(name, domain, &[]).into());
        Self {
            g: Base::fixed(g()),
            g_hat: Base::fixed(g_hat()),
            h1: plain(b"h1"),
            h2: plain(b"h2"),
            u_search: hat(b"u_search".as_slice()),
            u_open: hat(b"u_open"),
        }
    }
}

/// `(g^z, ĝ^z)`: one logarithm in both groups.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PointPair {
    pub(crate) plain: G1,
    pub(crate) hat: G2,
}

/// The public keys that the founding ceremony makes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Params {
    pub(crate) g0: PointPair,
    pub(crate) g1: PointPair,
    /// `ν_j = g^t_j`.
    pub(crate) nu: [G1; 4],
    /// `A = B^α` and each TGC's `A_i`, where `B = g^(t1·t2)` is not published.
    pub alpha: SharedKey,
    /// `Y_kw`, under which a record's keyword is encrypted.
    pub y_keyword: SharedKey,
    /// `Y_id`, under which a record's user is encrypted.
    pub y_identity: SharedKey,
}

/// The three shared keys. Dealing again changes their thresholds and shares, and never the keys.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sharing {
    /// `A`, and each TGC's `A_i`.
    pub alpha: SharedKey,
    /// `Y_kw`, and each tracer's share of it.
    pub y_keyword: SharedKey,
    /// `Y_id`, and each tracer's share of it.
    pub y_identity: SharedKey,
}

impl Params {
    /// How the founders shared the keys.
    pub fn sharing(&self) -> Sharing {
        let Self { alpha, y_keyword, y_identity, .. } = self.clone();
        Sharing { alpha, y_keyword, y_identity }
    }
}

/// The points of [`Params`] that are raised for every head or record.
#[derive(Debug, Clone)]
pub(crate) struct Bases {
    g0: Base<G1Affine>,
    g1: Base<G1Affine>,
    pub(crate) g0_hat: Base<G2Affine>,
    /// `1/ĝ1`, as `Π2` has it.
    pub(crate) over_g1_hat: Base<G2Affine>,
    pub(crate) nu: [Base<G1Affine>; 4],
    pub(crate) y_keyword: Base<G1Affine>,
    pub(crate) y_identity: Base<G1Affine>,
}

impl Bases {
    fn new(params: &Params) -> Self {
        Self {
            g0: Base::fixed(*params.g0.plain),
            g1: Base::fixed(*params.g1.plain),
            g0_hat: Base::fixed(*params.g0.hat),
            over_g1_hat: Base::fixed(-*params.g1.hat),
            nu: params.nu.map(|nu| Base::fixed(*nu)),
            y_keyword: Base::fixed(*params.y_keyword.key),
            y_identity: Base::fixed(*params.y_identity.key),
        }
    }

    /// `H(ω)^s = (g0·g1^ω)^s`.
    pub(crate) fn h(&self, omega: &Omega, s: &Scalar) -> G1Projective {
        &self.g0 * *s + &self.g1 * (*omega.0 * s)
    }

    /// `g0^s` and `g1^s`.
    pub(crate) fn h_parts(&self, s: &Scalar) -> [G1Projective; 2] {
        [&self.g0 * *s, &self.g1 * *s]
    }

    /// `Ĥ(ω)^s = (ĝ0·ĝ1^ω)^s`.
    pub(crate) fn h_hat(&self, omega: &Omega, s: &Scalar) -> G2Projective {
        &self.g0_hat * *s + &self.over_g1_hat * -(*omega.0 * s)
    }
}

/// One consortium, as the algorithms see it.
#[derive(Debug, Clone)]
pub struct System {
    pub(crate) chain: ChainId,
    pub(crate) params: Params,
    pub(crate) bases: Bases,
}

impl System {
    /// Joins the parameters to the chain id, which must be a hash that covers them: proofs bind
    /// the parameters by binding the id.
    pub fn new(chain: ChainId, params: Params) -> Self {
        Self { chain, bases: Bases::new(&params), params }
    }

    /// The same consortium, checking shares against `sharing`.
    #[must_use]
    pub fn shared_as(&self, sharing: &Sharing) -> Self {
        let Sharing { alpha, y_keyword, y_identity } = sharing.clone();
        Self { params: Params { alpha, y_keyword, y_identity, ..self.params }, ..self.clone() }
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
