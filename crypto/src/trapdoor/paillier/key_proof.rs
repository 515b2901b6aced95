//! The proof that a TGC's public key hides what users put under it. It has two parts.
//!
//! **`N` is prime to `φ(N)`**, so a re-randomised ciphertext shows its plaintext and no more. The
//! TGC gives `N`-th roots of eight hashed numbers. Were a prime above 2¹⁶ to divide both, only one
//! number in 2¹⁶ would have a root.
//!
//! **Every `s_j` is a power of `t`**, so a commitment shows nothing. The TGC gives `σ_j` with
//! `s_j = σ_j^L`, where `L = lcm(1..256)`, and sixteen Schnorr proofs of all the `log_t(σ_j)`, with
//! a one-byte challenge for each. If `s_j` is no power of `t`, then the order of `σ_j` modulo those
//! powers does not divide `L`; so it is above 256, and at most one value of that byte can be met.

use std::array;

use num_bigint::{BigUint, RandBigInt};
use num_integer::Integer as _;
use num_traits::One;
use serde::{Deserialize, Serialize};

use super::{
    ModulusBits, PaillierKey, PaillierPublicKey,
    integer::{self, Integer, MARGIN},
    primes,
};
use crate::{
    Bytes, Error, Rng,
    hash::{Digest, Hasher, Label},
    keygen::MemberId,
};

const ROOTS: usize = 8;
const ROUNDS: usize = 16;

/// A public key as a TGC brings it to the ceremony, or to the amendment that gives it the role.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProvedKey {
    key: PaillierPublicKey,
    roots: [Integer; ROOTS],
    sigma: [Integer; 6],
    challenge: Bytes<{ 6 * ROUNDS }>,
    responses: [Integer; ROUNDS],
}

pub(super) fn lcm() -> BigUint {
    (1..=256u32).fold(BigUint::one(), |lcm, i| lcm.lcm(&i.into()))
}

pub(super) fn context(ceremony: &Digest, sender: MemberId, key: &PaillierPublicKey) -> Hasher {
    Hasher::new(Label::PaillierKeyProof).put(ceremony).number(sender.0).encoded(key)
}

/// The numbers whose roots are asked for.
fn powers(context: &Hasher, n: &BigUint) -> [BigUint; ROOTS] {
    let wide = |i: usize| context.clone().put("root").number(i as u64).finish::<416>();
    array::from_fn(|i| BigUint::from_bytes_be(&wide(i).0) % n)
}

fn challenge(context: Hasher, sigma: &[Integer; 6], nonces: &[BigUint]) -> Bytes<{ 6 * ROUNDS }> {
    nonces.iter().fold(context.put("bases").encoded(sigma), Hasher::element).finish()
}

impl PaillierKey {
    /// Makes a key, and its proof for one member in one ceremony.
    pub fn generate(
        bits: ModulusBits,
        ceremony: &Digest,
        sender: MemberId,
        rng: &mut impl Rng,
    ) -> (Self, ProvedKey) {
        let mut key = Self::random(bits, rng);
        let [Integer(p), Integer(q)] = &key.primes;
        let n = &key.public.n.0;
        let t = &key.public.t.0;
        let order = (p - 1u8) * (q - 1u8);
        let logarithms = [(); 6].map(|()| rng.gen_biguint_below(n));
        let sigma = logarithms.each_ref().map(|log| Integer(t.modpow(log, n)));
        key.public.s = sigma.each_ref().map(|sigma| Integer(sigma.0.modpow(&lcm(), n)));
        let context = context(ceremony, sender, &key.public);
        let proved = ProvedKey::new(context, &key.public, &order, sigma, &logarithms, rng);
        (key, proved)
    }
}

impl ProvedKey {
    pub(super) fn new(
        context: Hasher,
        key: &PaillierPublicKey,
        order: &BigUint,
        sigma: [Integer; 6],
        logarithms: &[BigUint; 6],
        rng: &mut impl Rng,
    ) -> Self {
        let n = &key.n.0;
        let t = &key.t.0;
        let inverse = n.modinv(order).unwrap_or_default();
        let roots = powers(&context, n).map(|power| {
            let blind = integer::random_unit(n, rng);
            let exponent = &inverse + order * rng.gen_biguint(MARGIN);
            let root = (power * blind.modpow(n, n)).modpow(&exponent, n);
            Integer(root * blind.modinv(n).unwrap_or_default() % n)
        });

        // Six bytes times six logarithms come to less than 2¹¹·N.
        let nonces = [(); ROUNDS].map(|()| rng.gen_biguint(n.bits() + 11 + MARGIN));
        let challenge = challenge(context, &sigma, &nonces.each_ref().map(|a| t.modpow(a, n)));
        let responses = array::from_fn(|round| {
            let terms = logarithms.iter().zip(&challenge.0[6 * round..]).map(|(log, e)| log * e);
            Integer(&nonces[round] + terms.sum::<BigUint>())
        });
        Self { key: key.clone(), roots, sigma, challenge, responses }
    }

    /// The key, whether or not its proof holds.
    pub fn key(&self) -> &PaillierPublicKey {
        &self.key
    }

    /// Checks that `sender` made the proof in this ceremony, and that it holds.
    pub fn verify(&self, ceremony: &Digest, sender: MemberId) -> Result<(), Error> {
        let context = context(ceremony, sender, &self.key);
        let holds = self.modulus_holds(&context) && self.bases_hold(context) == Some(true);
        if holds { Ok(()) } else { Err(Error::Proof) }
    }

    fn modulus_holds(&self, context: &Hasher) -> bool {
        let n = &self.key.n.0;
        let is_root = |(root, power): (&Integer, BigUint)| {
            integer::is_unit(&root.0, n) && root.0.modpow(n, n) == power
        };
        !primes::has_small_factor(n) && self.roots.iter().zip(powers(context, n)).all(is_root)
    }

    fn bases_hold(&self, context: Hasher) -> Option<bool> {
        let n = &self.key.n.0;
        let t = &self.key.t.0;
        let lcm = lcm();
        let inverses = self.sigma.iter().map(|sigma| sigma.0.modinv(n));
        let inverses = inverses.collect::<Option<Vec<_>>>()?;
        let nonce = |(response, bytes): (&Integer, &[u8; 6])| {
            let powers = inverses.iter().zip(bytes).map(|(x, e)| x.modpow(&(*e).into(), n));
            powers.fold(t.modpow(&response.0, n), |product, power| product * power % n)
        };
        let rounds = self.responses.iter().zip(self.challenge.0.as_chunks().0);
        let nonces: Vec<_> = rounds.map(nonce).collect();
        Some(
            integer::is_unit(t, n)
                && self.sigma.iter().zip(&self.key.s).all(|(x, s)| x.0.modpow(&lcm, n) == s.0)
                && challenge(context, &self.sigma, &nonces) == self.challenge,
        )
    }
}
