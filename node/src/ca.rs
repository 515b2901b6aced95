//! The CA: admits users and owners, revokes them, and keeps the keyword table.
//!
//! Its list of participants comes from the ledger and its keys from one seed, so a CA that has lost
//! its disk has both again once it has caught up. Only what is in a [`sealed_file`] is lost.

mod admit;
mod allowance;
mod epochs;
mod invitations;
mod notes;
mod revocation;
mod roster;
mod sealed_file;

use std::{collections::BTreeSet, sync::Arc};

use rand::rngs::OsRng;
use rayon::prelude::*;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tracedoor_api::{self as api, BATCH, Register, stream::blocking};
use tracedoor_client::{Enrolment, Failure};
use tracedoor_config::Home;
use tracedoor_crypto::{
    Bytes, Keyword,
    hash::Digest,
    reg::{CaKey, Epoch, EpochKey, IssuedCredential},
    registry::{Point, RegistryEntry, Table},
};
use tracedoor_ledger::{
    Chain, Entry, Facts,
    amendment::Agreed,
    entry::{Body, Keywords, NewEpoch, Page, Signed},
};

use self::{
    allowance::Allowances, invitations::InvitationList, notes::EpochNote, roster::Roster,
    sealed_file::SealedFile,
};
use crate::{
    Error,
    api::{Request, Routes, Who},
    context::Context,
    error::{at_most, storage},
};

type Locked = OwnedMutexGuard<Roster>;

pub(crate) struct Ca {
    context: Arc<Context>,
    key: CaKey,
    /// The latest epoch that it has found to be its own.
    own_epoch: parking_lot::Mutex<Option<EpochKey>>,
    /// Held from before an entry is made until it commits or is refused.
    roster: Arc<Mutex<Roster>>,
    /// The same, for the keyword table.
    table: Arc<Mutex<()>>,
    invitation_list: SealedFile<InvitationList>,
    allowances: SealedFile<Allowances>,
    owner_rows_per_day: u64,
}

/// The epoch with which the holder of `key` would begin as the CA now, and its credentials. It blocks.
pub(crate) fn first_epoch(
    context: &Context,
    key: &CaKey,
    agreed: &Agreed,
) -> Result<(NewEpoch, Vec<IssuedCredential>), Failure> {
    let mut roster = Roster::default();
    roster.follow(context, key)?;
    // It is committed after the handover, and so under the policy that the amendment leaves.
    let proved = has_projects(context) || agreed.motion().projects().is_some();
    let history = roster.history(context)?;
    let epoch = roster.next_epoch(key, &history, EpochNote::Succession, proved)?;
    let secrets = history.recall(key, &epoch).ok_or(Failure::NotFound)?;
    let mut credentials = Vec::new();
    for index in 0..epoch.pages.len() as u64 {
        credentials.extend(roster.page(key, &secrets, &epoch, index)?.0);
    }
    Ok((epoch, credentials))
}

/// Whether new epochs come with proofs, which programs from before projects cannot read.
fn has_projects(context: &Context) -> bool {
    context.store().chain().roster().policy.projects.is_some()
}

impl Ca {
    pub(crate) fn start(
        context: &Arc<Context>,
        key: CaKey,
        home: &Home,
        routes: &mut Routes,
    ) -> Result<Arc<Self>, Error> {
        let this = Arc::new(Self {
            context: context.clone(),
            own_epoch: <_>::default(),
            roster: Arc::default(),
            table: Arc::default(),
            invitation_list: SealedFile::open(home.dir(), &key)?,
            allowances: SealedFile::open(home.dir(), &key)?,
            owner_rows_per_day: home.settings()?.owner_rows_per_day,
            key,
        });
        routes.call(&this, Self::join).call(&this, Self::list);
        routes
            .call(&this, Self::invited)
            .call(&this, Self::invitations)
            .call(&this, Self::withdraw);
        routes.call(&this, Self::revoke).call(&this, Self::withheld).call(&this, Self::confirm);
        routes.call(&this, Self::register);
        Ok(this)
    }

    /// Whether it is the CA with this seed.
    pub(crate) fn has_key(&self, key: &CaKey) -> bool {
        self.key.epoch_key(Epoch::FIRST) == key.epoch_key(Epoch::FIRST)
    }

    /// Whether it made this epoch of the ledger's, and made it for this ledger.
    fn began(&self, epoch: &EpochKey) -> Result<bool, Failure> {
        let mut own = self.own_epoch.lock();
        if own.as_ref() != Some(epoch) {
            let secrets = epochs::recall(&self.context, &self.key, epoch.epoch())?;
            *own = secrets.map(|secrets| secrets.key().clone());
        }
        Ok(own.is_some())
    }

    pub(crate) fn vocabulary_hash(&self) -> Digest {
        self.key.vocabulary_key().hash()
    }

    /// Whether the ledger waits for its first epoch, or is in one that it has no key for. The second
    /// happens if a member submits an epoch that this node signed for an earlier, dropped amendment,
    /// or if anyone submits one that a restore has lost.
    pub(crate) fn owes_an_epoch(&self, chain: &Chain) -> bool {
        chain.docket().epoch_is_due() || self.began(chain.epoch_key()) == Ok(false)
    }

