//! Answers from a later release.

use std::sync::Arc;

use serde_json::json;
use tracedoor_api::{Blocks, Call, CataloguePage, Entries, Hello, Receipts, Submit};
use tracedoor_client::{Failure, Fault, Kind, MemberId};
use tracedoor_crypto::encoding;

use crate::harness::{Impostor, Lie, Net, rewrite};

/// No enum has this many variants.
const UNKNOWN: u8 = 200;

fn replace<C: Call>(reply: Vec<u8>) -> Lie {
    Arc::new(move |path, body| {
        if path == C::ROUTE.path {
            body.clone_from(&reply);
        }
    })
}

/// Things that this release does not know, each with a command that meets it.
fn novelties(segment: &str) -> Vec<(Lie, String)> {
    let search = "search sepsis --verify";
    let stranger = MemberId(99);
    let listed = (1u8, 1u8, tracedoor_crypto::Bytes::<32>::ZERO, [UNKNOWN; 4]);
    let lies = [
        (replace::<Hello>(vec![2, 0]), search),
        (replace::<CataloguePage>(vec![2, 1, 0]), search),
        (replace::<CataloguePage>(vec![1, 1, UNKNOWN]), search),
        (replace::<Entries>(encoding::encode(&listed)), "ledger list"),
        (
            rewrite::<Hello>(move |greeting| {
                let tip = greeting.tip.as_mut().unwrap();
                tip.header.height.0 += 1;
                tip.certificate.signatures[0].0 = stranger;
            }),
            search,
        ),
        (rewrite::<Submit>(move |receipt| receipt.certificate.signatures[0].0 = stranger), search),
        (
            rewrite::<Blocks>(move |blocks| blocks[0].1.signatures[0].0 = stranger),
            "ledger export ledger.bin",
        ),
        (
            rewrite::<Receipts>(move |all| {
                all[0].as_mut().unwrap().certificate.signatures[0].0 = stranger;
            }),
            &format!("ledger show {segment}"),
        ),
    ];
    lies.into_iter().map(|(lie, line)| (lie, line.to_owned())).collect()
}

#[test]
fn what_a_newer_node_sends_asks_for_an_upgrade_and_is_no_lie() {
    assert!(Kind::ALL.len() < UNKNOWN.into());
    let net = Net::new(1).populated();
    let newer = Impostor::start(&net, "node0", "ada");
    for (lie, line) in novelties(&net.entries("ada", "segment")[0]) {
        newer.tell(lie);
        let said = net.run("ada", &line).fails("upgrade tracedoor").stderr;
        assert!(!said.contains("misbehaved"), "{said}");
    }

    let refused = encoding::encode(&Failure::Refused(tracedoor_client::Refusal::Malformed))[0];
    for failure in [vec![1, UNKNOWN], vec![1, refused, UNKNOWN]] {
        newer.refuse(Some(failure));
        assert_eq!(net.call("ada", 0, &Hello).err(), Some(Fault::Newer));
    }
    newer.refuse(None);
    newer.tell(replace::<Hello>(vec![1]));
    net.run("ada", "search sepsis").fails("it sent a malformed reply");
}

#[test]
fn one_member_that_claims_to_be_newer_stops_nobody() {
    let net = Net::new(4).populated();
    // A member's home asks its own node first.
    net.copy("node0", "desk");
    let liars = ["ada", "desk"].map(|home| Impostor::start(&net, "node0", home));
    for (lie, line) in novelties(&net.entries("ada", "segment")[0]) {
        liars.iter().for_each(|liar| liar.tell(lie.clone()));
        if line.starts_with("search") {
            let answer = net.json("ada", &line);
            assert_eq!(answer["documents"].as_array().unwrap().len(), 2);
            assert_eq!((&answer["verified"], &answer["misconduct"]), (&json!(true), &json!([])));
        } else {
            assert_eq!(net.run("desk", &line).ok().stderr, "");
        }
    }
}
