//! An opened request, dated and fit to print.

use std::sync::Arc;

use futures::{FutureExt, future::BoxFuture};
use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::{ChainId, Outcome, Report, RequestId, Subject, Timestamp, Tracer};
use tracedoor_front::{
    HomeContext, count,
    traces::{self, Verified},
};

use crate::{
    html::{paged, quoted, table, time, title, warnings},
    view::{At, Done, Found, Part, View, done},
};

struct Opened {
    id: RequestId,
    chain: ChainId,
    report: Report,
    verified: Verified,
    date: Timestamp,
}

pub(super) async fn open(tracer: &Tracer, id: RequestId) -> Done {
    let report = tracer.open(id).await?;
    let genesis = tracer.network().genesis().clone();
    let chain = genesis.chain();
    let (verified, report) = blocking(move || (Verified::new(&report, &genesis), report)).await;
    done(Opened { id, chain, verified: verified?, report, date: Timestamp::now() })
}

fn cells(outcome: &Outcome) -> [Markup; 5] {
    let Outcome { finding, time: when, fingerprint, .. } = outcome;
    let half = |subject, text: &Option<String>, unlisted| match text {
        Some(text) => quoted(text),
        None if finding.unlisted.contains(&subject) => html! { small { (unlisted) } },
        None => html! { small { "out of scope" } },
    };
    [
        time(*when),
        half(Subject::Identity, &finding.identity, "not registered by the CA"),
        html! {
            (half(Subject::Keyword, &finding.keyword, "not in the CA's table"))
            @if finding.project.is_some() { br; small { "in " (quoted(&traces::project_label(outcome))) } }
        },
        html! { code.halves { @match fingerprint { Some(key) => { (key.to_string()[..16]) wbr; (key.to_string()[16..]) }, None => "–" } } },
        html! { code.whole { (format!("{:.16}", finding.record)) } },
    ]
}

impl Opened {
    fn body(&self, rows: &[Outcome], pager: &Markup) -> Markup {
        let Verified { author, reason, terms, warnings: noted, .. } = &self.verified;
        html! {
            (warnings(noted))
            section.card { dl {
                dt { "Reason" } dd { (quoted(reason)) }
                dt { "Opened" } dd { (time(self.date)) " UTC, by " (author) }
                dt { "Request" } dd { code { (self.id) } }
                dt { "Chain" } dd { code { (self.chain) } }
                dt { "Term " (terms.term()) } dd { code { (terms.hash()) } }
            } }
            section #list .card {
                (table(["Time", "Who", "Keyword", "Key's fingerprint", "Record"], rows.iter().map(cells))) (pager)
            }
            p { small {
                "A record shows that a key was issued, and not that a document was read. Before you act on a name, compare the fingerprint with its user's. Anyone can check the proof offline, with "
                code { "tracedoor trace verify" } "."
            } }
        }
    }

    fn heading(&self) -> Markup {
        let heading = format!("Trace report of {:.10}", self.date.to_string());
        title(&heading, &count(self.verified.outcomes.len(), "record"))
    }
}

impl View for Opened {
    fn draw(&self, at: &At) -> Markup {
        let all = &self.verified.outcomes;
        let (shown, pager) = paged(at, all.len());
        html! {
            (self.heading())
            p.actions {
                @if shown.len() == all.len() { button #print { "Print" } }
                @else { a.button href={ (at.path) "/whole" } { "Show all, to print" } }
                a.button.plain href={ (at.path) "/table.csv" } { "Download the table" }
                a.button.plain href={ (at.path) "/report.json" } { "Download the proof" }
            }
            (self.body(&all[shown], &pager))
        }
    }

    fn part(self: Arc<Self>, _: HomeContext, name: String, at: At) -> BoxFuture<'static, Found> {
        let all = &self.verified.outcomes;
        let file = |kind, bytes| Part::File {
            name: format!("trace-{:.10}-{:.8}.{kind}", self.date.to_string(), self.id),
            bytes,
        };
        let found = match name.as_str() {
            "table.csv" => Ok(Some(file("csv", traces::sheet(all).0))),
            "report.json" => {
                serde_json::to_vec_pretty(&self.report).map(|it| Some(file("json", it)))
            }
            "whole" => Ok(Some(Part::Page(html! {
                (self.heading())
                p.actions { button #print { "Print" } a.button.plain href=(at.back) { "← Back" } }
                (self.body(all, &html! {}))
            }))),
            _ => Ok(None),
        };
        std::future::ready(found.map_err(Into::into)).boxed()
    }
}
