//! What Prometheus reads. Every label is a constant or a member's name.

use std::{fmt, sync::atomic::AtomicU64};

use prometheus_client::{
    encoding::text,
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};
use tracedoor_config::Role;
use tracedoor_ledger::{Evidence, Index, Kind};

use crate::{context::Context, cs::Cs};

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
pub(super) fn render(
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

    metrics.register(&mut all, genesis.has_role(keys.id, Role::Tgc));
    if let Some(cs) = cs {
        all.register("segments_held", "Segments on its disk", gauge(cs.held()));
        all.register("segments_lacking", "Segments that it has yet to fetch", gauge(cs.lacking()));
    }
    let mut page = String::new();
    text::encode(&mut page, &all).map(|()| page)
}
