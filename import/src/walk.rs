//! Finds the files of an upload, and names them.
//!
//! The files come in a fixed order. No two get the same name, and none gets a name that a part of
//! another file could have. A pipe, socket or device is listed but never opened.

use std::collections::{HashMap, HashSet};
use std::fs::Metadata;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tracedoor_crypto::Keyword;
use walkdir::{DirEntry, WalkDir};

use crate::error::{Error, Problem};
use crate::input::regular_file;
use crate::names::{self, PART_MARK};

/// One file of an upload.
pub(crate) struct Source {
    pub(crate) path: PathBuf,
    pub(crate) name: String,
    pub(crate) size: u64,
    modified: Option<SystemTime>,
    /// False for a pipe, socket or device, which is never opened.
    pub(crate) regular: bool,
    /// Named by the user, rather than found in a folder.
    pub(crate) direct: bool,
    /// Its keywords, if the manifest lists it.
    pub(crate) listed: Option<Vec<Keyword>>,
}

impl Source {
    pub(crate) fn check_unchanged(&self) -> Result<(), Error> {
        let now = regular_file(&self.path)?;
        if (now.len(), now.modified().ok()) != (self.size, self.modified) {
            return Err(Problem::Changed.in_file(&self.path));
        }
        Ok(())
    }
}

/// All the files of an upload, in a fixed order.
#[derive(Default)]
pub(crate) struct Tree {
    pub(crate) sources: Vec<Source>,
    /// The absolute folders that names are relative to.
    pub(crate) roots: Vec<PathBuf>,
    /// Each source's index, by its root and its path below that.
    pub(crate) places: HashMap<PathBuf, usize>,
}

/// The absolute folder that holds a file.
pub(crate) fn folder_of(path: &Path) -> Result<PathBuf, Error> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    parent.unwrap_or(Path::new(".")).canonicalize().map_err(Error::io(path))
}

/// `aids` are files that describe the upload, such as its manifest, and are no part of it.
pub(crate) fn walk(paths: &[PathBuf], aids: &[&Path]) -> Result<Tree, Error> {
    let place = |path: &&Path| Some(folder_of(path).ok()?.join(path.file_name()?));
    let aids: Vec<_> = aids.iter().filter_map(place).collect();
    let mut tree = Tree::default();
    let mut add = |root: &Path, below: &Path, path: &Path, metadata: Metadata, direct| {
        let place = root.join(below);
        // PATHs may overlap.
        if aids.contains(&place) || tree.places.contains_key(&place) {
            return Ok(());
        }
        let parts: Option<Vec<_>> = below.iter().map(|part| part.to_str()).collect();
        let name = parts.ok_or_else(|| Problem::NameNotUtf8.in_file(path))?.join("/");
        tree.places.insert(place, tree.sources.len());
        tree.sources.push(Source {
            path: path.to_owned(),
            name,
            size: metadata.len(),
            modified: metadata.modified().ok(),
            regular: metadata.is_file(),
            direct,
            listed: None,
        });
        Ok::<_, Error>(())
    };

    let mut roots = Vec::new();
    for path in paths {
        if !path.is_dir() {
            let metadata = regular_file(path)?;
            let root = folder_of(path)?;
            add(&root, Path::new(path.file_name().unwrap_or_default()), path, metadata, true)?;
            roots.push(root);
            continue;
        }
        let root = path.canonicalize().map_err(Error::io(path))?;
        let mut empty = true;
        let entries = WalkDir::new(path).follow_links(true).sort_by_file_name().into_iter();
        for entry in entries.filter_entry(|entry| entry.depth() == 0 || !is_hidden(entry.path())) {
            let entry: DirEntry = match entry {
                Ok(entry) => entry,
                // An editor's lock file is a hidden link to nowhere, which fails before the filter.
                Err(error) if error.depth() > 0 && error.path().is_some_and(is_hidden) => continue,
                Err(error) => return Err(walk_error(error, path)),
            };
            if !entry.file_type().is_dir() {
                let metadata = entry.metadata().map_err(|error| walk_error(error, path))?;
                let below = entry.path().strip_prefix(path).unwrap_or(entry.path());
                add(&root, below, entry.path(), metadata, false)?;
                empty = false;
            }
        }
        if empty {
            return Err(Problem::EmptyFolder.in_file(path));
        }
        roots.push(root);
    }
    roots.sort();
    roots.dedup();
    tree.roots = roots;
    make_names_unique(&mut tree.sources);
    Ok(tree)
}

fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

fn walk_error(error: walkdir::Error, root: &Path) -> Error {
    let path = error.path().unwrap_or(root).to_owned();
    if error.loop_ancestor().is_some() {
        return Problem::LinkLoop.in_file(&path);
    }
    Error::Io { path, cause: error.into_io_error().unwrap_or(io::ErrorKind::Other.into()) }
}

/// Numbers each name that an earlier file has, or that a part of another file could have.
fn make_names_unique(sources: &mut [Source]) {
    let mut taken: HashSet<String> = sources.iter().map(|source| source.name.clone()).collect();
    let mut uses: HashMap<String, u64> = HashMap::new();
    for Source { name, .. } in sources {
        let like_a_part = name.match_indices(PART_MARK).any(|(at, _)| taken.contains(&name[..at]));
        let number = uses.entry(name.clone()).or_default();
        *number += 1;
        if *number == 1 && !like_a_part {
            continue;
        }
        // With no mark left in it, the new name cannot be that of a part.
        let plain = name.replace(PART_MARK, "_");
        *number = (*number).max(2);
        while !taken.insert(names::numbered(&plain, *number)) {
            *number += 1;
        }
        *name = names::numbered(&plain, *number);
    }
}
