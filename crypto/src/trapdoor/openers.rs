//! Open keys on their own: one under `û_open`, and one for each key period.
//!
//! They never leave the user, so a TGC could not recognise them later even if it tried. They are
//! therefore issued in one round, under either issuance.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Mutex, PoisonError},
};

use blstrs::{G2Affine, Scalar};
use group::prime::PrimeCurveAffine;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Key, KeyShare, Query, TgcKey};
use crate::{
    Bytes, Error, Rng, ShareIndex,
    base::Base,
    period::{KeyDomain, KeyPeriod},
    record_validation::ValidRecord,
    secret::Secret,
    setup::{ChainId, GENERATORS},
};

/// `û^(−α_i·t2)` and `û^(−α_i·t1)`: a share of the key to every keyword in one domain.
type Master = [Secret<G2Affine>; 2];

/// Makes one TGC's open keys. What it keeps is in memory only, and is wiped with it.
pub struct OpenIssuer {
    key: TgcKey,
    chain: ChainId,
    masters: Mutex<HashMap<KeyDomain, Arc<Master>>>,
}

/// The key under `û_open`, and then one for each period. The points are not compressed, since square
/// roots would be a fifth of the user's work.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct OpenReply(pub Vec<[Bytes<192>; 5]>);

/// A key as a TGC made it, of points on the curve that may be outside the group. Shares are added up
/// first, so that only their sum has to be checked and unblinded.
#[derive(Debug, Clone)]
pub(crate) struct UncheckedKey(pub(crate) Key);

/// One TGC's share of the open keys, not yet checked.
#[derive(Debug, Clone)]
pub struct OpenShare {
    pub(super) open: Key,
    pub(super) periods: BTreeMap<KeyPeriod, UncheckedKey>,
}

impl OpenIssuer {
    /// For one share.
    pub fn new(key: TgcKey, chain: ChainId) -> Self {
        Self { key, chain, masters: Mutex::default() }
    }

    fn master(&self, domain: KeyDomain) -> Arc<Master> {
        let masters = || self.masters.lock().unwrap_or_else(PoisonError::into_inner);
        let known = masters().get(&domain).cloned();
        known.unwrap_or_else(|| {
            let TgcKey { t, alpha, .. } = &self.key;
            let u = *domain.open_base(self.chain);
            let made = [&t[1], &t[0]].map(|t| Secret::new((u * -(**alpha * **t)).into()));
            masters().entry(domain).or_insert(made.into()).clone()
        })
    }

    /// Answers a record, with fresh randomness for each key. The caller must have seen the record
    /// committed, and must name no period after the record's.
    pub fn issue(
        &self,
        record: &ValidRecord,
        periods: &[KeyPeriod],
        rng: &mut impl Rng,
    ) -> OpenReply {
        let [t1, t2, t3, t4] = self.key.t.each_ref().map(|t| &**t);
        let h = Base::for_uses(record.elements.blinded_keyword, 4 * periods.len());
        // As `TgcKey::extract`, but with every power one of `H'`, so that a table serves them all.
        let extract = |(period, [r1, r2]): &(_, [Secret<Scalar>; 2])| {
            let master = self.master(KeyDomain { period: *period, ..record.domain() });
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
        let all = [None].into_iter().chain(periods.iter().copied().map(Some));
        let fresh = all.map(|period| (period, [(); 2].map(|()| Secret::random(rng))));
        OpenReply(Vec::from_iter(fresh).par_iter().map(extract).collect())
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
        let point = |d: &Bytes<192>| {
            let point = G2Affine::from_uncompressed_unchecked(&d.0).into_option();
            point.filter(|point| point.is_on_curve().into()).map(Secret::new)
        };
        let raw = |d: &[Bytes<192>; 5]| {
            let [d0, d1, d2, d3, d4] = d.each_ref().map(point);
            Some(UncheckedKey(Key([d0?, d1?, d2?, d3?, d4?])))
        };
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
