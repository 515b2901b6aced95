//! A consortium that changes while it runs.

mod commands;
mod erasing;
mod homes;
mod outdated;

use std::thread;

use serde_json::json;
use tracedoor_node::running;

use crate::harness::{Net, PATIENCE, Searcher, column, eventually};

const FOUNDERS: [&str; 3] = ["node0", "node1", "node3"];

/// Has `author` open a record with `other`'s approval into `report.json`, and gives who asked for what.
#[track_caller]
fn trace(net: &Net, [author, other]: [&str; 2], record: &str, report: &str) -> [String; 2] {
    let asked = net.json(author, &format!("trace request {record} --reason Audit"));
    let request = asked["request"].as_str().unwrap();
    net.run(other, &format!("trace approve {request}")).ok();
    let opened = net.json(author, &format!("trace open {request} --out {report}"));
    let checked = net.json("nobody", &format!("trace verify {report} --genesis genesis.json"));
    assert_eq!((&checked["results"], &checked["misconduct"]), (&opened["results"], &json!([])));
    assert_eq!(checked["term_hash"], net.json(author, "status")["term_hash"]);
    ["identity", "keyword"].map(|field| column(&checked["results"], field).remove(0))
}

#[test]
fn every_founder_of_a_released_network_is_replaced_while_searches_go_on() {
    let mut net = Net::released(1);
    net.up();
    if !net.can_grow() {
        net = Net::new(4).populated();
    }
    let whole = net.found("ada", "sepsis");
    let old = net.entries("ada", "query").pop().unwrap();
    let before = net.entries("ada", "query").len();
    let ada = net.json("ada", "whoami")["name"].take();
    net.copy("ada", "asleep");
    let searcher = Searcher::start(&net, "ada", "sepsis", &whole);

    net.nodes.kill(2);
    let turns = [
        (2, FOUNDERS),
        (3, ["node1", "new2", "node0"]),
        (0, ["node1", "new2", "node0"]),
        (1, ["new0", "new2", "new3"]),
    ];
    for (term, (founder, voters)) in (1..).zip(turns) {
        net.applicant(&format!("new{founder}"), &format!("node{founder}"));
        assert_eq!(net.amend(&voters, &format!("--replace new{founder}.json")), term);
        searcher.once_more();
        eventually("the founder stops", || running(&net.path(format!("node{founder}"))).is_none());
        if term == 3 {
            // Each founder that it knows of is about to be gone.
            assert_eq!(net.json("asleep", "status")["term"], 3);
            net.run("clinic", "documents").ok();
        }
    }
    let searches = searcher.stop();
    assert_eq!(net.member("ada", "node0")["needs"], json!(["backup"]));
    assert_eq!(net.entries("new0", "query").len(), before + searches, "one record for each search");
    for founder in ["node0", "node1", "node3"] {
        assert_eq!(net.secrets(founder)["roles"], json!({"ca": null, "tgc": null, "tracer": null}));
    }

    assert_eq!(net.found("asleep", "sepsis --verify"), whole);
    assert_eq!(json!(trace(&net, ["new1", "new2"], &old, "later.json")), json!([ada, "sepsis"]));
    net.run("new3", "ledger export later.bin").ok();
    let audit = net.json("nobody", "ledger verify later.bin --genesis genesis.json");
    let status = net.json("ada", "status --check");
    assert_eq!((&audit["term"], &audit["term_hash"]), (&json!(4), &status["term_hash"]));

    net.write("note.txt", "A later note.");
    net.run("clinic", "upload note.txt --keyword gout").ok();
    assert_eq!(net.found("ada", "gout --verify"), ["note.txt"]);
}

