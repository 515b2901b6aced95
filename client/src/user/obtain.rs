//! Obtains new keys for a search's keywords, in batches if there are many.
//!
//! A batch is only a short cut. A record that it leaves without keys goes on alone, from where it
//! was, in the loop of [`SearchContext::grant`]. So a batch never makes a second record for a keyword,
//! and it needs no rules of its own for new epochs, spent turns or nodes of an earlier release.

use std::{
    future::ready,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use futures::StreamExt;
use tracedoor_api::{KEYWORD_BATCH, stream::blocking};
use tracedoor_config::Role;
use tracedoor_crypto::Omega;

use super::{
    Grant,
    context::{SearchContext, SentQuery},
    kept::ScopedKeys,
    sessions,
};
use crate::{Error, Network};

/// How many of a batch's keys are saved at a time, so that they share their waits for the disk.
const WRITES_AT_ONCE: usize = 8;

/// Something that belongs to one keyword, with that keyword's place in the search.
pub(super) type Placed<T> = (usize, T);

/// What the sessions that obtain one search's keys share.
pub(super) struct Obtainer<'a> {
    pub(super) network: &'a Network,
    pub(super) context: &'a SearchContext<'a>,
    pub(super) kept: Option<&'a ScopedKeys>,
    /// Told of each keyword that has its keys.
    pub(super) progress: &'a (dyn Fn(u64) + Sync),
}

impl Obtainer<'_> {
    /// After a failure no further session begins. If keys are kept, those at work are finished,
    /// since their records are paid for.
    pub(super) async fn run(
        &self,
        wanted: Vec<Placed<Omega>>,
    ) -> Result<Vec<Placed<Arc<Grant>>>, Error> {
        let has_failed = AtomicBool::new(false);
        let mut outcomes = futures::stream::iter(sessions::divide(wanted, KEYWORD_BATCH))
            .take_while(|_| ready(!has_failed.load(Ordering::Relaxed)))
            .map(|keywords| self.session(keywords))
            .buffer_unordered(sessions::AT_ONCE)
            .boxed();
        let mut all = Vec::new();
        let mut first_error = None;
        while let Some(outcome) = outcomes.next().await {
            match outcome {
                Ok(grants) => all.extend(grants),
                Err(error) if self.kept.is_none() => return Err(error),
                Err(error) => {
                    has_failed.store(true, Ordering::Relaxed);
                    first_error.get_or_insert(error);
                }
            }
        }
        first_error.map_or(Ok(all), Err)
    }

    async fn session(&self, wanted: Vec<Placed<Omega>>) -> Result<Vec<Placed<Arc<Grant>>>, Error> {
        let network = &self.network.unlinked();
        if let [(place, omega)] = &wanted[..] {
            let grant = self.context.grant(network, omega, None).await?;
            return self.keep(vec![(*place, grant)]).await;
        }
        let (places, omegas): (Vec<_>, Vec<_>) = wanted.into_iter().unzip();
        let sent = Box::pin(self.context.submit_batch(network, &omegas)).await?;
        let (mut committed, unsettled): (Vec<_>, Vec<_>) =
            places.into_iter().zip(sent).partition(|(_, sent)| sent.block.is_some());

        let mut all = Vec::new();
        if let Some(grants) = Box::pin(self.grant_together(network, &committed)).await {
            let places = committed.drain(..).map(|(place, _)| place);
            all = self.keep(Vec::from_iter(places.zip(grants))).await?;
        }
        for (place, sent) in committed.into_iter().chain(unsettled) {
            let omega = sent.query.omega().clone();
            let grant = Box::pin(self.context.grant(network, &omega, Some(sent))).await?;
            all.extend(self.keep(vec![(place, grant)]).await?);
        }
        Ok(all)
    }

    /// The keys for committed records, unless they have to be asked for one by one.
    async fn grant_together(
        &self,
        network: &Network,
        committed: &[Placed<SentQuery>],
    ) -> Option<Vec<Grant>> {
        let roster = network.roster();
        if roster.with_role(Role::Tgc).into_iter().any(|tgc| roster.paillier_key(tgc).is_some()) {
            return None;
        }
        let mut queries = Vec::new();
        let mut blocks = Vec::new();
        for (_, SentQuery { query, block }) in committed {
            let block = block.as_ref()?;
            let periods = self.context.periods(network, query, block).await.ok()?;
            queries.push((query.clone(), periods));
            blocks.push(block);
        }
        let floor = blocks.iter().map(|block| block.height).max()?;
        let queries = &Arc::from(queries);
        let ask = |network: Network| async move { network.keys_batch(floor, queries).await };
        let keys = network.in_one_term(ask).await.ok()?;
        let all = queries.iter().zip(blocks).zip(keys);
        Some(all.map(|(((query, _), block), keys)| Grant::new(block, query, keys)).collect())
    }

    async fn keep(&self, grants: Vec<Placed<Grant>>) -> Result<Vec<Placed<Arc<Grant>>>, Error> {
        let grants = Vec::from_iter(grants.into_iter().map(|(place, it)| (place, Arc::new(it))));
        if let Some(kept) = self.kept {
            let keep = |grant| {
                let kept = kept.clone();
                blocking(move || kept.keep(grant))
            };
            let new = Vec::from_iter(grants.iter().map(|(_, grant)| grant.clone()));
            let writes = futures::stream::iter(new).map(keep).buffer_unordered(WRITES_AT_ONCE);
            // Each key is paid for, so one that cannot be written does not stop the others.
            let outcomes: Vec<_> = writes.boxed().collect().await;
            outcomes.into_iter().collect::<Result<(), _>>()?;
        }
        (self.progress)(grants.len() as u64);
        Ok(grants)
    }
}
