//! What Prometheus reads. Every label is a constant or a member's name, so none can name a user or
//! a keyword.

use std::{fmt, sync::atomic::AtomicU64, time::Duration};

use prometheus_client::{
    encoding::text,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use tracedoor_client::{Failure, api::Route};
use tracedoor_config::Role;
use tracedoor_ledger::{Evidence, Index, Kind};

use crate::{context::Context, cs::Cs};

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
}

fn gauge(value: u64) -> Gauge<u64, AtomicU64> {
    let gauge = Gauge::default();
    gauge.set(value);
    gauge
}

fn gauges(
    label: &'static str,
    values: impl Iterator<Item = (String, u64)>,
) -> Family<[(&'static str, String); 1], Gauge<u64, AtomicU64>> {
    let family = Family::<_, Gauge<u64, AtomicU64>>::default();
    for (name, value) in values {
        family.get_or_create(&[(label, name)]).set(value);
    }
    family
}

/// In the OpenMetrics text format.
pub(crate) fn render(
    context: &Context,
    cs: Option<&Cs>,
    evidence: &[Evidence],
) -> Result<String, fmt::Error> {
    let Context { genesis, consensus, metrics, keys, .. } = context;
    let (summary, mut all) = (context.summary(), Registry::with_prefix("tracedoor"));
    let ready = context.quorum().is_ok() && context.in_step();
    let peers = context.connected().len() as u64;
    all.register("ready", "1 if it is in a quorum, and up to date", gauge(ready.into()));
    all.register("height", "The latest block on its disk", gauge(summary.height.0));
    all.register("peers", "Other members that it is connected to", gauge(peers));
    all.register("pending", "Entries that wait for a block", gauge(consensus.pending() as u64));

    let count = |kind: &Kind| (kind.to_string(), summary.count(Index::Kind(*kind)));
    all.register("entries", "Entries on its ledger", gauges("kind", Kind::ALL.iter().map(count)));
    let against = genesis.members().map(|(id, member)| {
        (member.name.to_string(), evidence.iter().filter(|proof| proof.member == id).count() as u64)
    });
    all.register("evidence", "Double votes that it has stored", gauges("member", against));

    all.register("requests", "API requests that it answered", metrics.requests.clone());
    all.register("request_seconds", "Time until a reply began", metrics.seconds.clone());
    if genesis.has_role(keys.id, Role::Tgc) {
        all.register("keys_issued", "Key shares that it gave out", metrics.keys.clone());
    }
    if let Some(cs) = cs {
        all.register("segments_held", "Segments on its disk", gauge(cs.held()));
        all.register("segments_lacking", "Segments that it has yet to fetch", gauge(cs.lacking()));
    }
    let mut page = String::new();
    text::encode(&mut page, &all).map(|()| page)
}
