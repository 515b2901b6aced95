//! Trapdoor: a user obtains two Boyen-Waters keys for one keyword from `k` TGCs, none of which
//! learns the keyword or the user.
//!
//! The [`Trapdoor`] goes to the storage server and finds documents. The [`Opener`] stays with the
//! user and decrypts them. They differ only in their base: `û_search` or `û_open`.

pub mod paillier;

mod key;
mod one_round;

use blstrs::{G1Affine, Scalar};
use serde::{Deserialize, Serialize};

pub(crate) use key::Key;
pub use key::{Opener, Trapdoor};
pub use one_round::Reply;

use crate::{
    Error, Omega, Rng, ShareIndex,
    curve::{G1, g},
    record::{Elements, Record},
    reg::Credential,
    secret::Secret,
    setup::{GENERATORS, System},
    wire::Checked,
};

/// A TGC's secrets: `t1..t4`, which all TGCs hold, and its own share `α_i`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TgcKey {
    pub(crate) index: ShareIndex,
    pub(crate) t: [Secret<Scalar>; 4],
    pub(crate) alpha: Secret<Scalar>,
}

/// `ν_j = g^t_j`.
pub(crate) fn nu(t: &[Secret<Scalar>; 4]) -> [G1; 4] {
    t.each_ref().map(|t| Checked((g() * **t).into()))
}

/// `B = g^(t1·t2)`.
pub(crate) fn base(t: &[Secret<Scalar>; 4]) -> G1Affine {
    (g() * (*t[0] * *t[1])).into()
}

/// A query in progress: its record, and the secrets that turn the TGCs' replies into keys.
#[derive(Debug)]
pub struct Query {
    record: Record,
    pub(crate) omega: Omega,
    pub(crate) u3: Secret<Scalar>,
}

/// One TGC's share of both keys, unblinded and not yet checked.
#[derive(Debug, Clone)]
pub struct KeyShare {
    pub(crate) index: ShareIndex,
    pub(crate) search: Key,
    pub(crate) open: Key,
}

impl KeyShare {
    /// Which TGC gave it.
    pub fn index(&self) -> ShareIndex {
        self.index
    }
}

/// The two keys for one keyword, checked.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeywordKeys {
    /// `T`, for the storage server.
    pub trapdoor: Trapdoor,
    /// `O`, which never leaves the user.
    pub opener: Opener,
}

impl Query {
    /// Starts a query for `omega`.
    pub fn new(system: &System, credential: &Credential, omega: Omega, rng: &mut impl Rng) -> Self {
        let u3 = Secret::random(rng);
        let (elements, witness) = Elements::new(system, credential, &omega, &u3, rng);
        Self { record: elements.prove(system, &credential.key, &witness, rng), omega, u3 }
    }

    /// The record to put on the ledger.
    pub fn record(&self) -> &Record {
        &self.record
    }

    /// Combines exactly `k` shares, and checks the result.
    ///
    /// On [`Error::Share`], that TGC is at fault: replace its share and try again.
    pub fn combine(
        &self,
        system: &System,
        shares: &[KeyShare],
        rng: &mut impl Rng,
    ) -> Result<KeywordKeys, Error> {
        let alpha = &system.params.alpha;
        let weights = alpha.weights(&shares.iter().map(KeyShare::index).collect::<Vec<_>>())?;
        let search = Key::weighted(shares.iter().map(|share| &share.search), &weights);
        let open = Key::weighted(shares.iter().map(|share| &share.open), &weights);

        // Each key is checked on its own. A TGC that is also a storage server could otherwise fold
        // the open key into the search key, be sent the result, and read documents.
        let mut work = |search: &Key, open: &Key, a| {
            search.works(system, &self.omega, a, &GENERATORS.u_search, rng)
                && open.works(system, &self.omega, a, &GENERATORS.u_open, rng)
        };
        if work(&search, &open, *alpha.key) {
            return Ok(KeywordKeys { trapdoor: Trapdoor(search), opener: Opener(open) });
        }
        for share in shares {
            if !work(&share.search, &share.open, alpha.share(share.index)?) {
                return Err(Error::Share(share.index));
            }
        }
        // Good shares make a good key, unless the parameters are not from an honest ceremony.
        Err(Error::Proof)
    }
}
