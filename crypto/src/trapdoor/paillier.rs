//! Issuance in two rounds, by the paper's TPP-Modulo-Arithmetics.
//!
//! The user mixes randomness of its own into each key, under the TGC's Paillier key, so a TGC that
//! follows the protocol cannot recognise the key later. One exchange gives a share of both keys:
//!
//! | Step | Who | Sends | Keeps |
//! |---|---|---|---|
//! | [`TgcKey::offer`] | TGC | [`Offer`] | [`Pending`] |
//! | [`Query::respond`] | user | [`Response`] | [`Unmask`] |
//! | [`TgcKey::answer`] | TGC | [`Answer`] | |
//! | [`Query::finish`] | user | | a [`KeyShare`], for [`Query::combine`] |
//!
//! `num-bigint` neither runs in constant time nor wipes its memory. So the TGC blinds base and
//! exponent wherever it uses its primes, and no integer of the user's depends on its keyword.

mod integer;
mod key_proof;
mod keys;
mod primes;
mod proof;
#[cfg(test)]
mod tests;

use blstrs::{G2Affine, Scalar};
use serde::{Deserialize, Serialize};

pub use key_proof::ProvedKey;
pub use keys::{ModulusBits, PaillierKey, PaillierPublicKey};

use self::{
    integer::Integer,
    proof::{Opening, Proved, Statement},
};
use super::{Key, KeyShare, Query, TgcKey};
use crate::{
    Error, Rng, ShareIndex,
    base::Base,
    hash::{Hasher, Label},
    record::RecordId,
    record_validation::ValidRecord,
    secret::Secret,
    setup::GENERATORS,
};

/// One value for each of the two keys.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Both<T> {
    search: T,
    open: T,
}

/// The TGC's first message: for each key, `Enc(r̂1·t1·t2)`, `Enc(r̂2·t3·t4)`, `Enc(α_i·t2)` and
/// `Enc(α_i·t1)`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Offer(Both<[Integer; 4]>);

/// What a TGC keeps of an offer. Two answers with one `r̂1` would give away `û^(α_i·t2)`, a share
/// of the key to every keyword, so this cannot be copied or stored, and answering uses it up.
///
/// ```compile_fail,E0382
/// # use tracedoor_crypto::{Rng, trapdoor::{TgcKey, paillier::*}};
/// fn twice(tgc: &TgcKey, key: &PaillierKey, p: Pending, r: &Response, rng: &mut impl Rng) {
///     let _ = tgc.answer(key, p, r, rng);
///     let _ = tgc.answer(key, p, r, rng);
/// }
/// ```
#[derive(Debug)]
pub struct Pending {
    record: RecordId,
    blinded_keyword: G2Affine,
    offer: Offer,
    r_hat: Both<[Secret<Scalar>; 2]>,
}

/// The user's message: for each key, three ciphertexts and the proof that they are well formed.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Response(Box<Both<Proved>>);

/// What a user keeps of a response: `r1', r2', w, u0, u1, u2` for each key.
#[derive(Debug)]
pub struct Unmask {
    from: ShareIndex,
    values: Both<[Secret<Scalar>; 6]>,
}

/// The TGC's second message: both keys, masked.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Answer(Both<Key>);

/// Binds a proof to one record, one TGC and one of the two keys.
fn context(record: RecordId, tgc: ShareIndex, which: &str) -> Hasher {
    Hasher::new(Label::PaillierProof).put(record).number(tgc.0.get()).put(which)
}

impl TgcKey {
    /// Starts to answer a record. The caller must have seen the record committed: that is what
    /// makes the query traceable.
    pub fn offer(
        &self,
        key: &PaillierKey,
        record: &ValidRecord,
        rng: &mut impl Rng,
    ) -> (Offer, Pending) {
        let [t1, t2, t3, t4] = self.t.each_ref().map(|t| &**t);
        let mut fresh = || [(); 2].map(|()| Secret::random(rng));
        let r_hat = Both { search: fresh(), open: fresh() };
        let mut encrypt = |[r1, r2]: &[Secret<Scalar>; 2]| {
            [**r1 * t1 * t2, **r2 * t3 * t4, *self.alpha * t2, *self.alpha * t1]
                .map(|factor| Integer(key.encrypt(&integer::lift(&factor), rng)))
        };
        let offer = Offer(Both { search: encrypt(&r_hat.search), open: encrypt(&r_hat.open) });
        let (blinded_keyword, record) = (record.elements.blinded_keyword, record.id());
        (offer.clone(), Pending { record, blinded_keyword, offer, r_hat })
    }

