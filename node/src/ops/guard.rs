//! Keeps other sites out. One that points its own name at this port could otherwise read it through
//! the operator's browser.

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::{Request, State},
    http::{HeaderName, HeaderValue, StatusCode, header, uri::Authority},
    middleware::Next,
    response::{IntoResponse, Response},
};

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; \
                      connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const HEADERS: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];
const FOREIGN: &str = "This node does not answer to that name. Use its IP address, or add the name \
                       to ops_hosts in node.toml.\n";

/// The names that this port answers to, besides any IP address.
pub(super) struct Hosts(Vec<String>);

impl Hosts {
    pub(super) fn new(names: &[String]) -> Self {
        let names = names.iter().map(|name| name.trim()).chain(["localhost"]);
        Self(names.filter_map(host).collect())
    }

    fn allow(&self, authority: &str) -> bool {
        host(authority).is_some_and(|host| host.parse::<IpAddr>().is_ok() || self.0.contains(&host))
    }
}

fn host(authority: &str) -> Option<String> {
    let authority: Authority = authority.parse().ok().filter(|_| !authority.contains('@'))?;
    Some(authority.host().trim_end_matches('.').trim_matches(['[', ']']).to_ascii_lowercase())
}

/// A request with no name at all passes: some health checks send none, and every browser does.
pub(super) async fn guard(
    State(hosts): State<Arc<Hosts>>,
    request: Request,
    next: Next,
) -> Response {
    let allowed = {
        let named = request.headers().get_all(header::HOST).iter();
        let named = named.map(|name| name.to_str().unwrap_or_default());
        named.chain(request.uri().authority().map(Authority::as_str)).all(|name| hosts.allow(name))
    };
    let mut response = match allowed {
        true => next.run(request).await,
        false => (StatusCode::FORBIDDEN, FOREIGN).into_response(),
    };
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_localhost_and_listed_names_pass() {
        let hosts = Hosts::new(&["Ops.example:7402".into()]);
        for ours in ["127.0.0.2:7402", "[::1]:7402", "LOCALHOST", "ops.example", "ops.example.:80"]
        {
            assert!(hosts.allow(ours), "{ours}");
        }
        let foreign = ["", "example", "a.ops.example", "localhost.example", "127.0.0.1.example"];
        for theirs in foreign.into_iter().chain(["other.example@localhost"]) {
            assert!(!hosts.allow(theirs), "{theirs}");
        }
    }
}
