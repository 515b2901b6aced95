//! A tracer: asks to open records, approves others' requests, and opens its own.

mod keywords;
mod listing;
mod narrow;
mod open;
mod registry;

use std::collections::{BTreeMap, BTreeSet};

use rand::rngs::OsRng;
use tracedoor_config::{Home, MemberId, MemberKeys, Role, Timestamp};
use tracedoor_crypto::{Bytes, project::ProjectId, record::RecordId};
use tracedoor_ledger::{
    Entry, Height, Kind, Receipt, Refusal,
    entry::{Approval, Body, Period, RequestId, Scope, TraceRequest},
};

pub use self::{keywords::KeywordList, narrow::Narrowed};
use crate::{Error, Network, Options};

/// Which records to open.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Selection {
    /// These.
    Records(Vec<RecordId>),
    /// All that were committed in this period, as several members agree in listing them.
    Period(Period),
    /// Those of a period that were made under one of these projects.
    Projects(Vec<ProjectId>, Period),
}

/// A trace request on the ledger.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Case {
    /// Its id.
    pub id: RequestId,
    /// When it was committed.
    pub time: Timestamp,
    /// What it asks.
    pub request: TraceRequest,
    /// The tracers that agree, its author first.
    pub approvers: Vec<MemberId>,
    /// Whether they are enough.
    pub approved: bool,
    /// How many it takes, by the threshold of the term in which it was made.
    pub needed: usize,
    /// Whether that term ended before they were enough.
    pub lapsed: bool,
}

/// Each request's approvals, oldest first, and whose they are.
type Approvals = BTreeMap<RequestId, Vec<(MemberId, Receipt)>>;

/// One member's tracer.
#[derive(Debug, Clone)]
pub struct Tracer {
    keys: MemberKeys,
    network: Network,
}

impl Tracer {
    /// Needs the home of a node that is a tracer.
    pub fn new(home: &Home, options: &Options) -> Result<Self, Error> {
        let keys = home.member_with(Role::Tracer)?.clone();
        Ok(Self { keys, network: Network::new(home, options)? })
    }

    /// The network, as this tracer sees it.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The records that a request for `selection` would cover now.
    #[doc(hidden)]
    pub async fn records(&self, selection: &Selection) -> Result<Vec<RecordId>, Error> {
        match selection {
            Selection::Records(records) => Ok(records.clone()),
            Selection::Period(period) => self.network.records_in(*period).await,
            Selection::Projects(ids, period) => self.network.records_under(ids, *period).await,
        }
    }

    /// Puts a request on the ledger, where anyone can read it. It counts as this tracer's approval.
    pub async fn request(
        &self,
        selection: Selection,
        scope: Scope,
        reason: &str,
    ) -> Result<Case, Error> {
        let reason = reason.trim().to_owned();
        if !(1..=TraceRequest::MAX_REASON_BYTES).contains(&reason.len()) {
            let most = TraceRequest::MAX_REASON_BYTES;
            return Err(Error::invalid(format!("give a reason of 1 to {most} bytes")));
        }
        let mut records = self.records(&selection).await?;
        let period = match selection {
            Selection::Records(_) => Period::default(),
            Selection::Period(period) => period,
            // On the ledger, a request with no period is one whose records were chosen by id.
            Selection::Projects(_, period) => {
                Period { since: Some(period.since.unwrap_or_default()), ..period }
            }
        };
        let mut seen = BTreeSet::new();
        records.retain(|record| seen.insert(*record));
        let n = records.len();
        let most = TraceRequest::MAX_RECORDS;
        if n == 0 {
            let hint = "see `tracedoor ledger list --kind query`";
            return Err(Error::invalid(format!("no record was chosen: {hint}")));
        } else if n > most {
            let message = format!("that is {n} records, and a request takes {most}: split it up");
            return Err(Error::invalid(message));
        }

        let author = self.keys.id;
        let nonce = Bytes::random(&mut OsRng);
        let request = TraceRequest { author, scope, reason, period, records, nonce };
        let signed = request.clone().sign(self.network.genesis().chain(), &self.keys.key);
        let floor = self.network.survey().await?.height();
        let receipt = self.network.publish("request a trace", floor, signed).await?;
        Ok(self.case_of(&receipt, request, &Approvals::new()))
    }

    /// Every request, oldest first.
    pub async fn list(&self) -> Result<Vec<Case>, Error> {
        let floor = self.network.survey().await?.height();
        let approvals = self.approvals(floor).await?;
        let case = |receipt: &Receipt| match &receipt.entry {
            Entry::Trace(request) => Some(self.case_of(receipt, request.body.clone(), &approvals)),
            _ => None,
        };
        Ok(self.all(floor, Kind::Trace).await?.iter().filter_map(case).collect())
    }

    /// Approves another tracer's request.
    pub async fn approve(&self, id: RequestId) -> Result<Case, Error> {
        const TASK: &str = "approve the request";
        let (mut case, receipt, _) = self.case(id).await?;
        if case.approvers.contains(&self.keys.id) {
            return Err(Error::Refused { task: TASK, refusal: Refusal::AlreadyApproved });
        }
        let approval = Approval { request: id, tracer: self.keys.id };
        let signed = approval.sign(self.network.genesis().chain(), &self.keys.key);
        self.network.publish(TASK, receipt.header.height, signed).await?;
        case.approvers.push(self.keys.id);
        case.approved = case.approvers.len() >= case.needed;
        Ok(case)
    }

    /// A request, its receipt, and those of its approvals.
    async fn case(&self, id: RequestId) -> Result<(Case, Receipt, Vec<Receipt>), Error> {
        let receipt = self.network.receipt(id.into()).await?;
        let Some(receipt @ Receipt { entry: Entry::Trace(request), .. }) = &receipt else {
            return Err(Error::invalid(format!(
                "there is no trace request {id}: see `tracedoor trace list --all`"
            )));
        };
        let mut approvals = self.approvals(self.network.survey().await?.height()).await?;
        let case = self.case_of(receipt, request.body.clone(), &approvals);
        let own = approvals.remove(&id).into_iter().flatten().map(|(_, approval)| approval);
        Ok((case, receipt.clone(), own.collect()))
    }

    async fn approvals(&self, floor: Height) -> Result<Approvals, Error> {
        let mut approvals = Approvals::new();
        for receipt in self.all(floor, Kind::Approval).await? {
            if let Entry::Approval(approval) = &receipt.entry {
                let Approval { request, tracer } = approval.body;
                approvals.entry(request).or_default().push((tracer, receipt));
            }
        }
        Ok(approvals)
    }

    fn case_of(&self, receipt: &Receipt, request: TraceRequest, approvals: &Approvals) -> Case {
        let id = RequestId(receipt.entry.id().0);
        let mut approvers = vec![request.author];
        for &(tracer, _) in approvals.get(&id).into_iter().flatten() {
            if !approvers.contains(&tracer) {
                approvers.push(tracer);
            }
        }
        let terms = self.network.terms();
        let roster = terms.at(receipt.header.height);
        let needed = roster.threshold(Role::Tracer);
        let approved = approvers.len() >= needed;
        let lapsed = !approved && roster.term < terms.term();
        Case { id, time: receipt.header.time, request, approvers, approved, needed, lapsed }
    }

    async fn all(&self, floor: Height, kind: Kind) -> Result<Vec<Receipt>, Error> {
        let listed = self.network.entries_at(floor, Some(kind), Period::default()).await?;
        self.network.receipts(floor, &listed.iter().map(|entry| entry.id).collect::<Vec<_>>()).await
    }
}
