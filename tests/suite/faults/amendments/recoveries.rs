//! Wiped ledgers and restored backups, in a consortium that has been amended.

use std::{fs, os::unix::fs::MetadataExt};

use serde_json::json;
use tracedoor_api::Keys;
use tracedoor_client::{Failure, Fault, Height, Network};
use tracedoor_config::MemberId;
use tracedoor_ledger::Kind;

use super::{QUORUM, hasty, with_a_record};
use crate::harness::{Net, block_on, eventually, segments_in};

#[test]
fn a_wiped_node_and_a_late_joiner_replay_three_terms_and_neither_destroy_nor_deal() {
    let (mut net, record) = with_a_record();
    // Its card is from the founders' term.
    let late = net.apply("late", "late");
    net.applicant("new3", "node3");
    net.amend(&QUORUM, "--refresh");
    net.amend(&QUORUM, "--replace new3.json");
    assert_eq!(net.amend(&QUORUM, "--refresh"), 3);

    // An amendment is under way too, so node1 also has an envelope's secret to lose.
    let dealt = net.count(Kind::Deal) + 5;
    let id = net.agree(&QUORUM, "--refresh --add late.json --roles late=cs");
    eventually("all deals are in", || net.count(Kind::Deal) == dealt);
    net.waits_for(&id, &["late"]);
    net.nodes.kill(1);
    let keys = net.path("node1/keys.json");
    let file = || (fs::read(&keys).unwrap(), fs::metadata(&keys).unwrap().mtime_nsec());
    let before = file();
    let old = net.shares("node1");
    let height = Some(net.status().height);
    fs::remove_dir_all(net.path("node1/data")).unwrap();
    net.start(1);
    eventually("it has the ledger", || net.height_of("node1") >= height);
    net.needs("node1", &["backup"]);
    assert!(file() == before && net.count(Kind::Deal) == dealt);

    net.start(late);
    net.takes_effect(&id, 4);
    net.destroys("node1", &old);
    assert_eq!(net.count(Kind::Deal), dealt);
    // No block commits without both, and no key or trace is given without node1.
    net.nodes.kill(2);
    assert_eq!(net.found("ada", "sepsis --verify"), ["a.txt", "b.txt"]);
    net.traces(&record, ["node0", "node1"]);
}

#[test]
fn a_wiped_newcomer_keeps_its_envelope_key_though_wiped_members_know_of_no_seat() {
    let mut net = Net::new(4);
    net.apply("absent", "absent");
    let fifth = net.applicant("fifth", "fifth");
    net.agree(&QUORUM, "--add absent.json --add fifth.json --roles fifth=tgc");
    eventually("it enlists", || net.envelope("fifth").is_some());
    let envelope = net.envelope("fifth");

    [0, 1, 2, 3, fifth].into_iter().for_each(|node| net.nodes.kill(node));
    for (node, home) in [(1, "node1"), (2, "node2"), (fifth, "fifth")] {
        fs::remove_dir_all(net.path(home).join("data")).unwrap();
        net.start(node);
    }
    eventually("it has looked", || net.log("fifth").contains("is not on its ledger"));
    assert_eq!(net.envelope("fifth"), envelope);
}

fn back_up(net: &Net, file: &str) {
    net.write("pass", "seven herons wade at dusk");
    net.run("node2", &format!("node backup {file} --passphrase-file pass")).ok();
}

fn lose_and_restore(net: &mut Net, file: &str) {
    net.nodes.kill(2);
    fs::remove_dir_all(net.path("node2")).unwrap();
    net.run("node2", &format!("node restore {file} --passphrase-file pass")).ok();
    net.up();
}

