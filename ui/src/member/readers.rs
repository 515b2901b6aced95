//! "Who could have read this patient's records?", step by step. The ledger says how far it has come.

use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::{Case, KeywordList, Scope};
use tracedoor_front::{
    HomeContext,
    traces::{left_out, narrow},
};

use super::traces::{self, REASON, SCOPE, SINCE, UNTIL};
use crate::{
    form::{Field, Form, TaskError},
    html::{Inputs, post_once, success, title},
    view::{Done, done},
};

const WIDE: Field = Field("wide", "Approved request");
const FILE: Field = Field("matching", "The owner's file of keywords");
const KEYWORDS: Field = Field("keywords", "Or these keywords, one on each line");
/// Of this member's requests at each step. The page of traces has them all.
const LATEST: usize = 5;

pub(crate) async fn page(context: &HomeContext, form: &Form) -> Result<Markup, TaskError> {
    let tracer = context.tracer()?;
    let me = context.home.member()?.id;
    let blank = Form::default();
    let cases = tracer.list().await?;
    let own = |scope| {
        let fits = move |case: &&Case| case.request.author == me && case.request.scope == scope;
        cases.iter().rev().filter(fits).take(LATEST)
    };
    let listed = |scope| html! { @for case in own(scope) { article { (traces::case(context, &tracer, case, "readers")) } } };
    let ready = own(Scope::Keyword).filter(|case| case.approved);
    let ready: Vec<_> = ready.map(|case| (case.id.to_string(), &case.request.reason)).collect();
    let ready: Vec<_> = ready.iter().map(|(id, reason)| (id.as_str(), reason.as_str())).collect();
    let (first, second) = if form.has(WIDE) { (&blank, form) } else { (form, &blank) };
    let first = Inputs(first);
    let second = Inputs(second);
    let asking = html! {
        input type="hidden" name=(SCOPE.0) value="keyword";
        div.fields { (first.line(SINCE, "As the owner's page says")) (first.line(UNTIL, "Optional")) }
        (first.line(REASON, "Access review 88"))
        p.actions { button #request { "Ask the other tracers" } }
    };
    let narrowing = html! {
        div.fields { (second.choice(WIDE, &ready)) (second.line(FILE, "~/Downloads/keywords.csv")) (second.lines(KEYWORDS, "Optional")) }
        (second.line(REASON, "Access review 88, matches"))
        p.actions { button #narrow { "Ask for the names that match" } }
    };
    Ok(html! {
        (title("Who could have read this?", "Only those whose keys could open the patient's documents are named. First have the owner download their keywords, under Find and erase."))
        section #wide .card { h2 { "1. Ask for the keywords of all searches" } (post_once("readers", asking)) (listed(Scope::Keyword)) }
        section #match .card {
            h2 { "2. Compare them with the patient's" }
            @if ready.is_empty() { p.empty { "This step opens when the first is approved." } } @else { (post_once("readers", narrowing)) }
        }
        section #names .card {
            h2 { "3. Open the names, and print the report" }
            @if own(Scope::Identity).next().is_none() { p.empty { "Your request from step 2 will be here." } }
            (listed(Scope::Identity))
        }
    })
}

pub(crate) async fn act(context: HomeContext, form: Form) -> Done {
    let Some(wide) = form.optional(WIDE)? else {
        return traces::act_from("readers", &context, &form).await;
    };
    let wanted = match (form.path(FILE), form.list(KEYWORDS)?) {
        (Some(path), typed) if typed.is_empty() => {
            blocking(move || KeywordList::read(&path)).await?
        }
        (None, typed) if !typed.is_empty() => KeywordList::of_texts(typed),
        _ => return Err(FILE.wrong("give either its path or some keywords")),
    };
    let tracer = context.tracer()?;
    let reason = form.required::<String>(REASON)?;
    let (narrowed, mut warnings) = narrow(&tracer, wide, &wanted, &reason).await?;
    warnings.extend(left_out(&narrowed, &wanted));
    done(match &narrowed.case {
        Some(case) => {
            traces::told("The request for names is on the ledger", case, &warnings, "readers")
        }
        None => success("No record matches", "So no identity was asked for.", &warnings, "readers"),
    })
}
