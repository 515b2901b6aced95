//! What every part of a node shares.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::timeout;
use tracedoor_api::Greeting;
use tracedoor_client::{Failure, Network};
use tracedoor_config::{Clock, Genesis, MemberId, MemberKeys, Role, Roster, Term, Timestamp};
use tracedoor_consensus::{Consensus, Store, SubmitError};
use tracedoor_crypto::signature::SigningKey;
use tracedoor_ledger::{
    Entry, EntryId, Facts, Height, Index, Location, Receipt, StateError, Summary,
};

use crate::{error::storage, lane::Lane, metrics::Metrics, stamps::Stamps};

/// How long a caller is kept waiting before it is told what the trouble is.
pub(crate) const PATIENCE: Duration = Duration::from_secs(2);

/// The keys that a member keeps for life. Its roles' secrets stay with the roles, which end.
pub(crate) struct Credentials {
    pub(crate) id: MemberId,
    pub(crate) key: SigningKey,
    pub(crate) tls_key: SigningKey,
}

impl From<&MemberKeys> for Credentials {
    fn from(keys: &MemberKeys) -> Self {
        Self { id: keys.id, key: keys.key.clone(), tls_key: keys.tls_key.clone() }
    }
}

/// How a node's secrets stand.
#[derive(Clone, Default)]
pub(crate) struct Equipment {
    /// The latest term that changed them.
    pub(crate) changed: Term,
    /// The roles that it has in the latest term, and has no secrets for.
    pub(crate) lacking: Vec<Role>,
}

pub(crate) struct Context {
    pub(crate) genesis: Arc<Genesis>,
    pub(crate) clock: Clock,
    pub(crate) keys: Credentials,
    pub(crate) equipment: Mutex<Equipment>,
    pub(crate) consensus: Consensus,
    pub(crate) stamps: Mutex<Stamps>,
    pub(crate) metrics: Metrics,
    /// For reading the ledger.
    pub(crate) reads: Lane,
    /// Replaced when the members' addresses change.
    pub(crate) network: Mutex<Network>,
}

impl Context {
    pub(crate) fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub(crate) fn store(&self) -> &Store {
        self.consensus.store()
    }

    pub(crate) fn summary(&self) -> Summary {
        self.store().summary()
    }

    /// The latest members that it knows of. Its ledger may not have come that far.
    pub(crate) fn roster(&self) -> Arc<Roster> {
        self.consensus.terms().current().clone()
    }

    /// The name of a member of any term.
    pub(crate) fn name(&self, member: MemberId) -> String {
        self.consensus.terms().name(member)
    }

    /// Has consensus dial the latest members, and the newcomers that are agreed.
    pub(crate) fn dial(&self) {
        let network = self.network();
        let chain = self.store().chain();
        let terms = network.terms();
        let book = network.addresses();
        let known = terms
            .current()
            .members()
            .filter_map(|(id, member)| Some((id, book.0.get(&member.name)?)));
        let next = chain.docket().agreed().map(|agreed| agreed.next()).unwrap_or_default().iter();
        let new = next.filter(|seat| terms.member(seat.id).is_none());
        let new = new.filter_map(|seat| Some((seat.id, seat.endpoints.as_ref()?)));
        self.consensus.set_terms(&terms);
        self.consensus.set_peers(known.chain(new).map(|(id, at)| (id, at.peer.clone())).collect());
    }

    /// The other members' APIs.
    pub(crate) fn network(&self) -> Network {
        self.network.lock().clone()
    }

    pub(crate) fn connected(&self) -> Vec<MemberId> {
        let peers = self.consensus.peers().into_iter();
        peers.filter(|peer| peer.connected).map(|peer| peer.member).collect()
    }

    /// A member that is linked but does not vote yet is no part of a quorum.
    pub(crate) fn quorum(&self) -> Result<(), Failure> {
        let reached = self.consensus.voters() as u16;
        let needed = self.roster().quorum() as u16;
        if reached >= needed { Ok(()) } else { Err(Failure::NoQuorum { reached, needed }) }
    }

    pub(crate) fn greeting(&self) -> Result<Greeting, Failure> {
        let tip = self.store().tip().map_err(storage)?;
        let time = self.now();
        Ok(Greeting { boot: self.stamps.lock().boot(), time, tip })
    }

    /// Waits a moment for the ledger to be this high.
    pub(crate) async fn reach(&self, floor: Height) -> Result<(), Failure> {
        let mut height = self.consensus.height();
        let reached = timeout(PATIENCE, height.wait_for(|height| *height >= floor)).await;
        match reached.map(|reached| reached.is_ok()) {
            Ok(true) => Ok(()),
            Ok(false) => Err(Failure::Stopping),
            Err(_) => Err(Failure::Behind(self.summary().height)),
        }
    }

    /// Waits, with no limit, until an entry is committed or can no longer be.
    pub(crate) async fn commit(&self, entry: Entry) -> Result<Location, Failure> {
        self.consensus.submit(entry).await.map_err(|error| match error {
            SubmitError::Refused(refusal) => Failure::Refused(refusal),
            SubmitError::Busy => Failure::Busy,
            SubmitError::Stopped => Failure::Stopping,
        })
    }

    /// Waits for work that needs blocks, for as long as there is a quorum to make them.
    pub(crate) async fn while_quorate<T>(
        &self,
        work: impl Future<Output = T>,
    ) -> Result<T, Failure> {
        let mut work = std::pin::pin!(work);
        let mut misses = 0;
        loop {
            match timeout(PATIENCE, &mut work).await {
                Ok(done) => return Ok(done),
                Err(_) if self.quorum().is_ok() => misses = 0,
                // On a loaded machine, a link can drop and be back within moments.
                Err(_) if misses < 2 => misses += 1,
                Err(_) => self.quorum()?,
            }
        }
    }

    pub(crate) fn receipt(&self, id: EntryId) -> Result<Receipt, Failure> {
        self.store().receipt(id).map_err(storage)?.ok_or(Failure::NotFound)
    }

    /// Entry `n` of a list that is known to be longer than that.
    pub(crate) fn nth_id(&self, index: Index, n: u64) -> Result<EntryId, StateError> {
        self.store().nth(index, n)?.ok_or_else(lost)
    }

    /// The same, with the entry itself.
    pub(crate) fn nth(&self, index: Index, n: u64) -> Result<(Entry, Location), StateError> {
        nth(self.store(), index, n)
    }
}

/// In the catalogue, an entry's height is the one at which it joined that list.
pub(crate) fn nth(store: &Store, index: Index, n: u64) -> Result<(Entry, Location), StateError> {
    let id = store.nth(index, n)?.ok_or_else(lost)?;
    let (entry, mut at) = store.entry(id)?.ok_or_else(lost)?;
    if index == Index::Catalogue {
        at.height = store.chain().catalogued_at(id, &at);
    }
    Ok((entry, at))
}

pub(crate) fn lost() -> StateError {
    StateError("the stored ledger lacks an entry that it lists: run `tracedoor node check`".into())
}

/// The pauses between tries at something that another member must make possible.
pub(crate) fn backoff() -> impl Iterator<Item = Duration> + Send {
    let double = |pause: &Duration| Some((2 * *pause).min(Duration::from_secs(5)));
    std::iter::successors(Some(Duration::from_millis(50)), double)
}
