//! The storage server: keeps every owner's segments, and searches them with trapdoors that it
//! cannot read.

mod copies;
mod fetch;
mod file;
mod index;
mod search;
mod shelf;
#[cfg(feature = "testing")]
pub mod testing;
#[cfg(test)]
mod tests;
mod transcribe;
mod upkeep;

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{BufWriter, Write},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use axum::body::Body;
use parking_lot::{Mutex, RwLock};
use rayon::prelude::*;
use tokio::{sync::watch, task::JoinSet};
use tracedoor_client::{
    Failure,
    api::{
        BATCH, Contents, FetchSegment, Found, Lacks, MayUpload, SealedTitle, Search, Titles,
        Upload,
        stream::{BLOCK_BYTES, Inflow, Outflow, blocking},
    },
};
use tracedoor_config::Role;
use tracedoor_consensus::Peer;
use tracedoor_crypto::{peks::OwnerId, segment::Slot};
use tracedoor_ledger::{
    Facts, Refusal,
    entry::{Custody, Manifest, SegmentId},
};

use fetch::Lack;
pub(crate) use file::{Damage, SegmentFile};
use index::{HeadIndex, MAX_BUCKET};
pub(crate) use shelf::Folders;
use shelf::Shelf;
use transcribe::{Trouble, Trust};

use crate::{
    Error,
    api::{PATIENCE, Request, Routes, Who},
    context::Context,
    error::{at_most, storage},
    lane::Lane,
};

pub(crate) struct Cs {
    context: Arc<Context>,
    folders: Folders,
    shelf: RwLock<Shelf>,
    /// Ticks whenever the shelf changes.
    changes: watch::Sender<()>,
    /// Why the last try to fetch each lacking segment failed, by its position.
    lacks: Mutex<BTreeMap<u32, Lack>>,
    /// How many segments the last round of erasures failed to rewrite.
    unerased: AtomicU64,
    searches: Lane,
    uploads: Lane,
    downloads: Lane,
}

impl Cs {
    pub(crate) async fn start(
        context: &Arc<Context>,
        data: &Path,
        routes: &mut Routes,
        tasks: &mut JoinSet<()>,
    ) -> Result<Arc<Self>, Error> {
        let folders = Folders::new(data);
        folders.prepare()?;
        let this = Arc::new(Self {
            context: context.clone(),
            shelf: RwLock::new(Shelf::new(folders.clone())),
            folders,
            changes: watch::Sender::new(()),
            lacks: Mutex::default(),
            unerased: AtomicU64::new(0),
            searches: Lane::per_core(64),
            uploads: Lane::new(8, 32),
            downloads: Lane::new(32, 64),
        });
        let loader = this.clone();
        blocking(move || loader.shelf.write().follow(loader.context.store())).await?;
        routes.call(&this, Self::may_upload).call(&this, Self::upload).call(&this, Self::holds);
        routes.call(&this, Self::search).call(&this, Self::titles).call(&this, Self::copies);
        routes.stream(&this, Self::contents).stream(&this, Self::segment);
        this.keep_up(tasks);
        Ok(this)
    }

    /// How many committed segments it has.
    pub(crate) fn held(&self) -> u64 {
        self.shelf.read().count_held()
    }

    /// How many segments it has yet to fetch, of those that searches wait for. A ledger that is
    /// behind cannot tell, since a later block may void them.
    pub(crate) fn lacking(&self) -> u64 {
        if self.context.consensus.caught_up() {
            self.shelf.read().lacking().len() as u64
        } else {
            0
        }
    }

    /// Why it lacks those that it has tried to fetch.
    pub(crate) fn lacks(&self) -> Lacks {
        let (shelf, causes, mut lacks) = (self.shelf.read(), self.lacks.lock(), Lacks::default());
        for lack in shelf.lacking().iter().filter_map(|position| causes.get(position)) {
            *lack.count_in(&mut lacks) += 1;
        }
        lacks
    }

    pub(crate) fn unerased(&self) -> u64 {
        self.unerased.load(Ordering::Relaxed)
    }

    /// The same, as of the latest block. It blocks.
    pub(crate) fn lacking_now(&self) -> u64 {
        // A failure is in the log, and the count is then the last one known.
        drop(self.follow());
        self.lacking()
    }

    /// Brings the shelf up to the latest block. It blocks.
    fn follow(&self) -> Result<(), Failure> {
        if self.shelf.read().is_behind(self.context.store()) {
            self.shelf.write().follow(self.context.store()).map_err(storage)?;
            self.changes.send_replace(());
        }
        Ok(())
    }

