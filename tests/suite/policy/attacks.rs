//! Members and users that try to get round the policy.

use std::sync::{Arc, Mutex};

use rand::rngs::OsRng;
use tracedoor_api::{Call, Envelope, OpenKeys, Submit, Upload};
use tracedoor_client::{Entry, EntryId, Failure, Height, Refusal};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
};

use super::*;
use crate::harness::{Impostor, block_on, rewrite};

#[test]
fn a_tgc_issues_no_later_period_however_late_it_is_asked_and_is_named_for_a_bad_key() {
    let net = Net::with_movable_clock(4).populated();
    let issued = |record| net.call("ada", 1, &OpenKeys(record)).map(|reply| reply.0.len());
    let query = net.query("ada", "sepsis");
    let undated = query.record().id();
    assert_eq!(issued(undated), Err(Failure::NotCommitted.into()));
    block_on(net.network("ada").submit("record", Height(0), query.record().clone())).unwrap();

    net.amend(&QUORUM, "--key-period 30d");
    let dated = net.json("ada", "search sepsis")["records"][0].as_str().unwrap().parse().unwrap();
    net.note("first.txt", "sepsis");
    net.next_period();
    net.note("second.txt", "sepsis");
    assert_eq!([issued(undated), issued(dated)], [Ok(1), Ok(2)]);
    let late = net.call("ada", 1, &OpenKeys(undated)).unwrap();
    assert!(
        query
            .unblind_openers(tracedoor_crypto::ShareIndex::all().next().unwrap(), &[], &late)
            .is_ok()
    );

    // With node3 out of reach, the liar must be asked.
    let liar = Impostor::start(&net, "node2", "ada");
    net.run("ada", &format!("members set node3 --api {}", net.ports.next())).ok();
    assert_eq!(net.found("ada", "sepsis").len(), 4);
    for lie in [
        rewrite::<OpenKeys>(|reply| reply.0.truncate(2)),
        rewrite::<OpenKeys>(|reply| reply.0.swap(1, 2)),
    ] {
        liar.tell(lie);
        let said = net.run("ada", "search sepsis").fails("cannot get a key").stderr;
        assert!(said.contains("node2 misbehaved: it sent a bad key share"), "{said}");
    }
}

#[test]
fn an_owner_that_missed_the_handover_sends_nothing_that_old_keys_open() {
    let net = Net::new(4).populated();
    net.amend(&QUORUM, "--key-period 30d");
    let server = Impostor::start(&net, "node2", "clinic");
    let sent = Arc::new(Mutex::new(Vec::new()));
    let notes = sent.clone();
    server.watch(move |path, _, body| {
        if path == Upload::ROUTE.path {
            let length = u32::from_le_bytes(*body.first_chunk().unwrap()) as usize;
            let envelope: Envelope = encoding::decode(&body[4..][..length]).unwrap();
            notes
                .lock()
                .unwrap()
                .push(encoding::decode::<Upload>(&envelope.body.0).unwrap().salt.period);
        }
    });
    // An upload would not wait long for the slower of two servers.
    net.run("clinic", &format!("members set node3 --api {}", net.ports.next())).ok();
    assert_eq!(net.home("clinic").terms().term().0, 0);
    net.note("later.txt", "sepsis");
    let period = net.home("node0").roster().policy.period_at(net.clock.now());
    assert!(period.is_some());
    assert_eq!(*sent.lock().unwrap(), [period]);

    // One member's word is not enough to tell that the policy is the latest.
    for node in ["node0", "node1"] {
        net.run("clinic", &format!("members set {node} --api {}", net.ports.next())).ok();
    }
    net.write("blind.txt", "blind");
    net.run("clinic", "upload blind.txt --keyword sepsis").fails("cannot learn the key period");
    assert_eq!(sent.lock().unwrap().len(), 1);
}

#[test]
fn a_segment_whose_period_ends_while_it_is_sent_is_sealed_again() {
    let net = Arc::new(Net::new(4).populated());
    net.amend(&QUORUM, "--key-period 30d");
    net.run("ada", "trapdoor sepsis --out sepsis.key").ok();
    let server = Impostor::start(&net, "node2", "clinic");
    let amended = std::sync::Once::new();
    net.run("clinic", &format!("members set node3 --api {}", net.ports.next())).ok();
    let members = Arc::downgrade(&net);
    server.watch(move |path, _, _| {
        let amend = || _ = members.upgrade().unwrap().amend(&QUORUM, "--key-period 29d");
        if path == Upload::ROUTE.path {
            tokio::task::block_in_place(|| amended.call_once(amend));
        }
    });
    net.note("later.txt", "sepsis");
    assert_eq!(net.entries("ada", "segment").len(), 2);
    assert_eq!(net.reach("--trapdoor sepsis.key"), json!([["a.txt", "b.txt"], 1]));
    assert_eq!(net.reach("sepsis"), json!([["a.txt", "b.txt", "later.txt"], 0]));
}

#[test]
fn nodes_that_falsely_say_spent_drain_no_slot() {
    let net = Net::with_movable_clock(1).populated();
    net.amend(&["node0"], "--quota 9");
    net.join("user", "grace");
    let others: EntryId =
        net.json("grace", "search sepsis")["records"][0].as_str().unwrap().parse().unwrap();
    let own: EntryId =
        net.json("ada", "search sepsis")["records"][0].as_str().unwrap().parse().unwrap();
    let plain = net.query("ada", "sepsis").record().clone();
    let refusal = net.call("ada", 0, &Submit(Entry::from(plain))).err();
    assert_eq!(refusal, Some(Failure::Refused(Refusal::WrongTurn).into()));

    let liar = Impostor::start(&net, "node0", "ada");
    for (left, cited) in
        [(7, others), (6, own), (5, EntryId(tracedoor_crypto::Bytes::random(&mut OsRng)))]
    {
        let spent = Failure::Refused(Refusal::SerialSpent(cited));
        liar.refuse_route(Submit::ROUTE, encoding::encode(&(Version::<format::Api>::FIRST, spent)));
        let said = net.run("ada", "search sepsis").fails("cannot record the query").stderr;
        assert!(
            said.contains("node0 misbehaved: it said falsely") && !said.contains("a copy"),
            "{said}"
        );
        assert_eq!(net.json("ada", "whoami")["quota"]["left"], left, "only the slot that was sent");
    }
}
