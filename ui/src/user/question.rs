//! The form for a question.

use maud::{Markup, html};
use tracedoor_client::{Filter, SearchOptions};
use tracedoor_front::{Condition, Front, SearchTask, Typed};

use crate::{
    form::{self, Field, Form, TaskError},
    html::{Inputs, post, title},
};

const GROUP: Field = Field("group", "Any of these");
const NOT: Field = Field("not", "None of these");
const PROJECT: Field = Field("project", "Project");
const FIND: Field = Field("find", "Find");
const SINCE: Field = Field("since", "From");
const UNTIL: Field = Field("until", "Until");
const OWNERS: Field = Field("owners", "Only these owners, one on each line");
const PATIENT_COLUMN: Field = Field("patient_column", "Tables' patient column");
const DATE_COLUMN: Field = Field("date_column", "Tables' date column");
const EVENT_KINDS: Field = Field("kinds", "Only these kinds of event, one on each line");
const VERIFY: Field = Field("verify", "Ask every storage server for proofs");
const PARTIAL: Field = Field("partial", "Accept an answer that lacks some owners' documents");

const KINDS: [(&str, &str); 3] =
    [("patients", "Patients"), ("documents", "Documents"), ("names", "Documents' names only")];

fn keywords(Field(name, label): Field, text: &str, example: &str, first: bool) -> Markup {
    html! {
        div class={ "keywords " (name) } {
            label { span { (label) } textarea name=(name) rows="2" placeholder=(example) autofocus[first] { (text) } }
        }
    }
}

pub(crate) fn form(form: &Form) -> Markup {
    let inputs = Inputs(form);
    let mut groups = Vec::from_iter(form.all(GROUP));
    groups.resize(groups.len().max(2), "");
    let more = [OWNERS, EVENT_KINDS, PATIENT_COLUMN, DATE_COLUMN, VERIFY, PARTIAL];
    let inner = html! {
        section.card {
            h2 { "Conditions" small { "One code or term on each line, or @ and the path of a value set" } }
            div #groups {
                @for (n, text) in groups.iter().enumerate() { (keywords(GROUP, text, "A code, or a word for suggestions", n == 0)) }
            }
            p.actions { button #add .plain type="button" { "Add a group" } }
            (keywords(NOT, form.get(NOT).unwrap_or(""), "Optional", false))
        }
        section.card {
            div.fields {
                (inputs.choice(FIND, &KINDS))
                (inputs.line(PROJECT, "Its name or id, or blank for the pool"))
                (inputs.line(SINCE, "2020, or 2020-03-24"))
                (inputs.line(UNTIL, "Optional"))
            }
            details open[more.into_iter().any(|field| form.has(field))] {
                summary { "Owners, tables and proofs" }
                div.fields {
                    (inputs.lines(OWNERS, "All"))
                    (inputs.lines(EVENT_KINDS, "All but allergy and family-history"))
                    (inputs.line(PATIENT_COLUMN, "The usual")) (inputs.line(DATE_COLUMN, "The usual"))
                }
                (inputs.tick(VERIFY)) (inputs.tick(PARTIAL))
            }
        }
        p.actions { button #review { "Review" } small { "Nothing is searched yet." } }
    };
    html! {
        (title("Ask a question", "Nothing leaves this machine while you type."))
        (post("search", inner))
    }
}

/// A line that begins with `@` names a value set.
fn condition(field: Field, text: &str) -> Result<Condition, TaskError> {
    let one = |line: &str| match line.strip_prefix('@').filter(|path| !path.is_empty()) {
        Some(path) => Ok(Condition::read(&form::path(path))?),
        None => field.parse::<Typed>(line).map(|typed| Condition::of(&[typed])),
    };
    form::lines(text).map(one).collect::<Result<_, _>>().map(Condition::any_of)
}

pub(super) fn read(form: &Form) -> Result<SearchTask, TaskError> {
    let mut filter = Filter::default();
    let mut options = SearchOptions::default();
    filter.since = form.optional(SINCE)?;
    filter.until = form.optional(UNTIL)?;
    filter.patient_column = form.text(PATIENT_COLUMN);
    filter.date_column = form.text(DATE_COLUMN);
    filter.kinds = form.list(EVENT_KINDS)?;
    options.verify = form.has(VERIFY);
    options.partial = form.has(PARTIAL);
    let kind = form.get(FIND).unwrap_or("patients");
    Ok(SearchTask {
        conditions: form.all(GROUP).map(|text| condition(GROUP, text)).collect::<Result<_, _>>()?,
        keys: Vec::new(),
        not: condition(NOT, form.get(NOT).unwrap_or(""))?.keywords,
        owners: form.list(OWNERS)?,
        project: form.optional(PROJECT)?,
        patients: kind == "patients",
        reads: kind != "names",
        filter,
        options,
        front: Front::Workbench,
    })
}
