//! Issuance in two rounds, by the paper's TPP-Modulo-Arithmetics.
//!
//! The user mixes randomness of its own into each key, under the TGC's Paillier key, so a TGC that
//! follows the protocol cannot recognise the key later. One exchange gives a share of the search key:
//!
//! | Step | Who | Sends | Keeps |
//! |---|---|---|---|
//! | [`TgcKey::offer`] | TGC | [`Offer`] | [`Pending`] |
//! | [`Query::respond`] | user | [`Response`] | [`Unmask`] |
//! | [`TgcKey::answer`] | TGC | [`Answer`] | |
//! | [`Query::finish`] | user | | with its open keys, a [`KeyShare`] for [`Query::combine`] |
//!
//! Programs of format 1 put the open key through it too: see [`Both`].
//!
//! `num-bigint` neither runs in constant time nor wipes its memory. So the TGC blinds base and
//! exponent wherever it uses its primes, and no integer of the user's depends on its keyword.

mod both;
mod integer;
mod key_proof;
mod keys;
mod modular;
mod montgomery;
mod primes;
mod proof;
#[cfg(test)]
mod tests;

use blstrs::{G2Affine, Scalar};
use serde::{Deserialize, Serialize};

pub use both::Both;
pub use key_proof::ProvedKey;
pub use keys::{ModulusBits, PaillierKey, PaillierPublicKey};

use self::{
    integer::Integer,
    proof::{Opening, Proved, Statement},
};
use super::{Key, KeyShare, OpenShare, Query, TgcKey};
use crate::{
    Error, Rng, ShareIndex,
    base::Base,
    hash::{Hasher, Label},
    period::KeyDomain,
    record::RecordId,
    record_validation::ValidRecord,
    secret::Secret,
    setup::{ChainId, GENERATORS},
};

/// The TGC's first message: `Enc(r̂1·t1·t2)`, `Enc(r̂2·t3·t4)`, `Enc(α_i·t2)` and `Enc(α_i·t1)`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Offer([Integer; 4]);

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
    chain: ChainId,
    domain: KeyDomain,
    blinded_keyword: G2Affine,
    offer: Offer,
    r_hat: [Secret<Scalar>; 2],
}

/// The user's message: three ciphertexts, and the proof that they are well formed.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Response(Box<Proved>);

/// What a user keeps of a response: `r1', r2', w, u0, u1, u2`.
#[derive(Debug)]
pub struct Unmask {
    from: ShareIndex,
    values: [Secret<Scalar>; 6],
}

/// The TGC's second message: the key, masked.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Answer(Key);

/// Which key an exchange is for.
#[derive(Clone, Copy)]
enum Purpose {
    Search,
    Open,
}

impl Purpose {
    /// Binds a proof to one record, one TGC and this key.
    fn context(self, record: RecordId, tgc: ShareIndex) -> Hasher {
        let name = match self {
            Self::Search => "search",
            Self::Open => "open",
        };
        Hasher::new(Label::PaillierProof).put(record).number(tgc.0.get()).put(name)
    }

