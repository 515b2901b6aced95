//! Fiat-Shamir proofs of knowledge. A statement is written once, as data; the prover and the
//! verifier both read it, so they cannot disagree about an equation.

use blstrs::{G1Affine, G2Affine, Scalar};
use group::{Curve, prime::PrimeCurveAffine};
use serde::{Deserialize, Serialize};

use crate::{
    Error, Rng,
    curve::Pairing,
    hash::Hasher,
    secret::Secret,
    wire::{Checked, Element},
};

/// A position in the witness.
pub(crate) type Unknown = usize;

/// `target = ∏ base^unknown`.
pub(crate) struct Linear<P> {
    pub(crate) target: P,
    pub(crate) terms: Vec<(P, Unknown)>,
}

impl<P: PrimeCurveAffine<Scalar = Scalar> + Element> Linear<P> {
    pub(crate) fn new(target: P, terms: impl Into<Vec<(P, Unknown)>>) -> Self {
        Self { target, terms: terms.into() }
    }

    /// `∏ base^exponent`, divided for a verifier by `target^challenge`.
    fn commitment(&self, exponents: &[&Scalar], challenge: Option<&Scalar>) -> P {
        let terms = self.terms.iter().map(|(base, unknown)| *base * exponents[*unknown]);
        let correction = challenge.filter(|_| !bool::from(self.target.is_identity()));
        terms.chain(correction.map(|c| -self.target * c)).sum::<P::Curve>().to_affine()
    }
}

pub(crate) enum Equation {
    G1(Linear<G1Affine>),
    G2(Linear<G2Affine>),
    /// `∏ e(target, q) = ∏ e(∏ base^unknown, q)`. Exponents stay in G1, never in GT.
    Paired(Vec<(Linear<G1Affine>, G2Affine)>),
}

/// What is proved about `N` unknowns.
pub(crate) struct Statement<const N: usize> {
    /// A label, and every public value that the equations hold or the proof is bound to.
    pub(crate) context: Hasher,
    pub(crate) equations: Vec<Equation>,
}

/// A challenge, and one response for each unknown.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[serde(bound(serialize = "[Checked<Scalar>; N]: Serialize"))]
#[serde(bound(deserialize = "[Checked<Scalar>; N]: Deserialize<'de>"))]
pub(crate) struct Proof<const N: usize> {
    pub(crate) challenge: Checked<Scalar>,
    pub(crate) responses: [Checked<Scalar>; N],
}

impl<const N: usize> Statement<N> {
    pub(crate) fn prove(self, witness: [&Scalar; N], rng: &mut impl Rng) -> Proof<N> {
        let nonces: [_; N] = std::array::from_fn(|_| Secret::random(rng));
        let challenge = self.challenge(nonces.each_ref().map(|nonce| &**nonce), None);
        let responses = std::array::from_fn(|i| Checked(*nonces[i] + challenge * witness[i]));
        Proof { challenge: Checked(challenge), responses }
    }

    pub(crate) fn verify(self, proof: &Proof<N>) -> Result<(), Error> {
        let responses = proof.responses.each_ref().map(|response| &response.0);
        let challenge = self.challenge(responses, Some(&proof.challenge));
        if challenge == *proof.challenge { Ok(()) } else { Err(Error::Proof) }
    }

    /// Hashes the context and one commitment for each equation.
    fn challenge(self, exponents: [&Scalar; N], claimed: Option<&Scalar>) -> Scalar {
        let commit = |hasher: Hasher, equation: &Equation| match equation {
            Equation::G1(linear) => hasher.element(&linear.commitment(&exponents, claimed)),
            Equation::G2(linear) => hasher.element(&linear.commitment(&exponents, claimed)),
            Equation::Paired(parts) => {
                let pairs = parts.iter().map(|(p, q)| (p.commitment(&exponents, claimed), *q));
                hasher.put(Pairing::product(pairs).to_bytes())
            }
        };
        *self.equations.iter().fold(self.context, commit).scalar()
    }
}

impl Statement<1> {
    /// Knowledge of one `x` with `target = base^x` for every `(base, target)` given.
    pub(crate) fn same_logarithm(context: Hasher, pairs: &[(G1Affine, G1Affine)]) -> Self {
        let context = pairs.iter().fold(context, |h, (base, to)| h.element(base).element(to));
        let equation = |&(base, target)| Equation::G1(Linear::new(target, [(base, 0)]));
        Self { context, equations: pairs.iter().map(equation).collect() }
    }
}
