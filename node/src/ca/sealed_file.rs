//! What the CA cannot read back from the ledger. Each value has a file in the home's `ca/`, sealed
//! since it may hold users' names.

use std::path::{Path, PathBuf};

use parking_lot::{Mutex, MutexGuard};
use rand::rngs::OsRng;
use serde::{Serialize, de::DeserializeOwned};
use tracedoor_client::Failure;
use tracedoor_config::{Error, files};
use tracedoor_crypto::{
    Blob, encoding,
    format::{self, Version},
    reg::CaKey,
};

use crate::error::storage;

/// It is outside `data/`, which may be wiped.
const FOLDER: &str = "ca";

pub(super) trait SealedState: Clone + Default + Serialize + DeserializeOwned {
    const FILE: &str;
    /// What it is, for errors.
    const WHAT: &str;
    /// What follows if the file is moved away.
    const IF_LOST: &str;
}

pub(super) struct SealedFile<T> {
    dir: PathBuf,
    key: CaKey,
    value: Mutex<T>,
}

impl<T: SealedState> SealedFile<T> {
    pub(super) fn open(home: &Path, key: &CaKey) -> Result<Self, Error> {
        let dir = home.join(FOLDER);
        let path = dir.join(T::FILE);
        let mut value = T::default();
        if path.try_exists().map_err(Error::io("read", &path))? {
            let unseal = |bytes: &[u8]| {
                let (_, sealed): (Version<format::Ca>, Blob) =
                    encoding::decode(bytes).map_err(|cause| cause.to_string())?;
                key.open_note(&sealed).map_err(|_| "it is damaged".to_owned())
            };
            value = unseal(&files::read(&path, T::WHAT, 256 << 20)?).map_err(|cause| {
                let advice = format!("{cause}. If you move it away, {}", T::IF_LOST);
                Error::invalid(&path, T::WHAT, advice)
            })?;
        }
        Ok(Self { dir, key: key.clone(), value: Mutex::new(value) })
    }

    pub(super) fn read(&self) -> MutexGuard<'_, T> {
        self.value.lock()
    }

    /// A change counts only once it is on disk. It blocks.
    pub(super) fn change<R>(
        &self,
        change: impl FnOnce(&mut T) -> Result<R, Failure>,
    ) -> Result<R, Failure> {
        let mut value = self.value.lock();
        let mut changed = value.clone();
        let outcome = change(&mut changed)?;
        let sealed = self.key.seal_note(&changed, &mut OsRng);
        let bytes = encoding::encode(&(Version::<format::Ca>::FIRST, sealed));
        files::make_dir(&self.dir).map_err(storage)?;
        files::replace(&self.dir.join(T::FILE), &bytes).map_err(storage)?;
        *value = changed;
        Ok(outcome)
    }
}