#[test]
fn a_node_from_a_stale_backup_validates_and_stores_and_gets_its_shares_by_a_refresh() {
    let (mut net, record) = with_a_record();
    back_up(&net, "stale");
    let founding = net.shares("node2");

    // Lost after it has enlisted, it cannot open what it is dealt.
    net.nodes.kill(3);
    let stuck = net.agree(&["node0", "node1", "node3"], "--refresh");
    net.waits_for(&stuck, &["node3"]);
    lose_and_restore(&mut net, "stale");
    eventually("it says why", || net.log("node2").contains("propose the amendment again"));
    net.wait_says(&stuck, "node2");
    assert_eq!(net.amend(&QUORUM, "--refresh"), 1);
    net.needs("node2", &["backup"]);

    lose_and_restore(&mut net, "stale");
    net.needs("node2", &["shares"]);
    net.destroys("node2", &founding);
    let problems = net.member("ada", "node2")["problems"].to_string();
    assert!(problems.contains("amend propose --refresh"), "{problems}");

    // It is now the only storage server, and no block commits without it.
    net.run("ada", "trapdoor sepsis --out sepsis.key").ok();
    net.nodes.kill(3);
    let status = net.status();
    assert!(status.can_commit && !status.can_issue, "{status:?}");
    assert!(status.advice[0].contains("node2 needs shares"), "{status:?}");
    net.write("d.txt", "Uploaded later.");
    net.run("clinic", "upload d.txt --keyword Asthma").ok();
    assert_eq!(net.found("ada", "--trapdoor sepsis.key"), ["a.txt", "b.txt"]);
    net.run("ada", "search asthma").fails("cannot get a key");

    // These three carry it, but only one of them has a TGC's share to deal.
    net.up();
    let id = net.agree(&QUORUM, "--refresh");
    net.wait_says(&id, "waits for node2, node3");
    net.run("node3", &format!("amend approve {id}")).ok();
    net.takes_effect(&id, 2);
    net.needs("node2", &["backup"]);
    back_up(&net, "fresh");
    net.needs("node2", &[]);
    net.needs("node1", &["backup"]);

    lose_and_restore(&mut net, "fresh");
    net.needs("node2", &[]);
    net.nodes.kill(1);
    assert_eq!(net.found("ada", "asthma"), ["b.txt", "c.txt", "d.txt"]);
    net.traces(&record, ["node0", "node2"]);
}

#[test]
fn an_erasure_a_new_storage_server_and_a_mended_ledger_together_lose_nothing() {
    let (mut net, record) = with_a_record();
    net.up();
    net.nodes.kill(1);
    net.copy("node1/data/ledger", "founding");
    net.up();
    let segments = |net: &Net, home: &str| segments_in(&net.path(home));
    let whole = segments(&net, "node3")[0].len();
    net.run("clinic", "erase a.txt").ok();

    // Both servers give way to it, so it ends with the only copy that is served.
    let fifth = net.applicant("fifth", "fifth");
    let servers = "--roles fifth=cs --roles node2=tgc,tracer --roles node3=tgc";
    net.amend(&QUORUM, &format!("--add fifth.json {servers} --refresh"));
    eventually(
        "it has carried out the erasure",
        || matches!(&segments(&net, "fifth")[..], [bytes] if bytes.len() < whole),
    );
    net.needs("node1", &["backup"]);
    let kept = segments(&net, "fifth");
    let user = Network::new(&net.home("ada"), &hasty()).unwrap();
    let keys = Keys(record.parse().unwrap());
    eventually("it gives a share", || block_on(user.call(MemberId(1), Height(0), &keys)).is_ok());

    // A past term's members could have made up a ledger of that term, so no share is given by one.
    (0..=fifth).for_each(|node| net.nodes.kill(node));
    fs::remove_dir_all(net.path("node1/data/ledger")).unwrap();
    net.copy("founding", "node1/data/ledger");
    assert!(net.is_behind_without_its_votes("node1"));
    net.start(1);
    eventually("it declines", || {
        let answer = block_on(user.call(MemberId(1), Height(0), &keys)).map(drop);
        assert!(answer.is_err());
        matches!(answer, Err(Fault::Declined(Failure::Behind(_))))
    });

    fs::rename(net.path("fifth/data/ledger"), net.path("moved")).unwrap();
    assert!(net.is_behind_without_its_votes("fifth"));
    net.up();
    assert_eq!(net.json("clinic", "void")["lost"], json!([]));
    net.nodes.kill(2);
    assert_eq!(net.found("ada", "--any sepsis --any asthma --verify"), ["b.txt", "c.txt"]);
    assert!(segments(&net, "fifth") == kept);
    assert!(!net.log("fifth").contains("damaged"), "{}", net.log("fifth"));
    net.nodes.kill(fifth);
    let checked = net.json("fifth", "node check");
    assert_eq!((&checked["segments"], &checked["damaged"]), (&json!(1), &json!([])));
}
