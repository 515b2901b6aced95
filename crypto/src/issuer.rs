//! Camenisch-Lysyanskaya credentials as an issuer makes them and as a user checks them. The issuer
//! is the CA or a project's steward.
//!
//! Whether a credential is valid must be something that its issuer could have worked out alone.
//! Otherwise the issuer could build one from a quota serial `(Q, S)`, with `a = Q`, and learn from the
//! user's acceptance that `S = Q^x_u`. So a credential comes with a proof of `log_g a`, and a key with
//! a proof of `(x, y)`. Only the CA's keys from before there were projects have no proofs.

use blstrs::{G1Affine, Scalar};
use ff::Field;

use crate::{
    Bytes, Error,
    curve::{g_hat, pairings_equal},
    hash::{Hasher, Label},
    reg::{Epoch, EpochKey, IssuedCredential, UserKey},
    registry::Point,
    secret::Secret,
    setup::GENERATORS,
    sigma::{Equation, Linear, Statement},
    wire::Checked,
};

/// `σ = (a, b, c)`, checked by its holder.
pub(crate) type Sigma = [Secret<G1Affine>; 3];

/// An issuer's secrets for one epoch.
pub(crate) struct Issuer {
    pub(crate) x: Secret<Scalar>,
    pub(crate) y: Secret<Scalar>,
}

impl Issuer {
    /// From a PRF that is keyed for this epoch alone.
    pub(crate) fn derive(prf: &Hasher) -> Self {
        let [x, y] = ["x", "y"].map(|name| prf.clone().put(name).scalar());
        Self { x, y }
    }

    /// The public key, without its proof.
    pub(crate) fn key(&self, epoch: Epoch) -> EpochKey {
        let [x, y] = [&self.x, &self.y].map(|secret| (&GENERATORS.g_hat * **secret).into());
        EpochKey { epoch, x: Checked(x), y: y.into() }
    }

    /// `σ = (g^r, a^y, a^x·Y_u^(r·x·y))`, without its proof. `r` must be for this key and user alone.
    pub(crate) fn sign(&self, r: &Scalar, user: &Point) -> Result<IssuedCredential, Error> {
        let y_u: G1Affine = user.0.unpack()?;
        let a_to = |exponent: Scalar| &GENERATORS.g * (r * exponent);
        let sigma =
            [a_to(Scalar::ONE), a_to(*self.y), a_to(*self.x) + y_u * (r * *self.x * *self.y)];
        let [a, b, c] = sigma.map(|point| Bytes(point.to_compressed()));
        Ok(IssuedCredential { a: a.0.into(), b, c })
    }

    /// The same, with the proof of `r`.
    pub(crate) fn sign_proved(&self, r: &Scalar, user: &Point) -> Result<IssuedCredential, Error> {
        let mut issued = self.sign(r, user)?;
        let a = (&GENERATORS.g * *r).into();
        issued.a.proof = Some(issued.statement(a).prove_repeatably([r]));
        Ok(issued)
    }
}

impl EpochKey {
    /// `PoK{(x, y) : X̂ = ĝ^x, Ŷ = ĝ^y}`. The `issuer` says whose key it is.
    pub(crate) fn statement(&self, issuer: Hasher) -> Statement<2> {
        let equation = |target, unknown| {
            Equation::G2(Linear::new(target, [(GENERATORS.g_hat.clone(), unknown)]))
        };
        Statement {
            context: self.bind(issuer),
            equations: vec![equation(*self.x, 0), equation(*self.y, 1)],
        }
    }
}

impl IssuedCredential {
    /// `PoK{r : a = g^r}`, where `a` is this credential's.
    fn statement(&self, a: G1Affine) -> Statement<1> {
        Statement {
            context: Hasher::new(Label::CredentialProof).put(*self.a).put(self.b).put(self.c),
            equations: vec![Equation::G1(Linear::new(a, [(GENERATORS.g.clone(), 0)]))],
        }
    }

    /// Checks that its issuer knows `log_g a`. It takes no secret, so it ends alike for every user.
    pub(crate) fn check_proof(&self) -> Result<(), Error> {
        let proof = self.a.proof.as_ref().ok_or(Error::Proof)?;
        self.statement(Bytes(*self.a).unpack()?).verify(proof)
    }
}

impl UserKey {
    /// Checks that `issued` signs this user's `x_u` under `key`. Any proofs must be checked first.
    pub(crate) fn check_signature(
        &self,
        issued: &IssuedCredential,
        key: &EpochKey,
    ) -> Result<Option<Sigma>, Error> {
        let [a, b, c]: [G1Affine; 3] =
            [Bytes(*issued.a).unpack()?, issued.b.unpack()?, issued.c.unpack()?];
        // e(a, Ŷ) = e(b, ĝ)  and  e(a·b^x_u, X̂) = e(c, ĝ)
        let genuine = pairings_equal((a, *key.y), (b, g_hat()))
            && pairings_equal(((b * *self.0 + a).into(), *key.x), (c, g_hat()));
        Ok(genuine.then(|| [a, b, c].map(Secret::new)))
    }
}
