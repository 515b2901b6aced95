//! Which address leads to which page or job.

use std::{convert::Infallible, sync::Arc};

use axum::{
    Router,
    body::Bytes,
    extract::{FromRequestParts, Path, RawQuery, State},
    http::{
        StatusCode,
        header::{CONTENT_DISPOSITION, CONTENT_TYPE},
        request::Parts,
    },
    middleware,
    response::{Html, IntoResponse, Redirect, Response},
    routing::{MethodRouter, get, post},
};
use maud::{Markup, html};
use tracedoor_front::{self as front, HomeContext};

use crate::{
    activity,
    app::AppState,
    drafts::DRAFT,
    form::{Field, Form, TaskError},
    guard::guard,
    html::{ONCE, failure, running, warnings},
    jobs::{Job, NewJob, Origin, Press, Status},
    owner,
    pages::{PageRequest, action, pages},
    picker, user,
    view::{At, Part, Work},
};

const PAGE: Field = Field("page", "Page");
const FROM: Field = Field("from", "From");

pub(crate) fn asset(kind: &'static str, text: &'static str) -> MethodRouter<Arc<AppState>> {
    get(([(CONTENT_TYPE, kind)], text))
}

pub(crate) fn router(app: Arc<AppState>) -> Router {
    let routes = [
        ("", get(first)),
        ("style.css", asset("text/css", front::STYLE)),
        ("icon.svg", asset("image/svg+xml", front::ICON)),
        ("workbench.css", asset("text/css", include_str!("assets/workbench.css"))),
        ("workbench.js", asset("text/javascript", include_str!("assets/workbench.js"))),
        ("browse", post(picker::browse)),
        ("headers", post(owner::headers)),
        ("draft", post(draft)),
        (activity::PATH, get(list_jobs)),
        ("{name}", get(tab).post(submit)),
        ("view/{id}", get(view).post(confirm)),
        ("view/{id}/{part}", get(part)),
        ("stop/{id}", post(stop)),
    ];
    let add = |router: Router<_>, (path, to)| {
        router.route(&format!("{}{path}", app.address_guard.base), to)
    };
    let router = routes.into_iter().chain(user::routes()).fold(Router::new(), add);
    let router = router.fallback(async |visit: Visit| visit.gone());
    router.layer(middleware::from_fn_with_state(app.address_guard.clone(), guard)).with_state(app)
}

/// One request, for which the home is read once.
pub(crate) struct Visit {
    pub(crate) app: Arc<AppState>,
    pub(crate) context: Result<HomeContext, TaskError>,
}

impl FromRequestParts<Arc<AppState>> for Visit {
    type Rejection = Infallible;
    async fn from_request_parts(_: &mut Parts, app: &Arc<AppState>) -> Result<Self, Infallible> {
        Ok(Self { app: app.clone(), context: app.context() })
    }
}

impl Visit {
    fn framed(&self, tab: &str, shown: Option<u64>, main: &Markup) -> Response {
        let main = html! { (activity::reminders(&self.app.jobs, shown)) (main) };
        Html(self.app.frame(self.context.as_ref().ok(), tab, &main).into_string()).into_response()
    }

    pub(crate) fn page(&self, tab: &str, main: &Markup) -> Response {
        self.framed(tab, None, main)
    }

    fn page_of(&self, job: &Job, main: &Markup) -> Response {
        self.framed(job.origin.page, Some(job.id), main)
    }

    pub(crate) fn gone(&self) -> Response {
        let text = "There is no such page: choose a task above, or look under Activity";
        (StatusCode::NOT_FOUND, self.page("", &failure(&TaskError(text.into()), ".")))
            .into_response()
    }

    fn to_view(&self, job: &Job) -> Response {
        Redirect::to(&format!("{}{}", self.app.address_guard.base, job.address())).into_response()
    }

    /// Starts a job, unless this is the second half of a double click. `earlier` finds the job, if any,
    /// that has used this button up.
    fn press(
        &self,
        new: NewJob,
        earlier: impl FnOnce(&Press) -> Option<Arc<Job>>,
        work: impl FnOnce(HomeContext) -> Option<Work>,
    ) -> Response {
        let jobs = &self.app.jobs;
        let tab = new.origin.page;
        let _turn = self.app.turn.lock();
        let twin = jobs.started_by(|press| *press == new.press);
        if let Some(twin) = twin.filter(|job| job.is_answer_to(&new.press)) {
            return self.to_view(&twin);
        }
        if let Some(earlier) = earlier(&new.press) {
            return (StatusCode::CONFLICT, self.page(tab, &activity::stale(&earlier)))
                .into_response();
        }
        match self.context.clone().map(|context| jobs.start(context, new, work)) {
            Ok(Some(job)) => self.to_view(&job),
            Ok(None) => self.gone(),
            Err(trouble) => self.page(tab, &failure(&trouble, tab)),
        }
    }

    /// The form that an address leads back to: a draft, or else that of the job which the address names.
    fn typed(&self, query: &Form, of_job: fn(&Job) -> &Form) -> Form {
        let number = |field| query.optional(field).ok().flatten();
        let draft = number(DRAFT).and_then(|number| self.app.drafts.get(number));
        let from = number(FROM).and_then(|id| self.app.jobs.get(id));
        draft.or(from.map(|job| of_job(&job).clone())).unwrap_or_default()
    }

    /// The job that the button of this job's result has started.
    fn confirmation_of(&self, job: &Job) -> Option<Arc<Job>> {
        let is_repeatable = job.result().is_some_and(|view| view.is_repeatable());
        self.app.jobs.started_by(|press| press.on == Some(job.id)).filter(|_| !is_repeatable)
    }
}

