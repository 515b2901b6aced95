//! What would be left of a folder after a power cut. `power.c` keeps it up to date.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

/// The test's own files, which outlast every cut.
pub(super) const SPARED: [&str; 2] = ["node.log", "switches"];

pub(super) struct Image {
    root: PathBuf,
    pub(super) dir: PathBuf,
}

impl Image {
    pub(super) fn of(root: &Path) -> Self {
        Self { root: root.into(), dir: root.with_extension("image") }
    }

    /// Unless there is an image already, all that is in the folder now counts as synced.
    pub(super) fn begin(&self) {
        if fs::create_dir(&self.dir).is_ok() {
            self.record(&self.root);
        }
    }

    /// For when the folder is about to be changed by something else than a preloaded process.
    pub(super) fn forget(&self) {
        drop(fs::remove_dir_all(&self.dir));
    }

    /// It gives the path's line in its folder's listing.
    fn record(&self, path: &Path) -> String {
        let about = path.metadata().unwrap();
        let name = path.file_name().unwrap().display();
        let inode = about.ino();
        let kind = if about.is_dir() { 'd' } else { 'f' };
        let content = if about.is_dir() {
            let entries = fs::read_dir(path).unwrap();
            String::from_iter(entries.map(|entry| self.record(&entry.unwrap().path()))).into()
        } else {
            fs::hard_link(path, self.dir.join(format!("{inode}.pin"))).unwrap();
            fs::read(path).unwrap()
        };
        fs::write(self.dir.join(inode.to_string()), content).unwrap();
        format!("{kind} {inode} {name}\n")
    }

    /// Throws away every write, new name, rename and removal that was not synced.
    pub(super) fn cut(&self) {
        assert!(self.dir.is_dir(), "nothing was recorded");
        for entry in fs::read_dir(&self.root).unwrap().map(Result::unwrap) {
            if !SPARED.iter().any(|name| entry.file_name() == *name) {
                fs::remove_file(entry.path())
                    .or_else(|_| fs::remove_dir_all(entry.path()))
                    .unwrap();
            }
        }
        self.restore(&self.root, &self.root.metadata().unwrap().ino().to_string());
        self.forget();
    }

    /// Empty if its name was synced, and its content never.
    fn synced(&self, inode: &str) -> Vec<u8> {
        fs::read(self.dir.join(inode)).unwrap_or_default()
    }

    fn restore(&self, folder: &Path, inode: &str) {
        for line in String::from_utf8(self.synced(inode)).unwrap().lines() {
            match Vec::from_iter(line.splitn(3, ' '))[..] {
                [_, _, name] if SPARED.contains(&name) => {}
                ["f", inode, name] => fs::write(folder.join(name), self.synced(inode)).unwrap(),
                [_, inode, name] => {
                    fs::create_dir(folder.join(name)).unwrap();
                    self.restore(&folder.join(name), inode);
                }
                _ => panic!("{line}"),
            }
        }
    }
}
