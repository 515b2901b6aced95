//! Projects: whose they are, who contributes, and how much they are used. All of it is on the ledger.

use std::cmp::Reverse;

use axum::{
    extract::{Query, State},
    response::Response,
};
use maud::{Markup, html};
use parking_lot::Mutex;
use serde::Deserialize;
use tracedoor_client::PoolStatus;
use tracedoor_crypto::{peks::OwnerId, project::ProjectId};
use tracedoor_ledger::{Catalogue, EntryId, Facts, Index, ProjectState, StateError, entry::Period};

use super::{
    Shared,
    layout::{Tab, Window, count, link, quoted, time},
};
use crate::context::{Context, lost};

const ROWS: u64 = 25;
const ROWS_IN_OVERVIEW: u64 = 5;

/// The catalogue, as far as a page has needed it. It stays empty until there are projects.
#[derive(Default)]
pub(super) struct Projects(Mutex<Catalogue>);

#[derive(Deserialize)]
pub(super) struct Choice {
    before: Option<u64>,
}

pub(super) async fn page(State(ops): Shared, Query(Choice { before }): Query<Choice>) -> Response {
    let projects = ops.projects.clone();
    let draw = move |context: &Context| {
        let list = projects.draw(context, ROWS, before)?;
        Ok(list.map(|(list, window)| {
            html! {
                section { h1 { "Projects" } }
                section #projects .card { (list) (window.pager("/projects?")) }
            }
        }))
    };
    ops.page(Tab::Projects, draw).await
}

impl Projects {
    pub(super) fn overview(&self, context: &Context) -> Result<Markup, StateError> {
        Ok(html! {
            @if let Some((list, _)) = self.draw(context, ROWS_IN_OVERVIEW, None)? {
                section #projects .card { h2 { "Projects" a href="/projects" { "All →" } } (list) }
            }
        })
    }

    /// Open projects come first, and those that end last come first among them. It gives `None`
    /// while the members have not set `projects`.
    fn draw(
        &self,
        context: &Context,
        rows: u64,
        before: Option<u64>,
    ) -> Result<Option<(Markup, Window)>, StateError> {
        if context.roster().policy.projects.is_none() {
            return Ok(None);
        }
        let mut catalogue = self.0.lock();
        for n in catalogue.mark().count..context.summary().count(Index::Catalogue) {
            let (entry, at) = context.nth(Index::Catalogue, n)?;
            catalogue.add(entry, at.height);
        }
        let now = context.now().max(context.summary().time);
        let mut all = Vec::from_iter(catalogue.projects());
        all.sort_by_key(|project| (Reverse(project.has_ended(now)), project.entry.ends));
        let window = Window::new(all.len() as u64, rows, before);
        let list = html! {
            @if all.is_empty() { p.empty { "No owner has created a project." } }
            @for n in window.shown.clone().rev() {
                @let project = all[n as usize];
                (article(context, &catalogue, project, project.has_ended(now))?)
            }
            p #pool { small { (PoolStatus::of(&catalogue)) } }
        };
        Ok(Some((list, window)))
    }
}

fn article(
    context: &Context,
    catalogue: &Catalogue,
    project: &ProjectState,
    has_ended: bool,
) -> Result<Markup, StateError> {
    let name = |owner: OwnerId| {
        catalogue.owners().get(&owner).map(|new| quoted(new.name.as_str())).ok_or_else(lost)
    };
    let collections = catalogue.collections_in(project.id).filter(|it| !it.withdrawn);
    let contributors = collections.map(|it| name(it.entry.owner)).collect::<Result<Vec<_>, _>>()?;
    let roll = context.store().readers(project.id, project.epoch())?.roll;
    let readers = roll.map_or(0, |roll| roll.length);
    let records = context.store().records_under(project.id, Period::default())?;
    Ok(html! {
        article data-project=(project.id) {
            p {
                b { (quoted(project.entry.name.as_str())) } " "
                @if has_ended { span.pill { "ended" } }
                @else { span.pill.good { "open" } " " small { "until " (time(project.entry.ends)) } }
            }
            p.reason { (quoted(&project.entry.purpose)) }
            p { small {
                (link_to(project.id)) " · steward: " (name(project.entry.steward)?)
                " · " (count(u64::from(readers), "reader"))
                " · " (count(records.end - records.start, "record"))
            } }
            p { small {
                @if contributors.is_empty() { "No owner contributes." }
                @for (n, contributor) in contributors.iter().enumerate() {
                    (if n == 0 { "Contributors: " } else { ", " }) (contributor)
                }
            } }
        }
    })
}

/// A project's id is that of its first entry.
pub(super) fn link_to(project: ProjectId) -> Markup {
    link(EntryId(project.0))
}
