//! Durable, checksummed key-value storage on sled.

use std::{
    collections::HashMap,
    fs::{self, File},
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    sync::OnceLock,
    time::{Duration, Instant},
};

use parking_lot::{Mutex, RwLock};
use sled::IVec;
use tracedoor_crypto::hash::{Hasher, Label};

use crate::Error;

/// sled moves a page above about 128 KB to a file that it never syncs, and a page holds up to 17
/// values, so a value is cut into pieces of this size.
const PIECE_BYTES: usize = 4096;
/// sled counts a page by its size on disk; in memory it takes a few times that. The system's page
/// cache is behind it, so a miss is cheap.
const CACHE_BYTES: u64 = 1 << 20;
/// A process that was just killed can hold the lock for a moment longer.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);
const CHECKSUM_BYTES: usize = 12;

/// A key and its new value; `None` removes it.
pub(super) type Write = (Vec<u8>, Option<Vec<u8>>);

pub(super) struct Disk {
    dir: PathBuf,
    /// Gone once closed, so that a handle which someone still holds does not keep the lock.
    db: RwLock<Option<sled::Db>>,
    /// sled's `flush` does not survive a power cut, so we sync its file ourselves.
    file: Mutex<File>,
    /// What the keys of the write in progress held before it. Readers get these until the write
    /// is durable, and so never wait for the disk.
    before: RwLock<HashMap<Vec<u8>, Option<IVec>>>,
    /// The first thing that went wrong with the files.
    fault: OnceLock<Error>,
}

impl Disk {
    pub(super) fn open(dir: &Path) -> Result<Self, Error> {
        let failed = |error| Error::disk(dir, error);
        crate::files::make_dir(dir).map_err(failed)?;
        let config = sled::Config::new().path(dir).cache_capacity(CACHE_BYTES);
        let config = config.flush_every_ms(Some(2000));
        let deadline = Instant::now() + LOCK_PATIENCE;
        let db = loop {
            clear_leftovers(dir).map_err(failed)?;
            match guarded(dir, || config.open()) {
                Err(Error::Locked { .. }) if Instant::now() < deadline => {
                    std::thread::sleep(Duration::from_millis(20));
                }
                other => break other?,
            }
        };
        let file = File::open(dir.join("db")).map_err(failed)?;
        // A crashed process may have left writes that were never synced, and we now serve them.
        file.sync_all().map_err(failed)?;
        crate::files::sync(&dir.join("conf"))
            .and_then(|()| crate::files::sync(dir))
            .map_err(failed)?;
        let (db, file) = (RwLock::new(Some(db)), Mutex::new(file));
        Ok(Self { dir: dir.into(), db, file, before: RwLock::default(), fault: OnceLock::new() })
    }

    /// Waits for a write in progress.
    pub(super) fn close(&self) {
        let _writing = self.file.lock();
        let was_open = self.db.write().take().is_some();
        // sled sums up its log only when it opens, and reads back whatever it has not summed up.
        // Now, that log is still in the page cache. If this fails, the next start says why.
        if was_open && self.before.read().is_empty() {
            drop(Self::open(&self.dir));
        }
    }

    fn with<T>(&self, call: impl FnOnce(&sled::Db) -> sled::Result<T>) -> Result<T, Error> {
        let db = self.db.read();
        let db = db.as_ref().ok_or(Error::Stopped)?;
        guarded(&self.dir, || call(db)).map_err(|cause| self.note(cause))
    }

    fn note(&self, fault: Error) -> Error {
        self.fault.get_or_init(|| fault.clone());
        fault
    }

    pub(super) fn fault(&self) -> Option<Error> {
        self.fault.get().cloned()
    }

    pub(super) fn damaged(&self, what: impl Into<String>) -> Error {
        self.note(Error::Damaged { dir: self.dir.clone(), what: what.into() })
    }

    pub(super) fn dir(&self) -> &Path {
        &self.dir
    }

    pub(super) fn is_empty(&self) -> Result<bool, Error> {
        Ok(self.with(|db| db.first())?.is_none())
    }

