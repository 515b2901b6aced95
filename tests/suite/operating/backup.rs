//! Losing a machine, and moving to another.

use std::{fs, io::Write, os::unix::fs::PermissionsExt, process::Stdio};

use rustix::process::Signal;
use tracedoor::testnet::Leash;
use tracedoor_client::Home;

use super::{edit, get, metric, read, shows};
use crate::harness::{Net, column, command, eventually, files_in};

const PASSPHRASE: &str = "seven herons wade at dusk";

/// Backs a running node up, and then loses all that its machine held.
fn wipe(net: &mut Net, node: usize, meanwhile: impl FnOnce(&Net)) {
    let home = format!("node{node}");
    net.write("pass", PASSPHRASE);
    net.run(&home, &format!("node backup {home}.backup --passphrase-file pass")).ok();
    meanwhile(net);
    net.nodes.kill(node);
    fs::remove_dir_all(net.path(&home)).unwrap();
}

fn restore(net: &Net, home: &str) {
    net.run(home, &format!("node restore {home}.backup --passphrase-file pass")).ok();
    assert!(net.path(home).join("signed/restored").exists());
}

#[test]
fn the_ca_comes_back_in_all_its_roles_and_knows_what_happened_after_its_backup() {
    let mut net = Net::new(4).populated();
    wipe(&mut net, 0, |net| {
        net.join("user", "bo");
        net.run("node0", "ca invite --user cy --out cy.invitation").ok();
    });
    let found = net.json("bo", "search sepsis");
    restore(&net, "node0");

    // With another member away, it cannot rule out votes from before, and must not look ready.
    net.nodes.kill(1);
    net.nodes.start(0, Leash::Tethered).unwrap();
    eventually("node0 has started", || read(&net, "node0/node.log").contains("started"));
    eventually("it has the ledger", || {
        metric(&net, "node0", r#"entries{kind="query"}"#) == Some(1)
    });
    eventually("it has a quorum", || metric(&net, "node0", "peers") == Some(2));
    assert_eq!(get(&net, "node0", "/readyz").0, 503);
    eventually("it shows as behind", || shows(&net, "node0", "behind"));
    net.up();

    // From here on, no block commits without its vote, and no trace opens without its share.
    net.nodes.kill(2);
    net.run("cy", "join cy.invitation").ok();
    let listed = net.json("node0", "ca list");
    assert_eq!(column(&listed["participants"], "name"), ["clinic", "ada", "bo", "cy"]);
    net.run("node0", "ca revoke bo").ok();
    net.run("bo", "search sepsis").fails("revoked");
    assert_eq!(net.found("ada", "asthma"), ["b.txt", "c.txt"]);
    let request = net.approved(found["records"][0].as_str().unwrap());
    assert_eq!(net.json("node0", &format!("trace open {request}"))["results"][0]["identity"], "bo");
}

#[test]
fn a_storage_server_comes_back_at_another_address_in_all_its_roles() {
    let mut net = Net::new(4).populated();
    let old = net.home("node3").settings().unwrap();
    wipe(&mut net, 3, |_| ());
    eventually("node3 shows as down", || shows(&net, "node3", "down"));
    net.write("d.txt", "Uploaded while it was away.");
    net.run("clinic", "upload d.txt --keyword Sepsis").ok();

    restore(&net, "node3");
    let [api, peer] = [old.api, old.peer].map(|old| {
        let new = net.ports.next();
        edit(&net, "node3/node.toml", &old.to_string(), &new.to_string());
        new
    });
    for home in ["node0", "node1", "node2", "node3", "ada"] {
        net.run(home, &format!("members set node3 --api {api} --peer {peer}")).ok();
    }
    net.nodes.start(3, Leash::Tethered).unwrap();
    eventually("node3 votes again", || !net.path("node3/signed/restored").exists());
    assert!(shows(&net, "node3", "down"));
    ["node0", "node1", "node2"].into_iter().for_each(|node| net.signal(node, Signal::HUP));
    eventually("node3 shows as up", || shows(&net, "node3", "up"));
    eventually("it has both segments", || metric(&net, "node3", "segments_held") == Some(2));

    // Now it is needed for every block, for every key, and for the documents.
    net.nodes.kill(2);
    assert_eq!(net.found("ada", "sepsis"), ["a.txt", "b.txt", "d.txt"]);
}

#[test]
fn a_backup_hides_the_keys_and_a_failed_restore_changes_nothing() {
    let net = Net::founded(1, false);
    net.write("pass", format!("\u{feff}{PASSPHRASE}\r\n"));
    net.write("wrong", "eight herons");
    net.run("node0", "node backup file --passphrase-file pass").ok();
    net.run("node0", "node backup file --passphrase-file pass").fails("never overwritten");
    let bytes = fs::read(net.path("file")).unwrap();
    let keys = read(&net, "node0/keys.json");
    let text = String::from_utf8_lossy(&bytes);
    assert!(keys.split('"').filter(|part| part.len() >= 32).all(|part| !text.contains(part)));
    net.write("cut", &bytes[..bytes.len() - 1]);
    net.write("used/node.toml", "# Somebody's own");

    let before = files_in(&net.path(""));
    for (home, args, cause) in [
        ("new", "file --passphrase-file wrong", "not the passphrase of file"),
        ("new", "cut --passphrase-file pass", "damaged or cut short"),
        ("new", "genesis.json --passphrase-file pass", "not a node's backup"),
        ("node0", "file --passphrase-file pass", "already a home"),
        ("used", "file --passphrase-file pass", "used/node.toml differs"),
    ] {
        net.run(home, &format!("node restore {args}")).fails(cause);
    }
    assert!(before == files_in(&net.path("")) && !net.path("new").exists());

    // As an interrupted restore would leave it.
    net.write("new/genesis.json", read(&net, "node0/genesis.json"));
    net.write("pass", PASSPHRASE);
    net.run("new", "node restore file --passphrase-file pass").ok();
    for name in Home::NODE_FILES {
        assert_eq!(read(&net, &format!("new/{name}")), read(&net, &format!("node0/{name}")));
    }
    for secret in ["file", "new/keys.json"] {
        assert_eq!(fs::metadata(net.path(secret)).unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn a_passphrase_comes_from_the_environment_or_a_pipe_and_is_never_waited_for_long() {
    let net = Net::founded(1, false);
    let piped = |line: &str, typed: &str| {
        let mut command = command(&net.path(""), line);
        command.env_remove("TRACEDOOR_PASSPHRASE").stdin(Stdio::piped());
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut still_open = child.stdin.take().unwrap();
        still_open.write_all(typed.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    };
    for (typed, flags) in [("", " --timeout 0.2"), ("\n", "")] {
        let (code, said) = piped(&format!("--home node0 node backup file{flags}"), typed);
        assert!(code == Some(1) && said.contains("no passphrase was given"), "{said}");
    }
    let typed = format!("{PASSPHRASE}\n");
    assert_eq!(piped("--home node0 node backup file", &typed), (Some(0), String::new()));
    let mut restore = command(&net.path(""), "--home new node restore file");
    assert!(restore.env("TRACEDOOR_PASSPHRASE", PASSPHRASE).output().unwrap().status.success());
}
