//! What a member can make a node hold or send below the rations, in gossipsub itself.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures::StreamExt;
use libp2p::{
    Swarm,
    gossipsub::{Event, MessageAcceptance},
    swarm::SwarmEvent,
};
use tracedoor_config::Timestamp;
use tracedoor_ledger::Height;

use super::{
    net::{Net, soon, until},
    wire::{self, OURS, Wire},
};
use crate::{
    engine::Command,
    message::{Ballot, Gossip, Proposal, SignedProposal},
    network::swarm::{self, Behaviour, BehaviourEvent},
};

/// Member 0's swarm, with no node behind it. It passes every message on.
struct Bare {
    net: Net,
    swarm: Swarm<Behaviour>,
}

impl Bare {
    async fn new() -> Self {
        let net = Net::new(3);
        let mut swarm = swarm::build(net.world.genesis.chain(), &net.world.keys(0).key).unwrap();
        for (_, member) in net.world.genesis.roster().members() {
            swarm.behaviour_mut().members.allow_peer(swarm::peer_id(&member.key).unwrap());
        }
        swarm::listen(&mut swarm, &net.addresses[0]).await.unwrap();
        Self { net, swarm }
    }

    /// Sends these frames, and says whether the link outlived them.
    async fn takes(&mut self, from: &Wire, frames: impl IntoIterator<Item = Vec<u8>>) -> bool {
        let last = rand::random::<[u8; 16]>();
        frames.into_iter().for_each(|frame| from.send(frame));
        from.send(wire::publication(OURS, &last, None));
        loop {
            match soon(self.swarm.select_next_some()).await {
                SwarmEvent::Behaviour(BehaviourEvent::Gossip(Event::Message {
                    propagation_source: peer,
                    message_id: id,
                    message,
                })) => {
                    let gossip = &mut self.swarm.behaviour_mut().gossip;
                    gossip.report_message_validation_result(&id, &peer, MessageAcceptance::Accept);
                    if message.data == last {
                        return true;
                    }
                }
                SwarmEvent::ConnectionClosed { .. } => return false,
                _ => {}
            }
        }
    }

    /// Has member 2 send a message until member 1, which is `to`, has been passed it.
    async fn pass_on(&mut self, to: &Wire, key: Option<&str>) {
        let from = Wire::reading(&self.net, 2).await;
        soon(async {
            while !to.has_received("passed on") {
                let data = format!("passed on {}", rand::random::<u64>());
                assert!(self.takes(&from, [wire::publication(OURS, data.as_bytes(), key)]).await);
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn another_topic_is_not_remembered() {
    let mut bare = Bare::new().await;
    let member = Wire::reading(&bare.net, 1).await;
    let frames = [wire::subscription("other"), wire::publication("other", b"data", None)];
    assert!(bare.takes(&member, frames).await);
    let gossip = &mut bare.swarm.behaviour_mut().gossip;
    let (peer, topics) = gossip.all_peers().map(|(peer, all)| (*peer, all.len())).next().unwrap();
    let id = swarm::message_id(b"data");
    let is_held = gossip.report_message_validation_result(&id, &peer, MessageAcceptance::Ignore);
    assert_eq!((topics, is_held), (1, false));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_message_is_passed_on_without_its_padding() {
    let mut bare = Bare::new().await;
    let member = Wire::reading(&bare.net, 1).await;
    assert!(bare.takes(&member, [wire::graft()]).await);
    bare.pass_on(&member, Some("padding")).await;
    assert!(bare.takes(&member, []).await && !member.has_received("padding"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_message_that_is_only_announced_is_not_waited_for() {
    let mut bare = Bare::new().await;
    let member = Wire::reading(&bare.net, 1).await;
    let id = "an id of a true size";
    assert!(bare.takes(&member, [wire::graft(), wire::i_have(id)]).await);
    // A request for it would be ahead of this in the same queue.
    bare.pass_on(&member, None).await;
    assert!(!member.has_received(id));
}

#[tokio::test(flavor = "multi_thread")]
async fn control_messages_that_no_node_sends_close_the_link() {
    let cases = [
        vec![wire::graft(), wire::prune(OURS), wire::i_dont_want("an id of a true size")],
        vec![wire::prune("other")],
        vec![wire::i_dont_want("an id that is longer than any")],
        [vec![wire::prune(OURS)], vec![wire::graft(); 5000]].concat(),
        vec![wire::subscription(OURS); 5000],
    ];
    let mut outlived = Vec::new();
    for frames in cases {
        let mut bare = Bare::new().await;
        let member = Wire::reading(&bare.net, 1).await;
        outlived.push(bare.takes(&member, frames).await);
    }
    assert_eq!(outlived, [true, false, false, false, false]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_subscribes_again_and_again_is_greeted_once_a_second() {
    let mut net = Net::new(4);
    let start = Instant::now();
    wire::start_alone(&mut net).await;
    let member = Wire::reading(&net, 1).await;
    (0..14).for_each(|_| member.send(wire::subscription(OURS)));
    member.send(wire::gossip(Gossip::Entry(net.entry())));
    until("all has arrived", || net.node(0).pending() == 1).await;
    let repeats = net.heartbeats(0) as u64;
    assert!(repeats <= 2 * start.elapsed().as_secs() + 1, "{repeats}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_does_not_read_loses_its_link() {
    let mut net = Net::new(4);
    wire::start_alone(&mut net).await;
    let member = Wire::not_reading(&net, 1).await;
    until("it is linked", || net.node(0).peers()[0].connected).await;

    // Enough to fill the stream's window.
    let store = net.node(0).store();
    let (mut block, _) = store.chain().draft(store, Timestamp::now()).finish();
    block.entries = vec![net.entry(); 500];
    let proposal =
        Proposal { height: Height(1), round: 0, prevoted_in: None, block: block.header.hash() };
    let signature = net.world.keys(1).key.sign(&proposal.message(net.world.genesis.chain()));
    let ballot = Ballot::Proposal(SignedProposal { proposal, signature }, Arc::new(block));
    for _ in 0..20 {
        assert!(
            net.node(0).0.network.send(Command::Publish(Gossip::Ballot(ballot.clone()))).is_ok()
        );
    }
    until("the link is closed", || member.is_closed()).await;
}
