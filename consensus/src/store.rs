//! The committed ledger: the blocks, their certificates, and the state that follows from them.
//!
//! A block and its changes to the state are written together, and readers see neither until both are on
//! disk. The store does not judge a block, so the caller must have checked it. Only the store makes a
//! [`Committed`] value.

mod check;
mod database;
mod disk;
#[cfg(test)]
mod tests;

use std::{ops::Deref, path::Path, sync::Arc};

use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tracedoor_config::{Genesis, Handover, MemberId, Roster, Timestamp};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
    hash::Digest,
    merkle::Tree,
    record::RecordId,
    record_validation::ValidRecord,
    setup::ChainId,
};
use tracedoor_ledger::{
    Authentic, Block, Certificate, Certified, Chain, Changes, Entry, EntryId, Evidence, Facts,
    Header, Height, Location, MAX_BLOCK_ENTRIES, MemoryState, Receipt, State, StateError, Summary,
};

use self::{check::Mark, disk::Disk};
use crate::{Error, recent::Recent};

/// Two full blocks. Their users ask for keys within moments.
const RECENT_RECORDS: usize = 2 * MAX_BLOCK_ENTRIES;
const RECENT_HEADS: usize = 16;
const EVIDENCE_PER_MEMBER: usize = 4;

/// Something that is on the ledger. Only the [`Store`] makes one.
#[derive(Debug, Clone)]
pub struct Committed<T>(T);

impl<T> Deref for Committed<T> {
    type Target = T;
    fn deref(&self) -> &T {
        &self.0
    }
}

/// A node's ledger. It shows only what is on disk, and checks what it reads. Clones share it.
#[derive(Clone)]
pub struct Store(Arc<Inner>);

struct Inner {
    disk: Disk,
    mark: Mark,
    genesis: Arc<Genesis>,
    chain: RwLock<Chain>,
    records: Mutex<Recent<RecordId, Box<ValidRecord>>>,
    heads: Mutex<Recent<Height, Arc<(Certified, Tree)>>>,
}

#[derive(Clone, Copy)]
enum Key<'a> {
    Identity,
    State(&'a [u8]),
    Head(Height),
    Entry(Height, u32),
    Evidence(MemberId),
}

impl Key<'_> {
    /// Big-endian, so that blocks lie in order.
    fn bytes(self) -> Vec<u8> {
        match self {
            Self::Identity => vec![0],
            Self::State(key) => [&[1], key].concat(),
            Self::Head(height) => [&[2][..], &height.0.to_be_bytes()].concat(),
            Self::Entry(height, index) => {
                [&Self::Head(height).bytes()[..], &index.to_be_bytes()].concat()
            }
            Self::Evidence(member) => [&[3][..], &member.0.to_be_bytes()].concat(),
        }
    }

    fn holding(self, value: &impl Serialize) -> disk::Write {
        (self.bytes(), Some(encoding::encode(value)))
    }
}

/// A block without its entries. With the leaves, a receipt needs no entry but its own.
#[derive(Serialize, Deserialize)]
pub(crate) struct Head {
    certified: Certified,
    leaves: Vec<Digest>,
}

impl Store {
    /// Opens the ledger below `data`, or starts an empty one. One process at a time can.
    pub fn open(data: &Path, genesis: Arc<Genesis>) -> Result<Self, Error> {
        let disk = Disk::open(&data.join("ledger"))?;
        let dir = disk.dir().to_owned();
        match disk
            .get(&Key::Identity.bytes())?
            .map(|id| encoding::decode::<(Version<format::Store>, ChainId)>(&id))
        {
            Some(Ok((_, chain))) if chain == genesis.chain() => {}
            Some(Ok(_)) => return Err(Error::Foreign { dir }),
            Some(Err(cause)) => return Err(Error::Format { dir, cause: cause.to_string() }),
            None if disk.is_empty()? => disk.write(
                [Key::Identity.holding(&(Version::<format::Store>::FIRST, genesis.chain()))],
                || (),
            )?,
            None => return Err(disk.damaged("it does not say which network it is for")),
        }
        let empty = Chain::load(genesis.clone(), &MemoryState::default());
        let store = Self(Arc::new(Inner {
            chain: RwLock::new(empty.map_err(|cause| disk.damaged(cause.0))?),
            mark: Mark::open(&dir)?,
            records: Mutex::new(Recent::new(RECENT_RECORDS)),
            heads: Mutex::new(Recent::new(RECENT_HEADS)),
            disk,
            genesis,
        }));
        let chain = Chain::load(store.0.genesis.clone(), &store);
        *store.0.chain.write() = chain.map_err(|_| store.unreadable())?;
        if store.height() > Height(0) {
            store.head(store.height())?;
        }
        Ok(store)
    }

