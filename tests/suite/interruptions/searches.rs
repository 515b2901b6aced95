//! A search that cannot finish makes no record, or else names those that it made.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
};

use serde_json::json;
use tracedoor::testnet::Leash;
use tracedoor_api::{BucketFault, Call, Contents, Envelope, Keys, Route, Search};
use tracedoor_client::{Failure, SearchOptions, SimpleCriteria};
use tracedoor_config::Role;
use tracedoor_crypto::encoding;

use super::*;
use crate::{harness::rewrite, workbench::Server};

fn refuse(member: &Impostor, route: Route) {
    member.refuse_route(route, [vec![1], encoding::encode(&Failure::Storage)].concat());
}

#[test]
fn a_search_that_a_lost_segment_would_spoil_costs_no_record_and_no_quota() {
    let mut net = Net::new(4).populated();
    net.join("owner", "lab");
    net.write("d.txt", "From the lab.");
    net.run("lab", "upload d.txt --keyword sepsis").ok();
    net.wait_for_segments(2);
    net.amend(&["node0", "node1", "node2"], "--quota 5");
    let segments = net.entries("ada", "segment");
    for node in [2, 3] {
        net.nodes.kill(node);
        fs::remove_file(net.path(format!("node{node}/data/segments/{}", segments[0]))).unwrap();
    }
    for node in [2, 3] {
        net.nodes.start(node, Leash::Tethered).unwrap();
    }
    eventually("the members serve again", || {
        let status = block_on(net.network("ada").status());
        status.can_issue && status.members.iter().all(|member| member.reachable)
    });
    let asked = Arc::new(Mutex::new(Vec::new()));
    let notes = asked.clone();
    let server = Impostor::start(&net, "node2", "ada");
    server.watch(move |path, _, request| {
        let envelope: Envelope = encoding::decode(&request[4..]).unwrap();
        notes.lock().unwrap().extend((path == Search::ROUTE.path).then_some(envelope.body.0));
    });

    for question in ["sepsis", "asthma gout --owner clinic --out found"] {
        let refused = net.run("ada", &format!("--json search {question}"));
        assert_eq!(refused.fails("has every segment of clinic").stdout, "");
    }
    assert_eq!(net.entries("node0", "query"), [""; 0]);
    assert_eq!(net.json("ada", "whoami")["quota"]["left"], 5);
    // What the servers were asked says nothing of the question.
    let mut asked = asked.lock().unwrap().clone();
    asked.dedup();
    assert_eq!(asked.len(), 1);

    assert_eq!(net.found("ada", "sepsis --owner lab"), ["d.txt"]);
    assert_eq!(net.json("ada", "search sepsis --partial")["incomplete"], json!(["clinic"]));
    net.run("ada", "trapdoor sepsis --out sepsis.key").ok();
}

#[test]
fn a_search_makes_no_record_if_it_could_not_get_its_keys_or_save_its_documents() {
    let net = Net::new(1).populated();
    net.write("taken", "A file, where a folder is wanted.");
    net.run("ada", "search sepsis --out taken/found").fails("taken");
    net.run("ada", "search sepsis --table taken").fails("taken");

    let member = Impostor::start(&net, "node0", "ada");
    member.tell(rewrite::<Examine>(|condition| condition.unequipped.push(Role::Tgc)));
    net.run("ada", "trapdoor sepsis --out sepsis.key").fails("cannot get a key");
    member.tell(rewrite::<Examine>(|condition| condition.bucket = Some(BucketFault::Down)));
    net.run("ada", "search sepsis --patients").fails("cannot download the documents");
    assert_eq!(net.entries("node0", "query"), [""; 0]);
    assert_eq!(net.found("ada", "sepsis"), ["a.txt", "b.txt"]);
}

#[test]
fn a_search_that_fails_after_its_records_names_them() {
    let net = Net::new(1).populated();
    let latest = |n: usize| {
        let all = net.entries("node0", "query");
        BTreeSet::from_iter(all[all.len() - n..].iter().cloned())
    };
    for (route, command, records) in [
        (Keys::ROUTE, "trapdoor sepsis --out sepsis.key", 1),
        (Search::ROUTE, "search sepsis asthma", 2),
        (Contents::ROUTE, "search sepsis asthma --out found", 2),
    ] {
        let member = Impostor::start(&net, "node0", "ada");
        refuse(&member, route);
        let failed = net.run("ada", &format!("--json {command}")).fails("its storage failed");
        let printed: serde_json::Value = serde_json::from_str(&failed.stdout).unwrap();
        let named: BTreeSet<String> = serde_json::from_value(printed["records"].clone()).unwrap();
        assert_eq!((named, &printed["pending"]), (latest(records), &json!([])), "{command}");
        let said = net.run("ada", command).fails("its storage failed").stderr;
        let warning = said.lines().find(|line| line.contains("did not finish")).unwrap();
        assert!(latest(records).iter().all(|record| warning.contains(record)), "{said}");
    }

    // The server finds out only now that it lacks a segment. The error keeps its variant.
    let member = Impostor::start(&net, "node0", "ada");
    let clinic = net.home("clinic").owner().unwrap().id();
    member.tell(rewrite::<Search>(move |found| found.lacking.push(clinic)));
    let options = options();
    let user = User::new(&net.home("ada"), &options).unwrap();
    let question = SimpleCriteria::of("sepsis".parse().unwrap());
    let error = block_on(user.search(&question, SearchOptions::default())).unwrap_err();
    assert!(matches!(error, Error::Incomplete { .. }), "{error}");
    let committed = options.progress.take_records().committed;
    assert_eq!(BTreeSet::from_iter(committed.iter().map(ToString::to_string)), latest(1));

    refuse(&member, Search::ROUTE);
    let workbench = Server::start(&net, "ada", "");
    let (host, base) = workbench.place();
    let ask = |method: &str, page: &str, form: &str| {
        let headers = format!("Host: {host}\r\nOrigin: http://{host}");
        workbench.ask(&format!("{method} {base}{page} HTTP/1.1\r\n{headers}"), form)
    };
    ask("POST", "search", "group=sepsis");
    eventually("the review is shown", || ask("GET", "view/1", "").contains("will make 1 record"));
    ask("POST", "view/1", "");
    eventually("the failure is shown", || ask("GET", "view/2", "").contains("its storage failed"));
    assert!(ask("GET", "view/2", "").contains(latest(1).first().unwrap()));
}
