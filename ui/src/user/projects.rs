//! The page "Projects" of a user: choosing one, and applying to it.
//!
//! Names are not unique, so a form holds a project's id and never its name. The workbench asks for all
//! projects at once, so that no member learns which one is of interest.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures::{FutureExt, future::BoxFuture};
use maud::{Markup, html};
use parking_lot::Mutex;
use tracedoor_client::{
    Profile, ProjectId,
    project::{Application, ProjectInfo, applied_to},
};
use tracedoor_front::{HomeContext, count};

use super::scope;
use crate::{
    app::AppState,
    form::{Field, Form, TaskError},
    html::{Inputs, hex_in_halves, hidden, paged, post, quoted, time, title},
    pages::{Drawn, PageRequest},
    view::{At, Done, Found, Part, View, Work, done},
};

const PROJECT: Field = Field("project", "The id that its steward gave you");
/// Of an id, as the commands take it.
const DIGITS: usize = 16;
const WAIT_FOR_NAMES: Duration = Duration::from_secs(5);
const FILE: &str = "project.application";

/// What the forms need to offer a choice of projects.
#[derive(Default)]
pub(super) struct Projects {
    /// As they were last listed. A name never changes, and an end is final.
    listed: Mutex<HashMap<ProjectId, ProjectInfo>>,
    /// The latest choice, in which None is the pool.
    chosen: Mutex<Option<Option<ProjectId>>>,
}

impl Projects {
    async fn list(&self, context: &HomeContext) -> Result<Vec<ProjectInfo>, TaskError> {
        let network = context.network()?;
        let all = network.projects().await?;
        self.listed.lock().extend(all.iter().map(|it| (it.project, it.clone())));
        Ok(all)
    }

    /// Those that this home has applied to, unless they are known to have ended.
    pub(super) async fn known(&self, context: &HomeContext) -> Vec<ProjectId> {
        let mut all = applied_to(&context.home);
        if !all.iter().all(|id| self.listed.lock().contains_key(id)) {
            // Without the members, the form still offers each project by its id.
            drop(tokio::time::timeout(WAIT_FOR_NAMES, self.list(context)).await);
        }
        all.retain(|id| self.listed.lock().get(id).is_none_or(is_open));
        all
    }

    /// How many its steward says that it has now.
    pub(super) async fn readers(
        &self,
        context: &HomeContext,
        project: ProjectId,
    ) -> Result<Option<u32>, TaskError> {
        Ok(self.list(context).await?.iter().find(|it| it.project == project).map(|it| it.readers))
    }

    pub(super) fn label(&self, project: Option<ProjectId>) -> String {
        let Some(id) = project else { return "The pool, which every user can read".into() };
        let listed = self.listed.lock();
        format!("{} ({id:.DIGITS$})", listed.get(&id).map_or("A project", |it| &it.name))
    }

    pub(super) fn choose(&self, project: Option<ProjectId>) {
        *self.chosen.lock() = Some(project);
    }

    /// What a new form begins with.
    pub(super) fn chosen(&self, known: &[ProjectId]) -> Option<ProjectId> {
        self.chosen.lock().unwrap_or(known.first().copied())
    }
}

fn is_open(project: &ProjectInfo) -> bool {
    project.state == "open"
}

fn details(project: &ProjectInfo) -> Markup {
    html! {
        section.card { dl {
            dt { "Id" } dd { code { (project.project) } }
            dt { "Name" } dd { (quoted(&project.name)) }
            dt { "Purpose" } dd { (quoted(&project.purpose)) }
            dt { "Steward" } dd { (quoted(&project.steward)) }
            dt { "Ends" } dd { (time(project.ends)) }
        } }
    }
}

fn item(project: &ProjectInfo, has_applied: bool) -> Markup {
    let is_open = is_open(project);
    let buttons = html! {
        (hidden(PROJECT, &project.project.to_string()))
        p.actions {
            @if has_applied { button formaction="choose-project" { "Choose" } }
            button.plain { @if has_applied { "Apply again" } @else { "Apply" } }
        }
    };
    html! {
        article.item.project {
            div {
                p {
                    b { (quoted(&project.name)) } " " code { (format!("{:.DIGITS$}", project.project)) } " "
                    @if !is_open { span.tag { "ended" } } @else if has_applied { span.tag { "you have applied" } }
                }
                p { (quoted(&project.purpose)) }
                p { small {
                    "Its steward is " (quoted(&project.steward)) ". It has " (count(project.readers, "reader"))
                    " and " (count(project.contributors.len(), "contributor")) "."
                    @if is_open { " It ends at " (time(project.ends)) "." }
                } }
            }
            @if is_open { (post("apply", buttons)) }
        }
    }
}

