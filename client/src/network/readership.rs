//! A reader's credential for one project, and its renewal after another reader is removed.
//!
//! No member may learn which of a project's rows is this user's. So a user who lacks the epoch's
//! credential fetches all of the epoch's `readers` entries before it looks for its row. Every search
//! also fetches the last entry, for the number of readers. Neither request depends on anything else
//! that the home has kept.

use std::{path::PathBuf, sync::Arc};

use futures::{FutureExt, future::BoxFuture};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tracedoor_api::Readers;
use tracedoor_config::{MemberId, files};
use tracedoor_crypto::{
    format::{self, Version},
    project::{ProjectId, ReaderCredential},
    reg::Epoch,
};
use tracedoor_ledger::{Catalogue, Entry, Height, ProjectState};

use super::{Network, View};
use crate::{
    Error, Fault, NextStep,
    project::{ProjectRef, readers},
    retry::{Decision, Layer, PAUSES, decide},
};

/// A reader's credential for one epoch, as its home keeps it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ReaderFile {
    version: Version<format::Credential>,
    credential: ReaderCredential,
    /// The most readers that the epoch has been seen to have. Within an epoch they only grow.
    readers: u32,
}

/// This user, as a reader of one project.
pub(crate) struct Readership {
    project: ProjectId,
    held: Mutex<ReaderFile>,
    /// Held while renewing, so that calls side by side renew once.
    renewing: tokio::sync::Mutex<()>,
}

impl Readership {
    pub(crate) fn project(&self) -> ProjectId {
        self.project
    }

    pub(crate) fn credential(&self) -> ReaderCredential {
        self.held.lock().credential.clone()
    }

    /// How many readers the project has, by its steward's word.
    pub(crate) fn readers(&self) -> u32 {
        self.held.lock().readers
    }
}

impl Network {
    /// The same network, on which records and calls to storage servers are made under a project, or
    /// in the pool if there is none.
    pub(crate) fn as_reader(&self, readership: Option<Arc<Readership>>) -> Self {
        Self { readership, ..self.clone() }
    }

    pub(crate) fn readership(&self) -> Option<&Arc<Readership>> {
        self.readership.as_ref()
    }

    /// Fails unless the project is open and this user is one of its readers.
    pub(crate) async fn enter_project(
        &self,
        view: &View,
        catalogue: &Catalogue,
        wanted: &ProjectRef,
    ) -> Result<Self, Error> {
        let project = self.find_open_project(catalogue, wanted, view.time().max(self.now()))?;
        let held = Mutex::new(self.reader_file(view.height(), project).await?);
        let readership = Readership { project: project.id, held, renewing: <_>::default() };
        Ok(self.as_reader(Some(readership.into())))
    }

