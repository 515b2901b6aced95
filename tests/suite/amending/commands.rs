//! What operators see and are refused.

use std::fs;

use serde_json::json;
use tempfile::TempDir;

use crate::{
    harness::{Net, Ports, column, eventually, run},
    transcript::Down,
};

#[test]
fn a_proposal_that_cannot_work_is_refused_with_the_reason() {
    let mut net = Net::new(4);
    net.apply("twin", "node1");
    net.apply("fifth", "fifth");
    let mut other = Net::founded(1, false);
    other.apply("stranger", "stranger");
    net.write("stranger.json", fs::read(other.path("stranger.json")).unwrap());
    let application = fs::read_to_string(net.path("fifth.json")).unwrap();
    net.write("forged.json", application.replace("\"fifth\"", "\"sixth\""));
    let taken = net.home("node0").settings().unwrap().api;

    let refused = [
        ("--tgc-threshold 4", "threshold"),
        ("--tracer-threshold 0", "threshold"),
        ("--roles node2=tgc,tracer --roles node3=tgc", "storage server"),
        ("--roles node1=ca,tgc,tracer", "the role ca"),
        ("--add twin.json", "node1"),
        ("--add fifth.json --add fifth.json", "key is or was"),
        ("--replace fifth.json", "there is no member fifth"),
        ("--add stranger.json", "another"),
        ("--add forged.json", "forged.json"),
        ("--add fifth.card", "fifth.card"),
        ("--remove node1 --roles node1=cs", "only once"),
        ("--remove node3", "--force"),
        ("--tgc-threshold 2", "nothing"),
        ("--write-off 0123456789abcdef", "0123456789abcdef"),
        (&format!("--address node1={taken}"), &taken.to_string()),
    ];
    for (changes, reason) in refused {
        net.run("node0", &format!("amend propose --reason Test {changes}")).fails(reason);
    }
    net.run("node0", "amend propose --reason ' ' --refresh").fails("reason");
    assert_eq!(net.run("node0", "amend propose --reason Test").code, Some(2));
    net.run("fifth", "amend list").fails("not yet a member");
    let preview = net.json("node0", "amend propose --reason Test --remove node3 --dry-run");
    assert_eq!(
        (&preview["amendment"], &preview["changes"][0]),
        (&json!(null), &json!("node3 leaves."))
    );
    assert_eq!(net.entries("node0", "proposal"), [""; 0]);

    let listed = |state: &str| {
        let all = net.json("node2", "amend list --all")["amendments"].take();
        all.as_array().unwrap().iter().find(|it| it["state"] == state).unwrap().clone()
    };
    let rival = net.agree(&["node3"], "--refresh");
    let id = net.agree(&["node0", "node1"], "--add fifth.json");
    net.run("node0", &format!("amend wait {id} --timeout 3")).fails("node2, node3");
    let shown = net.run("node2", &format!("amend approve {}", &id[..8])).ok().stdout;
    assert!(
        shown.contains(net.json("fifth", "whoami")["fingerprint"].as_str().unwrap()),
        "{shown}"
    );
    let agreed = listed("agreed");
    assert_eq!(agreed["approvers"], json!(["node0", "node1", "node2"]));
    assert_eq!(listed("lapsed")["amendment"], json!(rival));
    net.run("node0", &format!("amend wait {rival}")).fails("lapsed");
    net.run("node0", &format!("amend approve {rival}")).fails("amendment");
    eventually("only the newcomer is awaited", || {
        listed("agreed")["waiting_for"] == json!(["fifth"])
    });
}

#[test]
fn a_testnet_starts_the_members_that_were_added_in_its_folder() {
    let dir = TempDir::new().unwrap();
    let ports = Ports::claim();
    let _down = Down(dir.path());
    let json = |line: &str| run(dir.path(), &format!("--json {line}")).json();
    json("testnet up --dir net --nodes 1");
    json("members card --out card.json --home net/node0");
    let [api, peer, ops] = [(); 3].map(|()| ports.next());
    let apply = format!(
        "node apply card.json --name heir --api {api} --peer {peer} --ops {ops} --home net/heir"
    );
    let applied = json(&format!("{apply} --out lost.json"));
    assert_eq!(json(&format!("{apply} --out heir.json")), applied, "the same command again");
    let changes = "--add heir.json --roles heir=ca,tgc,cs,tracer --remove node0 --force";
    let proposed = json(&format!("amend propose --reason Test {changes} --home net/node0"));
    json("testnet up --dir net");
    json(&format!("amend wait {} --home net/node0", proposed["amendment"].as_str().unwrap()));

    json("testnet down --dir net");
    assert_eq!(column(&json("testnet up --dir net")["nodes"], "name"), ["heir"]);
    eventually("the new CA has an epoch", || json("status --home net/heir")["can_admit"] == true);
    assert_eq!(json("status --check --home net/heir")["members"][0]["needs"], json!(["backup"]));
    assert_eq!(json("members terms --home net/heir")["terms"][1]["members"], json!(["heir"]));
    assert_eq!(json("testnet down --dir net")["stopped"], 1);
}

#[test]
fn a_prefix_is_not_resolved_for_an_approval_on_one_other_members_word() {
    let mut net = Net::new(4);
    let id = net.agree(&["node3", "node2"], "--quota 5");
    let read = format!("amend approve {} --dry-run", &id[..8]);
    [0, 1].into_iter().for_each(|node| net.nodes.kill(node));
    assert_eq!(net.json("node0", &read)["amendment"], id);
    net.nodes.kill(2);
    net.run("node0", &read).fails("cannot list the ledger");
    assert_eq!(net.json("node3", &read)["amendment"], id);
}
