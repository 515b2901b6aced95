//! The members erase the documents of an owner whose home is lost.

use std::fs;

use serde_json::json;
use tracedoor::testnet::Leash;
use tracedoor_api::{AskFormats, Call, Hello, Standings};
use tracedoor_client::{Failure, Fault};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
};

use super::{FOUNDERS, trace};
use crate::harness::{Impostor, Net, column, eventually, files_in};

const LARGE: usize = 200_000;

fn stored_bytes(net: &Net, server: &str) -> usize {
    files_in(&net.path(server).join("data/segments")).iter().map(|(_, bytes)| bytes.len()).sum()
}

#[test]
fn a_revoked_owners_documents_are_erased_by_amendment_even_at_a_server_that_was_down() {
    let mut net = Net::new(4).populated();
    net.join("owner", "lab");
    for name in ["x.txt", "y.txt"] {
        net.write(name, name.repeat(LARGE / name.len()));
        net.run("lab", &format!("upload {name} --keyword Sepsis")).ok();
    }
    let record = net.json("ada", "trapdoor sepsis --out sepsis.key")["record"].take();
    assert_eq!(net.found("ada", "--trapdoor sepsis.key").len(), 4);
    fs::remove_dir_all(net.path("lab")).unwrap();

    let propose = |more: &str| net.run("node0", &format!("amend propose --reason Lost {more}"));
    propose("--erase-owner nobody").fails("there is no owner");
    propose("--erase-owner lab").fails("`tracedoor ca revoke` first");
    net.run("node0", "ca revoke lab").ok();
    let preview = propose("--erase-owner LAB --dry-run --json").json();
    assert!(preview["changes"][0].as_str().unwrap().contains("owner \"lab\" is erased"));
    assert!(preview["warnings"].to_string().contains("no longer served"), "{preview}");

    // A node of format 2 would stop at the proposal. It still lists amendments.
    net.copy("node0", "desk");
    let unknown = encoding::encode(&(Version::<format::Api>::FIRST, Failure::NotServed));
    let old = Impostor::start(&net, "node0", "desk");
    old.refuse_route(AskFormats::ROUTE, unknown.clone());
    net.run("desk", "amend propose --reason Lost --erase-owner lab").fails("node0 is too old");
    let plain = net.agree(&["node1"], "--refresh");
    net.run("desk", &format!("amend cancel {plain} --reason No")).fails("node0 is too old");
    let old = Impostor::start(&net, "node0", "desk");
    old.refuse_route(Standings::ROUTE, unknown);
    assert_eq!(column(&net.json("desk", "amend list")["amendments"], "state"), ["proposed"]);

    eventually("it has every segment", || stored_bytes(&net, "node2") > 2 * LARGE);
    net.nodes.kill(2);
    let id = net.agree(&FOUNDERS[..1], "--erase-owner lab");
    assert!(net.call_in_format(2, "ada", 0, &Hello).is_ok());
    for member in &FOUNDERS[1..] {
        let said = net.run(member, &format!("amend approve {id:.16}")).ok();
        assert!(said.stderr.contains("no longer served") && said.stdout.contains("\"lab\""));
    }
    net.run("node0", &format!("amend wait {id}")).ok();
    for search in ["sepsis", "--trapdoor sepsis.key"] {
        let answer = net.json("ada", &format!("search {search} --verify --partial"));
        assert_eq!(column(&answer["documents"], "name"), ["a.txt", "b.txt"]);
    }
    assert_eq!(net.call_in_format(2, "ada", 0, &Hello).err(), Some(Fault::Newer));
    net.run("node0", "amend propose --reason Again --erase-owner lab").fails("has erased");

    net.nodes.start(2, Leash::Tethered).unwrap();
    for server in ["node2", "node3"] {
        eventually("the bytes are gone", || stored_bytes(&net, server) < LARGE);
    }
    let answer = net.json("ada", "search sepsis --verify");
    assert_eq!(column(&answer["documents"], "name"), ["a.txt", "b.txt"]);
    assert_eq!((&answer["verified"], &answer["misconduct"]), (&json!(true), &json!([])));
    assert_eq!(
        trace(&net, ["node0", "node1"], record.as_str().unwrap(), "report.json"),
        ["ada", "sepsis"]
    );
    net.run("ada", "ledger export ledger.bin").ok();
    net.run("ada", "ledger verify ledger.bin --genesis ada/genesis.json").ok();
    net.nodes.kill(2);
    assert_eq!(net.json("node2", "node check")["damaged"], json!([]));
}
