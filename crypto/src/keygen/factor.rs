//! One member's factor of `g0` or `g1`. Their logarithms stay unknown while one member is honest.

use blstrs::{G1Projective, G2Projective};
use serde::{Deserialize, Serialize};

use super::{Blame, PartContext};
use crate::{
    Rng,
    curve::{g, g_hat, pairings_equal},
    hash::Label,
    secret::Secret,
    setup::PointPair,
    sigma::{Proof, Statement},
    wire::Checked,
};

/// `(g^z, ĝ^z)`, with a proof of `z`: without one, the last sender could cancel the others.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Factor {
    #[serde(rename = "twin")]
    pub(super) pair: PointPair,
    proof: Proof<1>,
}

fn statement(context: PartContext, pair: &PointPair) -> Statement<1> {
    Statement::same_logarithm(context.hasher(Label::CeremonyProof), &[(g(), *pair.plain)])
}

impl Factor {
    pub(super) fn new(context: PartContext, rng: &mut impl Rng) -> Self {
        let z = Secret::random(rng);
        let pair =
            PointPair { plain: Checked((g() * *z).into()), hat: Checked((g_hat() * *z).into()) };
        Self { pair, proof: statement(context, &pair).prove([&z], rng) }
    }

    pub(super) fn verify(&self, context: PartContext) -> Result<PointPair, Blame> {
        context.require(statement(context, &self.pair).verify(&self.proof).is_ok())?;
        // e(g^z, ĝ) = e(g, ĝ^z)
        context.require(pairings_equal((*self.pair.plain, g_hat()), (g(), *self.pair.hat)))?;
        Ok(self.pair)
    }
}

pub(super) fn product(pairs: &[PointPair]) -> PointPair {
    let plain: G1Projective = pairs.iter().map(|pair| G1Projective::from(*pair.plain)).sum();
    let hat: G2Projective = pairs.iter().map(|pair| G2Projective::from(*pair.hat)).sum();
    PointPair { plain: Checked(plain.into()), hat: Checked(hat.into()) }
}
