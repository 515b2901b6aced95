//! Keeps the server's [`ServerState`] in step with the ledger and with the files, and indexes the
//! heads of the segments that it holds.
//!
//! The inventory is rebuilt from the ledger and the files at each start. The index never points into
//! a segment that is void or forgone.

use std::{
    collections::{BTreeSet, HashMap},
    io,
};

use tracedoor_config::{
    Term,
    files::{self, Draft},
};
use tracedoor_consensus::Store;
use tracedoor_crypto::{
    encoding,
    hint::Hints,
    peks::{BucketBits, OwnerId},
    setup::ChainId,
};
use tracedoor_ledger::{
    Catalogue, Entry, Facts, Height, Index, Kind, ListedSegment, StateError,
    entry::{Manifest, SegmentId},
};
use tracedoor_storage::server::{Absence, HeldFile, ServerState, Staged, StagedFate};

use super::{
    file::Damage,
    folders::{Folders, STAGED_LIFETIME, age, remove},
    index::HeadIndex,
    labels::Labels,
    layout::ObjectId,
    location::Location,
};
use crate::context;

/// What is known of a held segment's file.
struct FileInfo {
    /// The object that has its contents, if it is an outline.
    object: Option<ObjectId>,
    labels: Option<Labels>,
}

/// Segments are known by their position in the catalogue.
pub(super) struct Inventory {
    folders: Folders,
    chain: ChainId,
    catalogue: Catalogue,
    state: ServerState<FileInfo>,
    /// The term up to which `state` has the write-offs.
    term: Term,
    heads: HashMap<OwnerId, HeadIndex>,
    /// Not held, since their files could not be opened. They may well be sound.
    unopened: BTreeSet<u32>,
    /// The owners and collections whose documents an amendment has erased, and the withdrawn collections.
    erased_uploaders: BTreeSet<OwnerId>,
    /// How many segments it has seen voided.
    voided: u64,
    location: Location,
}

impl Inventory {
    pub(super) fn new(folders: Folders, chain: ChainId, store: &Store) -> Self {
        let summary = store.summary();
        let segments = summary.count(Index::Kind(Kind::Segment)) as u32;
        Self {
            location: Location::open(&folders, (summary.height > Height(0)).then_some(segments)),
            folders,
            chain,
            catalogue: Catalogue::default(),
            state: ServerState::default(),
            term: Term::default(),
            heads: HashMap::new(),
            unopened: BTreeSet::new(),
            erased_uploaders: BTreeSet::new(),
            voided: 0,
        }
    }

    pub(super) fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    pub(super) fn listed(&self, position: u32) -> &ListedSegment {
        &self.catalogue.segments()[position as usize]
    }

    pub(super) fn position(&self, segment: SegmentId) -> Option<u32> {
        self.catalogue.position(segment).map(|position| position as u32)
    }

    pub(super) fn held(&self, segment: SegmentId) -> Option<&ListedSegment> {
        self.position(segment).filter(|at| self.holds(*at)).map(|at| self.listed(at))
    }

    pub(super) fn holds(&self, position: u32) -> bool {
        self.state.holds(position)
    }

    pub(super) fn count_held(&self) -> u64 {
        self.state.held().len() as u64
    }

    pub(super) fn lacking(&self) -> &BTreeSet<u32> {
        self.state.lacking()
    }

    pub(super) fn forgone(&self) -> &BTreeSet<u32> {
        self.state.forgone()
    }

    pub(super) fn bucket_bits(&self, owner: OwnerId) -> Option<BucketBits> {
        self.catalogue.bucket_bits(owner)
    }

    pub(super) fn heads(&self, owner: OwnerId) -> Option<&HeadIndex> {
        self.heads.get(&owner)
    }

    /// The manifests of the segments whose journals are kept, void ones too.
    pub(super) fn journalled(&self) -> Vec<Manifest> {
        let all = self.catalogue.segments().iter().map(|listed| &listed.manifest);
        all.filter(|manifest| !self.is_erased(manifest)).cloned().collect()
    }

    pub(super) fn all_held(&self) -> impl Iterator<Item = &ListedSegment> {
        self.state.held().keys().map(|position| self.listed(*position))
    }

    /// The object in which a held segment's contents are.
    pub(super) fn object(&self, position: u32) -> Option<ObjectId> {
        self.state.held().get(&position)?.details.object
    }

    /// Those of a held segment, if it is small.
    pub(super) fn labels(&self, position: u32) -> Option<&Labels> {
        self.state.held().get(&position)?.details.labels.as_ref()
    }

    /// The held segments whose files are outlines, or else those whose files are whole.
    pub(super) fn outlined(&self, outlined: bool) -> impl Iterator<Item = u32> {
        let all = self
            .state
            .held()
            .iter()
            .filter(move |(_, file)| file.details.object.is_some() == outlined);
        all.map(|(position, _)| *position)
    }

