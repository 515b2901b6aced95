//! Which of the ledger's segments this server has.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    time::Duration,
};

use tracedoor_config::{
    Term,
    files::{self, Draft},
};
use tracedoor_consensus::Store;
use tracedoor_crypto::peks::OwnerId;
use tracedoor_ledger::{
    Catalogue, Facts, Index, Listed, StateError,
    entry::{Manifest, SegmentId},
};

use super::{
    file::{Damage, SegmentFile},
    index::HeadIndex,
};
use crate::context;

/// An owner commits a segment within moments of sending it. What is older, or beyond the last few
/// that it sent, is left over from an interrupted upload.
const STAGED_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);
const STAGED_PER_OWNER: usize = 4;

/// Where segments are: `staged/` until their manifests commit, and then `segments/`.
#[derive(Clone)]
pub(crate) struct Folders {
    committed: PathBuf,
    staged: PathBuf,
}

impl Folders {
    pub(crate) fn new(data: &Path) -> Self {
        Self { committed: data.join("segments"), staged: data.join("staged") }
    }

    pub(super) fn prepare(&self) -> Result<(), tracedoor_config::Error> {
        files::make_dir(&self.committed)?;
        files::make_dir(&self.staged)?;
        let unfinished = self.all_staged().filter(|(name, _)| name.starts_with(Draft::PREFIX));
        unfinished.for_each(|(_, path)| remove(&path));
        Ok(())
    }

    pub(crate) fn committed(&self, segment: SegmentId) -> PathBuf {
        self.committed.join(segment.to_string())
    }

    pub(crate) fn staged(&self, manifest: &Manifest) -> PathBuf {
        self.staged.join(format!("{}-{}-{}", manifest.owner, manifest.sequence, manifest.segment()))
    }

    /// Whether there is a file of the segment's name, whatever it holds. In doubt, there is.
    pub(super) fn has_file(&self, manifest: &Manifest) -> bool {
        let paths = [self.staged(manifest), self.committed(manifest.segment())];
        paths.iter().any(|path| path.try_exists().unwrap_or(true))
    }

    fn all_staged(&self) -> impl Iterator<Item = (String, PathBuf)> {
        let entries = fs::read_dir(&self.staged).into_iter().flatten().flatten();
        entries.map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path()))
    }

    pub(super) fn draft(&self) -> Result<Draft, tracedoor_config::Error> {
        Draft::beside(&self.staged.join("segment"))
    }

    /// The staged segments that must go if the owner is to send another under this number.
    pub(super) fn surplus(&self, owner: OwnerId, sequence: u64) -> Vec<PathBuf> {
        let prefix = format!("{owner}-{sequence}-");
        let rivals = self.all_staged().filter(|(name, _)| name.starts_with(&prefix));
        let mut rivals: Vec<_> = rivals.map(|(_, path)| (age(&path), path)).collect();
        rivals.sort();
        rivals.into_iter().skip(STAGED_PER_OWNER - 1).map(|(_, path)| path).collect()
    }

    fn promote(&self, manifest: &Manifest) -> io::Result<()> {
        fs::rename(self.staged(manifest), self.committed(manifest.segment()))?;
        File::open(&self.committed)?.sync_all()
    }
}

fn age(path: &Path) -> Duration {
    let modified = fs::metadata(path).and_then(|file| file.modified()).ok();
    modified.and_then(|time| time.elapsed().ok()).unwrap_or_default()
}

pub(super) fn remove(path: &Path) {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
            tracing::error!(path = %path.display(), %cause, "cannot remove a file");
        }
        _ => {}
    }
}

/// Segments are known by their position in the catalogue. One that is not void is held,
/// lacking or forgone.
pub(super) struct Shelf {
    folders: Folders,
    catalogue: Catalogue,
    /// How many documents are cut out of each one's file.
    held: BTreeMap<u32, u32>,
    lacking: BTreeSet<u32>,
    /// Not held, and written off: nothing waits for these.
    forgone: BTreeSet<u32>,
    /// Those that were written off up to `term`.
    written_off: BTreeSet<u32>,
    term: Term,
    heads: HashMap<OwnerId, HeadIndex>,
}

