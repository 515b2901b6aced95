//! Projects: what anyone can read of them, a user's application, and the steward's work.
//!
//! A project's name, purpose, end and contributors come from the catalogue, which a certified header
//! proves. Its roll comes from `readers` entries, each with its receipt. Names are not unique, so a
//! name stands for a project only in a home that has been given that project's id.

mod application;
mod history;
pub(crate) mod readers;
mod reference;
mod remembered;
mod roll;
mod sent_file;
mod steward;
#[cfg(feature = "testing")]
pub(crate) mod testing;

use std::collections::BTreeMap;

use serde::Serialize;
use tracedoor_api::{BATCH, ReaderCounts, Usage};
use tracedoor_crypto::{peks::OwnerId, quota::Day};
use tracedoor_ledger::{Catalogue, ProjectState};

#[doc(hidden)]
pub use self::remembered::applied_to;
pub use self::{
    application::Application,
    reference::ProjectRef,
    roll::{Roll, RollEntry},
    steward::{Admission, Steward},
};
use crate::{
    Error, Height, Network, ProjectId, Timestamp, error::ensure, owner_names::owner_names,
};

/// A project, as anyone in the consortium can see it.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ProjectInfo {
    /// Its id.
    pub project: ProjectId,
    /// Its name, which another project may have too.
    pub name: String,
    /// What its documents are released for.
    pub purpose: String,
    /// The name of the owner that admits its readers.
    pub steward: String,
    /// Its end time.
    pub ends: Timestamp,
    /// `open` or `ended`.
    pub state: &'static str,
    /// How many readers its steward says that it has.
    pub readers: u32,
    /// The names of the owners that have a collection in it, unless they have withdrawn that.
    pub contributors: Vec<String>,
}

/// The records that were made under a project on one day.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct DayOfUse {
    /// The date in UTC, as `YYYY-MM-DD`.
    pub day: String,
    /// How many.
    pub records: u64,
}

/// The catalogue as of the latest block.
struct Latest {
    catalogue: Catalogue,
    floor: Height,
    /// The later of the ledger's time and this client's.
    time: Timestamp,
}

impl Network {
    async fn latest(&self) -> Result<Latest, Error> {
        let view = self.survey().await?;
        self.require_fresh(&view)?;
        let catalogue = Box::pin(self.catalogue(view.catalogue())).await?;
        Ok(Latest { catalogue, floor: view.height(), time: view.time().max(self.now()) })
    }

    /// Every project, by name. The numbers of readers are one member's word.
    pub async fn projects(&self) -> Result<Vec<ProjectInfo>, Error> {
        let latest = self.latest().await?;
        let mut all = self.describe(&latest, &Vec::from_iter(latest.catalogue.projects())).await?;
        all.sort_by_cached_key(|project| project.name.to_lowercase());
        Ok(all)
    }

    /// One project, whether or not it has ended.
    pub async fn project(&self, wanted: &ProjectRef) -> Result<ProjectInfo, Error> {
        let latest = self.latest().await?;
        let project = self.find_project(&latest.catalogue, wanted)?;
        Ok(self.describe(&latest, &[project]).await?.remove(0))
    }

    async fn describe(
        &self,
        latest: &Latest,
        projects: &[&ProjectState],
    ) -> Result<Vec<ProjectInfo>, Error> {
        let mut counts = Vec::new();
        for batch in projects.chunks(BATCH) {
            let call = &ReaderCounts(batch.iter().map(|project| project.id).collect());
            let ask = |member| async move {
                let counts = self.call(member, latest.floor, call).await?;
                ensure(counts.len() == batch.len(), "it sent a false list").map(|()| counts)
            };
            counts.extend(self.fanout(None, ask).first("list the projects").await?);
        }
        let names = owner_names(&latest.catalogue);
        let name = |owner: OwnerId| {
            names.get(&owner).map_or_else(|| owner.to_string(), |name| name.as_str().to_owned())
        };
        let describe = |(project, readers): (&&ProjectState, u32)| {
            let collections = latest.catalogue.collections_in(project.id);
            let standing = collections.filter(|collection| !collection.withdrawn);
            ProjectInfo {
                project: project.id,
                name: project.entry.name.as_str().to_owned(),
                purpose: project.entry.purpose.clone(),
                steward: name(project.entry.steward),
                ends: project.entry.ends,
                state: if project.has_ended(latest.time) { "ended" } else { "open" },
                readers,
                contributors: standing.map(|collection| name(collection.entry.owner)).collect(),
            }
        };
        Ok(projects.iter().zip(counts).map(describe).collect())
    }

    /// How many records were made under a project on each day that has any.
    ///
    /// Each number is the highest that more members gave than can lie. So a liar can overstate the
    /// use of a project, but cannot hide any.
    pub async fn project_usage(&self, wanted: &ProjectRef) -> Result<Vec<DayOfUse>, Error> {
        let latest = self.latest().await?;
        let call = &Usage(self.find_project(&latest.catalogue, wanted)?.id);
        let mut fanout = self.fanout(None, |member| self.call(member, latest.floor, call));
        let mut days = BTreeMap::<u32, u64>::new();
        for _ in 0..=self.roster().tolerated() {
            let Some((_, usage)) = fanout.next(1).await else {
                return Err(fanout.failed("count the project's records"));
            };
            for (Day(day), records) in usage {
                days.entry(day).and_modify(|most| *most = records.max(*most)).or_insert(records);
            }
        }
        let shown = |(day, records)| {
            let within = Timestamp::from_millis(Timestamp::end_of(Day(day)).millis() - 1);
            DayOfUse { day: format!("{:.10}", within.to_string()), records }
        };
        Ok(days.into_iter().map(shown).collect())
    }
}
