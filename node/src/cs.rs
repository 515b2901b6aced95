//! The storage server, which keeps every owner's segments and searches them with trapdoors.
//!
//! This file starts the role and takes uploads. The server signs for a segment only once the segment is
//! staged on its disk, and is in its object store if it has one. The segment is searched only after the
//! ledger lists it. [`inventory`] knows which segments the server has, and [`upkeep`] runs the jobs
//! that fetch segments and carry out erasures.

mod bucket;
mod copies;
mod fetch;
mod file;
mod folders;
mod hints;
mod index;
mod inventory;
mod journals;
mod labels;
mod lack;
mod layout;
mod location;
mod objects;
mod reading;
mod report;
mod search;
mod server;
#[cfg(feature = "testing")]
pub mod testing;
#[cfg(test)]
mod tests;
mod tidy;
mod transcribe;
mod upkeep;
mod voided;

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use parking_lot::{Mutex, RwLock};
use tokio::{sync::watch, task::JoinSet};
use tracedoor_api::{
    Lacks, MayUpload, Upload,
    stream::{Inflow, blocking},
};
use tracedoor_client::Failure;
use tracedoor_config::{Home, Role};
use tracedoor_crypto::peks::{BucketBits, OwnerId};
use tracedoor_ledger::{
    Facts, Refusal,
    entry::{Custody, Manifest, SegmentId},
};

pub use bucket::time_object_store;
pub(crate) use file::Damage;
pub(crate) use folders::Folders;
use folders::Incoming;
use index::{HeadIndex, MAX_BUCKET};
use inventory::Inventory;
pub(crate) use journals::JournalFiles;
use journals::JournalProgress;
use layout::Origin;
pub use location::confirm_storage;
pub(crate) use server::Cs;
use transcribe::{TranscribeError, Trust};
use voided::Voided;

use crate::{
    Error,
    api::{PATIENCE, Request, Routes, Who},
    context::Context,
    error::storage,
    lane::Lane,
};

impl Cs {
    pub(crate) async fn start(
        context: &Arc<Context>,
        home: &Home,
        routes: &mut Routes,
        tasks: &mut JoinSet<()>,
    ) -> Result<Arc<Self>, Error> {
        let folders = Folders::new(home)?;
        folders.prepare()?;
        let this = Arc::new(Self {
            context: context.clone(),
            inventory: RwLock::new(Inventory::new(
                folders.clone(),
                context.genesis.chain(),
                context.store(),
            )),
            journal_files: JournalFiles::new(folders.clone(), context.genesis.chain()),
            journal_progress: JournalProgress::default(),
            folders,
            changes: watch::Sender::new(()),
            lacks: Mutex::default(),
            unerased: AtomicU64::new(0),
            unavailable: Mutex::default(),
            cleanup: Mutex::default(),
            voided: Voided::default(),
            reports: Lane::new(1, 64),
            searches: Lane::per_core(64),
            uploads: Lane::new(8, 32),
            downloads: Lane::new(32, 64),
        });
        let loader = this.clone();
        blocking(move || loader.inventory.write().follow(loader.context.store())).await?;
        routes.call(&this, Self::may_upload).call(&this, Self::upload).call(&this, Self::holds);
        routes.call(&this, Self::search).call(&this, Self::titles).call(&this, Self::copies);
        routes
            .call(&this, Self::search_hinted)
            .call(&this, Self::search_batch)
            .call(&this, Self::hint);
        routes.call(&this, Self::hinted).call(&this, Self::give_hints);
        routes.call(&this, Self::keep_journal).call(&this, Self::journals);
        routes.stream(&this, Self::journal).call(&this, Self::voided_copies);
        routes.call(&this, Self::doubts).call(&this, Self::report);
        routes.stream(&this, Self::contents).stream(&this, Self::segment);
        this.keep_up(home, tasks);
        Ok(this)
    }

    /// How many committed segments it has.
    pub(crate) fn held(&self) -> u64 {
        self.inventory.read().count_held()
    }

    /// How many segments it has yet to fetch, of those that searches wait for. A ledger that is
    /// behind cannot tell, since a later block may void them.
    pub(crate) fn lacking(&self) -> u64 {
        if self.context.consensus.caught_up() {
            self.inventory.read().lacking().len() as u64
        } else {
            0
        }
    }

