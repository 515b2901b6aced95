//! Opens an approved trace request, and makes the report that proves the results.
//!
//! The tracers' shares give each record's points, and the CA's table turns the points into text. Every
//! share is checked before it is used, and a tracer that sends a bad one is passed over. All the shares
//! in one report must be of one term, so the work starts over if a new term interrupts it.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use rayon::prelude::*;
use tracedoor_api::{SHARES_PAGE, Shares, stream::blocking};
use tracedoor_config::{MemberId, Role, Roster};
use tracedoor_crypto::{
    project::ProjectId,
    record_validation::ValidRecord,
    reg::{Epoch, EpochKey},
    setup::System,
    trace::{GoodShare, Target, TraceShare},
};
use tracedoor_ledger::{
    Entry, EntryId, Height, Kind, Receipt, Refusal,
    entry::{RequestId, Scope},
    report::{Dossier, Half, Opened, Report},
};

use super::Tracer;
use crate::{Error, Fault, error::ensure};

/// Some of a request's records.
struct Page {
    /// Whose tracers give the shares.
    roster: Arc<Roster>,
    system: System,
    request: RequestId,
    scope: Scope,
    records: Vec<ValidRecord>,
}

/// One tracer's shares for a page: for each record, one for each subject.
type Checked = Vec<Vec<(TraceShare, GoodShare)>>;

impl Page {
    fn targets<'a>(&'a self, record: &'a ValidRecord) -> impl Iterator<Item = Target<'a>> {
        let system = &self.system;
        let request = self.request.0;
        self.scope.subjects().iter().map(move |&subject| Target {
            system,
            request,
            record,
            subject,
        })
    }

    fn check(&self, from: MemberId, shares: Vec<Vec<TraceShare>>) -> Result<Checked, Fault> {
        const BAD: &str = "it sent a bad trace share";
        ensure(shares.len() == self.records.len(), BAD)?;
        let index = self.roster.share_index(from, Role::Tracer);
        let check = |(record, shares): (&ValidRecord, Vec<TraceShare>)| {
            ensure(shares.len() == self.scope.subjects().len(), BAD)?;
            let good = |(target, share): (Target, TraceShare)| match target.check(&share) {
                Ok(good) if Some(share.index) == index => Ok((share, good)),
                _ => Err(Fault::Dishonest(BAD)),
            };
            self.targets(record).zip(shares).map(good).collect()
        };
        self.records.par_iter().zip(shares).map(check).collect()
    }

    fn combine(&self, tracers: &[Checked]) -> Result<Vec<Vec<Half>>, tracedoor_crypto::Error> {
        let open = |(r, record): (usize, &ValidRecord)| {
            let half = |(s, target): (usize, Target)| {
                let (shares, good): (_, Vec<_>) = tracers.iter().map(|t| t[r][s].clone()).unzip();
                let point = target.combine(&good)?;
                Ok(Half { subject: target.subject, shares, point, listing: None })
            };
            self.targets(record).enumerate().map(half).collect()
        };
        self.records.par_iter().enumerate().map(open).collect()
    }
}

fn unsound(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("a committed record cannot be opened ({cause}): audit the ledger"))
}

impl Tracer {
    /// Opens one of this tracer's own requests, once it is approved. A tracer that sends a bad
    /// share is passed over, and named in [`crate::Network::misconduct`]. So is the CA, if an
    /// outcome has an [`Irregularity`](crate::Irregularity).
    pub async fn open(&self, id: RequestId) -> Result<Report, Error> {
        self.network.survey().await?;
        // A report's shares are all of one term.
        let open = |network| async move {
            Self { network, keys: self.keys.clone() }.open_in_term(id).await
        };
        self.network.in_one_term(open).await
    }

