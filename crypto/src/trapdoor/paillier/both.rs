//! The exchange as format 1 has it: twice over, for the search key and for the open key.

use serde::{Deserialize, Serialize};

use super::{Answer, Offer, PaillierKey, PaillierPublicKey, Pending, Purpose, Response, Unmask};
use crate::{
    Error, Rng, ShareIndex,
    record_validation::ValidRecord,
    secret::Secret,
    trapdoor::{KeyShare, Query, TgcKey},
};

/// One value for each of the two keys.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Both<T> {
    pub(super) search: T,
    pub(super) open: T,
}

fn unzip<A, B>(search: (A, B), open: (A, B)) -> (Both<A>, Both<B>) {
    (Both { search: search.0, open: open.0 }, Both { search: search.1, open: open.1 })
}

impl TgcKey {
    /// As [`Self::offer`].
    pub fn offer_both(
        &self,
        key: &PaillierKey,
        record: &ValidRecord,
        rng: &mut impl Rng,
    ) -> (Both<Offer>, Both<Pending>) {
        let [search, open] = [(); 2].map(|()| [(); 2].map(|()| Secret::random(rng)));
        unzip(self.offer_with(search, key, record, rng), self.offer_with(open, key, record, rng))
    }

    /// As [`Self::answer`]. It answers both or neither.
    pub fn answer_both(
        &self,
        key: &PaillierKey,
        pending: Both<Pending>,
        response: &Both<Response>,
        rng: &mut impl Rng,
    ) -> Result<Both<Answer>, Error> {
        Ok(Both {
            search: self.answer_for(Purpose::Search, key, pending.search, &response.search, rng)?,
            open: self.answer_for(Purpose::Open, key, pending.open, &response.open, rng)?,
        })
    }
}

impl Query {
    /// As [`Self::respond`].
    pub fn respond_both(
        &self,
        from: ShareIndex,
        key: &PaillierPublicKey,
        offer: &Both<Offer>,
        rng: &mut impl Rng,
    ) -> Result<(Both<Response>, Both<Unmask>), Error> {
        let search = self.respond_for(Purpose::Search, from, key, &offer.search, rng)?;
        Ok(unzip(search, self.respond_for(Purpose::Open, from, key, &offer.open, rng)?))
    }

    /// As [`Self::finish`].
    pub fn finish_both(&self, unmask: Both<Unmask>, answer: Both<Answer>) -> KeyShare {
        KeyShare {
            index: unmask.search.from,
            search: self.unmask(Purpose::Search, unmask.search, answer.search),
            open: self.unmask(Purpose::Open, unmask.open, answer.open),
            periods: <_>::default(),
        }
    }
}
