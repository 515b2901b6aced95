//! What a node counts as it works. Every label is a constant, so none can name a user or a keyword.

use std::time::Duration;

use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use tracedoor_api::Route;
use tracedoor_client::Failure;

type Labels<const N: usize> = [(&'static str, &'static str); N];

/// What is counted as it happens. The rest is read when it is asked for.
pub(crate) struct Metrics {
    requests: Family<Labels<2>, Counter>,
    seconds: Family<Labels<1>, Histogram>,
    keys: Counter,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let histogram: fn() -> _ = || Histogram::new(exponential_buckets(0.001, 2.0, 15));
        let seconds = Family::new_with_constructor(histogram);
        Self { requests: Family::default(), seconds, keys: Counter::default() }
    }

    pub(crate) fn served(&self, route: Route, failure: Option<&Failure>, took: Duration) {
        let outcome = match failure.map(Failure::status) {
            None => "ok",
            Some(429) => "busy",
            Some(503) => "unavailable",
            Some(500..) => "error",
            Some(_) => "refused",
        };
        self.requests.get_or_create(&[("route", route.path), ("outcome", outcome)]).inc();
        self.seconds.get_or_create(&[("route", route.path)]).observe(took.as_secs_f64());
    }

    pub(crate) fn issued(&self) {
        self.keys.inc();
    }

    pub(crate) fn register(&self, all: &mut Registry, is_tgc: bool) {
        all.register("requests", "API requests that it answered", self.requests.clone());
        all.register("request_seconds", "Time until a reply began", self.seconds.clone());
        if is_tgc {
            all.register("keys_issued", "Key shares that it gave out", self.keys.clone());
        }
    }
}
