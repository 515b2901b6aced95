//! What a search found.

use std::{
    collections::{BTreeMap, HashMap},
    ops::Range,
    sync::Arc,
};

use futures::{FutureExt, future::BoxFuture};
use maud::{Markup, html};
use tracedoor_client::{Keyword, KeywordMatch, Patient, Sighting, Tally};
use tracedoor_front::{HomeContext, Outcome, count, number, size};

use super::{chart, document::Document, review::Plan, summary, timeline};
use crate::{
    codes::Codes,
    form::{Field, Form},
    html::{Inputs, paged, post, quoted, table, title, warnings},
    picker::Pick,
    view::{At, Found, Part, View, Work, done},
};

const FOLDER: Field = Field("folder", "Save them, decrypted, in this folder");

pub(super) struct Results {
    plan: Arc<Plan>,
    codes: Arc<Codes>,
    outcome: Outcome,
    owners: Tally,
    years: BTreeMap<i16, usize>,
    /// The rows of the lists of documents. Those of one patient come together.
    rows: Vec<Sighting>,
    /// Each patient's rows.
    charts: Vec<Range<usize>>,
}

impl Results {
    pub(super) fn new(plan: Arc<Plan>, codes: Arc<Codes>, outcome: Outcome) -> Self {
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
        Self {
            owners: outcome.by_owner(),
            years: outcome.by_year(),
            plan,
            codes,
            outcome,
            rows,
            charts,
        }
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

    /// It is drawn from what the search noted, so no server learns whose documents go together.
    fn timeline(&self, rows: &[Sighting], at: &At) -> Markup {
        let answer = &self.outcome.answer;
        let typed = self.outcome.filter.spellings.iter();
        let typed = typed.filter_map(|text| Some((text.parse().ok()?, text.as_str())));
        let spellings = HashMap::<Keyword, _>::from_iter(typed);
        let entry = |place: usize, found: &KeywordMatch| {
            let keyword = answer.keywords()[found.keyword].as_ref();
            let keyword =
                keyword.map_or("", |it| spellings.get(it).copied().unwrap_or(it.as_str()));
            let name = &answer.documents[place].name;
            let what = html! {
                p { (self.codes.chip(keyword)) }
                small { a href={ (at.back) "/document-" (place) } { (quoted(name)) } }
            };
            let lane = keyword.rsplit('|').next().unwrap_or_default().into();
            timeline::Entry { date: found.date, lane, is_index: false, what, aside: String::new() }
        };
        let all = rows.iter().flat_map(|row| row.matches.iter().map(|it| entry(row.document, it)));
        timeline::draw(all.collect(), at)
    }

    async fn find(&self, context: &HomeContext, name: &str, at: &At) -> Found {
        let Outcome { answer, filter, .. } = &self.outcome;
        if name == "table.csv" {
            let bytes = self.outcome.sheet().0;
            return Ok(Some(Part::File { name: "results.csv".into(), bytes }));
        }
        let Some((kind, n)) = summary::numbered(name) else { return Ok(None) };
        let document =
            answer.documents.get(n).map(|found| Document { found, place: n, context, at });
        match (kind, document) {
            ("document", Some(document)) => document.record(answer.keywords(), filter).await,
            ("source", Some(document)) => document.source().await,
            ("file", Some(document)) => document.file().await,
            ("patient", _) => {
                Ok(self.outcome.patients().and_then(|all| all.get(n)).map(|patient| {
                    let timeline = self.timeline(&self.rows[self.charts[n].clone()], at);
                    summary::below(&patient.id, patient.owner.as_str(), timeline, at)
                }))
            }
            ("remark", _) => Ok(self.outcome.remarks().get(n).map(|remark| {
                let rows = Vec::from_iter(remark.documents.iter().copied().map(Sighting::unread));
                let list = html! { section #list .card { (self.documents(&rows, at, &at.back)) } };
                summary::below(&count(rows.len(), "document"), &remark.text, list, at)
            })),
            (other, document) => match (summary::numbered(other), document) {
                (Some(("attachment", number)), Some(document)) => document.attachment(number).await,
                _ => Ok(None),
            },
        }
    }
}

impl View for Results {
    fn draw(&self, at: &At) -> Markup {
        let Self { outcome, owners, .. } = self;
        let noun = if outcome.patients().is_some() { "patient" } else { "document" };
        let saving = html! {
            div.inline {
                (Inputs(&at.typed).path(FOLDER, "~/cohort", Pick::Folder)) button #save .plain { "Save" }
            }
        };
        html! {
            (title(&format!("Found {}", outcome.headline()), &summary::cost(&outcome.answer, outcome.is_verified())))
            (warnings(&outcome.warnings))
            @for line in outcome.suggestions.iter().chain(&outcome.too_new()) { p.notice { (quoted(line)) } }
            (self.plan.asked.card(&self.codes, &at.back))
            (summary::steps(outcome.steps()))
            @if !outcome.kept.is_empty() {
                @if outcome.cohort.is_some() {
                    section #years .card.half { h2 { "By year" small { (noun) "s with a match" } } (chart::by_year(&self.years, noun)) }
                }
                (summary::owners(owners, noun, outcome.cohort.is_some()))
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
            (summary::records(&outcome.answer))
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

    fn is_answer(&self) -> bool {
        true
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
