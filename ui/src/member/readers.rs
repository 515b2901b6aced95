//! "Who could have read this patient's records?", step by step.
//!
//! Approvals can take days, so nothing is kept between the steps. Each comparison is made anew, and
//! looks on the ledger for the request that has the names of just its matches.

use std::{collections::BTreeSet, sync::Arc};

use futures::FutureExt;
use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::{
    Case, KeywordList, Narrowed, Period, RecordId, Scope, Selection, Terms, Timestamp,
};
use tracedoor_front::{
    Front, HomeContext, count, number,
    traces::{after_erasure, approvers, left_out, narrowing_warnings, short_list_warning},
};

use super::{
    report::{self, Coverage},
    traces::{self, REASON},
};
use crate::{
    form::{Field, Form, TaskError},
    html::{Inputs, post, post_once, quoted, time, title, warnings},
    keyword_box::KeywordBox,
    picker::Pick,
    view::{At, Done, View, Work, done},
};

const FILE: Field = Field("matching", "The owner's file of keywords");
const SINCE: Field = Field("since", "Or, with no file, all searches from");
const WIDE: Field = Field("wide", "Approved request");
const KEYWORDS: Field = Field("keywords", "Or these keywords");
const LATE: Field = Field("late", "Also name those who searched only after the erasure");
/// Of this member's requests. The page of traces has them all.
const LATEST: usize = 5;

pub(crate) async fn page(context: &HomeContext, form: &Form) -> Result<Markup, TaskError> {
    let tracer = context.tracer()?;
    let mut own = own_requests(context, tracer.list().await?)?;
    own.retain(|case| case.request.scope == Scope::Keyword);
    let label = |case: &Case| format!("{} ({:.10})", case.request.reason, case.time.to_string());
    let ready = own.iter().filter(|case| case.approved);
    let ready = Vec::from_iter(ready.map(|case| (case.id.to_string(), label(case))));
    let inputs = Inputs(form);
    let file = inputs.path(FILE, "~/Downloads/keywords.csv", Pick::File);
    let asking = html! {
        div.fields { (file) (inputs.line(SINCE, "2026-03-01")) }
        (inputs.required(REASON, "Access review 88"))
        p.actions { button #request { "Ask the other tracers" } }
    };
    let comparing = html! {
        (inputs.choice(WIDE, &ready))
        div.fields { (file) (inputs.lines(KEYWORDS, "Optional")) }
        (inputs.tick(LATE))
        p.actions { button #compare { "Compare" } small { "Once the names are approved, compare again to get the report." } }
    };
    Ok(html! {
        (title("Who could have read this?", "Only those whose keys could open the patient's documents are named. First have the owner download their keywords, under Find and erase."))
        section #wide .card {
            h2 { "1. Ask for the keywords of all searches that could matter" }
            (post_once("readers", asking))
            @for case in own.iter().take(LATEST) { article { (traces::describe(case, &tracer.network().terms())) } }
        }
        section #match .card {
            h2 { "2. Compare them with the patient's, and ask for the names that match" }
            @if ready.is_empty() { p.empty { "This step opens when the first is approved." } } @else { (post("readers-compare", comparing)) }
        }
    })
}

/// The latest comes first.
fn own_requests(context: &HomeContext, all: Vec<Case>) -> Result<Vec<Case>, TaskError> {
    let me = context.home.member()?.id;
    Ok(all.into_iter().rev().filter(|case| case.request.author == me).collect())
}

/// The keywords that a report is about.
struct Wanted {
    list: KeywordList,
    /// The report's row for them.
    row: Markup,
    /// On what was typed.
    warnings: Vec<String>,
}

async fn read_keywords(form: &Form) -> Result<Wanted, TaskError> {
    let form = form.clone();
    blocking(move || {
        let KeywordBox { keywords, warnings } = KeywordBox::read(&form, KEYWORDS)?;
        let row = html! {
            dt { "Keywords" }
            dd #subject { @match form.get(FILE) {
                Some(path) => { "Those in " (quoted(path)) },
                None => { "Typed by the tracer: " @for it in &keywords { span.chip { (quoted(it.as_str())) } } },
            } }
        };
        let list = match (form.path(FILE), keywords.is_empty()) {
            (Some(path), true) => KeywordList::read(&path)?,
            (None, false) => KeywordList::of_texts(keywords),
            _ => return Err(FILE.wrong("give either its path or some keywords")),
        };
        Ok(Wanted { list, row, warnings })
    })
    .await
}

/// For an answer that needs no request, since the ledger had no record that could match at `time`.
fn coverage_of_no_records(Wanted { list, row, .. }: &Wanted, time: Timestamp) -> Coverage {
    let rows = html! {
        (row)
        dt { "Period" } dd #period { (report::span(list.earliest(), time)) " No later search is covered." }
        dt { "Projects" }
        dd #projects { @match list.projects() {
            Some(ids) => { @for id in ids { code { (id) } br; } },
            None => "All of them, and the pool",
        } }
        dt { "Compared" } dd { "The ledger has no record that could match, so no request was needed." }
    };
    Coverage { rows, warnings: Vec::from_iter(short_list_warning(list)), has_later_records: false }
}

