//! `kill -9` at each step of an amendment.

use std::{
    fs,
    time::{Duration, Instant},
};

use tracedoor_config::files::Draft;
use tracedoor_crypto::reshare::Key;
use tracedoor_ledger::{Entry, Kind};

use super::with_a_record;
use crate::harness::{Net, PATIENCE, eventually};

/// Like `eventually`, but soon enough to fall between two of a node's writes.
#[track_caller]
fn the_moment(what: &str, holds: impl Fn() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_micros(500));
    }
}

fn crash(net: &mut Net, nodes: &[usize]) {
    nodes.iter().for_each(|node| net.nodes.kill(*node));
    nodes.iter().for_each(|node| net.start(*node));
}

/// The tracers' key is dealt without `node3`, so only these wait for it.
fn tgc_deals(net: &Net) -> usize {
    let is_one = |entry: &&Entry| matches!(entry, Entry::Deal(deal) if deal.body.key == Key::Tgc);
    net.committed(Kind::Deal).iter().filter(is_one).count()
}

fn is_back(net: &Net) {
    eventually("blocks commit", || net.status().can_commit);
}

/// `node3` holds each step back until the holder and the newcomer have been killed in it.
#[test]
fn a_holder_and_a_newcomer_that_are_killed_at_each_step_lose_nothing() {
    let (mut net, record) = with_a_record();
    let both = [1, net.applicant("fifth", "fifth")];
    net.nodes.kill(3);

    let id = net.agree(&["node1"], "--add fifth.json --roles fifth=tgc,cs,tracer");
    crash(&mut net, &both);
    is_back(&net);
    net.run("node0", &format!("amend approve {id}")).ok();
    crash(&mut net, &both);
    is_back(&net);

    // With the envelope's secret just on disk, and again with its enlistment on the ledger.
    net.run("node2", &format!("amend approve {id}")).ok();
    for (node, home) in both.into_iter().zip(["node1", "fifth"]) {
        the_moment("it has an envelope", || net.envelope(home).is_some());
        crash(&mut net, &[node]);
    }
    let old = ["node1", "fifth"].map(|home| net.shares(home));
    net.waits_for(&id, &["node3"]);
    both.iter().for_each(|node| net.nodes.kill(*node));

    // Without node1's deal there are too few for any TGC to be ready.
    net.start(3);
    eventually("node2 has dealt", || tgc_deals(&net) == 1);
    net.nodes.kill(3);
    both.iter().for_each(|node| net.start(*node));
    eventually("node1 is dealing", || tgc_deals(&net) == 2);
    crash(&mut net, &both);

    eventually("node1 has dealt", || net.count(Kind::Deal) == 5);
    net.waits_for(&id, &["node3"]);
    crash(&mut net, &both);
    is_back(&net);
    assert_eq!(["node1", "fifth"].map(|home| net.shares(home)), old);

    let before = fs::read(net.path("node1/keys.json")).unwrap();
    net.start(3);
    for (node, home) in both.into_iter().zip(["node1", "fifth"]) {
        the_moment("it has the handover", || net.path(home).join("terms.json").exists());
        net.nodes.kill(node);
    }
    // Whenever that fell, this is a ledger past the handover, with keys from before it, and the
    // remains of an earlier write of them that was cut short.
    net.write("node1/keys.json", &before);
    net.write(&format!("node1/{}x7Kq2p", Draft::PREFIX), &before);
    net.up();
    net.takes_effect(&id, 1);
    for (home, old) in ["node1", "fifth"].into_iter().zip(old) {
        net.needs(home, &["backup"]);
        net.destroys(home, &old);
    }
    assert_eq!([Kind::Enlistment, Kind::Deal].map(|kind| net.count(kind)), [5, 5]);

    // No block commits without both, and every key takes a share from one at least.
    net.nodes.kill(2);
    net.searches();
    net.traces(&record, ["fifth", "node1"]);
}
