//! Holds the entries that are valid and wait for a block.
//!
//! Authenticating an entry is costly, so callers that bring the same entry share one check. The pool is
//! bounded in entries and in bytes, and refuses more when it is full. An entry leaves only when it is
//! committed or when the rules refuse it. A committed entry is in the store before it leaves the pool,
//! so a caller always finds it in one of the two.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::watch;
use tracedoor_config::{Clock, Policy, Timestamp};
use tracedoor_crypto::hash::Digest;
use tracedoor_ledger::{
    Authentic, Block, Changes, Entry, EntryId, Error, Facts, Kind, Location, MAX_BLOCK_BYTES,
    MAX_BLOCK_ENTRIES, Refusal, StateError,
};

use crate::Store;

const MAX_ENTRIES: usize = 4096;
const MAX_BYTES: usize = 16 << 20;

/// Becomes `Some` when the entry leaves the pool.
pub(crate) type EntryOutcome = watch::Receiver<Option<Result<Location, Refusal>>>;

type Check = OnceLock<Result<Authentic, Refusal>>;

pub(crate) enum Standing {
    Committed(Location),
    Waiting(EntryOutcome),
}

pub(crate) struct Pool {
    store: Store,
    clock: Clock,
    queue: Mutex<Queue>,
    /// Authentications in progress, by leaf. A second caller waits for the first.
    checking: Mutex<HashMap<Digest, Arc<Check>>>,
    #[cfg(test)]
    pub(crate) authenticated: std::sync::atomic::AtomicUsize,
}

#[derive(Default)]
struct Queue {
    waiting: BTreeMap<u64, Waiting>,
    places: HashMap<EntryId, u64>,
    next_place: u64,
    bytes: usize,
    /// Some may have become invalid.
    stale: bool,
}

struct Waiting {
    entry: Authentic,
    since: Instant,
    fate: watch::Sender<Option<Result<Location, Refusal>>>,
}

impl Queue {
    fn get(&self, id: EntryId) -> Option<&Waiting> {
        self.waiting.get(self.places.get(&id)?)
    }

    fn settle(&mut self, id: EntryId, fate: Result<Location, Refusal>) {
        if let Some(gone) = self.places.remove(&id).and_then(|at| self.waiting.remove(&at)) {
            self.bytes -= gone.entry.size();
            gone.fate.send_replace(Some(fate));
        }
    }
}

