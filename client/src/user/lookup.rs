//! Asks the storage servers about each keyword, and compares what they say.
//!
//! The postings themselves go to [`Hits`] as they are opened. Here only their places are kept.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use futures::StreamExt;
use tokio::time::{Instant, timeout_at};
use tracedoor_api::KEYWORD_BATCH;
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::{VocabularyKey, peks::OwnerId};
use tracedoor_ledger::Catalogue;

use super::{
    Grant,
    find::TASK,
    hits::Hits,
    postings::{Lookup, ServerAnswer, ask_all},
    searched::Searched,
    sessions,
    withholding::{Given, WrittenOff},
};
use crate::{Error, Failure, Fault, Network};

const WITHHELD: Fault = Fault::Dishonest("it left a match out");
/// How long other servers get to add to a whole answer from the segments that are written off.
const GRACE: Duration = Duration::from_secs(1);
/// A server's work grows with the owners, so with more of them a batch has fewer keywords, down to this.
const SMALLEST_BATCH: usize = 4;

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

impl Gathered {
    /// Takes in one more server's answer. It is kept apart too if it is to be `compared`.
    fn with(before: Option<Self>, server: MemberId, mut all: ServerAnswer, compared: bool) -> Self {
        let mut given = Vec::from_iter(compared.then(|| Given::new(server, &all)));
        if let Some(before) = before {
            all.places.unite(before.all.places);
            all.lacking.retain(|owner| before.all.lacking.contains(owner));
            all.suspect |= before.all.suspect;
            given.splice(..0, before.given);
        }
        Self { all, given, faults: Vec::new() }
    }
}

impl Lookups<'_> {
    /// Keywords are looked up in a random order, so that servers cannot tell their clauses.
    pub(super) async fn run(
        &self,
        grants: &[&Grant],
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Shortfall, Error> {
        let batch = (KEYWORD_BATCH / self.searched.holders.len().max(1)).max(SMALLEST_BATCH);
        let sessions = sessions::divide(Vec::from_iter(0..grants.len()), batch);
        // Keywords that are kept apart also come one after another.
        let at_once = if sessions.len() == grants.len() { 1 } else { sessions::AT_ONCE };
        let session = |(n, keywords): (usize, Vec<usize>)| {
            // The first goes on in the session that has fetched the catalogue.
            let network = if n == 0 { self.network.clone() } else { self.network.unlinked() };
            self.session(
                network,
                keywords.into_iter().map(|at| self.lookup(at, grants[at])).collect(),
            )
        };
        let sessions = futures::stream::iter(sessions.into_iter().enumerate());
        let mut outcomes = sessions.map(session).buffer_unordered(at_once).boxed();
        let mut shortfall = Shortfall::default();
        while let Some(outcome) = outcomes.next().await {
            for gathered in outcome? {
                shortfall.suspect |= gathered.all.suspect;
                shortfall.faults.extend(gathered.faults);
                shortfall.lacking.extend(gathered.all.lacking);
                progress(1);
            }
        }
        Ok(shortfall)
    }

    fn written_off(&self) -> WrittenOff {
        WrittenOff::of(&self.catalogue, &self.network.terms(), &self.searched)
    }

    fn lookup(&self, keyword: usize, grant: &Grant) -> Lookup {
        let catalogue = self.catalogue.clone();
        let searched = self.searched.clone();
        let hinted = searched.holders.iter().any(|owner| catalogue.depth(*owner).is_some());
        Lookup {
            grant: grant.clone().into(),
            keyword,
            hits: self.hits.clone(),
            catalogue,
            searched,
            paths: self.verify,
            hinted,
        }
    }

    async fn session(
        &self,
        network: Network,
        lookups: Vec<Lookup>,
    ) -> Result<Vec<Gathered>, Error> {
        let mut all = self.gather(&network, &lookups).await?;
        if all.iter().any(|gathered| self.withholders(gathered).next().is_some()) {
            // A server may be acting on a write-off that took effect a moment ago.
            Box::pin(network.follow()).await;
            for (lookup, gathered) in lookups.into_iter().zip(&mut all) {
                Box::pin(self.blame_withholders(&network, lookup, gathered)).await?;
            }
        }
        Ok(all)
    }

    /// A server may also be acting on false hints, which would be their owner's fault. So it is asked
    /// again without them first.
    async fn blame_withholders(
        &self,
        network: &Network,
        lookup: Lookup,
        gathered: &mut Gathered,
    ) -> Result<(), Error> {
        if lookup.hinted && self.withholders(gathered).next().is_some() {
            for again in self.gather(network, &[Lookup { hinted: false, ..lookup }]).await? {
                let first = std::mem::replace(gathered, again);
                // What was proved stays proved, though its server may not answer twice.
                gathered.all.places.unite(first.all.places);
                gathered.all.suspect |= first.all.suspect;
                gathered.faults.extend(first.faults);
            }
        }
        for server in Vec::from_iter(self.withholders(gathered)) {
            network.note(server, &WITHHELD);
            gathered.faults.push((server, WITHHELD));
        }
        Ok(())
    }

    /// Asks as few servers as have every segment between them or, to verify, all. No server says
    /// that it lacks a written-off segment, so while there is one, all are asked too.
    async fn gather(&self, network: &Network, lookups: &[Lookup]) -> Result<Vec<Gathered>, Error> {
        let ask = |server| ask_all(lookups, network, self.vocabulary, server);
        let mut fanout = network.fanout(Some(Role::Cs), ask).patient();
        let verify = self.verify;
        let hears_all = verify || !self.written_off().owners.is_empty();
        let mut all = Vec::<Gathered>::new();
        let mut grace = None;
        loop {
            let next = fanout.next(if hears_all { usize::MAX } else { 1 });
            let next = match grace {
                Some(end) => timeout_at(end, next).await.unwrap_or(None),
                None => next.await,
            };
            let Some((server, answers)) = next else { break };
            if answers.iter().any(|answer| !answer.lacking.is_empty()) {
                fanout.blame(server, Failure::Lacking.into());
            }
            let mut before = all.into_iter();
            let add = |answer| Gathered::with(before.next(), server, answer, verify);
            all = answers.into_iter().map(add).collect();
            if all.iter().all(|gathered| gathered.all.lacking.is_empty()) && !verify {
                if !hears_all {
                    break;
                }
                grace.get_or_insert_with(|| Instant::now() + GRACE);
            }
        }
        let Some(first) = all.first_mut() else { return Err(fanout.failed(TASK)) };
        first.faults = fanout.into_faults();
        Ok(all)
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
