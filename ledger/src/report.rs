//! A trace report: who searched for what, with all that it takes to check that offline.
//!
//! It proves each record's two points. That a point stands for this name or this keyword is the
//! CA's word, given on the ledger. That a point has no entry at all cannot be proved without the
//! whole ledger: it is the word of the tracer that signs the report.

mod outcome;

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use tracedoor_config::{Genesis, Handover, Lineage, MemberId, Role, Terms};
use tracedoor_crypto::{
    Bytes,
    format::{self, Version},
    hash::Label,
    project::{ProjectId, ProjectKey},
    record::RecordId,
    record_validation::ValidRecord,
    reg::{Epoch, EpochKey},
    registry::{Opening, Point, RegistryEntry, Subject, Table},
    setup::{ChainId, System},
    signature::{Message, Signature, SigningKey},
    trace::{Target, TraceShare},
};

pub use self::outcome::{Fingerprint, Irregularity, Outcome};
use crate::{
    Entry, EntryId, Receipt,
    entry::{RequestId, TraceRequest},
    signers,
};

/// Why a report does not hold.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {fault}")]
#[non_exhaustive]
pub struct ReportError {
    /// The field at fault.
    pub place: String,
    /// What is wrong there.
    pub fault: String,
}

fn at<F: ToString>(place: &str) -> impl Fn(F) -> ReportError {
    move |fault| ReportError { place: place.to_owned(), fault: fault.to_string() }
}

/// What one record says.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Finding {
    /// The record.
    pub record: RecordId,
    /// Who asked; `None` if that is out of scope or unlisted.
    pub identity: Option<String>,
    /// For what; `None` if that is out of scope or unlisted.
    pub keyword: Option<String>,
    /// The halves that were opened to a point for which the registry has no text.
    pub unlisted: Vec<Subject>,
    /// The project under which it was made; `None` for the pool.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub project: Option<ProjectId>,
}

/// One half of one record, opened.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Half {
    /// Which half.
    pub subject: Subject,
    /// `k` tracers' shares.
    pub shares: Vec<TraceShare>,
    /// What they combine to.
    pub point: Point,
    /// The registry's entry for the point, and its opening.
    pub listing: Option<(EntryId, Opening)>,
}

/// One record and its opened halves.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Opened {
    /// The record.
    pub receipt: Receipt,
    /// One for each subject in the request's scope.
    pub halves: Vec<Half>,
}

impl Opened {
    fn project(&self) -> Option<ProjectId> {
        match &self.receipt.entry {
            Entry::Query(record) => record.project(),
            _ => None,
        }
    }

    fn finding(&self) -> Finding {
        let text = |subject| {
            let half = self.halves.iter().find(|half| half.subject == subject)?;
            half.listing.as_ref().map(|(_, opening)| opening.text.clone())
        };
        Finding {
            record: RecordId(self.receipt.entry.id().0),
            identity: text(Subject::Identity),
            keyword: text(Subject::Keyword),
            unlisted: self
                .halves
                .iter()
                .filter(|h| h.listing.is_none())
                .map(|h| h.subject)
                .collect(),
            project: self.project(),
        }
    }
}

/// The proof behind a report's results.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dossier {
    /// The trace request.
    pub request: Receipt,
    /// Its approvals.
    pub approvals: Vec<Receipt>,
    /// Its records, in its order.
    pub records: Vec<Opened>,
    /// The entries that began those records' epochs: the CA's, its first aside, and the projects'.
    pub epochs: Vec<Receipt>,
    /// The registry's entries that the listings cite.
    pub registry: Vec<Receipt>,
}

/// Who searched for what, signed by the tracer that asked. The genesis is enough to check it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Report {
    version: Version<format::Report>,
    chain_id: ChainId,
    /// What it finds. Nothing here is known to be true until [`Report::verify`] passes.
    pub results: Vec<Finding>,
    /// Why.
    #[doc(hidden)]
    pub dossier: Dossier,
    /// Up to the term whose tracers gave the shares. They prove themselves, so are not signed.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub handovers: Vec<Handover>,
    signature: Signature,
}

impl Report {
    /// Draws the results from a dossier, and signs with the requester's key.
    #[doc(hidden)]
    pub fn new(chain_id: ChainId, dossier: Dossier, key: &SigningKey) -> Self {
        let results = dossier.records.iter().map(Opened::finding).collect();
        let signature = Signature(Bytes::ZERO);
        let unsigned = Self {
            version: Version::FIRST,
            chain_id,
            results,
            dossier,
            handovers: Vec::new(),
            signature,
        };
        Self { signature: key.sign(&unsigned.message()), ..unsigned }
    }

