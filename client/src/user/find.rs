//! From keys to a list of documents. The servers see each keyword apart; AND, OR and NOT are
//! applied here.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use rand::{rngs::OsRng, seq::SliceRandom};
use tokio::time::{Instant, timeout_at};
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::{VocabularyKey, peks::OwnerId, segment::DocumentId};
use tracedoor_ledger::Catalogue;

use super::{
    Answer, Grant, Match, Question, SearchOptions,
    postings::{Documents, Lookup, Reading, unite},
    withholding::{Given, WrittenOff},
};
use crate::{
    Error, Failure, Fault, Faults, Network, api::BATCH, namesakes::owner_names, network::View,
};

pub(super) const TASK: &str = "search";
/// A server may be just now fetching a segment, or an owner erasing a match.
const PAUSES: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(500), Duration::from_secs(2)];
/// How long other servers get to add to a whole answer from the segments that are written off.
const GRACE: Duration = Duration::from_secs(1);

/// Which list of a [`Question`] a keyword is in.
#[derive(Clone, Copy)]
enum Clause {
    All,
    Any,
    Not,
}

/// One try at a search.
struct Attempt<'a> {
    network: &'a Network,
    vocabulary: &'a VocabularyKey,
    catalogue: Arc<Catalogue>,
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
        vocabulary: &VocabularyKey,
        question: &Question<Grant>,
        mut options: SearchOptions,
        mut catalogue: Arc<Catalogue>,
    ) -> Result<Answer, Error> {
        let mut pauses = PAUSES.into_iter();
        loop {
            let mut attempt = Attempt {
                network: self,
                vocabulary,
                catalogue: catalogue.clone(),
                options,
                faults: BTreeMap::new(),
                lacking: BTreeSet::new(),
                suspect: false,
                session_used: false,
            };
            match attempt.run(question).await {
                // Ask again, with proofs, to find out who is to blame.
                Ok(_) if attempt.suspect && !options.verify => options.verify = true,
                Err(error) if may_pass(&error) => {
                    tokio::time::sleep(pauses.next().ok_or(error)?).await;
                    let mark = self.survey_for(options).await?.catalogue();
                    if mark.count > catalogue.mark().count {
                        catalogue = Arc::new(self.catalogue(mark).await?);
                    }
                }
                settled => return settled,
            }
        }
    }
}

fn may_pass(error: &Error) -> bool {
    let gone = |(_, fault): &(_, Fault)| *fault == Fault::Declined(Failure::NotFound);
    match error {
        Error::Unavailable { faults, .. } => faults.0.iter().any(gone),
        other => matches!(other, Error::Incomplete { .. }),
    }
}

