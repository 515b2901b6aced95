//! What Prometheus reads. Every label is a constant or a member's name.

use std::{fmt, sync::atomic::AtomicU64};

use prometheus_client::{
    encoding::text,
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};
use tracedoor_api::Lacks;
use tracedoor_config::Role;
use tracedoor_ledger::{Index, Kind};

use crate::{context::Context, health::Monitor};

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
pub(super) fn render(context: &Context, monitor: &Monitor) -> Result<String, fmt::Error> {
    let Context { consensus, metrics, keys, .. } = context;
    let roster = context.roster();
    let summary = context.summary();
    let mut all = Registry::with_prefix("tracedoor");
    let evidence = monitor.recent_evidence();
    let ready = monitor.unready().is_none();
    let peers = context.connected().len() as u64;
    all.register("ready", "1 if it is in a quorum, up to date and sound", gauge(ready.into()));
    all.register("height", "The latest block on its disk", gauge(summary.height.0));
    all.register("peers", "Other members that it is connected to", gauge(peers));
    all.register("pending", "Entries that wait for a block", gauge(consensus.pending() as u64));

    let count = |kind: &Kind| (kind.to_string(), summary.count(Index::Kind(*kind)));
    all.register("entries", "Entries on its ledger", gauges("kind", Kind::ALL.iter().map(count)));
    let against = roster.members().map(|(id, member)| {
        (member.name.to_string(), evidence.iter().filter(|proof| proof.member == id).count() as u64)
    });
    all.register("evidence", "Double votes of the last day", gauges("member", against));

    metrics.register(&mut all, roster.has_role(keys.id, Role::Tgc));
    let damaged = context.store().fault().is_some();
    all.register("ledger_damaged", "1 once its ledger has failed a read", gauge(damaged.into()));
    let unequipped = !context.equipment.lock().lacking.is_empty();
    all.register("term", "How many amendments have taken effect", gauge(roster.term.0.into()));
    all.register(
        "needs_backup",
        "1 if its secrets have changed since its last backup",
        gauge(monitor.needs_backup().into()),
    );
    all.register(
        "needs_shares",
        "1 if it lacks the secrets of a role that it has",
        gauge(unequipped.into()),
    );
    if let Some(space) = monitor.space() {
        all.register("disk_free_bytes", "Room left for its data", gauge(space.free));
        all.register("disk_nearly_full", "1 if little room is left", gauge(space.is_low().into()));
    }
    if let Some(cs) = monitor.cs() {
        let Lacks { lost, damaged, .. } = cs.lacks();
        all.register(
            "segments_lost",
            "Segments of which no server has a sound copy",
            gauge(lost + damaged),
        );
        let failing = gauge(cs.bucket_fault().is_some().into());
        all.register("object_store_failing", "1 if its object store cannot be used", failing);
        all.register("segments_held", "Segments that it has", gauge(cs.held()));
        all.register("segments_lacking", "Segments that it has yet to fetch", gauge(cs.lacking()));
    }
    let mut page = String::new();
    text::encode(&mut page, &all).map(|()| page)
}
