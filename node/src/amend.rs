//! A node's part in amendments. Operators propose and approve, and the [`AmendmentWorker`] does the
//! rest.
//!
//! Each step is an entry, and each secret is on disk before the entry that speaks of it. So the worker
//! only ever compares the ledger with the keys file, and a crash at any point loses nothing.

pub(crate) mod admission;
pub(crate) mod records;
mod secrets;
mod steps;
mod succession;

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, timeout};
use tracedoor_api::stream::blocking;
use tracedoor_config::{Home, MemberKeys, Term, Terms};
use tracedoor_ledger::{Chain, entry::AmendmentId};

use self::steps::Steps;
use crate::{Error, context::Context, roles::Roles};

/// How often it looks again while no block comes: seldom, unless it has a step to take.
const IDLE: Duration = Duration::from_secs(1);
const BUSY: Duration = Duration::from_millis(50);
/// How often a node that reaches no quorum asks whether the members have changed without it.
const LOOKOUT: Duration = Duration::from_secs(2);

pub(crate) struct AmendmentWorker {
    context: Arc<Context>,
    /// Its keys are always those on disk.
    home: Home,
    roles: Roles,
    steps: Steps,
    /// The term and the agreed amendment as of which the peers' addresses were set.
    dialled: Option<(Term, Option<AmendmentId>)>,
    looked_out: Instant,
    said_behind: bool,
}

impl AmendmentWorker {
    /// Starts the roles that the node has now.
    pub(crate) async fn start(
        context: &Arc<Context>,
        home: Home,
        roles: Roles,
    ) -> Result<Self, Error> {
        let context = context.clone();
        let steps = Steps::default();
        let looked_out = Instant::now();
        let mut this =
            Self { context, home, roles, steps, dialled: None, looked_out, said_behind: false };
        this.keep_up().await?;
        Ok(this)
    }

    /// Returns once this member has been removed, and the others no longer need it.
    pub(crate) async fn run(mut self) -> Error {
        let mut height = self.context.consensus.height();
        let mut complained = false;
        loop {
            let pause = match self.keep_up().await {
                Ok(busy) => {
                    complained = false;
                    if busy { BUSY } else { IDLE }
                }
                Err(cause) => {
                    if !std::mem::replace(&mut complained, true) {
                        tracing::error!(%cause, "cannot follow an amendment, and keeps trying");
                    }
                    IDLE
                }
            };
            if let Some(term) = self.look_out().await {
                return Error::Removed { term };
            }
            drop(timeout(pause, height.changed()).await);
        }
    }

    /// Does all that the latest block calls for, and says whether a step is still to be taken.
    async fn keep_up(&mut self) -> Result<bool, Error> {
        let chain = self.context.store().chain();
        let terms = self.publish_terms(&chain).await?;
        let settled = self.settle_secrets(&chain, &terms).await;
        // Even if that failed: an old share must not be served in a new term.
        self.roles.assign(&self.home, &chain, &terms).await?;
        settled?;

        let tenure = &self.home.member()?.tenure;
        let is_latest =
            (tenure.term, tenure.agreements) == (terms.term(), chain.docket().agreements());
        if !is_latest || chain.terms().term() < terms.term() {
            return Ok(false);
        }
        self.take_steps(&chain).await
    }

    /// Tells the home, the client and consensus of the latest terms, and gives those.
    async fn publish_terms(&mut self, chain: &Chain) -> Result<Terms, Error> {
        let network = self.context.network();
        if network.terms().term() < chain.terms().term() {
            let store = self.context.store().clone();
            let handovers = blocking(move || store.handovers()).await?;
            network.learn(&handovers).await.map_err(|_| Error::Forked)?;
        }
        let terms = network.terms();
        let now = Some((terms.term(), chain.docket().agreed().map(|agreed| agreed.id())));
        if std::mem::replace(&mut self.dialled, now) != now {
            self.context.dial();
        }
        Ok(terms)
    }

    async fn settle_secrets(&mut self, chain: &Chain, terms: &Terms) -> Result<(), Error> {
        let keys = self.home.member()?;
        if !secrets::are_behind(keys, chain, terms) {
            return Ok(());
        }
        let keys = keys.clone();
        let chain = chain.clone();
        let terms = terms.clone();
        let store = self.context.store().clone();
        self.save(blocking(move || secrets::advance(keys, &chain, &store, &terms)).await?).await
    }

    /// One write puts the new secrets in place and the old ones away.
    async fn save(&mut self, keys: MemberKeys) -> Result<(), Error> {
        let mut home = self.home.clone();
        self.home = blocking(move || home.set_keys(keys).map(|()| home)).await?;
        Ok(())
    }

    /// Finds out what a node that is cut off, or no member, cannot learn from blocks. Gives the term
    /// in which this member was removed, once a block of it shows that the others have the handover.
    async fn look_out(&mut self) -> Option<Term> {
        let context = self.context.clone();
        let network = self.context.network();
        if let Some(without) = secrets::first_without(context.keys.id, &network.terms()) {
            let begun = context.summary().height >= without.since
                || network.status().await.height >= without.since;
            return begun.then_some(without.term);
        }
        if context.quorum().is_ok() || self.looked_out.elapsed() < LOOKOUT {
            return None;
        }
        network.follow().await;
        self.looked_out = Instant::now();

        // A newcomer whose amendment was dropped is turned away before it sees that block.
        let mut keys = self.home.member().ok()?.clone();
        let is_newcomer = network.terms().member(keys.id).is_none();
        let awaited = keys.tenure.pending.as_ref().filter(|_| is_newcomer)?.amendment;
        let chain = context.store().chain();
        // Only from a height that has the agreement: members that are behind that know of no seat.
        if chain.docket().agreed().is_none_or(|agreed| agreed.id().0 != awaited) {
            if !std::mem::replace(&mut self.said_behind, true) {
                tracing::info!(
                    "the amendment that admits this node is not on its ledger: it waits"
                );
            }
            return None;
        }
        let asked = admission::seat(&network, keys.key.verifying_key(), chain.summary().height);
        if asked.await == Some(None) {
            tracing::warn!(
                "the amendment that would admit this node was dropped: it waits for another"
            );
            keys.tenure.pending = None;
            self.save(keys).await.ok()?;
        }
        None
    }
}
