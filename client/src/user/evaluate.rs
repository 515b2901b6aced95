//! Answers a study's question from the documents that a search found.
//!
//! As in `examine`, every match is downloaded, so no server learns which of them counted. The matches
//! are listed and read a page at a time, and all that is kept of each is half of its id, since a document
//! that is stored twice must count once.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use tracedoor_config::Name;
use tracedoor_crypto::segment::DocumentId;
use tracedoor_import::{DocumentEvents, Examiner, Merge};
use tracedoor_ledger::{Catalogue, entry::Manifest};
use tracedoor_question::{Evaluation, Findings, Question};

use super::{
    Answer, Filter, Match, User,
    matches::Matches,
    reading::{DocumentReader, Downloaded, Reading},
};
use crate::{
    Error, Stage,
    retry::{Decision, Layer, PAUSES, decide},
};

/// What a question came to.
#[derive(Clone)]
#[non_exhaustive]
pub struct Evaluated {
    /// The cohort, and the steps to it.
    pub findings: Findings<Arc<Name>>,
    /// The filter's columns that none of the tables has.
    pub absent_columns: Vec<String>,
}

struct QuestionReader {
    question: Question,
    evaluation: Evaluation<Arc<Name>>,
    /// For each keyword of the search, its place among the question's.
    places: Vec<Option<usize>>,
    /// Each with its document's number. A later merge can undo an earlier one, so they are held back
    /// until they can be put in the order of their uploads.
    merges: Vec<(usize, Arc<Name>, Merge)>,
}

impl DocumentReader for QuestionReader {
    type Parsed = DocumentEvents;

    fn parse(examiner: &mut Examiner, downloaded: Downloaded<'_>) -> DocumentEvents {
        examiner.events(&downloaded.document.name, downloaded.content, downloaded.whole)
    }

    fn take(
        &mut self,
        number: usize,
        Match { owner, under, .. }: &Match,
        mut read: DocumentEvents,
    ) {
        let under = Vec::from_iter(under.iter().filter_map(|place| self.places[place]));
        self.merges.extend(read.merges.drain(..).map(|merge| (number, owner.clone(), merge)));
        self.question.add_families(owner.as_str(), &mut read);
        self.evaluation.take_document(owner, read, &under);
    }
}

impl QuestionReader {
    fn finish(mut self) -> Result<Findings<Arc<Name>>, Error> {
        self.merges.sort_by_key(|(number, ..)| *number);
        for (_, owner, merge) in self.merges {
            self.evaluation.merge(&owner, merge);
        }
        self.evaluation.finish().map_err(|why| Error::invalid(why.to_string()))
    }
}

impl User {
    /// Downloads every match of an `unlisted` search per patient for a `Plan`'s keywords, and puts its
    /// events to the question. Of the filter, only the columns count.
    ///
    /// If an owner erases a match meanwhile, it starts again without the erased ones, and counts them.
    #[doc(hidden)]
    pub async fn evaluate(
        &self,
        answer: &Answer,
        question: &Question,
        filter: &Filter,
        keeps_events: bool,
    ) -> Result<Evaluated, Error> {
        let matches = answer.unlisted.as_ref();
        let matches =
            matches.ok_or_else(|| Error::invalid("a question needs an unlisted search"))?;
        let keywords = Vec::from_iter(question.keywords().iter().cloned().map(Some));
        let mut latest = matches.catalogue().clone();
        let mut pauses = PAUSES.into_iter();
        loop {
            let reader = QuestionReader {
                question: question.clone(),
                evaluation: Evaluation::new(question.clone(), keeps_events),
                places: answer.places_in(question),
                merges: Vec::new(),
            };
            let meter = self.network.progress().begin(Stage::Reading, None);
            let reading = Reading::new(reader, || filter.examiner(&keywords), meter);
            let error = match self.read_matches(matches, latest.clone(), reading).await {
                Ok(evaluated) => return Ok(evaluated),
                Err(error) => error,
            };
            let layer = Layer::Find { has_pauses_left: pauses.len() > 0, has_proofs: true };
            if decide(layer, (&error).into()) != Decision::Wait {
                return Err(error);
            }
            tokio::time::sleep(pauses.next().unwrap_or_default()).await;
            latest = self.network.unlinked().later_catalogue(latest, None).await?;
        }
    }

    async fn read_matches(
        &self,
        matches: &Arc<Matches>,
        latest: Arc<Catalogue>,
        mut reading: Reading<QuestionReader>,
    ) -> Result<Evaluated, Error> {
        let network = matches.reader_on(&self.network.unlinked());
        let mut pages = matches.pages(latest);
        let mut seen = HashMap::<Arc<Name>, BTreeSet<u128>>::new();
        let mut next = pages.next(&network).await?;
        while let Some(page) = next {
            for ((segment, slot), found) in page {
                if seen.entry(found.owner.clone()).or_default().insert(half_of(found.id)) {
                    let start = segment as usize * Manifest::MAX_DOCUMENTS as usize;
                    reading.queue.push_back((start + slot.0 as usize, found));
                }
            }
            (reading, next) = tokio::try_join!(network.download(reading), pages.next(&network))?;
        }
        drop(seen);
        let absent_columns = reading.absent_columns();
        let mut findings = reading.into_reader().finish()?;
        findings.counts.unreadable += pages.unopened;
        findings.counts.erased = pages.erased();
        Ok(Evaluated { findings, absent_columns })
    }
}

/// Enough to tell one owner's documents apart. Only that owner could make two of them agree.
fn half_of(DocumentId(id): DocumentId) -> u128 {
    u128::from_le_bytes(std::array::from_fn(|at| id.0[at]))
}

impl Answer {
    fn places_in(&self, question: &Question) -> Vec<Option<usize>> {
        let places: HashMap<_, _> = question.keywords().iter().zip(0..).collect();
        let own = self.compiled.keywords.iter();
        own.map(|keyword| places.get(keyword.as_ref()?).copied()).collect()
    }
}
