//! The trapdoor centre (TGC), which gives a user its share of the keys for one record.
//!
//! A share is issued only for a record that is committed on this node's own ledger, and whose epoch is
//! still live. A record's project must also be open, and in the record's epoch. `on_the_record` checks
//! all of that, so every use of the TGC's key must go through it. The keys that it then makes are for the
//! record's project alone.

mod offers;

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use parking_lot::Mutex;
use rand::rngs::OsRng;
use tracedoor_api::{Keys, KeysBatch, OpenKeys};
use tracedoor_client::Failure;
use tracedoor_consensus::Committed;
use tracedoor_crypto::{
    period::KeyPeriod,
    record::RecordId,
    record_validation::ValidRecord,
    trapdoor::{FullReply, KeyIssuer, OpenReply, Reply, TgcKey, paillier::PaillierKey},
};
use tracedoor_ledger::Facts;

use crate::{
    api::{Request, Routes, access, batch},
    context::Context,
    error::storage,
    lane::Lane,
};

/// How often one record is answered before further requests for it wait in the slow lane. They are
/// never refused outright: anyone can read a record's id, and could use up its author's turns.
const PROMPT_ANSWERS: u8 = 4;
const RECORDS_COUNTED: usize = 1 << 14;

pub(crate) struct Tgc {
    context: Arc<Context>,
    key: TgcKey,
    issuer: KeyIssuer,
    lane: Lane,
    repeats: Lane,
    asked: Mutex<RequestCounts>,
}

impl Tgc {
    /// Serves the one protocol that the genesis names.
    pub(crate) fn start(
        context: &Arc<Context>,
        key: TgcKey,
        paillier: Option<PaillierKey>,
        routes: &mut Routes,
    ) {
        let lane = Lane::per_core(256);
        let repeats = Lane::new(1, 2);
        let asked = Mutex::default();
        let issuer = KeyIssuer::new(key.clone(), context.genesis.chain());
        let this = Arc::new(Self { context: context.clone(), key, issuer, lane, repeats, asked });
        routes.call(&this, Self::open_keys);
        match paillier {
            None => drop(routes.call(&this, Self::keys).call(&this, Self::keys_batch)),
            Some(paillier) => offers::Offers::start(this, paillier, routes),
        }
    }

    async fn keys(self: Arc<Self>, request: Request<Keys>) -> Result<Reply, Failure> {
        let Keys(id) = request.call;
        let reply = self.on_the_record(id, |key, record, _| Ok(key.issue(record, &mut OsRng)));
        reply.await.inspect(|_| self.context.metrics.issued())
    }

    async fn open_keys(self: Arc<Self>, request: Request<OpenKeys>) -> Result<OpenReply, Failure> {
        let OpenKeys(id) = request.call;
        let this = self.clone();
        self.on_the_record(id, move |_, record, _| {
            Ok(this.issuer.issue(record, &this.due(record)?, &mut OsRng))
        })
        .await
    }

    async fn keys_batch(
        self: Arc<Self>,
        request: Request<KeysBatch>,
    ) -> Result<Vec<FullReply>, Failure> {
        let KeysBatch(ids) = request.call;
        let answer = |id| {
            let this = self.clone();
            self.on_the_record(id, move |_, record, _| {
                let reply = this.issuer.issue_all(record, &this.due(record)?, &mut OsRng);
                this.context.metrics.issued();
                Ok(reply)
            })
        };
        batch::answer_first(ids, answer).await
    }

    /// The periods are this ledger's, as of the record's block: however late it is asked, no later one.
    fn due(&self, record: &ValidRecord) -> Result<Vec<KeyPeriod>, Failure> {
        let store = self.context.store();
        let at = store.location(record.id().into()).map_err(storage)?;
        let at = at.ok_or(Failure::NotCommitted)?;
        let policy = store.chain().terms().at(at.height).policy;
        Ok(policy.due(at.time, store.periods_in(record.project()).map_err(storage)?))
    }

    /// The only way to the key. `work` is also told whether this record has been asked for often.
    async fn on_the_record<T: Send + 'static>(
        self: &Arc<Self>,
        id: RecordId,
        work: impl FnOnce(&TgcKey, &Committed<ValidRecord>, bool) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let this = self.clone();
        let repeated = self.asked.lock().count(id) > PROMPT_ANSWERS;
        let job = move || {
            let record = this.context.store().committed_record(id).map_err(storage)?;
            let record = record.ok_or(Failure::NotCommitted)?;
            // Otherwise a revoked user's old record would get a new key, through anyone's showing.
            let chain = this.context.store().chain();
            if record.epoch() < chain.docket().earliest_live(chain.summary().epoch) {
                return Err(Failure::OldEpoch);
            }
            // The same holds for a removed reader's.
            if let Some((id, key)) = record.project().zip(record.project_key()) {
                let project = this.context.store().project(id).map_err(storage)?;
                access::may_issue(project.as_ref(), key, this.context.latest_time())?;
            }
            work(&this.key, &record, repeated)
        };
        if repeated { &self.repeats } else { &self.lane }.run(job).await
    }
}

/// How often each of the latest records was asked for.
#[derive(Default)]
struct RequestCounts {
    counts: HashMap<RecordId, u8>,
    order: VecDeque<RecordId>,
}

impl RequestCounts {
    fn count(&mut self, id: RecordId) -> u8 {
        if !self.counts.contains_key(&id) {
            self.order.push_back(id);
            if self.order.len() > RECORDS_COUNTED {
                self.order.pop_front().map(|oldest| self.counts.remove(&oldest));
            }
        }
        let count = self.counts.entry(id).or_default();
        *count = count.saturating_add(1);
        *count
    }
}