#[test]
fn roles_thresholds_and_addresses_move_under_paillier_issuance() {
    let mut net = Net::founded(4, true);
    net.up();
    let mut net = net.populated();
    let whole = net.found("ada", "sepsis");
    let old = net.entries("ada", "query").remove(0);

    net.applicant("fifth", "fifth");
    let changes = "--add fifth.json --roles fifth=tgc,tracer --tgc-threshold 3 --roles node1=tgc";
    assert_eq!(net.amend(&["node0", "node2", "node3"], changes), 1);
    assert_eq!(net.found("ada", "sepsis --verify"), whole);
    eventually("fifth has its share", || !net.secrets("fifth")["roles"]["tracer"].is_null());
    assert_eq!(trace(&net, ["fifth", "node0"], &old, "report.json"), ["ada", "sepsis"]);
    eventually("node1 gives up its share", || net.secrets("node1")["roles"]["tracer"].is_null());
    net.run("node1", "trace list").fails("needs the home of a tracer");

    // With node1 down, a key now takes node3, which only the roster leads to.
    let [api, peer] = [(); 2].map(|()| net.ports.next());
    assert_eq!(
        net.amend(
            &["node0", "node1", "node2", "fifth"],
            &format!("--address node3={api},peer={peer}")
        ),
        2
    );
    let was = net.home("node3").settings().unwrap();
    let settings = std::fs::read_to_string(net.path("node3/node.toml")).unwrap();
    let moved =
        [(was.api, api), (was.peer, peer)].map(|pair| (pair.0.to_string(), pair.1.to_string()));
    net.nodes.kill(3);
    net.write(
        "node3/node.toml",
        moved.iter().fold(settings, |text, (old, new)| text.replace(old, new)),
    );
    net.up();
    net.nodes.kill(1);
    assert_eq!(net.found("ada", "sepsis"), whole);
}

#[test]
fn the_ca_moves_with_its_users_and_without_its_invitations() {
    let net = Net::new(4).populated();
    net.join("user", "mallory");
    net.found("mallory", "asthma");
    let old = net.entries("ada", "query").remove(0);
    net.run("node0", "ca revoke mallory").ok();
    net.run("node0", "ca invite --user late --out late.invitation").ok();
    let whole = net.found("ada", "sepsis");
    let known = net.json("node0", "ca list")["participants"].take();
    let before = net.entries("ada", "query").len();

    let searcher = Searcher::start(&net, "ada", "sepsis", &whole);
    net.amend(&["node1", "node0", "node2"], "--roles node0=tracer --roles node3=ca,tgc,cs");
    searcher.once_more();
    assert_eq!(searcher.stop() + before, net.entries("ada", "query").len());

    assert_eq!(net.json("node3", "ca list")["participants"], known);
    eventually("the former CA gives up its keys", || net.secrets("node0")["roles"]["ca"].is_null());
    net.run("node0", "ca list").fails("node3");
    net.run("mallory", "search asthma").fails("revoked");
    net.run("late", "join late.invitation").fails("invitation");
    net.run("node3", "ca invite --user late --out again.invitation").ok();
    net.run("late", "join again.invitation").ok();
    assert_eq!(net.found("late", "sepsis"), whole);
    assert_eq!(trace(&net, ["node0", "node1"], &old, "report.json"), ["mallory", "asthma"]);
    net.run("node3", "ca revoke late").ok();
    net.run("late", "search sepsis").fails("revoked");
}

#[test]
fn uploads_and_traces_go_on_while_the_storage_servers_and_the_shares_change() {
    let net = Net::new(4).populated();
    net.found("ada", "sepsis");
    let record = net.entries("ada", "query").remove(0);
    let approved = net.approved(&record);
    let pending =
        net.json("node0", &format!("trace request {record} --reason Later"))["request"].take();
    let open = || net.json("node0", &format!("trace open {approved}"))["results"].take();
    let results = open();

    let changes =
        "--refresh --roles node1=tgc,tracer,cs --roles node2=tgc,tracer --roles node3=tgc";
    let mut uploaded = Vec::new();
    let deadline = std::time::Instant::now() + PATIENCE;
    thread::scope(|scope| {
        let amending = scope.spawn(|| net.amend(&FOUNDERS, changes));
        let tracing = scope.spawn(|| {
            while net.home("node0").terms().term().0 == 0 && std::time::Instant::now() < deadline {
                assert_eq!(open(), results);
            }
        });
        while !amending.is_finished() || uploaded.len() < 2 {
            let name = format!("{:03}.txt", uploaded.len());
            net.write(&name, &name);
            net.run("clinic", &format!("upload {name} --keyword gout")).ok();
            uploaded.push(name);
        }
        assert_eq!(amending.join().unwrap(), 1);
        tracing.join().unwrap();
    });
    assert_eq!(net.found("ada", "gout --verify"), uploaded);
    assert_eq!(net.found("ada", "sepsis --verify"), ["a.txt", "b.txt"]);
    assert_eq!(open(), results);
    net.run("node1", &format!("trace approve {}", pending.as_str().unwrap()))
        .fails("make a new one");
    assert_eq!(net.json("node1", "trace list")["requests"], json!([]));
}
