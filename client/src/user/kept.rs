//! [`KeptKeys`], which holds the keys that searches have paid for, so that later ones make no record.
//!
//! A key from a file is used only after it has been tried on its keyword. A wrong key would find
//! nothing, and that would pass for an answer. A new key is on disk before any search uses it.

use std::{
    collections::{BTreeSet, HashMap},
    fmt, fs,
    io::{ErrorKind, Read},
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::Mutex;
use rand::rngs::OsRng;
use rayon::prelude::*;
use tracedoor_config::{Genesis, files};
use tracedoor_crypto::{
    Omega,
    hash::Digest,
    project::ProjectId,
    reg::UserKey,
    trapdoor::{Claim, all_hold},
};

use super::Grant;
use crate::{Error, FileError};

/// How many keys are tried together. If one is wrong, each of them is tried alone.
const TRIED_TOGETHER: usize = 64;
const EXTENSION: &str = "key";

/// The keys that a [`User`](super::User) keeps from search to search. Clones share them.
///
/// A storage server can tell that two searches used one key, and so that they had one maker.
#[derive(Clone)]
pub struct KeptKeys(Arc<Store>);

#[derive(Default)]
struct Store {
    folder: Option<PathBuf>,
    /// The keys that are known to be sound, by name.
    memory: Mutex<HashMap<Digest, Arc<Grant>>>,
    damaged: Mutex<BTreeSet<PathBuf>>,
}

impl KeptKeys {
    /// Keeps them until the last clone is dropped.
    pub fn in_memory() -> Self {
        Self(Arc::default())
    }

    /// Keeps them in private files in a folder, which is made when the first key is. The files that
    /// [`Grant::write`] has put there are used too.
    pub fn in_folder(folder: &Path) -> Result<Self, Error> {
        if folder.as_os_str().is_empty() {
            return Err(Error::invalid("the folder for keys has an empty name: give a path"));
        }
        if folder.exists() && !folder.is_dir() {
            let cause = "it is a file: name a folder, or one to be made";
            return Err(FileError::invalid(folder, "a folder for keys", cause).into());
        }
        Ok(Self(Arc::new(Store { folder: Some(folder.into()), ..Store::default() })))
    }

    /// How many keywords have keys in memory.
    #[doc(hidden)]
    pub fn len(&self) -> usize {
        self.0.memory.lock().len()
    }

    /// Whether none has.
    #[doc(hidden)]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Forgets the keys that are in memory. It deletes no file.
    pub fn clear(&self) {
        self.0.memory.lock().clear();
    }

    /// The files that searches have found not to hold the key that their names promise. A search
    /// makes a new record for such a keyword, and replaces the file.
    pub fn damaged(&self) -> Vec<PathBuf> {
        self.0.damaged.lock().iter().cloned().collect()
    }
}

impl fmt::Debug for KeptKeys {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("KeptKeys").finish_non_exhaustive()
    }
}

/// The kept keys of one user, for one project or for the pool. Its methods block.
#[derive(Clone)]
pub(super) struct ScopedKeys {
    pub(super) kept: KeptKeys,
    pub(super) genesis: Arc<Genesis>,
    pub(super) user: UserKey,
    pub(super) project: Option<ProjectId>,
}

