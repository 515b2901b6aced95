//! The HTTPS API: from bytes on a socket to a typed call by a known caller, and back.

pub(crate) mod access;
pub(crate) mod batch;
mod caller;
mod connections;
mod dispatcher;
mod gate;
mod intake;
pub(crate) mod listener;
pub(crate) mod tls;

use std::{sync::Arc, time::Instant};

use axum::{
    Router,
    body::Body,
    http::StatusCode,
    response::{IntoResponse, Response},
    routing::post,
};
use bytes::Bytes;
use serde::Serialize;
use tokio::net::TcpListener;
use tracedoor_api::{Call, Streamed, stream::blocking};
use tracedoor_client::Failure;
use tracedoor_config::Term;
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
};

pub(crate) use dispatcher::Dispatcher;
pub(crate) use gate::Who;
pub(crate) use intake::Rest;
pub(crate) use listener::PATIENCE;

use self::{caller::Program, connections::Ticket, gate::Gate, intake::Budget};
use crate::{Error, context::Context};

/// The memory for requests that are being read, and for replies that are being sent.
const REQUEST_BUDGET: usize = 32 << 20;
const REPLY_BUDGET: usize = 128 << 20;
/// The same for replies to strangers, who must not use up what searches need.
const OPEN_REPLY_BUDGET: usize = 32 << 20;
const MAX_CONNECTIONS: usize = 768;
/// A version of the API's replies that no release reads.
const UNKNOWN_VERSION: u16 = 2;

/// A call that has passed the gate.
pub(crate) struct Request<C> {
    pub(crate) call: C,
    pub(crate) who: Who,
    pub(crate) program: Program,
    /// Whatever follows the envelope.
    pub(crate) rest: Rest,
}

struct RequestLimits {
    gate: Gate,
    requests: Budget,
    replies: Budget,
    open_replies: Budget,
}

/// The routes that every node serves, or those of one role.
pub(crate) struct Routes {
    dispatcher: Dispatcher,
    term: Term,
    router: Router,
}

impl Routes {
    pub(crate) fn new(context: &Arc<Context>) -> Self {
        let limits = Arc::new(RequestLimits {
            gate: Gate::new(context.clone()),
            requests: Budget::new(REQUEST_BUDGET),
            replies: Budget::new(REPLY_BUDGET),
            open_replies: Budget::new(OPEN_REPLY_BUDGET),
        });
        let dispatcher = Dispatcher { context: context.clone(), limits, open: Arc::default() };
        let roles = dispatcher.clone();
        let router = Router::new().fallback(move |request| roles.serve(request));
        Self { dispatcher, term: Term::FIRST, router }
    }

    /// For the roles to be served beside these routes.
    pub(crate) fn dispatcher(&self) -> Dispatcher {
        self.dispatcher.clone()
    }

    pub(crate) fn call<S, C, F>(
        &mut self,
        role: &Arc<S>,
        handler: fn(Arc<S>, Request<C>) -> F,
    ) -> &mut Self
    where
        S: Send + Sync + 'static,
        C: Call,
        F: Future<Output = Result<C::Reply, Failure>> + Send + 'static,
    {
        let role = role.clone();
        let limits = self.dispatcher.limits.clone();
        self.add(move |request| {
            let reply = handler(role.clone(), request);
            let limits = limits.clone();
            async move {
                let budget =
                    if C::ROUTE.is_open() { &limits.open_replies } else { &limits.replies };
                budget.hold(versioned(&reply.await?)).map(Body::from)
            }
        })
    }

    pub(crate) fn stream<S, C, F>(
        &mut self,
        role: &Arc<S>,
        handler: fn(Arc<S>, Request<C>) -> F,
    ) -> &mut Self
    where
        S: Send + Sync + 'static,
        C: Call<Reply = Streamed>,
        F: Future<Output = Result<Body, Failure>> + Send + 'static,
    {
        let role = role.clone();
        self.add(move |request| handler(role.clone(), request))
    }

    fn add<C: Call, F>(
        &mut self,
        handler: impl Fn(Request<C>) -> F + Clone + Send + Sync + 'static,
    ) -> &mut Self
    where
        F: Future<Output = Result<Body, Failure>> + Send + 'static,
    {
        let limits = self.dispatcher.limits.clone();
        let context = self.dispatcher.context.clone();
        let term = self.term;
        let serve = move |http: axum::extract::Request| async move {
            let began = Instant::now();
            let ticket = http.extensions().get::<Ticket>().cloned();
            let program = Program::of(http.headers());
            let served = async {
                let (envelope, rest, _room) =
                    intake::envelope(http.into_body(), &limits.requests).await?;
                program.follows(&context)?;
                let (who, body) = limits.gate.admit(C::ROUTE, envelope).await?;
                if C::ROUTE.gives_shares() {
                    program.wants_shares_of(term, &context)?;
                }
                let busy = ticket.filter(|_| who != Who::Anyone).map(Ticket::busy);
                // Decoding checks points, which is real work.
                let decode = move || encoding::decode(&body.0);
                let call = if C::ROUTE.is_open() { decode() } else { blocking(decode).await };
                let call = call.map_err(|cause| Failure::Malformed(cause.to_string()))?;
                Ok((handler(Request { call, who, program, rest }).await?, busy))
            };
            let served = served.await;
            context.metrics.served(C::ROUTE, served.as_ref().err(), began.elapsed());
            match served {
                Ok((body, busy)) => connections::respond(body, busy),
                Err(failure) => refusal(&program.understood(failure)),
            }
        };
        self.router = std::mem::take(&mut self.router).route(C::ROUTE.path, post(serve));
        self
    }

    pub(crate) fn serve(
        self,
        port: TcpListener,
    ) -> Result<impl Future<Output = ()> + use<>, Error> {
        let tls = tls::acceptor(&self.dispatcher.context.keys.tls_key)?;
        Ok(listener::serve(port, Some(tls), self.router, MAX_CONNECTIONS))
    }
}

fn versioned(value: &impl Serialize) -> Bytes {
    encoding::encode(&(Version::<format::Api>::FIRST, value)).into()
}

fn refusal(failure: &Failure) -> Response {
    let status = StatusCode::from_u16(failure.status()).unwrap_or(StatusCode::BAD_REQUEST);
    match failure {
        // A later version is the one thing that such a program reads as "upgrade tracedoor".
        Failure::Outdated => (status, encoding::encode(&UNKNOWN_VERSION)).into_response(),
        _ => (status, versioned(failure)).into_response(),
    }
}
