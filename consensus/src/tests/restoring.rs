//! Several members that lose their ledgers at once, and ledgers with two histories.

use std::fs;

use tracedoor_ledger::{Header, Height};

use super::net::{Net, height, soon, until};
use crate::{Consensus, Error, Settings, mark_restored, message::Status};

fn lose(net: &Net, member: u16) {
    fs::remove_dir_all(net.data(member)).unwrap();
    fs::remove_dir_all(net.guard(member)).unwrap();
}

fn heard_from_its_peer(net: &Net, member: u16) -> Status {
    let sightings = net.node(member).0.shared.sightings.lock();
    sightings.live(net.world.genesis.roster()).next().unwrap().clone()
}

fn with_checkpoint(net: &Net, member: u16, header: &Header) -> Settings {
    Settings { checkpoint: Some(header.clone()), ..net.settings(member) }
}

#[tokio::test(flavor = "multi_thread")]
async fn three_restored_members_that_start_before_the_fourth_take_its_ledger_and_go_on() {
    let mut net = Net::running(4).await;
    net.commit(0, 6).await;
    let blocks = net.agreed().await;
    net.stop(0..4).await;
    for member in 0..3 {
        lose(&net, member);
        mark_restored(&net.guard(member)).unwrap();
    }
    net.start(0..3).await;
    net.linked().await;
    assert!(net.up().all(|node| node.has_lost_blocks() && !node.is_level() && node.voters() == 0));
    net.start([3]).await;
    net.commit(0, 1).await;
    assert!(net.agreed().await.starts_with(&blocks));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_with_only_its_checkpoint_does_not_help_to_make_another_history() {
    let mut net = Net::running(2).await;
    net.commit(0, 2).await;
    let last = net.agreed().await.pop().unwrap().header;
    net.stop(0..2).await;
    (0..2).for_each(|member| lose(&net, member));
    net.start_as(with_checkpoint(&net, 0, &last), None).await;
    net.start([1]).await;
    net.linked().await;
    let said = heard_from_its_peer(&net, 1);
    assert!(said.sits_out() && said.heard == u64::MAX);

    let other = Consensus::clone(net.node(1));
    let entry = net.entry();
    tokio::spawn(async move { other.submit(entry).await });
    until("the other has voted", || !net.node(0).votes().is_empty()).await;
    assert!(net.node(0).has_lost_blocks());
    assert_eq!((net.node(1).voters(), height(net.node(0))), (1, Height(0)));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_meets_another_history_stops_and_says_so() {
    let mut net = Net::running(4).await;
    net.commit(0, 2).await;
    let last = net.agreed().await.pop().unwrap().header;
    net.stop(0..4).await;
    (0..3).for_each(|member| lose(&net, member));
    net.start(0..3).await;
    net.commit(0, last.height.0 as usize + 1).await;
    net.agreed().await;
    let diverged = Error::Diverged { height: last.height };

    // With its old ledger, with none, and with theirs.
    net.start([3]).await;
    assert_eq!(soon(net.node(3).failure()).await, diverged);
    net.stop([3]).await;
    lose(&net, 3);
    net.start_as(with_checkpoint(&net, 3, &last), None).await;
    assert_eq!(soon(net.node(3).failure()).await, diverged);
    assert!(height(net.node(3)) < last.height);
    net.stop([0, 3]).await;
    assert_eq!(Consensus::start(with_checkpoint(&net, 0, &last)).await.err(), Some(diverged));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_only_member_does_not_start_anew_after_a_restore() {
    let net = Net::new(1);
    mark_restored(&net.guard(0)).unwrap();
    assert!(matches!(Consensus::start(net.settings(0)).await, Err(Error::Lost { .. })));
}
