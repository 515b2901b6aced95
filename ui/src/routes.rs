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
    routing::{get, post},
};
use futures::FutureExt;
use maud::{Markup, html};
use tracedoor_front::{self as front, HomeContext};

use crate::{
    app::{AppState, tabs},
    form::{Field, Form, TaskError},
    guard::guard,
    html::{ONCE, failure, running, warnings},
    jobs::{Job, Origin},
    member::{amendments, people, readers, traces},
    owner::{documents, folders, upload},
    user::{question, review},
    view::{At, Part, Work},
};

const PAGE: Field = Field("page", "Page");
const FROM: Field = Field("from", "From");

pub(crate) fn router(app: Arc<AppState>) -> Router {
    let asset = |kind: &'static str, text: &'static str| get(([(CONTENT_TYPE, kind)], text));
    let codes = async |State(app): State<Arc<AppState>>| {
        ([(CONTENT_TYPE, "application/json")], app.codes.json())
    };
    let routes = [
        ("", get(first)),
        ("style.css", asset("text/css", front::STYLE)),
        ("icon.svg", asset("image/svg+xml", front::ICON)),
        ("workbench.css", asset("text/css", include_str!("assets/workbench.css"))),
        ("workbench.js", asset("text/javascript", include_str!("assets/workbench.js"))),
        ("codes.json", get(codes)),
        ("{name}", get(tab).post(submit)),
        ("view/{id}", get(view).post(confirm)),
        ("view/{id}/{part}", get(part)),
        ("stop/{id}", post(stop)),
    ];
    let add = |router: Router<_>, (path, to)| {
        router.route(&format!("{}{path}", app.address_guard.base), to)
    };
    let router = routes.into_iter().fold(Router::new(), add);
    let router = router.fallback(async |visit: Visit| visit.gone());
    router.layer(middleware::from_fn_with_state(app.address_guard.clone(), guard)).with_state(app)
}

/// One request, for which the home is read once.
struct Visit {
    app: Arc<AppState>,
    context: Result<HomeContext, TaskError>,
}

impl FromRequestParts<Arc<AppState>> for Visit {
    type Rejection = Infallible;
    async fn from_request_parts(_: &mut Parts, app: &Arc<AppState>) -> Result<Self, Infallible> {
        Ok(Self { app: app.clone(), context: app.context() })
    }
}

impl Visit {
    fn page(&self, tab: &str, main: &Markup) -> Response {
        Html(self.app.frame(self.context.as_ref().ok(), tab, main).into_string()).into_response()
    }

    fn gone(&self) -> Response {
        let text = "There is no such page. Results are kept in memory alone, and only the latest, so this one may have been forgotten: start again";
        (StatusCode::NOT_FOUND, self.page("", &failure(&TaskError(text.into()), ".")))
            .into_response()
    }

    fn to_view(&self, id: Option<u64>) -> Response {
        let path = id.map(|id| format!("{}view/{id}", self.app.address_guard.base));
        path.map_or_else(|| self.gone(), |path| Redirect::to(&path).into_response())
    }
}

fn at(path: String, back: String, query: Option<String>) -> (At, Form) {
    let query = Form::decode(query.unwrap_or_default().as_bytes());
    let page = query.optional::<usize>(PAGE).ok().flatten().unwrap_or(1).saturating_sub(1);
    (At { path, back, page }, query)
}

async fn first(visit: Visit) -> Response {
    let none = "This node is not a member yet: come back once it has been let in";
    let context = visit.context.clone();
    match context.and_then(|it| tabs(&it.home).first().copied().ok_or(TaskError(none.into()))) {
        Ok((name, _)) => tab(visit, Path(name.into()), RawQuery(None)).await,
        Err(trouble) => visit.page("", &failure(&trouble, ".")),
    }
}

async fn tab(visit: Visit, Path(name): Path<String>, RawQuery(query): RawQuery) -> Response {
    let (at, query) = at(name.clone(), name.clone(), query);
    let from = query.optional(FROM).ok().flatten().and_then(|id| visit.app.jobs.get(id));
    let form = &from.map(|job| job.origin.form.clone()).unwrap_or_default();
    let context = match &visit.context {
        Ok(it) if tabs(&it.home).iter().all(|(path, _)| *path != name) => return visit.gone(),
        Ok(it) => it,
        Err(trouble) => return visit.page(&name, &failure(trouble, &name)),
    };
    let main = match name.as_str() {
        "search" => Ok(question::form(form)),
        "upload" => Ok(upload::form(form, &html! {})),
        "documents" => Ok(documents::form(form)),
        "traces" => traces::page(context, form, &at).await,
        "readers" => readers::page(context, form).await,
        "amendments" => amendments::page(context, &at).await,
        _ => people::page(context, form, &at).await,
    };
    let main = main.unwrap_or_else(|trouble| failure(&trouble, &name));
    visit.page(&name, &html! { (warnings(&context.warnings())) (main) })
}