    /// Gets a credential for an epoch after `shown`, and says whether there is such an epoch. It is
    /// boxed because it makes calls, and a call can lead to it.
    pub(crate) fn renew_readership(&self, shown: Epoch) -> BoxFuture<'_, Result<bool, Error>> {
        async move {
            let Some(readership) = self.readership() else { return Ok(false) };
            let _alone = readership.renewing.lock().await;
            if readership.credential().epoch() <= shown {
                let network = self.unlinked().as_reader(None);
                let view = network.survey().await?;
                let catalogue = network.catalogue(view.catalogue()).await?;
                let time = view.time().max(self.now());
                let project =
                    self.find_open_project(&catalogue, &readership.project.into(), time)?;
                if project.epoch() > shown {
                    let renewed = network.reader_file(view.height(), project).await?;
                    *readership.held.lock() = renewed;
                }
            }
            Ok(readership.credential().epoch() > shown)
        }
        .boxed()
    }

    /// Brings the number of readers up to date. If no member answers, the last known number stands,
    /// which can only be too low.
    pub(crate) async fn count_readers(&self, floor: Height) {
        let Some(readership) = self.readership() else { return };
        let project = readership.project;
        let epoch = readership.credential().epoch();
        let ask = |member| self.roll_length(member, floor, project, epoch);
        let counted = self.fanout(None, ask).first("count the readers").await.unwrap_or(0);
        let mut held = readership.held.lock();
        if held.credential.epoch() == epoch {
            held.readers = held.readers.max(counted);
        }
    }

    fn reader_path(&self, project: ProjectId) -> Option<PathBuf> {
        Some(self.home()?.join(format!("reader-{project}.json")))
    }

    /// The credential for the project's latest epoch. It is the loop of [`Layer::Readership`].
    async fn reader_file(
        &self,
        floor: Height,
        project: &ProjectState,
    ) -> Result<ReaderFile, Error> {
        // The file is only a cache, so one that cannot be read or written costs only a fetch.
        let path = self.reader_path(project.id);
        let kept = path.as_ref().and_then(|path| {
            files::read_json::<ReaderFile>(path, "a reader's credential", files::SMALL).ok()
        });
        if let Some(kept) = kept.filter(|kept| kept.credential.key() == *project.key()) {
            return Ok(kept);
        }
        let mut pauses = PAUSES.into_iter();
        loop {
            let error = match self.unlinked().fetch_reader_file(floor, project).await {
                Ok(fetched) => {
                    drop(path.map(|path| files::replace(&path, &files::to_json(&fetched))));
                    return Ok(fetched);
                }
                Err(error) => error,
            };
            match decide(Layer::Readership { has_pauses_left: pauses.len() > 0 }, (&error).into()) {
                Decision::Wait => tokio::time::sleep(pauses.next().unwrap_or_default()).await,
                _ => return Err(error),
            }
        }
    }

    async fn fetch_reader_file(
        &self,
        floor: Height,
        project: &ProjectState,
    ) -> Result<ReaderFile, Error> {
        let user = self.credentials().ok_or(Error::Revoked)?.user_key();
        let chain = self.genesis().chain();
        let entries = self.listed_readers(floor, project.id, project.epoch()).await?;
        let readers = readers::count(&entries);
        let tag = user.reader_tag(chain, project.id, project.key());
        let name = project.entry.name.as_str();
        let Some(row) =
            entries.iter().flat_map(|entry| &entry.body.rows).find(|row| row.tag == tag)
        else {
            return Err(if readers < project.entry.carried.kept {
                let cause = format!(
                    "the steward of \"{name}\" has removed a reader, and has yet to give all the others new credentials"
                );
                Error::with_step(cause, NextStep::WaitForSteward)
            } else {
                let cause = format!("this user is not a reader of the project \"{name}\"");
                Error::with_step(cause, NextStep::ApplyToProject(project.id))
            });
        };
        let steward = project.entry.steward;
        let accepted = user.accept_as_reader(
            chain,
            project.id,
            steward,
            &project.entry.epoch,
            &row.credential,
        );
        let credential = accepted.map_err(|_| {
            Error::invalid(format!(
                "the steward of \"{name}\" gave this user a credential that is false or has no proof: tell the steward and the members"
            ))
        })?;
        Ok(ReaderFile { version: Version::FIRST, credential, readers })
    }

    /// The length of the roll in the last entry that one member has. A member can understate that,
    /// but cannot overstate it.
    async fn roll_length(
        &self,
        member: MemberId,
        floor: Height,
        project: ProjectId,
        epoch: Epoch,
    ) -> Result<u32, Fault> {
        let page =
            self.call(member, floor, &Readers { project, epoch, from: Readers::LAST }).await?;
        let Some(receipt) = page.receipts.last() else { return Ok(0) };
        self.check_receipt(member, receipt).await?;
        match &receipt.entry {
            Entry::Readers(new) if new.body.project == project && new.body.key.epoch() == epoch => {
                Ok(new.body.roll.length)
            }
            _ => Err(Fault::Dishonest(readers::FALSE)),
        }
    }
}
