//! The context of one task that is run from one home.
//!
//! [`HomeContext`] makes the clients that the task uses, and remembers them. A front can then warn of
//! the members that were caught lying, whether or not the task succeeded.

use std::{path::Path, sync::Arc};

use parking_lot::Mutex;
use tracedoor_client::{
    Authority, BucketBits, Error, Home, Invitation, KeptKeys, Network, Options, Owner, Participant,
    Tracer, User, amend::Amender, project::Steward,
};

/// Gives out the roles of a home, and keeps an eye on them. Clones share that.
#[derive(Clone)]
pub struct HomeContext {
    pub home: Home,
    pub options: Options,
    networks: Arc<Mutex<Vec<Network>>>,
    users: Arc<Mutex<Vec<User>>>,
}

impl HomeContext {
    pub fn new(home: Home, options: Options) -> Self {
        Self { home, options, networks: Arc::default(), users: Arc::default() }
    }

    fn watch(&self, network: &Network) {
        self.networks.lock().push(network.clone());
    }

    pub fn network(&self) -> Result<Network, Error> {
        Network::new(&self.home, &self.options).inspect(|network| self.watch(network))
    }

    pub fn user(&self) -> Result<User, Error> {
        self.user_keeping(None)
    }

    pub fn user_keeping(&self, keys: Option<KeptKeys>) -> Result<User, Error> {
        let user = User::new(&self.home, &self.options)?;
        let user = keys.into_iter().fold(user, User::keeping);
        self.watch(user.network());
        self.users.lock().push(user.clone());
        Ok(user)
    }

    pub fn owner(&self) -> Result<Owner, Error> {
        Owner::new(&self.home, &self.options).inspect(|it| self.watch(it.network()))
    }

    pub fn steward(&self) -> Result<Steward, Error> {
        Steward::new(&self.home, &self.options).inspect(|it| self.watch(it.network()))
    }

    pub fn tracer(&self) -> Result<Tracer, Error> {
        Tracer::new(&self.home, &self.options).inspect(|it| self.watch(it.network()))
    }

    pub fn amender(&self) -> Result<Amender, Error> {
        Amender::new(&self.home, &self.options).inspect(|it| self.watch(it.network()))
    }

    pub fn authority(&self) -> Result<Authority, Error> {
        Authority::new(&self.home, &self.options)
    }

    /// To be shown whether or not the task succeeded.
    pub fn warnings(&self) -> Vec<String> {
        let copied = self.users.lock().iter().find_map(copy_warning).map(String::from);
        let damaged = self.users.lock().iter().find_map(damaged_keys_warning);
        let lies: Vec<_> = self.networks.lock().iter().flat_map(liars).collect();
        copied.into_iter().chain(damaged).chain(lies).collect()
    }
}

pub fn copy_warning(user: &User) -> Option<&'static str> {
    user.suspects_a_copy().then_some(
        "the ledger has a record of yours from today that this home did not count: a copy of this home may be in use. Unless you know of one, ask the CA to revoke you",
    )
}

pub fn damaged_keys_warning(user: &User) -> Option<String> {
    let damaged = user.kept_keys()?.damaged();
    let first = damaged.first()?.display();
    Some(match damaged.len() - 1 {
        0 => format!("\"{first}\" held no sound key, so its keyword takes a new record"),
        more => format!(
            "\"{first}\" and {} held no sound key, so their keywords take new records",
            super::count(more, "other file")
        ),
    })
}

pub fn liars(network: &Network) -> Vec<String> {
    let all = network.misconduct().into_iter();
    all.map(|it| format!("{} misbehaved: {}. Tell the other members", it.member, it.fault))
        .collect()
}

/// [`tracedoor_client::join()`]. A new owner that chooses no bits gets buckets that grow.
pub async fn join(
    invitation: &Invitation,
    dir: &Path,
    bits: Option<BucketBits>,
    options: &Options,
) -> Result<Home, Error> {
    let is_owner = invitation.ticket.role == Participant::Owner;
    if !is_owner && bits.is_some() {
        return Err(Error::invalid(
            "this invitation is for a user, and --bucket-bits is for owners: leave it out",
        ));
    }
    // An owner that has uploaded under other terms is asked first.
    let is_new = !dir.join("journal").exists();
    let home = tracedoor_client::join(invitation, dir, bits.unwrap_or_default(), options).await?;
    if is_owner && bits.is_none() && is_new {
        Owner::new(&home, options)?.let_buckets_grow()?;
    }
    Ok(home)
}
