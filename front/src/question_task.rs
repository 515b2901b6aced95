//! A study's question as a person asks it, from its search to its [`QuestionOutcome`].
//!
//! As with any search, only [`QuestionTask::run`] makes records.

use tracedoor_client::{Error, User};
use tracedoor_question::Question;

use super::{Condition, QuestionOutcome, SearchTask, Typed, search_task::absent_column_warning};

pub struct QuestionTask {
    question: Question,
    search: SearchTask,
    /// Whether the events' table is wanted, which takes memory for each event.
    keeps_events: bool,
}

impl QuestionTask {
    /// `search` has the project, the owners, the tables' columns and the options.
    pub fn new(question: Question, mut search: SearchTask, keeps_events: bool) -> Self {
        let keywords = Vec::from_iter(question.sought().into_iter().map(Typed::from));
        search.conditions = vec![Condition::of(&keywords)];
        search.patients = true;
        search.options.unlisted = true;
        Self { question, search, keeps_events }
    }

    /// The most records that it can put on the ledger.
    pub fn records(&self) -> Result<usize, Error> {
        self.search.records()
    }

    /// How many records it would make now, with the keys that the user keeps.
    pub async fn would_make(&self, user: &User) -> Result<usize, Error> {
        self.search.would_make(user).await
    }

    /// What may be a mistake in its codes.
    pub fn doubts(&self) -> Vec<String> {
        [self.question.warnings(), &self.search.doubts()].concat()
    }

    pub async fn run(&self, user: &User) -> Result<QuestionOutcome, Error> {
        let answer = self.search.ask(user).await?;
        let mut warnings = self.search.warnings(&answer);
        for (criterion, owner) in answer.owners_without_families(&self.question) {
            let doubt = format!(
                "no family of \"{criterion}\" found anything at \"{}\", which may have uploaded no families",
                owner.as_str()
            );
            if !self.search.options.partial {
                let how = self.search.front.text("--partial");
                let advice = "list the codes themselves, or leave that owner out";
                return Err(Error::invalid(format!(
                    "{doubt}: {advice}, or accept that with {how}"
                )));
            }
            warnings.push(doubt);
        }
        let filter = &self.search.filter;
        let evaluated = user.evaluate(&answer, &self.question, filter, self.keeps_events).await?;
        warnings.extend(evaluated.absent_columns.iter().map(|name| absent_column_warning(name)));
        warnings.extend(evaluated.findings.warnings());
        let misconduct = user.network().misconduct();
        let question = self.question.clone();
        Ok(QuestionOutcome::new(question, answer, evaluated.findings, misconduct, warnings))
    }
}