    async fn open_in_term(&self, id: RequestId) -> Result<Report, Error> {
        let network = &self.network;
        let genesis = self.network.genesis();
        let roster = self.network.roster();
        let (case, request, approvals) = self.case(id).await?;
        let author = case.request.author;
        let needed = case.needed;
        if author != self.keys.id {
            let author = network.terms().name(author);
            let message =
                format!("only the tracer that asked is given shares: open it at {author}");
            return Err(Error::invalid(message));
        }
        if case.lapsed {
            return Err(Error::Refused {
                task: "open the request",
                refusal: Refusal::RequestLapsed,
            });
        }
        if !case.approved {
            return Err(Error::NotApproved { given: case.approvers.len(), needed });
        }
        let heights = approvals.iter().map(|approval| approval.header.height);
        let floor = heights.fold(request.header.height, Height::max);

        let mut epochs = self.all(floor, Kind::Epoch).await?;
        let mut records = Vec::new();
        for (n, ids) in case.request.records.chunks(SHARES_PAGE).enumerate() {
            let ids: Vec<_> = ids.iter().map(|id| EntryId::from(*id)).collect();
            let receipts = network.receipts(floor, &ids).await?;
            let page = Page {
                roster: roster.clone(),
                system: genesis.system().shared_as(&roster.sharing),
                request: id,
                scope: case.request.scope,
                records: self.validate(&receipts, &epochs).await?,
            };
            let halves = self.halves(floor, Arc::new(page), (n * SHARES_PAGE) as u32).await?;
            records.extend(
                receipts
                    .into_iter()
                    .zip(halves)
                    .map(|(receipt, halves)| Opened { receipt, halves }),
            );
        }
        let used: BTreeSet<_> = records.iter().filter_map(|r| epoch_of(&r.receipt)).collect();
        epochs.retain(|receipt| epoch_key(receipt).is_some_and(|key| used.contains(&key.epoch())));
        epochs.extend(self.project_epochs(floor, &records).await?);

        let registry = self.look_up(&mut records).await?;
        let dossier = Dossier { request, approvals, records, epochs, registry };
        let mut handovers = network.handovers();
        handovers.truncate(roster.term.0 as usize);
        let report = Report::new(genesis.chain(), dossier, &self.keys.key).after(handovers);
        for (ca, irregularity) in report.irregularities(&network.terms()) {
            network.note(ca, &Fault::Dishonest(irregularity.as_str()));
        }
        Ok(report)
    }

    /// The entries that began the projects' epochs in which these records were made.
    async fn project_epochs(
        &self,
        floor: Height,
        records: &[Opened],
    ) -> Result<Vec<Receipt>, Error> {
        let used =
            BTreeSet::from_iter(records.iter().filter_map(|it| project_epoch_of(&it.receipt)));
        if used.is_empty() {
            return Ok(Vec::new());
        }
        let network = &self.network;
        let catalogue = network.catalogue(network.survey().await?.catalogue()).await?;
        let began = |(project, epoch)| {
            catalogue.epoch_entry(project, epoch).ok_or_else(|| unsound("its project is unknown"))
        };
        let ids = used.into_iter().map(began).collect::<Result<Vec<_>, _>>()?;
        network.receipts(floor, &ids).await
    }

    async fn validate(
        &self,
        receipts: &[Receipt],
        epochs: &[Receipt],
    ) -> Result<Vec<ValidRecord>, Error> {
        let genesis = self.network.genesis().clone();
        let receipts = receipts.to_vec();
        let keys = epochs.iter().filter_map(epoch_key).chain([genesis.first_epoch_key()]);
        let keys: BTreeMap<_, _> = keys.map(|key| (key.epoch(), key.clone())).collect();
        let validate = move |receipt: &Receipt| {
            let Entry::Query(record) = &receipt.entry else {
                return Err(unsound("it is no record"));
            };
            let key = keys.get(&record.epoch()).ok_or_else(|| unsound("its epoch is unknown"))?;
            record.validate(genesis.system(), key).map_err(unsound)
        };
        blocking(move || receipts.par_iter().map(validate).collect()).await
    }

    async fn halves(
        &self,
        floor: Height,
        page: Arc<Page>,
        from: u32,
    ) -> Result<Vec<Vec<Half>>, Error> {
        let network = &self.network;
        let call = &Shares { request: page.request, from };
        let ask = |member| {
            let page = page.clone();
            async move {
                let shares = network.call(member, floor, call).await?;
                blocking(move || page.check(member, shares)).await
            }
        };
        let mut fanout = network.fanout(Some(Role::Tracer), ask).patient();
        let needed = network.roster().threshold(Role::Tracer);
        let mut tracers = Vec::new();
        while tracers.len() < needed {
            match fanout.next(needed - tracers.len()).await {
                Some((_, shares)) => tracers.push(shares),
                None => return Err(fanout.failed("get enough tracers' shares")),
            }
        }
        let page = page.clone();
        blocking(move || page.combine(&tracers)).await.map_err(unsound)
    }
}

fn epoch_of(receipt: &Receipt) -> Option<Epoch> {
    match &receipt.entry {
        Entry::Query(record) => Some(record.epoch()),
        _ => None,
    }
}

fn project_epoch_of(receipt: &Receipt) -> Option<(ProjectId, Epoch)> {
    let Entry::Query(record) = &receipt.entry else { return None };
    Some((record.project()?, record.project_key()?.epoch()))
}

fn epoch_key(receipt: &Receipt) -> Option<&EpochKey> {
    match &receipt.entry {
        Entry::Epoch(new) => Some(&new.body.key),
        _ => None,
    }
}