    /// The same report, for shares of the term that these handovers lead to.
    #[doc(hidden)]
    #[must_use]
    pub fn after(self, handovers: Vec<Handover>) -> Self {
        let report = Self { handovers, ..self };
        Self { version: report.oldest_version(), ..report }
    }

    fn oldest_version(&self) -> Version<format::Report> {
        if self.dossier.records.iter().any(|opened| opened.project().is_some()) {
            Version::NEWEST
        } else if self.handovers.is_empty() {
            Version::FIRST
        } else {
            Version::FIRST.next()
        }
    }

    /// Each outcome's irregularity, with the member that was the CA when its record was made.
    #[doc(hidden)]
    pub fn irregularities(&self, terms: &Terms) -> Vec<(MemberId, Irregularity)> {
        let blame = |(opened, outcome): (&Opened, Outcome)| {
            Some((terms.at(opened.receipt.header.height).ca(), outcome.irregularity?))
        };
        self.dossier.records.iter().zip(self.outcomes()).filter_map(blame).collect()
    }

    /// The terms that it shows, up to the one in which it was made.
    pub fn terms(&self, genesis: &Genesis) -> Result<Terms, ReportError> {
        Ok(Lineage::new(genesis, &self.handovers).map_err(at("handovers"))?.terms().clone())
    }

    fn message(&self) -> Message {
        Message::new(Label::Report, self.chain_id, &self.dossier)
    }

    /// Checks everything, and gives the request that the results answer.
    pub fn verify(&self, genesis: &Genesis) -> Result<&TraceRequest, ReportError> {
        if self.chain_id != genesis.chain() {
            return Err(at("chain_id")("the report is from another network than this genesis's"));
        }
        if self.version != self.oldest_version() {
            return Err(at("version")("it is not that of what the report holds"));
        }
        let terms = self.terms(genesis)?;
        let request = self.dossier.verify(genesis, &terms)?;
        if !self.results.iter().cloned().eq(self.dossier.records.iter().map(Opened::finding)) {
            return Err(at("results")("they are not what the records open to"));
        }
        if !terms.current().is_signed_by(request.author, &self.message(), &self.signature) {
            return Err(at("signature")("the requester did not sign this report"));
        }
        Ok(request)
    }
}

/// The entry of a receipt, once it is known to be committed and signed by its author.
fn signed<'a>(terms: &Terms, receipt: &'a Receipt, place: &str) -> Result<&'a Entry, ReportError> {
    receipt.verify_in(terms).map_err(at(place))?;
    let roster = terms.at(receipt.header.height);
    signers::check_signed(roster, None, &receipt.entry, receipt.entry.id()).map_err(at(place))?;
    Ok(&receipt.entry)
}

impl Entry {
    /// The rows that it adds to the registry's table for `subject`.
    #[doc(hidden)]
    pub fn registry_rows(&self, subject: Subject) -> &[RegistryEntry] {
        match (self, subject) {
            (Self::User(user), Subject::Identity) => std::slice::from_ref(&user.body.registry),
            (Self::Keywords(keywords), Subject::Keyword) => &keywords.body.0,
            _ => &[],
        }
    }
}

impl Receipt {
    /// Whether its entry comes before the other's on the ledger.
    #[doc(hidden)]
    pub fn precedes(&self, other: &Self) -> bool {
        (self.header.height, self.path.index) < (other.header.height, other.path.index)
    }
}

/// What every record of a report is checked against.
struct Context<'a> {
    terms: &'a Terms,
    /// With the latest term's shares.
    system: System,
    request: &'a TraceRequest,
    id: RequestId,
    epochs: BTreeMap<Epoch, &'a EpochKey>,
    project_keys: BTreeMap<(ProjectId, Epoch), &'a ProjectKey>,
    registry: BTreeMap<EntryId, &'a Receipt>,
}

