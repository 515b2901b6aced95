//! Open keys on their own: one under `û_open`, and one for each key period.
//!
//! They never leave the user, so a TGC could not recognise them later even if it tried. They are
//! therefore issued in one round, under either issuance. A batch gets its search keys in the same form.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Mutex, PoisonError},
};

use blstrs::{G2Affine, Scalar};
use group::prime::PrimeCurveAffine;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{FullReply, Key, KeyShare, Query, TgcKey};
use crate::{
    Bytes, Error, Rng, ShareIndex,
    base::Base,
    period::{KeyDomain, KeyPeriod, KeyUse},
    record_validation::ValidRecord,
    secret::Secret,
    setup::{ChainId, GENERATORS},
};

/// `û^(−α_i·t2)` and `û^(−α_i·t1)`: a share of the key to every keyword, for one use.
type Master = [Secret<G2Affine>; 2];

/// Makes one TGC's keys. What it keeps is in memory only, and is wiped with it.
pub struct KeyIssuer {
    key: TgcKey,
    chain: ChainId,
    masters: Mutex<HashMap<KeyUse, Arc<Master>>>,
}

/// A key as it is sent. The points are not compressed, since square roots would be a fifth of the
/// user's work.
pub(super) type RawKey = [Bytes<192>; 5];

/// The key under `û_open`, and then one for each period.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct OpenReply(pub Vec<RawKey>);

/// A key as a TGC made it, of points on the curve that may be outside the group. Shares are added up
/// first, so that only their sum has to be checked and unblinded.
#[derive(Debug, Clone)]
pub(crate) struct UncheckedKey(pub(crate) Key);

impl UncheckedKey {
    pub(super) fn read(raw: &RawKey) -> Option<Self> {
        let point = |d: &Bytes<192>| {
            let point = G2Affine::from_uncompressed_unchecked(&d.0).into_option();
            point.filter(|point| point.is_on_curve().into()).map(Secret::new)
        };
        let [d0, d1, d2, d3, d4] = raw.each_ref().map(point);
        Some(Self(Key([d0?, d1?, d2?, d3?, d4?])))
    }
}

/// One TGC's share of the open keys, not yet checked.
#[derive(Debug, Clone)]
pub struct OpenShare {
    pub(super) open: Key,
    pub(super) periods: BTreeMap<KeyPeriod, UncheckedKey>,
}

impl KeyIssuer {
    /// For one share.
    pub fn new(key: TgcKey, chain: ChainId) -> Self {
        Self { key, chain, masters: Mutex::default() }
    }

    fn master(&self, key_use: KeyUse) -> Arc<Master> {
        let masters = || self.masters.lock().unwrap_or_else(PoisonError::into_inner);
        let known = masters().get(&key_use).cloned();
        known.unwrap_or_else(|| {
            let TgcKey { t, alpha, .. } = &self.key;
            let u = key_use.base(self.chain);
            let made = [&t[1], &t[0]].map(|t| Secret::new((u * -(**alpha * **t)).into()));
            masters().entry(key_use).or_insert(made.into()).clone()
        })
    }

    /// The open keys for a record, with fresh randomness for each key. The caller must have seen the record
    /// committed, and must name no period after the record's.
    pub fn issue(
        &self,
        record: &ValidRecord,
        periods: &[KeyPeriod],
        rng: &mut impl Rng,
    ) -> OpenReply {
        let all = [None].into_iter().chain(periods.iter().copied().map(Some));
        let uses = all.map(|period| KeyUse::Open(KeyDomain { period, ..record.domain() }));
        OpenReply(self.extract(record, uses.collect(), rng))
    }

    /// The same, and the search key too. It is for one-round issuance alone.
    pub fn issue_all(
        &self,
        record: &ValidRecord,
        periods: &[KeyPeriod],
        rng: &mut impl Rng,
    ) -> FullReply {
        let search = self.extract(record, vec![KeyUse::Search(record.project())], rng)[0];
        FullReply { search, open: self.issue(record, periods, rng) }
    }

    /// As `TgcKey::extract`, but with every power one of `H'`, so that a table serves them all.
    fn extract(&self, record: &ValidRecord, uses: Vec<KeyUse>, rng: &mut impl Rng) -> Vec<RawKey> {
        let [t1, t2, t3, t4] = self.key.t.each_ref().map(|t| &**t);
        let h = Base::for_uses(record.elements.blinded_keyword, 4 * uses.len());
        let extract = |(key_use, [r1, r2]): &(_, [Secret<Scalar>; 2])| {
            let master = self.master(*key_use);
            let r1 = **r1;
            let r2 = **r2;
            [
                &GENERATORS.g_hat * (r1 * t1 * t2 + r2 * t3 * t4),
                &h * -(r1 * t2) + *master[0],
                &h * -(r1 * t1) + *master[1],
                &h * -(r2 * t4),
                &h * -(r2 * t3),
            ]
            .map(|d| Bytes(d.to_uncompressed()))
        };
        let fresh =
            uses.into_iter().map(|key_use| (key_use, [(); 2].map(|()| Secret::random(rng))));
        Vec::from_iter(fresh).par_iter().map(extract).collect()
    }
}

impl Query {
    /// Fails, naming the TGC, unless it sent one key for each of the `periods` that are due.
    pub fn unblind_openers(
        &self,
        from: ShareIndex,
        periods: &[KeyPeriod],
        OpenReply(keys): &OpenReply,
    ) -> Result<OpenShare, Error> {
        let raw = UncheckedKey::read;
        let read = || {
            let (open, dated) =
                keys.split_first().filter(|(_, dated)| dated.len() == periods.len())?;
            let dated = periods.iter().zip(dated).map(|(period, d)| Some((*period, raw(d)?)));
            Some(OpenShare {
                open: self.check_and_unblind(raw(open)?)?,
                periods: dated.collect::<Option<_>>()?,
            })
        };
        read().ok_or(Error::Share(from))
    }

    /// Unblinded, unless a point is the identity or outside the group, where `u3` must never go.
    pub(crate) fn check_and_unblind(&self, UncheckedKey(key): UncheckedKey) -> Option<Key> {
        let is_sound = |d: &Secret<G2Affine>| bool::from(d.is_torsion_free() & !d.is_identity());
        key.0.iter().all(is_sound).then(|| self.unblinded(key))
    }
}

impl KeyShare {
    /// The same search key, with these open keys.
    #[must_use]
    pub fn with(self, OpenShare { open, periods }: OpenShare) -> Self {
        Self { open, periods, ..self }
    }
}
