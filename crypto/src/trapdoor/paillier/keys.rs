//! A TGC's Paillier key, and its ring-Pedersen parameters over the same modulus.

use std::fmt;

use blstrs::Scalar;
use num_bigint::{BigUint, RandBigInt};
use num_traits::One;
use serde::{Deserialize, Serialize};

use super::{
    integer::{self, Integer, MARGIN},
    modular::{ModuloSquare, Ring},
    primes,
};
use crate::{Rng, secret::Secret};

/// The length of a modulus: 3,072 bits, or 2,048 for a test network.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u16")]
pub struct ModulusBits(u16);

impl ModulusBits {
    /// 2,048 bits: three times as fast as the default, and weaker than the curve.
    pub const TESTNET: Self = Self(2048);

    /// The number of bits.
    pub fn get(self) -> u16 {
        self.0
    }
}

impl Default for ModulusBits {
    fn default() -> Self {
        Self(3072)
    }
}

impl TryFrom<u16> for ModulusBits {
    type Error = &'static str;
    fn try_from(bits: u16) -> Result<Self, Self::Error> {
        let known = matches!(bits, 2048 | 3072);
        known.then_some(Self(bits)).ok_or("a Paillier modulus has 3072 or 2048 bits")
    }
}

/// The modulus `N`, and the bases of the commitment `t^m·∏ s_j^x_j mod N`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct PaillierPublicKey {
    pub(super) n: Integer,
    pub(super) t: Integer,
    pub(super) s: [Integer; 6],
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Unchecked {
    n: Integer,
    t: Integer,
    s: [Integer; 6],
}

impl TryFrom<Unchecked> for PaillierPublicKey {
    type Error = &'static str;
    fn try_from(Unchecked { n, t, s }: Unchecked) -> Result<Self, Self::Error> {
        ModulusBits::try_from(n.0.bits() as u16)?;
        let fits = n.0.bit(0) && s.iter().chain([&t]).all(|base| base.0 < n.0);
        fits.then_some(Self { n, t, s }).ok_or("a Paillier modulus is odd, and above its bases")
    }
}

impl PaillierPublicKey {
    /// The length of its modulus.
    pub fn bits(&self) -> ModulusBits {
        ModulusBits(self.n.0.bits() as u16)
    }

    pub(super) fn n_squared(&self) -> BigUint {
        &self.n.0 * &self.n.0
    }

    pub(super) fn is_ciphertext(&self, c: &BigUint) -> bool {
        *c < self.n_squared() && integer::is_unit(&(c % &self.n.0), &self.n.0)
    }

    /// `c·(1+N)^m`, which adds `m` to what `c` encrypts.
    pub(super) fn add(&self, c: &BigUint, m: &BigUint) -> BigUint {
        c * (m * &self.n.0 + 1u8) % self.n_squared()
    }
}

/// A TGC's Paillier secret.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "UncheckedSecret")]
pub struct PaillierKey {
    pub(super) public: PaillierPublicKey,
    pub(super) primes: [Integer; 2],
    /// 1 modulo `p²` and 0 modulo `q²`. It is kept, because finding it takes Euclid's algorithm on
    /// the bare primes.
    selector: Integer,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct UncheckedSecret {
    public: PaillierPublicKey,
    primes: [Integer; 2],
    selector: Integer,
}

impl TryFrom<UncheckedSecret> for PaillierKey {
    type Error = &'static str;
    fn try_from(key: UncheckedSecret) -> Result<Self, Self::Error> {
        let UncheckedSecret { public, primes, selector } = key;
        let [Integer(p), Integer(q)] = &primes;
        let fits = p * q == public.n.0
            && p.bits() == q.bits()
            && (&selector.0 % (p * p)).is_one()
            && &selector.0 % (q * q) == BigUint::ZERO;
        fits.then_some(Self { public, primes, selector }).ok_or("the Paillier key is damaged")
    }
}

impl fmt::Debug for PaillierKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("[secret]")
    }
}

/// A factor that blinds an exponent. It is odd and short, and so prime to `p` and to `p − 1`.
fn blinding(rng: &mut impl Rng) -> BigUint {
    rng.gen_biguint(MARGIN) | BigUint::one()
}

impl PaillierKey {
    /// A fresh modulus with a random square for `t`. The caller sets the bases `s`.
    pub(super) fn random(bits: ModulusBits, rng: &mut impl Rng) -> Self {
        loop {
            let [p, q] = [(); 2].map(|()| primes::random(u64::from(bits.0 / 2), rng));
            let Some(inverse) = (&q * &q).modinv(&(&p * &p)) else { continue };
            let n = &p * &q;
            let t = Integer(integer::random_unit(&n, rng).pow(2) % &n);
            return Self {
                public: PaillierPublicKey { s: [(); 6].map(|()| t.clone()), t, n: Integer(n) },
                selector: Integer(inverse * &q * &q),
                primes: [p, q].map(Integer),
            };
        }
    }

    /// The public key.
    pub fn public(&self) -> &PaillierPublicKey {
        &self.public
    }

    /// The number below `N²` that is `part(p, q)` modulo `p²`, and `part(q, p)` modulo `q²`.
    fn by_halves(&self, mut part: impl FnMut(&BigUint, &BigUint) -> BigUint) -> BigUint {
        let [Integer(p), Integer(q)] = &self.primes;
        let n_squared = self.public.n_squared();
        let selector = &self.selector.0 % &n_squared;
        (part(p, q) * &selector + part(q, p) * (&n_squared + 1u8 - &selector)) % n_squared
    }

    pub(super) fn encrypt(&self, m: &BigUint, rng: &mut impl Rng) -> BigUint {
        // Modulo p², the N-th powers are the p-th powers, which cost a quarter as much.
        let noise = self.by_halves(|p, _| {
            let base = rng.gen_biguint_range(&BigUint::one(), p);
            ModuloSquare::new(p).power(&base, &(p * blinding(rng)))
        });
        self.public.add(&noise, m)
    }

    /// What a ciphertext holds, from 0 to `N − 1`.
    pub(super) fn plaintext(&self, c: &BigUint, rng: &mut impl Rng) -> BigUint {
        let n = &self.public.n.0;
        let shift = rng.gen_biguint_below(n);
        let c = c * self.encrypt(&shift, rng) % self.public.n_squared();
        let shifted = self.by_halves(|p, q| {
            // c^e = 1 + m·e·q·p modulo p², for any multiple e of p − 1.
            let e = (p - 1u8) * blinding(rng);
            ModuloSquare::new(p).power(&c, &e) / p * (e * q).modinv(p).unwrap_or_default() % p
        });
        (shifted + n - shift) % n
    }

    /// Decrypts to an integer between `−N/2` and `N/2`, and reduces that. Read without a sign, a
    /// negative mask would show the user whether the TGC's secret is above a number of its choice.
    pub(super) fn decrypt(&self, c: &BigUint, rng: &mut impl Rng) -> Secret<Scalar> {
        // Adding N/2 first leaves no branch on the sign.
        let half = &self.public.n.0 >> 1u8;
        let raised = self.plaintext(&self.public.add(c, &half), rng);
        Secret::new(*integer::reduce(&raised) - *integer::reduce(&half))
    }
}