async fn submit(visit: Visit, Path(name): Path<String>, body: Bytes) -> Response {
    let codes = visit.app.codes.clone();
    let (tab, work): (_, Box<dyn FnOnce(HomeContext, Form) -> Work + Send>) = match name.as_str() {
        "search" => ("search", Box::new(|it, form| review::prepare(it, form, codes).boxed())),
        "browse" => ("upload", Box::new(|_, form| folders::browse(form).boxed())),
        "upload" => ("upload", Box::new(|it, form| upload::preview(it, form).boxed())),
        "documents" => ("documents", Box::new(|it, form| documents::find(it, form).boxed())),
        "traces" => ("traces", Box::new(|it, form| traces::act(it, form).boxed())),
        "readers" => ("readers", Box::new(|it, form| readers::act(it, form).boxed())),
        "amendments" => ("amendments", Box::new(|it, form| amendments::approve(it, form).boxed())),
        "people" => ("people", Box::new(|it, form| people::act(it, form).boxed())),
        _ => return visit.gone(),
    };
    let form = Form::decode(&body);
    let origin = Origin { page: tab, form: form.clone() };
    let _turn = visit.app.turn.lock();
    if let Some(id) = visit.app.jobs.twin(&origin).filter(|_| form.has(ONCE)) {
        return visit.to_view(Some(id));
    }
    let work = |it| Some(work(it, form));
    match &visit.context {
        Ok(it) => visit.to_view(visit.app.jobs.start(it.clone(), origin, work)),
        Err(trouble) => visit.page(tab, &failure(trouble, tab)),
    }
}

fn back(job: &Job) -> String {
    format!("{}?from={}", job.origin.page, job.id)
}

async fn view(visit: Visit, Path(id): Path<u64>, RawQuery(query): RawQuery) -> Response {
    let Some(job) = visit.app.jobs.get(id) else { return visit.gone() };
    let (at, _) = at(format!("view/{id}"), back(&job), query);
    let end = job.end.lock().clone();
    let main = match end {
        None => running(id, *job.step.lock()),
        Some((done, noted)) => html! {
            (warnings(&noted))
            (done.map_or_else(|trouble| failure(&trouble, &at.back), |view| view.draw(&at)))
        },
    };
    visit.page(job.origin.page, &main)
}

/// Pressing a button twice, or going back and pressing it again, leads to the first result.
async fn confirm(visit: Visit, Path(id): Path<u64>, body: Bytes) -> Response {
    let Some((job, view)) = visit.app.jobs.result(id) else { return visit.gone() };
    let form = Form::decode(&body);
    let mut next = job.next.lock();
    let stands = |id| visit.app.jobs.get(id).is_none_or(|job| !job.has_failed());
    if let Some((id, _)) = next.as_ref().filter(|(id, earlier)| *earlier == form && stands(*id)) {
        return visit.to_view(Some(*id));
    }
    let work = |it| view.confirm(it, form.clone());
    let started = match &visit.context {
        Ok(it) => visit.app.jobs.start(it.clone(), job.origin.clone(), work),
        Err(trouble) => return visit.page(job.origin.page, &failure(trouble, &back(&job))),
    };
    *next = started.map(|id| (id, form));
    visit.to_view(started)
}

async fn stop(visit: Visit, Path(id): Path<u64>) -> Response {
    visit.to_view(visit.app.jobs.get(id).inspect(|job| job.stop()).map(|job| job.id))
}

async fn part(
    visit: Visit,
    Path((id, name)): Path<(u64, String)>,
    RawQuery(query): RawQuery,
) -> Response {
    let Some((job, view)) = visit.app.jobs.result(id) else { return visit.gone() };
    let tab = job.origin.page;
    let above = format!("view/{id}");
    let context = match &visit.context {
        Ok(it) => it,
        Err(trouble) => return visit.page(tab, &failure(trouble, &above)),
    };
    let (at, _) = at(format!("{above}/{name}"), above.clone(), query);
    let main = match view.part(context.clone(), name, at).await {
        Ok(None) => return visit.gone(),
        Ok(Some(Part::File { name, bytes })) => return attachment(&name, bytes),
        Ok(Some(Part::Page(main))) => main,
        Err(trouble) => failure(&trouble, &above),
    };
    visit.page(tab, &html! { (warnings(&context.warnings())) (main) })
}

/// A browser saves it, and never shows or runs it.
fn attachment(name: &str, bytes: Vec<u8>) -> Response {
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
