//! The demo's study: hospitals release their records to it, and only its reader finds them.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use tracedoor_client::{
    Criteria, Destination, NextStep, Owner, Participant, SearchOptions, User,
    import::Import,
    project::{Application, ProjectRef, Steward},
};

use super::{Story, USER};
use crate::output::{self, count};

/// The first is the steward.
pub(super) const HOSPITALS: [&str; 2] = ["North Hospital", "South Hospital"];
const STUDY: &str = "Demo Study";
const OUTSIDER: &str = "Demo Outsider";
const LENGTH: Duration = Duration::from_secs(30 * 24 * 60 * 60);

pub(super) struct Study {
    pub(super) project: ProjectRef,
    steward: Steward,
    /// The steward's own collection.
    pub(super) collection: Owner,
}

impl Story<'_> {
    /// There is one import for each hospital that has records.
    pub(super) async fn release(&self, imports: Vec<Import>) -> Result<Study> {
        let hospitals = &HOSPITALS[..imports.len()];
        self.heading(format_args!("2. A study gets records from {}", hospitals.join(" and ")))?;
        let mut homes = Vec::new();
        for name in hospitals {
            homes.push(self.join(Participant::Owner, name).await?);
        }
        let steward = Steward::new(&homes[0], &self.options)?;
        let name = STUDY.parse().map_err(anyhow::Error::msg)?;
        let ends = steward.network().now().plus(LENGTH);
        let id = steward.create(name, "A demonstration", ends).await?;
        let project = ProjectRef::from(id);

        let size = output::size(imports.iter().map(|import| import.summary().bytes).sum());
        let mut added = 0;
        let mut collections = Vec::new();
        for (home, import) in homes.iter().zip(imports) {
            let owner = Owner::new(home, &self.options)?;
            owner.contribute(&project, None).await?;
            let collection = owner.within(&Destination::Project(project.clone())).await?;
            added += collection.upload(import, |_| {}).await?.added;
            collections.push(collection);
        }
        // So that the keyword traces to its text even if no document has it.
        self.authority()?.add_keywords(std::slice::from_ref(&self.keyword), |_| {}).await?;
        self.say(format_args!(
            "{} ({size}), encrypted before they left, for its readers only, and for 30 days.",
            count(added, "document")
        ))?;
        Ok(Study { project, steward, collection: collections.swap_remove(0) })
    }

    pub(super) async fn admit(&self, study: &Study) -> Result<User> {
        self.heading(format_args!(
            "3. {} admits {USER}, who searches the study for \"{}\"",
            HOSPITALS[0],
            self.keyword.as_str()
        ))?;
        let home = self.join(Participant::User, USER).await?;
        let (application, _) = Application::new(&home, &self.options, &study.project).await?;
        let admission = study.steward.vet(&study.project, vec![application]).await?;
        study.steward.admit(&admission).await?;
        Ok(User::new(&home, &self.options)?)
    }

    pub(super) async fn turn_away_an_outsider(&self, study: &Study) -> Result<()> {
        let user = User::new(&self.join(Participant::User, OUTSIDER).await?, &self.options)?;
        match self.find(&user, study).await {
            Err(error) if matches!(error.next_step(), Some(NextStep::ApplyToProject(_))) => {}
            Err(error) => return Err(error.into()),
            Ok(_) => bail!("a user who is no reader searched the study"),
        }
        let criteria = Criteria::of(vec![vec![self.keyword.clone()]]);
        let elsewhere = user.gather(&criteria, SearchOptions::default()).await?;
        ensure!(elsewhere.documents.is_empty(), "a search of the pool found the study's documents");
        self.say(format_args!(
            "{OUTSIDER}, a user who is no reader, gets no key to the study, and finds nothing outside it."
        ))
    }
}
