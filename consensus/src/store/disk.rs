//! Stores keys and values durably, on sled.
//!
//! A write is applied whole or not at all, and readers get the old values until it is on disk. Every
//! value has a checksum, so a damaged value gives an error. After a write has failed to reach the disk,
//! no further write is taken.

use std::{
    collections::HashMap,
    io,
    path::{Path, PathBuf},
    sync::OnceLock,
    time::Duration,
};

use parking_lot::{Mutex, RwLock};
use sled::IVec;
use tracedoor_crypto::hash::{Hasher, Label};

use super::database::{self, Log, guarded};
use crate::Error;

/// sled moves a page above about 128 KB to a file that it never syncs, and a page holds up to 17
/// values, so a value is cut into pieces of this size.
const PIECE_BYTES: usize = 4096;
/// A process that was just killed can hold the lock for a moment longer.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);
/// So can sled's own threads, and a running node that gave up on them would have to stop.
const OWN_LOCK_PATIENCE: Duration = Duration::from_secs(60);
const CHECKSUM_BYTES: usize = 12;

/// A key and its new value; `None` removes it.
pub(super) type Write = (Vec<u8>, Option<Vec<u8>>);

pub(super) struct Disk {
    dir: PathBuf,
    /// Gone once closed, so that a handle which someone still holds does not keep the lock.
    db: RwLock<Option<sled::Db>>,
    /// Held for the whole of a write.
    log: Mutex<Log>,
    /// What the keys of the write in progress held before it. Readers get these until the write
    /// is durable, and so never wait for the disk.
    before: RwLock<HashMap<Vec<u8>, Option<IVec>>>,
    /// The first thing that went wrong with the files.
    fault: OnceLock<Error>,
}

impl Disk {
    pub(super) fn open(dir: &Path) -> Result<Self, Error> {
        let (db, file) = database::open(dir, LOCK_PATIENCE)?;
        let db = RwLock::new(Some(db));
        let log = Mutex::new(Log::new(file));
        let disk =
            Self { dir: dir.into(), db, log, before: RwLock::default(), fault: OnceLock::new() };
        if disk.with(|db| db.contains_key([HALF_APPLIED]))? {
            return Err(disk.damaged("a disk error left one write half applied"));
        }
        Ok(disk)
    }

    /// Waits for a write in progress.
    pub(super) fn close(&self) {
        let _writing = self.log.lock();
        let was_open = self.db.write().take().is_some();
        // This sums up the log while it is in the page cache. If it fails, the next start says why.
        if was_open && self.before.read().is_empty() {
            drop(Self::open(&self.dir));
        }
    }

    fn with<T>(&self, call: impl FnOnce(&sled::Db) -> sled::Result<T>) -> Result<T, Error> {
        let db = self.db.read();
        let db = db.as_ref().ok_or_else(|| self.fault().unwrap_or(Error::Stopped))?;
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
        let mut log = self.log.lock();
        if !self.before.read().is_empty() {
            // After a failed sync the kernel may have dropped pages, so nothing can be built on it.
            return Err(Error::disk(&self.dir, io::Error::other("an earlier write failed")));
        }
        let mut batch = sled::Batch::default();
        let mut before = HashMap::new();
        let mut bytes = 0;
        let mut witness = None;
        for (key, value) in writes.into_iter().collect::<HashMap<_, _>>() {
            let mut pieces = value.map(|value| cut(&key, &value)).unwrap_or_default().into_iter();
            // Goes on past the new value's end, to remove what is left of a longer old one.
            let mut old_goes_on = true;
            for index in 0.. {
                let key = piece_key(&key, index);
                let old = if old_goes_on { self.with(|db| db.get(&key))? } else { None };
                old_goes_on = old.is_some();
                match pieces.next() {
                    Some(piece) => {
                        let piece = IVec::from(piece);
                        bytes += (key.len() + piece.len()) as u64;
                        if witness.is_none() && old.as_ref() != Some(&piece) {
                            witness = Some((key.clone(), piece.clone()));
                        }
                        batch.insert(key.as_slice(), piece);
                    }
                    None if old_goes_on => batch.remove(key.as_slice()),
                    None => break,
                }
                before.insert(key, old);
            }
        }
        *self.before.write() = before;
        self.apply(|db| db.apply_batch(batch))?;
        log.sync(bytes).map_err(|error| Error::disk(&self.dir, error))?;
        let mut before = self.before.write();
        *before = HashMap::new();
        shown();
        drop(before);
        match witness {
            Some(witness) if log.wants_summary() => self.reopen(&mut log, witness),
            _ => Ok(()),
        }
    }

