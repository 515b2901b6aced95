//! The heads and keys of an upload's keywords.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;
use tracedoor_crypto::{
    Keyword,
    peks::{BucketBits, HeadKeys, Masks},
    period::KeyPeriod,
};

use super::{Owner, hints::Placed, journal::Mark};

/// How many keywords' keys are kept between segments. Each costs about a pairing to make again.
const CACHED_KEYS: usize = 200_000;

/// What serves all the segments of one key period.
pub(super) struct Encryptor {
    pub(super) period: Option<KeyPeriod>,
    masks: Masks,
    keys: HashMap<Mark, HeadKeys>,
}

impl Encryptor {
    pub(super) fn new(owner: &Owner, period: Option<KeyPeriod>) -> Self {
        let masks = Masks::new(owner.network.genesis().system(), period);
        Self { period, masks, keys: HashMap::new() }
    }

    /// The heads that have not been `sent`, sorted, and every keyword's keys.
    pub(super) fn encrypt(
        &mut self,
        owner: &Owner,
        bits: BucketBits,
        keywords: &[Keyword],
        marks: &[Mark],
        sent: &HashSet<Mark>,
    ) -> (Vec<Placed>, Vec<HeadKeys>) {
        let encrypt = |(keyword, mark): (&Keyword, &Mark)| match self.keys.get(mark) {
            Some(keys) => (None, keys.clone()),
            None => {
                let (head, keys) = owner.head(keyword, bits, &self.masks);
                ((!sent.contains(mark)).then_some(head), keys)
            }
        };
        let (heads, keys): (Vec<_>, Vec<_>) = keywords.par_iter().zip(marks).map(encrypt).unzip();
        if self.keys.len() > CACHED_KEYS {
            self.keys.clear();
        }
        self.keys.extend(marks.iter().copied().zip(keys.iter().cloned()));
        let mut heads: Vec<_> = heads.into_iter().flatten().collect();
        heads.sort_unstable();
        (heads, keys)
    }
}
