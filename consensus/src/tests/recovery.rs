use std::{fs, time::Duration};

use tracedoor_config::MemberId;
use tracedoor_ledger::{Entry, Height, Step};

use super::net::{Net, height, soon, until};
use crate::{
    Consensus, Error, SubmitError,
    guard::JOURNAL,
    mark_restored,
    message::{Ballot, Gossip},
};

fn voted(net: &Net, witness: u16, member: u16, at: Height) -> bool {
    net.node(witness).votes().iter().any(|(by, vote, _)| by.0 == member && vote.height == at)
}

fn submit_in_background(net: &Net, i: u16) -> Entry {
    let node = Consensus::clone(net.node(i));
    let entry = net.entry();
    let copy = entry.clone();
    tokio::spawn(async move { node.submit(copy).await });
    entry
}

/// Leaves a height undecided, with node 0's prevote and precommit for a block known to node 1. If
/// node 0 then forgot them, it would vote otherwise, since nobody sends it that proposal again.
async fn interrupted() -> (Net, Height) {
    let mut net = Net::running(4).await;
    net.commit(0, 2).await;
    let open = Height(net.agreed().await.len() as u64 + 1);
    for i in 1..4 {
        *net.node(i).tap.mute.lock() = Some(
            |gossip| matches!(gossip, Gossip::Ballot(Ballot::Vote(signed)) if signed.vote.step == Step::Precommit),
        );
    }
    submit_in_background(&net, 0);
    until("node 0 has precommitted", || {
        let votes = net.node(1).votes();
        votes
            .iter()
            .any(|(by, vote, _)| (by.0, vote.height, vote.step) == (0, open, Step::Precommit))
    })
    .await;
    net.stop([0]).await;
    for i in 1..4 {
        *net.node(i).tap.mute.lock() = Some(|gossip| matches!(gossip, Gossip::Ballot(_)));
    }
    (net, open)
}

