//! Whether a server looks for its segments where it has kept them.
//!
//! An empty folder or bucket proves nothing: `[s3]` may be left out or mistyped, or the folder may
//! not be mounted. So `segments/` has a record that names the object store in use, and says how far
//! the server has followed the ledger with that folder and that store. A segment that was committed
//! while the server ran like that cannot be anywhere else. Any other is *unseen* until the server
//! has found it here or fetched it, and an unseen segment is never called lost.

use std::{collections::BTreeSet, path::PathBuf};

use serde::{Deserialize, Serialize};
use tracedoor_config::{Home, files};

use super::folders::Folders;
use crate::{Error, lock};

/// Segments are known by their position in the catalogue.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Record {
    /// The URL of the server's part of its bucket, if it has one.
    store: Option<String>,
    /// How many of the ledger's segments the record covers.
    followed: u32,
    unseen: BTreeSet<u32>,
    /// The URLs of the stores that it used before, and that its operator has yet to empty.
    former_stores: BTreeSet<String>,
}

/// The record, and whether it covers the ledger's next segments by itself.
#[derive(Debug, Clone)]
struct Coverage {
    record: Record,
    /// Whether the server can have kept no later segment anywhere else.
    continuous: bool,
}

impl Coverage {
    /// `on_ledger` is how many segments the node's own ledger has as the server starts, or `None` if
    /// that has no block, as after a restore.
    fn at_start(stored: Option<Record>, store: Option<String>, on_ledger: Option<u32>) -> Self {
        match stored {
            Some(record) if record.store == store => {
                Self { continuous: on_ledger == Some(record.followed), record }
            }
            stored => {
                let Record { store: last, mut former_stores, .. } = stored.unwrap_or_default();
                former_stores.extend(last);
                former_stores.retain(|former| Some(former) != store.as_ref());
                Self {
                    record: Record { store, former_stores, ..Record::default() },
                    continuous: false,
                }
            }
        }
    }

    fn follow(&mut self, segments: u32) {
        if self.continuous {
            self.record.followed = self.record.followed.max(segments);
        }
    }

    /// The ledger has all its segments now, and the server runs here from now on.
    fn level(&mut self, segments: u32) {
        if !self.continuous {
            self.record.unseen.extend(self.record.followed..segments);
            // A ledger that has gone back gives these positions to other segments.
            self.record.unseen.retain(|position| *position < segments);
            self.record.followed = segments;
            self.continuous = true;
        }
    }

    fn covers(&self, position: u32) -> bool {
        position < self.record.followed && !self.record.unseen.contains(&position)
    }
}

/// The coverage, and its file.
pub(super) struct Location {
    path: PathBuf,
    coverage: Coverage,
    /// What the file was last known to hold.
    saved: Option<Record>,
}

impl Location {
    pub(super) fn open(folders: &Folders, on_ledger: Option<u32>) -> Self {
        let path = folders.location();
        let store = folders.bucket.as_ref().map(|bucket| bucket.url());
        let saved = read(&path).ok();
        let coverage = Coverage::at_start(saved.clone(), store, on_ledger);
        for former in &coverage.record.former_stores {
            tracing::warn!(
                %former,
                "node.toml no longer names the object store that this server used: if that is meant, delete the objects there once `tracedoor status` says so, since no erasure reaches them"
            );
        }
        Self { path, coverage, saved }
    }

    pub(super) fn former_stores(&self) -> u64 {
        self.coverage.record.former_stores.len() as u64
    }

    /// Whether a segment that is not here can be nowhere else that this server has used.
    pub(super) fn covers(&self, position: u32) -> bool {
        self.coverage.covers(position) && !self.has_vanished()
    }

    /// The ledger now has so many segments.
    pub(super) fn follow(&mut self, segments: u32) {
        if self.coverage.continuous && self.coverage.record.followed < segments {
            self.update(|coverage| coverage.follow(segments));
        }
    }

    /// The ledger is level with so many segments, and the server has seen these here.
    pub(super) fn note_seen(&mut self, segments: u32, seen: impl IntoIterator<Item = u32>) {
        self.update(|coverage| {
            coverage.level(segments);
            seen.into_iter().for_each(|position| _ = coverage.record.unseen.remove(&position));
        });
    }

