//! Nodes that are killed, paused, left behind or wiped.

use std::{fs, time::Duration};

use rand::Rng;
use rustix::process::Signal;
use tracedoor_api::Submit;
use tracedoor_client::{Height, MemberId, OperatorStep};
use tracedoor_consensus::testing::{grow, journalled, proposer};

use super::{links::Way, rig::Rig, witness::journal};
use crate::harness::{RUNTIME, files_in};

#[test]
#[ignore = "the operators wait for half a minute"]
fn two_members_that_are_restored_in_the_middle_of_a_block_vote_again_by_the_advice() {
    let mut rig = Rig::idle(4);
    let lost = [0, 1];
    lost.iter().for_each(|node| rig.have_a_backup(*node));
    rig.level();
    let height = rig.height();
    let network = rig.network.clone();
    let record = Submit(rig.net.query("ada", "gout").record().clone().into());
    // They vote, and the block cannot commit, since they hear of no other vote.
    rig.one_way(&[2, 3], &lost, Way::Lost);
    let sent = RUNTIME.spawn(async move { network.call(MemberId(0), height, &record).await });
    rig.until("node2 has both of their votes", |rig| {
        let bytes = fs::read(journal(&rig.net.path("node2"))).unwrap();
        let heard = journalled(&rig.network.terms(), &bytes);
        lost.iter()
            .all(|node| heard.iter().any(|it| it.by.position() == *node && it.height > height))
    });
    rig.kill(&lost);
    sent.abort();
    rig.all_links(Way::Open);
    rig.witness.set_back.extend(lost.map(|node| MemberId(node as u16)));
    for node in lost {
        rig.restore_from_any(node);
        rig.start(node);
    }
    rig.settle();
    rig.load.start();
    assert!(rig.finish().advice.iter().any(|it| it.step == OperatorStep::RestartWithoutVotes));
}

#[test]
fn one_node_the_proposer_and_then_all_four_are_killed_at_random_moments() {
    let mut rig = Rig::new(4);
    let any = rig.rng.gen_range(0..4);
    rig.moment(0..400);
    rig.kill(&[any]);
    rig.serves();
    rig.heal();
    rig.recovers();

    // Slow links make a height last, so that the kill falls within it.
    rig.all_links(Way::Slow(Duration::from_millis(40)));
    rig.moment(50..300);
    let next = proposer(4, rig.height().next(), 0);
    rig.kill(&[next.position()]);
    rig.serves();
    rig.heal();

    for _ in 0..2 {
        rig.recovers();
        rig.all_links(Way::Slow(Duration::from_millis(40)));
        rig.moment(50..500);
        rig.kill(&rig.all());
        rig.heal();
    }
    rig.finish();
}

#[test]
fn clients_are_served_while_a_node_is_paused() {
    let mut rig = Rig::new(4);
    let node = rig.rng.gen_range(0..4);
    rig.moment(0..400);
    rig.signal(node, Signal::STOP);
    rig.serves();
    rig.finish();
}

#[test]
fn a_node_that_is_1000_blocks_behind_catches_up_and_votes_again() {
    let mut rig = Rig::idle(4);
    rig.level();
    rig.stop(&rig.all());
    // Made offline with the members' keys: through consensus they would take minutes.
    let homes = rig.net.nodes.homes();
    let keys: Vec<_> = homes[..3].iter().map(|home| home.member().unwrap()).collect();
    grow(homes[0].genesis(), &homes[0].data_dir(), &keys, 1000).unwrap();
    for node in [1, 2] {
        fs::remove_dir_all(rig.net.path(format!("node{node}/data/ledger"))).unwrap();
        for (name, bytes) in files_in(&rig.net.path("node0/data/ledger")) {
            rig.net.write(&format!("node{node}/data/ledger/{name}"), bytes);
        }
    }
    (0..3).for_each(|node| rig.start(node));
    rig.load.start();
    rig.serves();

    rig.start(3);
    // In steps, so that a slow machine is given as long as the node keeps making progress.
    for height in (100..=1000).step_by(100).map(Height) {
        rig.until("it has come further", |rig| rig.height_of(3) > Some(height));
    }
    rig.recovers();
    rig.kill(&[2]);
    rig.serves();
    rig.finish();
}

#[test]
fn a_wiped_node_fetches_the_ledger_and_the_segments_and_votes_again() {
    let mut rig = Rig::new(4);
    rig.serves();
    rig.moment(0..400);
    rig.wipe(&[3]);
    rig.start(3);
    rig.recovers();
    // It is now the only storage server, and no block commits without it.
    rig.kill(&[2]);
    rig.serves();
    rig.finish();
}
