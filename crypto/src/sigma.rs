//! Fiat-Shamir proofs of knowledge. A statement is written once, as data; the prover and the
//! verifier both read it, so they cannot disagree about an equation.

mod with_proof;

use blstrs::{G1Affine, G2Affine, Scalar};
use group::Curve;
use serde::{Deserialize, Serialize};

pub(crate) use self::with_proof::WithProof;
use crate::{
    Error, Rng,
    base::{Affine, Base},
    curve::Pairing,
    hash::{Hasher, Label},
    secret::Secret,
    wire::Checked,
};

/// A position in the witness.
pub(crate) type Unknown = usize;

/// `target = ∏ base^unknown`.
pub(crate) struct Linear<P> {
    target: Base<P>,
    terms: Vec<(Base<P>, Unknown)>,
}

impl<P: Affine> Linear<P> {
    pub(crate) fn new(
        target: impl Into<Base<P>>,
        terms: impl Into<Vec<(Base<P>, Unknown)>>,
    ) -> Self {
        Self { target: target.into(), terms: terms.into() }
    }
}

/// Makes the commitments in one group. A term that two equations share is raised once.
struct Committer<'a, P: Affine> {
    /// A prover's nonces, which are secret, or the responses that a verifier was sent.
    exponents: &'a [&'a Scalar],
    /// For a verifier.
    challenge: Option<&'a Scalar>,
    raised: Vec<((P, Unknown), P::Curve)>,
}

impl<'a, P: Affine> Committer<'a, P> {
    fn new(exponents: &'a [&'a Scalar], challenge: Option<&'a Scalar>) -> Self {
        Self { exponents, challenge, raised: Vec::new() }
    }

    fn power(&mut self, (base, unknown): &(Base<P>, Unknown)) -> P::Curve {
        let term = (**base, *unknown);
        let exponent = self.exponents[*unknown];
        if let Some((_, power)) = self.raised.iter().find(|(known, _)| *known == term) {
            return *power;
        }
        let public = self.challenge.is_some();
        let power = if public { base.public_power(exponent) } else { base * *exponent };
        self.raised.push((term, power));
        power
    }

    /// `∏ base^exponent`, divided for a verifier by `target^challenge`.
    fn commit(&mut self, Linear { target, terms }: &Linear<P>) -> P {
        let product: P::Curve = terms.iter().map(|term| self.power(term)).sum();
        match self.challenge.filter(|_| !bool::from(target.is_identity())) {
            Some(challenge) => (product - target.public_power(challenge)).to_affine(),
            None => product.to_affine(),
        }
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
        self.prove_with(witness, std::array::from_fn(|_| Secret::random(rng)))
    }

    /// The same proof each time, for an issuer that must be able to make its work again. The nonces
    /// come from the witness, which must be secret and uniform, and from all that the challenge hashes.
    pub(crate) fn prove_repeatably(self, witness: [&Scalar; N]) -> Proof<N> {
        let seed = Hasher::new(Label::ProofNonce).put(self.context.clone().finish::<32>());
        let seed = witness.into_iter().fold(seed, Hasher::element);
        self.prove_with(witness, std::array::from_fn(|i| seed.clone().number(i as u64).scalar()))
    }

    fn prove_with(self, witness: [&Scalar; N], nonces: [Secret<Scalar>; N]) -> Proof<N> {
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
        let mut plain = Committer::new(&exponents, claimed);
        let mut hat = Committer::new(&exponents, claimed);
        let commit = |hasher: Hasher, equation: &Equation| match equation {
            Equation::G1(linear) => hasher.element(&plain.commit(linear)),
            Equation::G2(linear) => hasher.element(&hat.commit(linear)),
            Equation::Paired(parts) => {
                let pairs = parts.iter().map(|(p, q)| (plain.commit(p), *q));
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
        let equation = |&(base, target): &(G1Affine, G1Affine)| {
            Equation::G1(Linear::new(target, [(base.into(), 0)]))
        };
        Self { context, equations: pairs.iter().map(equation).collect() }
    }
}
