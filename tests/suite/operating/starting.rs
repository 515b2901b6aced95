//! Starting and stopping a node, and what it says when it cannot start.

use std::{fs, net::TcpStream, process::Stdio};

use rustix::process::Signal;
use serde_json::Value;

use super::{edit, get, read};
use crate::harness::{Net, command, eventually};

#[test]
fn a_node_that_cannot_start_names_the_cause() {
    let net = Net::founded(1, false);
    let other = Net::new(1);
    let ours = net.home("node0").settings().unwrap();
    let theirs = other.home("node0");
    let settings = read(&net, "node0/node.toml");
    let taken = theirs.settings().unwrap().api;
    let fails_with = |old: &str, new: &str, cause: &str| {
        edit(&net, "node0/node.toml", old, new);
        let said = net.run("node0", "node run").fails(cause).stderr;
        net.write("node0/node.toml", &settings);
        said
    };
    for (key, port) in [("`api`", ours.api), ("`ops`", ours.ops), ("peer", ours.peer)] {
        let said = fails_with(&port.to_string(), &taken.to_string(), "in use");
        assert!(said.contains(key) && said.contains(&taken.to_string()), "{said}");
    }
    let said = fails_with("log_format", "log_fromat", "unknown field `log_fromat`");
    assert!(said.contains("node.toml") && said.contains("line 19"), "{said}");

    let pid = tracedoor_node::running(theirs.dir()).unwrap();
    other.run("node0", "node run").fails(&format!("already running on node0, as process {pid}"));
    fs::copy(other.path("genesis.json"), net.path("node0/genesis.json")).unwrap();
    net.run("node0", "node run").fails("another network's");

    edit(&net, "node0/node.toml", r#"= "text""#, r#"= "json""#);
    let failed = net.run("node0", "node run");
    let line: Value = serde_json::from_str(&failed.stderr).unwrap();
    assert_eq!((failed.code, line["level"].as_str()), (Some(1), Some("ERROR")));
    assert!(line["message"].as_str().unwrap().contains("another network's"));
}

#[test]
fn with_settings_from_a_windows_editor_it_logs_json_survives_a_bad_reload_and_stops_cleanly() {
    let net = Net::founded(1, false);
    let settings = read(&net, "node0/node.toml");
    let members = read(&net, "node0/members.toml");
    let saved = settings.replace(r#"= "text""#, r#"= "json""#).replace('\n', "\r\n");
    let utf16: Vec<_> =
        format!("\u{feff}{saved}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    net.write("node0/node.toml", utf16);

    let mut node = command(&net.path(""), "--home node0 node run --tethered");
    let log = fs::File::create(net.path("log")).unwrap();
    let mut node = node.stdin(Stdio::piped()).stderr(log).spawn().unwrap();
    // Kept open, so that it is the signal that stops the node.
    let _tether = node.stdin.take();
    let logs = |text: &str| eventually(text, || read(&net, "log").contains(text));
    logs(r#""message":"started""#);
    net.join("user", "Grace Mbeki");

    net.write("node0/members.toml", "[node0");
    net.signal("node0", Signal::HUP);
    logs("stay as they were");
    net.write("node0/members.toml", members);
    assert_eq!(get(&net, "node0", "/readyz").0, 200);

    net.signal("node0", Signal::TERM);
    assert_eq!(node.wait().unwrap().code(), Some(0));
    let log = read(&net, "log");
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(lines.last().unwrap()["message"], "stopped");
    assert!(!log.contains("Mbeki"));
    assert!(TcpStream::connect(net.home("node0").settings().unwrap().ops).is_err());
    assert!(net.json("node0", "node check")["height"].as_u64() >= Some(1));
}
