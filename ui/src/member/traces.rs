//! Trace requests: making, approving and opening them.

use maud::{Markup, html};
use tracedoor_client::{Case, Kind, Period, Scope, Selection, Tracer};
use tracedoor_front::{HomeContext, count, number, traces};

use super::report;
use crate::{
    form::{Field, Form, TaskError},
    html::{Inputs, button, paged, post_once, quoted, success, time, title},
    view::{At, Done, done},
};

pub(super) const SINCE: Field = Field("since", "From");
pub(super) const UNTIL: Field = Field("until", "Until");
pub(super) const REASON: Field =
    Field("reason", "Reason, which anyone can read: name no patient or user");
pub(super) const SCOPE: Field = Field("scope", "Reveal");
const RECORDS: Field = Field("records", "Or these records, one on each line");
const APPROVE: Field = Field("approve", "Request");
const OPEN: Field = Field("open", "Request");
const RECORDS_SHOWN: usize = 100;

const SCOPES: [(&str, &str); 3] =
    [("both", "Who asked, and for what"), ("identity", "Who asked"), ("keyword", "For what")];

/// One request, with what this member can do about it. `page` takes the buttons.
pub(super) fn case(context: &HomeContext, tracer: &Tracer, case: &Case, page: &str) -> Markup {
    let terms = &tracer.network().terms();
    let request = &case.request;
    let id = case.id.to_string();
    let me = context.home.member().ok().map(|keys| keys.id);
    let what = match request.scope {
        Scope::Identity => "the identity",
        Scope::Keyword => "the keyword",
        Scope::Both => "identity and keyword",
    };
    let can_approve =
        !case.approved && !case.lapsed && me.is_some_and(|me| !case.approvers.contains(&me));
    html! {
        div.item {
            div {
                p.reason { (quoted(&request.reason)) }
                p { small { (terms.name(request.author)) " asked for " (what) " in " (count(request.records.len(), "record")) " · " (time(case.time)) } }
                p {
                    @if case.approved { span.pill.good { "approved" } }
                    @else if case.lapsed { span.pill { "lapsed" } }
                    @else { span.pill.warn { "pending" } }
                    " " small { (case.approvers.len()) " of " (case.needed) " needed: " (traces::approvers(case, terms).join(", ")) }
                }
                details {
                    summary { "Request " code { (id[..16]) } }
                    @if let Some(since) = request.period.since { p { small { "From " (time(since)) } } }
                    @if let Some(until) = request.period.until { p { small { "Until " (time(until)) } } }
                    p { @for record in request.records.iter().take(RECORDS_SHOWN) { code { (format!("{record:.16}")) } " " } }
                    @if request.records.len() > RECORDS_SHOWN { small { "and " (number(request.records.len() - RECORDS_SHOWN)) " more" } }
                }
            }
            @if can_approve { (button(page, &[(APPROVE, &id)], "Approve")) }
            @if case.approved && me == Some(request.author) { (button(page, &[(OPEN, &id)], "Open")) }
        }
    }
}

pub(crate) async fn page(context: &HomeContext, form: &Form, at: &At) -> Result<Markup, TaskError> {
    let tracer = context.tracer()?;
    let inputs = Inputs(form);
    let mut cases = tracer.list().await?;
    cases.reverse();
    cases.sort_by_key(|case| case.approved || case.lapsed);
    let (shown, pager) = paged(at, cases.len());
    let asking = html! {
        div.fields { (inputs.line(SINCE, "2026-03-01")) (inputs.line(UNTIL, "Optional")) (inputs.choice(SCOPE, &SCOPES)) }
        (inputs.lines(RECORDS, "Their ids, or the first eight digits")) (inputs.line(REASON, "Complaint 2026-114"))
        p.actions { button #request { "Ask the other tracers" } small { "This counts as your approval." } }
    };
    Ok(html! {
        (title("Trace requests", "Once enough tracers approve, a request's author can open its records. An approval cannot be taken back."))
        section #list .card {
            @if cases.is_empty() { p.empty { "No tracer has asked to open a record." } }
            @for one in &cases[shown] { article { (case(context, &tracer, one, "traces")) } }
            (pager)
        }
        section.card { h2 { "New request" } (post_once("traces", asking)) }
    })
}

pub(crate) async fn act(context: HomeContext, form: Form) -> Done {
    act_from("traces", &context, &form).await
}

pub(super) async fn act_from(page: &str, context: &HomeContext, form: &Form) -> Done {
    let tracer = context.tracer()?;
    if let Some(id) = form.optional(OPEN)? {
        return report::open(&tracer, id).await;
    }
    if let Some(id) = form.optional(APPROVE)? {
        return done(told("You approved the request", &tracer.approve(id).await?, &[], page));
    }
    let until = form.get(UNTIL).map(traces::until).transpose().map_err(|it| UNTIL.wrong(it))?;
    let period = Period { since: form.optional(SINCE)?, until };
    let selection = match (&form.list(RECORDS)?[..], period == Period::default()) {
        ([], true) => return Err(SINCE.wrong("give a date")),
        ([], false) => Selection::Period(period),
        (ids, true) => Selection::Records(tracer.network().resolve(Some(Kind::Query), ids).await?),
        (_, false) => return Err(RECORDS.wrong("give records or dates, and not both")),
    };
    let reason: String = form.required(REASON)?;
    let case = tracer.request(selection, form.required(SCOPE)?, &reason).await?;
    done(told("The request is on the ledger", &case, &[], page))
}

pub(super) fn told(heading: &str, case: &Case, warnings: &[String], page: &str) -> Markup {
    let next = match case.needed.saturating_sub(case.approvers.len()) {
        0 => "Its author can open it now".into(),
        more => format!("{} must approve it", count(more, "more tracer")),
    };
    let lead = format!("It covers {}. {next}.", count(case.request.records.len(), "record"));
    success(heading, &lead, warnings, page)
}
