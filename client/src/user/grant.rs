//! The keys for one keyword, as they are used and saved.

use std::{collections::BTreeSet, path::Path};

use serde::{Deserialize, Serialize};
use tracedoor_config::files;
use tracedoor_crypto::{
    Omega,
    format::{self, Version},
    period::KeyPeriod,
    project::ProjectId,
    record::RecordId,
    setup::ChainId,
    trapdoor::{KeywordKeys, Query},
};

use tracedoor_ledger::Header;

use crate::Error;

/// The keys for one keyword. They open every document under it that is sealed up to the end of their
/// record's key period. While a consortium has no periods, that is every one, past and future.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Grant {
    version: Version<format::Trapdoor>,
    pub(super) chain_id: ChainId,
    record: RecordId,
    pub(super) omega: Omega,
    pub(super) keys: KeywordKeys,
    /// Its record's block, which any ledger that it searches must have. Version 3 adds it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) block: Option<Header>,
    /// Version 4 adds it. A key for the pool stays version 3.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    project: Option<ProjectId>,
}

impl Grant {
    pub(super) fn new(block: &Header, query: &Query, keys: KeywordKeys) -> Self {
        let record = query.record();
        Self {
            version: if record.project().is_some() {
                Version::NEWEST
            } else {
                Version::numbered::<3>()
            },
            chain_id: block.chain,
            block: Some(block.clone()),
            record: record.id(),
            project: record.project(),
            omega: query.omega().clone(),
            keys,
        }
    }

    /// Whether it opens what is sealed in each of these periods.
    pub(super) fn opens(&self, periods: &BTreeSet<KeyPeriod>) -> bool {
        periods.iter().all(|period| self.keys.periods.contains_key(period))
    }

    /// The record that it was given for.
    pub fn record(&self) -> RecordId {
        self.record
    }

    /// The project whose documents it opens. With none, it opens the pool's.
    pub fn project(&self) -> Option<ProjectId> {
        self.project
    }

    /// Reads a file that [`Self::write`] wrote.
    pub fn read(path: &Path) -> Result<Self, Error> {
        Ok(files::read_json(path, "a file from `tracedoor trapdoor`", 8 * files::SMALL)?)
    }

    /// Writes it to a new file, which is a secret.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        Ok(files::create(path, &files::to_json(self))?)
    }
}
