//! Issuance in one round: the TGC runs Boyen-Waters extraction on the blinded keyword.
//!
//! `H'` is uniform, so the TGC learns nothing; and a reply is of no use without `u3`.

use std::collections::BTreeMap;

use blstrs::G2Affine;
use serde::{Deserialize, Serialize};

use super::{Key, KeyShare, Query, TgcKey};
use crate::{
    Rng, ShareIndex, base::Base, record_validation::ValidRecord, secret::Secret, setup::GENERATORS,
};

/// One TGC's answer to one record.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reply {
    pub(crate) search: Key,
    pub(crate) open: Key,
}

impl TgcKey {
    /// Answers a record, with fresh randomness for each key. The caller must have seen the record
    /// committed: that is what makes the query traceable.
    pub fn issue(&self, record: &ValidRecord, rng: &mut impl Rng) -> Reply {
        let h = record.elements.blinded_keyword;
        let domain = record.domain();
        Reply {
            search: self.extract(h, &domain.search_base(record.chain), rng),
            open: self.extract(h, &domain.open_base(record.chain), rng),
        }
    }

    /// ```text
    /// d0' = ĝ^(r1·t1·t2 + r2·t3·t4)
    /// d1  = (û^α_i · H'^r1)^(−t2)      d3 = H'^(−r2·t4)
    /// d2  = (û^α_i · H'^r1)^(−t1)      d4 = H'^(−r2·t3)
    /// ```
    pub(crate) fn extract(&self, h: G2Affine, u: &Base<G2Affine>, rng: &mut impl Rng) -> Key {
        let [t1, t2, t3, t4] = self.t.each_ref().map(|t| &**t);
        let r1 = Secret::random(rng);
        let r2 = Secret::random(rng);
        let masked = u * *self.alpha + h * *r1;
        Key::new([
            &GENERATORS.g_hat * (*r1 * t1 * t2 + *r2 * t3 * t4),
            masked * -t2,
            masked * -t1,
            h * -(*r2 * t4),
            h * -(*r2 * t3),
        ])
    }
}

impl Query {
    /// Sets `d0 = d0'^u3`, which gives an ordinary key with randomness `u3·r1, u3·r2`.
    pub fn unblind(&self, from: ShareIndex, reply: Reply) -> KeyShare {
        let [search, open] = [reply.search, reply.open].map(|key| self.unblinded(key));
        KeyShare { index: from, search, open, periods: BTreeMap::new() }
    }

    pub(super) fn unblinded(&self, mut key: Key) -> Key {
        key.0[0] = Secret::new((*key.0[0] * *self.u3).into());
        key
    }
}
