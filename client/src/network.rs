//! [`Network`], through which a client makes every call to the members.
//!
//! Clones of a `Network` share what has been learned of the members: the terms, the addresses, and who
//! has failed or lied. They also share a session, which holds the connections. Work that the members
//! must not be able to tie to earlier work uses `Network::unlinked`, which starts a new session.

mod call;
mod checkpoint;
mod credential;
mod fanout;
mod proxy;
mod readership;
mod restore;
mod rollback;
mod session;
mod survey;
mod terms;
mod tls;

use std::{
    collections::{BTreeSet, HashMap},
    fmt,
    sync::{Arc, atomic::AtomicU64},
    time::Duration,
};

use parking_lot::Mutex;
use rand::{rngs::OsRng, seq::SliceRandom};
use tracedoor_config::{
    Clock, Genesis, Home, Identity, Invitation, Lineage, MemberId, OwnerKeys, Role, Roster, Seat,
    Timestamp,
};
use tracedoor_crypto::{hash::Digest, peks::OwnerId, signature::SigningKey};
use tracedoor_ledger::Header;

pub(crate) use call::read_reply;
pub use checkpoint::Checkpoint;
pub(crate) use credential::CredentialStore;
pub(crate) use fanout::Fanout;
pub(crate) use readership::Readership;
pub use restore::restore_home;
pub use rollback::Rollback;
pub(crate) use rollback::Seen;
pub(crate) use survey::View;

use self::{proxy::Proxy, session::Session, terms::Following};
use crate::{Error, Failure, Misconduct, Private, Progress};

/// How a client uses the network.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// Bounds each wait on a member.
    pub timeout: Duration,
    /// A SOCKS 5 proxy for every connection, such as `socks5://127.0.0.1:9050`. It also resolves
    /// the members' names. If it cannot be used, nothing is sent.
    pub proxy: Option<String>,
    /// Is told how far long work has come, and can cancel it.
    pub progress: Progress,
    /// Tells the time. Only tests replace it.
    #[doc(hidden)]
    pub clock: Clock,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(30),
            proxy: None,
            progress: Progress::default(),
            clock: Clock::default(),
        }
    }
}

/// A proxy's address may hold a password.
impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let proxy = self.proxy.clone().map(Private);
        f.debug_struct("Options").field("timeout", &self.timeout).field("proxy", &proxy).finish()
    }
}

/// In whose name calls are made.
enum CallerKeys {
    Stranger,
    Member(MemberId, SigningKey),
    Owner(OwnerId, SigningKey),
    User(Box<CredentialStore>),
}

struct Shared {
    genesis: Arc<Genesis>,
    following: Following,
    /// The hash of an owner's or a user's vocabulary key.
    vocabulary: Option<Digest>,
    timeout: Duration,
    proxy: Option<Proxy>,
    progress: Progress,
    clock: Clock,
    caller_keys: CallerKeys,
    /// What was wrong with each member's clock, when it last greeted us.
    clocks: Mutex<HashMap<MemberId, Option<Failure>>>,
    /// Those that have let us down, and are asked last.
    doubted: Mutex<BTreeSet<MemberId>>,
    misconduct: Mutex<Vec<Misconduct>>,
    /// How many lies have been caught, repeats included.
    lies: AtomicU64,
    /// The checkpoint, if it has moved and the home could not be written to.
    unwritten_checkpoint: Mutex<Option<Checkpoint>>,
}

/// A consortium, as any of its participants sees it: its status and its ledger.
///
/// It believes no single member. What one says is checked against the genesis and the handovers since, and when one fails
/// or lies, another is asked.
#[derive(Clone)]
pub struct Network {
    shared: Arc<Shared>,
    session: Arc<Session>,
    /// The term that its work is bound to, if any.
    pinned: Option<Arc<Roster>>,
    /// A newcomer that it can call, though no roster has it yet.
    guest: Option<Arc<Seat>>,
    /// The block of each saved key that the work uses, if the key names it.
    key_blocks: Arc<[Option<Header>]>,
    /// The project in which a user searches. With none, it searches the pool.
    readership: Option<Arc<Readership>>,
    /// The collection in whose name an owner calls the storage servers, if any.
    collection: Option<Arc<OwnerKeys>>,
}

