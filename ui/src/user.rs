//! A user's pages: a question, what it will cost, and what it found.

mod chart;
mod document;
mod question;
mod results;
mod review;

use std::sync::Arc;

use axum::{
    extract::State,
    http::header::CONTENT_TYPE,
    routing::{MethodRouter, get},
};
use futures::FutureExt;

use crate::{
    app::AppState,
    codes::Codes,
    pages::{Action, Page},
    routes::asset,
};

/// What a user's pages keep while the workbench runs.
pub(crate) struct UserState {
    codes: Arc<Codes>,
}

impl UserState {
    pub(crate) fn new(codes: Codes) -> Self {
        Self { codes: Arc::new(codes) }
    }
}

pub(crate) const PAGES: &[Page] = &[Page {
    path: "search",
    title: "Search",
    is_for: |home| home.user().is_ok(),
    draw: |request| async move { Ok(question::form(&request.form)) }.boxed(),
}];

pub(crate) const ACTIONS: &[Action] = &[Action {
    path: "search",
    page: "search",
    task: "Review of a search",
    run: |app, context, form| review::prepare(context, form, app.user.codes.clone()).boxed(),
}];

/// The addresses, below the token, that are neither a page nor a job.
pub(crate) fn routes() -> Vec<(&'static str, MethodRouter<Arc<AppState>>)> {
    let codes = async |State(app): State<Arc<AppState>>| {
        ([(CONTENT_TYPE, "application/json")], app.user.codes.json())
    };
    vec![
        ("user.css", asset("text/css", include_str!("assets/user.css"))),
        ("user.js", asset("text/javascript", include_str!("assets/user.js"))),
        ("codes.json", get(codes)),
    ]
}
