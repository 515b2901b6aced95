//! The page "Question": an index event, and criteria around it.
//!
//! The form is one flat list of fields, in which each criterion begins with its [`ROLE`]. `file` turns
//! it into a question's file and back, so the rules of a question are checked in one place only.

mod file;
pub(super) mod results;
pub(super) mod runs;
mod words;

use std::sync::Arc;

use axum::{
    body::Bytes,
    response::{IntoResponse, Redirect, Response},
};
use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::EventKind;
use tracedoor_front::{HomeContext, MakesRecords, QuestionTask};

use super::{
    keywords,
    review::{self, Plan, Task},
    scope,
};
use crate::{
    app::AppState,
    form::{Field, Form, TaskError},
    html::{Inputs, failure, hidden, post, title},
    pages::{Drawn, PageRequest},
    picker::Pick,
    routes::{Visit, attachment},
    view::Done,
};

const TITLE: Field = Field("title", "Name of the question");
const SEX: Field = Field("sex", "Sex");
const AGE_MIN: Field = Field("age_min", "Lowest age at the index event");
const AGE_MAX: Field = Field("age_max", "Highest age");
const FILE: Field = Field("file", "A question's file");
const FOLDER: Field = Field("folder", "The folder of its value sets");

const ROLE: Field = Field("role", "The patient");
const NAME: Field = Field("name", "Call it");
const CODES: Field = Field("codes", "Any of these codes");
const TAKE: Field = Field("take", "Which event");
const FROM_DAY: Field = Field("from_day", "From day");
const TO_DAY: Field = Field("to_day", "To day");
const VALUE_MIN: Field = Field("value_min", "Lowest value");
const VALUE_MAX: Field = Field("value_max", "Highest value");
const UNIT: Field = Field("unit", "Unit");
const SINCE: Field = Field("since", "From the date");
const UNTIL: Field = Field("until", "Until the date");
const AT_LEAST: Field = Field("at_least", "On at least this many days");
const DAYS_APART: Field = Field("days_apart", "Days from the first to the last, at least");
const STATUS: Field = Field("status", "Status");
const KIND: Field = Field("kind", "Only these kinds of event");

/// The roles are the keys of the file.
const INDEX: &str = "index";
const ROLES: [(&str, &str); 2] = [("require", "must have"), ("exclude", "must not have")];
const SEXES: [(&str, &str); 4] =
    [("", "Any"), ("female", "Female"), ("male", "Male"), ("other", "Other")];
const TAKES: [(&str, &str); 2] =
    [("", "The patient's first"), ("any", "The first for which the rest holds")];
const STATUSES: [(&str, &str); 3] =
    [("", "Done"), ("planned", "Only planned"), ("negated", "Cancelled or refuted")];

/// The index event's fields, and each other criterion's.
fn criteria(form: &Form) -> (Form, Vec<Form>) {
    let all = form.sections(ROLE).into_iter();
    let (index, others): (Vec<_>, _) = all.partition(|part| part.get(ROLE) == Some(INDEX));
    (index.into_iter().next().unwrap_or_default(), others)
}

fn rare_fields(criterion: &Form, is_index: bool) -> Markup {
    let inputs = Inputs(criterion);
    let all = [VALUE_MIN, VALUE_MAX, UNIT, SINCE, UNTIL, AT_LEAST, DAYS_APART, STATUS, KIND];
    html! {
        details open[all.into_iter().any(|field| criterion.has(field))] {
            summary { @if is_index { "Values, dates and kinds" } @else { "Values, dates, repeats and kinds" } }
            div.fields.thirds {
                (inputs.line(VALUE_MIN, "Any")) (inputs.line(VALUE_MAX, "Any")) (inputs.line(UNIT, "Any"))
                (inputs.line(SINCE, "2020, or 2020-03-24")) (inputs.line(UNTIL, "Any"))
                (inputs.choice(STATUS, &STATUSES))
                @if !is_index { (inputs.line(AT_LEAST, "1")) (inputs.line(DAYS_APART, "0")) }
            }
            fieldset {
                legend { (KIND.1) ". With none, all count but allergy and family-history." }
                @for kind in EventKind::ALL.map(EventKind::as_str) {
                    label.tick {
                        input type="checkbox" name=(KIND.0) value=(kind) checked[criterion.all(KIND).any(|it| it == kind)];
                        span { (kind) }
                    }
                }
            }
        }
    }
}

fn codes_box(criterion: &Form) -> Markup {
    let example = "A code, a family such as E11*, or a word for suggestions";
    keywords::input(CODES, criterion.get(CODES).unwrap_or(""), example)
}

