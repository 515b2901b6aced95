//! A member that lies to clients. It holds the member's TLS key, passes each call on to the real
//! node, and changes the reply.

use std::sync::{Arc, Mutex, OnceLock};

use axum::{
    Router,
    body::Bytes,
    http::{HeaderMap, StatusCode, Uri, header::HOST},
};
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use tokio::{
    net::TcpListener,
    task::{JoinHandle, JoinSet},
};
use tracedoor_api::{Call, ROUTES, Route};
use tracedoor_client::Fault;
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
};

use super::{Net, RUNTIME, block_on};

/// Is given the route's path and the body of a successful reply.
pub(crate) type Lie = Arc<dyn Fn(&str, &mut Vec<u8>) + Send + Sync>;

/// A lie about one call's replies.
pub(crate) fn rewrite<C: Call>(change: impl Fn(&mut C::Reply) + Send + Sync + 'static) -> Lie {
    Arc::new(move |path, body| {
        if path == C::ROUTE.path {
            let (version, mut reply): (Version<format::Api>, C::Reply) =
                encoding::decode(body).unwrap();
            change(&mut reply);
            *body = encoding::encode(&(version, reply));
        }
    })
}

/// Is given the route's path, and the bodies of a request and of its successful reply.
type Ear = Box<dyn Fn(&str, &[u8], &[u8]) + Send + Sync>;

/// Is given the route's path, and the headers and body of a request, whatever comes of it.
type Eye = Box<dyn Fn(&str, &HeaderMap, &[u8]) + Send + Sync>;

/// What it does before it passes a request on.
#[derive(Default)]
struct Front {
    eye: OnceLock<Eye>,
    refusal: Mutex<Option<Vec<u8>>>,
    /// The routes that it refuses, if not all.
    only: OnceLock<Vec<Route>>,
}

pub(crate) struct Impostor {
    front: Arc<Front>,
    ear: Arc<OnceLock<Ear>>,
    lie: Arc<Mutex<Lie>>,
    task: JoinHandle<()>,
}

impl Impostor {
    /// Stands between the home `victim` and the member `node`. It is honest until it is told a lie.
    pub(crate) fn start(net: &Net, node: &str, victim: &str) -> Self {
        let keys = net.home(node).member().unwrap().clone();
        let network = net.network(node);
        let address = net.ports.next();
        let lie = Arc::new(Mutex::new(Arc::new(|_: &str, _: &mut Vec<u8>| {}) as Lie));
        let current = lie.clone();
        let member = keys.id;
        let ear = Arc::new(OnceLock::<Ear>::new());
        let listening = ear.clone();
        let front = Arc::new(Front::default());
        let first = front.clone();
        let router =
            Router::new().fallback(move |uri: Uri, headers: HeaderMap, body: Bytes| async move {
                let route = ROUTES.iter().find(|route| route.path == uri.path()).unwrap();
                first.eye.get().inspect(|eye| eye(route.path, &headers, &body));
                if let Some(refusal) = first.refusal.lock().unwrap().clone()
                    && first.only.get().is_none_or(|only| only.contains(route))
                {
                    return (StatusCode::CONFLICT, refusal);
                }
                let request = body.clone();
                let mut passed = headers.clone();
                passed.remove(HOST);
                match network.post_with(member, *route, passed, body).await {
                    Ok(reply) => {
                        let mut body = reply.bytes().await.unwrap_or_default().to_vec();
                        listening.get().inspect(|ear| ear(route.path, &request, &body));
                        let lie = current.lock().unwrap().clone();
                        tokio::task::block_in_place(|| lie(route.path, &mut body));
                        (StatusCode::OK, body)
                    }
                    Err(Fault::Declined(failure)) => (
                        failure.status().try_into().unwrap(),
                        encoding::encode(&(Version::<format::Api>::FIRST, failure)),
                    ),
                    Err(_) => {
                        let down = encoding::encode(&(
                            Version::<format::Api>::FIRST,
                            tracedoor_client::Failure::Stopping,
                        ));
                        (StatusCode::SERVICE_UNAVAILABLE, down)
                    }
                }
            });

        let port = block_on(TcpListener::bind(address)).unwrap();
        let tls = tracedoor_node::acceptor(&keys.tls_key).unwrap();
        let task = RUNTIME.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((socket, _)) = port.accept().await {
                let tls = tls.clone();
                let service = TowerToHyperService::new(router.clone());
                connections.spawn(async move {
                    let stream = TokioIo::new(tls.accept(socket).await.ok()?);
                    hyper::server::conn::http1::Builder::new()
                        .serve_connection(stream, service)
                        .await
                        .ok()
                });
            }
        });
        net.run(victim, &format!("members set {node} --api {address}")).ok();
        Self { front, ear, lie, task }
    }

    pub(crate) fn overhear(&self, ear: impl Fn(&str, &[u8], &[u8]) + Send + Sync + 'static) {
        assert!(self.ear.set(Box::new(ear)).is_ok());
    }

    pub(crate) fn watch(&self, eye: impl Fn(&str, &HeaderMap, &[u8]) + Send + Sync + 'static) {
        assert!(self.front.eye.set(Box::new(eye)).is_ok());
    }

    /// Answers every request with this encoded failure, or no longer does.
    pub(crate) fn refuse(&self, failure: Option<Vec<u8>>) {
        *self.front.refusal.lock().unwrap() = failure;
    }

    /// The same, from now on for this route alone.
    pub(crate) fn refuse_route(&self, route: Route, failure: Vec<u8>) {
        self.refuse_routes(&[route], &failure);
    }

    /// The same for several.
    pub(crate) fn refuse_routes(&self, routes: &[Route], failure: &[u8]) {
        assert_eq!(self.front.only.get_or_init(|| routes.into()), routes);
        self.refuse(Some(failure.into()));
    }

    pub(crate) fn tell(&self, lie: Lie) {
        *self.lie.lock().unwrap() = lie;
    }
}

impl Drop for Impostor {
    fn drop(&mut self) {
        self.task.abort();
    }
}
