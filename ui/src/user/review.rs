//! What a search or a question will cost, before it is asked.
//!
//! Preparing a review makes no record, and its button makes no more than the review said.

use std::sync::Arc;

use futures::FutureExt;
use maud::{Markup, html};
use tracedoor_client::{
    Allowance, Error, ProjectId, RecordBudget, SearchOptions, User, project::ProjectRef,
};
use tracedoor_front::{
    HomeContext, MakesRecords, QuestionTask, SearchTask, count, few_readers_warning, number,
};

use super::{asked::Asked, code_lists, question::results::Run, results::Results};
use crate::{
    app::AppState,
    form::{Form, TaskError},
    html::{post, time, title, warnings},
    view::{At, Done, View, Work, done},
};

const FETCH: &str = "Fetch the lists, on the record";

pub(super) enum Task {
    Search(SearchTask),
    Question(QuestionTask),
    CodeLists,
}

/// What a form asks for.
pub(super) struct Plan {
    pub(super) task: Task,
    pub(super) name: Option<String>,
    pub(super) project: Option<ProjectId>,
    pub(super) options: SearchOptions,
    pub(super) asked: Asked,
    pub(super) doubts: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Cost {
    Records(usize),
    /// The code lists say which codes are worth a record, and fetching them takes one.
    ListsFirst,
}

impl Cost {
    fn records(self) -> usize {
        match self {
            Self::Records(records) => records,
            Self::ListsFirst => 1,
        }
    }
}

/// Why a review follows a run that had `made` some records.
fn cost_rose(made: usize) -> String {
    let so_far = match made {
        0 => "Nothing was searched".into(),
        _ => format!("It stopped after {}, whose keys are kept", count(made, "record")),
    };
    format!(
        "{so_far}. An owner has uploaded since the cost was worked out, so this now needs more records"
    )
}

impl Plan {
    async fn cost(&self, user: &User) -> Result<Cost, Error> {
        Ok(match &self.task {
            Task::Search(task) if task.needs_lists_first(user).await? => Cost::ListsFirst,
            Task::Question(task) if task.needs_lists_first(user).await? => Cost::ListsFirst,
            Task::Search(task) => Cost::Records(task.would_make(user).await?),
            Task::Question(task) => Cost::Records(task.would_make(user).await?),
            Task::CodeLists => {
                let project = self.project.map(ProjectRef::from);
                Cost::Records(user.code_lists_would_make(project.as_ref()).await?.into())
            }
        })
    }
}

struct Review {
    app: Arc<AppState>,
    plan: Arc<Plan>,
    cost: Cost,
    quota: Option<Allowance>,
    kept_keys: usize,
    warnings: Vec<String>,
}

pub(super) async fn prepare(app: Arc<AppState>, context: HomeContext, plan: Arc<Plan>) -> Done {
    done(Review::new(app, &context, plan).await?)
}

/// What makes no record is done at once.
pub(super) async fn prepare_unless_free(
    app: Arc<AppState>,
    context: HomeContext,
    plan: Arc<Plan>,
) -> Done {
    let review = Review::new(app, &context, plan).await?;
    if review.cost == Cost::Records(0) { review.run(context).await } else { done(review) }
}

impl Review {
    async fn new(
        app: Arc<AppState>,
        context: &HomeContext,
        plan: Arc<Plan>,
    ) -> Result<Self, TaskError> {
        // The form's own faults come before any that the members could report.
        match &plan.task {
            Task::Search(task) => task.records()?,
            Task::Question(task) => task.records()?,
            Task::CodeLists => 1,
        };
        let user = app.user.user(context)?;
        let cost = plan.cost(&user).await?;
        let mut warnings = plan.doubts.clone();
        if let Some(project) = plan.project {
            let readers = app.user.projects.readers(context, project).await?;
            warnings.extend(readers.and_then(few_readers_warning));
        }
        app.user.projects.choose(plan.project);
        let kept_keys = app.user.keys.len();
        Ok(Self { app, plan, cost, quota: user.allowance().await?, kept_keys, warnings })
    }

