//! A user's pages: a search or a question, what it will cost, what it found, and the projects.

mod asked;
mod chart;
mod code_lists;
mod document;
pub(crate) mod keywords;
mod projects;
mod question;
mod results;
mod review;
mod scope;
mod search;
mod summary;
#[cfg(feature = "testing")]
pub mod testing;
mod timeline;

use std::{collections::HashMap, sync::Arc};

use axum::{
    extract::State,
    http::header::CONTENT_TYPE,
    routing::{MethodRouter, get, post},
};
use futures::FutureExt;
use parking_lot::Mutex;
use serde_json::json;
use tracedoor_api::stream::blocking;
use tracedoor_client::{Error, Home, KeptKeys, ProjectId, User};
use tracedoor_front::HomeContext;

use self::{projects::Projects, question::runs};
use crate::{
    app::AppState,
    codes::Codes,
    pages::{Action, Page},
    routes::asset,
};

/// What a user's pages keep in memory while the workbench runs.
pub(crate) struct UserState {
    keys: KeptKeys,
    projects: Projects,
    /// The suggestions where no owners' lists have been fetched.
    common: Arc<Codes>,
    /// The owners' lists of each project, and of the pool.
    lists: Mutex<HashMap<Option<ProjectId>, Arc<Codes>>>,
}

impl UserState {
    pub(crate) fn new(codes: Codes) -> Self {
        Self {
            keys: KeptKeys::in_memory(),
            projects: Projects::default(),
            common: Arc::new(codes),
            lists: Mutex::default(),
        }
    }

    fn user(&self, context: &HomeContext) -> Result<User, Error> {
        Ok(context.user()?.keeping(self.keys.clone()))
    }

    fn codes_for(&self, project: Option<ProjectId>) -> Arc<Codes> {
        self.lists.lock().get(&project).unwrap_or(&self.common).clone()
    }

    /// All the suggestions, under the values of the field "Project".
    fn codes_json(&self) -> String {
        let mut all = json!({"common": self.common});
        for (project, codes) in self.lists.lock().clone() {
            all[project.map_or(scope::POOL.into(), |id| id.to_string())] = json!(codes);
        }
        all.to_string()
    }
}

fn is_for(home: &Home) -> bool {
    home.user().is_ok()
}

pub(crate) const PAGES: &[Page] = &[
    Page { path: "search", title: "Search", is_for, draw: |it| search::page(it).boxed() },
    Page { path: "question", title: "Question", is_for, draw: |it| question::page(it).boxed() },
    Page { path: "runs", title: "Runs", is_for, draw: |it| runs::page(it).boxed() },
    Page { path: "projects", title: "Projects", is_for, draw: |it| projects::page(it).boxed() },
];

pub(crate) const ACTIONS: &[Action] = &[
    Action {
        path: "search",
        page: "search",
        task: "Review of a search",
        run: |app, context, form| search::review(app, context, form).boxed(),
    },
    Action {
        path: "search-code-lists",
        page: "search",
        task: "Code lists",
        run: |app, context, form| code_lists::show(app, context, form).boxed(),
    },
    Action {
        path: "question",
        page: "question",
        task: "Review of a question",
        run: |app, context, form| question::review(app, context, form).boxed(),
    },
    Action {
        path: "question-code-lists",
        page: "question",
        task: "Code lists",
        run: |app, context, form| code_lists::show(app, context, form).boxed(),
    },
    Action {
        path: "compare",
        page: "runs",
        task: "Comparison of two runs",
        run: |app, _, form| runs::compare(app, form).boxed(),
    },
    Action {
        path: "apply",
        page: "projects",
        task: "Application to a project",
        run: |app, context, form| projects::apply(app, context, form).boxed(),
    },
    Action {
        path: "choose-project",
        page: "projects",
        task: "Choice of a project",
        run: |app, _, form| projects::choose(app, form).boxed(),
    },
];

/// The addresses, below the token, that are neither a page nor a job.
pub(crate) fn routes() -> Vec<(&'static str, MethodRouter<Arc<AppState>>)> {
    let codes = async |State(app): State<Arc<AppState>>| {
        ([(CONTENT_TYPE, "application/json")], blocking(move || app.user.codes_json()).await)
    };
    vec![
        ("user.css", asset("text/css", include_str!("assets/user.css"))),
        ("user.js", asset("text/javascript", include_str!("assets/user.js"))),
        ("codes.json", get(codes)),
        ("load-question", post(question::load)),
        ("save-question", post(question::save)),
    ]
}
