//! Beginning, extending and withdrawing an owner's collection in a project.
//!
//! A withdrawal is an erasure and not a loss, so the servers keep neither copies nor journals of the
//! collection. The home keeps its journals without the documents' names, as after any erasure, since a
//! trace needs the keywords in order to tell who could have read the documents.

use serde::Serialize;
use tracedoor_api::{VoidedCopies, stream::blocking};
use tracedoor_config::Role;
use tracedoor_ledger::{
    Height, ProjectState,
    entry::{self, Body, Collection},
};
use tracedoor_storage::owner::ErasureCause;

use super::{
    Owner,
    holdings::OwnCatalogue,
    parts::{Closure, Snapshot, every_slot},
};
use crate::{Error, NextStep, ProjectId, Timestamp, code_list::own_documents, project::ProjectRef};

/// An owner's agreement to release documents to a project's readers.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Contribution {
    /// The project's id.
    pub project: ProjectId,
    /// The project's name, which another project may have too.
    pub name: String,
    /// When the servers stop serving the documents, unless the project ends sooner.
    pub until: Timestamp,
    /// When the project ends, unless its steward moves that.
    pub project_ends: Timestamp,
    /// How many times the owner has withdrawn from this project before.
    pub generation: u32,
}

/// What a withdrawal did.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Withdrawal {
    /// The project's id.
    pub project: ProjectId,
    /// How many documents it erased. There are none if it only repeated an earlier withdrawal.
    pub documents: u64,
    /// The storage servers that have yet to confirm that the bytes are gone. Each deletes them as
    /// soon as it sees the withdrawal on the ledger.
    pub pending: Vec<String>,
}

impl Contribution {
    fn new(project: &ProjectState, collection: &Collection) -> Self {
        Self {
            project: project.id,
            name: project.entry.name.as_str().into(),
            until: collection.until,
            project_ends: project.entry.ends,
            generation: collection.generation,
        }
    }
}

impl Owner {
    /// Begins a collection in a project, or moves the end of the one that it has there. After a
    /// withdrawal it begins a new one, which is empty and has new keys.
    ///
    /// Without `until`, a new collection ends when the project is now due to, and an existing one stays
    /// as it is. A steward that extends its project extends no collection.
    pub async fn contribute(
        &self,
        project: &ProjectRef,
        until: Option<Timestamp>,
    ) -> Result<Contribution, Error> {
        let _lock = self.lock().await?;
        let Snapshot { catalogue, height, time } = self.snapshot().await?;
        let project = self.network.find_open_project(&catalogue, project, time)?;
        if let Some(until) = until.filter(|until| *until <= time) {
            return Err(Error::with_step(format!("{until} has passed"), NextStep::GiveLaterEnd));
        }
        let owner = self.enrolled.id();
        let entry = match catalogue.contribution(owner, project.id) {
            Some(own) if !own.withdrawn => match until.filter(|until| *until != own.entry.until) {
                Some(until) => {
                    Collection { sequence: own.entry.sequence + 1, until, ..own.entry.clone() }
                }
                None if own.has_ended(time) => {
                    return Err(Closure::ContributionEnded(project.id, own.entry.until).into());
                }
                None => return Ok(Contribution::new(project, &own.entry)),
            },
            earlier => {
                let generation = earlier.map_or(0, |earlier| earlier.entry.generation + 1);
                let id = self.collection_keys(project.id, generation).id();
                let until = until.unwrap_or(project.entry.ends);
                Collection { project: project.id, owner, id, generation, sequence: 0, until }
            }
        };
        let contribution = Contribution::new(project, &entry);
        if entry.sequence == 0 {
            let new = self.in_collection(&entry);
            blocking(move || new.note_sent(0)).await?;
        }
        let own = self.collection_keys(project.id, entry.generation);
        let signed = entry.sign_both(self.network.genesis().chain(), &self.enrolled.key, &own.key);
        self.network.publish("contribute to the project", height, signed).await?;
        Ok(contribution)
    }

    /// Its contributions that are not withdrawn, ended ones too, oldest first.
    pub async fn contributions(&self) -> Result<Vec<Contribution>, Error> {
        let catalogue = self.snapshot().await?.catalogue;
        let own = catalogue.collections_of(self.enrolled.id()).filter(|it| !it.withdrawn);
        let described = own.filter_map(|collection| {
            let project = catalogue.project(collection.entry.project)?;
            Some(Contribution::new(project, &collection.entry))
        });
        Ok(described.collect())
    }

    /// A project's id and name, which a revoked owner can look up too.
    #[doc(hidden)]
    pub async fn project_name(&self, project: &ProjectRef) -> Result<(ProjectId, String), Error> {
        let catalogue = self.snapshot().await?.catalogue;
        let project = self.network.find_project(&catalogue, project)?;
        Ok((project.id, project.entry.name.as_str().into()))
    }

    /// Erases its whole collection in a project, for good. It can do so after the project has ended,
    /// and after it has been revoked. Calling it again only asks the servers to confirm.
    pub async fn withdraw(&self, project: &ProjectRef) -> Result<Withdrawal, Error> {
        let _lock = self.lock().await?;
        let snapshot = self.snapshot().await?;
        let project = self.network.find_project(&snapshot.catalogue, project)?.id;
        let owner = self.enrolled.id();
        let own = snapshot.catalogue.contribution(owner, project).ok_or_else(|| {
            let cause = "this owner has never contributed to that project";
            Error::with_step(cause, NextStep::ListProjects)
        })?;
        let part = self.in_collection(&own.entry);
        let catalogue = part.own_catalogue(&snapshot)?;
        let mut height = snapshot.height;
        if !own.withdrawn {
            part.bring_journals_home(&catalogue).await;
            let withdrawal = entry::Withdrawal { owner, collection: own.entry.id };
            let signed = withdrawal.sign(self.network.genesis().chain(), &self.enrolled.key);
            height = self.network.submit("withdraw", height, signed).await?.header.height;
        }
        // Or a search with a saved key, which makes no block, might hear only from members that lack it.
        self.network.confirm(height, "confirm the withdrawal").await?;
        part.forget_names(&catalogue).await?;
        let documents = catalogue.segments.live.iter().map(own_documents).sum();
        Ok(Withdrawal { project, documents, pending: part.servers_with_copies(height).await })
    }

    /// The servers are about to delete theirs. A failure must not keep the owner from withdrawing.
    async fn bring_journals_home(&self, catalogue: &OwnCatalogue) {
        for segment in catalogue.segments.all() {
            drop(self.journal(catalogue, segment).await);
        }
    }

    async fn forget_names(&self, catalogue: &OwnCatalogue) -> Result<(), Error> {
        for segment in catalogue.segments.all() {
            if let Some(mut journal) = self.journal(catalogue, segment).await?
                && journal.erase(&every_slot(segment), ErasureCause::Request)
            {
                self.keep_journal(segment.id, journal).await?;
            }
        }
        Ok(())
    }

    /// The storage servers that do not say that they have nothing left of its void segments.
    async fn servers_with_copies(&self, floor: Height) -> Vec<String> {
        let ask = |server| self.network.call(server, floor, &VoidedCopies);
        let answers = self.network.fanout(Some(Role::Cs), ask).patient().all().await;
        let roster = self.network.roster();
        let mut servers = roster.with_role(Role::Cs);
        servers.retain(|it| !answers.iter().any(|(from, copies)| from == it && copies.is_empty()));
        servers.into_iter().map(|server| roster.name(server)).collect()
    }
}