fn criterion_card(criterion: &Form) -> Markup {
    let inputs = Inputs(criterion);
    html! {
        section.card.criterion {
            h2 { span.numbered { "Criterion" } button.plain.remove type="button" { "Remove" } }
            div.fields { (inputs.choice(ROLE, &ROLES)) (inputs.line(NAME, "Optional")) }
            (codes_box(criterion))
            div.fields { (inputs.line(FROM_DAY, "Any time before")) (inputs.line(TO_DAY, "Any time after")) }
            p { small { "Day 0 is the day of the index event, and day -1 is the day before. Both ends count." } }
            (rare_fields(criterion, false))
        }
    }
}

/// Draws the form's cards, and says whether it holds a question.
#[cfg(feature = "testing")]
pub(super) fn reads(form: &Form) -> bool {
    criteria(form).1.iter().for_each(|criterion| drop(criterion_card(criterion)));
    let Ok(question) = file::question(form) else { return false };
    words::describe(form);
    drop(file::form_of(question.source()));
    true
}

pub(super) async fn page(PageRequest { app, context, form, .. }: PageRequest) -> Drawn {
    let inputs = Inputs(&form);
    let (index, others) = criteria(&form);
    let project = scope::project_card(&app.user, &context, &form, "question-code-lists").await;
    let inner = html! {
        (project)
        section #index .card {
            h2 { "Index event" small { "Days and age are counted from it" } }
            (hidden(ROLE, INDEX))
            div.fields { (Inputs(&index).choice(TAKE, &TAKES)) (Inputs(&index).line(NAME, "Optional")) }
            (codes_box(&index))
            (rare_fields(&index, true))
        }
        section.card {
            h2 { "Sex and age" }
            div.fields.thirds { (inputs.choice(SEX, &SEXES)) (inputs.line(AGE_MIN, "Any")) (inputs.line(AGE_MAX, "Any")) }
        }
        div #criteria { @for criterion in &others { (criterion_card(criterion)) } }
        template #blank { (criterion_card(&Form::default())) }
        p.actions { button #add .plain type="button" { "Add a criterion" } }
        section.card {
            div.fields {
                (inputs.line(TITLE, "Optional"))
                div.inline {
                    (inputs.path(FILE, "To load in place of this one", Pick::File))
                    button #load .plain formaction="load-question" { "Load" }
                }
            }
            (scope::rare_fields(&form, inputs.line(FOLDER, "Where relative paths begin"), form.has(FOLDER)))
        }
        p.actions {
            button #review { "Review" }
            button #save .plain formaction="save-question" { "Download its file" }
            small { "Nothing is searched yet." }
        }
    };
    Ok(html! {
        (title("Build a question", "Find the patients who had an event, by what happened before and after it."))
        (post("question", inner))
    })
}

pub(super) async fn review(app: Arc<AppState>, context: HomeContext, form: Form) -> Done {
    let typed = form.clone();
    let question = blocking(move || file::question(&typed)).await?;
    let project = scope::project(&form)?;
    let mut asked = words::describe(&form);
    scope::describe(&app.user, &form, &mut asked);
    let search = scope::read(&form)?;
    let options = search.options;
    let task = QuestionTask::new(question, search, true);
    let doubts = [keywords::doubts(&form, &[CODES]), task.doubts()].concat();
    let name = form.text(TITLE);
    let plan = Plan { task: Task::Question(task), name, project, options, asked, doubts };
    review::prepare(app, context, Arc::new(plan)).await
}

fn address_of(visit: &Visit, form: Form) -> String {
    format!("{}question?draft={}", visit.app.address_guard.base, visit.app.drafts.keep(form))
}

/// Answers with what `work` makes of the form. That is no job, since it asks no member.
async fn answer<T: Send + 'static>(
    visit: &Visit,
    body: &[u8],
    work: fn(&Form) -> Result<T, TaskError>,
    respond: impl FnOnce(T) -> Response,
) -> Response {
    let form = visit.app.drafts.receive(body);
    let typed = form.clone();
    match blocking(move || work(&typed)).await {
        Ok(made) => respond(made),
        Err(trouble) => visit.page("question", &failure(&trouble, &address_of(visit, form))),
    }
}

pub(super) async fn load(visit: Visit, body: Bytes) -> Response {
    let show = |form| Redirect::to(&address_of(&visit, form)).into_response();
    answer(&visit, &body, file::load, show).await
}

pub(super) async fn save(visit: Visit, body: Bytes) -> Response {
    answer(&visit, &body, file::question, |question| {
        attachment(file::NAME_OF_FILE, file::bytes(&question))
    })
    .await
}
