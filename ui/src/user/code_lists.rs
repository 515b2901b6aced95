//! The owners' code lists: fetching them, and showing what they hold.

use std::sync::Arc;

use maud::{Markup, html};
use tracedoor_client::{FoundCode, ProjectId, SearchOptions, User, project::ProjectRef};
use tracedoor_front::{HomeContext, count, number};

use super::{
    UserState,
    asked::Asked,
    review::{self, Plan, Task},
    scope,
};
use crate::{
    app::AppState,
    codes::{Codes, Suggestion, system_name},
    form::{Form, TaskError},
    html::{paged, quoted, table, title, warnings},
    view::{At, Done, View},
};

/// The owners round their numbers to tens.
fn patients(code: &FoundCode) -> Option<String> {
    let counted = code.owners.iter().filter_map(|owner| owner.patients).reduce(u64::saturating_add);
    Some(match counted? {
        0 => "a few patients".into(),
        sum => format!("about {} patients", number(sum)),
    })
}

fn suggestion(code: FoundCode) -> Option<Suggestion> {
    let system = code.system.as_deref().map(|system| system_name(system).to_owned());
    let kind = code.kind.map(|kind| kind.as_str().to_owned());
    let owners = (code.owners.len() > 1).then(|| count(code.owners.len(), "owner"));
    let details = [system, kind, patients(&code), owners].into_iter().flatten();
    let detail = Vec::from_iter(details).join(" · ");
    Suggestion::new(code.typed(), code.display.unwrap_or_default(), detail)
}

/// From then on, they are the suggestions for that project, unless they hold no code.
pub(super) async fn fetch(
    state: &UserState,
    user: &User,
    project: Option<ProjectId>,
    options: SearchOptions,
) -> Result<Fetched, TaskError> {
    let wanted = project.map(ProjectRef::from);
    let lists = user.code_lists(wanted.as_ref(), options).await?;
    let found = lists.find("");
    let listed = found.len();
    let all = Vec::from_iter(found.into_iter().filter_map(suggestion));
    let mut warnings = lists.warnings();
    if all.len() < listed {
        let left_out = count(listed - all.len(), "code");
        warnings
            .push(format!("This leaves out {left_out} that a box would not read as one keyword"));
    }
    let source =
        format!("The suggestions are the {} that the owners list.", count(all.len(), "code"));
    let codes = Arc::new(Codes::new(source, all));
    if !codes.suggestions.is_empty() {
        state.lists.lock().insert(project, codes.clone());
    }
    Ok(Fetched { codes, records: lists.records.len(), warnings })
}

pub(super) struct Fetched {
    codes: Arc<Codes>,
    records: usize,
    warnings: Vec<String>,
}

pub(super) async fn show(app: Arc<AppState>, context: HomeContext, form: Form) -> Done {
    let options = scope::read(&form)?.options;
    let project = scope::project(&form)?;
    let mut asked = Asked::default();
    asked.add("Fetch", "The owners' code lists");
    asked.add("In", app.user.projects.label(project));
    let plan =
        Plan { task: Task::CodeLists, name: None, project, options, asked, doubts: Vec::new() };
    review::prepare_unless_free(app, context, Arc::new(plan)).await
}

impl View for Fetched {
    fn draw(&self, at: &At) -> Markup {
        let all = &self.codes.suggestions;
        let (shown, pager) = paged(at, all.len());
        let cells = |it: &Suggestion| {
            let code = it.code.rsplit('|').next().unwrap_or_default();
            [&it.meaning, code, &it.detail].map(quoted)
        };
        let next = match all.len() {
            0 => "You can still search for codes that you know.",
            _ => {
                "The boxes now suggest these codes, by their words or their digits. The owners round each number to tens."
            }
        };
        let lead = format!("It made {}. {next}", count(self.records, "record"));
        html! {
            (title(&format!("The owners list {}", count(all.len(), "code")), &lead))
            (warnings(&self.warnings))
            p.actions { a #change .button href=(at.back) autofocus { "Back to the question" } }
            @if !all.is_empty() {
                section #list .card { (table(["Meaning", "Code", "Listed as"], all[shown].iter().map(cells))) (pager) }
            }
        }
    }
}
