//! Finding damage in a store.

use std::{
    collections::BTreeMap,
    fs::File,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering},
};

use tracedoor_ledger::{Audit, Authentic, Height, State};

use super::{Head, Key, Store};
use crate::Error;

impl Store {
    /// Verifies every block from the genesis on, proofs included, and that the stored state is the
    /// one that follows from them. Returns the height. Nothing may commit meanwhile.
    pub fn check(&self) -> Result<Height, Error> {
        let tip = self.height();
        let mut audit = Audit::new(self.0.genesis.clone()).map_err(|e| self.damaged(e.0))?;
        let mut state = BTreeMap::new();
        for height in (1..=tip.0).map(Height) {
            let (block, certificate) = self.read_block(height)?;
            let changes = audit.push(&block, &certificate);
            let changes = changes.map_err(|cause| self.damaged(cause.to_string()))?;
            let Head { leaves, .. } = self.read(height, Key::Head(height))?;
            if !changes.entries.iter().map(Authentic::leaf).eq(leaves) {
                return Err(self.damaged_at(height, "its stored tree is not that of its entries"));
            }
            state.extend(changes.writes.into_iter().map(|(key, value)| (key, (height, value))));
        }
        let wrong = state.iter().filter(|(key, (_, value))| {
            !self.get(key).is_ok_and(|stored| stored.as_ref() == Some(value))
        });
        if let Some(height) = wrong.map(|(_, (height, _))| *height).min() {
            return Err(self.damaged_at(height, "the stored state is not what it leads to"));
        }
        if self.0.disk.count(&Key::State(&[]).bytes())? != state.len() {
            return Err(self.damaged("the state holds facts that no block gives"));
        }
        for member in audit.chain().roster().ids() {
            if !self
                .evidence_against(member)?
                .iter()
                .all(|found| found.holds_in(audit.chain().terms()))
            {
                return Err(self.damaged("stored evidence does not verify"));
            }
        }
        match self.0.mark.height() {
            once if once > tip => {
                Err(self.damaged(format!("block {} is lost, and all up to {once}", tip.next())))
            }
            _ => Ok(tip),
        }
    }
}

/// The greatest height that the store has held. sled takes damage near the end of its log for that
/// end, and silently drops what follows; this shows that it did.
pub(super) struct Mark {
    path: PathBuf,
    file: File,
    height: AtomicU64,
}

impl Mark {
    pub(super) fn open(dir: &Path) -> Result<Self, Error> {
        let path = dir.join("height");
        let file = File::options().read(true).write(true).create(true).truncate(false).open(&path);
        let file = file.map_err(|cause| Error::disk(&path, cause))?;
        let mut stored = [[0; 8]; 2];
        let read = file.read_exact_at(stored.as_flattened_mut(), 0);
        let [height, inverse] = stored.map(u64::from_be_bytes);
        let height = if read.is_ok() && height == !inverse { height } else { 0 };
        Ok(Self { path, file, height: height.into() })
    }

    fn height(&self) -> Height {
        Height(self.height.load(Ordering::Relaxed))
    }

    /// It is not synced: a mark that lags accuses nobody.
    pub(super) fn raise(&self, to: Height) -> Result<(), Error> {
        let height = self.height.fetch_max(to.0, Ordering::Relaxed).max(to.0);
        let stored = [height, !height].map(u64::to_be_bytes);
        let written = self.file.write_all_at(stored.as_flattened(), 0);
        written.map_err(|cause| Error::disk(&self.path, cause))
    }
}
