//! Nodes that are not there when an amendment needs them, or when it takes effect.

use rustix::process::Signal;
use tracedoor_config::Term;

use super::{QUORUM, with_a_record};
use crate::harness::eventually;

#[test]
fn an_amendment_whose_newcomer_never_comes_is_replaced_and_its_envelopes_are_destroyed() {
    let (mut net, _) = with_a_record();
    net.apply("absent", "absent");
    net.applicant("fifth", "fifth");
    let holders = ["node1", "node2", "node3"];
    let shares = holders.map(|home| net.shares(home));
    let dropped = net
        .agree(&QUORUM, "--add absent.json --roles absent=tgc --add fifth.json --roles fifth=tgc");
    net.waits_for(&dropped, &["absent"]);
    assert!(net.wait_says(&dropped, "waits for absent").contains("propose another"));
    net.searches();
    let enlisted = ["node1", "node2", "node3", "fifth"];
    let envelopes = enlisted.map(|home| net.envelope(home).unwrap());

    // It deals nothing, so it is not its own envelopes that take the others' place.
    assert_eq!(net.amend(&QUORUM, "--roles node1=tgc,cs,tracer"), 1);
    assert_eq!(net.standing("node0", &dropped)["state"], "lapsed");
    net.wait_says(&dropped, "has lapsed");
    for (home, envelope) in enlisted.into_iter().zip(envelopes) {
        net.destroys(home, &[envelope]);
    }
    assert_eq!(holders.map(|home| net.shares(home)), shares);
    holders.into_iter().for_each(|name| net.needs(name, &[]));

    // The newcomer that did come is still waiting, and is let in a term later.
    assert_eq!(net.amend(&QUORUM, "--add fifth.json --roles fifth=tgc --tgc-threshold 3"), 2);
    net.nodes.kill(3);
    net.searches();
}

#[test]
fn a_holder_that_sleeps_through_the_handover_wakes_to_its_new_shares() {
    let (mut net, record) = with_a_record();
    let fifth = net.apply("fifth", "fifth");
    let id = net.agree(&QUORUM, "--refresh --add fifth.json");
    eventually("all deals are in", || net.count(tracedoor_ledger::Kind::Deal) == 5);
    net.waits_for(&id, &["fifth"]);
    let old = net.shares("node2");
    net.signal("node2", Signal::STOP);

    net.start(fifth);
    net.takes_effect(&id, 1);
    net.searches();
    assert_eq!((net.shares("node2"), net.home("node2").terms().term()), (old.clone(), Term::FIRST));

    net.signal("node2", Signal::CONT);
    net.destroys("node2", &old);
    net.needs("node2", &["backup"]);
    // No block, key or trace can do without it now.
    net.nodes.kill(1);
    net.searches();
    net.traces(&record, ["node0", "node2"]);
}