impl ScopedKeys {
    /// For each keyword, a sound key that `is_current`, if one is kept.
    pub(super) fn find(
        &self,
        omegas: &[Omega],
        is_current: impl Fn(&Grant) -> bool,
    ) -> Result<Vec<Option<Arc<Grant>>>, Error> {
        let Store { folder, memory, damaged } = &*self.kept.0;
        let names = Vec::from_iter(omegas.iter().map(|omega| self.name(omega)));
        let current = |name: &Digest| memory.lock().get(name).filter(|it| is_current(it)).cloned();
        let missing = || BTreeSet::from_iter(names.iter().filter(|name| current(name).is_none()));
        let take = |grants: Vec<Grant>| {
            let grants = grants.into_iter().filter(|grant| is_current(grant));
            memory.lock().extend(grants.map(|grant| (self.name(&grant.omega), grant.into())));
        };
        if let Some(folder) = folder {
            let own = missing().into_iter().map(|name| (file_of(folder, name), name));
            let own = Vec::from_iter(own.filter(|(path, _)| path.symlink_metadata().is_ok()));
            for chunk in own.chunks(TRIED_TOGETHER) {
                let read = |(path, name): &(PathBuf, &Digest)| match Grant::read(path) {
                    Ok(grant) => Ok(Some(grant).filter(|it| self.name_of(it) == Some(**name))),
                    Err(Error::File(FileError::Invalid { .. })) if path.is_file() => Ok(None),
                    // It may be sound, so no record is spent in its place.
                    Err(error) => Err(error),
                };
                let read: Vec<_> = chunk.par_iter().map(read).collect::<Result<_, _>>()?;
                let sound = self.sound(read.into_iter().flatten().collect());
                let good = BTreeSet::from_iter(sound.iter().map(|grant| self.name(&grant.omega)));
                let bad = chunk.iter().filter(|(_, name)| !good.contains(*name));
                damaged.lock().extend(bad.map(|(path, _)| path.clone()));
                take(sound);
            }
            let wanted = missing();
            if !wanted.is_empty() {
                let is_wanted = |it: &Grant| self.name_of(it).is_some_and(|n| wanted.contains(&n));
                let others = other_key_files(folder)?;
                let read = others.par_iter().filter_map(|path| Grant::read(path).ok());
                take(self.sound(read.filter(is_wanted).collect()));
            }
        }
        Ok(names.iter().map(current).collect())
    }

    /// Fails as [`Self::keep`] would. A record cannot be taken back, so this comes before the first.
    pub(super) fn check_writable(&self) -> Result<(), Error> {
        let Some(folder) = &self.kept.0.folder else { return Ok(()) };
        files::make_dir(folder)?;
        Ok(files::Draft::within(folder).map(drop).map_err(FileError::io("write to", folder))?)
    }

    /// Puts a new key in the place of any for the same keyword.
    pub(super) fn keep(&self, grant: Arc<Grant>) -> Result<(), Error> {
        let Store { folder, memory, .. } = &*self.kept.0;
        let name = self.name(&grant.omega);
        if let Some(folder) = folder {
            files::replace(&file_of(folder, &name), &files::to_json(&*grant))?;
        }
        memory.lock().insert(name, grant);
        Ok(())
    }

    fn name(&self, omega: &Omega) -> Digest {
        self.user.kept_key_name(self.genesis.chain(), self.project, omega)
    }

    /// None for a key of another network or project.
    fn name_of(&self, grant: &Grant) -> Option<Digest> {
        let is_in_scope = grant.chain_id == self.genesis.chain() && grant.project() == self.project;
        is_in_scope.then(|| self.name(&grant.omega))
    }

    /// Those that are keys for the keywords that they name.
    fn sound(&self, mut grants: Vec<Grant>) -> Vec<Grant> {
        let hold = |grants: &[Grant]| {
            let project = self.project;
            let claims =
                grants.iter().map(|it| Claim { keys: &it.keys, omega: &it.omega, project });
            all_hold(self.genesis.system(), &Vec::from_iter(claims), &mut OsRng)
        };
        if !hold(&grants) {
            grants.retain(|grant| hold(std::slice::from_ref(grant)));
        }
        grants
    }
}

fn file_of(folder: &Path, name: &Digest) -> PathBuf {
    folder.join(format!("{name}.{EXTENSION}"))
}

/// The files that begin like a saved key, under names that someone chose. Another user's kept keys
/// are not among them, so each user's searches stay on its own records.
fn other_key_files(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let entries = match fs::read_dir(folder) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.map_err(FileError::io("read", folder))?,
    };
    let has_kept_name = |path: &Path| {
        let stem = path.file_stem().and_then(|stem| stem.to_str()).unwrap_or_default();
        stem.parse::<Digest>().is_ok_and(|name| file_of(folder, &name) == path)
    };
    let begins_like_a_key = |path: &Path| {
        let mut start = Vec::new();
        let is_read = files::open(path, "a key")
            .is_ok_and(|file| file.take(64).read_to_end(&mut start).is_ok());
        // Without its zero bytes, UTF-16 reads the same.
        start.retain(|byte| *byte != 0);
        is_read && String::from_utf8_lossy(&start).contains("\"version\"")
    };
    let paths = entries.flatten().map(|entry| entry.path());
    Ok(paths.filter(|path| !has_kept_name(path) && begins_like_a_key(path)).collect())
}
