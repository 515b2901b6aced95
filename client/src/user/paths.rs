//! Where a document is saved. Its name is someone else's text, so it is never used as it is.

use std::{
    collections::HashSet,
    fs, io,
    path::{Path, PathBuf},
};

use tracedoor_crypto::{Bytes, segment::DocumentId};

const MAX_PART_BYTES: usize = 160;
const MAX_DEPTH: usize = 12;

/// A place for one document, below the folder.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Spot {
    Free(PathBuf),
    /// An earlier run left this very document here.
    Saved(PathBuf),
}

/// The folder that documents are saved in.
pub(super) struct Folder {
    pub(super) root: PathBuf,
    /// The paths given out so far, hashed: there may be millions.
    given: HashSet<[u8; 16]>,
}

impl Folder {
    pub(super) fn new(root: &Path) -> Self {
        Self { root: root.to_owned(), given: HashSet::new() }
    }

    /// The document's own name if that is free, and otherwise the same with its id in it.
    pub(super) fn spot(
        &mut self,
        within: &Path,
        name: &str,
        id: DocumentId,
        size: u64,
    ) -> io::Result<Spot> {
        let mut parts: Vec<_> = name.split('/').filter(|p| !p.is_empty()).map(plain).collect();
        let file = parts.pop().unwrap_or_else(|| "_".into());
        let mut dir = within.to_owned();
        for part in parts.iter().take(MAX_DEPTH) {
            dir = self.subfolder(&dir, part)?;
        }
        let (stem, extension) = file.split_at(file.rfind('.').unwrap_or(file.len()));
        for n in 0.. {
            let path = dir.join(match n {
                0 => file.clone(),
                1 => format!("{stem}~{id:.8}{extension}"),
                n => format!("{stem}~{id:.8}-{n}{extension}"),
            });
            let mark = mark(&path);
            let spot = match self.root.join(&path).symlink_metadata() {
                _ if self.given.contains(&mark) => continue,
                Err(absent) if absent.kind() == io::ErrorKind::NotFound => Spot::Free(path),
                Err(other) => return Err(other),
                Ok(found)
                    if found.is_file() && found.len() == size && self.holds(&path, name, id) =>
                {
                    Spot::Saved(path)
                }
                Ok(_) => continue,
            };
            self.given.insert(mark);
            return Ok(spot);
        }
        Err(io::ErrorKind::AlreadyExists.into())
    }

    /// A folder for one patient, which no other gets: `OWNER_ID`, with a hash if that could be another's.
    pub(super) fn for_patient(&mut self, owner: &str, id: &str) -> io::Result<PathBuf> {
        let label = format!("{owner}_{id}");
        let mut name = plain(&label.replace(['/', '~'], "_"));
        if name != label || owner.contains('_') || !self.given.insert(mark(name.as_ref())) {
            name = format!(
                "{name}~{:.16}",
                blake3::hash(format!("{owner}\0{id}").as_bytes()).to_hex()
            );
        }
        self.subfolder(Path::new(""), &name)
    }

    /// A real folder: a link that is there already could lead anywhere.
    fn subfolder(&self, parent: &Path, name: &str) -> io::Result<PathBuf> {
        for n in 1.. {
            let dir = parent.join(if n == 1 { name.to_owned() } else { format!("{name}~{n}") });
            match self.root.join(&dir).symlink_metadata() {
                Ok(found) if found.is_dir() => return Ok(dir),
                Ok(_) => {}
                Err(_) => return fs::create_dir(self.root.join(&dir)).map(|()| dir),
            }
        }
        Err(io::ErrorKind::AlreadyExists.into())
    }

    fn holds(&self, path: &Path, name: &str, id: DocumentId) -> bool {
        let mut hasher = blake3::Hasher::new();
        let read =
            fs::File::open(self.root.join(path)).and_then(|f| hasher.update_reader(f).map(drop));
        read.is_ok() && DocumentId::new(name, &Bytes(hasher.finalize().into())) == id
    }
}

/// Folded, since the folder may not tell upper case from lower.
fn mark(path: &Path) -> [u8; 16] {
    let hash = blake3::hash(path.to_string_lossy().to_lowercase().as_bytes());
    std::array::from_fn(|i| hash.as_bytes()[i])
}

/// One part of a path, with nothing in it that a file system, a shell or a terminal acts on.
fn plain(part: &str) -> String {
    let odd = |c: char| {
        c.is_control()
            || "\\:*?\"<>|".contains(c)
            || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let mut part = part.replace(odd, "_");
    if part.starts_with(['.', '-', '~']) {
        part.insert(0, '_');
    }
    if part.len() > MAX_PART_BYTES {
        // The end is kept, for the extension and the row number.
        let head = part.floor_char_boundary(120);
        let tail = part.ceil_char_boundary(part.len() - 37);
        part.replace_range(head..tail, "…");
    }
    part
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(name: &str, content: &str) -> DocumentId {
        DocumentId::new(name, &Bytes(blake3::hash(content.as_bytes()).into()))
    }

    fn save(folder: &mut Folder, name: &str, content: &str) -> String {
        match folder.spot(Path::new(""), name, id(name, content), content.len() as u64).unwrap() {
            Spot::Free(path) => {
                fs::write(folder.root.join(&path), content).unwrap();
                path.display().to_string()
            }
            Spot::Saved(path) => format!("already {}", path.display()),
        }
    }

    #[test]
    fn no_name_leads_outside_the_folder() {
        let dir = tempfile::tempdir().unwrap();
        let outside = tempfile::tempdir().unwrap();
        std::os::unix::fs::symlink(outside.path(), dir.path().join("link")).unwrap();
        let folder = &mut Folder::new(dir.path());
        assert_eq!(save(folder, "../x", "1"), "_../x");
        assert_eq!(save(folder, "/etc/passwd", "1"), "etc/passwd");
        assert_eq!(save(folder, "..\\a\n\u{1b}b", "1"), "_.._a__b");
        assert_eq!(save(folder, "link/x", "1"), "link~2/x");
        assert_eq!(save(folder, "", "1"), "_");
        assert!(save(folder, &format!("{}.json", "é".repeat(2000)), "1").ends_with("é.json"));
        assert_eq!(save(folder, &"d/".repeat(2000), "1").matches('/').count(), MAX_DEPTH);
        assert_eq!(fs::read_dir(outside.path()).unwrap().count(), 0);
    }

    #[test]
    fn each_patient_has_a_folder_of_its_own_directly_below_the_root() {
        let dir = tempfile::tempdir().unwrap();
        let mut folder = Folder::new(dir.path());
        let patients = [("a", "b_c"), ("a_b", "c"), ("a", "b/c"), ("a", "B_C"), ("..", "/../x")];
        let all = patients.map(|(owner, id)| folder.for_patient(owner, id).unwrap());
        assert_eq!(all[0], Path::new("a_b_c"));
        assert!(all.iter().all(|path| path.components().count() == 1));
        assert_eq!(HashSet::<_>::from_iter(all.iter().map(|path| mark(path))).len(), 5);
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 5);
    }

    #[test]
    fn nothing_is_overwritten_and_a_second_run_adds_nothing() {
        let dir = tempfile::tempdir().unwrap();
        let run = || {
            let folder = &mut Folder::new(dir.path());
            ["one", "two", "two"].map(|content| save(folder, "a.txt", content))
        };
        let tag = format!("{:.8}", id("a.txt", "two"));
        let first = ["a.txt".into(), format!("a~{tag}.txt"), format!("a~{tag}-2.txt")];
        assert_eq!(run(), first);
        assert_eq!(run(), first.map(|path| format!("already {path}")));
    }
}
