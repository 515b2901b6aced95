//! The ledger's entries, a page at a time, newest first.

use std::ops::Range;

use axum::{
    extract::{Query, State},
    response::Response,
};
use maud::{Markup, html};
use serde::Deserialize;
use tracedoor_ledger::{Index, Kind, StateError};

use super::{
    Shared,
    entry::gist,
    layout::{Tab, Window, choice, link, number, time},
};
use crate::context::Context;

const ROWS: u64 = 25;

#[derive(Deserialize)]
pub(super) struct Choice {
    kind: Option<Kind>,
    before: Option<u64>,
}

pub(super) async fn page(State(ops): Shared, Query(chosen): Query<Choice>) -> Response {
    ops.page(Tab::Ledger, move |context| draw(context, &chosen).map(Some)).await
}

fn draw(context: &Context, &Choice { kind, before }: &Choice) -> Result<Markup, StateError> {
    let summary = context.summary();
    let index = kind.map_or(Index::All, Index::Kind);
    let window = Window::new(summary.count(index), ROWS, before);
    let used = Kind::ALL.iter().filter(|kind| summary.count(Index::Kind(**kind)) > 0);
    Ok(html! {
        section {
            h1 { "Ledger" }
            nav.kinds {
                (choice("all", "/ledger", kind.is_none()))
                @for &one in used {
                    (choice(one.as_str(), &format!("/ledger?kind={one}"), kind == Some(one)))
                }
            }
        }
        section #entries .card {
            (table(context, index, window.shown.clone())?)
            (window.pager(&kind.map_or("/ledger?".into(), |kind| format!("/ledger?kind={kind}&"))))
        }
    })
}

pub(super) fn table(
    context: &Context,
    index: Index,
    rows: Range<u64>,
) -> Result<Markup, StateError> {
    let entries = rows.rev().map(|n| context.nth(index, n)).collect::<Result<Vec<_>, _>>()?;
    Ok(html! {
        @if entries.is_empty() { p.empty { "Nothing yet." } } @else {
            table.entries {
                thead { tr { th { "Entry" } th { "Kind" } th.gist { "What" } th.number.height { "Height" } th.number { "Time" } } }
                tbody {
                    @for (entry, at) in &entries {
                        tr {
                            td { (link(entry.id())) }
                            td { span.tag { (at.kind) } }
                            td.gist { (gist(context, entry, at.height)?) }
                            td.number.height { (number(at.height.0)) }
                            td.number { (time(at.time)) }
                        }
                    }
                }
            }
        }
    })
}
