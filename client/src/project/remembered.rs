//! What a home remembers of one project, in `projects/ID.json`.
//!
//! Losing the file is safe. A user then gives the project's id again, a contributor is told to check
//! the roll again, and a steward begins a new epoch before it goes on.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use tracedoor_api::stream::blocking;
use tracedoor_config::{Home, files};
use tracedoor_crypto::{
    format::{self, Version},
    reg::Epoch,
};
use tracedoor_ledger::{Catalogue, entry::RollMark};

use crate::{EntryId, Error, FileError, Fingerprint, ProjectId};

const FOLDER: &str = "projects";

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Remembered {
    version: Version<format::Project>,
    /// The roll that this owner last checked.
    pub(super) checked_roll: Option<CheckedRoll>,
    /// The last entry that this steward sent to begin an epoch or to add readers.
    pub(super) last_sent: Option<EntryId>,
    /// Whether the command that sent it has yet to finish.
    pub(super) unfinished: bool,
    /// The latest removal of each reader that this steward has set out to remove. None is forgotten.
    removals: Vec<Removal>,
}

/// An epoch, and the entry that begins it. A restored ledger gives a lost epoch's number to another.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct EpochEntry {
    pub(super) epoch: Epoch,
    pub(super) entry: EntryId,
}

impl EpochEntry {
    pub(super) fn is_on(self, catalogue: &Catalogue, project: ProjectId) -> bool {
        catalogue.epoch_entry(project, self.epoch) == Some(self.entry)
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CheckedRoll {
    pub(super) began: EpochEntry,
    /// An empty roll has none.
    pub(super) mark: Option<RollMark>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Removal {
    reader: Fingerprint,
    /// The epoch that leaves the reader out, from just before its entry is sent.
    by: Option<EpochEntry>,
}

/// Lets one command at a time change a home's projects.
pub(super) struct Lock {
    home: PathBuf,
    _held: File,
}

fn path(home: &Path, project: ProjectId) -> PathBuf {
    home.join(FOLDER).join(format!("{project}.json"))
}

/// The projects that a user's home has applied to, by id. It asks no member.
pub fn applied_to(home: &Home) -> Vec<ProjectId> {
    let entries = fs::read_dir(home.dir().join(FOLDER)).into_iter().flatten().flatten();
    let id = |entry: fs::DirEntry| entry.file_name().to_str()?.strip_suffix(".json")?.parse().ok();
    let mut all = Vec::from_iter(entries.filter_map(id));
    all.sort_unstable();
    all
}

impl Remembered {
    pub(super) fn exists(home: &Path, project: ProjectId) -> bool {
        path(home, project).exists()
    }

    pub(super) fn note_sending(&mut self, entry: EntryId) {
        self.last_sent = Some(entry);
        self.unfinished = true;
    }

    pub(super) fn note_removal(&mut self, reader: Fingerprint, by: Option<EpochEntry>) {
        self.removals.retain(|earlier| earlier.reader != reader);
        self.removals.push(Removal { reader, by });
    }

    /// The readers whose removal the ledger lacks: it never committed, or a restore has lost it.
    pub(super) fn undone_removals(&self, catalogue: &Catalogue, id: ProjectId) -> Vec<Fingerprint> {
        let is_undone = |it: &&Removal| !it.by.is_some_and(|by| by.is_on(catalogue, id));
        self.removals.iter().filter(is_undone).map(|removal| removal.reader).collect()
    }

    /// What a steward has left to do in one of its open projects, whose epoch ends with the entry `last`.
    pub(super) fn warning(
        &self,
        catalogue: &Catalogue,
        id: ProjectId,
        last: Option<EntryId>,
    ) -> Option<&'static str> {
        if !self.undone_removals(catalogue, id).is_empty() {
            Some(
                "the ledger lacks a removal, so that reader may have access: run the same `tracedoor project remove` again",
            )
        } else if self.unfinished {
            Some(
                "a change to the readers was left unfinished, so someone who is not on the roll may have a credential, or a reader may have none: run that command again",
            )
        } else if self.last_sent.is_some() && self.last_sent != last {
            Some(
                "the ledger's last change to the readers is not this home's, so someone who is not on the roll may have a credential, as after a restore: run `tracedoor project extend` with the project's present end",
            )
        } else {
            None
        }
    }

    /// A damaged file counts as lost.
    pub(super) fn read(home: &Path, project: ProjectId) -> Self {
        files::read_json(&path(home, project), "a project's file", files::SMALL).unwrap_or_default()
    }
}

impl Lock {
    pub(super) async fn take(home: &Path) -> Result<Self, Error> {
        let home = home.to_owned();
        let take = move || {
            files::make_dir(&home.join(FOLDER))?;
            Ok::<_, FileError>(Self { _held: Home::lock(&home.join(FOLDER))?, home })
        };
        Ok(blocking(take).await?)
    }

    /// Returns once the change is on disk.
    pub(super) async fn update(
        &self,
        project: ProjectId,
        change: impl FnOnce(&mut Remembered),
    ) -> Result<(), Error> {
        let mut remembered = Remembered::read(&self.home, project);
        change(&mut remembered);
        let path = path(&self.home, project);
        Ok(blocking(move || files::replace(&path, &files::to_json(&remembered))).await?)
    }
}
