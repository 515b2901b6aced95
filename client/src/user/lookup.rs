//! Asks the storage servers about each keyword, and compares what they say.
//!
//! The postings themselves go to [`Hits`] as they are opened. Here only their places are kept.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use rand::{rngs::OsRng, seq::SliceRandom};
use tokio::time::{Instant, timeout_at};
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::{VocabularyKey, peks::OwnerId};
use tracedoor_ledger::Catalogue;

use super::{
    Grant,
    find::TASK,
    hits::Hits,
    postings::{Lookup, ServerAnswer},
    searched::Searched,
    withholding::{Given, WrittenOff},
};
use crate::{Error, Failure, Fault, Network};

const WITHHELD: Fault = Fault::Dishonest("it left a match out");
/// How long other servers get to add to a whole answer from the segments that are written off.
const GRACE: Duration = Duration::from_secs(1);

/// Where the keywords of one try at a search are looked up, and where their postings go.
pub(super) struct Lookups<'a> {
    pub(super) network: &'a Network,
    pub(super) vocabulary: &'a VocabularyKey,
    pub(super) catalogue: Arc<Catalogue>,
    pub(super) searched: Arc<Searched>,
    pub(super) verify: bool,
    pub(super) hits: Arc<Hits>,
}

/// How the servers' answers fell short, over all the keywords.
#[derive(Default)]
pub(super) struct Shortfall {
    pub(super) faults: BTreeMap<MemberId, Fault>,
    /// The owners for which no answer was whole.
    pub(super) lacking: BTreeSet<OwnerId>,
    /// A posting did not open.
    pub(super) suspect: bool,
}

/// What the servers said of one keyword.
struct Gathered {
    all: ServerAnswer,
    /// Each server's own answer, if they are to be compared.
    given: Vec<Given>,
    faults: Vec<(MemberId, Fault)>,
}

impl Lookups<'_> {
    /// Keywords are looked up in a random order, so that servers cannot tell their clauses.
    pub(super) async fn run(
        &self,
        grants: &[&Grant],
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Shortfall, Error> {
        let mut order = Vec::from_iter(0..grants.len());
        order.shuffle(&mut OsRng);
        let mut shortfall = Shortfall::default();
        for (asked, keyword) in order.into_iter().enumerate() {
            // Each further keyword has a session of its own.
            let fresh = (asked > 0).then(|| self.network.unlinked());
            let network = fresh.as_ref().unwrap_or(self.network);
            let gathered = self.lookup(network, keyword, grants[keyword]).await?;
            shortfall.suspect |= gathered.all.suspect;
            shortfall.faults.extend(gathered.faults);
            shortfall.lacking.extend(gathered.all.lacking);
            progress(1);
        }
        Ok(shortfall)
    }

    fn written_off(&self) -> WrittenOff {
        WrittenOff::of(&self.catalogue, &self.network.terms(), &self.searched)
    }

    async fn lookup(
        &self,
        network: &Network,
        keyword: usize,
        grant: &Grant,
    ) -> Result<Gathered, Error> {
        let catalogue = self.catalogue.clone();
        let searched = self.searched.clone();
        let hinted = searched.holders.iter().any(|owner| catalogue.depth(*owner).is_some());
        let lookup = Lookup {
            grant: grant.clone().into(),
            keyword,
            hits: self.hits.clone(),
            catalogue,
            searched,
            paths: self.verify,
            hinted,
        };

        let mut gathered = self.gather(network, &lookup).await?;
        if self.withholders(&gathered).next().is_some() {
            // A server may be acting on a write-off that took effect a moment ago,
            Box::pin(network.follow()).await;
            // or on false hints, which would be their owner's fault.
            if hinted {
                let again =
                    Box::pin(self.gather(network, &Lookup { hinted: false, ..lookup })).await?;
                let first = std::mem::replace(&mut gathered, again);
                // What was proved stays proved, though its server may not answer twice.
                gathered.all.places.unite(first.all.places);
                gathered.all.suspect |= first.all.suspect;
                gathered.faults.extend(first.faults);
            }
        }
        for server in Vec::from_iter(self.withholders(&gathered)) {
            network.note(server, &WITHHELD);
            gathered.faults.push((server, WITHHELD));
        }
        Ok(gathered)
    }

    /// Asks as few servers as have every segment between them or, to verify, all. No server says
    /// that it lacks a written-off segment, so while there is one, all are asked too.
    async fn gather(&self, network: &Network, lookup: &Lookup) -> Result<Gathered, Error> {
        let ask = |server| lookup.ask(network, self.vocabulary, server);
        let mut fanout = network.fanout(Some(Role::Cs), ask).patient();
        let verify = self.verify;
        let ask_all = verify || !self.written_off().owners.is_empty();
        let mut all = None::<ServerAnswer>;
        let mut given = Vec::new();
        let mut grace = None;
        loop {
            let next = fanout.next(if ask_all { usize::MAX } else { 1 });
            let next = match grace {
                Some(end) => timeout_at(end, next).await.unwrap_or(None),
                None => next.await,
            };
            let Some((server, mut answer)) = next else { break };
            if !answer.lacking.is_empty() {
                fanout.blame(server, Failure::Lacking.into());
            }
            if verify {
                given.push(Given::new(server, &answer));
            }
            if let Some(before) = all.take() {
                answer.places.unite(before.places);
                answer.lacking.retain(|owner| before.lacking.contains(owner));
                answer.suspect |= before.suspect;
            }
            if all.insert(answer).lacking.is_empty() && !verify {
                if !ask_all {
                    break;
                }
                grace.get_or_insert_with(|| Instant::now() + GRACE);
            }
        }
        let Some(all) = all else { return Err(fanout.failed(TASK)) };
        Ok(Gathered { all, given, faults: fanout.into_faults() })
    }

    /// The servers that left out a match which another proved.
    fn withholders(
        &self,
        Gathered { all, given, .. }: &Gathered,
    ) -> impl Iterator<Item = MemberId> {
        let off = self.written_off();
        let withholds = move |given: &&Given| given.withholds(all, &self.catalogue, &off);
        given.iter().filter(withholds).map(|given| given.server)
    }
}
