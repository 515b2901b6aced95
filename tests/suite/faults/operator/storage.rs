//! The steps for a storage server and its object store.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use serde_json::{Value, json};
use tracedoor_client::EntryId;

use crate::{
    faults::rig::Rig,
    harness::{ObjectStore, block_on, segment_files},
};

/// What `node.toml` and the key's file should hold.
pub(super) struct Settings([(PathBuf, Vec<u8>); 2]);

impl Rig {
    pub(in crate::faults) fn note_the_settings(&mut self, node: usize) {
        let paths = ["node.toml", "s3.secret"].map(|it| self.net.path(format!("node{node}/{it}")));
        let read = |path: PathBuf| (path.clone(), fs::read(path).unwrap());
        self.operator.settings = Some(Settings(paths.map(read)));
    }

    /// Each file that differs, with what it should hold.
    pub(super) fn wrong_settings(&self, node: usize) -> Vec<(PathBuf, Vec<u8>)> {
        let settings = self.operator.settings.iter().filter(|_| self.has_store(node));
        let mut files = Vec::from_iter(settings.flat_map(|it| it.0.clone()));
        files.retain(|(path, right)| fs::read(path).ok().as_ref() != Some(right));
        files
    }

    /// It says whether they were wrong. The node is then started again.
    pub(super) fn correct_settings(&mut self, node: usize) -> bool {
        let wrong = self.wrong_settings(node);
        if wrong.is_empty() {
            return false;
        }
        self.halt(node);
        wrong.into_iter().for_each(|(path, right)| fs::write(path, right).unwrap());
        self.start_if_stopped(node)
    }

    /// Whether advice about the store must still come. A server gives it only once it has listed the store.
    pub(super) fn awaits_advice(&self, node: usize) -> bool {
        let location = self.net.path(format!("node{node}/data/segments/location.json"));
        let record =
            fs::read(location).ok().and_then(|it| serde_json::from_slice::<Value>(&it).ok());
        !self.wrong_settings(node).is_empty()
            || record.is_some_and(|record| record["former_stores"] != json!([]))
    }

    pub(super) fn confirm_storage(&mut self, node: usize) -> bool {
        self.halt(node);
        self.machines[node].run("node confirm-storage").ok();
        self.start_if_stopped(node)
    }

    /// Once status says that the node has every segment.
    pub(super) fn clear_former_stores(&mut self, node: usize) -> bool {
        let members = self.status().members;
        if !members.iter().any(|it| it.name == self.name(node) && it.current) {
            return false;
        }
        self.delete_what_is_logged(node, "former");
        self.confirm_storage(node)
    }

    /// There is no later export, and the owner repeats each upload until it is acknowledged.
    pub(super) fn delete_unlisted(&mut self, node: usize) -> bool {
        if !self.load.is_served() {
            return false;
        }
        self.delete_what_is_logged(node, "at");
        self.halt(node);
        self.start_if_stopped(node)
    }

    /// Each is a path, or a URL in the object store.
    fn delete_what_is_logged(&mut self, node: usize, field: &str) {
        for place in self.machines[node].logged(field) {
            self.note(format!("delete {place}"));
            let path = match place.strip_prefix("http://") {
                Some(url) => self.net.path("s3").join(url.split_once('/').unwrap().1),
                None => place.into(),
            };
            assert!(path.starts_with(self.net.path("")), "{}", path.display());
            drop(fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)));
        }
    }

    /// Nobody has a copy to put back.
    pub(super) fn void_what_is_lost(&mut self) -> BTreeSet<EntryId> {
        let owner = &self.load.owner;
        let lost = block_on(owner.lost()).unwrap_or_default().into_iter();
        lost.filter(|it| block_on(owner.void(*it, false)).is_ok()).map(Into::into).collect()
    }

    /// The names of the segments' files at these servers, and of their folders in the object store.
    pub(in crate::faults) fn copies(&self, servers: &[usize]) -> BTreeSet<String> {
        let name = |path: &Path| path.file_name().unwrap().to_string_lossy().into_owned();
        let on_disks = servers.iter().filter(|node| !self.has_store(**node));
        let files = on_disks.flat_map(|node| segment_files(&self.net.path(format!("node{node}"))));
        let objects = walkdir::WalkDir::new(ObjectStore::folder(&self.net)).into_iter().flatten();
        let objects = objects.filter(|it| it.file_type().is_file() && it.file_name().len() == 32);
        let folders = objects.map(|it| name(it.path().parent().unwrap()));
        files.map(|path| name(&path)).chain(folders).collect()
    }
}
