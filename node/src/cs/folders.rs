//! Where segments are: `staged/` until their manifests commit, and then `segments/`. With an object
//! store those files are outlines. A segment's journal is in `segments/` from the start.
//!
//! `uncommitted/` has an empty file for each object that an upload has brought, until its segment
//! commits. That is how the leftover of an upload is told from a segment that the ledger has lost.

use std::{
    collections::{BTreeSet, HashSet},
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use rand::rngs::OsRng;
use tracedoor_api::segment::Counts;
use tracedoor_config::{
    Home,
    files::{self, Draft},
};
use tracedoor_crypto::{Bytes, peks::OwnerId, segment::Slot};
use tracedoor_ledger::entry::{Manifest, SegmentId};

use super::{
    bucket::Bucket,
    file::{Damage, SegmentFile},
    layout::{OUTLINE, ObjectId, Origin},
    transcribe::{self, ContentObject, Parts, TranscribeError, Trust},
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
    uncommitted: PathBuf,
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
    /// Whether the ledger lists it yet.
    pub(super) committed: bool,
}

impl Folders {
    pub(crate) fn new(home: &Home) -> Result<Self, Error> {
        let [committed, staged, hints, uncommitted] =
            ["segments", "staged", "hints", "uncommitted"].map(|it| home.data_dir().join(it));
        Ok(Self { committed, staged, hints, uncommitted, bucket: Bucket::of(home)? })
    }

    pub(super) fn prepare(&self) -> Result<(), tracedoor_config::Error> {
        [&self.committed, &self.staged, &self.hints, &self.uncommitted]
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

    /// The note of when a sound copy of a void segment was first seen.
    pub(super) fn first_seen(&self, segment: SegmentId) -> PathBuf {
        self.committed.join(format!("{segment}.void"))
    }

    /// See [`super::location`].
    pub(super) fn location(&self) -> PathBuf {
        self.committed.join("location.json")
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

    /// Whether the segment has a file that is no outline, and so has been kept whole in this folder.
    pub(super) fn has_whole_file(&self, segment: SegmentId) -> bool {
        let mut start = [0; OUTLINE.len()];
        let read = File::open(self.committed(segment)).and_then(|mut it| it.read_exact(&mut start));
        read.is_ok() && start != *OUTLINE
    }

    /// Every file in `segments/` that is named for a segment.
    pub(super) fn all_committed(&self) -> Vec<(SegmentId, PathBuf)> {
        let paths =
            fs::read_dir(&self.committed).into_iter().flatten().flatten().map(|it| it.path());
        paths.filter_map(|path| Some((path.file_stem()?.to_str()?.parse().ok()?, path))).collect()
    }

    /// The objects that uploads have brought, and whose segments were never seen to commit.
    pub(super) fn uncommitted(&self) -> HashSet<ObjectId> {
        let files = fs::read_dir(&self.uncommitted).into_iter().flatten().flatten();
        files.filter_map(|file| file.file_name().to_str()?.parse().ok()).collect()
    }

    pub(super) fn note_committed(&self, id: ObjectId) {
        remove(&self.uncommitted.join(id.to_string()));
    }

    /// Forgets the uploads whose objects are not in the store, and are no longer on their way.
    pub(super) fn forget_uncommitted_but(&self, stored: &HashSet<ObjectId>) {
        let gone = self.uncommitted().into_iter().filter(|id| !stored.contains(id));
        let paths = gone.map(|id| self.uncommitted.join(id.to_string()));
        paths.filter(|path| age(path) > STAGED_LIFETIME).for_each(|path| remove(&path));
    }

    pub(super) fn all_staged(&self) -> impl Iterator<Item = (String, PathBuf)> {
        let entries = fs::read_dir(&self.staged).into_iter().flatten().flatten();
        entries.map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path()))
    }

    /// Starts a segment's file in the folder where it will be, since the two may be on two volumes.
    pub(super) fn draft(&self, committed: bool) -> Result<Draft, TranscribeError> {
        let folder = if committed { &self.committed } else { &self.staged };
        Draft::within(folder).map_err(TranscribeError::Writing)
    }

    /// Writes a segment's file, which has no name yet, and its object if `accept` takes its parts.
    pub(super) fn write(
        &self,
        Incoming { from, origin, counts, trust, erase, committed }: Incoming<impl Read>,
        accept: impl FnOnce(Parts) -> Result<Parts, TranscribeError>,
    ) -> Result<(Draft, Parts), TranscribeError> {
        let draft = self.draft(committed)?;
        let id = ObjectId(Bytes::random(&mut OsRng));
        let mut deposit = self.bucket.as_ref().map(|bucket| bucket.write(&origin.object(id)));
        let to = (draft.file(), deposit.as_mut().map(|object| ContentObject { object, id }));
        // Its own file may have had erasures that a restored ledger has lost.
        let is_own = matches!(trust, Trust::Own);
        let leave_out = |slot, cut_out| erase.contains(&slot) || (cut_out && is_own);
        let parts = accept(transcribe::write(from, to, counts, trust, leave_out)?)?;
        if deposit.is_some() && !committed {
            File::create(self.uncommitted.join(id.to_string()))
                .map_err(TranscribeError::Writing)?;
        }
        deposit.map(|deposit| deposit.finish()).transpose().map_err(TranscribeError::Writing)?;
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
        let staged = self.staged(manifest);
        let committed = self.committed(manifest.segment());
        match fs::rename(&staged, &committed) {
            // `segments/` is a volume of its own.
            Err(cause) if cause.kind() == io::ErrorKind::CrossesDevices => {
                let mut from = File::open(&staged)?;
                let draft = Draft::within(&self.committed)?;
                io::copy(&mut from, &mut draft.file())?;
                draft.replace(&committed).map_err(io::Error::other)?;
                fs::remove_file(staged)
            }
            renamed => renamed.and_then(|()| File::open(&self.committed)?.sync_all()),
        }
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