/// The first step.
pub(crate) async fn ask(context: HomeContext, form: Form) -> Done {
    let tracer = context.tracer()?;
    let selection = match (form.has(FILE), form.optional(SINCE)?) {
        (true, None) => {
            let wanted = read_keywords(&form).await?;
            let selection = wanted.list.selection();
            let now = tracer.network().now();
            if tracer.records(&selection).await?.is_empty() {
                return report::nobody(&context, &tracer, &coverage_of_no_records(&wanted, now));
            }
            selection
        }
        (false, since @ Some(_)) => Selection::Period(Period { since, until: None }),
        _ => return Err(FILE.wrong("give either its path or a date")),
    };
    let case = tracer.request(selection, Scope::Keyword, &form.required::<String>(REASON)?).await?;
    done(traces::told("The request is on the ledger", &case, "readers"))
}

fn coverage_rows(wide: &Case, narrowed: &Narrowed, wanted: &KeywordList, terms: &Terms) -> Markup {
    let notes = [after_erasure(narrowed), left_out(narrowed, wanted)];
    html! {
        dt { "Period" } dd #period { (report::period(wide)) " No later search is covered." }
        @if let Some(erased) = wanted.latest() { dt { "Erased" } dd { (time(erased)) } }
        dt { "Compared" }
        dd {
            (count(wide.request.records.len(), "record")) ", of which " (number(narrowed.matches.len())) " matched."
            @for note in notes.iter().flatten() { " " (note) }
        }
        dt { "Request for keywords" }
        dd { (quoted(&wide.request.reason)) ", approved by " (approvers(wide, terms).join(", ")) br; code { (wide.id) } }
    }
}

/// The second step. It gives the report, if there is nothing left to ask for.
pub(crate) async fn compare(context: HomeContext, form: Form) -> Done {
    let tracer = context.tracer()?;
    let Wanted { list, row, mut warnings } = read_keywords(&form).await?;
    let wanted = if form.has(LATE) { list } else { list.until_erased() };
    let own = own_requests(&context, tracer.list().await?)?;
    let id = form.required(WIDE)?;
    let wide = own.iter().find(|case| case.id == id).ok_or_else(|| WIDE.wrong("choose one"))?;
    let narrowed = tracer.compare(id, &wanted).await?;
    let terms = tracer.network().terms();
    warnings.extend(narrowing_warnings(Front::Workbench, &tracer, &narrowed, &wanted));
    let coverage = Coverage {
        rows: html! { (row) (coverage_rows(wide, &narrowed, &wanted, &terms)) },
        warnings,
        has_later_records: !narrowed.after_erasure.is_empty(),
    };
    if narrowed.matches.is_empty() {
        return report::nobody(&context, &tracer, &coverage);
    }
    let matches = BTreeSet::from_iter(&narrowed.matches);
    let has_the_names = |case: &&Case| {
        let request = &case.request;
        request.scope == Scope::Identity && BTreeSet::from_iter(&request.records) == matches
    };
    let names = own.iter().filter(has_the_names).filter(|case| !case.lapsed);
    match names.max_by_key(|case| case.approved) {
        Some(case) if case.approved => report::open(&tracer, case.clone(), Some(coverage)).await,
        pending => {
            let pending = pending.map(|case| traces::describe(case, &terms));
            done(Comparison { form, coverage, matches: narrowed.matches, pending })
        }
    }
}

/// Some records match, and their names cannot be opened yet.
#[derive(Clone)]
struct Comparison {
    form: Form,
    coverage: Coverage,
    matches: Vec<RecordId>,
    /// The request for the names, once it is made.
    pending: Option<Markup>,
}

impl View for Comparison {
    fn draw(&self, at: &At) -> Markup {
        let (lead, inner) = match &self.pending {
            Some(request) => (
                "The request for their names is on the ledger, and waits for the other tracers.",
                html! { article { (request) } p.actions { button #again { "Get the report if it is approved" } } },
            ),
            None => (
                "Their users stay anonymous until the other tracers approve a request for the names.",
                html! {
                    (Inputs(&at.typed).required(REASON, "Access review 88, matches"))
                    p.actions { button #names { "Ask for the names" } a.button.plain href=(at.back) { "Change" } }
                },
            ),
        };
        html! {
            (title(&format!("{} could open the documents", count(self.matches.len(), "record")), lead))
            (warnings(&self.coverage.warnings))
            section.card { dl { (self.coverage.rows) } }
            section.card { (post(&at.path, inner)) }
        }
    }

    fn is_repeatable(&self) -> bool {
        self.pending.is_some()
    }

    fn confirm(self: Arc<Self>, context: HomeContext, form: Form) -> Option<Work> {
        if self.pending.is_some() {
            return Some(compare(context, self.form.clone()).boxed());
        }
        let ask = async move {
            let tracer = context.tracer()?;
            let reason: String = form.required(REASON)?;
            let selection = Selection::Records(self.matches.clone());
            let case = tracer.request(selection, Scope::Identity, &reason).await?;
            if case.approved {
                return report::open(&tracer, case, Some(self.coverage.clone())).await;
            }
            let pending = Some(traces::describe(&case, &tracer.network().terms()));
            done(Self { pending, ..Self::clone(&self) })
        };
        Some(ask.boxed())
    }
}
