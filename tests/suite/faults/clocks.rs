//! Clocks that are minutes off.

use tracedoor_client::Kind;

use super::{process::Machine, rig::Rig};
use crate::harness::block_on;

#[test]
fn a_node_with_a_wrong_clock_is_named_and_the_others_go_on() {
    let mut rig = Rig::new(4);
    for (node, seconds, side) in [(3, 300, "s ahead of"), (1, -300, "s behind")] {
        rig.machines[node].set_clock(seconds);
        rig.serves();
        let status = rig.net.run("ada", "status").ok().stdout;
        let named: Vec<_> = status.lines().filter(|line| line.contains("its clock is")).collect();
        assert!(named.len() == 1 && named[0].starts_with(&format!("node{node}")), "{status}");
        assert!(named[0].contains(side), "{status}");
        rig.until("its log names the clock", |rig| {
            rig.machines[node].log().contains("check the clock")
        });
        rig.heal();
    }

    // With two ahead, there is no quorum that agrees on the time.
    rig.machines[0].set_clock(300);
    rig.machines[1].set_clock(600);
    rig.until("status says so", |rig| !rig.status().can_commit);
    rig.net.run("ada", "search gout --timeout 5").fails("set the clock that is wrong");
    rig.finish();
}

#[test]
fn a_client_with_a_wrong_clock_stamps_by_each_members_and_is_served() {
    let mut rig = Rig::idle(4);
    rig.net.write("ada/new.txt", "New.");
    rig.net.write("clinic/new.txt", "New.");
    for (home, line, seconds) in [
        ("ada", "search gout", 300),
        ("ada", "trapdoor gout --out gout.key", -300),
        ("clinic", "upload new.txt --keyword unheard", -300),
    ] {
        let machine = Machine::new(&rig.net.path(home));
        machine.set_clock(seconds);
        let output = machine.command(line).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(0), "{said}");
    }
    let records = block_on(rig.net.network("ada").entries(Some(Kind::Query), <_>::default()));
    assert_eq!(records.unwrap().len(), 2);
    rig.load.start();
    rig.finish();
}