impl Shelf {
    pub(super) fn new(folders: Folders) -> Self {
        let (catalogue, held, lacking, forgone, written_off, term, heads) = Default::default();
        Self { folders, catalogue, held, lacking, forgone, written_off, term, heads }
    }

    pub(super) fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    pub(super) fn listed(&self, position: u32) -> &Listed {
        &self.catalogue.segments()[position as usize]
    }

    fn position(&self, segment: SegmentId) -> Option<u32> {
        self.catalogue.position(segment).map(|position| position as u32)
    }

    pub(super) fn held(&self, segment: SegmentId) -> Option<&Listed> {
        self.position(segment).filter(|at| self.holds(*at)).map(|at| self.listed(at))
    }

    pub(super) fn holds(&self, position: u32) -> bool {
        self.held.contains_key(&position)
    }

    pub(super) fn count_held(&self) -> u64 {
        self.held.len() as u64
    }

    pub(super) fn lacking(&self) -> &BTreeSet<u32> {
        &self.lacking
    }

    pub(super) fn forgone(&self) -> &BTreeSet<u32> {
        &self.forgone
    }

    pub(super) fn heads(&self, owner: OwnerId) -> Option<&HeadIndex> {
        self.heads.get(&owner)
    }

    pub(super) fn all_held(&self) -> impl Iterator<Item = &Listed> {
        self.held.keys().map(|position| self.listed(*position))
    }

    /// Whether its file still has documents that the ledger says are erased.
    pub(super) fn is_erasing(&self, segment: SegmentId) -> bool {
        let cut_out = self.position(segment).and_then(|at| Some((at, *self.held.get(&at)?)));
        cut_out.is_some_and(|(at, cut_out)| (cut_out as usize) < self.listed(at).erased.len())
    }

    pub(super) fn is_behind(&self, store: &Store) -> bool {
        let chain = store.chain();
        self.catalogue.mark().count < chain.summary().catalogue.count
            || self.term < chain.terms().term()
    }

    /// Takes in the catalogue's new entries, and the new terms' write-offs.
    pub(super) fn follow(&mut self, store: &Store) -> Result<(), StateError> {
        let (chain, mut touched) = (store.chain(), BTreeSet::new());
        let wanted = self.catalogue.mark().count..chain.summary().catalogue.count;
        let read: Result<(), StateError> = wanted.into_iter().try_for_each(|n| {
            let (entry, at) = context::nth(store, Index::Catalogue, n)?;
            let id = self.catalogue.add(entry, at.height).map(|listed| listed.id);
            touched.extend(id.and_then(|id| self.position(id)));
            Ok(())
        });
        for position in touched {
            if self.listed(position).void {
                self.discard(position);
            } else {
                self.adopt(position);
            }
        }
        read?;
        let since = std::mem::replace(&mut self.term, chain.terms().term());
        let new = chain.terms().all().iter().filter(|roster| roster.term > since);
        let new = new.flat_map(|roster| &roster.written_off);
        let new: Vec<_> = new.filter_map(|id| self.position(SegmentId(*id))).collect();
        self.written_off.extend(&new);
        let missing: Vec<_> = new.into_iter().filter(|at| self.lacking.remove(at)).collect();
        self.forgo(&missing);
        Ok(())
    }

    /// Searches go on without these, so the index must not point into them.
    fn forgo(&mut self, positions: &[u32]) {
        self.forgone.extend(positions);
        let owners = positions.iter().map(|position| self.listed(*position).manifest.owner);
        BTreeSet::from_iter(owners).into_iter().for_each(|owner| self.index_anew(owner));
    }

