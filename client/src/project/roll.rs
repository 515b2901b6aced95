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
    Latest, ProjectRef,
    readers::{ListedReaders, count, last_entry},
    remembered::{CheckedRoll, EpochEntry, Lock, Remembered},
};
use crate::{ChainId, Error, Fingerprint, Height, Name, Network, NextStep, ProjectId};

const UNSEEN: &str = "this home has not checked every earlier roll, so a reader may have come and gone unseen: the steward can show any of them with `tracedoor project roll P --at HEIGHT --out FILE`";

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
        let file = super::sent_file::SentFile {
            expected: "a project's roll",
            field: "readers",
            next_step: "have the steward export the roll, and send you that file",
            limit: files::SMALL,
        };
        let mut roll: Self = file.read(path)?;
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

    /// The entry that made it the roll, among those of its own epoch. An empty roll has none.
    fn made_by<'e>(
        &self,
        entries: &'e [ListedReaders],
    ) -> Result<Option<&'e ListedReaders>, Error> {
        let mark = self.mark();
        let made = entries.iter().find(|entry| entry.body.roll == mark);
        if made.is_none() && mark.length > 0 {
            return Err(Error::invalid(
                "the roll is not one that the ledger has: it was changed, or the steward has cheated. Ask the steward for it again",
            ));
        }
        Ok(made)
    }

    fn epoch_and_length(&self) -> (Epoch, u32) {
        (self.epoch, self.readers.len() as u32)
    }
}

/// The present roll as a home remembers it, from the `readers` entries of the latest epoch.
fn present(
    latest: &Latest,
    project: &ProjectState,
    entries: &[ListedReaders],
) -> Option<CheckedRoll> {
    let epoch = project.epoch();
    let began = EpochEntry { epoch, entry: latest.catalogue.epoch_entry(project.id, epoch)? };
    Some(CheckedRoll { began, mark: entries.last().map(|last| last.body.roll) })
}

impl Network {
    /// Checks that a roll is the present one of a project. An owner's home remembers that it was, and
    /// is warned if someone may have been a reader on no roll that it has checked.
    pub async fn check_roll(
        &self,
        wanted: &ProjectRef,
        roll: &Roll,
    ) -> Result<Option<String>, Error> {
        let latest = self.latest().await?;
        let project = self.project_of_roll(&latest, wanted, roll)?;
        let entries = self.listed_readers(latest.floor, project.id, roll.epoch).await?;
        let made = roll.made_by(&entries)?;
        if roll.epoch_and_length() != (project.epoch(), count(&entries)) {
            let since = made.map_or(String::new(), |made| {
                format!("came into force in block {}, but ", made.block.height)
            });
            let cause = format!("the roll {since}is out of date");
            return Err(Error::with_step(cause, NextStep::AskForRoll));
        }
        if count(&entries) < project.entry.carried.kept {
            return Err(Error::invalid(
                "the steward is still giving the project's readers new credentials: ask for the roll once that is done",
            ));
        }
        let Some(home) = self.own_owner().and(self.home()) else { return Ok(None) };
        let lock = Lock::take(&home).await?;
        let before = Remembered::read(&home, project.id).checked_roll;
        let before = before.filter(|it| it.began.is_on(&latest.catalogue, project.id));
        lock.update(project.id, |it| it.checked_roll = present(&latest, project, &entries)).await?;
        // Within an epoch a roll only grows, so only an epoch's last roll shows all of its readers.
        let (epoch, length) = before.map_or((Epoch::FIRST, 0), |it| {
            (it.began.epoch, it.mark.map_or(0, |mark| mark.length))
        });
        let saw_all = roll.epoch == epoch
            || (roll.epoch == epoch.next() && project.entry.carried.of == length);
        Ok((!saw_all).then(|| UNSEEN.into()))
    }

    /// Checks that a roll was the one in force for the records in one block.
    pub async fn check_roll_at(
        &self,
        wanted: &ProjectRef,
        roll: &Roll,
        block: Height,
    ) -> Result<(), Error> {
        let latest = self.latest().await?;
        let id = self.project_of_roll(&latest, wanted, roll)?.id;
        let (epoch, entries) = self.readers_at(&latest, id, block).await?;
        if roll.epoch_and_length() != (epoch.epoch(), count(&entries)) {
            return Err(Error::invalid(format!(
                "the roll was not in force at block {block}: have the steward run `tracedoor project roll {id:.16} --at {block} --out FILE`"
            )));
        }
        roll.made_by(&entries).map(drop)
    }

    fn project_of_roll<'c>(
        &self,
        latest: &'c Latest,
        wanted: &ProjectRef,
        roll: &Roll,
    ) -> Result<&'c ProjectState, Error> {
        let project = self.find_project(&latest.catalogue, wanted)?;
        if (roll.chain_id, roll.project) != (self.genesis().chain(), project.id) {
            return Err(Error::invalid(format!(
                "the roll is for another project, {:.16}: ask the steward for this one's",
                roll.project
            )));
        }
        Ok(project)
    }

    /// What an owner should see to in the projects that it is steward of or contributes to, each with the next step.
    #[doc(hidden)]
    pub async fn project_warnings(&self) -> Result<Vec<String>, Error> {
        let owner = self.own_owner().filter(|_| self.roster().policy.projects.is_some());
        let Some(owner) = owner else { return Ok(Vec::new()) };
        let latest = self.latest().await?;
        let mut warnings = Vec::new();
        let stewarded =
            |it: &&ProjectState| it.entry.steward == owner && !it.has_ended(latest.time);
        for project in Vec::from_iter(latest.catalogue.projects().filter(stewarded)) {
            let entries = self.listed_readers(latest.floor, project.id, project.epoch()).await?;
            let last = last_entry(&latest.catalogue, project, &entries);
            let remembered = self.home().map(|home| Remembered::read(&home, project.id));
            let warning = remembered.and_then(|it| it.warning(&latest.catalogue, project.id, last));
            let name = project.entry.name.as_str();
            warnings.extend(warning.map(|warning| format!("in the project \"{name}\", {warning}")));
        }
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
                && let Some(change) = self.roll_change(&latest, project).await?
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
        latest: &Latest,
        project: &ProjectState,
    ) -> Result<Option<&'static str>, Error> {
        let entries = self.listed_readers(latest.floor, project.id, project.epoch()).await?;
        let checked = self.home().and_then(|home| Remembered::read(&home, project.id).checked_roll);
        Ok(match checked {
            Some(_) if checked == present(latest, project, &entries) => None,
            Some(_) => Some("has changed since this home checked it"),
            None => (count(&entries) > 0).then_some("has not been checked in this home"),
        })
    }
}