    fn base(self, chain: ChainId, domain: KeyDomain) -> Base<G2Affine> {
        match self {
            Self::Search => domain.search_base(chain),
            Self::Open => domain.open_base(chain),
        }
    }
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
        self.offer_with([(); 2].map(|()| Secret::random(rng)), key, record, rng)
    }

    fn offer_with(
        &self,
        r_hat: [Secret<Scalar>; 2],
        key: &PaillierKey,
        record: &ValidRecord,
        rng: &mut impl Rng,
    ) -> (Offer, Pending) {
        let [t1, t2, t3, t4] = self.t.each_ref().map(|t| &**t);
        let factors =
            [*r_hat[0] * t1 * t2, *r_hat[1] * t3 * t4, *self.alpha * t2, *self.alpha * t1];
        let offer = Offer(factors.map(|factor| Integer(key.encrypt(&integer::lift(&factor), rng))));
        let blinded_keyword = record.elements.blinded_keyword;
        let chain = record.chain;
        let domain = record.domain();
        let record = record.id();
        (offer.clone(), Pending { record, chain, domain, blinded_keyword, offer, r_hat })
    }

    /// Checks the proof and, only then, decrypts and answers.
    pub fn answer(
        &self,
        key: &PaillierKey,
        pending: Pending,
        response: &Response,
        rng: &mut impl Rng,
    ) -> Result<Answer, Error> {
        self.answer_for(Purpose::Search, key, pending, response, rng)
    }

    fn answer_for(
        &self,
        purpose: Purpose,
        key: &PaillierKey,
        Pending { record, chain, domain, blinded_keyword: h, offer, r_hat: [r1, r2] }: Pending,
        Response(proved): &Response,
        rng: &mut impl Rng,
    ) -> Result<Answer, Error> {
        let context = purpose.context(record, self.index);
        let replies = Statement { context, key: key.public(), offer: &offer.0 }.verify(proved)?;
        let [x0, x1, x2] = replies.each_ref().map(|reply| key.decrypt(&reply.0, rng));
        let [t1, t2, t3, t4] = self.t.each_ref().map(|t| &**t);
        let u = &purpose.base(chain, domain);
        Ok(Answer(Key::new([
            &GENERATORS.g_hat * *x0,
            u * *x1 - h * (*r1 * t2),
            u * *x2 - h * (*r1 * t1),
            h * -(*r2 * t4),
            h * -(*r2 * t3),
        ])))
    }
}

impl Query {
    /// Responds to the offer of TGC `from`, whose `key` the caller takes from the roster.
    ///
    /// Nothing in the response depends on `u3`. With the paper's `w = −u3/r1'`, a TGC that
    /// encrypted oversized values could read `u3` past the masks, and then test keywords.
    pub fn respond(
        &self,
        from: ShareIndex,
        key: &PaillierPublicKey,
        offer: &Offer,
        rng: &mut impl Rng,
    ) -> Result<(Response, Unmask), Error> {
        self.respond_for(Purpose::Search, from, key, offer, rng)
    }

    fn respond_for(
        &self,
        purpose: Purpose,
        from: ShareIndex,
        key: &PaillierPublicKey,
        Offer(offer): &Offer,
        rng: &mut impl Rng,
    ) -> Result<(Response, Unmask), Error> {
        if !offer.iter().all(|c| key.is_ciphertext(&c.0)) {
            return Err(Error::Share(from));
        }
        let statement = Statement { context: purpose.context(self.record.id(), from), key, offer };
        let witness = Opening::witness(key, rng);
        let proved = statement.prove(statement.image(&witness), &witness, rng);
        Ok((Response(proved.into()), Unmask { from, values: witness.scalars() }))
    }

    /// Puts the search key together with the same TGC's open keys.
    pub fn finish(
        &self,
        unmask: Unmask,
        answer: Answer,
        OpenShare { open, periods }: OpenShare,
    ) -> KeyShare {
        KeyShare {
            index: unmask.from,
            search: self.unmask(Purpose::Search, unmask, answer),
            open,
            periods,
        }
    }

    /// Leaves an ordinary key, with randomness `−u3·r̂1/w` and `−u3·r̂2·r2'/(w·r1')`.
    fn unmask(&self, purpose: Purpose, unmask: Unmask, Answer(Key(d)): Answer) -> Key {
        let [r1, r2, w, u0, u1, u2] = unmask.values;
        let u = &purpose.base(self.chain, self.domain(None));
        let first = Secret::new(-*w.inverse());
        let rest = Secret::new(*first * *r1.inverse());
        Key::new([
            (*d[0] - &GENERATORS.g_hat * *u0) * (*rest * *self.u3),
            (*d[1] - u * *u1) * *first,
            (*d[2] - u * *u2) * *first,
            *d[3] * (*rest * *r2),
            *d[4] * (*rest * *r2),
        ])
    }
}
