//! Showing a credential without showing whose it is. A query record holds a showing, and so does
//! each of a user's requests.

use blstrs::{G1Affine, Scalar};
use group::prime::PrimeCurveAffine;
use serde::{Deserialize, Serialize};

use crate::{
    Bytes, Error, Rng,
    curve::{g_hat, pairings_equal},
    hash::{Digest, Hasher, Label},
    issuer::Sigma,
    reg::{Credential, Epoch, EpochKey},
    secret::Secret,
    setup::ChainId,
    sigma::{Equation, Linear, Proof, Statement, Unknown},
};

/// `(ã, b̃, c̃) = (a^r', b^r', c^(r'·r''))`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Blinded {
    pub(crate) a: G1Affine,
    pub(crate) b: G1Affine,
    pub(crate) c: G1Affine,
}

impl Blinded {
    /// Blinds a credential afresh. Also gives `κ = 1/r''`.
    pub(crate) fn new(sigma: &Sigma, rng: &mut impl Rng) -> (Self, Secret<Scalar>) {
        let r1 = Secret::random(rng);
        let r2 = Secret::random(rng);
        let [a, b, c] = sigma;
        let [a, b, c] = [**a * *r1, **b * *r1, **c * (*r1 * *r2)].map(G1Affine::from);
        (Self { a, b, c }, r2.inverse())
    }

    pub(crate) fn pack(&self) -> [Bytes<48>; 3] {
        [self.a, self.b, self.c].map(|point| Bytes(point.to_compressed()))
    }

    /// Refuses the identity: `(1, 1, 1)` satisfies both checks below.
    pub(crate) fn unpack([a, b, c]: &[Bytes<48>; 3]) -> Result<Self, Error> {
        Ok(Self { a: a.unpack()?, b: b.unpack()?, c: c.unpack()? })
    }

    /// The first check: `e(ã, Ŷ) = e(b̃, ĝ)`.
    ///
    /// It must stay apart from the proof. Folded into the proof's pairing product, its failure
    /// would be absorbed by the commitment, and a stranger would pass with `κ = 0`.
    pub(crate) fn check(&self, key: &EpochKey) -> Result<(), Error> {
        let holds = pairings_equal((self.a, *key.y), (self.b, g_hat()));
        if holds { Ok(()) } else { Err(Error::Credential) }
    }

    /// The second check, to be proved: `e(c̃, ĝ)^κ · e(b̃, X̂)^(−x_u) = e(ã, X̂)`.
    pub(crate) fn equation(&self, key: &EpochKey, kappa: Unknown, x_u: Unknown) -> Equation {
        Equation::Paired(vec![
            (Linear::new(G1Affine::identity(), [(self.c.into(), kappa)]), g_hat()),
            (Linear::new(self.a, [((-self.b).into(), x_u)]), *key.x),
        ])
    }
}

/// Proves that some registered user stands behind one request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Showing {
    pub(crate) epoch: Epoch,
    pub(crate) credential: [Bytes<48>; 3],
    pub(crate) proof: Proof<2>,
}

/// `PoK{(κ, x_u)}`, bound to `request`.
pub(crate) fn statement(
    chain: ChainId,
    key: &EpochKey,
    blinded: &Blinded,
    request: &Digest,
) -> Statement<2> {
    let context = key.bind(Hasher::new(Label::ShowingProof).put(chain));
    let context = blinded.pack().iter().fold(context, Hasher::put).put(request);
    Statement { context, equations: vec![blinded.equation(key, 0, 1)] }
}

impl Showing {
    /// Shows `credential` for the request with this hash.
    pub fn new(
        chain: ChainId,
        credential: &Credential,
        request: &Digest,
        rng: &mut impl Rng,
    ) -> Self {
        let (blinded, kappa) = Blinded::new(&credential.sigma, rng);
        let proof = statement(chain, &credential.key, &blinded, request)
            .prove([&kappa, &credential.x_u], rng);
        Self { epoch: credential.epoch(), credential: blinded.pack(), proof }
    }

    /// The epoch that it claims.
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// Checks that a holder of a credential under `key` made it for this request.
    pub fn verify(&self, chain: ChainId, key: &EpochKey, request: &Digest) -> Result<(), Error> {
        if self.epoch != key.epoch() {
            return Err(Error::Credential);
        }
        let blinded = Blinded::unpack(&self.credential)?;
        blinded.check(key)?;
        statement(chain, key, &blinded, request).verify(&self.proof)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Consortium, rng};

    #[test]
    fn a_showing_is_good_for_one_request_on_one_chain_in_one_epoch() {
        let rng = &mut rng(1);
        let world = Consortium::new(1, 1, rng);
        let chain = world.system.chain();
        let key = &world.epoch_key;
        let request = Bytes::random(rng);
        let showing = Showing::new(chain, &world.user(rng).1, &request, rng);
        assert_eq!(showing.verify(chain, key, &request), Ok(()));
        assert_eq!(showing.verify(chain, key, &Bytes::ZERO), Err(Error::Proof));
        assert_eq!(showing.verify(ChainId(Bytes::ZERO), key, &request), Err(Error::Proof));
        let relabelled = Showing { epoch: Epoch(1), ..showing };
        assert_eq!(relabelled.verify(chain, key, &request), Err(Error::Credential));
        let next = world.ca.epoch_key(Epoch(1));
        assert_eq!(relabelled.verify(chain, &next, &request), Err(Error::Credential));
    }
}