impl Attempt<'_> {
    async fn run(&mut self, question: &Question<Grant>) -> Result<Answer, Error> {
        let (kept, mut records) = (self.matches(question).await?, Vec::new());
        for record in question.terms().map(Grant::record) {
            if !records.contains(&record) {
                records.push(record);
            }
        }

        let faults = self.network.named(self.faults.clone().into_iter().collect());
        let owners = owner_names(&self.catalogue);
        let incomplete: Vec<_> = self.lacking.iter().map(|id| (*owners[id]).clone()).collect();
        if !incomplete.is_empty() && !self.options.partial {
            return Err(Error::Incomplete { owners: incomplete, faults });
        }
        let excused = faults.0.into_iter().filter(|(_, f)| !matches!(f, Fault::Dishonest(_)));
        let unanswered = Faults(excused.collect());
        let verified = self.options.verify && unanswered.0.is_empty();
        let written_off = self.written_off().owners;
        Ok(Answer {
            records,
            newer: kept.values().filter(|key| key.is_none()).count(),
            documents: self.describe(kept).await?,
            verified,
            unanswered,
            incomplete,
            written_off: written_off.iter().map(|id| (*owners[id]).clone()).collect(),
        })
    }

    fn written_off(&self) -> WrittenOff {
        WrittenOff::of(&self.catalogue, &self.network.terms())
    }

    /// Keywords are looked up in a random order, so that servers cannot tell their clauses.
    async fn matches(&mut self, question: &Question<Grant>) -> Result<Documents, Error> {
        let Question { all, any, not } = question;
        let mut terms = Vec::new();
        for (clause, grants) in [(Clause::All, all), (Clause::Any, any), (Clause::Not, not)] {
            terms.extend(grants.iter().map(|grant| (clause, grant)));
        }
        terms.shuffle(&mut OsRng);

        let (mut in_all, mut in_any, mut left_out) = (None, Documents::new(), BTreeSet::new());
        for (clause, grant) in terms {
            let found = self.lookup(grant).await?;
            match clause {
                Clause::All => in_all = Some(both(found, in_all.as_ref())),
                Clause::Any => unite(&mut in_any, found),
                Clause::Not => left_out.extend(found.into_keys()),
            }
        }
        let mut kept =
            if any.is_empty() { in_all.unwrap_or_default() } else { both(in_any, in_all.as_ref()) };
        kept.retain(|place, _| !left_out.contains(place));
        Ok(kept)
    }

    /// One keyword's documents: from as few servers as have every segment between them or, to
    /// verify, from all. No server says that it lacks a written-off segment, so while there is one,
    /// all are asked too.
    async fn lookup(&mut self, grant: &Grant) -> Result<Documents, Error> {
        // Each further keyword has a session of its own.
        let fresh =
            std::mem::replace(&mut self.session_used, true).then(|| self.network.unlinked());
        let network = fresh.as_ref().unwrap_or(self.network);
        let (vocabulary, verify) = (self.vocabulary, self.options.verify);
        let lookup = &Lookup {
            grant: grant.clone().into(),
            catalogue: self.catalogue.clone(),
            paths: verify,
        };
        let ask = |server| lookup.ask(network, vocabulary, server);
        let mut canvass = network.canvass(Some(Role::Cs), ask).patient();

        let ask_all = verify || !self.written_off().owners.is_empty();
        let (mut all, mut given, mut grace) = (None::<Reading>, Vec::new(), None);
        loop {
            let next = canvass.next(if ask_all { usize::MAX } else { 1 });
            let next = match grace {
                Some(end) => timeout_at(end, next).await.unwrap_or(None),
                None => next.await,
            };
            let Some((server, mut reading)) = next else { break };
            self.suspect |= reading.suspect;
            if !reading.lacking.is_empty() {
                canvass.blame(server, Failure::Lacking.into());
            }
            if verify {
                given.push(Given::new(server, &reading));
            }
            if let Some(before) = all.take() {
                unite(&mut reading.documents, before.documents);
                reading.lacking.retain(|owner| before.lacking.contains(owner));
            }
            if all.insert(reading).lacking.is_empty() && !verify {
                if !ask_all {
                    break;
                }
                grace.get_or_insert_with(|| Instant::now() + GRACE);
            }
        }
        let Some(all) = all else { return Err(canvass.failed(TASK)) };

        let withholds = |given: &Given| given.withholds(&all, &self.catalogue, &self.written_off());
        // It may be acting on a write-off that took effect a moment ago.
        if given.iter().any(withholds) {
            Box::pin(network.follow()).await;
        }
        for given in given.iter().filter(|given| withholds(given)) {
            canvass.blame(given.server, Fault::Dishonest("it left a match out"));
        }
        self.faults.extend(canvass.into_faults());
        self.lacking.extend(all.lacking);
        Ok(all.documents)
    }

    async fn describe(&mut self, documents: Documents) -> Result<Vec<Match>, Error> {
        let catalogue = self.catalogue.clone();
        let owners = owner_names(&catalogue);
        let mut matches = Vec::with_capacity(documents.len());
        let mut documents = documents.into_iter().filter_map(|((segment, slot), key)| {
            Some((&catalogue.segments()[segment as usize], slot, key?))
        });
        loop {
            let batch: Vec<_> = documents.by_ref().take(BATCH).collect();
            if batch.is_empty() {
                break;
            }
            let titles = self.network.titles(catalogue.mark().height, &batch).await?;
            for ((segment, slot, key), title) in batch.into_iter().zip(titles) {
                self.suspect |= title.is_none();
                let Some(((title, sealed), owner)) = title.zip(owners.get(&segment.manifest.owner))
                else {
                    continue;
                };
                let (id, name, size, place) =
                    (title.id, title.name, title.size, (segment.id, slot));
                matches.push(Match { id, owner: owner.clone(), name, size, place, key, sealed });
            }
        }
        matches.sort_unstable_by(|a, b| order(a).cmp(&order(b)));
        // A document that has gained keywords is there twice, until its old copy is erased.
        matches.dedup_by(|a, b| order(a) == order(b));
        Ok(matches)
    }
}

fn order(found: &Match) -> (&str, &str, DocumentId) {
    (found.owner.as_str(), &found.name, found.id)
}

/// `these`, narrowed to `those` if there is such a condition. Either's key opens a document.
fn both(mut these: Documents, those: Option<&Documents>) -> Documents {
    let Some(those) = those else { return these };
    these.retain(|place, key| {
        let other = those.get(place);
        *key = key.take().or_else(|| other?.clone());
        other.is_some()
    });
    these
}