    pub(super) fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let before = self.before.read();
        let piece = |index| {
            let key = piece_key(key, index);
            match before.get(&key) {
                Some(old) => Ok(old.clone()),
                None => self.with(|db| db.get(&key)),
            }
        };
        let Some(first) = piece(0)? else { return Ok(None) };
        let damaged = || self.damaged("a stored value fails its checksum");
        let (count, rest) = first.split_first_chunk().ok_or_else(damaged)?;
        let (sum, start) = rest.split_first_chunk().ok_or_else(damaged)?;
        let mut value = start.to_vec();
        for index in 1..u32::from_be_bytes(*count) {
            value.extend_from_slice(&piece(index)?.ok_or_else(damaged)?);
        }
        if checksum(key, &value) != *sum {
            return Err(damaged());
        }
        Ok(Some(value))
    }

    /// Applies all of `writes` or none, and shows them to readers once they are on disk. `shown`
    /// runs in that same instant.
    pub(super) fn write(
        &self,
        writes: impl IntoIterator<Item = Write>,
        shown: impl FnOnce(),
    ) -> Result<(), Error> {
        let file = self.file.lock();
        if !self.before.read().is_empty() {
            // After a failed sync the kernel may have dropped pages, so nothing can be built on it.
            return Err(Error::disk(&self.dir, io::Error::other("an earlier write failed")));
        }
        let mut batch = sled::Batch::default();
        let mut before = HashMap::new();
        for (key, value) in writes.into_iter().collect::<HashMap<_, _>>() {
            let mut pieces = value.map(|value| cut(&key, &value)).unwrap_or_default().into_iter();
            // Goes on past the new value's end, to remove what is left of a longer old one.
            let mut old_goes_on = true;
            for index in 0.. {
                let key = piece_key(&key, index);
                let old = if old_goes_on { self.with(|db| db.get(&key))? } else { None };
                old_goes_on = old.is_some();
                match pieces.next() {
                    Some(piece) => batch.insert(key.as_slice(), piece),
                    None if old_goes_on => batch.remove(key.as_slice()),
                    None => break,
                }
                before.insert(key, old);
            }
        }
        *self.before.write() = before;
        self.with(|db| db.apply_batch(batch).and_then(|()| db.flush()))?;
        file.sync_all().map_err(|error| Error::disk(&self.dir, error))?;
        let mut before = self.before.write();
        *before = HashMap::new();
        shown();
        Ok(())
    }

    /// How many keys start with `prefix`. It reads them all.
    pub(super) fn count(&self, prefix: &[u8]) -> Result<usize, Error> {
        self.with(|db| {
            let mut keys = db.scan_prefix([&[FIRST], prefix].concat()).keys();
            keys.try_fold(0, |count, key| key.map(|_| count + 1))
        })
    }

    /// Flips one stored bit, beneath the checksum.
    #[cfg(test)]
    pub(super) fn flip_a_bit(&self, key: &[u8]) {
        let key = piece_key(key, 0);
        let mut piece = self.with(|db| db.get(&key)).unwrap().unwrap().to_vec();
        *piece.last_mut().unwrap() ^= 1;
        self.with(|db| db.insert(key, piece)).unwrap();
    }
}

/// Removes what an open left half written, on a full disk or in a crash. sled would take an
/// unfinished summary for its newest, and call it corrupt; without it, it reads the log again.
fn clear_leftovers(dir: &Path) -> io::Result<()> {
    let log = File::options().append(true).create(true).open(dir.join("db"))?;
    // This is sled's own lock: whoever holds it may be writing these files.
    if log.try_lock().is_err() {
        return Ok(());
    }
    let never_used = log.metadata()?.len() == 0;
    for file in fs::read_dir(dir)? {
        let file = file?;
        let name = file.file_name();
        let name = name.to_string_lossy();
        if (name.starts_with("snap.") && name.ends_with(".generating"))
            || (name == "conf" && never_used)
        {
            fs::remove_file(file.path())?;
        }
    }
    log.unlock()
}

const FIRST: u8 = 0;
const FURTHER: u8 = 1;

fn piece_key(key: &[u8], index: u32) -> Vec<u8> {
    match index {
        0 => [&[FIRST], key].concat(),
        _ => [&[FURTHER], key, &index.to_be_bytes()].concat(),
    }
}

/// The first piece starts with the number of pieces and the checksum.
fn cut(key: &[u8], value: &[u8]) -> Vec<Vec<u8>> {
    let (start, rest) = value.split_at(value.len().min(PIECE_BYTES));
    let count = 1 + rest.len().div_ceil(PIECE_BYTES) as u32;
    let first = [&count.to_be_bytes()[..], &checksum(key, value), start].concat();
    std::iter::once(first).chain(rest.chunks(PIECE_BYTES).map(<[u8]>::to_vec)).collect()
}

fn checksum(key: &[u8], value: &[u8]) -> [u8; CHECKSUM_BYTES] {
    Hasher::new(Label::Checksum).put(key).put(value).finish().0
}