impl Dossier {
    fn verify<'a>(
        &'a self,
        genesis: &Genesis,
        terms: &Terms,
    ) -> Result<&'a TraceRequest, ReportError> {
        let Entry::Trace(request) = signed(terms, &self.request, "request")? else {
            return Err(at("request")("it is not a trace request"));
        };
        let request = &request.body;
        let id = RequestId(self.request.entry.id().0);
        let mut approvers = BTreeSet::from([request.author]);
        let roster = terms.at(self.request.header.height);
        for receipt in &self.approvals {
            if terms.at(receipt.header.height).term != roster.term {
                return Err(at("approvals")("one is from another term than the request"));
            }
            match signed(terms, receipt, "approvals")? {
                Entry::Approval(approval) if approval.body.request == id => {
                    approvers.insert(approval.body.tracer)
                }
                _ => return Err(at("approvals")("one is not an approval of this request")),
            };
        }
        if approvers.len() < roster.threshold(Role::Tracer) {
            return Err(at("approvals")("too few distinct tracers approved"));
        }

        let epochs = BTreeMap::from([(Epoch::FIRST, genesis.first_epoch_key())]);
        let system = genesis.system().shared_as(&terms.current().sharing);
        let mut context = Context {
            terms,
            system,
            request,
            id,
            epochs,
            project_keys: BTreeMap::new(),
            registry: BTreeMap::new(),
        };
        for receipt in &self.epochs {
            match signed(terms, receipt, "epochs")? {
                Entry::Epoch(new) => _ = context.epochs.insert(new.body.key.epoch(), &new.body.key),
                Entry::Project(new) => {
                    let key = new.body.epoch.key();
                    context.project_keys.insert((new.body.project(), key.epoch()), key);
                }
                _ => return Err(at("epochs")("one is not the start of an epoch")),
            }
        }
        for receipt in &self.registry {
            context.registry.insert(signed(terms, receipt, "registry")?.id(), receipt);
        }
        if self.records.len() != request.records.len() {
            return Err(at("records")("they are not the request's"));
        }
        let check = |(opened, id): (&Opened, &RecordId)| {
            context.check(opened, *id).map_err(at(&format!("record {id}"))).err()
        };
        self.records.par_iter().zip(&request.records).find_map_first(check).map_or(Ok(request), Err)
    }
}

impl Context<'_> {
    fn check(&self, opened: &Opened, id: RecordId) -> Result<(), String> {
        opened.receipt.verify_in_for(self.terms, id.into()).map_err(|fault| fault.to_string())?;
        let Entry::Query(record) = &opened.receipt.entry else {
            return Err("it is no record".into());
        };
        let key = self.epochs.get(&record.epoch()).ok_or("its epoch's key is missing")?;
        let record = record.validate(&self.system, key).map_err(|fault| fault.to_string())?;
        if let Some((project, key)) = record.project().zip(record.project_key())
            && self.project_keys.get(&(project, key.epoch())) != Some(&key)
        {
            return Err("no receipt shows that its project had that key".into());
        }
        if !opened.halves.iter().map(|half| &half.subject).eq(self.request.scope.subjects()) {
            return Err("what is opened is not the request's scope".into());
        }
        opened.halves.iter().try_for_each(|half| {
            self.check_shares(&record, half)
                .and_then(|()| self.check_listing(&opened.receipt, half))
                .map_err(|fault| format!("{}: {fault}", half.subject.as_str()))
        })
    }

    fn check_shares(&self, record: &ValidRecord, half: &Half) -> Result<(), String> {
        let Half { subject, point, .. } = *half;
        let target = Target { system: &self.system, request: self.id.0, record, subject };
        let good: Result<Vec<_>, _> = half.shares.iter().map(|share| target.check(share)).collect();
        if good.and_then(|good| target.combine(&good)).map_err(|fault| fault.to_string())? != point
        {
            return Err("the shares give another point".into());
        }
        Ok(())
    }

    fn check_listing(&self, record: &Receipt, half: &Half) -> Result<(), String> {
        let Half { subject, point, .. } = *half;
        let Some((entry, opening)) = &half.listing else { return Ok(()) };
        // A user's tag can be recomputed, and tags are unique: the CA cannot have given two names.
        let tag = (subject == Subject::Identity)
            .then(|| Table::of_users(self.system.chain()).tag(&point));
        let binds = |row: &RegistryEntry| {
            opening.opens(row, subject, &point) && tag.is_none_or(|tag| tag == row.tag)
        };
        let listed = self.registry.get(entry);
        let listed = listed.filter(|listed| listed.entry.registry_rows(subject).iter().any(binds));
        let listed = listed.ok_or("the registry does not give the point that text")?;
        // Otherwise the CA could search with a key of its own, and choose a name for it afterwards.
        // A keyword may be listed late: its text fixes its point.
        if subject == Subject::Identity && !listed.precedes(record) {
            return Err("the CA gave the key its name only after the record".into());
        }
        Ok(())
    }
}
