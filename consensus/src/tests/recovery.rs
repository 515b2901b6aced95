use std::fs;

use tracedoor_config::MemberId;
use tracedoor_ledger::{BlockHash, Height, Step, Vote};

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

/// An undecided height, and the block that every node has precommitted for in its first round.
#[derive(Clone, Copy)]
struct Locked {
    height: Height,
    block: BlockHash,
}

/// Stops node 0 when all are locked on a block and only node 0's precommit has been sent. If node 0
/// then forgot its votes, it would vote otherwise, since nobody sends it that proposal again.
async fn interrupted() -> (Net, Locked) {
    let mut net = Net::running(4).await;
    net.commit(0, 2).await;
    let locked = loop {
        if let Some(locked) = try_to_lock(&net).await {
            break locked;
        }
        net.up().for_each(|node| *node.tap.mute.lock() = None);
    };
    let is_heard = |(by, vote, _): &(MemberId, Vote, _)| {
        (by.0, vote.height, vote.step) == (0, locked.height, Step::Precommit)
    };
    until("node 1 has node 0's precommit", || net.node(1).votes().iter().any(is_heard)).await;
    net.stop([0]).await;
    for i in 1..4 {
        *net.node(i).tap.mute.lock() = Some(|gossip| matches!(gossip, Gossip::Ballot(_)));
    }
    (net, locked)
}

/// `None` if a node timed out and voted for no block, as it may on a busy machine. A node that
/// forgot such a vote would only make the same one again.
async fn try_to_lock(net: &Net) -> Option<Locked> {
    let height = Height(net.agreed().await.len() as u64 + 1);
    for i in 1..4 {
        *net.node(i).tap.mute.lock() = Some(
            |gossip| matches!(gossip, Gossip::Ballot(Ballot::Vote(signed)) if signed.vote.step == Step::Precommit),
        );
    }
    net.submit_in_background(0);
    let votes = |i| net.votes_of(i).into_iter().filter(move |vote| vote.height == height);
    let has_precommitted = |i| votes(i).any(|vote| vote.step == Step::Precommit);
    until("all have precommitted", || (0..4).all(has_precommitted)).await;
    let block = votes(0).next()?.block?;
    let all_agree = (0..4).flat_map(votes).all(|vote| vote.block == Some(block));
    all_agree.then_some(Locked { height, block })
}

/// Starts node 0 with an entry that tempts it to vote, and then lets the network go on.
async fn rejoin(net: &mut Net, locked: Locked) {
    net.start([0]).await;
    net.linked().await;
    until("node 0 has the ledger", || height(net.node(0)).next() == locked.height).await;
    net.submit_in_background(0);
    until("node 0 has the entry", || net.node(0).pending() > 0).await;
    // A node with no memory gives up on the proposal after a second, and prevotes for nothing.
    let patience = net.heartbeats(0) + 3;
    let votes = || net.votes_of(0).into_iter().filter(|vote| vote.height == locked.height);
    until("node 0 has voted or held back", || votes().count() > 0 || net.heartbeats(0) >= patience)
        .await;
    assert!(votes().all(|vote| vote.block == Some(locked.block)));

    net.up().for_each(|node| *node.tap.mute.lock() = None);
    net.commit(1, 3).await;
    net.agreed().await;
    net.stop([3]).await;
    net.commit(0, 1).await;
    net.agreed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_whose_data_is_wiped_does_not_sign_twice() {
    let (mut net, locked) = interrupted().await;
    fs::remove_dir_all(net.data(0)).unwrap();
    rejoin(&mut net, locked).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restored_node_does_not_sign_twice() {
    let (mut net, locked) = interrupted().await;
    [net.data(0), net.guard(0)].iter().for_each(|dir| fs::remove_dir_all(dir).unwrap());
    mark_restored(&net.guard(0)).unwrap();
    rejoin(&mut net, locked).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_whose_journal_is_torn_does_not_sign_twice() {
    let (mut net, locked) = interrupted().await;
    let path = net.guard(0).join(JOURNAL);
    let bytes = fs::read(&path).unwrap();
    // Into the write that holds its prevote, which is the last but one.
    let starts: Vec<_> = (0..bytes.len()).filter(|at| bytes[*at..].starts_with(b"TDjr")).collect();
    fs::write(&path, &bytes[..starts[starts.len() - 2] + 30]).unwrap();
    rejoin(&mut net, locked).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_that_was_locked_on_commits_after_all_nodes_restart() {
    let (mut net, locked) = interrupted().await;
    net.stop(1..4).await;
    net.start(0..4).await;
    until("the height is decided", || height(net.node(0)) >= locked.height).await;
    assert_eq!(net.agreed().await[locked.height.0 as usize - 1].header.hash(), locked.block);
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
        (0..4).for_each(|i| drop(net.submit_in_background(i)));
        // A height takes eight votes, and each turn lets more of them be made.
        let votes =
            || (0..4).flat_map(|i| net.votes_of(i)).filter(|vote| vote.height > done.height);
        let is_over = || height(net.node(0)) > done.height;
        until("the moment has come", || votes().count() >= usize::from(turn) * 8 / 5 || is_over())
            .await;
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
