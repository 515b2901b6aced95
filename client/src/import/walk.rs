//! Finds the files of an upload, and gives each a name of its own.

use std::collections::{HashMap, HashSet};
use std::fs::{self, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::SystemTime;

use tracedoor_crypto::Keyword;
use walkdir::{DirEntry, WalkDir};

use super::encoding::Detected;
use super::{Error, Problem};

/// Stands between a file's name and the line, row or resource within it.
pub(super) const PART_MARK: char = '#';

/// One file of an upload.
pub(super) struct Source {
    pub(super) path: PathBuf,
    pub(super) name: String,
    pub(super) size: u64,
    modified: Option<SystemTime>,
    /// False for a pipe, socket or device, which is never opened.
    pub(super) regular: bool,
    /// Named by the user, rather than found in a folder.
    pub(super) direct: bool,
    /// Its keywords, if the manifest lists it.
    pub(super) listed: Option<Vec<Keyword>>,
    /// Found by the first pass, for the second.
    pub(super) encoding: OnceLock<Detected>,
}

impl Source {
    pub(super) fn check_unchanged(&self) -> Result<(), Error> {
        let now = regular_file(&self.path)?;
        if (now.len(), now.modified().ok()) != (self.size, self.modified) {
            return Err(Problem::Changed.in_file(&self.path));
        }
        Ok(())
    }
}

/// All the files of an upload, in a fixed order.
#[derive(Default)]
pub(super) struct Tree {
    pub(super) sources: Vec<Source>,
    /// The absolute folders that names are relative to.
    pub(super) roots: Vec<PathBuf>,
    /// Each source's index, by its root and its path below that.
    pub(super) places: HashMap<PathBuf, usize>,
}

/// Opening a pipe would wait for a writer, so the kind is checked first.
pub(super) fn regular_file(path: &Path) -> Result<Metadata, Error> {
    let metadata = fs::metadata(path).map_err(Error::io(path))?;
    if metadata.is_file() { Ok(metadata) } else { Err(Problem::NotAFile.in_file(path)) }
}

/// The absolute folder that holds a file.
pub(super) fn folder_of(path: &Path) -> Result<PathBuf, Error> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    parent.unwrap_or(Path::new(".")).canonicalize().map_err(Error::io(path))
}

/// The file's extension in lower case, or nothing.
pub(super) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

pub(super) fn walk(paths: &[PathBuf], manifest: Option<&Path>) -> Result<Tree, Error> {
    let manifest = manifest.and_then(|path| Some(folder_of(path).ok()?.join(path.file_name()?)));
    let mut tree = Tree::default();
    let mut add = |root: &Path, below: &Path, path: &Path, metadata: Metadata, direct| {
        let place = root.join(below);
        // The manifest describes the upload and is no part of it. PATHs may overlap.
        if Some(&place) == manifest.as_ref() || tree.places.contains_key(&place) {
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
            encoding: OnceLock::new(),
        });
        Ok::<_, Error>(())
    };

    let mut roots = Vec::new();
    for path in paths {
        if !path.is_dir() {
            let (metadata, root) = (regular_file(path)?, folder_of(path)?);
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
        let dot = plain.rfind('.').filter(|&at| !plain[at..].contains('/'));
        let (stem, extension) = plain.split_at(dot.unwrap_or(plain.len()));
        *number = (*number).max(2);
        while !taken.insert(format!("{stem} ({number}){extension}")) {
            *number += 1;
        }
        *name = format!("{stem} ({number}){extension}");
    }
}
