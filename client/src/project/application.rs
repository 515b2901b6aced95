//! A user's application to be a project's reader, and the steward's check of it.
//!
//! The file proves that its maker holds the key that the CA registered under a name. Whether that name
//! is the right person's, only the fingerprint shows. Making the file tells no member which project it
//! is for.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use rand::rngs::OsRng;
use serde::{Deserialize, Serialize};
use tracedoor_config::files;
use tracedoor_crypto::{
    format::{self, Version},
    project::{Reader, ReaderApplication},
    reg::UserKey,
};

use super::{ProjectInfo, ProjectRef, RollEntry, remembered::Lock, sent_file::SentFile};
use crate::{
    ChainId, Entry, Error, FileError, Fingerprint, Home, Name, Network, Options, ProjectId,
    Receipt, Subject, Terms, profile::EnrolmentFile,
};

const EXPECTED: &str = "an application to a project";
const FILE: SentFile = SentFile {
    expected: EXPECTED,
    field: "application",
    next_step: "have the user apply to the project, and send you that file",
    limit: 1 << 20,
};

/// A user's request to read one project. Whoever has it can tell whether that user was admitted.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Application {
    version: Version<format::ReaderApplication>,
    chain_id: ChainId,
    application: ReaderApplication,
    /// Of the entry that registered the user.
    receipt: Receipt,
    /// Where it was read from, for errors.
    #[serde(skip)]
    path: Option<PathBuf>,
}

/// A user whose application holds, as the steward seals it in a note on the ledger.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Vetted {
    pub(super) name: Name,
    pub(super) reader: Reader,
}

impl Vetted {
    pub(super) fn fingerprint(&self, chain: ChainId) -> Fingerprint {
        Fingerprint::of_user(chain, &self.reader.point)
    }

    pub(super) fn on_roll(&self, chain: ChainId) -> RollEntry {
        RollEntry { name: self.name.clone(), fingerprint: self.fingerprint(chain) }
    }
}

impl Application {
    /// Makes the application of a user's home. From then on, that home knows the project by name.
    pub async fn new(
        home: &Home,
        options: &Options,
        project: &ProjectRef,
    ) -> Result<(Self, ProjectInfo), Error> {
        let user = home.user()?;
        let network = Network::new(home, options)?;
        let latest = network.latest().await?;
        let id = network.find_open_project(&latest.catalogue, project, latest.time)?.id;
        // Every project is described, so that no member learns which one this is.
        let all = network.describe(&latest, &Vec::from_iter(latest.catalogue.projects())).await?;
        let info = all.into_iter().find(|info| info.project == id);
        let receipt = EnrolmentFile::receipt(home, options).await?;
        let chain_id = home.genesis().chain();
        let application =
            receipt.and_then(|receipt| Self::of_key(chain_id, &user.key, id, receipt));
        let Some((application, info)) = application.zip(info) else {
            return Err(Error::invalid(
                "the CA's entry for this user does not open to a name: ask the CA for a new invitation",
            ));
        };
        Lock::take(home.dir()).await?.update(id, |_| {}).await?;
        Ok((application, info))
    }

    /// `None` unless the receipt is of the entry that registered this key.
    #[doc(hidden)]
    pub fn of_key(
        chain_id: ChainId,
        key: &UserKey,
        project: ProjectId,
        receipt: Receipt,
    ) -> Option<Self> {
        let row = receipt.entry.registry_rows(Subject::Identity).first()?;
        let application = key.apply_to(chain_id, project, row, &mut OsRng).ok()?;
        Some(Self { version: Version::FIRST, chain_id, application, receipt, path: None })
    }

    /// Reads a file that [`Self::write`] wrote. Nothing in it is checked yet.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let read: Self = FILE.read(path)?;
        Ok(Self { path: Some(path.to_owned()), ..read })
    }

    /// Writes a new file, which only its owner can read.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        Ok(files::create(path, &files::to_json(self))?)
    }

    pub(super) fn vet(&self, terms: &Terms, project: ProjectId) -> Result<Vetted, Error> {
        self.check(terms, project).map_err(|cause| match &self.path {
            Some(path) => FileError::invalid(path, "an application to this project", cause).into(),
            None => Error::invalid(format!("an application is refused, since {cause}")),
        })
    }

    fn check(&self, terms: &Terms, project: ProjectId) -> Result<Vetted, String> {
        let chain = terms.current().chain;
        if self.chain_id != chain {
            return Err("its user has joined another network; have the user join this one".into());
        }
        if self.application.project() != project {
            return Err(format!(
                "it is for the project {:.16}; have the user run `tracedoor project apply {project}`",
                self.application.project()
            ));
        }
        let Entry::User(registered) = &self.receipt.entry else { return Err(CHANGED.into()) };
        if self.receipt.verify_in(terms).is_err() {
            return Err(
                "it does not prove that its user has joined this network; ask for it again".into(),
            );
        }
        let verified = self.application.verify(chain, project, &registered.body.registry);
        let (reader, name) = verified.map_err(|_| CHANGED)?;
        Ok(Vetted { name: name.to_owned().try_into()?, reader })
    }
}

const CHANGED: &str = "it was changed after it was made; ask for it again";

impl fmt::Debug for Application {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Application").finish_non_exhaustive()
    }
}
