//! Members that have been removed, whether they go or not.

use std::fs;

use tracedoor_api::{Blocks, Examine, FetchSegment, Hello, Submit};
use tracedoor_client::{Failure, Fault, Height, Network};
use tracedoor_config::{MemberId, Term};
use tracedoor_consensus::{
    Settings,
    testing::{Listener, grow},
};
use tracedoor_crypto::Bytes;
use tracedoor_ledger::{
    Refusal,
    amendment::Change,
    entry::{Body, Proposal, Ready},
};

use super::{QUORUM, hasty, with_a_record};
use crate::harness::{Net, block_on, eventually, options};

#[track_caller]
fn stops_and_says_why(net: &Net, home: &str) {
    eventually("it says why", || net.log(home).contains("an amendment has removed this member"));
    eventually("it stops", || tracedoor_node::running(&net.path(home)).is_none());
}

#[test]
fn a_removed_member_that_alone_saw_the_handover_stays_until_the_others_have_it() {
    let (mut net, record) = with_a_record();
    // The next term takes all three of its members, so it waits for node0, and cannot commit.
    net.nodes.kill(0);
    let id = net.agree(&["node1", "node2", "node3"], "--remove node3 --force");
    eventually("all deals are in", || net.count(tracedoor_ledger::Kind::Deal) == 3);
    net.waits_for(&id, &["node0"]);
    let others = ["node1", "node2"];
    let old = net.shares("node3");
    for (node, home) in (1..).zip(others) {
        net.nodes.kill(node);
        net.copy(home, &format!("{home}.before"));
        net.start(node);
    }
    eventually("blocks commit", || net.status().can_commit);

    // Its keys say that it is ready. The others vote for the handover, and then lose all but that.
    let zero = net.home("node0");
    let keys = zero.member().unwrap();
    let amendment = id.parse().unwrap();
    let ready = Ready { amendment, member: keys.id, checked: <_>::default() };
    let ready = Submit(ready.sign(zero.genesis().chain(), &keys.key).into());
    let last = net.call("ada", 3, &ready).unwrap().header.height;
    net.destroys("node3", &old);
    for (node, home) in (1..).zip(others) {
        net.nodes.kill(node);
        fs::rename(net.path(home).join("signed"), net.path("signed")).unwrap();
        fs::remove_dir_all(net.path(home)).unwrap();
        fs::rename(net.path(format!("{home}.before")), net.path(home)).unwrap();
        fs::remove_dir_all(net.path(home).join("signed")).unwrap();
        fs::rename(net.path("signed"), net.path(home).join("signed")).unwrap();
        assert!(net.store(home).summary().height < last);
    }

    // Not even a restart makes it leave.
    net.nodes.kill(3);
    [3, 0].into_iter().for_each(|node| net.start(node));
    eventually("node0 has the handover", || net.height_of("node0") == Some(last));
    net.start(1);
    eventually("node1 has the handover", || net.height_of("node1") == Some(last));
    assert!(tracedoor_node::running(&net.path("node3")).is_some());
    assert!(!net.log("node3").contains("an amendment has removed this member"));

    net.start(2);
    stops_and_says_why(&net, "node3");
    net.up();
    net.searches();
    net.traces(&record, ["node0", "node1"]);
}

