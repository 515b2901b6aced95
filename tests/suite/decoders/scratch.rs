//! Gives an input to a decoder that reads files. The property tests and `fuzz/` share this file.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// Stands between the parts of an input that is several files.
pub(crate) const PART_MARK: u8 = b'~';

pub(crate) fn parts(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split(|byte| *byte == PART_MARK)
}

pub(crate) fn write(dir: &Path, name: &str, bytes: &[u8]) -> PathBuf {
    let path = dir.join(name);
    // A new file each time: some file systems sync one that is written over.
    drop(fs::remove_file(&path));
    fs::write(&path, bytes).unwrap();
    path
}

/// A folder within `dir` that has nothing in it.
pub(crate) fn empty_folder(dir: &Path) -> PathBuf {
    let path = dir.join("folder");
    drop(fs::remove_dir_all(&path));
    fs::create_dir(&path).unwrap();
    path
}
