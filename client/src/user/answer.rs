//! What a search gives back: an [`Answer`], with a [`Match`] for each document.

use std::{collections::BTreeSet, sync::Arc};

use serde::Serialize;
use tracedoor_config::Name;
use tracedoor_crypto::{
    Keyword,
    hash::Digest,
    project::ProjectId,
    record::RecordId,
    segment::{DocumentId, DocumentKey, Slot},
};
use tracedoor_ledger::{Height, entry::SegmentId};

use super::{
    criteria::{CompiledCriteria, KeywordSet},
    matches::Matches,
    searched::Covered,
};
use crate::{Faults, network::Readership};

/// What a search found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Answer {
    /// Its records on the ledger: one for each keyword that had no [kept](super::KeptKeys) key. For a
    /// search with [`Grant`](super::Grant)s, they are the records of those.
    pub records: Vec<RecordId>,
    /// The record behind each key that it used, whenever that was made.
    pub used_records: Vec<RecordId>,
    /// The matches, by owner and name.
    pub documents: Vec<Match>,
    /// Whether every storage server was asked and gave a whole answer, and no member was caught
    /// lying meanwhile.
    pub verified: bool,
    /// The servers that gave no whole answer, each with the reason. Those that lied are in
    /// [`Network::misconduct`](crate::Network::misconduct) instead.
    pub unanswered: Faults,
    /// The owners whose documents may be missing. Empty unless [`partial`](super::SearchOptions::partial)
    /// is set.
    pub incomplete: Vec<Name>,
    /// The owners with a segment that the members have written off. No search waits for that, so
    /// their documents may be missing until they upload them again.
    pub written_off: Vec<Name>,
    /// How many more matches were sealed after these keys' period. A new record opens them.
    pub newer: usize,
    /// The owners whose contributions to the project have passed their end, and so were not searched.
    pub ended: Vec<Name>,
    /// The project that was searched. With none, the pool was.
    pub project: Option<ProjectId>,
    /// How many readers that project has, by its steward's word. The user is anonymous among them only.
    pub readers: Option<u32>,
    /// The ledger's height at the latest change to the catalogue that was searched.
    #[doc(hidden)]
    pub height: Height,
    /// What the user should know of how the owners' code lists were used.
    #[doc(hidden)]
    pub list_warnings: Vec<String>,
    pub(super) covered: Covered,
    /// For each keyword, the owners that have a document under it.
    pub(super) owners_by_keyword: Vec<BTreeSet<Arc<Name>>>,
    pub(super) compiled: CompiledCriteria,
    /// In place of `documents`, if the search was to leave those unlisted.
    pub(super) unlisted: Option<Arc<Matches>>,
}

impl Answer {
    /// Those that were searched for. A saved key does not say what it is for.
    #[doc(hidden)]
    pub fn keywords(&self) -> &[Option<Keyword>] {
        &self.compiled.keywords
    }

    /// The keywords that it left out, each of which is a condition of its own.
    #[doc(hidden)]
    pub fn denied(&self) -> impl Iterator<Item = &Keyword> {
        self.compiled.not.iter().filter_map(|place| self.compiled.keywords[*place].as_ref())
    }

    /// The owners that have a document under this keyword of the search.
    #[doc(hidden)]
    pub fn owners_under<'a>(
        &'a self,
        keyword: &Keyword,
    ) -> impl Iterator<Item = &'a Name> + use<'a> {
        let place = self.compiled.keywords.iter().position(|own| own.as_ref() == Some(keyword));
        place.into_iter().flat_map(|place| &self.owners_by_keyword[place]).map(|name| &**name)
    }
}

/// A document that a search found, with the key that opens it.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct Match {
    /// The hash of its name and content.
    pub id: DocumentId,
    /// Who uploaded it. A name that two owners have is followed by `[key FINGERPRINT]`.
    pub owner: Arc<Name>,
    /// Its name, as its owner gave it. It is not a safe path.
    pub name: String,
    /// Its length in bytes.
    pub size: u64,
    #[serde(skip)]
    pub(super) place: (SegmentId, Slot),
    #[serde(skip)]
    pub(super) key: DocumentKey,
    /// The hash of its sealed content, proved against the ledger.
    #[serde(skip)]
    pub(super) sealed: Digest,
    /// Which of the question's keywords it is under.
    #[serde(skip)]
    pub(super) under: KeywordSet,
    /// What a storage server must be shown for a document of a project.
    #[serde(skip)]
    pub(super) readership: Option<Arc<Readership>>,
}

impl Match {
    pub(super) fn project(&self) -> Option<ProjectId> {
        self.readership.as_ref().map(|readership| readership.project())
    }

    pub(super) fn total_size(all: &[Self]) -> u64 {
        all.iter().fold(0, |sum, one| sum.saturating_add(one.size))
    }
}

impl std::fmt::Debug for Match {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Match").field("size", &self.size).finish_non_exhaustive()
    }
}