#[test]
fn a_removed_member_that_goes_on_is_not_heard_by_members_owners_or_users() {
    let (mut net, _) = with_a_record();
    net.up();
    net.nodes.kill(3);
    // A thief's copy, which never hears of the amendment, and clients that sleep through it.
    net.copy("node3", "thief");
    for name in QUORUM {
        net.run("thief", &format!("members set {name} --api {}", net.ports.next())).ok();
    }
    net.copy("ada", "asleep");
    let former = net.network("node3");
    let old = net.shares("node3");
    net.amend(&QUORUM, "--remove node3 --roles node0=ca,tgc,tracer");
    // Until the term's first block, the members still let the leaver's key connect.
    let first = Some(net.home("node0").roster().since);
    eventually("all have it", || net.status().members.iter().all(|it| it.height >= first));
    let thief = net.nodes.add(net.home("thief"));
    net.start(thief);
    let examine = || block_on(former.call(MemberId(3), Height(0), &Examine));
    eventually("it serves", || examine().is_ok());

    // It has the segment as it was, and a TGC's share.
    net.write("d.txt", "Uploaded later.");
    net.run("clinic", "upload d.txt --keyword Sepsis").ok();
    net.run("clinic", "erase a.txt").ok();
    assert_eq!(net.found("asleep", "sepsis --verify"), ["b.txt", "d.txt"]);
    assert_eq!(net.home("asleep").terms().term(), Term(1));

    let segment = FetchSegment(net.entries("ada", "segment")[1].parse().unwrap());
    let forbidden = Some(Failure::Forbidden.into());
    assert_eq!(block_on(former.stream(MemberId(2), Height(0), &segment)).err(), forbidden);
    assert_eq!(block_on(former.call(MemberId(2), Height(0), &Blocks(Height(1)))).err(), forbidden);
    let home = net.home("thief");
    let roster = net.home("ada").roster().clone();
    let proposal = Proposal {
        author: MemberId(3),
        term: roster.term,
        change: Change { refresh: true, ..Change::none(&roster) },
        reason: "Test".into(),
        nonce: Bytes::ZERO,
    };
    let proposal = Submit(proposal.sign(roster.chain, &home.member().unwrap().key).into());
    let refused = Failure::Refused(Refusal::BadSignature);
    assert_eq!(net.call("ada", 0, &proposal).err(), Some(refused.into()));

    // With it, two members would be a quorum of the founders.
    let height = net.status().height;
    let record = net.query("ada", "gout").record().clone();
    net.nodes.kill(2);
    let no_quorum = Failure::NoQuorum { reached: 2, needed: 3 };
    assert_eq!(net.call("ada", 0, &Submit(record.into())).err(), Some(no_quorum.into()));
    let status = net.status();
    let outside = examine().unwrap().vitals;
    assert!(!status.can_commit && status.height == height, "{status:?}");
    assert!(outside.peers.is_empty() && outside.greeting.height() < roster.since);

    // The member's own node, which was only away, finds out and goes.
    net.nodes.kill(thief);
    [2, 3].into_iter().for_each(|node| net.start(node));
    stops_and_says_why(&net, "node3");
    net.destroys("node3", &old);
}

#[test]
fn a_block_that_a_past_terms_quorum_certifies_misleads_no_node_and_no_client() {
    let (mut net, _) = with_a_record();
    let former = ["node1", "node2", "node3"].map(|home| net.home(home));
    let [one, _, three] = [1, 2, 3].map(|n| net.applicant(&format!("new{n}"), &format!("node{n}")));
    net.amend(&QUORUM, "--replace new1.json --replace new2.json --replace new3.json");
    ["node1", "node2", "node3"].into_iter().for_each(|home| stops_and_says_why(&net, home));
    net.searches();
    let height = net.status().height;
    eventually("all have it", || net.status().members.iter().all(|it| it.height == Some(height)));

    // One member joins in, and offers their blocks. With another away, no true block competes.
    [one, three].into_iter().for_each(|node| net.nodes.kill(node));
    let signers = former.each_ref().map(|home| home.member().unwrap());
    let home = net.home("new1");
    grow(home.genesis(), &home.data_dir(), &signers, 2).unwrap();
    let keys = home.member().unwrap();
    let book = home.addresses();
    let peers = home.roster().members().map(|(id, member)| (id, book.0[&member.name].peer.clone()));
    let accomplice = Listener::start(Settings {
        genesis: home.genesis().clone(),
        terms: home.terms().clone(),
        member: keys.id,
        key: keys.key.clone(),
        listen: home.settings().unwrap().peer.into(),
        peers: peers.collect(),
        data: home.data_dir(),
        guard: home.dir().join("signed"),
        checkpoint: None,
    });
    let accomplice = block_on(accomplice).unwrap();
    let user = Network::new(&net.home("ada"), &options()).unwrap();
    let tip = || block_on(user.call(MemberId(0), Height(0), &Hello)).unwrap().height();
    eventually("they have asked again and again", || {
        assert_eq!(tip(), height);
        accomplice.blocks_offered() > 6
    });
    assert_eq!([tip(), net.status().height], [height; 2]);
    block_on(accomplice.stop());

    net.start(one);
    let forged = Fault::Dishonest("it showed a forged block").to_string();
    let user = Network::new(&net.home("ada"), &hasty()).unwrap();
    eventually("status names it", || {
        let status = block_on(user.status());
        assert!(status.height <= height);
        status.members.iter().any(|it| it.name == "node1" && it.problems == [forged.clone()])
    });
    net.start(three);
    eventually("keys are issued", || {
        let status = net.status();
        status.can_commit && status.can_issue && status.can_search
    });
    net.searches();
}
