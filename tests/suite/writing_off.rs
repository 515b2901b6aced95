//! Going on without segments that every storage server has lost.

use std::fs;

use serde_json::{Value, json};
use tracedoor::testnet::Leash;

use crate::{
    harness::{Net, column, eventually},
    operating::{get, metric, page},
};

const FOUNDERS: [&str; 3] = ["node0", "node1", "node2"];

fn upload(net: &Net, owner: &str, name: &str, keyword: &str) -> Value {
    net.write(name, format!("The history in {name}."));
    net.json(owner, &format!("upload {name} --keyword {keyword}"))
}

/// A plain and a verified search are both whole, find these, and blame nobody.
#[track_caller]
fn finds(net: &Net, keyword: &str, documents: &[&str], written_off: &[&str]) {
    for how in [("", false), ("--verify", true)] {
        finds_by(net, how, keyword, documents, written_off);
    }
}

#[track_caller]
fn finds_by(
    net: &Net,
    (flag, verified): (&str, bool),
    keyword: &str,
    documents: &[&str],
    written_off: &[&str],
) {
    let output = net.run("ada", &format!("--json search {keyword} {flag}"));
    assert_eq!(output.stderr.matches("have written off").count(), written_off.len());
    let answer = output.json();
    assert_eq!(column(&answer["documents"], "name"), documents, "{flag}");
    let mut owners: Vec<String> = serde_json::from_value(answer["written_off"].clone()).unwrap();
    owners.sort();
    assert_eq!(owners, written_off);
    let said = ["incomplete", "misconduct", "verified"].map(|field| &answer[field]);
    assert_eq!(said, [&json!([]), &json!([]), &json!(verified)]);
}

#[test]
fn a_written_off_segment_holds_nothing_up_is_still_served_and_can_be_uploaded_again() {
    // The clinic's second segment relies on a head in its first. The lab's journal is lost too,
    // in its home and on the servers.
    let mut net = Net::new(4).populated();
    upload(&net, "clinic", "d.txt", "sepsis");
    net.join("owner", "lab");
    upload(&net, "lab", "e.txt", "sepsis");
    fs::remove_dir_all(net.path("lab/journal")).unwrap();
    let [first, _, labs] = <[String; 3]>::try_from(net.entries("ada", "segment")).unwrap();
    let file = |net: &Net, node: &str, id: &str| net.path(format!("{node}/data/segments/{id}"));
    net.wait_for_segments(3);
    let copy = fs::read(file(&net, "node2", &first)).unwrap();
    for node in [2, 3] {
        net.nodes.kill(node);
        for id in [&first, &labs] {
            fs::remove_file(file(&net, &format!("node{node}"), id)).unwrap();
        }
        // A server that missed the upload may not have copied it yet.
        drop(fs::remove_file(file(&net, &format!("node{node}"), &format!("{labs}.journal"))));
    }
    for node in [2, 3] {
        net.nodes.start(node, Leash::Tethered).unwrap();
    }
    eventually("status advises a write-off, and the log has the id", || {
        net.member("ada", "node3")["problems"].to_string().contains("--write-off")
            && fs::read_to_string(net.path("node3/node.log")).unwrap().contains(&labs)
    });
    net.run("ada", "search sepsis").fails("would not be whole");

    let newcomer = net.applicant("fifth", "fifth");
    let join = "--add fifth.json --roles fifth=cs";
    let stuck = net.agree(&FOUNDERS, &format!("{join} --write-off {labs}"));
    eventually("it names the segment that is not written off", || {
        net.json("node1", "amend list")["amendments"][0]["segments"] == json!([first])
    });
    assert!(net.run("node1", "amend list").ok().stdout.contains(&first));
    eventually("so does a wait", || {
        let waited = net.run("node1", &format!("amend wait {stuck} --timeout 3"));
        waited.code == Some(1) && waited.stderr.contains(&first)
    });
    eventually("and the page", || {
        page(&net, "node0", "/").contains(&format!("answers has: <a href=\"/entry/{first}"))
    });

    net.amend(&FOUNDERS, &format!("{join} --write-off {labs} --write-off {first}"));
    net.up();
    net.run("ada", "status --check").ok();
    for server in ["node2", "node3", "fifth"] {
        assert_eq!(net.member("ada", server)["state"], "up");
        let counts =
            ["held", "lacking", "lost"].map(|n| metric(&net, server, &format!("segments_{n}")));
        assert_eq!((counts, get(&net, server, "/readyz").0), ([1, 0, 0].map(Some), 200));
    }
    finds(&net, "sepsis", &[], &["clinic", "lab"]);
    assert!(net.run("clinic", "documents").ok().stderr.contains("may miss 3 documents"));

    // A copy turns up at one server. Another fetches it, and the third cannot.
    fs::create_dir(file(&net, "node3", &first)).unwrap();
    net.nodes.kill(2);
    assert_eq!(net.json("node2", "node check")["lacking"], 0);
    fs::write(file(&net, "node2", &first), copy).unwrap();
    net.up();
    // A plain search waits only a moment for the servers after the first.
    let all = ["a.txt", "b.txt", "d.txt"];
    eventually("a plain search hears of it", || net.found("ada", "sepsis") == all);
    finds_by(&net, ("--verify", true), "sepsis", &all, &["clinic", "lab"]);
    net.nodes.kill(newcomer);
    net.up();
    eventually("it is fetched", || file(&net, "fifth", &first).exists());

    // It is lost again, under servers that are running.
    fs::remove_dir(file(&net, "node3", &first)).unwrap_or_default();
    net.nodes.kill(3);
    net.up();
    eventually("no fetch is left to bring it back", || file(&net, "node3", &first).is_file());
    eventually("every copy is gone", || {
        let servers = ["node2", "node3", "fifth"];
        servers.iter().for_each(|node| drop(fs::remove_file(file(&net, node, &first))));
        net.json("clinic", "void")["lost"] == json!([first])
    });
    assert_eq!(net.json("clinic", "erase c.txt")["pending"], json!([]));
    // Any upload sends the heads again, also of keywords that it does not have itself.
    upload(&net, "clinic", "f.txt", "asthma");
    finds(&net, "sepsis", &["d.txt"], &["clinic", "lab"]);
    finds(&net, "asthma", &["f.txt"], &["clinic", "lab"]);

    // A document comes back with the keywords that it had, and the last one ends the warning.
    let again = net.json("clinic", "upload docs/a.txt docs/b.txt --keyword gout");
    assert_eq!((&again["added"], &again["updated"]), (&json!(2), &json!(0)));
    finds(&net, "asthma", &["b.txt", "f.txt"], &["lab"]);
    assert_eq!(net.json("clinic", "void")["lost"], json!([]));

    // With no journal, nothing says what else the segment held, so its owner must void it.
    assert_eq!(upload(&net, "lab", "e.txt", "sepsis")["added"], 1);
    finds(&net, "sepsis", &["a.txt", "b.txt", "d.txt", "e.txt"], &["lab"]);
    net.run("lab", &format!("void {labs}")).ok();
    finds(&net, "sepsis", &["a.txt", "b.txt", "d.txt", "e.txt"], &[]);
}
