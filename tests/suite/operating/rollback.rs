//! What nodes and clients make of a ledger that is older than one that they have seen.

use std::{
    fs,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering},
    },
};

use serde_json::json;
use tracedoor_api::{Envelope, Hello};
use tracedoor_crypto::encoding;

use crate::harness::{Impostor, Net, PATIENCE, block_on, eventually, rewrite, segments_in};

fn stop(net: &Net) {
    block_on(net.nodes.down(PATIENCE)).unwrap();
}

/// Puts a copy in the place of one of node0's folders or files.
fn put_back(net: &Net, name: &str) {
    let path = net.path("node0").join(name);
    fs::remove_dir_all(&path).or_else(|_| fs::remove_file(&path)).unwrap();
    fs::rename(net.path("image").join(name), path).unwrap();
}

#[test]
fn a_rollback_to_before_an_erasure_is_noticed_even_once_the_ledger_has_grown_again() {
    let mut net = Net::new(1).populated();
    net.run("node0", "ledger export ledger.bin").ok();
    stop(&net);
    net.copy("node0", "image");
    net.up();
    let size = |net: &Net| segments_in(&net.path("node0"))[0].len();
    let whole = size(&net);
    net.copy("ada", "unaware");
    net.run("clinic", "erase a.txt").ok();
    net.run("ada", "trapdoor sepsis --out sepsis.key").ok();
    eventually("it is carried out", || size(&net) < whole);
    stop(&net);

    // The node's own checkpoint shows it, though its votes went back too.
    ["data/ledger", "signed"].iter().for_each(|name| put_back(&net, name));
    net.run("node0", "node run").fails("has lost blocks");
    assert_eq!(net.json("node0", "node check")["behind"], true);
    net.run("node0", "ledger import ledger.bin").fails("--accept-loss");

    put_back(&net, "checkpoint.json");
    net.up();
    for home in ["clinic", "ada"] {
        net.run(home, "status --check --timeout 2").fails("no member has more than");
    }
    // For a home that has seen nothing of the erasure, the server's segment shows it.
    net.run("unaware", "status --check").fails("cannot do everything");
    assert!(net.member("unaware", "node0")["problems"].to_string().contains("gone back"));
    let status = net.json("ada", "status --timeout 2");
    assert_eq!((&status["rolled_back"], &status["can_search"]), (&json!(true), &json!(false)));
    net.run("ada", "search sepsis --timeout 2").fails("the ledger has gone back");
    assert_eq!(net.entries("node0", "query"), [""; 0]);

    // Two blocks of users, and then a longer catalogue than the lost one: headers show nothing.
    ["bo", "cy"].iter().for_each(|user| net.join("user", user));
    net.run("ada", "status --check").fails("gone back and grown again");
    ["lab", "ward"].iter().for_each(|owner| net.join("owner", owner));
    net.run("ada", "ledger list").ok();
    net.run("ada", "search --trapdoor sepsis.key").fails("grown again");
    net.run("clinic", "documents").fails("grown again");
    net.run("unaware", "search --trapdoor sepsis.key").fails("as this saved key saw it");

    ["clinic", "ada"].iter().for_each(|home| drop(net.run(home, "ledger accept").ok()));
    net.run("clinic", "erase a.txt").ok();
    net.run("ada", "status --check").ok();
    assert_eq!(net.found("ada", "sepsis --verify"), ["b.txt"]);

    // An export of the history that this node has left is not taken for its own.
    net.run("node0", "ledger export later.bin").ok();
    stop(&net);
    let imported = net.json("node0", "ledger import ledger.bin --accept-loss");
    let aside = net.path(imported["moved_aside"].as_str().unwrap());
    assert!(aside.join("db").exists() && imported["given_up"].is_u64());
    net.up();
    (0..8).for_each(|n| net.join("user", &format!("user{n}")));
    net.run("node0", "ledger export other.bin").ok();
    stop(&net);
    net.run("node0", "ledger import later.bin --accept-loss").ok();
    net.run("node0", "ledger import other.bin").fails("as this member has had it");
    net.up();
    assert_eq!(net.found("ada", "sepsis --verify"), ["b.txt"]);
}

#[test]
fn members_that_lag_raise_no_alarm_and_are_never_told_what_a_home_has_seen() {
    let net = Net::new(1).populated();
    let old = net.call("ada", 0, &Hello).unwrap().tip.unwrap();
    let old_height = old.header.height;
    net.run("ada", "trapdoor sepsis --out sepsis.key").ok();
    let member = Impostor::start(&net, "node0", "ada");
    let lagging = Arc::new(AtomicUsize::new(3));
    let left = lagging.clone();
    member.tell(rewrite::<Hello>(move |greeting| {
        if left.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |n| n.checked_sub(1)).is_ok() {
            greeting.tip = Some(old.clone());
        }
    }));
    let floors = Arc::new(Mutex::new(Vec::new()));
    let notes = floors.clone();
    member.watch(move |_, _, request| {
        notes.lock().unwrap().push(encoding::decode::<Envelope>(&request[4..]).unwrap().floor);
    });
    assert_eq!(net.found("ada", "--trapdoor sepsis.key --verify"), ["a.txt", "b.txt"]);
    assert_eq!(lagging.swap(usize::MAX, Ordering::SeqCst), 0);
    net.run("ada", "search --trapdoor sepsis.key --timeout 2").fails("the ledger has gone back");
    assert!(floors.lock().unwrap().iter().all(|floor| *floor <= old_height));

    lagging.store(0, Ordering::SeqCst);
    net.write("ada/checkpoint.json", "{");
    net.run("ada", "search sepsis").fails("Move it away");
    net.run("ada", "status --check").fails("checkpoint.json");
    fs::remove_file(net.path("ada/checkpoint.json")).unwrap();
    net.run("ada", "status --check").ok();
}