    /// As when the folder is unmounted under a running server.
    fn has_vanished(&self) -> bool {
        self.saved.is_some() && !self.path.exists()
    }

    fn update(&mut self, change: impl FnOnce(&mut Coverage)) {
        if self.has_vanished() {
            self.coverage.record.unseen.extend(0..self.coverage.record.followed);
            self.saved = None;
        }
        change(&mut self.coverage);
        let record = &self.coverage.record;
        if self.saved.as_ref() != Some(record) {
            // A record that is out of date only makes the next start less sure.
            match files::replace(&self.path, &files::to_json(record)) {
                Ok(()) => self.saved = Some(record.clone()),
                Err(cause) => tracing::debug!(%cause, "cannot note where the segments are"),
            }
        }
    }
}

fn read(path: &std::path::Path) -> Result<Record, tracedoor_config::Error> {
    files::read_json(path, "a storage server's record of where its segments are", files::SMALL)
}

/// The record, if it is of the object store that the settings now name.
fn current_record(folders: &Folders) -> Option<Record> {
    let store = folders.bucket.as_ref().map(|bucket| bucket.url());
    read(&folders.location()).ok().filter(|record| record.store == store)
}

impl Folders {
    /// For a stopped server: whether it has seen this segment where its settings now say.
    pub(crate) fn has_seen(&self, position: usize) -> bool {
        let coverage = current_record(self).map(|record| Coverage { record, continuous: false });
        coverage.is_some_and(|coverage| coverage.covers(position as u32))
    }
}

/// Tells a stopped storage server that `data/segments` and `[s3]` are as they should be, so that it
/// calls the segments that it does not find there lost, and forgets its former stores. It deletes nothing.
pub fn confirm_storage(home: &Home) -> Result<(), Error> {
    let _lock = lock::claim(home.dir())?;
    let folders = Folders::new(home)?;
    let record = current_record(&folders).ok_or(Error::NotLooked)?;
    let record = Record { unseen: BTreeSet::new(), former_stores: BTreeSet::new(), ..record };
    Ok(files::replace(&folders.location(), &files::to_json(&record))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn store(name: &str) -> Option<String> {
        Some(name.into())
    }

    /// The positions that a server covers, once it has started and its ledger is level at 4.
    fn covered(stored: Option<Record>, store: Option<String>, on_ledger: Option<u32>) -> Vec<u32> {
        let mut coverage = Coverage::at_start(stored, store, on_ledger);
        coverage.follow(4);
        coverage.level(4);
        coverage.follow(5);
        (0..6).filter(|position| coverage.covers(*position)).collect()
    }

    #[test]
    fn a_server_covers_only_what_was_committed_while_it_used_this_folder_and_this_store() {
        let record = || {
            Some(Record { store: store("a"), followed: 2, unseen: [0].into(), ..Record::default() })
        };
        // It was only stopped, so it cannot have had the two later segments at all.
        assert_eq!(covered(record(), store("a"), Some(2)), [1, 2, 3, 4]);
        // It has run with another folder since, or it is restored and cannot tell.
        assert_eq!(covered(record(), store("a"), Some(3)), [1, 4]);
        assert_eq!(covered(record(), store("a"), None), [1, 4]);
        // The store is mistyped or left out, or the folder is empty.
        assert_eq!(covered(record(), store("b"), Some(2)), [4]);
        assert_eq!(covered(record(), None, Some(2)), [4]);
        assert_eq!(covered(None, store("a"), Some(2)), [4]);
    }

    #[test]
    fn a_store_that_was_used_is_remembered_until_it_is_used_again() {
        let start = |record, name| Coverage::at_start(record, store(name), None).record;
        let mistyped = start(Some(start(None, "a")), "b");
        assert_eq!(start(Some(mistyped.clone()), "b").former_stores, ["a".into()].into());
        assert_eq!(start(Some(mistyped), "a").former_stores, ["b".into()].into());
    }

    #[test]
    fn after_a_ledger_has_gone_back_its_new_segments_are_covered() {
        let record =
            Record { store: None, followed: 9, unseen: [1, 4].into(), ..Record::default() };
        assert_eq!(covered(Some(record), None, Some(4)), [0, 2, 3, 4]);
    }
}
