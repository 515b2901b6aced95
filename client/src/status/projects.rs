//! What status says once there are projects: what is left in the pool, and what this home should do.

use serde::Serialize;
use tracedoor_ledger::Catalogue;

use super::Status;
use crate::{Error, Network, code_list::own_documents};

/// The documents that are in no project, and that every user can therefore read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PoolStatus {
    /// How many there are.
    pub documents: u64,
    /// How many owners have one.
    pub owners: usize,
}

impl PoolStatus {
    /// Code lists, erased documents and void segments do not count.
    #[doc(hidden)]
    pub fn of(catalogue: &Catalogue) -> Self {
        let mut pool = Self::default();
        for owner in catalogue.owners().keys() {
            let segments = catalogue.positions_of(*owner).iter();
            let segments = segments.map(|position| &catalogue.segments()[*position]);
            let documents: u64 = segments.filter(|segment| !segment.void).map(own_documents).sum();
            pool.documents += documents;
            pool.owners += usize::from(documents > 0);
        }
        pool
    }
}

impl std::fmt::Display for PoolStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        if self.documents == 0 {
            return write!(f, "The pool is empty.");
        }
        let count = |n: u64, noun| format!("{n} {noun}{}", if n == 1 { "" } else { "s" });
        let documents = count(self.documents, "document");
        let owners = count(self.owners as u64, "owner");
        write!(f, "The pool still has {documents} of {owners}, which every user can read.")
    }
}

impl Network {
    /// [`Self::status`] with [`Status::pool`] and [`Status::warnings`]. Once there are projects it
    /// also reads the catalogue, so it is not the one to poll.
    pub async fn status_with_projects(&self) -> Status {
        let mut status = self.status().await;
        let is_answered = status.members.iter().any(|member| member.reachable);
        if status.policy.projects.is_some()
            && is_answered
            && let Err(cause) = Box::pin(self.add_projects(&mut status)).await
        {
            status.warnings.push(format!("the pool and the projects were not checked: {cause}"));
        }
        status
    }

    async fn add_projects(&self, status: &mut Status) -> Result<(), Error> {
        let view = self.survey().await?;
        status.pool = Some(PoolStatus::of(&self.catalogue(view.catalogue()).await?));
        status.warnings = self.project_warnings().await?;
        Ok(())
    }
}
