//! What a search found.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use futures::{FutureExt, future::BoxFuture};
use maud::{Markup, html};
use tracedoor_client::{Patient, Sighting, Tally};
use tracedoor_front::{HomeContext, Outcome, count, number, size};

use super::{chart, document};
use crate::{
    form::{Field, Form},
    html::{Inputs, bars, paged, post, quoted, table, title, warnings},
    view::{At, Found, Part, View, Work, done},
};

const FOLDER: Field = Field("folder", "Save them, decrypted, in this folder");

pub(super) struct Results {
    outcome: Outcome,
    owners: Tally,
    years: BTreeMap<i16, usize>,
    /// The rows of the lists of documents. Those of one patient come together.
    rows: Vec<Sighting>,
    /// Each patient's rows.
    charts: Vec<Range<usize>>,
}

impl Results {
    pub(super) fn new(outcome: Outcome) -> Self {
        let rows = match outcome.cohort {
            Some(_) => outcome.sightings().to_vec(),
            None => outcome.kept.keys().copied().map(Sighting::unread).collect(),
        };
        let mut end = 0;
        let next = |patient: &Patient| {
            end += patient.documents;
            end - patient.documents..end
        };
        let charts = outcome.patients().unwrap_or_default().iter().map(next).collect();
        Self { owners: outcome.by_owner(), years: outcome.by_year(), outcome, rows, charts }
    }

    /// `view` is the address of the results.
    fn documents(&self, rows: &[Sighting], at: &At, view: &str) -> Markup {
        let (shown, pager) = paged(at, rows.len());
        let cells = |Sighting { document: place, patient, date, .. }: &Sighting| {
            let document = &self.outcome.answer.documents[*place];
            [
                html! { a href={ (view) "/document-" (place) } { (quoted(&document.name)) } },
                quoted(document.owner.as_str()),
                quoted(patient.as_deref().unwrap_or("–")),
                html! { time { @match date { Some(date) => (date), None => "–" } } },
                html! { span.whole { (size(document.size)) } },
            ]
        };
        let headings = ["Document", "Owner", "Patient", "Date", "Size"];
        html! { (table(headings, rows[shown].iter().map(cells))) (pager) }
    }

    fn patients(&self, all: &[Patient], at: &At) -> Markup {
        let (shown, pager) = paged(at, all.len());
        let cells = |n: usize| {
            let first = self.rows[self.charts[n].clone()].iter().filter_map(|row| row.date).min();
            [
                html! { a href={ (at.path) "/patient-" (n) } { (quoted(&all[n].id)) } },
                quoted(all[n].owner.as_str()),
                html! { time { @match first { Some(date) => (date), None => "–" } } },
                html! { (number(all[n].documents)) },
            ]
        };
        html! { (table(["Patient", "Owner", "First match", "Documents"], shown.map(cells))) (pager) }
    }

    fn sublist(&self, heading: &str, lead: &str, rows: &[Sighting], at: &At) -> Part {
        Part::Page(html! {
            (title(heading, lead))
            p.actions { a.button.plain href=(at.back) { "← Results" } }
            section #list .card { (self.documents(rows, at, &at.back)) }
        })
    }

    async fn find(&self, context: &HomeContext, name: &str, at: &At) -> Found {
        if name == "table.csv" {
            return Ok(Some(Part::File {
                name: "results.csv".into(),
                bytes: self.outcome.sheet().0,
            }));
        }
        let numbered = name.split_once('-').and_then(|(kind, n)| Some((kind, n.parse().ok()?)));
        let Some((kind, n)): Option<(_, usize)> = numbered else { return Ok(None) };
        Ok(match (kind, self.outcome.answer.documents.get(n)) {
            ("document", Some(document)) => document::page(context, document, n, at).await?,
            ("file", Some(document)) => document::file(context, document).await?,
            ("patient", _) => self.outcome.patients().and_then(|all| all.get(n)).map(|patient| {
                let rows = &self.rows[self.charts[n].clone()];
                self.sublist(&patient.id, patient.owner.as_str(), rows, at)
            }),
            ("remark", _) => self.outcome.remarks().get(n).map(|remark| {
                let rows = Vec::from_iter(remark.documents.iter().copied().map(Sighting::unread));
                self.sublist(&count(rows.len(), "document"), &remark.text, &rows, at)
            }),
            _ => None,
        })
    }
}

