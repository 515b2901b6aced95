//! One process to a home. `node.pid` is locked for as long as that process lives, so a number that
//! is left over from a crash is never taken for a running node.

use std::{
    fs::{self, File, TryLockError},
    io::Write,
    path::Path,
    time::Duration,
};

use crate::Error;

const FILE: &str = "node.pid";

pub(crate) fn claim(home: &Path) -> Result<File, Error> {
    let path = home.join(FILE);
    let failed = |cause| tracedoor_config::Error::io("lock", &path)(cause);
    let file = File::options().create(true).write(true).truncate(false).open(&path);
    let mut file = file.map_err(failed)?;
    // `running` holds the lock for an instant, and a killed process may still be on its way out.
    for _ in 0..50 {
        match file.try_lock() {
            Ok(()) => {
                // Written over the old number, which needs no room on a full disk.
                let line = format!("{}\n", std::process::id());
                file.write_all(line.as_bytes()).map_err(failed)?;
                file.set_len(line.len() as u64).map_err(failed)?;
                return Ok(file);
            }
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
            Err(TryLockError::Error(cause)) => return Err(failed(cause).into()),
        }
    }
    Err(Error::Running { home: home.to_owned(), pid: running(home) })
}

/// The id of the process that is running a node on this home, if one is.
pub fn running(home: &Path) -> Option<u32> {
    let path = home.join(FILE);
    let Err(TryLockError::WouldBlock) = File::open(&path).ok()?.try_lock_shared() else {
        return None;
    };
    fs::read_to_string(path).ok()?.trim().parse().ok()
}
