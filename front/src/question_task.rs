//! A study's question as a person asks it, from its search to its [`QuestionOutcome`].
//!
//! [`QuestionTask::run`] makes the records. Before it, only [`QuestionTask::would_make`] may make one.

use std::collections::HashMap;

use tracedoor_client::{Answer, CodeLists, Criteria, Error, Keyword, User};
use tracedoor_question::{Plan, Question, Unsettled};

use super::{
    Condition, MakesRecords, QuestionOutcome, SearchTask, Typed,
    code_lists::{ListedSearch, Planner},
    search_task::absent_column_warning,
};

/// By an owner's name, why its code list cannot be relied on.
type Doubts = HashMap<String, String>;

pub(super) struct QuestionPlan {
    plan: Plan,
    doubts: Doubts,
}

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

    pub async fn run(&self, user: &User) -> Result<QuestionOutcome, Error> {
        let search = ListedSearch::new(self, &self.search, user).await?;
        let (answer, QuestionPlan { plan, doubts }) = Box::pin(search.ask()).await?;
        let mut warnings = self.search.warnings(&answer);
        for unsettled in &plan.unsettled {
            match has_found_any(&answer, unsettled) {
                true => {
                    warnings.push(missing_ancestors(unsettled).unwrap_or(by_keyword(unsettled)))
                }
                false => warnings.push(self.accept(unsettled, &doubts)?),
            }
        }
        warnings.extend(plan.unmet.iter().map(|criterion| {
            format!("no owner's code list has an event with a code of \"{criterion}\": look it up with `tracedoor codes`")
        }));
        let filter = &self.search.filter;
        let evaluated = user.evaluate(&answer, &plan.question, filter, self.keeps_events).await?;
        let unseen = &evaluated.findings.unseen;
        warnings.extend(unseen.iter().filter(|it| !plan.unmet.contains(it)).map(|criterion| {
            format!("no event that was found has a code of \"{criterion}\": check its codes")
        }));
        warnings.extend(self.search.pool_hint(user, &answer).filter(|_| !unseen.is_empty()));
        warnings.extend(evaluated.absent_columns.iter().map(|name| absent_column_warning(name)));
        warnings.extend(evaluated.findings.warnings());
        let misconduct = user.network().misconduct();
        Ok(QuestionOutcome::new(plan.question, answer, evaluated.findings, misconduct, warnings))
    }

    /// An owner may have codes in a criterion's families that cannot be found. That is an error,
    /// or a warning if a partial answer will do.
    fn accept(&self, unsettled: &Unsettled, doubts: &Doubts) -> Result<String, Error> {
        let Unsettled { criterion, owner, keywords, .. } = unsettled;
        let cause = if let Some(cause) = missing_ancestors(unsettled) {
            cause
        } else if keywords.is_empty() {
            format!(
                "\"{owner}\" has uploaded no families, and its code list does not say which codes are in those of \"{criterion}\""
            )
        } else {
            let list = doubts.get(owner).map_or(String::new(), |doubt| format!(" ({doubt})"));
            format!(
                "no family of \"{criterion}\" found anything at \"{owner}\", which may have uploaded no families{list}"
            )
        };
        if self.search.options.partial {
            return Ok(cause);
        }
        let how = self.search.front.text("--partial");
        Err(Error::invalid(format!(
            "{cause}: list the codes themselves, or leave that owner out, or accept that with {how}"
        )))
    }
}

/// A family's keyword finds the family's own code even at an owner that had no tree.
fn missing_ancestors(
    Unsettled { criterion, owner, lacks_ancestors, .. }: &Unsettled,
) -> Option<String> {
    lacks_ancestors.then(|| {
        format!(
            "the code list of \"{owner}\" lacks the ancestors of codes that may be in a family of \"{criterion}\", so their events may be miscounted"
        )
    })
}

/// One hit does not show that each of the owner's uploads had the family's keyword.
fn by_keyword(Unsettled { criterion, owner, .. }: &Unsettled) -> String {
    format!(
        "no code list says what \"{owner}\" has in the families of \"{criterion}\", so only its uploads with families were searched"
    )
}

fn has_found_any(answer: &Answer, Unsettled { owner, keywords, .. }: &Unsettled) -> bool {
    keywords.iter().flat_map(|it| answer.owners_under(it)).any(|found| found.as_str() == owner)
}

impl MakesRecords for QuestionTask {
    fn records(&self) -> Result<usize, Error> {
        Ok(self.question.sought().len())
    }

    async fn would_make(&self, user: &User) -> Result<usize, Error> {
        ListedSearch::new(self, &self.search, user).await?.would_make().await
    }

    async fn needs_lists_first(&self, user: &User) -> Result<bool, Error> {
        ListedSearch::new(self, &self.search, user).await?.needs_lists_first().await
    }

    fn depends_on_lists(&self) -> bool {
        self.question.has_families() || self.question.sought().len() > 1
    }

    fn doubts(&self) -> Vec<String> {
        [self.question.warnings(), &self.search.doubts()].concat()
    }
}

impl Planner for QuestionTask {
    type Plan = QuestionPlan;

    fn has_families(&self) -> bool {
        self.question.has_families()
    }

    fn plan(&self, lists: &CodeLists) -> Result<(Criteria<Keyword>, QuestionPlan), Error> {
        let owners = lists.owners.iter().map(|it| (it.owner.as_str(), it.relied_on()));
        let plan = self.question.plan(owners).map_err(|why| Error::invalid(why.to_string()))?;
        let doubts =
            lists.owners.iter().filter_map(|it| Some((it.owner.as_str().into(), it.doubt()?)));
        let doubts = doubts.collect();
        // No search could settle these, so none is paid for.
        for unsettled in plan.unsettled.iter().filter(|it| it.keywords.is_empty()) {
            self.accept(unsettled, &doubts)?;
        }
        let mut criteria = self.search.by_keyword();
        criteria.groups = vec![plan.keywords.clone()];
        criteria.allows_empty_groups = true;
        Ok((criteria, QuestionPlan { plan, doubts }))
    }
}