    /// Counts the void segments, written-off segments and erased owners. Each may leave something to
    /// delete, so a change in the count calls for another clean-up.
    pub(super) fn disposals(&self) -> u64 {
        self.voided + (self.state.written_off().len() + self.erased_uploaders.len()) as u64
    }

    /// Whether an amendment or a withdrawal has erased all the documents of this segment's owner.
    pub(super) fn is_erased(&self, manifest: &Manifest) -> bool {
        self.erased_uploaders.contains(&manifest.owner)
    }

    pub(super) fn is_unopened(&self, position: u32) -> bool {
        self.unopened.contains(&position)
    }

    /// Whether the server may have kept a segment somewhere else than it now looks. It does not ask
    /// that of one that the members have written off.
    pub(super) fn is_unseen(&self, position: u32) -> bool {
        !self.location.covers(position) && !self.state.written_off().contains(&position)
    }

    /// How many other object stores it has used, and may have left documents in.
    /// The advice for these is to empty them. So none is told until every segment has been seen in the
    /// present store: the object of an outline may be only in a former one.
    pub(super) fn former_stores(&self) -> u64 {
        let count = self.location.former_stores();
        let can_do_without =
            || self.lacking().is_empty() && self.outlined(true).all(|at| self.location.covers(at));
        if count > 0 && can_do_without() { count } else { 0 }
    }

    /// Notes that these segments are in this folder or this store. The ledger must be level.
    pub(super) fn note_seen(&mut self, positions: impl IntoIterator<Item = u32>) {
        self.location.note_seen(self.catalogue.segments().len() as u32, positions);
    }

    /// Those whose files still have documents that the ledger says are erased.
    pub(super) fn erasing(&self) -> impl Iterator<Item = &ListedSegment> {
        self.state.erasures_due(self.catalogue.segments())
    }

    /// How many files have had erasures that the ledger does not list.
    pub(super) fn count_ahead(&self) -> u64 {
        self.state.count_ahead(self.catalogue.segments())
    }

    pub(super) fn hints(&self, segment: SegmentId) -> Option<&Hints> {
        let position = self.position(segment)?;
        self.heads(self.listed(position).manifest.owner)?.hints(position)
    }

    /// The segments without hints, of the owners that have outgrown their buckets.
    pub(super) fn unhinted(&self) -> Vec<SegmentId> {
        let outgrown =
            self.heads.iter().filter(|(owner, _)| self.catalogue.depth(**owner).is_some());
        outgrown.flat_map(|(_, heads)| heads.unhinted()).map(|at| self.listed(at).id).collect()
    }

    /// The segment that these are for, if its owner signed them and they fit it.
    pub(super) fn hinted_by(&self, hints: &Hints) -> Option<&ListedSegment> {
        let listed = self.catalogue.segment(SegmentId(hints.segment)).filter(|it| !it.void)?;
        let owner = listed.manifest.owner;
        let heads = listed.manifest.heads.count;
        hints.check(self.chain, owner, self.bucket_bits(owner)?, heads).ok().map(|()| listed)
    }

    /// Uses the hints that are on disk for a segment, if they are sound.
    pub(super) fn load_hints(&mut self, segment: SegmentId) -> Option<()> {
        let bytes = files::read(&self.folders.hints(segment), "hints", files::SMALL).ok()?;
        let hints: Hints = encoding::decode(&bytes).ok()?;
        let owner = self.hinted_by(&hints).filter(|listed| listed.id == segment)?.manifest.owner;
        let position = self.position(segment)?;
        self.heads.get_mut(&owner).map(|heads| heads.hint(position, hints))
    }

    pub(super) fn is_behind(&self, store: &Store) -> bool {
        let chain = store.chain();
        self.catalogue.mark().count < chain.summary().catalogue.count
            || self.term < chain.terms().term()
    }

    /// Takes in the catalogue's new entries, and the new terms' write-offs.
    pub(super) fn follow(&mut self, store: &Store) -> Result<(), StateError> {
        let chain = store.chain();
        let mut touched = BTreeSet::new();
        let wanted = self.catalogue.mark().count..chain.summary().catalogue.count;
        let read: Result<(), StateError> = wanted.into_iter().try_for_each(|n| {
            let (entry, at) = context::nth(store, Index::Catalogue, n)?;
            if entry.kind() == Kind::ExtendedProposal {
                self.erased_uploaders = erased_uploaders(store, &self.catalogue)?;
            }
            if let Entry::Withdrawal(withdrawal) = &entry {
                let collection = withdrawal.body.collection;
                self.erased_uploaders.insert(collection);
                touched.extend(self.catalogue.positions_of(collection).iter().map(|at| *at as u32));
            }
            let id = self.catalogue.add(entry, at.height).map(|listed| listed.id);
            touched.extend(id.and_then(|id| self.position(id)));
            Ok(())
        });
        // Before any file moves, so that the record is never behind the folder.
        self.location.follow(self.catalogue.segments().len() as u32);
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
        for position in new {
            if self.state.write_off(position) {
                self.unindex(position);
            }
        }
        Ok(())
    }

