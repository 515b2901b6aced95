//! The tables of pages and of what their forms do. `user`, `owner` and `member` each have their own.

use std::sync::Arc;

use futures::future::BoxFuture;
use maud::Markup;
use tracedoor_client::Home;
use tracedoor_front::HomeContext;

use crate::{
    app::AppState,
    form::{Form, TaskError},
    member, owner, user,
    view::{At, Work},
};

/// What a page is drawn from.
pub(crate) struct PageRequest {
    pub(crate) app: Arc<AppState>,
    pub(crate) context: HomeContext,
    /// As it was last filled in, if the person has come back to it.
    pub(crate) form: Form,
    pub(crate) query: Form,
    pub(crate) at: At,
}

pub(crate) type Drawn = Result<Markup, TaskError>;

/// A tab. Drawing it changes nothing.
pub(crate) struct Page {
    /// Pages for different kinds of home may have the same.
    pub(crate) path: &'static str,
    pub(crate) title: &'static str,
    pub(crate) is_for: fn(&Home) -> bool,
    pub(crate) draw: fn(PageRequest) -> BoxFuture<'static, Drawn>,
}

/// The job that a form starts when it is sent to `path`.
pub(crate) struct Action {
    pub(crate) path: &'static str,
    /// The path of the page that has the form.
    pub(crate) page: &'static str,
    /// What the page "Activity" calls the job.
    pub(crate) task: &'static str,
    pub(crate) run: fn(Arc<AppState>, HomeContext, Form) -> Work,
}

pub(crate) fn pages(home: &Home) -> impl Iterator<Item = &'static Page> {
    let all = [user::PAGES, owner::PAGES, member::PAGES].into_iter().flatten();
    all.filter(|page| (page.is_for)(home))
}

pub(crate) fn action(path: &str) -> Option<&'static Action> {
    let mut all = [user::ACTIONS, owner::ACTIONS, member::ACTIONS].into_iter().flatten();
    all.find(|action| action.path == path)
}
