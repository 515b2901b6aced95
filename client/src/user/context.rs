//! Obtains the keys for one keyword: it commits a record, and then asks the TGCs.
//!
//! `grant` is the loop of [`Layer::Record`]. After a refusal it keeps the record's turn of the quota if
//! that turn is still valid, so the repeat costs the user nothing. If a new epoch begins between the
//! commit and the TGCs' answers, it has to make a second record. A record is noted before it is sent,
//! so that a search that fails can name every record that it may have made.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use rand::rngs::OsRng;
use tracedoor_api::{MAX_SKEW, stream::blocking};
use tracedoor_config::Timestamp;
use tracedoor_crypto::{Omega, period::KeyPeriod, record::Record, trapdoor::Query};
use tracedoor_ledger::{Catalogue, CatalogueMark, EntryId, Header, Height};

use super::{
    Grant,
    quota::{Count, Turns, fits},
};
use crate::{
    Error, Network,
    retry::{Decision, Layer, decide},
};

pub(super) const TASK: &str = "record the query";
/// The most attempts at one record, the first included. A new epoch, day or quota calls for another.
const ATTEMPTS: usize = 8;
/// How long the validators are given to reach the day or the term that this machine is in.
const PAUSE: Duration = Duration::from_secs(1);

/// A query whose record has been sent in a batch.
pub(super) struct SentQuery {
    pub(super) query: Arc<Query>,
    /// The record's block, if it is known to be committed.
    pub(super) block: Option<Header>,
}

/// What the keywords of one command share.
pub(super) struct SearchContext<'a> {
    /// The session in which it reads the catalogue.
    network: &'a Network,
    catalogue: tokio::sync::Mutex<Arc<Catalogue>>,
    turns: Turns,
    /// The records that it has sent. If it fails, its user is told of each.
    sent: Mutex<Vec<EntryId>>,
}

impl<'a> SearchContext<'a> {
    /// Fails, before any record is made, unless the quota leaves room for so many. `catalogue` is
    /// as much as has been fetched already.
    pub(super) async fn new(
        network: &'a Network,
        count: &Arc<Count>,
        records: usize,
        catalogue: Arc<Catalogue>,
    ) -> Result<Self, Error> {
        let quota = network.roster().policy.quota;
        quota.map(|_| network.require_own_clock()).transpose()?;
        let turns = Turns::reserve(count, quota, network.now(), records).await?;
        Ok(Self { network, catalogue: catalogue.into(), turns, sent: Mutex::default() })
    }

    pub(super) fn explain(&self, error: Error) -> Error {
        error.after_sending(self.sent.lock().clone())
    }

    /// The catalogue up to `mark` at least.
    pub(super) async fn catalogue(&self, mark: CatalogueMark) -> Result<Arc<Catalogue>, Error> {
        let mut known = self.catalogue.lock().await;
        if known.mark().count < mark.count {
            *known = Arc::new(self.network.catalogue(mark).await?);
        }
        Ok(known.clone())
    }

    /// The keys for one keyword. If a batch has `sent` its record, it goes on with that one.
    pub(super) async fn grant(
        &self,
        network: &Network,
        omega: &Omega,
        mut sent: Option<SentQuery>,
    ) -> Result<Grant, Error> {
        let mut attempts = 1;
        let mut refused = None;
        loop {
            let term = network.terms().term();
            let SentQuery { query, block } = match sent.take() {
                Some(sent) => sent,
                None => {
                    let query = self.query(network, omega, refused.take()).await?;
                    self.note_sent(query.record());
                    SentQuery { query, block: None }
                }
            };
            let record = query.record();
            let committed = match block {
                Some(block) => Ok(block),
                None => self.submit(network, record).await,
            };
            let error = match committed {
                Ok(block) => match Box::pin(self.keys(network, &query, &block)).await {
                    Ok(grant) => return Ok(grant),
                    Err(error) => error,
                },
                Err(error @ Error::Refused { .. }) => {
                    refused = Some(query.clone());
                    error
                }
                Err(error) => error,
            };
            let layer = Layer::Record {
                has_attempts_left: attempts < ATTEMPTS,
                is_just_past_midnight: is_just_past_midnight(self.network.now()),
            };
            match decide(layer, (&error).into()) {
                Decision::TakeNextSerial => {
                    self.turns.note_spent_elsewhere();
                    refused = None;
                }
                Decision::WaitForMidnight => {
                    tokio::time::sleep(PAUSE).await;
                    network.follow().await;
                }
                Decision::Repeat => {
                    attempts += 1;
                    if !network.has_left(term).await {
                        tokio::time::sleep(PAUSE).await;
                    }
                }
                // If there is no later credential, the members were behind, and may have caught up by
                // now. So only a revocation ends the loop here.
                Decision::RenewCredential => {
                    attempts += 1;
                    if let Err(Error::Revoked) = network.renew(record.epoch().next()).await {
                        return Err(Error::Revoked);
                    }
                }
                Decision::RenewReadership => {
                    attempts += 1;
                    let Some(shown) = record.project_key() else { return Err(error) };
                    network.renew_readership(shown.epoch()).await?;
                }
                _ => return Err(error),
            }
        }
    }

