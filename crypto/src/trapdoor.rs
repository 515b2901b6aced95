//! Trapdoor: a user obtains two Boyen-Waters keys for one keyword from `k` TGCs, none of which
//! learns the keyword or the user.
//!
//! The [`Trapdoor`] goes to the storage server and finds documents. The [`Opener`] stays with the
//! user and decrypts them. They differ only in their base: `û_search` or `û_open`. Under key
//! periods there is one more opener for each period so far. A record under a project gets keys under
//! that project's bases, and no others.

pub mod paillier;

mod batch;
mod check;
mod key;
mod one_round;
mod openers;

use std::collections::BTreeMap;

use blstrs::{G1Affine, Scalar};
use ff::Field;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use batch::{BatchShare, FullReply, combine_batch};
pub use check::{Claim, all_hold};
pub(crate) use key::Key;
pub use key::{Opener, Trapdoor};
pub use one_round::Reply;
pub(crate) use openers::UncheckedKey;
pub use openers::{KeyIssuer, OpenReply, OpenShare};

use crate::{
    Error, Omega, Rng, ShareIndex,
    curve::{G1, g},
    hash::{Digest, Hasher, Label},
    period::{KeyDomain, KeyPeriod},
    project::{ProjectId, ReaderCredential},
    quota::Turn,
    record::{Elements, Record},
    reg::{Credential, UserKey},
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

    /// What keys that are issued for it must be.
    fn claim<'a>(&'a self, keys: &'a KeywordKeys) -> Claim<'a> {
        Claim { keys, omega: &self.omega, project: self.record.project() }
    }

    /// Its keyword.
    pub fn omega(&self) -> &Omega {
        &self.omega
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
        let attempt = |shares: &[KeyShare], weights: &[Scalar], a| {
            let keys = self.sum_shares(shares, weights)?;
            check::all_hold_under(a, system, &[self.claim(&keys)], rng).then_some(keys)
        };
        combine_or_blame(system, shares, KeyShare::index, attempt)
    }

    /// The keys, not yet tried. There are none if a period's key has a bad point.
    fn sum_shares(&self, shares: &[KeyShare], weights: &[Scalar]) -> Option<KeywordKeys> {
        let dated = |(period, _): (&KeyPeriod, _)| {
            let given = shares.iter().filter_map(|share| share.periods.get(period));
            let sum = Key::weighted(given.map(|unchecked| &unchecked.0), weights);
            Some((*period, Opener(self.check_and_unblind(UncheckedKey(sum))?)))
        };
        Some(KeywordKeys {
            trapdoor: Trapdoor(Key::weighted(shares.iter().map(|share| &share.search), weights)),
            opener: Opener(Key::weighted(shares.iter().map(|share| &share.open), weights)),
            periods: shares.first()?.periods.par_iter().map(dated).collect::<Option<_>>()?,
        })
    }
}

/// Tries the shares together under `A`. If that fails, it tries each alone under its `A_i`, to name
/// the TGC at fault. `attempt` is given the shares, their weights and that public key.
fn combine_or_blame<S, T>(
    system: &System,
    shares: &[S],
    index: impl Fn(&S) -> ShareIndex,
    mut attempt: impl FnMut(&[S], &[Scalar], G1Affine) -> Option<T>,
) -> Result<T, Error> {
    let alpha = &system.params.alpha;
    let weights = alpha.weights(&Vec::from_iter(shares.iter().map(&index)))?;
    if let Some(keys) = attempt(shares, &weights, *alpha.key) {
        return Ok(keys);
    }
    for share in shares {
        let a = alpha.share(index(share))?;
        attempt(std::slice::from_ref(share), &[Scalar::ONE], a)
            .ok_or(Error::Share(index(share)))?;
    }
    // Good shares make a good key, unless the parameters are not from an honest ceremony.
    Err(Error::Proof)
}

impl UserKey {
    /// The name under which this user keeps a keyword's keys. Nobody else can test a guess on it.
    pub fn kept_key_name(
        &self,
        chain: ChainId,
        project: Option<ProjectId>,
        omega: &Omega,
    ) -> Digest {
        let key = Hasher::new(Label::KeptKeyName).element(&*self.0).key();
        let name = Hasher::keyed(&key, Label::KeptKeyName).put(chain).element(&*omega.0);
        project.iter().fold(name, Hasher::put).finish()
    }
}
