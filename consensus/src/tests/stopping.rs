//! When a node stops by itself, and when nobody can make it.

use std::fs;

use tracedoor_config::{MemberId, Timestamp};
use tracedoor_ledger::{Certified, Height};

use super::net::{Net, height, soon, until};
use crate::{Error, Settings, Store, testing::Lie};

#[tokio::test(flavor = "multi_thread")]
async fn a_block_that_cannot_be_decoded_asks_for_an_upgrade_but_not_on_one_members_word() {
    let mut net = Net::new(4);
    net.start([0]).await;
    for i in [1, 2] {
        net.start_as(net.settings(i), Some(Lie::UnknownKind)).await;
    }
    net.commit(0, 1).await;
    net.agreed().await;
    net.stop([0, 1]).await;
    net.start([3]).await;
    let before = net.node(2).lies_told();
    until("it has asked again and again", || net.node(2).lies_told() >= before + 3).await;

    net.start_as(net.settings(1), Some(Lie::UnknownKind)).await;
    let failure = soon(net.node(3).failure()).await;
    assert_eq!(failure, Error::Outdated { height: Height(1) });
    assert!(failure.to_string().contains("upgrade tracedoor"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_that_breaks_the_rules_asks_for_an_upgrade_only_if_it_is_certified() {
    for certified in [false, true] {
        let mut net = Net::new(4);
        let store = Store::open(&net.data(0), net.world.genesis.clone()).unwrap();
        let (mut block, changes) = store.chain().draft(&store, Timestamp::now()).finish();
        let honest = block.header.clone();
        block.header.validators = block.header.entries;
        let mut certificate = net.world.certify(if certified { &block.header } else { &honest });
        certificate.signatures.retain(|(member, _)| *member != MemberId(3));
        store.commit(Certified { header: block.header, certificate }, &changes).unwrap();
        drop(store);
        net.start([0, 3]).await;
        if certified {
            assert_eq!(soon(net.node(3).failure()).await, Error::Outdated { height: Height(1) });
        } else {
            until("it has asked again and again", || net.node(0).tap.answers() >= 3).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_stops_on_seeing_its_key_vote_elsewhere_and_listens_before_it_votes_again() {
    let mut net = Net::running(4).await;
    // From here on no block commits without member 3's key.
    net.stop([2, 3]).await;
    let elsewhere = tempfile::tempdir().unwrap();
    let data = elsewhere.path().join("data");
    let guard = elsewhere.path().join("guard");
    net.start_as(Settings { data, guard, ..net.settings(3) }, None).await;
    net.commit(0, 2).await;
    let tip = net.agreed().await.len() as u64;
    net.stop([3]).await;

    net.start([3]).await;
    assert_eq!(soon(net.node(3).failure()).await, Error::Twin { height: Height(1) });
    net.stop([3]).await;
    net.start([3]).await;
    until("it is level", || net.node(3).is_level() && net.node(0).voters() == 2).await;
    assert!(net.node(3).abstaining());
    net.start([2]).await;
    until("it votes again", || !net.node(3).abstaining()).await;
    assert!(height(net.node(3)).0 >= tip + 6);
    net.stop([2]).await;
    net.commit(3, 1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_has_lost_its_ledger_is_not_level_until_others_say_so() {
    let mut net = Net::running(2).await;
    net.commit(0, 2).await;
    net.agreed().await;
    net.stop(0..2).await;
    assert!(crate::may_be_behind(&net.guard(1), Height(0)));
    assert!(!crate::may_be_behind(&net.guard(1), Height(2)));
    [net.data(1), net.guard(1)].iter().for_each(|dir| fs::remove_dir_all(dir).unwrap());
    crate::mark_restored(&net.guard(1)).unwrap();
    net.start([1]).await;
    assert!(net.node(1).caught_up() && !net.node(1).is_level());
    net.start([0]).await;
    until("it is level", || net.node(1).is_level()).await;
    assert!(height(net.node(1)) >= Height(2));
}
