//! The records of a period, as enough members list them that a liar cannot change the list.
//!
//! Up to one height, every honest member gives the same listing. So each page is taken only once
//! more members have given it than can lie, and never on one member's word if there is a second.
//! The tracer's own node counts as any other.

use tracedoor_api::{Call, Entries, Listing, ProjectRecords};
use tracedoor_config::MemberId;
use tracedoor_crypto::{project::ProjectId, record::RecordId};
use tracedoor_ledger::{Height, Kind, entry::Period};

use crate::{Error, Fault, Network, NextStep};

const TASK: &str = "list the records";

#[derive(Clone, PartialEq)]
struct Page {
    records: Vec<RecordId>,
    next: Option<u64>,
}

impl Page {
    /// Without what is above `height`, where members may differ.
    fn up_to(height: Height, listing: Listing) -> Self {
        let settled = listing.entries.iter().take_while(|(_, at)| at.height <= height);
        let records: Vec<_> = settled.map(|(id, _)| RecordId(id.0)).collect();
        let next = listing.next.filter(|_| records.len() == listing.entries.len());
        Self { records, next }
    }
}

impl Network {
    /// Every record of a period, oldest first.
    pub(super) async fn records_in(&self, period: Period) -> Result<Vec<RecordId>, Error> {
        let call = |from| Entries { kind: Some(Kind::Query), period, from };
        self.agreed_records(self.fresh_height().await?, call).await
    }

    /// The records of a period that were made under these projects, one project after another.
    pub(super) async fn records_under(
        &self,
        projects: &[ProjectId],
        period: Period,
    ) -> Result<Vec<RecordId>, Error> {
        let height = self.fresh_height().await?;
        let mut records = Vec::new();
        for &project in projects {
            let call = |from| ProjectRecords { project, period, from };
            records.extend(self.agreed_records(height, call).await?);
        }
        Ok(records)
    }

    /// From an older height, a liar could shorten a list by showing an old block.
    async fn fresh_height(&self) -> Result<Height, Error> {
        let view = self.survey().await?;
        if let Err(Error::Stale { faults, .. }) = self.require_fresh(&view) {
            return Err(Error::Unavailable { task: TASK, faults, next_step: NextStep::Retry });
        }
        Ok(view.height())
    }

    async fn agreed_records<C: Call<Reply = Listing>>(
        &self,
        height: Height,
        page_from: impl Fn(u64) -> C,
    ) -> Result<Vec<RecordId>, Error> {
        let mut records = Vec::new();
        let mut next = Some(0);
        while let Some(from) = next {
            let page = self.agreed_page(height, &page_from(from)).await?;
            records.extend(page.records);
            next = page.next.filter(|next| *next > from);
        }
        Ok(records)
    }

    async fn agreed_page<C: Call<Reply = Listing>>(
        &self,
        height: Height,
        call: &C,
    ) -> Result<Page, Error> {
        let roster = self.roster();
        let needed = (roster.tolerated() + 1).max(2).min(roster.size());
        let ask = |member| async move {
            self.call(member, height, call).await.map(|listing| Page::up_to(height, listing))
        };
        let mut fanout = self.fanout(None, ask);
        let mut given: Vec<(MemberId, Page)> = Vec::new();
        while let Some((member, page)) = fanout.next(needed.saturating_sub(given.len())).await {
            given.push((member, page.clone()));
            if given.iter().filter(|(_, other)| *other == page).count() >= needed {
                for (liar, _) in given.iter().filter(|(_, other)| other.records != page.records) {
                    self.note(*liar, &Fault::Dishonest("it sent a false list of records"));
                }
                return Ok(page);
            }
        }
        if given.len() < needed {
            return Err(fanout.failed(TASK));
        }
        let names: Vec<_> = given.iter().map(|(member, _)| roster.name(*member)).collect();
        Err(Error::invalid(format!(
            "cannot {TASK}: {} give different lists, and it takes {needed} members that agree. Try again once `tracedoor status` shows every member up, or compare their `tracedoor ledger export`",
            names.join(", ")
        )))
    }
}