    async fn run(&self, context: HomeContext) -> Done {
        let budget = RecordBudget::new(self.cost.records());
        let user = self.app.user.user(&context)?.within(budget.clone());
        let outcome = Box::pin(self.run_as(&user, &context)).await;
        let Some(made) = budget.stopped_after() else { return outcome };
        let mut again = Self::new(self.app.clone(), &context, self.plan.clone()).await?;
        again.warnings.insert(0, cost_rose(made));
        done(again)
    }

    async fn run_as(&self, user: &User, context: &HomeContext) -> Done {
        let Self { app, plan, .. } = self;
        let fetch = || code_lists::fetch(&app.user, user, plan.project, plan.options);
        if self.cost == Cost::ListsFirst {
            fetch().await?;
            return done(Self::new(app.clone(), context, plan.clone()).await?);
        }
        let codes = app.user.codes_for(plan.project);
        match &plan.task {
            Task::Search(task) => done(Results::new(plan.clone(), codes, task.run(user).await?)),
            Task::Question(task) => done(Run::new(plan.clone(), codes, task.run(user).await?)),
            Task::CodeLists => done(fetch().await?),
        }
    }
}

impl View for Review {
    fn draw(&self, at: &At) -> Markup {
        let records = self.cost.records();
        let (lead, button) = match self.cost {
            _ if matches!(self.plan.task, Task::CodeLists) => (
                "The record stays on the ledger for good. A quorum of tracers can open it, and see that you fetched the code lists.",
                FETCH,
            ),
            Cost::ListsFirst => (
                "It fetches the owners' code lists, which say what is worth searching for. You then see what the search itself will cost.",
                FETCH,
            ),
            Cost::Records(0) => (
                "The workbench has a key for each code, or the owners' lists show that nobody has that code.",
                "Search",
            ),
            Cost::Records(_) => (
                "Each new keyword leaves one on the ledger, for good. A quorum of tracers can open it to your name and that keyword.",
                "Search, on the record",
            ),
        };
        let first = if self.cost == Cost::ListsFirst { " first" } else { "" };
        let fits = self.quota.is_none_or(|quota| records <= quota.left as usize);
        let buttons = html! {
            p.actions {
                @if fits { button #run autofocus { (button) } }
                a #change .button.plain href=(at.back) { "Change the question" }
            }
        };
        html! {
            (title(&format!("This will{first} make {}", count(records, "record")), lead))
            (warnings(&self.warnings))
            section #asked .card { (self.plan.asked.draw(&self.app.user.codes_for(self.plan.project))) }
            section #cost .card { dl {
                dt { "Your quota" }
                dd #quota {
                    @match self.quota {
                        Some(Allowance { left, limit, renews, .. }) => {
                            (number(left)) " of " (count(limit, "record")) " left, until " (time(renews))
                        }
                        None => "The consortium sets none",
                    }
                }
                dt { "Kept keys" }
                dd { (number(self.kept_keys)) ", in memory until the workbench ends. A kept key makes no new record." }
            } }
            @if !fits {
                div.notice.bad role="alert" { "That is more than you have left. Use fewer keywords, or wait until the quota renews." }
            }
            (post(&at.path, buttons))
        }
    }

    fn task(&self) -> Option<String> {
        Some(match (self.cost, &self.plan.task, &self.plan.name) {
            (Cost::ListsFirst, ..) => "Code lists, and a review".into(),
            (_, Task::CodeLists, _) => "Code lists".into(),
            (_, Task::Search(_), _) => "Search".into(),
            (_, _, None) => "Question".into(),
            (_, _, Some(name)) => format!("Question: {name}"),
        })
    }

    fn confirm(self: Arc<Self>, context: HomeContext, _: Form) -> Option<Work> {
        Some(async move { self.run(context).await }.boxed())
    }
}