    fn unindex(&mut self, position: u32) {
        let owner = self.listed(position).manifest.owner;
        self.heads.entry(owner).and_modify(|heads| heads.remove(position));
    }

    /// Looks on disk for a segment that is not held. False if it must still be fetched.
    pub(super) fn adopt(&mut self, position: u32) -> bool {
        let ListedSegment { id, manifest, void, .. } = self.listed(position).clone();
        if void || self.holds(position) {
            return true;
        }
        let staged = self.folders.promote(&manifest).is_ok();
        // One that was set aside is still on disk, since it may be the only copy.
        let is_new = self.state.expect(position);
        let was_unopened = self.unopened.remove(&position);
        if !is_new && !staged && !was_unopened {
            return false;
        }
        match self.load(position) {
            Ok(()) => return true,
            Err(Damage::Missing) => {}
            Err(cause @ (Damage::Unavailable(_) | Damage::Version(_))) => {
                self.unopened.insert(position);
                if !was_unopened {
                    tracing::error!(segment = %id, %cause, "cannot open a segment's file");
                }
            }
            Err(damage) => {
                tracing::error!(segment = %id, %damage, "a segment will be fetched again")
            }
        }
        false
    }

    fn load(&mut self, position: u32) -> Result<(), Damage> {
        let ListedSegment { id, manifest, .. } = self.listed(position).clone();
        let file = self.folders.open(&self.folders.committed(id), &manifest)?;
        let heads = file.heads()?;
        let cut_out = file.cut_out()?;
        let details = FileInfo { object: file.object(), labels: file.labels() };
        let bits = self.bucket_bits(manifest.owner).ok_or(Damage::Missing)?;
        self.heads
            .entry(manifest.owner)
            .or_insert_with(|| HeadIndex::new(bits))
            .add(position, heads);
        if manifest.heads.count > 0 && self.hints(id).is_none() {
            self.load_hints(id);
        }
        details.object.into_iter().for_each(|id| self.folders.note_committed(id));
        self.state.hold(position, HeldFile { cut_out, details });
        self.unopened.remove(&position);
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
        let Some(position) = self.position(segment) else { return false };
        let absence = self.state.set_aside(position);
        if absence == Some(Absence::Forgone) {
            self.unindex(position);
        }
        absence.is_some()
    }

    /// Stops serving a void segment. What becomes of its file is for [`super::voided`] to say.
    fn discard(&mut self, position: u32) {
        remove(&self.folders.hints(self.listed(position).id));
        self.state.discard(position);
        self.unindex(position);
        self.voided += 1;
    }

    /// Removes staged segments that can no longer commit. With `expire`, also those that have
    /// waited too long to, which takes a ledger that lacks no block.
    pub(super) fn sweep(&self, store: &Store, expire: bool) {
        for (name, path) in self.folders.all_staged() {
            let sweep = || {
                let mut parts = name.split('-');
                let owner = parts.next()?.parse().ok()?;
                let sequence = parts.next()?.parse::<u64>().ok()?;
                let segment: SegmentId = parts.next()?.parse().ok()?;
                let is_erased = self.erased_uploaders.contains(&owner);
                let owner = store.owner(owner).ok()??;
                let staged = Staged {
                    sequence,
                    next_sequence: (!owner.revoked && !is_erased).then_some(owner.segments),
                    // Asked after the owner's count, so a segment that has just committed is seen to.
                    is_committed: store.location(segment.into()).ok()?.is_some(),
                    is_held: self.held(segment).is_some(),
                    has_expired: expire && age(&path) > STAGED_LIFETIME,
                };
                match staged.fate() {
                    StagedFate::Keep => {}
                    StagedFate::Duplicate => remove(&path),
                    StagedFate::Abandoned => self.folders.abandon(&path),
                }
                Some(())
            };
            sweep();
        }
    }
}

/// Every owner and every collection.
pub(super) fn uploaders(catalogue: &Catalogue) -> impl Iterator<Item = OwnerId> {
    let with_collections = |owner: &OwnerId| {
        catalogue.collections_of(*owner).map(|collection| collection.entry.id).chain([*owner])
    };
    catalogue.owners().keys().flat_map(with_collections)
}

fn erased_uploaders(store: &Store, catalogue: &Catalogue) -> Result<BTreeSet<OwnerId>, StateError> {
    let mut erased = BTreeSet::new();
    for owner in uploaders(catalogue) {
        erased.extend(store.is_erased_owner(owner)?.then_some(owner));
    }
    Ok(erased)
}