impl Pool {
    pub(crate) fn new(store: Store, clock: Clock) -> Self {
        Self {
            store,
            clock,
            queue: Mutex::default(),
            checking: Mutex::default(),
            #[cfg(test)]
            authenticated: 0.into(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.queue.lock().waiting.len()
    }

    pub(crate) fn holds(&self, id: EntryId) -> bool {
        self.queue.lock().places.contains_key(&id)
    }

    /// Where an entry stands, if it is known.
    pub(crate) fn standing(&self, id: EntryId) -> Result<Option<Standing>, StateError> {
        // In this order: an entry is in the store before it leaves the pool.
        let fate = self.queue.lock().get(id).map(|waiting| waiting.fate.subscribe());
        match fate {
            Some(fate) => Ok(Some(Standing::Waiting(fate))),
            None => Ok(self.store.location(id)?.map(Standing::Committed)),
        }
    }

    /// Validates an entry and lets it wait. `Error::Full` means that the pool is.
    pub(crate) fn add(&self, entry: &Entry) -> Result<Standing, Error> {
        if let Some(standing) = self.standing(entry.id())? {
            return Ok(standing);
        }
        if self.len() >= MAX_ENTRIES {
            return Err(Error::Full);
        }
        self.insert(self.authenticate(entry)?)
    }

    /// Authenticates an entry, unless that has been done. It joins the pool if it can, so that a
    /// copy which comes by another way finds it there.
    pub(crate) fn authenticate(&self, entry: &Entry) -> Result<Authentic, Refusal> {
        let leaf = entry.leaf();
        let cell = self.checking.lock().entry(leaf).or_default().clone();
        let result = cell.get_or_init(|| {
            let known = self.queue.lock().get(entry.id()).map(|waiting| waiting.entry.clone());
            if let Some(known) = known.filter(|known| known.leaf() == leaf) {
                return Ok(known);
            }
            #[cfg(test)]
            self.authenticated.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            let authentic = self.store.chain().authenticate(entry.clone())?;
            // It may be valid only after others in its block, so a refusal here says nothing.
            let _ = self.insert(authentic.clone());
            Ok(authentic)
        });
        self.checking.lock().remove(&leaf);
        result.clone()
    }

    fn insert(&self, entry: Authentic) -> Result<Standing, Error> {
        // Under the lock, so that a block which commits meanwhile sweeps this entry too.
        let mut queue = self.queue.lock();
        if let Some(waiting) = queue.get(entry.id()) {
            return Ok(Standing::Waiting(waiting.fate.subscribe()));
        }
        if let Some(at) = self.judge(&entry)? {
            return Ok(Standing::Committed(at));
        }
        if queue.waiting.len() >= MAX_ENTRIES || queue.bytes + entry.size() > MAX_BYTES {
            return Err(Error::Full);
        }
        let place = queue.next_place;
        let (fate, receiver) = watch::channel(None);
        queue.next_place += 1;
        queue.bytes += entry.size();
        queue.places.insert(entry.id(), place);
        queue.waiting.insert(place, Waiting { entry, since: Instant::now(), fate });
        Ok(Standing::Waiting(receiver))
    }

    /// `None` if the entry could go into the next block; its place if it is in an earlier one.
    fn judge(&self, entry: &Authentic) -> Result<Option<Location>, Error> {
        match self.store.chain().at(self.clock.now()).admits(&self.store, entry) {
            // Its own commit can be what broke any rule, not just the one against duplicates.
            Err(Error::Refused(refusal)) => {
                self.store.location(entry.id())?.map(Some).ok_or(refusal.into())
            }
            other => other.map(|()| None),
        }
    }

    /// The next block: the oldest entries that fit.
    pub(crate) fn draft(&self, time: Timestamp) -> Result<(Block, Changes), StateError> {
        let entries: Vec<_> = self.queue.lock().waiting.values().map(|w| w.entry.clone()).collect();
        let mut draft = self.store.chain().draft(&self.store, time);
        for entry in &entries {
            match draft.push(entry) {
                Err(Error::Full) => break,
                Err(Error::State(cause)) => return Err(cause),
                // One that loses to an earlier entry is dropped when that one commits.
                _ => {}
            }
        }
        Ok(draft.finish())
    }

    /// Settles the entries of a block that has committed, and those that it made invalid. Looking
    /// for those is put off while there is `more_to_come`, or catching up would do it every block.
    pub(crate) fn sweep(
        &self,
        Changes { entries: committed, amends, chain, .. }: &Changes,
        more_to_come: bool,
    ) -> Result<(), StateError> {
        let mut queue = self.queue.lock();
        // Under a policy, a serial or the mere passing of time can end a waiting entry.
        queue.stale |= chain.roster().policy != Policy::default();
        // Otherwise a record changes nothing that another depends on.
        queue.stale |= *amends || committed.iter().any(|done| done.entry().kind() != Kind::Query);
        let touched: Vec<_> = if queue.stale && !more_to_come {
            queue.stale = false;
            queue.waiting.values().map(|waiting| waiting.entry.clone()).collect()
        } else {
            committed.to_vec()
        };
        for entry in touched {
            match self.judge(&entry) {
                Ok(Some(at)) => queue.settle(entry.id(), Ok(at)),
                Err(Error::Refused(refusal)) => queue.settle(entry.id(), Err(refusal)),
                Err(Error::State(cause)) => return Err(cause),
                _ => {}
            }
        }
        Ok(())
    }

    /// Whether entries have been coming in during the last `span`, with room for more in a block.
    pub(crate) fn is_filling(&self, span: Duration) -> bool {
        let busy = !self.checking.lock().is_empty();
        let queue = self.queue.lock();
        let newest = queue.waiting.values().next_back();
        (busy || newest.is_some_and(|newest| newest.since.elapsed() < span))
            && queue.waiting.len() < MAX_BLOCK_ENTRIES
            && queue.bytes < MAX_BLOCK_BYTES
    }

    /// The oldest entries that have waited for `age`, up to `count` or a block's worth.
    pub(crate) fn overdue(&self, age: Duration, count: usize) -> Vec<Entry> {
        let queue = self.queue.lock();
        let mut bytes = 0;
        let due = queue.waiting.values().take(count).take_while(|waiting| {
            bytes += waiting.entry.size();
            bytes <= MAX_BLOCK_BYTES && waiting.since.elapsed() >= age
        });
        due.map(|waiting| waiting.entry.entry().clone()).collect()
    }
}
