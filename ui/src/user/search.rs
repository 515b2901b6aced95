//! The page "Search": groups of keywords, asked of each patient or of each document.

use std::sync::Arc;

use maud::html;
use tracedoor_api::stream::blocking;
use tracedoor_front::{Condition, HomeContext, MakesRecords, SearchTask, Typed};

use super::{
    asked::{Asked, range},
    keywords::{self, Alternative},
    review::{self, Plan, Task},
    scope,
};
use crate::{
    app::AppState,
    form::{self, Field, Form, TaskError},
    html::{Inputs, post, title},
    pages::{Drawn, PageRequest},
    view::Done,
};

const GROUP: Field = Field("group", "Any of these");
const NOT: Field = Field("not", "None of these");
const FIND: Field = Field("find", "Find");
const SINCE: Field = Field("since", "From");
const UNTIL: Field = Field("until", "Until");
const EVENT_KINDS: Field = Field("kinds", "Only these kinds of event, one on each line");

const RESULTS: [(&str, &str); 3] =
    [("patients", "Patients"), ("documents", "Documents"), ("names", "Documents' names only")];

pub(super) async fn page(PageRequest { app, context, form, .. }: PageRequest) -> Drawn {
    let inputs = Inputs(&form);
    let mut groups = Vec::from_iter(form.all(GROUP));
    groups.resize(groups.len().max(2), "");
    let group = |text| keywords::input(GROUP, text, "A code, or a word for suggestions");
    let kinds = inputs.lines(EVENT_KINDS, "All but allergy and family-history");
    let project = scope::project_card(&app.user, &context, &form, "search-code-lists").await;
    let inner = html! {
        (project)
        section.card {
            h2 { "Conditions" small { "One code or term on each line, or @ and the path of a value set" } }
            div #groups { @for text in groups { (group(text)) } }
            template #blank { (group("")) }
            p.actions { button #add .plain type="button" { "Add a group" } }
            (keywords::input(NOT, form.get(NOT).unwrap_or(""), "Optional"))
        }
        section.card {
            div.fields {
                (inputs.choice(FIND, &RESULTS))
                (inputs.line(SINCE, "2020, or 2020-03-24"))
                (inputs.line(UNTIL, "Optional"))
            }
            p #dates { small {
                "When you find patients, the dates also limit “None of these”: an event outside them keeps nobody out. "
                "To give each condition its own dates, " a href="question" { "build a question" } "."
            } }
            (scope::rare_fields(&form, kinds, form.has(EVENT_KINDS)))
        }
        p.actions { button #review { "Review" } small { "Nothing is searched yet." } }
    };
    Ok(html! {
        (title("Search the records", "Nothing leaves this machine while you type."))
        (post("search", inner))
    })
}

fn condition(field: Field, text: &str) -> Result<Condition, TaskError> {
    let one = |it: Alternative| match it.value_set() {
        Some(path) => Ok(Condition::read(&form::path(path))?),
        None => field.parse::<Typed>(it.text).map(|typed| Condition::of(&[typed])),
    };
    keywords::read(text).map(one).collect::<Result<_, _>>().map(Condition::any_of)
}

pub(super) fn read(form: &Form) -> Result<SearchTask, TaskError> {
    let mut task = scope::read(form)?;
    let wanted = form.get(FIND).unwrap_or("patients");
    task.patients = wanted == "patients";
    task.reads = wanted != "names";
    task.filter.keeps_matches = true;
    task.filter.since = form.optional(SINCE)?;
    task.filter.until = form.optional(UNTIL)?;
    task.filter.kinds = form.list(EVENT_KINDS)?;
    if !task.patients && !task.filter.kinds.is_empty() {
        return Err(EVENT_KINDS.wrong("leave this empty, or find “Patients”"));
    }
    task.conditions =
        form.all(GROUP).map(|text| condition(GROUP, text)).collect::<Result<_, _>>()?;
    task.not = condition(NOT, form.get(NOT).unwrap_or(""))?.keywords;
    task.prepare()?;
    Ok(task)
}

pub(super) fn describe(task: &SearchTask, form: &Form) -> Asked {
    let dates = range(["from", "until"], [form.get(SINCE), form.get(UNTIL)]);
    let kinds = Vec::from_iter(task.filter.kinds.iter().map(|kind| kind.as_str())).join(" or ");
    let mut asked = Asked::default();
    asked.add("Find", if task.patients { "Patients" } else { "Documents" });
    for (n, condition) in task.conditions.iter().enumerate() {
        let label = if n == 0 { "With any of" } else { "And any of" };
        asked.add_codes(label, condition.keywords.iter().map(Typed::as_typed), "");
    }
    let limits = match (task.patients, dates.is_empty(), kinds.is_empty()) {
        (_, true, true) => "",
        (false, ..) => "at any date",
        (true, false, true) => "within the dates below. An event outside them keeps nobody out.",
        (true, true, false) => "of the kinds below. Another event keeps nobody out.",
        (true, false, false) => "of the dates and kinds below. Another event keeps nobody out.",
    };
    asked.add_codes("And none of", task.not.iter().map(Typed::as_typed), limits);
    asked.add("Dates", dates);
    asked.add("Kinds", kinds);
    asked
}

pub(super) async fn review(app: Arc<AppState>, context: HomeContext, form: Form) -> Done {
    let typed = form.clone();
    let task = blocking(move || read(&typed)).await?;
    let project = scope::project(&form)?;
    let mut asked = describe(&task, &form);
    scope::describe(&app.user, &form, &mut asked);
    let doubts = [keywords::doubts(&form, &[GROUP, NOT]), task.doubts()].concat();
    let options = task.options;
    let plan = Plan { task: Task::Search(task), name: None, project, options, asked, doubts };
    review::prepare(app, context, Arc::new(plan)).await
}