    /// Stops using a segment, so that it is fetched again.
    fn damaged(&self, segment: SegmentId, damage: &Damage) -> Failure {
        if self.shelf.write().set_aside(segment) {
            tracing::error!(%segment, %damage, "a segment is damaged, and will be fetched again");
            self.changes.send_replace(());
        }
        Failure::NotFound
    }

    /// Does something with a segment that is held.
    fn with<T>(
        &self,
        segment: SegmentId,
        read: impl FnOnce(&SegmentFile) -> Result<T, Damage>,
    ) -> Result<T, Failure> {
        let manifest = self.shelf.read().held(segment).ok_or(Failure::NotFound)?.manifest.clone();
        let file = SegmentFile::open(&self.folders.committed(segment), manifest);
        file.and_then(|file| read(&file)).map_err(|damage| match damage {
            Damage::Erased | Damage::Ahead => Failure::NotFound,
            Damage::Unavailable(cause) => storage(cause),
            damage => self.damaged(segment, &damage),
        })
    }

    /// Whether it has every segment that searches wait for, these aside. It blocks.
    pub(crate) fn holds_all_but(&self, spared: &BTreeSet<SegmentId>) -> bool {
        self.follow().is_ok() && {
            let shelf = self.shelf.read();
            shelf.lacking().iter().all(|position| spared.contains(&shelf.listed(*position).id))
        }
    }

    /// The ledger takes no custody from a server that is yet to come, or is agreed to leave.
    fn may_take_custody(&self) -> Result<(), Failure> {
        let (chain, me) = (self.context.store().chain(), self.context.keys.id);
        let (roster, Some(agreed)) = (chain.roster(), chain.docket().agreed()) else {
            return Ok(());
        };
        let mut staying = roster.with_role(Role::Cs);
        staying.retain(|server| agreed.will_have(*server, Role::Cs));
        if staying.contains(&me) {
            Ok(())
        } else if staying.is_empty() || !roster.has_role(me, Role::Cs) {
            // The owner has nobody else to turn to before the handover.
            Err(Failure::Busy)
        } else {
            Err(Failure::NotServed)
        }
    }

    /// Admits an owner's next segment, and makes way for it among those that are staged.
    fn next_in_line(&self, who: Who, sequence: u64) -> Result<OwnerId, Failure> {
        let Who::Owner(owner) = who else { return Err(Failure::Forbidden) };
        self.may_take_custody()?;
        let require_next = || match self.context.store().owner(owner).map_err(storage)? {
            Some(standing) if standing.segments == sequence => Ok(()),
            _ => Err(Failure::Refused(Refusal::Overtaken)),
        };
        require_next()?;
        let surplus = self.folders.surplus(owner, sequence);
        if !surplus.is_empty() {
            self.require_settled()?;
            // Again, since one of them may have committed meanwhile.
            require_next()?;
            surplus.iter().for_each(|path| shelf::remove(path));
        }
        Ok(owner)
    }

    /// Fails while a manifest that this server has signed for may be on its way into the ledger.
    /// Until then no staged segment may be dropped merely for being old.
    fn require_settled(&self) -> Result<(), Failure> {
        let (consensus, tip) = (&self.context.consensus, self.context.summary().height);
        self.context.quorum()?;
        let is_ahead = |peer: &Peer| peer.connected && peer.height > Some(tip);
        if !consensus.is_level() || consensus.peers().iter().any(is_ahead) {
            return Err(Failure::Behind(tip));
        }
        if consensus.pending() > 0 { Err(Failure::Busy) } else { Ok(()) }
    }

    async fn may_upload(self: Arc<Self>, request: Request<MayUpload>) -> Result<(), Failure> {
        self.next_in_line(request.who, request.call.sequence).map(drop)
    }

    async fn upload(self: Arc<Self>, request: Request<Upload>) -> Result<Custody, Failure> {
        let (this, Request { call, who, rest, .. }) = (self.clone(), request);
        let (owner, inflow) = (self.next_in_line(who, call.sequence)?, Inflow::new(rest, PATIENCE));
        let receive = move || {
            this.follow()?;
            let enrolled =
                this.shelf.read().catalogue().owners().get(&owner).map(|o| o.bucket_bits);
            let trust = Trust::None(enrolled.ok_or(Failure::Forbidden)?);
            let draft = this.folders.draft().map_err(storage)?;
            let written =
                transcribe::write(inflow, draft.file(), call.counts, trust, &<_>::default());
            let parts = written.map_err(|trouble| match trouble {
                Trouble::Writing(cause) => storage(cause),
                bad => Failure::Malformed(bad.to_string()),
            })?;
            let manifest = parts.manifest(owner, call.sequence, call.salt);
            draft.replace(&this.folders.staged(&manifest)).map_err(storage)?;
            this.check_room(&manifest)?;
            let (context, segment) = (&this.context, manifest.segment());
            Ok(Custody::new(context.genesis.chain(), segment, context.keys.id, &context.keys.key))
        };
        self.uploads.run(receive).await
    }

