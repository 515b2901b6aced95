//! From a keyword to its keys: the record first, then the TGCs.

use std::{path::Path, sync::Arc};

use parking_lot::Mutex;
use rand::rngs::OsRng;
use serde::{Deserialize, Serialize};
use tracedoor_config::{MemberId, Role, files};
use tracedoor_crypto::{
    Omega,
    format::{self, Version},
    record::RecordId,
    setup::ChainId,
    trapdoor::{KeyShare, KeywordKeys, Query},
};
use tracedoor_ledger::{CatalogueMark, EntryId, Height, Refusal};

use crate::{
    Error, Failure, Fault, Network,
    api::{AskAnswer, AskOffer, Keys, stream::blocking},
};

pub(super) const TASK: &str = "get a key";
const BAD_SHARE: Fault = Fault::Dishonest("it sent a bad key share");
/// Each revocation that falls between a record and its keys costs one more record.
const ATTEMPTS: usize = 8;

/// The keys for one keyword. They open every document under it, past and future.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Grant {
    version: Version<format::Trapdoor>,
    pub(super) chain_id: ChainId,
    record: RecordId,
    pub(super) omega: Omega,
    pub(super) keys: KeywordKeys,
}

impl Grant {
    /// The record that it was given for.
    pub fn record(&self) -> RecordId {
        self.record
    }

    /// Reads a file that [`Self::write`] wrote.
    pub fn read(path: &Path) -> Result<Self, Error> {
        Ok(files::read_json(path, "a file from `tracedoor trapdoor`", files::SMALL)?)
    }

    /// Writes it to a new file, which is a secret.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        Ok(files::create(path, &files::to_json(self))?)
    }
}

/// The records that one command has sent. If it fails, its user is told of each.
#[derive(Default)]
pub(super) struct Sent(Mutex<Vec<EntryId>>);

impl Sent {
    pub(super) fn explain(&self, error: Error) -> Error {
        error.after_sending(self.0.lock().clone())
    }
}

impl Network {
    /// The keys, and the catalogue as of their record's block.
    pub(super) async fn grant(
        &self,
        omega: Omega,
        sent: &Sent,
    ) -> Result<(Grant, CatalogueMark), Error> {
        let mut attempts = 1..ATTEMPTS;
        loop {
            let credential = self.credential().await?;
            let (epoch, genesis, keyword) =
                (credential.epoch(), self.genesis().clone(), omega.clone());
            let query = move || Query::new(genesis.system(), &credential, keyword, &mut OsRng);
            let query = Arc::new(blocking(query).await);
            sent.0.lock().push(query.record().id().into());
            let error = match self.record_then_keys(&query).await {
                Ok((keys, mark)) => {
                    let (chain_id, record) = (self.genesis().chain(), query.record().id());
                    let version = Version::FIRST;
                    return Ok((Grant { version, chain_id, record, omega, keys }, mark));
                }
                Err(error) => error,
            };
            if !is_from_another_epoch(&error) || attempts.next().is_none() {
                return Err(error);
            }
            // Without a renewal, it was the members that were behind. They have had a moment now.
            if let Err(Error::Revoked) = self.renew(epoch.next()).await {
                return Err(Error::Revoked);
            }
        }
    }

    async fn record_then_keys(
        &self,
        query: &Arc<Query>,
    ) -> Result<(KeywordKeys, CatalogueMark), Error> {
        let receipt = self.submit("record the query", Height(0), query.record().clone()).await?;
        let (floor, mark) = (receipt.header.height, receipt.header.catalogue);
        let keys = self.in_one_term(|network| async move { network.keys(floor, query).await });
        Ok((keys.await?, mark))
    }

    /// From the TGCs of one term, since shares of two do not combine.
    async fn keys(&self, floor: Height, query: &Arc<Query>) -> Result<KeywordKeys, Error> {
        let roster = self.roster();
        let mut canvass =
            self.canvass(Some(Role::Tgc), |member| self.key_share(member, floor, query));
        let (needed, mut shares) = (roster.threshold(Role::Tgc), Vec::new());
        loop {
            while shares.len() < needed {
                match canvass.next(needed - shares.len()).await {
                    Some(share) => shares.push(share),
                    None => return Err(canvass.failed(TASK)),
                }
            }
            let (system, query) =
                (self.genesis().system().shared_as(&roster.sharing), query.clone());
            let given: Vec<_> = shares.iter().map(|(_, share)| share.clone()).collect();
            let bad = match blocking(move || query.combine(&system, &given, &mut OsRng)).await {
                Ok(keys) => return Ok(keys),
                Err(tracedoor_crypto::Error::Share(index)) => {
                    shares.iter().position(|(_, share)| share.index() == index)
                }
                Err(_) => None,
            };
            let unsound = || Error::invalid("good shares gave a bad key: the genesis is unsound");
            canvass.blame(shares.swap_remove(bad.ok_or_else(unsound)?).0, BAD_SHARE);
        }
    }

    async fn key_share(
        &self,
        tgc: MemberId,
        floor: Height,
        query: &Arc<Query>,
    ) -> Result<KeyShare, Fault> {
        let index = self.roster().share_index(tgc, Role::Tgc).ok_or(Failure::NotServed)?;
        let record = query.record().id();
        let Some(key) = self.roster().paillier_key(tgc).cloned() else {
            return Ok(query.unblind(index, self.call(tgc, floor, &Keys(record)).await?));
        };
        let (id, offer) = self.call(tgc, floor, &AskOffer(record)).await?;
        let responder = query.clone();
        let responded = blocking(move || responder.respond(index, &key, &offer, &mut OsRng)).await;
        let (response, unmask) = responded.map_err(|_| BAD_SHARE)?;
        Ok(query.finish(unmask, self.call(tgc, floor, &AskAnswer(id, response)).await?))
    }
}

fn is_from_another_epoch(error: &Error) -> bool {
    match error {
        Error::Refused { refusal, .. } => matches!(refusal, Refusal::WrongEpoch(_)),
        Error::Unavailable { faults, .. } => {
            faults.0.iter().any(|(_, fault)| *fault == Fault::Declined(Failure::OldEpoch))
        }
        _ => false,
    }
}
