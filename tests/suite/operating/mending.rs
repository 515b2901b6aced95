//! Mending a ledger as the manual says, on servers whose segments have had erasures.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
};

use serde_json::json;
use tracedoor::testnet::Leash;
use tracedoor_api::{Blocks, HasSegments};
use tracedoor_client::{Failure, Fault, Height, Network, Options};
use tracedoor_config::MemberId;
use tracedoor_crypto::encoding;

use super::{get, metric, read};
use crate::harness::{Net, PATIENCE, block_on, eventually, segments_in};

/// Commits one record after another, and gives the middle one's bytes, which a start does not read.
fn make_blocks(net: &Net, count: usize) -> Vec<u8> {
    let network = net.network("ada");
    let records = Vec::from_iter((0..count).map(|_| net.query("ada", "gout").record().clone()));
    for record in &records {
        block_on(network.submit("record", Height(0), record.clone())).unwrap();
    }
    encoding::encode(&records[count / 2])
}

fn stop(net: &mut Net, node: usize) {
    let home = format!("node{node}");
    net.signal(&home, rustix::process::Signal::TERM);
    eventually("it stops", || tracedoor_node::running(&net.path(&home)).is_none());
    net.nodes.kill(node);
}

#[test]
fn mending_both_servers_after_an_erasure_loses_nothing() {
    let mut net = Net::new(4).populated();
    let segment = net.entries("ada", "segment").remove(0);
    let size = |net: &Net, node: &str| segments_in(&net.path(node))[0].len();
    let whole = size(&net, "node2");
    stop(&mut net, 2);
    net.copy("node2/data/ledger", "before");
    net.up();
    make_blocks(&net, 15);
    net.run("clinic", "erase a.txt").ok();
    make_blocks(&net, 15);
    net.up();
    net.write("pass", "seven herons wade at dusk");
    net.run("node3", "node backup node3.backup --passphrase-file pass").ok();
    for node in ["node2", "node3"] {
        eventually("it has erased it", || size(&net, node) < whole);
    }
    (0..4).for_each(|node| net.nodes.kill(node));
    let kept = segments_in(&net.path("node2"));

    // A ledger that has the segment but not its erasure, and nobody to catch up from.
    fs::remove_dir_all(net.path("node2/data/ledger")).unwrap();
    net.copy("before", "node2/data/ledger");
    let unjudged = |net: &Net, node| {
        let checked = net.json(node, "node check");
        assert_eq!((&checked["behind"], &checked["damaged"]), (&json!(true), &json!([])));
    };
    unjudged(&net, "node2");
    // The file alone shows it, too.
    assert!(net.is_behind_without_its_votes("node2"));
    net.nodes.start(2, Leash::Tethered).unwrap();
    let mut hasty = Options::default();
    hasty.timeout = PATIENCE / 120;
    let owner = Network::new(&net.home("clinic"), &hasty).unwrap();
    let holds = HasSegments(vec![segment.parse().unwrap()]);
    eventually("it declines to say what it holds", || {
        let answer = block_on(owner.call(MemberId(2), Height(0), &holds));
        assert!(answer.is_err(), "{answer:?}");
        matches!(answer, Err(Fault::Declined(Failure::Behind(_))))
    });
    eventually("the owner is told to wait", || {
        let refused = net.run("clinic", "void --timeout 1");
        assert_eq!(refused.code, Some(1), "{refused:?}");
        refused.stderr.contains("catching up")
    });
    net.nodes.kill(2);

    // Now both of the manual's ways at once.
    fs::rename(net.path("node2/data/ledger"), net.path("moved")).unwrap();
    unjudged(&net, "node2");
    assert!(net.is_behind_without_its_votes("node2"));
    fs::rename(net.path("node3"), net.path("old")).unwrap();
    net.run("node3", "node restore node3.backup --passphrase-file pass").ok();
    net.copy("old/data/segments", "node3/data/segments");
    unjudged(&net, "node3");
    net.up();

    assert_eq!(net.json("clinic", "void")["lost"], json!([]));
    net.run("clinic", &format!("void {segment}")).fails("has that segment");
    assert_eq!(net.found("ada", "--any sepsis --any asthma --verify"), ["b.txt", "c.txt"]);
    for node in ["node2", "node3"] {
        assert!(segments_in(&net.path(node)) == kept);
        let log = read(&net, &format!("{node}/node.log"));
        assert!(!log.contains("damaged") && !log.contains("could not fetch"), "{log}");
    }
    stop(&mut net, 3);
    let checked = net.json("node3", "node check");
    assert_eq!((&checked["behind"], &checked["segments"]), (&json!(false), &json!(1)));
}

#[test]
fn a_node_that_meets_damage_in_its_ledger_is_not_ready_until_it_is_mended() {
    let mut net = Net::new(2).populated();
    let record = make_blocks(&net, 30);
    net.up();
    stop(&mut net, 1);
    // Started anew, so that the page is not in its memory. There may be old copies of the page,
    // so every copy is hit.
    net.up();
    let path = net.path("node1/data/ledger/db");
    let stored = fs::read(&path).unwrap();
    let file = File::options().write(true).open(path).unwrap();
    for at in (0..stored.len()).filter(|at| stored[*at..].starts_with(&record)) {
        file.write_all_at(&[!stored[at]], at as u64).unwrap();
    }
    assert_eq!(get(&net, "node1", "/readyz").0, 200);

    assert_eq!(net.call("ada", 1, &Blocks(Height(1))).err(), Some(Failure::Storage.into()));
    let (code, said) = get(&net, "node1", "/readyz");
    assert!(code == 503 && said.contains("is damaged"), "{said}");
    let gauges = |net: &Net| ["ready", "ledger_damaged"].map(|name| metric(net, "node1", name));
    assert_eq!(gauges(&net), [Some(0), Some(1)]);
    let member = net.json("ada", "status")["members"][1].take();
    assert_eq!(member["state"], "faulty");
    assert!(member["problems"][0].as_str().unwrap().contains("move data/ledger away"));

    stop(&mut net, 1);
    fs::rename(net.path("node1/data/ledger"), net.path("moved")).unwrap();
    net.up();
    assert_eq!(gauges(&net), [Some(1), Some(0)]);
    assert!(net.call("ada", 1, &Blocks(Height(1))).is_ok());

    let disk = rustix::fs::statvfs(net.path("node1")).unwrap();
    let free = metric(&net, "node1", "disk_free_bytes").unwrap();
    assert!((1..=disk.f_blocks * disk.f_frsize).contains(&free));
    assert!(metric(&net, "node1", "disk_nearly_full").is_some());
}
