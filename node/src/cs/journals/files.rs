//! The journals on a server's disk. Each file is an encoded [`SealedJournal`], beside its segment.
//!
//! Nothing is said of a file until its signature has been checked. What was found is remembered for
//! as long as the file stays the same, so that asking for an edition costs one `stat`.

use std::{
    collections::HashMap,
    fs::{self, Metadata},
    io,
    os::unix::fs::MetadataExt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use parking_lot::Mutex;
use tracedoor_client::Failure;
use tracedoor_config::files;
use tracedoor_crypto::{
    encoding,
    segment::{Edition, SealedJournal},
    setup::ChainId,
};
use tracedoor_ledger::{
    Refusal,
    entry::{Manifest, SegmentId},
};
use tracedoor_storage::server::{Rival, replaces_edition};

use super::check;
use crate::{
    cs::{file::Damage, folders::Folders},
    error::storage,
};

/// Changes whenever a file is written or replaced.
#[derive(PartialEq)]
struct FileStamp {
    inode: u64,
    length: u64,
    changed: (i64, i64),
}

impl From<&Metadata> for FileStamp {
    fn from(file: &Metadata) -> Self {
        Self { inode: file.ino(), length: file.len(), changed: (file.ctime(), file.ctime_nsec()) }
    }
}

struct Checked {
    stamp: FileStamp,
    /// `None` if the file is damaged.
    edition: Option<Arc<Edition>>,
}

pub(crate) struct JournalFiles {
    folders: Folders,
    chain: ChainId,
    checked: Mutex<HashMap<SegmentId, Checked>>,
    /// Held from comparing two editions until the later one is written.
    writing: Mutex<()>,
    /// Whether a file that was sound has gone, or has been found damaged.
    loss: AtomicBool,
}

impl JournalFiles {
    pub(crate) fn new(folders: Folders, chain: ChainId) -> Self {
        Self {
            folders,
            chain,
            checked: Mutex::default(),
            writing: Mutex::default(),
            loss: AtomicBool::new(false),
        }
    }

    /// Reads a segment's journal and checks it, with no regard to what was found before.
    pub(crate) fn load(&self, manifest: &Manifest) -> Result<SealedJournal, Damage> {
        let path = self.folders.journal(manifest.segment());
        let bytes = files::read(&path, "a sealed journal", SealedJournal::MAX_BYTES);
        let bytes = bytes.map_err(|error| match error {
            tracedoor_config::Error::Io { cause, .. } => match cause.kind() {
                io::ErrorKind::NotFound => Damage::Missing,
                _ => Damage::Unavailable(cause),
            },
            _ => Damage::Unsigned,
        })?;
        let journal = encoding::decode(&bytes).map_err(|_| Damage::Unsigned)?;
        check(self.chain, manifest, &journal).map_err(|_| Damage::Unsigned)?;
        Ok(journal)
    }

    /// A damaged file counts as absent. One that cannot be read now is an error.
    pub(in crate::cs) fn read(&self, manifest: &Manifest) -> io::Result<Option<SealedJournal>> {
        let segment = manifest.segment();
        // Taken first, so that a file that is replaced meanwhile is read again.
        let Some(stamp) = self.stamp(segment)? else { return Ok(None) };
        let journal = match self.load(manifest) {
            Ok(journal) => Some(journal),
            Err(Damage::Unavailable(cause)) => return Err(cause),
            Err(damage) => {
                tracing::error!(%segment, %damage, "a journal is damaged, and will be fetched again");
                None
            }
        };
        let edition = journal.as_ref().map(|journal| Arc::new(journal.edition.clone()));
        self.remember(segment, Some(Checked { stamp, edition }));
        Ok(journal)
    }

    /// The edition that [`Self::read`] would give.
    pub(in crate::cs) fn edition(&self, manifest: &Manifest) -> io::Result<Option<Arc<Edition>>> {
        let segment = manifest.segment();
        let Some(stamp) = self.stamp(segment)? else { return Ok(None) };
        if let Some(checked) = self.checked.lock().get(&segment).filter(|it| it.stamp == stamp) {
            return Ok(checked.edition.clone());
        }
        Ok(self.read(manifest)?.map(|journal| Arc::new(journal.edition)))
    }

    /// Writes a journal that has been checked, unless the file has all that it has. Says whether it
    /// took the place of another file.
    pub(super) fn keep(
        &self,
        manifest: &Manifest,
        journal: &SealedJournal,
    ) -> Result<bool, Failure> {
        let _alone = self.writing.lock();
        let kept = self.edition(manifest).map_err(storage)?;
        let replaces = replaces_edition(&journal.edition, kept.as_deref());
        if !replaces.map_err(|Rival| Failure::Refused(Refusal::Overtaken))? {
            return Ok(false);
        }
        let path = self.folders.journal(manifest.segment());
        let was_there = path.exists();
        files::replace(&path, &encoding::encode(journal)).map_err(storage)?;
        Ok(was_there)
    }

    /// Says whether a sound file has been lost since the last call.
    pub(in crate::cs) fn take_loss(&self) -> bool {
        self.loss.swap(false, Ordering::Relaxed)
    }

    fn stamp(&self, segment: SegmentId) -> io::Result<Option<FileStamp>> {
        match fs::metadata(self.folders.journal(segment)) {
            Ok(file) => Ok(Some(FileStamp::from(&file))),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                self.remember(segment, None);
                Ok(None)
            }
            Err(cause) => Err(cause),
        }
    }

    fn remember(&self, segment: SegmentId, now: Option<Checked>) {
        let is_sound = |it: &Option<Checked>| it.as_ref().is_some_and(|it| it.edition.is_some());
        let stays_sound = is_sound(&now);
        let before = match now {
            Some(now) => self.checked.lock().insert(segment, now),
            None => self.checked.lock().remove(&segment),
        };
        self.loss.fetch_or(is_sound(&before) && !stays_sound, Ordering::Relaxed);
    }
}