impl Network {
    /// Speaks for whoever's home this is. It makes no connection yet.
    pub fn new(home: &Home, options: &Options) -> Result<Self, Error> {
        let caller_keys = match home.identity() {
            Identity::Member(keys) => CallerKeys::Member(keys.id, keys.key.clone()),
            Identity::Applicant(_) => CallerKeys::Stranger,
            Identity::Owner(keys) => CallerKeys::Owner(keys.id(), keys.key.clone()),
            Identity::User(keys) => {
                CallerKeys::User(CredentialStore::open(home.dir(), keys)?.into())
            }
        };
        let vocabulary = match home.identity() {
            Identity::Owner(keys) => Some(keys.vocabulary.hash()),
            Identity::User(keys) => Some(keys.vocabulary.hash()),
            _ => None,
        };
        let lineage = Lineage::clone(home.lineage());
        let addresses = home.addresses().clone();
        let following = Following::new(lineage, addresses, Some(home.dir().into()));
        Self::with(home.genesis().clone(), following, options, caller_keys, vocabulary)
    }

    /// For one who is invited, and has no home yet.
    pub(crate) fn stranger(invitation: &Invitation, options: &Options) -> Result<Self, Error> {
        let Invitation { genesis, handovers, addresses, .. } = invitation;
        let lineage = Lineage::new(genesis, handovers).map_err(|cause| {
            Error::invalid(format!("the invitation is damaged ({cause}): ask the CA for a new one"))
        })?;
        let following = Following::new(lineage, addresses.clone(), None);
        Self::with(Arc::new(genesis.clone()), following, options, CallerKeys::Stranger, None)
    }

    fn with(
        genesis: Arc<Genesis>,
        following: Following,
        options: &Options,
        caller_keys: CallerKeys,
        vocabulary: Option<Digest>,
    ) -> Result<Self, Error> {
        let shared = Shared {
            genesis,
            following,
            vocabulary,
            timeout: options.timeout,
            proxy: options.proxy.as_deref().map(Proxy::parse).transpose()?,
            progress: options.progress.clone(),
            clock: options.clock.clone(),
            caller_keys,
            clocks: Mutex::default(),
            doubted: Mutex::default(),
            misconduct: Mutex::default(),
            lies: AtomicU64::default(),
            unwritten_checkpoint: Mutex::default(),
        };
        Ok(Self {
            shared: Arc::new(shared),
            session: Arc::default(),
            pinned: None,
            guest: None,
            key_blocks: Arc::default(),
            readership: None,
            collection: None,
        })
    }

    /// The consortium's genesis.
    pub fn genesis(&self) -> &Arc<Genesis> {
        &self.shared.genesis
    }

    /// The time by this client's clock.
    #[doc(hidden)]
    pub fn now(&self) -> Timestamp {
        self.shared.clock.now()
    }

    pub(crate) fn progress(&self) -> &Progress {
        &self.shared.progress
    }

    /// The members that have been caught giving wrong answers so far.
    pub fn misconduct(&self) -> Vec<Misconduct> {
        self.shared.misconduct.lock().clone()
    }

    /// The same network over connections of its own, so that no member can tie what goes through
    /// it to what went before.
    pub(crate) fn unlinked(&self) -> Self {
        Self { session: Arc::default(), ..self.clone() }
    }

    /// The same network, in which a collection signs the calls to storage servers. Its owner still signs
    /// the other calls.
    pub(crate) fn for_collection(&self, collection: Option<Arc<OwnerKeys>>) -> Self {
        Self { collection, ..self.clone() }
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.shared.timeout
    }

    pub(crate) fn own_node(&self) -> Option<MemberId> {
        match self.shared.caller_keys {
            CallerKeys::Member(id, _) => Some(id),
            _ => None,
        }
    }

    pub(crate) fn own_owner(&self) -> Option<OwnerId> {
        match self.shared.caller_keys {
            CallerKeys::Owner(id, _) => Some(id),
            _ => None,
        }
    }

    /// The members with a role, or all, in the order in which to ask them: one's own node, then
    /// the others at random, then those that have failed.
    pub(crate) fn candidates(&self, role: Option<Role>) -> Vec<MemberId> {
        let roster = self.roster();
        let fits = |id: &MemberId| role.is_none_or(|role| roster.has_role(*id, role));
        let mut members: Vec<_> = roster.ids().filter(fits).collect();
        members.shuffle(&mut OsRng);
        let doubted = self.shared.doubted.lock();
        members.sort_by_key(|id| (Some(*id) != self.own_node(), doubted.contains(id)));
        members
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Network").field("chain", &self.genesis().chain()).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proxys_password_stays_out_of_debug_output() {
        let proxy = Some("socks5://ada:hunter2@127.0.0.1:9050".into());
        let shown = format!("{:?}", Options { proxy, ..Options::default() });
        assert!(shown.contains("proxy: Some") && !shown.contains("hunter2"), "{shown}");
    }
}