    /// Starts a new CA's first epoch, which ends whatever credentials the one before could make.
    pub(crate) async fn succeed(self: Arc<Self>) -> Result<(), Failure> {
        let roster = self.roster().await?;
        let chain = self.context.store().chain();
        if !self.owes_an_epoch(&chain) {
            return Ok(());
        }
        self.begin_epoch(roster, EpochNote::Succession).await?;
        if chain.docket().epoch_is_due() {
            tracing::info!("began a new epoch, as the new CA");
        } else {
            tracing::warn!(
                "ended an epoch that was made for a dropped amendment or a lost ledger: see `tracedoor ca list`"
            );
        }
        Ok(())
    }

    /// The roster, as of the latest block.
    async fn roster(self: &Arc<Self>) -> Result<Locked, Failure> {
        self.updated(self.context.while_quorate(self.roster.clone().lock_owned()).await?).await
    }

    async fn updated(self: &Arc<Self>, mut roster: Locked) -> Result<Locked, Failure> {
        let this = self.clone();
        blocking(move || roster.follow(&this.context, &this.key).map(|()| roster)).await
    }

    /// The roster, for a change. From an old one, the CA might give a name out twice.
    async fn current_roster(self: &Arc<Self>) -> Result<Locked, Failure> {
        self.context.quorum()?;
        if !self.context.consensus.caught_up()
            || self.context.store().chain().docket().epoch_is_due()
        {
            return Err(Failure::Behind(self.context.summary().height));
        }
        self.roster().await
    }

    fn sign<B: Body>(&self, body: B) -> Entry
    where
        Entry: From<Signed<B>>,
    {
        body.sign(self.context.genesis.chain(), &self.context.keys.key).into()
    }

    /// Commits entries, and holds `lock` until that is settled, even if the caller hangs up.
    async fn commit<L: Send + 'static>(&self, entries: Vec<Entry>, lock: L) -> Result<L, Failure> {
        let context = self.context.clone();
        let commit = async move {
            let all =
                futures::future::join_all(entries.into_iter().map(|e| context.commit(e))).await;
            all.into_iter().try_for_each(|outcome| outcome.map(drop)).map(|()| lock)
        };
        self.context.while_quorate(tokio::spawn(commit)).await?.map_err(|_| Failure::Stopping)?
    }

    async fn list(self: Arc<Self>, _: Request<api::Roster>) -> Result<Vec<Enrolment>, Failure> {
        Ok(self.roster().await?.list())
    }

    /// A page of an epoch that has begun, if that is its own.
    pub(crate) async fn page(
        self: &Arc<Self>,
        new: &NewEpoch,
        index: u64,
    ) -> Result<Page, Failure> {
        let secrets = epochs::recall(&self.context, &self.key, new.key.epoch())?;
        let secrets = secrets.ok_or(Failure::NotFound)?;
        let this = self.clone();
        let mut roster = self.roster().await?;
        let new = new.clone();
        blocking(move || roster.page(&this.key, &secrets, &new, index)).await
    }

    async fn register(self: Arc<Self>, request: Request<Register>) -> Result<u64, Failure> {
        let Register(keywords) = request.call;
        let this = self.clone();
        at_most(&keywords, BATCH)?;
        let keywords = BTreeSet::from_iter(keywords);
        let lock = self.context.while_quorate(self.table.clone().lock_owned()).await?;
        // An owner must not learn, from the reply or from the ledger, which keywords others use.
        let pad = !matches!(request.who, Who::Member(_));
        let who = request.who;
        let rows = move || {
            let charged = this.charge(who, keywords.len() as u64);
            (charged.and_then(|()| this.new_rows(&keywords, pad)), lock)
        };
        let (rows, lock) = blocking(rows).await;
        let rows = rows?;
        let entries = rows.chunks(Keywords::MAX).map(|rows| self.sign(Keywords(rows.to_vec())));
        self.commit(entries.collect(), lock).await?;
        Ok(rows.len() as u64)
    }

    /// An owner is charged for padding too, so the limit tells it nothing of others' keywords. The
    /// charge is on disk before any row can commit.
    fn charge(&self, who: Who, rows: u64) -> Result<(), Failure> {
        let Who::Owner(owner) = who else { return Ok(()) };
        let limit = self.owner_rows_per_day;
        self.allowances.change(|today| today.charge(owner, rows, limit, self.context.now()))
    }

    /// Sorted by tag, which also hides the order in which they were sent. With `pad`, a keyword
    /// that is listed already gets a row that nobody can open.
    fn new_rows(
        &self,
        keywords: &BTreeSet<Keyword>,
        pad: bool,
    ) -> Result<Vec<RegistryEntry>, Failure> {
        let vocabulary = self.key.vocabulary_key();
        let table = Table::of_keywords(&self.key.registry_key());
        let row = |keyword: &Keyword| {
            let point = Point::of_keyword(&vocabulary.omega(keyword));
            let listed = self.context.store().tagged(table.tag(&point)).map_err(storage)?;
            let point = if listed.is_none() {
                Some(point)
            } else {
                pad.then(|| Point(Bytes::random(&mut OsRng)))
            };
            Ok(point.map(|point| table.entry(&point, keyword.as_str(), &mut OsRng)))
        };
        let rows: Result<Vec<_>, _> =
            keywords.par_iter().filter_map(|k| row(k).transpose()).collect();
        rows.map(|mut rows| {
            rows.sort_unstable_by_key(|row| row.tag);
            rows
        })
    }
}