/// Starts node 0 with an entry that tempts it to vote, and then lets the network go on.
async fn rejoin(net: &mut Net, open: Height) {
    net.start([0]).await;
    until("node 0 has the ledger", || height(net.node(0)).next() == open).await;
    submit_in_background(net, 0);
    // Long enough for a node with no memory to give up on the proposal, and prevote for nothing.
    tokio::time::sleep(Duration::from_secs(2)).await;
    net.up().for_each(|node| *node.tap.mute.lock() = None);
    net.commit(1, 3).await;
    net.agreed().await;
    net.stop([3]).await;
    net.commit(0, 1).await;
    net.agreed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_whose_data_is_wiped_does_not_sign_twice() {
    let (mut net, open) = interrupted().await;
    fs::remove_dir_all(net.data(0)).unwrap();
    rejoin(&mut net, open).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restored_node_does_not_sign_twice() {
    let (mut net, open) = interrupted().await;
    [net.data(0), net.guard(0)].iter().for_each(|dir| fs::remove_dir_all(dir).unwrap());
    mark_restored(&net.guard(0)).unwrap();
    rejoin(&mut net, open).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_whose_journal_is_torn_does_not_sign_twice() {
    let (mut net, open) = interrupted().await;
    let path = net.guard(0).join(JOURNAL);
    let bytes = fs::read(&path).unwrap();
    // Into the write that holds its prevote, which is the last but one.
    let starts: Vec<_> = (0..bytes.len()).filter(|at| bytes[*at..].starts_with(b"TDjr")).collect();
    fs::write(&path, &bytes[..starts[starts.len() - 2] + 30]).unwrap();
    rejoin(&mut net, open).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_that_was_locked_on_commits_after_all_nodes_restart() {
    let (mut net, open) = interrupted().await;
    let mut votes = net.node(1).votes().into_iter().map(|(_, vote, _)| vote);
    let locked = votes.find(|vote| (vote.height, vote.step) == (open, Step::Precommit));
    net.stop(1..4).await;
    net.start(0..4).await;
    until("the height is decided", || height(net.node(0)) >= open).await;
    let hash = net.agreed().await[open.0 as usize - 1].header.hash();
    assert!(locked.unwrap().block.is_none_or(|locked| locked == hash));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restored_node_gets_its_vote_back_on_an_idle_network() {
    let mut net = Net::running(4).await;
    net.commit(0, 2).await;
    let tip = net.agreed().await.len() as u64;
    net.stop([3]).await;
    [net.data(3), net.guard(3)].iter().for_each(|dir| fs::remove_dir_all(dir).unwrap());
    mark_restored(&net.guard(3)).unwrap();
    net.start([3]).await;
    until("it has passed the heights in doubt", || height(net.node(3)).0 >= tip + 2).await;
    net.stop([2]).await;
    let last = net.commit(3, 1).await;
    assert!(!voted(&net, 0, 3, Height(tip + 1)) && !voted(&net, 0, 3, Height(tip + 2)));
    assert!(
        net.node(3)
            .store()
            .block(last.height)
            .unwrap()
            .unwrap()
            .1
            .signatures
            .iter()
            .any(|s| s.0 == MemberId(3))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restored_node_rejoins_a_network_that_needs_every_vote() {
    let mut net = Net::running(2).await;
    net.commit(0, 2).await;
    net.agreed().await;
    net.stop([1]).await;
    [net.data(1), net.guard(1)].iter().for_each(|dir| fs::remove_dir_all(dir).unwrap());
    mark_restored(&net.guard(1)).unwrap();
    net.start([1]).await;
    net.commit(1, 2).await;
    net.agreed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_only_member_does_not_start_anew_without_its_ledger() {
    let mut net = Net::running(1).await;
    net.commit(0, 2).await;
    net.stop([0]).await;
    fs::remove_dir_all(net.data(0)).unwrap();
    assert!(matches!(Consensus::start(net.settings(0)).await, Err(Error::Lost { .. })));
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_that_are_stopped_at_any_moment_lose_nothing() {
    let mut net = Net::running(4).await;
    for turn in 0..6 {
        let done = net.commit(turn % 4, 1).await;
        let kept = net.node(turn % 4).store().block(done.height).unwrap().unwrap().0;
        (0..4).for_each(|i| drop(submit_in_background(&net, i)));
        tokio::time::sleep(Duration::from_millis(u64::from(turn) * 9)).await;
        net.stop(0..4).await;
        net.start(0..4).await;
        net.commit(3, 1).await;
        assert!(net.agreed().await.contains(&kept));
    }
}

#[cfg(target_os = "linux")]
#[tokio::test(flavor = "multi_thread")]
async fn a_full_disk_stops_the_node_before_it_votes_and_a_restart_mends_it() {
    let mut net = Net::running(2).await;
    net.node(0).0.guard.lock().fill_the_disk();
    assert_eq!(soon(net.node(0).submit(net.entry())).await, Err(SubmitError::Stopped));
    assert!(matches!(soon(net.node(0).failure()).await, Error::DiskFull { .. }));
    until("it has left", || !net.node(1).peers()[0].connected).await;
    assert!(!voted(&net, 1, 0, Height(1)));
    net.stop([0]).await;
    net.start([0]).await;
    net.commit(0, 1).await;
    net.agreed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_block_is_fetched_from_a_member_that_has_it_whole() {
    let mut net = Net::new(4);
    net.start(0..3).await;
    let at = net.commit(0, 2).await;
    net.commit(0, 1).await;
    let blocks = net.agreed().await;
    net.node(0).store().flip_a_bit(at);
    net.stop([1, 2]).await;
    net.start([3]).await;
    until("it has what is whole", || height(net.node(3)).next() == at.height).await;
    net.start([1]).await;
    until("it has the rest", || height(net.node(3)).0 >= blocks.len() as u64).await;
    net.stop([0]).await;
    assert!(net.agreed().await.starts_with(&blocks));
}
