//! Opening sled, and when to open it anew.

use std::{
    fs::{self, File},
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
    time::{Duration, Instant},
};

use rand::Rng;

use crate::Error;

/// sled counts a page by its size on disk; in memory it takes a few times that. The system's page
/// cache is behind it, so a miss is cheap. It is no strict bound, since sled counts reads late.
const CACHE_BYTES: u64 = 1 << 20;
/// An open loads a table of all pages. Past this size, that would stall a running node for seconds.
const REOPENED_UP_TO: u64 = 8 << 30;

/// The database, and its log. It waits for a lock with this much patience.
pub(super) fn open(dir: &Path, patience: Duration) -> Result<(sled::Db, File), Error> {
    let failed = |error| Error::disk(dir, error);
    crate::files::make_dir(dir).map_err(failed)?;
    let config = sled::Config::new().path(dir).cache_capacity(CACHE_BYTES);
    // Every write is flushed as it is made. sled's own thread would also move old pages, and could
    // reuse their place before the new copy is synced.
    let config = config.flush_every_ms(None);
    let deadline = Instant::now() + patience;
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
    crate::files::sync(&dir.join("conf")).and_then(|()| crate::files::sync(dir)).map_err(failed)?;
    Ok((db, file))
}

/// sled's file. After a crash, sled reads back all that it has written since it last opened.
pub(super) struct Log {
    file: File,
    /// How many more bytes of keys and values it takes before it wants a summary.
    room: u64,
}

impl Log {
    /// The room grows with the file, so that summaries cost a fixed share of the writing. It is
    /// drawn at random, so that the members do not all pause at one block.
    pub(super) fn new(file: File) -> Self {
        let room = match file.metadata().map_or(0, |it| it.len()) {
            REOPENED_UP_TO.. => u64::MAX,
            size => {
                let least = (size / 64).max(1 << 20);
                rand::thread_rng().gen_range(least..2 * least)
            }
        };
        Self { file, room }
    }

    /// sled's `flush` does not survive a power cut, so we sync its file ourselves.
    pub(super) fn sync(&mut self, written: u64) -> io::Result<()> {
        self.room = self.room.saturating_sub(written);
        self.file.sync_all()
    }

    pub(super) fn wants_summary(&self) -> bool {
        self.room == 0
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

/// Names sled's errors. It also panics on some damaged files, which becomes an error here.
pub(super) fn guarded<T>(dir: &Path, call: impl FnOnce() -> sled::Result<T>) -> Result<T, Error> {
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
