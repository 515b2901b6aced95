//! Gets a key for each keyword of a search: a kept one if that will do, or else a new one.
//!
//! A kept key will do if it opens every segment that the search covers. That is judged again after
//! new records are made, since their blocks can show uploads that were not known before.

use std::{collections::BTreeSet, sync::Arc};

use tracedoor_api::stream::blocking;
use tracedoor_crypto::{Keyword, Omega, period::KeyPeriod, record::RecordId};

use super::{
    Criteria, Grant, SearchOptions, User,
    context::SearchContext,
    kept::ScopedKeys,
    obtain::Obtainer,
    preflight::{Purpose, Ready},
    searched::Searched,
};
use crate::Error;

/// One search's keywords, and the keys that it has for them so far.
pub(super) struct SearchKeys<'a> {
    user: &'a User,
    criteria: &'a Criteria<Keyword>,
    options: SearchOptions,
    omegas: Vec<Omega>,
    /// By the keywords' places.
    kept: Vec<Option<Arc<Grant>>>,
    made: Vec<Option<Arc<Grant>>>,
}

impl<'a> SearchKeys<'a> {
    pub(super) fn new(
        user: &'a User,
        criteria: &'a Criteria<Keyword>,
        keywords: &[&Keyword],
        options: SearchOptions,
    ) -> Self {
        let omegas = keywords.iter().map(|keyword| user.vocabulary.omega(keyword)).collect();
        let none = vec![None; keywords.len()];
        Self { user, criteria, options, omegas, kept: none.clone(), made: none }
    }

    /// The places of the keywords that have no key yet.
    pub(super) fn missing(&self) -> Vec<usize> {
        (0..self.omegas.len()).filter(|place| self.grant(*place).is_none()).collect()
    }

    /// The keys that it has, in the keywords' order.
    pub(super) fn grants(&self) -> Vec<&Grant> {
        (0..self.omegas.len()).filter_map(|place| self.grant(place)).collect()
    }

    /// The records that it has made.
    pub(super) fn records(&self) -> Vec<RecordId> {
        self.made.iter().flatten().map(|grant| grant.record()).collect()
    }

    fn grant(&self, place: usize) -> Option<&Grant> {
        self.made[place].as_deref().or(self.kept[place].as_deref())
    }

    /// Gets every key, and gives what to search with them.
    pub(super) async fn complete(
        &mut self,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Ready, Error> {
        if self.user.kept.is_none() && !self.omegas.is_empty() {
            return Box::pin(self.make_missing(None, progress)).await;
        }
        let mut ready = Box::pin(self.take_kept()).await?;
        progress(self.kept.iter().flatten().count() as u64);
        while !self.missing().is_empty() {
            ready = Box::pin(self.make_missing(Some(ready), progress)).await?;
            let periods = periods_searched(&ready);
            for kept in &mut self.kept {
                kept.take_if(|grant| !grant.opens(&periods));
            }
        }
        Ok(ready)
    }

    /// Takes the kept keys that will do. It makes no record.
    pub(super) async fn take_kept(&mut self) -> Result<Ready, Error> {
        let mut ready = self.user.network.unlinked().without_records(self.options).await?;
        if let Some(project) = &self.criteria.project {
            ready.enter(project).await?;
        }
        self.criteria.owners_in(&ready.catalogue, &ready.searched())?;
        if let Some(scoped) = self.scoped(&ready) {
            let periods = periods_searched(&ready);
            let view = ready.view.clone();
            let is_stale = ready.is_stale;
            // A restored ledger may have lost a key's record. The search must then leave a new one.
            let is_recorded = move |grant: &Grant| {
                is_stale || grant.block.as_ref().is_none_or(|block| view.can_follow(block))
            };
            let is_current = move |grant: &Grant| grant.opens(&periods) && is_recorded(grant);
            let omegas = self.omegas.clone();
            self.kept = blocking(move || scoped.find(&omegas, is_current)).await?;
        }
        Ok(ready)
    }

    /// Makes a record for each keyword that has no key. `earlier` is what the kept keys were judged by.
    async fn make_missing(
        &mut self,
        earlier: Option<Ready>,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Ready, Error> {
        if let Some(budget) = &self.user.budget {
            budget.spend(self.missing().len())?;
        }
        let purpose = Purpose::Search(self.criteria, self.options);
        let mut ready = Box::pin(self.user.network.unlinked().preflight(purpose)).await?;
        let kept = self.scoped(&ready);
        if let Some(kept) = kept.clone() {
            blocking(move || kept.check_writable()).await?;
        }
        let mark = ready.view.catalogue();
        if let Some(earlier) = earlier.filter(|earlier| earlier.catalogue.mark() == mark) {
            ready.catalogue = earlier.catalogue;
        }
        // A mistyped owner must cost no record, and a failure here must not cut keys off half way.
        let needs_it_first = !self.criteria.owners.is_empty() || kept.is_some();
        if needs_it_first && ready.catalogue.mark() != mark {
            ready.catalogue = ready.network.catalogue(mark).await?.into();
        }
        self.criteria.owners_in(&ready.catalogue, &ready.searched())?;

        let wanted =
            Vec::from_iter(self.missing().into_iter().map(|at| (at, self.omegas[at].clone())));
        let network = &ready.network;
        let catalogue = ready.catalogue.clone();
        let context =
            &SearchContext::new(network, &self.user.count, wanted.len(), catalogue).await?;
        let obtainer = Obtainer { network, context, kept: kept.as_ref(), progress };
        let (grants, _) = tokio::try_join!(obtainer.run(wanted), context.catalogue(mark))
            .map_err(|error| context.explain(error))?;
        // Those who answered may have been behind. A new record's block follows every upload.
        let marks = grants.iter().filter_map(|(_, grant)| Some(grant.block.as_ref()?.catalogue));
        ready.catalogue =
            context.catalogue(marks.max_by_key(|it| it.count).unwrap_or(mark)).await?;
        for (place, grant) in grants {
            self.made[place] = Some(grant);
        }
        Ok(ready)
    }

    fn scoped(&self, ready: &Ready) -> Option<ScopedKeys> {
        Some(ScopedKeys {
            kept: self.user.kept.clone()?,
            genesis: ready.network.genesis().clone(),
            user: self.user.key.clone(),
            project: ready.network.readership().map(|readership| readership.project()),
        })
    }
}

/// The key periods of the segments that a search covers. The owners that it names play no part, or
/// its records would show which those are.
fn periods_searched(ready: &Ready) -> BTreeSet<KeyPeriod> {
    let Searched { holders, .. } = ready.searched();
    let live = ready.catalogue.segments().iter().filter(|segment| !segment.void);
    let covered = live.filter(|segment| holders.contains(&segment.manifest.owner));
    covered.filter_map(|segment| segment.manifest.salt.period).collect()
}