pub(super) async fn page(PageRequest { app, context, form, at, .. }: PageRequest) -> Drawn {
    let mut all = app.user.projects.list(&context).await?;
    let applied = applied_to(&context.home);
    all.sort_by_key(|it| (!is_open(it), !applied.contains(&it.project)));
    let (shown, pager) = paged(&at, all.len());
    let by_id = html! {
        div.inline { (Inputs(&form).line(PROJECT, "Its first 16 digits, or more")) button #apply .plain { "Apply" } }
    };
    Ok(html! {
        (title("Projects", "Only a project's readers can search its records. Its steward admits them."))
        section #list .card {
            @if all.is_empty() { p.empty { "The consortium has no projects. You can search the pool." } }
            @for project in &all[shown] { (item(project, applied.contains(&project.project))) }
            (pager)
        }
        @if !all.is_empty() { section.card { (post("apply", by_id)) } }
    })
}

fn ways_on() -> Markup {
    html! {
        a.button.plain href="question" { "Build a question" }
        a.button.plain href="search" { "Search" }
    }
}

pub(super) async fn choose(app: Arc<AppState>, form: Form) -> Done {
    let project = scope::project(&form)?;
    app.user.projects.choose(project);
    let heading = format!("You chose {}", app.user.projects.label(project));
    done(html! {
        (title(&heading, "New searches and questions begin with it. They work once its steward has admitted you."))
        p.actions { (ways_on()) }
    })
}

/// A project that the user is about to apply to.
struct Chosen {
    app: Arc<AppState>,
    project: ProjectInfo,
}

pub(super) async fn apply(app: Arc<AppState>, context: HomeContext, form: Form) -> Done {
    let digits = form.get(PROJECT).unwrap_or_default().to_lowercase();
    let mut all = app.user.projects.list(&context).await?;
    all.retain(|it| digits.len() >= DIGITS && it.project.to_string().starts_with(&digits));
    match <[_; 1]>::try_from(all) {
        Ok([project]) => done(Chosen { app, project }),
        Err(_) => Err(PROJECT
            .wrong(format!("no one project has this id: give {DIGITS} digits of it, or more"))),
    }
}

impl View for Chosen {
    fn draw(&self, at: &At) -> Markup {
        let lead = "Anyone can take a project's name. Compare this id with the one that the steward gave you.";
        let buttons = html! {
            p.actions { button #confirm { "Make my application" } a.button.plain href=(at.back) { "Go back" } }
        };
        html! { (title("Is this the project?", lead)) (details(&self.project)) (post(&at.path, buttons)) }
    }

    fn is_repeatable(&self) -> bool {
        true
    }

    fn confirm(self: Arc<Self>, context: HomeContext, _: Form) -> Option<Work> {
        let apply = async move {
            let id = self.project.project;
            let (application, project) =
                Application::new(&context.home, &context.options, &id.into()).await?;
            self.app.user.projects.choose(Some(id));
            let fingerprint = Profile::read(&context.home)?.fingerprint.to_string();
            done(Applied { file: serde_json::to_vec_pretty(&application)?, project, fingerprint })
        };
        Some(apply.boxed())
    }
}

struct Applied {
    file: Vec<u8>,
    project: ProjectInfo,
    fingerprint: String,
}

impl View for Applied {
    fn draw(&self, at: &At) -> Markup {
        html! {
            (title("Your application is ready", "Nobody has it yet, so you are not a reader yet."))
            section.card { ol.instructions {
                li {
                    "Send the file to " b { (quoted(&self.project.steward)) } ", and to nobody else."
                    p.actions { a #application .button href={ (at.path) "/" (FILE) } { "Download the application" } }
                }
                li {
                    "Tell the steward your fingerprint by another channel, such as the telephone."
                    p #fingerprint { (hex_in_halves(&self.fingerprint)) }
                }
                li { "Once the steward has admitted you, you can search the project." p.actions { (ways_on()) } }
            } }
            (details(&self.project))
        }
    }

    fn part(self: Arc<Self>, _: HomeContext, name: String, _: At) -> BoxFuture<'static, Found> {
        let file = (name == FILE).then(|| Part::File { name, bytes: self.file.clone() });
        async { Ok(file) }.boxed()
    }
}