impl View for Results {
    fn draw(&self, at: &At) -> Markup {
        let Self { outcome, owners, .. } = self;
        let noun = if outcome.patients().is_some() { "patient" } else { "document" };
        let steps =
            outcome.steps().map(|(label, left)| (label.as_str(), left.values().sum::<usize>()));
        let proof = if outcome.is_verified() { "Verified with every storage server. " } else { "" };
        let records = count(outcome.answer.records.len(), "record");
        let saving = html! {
            div.inline { (Inputs(&Form::default()).line(FOLDER, "~/cohort")) button #save .plain { "Save" } }
        };
        html! {
            (title(&format!("Found {}", outcome.headline()), &format!("{proof}It made {records}. Reloading this page makes none.")))
            (warnings(&outcome.warnings))
            @for line in outcome.suggestions.iter().chain(&outcome.too_new()).chain(&outcome.readers_note()) { p.notice { (quoted(line)) } }
            @if let Some((_, most)) = steps.clone().next() {
                section #steps .card { h2 { "Patients left after each condition" } (bars(steps, most)) }
            }
            @if !outcome.kept.is_empty() {
                @if outcome.cohort.is_some() {
                    section #years .card.half { h2 { "By year" small { (noun) "s with a match" } } (chart::by_year(&self.years, noun)) }
                }
                section #owners .card.half[outcome.cohort.is_some()] {
                    h2 { "By owner" small { (noun) "s" } }
                    (bars(owners.iter().map(|(owner, n)| (owner.as_str(), *n)), owners.values().copied().max().unwrap_or(0)))
                }
                section #list .card {
                    h2 {
                        @if outcome.patients().is_some() { "Patients" } @else { "Documents" }
                        @if outcome.cohort.is_some() { a href={ (at.path) "/table.csv" } { "Download the table" } }
                    }
                    @match outcome.patients() {
                        Some(all) => (self.patients(all, at)),
                        None => (self.documents(&self.rows, at, &at.path)),
                    }
                }
                section.card { (post(&at.path, saving)) }
            }
            @for (n, remark) in outcome.remarks().iter().enumerate() {
                p.notice {
                    (remark.text)
                    @if !remark.documents.is_empty() { " " a href={ (at.path) "/remark-" (n) } { "List them" } }
                }
            }
            details {
                summary { "Its records on the ledger" }
                @for record in &outcome.answer.records { p { code { (record) } } }
            }
            p.actions { a.button.plain href=(at.back) { "Change the question" } }
        }
    }

    fn task(&self) -> Option<String> {
        Some("Saving documents".into())
    }

    fn is_repeatable(&self) -> bool {
        true
    }

    fn confirm(self: Arc<Self>, context: HomeContext, form: Form) -> Option<Work> {
        let save = async move {
            let dir = form.path(FOLDER).ok_or_else(|| FOLDER.wrong("give its path"))?;
            let user = context.user()?;
            let dir = std::path::absolute(dir)?;
            let saved = self.outcome.saved(&user, dir.clone()).await?;
            let lead =
                format!("They are in {}, no longer encrypted. Look after them.", dir.display());
            done(html! {
                (title(&format!("Saved {}", count(saved.kept.len(), "document")), &lead))
                p.actions { button #return .plain { "← Results" } }
            })
        };
        Some(save.boxed())
    }

    fn part(
        self: Arc<Self>,
        context: HomeContext,
        name: String,
        at: At,
    ) -> BoxFuture<'static, Found> {
        async move { self.find(&context, &name, &at).await }.boxed()
    }
}
