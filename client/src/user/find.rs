//! Searches the storage servers with keys that the user already has, and lists the matching documents.
//!
//! The servers are asked about each keyword separately, and AND, OR and NOT are applied here. An answer
//! that lacks some owner's segments is an error, unless the user accepts a partial answer or the
//! members have written those segments off. `find` is the loop of [`Layer::Find`]. Starting over uses
//! the same keys, and so makes no new record.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use rand::{rngs::OsRng, seq::SliceRandom};
use tokio::time::{Instant, timeout_at};
use tracedoor_api::BATCH;
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::{
    VocabularyKey,
    peks::OwnerId,
    segment::{DocumentId, DocumentKey},
};
use tracedoor_ledger::Catalogue;

use super::{
    Answer, Grant, Match, SearchOptions,
    criteria::{CompiledCriteria, KeywordSet},
    postings::{Documents, Lookup, Place, ServerAnswer, unite},
    searched::{Searched, parent_names},
    withholding::{Given, WrittenOff},
};
use crate::{
    Error, Failure, Fault, Faults, Network,
    network::View,
    owner_names::owner_names,
    retry::{Cause, Decision, Layer, PAUSES, decide},
};

pub(super) const TASK: &str = "search";
const WITHHELD: Fault = Fault::Dishonest("it left a match out");
/// How long other servers get to add to a whole answer from the segments that are written off.
const GRACE: Duration = Duration::from_secs(1);

/// The criteria, with the keys for them.
#[derive(Clone, Copy)]
pub(super) struct KeyedCriteria<'a> {
    pub(super) vocabulary: &'a VocabularyKey,
    /// In the order of the compiled keywords.
    pub(super) grants: &'a [&'a Grant],
    pub(super) compiled: &'a CompiledCriteria,
    /// Told of each keyword that has been looked up.
    pub(super) progress: &'a (dyn Fn(u64) + Sync),
}

/// A document that is under some keyword.
#[derive(Default)]
struct Hit {
    /// None if it was sealed after the period of those keywords' keys.
    key: Option<DocumentKey>,
    under: KeywordSet,
}

/// What the servers said of one keyword.
struct Gathered {
    all: ServerAnswer,
    /// Each server's own answer, if they are to be compared.
    given: Vec<Given>,
    faults: Vec<(MemberId, Fault)>,
}

/// One try at a search.
struct Attempt<'a> {
    network: &'a Network,
    keyed: KeyedCriteria<'a>,
    catalogue: Arc<Catalogue>,
    searched: Arc<Searched>,
    options: SearchOptions,
    faults: BTreeMap<MemberId, Fault>,
    lacking: BTreeSet<OwnerId>,
    /// Something did not open, and only proofs can show whether a server or an owner is to blame.
    suspect: bool,
    /// Whether the search's own session has carried a keyword.
    session_used: bool,
}

impl Network {
    /// To verify, every storage server is heard: an honest one knows of the latest segments.
    pub(super) async fn survey_for(&self, options: SearchOptions) -> Result<View, Error> {
        self.survey_with(options.verify.then_some(Role::Cs)).await
    }

    pub(super) async fn find(
        &self,
        keyed: KeyedCriteria<'_>,
        mut options: SearchOptions,
        mut catalogue: Arc<Catalogue>,
    ) -> Result<Answer, Error> {
        let mut pauses = PAUSES.into_iter();
        loop {
            let mut attempt = Attempt {
                network: self,
                keyed,
                catalogue: catalogue.clone(),
                searched: Searched::by(self, &catalogue).into(),
                options,
                faults: BTreeMap::new(),
                lacking: BTreeSet::new(),
                suspect: false,
                session_used: false,
            };
            let outcome = attempt.run().await;
            let cause = match &outcome {
                Ok(_) if attempt.suspect => Cause::Unopened,
                Ok(_) => return outcome,
                Err(error) => error.into(),
            };
            let layer =
                Layer::Find { has_pauses_left: pauses.len() > 0, has_proofs: options.verify };
            match decide(layer, cause) {
                Decision::RepeatWithProofs => options.verify = true,
                Decision::Wait => {
                    tokio::time::sleep(pauses.next().unwrap_or_default()).await;
                    let mark = self.survey_for(options).await?.catalogue();
                    if mark.count > catalogue.mark().count {
                        catalogue = Arc::new(self.catalogue(mark).await?);
                    }
                }
                _ => return outcome,
            }
        }
    }
}

