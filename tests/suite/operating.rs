//! Running a node: its status page and metrics, its log and errors, and its backup.

mod backup;
mod mending;
mod page;
mod restoring;
mod rollback;
mod starting;

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
};

use crate::harness::{Net, PATIENCE};

/// Sends `head` to a node's ops port, and gives the status and the whole reply.
fn ask(net: &Net, node: &str, head: &str) -> (u16, String) {
    let mut socket = TcpStream::connect(net.home(node).settings().unwrap().ops).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(format!("{head}\r\nConnection: close\r\n\r\n").as_bytes()).unwrap();
    let mut reply = String::new();
    socket.read_to_string(&mut reply).unwrap();
    (reply[9..12].parse().unwrap(), reply)
}

pub(crate) fn get(net: &Net, node: &str, path: &str) -> (u16, String) {
    ask(net, node, &format!("GET {path} HTTP/1.1\r\nHost: localhost"))
}

#[track_caller]
pub(crate) fn page(net: &Net, node: &str, path: &str) -> String {
    let (status, reply) = get(net, node, path);
    assert_eq!(status, 200, "{path}: {reply}");
    reply
}

/// Whether node0's status page has this state for a member.
fn shows(net: &Net, member: &str, state: &str) -> bool {
    page(net, "node0", "/").contains(&format!(r#"data-member="{member}" data-state="{state}""#))
}

pub(crate) fn metric(net: &Net, node: &str, series: &str) -> Option<u64> {
    let all = page(net, node, "/metrics");
    let series = format!("tracedoor_{series} ");
    all.lines().find_map(|line| line.strip_prefix(&series)?.parse().ok())
}

fn read(net: &Net, file: &str) -> String {
    fs::read_to_string(net.path(file)).unwrap()
}

#[track_caller]
fn edit(net: &Net, file: &str, old: &str, new: &str) {
    let text = read(net, file);
    assert!(text.contains(old), "{file} lacks {old}");
    net.write(file, text.replace(old, new));
}
