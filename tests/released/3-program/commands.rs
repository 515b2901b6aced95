//! The commands, flags and JSON fields that were added after the second release.
//!
//! In `commands.txt`, a command follows `$ `. The next line is the shape of what it printed with
//! `--json`, less what an earlier shape has: each value stands for its type, and a list's one item for
//! its first. `= NAME POINTER` then keeps a value for later commands, and `! fails` says that the
//! command must exit with 1.

use std::process::Command;

use serde_json::{Value, json};
use tracedoor_client::OperatorStep;

/// These take long, or need what a testnet lacks. Before `--help`, an unknown flag or value still fails.
const ONLY_PARSED: [&str; 6] = [
    "bench --suite questions --shrink 10 --chart chart.svg",
    "bench --suite projects",
    "bench --suite releasing",
    "demo --data records --keyword sepsis",
    "node restore node1.backup --first-start",
    "node run",
];

/// Each `action` of a `next_step`, and its fields.
const ACTIONS: [(&str, &str); 6] = [
    (
        "wait start-node set-clock make-room free-port see-log upgrade stop-twin check-node \
         refetch-ledger import-ledger back-up check-store check-store-or-confirm \
         clear-former-store put-back-or-void import-or-erase-again import-or-delete-unlisted \
         bring-back-or-write-off propose-again",
        "{}",
    ),
    ("bring-back check-links approve unblock-amendment", r#"{"members":["a"]}"#),
    ("correct-file", r#"{"path":"a"}"#),
    ("recover-voided", r#"{"until":"2020-01-01T00:00:00.000Z"}"#),
    ("restore", r#"{"term":1,"keep_segments":true}"#),
    ("restore-or-refresh", r#"{"term":1,"keep_segments":true,"down":["a"]}"#),
];

/// No testnet shows all of these, but the command prints them as the library does.
pub(crate) fn check_next_steps() {
    for (actions, fields) in ACTIONS {
        for action in actions.split(' ') {
            let mut stored: Value = serde_json::from_str(fields).unwrap();
            stored["action"] = json!(action);
            let step: OperatorStep = serde_json::from_value(stored.clone()).unwrap();
            assert_eq!(json!(step)["action"], action);
            assert_fits(&json!(step), &stored, action);
        }
    }
}

/// Runs each command in a copy of `inputs/`, where `tracedoor` gives the command for a line. It calls
/// `before_the_end` while the network is still running.
pub(crate) fn check(tracedoor: impl Fn(&str) -> Command, before_the_end: impl Fn()) {
    let mut kept: Vec<(&str, String)> = Vec::new();
    for step in include_str!("commands.txt").split("$ tracedoor ").skip(1) {
        let mut lines = step.lines();
        let line = lines.next().unwrap().to_owned();
        let line = kept.iter().fold(line, |line, (name, value)| line.replace(name, value));
        let shape: Value = serde_json::from_str(lines.next().unwrap()).unwrap();
        if line.starts_with("testnet down") {
            before_the_end();
        }
        let output = tracedoor(&format!("--json {line}")).output().unwrap();
        let status = i32::from(step.contains("\n! fails"));
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "{line}: {said}");
        let printed: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_fits(&printed, &shape, &line);
        for (name, pointer) in lines.filter_map(|line| line.strip_prefix("= ")?.split_once(' ')) {
            let value = printed.pointer(pointer).unwrap();
            kept.push((name, value.as_str().map_or(value.to_string(), String::from)));
        }
    }
    for line in ONLY_PARSED {
        assert!(tracedoor(&format!("{line} --help")).output().unwrap().status.success(), "{line}");
    }
}

/// Fields may have been added, and a `null` may have gained a value.
fn assert_fits(value: &Value, shape: &Value, place: &str) {
    match (value, shape) {
        (Value::Object(value), Value::Object(shape)) => {
            for (field, shape) in shape {
                let place = format!("{place} .{field}");
                let value = value.get(field).unwrap_or_else(|| panic!("{place} is gone"));
                assert_fits(value, shape, &place);
            }
        }
        (Value::Array(items), Value::Array(shape)) => {
            if let Some(shape) = shape.first() {
                let first = items.first().unwrap_or_else(|| panic!("{place} is empty"));
                assert_fits(first, shape, &format!("{place}[0]"));
            }
        }
        (Value::String(_), Value::String(_))
        | (Value::Number(_), Value::Number(_))
        | (Value::Bool(_), Value::Bool(_))
        | (_, Value::Null) => {}
        _ => panic!("{place} is {value}, and was like {shape}"),
    }
}