impl Attempt<'_> {
    async fn run(&mut self) -> Result<Answer, Error> {
        let KeyedCriteria { grants, compiled, .. } = self.keyed;
        let kept = self.matches().await?;
        let faults = self.network.named(self.faults.clone().into_iter().collect());
        let chosen = |owner: &OwnerId| compiled.covers(owner);
        let incomplete = parent_names(&self.catalogue, &self.lacking, chosen);
        if !incomplete.is_empty() && !self.options.partial {
            return Err(Error::Incomplete { owners: incomplete, faults });
        }
        let excused = faults.0.into_iter().filter(|(_, f)| !matches!(f, Fault::Dishonest(_)));
        let unanswered = Faults(excused.collect());
        let verified = self.options.verify && unanswered.0.is_empty();
        let written_off = parent_names(&self.catalogue, &self.written_off().owners, chosen);
        let uploaders = self.catalogue.segments().iter().map(|segment| segment.manifest.owner);
        let uploaders = uploaders.filter(|owner| self.searched.holders.contains(owner)).collect();
        Ok(Answer {
            height: self.catalogue.mark().height,
            owners: parent_names(&self.catalogue, &uploaders, chosen),
            records: grants.iter().map(|grant| grant.record()).collect(),
            compiled: compiled.clone(),
            newer: kept.values().filter(|hit| hit.key.is_none()).count(),
            documents: self.describe(kept).await?,
            verified,
            unanswered,
            incomplete,
            written_off,
            ended: parent_names(&self.catalogue, &self.searched.ended, chosen),
            project: self.searched.project,
            readers: None,
        })
    }

    fn written_off(&self) -> WrittenOff {
        WrittenOff::of(&self.catalogue, &self.network.terms(), &self.searched)
    }

    /// Keywords are looked up in a random order, so that servers cannot tell their clauses.
    async fn matches(&mut self) -> Result<BTreeMap<Place, Hit>, Error> {
        let KeyedCriteria { grants, compiled, progress, .. } = self.keyed;
        let mut order = Vec::from_iter(0..grants.len());
        let mut hits = BTreeMap::<_, Hit>::new();
        order.shuffle(&mut OsRng);
        for keyword in order {
            for (place, key) in self.lookup(grants[keyword]).await? {
                let hit = hits.entry(place).or_default();
                hit.key = hit.key.take().or(key);
                hit.under.insert(keyword);
            }
            progress(1);
        }
        hits.retain(|(segment, _), hit| {
            let holder = self.catalogue.segments()[*segment as usize].manifest.owner;
            compiled.covers(&self.catalogue.parent(holder))
                && (compiled.per_patient || compiled.met(hit.under) == compiled.conditions())
        });
        Ok(hits)
    }

    /// One keyword's documents.
    async fn lookup(&mut self, grant: &Grant) -> Result<Documents, Error> {
        // Each further keyword has a session of its own.
        let fresh =
            std::mem::replace(&mut self.session_used, true).then(|| self.network.unlinked());
        let network = fresh.as_ref().unwrap_or(self.network);
        let catalogue = self.catalogue.clone();
        let searched = self.searched.clone();
        let hinted = searched.holders.iter().any(|owner| catalogue.depth(*owner).is_some());
        let lookup = Lookup {
            grant: grant.clone().into(),
            catalogue,
            searched,
            paths: self.options.verify,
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
                unite(&mut gathered.all.documents, first.all.documents);
                gathered.all.suspect |= first.all.suspect;
                gathered.faults.extend(first.faults);
            }
        }
        for server in Vec::from_iter(self.withholders(&gathered)) {
            network.note(server, &WITHHELD);
            gathered.faults.push((server, WITHHELD));
        }
        self.suspect |= gathered.all.suspect;
        self.faults.extend(gathered.faults);
        self.lacking.extend(gathered.all.lacking);
        Ok(gathered.all.documents)
    }

    /// Asks as few servers as have every segment between them or, to verify, all. No server says
    /// that it lacks a written-off segment, so while there is one, all are asked too.
    async fn gather(&self, network: &Network, lookup: &Lookup) -> Result<Gathered, Error> {
        let ask = |server| lookup.ask(network, self.keyed.vocabulary, server);
        let mut fanout = network.fanout(Some(Role::Cs), ask).patient();
        let verify = self.options.verify;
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
                unite(&mut answer.documents, before.documents);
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

    async fn describe(&mut self, documents: BTreeMap<Place, Hit>) -> Result<Vec<Match>, Error> {
        let catalogue = self.catalogue.clone();
        let owners = owner_names(&catalogue);
        let mut matches = Vec::with_capacity(documents.len());
        let mut documents = documents.into_iter().filter_map(|((segment, slot), hit)| {
            Some(((&catalogue.segments()[segment as usize], slot, hit.key?), hit.under))
        });
        loop {
            let (batch, marks): (Vec<_>, Vec<_>) = documents.by_ref().take(BATCH).unzip();
            if batch.is_empty() {
                break;
            }
            let titles = self.network.titles(catalogue.mark().height, &batch).await?;
            for (((segment, slot, key), title), under) in batch.into_iter().zip(titles).zip(marks) {
                self.suspect |= title.is_none();
                let Some(((title, sealed), owner)) =
                    title.zip(owners.get(&catalogue.parent(segment.manifest.owner)))
                else {
                    continue;
                };
                let id = title.id;
                let name = title.name;
                let size = title.size;
                let place = (segment.id, slot);
                matches.push(Match {
                    id,
                    owner: owner.clone(),
                    name,
                    size,
                    place,
                    key,
                    sealed,
                    under,
                    readership: self.network.readership().cloned(),
                });
            }
        }
        matches.sort_unstable_by(|a, b| order(a).cmp(&order(b)));
        // A document that has gained keywords is there twice, until its old copy is erased.
        matches.dedup_by(|copy, kept| {
            let same = order(copy) == order(kept);
            if same {
                kept.under = kept.under.union(copy.under);
            }
            same
        });
        Ok(matches)
    }
}

fn order(found: &Match) -> (&str, &str, DocumentId) {
    (found.owner.as_str(), &found.name, found.id)
}
