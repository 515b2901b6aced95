//! Nothing that a node has signed leaves it before the journal has it.

use tracedoor_config::{MemberId, Timestamp};
use tracedoor_ledger::{Height, Step, Vote};

use super::{
    net::{Net, soon, until},
    wire::{self, Wire},
};
use crate::{
    Error,
    message::{Ballot, Gossip, Proposal, Shows, SignedProposal, SignedVote},
};

/// From this round on, the engine sends a polka as soon as it has one.
const LATE: u32 = 10;

/// Has member 0's prevote complete a polka in a late round.
async fn complete_a_polka(disk_is_full: bool) -> (Net, Wire) {
    let mut net = Net::new(4);
    wire::start_alone(&mut net).await;
    // It proposes in round 0, so member 0 waits for it and signs nothing there.
    let member = Wire::reading(&net, 1).await;
    until("it is linked", || net.node(0).peers()[0].connected).await;
    if disk_is_full {
        net.node(0).0.guard.lock().fill_the_disk();
    }

    let chain = net.world.genesis.chain();
    let sign = |signer, message| net.world.keys(signer).key.sign(&message);
    let store = net.node(0).store();
    let (block, _) = store.chain().draft(store, Timestamp::now()).finish();
    let height = Height(1);
    let proposal = Proposal { height, round: LATE, prevoted_in: None, block: block.header.hash() };
    let vote = Vote { step: Step::Prevote, height, round: LATE, block: Some(proposal.block) };
    let signed = SignedProposal { proposal, signature: sign(3, proposal.message(chain)) };
    let prevote = |by| {
        let signature = sign(by, vote.message(chain));
        Ballot::Vote(SignedVote { member: MemberId(by), vote, signature })
    };
    let ballots = [Ballot::Proposal(signed, block.into()), prevote(1), prevote(2)];
    member.send(ballots.map(Gossip::Ballot).map(wire::gossip).concat());
    (net, member)
}

fn has_sent_a_polka(net: &Net) -> bool {
    net.node(0).tap.said.lock().iter().any(|gossip| {
        matches!(gossip, Gossip::Ballot(Ballot::Tally(it)) if matches!(it.shows, Shows::Prevoted(_)))
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn a_polka_leaves_only_once_the_journal_has_the_nodes_own_prevote() {
    let (net, _member) = complete_a_polka(false).await;
    until("it sends the polka", || has_sent_a_polka(&net)).await;

    let (net, _member) = complete_a_polka(true).await;
    assert!(matches!(soon(net.node(0).failure()).await, Error::DiskFull { .. }));
    assert!(!has_sent_a_polka(&net));
}