    /// The ledger in a few numbers.
    pub fn summary(&self) -> Summary {
        self.0.chain.read().summary().clone()
    }

    /// The chain as of the latest block.
    pub fn chain(&self) -> Chain {
        self.0.chain.read().clone()
    }

    /// The latest header and its certificate, unless the ledger is empty.
    pub fn tip(&self) -> Result<Option<Certified>, StateError> {
        match self.height() {
            Height(0) => Ok(None),
            height => Ok(Some(self.head(height)?.0.clone())),
        }
    }

    /// The proof of every term so far, oldest first.
    pub fn handovers(&self) -> Result<Vec<Handover>, StateError> {
        let handover = |next: &Arc<Roster>| {
            let last = Height(next.since.0 - 1);
            let Head { certified, .. } = self.read(last, Key::Head(last))?;
            Ok(Handover { last: certified, next: Roster::clone(next) })
        };
        self.chain().terms().all()[1..].iter().map(handover).collect()
    }

    /// The block at `height`, if the ledger has come that far.
    pub fn block(&self, height: Height) -> Result<Option<(Block, Certificate)>, StateError> {
        let exists = (Height(1)..=self.height()).contains(&height);
        Ok(exists.then(|| self.read_block(height)).transpose()?)
    }

    /// Whether the ledger has this very block.
    pub fn has(&self, header: &Header) -> Result<bool, Error> {
        let exists = (Height(1)..=self.height()).contains(&header.height);
        Ok(exists && self.head(header.height)?.0.header == *header)
    }

    /// A committed entry.
    pub fn entry(&self, id: EntryId) -> Result<Option<(Entry, Location)>, StateError> {
        let Some(at) = self.location(id)? else { return Ok(None) };
        Ok(Some((self.read(at.height, Key::Entry(at.height, at.index))?, at)))
    }

    /// The proof that an entry is committed.
    pub fn receipt(&self, id: EntryId) -> Result<Option<Receipt>, StateError> {
        let Some((entry, at)) = self.entry(id)? else { return Ok(None) };
        let (certified, tree) = &*self.head(at.height)?;
        let path = tree.path(at.index).ok_or_else(|| self.damaged_at(at.height, "it is short"))?;
        let Certified { header, certificate } = certified.clone();
        Ok(Some(Receipt { entry, path, header, certificate }))
    }

    /// A committed record. Unless it is recent, this verifies its proof, which takes milliseconds.
    pub fn committed_record(
        &self,
        id: RecordId,
    ) -> Result<Option<Committed<ValidRecord>>, StateError> {
        let Some((Entry::Query(record), at)) = self.entry(id.into())? else { return Ok(None) };
        if let Some(valid) = self.0.records.lock().get(&id) {
            return Ok(Some(Committed(ValidRecord::clone(valid))));
        }
        let key = self.epoch_key(&self.0.genesis, record.epoch())?;
        let valid = key.and_then(|key| record.validate(self.0.genesis.system(), &key).ok());
        let valid = valid.ok_or_else(|| self.damaged_at(at.height, "a record does not verify"))?;
        self.0.records.lock().insert(id, valid.clone().into());
        Ok(Some(Committed(valid)))
    }

    /// A few double votes, the latest among them, that this node has seen from each member.
    pub fn evidence(&self) -> Result<Vec<Evidence>, StateError> {
        let chain = self.chain();
        let lists = chain.roster().ids().map(|member| self.evidence_against(member));
        Ok(lists.collect::<Result<Vec<_>, _>>()?.concat())
    }

    /// Those of them that are for a block made at `time` or later, or still to be made.
    pub fn evidence_since(&self, time: Timestamp) -> Result<Vec<Evidence>, StateError> {
        let mut recent = Vec::new();
        for evidence in self.evidence()? {
            let height = evidence.votes[0].0.height.max(Height(1));
            if height > self.height() || self.head(height)?.0.header.time >= time {
                recent.push(evidence);
            }
        }
        Ok(recent)
    }

    /// The first damage or disk error that was met since it was opened.
    pub fn fault(&self) -> Option<Error> {
        self.0.disk.fault()
    }

    /// Why the state cannot be read. A disk that is full or failing is not damage.
    pub(crate) fn unreadable(&self) -> Error {
        self.fault().unwrap_or_else(|| self.damaged("its state cannot be read"))
    }

    pub(crate) fn height(&self) -> Height {
        self.0.chain.read().summary().height
    }

