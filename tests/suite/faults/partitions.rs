//! Links that are cut, one-way, slow or flapping.

use std::time::{Duration, Instant};

use rand::{Rng, seq::SliceRandom};

use super::{abilities::status_is_true, links::Way, rig::Rig};
use crate::harness::{Net, PATIENCE, eventually, files_in};

#[test]
fn three_nodes_go_on_when_the_fourth_is_cut_off() {
    let mut rig = Rig::new(4);
    let node = rig.rng.gen_range(0..4);
    rig.moment(0..400);
    rig.sparing_segments(node, |rig| rig.split(&[node], Way::Lost));
    rig.until("status says that it is cut off", |rig| {
        rig.status().members[node].problems.iter().any(|problem| problem.contains("cut off"))
    });
    rig.serves();
    assert!(rig.height_of(node) < Some(rig.height()));
    assert_eq!(status_is_true(&rig.net).can_admit, node != 0);
    rig.finish();
}

#[test]
fn split_two_and_two_no_key_is_issued_and_the_user_is_told_why_in_time() {
    let mut rig = Rig::new(4);
    let partner = rig.rng.gen_range(1..4);
    rig.moment(0..400);
    let cut = Some(Instant::now());
    rig.split(&[0, partner], Way::Lost);
    rig.until("no node has a quorum", |rig| {
        rig.status().members.iter().all(|member| member.reachable && member.peers == 1)
    });
    let status = rig.status();
    let asked = Instant::now();
    assert!(!status.can_commit && !status.can_issue);
    rig.net.run("ada", "trapdoor gout --out gout.key").fails("no quorum");
    assert!(asked.elapsed() < PATIENCE / 2, "the user sat out its timeout");
    assert!(!rig.net.path("gout.key").exists() && rig.load.log().key_begun < cut);
    assert!(!status_is_true(&rig.net).can_search);
    assert_eq!(rig.height(), status.height);
    rig.finish();
}

#[test]
fn an_upload_that_is_tried_again_and_again_without_a_quorum_loses_nothing() {
    let mut net = Net::new(4).populated();
    net.up();
    [0, 1].into_iter().for_each(|node| net.nodes.kill(node));
    net.write("d.txt", "Sent while nothing commits.");
    let staged = |net: &Net| files_in(&net.path("node2/data/staged"));
    let attempt = |net: &Net| net.run("clinic", "upload d.txt --keyword sepsis --timeout 2");
    eventually("the server has as many tries as it keeps", || {
        assert_eq!(attempt(&net).code, Some(1));
        staged(&net).len() >= 4
    });
    // Any of them may be the one that commits.
    let before = staged(&net);
    assert_eq!(attempt(&net).code, Some(1));
    let after = staged(&net);
    assert!(before.iter().all(|file| after.contains(file)));

    net.up();
    net.run("clinic", "upload d.txt --keyword sepsis").ok();
    assert_eq!(net.found("ada", "sepsis --out found"), ["a.txt", "b.txt", "d.txt"]);
}

#[test]
fn a_node_that_was_cut_off_does_not_pass_its_old_ledger_off_as_the_whole() {
    let mut rig = Rig::new(4);
    rig.net.run("ada", "trapdoor gout --out gout.key").ok();
    rig.level();
    rig.split(&[3], Way::Broken);
    rig.net.write("late.txt", "Uploaded while node3 was away.");
    rig.net.run("clinic", "upload late.txt --keyword gout").ok();
    rig.kill(&[0, 1, 2]);
    rig.net.run("ada", "search --trapdoor gout.key").fails("too few members");
    let partial = rig.net.json("ada", "search --trapdoor gout.key --partial");
    assert_eq!(partial["incomplete"], serde_json::json!(["clinic"]));
    rig.finish();
}

#[test]
fn clients_are_served_while_a_node_is_mute_and_while_one_is_deaf() {
    let mut rig = Rig::new(4);
    let mut nodes = rig.all();
    nodes.shuffle(&mut rig.rng);
    let (one, rest) = nodes.split_at(1);
    for (from, to) in [(one, rest), (rest, one)] {
        rig.recovers();
        rig.moment(0..400);
        rig.sparing_segments(one[0], |rig| rig.one_way(from, to, Way::Lost));
        rig.serves();
        rig.heal();
    }
    rig.finish();
}

#[test]
fn clients_are_served_over_slow_links_and_after_links_flap() {
    let mut rig = Rig::new(4);
    rig.all_links(Way::Slow(Duration::from_millis(200)));
    rig.serves();
    for _ in 0..8 {
        let mut nodes = rig.all();
        nodes.shuffle(&mut rig.rng);
        let count = rig.rng.gen_range(1..=2);
        let way = [Way::Lost, Way::Broken].choose(&mut rig.rng);
        rig.split(&nodes[..count], *way.unwrap());
        rig.moment(20..300);
        rig.all_links(Way::Open);
        rig.moment(20..300);
    }
    rig.finish();
}
