//! One member's factor of `g0` or `g1`. Their logarithms stay unknown while one member is honest.

use blstrs::{G1Projective, G2Projective};
use serde::{Deserialize, Serialize};

use super::{Blame, Place};
use crate::{
    Rng,
    curve::{g, g_hat, pairings_equal},
    hash::Label,
    secret::Secret,
    setup::Twin,
    sigma::{Proof, Statement},
    wire::Checked,
};

/// `(g^z, ĝ^z)`, with a proof of `z`: without one, the last sender could cancel the others.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Factor {
    pub(super) twin: Twin,
    proof: Proof<1>,
}

fn statement(place: Place, twin: &Twin) -> Statement<1> {
    Statement::same_logarithm(place.hasher(Label::CeremonyProof), &[(g(), *twin.plain)])
}

impl Factor {
    pub(super) fn new(place: Place, rng: &mut impl Rng) -> Self {
        let z = Secret::random(rng);
        let twin = Twin { plain: Checked((g() * *z).into()), hat: Checked((g_hat() * *z).into()) };
        Self { twin, proof: statement(place, &twin).prove([&z], rng) }
    }

    pub(super) fn verify(&self, place: Place) -> Result<Twin, Blame> {
        place.require(statement(place, &self.twin).verify(&self.proof).is_ok())?;
        // e(g^z, ĝ) = e(g, ĝ^z)
        place.require(pairings_equal((*self.twin.plain, g_hat()), (g(), *self.twin.hat)))?;
        Ok(self.twin)
    }
}

pub(super) fn product(twins: &[Twin]) -> Twin {
    let plain: G1Projective = twins.iter().map(|twin| G1Projective::from(*twin.plain)).sum();
    let hat: G2Projective = twins.iter().map(|twin| G2Projective::from(*twin.hat)).sum();
    Twin { plain: Checked(plain.into()), hat: Checked(hat.into()) }
}
