//! The user's proof, for one key: it knows short integers `x = (r1', r2', w, u0, u1, u2)` with
//!
//! ```text
//! e0 = c1^r1'·c2^r2'·Enc(u0)    e1 = c3^w·Enc(u1)    e2 = c4^w·Enc(u2)        modulo N²
//! S  = t^m·∏ s_j^x_j                                                          modulo N
//! V_j = g^x_j·h1^b_j            for r1', r2' and w                            in G1
//! ```
//!
//! All of that is one homomorphism, [`Statement::image`], and the proof is Schnorr's for it. The
//! user cannot factor `N`, so `S` forces the `x_j` to be integers and short responses bound them,
//! as in CGGMP21's affine-operation proof. A second proof writes `g` in terms of each `V_j` and
//! `h1`, which takes an inverse of `x_j`.

use std::array;

use blstrs::{G1Affine, Scalar};
use num_bigint::{BigUint, RandBigInt};
use serde::{Deserialize, Serialize};

use super::{
    PaillierPublicKey,
    integer::{self, Integer, MARGIN},
    modular::{Modulo, ModuloSquare, Ring},
};
use crate::{
    Bytes, Error, Rng,
    curve::{G1, g},
    hash::Hasher,
    secret::Secret,
    setup::GENERATORS,
    sigma::{self, Equation, Linear, Proof},
    wire::Checked,
};

/// The length of each honest `x_j`. A mask is 128 bits longer than the two products that it hides.
const BITS: [u64; 6] = [255, 255, 255, 511 + MARGIN, 511 + MARGIN, 511 + MARGIN];

/// How much longer a nonce is than its secret: one margin for the challenge, and one to hide.
/// What passes is therefore below 2⁸⁹⁷ once decrypted, far from wrapping around `N/2`.
pub(super) const SLACK: u64 = 2 * MARGIN;

/// What the homomorphism takes: a witness, a nonce or a response.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Opening {
    pub(super) x: [Integer; 6],
    /// The randomness of the three encryptions.
    pub(super) noise: [Integer; 3],
    pub(super) m: Integer,
    pub(super) b: [Secret<Scalar>; 3],
}

/// What it gives: `(e0, e1, e2)`, `S` and the `V_j`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Image {
    pub(super) replies: [Integer; 3],
    pub(super) commitment: Integer,
    pub(super) points: [G1; 3],
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Proved {
    pub(super) image: Image,
    pub(super) challenge: Bytes<16>,
    pub(super) response: Opening,
    pub(super) invertible: Proof<6>,
}

impl Opening {
    pub(super) fn random(key: &PaillierPublicKey, slack: u64, rng: &mut impl Rng) -> Self {
        let n = &key.n.0;
        Self {
            x: BITS.map(|bits| Integer(rng.gen_biguint(bits + slack))),
            noise: [(); 3].map(|()| Integer(integer::random_unit(n, rng))),
            m: Integer(rng.gen_biguint(n.bits() + MARGIN + slack)),
            b: [(); 3].map(|()| Secret::random(rng)),
        }
    }

    pub(super) fn witness(key: &PaillierPublicKey, rng: &mut impl Rng) -> Self {
        let mut witness = Self::random(key, 0, rng);
        witness.x[..3].fill_with(|| Integer(integer::lift(&Secret::random(rng))));
        witness
    }

    pub(super) fn scalars(&self) -> [Secret<Scalar>; 6] {
        self.x.each_ref().map(|x| integer::reduce(&x.0))
    }
}

pub(super) struct Statement<'a> {
    pub(super) context: Hasher,
    pub(super) key: &'a PaillierPublicKey,
    pub(super) offer: &'a [Integer; 4],
}

