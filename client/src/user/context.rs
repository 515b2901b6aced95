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
use tracedoor_crypto::{
    Omega,
    record::Record,
    trapdoor::{KeywordKeys, Query},
};
use tracedoor_ledger::{Catalogue, CatalogueMark, EntryId, Header, Height, Receipt};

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

    /// The keys, and the catalogue's mark as of their record's block.
    pub(super) async fn grant(
        &self,
        network: &Network,
        omega: Omega,
    ) -> Result<(Grant, CatalogueMark), Error> {
        let mut attempts = 1;
        let mut refused = None;
        loop {
            let term = network.terms().term();
            let query = self.query(network, &omega, refused.take()).await?;
            let record = query.record();
            let error = match self.submit(network, record).await {
                Ok(receipt) => match Box::pin(self.keys(network, &query, &receipt.header)).await {
                    Ok(keys) => {
                        let grant = Grant::new(&receipt.header, record, omega, keys);
                        return Ok((grant, receipt.header.catalogue));
                    }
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

    /// Sends a record, which counts as pending from before it leaves until its fate is known.
    async fn submit(&self, network: &Network, record: &Record) -> Result<Receipt, Error> {
        let id = record.id();
        self.sent.lock().push(id.into());
        network.progress().record_sent(id);
        let outcome = network.submit(TASK, Height(0), record.clone()).await;
        match outcome {
            Ok(_) => network.progress().record_committed(id),
            Err(Error::Refused { .. }) => {
                self.sent.lock().retain(|sent| *sent != id.into());
                network.progress().record_refused(id);
            }
            Err(_) => {}
        }
        outcome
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

    /// The user works out which periods are due, so that no TGC can leave one out.
    async fn keys(
        &self,
        network: &Network,
        query: &Arc<Query>,
        block: &Header,
    ) -> Result<KeywordKeys, Error> {
        let policy = network.terms().at(block.height).policy;
        let periods: &Arc<[_]> = &match policy.periods {
            Some(_) => {
                let catalogue = self.catalogue(block.catalogue).await?;
                policy.due(block.time, catalogue.periods_in(query.record().project())).into()
            }
            None => Arc::default(),
        };
        network
            .in_one_term(|network| async move { network.keys(block.height, query, periods).await })
            .await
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
