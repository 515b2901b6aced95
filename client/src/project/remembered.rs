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
use tracedoor_ledger::Catalogue;

use crate::{EntryId, Error, FileError, Fingerprint, ProjectId};

const FOLDER: &str = "projects";

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Remembered {
    version: Version<format::Project>,
    /// The epoch and the length of the roll that this owner last checked.
    pub(super) checked_roll: Option<(Epoch, u32)>,
    /// The last entry that this steward sent to begin an epoch or to add readers.
    pub(super) last_sent: Option<EntryId>,
    /// Whether the command that sent it has yet to finish.
    pub(super) unfinished: bool,
    /// The latest removal of each reader that this steward has removed.
    pub(super) removals: Vec<Removal>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Removal {
    pub(super) reader: Fingerprint,
    /// The epoch that it began, and the committed entry that did so.
    pub(super) epoch: Epoch,
    pub(super) entry: EntryId,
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

    /// The readers whose removal the ledger has lost, as it does when an old export is restored.
    pub(super) fn undone_removals(&self, catalogue: &Catalogue, id: ProjectId) -> Vec<Fingerprint> {
        let is_lost = |it: &&Removal| catalogue.epoch_entry(id, it.epoch) != Some(it.entry);
        self.removals.iter().filter(is_lost).map(|removal| removal.reader).collect()
    }

    /// What a steward has left to do in one of its open projects.
    pub(super) fn warning(&self, catalogue: &Catalogue, id: ProjectId) -> Option<&'static str> {
        if !self.undone_removals(catalogue, id).is_empty() {
            Some(
                "the ledger has lost a removal, so that reader has access again: run the same `tracedoor project remove` again",
            )
        } else if self.unfinished {
            Some(
                "a change to the readers was left unfinished, so someone who is not on the roll may have a credential, or a reader may have none: run that command again",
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
