//! Trace requests: making, approving and opening them.

use maud::{Markup, html};
use tracedoor_client::{Case, Kind, RequestId, Scope, Selection, Terms, Tracer};
use tracedoor_front::{HomeContext, count, number, traces};

use super::{records, report};
use crate::{
    confirmation::Prompt,
    form::{Field, Form, TaskError},
    html::{Inputs, button, paged, post_once, quoted, success, time, title},
    view::{At, Done, done},
};

pub(super) const REASON: Field =
    Field("reason", "Reason, which anyone can read: name no patient or user");
const SCOPE: Field = Field("scope", "Reveal");
const RECORDS: Field = Field("records", "Records, one on each line");
const APPROVE: Field = Field("approve", "Request");
const OPEN: Field = Field("open", "Request");
const RECORDS_SHOWN: usize = 100;

const SCOPES: [(&str, &str); 3] =
    [("both", "Who asked, and for what"), ("identity", "Who asked"), ("keyword", "For what")];

/// One request, and how far it has come.
pub(super) fn describe(case: &Case, terms: &Terms) -> Markup {
    let request = &case.request;
    let what = match request.scope {
        Scope::Identity => "the identity",
        Scope::Keyword => "the keyword",
        Scope::Both => "identity and keyword",
    };
    html! {
        p.reason { (quoted(&request.reason)) }
        p { small { (terms.name(request.author)) " asked for " (what) " in " (count(request.records.len(), "record")) " · " (time(case.time)) } }
        p {
            @if case.approved { span.pill.good { "approved" } }
            @else if case.lapsed { span.pill { "lapsed" } }
            @else { span.pill.warn { "pending" } }
            " " small { (case.approvers.len()) " of " (case.needed) " needed: " (traces::approvers(case, terms).join(", ")) }
        }
        details {
            summary { "Request " code { (format!("{:.16}", case.id)) } }
            p { small { (report::period(case)) } }
            p { @for record in request.records.iter().take(RECORDS_SHOWN) { code { (format!("{record:.16}")) } " " } }
            @if request.records.len() > RECORDS_SHOWN { small { "and " (number(request.records.len() - RECORDS_SHOWN)) " more" } }
        }
    }
}

/// The end of a form that makes a request.
pub(super) fn request_fields(inputs: Inputs) -> Markup {
    html! {
        div.fields { (inputs.choice(SCOPE, &SCOPES)) (inputs.required(REASON, "Complaint 2026-114")) }
        p.actions { button #request { "Ask the other tracers" } small { "This counts as your approval." } }
    }
}

pub(crate) async fn page(context: &HomeContext, form: &Form, at: &At) -> Result<Markup, TaskError> {
    let tracer = context.tracer()?;
    let me = context.home.member()?.id;
    let inputs = Inputs(form);
    let mut cases = tracer.list().await?;
    let terms = tracer.network().terms();
    cases.reverse();
    cases.sort_by_key(|case| case.approved || case.lapsed);
    let (shown, pager) = paged(at, cases.len());
    let action = |case: &Case| {
        let id = case.id.to_string();
        html! {
            @if case.approved { @if case.request.author == me { (button("traces", &[(OPEN, &id)], "Open")) } }
            @else if !case.lapsed && !case.approvers.contains(&me) { (button("traces", &[(APPROVE, &id)], "Approve…")) }
        }
    };
    let by_id = html! { (inputs.lines(RECORDS, "Their ids, or the first eight digits")) (request_fields(inputs)) };
    Ok(html! {
        (title("Trace requests", "Once enough tracers approve, a request's author can open its records."))
        section.card {
            h2 { "New request" }
            (records::form(&tracer, form).await?)
            details #by-id open[form.has(RECORDS)] { summary { "I have the records' ids" } (post_once("traces", by_id)) }
        }
        section #list .card {
            h2 { "Requests" }
            @if cases.is_empty() { p.empty { "No tracer has asked to open a record." } }
            @for case in &cases[shown] { article { div.item { div { (describe(case, &terms)) } (action(case)) } } }
            (pager)
        }
    })
}

pub(crate) async fn act(context: HomeContext, form: Form) -> Done {
    let tracer = context.tracer()?;
    if let Some(id) = form.optional(OPEN)? {
        return report::open(&tracer, find(&tracer, id).await?, None).await;
    }
    if let Some(id) = form.optional(APPROVE)? {
        return approve(&find(&tracer, id).await?, &tracer.network().terms());
    }
    let ids = form.list(RECORDS)?;
    if ids.is_empty() {
        return Err(RECORDS.wrong("fill this in"));
    }
    let records = tracer.network().resolve(Some(Kind::Query), &ids).await?;
    request(&tracer, Selection::Records(records), &form).await
}

async fn find(tracer: &Tracer, id: RequestId) -> Result<Case, TaskError> {
    let found = tracer.list().await?.into_iter().find(|case| case.id == id);
    found.ok_or_else(|| OPEN.wrong("the ledger does not have it"))
}

/// `form` has the [`request_fields`].
pub(super) async fn request(tracer: &Tracer, selection: Selection, form: &Form) -> Done {
    let reason: String = form.required(REASON)?;
    let case = tracer.request(selection, form.required(SCOPE)?, &reason).await?;
    done(told("The request is on the ledger", &case, "traces"))
}

fn approve(case: &Case, terms: &Terms) -> Done {
    let id = case.id;
    let prompt = Prompt {
        task: format!("Approve the request {id:.8}"),
        consequence: "An approval cannot be taken back. With enough of them, the request's author can open these records.",
        details: html! { section.card { article { (describe(case, terms)) } } },
        button: "Approve",
        is_destructive: false,
    };
    prompt.then(move |context| async move {
        done(told("You approved the request", &context.tracer()?.approve(id).await?, "traces"))
    })
}

pub(super) fn told(heading: &str, case: &Case, page: &str) -> Markup {
    let next = match case.needed.saturating_sub(case.approvers.len()) {
        0 => "Its author can open it now".into(),
        more => format!("{} must approve it", count(more, "more tracer")),
    };
    let lead = format!("It covers {}. {next}.", count(case.request.records.len(), "record"));
    success(heading, &lead, &[], page)
}