/// Names sled's errors. It also panics on some damaged files, which becomes an error here.
fn guarded<T>(dir: &Path, call: impl FnOnce() -> sled::Result<T>) -> Result<T, Error> {
    let damaged = |what| Error::Damaged { dir: dir.into(), what };
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(sled::Error::Io(error))) if error.to_string().contains("could not acquire lock") => {
            Err(Error::Locked { dir: dir.into() })
        }
        Ok(Err(sled::Error::Io(error))) => Err(Error::disk(dir, error)),
        Ok(Err(error)) => Err(damaged(error.to_string())),
        Err(_) => Err(damaged("the database cannot read its own files".into())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn put(disk: &Disk, key: &[u8], value: Option<Vec<u8>>) {
        disk.write([(key.to_vec(), value)], || ()).unwrap();
    }

    #[test]
    fn large_values_come_back_and_never_reach_the_files_that_sled_does_not_sync() {
        let dir = tempfile::tempdir().unwrap();
        let value: Vec<u8> = (0..1_000_000u32).map(|i| (i % 251) as u8).collect();
        put(&Disk::open(dir.path()).unwrap(), b"k", Some(value.clone()));
        assert_eq!(std::fs::read_dir(dir.path().join("blobs")).unwrap().count(), 0);
        assert_eq!(Disk::open(dir.path()).unwrap().get(b"k").unwrap(), Some(value));
    }

    #[test]
    fn closing_leaves_a_summary_of_the_log_for_the_next_start() {
        let dir = tempfile::tempdir().unwrap();
        let names = || std::fs::read_dir(dir.path()).unwrap().map(|file| file.unwrap().file_name());
        let summed_up = || names().any(|name| name.to_string_lossy().starts_with("snap."));
        let disk = Disk::open(dir.path()).unwrap();
        put(&disk, b"k", Some(vec![1]));
        assert!(!summed_up());
        disk.close();
        assert!(summed_up());
        assert_eq!(Disk::open(dir.path()).unwrap().get(b"k").unwrap(), Some(vec![1]));
    }

    #[test]
    fn what_an_open_left_half_written_is_no_damage() {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("conf"), "segment_size: 52").unwrap();
        for (value, written) in [(1, ""), (2, "the first bytes of a summary")] {
            put(&Disk::open(dir.path()).unwrap(), b"k", Some(vec![value]));
            fs::write(dir.path().join("snap.00000000FFFFFFFF.generating"), written).unwrap();
            assert_eq!(Disk::open(dir.path()).unwrap().get(b"k").unwrap(), Some(vec![value]));
        }
    }

    #[test]
    fn a_shorter_value_leaves_no_piece_of_the_old_one() {
        let dir = tempfile::tempdir().unwrap();
        let disk = Disk::open(dir.path()).unwrap();
        put(&disk, b"k", Some(vec![1; 3 * PIECE_BYTES]));
        put(&disk, b"k", Some(vec![]));
        assert_eq!(
            (disk.get(b"k").unwrap(), disk.with(|db| Ok(db.len())).unwrap()),
            (Some(vec![]), 1)
        );
        put(&disk, b"k", None);
        assert!(disk.is_empty().unwrap());
    }

    #[test]
    fn a_write_that_cannot_be_synced_is_never_seen() {
        let dir = tempfile::tempdir().unwrap();
        let disk = Disk::open(dir.path()).unwrap();
        put(&disk, b"old", Some(vec![1]));
        // A pipe cannot be synced.
        *disk.file.lock() = std::os::fd::OwnedFd::from(std::io::pipe().unwrap().1).into();
        let writes = [(b"old".to_vec(), Some(vec![2])), (b"new".to_vec(), Some(vec![3]))];
        assert!(matches!(disk.write(writes, || ()), Err(Error::Disk { .. })));
        assert_eq!(disk.get(b"old").unwrap(), Some(vec![1]));
        assert_eq!(disk.get(b"new").unwrap(), None);
    }

    #[test]
    fn a_flipped_bit_is_an_error_and_not_an_answer() {
        let dir = tempfile::tempdir().unwrap();
        let disk = Disk::open(dir.path()).unwrap();
        put(&disk, b"k", Some(vec![7; 100]));
        disk.flip_a_bit(b"k");
        assert_eq!(disk.fault(), None);
        assert!(matches!(disk.get(b"k"), Err(Error::Damaged { .. })));
        assert!(matches!(disk.fault(), Some(Error::Damaged { .. })));
    }
}
