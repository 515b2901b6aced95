//! Passes each call for a role to that role's routes, which change as roles start and stop.
//!
//! A caller may see a handover a moment before this node does. So a node that is about to have the role
//! answers `Behind`, which makes the caller wait, and not `NotServed`, which makes the caller turn to
//! another member.

use std::{collections::HashMap, sync::Arc};

use axum::{Router, extract::Request, response::Response};
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use parking_lot::RwLock;
use tracedoor_api::ROUTES;
use tracedoor_client::Failure;
use tracedoor_config::{Role, Term};

use super::{RequestLimits, Routes, caller, refusal};
use crate::context::Context;

#[derive(Clone)]
pub(crate) struct Dispatcher {
    pub(super) context: Arc<Context>,
    pub(super) limits: Arc<RequestLimits>,
    pub(super) open: Arc<RwLock<HashMap<Role, Router>>>,
}

impl Dispatcher {
    /// For a role to add its routes to. Any shares that they give are of `term`.
    pub(crate) fn routes(&self, term: Term) -> Routes {
        let router = Router::new().fallback(async || refusal(&Failure::NotServed));
        Routes { dispatcher: self.clone(), term, router }
    }

    /// Serves a role by these routes from now on, or no longer.
    pub(crate) fn open(&self, role: Role, routes: Option<Routes>) {
        match routes {
            Some(routes) => self.open.write().insert(role, routes.router),
            None => self.open.write().remove(&role),
        };
    }

    pub(crate) fn is_open(&self, role: Role) -> bool {
        self.open.read().contains_key(&role)
    }

    pub(super) async fn serve(self, request: Request) -> Response {
        let route = ROUTES.iter().find(|route| route.path == request.uri().path());
        let Some(role) = route.and_then(|route| route.role) else {
            return refusal(&Failure::NotServed);
        };
        let router = self.open.read().get(&role).cloned();
        let Some(router) = router else {
            let outdated = caller::Program::of(request.headers()).follows(&self.context);
            return refusal(&outdated.err().unwrap_or_else(|| self.closed(role)));
        };
        let Ok(response) = TowerToHyperService::new(router).call(request).await;
        response
    }

    /// A caller may have seen the handover that gives this node the role a moment before it has.
    fn closed(&self, role: Role) -> Failure {
        let context = &self.context;
        let me = self.context.keys.id;
        let chain = context.store().chain();
        let roster = context.roster();
        let is_to_come = chain.docket().agreed().is_some_and(|agreed| agreed.will_have(me, role));
        let equipped = context.equipment.lock().clone();
        if (is_to_come || roster.has_role(me, role)) && !equipped.lacking.contains(&role) {
            Failure::Behind(chain.summary().height)
        } else {
            Failure::NotServed
        }
    }
}
