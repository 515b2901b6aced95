//! The roll: who a project's readers are, as the steward tells the other owners.
//!
//! The ledger has only a salted hash of each roll. The file has the salt, so whoever is given the file
//! can hold the steward to it, and nobody else can test a guess.

use std::path::Path;

use serde::{Deserialize, Serialize};
use tracedoor_config::files;
use tracedoor_crypto::{
    format::{self, Version},
    project::RollSalt,
    reg::Epoch,
};
use tracedoor_ledger::{ProjectState, entry::RollMark};

use super::{
    ProjectRef,
    readers::{ListedReaders, count},
    remembered::{Lock, Remembered},
};
use crate::{ChainId, Error, Fingerprint, Height, Name, Network, ProjectId};

/// One reader.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RollEntry {
    /// The name under which the CA registered the reader.
    pub name: Name,
    /// The one that `whoami` shows the reader, and that a trace shows the tracers.
    pub fingerprint: Fingerprint,
}

/// A project's readers at one time.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Roll {
    version: Version<format::Roll>,
    chain_id: ChainId,
    project: ProjectId,
    epoch: Epoch,
    salt: RollSalt,
    readers: Vec<RollEntry>,
}

impl Roll {
    pub(super) fn new(
        chain_id: ChainId,
        project: ProjectId,
        epoch: Epoch,
        salt: RollSalt,
        mut readers: Vec<RollEntry>,
    ) -> Self {
        readers.sort();
        Self { version: Version::FIRST, chain_id, project, epoch, salt, readers }
    }

    /// Reads a file that [`Self::write`] wrote. It proves nothing until [`Network::check_roll`] passes.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let mut roll: Self = files::read_json(path, "a project's roll", files::SMALL)?;
        roll.readers.sort();
        Ok(roll)
    }

    /// Writes a new file, which only its owner can read.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        Ok(files::create(path, &files::to_json(self))?)
    }

    /// Its readers, by name.
    pub fn readers(&self) -> &[RollEntry] {
        &self.readers
    }

    pub(super) fn mark(&self) -> RollMark {
        let hash = self.salt.hash(self.project, &self.readers);
        RollMark { length: self.readers.len() as u32, hash }
    }

    /// Fails unless it is the project's present roll. `entries` are those of its own epoch.
    fn check(&self, project: &ProjectState, entries: &[ListedReaders]) -> Result<(), String> {
        let mark = self.mark();
        let made = entries.iter().find(|entry| entry.body.roll == mark);
        if made.is_none() && mark.length > 0 {
            return Err("the roll is not one that the ledger has: it was changed, or the steward has cheated. Ask the steward for it again".into());
        }
        if self.epoch != project.epoch() || mark.length != count(entries) {
            let since = made.map_or(String::new(), |made| {
                format!(
                    "came into force in block {}, at {}, but ",
                    made.block.height, made.block.time
                )
            });
            return Err(format!(
                "the roll {since}is out of date: ask the steward for the present one"
            ));
        }
        if mark.length < project.entry.carried.kept {
            return Err("the steward is still giving the project's readers new credentials: ask for the roll once that is done".into());
        }
        Ok(())
    }
}

impl Network {
    /// Checks that a roll is the present one of a project. An owner's home remembers that it was.
    pub async fn check_roll(&self, wanted: &ProjectRef, roll: &Roll) -> Result<(), Error> {
        let latest = self.latest().await?;
        let project = self.find_project(&latest.catalogue, wanted)?;
        if (roll.chain_id, roll.project) != (self.genesis().chain(), project.id) {
            return Err(Error::invalid(format!(
                "the roll is for another project, {:.16}: ask the steward for this one's",
                roll.project
            )));
        }
        let entries = self.listed_readers(latest.floor, project.id, roll.epoch).await?;
        roll.check(project, &entries).map_err(Error::invalid)?;
        if let Some(home) = self.own_owner().and(self.home()) {
            let checked = Some((roll.epoch, count(&entries)));
            Lock::take(&home).await?.update(project.id, |it| it.checked_roll = checked).await?;
        }
        Ok(())
    }

    /// What an owner should see to in the projects that it contributes to, each with the next step.
    pub async fn project_warnings(&self) -> Result<Vec<String>, Error> {
        let owner = self.own_owner().filter(|_| self.roster().policy.projects.is_some());
        let Some(owner) = owner else { return Ok(Vec::new()) };
        let latest = self.latest().await?;
        let mut warnings = Vec::new();
        let standing = latest.catalogue.collections_of(owner).filter(|it| !it.withdrawn);
        let projects = standing.filter_map(|it| latest.catalogue.project(it.entry.project));
        for project in Vec::from_iter(projects) {
            let id = project.id;
            let name = project.entry.name.as_str();
            if project.has_ended(latest.time) {
                warnings.push(format!(
                    "the project \"{name}\" has ended, and the servers still hold this owner's documents in it: erase them with `tracedoor project withdraw {id:.16}`"
                ));
            } else if project.entry.steward != owner
                && let Some(change) = self.roll_change(latest.floor, project).await?
            {
                warnings.push(format!(
                    "the roll of the project \"{name}\" {change}: ask its steward for the roll, and run `tracedoor project roll {id:.16} --check FILE`"
                ));
            }
        }
        Ok(warnings)
    }

    async fn roll_change(
        &self,
        floor: Height,
        project: &ProjectState,
    ) -> Result<Option<&'static str>, Error> {
        let readers = count(&self.listed_readers(floor, project.id, project.epoch()).await?);
        let checked = self.home().and_then(|home| Remembered::read(&home, project.id).checked_roll);
        Ok(match checked {
            Some(checked) if checked == (project.epoch(), readers) => None,
            Some(_) => Some("has changed since this home checked it"),
            None => (readers > 0).then_some("has not been checked in this home"),
        })
    }
}