fn at(path: String, back: String, query: Option<String>) -> (At, Form) {
    let query = Form::decode(query.unwrap_or_default().as_bytes());
    let page = query.optional::<usize>(PAGE).ok().flatten().unwrap_or(1).saturating_sub(1);
    (At { path, back, page, typed: Form::default() }, query)
}

async fn first(visit: Visit, query: RawQuery) -> Response {
    let none = "This node is not a member yet: come back once it has been let in";
    let context = visit.context.clone();
    match context.and_then(|it| pages(&it.home).next().ok_or(TaskError(none.into()))) {
        Ok(page) => tab(visit, Path(page.path.into()), query).await,
        Err(trouble) => visit.page("", &failure(&trouble, ".")),
    }
}

async fn tab(visit: Visit, Path(name): Path<String>, RawQuery(query): RawQuery) -> Response {
    let context = match &visit.context {
        Ok(it) => it,
        Err(trouble) => return visit.page(&name, &failure(trouble, &name)),
    };
    let Some(page) = pages(&context.home).find(|page| page.path == name) else {
        return visit.gone();
    };
    let (at, query) = at(name.clone(), name.clone(), query);
    let form = visit.typed(&query, |job| &job.origin.form);
    let request = PageRequest { app: visit.app.clone(), context: context.clone(), form, query, at };
    let main = (page.draw)(request).await.unwrap_or_else(|trouble| failure(&trouble, &name));
    visit.page(&name, &html! { (warnings(&context.warnings())) (main) })
}

async fn list_jobs(visit: Visit, RawQuery(query): RawQuery) -> Response {
    let (at, _) = at(activity::PATH.into(), activity::PATH.into(), query);
    visit.page(activity::PATH, &activity::page(&visit.app.jobs, &at))
}

async fn draft(State(app): State<Arc<AppState>>, body: Bytes) -> StatusCode {
    app.drafts.receive(&body);
    StatusCode::NO_CONTENT
}

/// A page's form. One drawing of a form that changes something is carried out once.
async fn submit(visit: Visit, Path(name): Path<String>, body: Bytes) -> Response {
    let Some(action) = action(&name) else { return visit.gone() };
    let form = visit.app.drafts.receive(&body);
    let new = NewJob {
        task: action.task.into(),
        origin: Origin { page: action.page, form: form.clone() },
        press: Press { on: None, to: action.path, form: form.clone() },
    };
    let earlier = |press: &Press| {
        visit.app.jobs.started_by(|other| other == press).filter(|_| press.form.has(ONCE))
    };
    visit.press(new, earlier, |context| Some((action.run)(visit.app.clone(), context, form)))
}

async fn view(visit: Visit, Path(id): Path<u64>, RawQuery(query): RawQuery) -> Response {
    let Some(job) = visit.app.jobs.get(id) else { return visit.gone() };
    let (mut at, query) = at(job.address(), job.back(), query);
    at.typed = visit.typed(&query, Job::sent);
    let main = match job.look() {
        Status::Running(step) => running(id, &job.task, step),
        Status::Dropped => activity::dropped(&job),
        Status::Ended(done, noted) => html! {
            @if let Some(by) = visit.confirmation_of(&job) { (activity::used(&by)) }
            (warnings(&noted))
            (done.map_or_else(|trouble| failure(&trouble, &job.retry()), |view| view.draw(&at)))
        },
    };
    visit.page_of(&job, &main)
}

/// The button of a result.
async fn confirm(visit: Visit, Path(id): Path<u64>, body: Bytes) -> Response {
    let Some(job) = visit.app.jobs.get(id) else { return visit.gone() };
    let Some(view) = job.result() else { return visit.to_view(&job) };
    let form = visit.app.drafts.receive(&body);
    let new = NewJob {
        task: view.task().unwrap_or_else(|| job.task.clone()),
        origin: job.origin.clone(),
        press: Press { on: Some(id), to: "", form: form.clone() },
    };
    visit.press(new, |_| visit.confirmation_of(&job), |context| view.confirm(context, form))
}

async fn stop(visit: Visit, Path(id): Path<u64>) -> Response {
    let Some(job) = visit.app.jobs.get(id) else { return visit.gone() };
    job.stop();
    visit.to_view(&job)
}

async fn part(
    visit: Visit,
    Path((id, name)): Path<(u64, String)>,
    RawQuery(query): RawQuery,
) -> Response {
    let Some(job) = visit.app.jobs.get(id) else { return visit.gone() };
    let Some(view) = job.result() else { return visit.to_view(&job) };
    job.look();
    let above = job.address();
    let context = match &visit.context {
        Ok(it) => it,
        Err(trouble) => return visit.page_of(&job, &failure(trouble, &above)),
    };
    let (at, _) = at(format!("{above}/{name}"), above.clone(), query);
    let main = match view.part(context.clone(), name, at).await {
        Ok(None) => return visit.gone(),
        Ok(Some(Part::File { name, bytes })) => return attachment(&name, bytes),
        Ok(Some(Part::Page(main))) => main,
        Err(trouble) => failure(&trouble, &above),
    };
    visit.page_of(&job, &html! { (warnings(&context.warnings())) (main) })
}

/// A browser saves it, and never shows or runs it.
pub(crate) fn attachment(name: &str, bytes: Vec<u8>) -> Response {
    let last = name.rsplit('/').next().unwrap_or_default().trim_start_matches('.');
    let plain = |c: char| if c.is_ascii_alphanumeric() || ".-".contains(c) { c } else { '_' };
    let name: String =
        last.chars().skip(last.chars().count().saturating_sub(120)).map(plain).collect();
    let headers = [
        (CONTENT_TYPE, "application/octet-stream".into()),
        (CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")),
    ];
    (headers, bytes).into_response()
}
