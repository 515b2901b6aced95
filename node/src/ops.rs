//! The operator's port: plain HTTP, and nothing secret.

use std::sync::Arc;

use axum::{Router, http::StatusCode, routing::get};
use tokio::net::TcpListener;

use crate::context::Context;

pub(crate) async fn serve(context: Arc<Context>, listener: TcpListener) {
    let ready = async move || match context.quorum() {
        Ok(()) if context.consensus.caught_up() => (StatusCode::OK, "ready\n".into()),
        Ok(()) => (StatusCode::SERVICE_UNAVAILABLE, "catching up\n".into()),
        Err(failure) => (StatusCode::SERVICE_UNAVAILABLE, format!("{failure}\n")),
    };
    let router = Router::new().route("/livez", get(async || "live\n")).route("/readyz", get(ready));
    drop(axum::serve(listener, router).await);
}
