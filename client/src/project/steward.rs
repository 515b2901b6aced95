//! An owner as the steward of its projects.
//!
//! All that a steward needs is on the ledger, in notes that its keys open, so a home that has only its
//! keys can go on. `session.rs` says how a change that was cut short is made good.

mod session;

use std::{collections::BTreeSet, fmt, path::PathBuf};

use rand::rngs::OsRng;
use rayon::prelude::*;
use tracedoor_api::stream::blocking;
use tracedoor_config::OwnerKeys;
use tracedoor_crypto::{project::Steward as Issuer, reg::Epoch};
use tracedoor_ledger::{
    ProjectState,
    entry::{Body, CarryOver, Project},
};

use self::session::Session;
use super::{
    Application, Latest, ProjectRef, Roll, RollEntry, application::Vetted, remembered::Lock,
};
use crate::{
    ChainId, Error, Height, Home, Name, Network, NextStep, Options, ProjectId, Refusal, Timestamp,
};

/// Creates projects, and admits and removes their readers.
#[derive(Clone)]
pub struct Steward {
    network: Network,
    home: PathBuf,
    keys: OwnerKeys,
    issuer: Issuer,
}

/// Applications that hold, and have not been admitted yet.
#[derive(Clone)]
pub struct Admission {
    project: ProjectId,
    chain: ChainId,
    applicants: Vec<Vetted>,
}

impl Admission {
    /// Who applied, each once. Compare each fingerprint with the applicant's by another channel.
    pub fn applicants(&self) -> Vec<RollEntry> {
        self.applicants.iter().map(|applicant| applicant.on_roll(self.chain)).collect()
    }
}

impl Steward {
    /// Needs an owner's home.
    pub fn new(home: &Home, options: &Options) -> Result<Self, Error> {
        let keys = home.owner()?.clone();
        let issuer = Issuer::new(home.genesis().chain(), keys.id(), &keys.seed);
        Ok(Self { network: Network::new(home, options)?, home: home.dir().into(), keys, issuer })
    }

    /// The network, as this owner sees it.
    pub fn network(&self) -> &Network {
        &self.network
    }

    fn chain(&self) -> ChainId {
        self.network.genesis().chain()
    }

    /// The projects that it has created, ended ones too.
    #[doc(hidden)]
    pub async fn projects(&self) -> Result<Vec<ProjectId>, Error> {
        let catalogue = self.network.latest().await?.catalogue;
        Ok(catalogue.projects().filter(|it| self.own(it).is_ok()).map(|it| it.id).collect())
    }

    /// Begins a project with no readers. Its name and purpose are public, and never change.
    pub async fn create(
        &self,
        name: Name,
        purpose: &str,
        ends: Timestamp,
    ) -> Result<ProjectId, Error> {
        let purpose = purpose.trim().to_owned();
        let most = Project::MAX_PURPOSE_BYTES;
        if !(1..=most).contains(&purpose.len()) {
            return Err(Error::invalid(format!("give a purpose of 1 to {most} bytes")));
        }
        let view = self.network.survey().await?;
        self.network.require_projects()?;
        require_future(ends, view.time().max(self.network.now()))?;
        let project = Project {
            id: None,
            sequence: 0,
            previous: None,
            steward: self.keys.id(),
            name,
            purpose,
            ends,
            ended: false,
            epoch: self.issuer.begin(Epoch::FIRST, &mut OsRng),
            carried: CarryOver::default(),
        };
        let id = project.project();
        Lock::take(&self.home).await?.update(id, |it| it.last_sent = Some(id.into())).await?;
        let signed = project.sign(self.chain(), &self.keys.key);
        self.network.publish("create the project", view.height(), signed).await.map(|_| id)
    }

    /// Moves a project's end, to a later time or an earlier one. Each collection keeps its own end.
    pub async fn extend(&self, project: &ProjectRef, ends: Timestamp) -> Result<ProjectId, Error> {
        let mut session = Session::begin(self, project).await?;
        require_future(ends, session.time)?;
        session.settle().await?;
        session
            .revise("move the project's end", Project { ends, ..session.project.revised() })
            .await?;
        let id = session.id();
        session.finish().await.map(|_| id)
    }

    /// Ends a project for good. It deletes nothing: each contributor withdraws its own collection.
    pub async fn end(&self, project: &ProjectRef) -> Result<ProjectId, Error> {
        const CONFIRM: &str = "confirm the project's end";
        let latest = self.network.latest().await?;
        if self.own(self.network.find_project(&latest.catalogue, project)?)?.entry.ended {
            // The attempt that ended it may have failed just here.
            self.confirm(latest.floor, CONFIRM).await?;
        }
        let project = self.own_open_project(&latest, project)?;
        let last = Project { ends: latest.time, ended: true, ..project.entry.revised() };
        let signed = last.sign(self.chain(), &self.keys.key);
        let receipt = self.network.submit("end the project", latest.floor, signed).await?;
        self.confirm(receipt.header.height, CONFIRM).await.map(|()| project.id)
    }

    /// Or a reader with a saved key, which makes no block, might hear only from members that lack this one.
    async fn confirm(&self, height: Height, task: &'static str) -> Result<(), Error> {
        let confirmed = self.network.confirm(height, task).await;
        confirmed.map_err(|error| error.if_sent(NextStep::RepeatToFinish))
    }

