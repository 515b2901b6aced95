//! Where segments are: `staged/` until their manifests commit, and then `segments/`. With an object
//! store those files are outlines. A segment's journal is in `segments/` from the start.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use rand::rngs::OsRng;
use tracedoor_client::api::segment::Counts;
use tracedoor_config::{
    Home,
    files::{self, Draft},
};
use tracedoor_crypto::{Bytes, peks::OwnerId, segment::Slot};
use tracedoor_ledger::entry::{Manifest, SegmentId};

use super::{
    bucket::Bucket,
    file::{Damage, SegmentFile},
    layout::{ObjectId, Origin},
    transcribe::{self, Away, Parts, Trouble, Trust},
};
use crate::Error;

/// An owner commits a segment within moments of sending it. What is older, or beyond the last few
/// that it sent, is left over from an interrupted upload.
pub(super) const STAGED_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);
const STAGED_PER_OWNER: usize = 4;

#[derive(Clone)]
pub(crate) struct Folders {
    committed: PathBuf,
    staged: PathBuf,
    hints: PathBuf,
    pub(super) bucket: Option<Arc<Bucket>>,
}

/// A segment on its way in.
pub(super) struct Incoming<'a, R> {
    pub(super) from: R,
    pub(super) origin: Origin,
    pub(super) counts: Counts,
    pub(super) trust: Trust,
    /// The documents to leave out.
    pub(super) erase: &'a BTreeSet<Slot>,
}

impl Folders {
    pub(crate) fn new(home: &Home) -> Result<Self, Error> {
        let [committed, staged, hints] =
            ["segments", "staged", "hints"].map(|it| home.data_dir().join(it));
        Ok(Self { committed, staged, hints, bucket: Bucket::of(home)? })
    }

    pub(super) fn prepare(&self) -> Result<(), tracedoor_config::Error> {
        [&self.committed, &self.staged, &self.hints]
            .into_iter()
            .try_for_each(|dir| files::make_dir(dir))?;
        let unfinished = self.all_staged().filter(|(name, _)| name.starts_with(Draft::PREFIX));
        unfinished.for_each(|(_, path)| remove(&path));
        Draft::leftovers(&self.committed).iter().for_each(|path| remove(path));
        Ok(())
    }

    pub(crate) fn committed(&self, segment: SegmentId) -> PathBuf {
        self.committed.join(segment.to_string())
    }

    pub(crate) fn staged(&self, manifest: &Manifest) -> PathBuf {
        self.staged.join(format!("{}-{}-{}", manifest.owner, manifest.sequence, manifest.segment()))
    }

    pub(crate) fn journal(&self, segment: SegmentId) -> PathBuf {
        self.committed.join(format!("{segment}.journal"))
    }

    pub(super) fn hints(&self, segment: SegmentId) -> PathBuf {
        self.hints.join(segment.to_string())
    }

    pub(crate) fn open(&self, path: &Path, manifest: &Manifest) -> Result<SegmentFile, Damage> {
        SegmentFile::open(path, manifest.clone(), self.bucket.clone())
    }

    /// Whether there is a file of the segment's name, whatever it holds. In doubt, there is.
    pub(super) fn has_file(&self, manifest: &Manifest) -> bool {
        let paths = [self.staged(manifest), self.committed(manifest.segment())];
        paths.iter().any(|path| path.try_exists().unwrap_or(true))
    }

    pub(super) fn all_staged(&self) -> impl Iterator<Item = (String, PathBuf)> {
        let entries = fs::read_dir(&self.staged).into_iter().flatten().flatten();
        entries.map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path()))
    }

    pub(super) fn draft(&self) -> Result<Draft, Trouble> {
        Draft::within(&self.staged).map_err(Trouble::Writing)
    }

    /// Writes a segment's file, which has no name yet, and its object if `accept` takes its parts.
    pub(super) fn write(
        &self,
        Incoming { from, origin, counts, trust, erase }: Incoming<impl Read>,
        accept: impl FnOnce(Parts) -> Result<Parts, Trouble>,
    ) -> Result<(Draft, Parts), Trouble> {
        let (draft, id) = (self.draft()?, ObjectId(Bytes::random(&mut OsRng)));
        let mut deposit = self.bucket.as_ref().map(|bucket| bucket.write(&origin.object(id)));
        let to = (draft.file(), deposit.as_mut().map(|object| Away { object, id }));
        let parts =
            accept(transcribe::write(from, to, counts, trust, |slot, _| erase.contains(&slot))?)?;
        deposit.map(|deposit| deposit.finish()).transpose().map_err(Trouble::Writing)?;
        Ok((draft, parts))
    }

    /// The staged segments that must go if the owner is to send another under this number.
    pub(super) fn surplus(&self, owner: OwnerId, sequence: u64) -> Vec<PathBuf> {
        let prefix = format!("{owner}-{sequence}-");
        let rivals = self.all_staged().filter(|(name, _)| name.starts_with(&prefix));
        let mut rivals: Vec<_> = rivals.map(|(_, path)| (age(&path), path)).collect();
        rivals.sort();
        rivals.into_iter().skip(STAGED_PER_OWNER - 1).map(|(_, path)| path).collect()
    }

    /// Removes a staged segment that is not to commit, and its journal.
    pub(super) fn abandon(&self, staged: &Path) {
        let id = || staged.file_name()?.to_str()?.rsplit('-').next()?.parse().ok();
        // The journal goes first, since only the staged file shows that it is of no use.
        id().into_iter().for_each(|segment| remove(&self.journal(segment)));
        remove(staged);
    }

    pub(super) fn promote(&self, manifest: &Manifest) -> io::Result<()> {
        fs::rename(self.staged(manifest), self.committed(manifest.segment()))?;
        File::open(&self.committed)?.sync_all()
    }
}

pub(super) fn age(path: &Path) -> Duration {
    let modified = fs::metadata(path).and_then(|file| file.modified()).ok();
    modified.and_then(|time| time.elapsed().ok()).unwrap_or_default()
}

pub(super) fn remove(path: &Path) {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
            tracing::error!(path = %path.display(), %cause, "cannot remove a file");
        }
        _ => {}
    }
}
