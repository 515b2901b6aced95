//! What a soak did and saw, for `docs/testing.md`.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use serde_json::json;

use crate::faults::{history::History, rig::Rig};

#[derive(Default)]
pub(super) struct Tally {
    pub(super) rounds: usize,
    /// From the end of a round's faults until the clients were served.
    pub(super) recoveries: Vec<Duration>,
    /// How many keys the glutton got, each time before it was refused.
    pub(super) helpings: Vec<usize>,
    counts: BTreeMap<&'static str, BTreeMap<String, usize>>,
}

impl Tally {
    pub(super) fn add(&mut self, heading: &'static str, what: impl Into<String>) {
        *self.counts.entry(heading).or_default().entry(what.into()).or_default() += 1;
    }

    pub(super) fn print(mut self, rig: &Rig, history: &History, lasted: Duration) {
        let told = &history.told;
        for advice in &history.advice {
            self.add("Steps that operators took", json!(advice.step)["action"].as_str().unwrap());
        }
        let times = &mut self.recoveries;
        times.sort();
        println!("{} nodes, {lasted:.0?}: {} rounds of faults", rig.all().len(), self.rounds);
        for (heading, counts) in &self.counts {
            let each = Vec::from_iter(counts.iter().map(|(what, count)| format!("{count} {what}")));
            println!("{heading}: {} ({})", counts.values().sum::<usize>(), each.join(", "));
        }
        let periods = BTreeSet::from_iter(history.segments.values().filter_map(|it| it.period));
        let figures = [
            ("Blocks", history.ledgers.last().unwrap().blocks.len()),
            ("Votes and proposals compared", history.signed.len()),
            ("Terms after the founders'", history.terms.len() - 1),
            ("Holdings of one member in one term checked", history.holdings.len()),
            ("Machines that were ever in use", rig.machines.len()),
            ("Runs of `status --check`, held against a search", history.probes.len()),
            ("Of those, passed", history.probes.iter().filter(|it| it.check_passed).count()),
            ("Keys", told.keys.len()),
            ("Documents uploaded", told.uploads.len()),
            ("Documents erased", told.erasures.len()),
            ("Documents downloaded under faults", told.downloads.len()),
            ("Searches", told.searches.len()),
            ("Searches with too old a key", told.searches.iter().filter(|it| it.newer > 0).count()),
            ("Key periods with an upload", periods.len()),
            ("Quotas that refused both copies of a home", self.helpings.len()),
            ("Keys that those two got", self.helpings.iter().sum()),
            ("Attempts that ended in an error", rig.load.log().failures.len()),
            ("Greatest peak memory of a node, in MiB", rig.peak_memory as usize),
        ];
        figures.iter().for_each(|(what, count)| println!("{what}: {count}"));
        if let Some(longest) = times.last() {
            let median = times[times.len() / 2];
            println!("Served again after: {median:.1?} (median), {longest:.1?} (longest)");
        }
    }
}
