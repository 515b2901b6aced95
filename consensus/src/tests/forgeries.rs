//! Messages that a member makes up in another's name.

use tracedoor_config::{MemberId, Timestamp};
use tracedoor_ledger::{Height, Step, Vote};

use super::net::{Net, until};
use crate::{
    engine::Command,
    message::{Ballot, Gossip, Proposal, SignedProposal, SignedVote, Status},
};

#[tokio::test(flavor = "multi_thread")]
async fn forged_ballots_and_statuses_are_dropped_on_arrival() {
    let mut net = Net::new(4);
    net.start([0, 2]).await;
    net.linked().await;
    let chain = net.world.genesis.chain();
    let height = Height(1);
    let send = |gossip| assert!(net.node(2).0.network.send(Command::Publish(gossip)).is_ok());
    let sign = |signer, message| net.world.keys(signer).key.sign(&message);

    let store = net.node(2).store();
    let (block, _) = store.chain().draft(store, Timestamp::now()).finish();
    let proposal = Proposal { height, round: 0, prevoted_in: None, block: block.header.hash() };
    let by = |signer| SignedProposal { proposal, signature: sign(signer, proposal.message(chain)) };
    let mut stuffed = block.clone();
    stuffed.entries.push(net.entry());
    let vote = Vote { step: Step::Prevote, height, round: 0, block: None };
    let signature = sign(2, vote.message(chain));
    let forged = [
        Ballot::Vote(SignedVote { member: MemberId(3), vote, signature }),
        Ballot::Vote(SignedVote { member: MemberId(99), vote, signature }),
        Ballot::Proposal(by(2), block.clone().into()),
        Ballot::Proposal(by(1), stuffed.into()),
    ];
    forged.into_iter().map(Gossip::Ballot).for_each(send);
    send(Gossip::Status(Status { member: MemberId(3), tip: Height(9), wanted: height, heard: 0 }));

    // A link keeps its order, so this comes last.
    send(Gossip::Entry(net.entry()));
    until("all has arrived", || net.node(0).pending() == 1).await;
    let shared = &net.node(0).0.shared;
    assert!(!shared.inbox.lock().has_begun() && shared.progress.lock().opened == Height(0));
    assert_eq!(net.node(0).peers()[2].height, None);

    send(Gossip::Ballot(Ballot::Proposal(by(1), block.into())));
    until("a true proposal opens the height", || shared.progress.lock().opened == height).await;
}
