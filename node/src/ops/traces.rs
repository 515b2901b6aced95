//! Trace requests: who asked, why, and who agreed. What a trace found is not on the ledger.

use std::ops::Range;

use axum::{
    extract::{Query, State},
    response::Response,
};
use maud::{Markup, html};
use serde::Deserialize;
use tracedoor_config::Role;
use tracedoor_ledger::{
    Entry, EntryId, Facts, Index, Kind, StateError,
    entry::{RequestId, Scope, TraceRequest},
};

use super::{
    Shared,
    layout::{Tab, Window, count, link, quoted, time},
};
use crate::context::{Context, lost};

const ROWS: u64 = 10;
const REQUESTS: Index = Index::Kind(Kind::Trace);

#[derive(Deserialize)]
pub(super) struct Choice {
    before: Option<u64>,
}

pub(super) async fn page(State(ops): Shared, Query(Choice { before }): Query<Choice>) -> Response {
    let draw = move |context: &Context| {
        let window = Window::new(context.summary().count(REQUESTS), ROWS, before);
        Ok(Some(html! {
            section { h1 { "Trace requests" } }
            section #traces .card { (list(context, window.shown.clone())?) (window.pager("/traces?")) }
        }))
    };
    ops.page(Tab::Traces, draw).await
}

pub(super) fn list(context: &Context, rows: Range<u64>) -> Result<Markup, StateError> {
    let one = |n| {
        let (entry, at) = context.nth(REQUESTS, n)?;
        let (id, Entry::Trace(request)) = (entry.id(), entry) else { return Err(lost()) };
        Ok(html! {
            article {
                p.reason { (quoted(&request.body.reason)) }
                p { small { (link(id)) " · " (context.name(request.body.author)) " asked " (demand(&request.body)) " · " (time(at.time)) } }
                p { (approvals(context, id)?) }
            }
        })
    };
    Ok(html! {
        @if rows.is_empty() { p.empty { "No tracer has asked to open a record." } }
        @for n in rows.rev() { (one(n)?) }
    })
}

pub(super) fn demand(request: &TraceRequest) -> String {
    let what = match request.scope {
        Scope::Identity => "the identity",
        Scope::Keyword => "the keyword",
        Scope::Both => "identity and keyword",
    };
    format!("for {what} in {}", count(request.records.len(), "record"))
}

pub(super) fn approvals(context: &Context, request: EntryId) -> Result<Markup, StateError> {
    let given = context.store().request(RequestId(request.0))?.ok_or_else(lost)?.approvers;
    let names: Vec<_> = given.iter().map(|id| context.name(*id)).collect();
    let at = context.store().location(request)?.ok_or_else(lost)?;
    let terms = context.consensus.terms();
    let roster = terms.at(at.height);
    let needed = roster.threshold(Role::Tracer);
    Ok(html! {
        @if given.len() >= needed { span.pill.good { "approved" } }
        @else if roster.term < terms.term() { span.pill { "lapsed" } }
        @else { span.pill.warn { "pending" } }
        " " small { (given.len()) " of " (needed) " needed: " (names.join(", ")) }
    })
}