    /// Makes a record for each keyword, and sends them together.
    pub(super) async fn submit_batch(
        &self,
        network: &Network,
        omegas: &[Omega],
    ) -> Result<Vec<SentQuery>, Error> {
        let mut queries = Vec::new();
        for omega in omegas {
            queries.push(self.query(network, omega, None).await?);
        }
        let records = Vec::from_iter(queries.iter().map(|query| query.record().clone()));
        records.iter().for_each(|record| self.note_sent(record));
        let blocks = network.submit_records(records).await;
        Ok(queries
            .into_iter()
            .zip(blocks)
            .map(|(query, block)| SentQuery { query, block })
            .collect())
    }

    /// A record counts as pending from before it leaves until its fate is known.
    fn note_sent(&self, record: &Record) {
        let id = record.id();
        self.sent.lock().push(id.into());
        self.network.progress().record_sent(id);
    }

    /// Gives the record's block.
    async fn submit(&self, network: &Network, record: &Record) -> Result<Header, Error> {
        let id = record.id();
        let outcome = network.submit(TASK, Height(0), record.clone()).await;
        match outcome {
            Ok(_) => network.progress().record_committed(id),
            Err(Error::Refused { .. }) => {
                self.sent.lock().retain(|sent| *sent != id.into());
                network.progress().record_refused(id);
            }
            Err(_) => {}
        }
        outcome.map(|receipt| receipt.header)
    }

    /// A query for the present epochs, day and quota. What still fits of a `refused` one is kept.
    async fn query(
        &self,
        network: &Network,
        omega: &Omega,
        refused: Option<Arc<Query>>,
    ) -> Result<Arc<Query>, Error> {
        let credential = network.credential().await?;
        let quota = network.roster().policy.quota;
        let now = network.now();
        let reader = network.readership().map(|readership| readership.credential());
        let is_current = |record: &Record| {
            record.epoch() == credential.epoch()
                && record.project_key().copied() == reader.as_ref().map(|reader| reader.key())
        };
        let turn_of = |query: &Query| query.record().serial().map(|serial| serial.turn);
        let turn = match refused.filter(|query| fits(turn_of(query), quota, now)) {
            Some(same) if is_current(same.record()) => return Ok(same),
            Some(outdated) => turn_of(&outdated),
            None => self.turns.take(quota, now).await?,
        };
        let genesis = network.genesis().clone();
        let omega = omega.clone();
        let make = move || {
            Query::under(genesis.system(), &credential, reader.as_ref(), omega, turn, &mut OsRng)
        };
        Ok(blocking(make).await.into())
    }

    /// The periods whose openers are due for a record in this block. The user works them out, so that
    /// no TGC can leave one out.
    pub(super) async fn periods(
        &self,
        network: &Network,
        query: &Query,
        block: &Header,
    ) -> Result<Arc<[KeyPeriod]>, Error> {
        let policy = network.terms().at(block.height).policy;
        if policy.periods.is_none() {
            return Ok(Arc::default());
        }
        let catalogue = self.catalogue(block.catalogue).await?;
        Ok(policy.due(block.time, catalogue.periods_in(query.record().project())).into())
    }

    async fn keys(
        &self,
        network: &Network,
        query: &Arc<Query>,
        block: &Header,
    ) -> Result<Grant, Error> {
        let periods = &self.periods(network, query, block).await?;
        let ask =
            |network: Network| async move { network.keys(block.height, query, periods).await };
        Ok(Grant::new(block, query, network.in_one_term(ask).await?))
    }
}

/// The validators' day may begin that much later than this machine's.
fn is_just_past_midnight(now: Timestamp) -> bool {
    Timestamp::from_millis(now.millis().saturating_sub(MAX_SKEW.as_millis() as u64)).day()
        != now.day()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_waits_for_the_validators_midnight_only_in_the_days_first_minute() {
        let times = ["01T23:59:59", "02T00:00:00", "02T00:00:59", "02T00:01:00"];
        let waits = times.map(|t| is_just_past_midnight(format!("2026-03-{t}Z").parse().unwrap()));
        assert_eq!(waits, [false, true, true, false]);
    }
}
