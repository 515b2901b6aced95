//! What a report's dossier says beyond its findings: when, with which key, and whether the CA kept
//! its rules. None of it is stored, so it holds for every report, however old.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Serialize, Serializer};
use tracedoor_config::{Name, Timestamp};
use tracedoor_crypto::{
    Bytes, identifier,
    registry::{Point, Subject, Table, Tag},
    setup::ChainId,
    signature::VerifyingKey,
};

use super::{Finding, Opened, Report};
use crate::Entry;

identifier! {
    /// Tells two keys apart, whatever names they go by.
    Fingerprint, 16
}

impl Fingerprint {
    /// The start of the tag of the user's row on the ledger.
    #[doc(hidden)]
    pub fn of_user(chain: ChainId, point: &Point) -> Self {
        Self::of_row(Table::of_users(chain).tag(point))
    }

    /// The same, from that tag.
    #[doc(hidden)]
    pub fn of_row(tag: Tag) -> Self {
        Self::start_of(tag.0)
    }

    /// The start of an owner's or a member's public key.
    #[doc(hidden)]
    pub fn of_key(key: VerifyingKey) -> Self {
        Self::start_of(key.0)
    }

    fn start_of(whole: Bytes<32>) -> Self {
        Self(Bytes(std::array::from_fn(|i| whole.0[i])))
    }
}

/// What an honest CA never brings about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Irregularity {
    /// The key had a credential, and no name on the ledger before its record. That there is none is
    /// the word of the report's author.
    Unregistered,
    /// Another key in the report has the same name.
    SharedName,
}

impl Irregularity {
    /// What the CA did, in words.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unregistered => "it gave a credential to a key that it had not registered",
            Self::SharedName => "it registered two keys under one name",
        }
    }
}

/// A finding, with its circumstances.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Who searched for what.
    #[serde(flatten, serialize_with = "with_every_field")]
    pub finding: Finding,
    /// The name of the record's project, if it has one. Only the project's id is unique.
    pub project_name: Option<String>,
    /// When the record was committed.
    pub time: Timestamp,
    /// The key that made it; `None` if the identity is out of scope.
    pub fingerprint: Option<Fingerprint>,
    /// When that key was registered; `None` if the identity is out of scope or unlisted.
    pub joined: Option<Timestamp>,
    /// What it shows of the CA's misconduct, if anything.
    pub irregularity: Option<Irregularity>,
}

/// A report leaves out the `project` of a record in the pool, so that earlier programs can read it.
fn with_every_field<S: Serializer>(finding: &Finding, to: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    struct InThePool<'a> {
        #[serde(flatten)]
        finding: &'a Finding,
        project: Option<()>,
    }
    match finding.project {
        Some(_) => finding.serialize(to),
        None => InThePool { finding, project: None }.serialize(to),
    }
}

impl Report {
    /// One for each of [`Self::results`]. Nothing here is known to be true until [`Self::verify`]
    /// passes.
    pub fn outcomes(&self) -> Vec<Outcome> {
        let registry = self.dossier.registry.iter();
        let times: BTreeMap<_, _> = registry.map(|row| (row.entry.id(), row.header.time)).collect();
        let projects = self.dossier.epochs.iter().filter_map(|receipt| match &receipt.entry {
            Entry::Project(new) => Some((new.body.project(), new.body.name.as_str())),
            _ => None,
        });
        let names: BTreeMap<_, _> = projects.collect();
        let outcome = |opened: &Opened| {
            let half = opened.halves.iter().find(|half| half.subject == Subject::Identity);
            let unregistered = half.is_some_and(|half| half.listing.is_none());
            Outcome {
                finding: opened.finding(),
                project_name: opened.project().and_then(|id| Some((*names.get(&id)?).to_owned())),
                time: opened.receipt.header.time,
                fingerprint: half.map(|half| Fingerprint::of_user(self.chain_id, &half.point)),
                joined: half.and_then(|half| times.get(&half.listing.as_ref()?.0).copied()),
                irregularity: unregistered.then_some(Irregularity::Unregistered),
            }
        };
        let mut outcomes: Vec<_> = self.dossier.records.iter().map(outcome).collect();
        mark_shared_names(&mut outcomes);
        outcomes
    }
}

fn mark_shared_names(outcomes: &mut [Outcome]) {
    let folded = |outcome: &Outcome| {
        let text = outcome.finding.identity.as_ref()?;
        Some(text.parse().map_or_else(|_| text.clone(), |name: Name| name.folded()))
    };
    let mut keys = BTreeMap::<_, BTreeSet<_>>::new();
    for outcome in outcomes.iter() {
        keys.entry(folded(outcome)).or_default().extend(outcome.fingerprint);
    }
    for outcome in outcomes.iter_mut().filter(|outcome| outcome.finding.identity.is_some()) {
        if keys[&folded(outcome)].len() > 1 {
            outcome.irregularity = Some(Irregularity::SharedName);
        }
    }
}
