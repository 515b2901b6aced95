//! Answers a study's question from the documents that a search found.
//!
//! As in `examine`, every document of the answer is downloaded, so no server learns which of them
//! counted.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use tracedoor_config::Name;
use tracedoor_import::Examiner;
use tracedoor_question::{Evaluation, Findings, Question};

use super::{
    Answer, Filter, Match, User,
    reading::{DocumentReader, Downloaded},
};
use crate::Error;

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
    examiner: Examiner,
    evaluation: Evaluation<Arc<Name>>,
    /// For each keyword of the search, its place among the question's.
    places: Vec<Option<usize>>,
}

impl DocumentReader for QuestionReader {
    fn read(&mut self, Downloaded { document, content, whole, under, .. }: Downloaded<'_>) {
        let under = Vec::from_iter(under.iter().filter_map(|place| self.places[*place]));
        let events = self.examiner.events(&document.name, content, whole);
        self.evaluation.take_document(&document.owner, events, &under);
    }
}

impl User {
    /// Downloads every document of a search per patient for `Question::sought`, and puts its events
    /// to the question. Of the filter, only the columns count.
    #[doc(hidden)]
    pub async fn evaluate(
        &self,
        answer: &Answer,
        question: &Question,
        filter: &Filter,
        keeps_events: bool,
    ) -> Result<Evaluated, Error> {
        let keywords = Vec::from_iter(question.keywords().iter().cloned().map(Some));
        let patient = filter.patient_column.clone();
        let date = filter.date_column.clone();
        let reader = QuestionReader {
            examiner: Examiner::new(&keywords, patient, date),
            evaluation: Evaluation::new(question.clone(), keeps_events),
            places: answer.places_in(question),
        };
        let reader = self.read_all(answer, reader, None).await?.reader;
        let findings = reader.evaluation.finish().map_err(|why| Error::invalid(why.to_string()))?;
        Ok(Evaluated { findings, absent_columns: reader.examiner.absent_columns() })
    }
}

impl Answer {
    fn places_in(&self, question: &Question) -> Vec<Option<usize>> {
        let places: HashMap<_, _> = question.keywords().iter().zip(0..).collect();
        let own = self.compiled.keywords.iter();
        own.map(|keyword| places.get(keyword.as_ref()?).copied()).collect()
    }

    /// Each criterion's name, with each owner at which none of its families found anything.
    #[doc(hidden)]
    pub fn owners_without_families<'a>(
        &'a self,
        question: &'a Question,
    ) -> Vec<(&'a str, &'a Name)> {
        let places = self.places_in(question);
        let mut all = Vec::new();
        for (criterion, families) in question.families() {
            let is_family = |at: &usize| places[*at].is_some_and(|place| families.contains(&place));
            let families = (0..places.len()).filter(is_family).collect();
            let found = self.documents.iter().filter(|one| one.under.meets(families));
            let found: HashSet<_> = found.map(|one: &Match| one.owner.as_str()).collect();
            let lacking = self.owners.iter().filter(|owner| !found.contains(owner.as_str()));
            all.extend(lacking.map(|owner| (criterion, owner)));
        }
        all
    }
}