    /// Looks on disk for a segment that is not held. False if it must still be fetched.
    pub(super) fn adopt(&mut self, position: u32) -> bool {
        let Listed { id, manifest, void, .. } = self.listed(position).clone();
        if void || self.holds(position) {
            return true;
        }
        let staged = self.folders.promote(&manifest).is_ok();
        // One that was set aside is still on disk, since it may be the only copy.
        let is_new = !self.forgone.contains(&position) && self.lacking.insert(position);
        if !is_new && !staged {
            return false;
        }
        match self.load(position) {
            Ok(()) => return true,
            Err(Damage::Missing) => {}
            Err(damage) => {
                tracing::error!(segment = %id, %damage, "a segment will be fetched again")
            }
        }
        false
    }

    fn load(&mut self, position: u32) -> Result<(), Damage> {
        let Listed { id, manifest, .. } = self.listed(position);
        let (owner, file) =
            (manifest.owner, SegmentFile::open(&self.folders.committed(*id), manifest.clone())?);
        let (heads, erased) = (file.heads()?, file.erased()?);
        self.heads.entry(owner).or_default().add(position, &heads);
        self.held.insert(position, erased);
        self.lacking.remove(&position);
        self.forgone.remove(&position);
        Ok(())
    }

    /// Puts a file that has been checked against its manifest in place.
    pub(super) fn install(&mut self, segment: SegmentId, draft: Draft) -> Result<(), Damage> {
        let Some(position) = self.position(segment).filter(|at| !self.listed(*at).void) else {
            return Ok(());
        };
        let replaced = draft.replace(&self.folders.committed(segment));
        replaced.map_err(|cause| Damage::Unavailable(io::Error::other(cause)))?;
        self.load(position)
    }

    /// Stops serving a segment. False if it was not held.
    pub(super) fn set_aside(&mut self, segment: SegmentId) -> bool {
        let position =
            self.position(segment).filter(|position| self.held.remove(position).is_some());
        match position {
            Some(position) if self.written_off.contains(&position) => self.forgo(&[position]),
            _ => self.lacking.extend(position),
        }
        position.is_some()
    }

    fn discard(&mut self, position: u32) {
        let Listed { id, manifest, .. } = self.listed(position).clone();
        remove(&self.folders.committed(id));
        remove(&self.folders.staged(&manifest));
        self.held.remove(&position);
        self.lacking.remove(&position);
        self.forgone.remove(&position);
        self.index_anew(manifest.owner);
    }

    /// The index may point into a segment that is gone, for heads that others have too.
    fn index_anew(&mut self, owner: OwnerId) {
        self.heads.remove(&owner);
        let owned = |position: &u32| self.listed(*position).manifest.owner == owner;
        for position in Vec::from_iter(self.held.keys().copied().filter(owned)) {
            if self.holds(position) && self.load(position).is_err() {
                self.set_aside(self.listed(position).id);
            }
        }
    }

    /// Removes staged segments that can no longer commit. With `expire`, also those that have
    /// waited too long to, which takes a ledger that lacks no block.
    pub(super) fn sweep(&self, store: &Store, expire: bool) {
        for (name, path) in self.folders.all_staged() {
            let is_stale = || {
                let mut parts = name.split('-');
                let (owner, sequence) =
                    (parts.next()?.parse().ok()?, parts.next()?.parse::<u64>().ok()?);
                let (segment, owner): (SegmentId, _) =
                    (parts.next()?.parse().ok()?, store.owner(owner).ok()??);
                // Asked after the owner's count, so a segment that has just committed is seen to.
                let committed = store.location(segment.into()).ok()?.is_some();
                let expired = expire && age(&path) > STAGED_LIFETIME;
                Some(match committed {
                    true => self.held(segment).is_some(),
                    false => owner.revoked || sequence < owner.segments || expired,
                })
            };
            if is_stale() == Some(true) {
                remove(&path);
            }
        }
    }
}
