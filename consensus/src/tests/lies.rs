use std::time::Duration;

use tracedoor_config::{MemberId, Timestamp};
use tracedoor_ledger::Block;

use super::net::{Net, PATIENCE, soon, until};
use crate::testing::{Lie, Visit, stranger, visit};

const LIAR: u16 = 2;

/// Commits records until the liar has lied, and another after that.
async fn suffer(lie: Lie) -> (Net, Vec<Block>) {
    let mut net = Net::new(4);
    net.start([0, 1, 3]).await;
    net.start_as(net.settings(LIAR), Some(lie)).await;
    net.linked().await;
    let mut records = Vec::new();
    soon(async {
        loop {
            let lied = net.node(LIAR).lies_told() > 0;
            let record = net.world.record();
            net.node(0).submit(record.clone()).await.unwrap();
            records.push(record);
            if lied {
                break;
            }
        }
    })
    .await;
    let blocks = net.agreed().await;
    assert!(blocks.iter().flat_map(|block| &block.entries).eq(&records));
    (net, blocks)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_forged_record_is_not_committed() {
    suffer(Lie::ForgedRecord).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_duplicate_is_not_committed() {
    suffer(Lie::Duplicate).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_with_a_wrong_parent_is_not_committed() {
    suffer(Lie::WrongParent).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_with_a_far_off_time_is_not_committed() {
    let (_net, blocks) = suffer(Lie::FarOffTime).await;
    let limit = Timestamp::now().plus(Duration::from_secs(60));
    assert!(blocks.iter().all(|block| block.header.time < limit));
}

#[tokio::test(flavor = "multi_thread")]
async fn entries_that_a_proposer_leaves_out_commit_in_a_later_block() {
    suffer(Lie::LeaveOut).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn double_votes_are_kept_as_evidence_within_a_bound_and_over_a_restart() {
    let (mut net, _) = suffer(Lie::VoteTwice).await;
    net.commit(0, 6).await;
    until("there is evidence", || !net.node(0).store().evidence().unwrap().is_empty()).await;
    assert!(net.node(0).double_votes().iter().any(|seen| seen.member == MemberId(LIAR)));
    net.stop([0]).await;
    net.start([0]).await;
    let evidence = net.node(0).store().evidence().unwrap();
    assert!((1..=4).contains(&evidence.len()));
    assert!(evidence.iter().all(|e| e.member == MemberId(LIAR) && e.holds(&net.world.genesis)));
}

#[tokio::test(flavor = "multi_thread")]
async fn false_history_is_refused_and_the_true_one_is_fetched_elsewhere() {
    let mut net = Net::new(4);
    net.start([0, 1]).await;
    net.start_as(net.settings(LIAR), Some(Lie::FalseHistory)).await;
    net.commit(0, 3).await;
    let blocks = net.agreed().await;
    net.stop([0, 1]).await;
    net.start([3]).await;
    let before = net.node(LIAR).lies_told();
    until("each kind of lie is told twice", || net.node(LIAR).lies_told() >= before + 6).await;
    assert_eq!(net.node(3).store().tip().unwrap(), None);
    net.start([0]).await;
    assert!(net.agreed().await.starts_with(&blocks));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stranger_is_turned_away_where_a_member_is_let_in() {
    let mut net = Net::new(2);
    net.start([0]).await;
    let genesis = &net.world.genesis;
    let address = &net.addresses[0];
    let turned_away = Visit { reached: true, admitted: false, heard: false };
    assert_eq!(stranger(genesis, address, PATIENCE).await.unwrap(), turned_away);
    let member = visit(genesis, &net.world.keys(1).key, address, PATIENCE).await.unwrap();
    assert_eq!(member, Visit { reached: true, admitted: true, heard: true });
}
