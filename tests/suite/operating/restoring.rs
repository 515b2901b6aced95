//! A consortium that loses every disk, and comes back as `docs/restoring.md` says.

use std::{fs, path::PathBuf};

use serde_json::{Value, json};
use tracedoor::testnet::Leash;
use tracedoor_api::Hinted;
use tracedoor_client::{Failure, Fault, Height, Network, Options};
use tracedoor_config::MemberId;

use super::{get, read};
use crate::harness::{Net, PATIENCE, block_on, eventually, files_in};

const NODES: [&str; 4] = ["node0", "node1", "node2", "node3"];
const GONE_BACK: &str = "the ledger has gone back";

/// Gives the height that the backup remembers.
fn back_up(net: &Net, node: &str) -> Value {
    net.write("pass", "seven herons wade at dusk");
    net.json(node, &format!("node backup {node}.backup --passphrase-file pass"))["height"].take()
}

fn lose_and_restore_all(net: &mut Net) {
    (0..NODES.len()).for_each(|node| net.nodes.kill(node));
    for node in NODES {
        fs::remove_dir_all(net.path(node)).unwrap();
        net.run(node, &format!("node restore {node}.backup --passphrase-file pass")).ok();
    }
}

/// Starts the restored nodes with no ledger, sees that they make none and say why, and stops them.
fn start_without_a_ledger(net: &mut Net, meanwhile: impl FnOnce(&Net)) {
    (0..NODES.len()).for_each(|node| _ = net.nodes.start(node, Leash::Tethered).unwrap());
    for node in NODES {
        eventually("it says why", || {
            net.log(node).contains("gone back to block 0 on every member")
        });
    }
    eventually("all answer", || net.json("node0", "status")["rolled_back"] == true);
    let status = net.json("node0", "status");
    assert_eq!((&status["height"], &status["members"][1]["state"]), (&json!(0), &json!("faulty")));
    net.run("node0", "status --check").fails("run `tracedoor ledger import`");
    assert!(get(net, "node1", "/readyz").1.contains("it has lost blocks"));
    net.run("grace", "search sepsis").fails(GONE_BACK);
    net.run("ada", "ledger accept").fails("nothing was accepted");

    // A server gives no answer by that ledger, even to a caller that checks nothing.
    let mut hasty = Options::default();
    hasty.timeout = PATIENCE / 200;
    let network = Network::new(&net.home("node3"), &hasty).unwrap();
    eventually("it declines", || {
        let answer = block_on(network.call(MemberId(2), Height(0), &Hinted(Vec::new())));
        assert!(answer.is_err());
        answer == Err(Fault::Declined(Failure::Behind(Height(0))))
    });
    meanwhile(net);
    (0..NODES.len()).for_each(|node| net.nodes.kill(node));
}

/// A table of conditions, and the code of its first row. Synthea's, with `TRACEDOOR_SAMPLES`.
fn conditions() -> (String, String) {
    let table = match std::env::var_os("TRACEDOOR_SAMPLES").map(PathBuf::from) {
        Some(samples) => fs::read_to_string(samples.join("csv/conditions.csv")).unwrap(),
        None => {
            let rows = (0..12).map(|n| format!("2024-01-01,,p{n},e{n},c{},Ill\n", n % 3));
            format!("START,STOP,PATIENT,ENCOUNTER,CODE,DESCRIPTION\n{}", String::from_iter(rows))
        }
    };
    let code = table.lines().nth(1).unwrap().split(',').nth(4).unwrap().to_owned();
    (table, code)
}

#[test]
fn an_amended_network_that_loses_every_disk_comes_back_from_backups_an_export_and_segments() {
    let mut net = Net::new(4).populated();
    let (table, code) = conditions();
    net.write("conditions.csv", &table);
    net.run("clinic", "upload conditions.csv --columns CODE").ok();
    net.join("user", "grace");
    let record = net.json("grace", "search sepsis")["records"][0].take();
    net.run("node0", "ledger export founders.bin").ok();
    net.amend(&NODES[..3], "--refresh --roles node3=tgc,tracer,cs");
    net.run("node0", "ledger export short.bin").ok();
    net.run("clinic", "erase conditions.csv#row-1.csv").ok();
    net.run("node0", "ca revoke grace").ok();
    net.run("ada", "trapdoor sepsis --out sepsis.key").ok();
    net.up();
    for node in NODES {
        eventually("it has its new secrets", || net.secrets(node)["tenure"]["term"] == 1);
    }
    let remembered = NODES.map(|node| back_up(&net, node));
    let height = net.json("node0", "ledger export ledger.bin")["height"].take();
    assert!(remembered.contains(&height));
    net.wait_for_segments(2);
    net.copy("node2/data/segments", "segments");

    lose_and_restore_all(&mut net);
    start_without_a_ledger(&mut net, |net| {
        net.run("ada", "search --trapdoor sepsis.key --verify").fails(GONE_BACK);
        net.run("node0", "ledger import ledger.bin").fails("already running");
    });
    refuses_what_is_no_export_of_its_ledger(&net);

    // One import and one copy of the segments are enough: the others fetch them.
    net.copy("segments", "node2/data/segments");
    let imported = net.json("node2", "ledger import ledger.bin");
    assert_eq!((&imported["height"], &imported["given_up"]), (&height, &Value::Null));
    assert_eq!(net.json("node2", "node check")["height"], height);
    net.up();
    net.run("ada", "status --check").ok();

    let found = net.json("ada", &format!("search {code} --verify --out found"));
    let (header, rows) = table.split_once('\n').unwrap();
    let unerased = rows.lines().skip(1).filter(|row| row.split(',').nth(4) == Some(&code));
    let mut expected =
        Vec::from_iter(unerased.map(|row| format!("{header}\n{row}\n").into_bytes()));
    let mut contents = Vec::from_iter(files_in(&net.path("found")).into_iter().map(|file| file.1));
    expected.sort();
    contents.sort();
    assert!(found["verified"] == true && !expected.is_empty() && contents == expected, "{found}");
    assert_eq!(net.found("ada", "--trapdoor sepsis.key --verify"), ["a.txt", "b.txt"]);
    net.run("grace", "search sepsis").fails("revoked");
    let request = net.approved(record.as_str().unwrap());
    let traced = net.json("node0", &format!("trace open {request}"))["results"][0].take();
    assert_eq!((&traced["identity"], &traced["keyword"]), (&json!("grace"), &json!("sepsis")));
}

