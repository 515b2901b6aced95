//! What the tasks of one node have in common.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tracedoor_config::{Clock, MemberId, Roster, Terms};
use tracedoor_crypto::setup::ChainId;
use tracedoor_ledger::{Block, BlockHash, Height, StateError};

use crate::{
    Error, Store, inbox::Inbox, membership::Membership, pool::Pool, sightings::Sightings,
    signatures::Signatures,
};

pub(crate) struct Shared {
    pub(crate) chain: ChainId,
    membership: watch::Sender<Arc<Membership>>,
    pub(crate) me: MemberId,
    pub(crate) clock: Clock,
    pub(crate) store: Store,
    pub(crate) pool: Pool,
    pub(crate) signatures: Signatures,
    pub(crate) inbox: Mutex<Inbox>,
    pub(crate) sightings: Mutex<Sightings>,
    /// The valid blocks of the open height. The engine knows them by their hashes alone.
    pub(crate) candidates: Mutex<HashMap<BlockHash, Arc<Block>>>,
    pub(crate) progress: Mutex<Progress>,
    pub(crate) height: watch::Sender<Height>,
    /// Tells the driver that there may be work.
    pub(crate) stir: Notify,
    /// Why the node ended, once it has.
    end: watch::Sender<Option<Error>>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    /// The last height that the engine was started on.
    pub(crate) opened: Height,
    /// See [`crate::message::Status::wanted`].
    pub(crate) wanted: Height,
    /// This member has had the ledger up to here, whatever its store holds now.
    pub(crate) reached: Height,
    /// It may have signed what it does not remember, and so signs nothing for now.
    pub(crate) abstaining: bool,
    /// It was restored, and no member has sent it a block yet.
    pub(crate) has_nothing: bool,
    /// The last fetched block whose certificate was seen to hold.
    pub(crate) certified: Option<BlockHash>,
}

impl Shared {
    pub(crate) fn new(proved: &Terms, me: MemberId, store: Store, clock: Clock) -> Self {
        let membership = watch::Sender::new(Arc::new(Membership::new(&store.chain(), proved)));
        Self {
            pool: Pool::new(store.clone(), clock.clone()),
            signatures: Signatures::new(membership.subscribe(), me),
            inbox: Mutex::new(Inbox::new(store.height())),
            sightings: Mutex::default(),
            candidates: Mutex::default(),
            progress: Mutex::default(),
            height: watch::Sender::new(store.height()),
            stir: Notify::new(),
            end: watch::Sender::new(None),
            chain: proved.current().chain,
            membership,
            me,
            clock,
            store,
        }
    }

    pub(crate) fn tip(&self) -> Height {
        *self.height.borrow()
    }

    pub(crate) fn membership(&self) -> Arc<Membership> {
        self.membership.borrow().clone()
    }

    /// Takes in a block that has committed, or terms that handovers have `proved`.
    pub(crate) fn renew_membership(&self, proved: Option<&Terms>) {
        self.membership.send_modify(|membership| {
            let longest = proved.filter(|proved| proved.term() > membership.terms.term());
            *membership =
                Membership::new(&self.store.chain(), longest.unwrap_or(&membership.terms)).into();
        });
    }

    /// The roster of the open height, or of any before it.
    pub(crate) fn roster_at(&self, height: Height) -> Arc<Roster> {
        self.membership().terms.at(height).clone()
    }

    pub(crate) fn name(&self, member: MemberId) -> String {
        self.membership().name(member)
    }

    /// The greatest height that more members claim than can be lying.
    pub(crate) fn vouched(&self) -> Height {
        self.sightings.lock().vouched(self.membership().latest())
    }

    /// The ledger's rules could not read the state.
    pub(crate) fn unreadable(&self, cause: StateError) -> Error {
        tracing::debug!("{cause}");
        self.store.unreadable()
    }

    /// Ends every task. Says whether this cause is the first, which is the one that is kept.
    pub(crate) fn end(&self, cause: Error) -> bool {
        self.end.send_if_modified(|end| {
            let first = end.is_none();
            end.get_or_insert(cause);
            first
        })
    }

    pub(crate) async fn ended(&self) -> Error {
        let mut end = self.end.subscribe();
        let cause = end.wait_for(Option::is_some).await.ok().and_then(|cause| cause.clone());
        cause.unwrap_or(Error::Stopped)
    }
}
