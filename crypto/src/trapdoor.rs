//! Trapdoor: a user obtains two Boyen-Waters keys for one keyword from `k` TGCs, none of which
//! learns the keyword or the user.
//!
//! The [`Trapdoor`] goes to the storage server and finds documents. The [`Opener`] stays with the
//! user and decrypts them. They differ only in their base: `û_search` or `û_open`. Under key
//! periods there is one more opener for each period so far. A record under a project gets keys under
//! that project's bases, and no others.

pub mod paillier;

mod key;
mod one_round;
mod openers;

use std::collections::BTreeMap;

use blstrs::{G1Affine, Scalar};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub(crate) use key::Key;
pub use key::{Opener, Trapdoor};
pub use one_round::Reply;
pub(crate) use openers::UncheckedKey;
pub use openers::{OpenIssuer, OpenReply, OpenShare};

use crate::{
    Error, Omega, Rng, ShareIndex,
    curve::{G1, g},
    period::{KeyDomain, KeyPeriod},
    project::ReaderCredential,
    quota::Turn,
    record::{Elements, Record},
    reg::Credential,
    secret::Secret,
    setup::{ChainId, System},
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
    chain: ChainId,
    pub(crate) omega: Omega,
    pub(crate) u3: Secret<Scalar>,
}

/// One TGC's share of all the keys, not yet checked.
#[derive(Debug, Clone)]
pub struct KeyShare {
    pub(crate) index: ShareIndex,
    pub(crate) search: Key,
    pub(crate) open: Key,
    pub(crate) periods: BTreeMap<KeyPeriod, UncheckedKey>,
}

impl KeyShare {
    /// Which TGC gave it.
    pub fn index(&self) -> ShareIndex {
        self.index
    }
}

/// The keys for one keyword, checked.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeywordKeys {
    /// `T`, for the storage server.
    pub trapdoor: Trapdoor,
    /// `O`, which never leaves the user.
    pub opener: Opener,
    /// The same for each key period up to its record's.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub periods: BTreeMap<KeyPeriod, Opener>,
}

impl Query {
    /// Starts a query for `omega`.
    pub fn new(system: &System, credential: &Credential, omega: Omega, rng: &mut impl Rng) -> Self {
        Self::in_turn(system, credential, omega, None, rng)
    }

    /// The same, taking one of the user's turns if there is a quota.
    pub fn in_turn(
        system: &System,
        credential: &Credential,
        omega: Omega,
        turn: Option<Turn>,
        rng: &mut impl Rng,
    ) -> Self {
        Self::under(system, credential, None, omega, turn, rng)
    }

    /// The same, under the project of a `reader`'s credential, or else in the pool.
    pub fn under(
        system: &System,
        credential: &Credential,
        reader: Option<&ReaderCredential>,
        omega: Omega,
        turn: Option<Turn>,
        rng: &mut impl Rng,
    ) -> Self {
        let u3 = Secret::random(rng);
        let (mut elements, mut witness) = Elements::new(system, credential, &omega, &u3, rng);
        elements.serial =
            turn.map(|turn| (turn, (turn.base(system.chain) * *credential.x_u).into()));
        if let Some(reader) = reader {
            elements.show(reader, &mut witness, rng);
        }
        let record = elements.prove(system, &credential.key, &witness, rng);
        Self { record, chain: system.chain, omega, u3 }
    }

    /// What its keys are for.
    fn domain(&self, period: Option<KeyPeriod>) -> KeyDomain {
        KeyDomain { project: self.record.project(), period }
    }

    /// The record to put on the ledger.
    pub fn record(&self) -> &Record {
        &self.record
    }

    /// Combines exactly `k` shares for the same periods, and checks the result.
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

        let dated = |period: &KeyPeriod| {
            let given = shares.iter().filter_map(|share| share.periods.get(period));
            let sum = Key::weighted(given.map(|unchecked| &unchecked.0), &weights);
            Some((*period, self.check_and_unblind(UncheckedKey(sum))?))
        };
        let listed = Vec::from_iter(shares.iter().take(1).flat_map(|share| share.periods.keys()));
        let periods: Option<BTreeMap<_, _>> = listed.par_iter().copied().map(dated).collect();
        let open_base = |period| *self.domain(period).open_base(system.chain);
        let all = rayon::iter::once(None).chain(listed.par_iter().map(|period| Some(**period)));
        let bases: Vec<_> = all.map(open_base).collect();
        let search_base = self.domain(None).search_base(system.chain);

        // The search key is checked on its own. A TGC that is also a storage server could otherwise
        // fold an open key into it, be sent the result, and read documents.
        let mut work = |search: &Key, open: &Key, periods: &BTreeMap<_, _>, a| {
            let open = Vec::from_iter([open].into_iter().chain(periods.values()));
            search.works(system, &self.omega, a, &search_base, rng)
                && Key::all_work(&open, system, &self.omega, a, &bases, rng)
        };
        if let Some(periods) = periods.filter(|periods| work(&search, &open, periods, *alpha.key)) {
            let periods = periods.into_iter().map(|(period, key)| (period, Opener(key))).collect();
            return Ok(KeywordKeys { trapdoor: Trapdoor(search), opener: Opener(open), periods });
        }
        for share in shares {
            let own = share
                .periods
                .par_iter()
                .map(|(p, key)| Some((*p, self.check_and_unblind(key.clone())?)));
            let own = own.collect::<Option<_>>();
            let a = alpha.share(share.index)?;
            if !own.is_some_and(|own| work(&share.search, &share.open, &own, a)) {
                return Err(Error::Share(share.index));
            }
        }
        // Good shares make a good key, unless the parameters are not from an honest ceremony.
        Err(Error::Proof)
    }
}
