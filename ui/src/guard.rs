//! Keeps out other sites, and other people on this machine.
//!
//! The token is in each path. A cookie would go to every other port of this machine too.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::{HeaderName, HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use rand::{Rng, rngs::OsRng};
use subtle::ConstantTimeEq;

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; \
                      connect-src 'self'; base-uri 'self'; form-action 'self'; frame-ancestors 'none'";
const HEADERS: [(&str, &str); 6] = [
    ("content-security-policy", POLICY),
    ("x-content-type-options", "nosniff"),
    // With `no-referrer`, a browser would hide a form's origin from this server too.
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
];
const REFUSAL: &str = "Open the whole address that `tracedoor ui` printed when it last started.\n";

pub(crate) struct AddressGuard {
    port: u16,
    /// `/TOKEN/`.
    pub(crate) base: String,
}

impl AddressGuard {
    pub(crate) fn new(port: u16) -> Arc<Self> {
        Arc::new(Self { port, base: format!("/{}/", hex::encode(OsRng.r#gen::<[u8; 20]>())) })
    }

    pub(crate) fn url(&self) -> String {
        format!("http://127.0.0.1:{}{}", self.port, self.base)
    }

    fn admits<B>(&self, request: &Request<B>) -> bool {
        let values = |name| request.headers().get_all(name).iter().map(HeaderValue::as_bytes);
        let hosts = ["127.0.0.1", "localhost"].map(|name| match self.port {
            80 => name.to_owned(),
            port => format!("{name}:{port}"),
        });
        let Some(host) = hosts.iter().find(|it| values(header::HOST).eq([it.as_bytes()])) else {
            return false;
        };
        let path = request.uri().path();
        let origin = format!("http://{host}");
        let start = path.as_bytes().get(..self.base.len()).unwrap_or_default();
        // The first page is opened from a file, or from a link.
        let is_arrival = request.method() == Method::GET
            && path.len() == self.base.len()
            && values(HeaderName::from_static("sec-fetch-dest")).eq([b"document"]);
        let is_own = values(HeaderName::from_static("sec-fetch-site"))
            .all(|site| site == b"same-origin" || site == b"none");
        bool::from(start.ct_eq(self.base.as_bytes()))
            && values(header::ORIGIN).all(|named| named == origin.as_bytes())
            && (is_own || is_arrival)
    }
}

pub(crate) async fn guard(
    State(address_guard): State<Arc<AddressGuard>>,
    request: Request,
    next: Next,
) -> Response {
    let mut response = match address_guard.admits(&request) {
        true => next.run(request).await,
        false => (StatusCode::FORBIDDEN, REFUSAL).into_response(),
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
    fn a_request_needs_the_token_this_host_and_no_other_origin() {
        let address_guard = AddressGuard::new(7000);
        let admits = |path: &str, headers: &[(&str, &str)]| {
            let request = headers.iter().fold(Request::get(path), |it, (k, v)| it.header(*k, *v));
            address_guard.admits(&request.body(()).unwrap())
        };
        let host = ("host", "127.0.0.1:7000");
        let page = &format!("{}search", address_guard.base);
        assert!(admits(page, &[host, ("origin", "http://127.0.0.1:7000")]));
        assert!(admits(page, &[("host", "localhost:7000"), ("sec-fetch-site", "same-origin")]));
        for path in ["/", "/search", &AddressGuard::new(7000).base, &address_guard.base[..20]] {
            assert!(!admits(path, &[host]), "{path}");
        }
        for headers in [&[][..], &[("host", "example.org:7000")], &[host, ("host", "example.org")]]
        {
            assert!(!admits(page, headers), "{headers:?}");
        }
        for origin in ["null", "http://127.0.0.1:7001", "http://localhost:7000"] {
            assert!(!admits(page, &[host, ("origin", origin)]), "{origin}");
        }
        let from_afar = |dest| [host, ("sec-fetch-site", "same-site"), ("sec-fetch-dest", dest)];
        assert!(admits(&address_guard.base, &from_afar("document")));
        assert!(
            !admits(&address_guard.base, &from_afar("iframe"))
                && !admits(page, &from_afar("document"))
        );
    }
}
