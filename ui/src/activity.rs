//! Where a person finds a job again, and learns what has become of it.

use maud::{Markup, html};

use crate::{
    html::{paged, quoted, table, time, title},
    jobs::{Job, Jobs, LARGE_RESULTS_KEPT, RESULTS_KEPT, Status},
    view::At,
};

pub(crate) const PATH: &str = "activity";
/// Above a page.
const REMINDERS: usize = 3;

pub(crate) fn page(jobs: &Jobs, at: &At) -> Markup {
    let all = jobs.all();
    let (shown, pager) = paged(at, all.len());
    let cells = |job: &Job| {
        let status = match job.status() {
            Status::Running(_) => html! { span.pill.warn { "running" } },
            Status::Ended(Ok(_), _) => html! { span.pill.good { "finished" } },
            Status::Ended(Err(_), _) => html! { span.pill.bad { "did not finish" } },
            Status::Dropped => html! { span.tag { "finished, and its page is dropped" } },
        };
        [html! { a href=(job.address()) { (quoted(&job.task)) } }, time(job.started), status]
    };
    html! {
        (title("Activity", "What you have done since the workbench started. All of it is forgotten when the workbench ends."))
        section #list .card {
            (table(["Task", "Started", "State"], all[shown].iter().map(|job| cells(job)))) (pager)
        }
        p { small { (what_is_kept()) } }
    }
}

fn what_is_kept() -> String {
    format!(
        "To save memory, the workbench keeps the {RESULTS_KEPT} answers to searches that you looked at last, and as many other results. At most {LARGE_RESULTS_KEPT} of those are previews of uploads."
    )
}

/// The jobs that are running, or whose end nobody has seen, other than the one that is `shown`.
pub(crate) fn reminders(jobs: &Jobs, shown: Option<u64>) -> Markup {
    let mut all = jobs.all();
    all.retain(|job| !job.is_seen() && Some(job.id) != shown);
    all.sort_by_key(|job| !job.is_running());
    html! {
        @for job in all.iter().take(REMINDERS) {
            p.notice.reminder.bad[job.has_failed()] role="status" {
                @if job.is_running() { "Still running: " } @else if job.has_failed() { "Did not finish: " } @else { "Finished: " }
                a href=(job.address()) { (quoted(&job.task)) }
            }
        }
        @if all.len() > REMINDERS { p.notice.reminder { a href=(PATH) { "See the others under Activity" } } }
    }
}

/// In place of a result that has made room for others.
pub(crate) fn dropped(job: &Job) -> Markup {
    html! {
        (title("This page is no longer kept", &what_is_kept()))
        section.card { dl {
            dt { "Task" } dd { (quoted(&job.task)) }
            dt { "Started" } dd { (time(job.started)) ", and it finished" }
        } }
        p.actions { a.button href=(job.back()) autofocus { "Go to its form" } }
    }
}

/// Above a result whose button has been used.
pub(crate) fn used(by: &Job) -> Markup {
    html! {
        p #used .notice role="status" {
            "You confirmed this at " (time(by.started)) ", so this page is out of date. "
            a href=(by.address()) { "See what came of it" }
        }
    }
}

/// The answer to a press that `earlier` has already carried out.
pub(crate) fn stale(earlier: &Job) -> Markup {
    html! {
        (title("Nothing was done this time", ""))
        p #error .notice.warn role="alert" {
            "You already confirmed this at " (time(earlier.started))
            ", and things may have changed since. To do it again, start from its form."
        }
        p.actions {
            a.button href=(earlier.back()) autofocus { "Start again" }
            a.button.plain href=(earlier.address()) { "See what happened then" }
        }
    }
}
