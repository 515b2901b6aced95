//! Reports, dated and fit to print. A report is never cut into pages, since a printer would get one.

use std::sync::Arc;

use futures::{FutureExt, future::BoxFuture};
use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::{Case, ChainId, Outcome, Period, Report, Scope, Subject, Timestamp, Tracer};
use tracedoor_front::{
    HomeContext, count,
    traces::{self, Verified},
};

use crate::{
    html::{hex_in_halves, quoted, table, time, title, warnings},
    view::{At, Done, Found, Part, View, done},
};

/// What an answer to "Who could have read this?" rests on, and how it may be short.
#[derive(Clone)]
pub(super) struct Coverage {
    /// Terms and their descriptions.
    pub(super) rows: Markup,
    pub(super) warnings: Vec<String>,
    /// Whether some record would match, but for being made after the erasure.
    pub(super) has_later_records: bool,
}

/// Which records a request covers.
pub(super) fn period(case: &Case) -> Markup {
    let period @ Period { since, until } = case.request.period;
    html! {
        @if period == Period::default() { "Records that were chosen by id, on " (time(case.time)) "." }
        @else { (span(since, until.map_or(case.time, |until| until.min(case.time)))) }
    }
}

pub(super) fn span(since: Option<Timestamp>, until: Timestamp) -> Markup {
    html! {
        "From "
        @match since.filter(|it| *it != Timestamp::default()) { Some(since) => (time(since)), None => "the first record" }
        " until " (time(until)) "."
    }
}

fn heading(date: Timestamp, lead: &str) -> Markup {
    title(&format!("Trace report of {:.10}", date.to_string()), lead)
}

fn nobody_lead(coverage: &Coverage) -> &'static str {
    match (coverage.has_later_records, coverage.warnings.is_empty()) {
        (false, true) => "Nobody could have read the documents: no record matches.",
        (false, false) => "No record matches, but the answer may be incomplete.",
        (true, true) => "No record from before the erasure matches, but a later one does.",
        (true, false) => {
            "No record from before the erasure matches, but a later one does, and the answer may be incomplete."
        }
    }
}

pub(super) fn nobody(context: &HomeContext, tracer: &Tracer, coverage: &Coverage) -> Done {
    let network = tracer.network();
    let me = network.terms().name(context.home.member()?.id);
    let lead = nobody_lead(coverage);
    done(html! {
        (heading(network.now(), lead))
        p.actions { button #print { "Print" } }
        (warnings(&coverage.warnings))
        section.card { dl {
            (coverage.rows)
            dt { "Made" } dd { (time(network.now())) " UTC, by " (me) }
            dt { "Chain" } dd { code { (network.genesis().chain()) } }
        } }
        p { small { "No name was opened, so this report has no proof. Another tracer can check it with a request of its own." } }
    })
}

struct Opened {
    case: Case,
    chain: ChainId,
    report: Report,
    verified: Verified,
    coverage: Option<Coverage>,
    date: Timestamp,
}

pub(super) async fn open(tracer: &Tracer, case: Case, coverage: Option<Coverage>) -> Done {
    let report = tracer.open(case.id).await?;
    let genesis = tracer.network().genesis().clone();
    let chain = genesis.chain();
    let (verified, report) = blocking(move || (Verified::new(&report, &genesis), report)).await;
    let date = tracer.network().now();
    done(Opened { case, chain, verified: verified?, report, coverage, date })
}

fn cells(outcome: &Outcome) -> [Markup; 5] {
    let Outcome { finding, time: when, fingerprint: key, .. } = outcome;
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
            @if finding.project.is_some() { p { small { "in " (quoted(&traces::project_label(outcome))) } } }
        },
        key.map_or_else(|| html! { "–" }, hex_in_halves),
        html! { code.whole { (format!("{:.16}", finding.record)) } },
    ]
}

impl View for Opened {
    fn draw(&self, at: &At) -> Markup {
        let Verified { outcomes, author, reason, terms, warnings: noted, .. } = &self.verified;
        let records = count(outcomes.len(), "record");
        let lead = match self.coverage {
            Some(_) => {
                format!("Who could have read this? The keys of {records} could open the documents.")
            }
            None => records,
        };
        html! {
            (heading(self.date, &lead))
            p.actions {
                button #print { "Print" }
                a.button.plain href={ (at.path) "/table.csv" } { "Download the table" }
                a.button.plain href={ (at.path) "/report.json" } { "Download the proof" }
            }
            @if let Some(coverage) = &self.coverage { (warnings(&coverage.warnings)) }
            (warnings(noted))
            section.card { dl {
                dt { "Reason" } dd { (quoted(reason)) }
                @match &self.coverage {
                    Some(coverage) => (coverage.rows),
                    None => { dt { "Period" } dd #period { (period(&self.case)) } }
                }
                dt { @if self.case.request.scope == Scope::Identity { "Request for names" } @else { "Request" } }
                dd { "Approved by " (traces::approvers(&self.case, terms).join(", ")) br; code { (self.case.id) } }
                dt { "Opened" } dd { (time(self.date)) " UTC, by " (author) }
                dt { "Chain" } dd { code { (self.chain) } }
                dt { "Term " (terms.term()) } dd { code { (terms.hash()) } }
            } }
            section #list .card {
                (table(["Time", "Who", "Keyword", "Key's fingerprint", "Record"], outcomes.iter().map(cells)))
            }
            p { small {
                "A record shows that a key was issued, and not that a document was read. Before you act on a name, compare the fingerprint with its user's. Anyone can check the proof of the table offline, with "
                code { "tracedoor trace verify" } "."
            } }
        }
    }

    fn part(self: Arc<Self>, _: HomeContext, name: String, _: At) -> BoxFuture<'static, Found> {
        let all = &self.verified.outcomes;
        let file = |kind, bytes| Part::File {
            name: format!("trace-{:.10}-{:.8}.{kind}", self.date.to_string(), self.case.id),
            bytes,
        };
        let found = match name.as_str() {
            "table.csv" => Ok(Some(file("csv", traces::sheet(all).0))),
            "report.json" => {
                serde_json::to_vec_pretty(&self.report).map(|it| Some(file("json", it)))
            }
            _ => Ok(None),
        };
        std::future::ready(found.map_err(Into::into)).boxed()
    }
}
