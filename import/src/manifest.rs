//! Gives files the keywords that a manifest lists for them.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Component, Path, PathBuf};

use icu_normalizer::ComposingNormalizerBorrowed;

use crate::encoding::{self, CodePage};
use crate::error::{Error, Problem, excerpt};
use crate::input::Input;
use crate::limit::Limit;
use crate::note::NoteKind;
use crate::spelling;
use crate::table::Table;
use crate::text::trim;
use crate::walk::{Tree, folder_of};

/// Marks the listed files in `tree`. A manifest only ever picks among the files already there.
pub(crate) fn apply(
    path: &Path,
    code_page: CodePage,
    tree: &mut Tree,
) -> Result<Vec<NoteKind>, Error> {
    let (file, guess) = encoding::text_file(Input::at(path)?, code_page)?;
    let mut table = Table::open(file, &["path", "keywords"])?;
    let finder = Finder::new(&tree.places, &tree.roots, folder_of(path)?);
    while table.advance()? {
        let index = finder.find(table.cell(0)).map_err(|problem| table.error(problem))?;
        let listed = tree.sources[index].listed.get_or_insert_default();
        for text in table.cell(1).split(';') {
            listed.extend(spelling::listed(text).map_err(|problem| table.error(problem))?);
            if !Limit::Keywords.allows(listed.len()) {
                return Err(table.error(Problem::Over(Limit::Keywords)));
            }
        }
    }
    Ok(guess.into_iter().chain(table.notes()).collect())
}

struct Finder<'a> {
    exact: &'a HashMap<PathBuf, usize>,
    /// macOS stores accents decomposed, and people type them composed.
    composed: HashMap<String, Vec<usize>>,
    roots: &'a [PathBuf],
    /// By a composed path, the roots that have a file there. A shell's `*` can give thousands.
    roots_with: HashMap<String, Vec<&'a Path>>,
    beside_manifest: PathBuf,
}

impl<'a> Finder<'a> {
    fn new(
        exact: &'a HashMap<PathBuf, usize>,
        roots: &'a [PathBuf],
        beside_manifest: PathBuf,
    ) -> Self {
        let is_root: HashSet<_> = roots.iter().map(PathBuf::as_path).collect();
        let mut composed: HashMap<_, Vec<_>> = HashMap::new();
        let mut roots_with: HashMap<_, Vec<_>> = HashMap::new();
        for (place, &index) in exact {
            composed.entry(compose(place)).or_default().push(index);
            for root in place.ancestors().filter(|above| roots.len() > 1 && is_root.contains(above))
            {
                let below = place.strip_prefix(root).unwrap_or(place);
                roots_with.entry(compose(below)).or_default().push(root);
            }
        }
        Self { exact, composed, roots, roots_with, beside_manifest }
    }

    fn find(&self, cell: &str) -> Result<usize, Problem> {
        if trim(cell).is_empty() {
            return Err(Problem::NoPath);
        }
        let tidy = trim(cell).replace('\\', "/");
        let shown = || excerpt(trim(cell), 200);
        for spelling in [cell, &tidy] {
            let roots = self.roots_to_try(spelling).into_iter();
            let below: BTreeSet<_> = roots.flat_map(|root| self.files_at(root, spelling)).collect();
            let beside = self.files_at(&self.beside_manifest, spelling);
            match (below.first(), below.len(), &beside[..]) {
                (Some(&index), 1, _) | (_, _, &[index]) => return Ok(index),
                (None, _, []) => {}
                _ => return Err(Problem::ListedTwice(shown())),
            }
        }
        let mut folders = self.roots.iter().chain([&self.beside_manifest]);
        Err(if folders.any(|folder| folder.join(&tidy).exists()) {
            Problem::ListedOutside(shown())
        } else {
            Problem::ListedMissing(shown())
        })
    }

    fn roots_to_try(&self, spelling: &str) -> Vec<&'a Path> {
        let all = self.roots.iter().map(PathBuf::as_path);
        let path = Path::new(spelling);
        if path.is_absolute() || self.roots.len() == 1 {
            all.take(1).collect()
        } else if path.components().any(|part| part == Component::ParentDir) {
            all.collect()
        } else {
            let below: PathBuf = path.components().filter(|p| *p != Component::CurDir).collect();
            self.roots_with.get(&compose(&below)).cloned().unwrap_or_default()
        }
    }

    fn files_at(&self, folder: &Path, spelling: &str) -> Vec<usize> {
        let mut place = folder.to_owned();
        for part in Path::new(spelling).components() {
            match part {
                Component::CurDir => {}
                Component::ParentDir => drop(place.pop()),
                part => place.push(part),
            }
        }
        // An absolute path may reach the upload through a link.
        let linked = || self.exact.get(&folder_of(&place).ok()?.join(place.file_name()?));
        match self.exact.get(&place).or_else(linked) {
            Some(&index) => vec![index],
            None => self.composed.get(&compose(&place)).cloned().unwrap_or_default(),
        }
    }
}

fn compose(path: &Path) -> String {
    ComposingNormalizerBorrowed::new_nfc().normalize(&path.to_string_lossy()).into_owned()
}