fn refuses_what_is_no_export_of_its_ledger(net: &Net) {
    let sound = fs::read(net.path("ledger.bin")).unwrap();
    let mut altered = sound.clone();
    altered[sound.len() - 1] ^= 1;
    net.write("altered.bin", altered);
    net.write("cut.bin", &sound[..sound.len() - 1]);
    net.write("longer.bin", [&sound[..], b"."].concat());
    let foreign = concat!(env!("CARGO_MANIFEST_DIR"), "/released/2/ledger.bin");
    net.write("foreign.bin", fs::read(foreign).unwrap());

    // The database rewrites its own files whenever it is opened.
    let home = || {
        let mut files = files_in(&net.path("node2"));
        files.retain(|(name, _)| name != "node.pid" && !name.starts_with("data/ledger/"));
        files
    };
    let before = home();
    for (args, cause) in [
        ("missing.bin", "missing.bin"),
        ("genesis.json", "does not begin as one"),
        ("altered.bin", "its certificate signs"),
        ("cut.bin", "the file ends before it does"),
        ("longer.bin", "something follows its last block"),
        ("foreign.bin", "another network"),
        ("short.bin", "--accept-loss"),
        ("founders.bin --accept-loss", "does not reach this home's term"),
    ] {
        net.run("node2", &format!("ledger import {args}")).fails(cause);
        assert!(home() == before, "{args}");
    }
    assert_eq!(net.json("node2", "node check")["height"], 0);
    net.run("ada", "ledger import ledger.bin").fails("a node");
    net.run("new", "node restore node0.backup --passphrase-file pass --first-start")
        .fails("no first start");
}