    /// Adds the next block, which the caller has checked, and returns once it is on disk. Only
    /// consensus may call this on a running node's store.
    pub fn commit(&self, certified: Certified, changes: &Changes) -> Result<(), Error> {
        let height = certified.header.height;
        // This goes first, or a reader who sees the block could verify a proof once more.
        for record in changes.entries.iter().filter_map(Authentic::record) {
            self.0.records.lock().insert(record.id(), record.clone().into());
        }
        let head =
            Head { certified, leaves: changes.entries.iter().map(Authentic::leaf).collect() };
        let entries = (0..).zip(&changes.entries);
        let entries =
            entries.map(|(index, entry)| Key::Entry(height, index).holding(entry.entry()));
        let state = changes.writes.iter();
        let state = state.map(|(key, value)| (Key::State(key).bytes(), Some(value.clone())));
        let writes = entries.chain(state).chain([Key::Head(height).holding(&head)]);
        self.0.disk.write(writes, || *self.0.chain.write() = changes.chain.clone())?;
        self.0.mark.raise(height)
    }

    /// Says whether it was kept. Once there is no room, only a later height displaces the oldest,
    /// so a member that votes twice without end costs one write a block.
    pub(crate) fn add_evidence(&self, evidence: Evidence) -> Result<bool, Error> {
        let member = evidence.member;
        let mut known = self.evidence_against(evidence.member)?;
        let occasion = |evidence: &Evidence| {
            let (vote, _) = evidence.votes[0];
            (vote.height, vote.round, vote.step)
        };
        let new = occasion(&evidence);
        let full = known.len() >= EVIDENCE_PER_MEMBER;
        if known.iter().map(occasion).any(|old| old == new || (full && old.0 >= new.0)) {
            return Ok(false);
        }
        if full {
            known.sort_by_key(occasion);
            known.remove(0);
        }
        known.push(evidence);
        self.0.disk.write([Key::Evidence(member).holding(&known)], || ()).map(|()| true)
    }

    #[cfg(test)]
    pub(crate) fn flip_a_bit(&self, at: Location) {
        self.0.disk.flip_a_bit(&Key::Entry(at.height, at.index).bytes());
    }

    /// Lets go of the files. Every later read fails.
    pub fn close(&self) {
        self.0.disk.close();
    }

    pub(crate) fn damaged(&self, what: impl Into<String>) -> Error {
        self.0.disk.damaged(what)
    }

    pub(crate) fn irreplaceable(&self) -> Error {
        Error::Lost { dir: self.0.disk.dir().into() }
    }

    fn damaged_at(&self, height: Height, what: &str) -> Error {
        self.damaged(format!("block {height}: {what}"))
    }

    fn evidence_against(&self, member: MemberId) -> Result<Vec<Evidence>, Error> {
        let Some(bytes) = self.0.disk.get(&Key::Evidence(member).bytes())? else {
            return Ok(Vec::new());
        };
        encoding::decode(&bytes).map_err(|cause| self.damaged(format!("evidence: {cause}")))
    }

    /// Reads a part of a committed block.
    fn read<T: Serialize + DeserializeOwned>(&self, height: Height, key: Key) -> Result<T, Error> {
        let what = match self.0.disk.get(&key.bytes()) {
            Ok(Some(bytes)) => match encoding::decode(&bytes) {
                Ok(value) => return Ok(value),
                Err(cause) => cause.to_string(),
            },
            Ok(None) => "a part of it is missing".into(),
            Err(Error::Damaged { what, .. }) => what,
            Err(other) => return Err(other),
        };
        Err(self.damaged_at(height, &what))
    }

    fn read_block(&self, height: Height) -> Result<(Block, Certificate), Error> {
        let Head { certified, leaves } = self.read(height, Key::Head(height))?;
        let entries = (0..leaves.len() as u32).map(|i| self.read(height, Key::Entry(height, i)));
        let entries = entries.collect::<Result<_, _>>()?;
        Ok((Block { header: certified.header, entries }, certified.certificate))
    }

    fn head(&self, height: Height) -> Result<Arc<(Certified, Tree)>, Error> {
        // Held throughout, so that a crowd of callers builds the tree once.
        let mut heads = self.0.heads.lock();
        if let Some(head) = heads.get(&height) {
            return Ok(head.clone());
        }
        let Head { certified, leaves } = self.read(height, Key::Head(height))?;
        let head = Arc::new((certified, Tree::new(leaves)));
        heads.insert(height, head.clone());
        Ok(head)
    }
}

impl State for Store {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StateError> {
        Ok(self.0.disk.get(&Key::State(key).bytes())?)
    }
}
