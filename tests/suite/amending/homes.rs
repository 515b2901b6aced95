//! A home that several processes use while the members change.

use std::{fs, thread};

use tracedoor_config::{Home, Term};
use tracedoor_node::running;

use crate::harness::{Net, block_on, eventually};

/// The only member hands everything over to `heir`, and stops.
fn hand_over(net: &mut Net) {
    net.applicant("heir", "heir");
    net.agree(&["node0"], "--add heir.json --roles heir=ca,tgc,cs,tracer --remove node0 --force");
    eventually("it has left", || running(&net.path("node0")).is_none());
}

#[test]
fn a_command_that_began_before_a_handover_follows_its_home_and_never_takes_that_back() {
    let mut net = Net::new(1);
    let mut stale = net.home("node0");
    let network = net.network("node0");
    hand_over(&mut net);
    assert_eq!(block_on(network.status()).term, Term(1));

    let refused = stale.set_addresses(stale.addresses().clone()).unwrap_err().to_string();
    assert!(refused.contains("run the command again"), "{refused}");
    assert_eq!(net.home("node0").terms().term(), Term(1));
}

#[test]
fn a_home_opens_at_every_moment_while_it_follows_a_handover() {
    let mut net = Net::new(1);
    net.amend(&["node0"], "--quota 5");
    net.join("user", "ada");
    // Slow to parse, so that the addresses are read long after it.
    let terms = fs::read_to_string(net.path("ada/terms.json")).unwrap();
    net.write("ada/terms.json", terms + &" ".repeat(4 << 20));
    hand_over(&mut net);
    let handovers = net.home("node0").lineage().handovers().to_vec();
    for round in 0..10 {
        let name = format!("ada{round}");
        net.copy("ada", &name);
        let dir = net.path(name);
        thread::scope(|scope| {
            let follower = scope.spawn(|| Home::follow(&dir, &handovers).unwrap());
            while !follower.is_finished() {
                Home::open(&dir).unwrap();
            }
        });
        assert_eq!(Home::open(&dir).unwrap().terms().term(), Term(2));
    }
}