    /// A batch that fails on a read is not undone, so the store is marked as damaged. If it failed on
    /// a write, sled refuses that mark too, and drops the whole batch as it next opens.
    fn apply(&self, batch: impl FnOnce(&sled::Db) -> sled::Result<()>) -> Result<(), Error> {
        let applied = self.with(batch);
        if applied.is_err() {
            drop(self.with(|db| db.insert([HALF_APPLIED], &[])));
        }
        let flushed = self.with(|db| db.flush());
        applied.and(flushed).map(drop)
    }

    /// Has sled sum up its log, which it does only as it opens. Readers wait meanwhile.
    /// `witness` is a piece that the latest write changed.
    fn reopen(&self, log: &mut Log, (key, piece): (Vec<u8>, IVec)) -> Result<(), Error> {
        let mut place = self.db.write();
        *place = None;
        let opened = database::open(&self.dir, OWN_LOCK_PATIENCE);
        let (db, file) = opened.map_err(|cause| self.note(cause))?;
        // sled takes damage near the end of its log for that end, and the node must not go on from an older state.
        if guarded(&self.dir, || db.get(key)).map_err(|cause| self.note(cause))? != Some(piece) {
            return Err(self.damaged("its latest writes cannot be read back"));
        }
        *place = Some(db);
        *log = Log::new(file);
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

const FIRST: u8 = 0;
const FURTHER: u8 = 1;
const HALF_APPLIED: u8 = 2;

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

#[cfg(test)]
mod tests {
    use std::{fs, os::unix::fs::FileExt};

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

    fn is_summed_up(dir: &Path) -> bool {
        let mut names = fs::read_dir(dir).unwrap().map(|file| file.unwrap().file_name());
        names.any(|name| name.to_string_lossy().starts_with("snap."))
    }

    #[test]
    fn a_long_log_is_summed_up_while_readers_go_on() {
        let dir = tempfile::tempdir().unwrap();
        let disk = Disk::open(dir.path()).unwrap();
        let value = |n| Some(vec![n; 100_000]);
        put(&disk, &[0], value(0));
        assert!(!is_summed_up(dir.path()));
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| (1..50).for_each(|n| put(&disk, &[n], value(n))));
            while !writer.is_finished() {
                assert_eq!(disk.get(&[0]).unwrap(), value(0));
            }
        });
        assert!(is_summed_up(dir.path()));
        assert!((0..50).all(|n| disk.get(&[n]).unwrap() == value(n)));
    }

    #[test]
    fn damage_that_a_summary_meets_stops_the_store_and_never_turns_it_back() {
        let dir = tempfile::tempdir().unwrap();
        let disk = Disk::open(dir.path()).unwrap();
        put(&disk, b"k", Some(vec![7; 100]));
        put(&disk, b"k", Some(vec![8; 100]));
        let path = dir.path().join("db");
        let at = fs::read(&path).unwrap().windows(100).position(|run| run == [7; 100]).unwrap();
        fs::File::options().write(true).open(path).unwrap().write_all_at(&[6], at as u64).unwrap();
        put(&disk, b"a", Some(vec![1]));
        let witness = (piece_key(b"a", 0), cut(b"a", &[1]).remove(0).into());
        assert!(matches!(disk.reopen(&mut disk.log.lock(), witness), Err(Error::Damaged { .. })));
        assert!(matches!(disk.get(b"k"), Err(Error::Damaged { .. })));
    }

    #[test]
    fn closing_leaves_a_summary_of_the_log_for_the_next_start() {
        let dir = tempfile::tempdir().unwrap();
        let summed_up = || is_summed_up(dir.path());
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
        *disk.log.lock() = Log::new(std::os::fd::OwnedFd::from(io::pipe().unwrap().1).into());
        let writes = [(b"old".to_vec(), Some(vec![2])), (b"new".to_vec(), Some(vec![3]))];
        assert!(matches!(disk.write(writes, || ()), Err(Error::Disk { .. })));
        assert_eq!(disk.get(b"old").unwrap(), Some(vec![1]));
        assert_eq!(disk.get(b"new").unwrap(), None);
    }

    #[test]
    fn a_batch_that_fails_halfway_is_damage_at_the_next_start() {
        let dir = tempfile::tempdir().unwrap();
        let disk = Disk::open(dir.path()).unwrap();
        let failed = disk.apply(|db| {
            db.insert(piece_key(b"half", 0), cut(b"half", &[1]).remove(0))?;
            Err(io::Error::other("a page cannot be read").into())
        });
        assert!(matches!(failed, Err(Error::Disk { .. })));
        drop(disk);
        assert!(matches!(Disk::open(dir.path()), Err(Error::Damaged { .. })));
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