    /// Checks both proofs and, only then, decrypts and answers.
    pub fn answer(
        &self,
        key: &PaillierKey,
        pending: Pending,
        Response(response): &Response,
        rng: &mut impl Rng,
    ) -> Result<Answer, Error> {
        let Pending { record, blinded_keyword: h, offer: Offer(offer), r_hat } = pending;
        let verify = |which, offer, proved| {
            let context = context(record, self.index, which);
            Statement { context, key: key.public(), offer }.verify(proved)
        };
        let search = verify("search", &offer.search, &response.search)?;
        let open = verify("open", &offer.open, &response.open)?;

        let [t1, t2, t3, t4] = self.t.each_ref().map(|t| &**t);
        let mut masked =
            |replies: &[Integer; 3], [r1, r2]: [Secret<Scalar>; 2], u: &Base<G2Affine>| {
                let [x0, x1, x2] = replies.each_ref().map(|reply| key.decrypt(&reply.0, rng));
                Key::new([
                    &GENERATORS.g_hat * *x0,
                    u * *x1 - h * (*r1 * t2),
                    u * *x2 - h * (*r1 * t1),
                    h * -(*r2 * t4),
                    h * -(*r2 * t3),
                ])
            };
        Ok(Answer(Both {
            search: masked(search, r_hat.search, &GENERATORS.u_search),
            open: masked(open, r_hat.open, &GENERATORS.u_open),
        }))
    }
}

impl Query {
    /// Responds to the offer of TGC `from`, whose `key` the caller takes from the genesis.
    ///
    /// Nothing in the response depends on `u3`. With the paper's `w = −u3/r1'`, a TGC that
    /// encrypted oversized values could read `u3` past the masks, and then test keywords.
    pub fn respond(
        &self,
        from: ShareIndex,
        key: &PaillierPublicKey,
        Offer(offer): &Offer,
        rng: &mut impl Rng,
    ) -> Result<(Response, Unmask), Error> {
        if !offer.search.iter().chain(&offer.open).all(|c| key.is_ciphertext(&c.0)) {
            return Err(Error::Share(from));
        }
        let mut half = |which, offer| {
            let statement =
                Statement { context: context(self.record.id(), from, which), key, offer };
            let witness = Opening::witness(key, rng);
            (statement.prove(statement.image(&witness), &witness, rng), witness.scalars())
        };
        let (search, open) = (half("search", &offer.search), half("open", &offer.open));
        Ok((
            Response(Box::new(Both { search: search.0, open: open.0 })),
            Unmask { from, values: Both { search: search.1, open: open.1 } },
        ))
    }

    /// Removes the masks, which leaves ordinary keys with randomness `−u3·r̂1/w` and
    /// `−u3·r̂2·r2'/(w·r1')`.
    pub fn finish(&self, Unmask { from, values }: Unmask, Answer(answer): Answer) -> KeyShare {
        let unmask = |Key(d), [r1, r2, w, u0, u1, u2]: [Secret<Scalar>; 6], u: &Base<G2Affine>| {
            let first = Secret::new(-*w.inverse());
            let rest = Secret::new(*first * *r1.inverse());
            Key::new([
                (*d[0] - &GENERATORS.g_hat * *u0) * (*rest * *self.u3),
                (*d[1] - u * *u1) * *first,
                (*d[2] - u * *u2) * *first,
                *d[3] * (*rest * *r2),
                *d[4] * (*rest * *r2),
            ])
        };
        KeyShare {
            index: from,
            search: unmask(answer.search, values.search, &GENERATORS.u_search),
            open: unmask(answer.open, values.open, &GENERATORS.u_open),
        }
    }
}