    /// Why it lacks those that it has tried to fetch.
    pub(crate) fn lacks(&self) -> Lacks {
        let inventory = self.inventory.read();
        let causes = self.lacks.lock();
        let mut lacks = Lacks::default();
        for lack in inventory.lacking().iter().filter_map(|position| causes.get(position)) {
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

    /// Whether it has every segment that searches wait for, these aside, and the other servers'
    /// journals. It blocks.
    pub(crate) fn holds_all_but(&self, spared: &BTreeSet<SegmentId>) -> bool {
        self.follow().is_ok()
            && self.bucket_fault().is_none()
            && self.has_the_others_journals()
            && {
                let inventory = self.inventory.read();
                inventory
                    .lacking()
                    .iter()
                    .all(|position| spared.contains(&inventory.listed(*position).id))
            }
    }

    /// The ledger takes no custody from a server that is yet to come, or is agreed to leave.
    fn may_take_custody(&self) -> Result<(), Failure> {
        let chain = self.context.store().chain();
        let me = self.context.keys.id;
        let (roster, Some(agreed)) = (chain.roster(), chain.docket().agreed()) else {
            return Ok(());
        };
        if agreed.custodians(roster).contains(&me) {
            Ok(())
        } else if let Some(moving) = crate::amend::records::storage_move(&chain) {
            Err(Failure::StorageMoving(moving))
        } else if !roster.has_role(me, Role::Cs) {
            // The owner has seen the handover a moment before this node.
            Err(Failure::Busy)
        } else {
            Err(Failure::NotServed)
        }
    }

    /// Applies the validators' rule by this server's clock too, since an idle ledger makes no blocks.
    fn require_open(&self, owner: OwnerId, adds_documents: bool) -> Result<(), Failure> {
        let store = self.context.store();
        match store.chain().at(self.context.now()).check_upload(store, owner, adds_documents) {
            Ok(_) => Ok(()),
            Err(tracedoor_ledger::Error::Refused(refusal)) => Err(Failure::Refused(refusal)),
            Err(cause) => Err(storage(cause)),
        }
    }

    /// Admits an owner's next segment, and makes way for it among those that are staged.
    fn next_in_line(
        &self,
        who: Who,
        sequence: u64,
        adds_documents: bool,
    ) -> Result<OwnerId, Failure> {
        let Who::Owner(owner) = who else { return Err(Failure::Forbidden) };
        self.may_take_custody()?;
        self.require_bucket()?;
        self.require_open(owner, adds_documents)?;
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
            surplus.iter().for_each(|path| self.folders.abandon(path));
        }
        Ok(owner)
    }

    async fn may_upload(self: Arc<Self>, request: Request<MayUpload>) -> Result<(), Failure> {
        self.next_in_line(request.who, request.call.sequence, true).map(drop)
    }

    async fn upload(self: Arc<Self>, request: Request<Upload>) -> Result<Custody, Failure> {
        let this = self.clone();
        let Request { call, who, rest, .. } = request;
        let adds_documents = call.counts.documents > 0 || call.counts.postings > 0;
        let owner = self.next_in_line(who, call.sequence, adds_documents)?;
        let inflow = Inflow::new(rest, PATIENCE);
        let receive = move || {
            this.follow()?;
            let enrolled = this.inventory.read().bucket_bits(owner);
            let bits = enrolled.ok_or(Failure::Forbidden)?;
            let Upload { sequence, salt, counts } = call;
            let origin = Origin { owner, sequence, salt };
            let trust = Trust::None(bits);
            let erase = &<_>::default();
            let written = this.folders.write(
                Incoming { from: inflow, origin, counts, trust, erase, committed: false },
                Ok,
            );
            let (draft, parts) = written.map_err(|trouble| match trouble {
                TranscribeError::Writing(cause) => storage(cause),
                bad => Failure::Malformed(bad.to_string()),
            })?;
            let manifest = parts.manifest(owner, sequence, salt);
            draft.replace(&this.folders.staged(&manifest)).map_err(storage)?;
            this.check_room(&manifest, bits)?;
            let context = &this.context;
            let segment = manifest.segment();
            Ok(Custody::new(context.genesis.chain(), segment, context.keys.id, &context.keys.key))
        };
        self.uploads.run(receive).await
    }

    /// Drops a staged segment that would make every search too slow.
    fn check_room(&self, manifest: &Manifest, bits: BucketBits) -> Result<(), Failure> {
        let path = self.folders.staged(manifest);
        let heads = self.folders.open(&path, manifest).and_then(|file| file.heads());
        let heads = heads.map_err(storage)?;
        let empty = HeadIndex::new(bits);
        if heads.is_empty()
            || self.inventory.read().heads(manifest.owner).unwrap_or(&empty).has_room(&heads)
        {
            return Ok(());
        }
        std::fs::remove_file(path).map_err(storage)?;
        Err(Failure::Malformed(format!(
            "this owner would have over {MAX_BUCKET} keywords in one bucket; join anew with more --bucket-bits"
        )))
    }
}
