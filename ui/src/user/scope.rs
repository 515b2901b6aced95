//! The fields that a search and a question share: the project, the owners, the tables and the proofs.

use maud::{Markup, html};
use tracedoor_client::{ProjectId, project::ProjectRef};
use tracedoor_front::{Front, HomeContext, SearchTask, Text};

use super::{UserState, asked::Asked};
use crate::{
    form::{self, Field, Form, TaskError},
    html::Inputs,
};

const PROJECT: Field = Field("project", "Project");
const OWNERS: Field = Field("owners", "Only these owners, one on each line");
const PATIENT_COLUMN: Field = Field("patient_column", "Tables' patient column");
const DATE_COLUMN: Field = Field("date_column", "Tables' date column");
const VERIFY: Field = Field("verify", "Ask every storage server for proofs");
const PARTIAL: Field = Field("partial", "Accept an answer that lacks some owners' documents");
const RARE: [Field; 5] = [OWNERS, PATIENT_COLUMN, DATE_COLUMN, VERIFY, PARTIAL];

/// What stands for the pool, where a project's id would.
pub(super) const POOL: &str = "pool";

/// A form's first card. Its button sends the form to `lists_action`.
pub(super) async fn project_card(
    state: &UserState,
    context: &HomeContext,
    form: &Form,
    lists_action: &str,
) -> Markup {
    let mut known = state.projects.known(context).await;
    let chosen = project(form).ok().filter(|_| form.has(PROJECT));
    let chosen = chosen.unwrap_or_else(|| state.projects.chosen(&known));
    // A form must not fall back on another project when its own has ended.
    known.extend(chosen.filter(|id| !known.contains(id)));
    html! {
        // Enter presses a form's first button, and that must not be one that makes a record.
        button.unseen tabindex="-1" aria-hidden="true" { "Review" }
        section #where .card {
            div.inline {
                label { span { (PROJECT.1) } select name=(PROJECT.0) {
                    @for id in &known {
                        option value=(id) selected[chosen == Some(*id)] { (Text(&state.projects.label(Some(*id)))) }
                    }
                    option value=(POOL) selected[chosen.is_none()] { (state.projects.label(None)) }
                } }
                button #fetch .plain formaction=(lists_action) { "Fetch the owners' code lists" }
            }
            p { small #suggested {} }
        }
    }
}

/// `own` has the page's other rare fields.
pub(super) fn rare_fields(form: &Form, own: Markup, is_own_filled: bool) -> Markup {
    let inputs = Inputs(form);
    html! {
        details open[is_own_filled || RARE.into_iter().any(|field| form.has(field))] {
            summary { "Owners, tables and proofs" }
            div.fields {
                (inputs.lines(OWNERS, "All")) (own)
                (inputs.line(PATIENT_COLUMN, "The usual")) (inputs.line(DATE_COLUMN, "The usual"))
            }
            (inputs.tick(VERIFY)) (inputs.tick(PARTIAL))
        }
    }
}

pub(super) fn project(form: &Form) -> Result<Option<ProjectId>, TaskError> {
    form.get(PROJECT).filter(|id| *id != POOL).map(|id| PROJECT.parse(id)).transpose()
}

/// A search that has no conditions yet.
pub(super) fn read(form: &Form) -> Result<SearchTask, TaskError> {
    let mut task = SearchTask {
        owners: form.list(OWNERS)?,
        project: project(form)?.map(ProjectRef::from),
        front: Front::Workbench,
        ..SearchTask::default()
    };
    task.filter.patient_column = form.text(PATIENT_COLUMN);
    task.filter.date_column = form.text(DATE_COLUMN);
    task.options.verify = form.has(VERIFY);
    task.options.partial = form.has(PARTIAL);
    Ok(task)
}

/// Copies these fields alone.
pub(super) fn copy(from: &Form, to: &mut Form) {
    for field in RARE.into_iter().chain([PROJECT]) {
        from.all(field).for_each(|value| to.push(field, value));
    }
}

pub(super) fn describe(state: &UserState, form: &Form, asked: &mut Asked) {
    asked.add("In", state.projects.label(project(form).ok().flatten()));
    asked.add("Only at", Vec::from_iter(form.all(OWNERS).flat_map(form::lines)).join(", "));
    for field in [PATIENT_COLUMN, DATE_COLUMN] {
        asked.add(field.1, form.get(field).unwrap_or_default());
    }
}