    /// Drops a staged segment that would make every search too slow.
    fn check_room(&self, manifest: &Manifest) -> Result<(), Failure> {
        let path = self.folders.staged(manifest);
        let heads = SegmentFile::open(&path, manifest.clone()).and_then(|file| file.heads());
        let (heads, empty) = (heads.map_err(storage)?, HeadIndex::default());
        if self.shelf.read().heads(manifest.owner).unwrap_or(&empty).has_room(&heads) {
            return Ok(());
        }
        std::fs::remove_file(path).map_err(storage)?;
        Err(Failure::Malformed(format!(
            "this owner would have over {MAX_BUCKET} keywords in one bucket; join anew with more --bucket-bits"
        )))
    }

    async fn search(self: Arc<Self>, request: Request<Search>) -> Result<Found, Failure> {
        let (this, call) = (self.clone(), request.call);
        self.searches.run(move || this.follow().and_then(|()| this.find(&call))).await
    }

    /// Refuses what is erased, even if its bytes are not gone yet, and other owners' documents.
    fn may_read(&self, who: Who, places: &[(SegmentId, Slot)]) -> Result<(), Failure> {
        at_most(places, BATCH)?;
        self.follow()?;
        let shelf = self.shelf.read();
        places.iter().try_for_each(|(segment, slot)| match shelf.held(*segment) {
            Some(held) if who != Who::User && who != Who::Owner(held.manifest.owner) => {
                Err(Failure::Forbidden)
            }
            Some(held) if slot.0 < held.manifest.documents.count && !held.erased.contains(slot) => {
                Ok(())
            }
            _ => Err(Failure::NotFound),
        })
    }

    async fn titles(
        self: Arc<Self>,
        request: Request<Titles>,
    ) -> Result<Vec<SealedTitle>, Failure> {
        let (this, Request { call: Titles(places), who, .. }) = (self.clone(), request);
        let read = move || {
            this.may_read(who, &places)?;
            let titles = |run: &[(SegmentId, Slot)]| {
                this.with(run[0].0, |file| {
                    run.par_iter().map(|(_, slot)| file.title(*slot)).collect()
                })
            };
            let runs: Result<Vec<Vec<_>>, _> =
                places.chunk_by(|a, b| a.0 == b.0).map(titles).collect();
            runs.map(|runs| runs.into_iter().flatten().collect())
        };
        self.searches.run(read).await
    }

    async fn contents(self: Arc<Self>, request: Request<Contents>) -> Result<Body, Failure> {
        let (this, Request { call: Contents(places), who, .. }) = (self.clone(), request);
        let places = blocking(move || this.may_read(who, &places).map(|()| places)).await?;
        self.pour(move |this, to| {
            places.chunk_by(|a, b| a.0 == b.0).try_for_each(|run| {
                this.with(run[0].0, |file| {
                    run.iter().try_for_each(|(_, slot)| file.content(*slot, to))
                })
            })
        })
        .await
    }

    async fn segment(self: Arc<Self>, request: Request<FetchSegment>) -> Result<Body, Failure> {
        let (FetchSegment(segment), this) = (request.call, self.clone());
        blocking(move || this.follow().and_then(|()| this.with(segment, |_| Ok(())))).await?;
        self.pour(move |this, to| this.with(segment, |file| file.copy(to))).await
    }

    /// Streams what `write` writes. If that fails midway, the stream ends early, and the reader,
    /// which knows its length, turns to another server.
    async fn pour(
        self: Arc<Self>,
        write: impl FnOnce(&Self, &mut dyn Write) -> Result<(), Failure> + Send + 'static,
    ) -> Result<Body, Failure> {
        let (turn, (outflow, body)) = (self.downloads.turn().await?, Outflow::new(PATIENCE));
        tokio::task::spawn_blocking(move || {
            let (_turn, mut to) = (turn, BufWriter::with_capacity(BLOCK_BYTES, outflow));
            drop(write(&self, &mut to));
        });
        Ok(Body::from_stream(body))
    }
}
