//! The heads and keys of an upload's keywords.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;
use tracedoor_crypto::{
    Keyword,
    peks::{BucketBits, HeadKeys, Masks},
    period::KeyPeriod,
};
use tracedoor_storage::owner::KeywordHash;

use super::{Owner, hints::PlacedHead};

/// How many keywords' keys are kept between segments. Each costs about a pairing to make again.
const CACHED_KEYS: usize = 200_000;

/// What serves all the segments of one key period.
pub(super) struct Encryptor {
    pub(super) period: Option<KeyPeriod>,
    masks: Masks,
    keys: HashMap<KeywordHash, HeadKeys>,
}

impl Encryptor {
    pub(super) fn new(owner: &Owner, period: Option<KeyPeriod>) -> Self {
        let masks = owner.masks(period);
        Self { period, masks, keys: HashMap::new() }
    }

    /// The heads that have not been `sent`, sorted, and every keyword's keys.
    pub(super) fn encrypt(
        &mut self,
        owner: &Owner,
        bits: BucketBits,
        keywords: &[Keyword],
        hashes: &[KeywordHash],
        sent: &HashSet<KeywordHash>,
    ) -> (Vec<PlacedHead>, Vec<HeadKeys>) {
        let encrypt = |(keyword, hash): (&Keyword, &KeywordHash)| match self.keys.get(hash) {
            Some(keys) => (None, keys.clone()),
            None => {
                let (head, keys) = owner.head(keyword, bits, &self.masks);
                ((!sent.contains(hash)).then_some(head), keys)
            }
        };
        let (heads, keys): (Vec<_>, Vec<_>) = keywords.par_iter().zip(hashes).map(encrypt).unzip();
        if self.keys.len() > CACHED_KEYS {
            self.keys.clear();
        }
        self.keys.extend(hashes.iter().copied().zip(keys.iter().cloned()));
        let mut heads: Vec<_> = heads.into_iter().flatten().collect();
        heads.sort_unstable();
        (heads, keys)
    }
}
