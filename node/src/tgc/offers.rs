//! Paillier issuance: what a TGC keeps between its two rounds. Each offer is answered at most once,
//! there is a limit to how many are open, and they expire.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use rand::rngs::OsRng;
use tracedoor_api::{AskAnswer, AskAnswers, AskOffer, AskOffers, OfferId};
use tracedoor_client::Failure;
use tracedoor_crypto::{
    Bytes, Error,
    record::RecordId,
    record_validation::ValidRecord,
    trapdoor::{
        TgcKey,
        paillier::{Answer, Both, Offer, PaillierKey, Pending},
    },
};

use super::Tgc;
use crate::api::{Request, Routes};

const MAX_OPEN: usize = 1024;
const LIFETIME: Duration = Duration::from_secs(120);

pub(super) struct Offers {
    tgc: Arc<Tgc>,
    key: PaillierKey,
    open: Mutex<Open<(RecordId, PendingOffer)>>,
}

impl Offers {
    pub(super) fn start(tgc: Arc<Tgc>, key: PaillierKey, routes: &mut Routes) {
        let this = &Arc::new(Self { tgc, key, open: Mutex::new(Open(HashMap::new())) });
        routes.call(this, Self::offer_one).call(this, Self::answer_one);
        routes.call(this, Self::offer_both).call(this, Self::answer_both);
    }

    async fn offer_one(
        self: Arc<Self>,
        request: Request<AskOffer>,
    ) -> Result<(OfferId, Offer), Failure> {
        self.offer(request.call.0, TgcKey::offer, PendingOffer::One).await
    }

    async fn offer_both(
        self: Arc<Self>,
        request: Request<AskOffers>,
    ) -> Result<(OfferId, Both<Offer>), Failure> {
        self.offer(request.call.0, TgcKey::offer_both, PendingOffer::Both).await
    }

    async fn answer_one(self: Arc<Self>, request: Request<AskAnswer>) -> Result<Answer, Failure> {
        let AskAnswer(offer, response) = request.call;
        self.answer(offer, move |key, paillier, kept| match kept {
            PendingOffer::One(pending) => key.answer(paillier, *pending, &response, &mut OsRng),
            PendingOffer::Both(_) => Err(Error::Proof),
        })
        .await
    }

    async fn answer_both(
        self: Arc<Self>,
        request: Request<AskAnswers>,
    ) -> Result<Both<Answer>, Failure> {
        let AskAnswers(offer, response) = request.call;
        self.answer(offer, move |key, paillier, kept| match kept {
            PendingOffer::Both(pending) => {
                key.answer_both(paillier, *pending, &response, &mut OsRng)
            }
            PendingOffer::One(_) => Err(Error::Proof),
        })
        .await
    }

    async fn offer<O: Send + 'static, P: 'static>(
        self: Arc<Self>,
        id: RecordId,
        make: fn(&TgcKey, &PaillierKey, &ValidRecord, &mut OsRng) -> (O, P),
        keep: fn(Box<P>) -> PendingOffer,
    ) -> Result<(OfferId, O), Failure> {
        let tgc = self.tgc.clone();
        tgc.on_the_record(id, move |key, record, repeated| {
            let (offer, pending) = make(key, &self.key, record, &mut OsRng);
            Ok((self.open.lock().put((id, keep(pending.into())), repeated, Instant::now())?, offer))
        })
        .await
    }

    async fn answer<T: Send + 'static>(
        self: Arc<Self>,
        offer: OfferId,
        answer: impl FnOnce(&TgcKey, &PaillierKey, PendingOffer) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Failure> {
        let record = self.open.lock().0.get(&offer).map(|(_, (record, _))| *record);
        let tgc = self.tgc.clone();
        tgc.on_the_record(record.ok_or(Failure::NotFound)?, move |key, _, _| {
            let (_, kept) = self.open.lock().take(offer, Instant::now())?;
            answer(key, &self.key, kept).map_err(|cause| Failure::Malformed(cause.to_string()))
        })
        .await
        .inspect(|_| tgc.context.metrics.issued())
    }
}

enum PendingOffer {
    One(Box<Pending>),
    Both(Box<Both<Pending>>),
}

struct Open<T>(HashMap<OfferId, (Instant, T)>);

impl<T> Open<T> {
    fn expire(&mut self, now: Instant) {
        self.0.retain(|_, (made, _)| now < *made + LIFETIME);
    }

    /// Half of the room is kept for records that are asked for the first few times.
    fn put(&mut self, state: T, repeated: bool, now: Instant) -> Result<OfferId, Failure> {
        self.expire(now);
        if self.0.len() >= if repeated { MAX_OPEN / 2 } else { MAX_OPEN } {
            return Err(Failure::Busy);
        }
        let id = OfferId(Bytes::random(&mut OsRng));
        self.0.insert(id, (now, state));
        Ok(id)
    }

    fn take(&mut self, id: OfferId, now: Instant) -> Result<T, Failure> {
        self.expire(now);
        self.0.remove(&id).map(|(_, state)| state).ok_or(Failure::NotFound)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offer_is_taken_once_and_only_in_time() {
        let mut open = Open(HashMap::new());
        let now = Instant::now();
        let [first, second] = [1, 2].map(|state| open.put(state, false, now).unwrap());
        assert_eq!(open.take(first, now), Ok(1));
        assert_eq!(open.take(first, now), Err(Failure::NotFound));
        assert_eq!(open.take(second, now + LIFETIME), Err(Failure::NotFound));
    }

    #[test]
    fn open_offers_are_bounded_and_repeats_cannot_take_all_the_room() {
        let mut open = Open(HashMap::new());
        let now = Instant::now();
        let mut fill = |repeated| (0..).take_while(|_| open.put((), repeated, now).is_ok()).count();
        assert_eq!((fill(true), fill(false)), (MAX_OPEN / 2, MAX_OPEN / 2));
        assert!(open.put((), true, now + LIFETIME).is_ok());
    }
}