    /// Checks applications. If any fails, it says which, and there is nothing to admit.
    pub async fn vet(
        &self,
        project: &ProjectRef,
        applications: Vec<Application>,
    ) -> Result<Admission, Error> {
        let project = self.own_open_project(&self.network.latest().await?, project)?.id;
        let terms = self.network.terms();
        let vet = move || -> Vec<_> {
            applications.par_iter().map(|application| application.vet(&terms, project)).collect()
        };
        let mut applicants: Vec<_> = blocking(vet).await.into_iter().collect::<Result<_, _>>()?;
        let chain = self.chain();
        let mut seen = BTreeSet::new();
        applicants.retain(|applicant| seen.insert(applicant.fingerprint(chain)));
        Ok(Admission { project, chain, applicants })
    }

    /// Gives credentials to those applicants who are not readers yet, and returns the new roll.
    pub async fn admit(&self, admission: &Admission) -> Result<Roll, Error> {
        let mut session = Session::begin(self, &admission.project.into()).await?;
        session.settle().await?;
        let chain = self.chain();
        let present = BTreeSet::from_iter(session.everyone().map(|it| it.fingerprint(chain)));
        let mut new = admission.applicants.clone();
        new.retain(|applicant| !present.contains(&applicant.fingerprint(chain)));
        if present.len() + new.len() > Project::MAX_READERS as usize {
            return Err(Error::Refused { task: "admit them", refusal: Refusal::TooManyReaders });
        }
        session.add(new).await?;
        session.finish().await
    }

    /// Removes the reader with this name or fingerprint, and returns the new roll. It begins an epoch,
    /// in which the other readers find new credentials by themselves.
    pub async fn remove(&self, project: &ProjectRef, reader: &Name) -> Result<Roll, Error> {
        let mut session = Session::begin(self, project).await?;
        let chain = self.chain();
        let folded = reader.folded();
        let is_meant = |it: &&Vetted| {
            it.name.folded() == folded || it.fingerprint(chain).to_string() == folded
        };
        let cut_short = session.unfinished_removal();
        let meant = session.everyone().chain(&cut_short).filter(is_meant);
        let meant = Vec::from_iter(meant.map(|it| it.fingerprint(chain)));
        if let [first, second, ..] = meant[..] {
            return Err(Error::invalid(format!(
                "more than one reader has that name: give a fingerprint, such as {first} or {second}"
            )));
        }
        if let Some(reader) = meant.first() {
            session.plan_removal(*reader).await?;
        }
        // Even with no such reader: the name may be that of an admission that was abandoned.
        session.settle().await?;
        let id = session.id();
        let roll = session.finish().await?;
        if meant.is_empty() {
            let cause = format!(
                "the project has no reader \"{}\", and no unfinished admission gives anyone access",
                reader.as_str()
            );
            return Err(Error::with_step(cause, NextStep::SeeRoll(id)));
        }
        Ok(roll)
    }

    /// The roll, even of a project that has ended, with a warning if it may not be whole.
    pub async fn roll(&self, project: &ProjectRef) -> Result<(Roll, Option<String>), Error> {
        let lock = Lock::take(&self.home).await?;
        let latest = self.network.latest().await?;
        let project = self.own(self.network.find_project(&latest.catalogue, project)?)?;
        let session = Session::read(self, lock, &latest, project).await?;
        let warning = session.warning.filter(|_| !project.has_ended(latest.time));
        Ok((session.roll(), warning.map(String::from)))
    }

    /// The roll that was in force for the records in one block.
    pub async fn roll_at(&self, project: &ProjectRef, block: Height) -> Result<Roll, Error> {
        let latest = self.network.latest().await?;
        let id = self.own(self.network.find_project(&latest.catalogue, project)?)?.id;
        let (epoch, entries) = self.network.readers_at(&latest, id, block).await?;
        Ok(self.roll_of(id, &epoch, &self.open_notes(id, &entries)?))
    }

    fn own_open_project<'c>(
        &self,
        latest: &'c Latest,
        wanted: &ProjectRef,
    ) -> Result<&'c ProjectState, Error> {
        self.own(self.network.find_open_project(&latest.catalogue, wanted, latest.time)?)
    }

    fn own<'c>(&self, project: &'c ProjectState) -> Result<&'c ProjectState, Error> {
        if project.entry.steward == self.keys.id() {
            return Ok(project);
        }
        let cause = format!(
            "only the steward of the project \"{}\" may do that, and this owner is not",
            project.entry.name.as_str()
        );
        Err(Error::with_step(cause, NextStep::ListProjects))
    }
}

fn require_future(ends: Timestamp, now: Timestamp) -> Result<(), Error> {
    let passed =
        || Error::with_step(format!("the end time {ends} has passed"), NextStep::GiveLaterEnd);
    (now < ends).then_some(()).ok_or_else(passed)
}

impl fmt::Debug for Steward {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Steward").field("network", &self.network).finish_non_exhaustive()
    }
}

impl fmt::Debug for Admission {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Admission").field("project", &self.project).finish_non_exhaustive()
    }
}
