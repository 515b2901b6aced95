use std::{net::TcpListener, sync::atomic::Ordering, time::Duration};

use futures::{FutureExt, future::join_all};
use rand::rngs::OsRng;
use tracedoor_config::{MemberId, Timestamp};
use tracedoor_crypto::{encoding, signature::SigningKey};
use tracedoor_ledger::{Entry, Height, Refusal};

use super::net::{Net, free_address, height, soon, until};
use crate::{Consensus, Error, Settings, SubmitError, message::Gossip};

#[tokio::test(flavor = "multi_thread")]
async fn four_nodes_commit_a_record_once_and_each_gives_a_receipt() {
    let net = Net::running(4).await;
    let record = net.world.record();
    let places = soon(join_all(net.up().map(|node| node.submit(record.clone())))).await;
    let place = net.node(0).submit(record.clone()).await;
    assert!(place.is_ok() && places.iter().all(|other| *other == place));
    let entries: Vec<_> = net.agreed().await.into_iter().flat_map(|block| block.entries).collect();
    assert_eq!(entries, std::slice::from_ref(&record));
    for node in net.up() {
        let receipt = node.store().receipt(record.id()).unwrap().unwrap();
        receipt.verify_for(&net.world.genesis, record.id()).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn networks_of_one_two_and_seven_commit() {
    for size in [1, 2, 7] {
        let net = Net::running(size).await;
        let last = net.commit(size - 1, usize::from(size) + 1).await;
        assert!(net.agreed().await.len() as u64 >= last.height.0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn many_entries_share_blocks_and_each_node_authenticates_each_once() {
    let net = Net::running(4).await;
    let entries: Vec<_> = (0..200).map(|_| net.entry()).collect();
    let submitted = (0..).zip(entries).map(|(i, entry)| net.node(i % 4).submit(entry));
    assert!(soon(join_all(submitted)).await.iter().all(Result::is_ok));
    let blocks = net.agreed().await;
    assert_eq!(blocks.iter().map(|block| block.entries.len()).sum::<usize>(), 200);
    assert!(blocks.len() < 100);
    for node in net.up() {
        assert_eq!(node.0.shared.pool.authenticated.load(Ordering::Relaxed), 200);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_network_makes_no_blocks_even_after_a_restart() {
    let mut net = Net::running(4).await;
    net.commit(0, 2).await;
    let blocks = net.agreed().await.len();
    net.stop(0..4).await;
    net.start(0..4).await;
    net.linked().await;
    net.run_on(0..4).await;
    for node in net.up() {
        assert!(node.0.shared.progress.lock().opened <= Height(blocks as u64));
    }
    assert_eq!(net.agreed().await.len(), blocks);
    assert!(net.commit(3, 1).await.height > Height(blocks as u64));
}

#[tokio::test(flavor = "multi_thread")]
async fn blocks_are_dated_and_judged_by_the_nodes_clock() {
    const WEEK: Duration = Duration::from_secs(7 * 86_400);
    let net = Net::running(2).await;
    let next_week = Timestamp::now().plus(WEEK);
    net.clock.advance(WEEK);
    net.commit(0, 1).await;
    assert!(net.agreed().await[0].header.time >= next_week);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_was_down_catches_up() {
    let mut net = Net::running(4).await;
    net.stop([2]).await;
    net.linked().await;
    let last = net.commit(0, 70).await;
    net.start([2]).await;
    net.agreed().await;
    assert!(height(net.node(2)) >= last.height && net.node(2).caught_up());
    net.stop([1]).await;
    net.commit(2, 2).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_commits_without_a_quorum_and_all_does_once_there_is_one() {
    let mut net = Net::new(4);
    net.start([0, 2]).await;
    net.linked().await;
    let node = Consensus::clone(net.node(0));
    let entry = net.submit_in_background(0);
    until("the entry has spread", || net.node(2).pending() == 1).await;
    net.run_on([0, 2]).await;
    assert_eq!(height(&node), Height(0));
    assert!([0, 2].iter().all(|i| net.votes_of(*i).is_empty()));
    net.stop([0]).await;
    assert_eq!(node.submit(entry.clone()).await, Err(SubmitError::Stopped));
    net.start([1, 3]).await;
    until("it commits", || net.node(3).store().entry(entry.id()).unwrap().is_some()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entry_whose_first_gossip_is_lost_is_sent_again() {
    let mut net = Net::new(4);
    net.start([0, 2]).await;
    net.linked().await;
    // A node also sends its entries to a member that has just connected. That must be over.
    net.run_on([0]).await;
    let is_entry = |gossip: &Gossip| matches!(gossip, Gossip::Entry(_));
    *net.node(0).tap.mute.lock() = Some(is_entry);
    net.submit_in_background(0);
    until("the entry is lost", || net.node(0).tap.said.lock().iter().any(is_entry)).await;
    assert_eq!(net.node(2).pending(), 0);
    *net.node(0).tap.mute.lock() = None;
    until("the entry has spread", || net.node(2).pending() == 1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn of_two_entries_that_conflict_one_commits_and_the_other_is_refused() {
    let mut net = Net::new(4);
    net.start([0]).await;
    let key = SigningKey::random(&mut OsRng);
    let rivals = [(); 2].map(|()| {
        let node = Consensus::clone(net.node(0));
        let entry = net.world.signed(0, net.world.owner(&key));
        tokio::spawn(async move { node.submit(entry).await.map(drop) })
    });
    until("both wait", || net.node(0).pending() == 2).await;
    net.start(1..4).await;
    let fates: Vec<_> = soon(join_all(rivals)).await.into_iter().map(Result::unwrap).collect();
    assert!(fates.contains(&Ok(())) && fates.contains(&Err(Refusal::AlreadyRegistered.into())));
    net.agreed().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flood_of_forged_records_is_refused_while_honest_entries_commit() {
    let net = Net::running(4).await;
    let mut bytes = encoding::encode(&net.world.record());
    let in_the_proof = bytes.len() - 16;
    bytes[in_the_proof] ^= 1;
    let forged: Entry = encoding::decode(&bytes).unwrap();
    assert_eq!(net.node(0).submit(forged.clone()).await, Err(Refusal::BadRecord.into()));

    // Callers who give up at once must not get round the limit.
    let busy = (0..100_000)
        .any(|_| net.node(0).submit(forged.clone()).now_or_never() == Some(Err(SubmitError::Busy)));
    assert!(busy);
    let last = net.commit(1, 4).await;
    until("the flooded node follows", || height(net.node(0)) >= last.height).await;
    assert!(net.agreed().await.iter().all(|block| !block.entries.contains(&forged)));
    assert_eq!(net.node(1).0.shared.pool.authenticated.load(Ordering::Relaxed), 4);
}

#[tokio::test(flavor = "multi_thread")]
async fn members_without_a_link_hear_each_other_through_a_third() {
    let mut net = Net::new(4);
    for i in 0..3 {
        let mut settings = net.settings(i);
        settings.peers.retain(|(member, _)| *member == MemberId(1));
        net.start_as(settings, None).await;
    }
    net.commit(0, 2).await;
    assert!(!net.node(0).peers()[1].connected);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_address_is_dialled_and_a_silent_link_is_given_up() {
    let mut net = Net::new(2);
    for i in 0..2 {
        net.start_as(Settings { peers: Vec::new(), ..net.settings(i) }, None).await;
    }
    let by_name = format!("localhost:{}", net.addresses[1].port()).parse().unwrap();
    net.node(0).set_peers(vec![(MemberId(1), by_name)]);
    net.linked().await;
    *net.node(1).tap.mute.lock() = Some(|_| true);
    until("the link counts as down", || !net.node(0).peers()[0].connected).await;
    *net.node(1).tap.mute.lock() = None;
    net.commit(0, 1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_start_that_fails_names_the_cause() {
    let mut net = Net::new(2);
    let other = Net::new(1);
    net.start([0]).await;
    let fails = async |settings| Consensus::start(settings).await.err().unwrap();
    let listen = net.addresses[0].clone();
    assert_eq!(
        fails(Settings { listen: listen.clone(), ..net.settings(1) }).await,
        Error::PortInUse(listen.clone())
    );
    let twin = Settings { listen: free_address(), ..net.settings(0) };
    assert!(matches!(fails(twin).await, Error::Locked { .. }));
    let key = net.world.keys(0).key.clone();
    assert!(matches!(fails(Settings { key, ..net.settings(1) }).await, Error::WrongKey { .. }));

    // A handle that outlives the node holds neither the port nor the store.
    let kept = Consensus::clone(net.node(0));
    net.stop([0]).await;
    TcpListener::bind(listen.to_string()).unwrap();
    assert!(matches!(
        fails(Settings { data: net.data(0), ..other.settings(0) }).await,
        Error::Foreign { .. }
    ));
    assert!(matches!(
        fails(Settings { guard: net.guard(0), ..net.settings(1) }).await,
        Error::Foreign { .. }
    ));
    assert!(kept.failure().now_or_never().is_none());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_port_on_every_ipv6_address_takes_ipv4_too() {
    if std::net::TcpListener::bind("[::1]:0").is_err() {
        return eprintln!("skipped: this machine has no IPv6");
    }
    let mut net = Net::new(2);
    let listen = std::net::SocketAddr::from(([0u16; 8], net.addresses[0].port())).into();
    // It dials nobody, so the link is the one that comes in at 127.0.0.1.
    net.start_as(crate::Settings { listen, peers: Vec::new(), ..net.settings(0) }, None).await;
    net.start([1]).await;
    net.linked().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_quorum_commits_that_meets_only_through_one_member() {
    const LINKS: [[u16; 2]; 5] = [[0, 1], [1, 2], [2, 3], [2, 4], [3, 4]];
    let mut net = Net::new(5);
    let nowhere = free_address();
    // Member 2 comes last, so that the others have filled their meshes without it.
    for (members, peers) in [(&[0, 1, 3, 4][..], 1), (&[2], 3)] {
        for &i in members {
            let mut settings = net.settings(i);
            for (other, address) in &mut settings.peers {
                if other.0 != i && !LINKS.contains(&[i.min(other.0), i.max(other.0)]) {
                    *address = nowhere.clone();
                }
            }
            net.start_as(settings, None).await;
        }
        let is_linked =
            |i: &u16| net.node(*i).peers().iter().filter(|it| it.connected).count() == peers;
        until("they are linked", || members.iter().all(is_linked)).await;
    }
    net.commit(2, 1).await;
}
