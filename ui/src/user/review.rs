//! What a question will cost, before it is asked.

use std::sync::Arc;

use futures::FutureExt;
use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::{Allowance, Answer, User};
use tracedoor_front::{Front, HomeContext, SearchTask, Typed, count, number};

use super::{question, results::Results};
use crate::{
    codes::Codes,
    form::Form,
    html::{post, quoted, time, title, warnings},
    view::{At, Done, View, Work, done},
};

struct Review {
    task: SearchTask,
    records: usize,
    quota: Option<Allowance>,
    codes: Arc<Codes>,
}

pub(crate) async fn prepare(context: HomeContext, form: Form, codes: Arc<Codes>) -> Done {
    let task = blocking(move || question::read(&form)).await?;
    task.prepare()?;
    let records = task.records()?;
    let user = context.user()?;
    done(Review { task, records, quota: user.allowance().await?, codes })
}

impl Review {
    fn keywords(&self, all: &[Typed]) -> Markup {
        html! {
            @for Typed { keyword, .. } in all {
                span.chip {
                    b { (quoted(keyword.as_str())) }
                    @if let Some(meaning) = self.codes.meaning(keyword) { " " (quoted(meaning)) }
                }
            }
        }
    }
}

impl View for Review {
    fn draw(&self, at: &At) -> Markup {
        let SearchTask { conditions, not, owners, project, patients, filter, .. } = &self.task;
        let fits = self.quota.is_none_or(|quota| self.records <= quota.left as usize);
        let buttons = html! {
            p.actions {
                @if fits { button #run autofocus { "Search, on the record" } }
                a.button.plain href=(at.back) { "Change the question" }
            }
        };
        html! {
            (title(
                &format!("This will make {}", count(self.records, "record")),
                "Each keyword leaves one on the ledger, for good. A quorum of tracers can open it to your name and that keyword.",
            ))
            (warnings(&self.task.doubts()))
            section.card { dl {
                dt { "Find" } dd { @if *patients { "Patients" } @else { "Documents" } }
                @for (n, condition) in conditions.iter().enumerate() {
                    dt { @if n == 0 { "With any of" } @else { "And any of" } }
                    dd { (self.keywords(&condition.keywords)) }
                }
                @if !not.is_empty() { dt { "And none of" } dd { (self.keywords(not)) } }
                @if let Some(project) = project { dt { "In the project" } dd { (quoted(&project.to_string())) } }
                @if let Some(since) = filter.since { dt { "From" } dd { (since) } }
                @if let Some(until) = filter.until { dt { "Until" } dd { (until) } }
                @if !owners.is_empty() {
                    dt { "Only at" } dd { @for owner in owners { span.chip { (quoted(owner.as_str())) } } }
                }
                dt { "Your quota" }
                dd #quota {
                    @match self.quota {
                        Some(Allowance { left, limit, renews, .. }) => {
                            (number(left)) " of " (count(limit, "record")) " left, until " (time(renews))
                        }
                        None => "The consortium sets none",
                    }
                }
            } }
            @if !fits {
                div.notice.bad role="alert" { "That is more than you have left. Use fewer keywords, or wait until the quota renews." }
            }
            (post(&at.path, buttons))
        }
    }

    fn task(&self) -> Option<String> {
        Some("Search".into())
    }

    fn confirm(self: Arc<Self>, context: HomeContext, _: Form) -> Option<Work> {
        let search = async move {
            let user = context.user()?;
            let answer = self.task.ask(&user).await?;
            read(self, &user, answer).await
        };
        Some(search.boxed())
    }
}

async fn read(review: Arc<Review>, user: &User, answer: Answer) -> Done {
    match review.task.read(user, answer.clone()).await {
        Ok(outcome) => done(Results::new(outcome)),
        Err(error) => done(Unread { review, answer, cause: Front::Workbench.error(&error) }),
    }
}

/// A search whose records are made, and whose documents could not be fetched.
struct Unread {
    review: Arc<Review>,
    answer: Answer,
    cause: String,
}

impl View for Unread {
    fn draw(&self, at: &At) -> Markup {
        let lead = format!(
            "The search made {}. Trying again makes none.",
            count(self.answer.records.len(), "record")
        );
        html! {
            (title("The matches could not be read", &lead))
            (warnings(std::slice::from_ref(&self.cause)))
            section #records .card {
                h2 { "On the ledger as" }
                @for record in &self.answer.records { p { code { (record) } } }
            }
            (post(&at.path, html! { p.actions { button #again autofocus { "Try again" } } }))
        }
    }

    fn confirm(self: Arc<Self>, context: HomeContext, _: Form) -> Option<Work> {
        let again = async move {
            let user = context.user()?;
            read(self.review.clone(), &user, self.answer.clone()).await
        };
        Some(again.boxed())
    }
}