#[test]
fn what_is_newer_than_the_export_is_lost_only_on_the_members_word_and_can_be_done_again() {
    // As the manual has them made: before the first block, so they remember none.
    let mut net = Net::founded(4, false);
    assert_eq!(NODES.map(|node| back_up(&net, node)), [0; 4].map(Value::from));
    net.up();
    let mut net = net.populated();
    net.join("user", "grace");
    net.run("ada", "trapdoor sepsis --out early.key").ok();
    net.run("node0", "ledger export ledger.bin").ok();

    net.join("user", "late");
    net.write("d.txt", "Uploaded after the export.");
    net.run("clinic", "upload d.txt --keyword Sepsis").ok();
    net.run("node0", "ca revoke grace").ok();
    net.run("ada", "trapdoor sepsis --out late.key").ok();
    net.wait_for_segments(2);
    net.copy("node2/data/segments", "segments");
    fs::rename(net.path("node1.backup"), net.path("first.backup")).unwrap();
    let newer = back_up(&net, "node1");

    lose_and_restore_all(&mut net);
    start_without_a_ledger(&mut net, |net| {
        // The key alone shows it, even one from before keys named their blocks.
        net.copy("ada", "forgetful");
        fs::remove_file(net.path("forgetful/checkpoint.json")).unwrap();
        let mut old: Value = serde_json::from_str(&read(net, "early.key")).unwrap();
        old.as_object_mut().unwrap().remove("block").unwrap();
        old["version"] = 1.into();
        net.write("old.key", old.to_string());
        for key in ["early.key", "old.key"] {
            let line = format!("search --trapdoor {key} --verify --partial --timeout 2");
            net.run("forgetful", &line).fails("this saved key has seen block");
        }
    });

    // node1's backup is newer than the export, and the others do not go on without its word.
    net.copy("segments", "node2/data/segments");
    net.run("node2", "ledger import ledger.bin").ok();
    (0..4).for_each(|node| _ = net.nodes.start(node, Leash::Tethered).unwrap());
    eventually("status names it", || {
        let status = net.run("node0", "--json status");
        let status: Value = serde_json::from_str(&status.stdout).unwrap();
        let says =
            |node: usize| status["members"][node]["problems"].to_string().contains("ledger import");
        [0, 1, 2, 3].map(says) == [false, true, false, false]
    });
    (0..4).for_each(|node| net.nodes.kill(node));

    // Now node3 is lost for good.
    net.run("node1", "ledger import ledger.bin").fails(&format!("lacks block {newer}"));
    let import = |node| net.json(node, "ledger import ledger.bin --accept-loss --vote-at-once");
    let imported = ["node0", "node1", "node2"].map(import);
    assert_eq!((&imported[0]["given_up"], &imported[1]["given_up"]), (&Value::Null, &newer));
    let [unlisted] = &imported[2]["unlisted"].as_array().unwrap()[..] else { panic!() };
    let unlisted = net.path(unlisted.as_str().unwrap());
    (0..3).for_each(|node| _ = net.nodes.start(node, Leash::Tethered).unwrap());
    eventually("it works", || net.run("node0", "status --check").code == Some(0));

    net.run("clinic", "documents --timeout 1").fails("Try again with node3 back");
    net.run("node0", "ledger accept").fails("a member's home");
    ["clinic", "ada", "late"].iter().for_each(|home| drop(net.run(home, "ledger accept").ok()));
    net.run("ada", "search --trapdoor late.key --timeout 1").fails("make a new key");

    // The new epoch also ends the credential of a user whom the ledger no longer knows.
    net.run("node0", "ca revoke grace").ok();
    net.run("grace", "search sepsis --timeout 5").fails("revoked");
    assert_eq!(net.found("ada", "--trapdoor early.key"), ["a.txt", "b.txt"]);
    net.run("again", "join late.invitation").ok();
    net.join("user", "nobody");
    net.run("node0", "ca revoke nobody").ok();
    net.run("late", "search sepsis").fails("revoked");
    assert_eq!(net.json("clinic", "upload d.txt --keyword Sepsis")["added"], 1);
    assert_eq!(net.found("again", "sepsis"), ["a.txt", "b.txt", "d.txt"]);
    assert!(unlisted.exists());
}

#[test]
fn a_backup_from_before_the_first_block_begins_the_ledger_only_on_its_operators_word() {
    let mut net = Net::founded(1, false);
    back_up(&net, "node0");
    let restore = |net: &Net, flag: &str| {
        fs::remove_dir_all(net.path("node0")).unwrap();
        net.run("node0", &format!("node restore node0.backup --passphrase-file pass {flag}")).ok();
    };
    restore(&net, "");
    net.run("node0", "node run").fails("--first-start");
    restore(&net, "--first-start");
    net.up();
    net.run("node0", "ledger export empty.bin").ok();
    net.join("user", "ada");
    net.nodes.kill(0);
    net.run("node0", "ledger import empty.bin --accept-loss").fails("has no blocks");
}

#[test]
fn a_home_that_has_followed_a_lost_amendment_accepts_only_once_it_has_dropped_that() {
    let mut net = Net::new(1).populated();
    back_up(&net, "node0");
    net.run("node0", "ledger export ledger.bin").ok();
    net.amend(&["node0"], "--refresh --force");
    assert_eq!(net.json("ada", "status")["term"], 1);
    net.nodes.kill(0);
    fs::rename(net.path("node0"), net.path("lost")).unwrap();
    net.run("lost", "ledger import ledger.bin --accept-loss").fails("restore a backup");
    net.run("node0", "node restore node0.backup --passphrase-file pass").ok();
    net.copy("lost/data/segments", "node0/data/segments");
    net.run("node0", "ledger import ledger.bin").ok();
    net.up();

    net.run("ada", "ledger accept").fails("delete terms.json");
    fs::remove_file(net.path("ada/terms.json")).unwrap();
    net.write("ada/members.toml", read(&net, "node0/members.toml"));
    net.run("ada", "search sepsis --timeout 1").fails(GONE_BACK);
    net.run("ada", "ledger accept").ok();
    assert_eq!(net.found("ada", "sepsis --verify"), ["a.txt", "b.txt"]);
}

#[test]
fn a_backup_of_the_second_release_takes_that_releases_export_unless_it_lacks_an_agreement() {
    let net = Net::released(2);
    net.run("restored", "node restore node1.backup --passphrase-file passphrase").ok();
    let height =
        net.json("nobody", "ledger verify ledger.bin --genesis genesis.json")["height"].take();
    assert_eq!(net.json("restored", "ledger import ledger.bin")["height"], height);

    let mut keys: Value = serde_json::from_str(&read(&net, "restored/keys.json")).unwrap();
    keys["identity"]["member"]["tenure"]["agreements"] = 4.into();
    net.write("restored/keys.json", keys.to_string());
    net.run("restored", "ledger import ledger.bin").fails("--accept-loss");
    assert_eq!(net.secrets("restored")["tenure"]["agreements"], 4);
    net.run("restored", "ledger import ledger.bin --accept-loss").ok();
    assert_eq!(net.secrets("restored")["tenure"]["agreements"], 3);
}
