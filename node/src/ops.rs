//! The operator's port: plain HTTP, read-only, and nothing secret.

mod amendments;
mod chart;
mod entry;
mod explorer;
mod guard;
mod layout;
mod overview;
mod projects;
mod scrape;
mod traces;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header::CONTENT_TYPE},
    middleware,
    response::{Html, IntoResponse, Response},
    routing::get,
};
use maud::Markup;
use tokio::{net::TcpListener, sync::Mutex};
use tracedoor_client::{Failure, Status, amend::Standing};
use tracedoor_front as front;
use tracedoor_ledger::StateError;

use self::{guard::Hosts, layout::Tab, projects::Projects};
use crate::{api::listener, context::Context, error::storage, health::Monitor, lane::Lane};

const MAX_CONNECTIONS: usize = 64;
/// However many people watch, the members are asked no more often than this.
const FRESH: Duration = Duration::from_secs(1);
const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

struct Ops {
    context: Arc<Context>,
    monitor: Arc<Monitor>,
    /// One job at a time, so that watchers cannot slow the node's work.
    lane: Lane,
    projects: Arc<Projects>,
    snapshot: Mutex<Option<(Instant, Arc<Snapshot>)>>,
}

/// What the front page has to ask other members for.
struct Snapshot {
    status: Status,
    /// The open ones.
    amendments: Vec<Standing>,
}

type Shared = State<Arc<Ops>>;

pub(crate) fn serve(
    context: &Arc<Context>,
    monitor: Arc<Monitor>,
    hosts: &[String],
    port: TcpListener,
) -> impl Future<Output = ()> + use<> {
    let lane = Lane::new(1, MAX_CONNECTIONS);
    let ops = Ops {
        context: context.clone(),
        monitor,
        lane,
        projects: Arc::default(),
        snapshot: Mutex::default(),
    };
    let asset = |kind: &'static str, text: &'static str| get(([(CONTENT_TYPE, kind)], text));
    let router = Router::new()
        .route("/", get(overview::page))
        .route("/ledger", get(explorer::page))
        .route("/projects", get(projects::page))
        .route("/traces", get(traces::page))
        .route("/entry/{id}", get(entry::page))
        .route("/style.css", asset("text/css", front::STYLE))
        .route("/refresh.js", asset("text/javascript", include_str!("ops/refresh.js")))
        .route("/icon.svg", asset("image/svg+xml", front::ICON))
        .route("/metrics", get(metrics))
        .route("/livez", get("live\n"))
        .route("/readyz", get(ready))
        .fallback(async |State(ops): Shared| ops.page(Tab::Overview, |_| Ok(None)).await)
        .layer(middleware::from_fn_with_state(Arc::new(Hosts::new(hosts)), guard::guard));
    listener::serve(port, None, router.with_state(Arc::new(ops)), MAX_CONNECTIONS)
}

impl Ops {
    async fn snapshot(&self) -> Arc<Snapshot> {
        let mut cached = self.snapshot.lock().await;
        if let Some((_, snapshot)) = cached.as_ref().filter(|(at, _)| at.elapsed() < FRESH) {
            return snapshot.clone();
        }
        let network = self.context.network();
        let (status, amendments) = tokio::join!(network.status(), amendments::open(&self.context));
        cached.insert((Instant::now(), Arc::new(Snapshot { status, amendments }))).1.clone()
    }

    /// A whole page around what `draw` makes of the ledger, or "not found" if it makes nothing.
    async fn page(
        &self,
        tab: Tab,
        draw: impl FnOnce(&Context) -> Result<Option<Markup>, StateError> + Send + 'static,
    ) -> Response {
        let context = self.context.clone();
        let (code, main) = match self.lane.run(move || draw(&context).map_err(storage)).await {
            Ok(Some(main)) => (StatusCode::OK, main),
            Ok(None) => {
                (StatusCode::NOT_FOUND, layout::notice("This node has no such page or entry."))
            }
            Err(failure) => (
                StatusCode::SERVICE_UNAVAILABLE,
                layout::notice(&format!("This node cannot show the page: {failure}.")),
            ),
        };
        (code, Html(layout::frame(&self.context, tab, &main).into_string())).into_response()
    }
}

async fn ready(State(ops): Shared) -> (StatusCode, String) {
    match ops.monitor.unready() {
        None => (StatusCode::OK, "ready\n".into()),
        Some(cause) => (StatusCode::SERVICE_UNAVAILABLE, format!("{cause}\n")),
    }
}

async fn metrics(State(ops): Shared) -> Response {
    let context = ops.context.clone();
    let monitor = ops.monitor.clone();
    let text = ops.lane.run(move || scrape::render(&context, &monitor).map_err(storage));
    text.await
        .map(|text| ([(CONTENT_TYPE, OPENMETRICS)], text))
        .map_err(unavailable)
        .into_response()
}

fn unavailable(failure: Failure) -> (StatusCode, String) {
    (StatusCode::SERVICE_UNAVAILABLE, format!("{failure}\n"))
}