impl Statement<'_> {
    pub(super) fn image(&self, opening: &Opening) -> Image {
        let key = self.key;
        let n = &self.key.n.0;
        let ciphertexts = ModuloSquare::new(n);
        let [c1, c2, c3, c4] = self.offer.each_ref().map(|c| &c.0);
        let x = opening.x.each_ref().map(|x| &x.0);
        let terms = [&[(c1, x[0]), (c2, x[1])][..], &[(c3, x[2])], &[(c4, x[2])]];
        let reply = |j: usize| {
            let powers = terms[j].iter().copied().chain([(&opening.noise[j].0, n)]);
            Integer(key.add(&ciphertexts.product(powers), x[3 + j]))
        };
        let powers = key.s.iter().map(|s| &s.0).zip(x).chain([(&key.t.0, &opening.m.0)]);
        let point =
            |j: usize| &GENERATORS.g * *integer::reduce(x[j]) + &GENERATORS.h1 * *opening.b[j];
        Image {
            replies: array::from_fn(reply),
            commitment: Integer(Modulo::new(n).product(powers)),
            points: array::from_fn(|j| Checked(point(j).into())),
        }
    }

    fn bound_to(&self, image: &Image) -> Hasher {
        self.context.clone().encoded(self.key).encoded(self.offer).encoded(image)
    }

    pub(super) fn challenge(&self, image: &Image, nonce: &Image) -> Bytes<16> {
        self.bound_to(image).put("affine").encoded(nonce).finish()
    }

    /// `g = V_j^(1/x_j)·h1^(−b_j/x_j)`.
    fn invertible(&self, image: &Image) -> sigma::Statement<6> {
        let equation = |j: usize| {
            Equation::G1(Linear::new(
                g(),
                [(image.points[j].0.into(), j), (GENERATORS.h1.clone(), 3 + j)],
            ))
        };
        let context = self.bound_to(image).put("invertible");
        sigma::Statement { context, equations: (0..3).map(equation).collect() }
    }

    pub(super) fn prove(&self, image: Image, witness: &Opening, rng: &mut impl Rng) -> Proved {
        self.prove_with(image, witness, &Opening::random(self.key, SLACK, rng), rng)
    }

    pub(super) fn prove_with(
        &self,
        image: Image,
        witness: &Opening,
        nonce: &Opening,
        rng: &mut impl Rng,
    ) -> Proved {
        let n = &self.key.n.0;
        let challenge = self.challenge(&image, &self.image(nonce));
        let e = BigUint::from_bytes_be(&challenge.0);
        let response = Opening {
            x: array::from_fn(|j| Integer(&nonce.x[j].0 + &e * &witness.x[j].0)),
            noise: array::from_fn(|j| {
                Integer(&nonce.noise[j].0 * Modulo::new(n).power(&witness.noise[j].0, &e) % n)
            }),
            m: Integer(&nonce.m.0 + &e * &witness.m.0),
            b: array::from_fn(|j| Secret::new(*nonce.b[j] + *integer::reduce(&e) * *witness.b[j])),
        };

        let x = witness.scalars();
        let inverses: [_; 6] = array::from_fn(|i| match i.checked_sub(3) {
            None => x[i].inverse(),
            Some(j) => Secret::new(-*witness.b[j] * *x[j].inverse()),
        });
        let invertible = self.invertible(&image).prove(inverses.each_ref().map(|y| &**y), rng);
        Proved { image, challenge, response, invertible }
    }

    /// Gives `(e0, e1, e2)`, which are then safe to decrypt. It uses no secret.
    pub(super) fn verify<'p>(&self, proved: &'p Proved) -> Result<&'p [Integer; 3], Error> {
        let Proved { image, challenge, response, invertible } = proved;
        let n = &self.key.n.0;
        let in_range = response.x.iter().zip(BITS).all(|(z, bits)| z.0.bits() <= bits + SLACK + 1)
            // Noise of zero would make the recomputed nonce zero, whatever the replies are.
            && response.noise.iter().all(|noise| integer::is_unit(&noise.0, n))
            && image.replies.iter().all(|reply| self.key.is_ciphertext(&reply.0))
            && image.commitment.0 < *n;
        if !in_range {
            return Err(Error::Proof);
        }
        self.invertible(image).verify(invertible)?;
        let nonce = self.nonce(proved).ok_or(Error::Proof)?;
        (self.challenge(image, &nonce) == *challenge).then_some(&image.replies).ok_or(Error::Proof)
    }

    /// `image(response) / image^challenge`.
    pub(super) fn nonce(
        &self,
        Proved { image, challenge, response, .. }: &Proved,
    ) -> Option<Image> {
        let e = BigUint::from_bytes_be(&challenge.0);
        let n = &self.key.n.0;
        let mut nonce = self.image(response);
        for (value, reply) in nonce.replies.iter_mut().zip(&image.replies) {
            value.0 = ModuloSquare::new(n).divide(&value.0, &reply.0, &e)?;
        }
        nonce.commitment.0 = Modulo::new(n).divide(&nonce.commitment.0, &image.commitment.0, &e)?;
        for (value, point) in nonce.points.iter_mut().zip(&image.points) {
            value.0 = G1Affine::from(value.0 - point.0 * *integer::reduce(&e));
        }
        Some(nonce)
    }
}
