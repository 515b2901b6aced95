//! Asks the TGCs for their shares of the keys for committed records, and combines the shares.
//!
//! All the shares must come from one term, since shares of two terms do not combine. A TGC whose share
//! turns out to be bad is blamed, and another TGC is asked in its place.

use std::sync::Arc;

use rand::rngs::OsRng;
use tracedoor_api::{
    AskAnswer, AskAnswers, AskOffer, AskOffers, Call, Keys, KeysBatch, OpenKeys, stream::blocking,
};
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::{
    ShareIndex,
    period::KeyPeriod,
    setup::System,
    trapdoor::{
        BatchShare, KeyShare, KeywordKeys, OpenShare, Query, combine_batch,
        paillier::PaillierPublicKey,
    },
};
use tracedoor_ledger::Height;

use crate::{Error, Failure, Fault, Network, network::Fanout};

pub(super) const TASK: &str = "get a key";
const BAD_SHARE: Fault = Fault::Dishonest("it sent a bad key share");

/// A query, and the periods that are due for it.
type DatedQuery = (Arc<Query>, Arc<[KeyPeriod]>);

impl Network {
    /// From the TGCs of one term, since shares of two do not combine.
    pub(super) async fn keys(
        &self,
        floor: Height,
        query: &Arc<Query>,
        periods: &Arc<[KeyPeriod]>,
    ) -> Result<KeywordKeys, Error> {
        let roster = &self.roster();
        let ask = |tgc| async move {
            let index = roster.share_index(tgc, Role::Tgc).ok_or(Failure::NotServed)?;
            ShareRequest { network: self, tgc, index, floor, query, periods }.share().await
        };
        let query = query.clone();
        let combine =
            move |system: &System, shares: &[KeyShare]| query.combine(system, shares, &mut OsRng);
        self.combine(self.fanout(Some(Role::Tgc), ask), KeyShare::index, combine).await
    }

    /// The same for several records, under one-round issuance.
    pub(super) async fn keys_batch(
        &self,
        floor: Height,
        queries: &Arc<[DatedQuery]>,
    ) -> Result<Vec<KeywordKeys>, Error> {
        let roster = &self.roster();
        let ids = &Vec::from_iter(queries.iter().map(|(query, _)| query.record().id()));
        let ask = |tgc| async move {
            let index = roster.share_index(tgc, Role::Tgc).ok_or(Failure::NotServed)?;
            let mut replies = Vec::new();
            while replies.len() < ids.len() {
                let rest = &ids[replies.len()..];
                replies.extend(self.call_for_first(tgc, floor, rest, KeysBatch).await?);
            }
            Ok((index, replies))
        };
        let queries = queries.clone();
        let combine = move |system: &System, shares: &[BatchShare]| {
            let queries = queries.iter().map(|(query, periods)| (&**query, &**periods));
            combine_batch(system, &Vec::from_iter(queries), shares, &mut OsRng)
        };
        self.combine(self.fanout(Some(Role::Tgc), ask).patient(), |share| share.0, combine).await
    }

    /// Takes shares from the TGCs until enough of them `combine`.
    async fn combine<S: Clone + Send + 'static, K: Send + 'static>(
        &self,
        mut fanout: Fanout<'_, S>,
        index_of: fn(&S) -> ShareIndex,
        combine: impl Fn(&System, &[S]) -> Result<K, tracedoor_crypto::Error> + Clone + Send + 'static,
    ) -> Result<K, Error> {
        let roster = self.roster();
        let needed = roster.threshold(Role::Tgc);
        let mut shares = Vec::new();
        loop {
            while shares.len() < needed {
                match fanout.next(needed - shares.len()).await {
                    Some(share) => shares.push(share),
                    None => return Err(fanout.failed(TASK)),
                }
            }
            let system = self.genesis().system().shared_as(&roster.sharing);
            let combine = combine.clone();
            let given: Vec<_> = shares.iter().map(|(_, share)| share.clone()).collect();
            let bad = match blocking(move || combine(&system, &given)).await {
                Ok(keys) => return Ok(keys),
                Err(tracedoor_crypto::Error::Share(index)) => {
                    shares.iter().position(|(_, share)| index_of(share) == index)
                }
                Err(_) => None,
            };
            let unsound = || Error::invalid("good shares gave a bad key: the genesis is unsound");
            fanout.blame(shares.swap_remove(bad.ok_or_else(unsound)?).0, BAD_SHARE);
        }
    }
}

/// One TGC, and what it is asked for.
struct ShareRequest<'a> {
    network: &'a Network,
    tgc: MemberId,
    index: ShareIndex,
    floor: Height,
    query: &'a Arc<Query>,
    periods: &'a Arc<[KeyPeriod]>,
}

impl ShareRequest<'_> {
    async fn call<C: Call>(&self, call: C) -> Result<C::Reply, Fault> {
        Box::pin(self.network.call(self.tgc, self.floor, &call)).await
    }

    async fn share(&self) -> Result<KeyShare, Fault> {
        if let Some(key) = self.network.roster().paillier_key(self.tgc) {
            return self.by_paillier(key.clone()).await;
        }
        let share =
            self.query.unblind(self.index, self.call(Keys(self.query.record().id())).await?);
        Ok(if self.periods.is_empty() { share } else { share.with(self.openers().await?) })
    }

    async fn openers(&self) -> Result<OpenShare, Fault> {
        let reply = self.call(OpenKeys(self.query.record().id())).await?;
        let query = self.query.clone();
        let index = self.index;
        let periods = self.periods.clone();
        blocking(move || query.unblind_openers(index, &periods, &reply))
            .await
            .map_err(|_| BAD_SHARE)
    }

    async fn by_paillier(&self, key: PaillierPublicKey) -> Result<KeyShare, Fault> {
        let (id, offer) = match self.call(AskOffer(self.query.record().id())).await {
            Err(Fault::Declined(Failure::NotServed)) if self.periods.is_empty() => {
                return self.as_in_format_1(key).await;
            }
            offered => offered?,
        };
        let query = self.query.clone();
        let index = self.index;
        let responded = blocking(move || query.respond(index, &key, &offer, &mut OsRng)).await;
        let (response, unmask) = responded.map_err(|_| BAD_SHARE)?;
        let answer = self.call(AskAnswer(id, response)).await?;
        Ok(self.query.finish(unmask, answer, self.openers().await?))
    }

    async fn as_in_format_1(&self, key: PaillierPublicKey) -> Result<KeyShare, Fault> {
        let (id, offers) = self.call(AskOffers(self.query.record().id())).await?;
        let query = self.query.clone();
        let index = self.index;
        let responded =
            blocking(move || query.respond_both(index, &key, &offers, &mut OsRng)).await;
        let (responses, unmask) = responded.map_err(|_| BAD_SHARE)?;
        Ok(self.query.finish_both(unmask, self.call(AskAnswers(id, responses)).await?))
    }
}
