//! The flags and JSON fields that the commands gained since the first release.
//!
//! In `commands.txt`, a command follows `$ `. The next line is the shape of what it printed with
//! `--json`: each value stands for its type, and a list's one item for its first. `= NAME POINTER`
//! then keeps a value for later commands.

use std::{
    fs,
    io::{BufRead, BufReader},
    path::Path,
    process::{Command, Stdio},
};

use serde_json::{Value, json};

const FILES: [(&str, &str); 5] = [
    (
        "rows.csv",
        "who,when,code\n1,2021-03-01,E11.65\n1,2021-04-12,860975\n2,,E11.9\n,2022-01-20,E11.9\n",
    ),
    ("newer/rows.csv", "who,when,code\n1,2021-03-01,E11.65\n"),
    ("parents.csv", "code,parent\n860975,6809\n"),
    ("drugs.txt", "860975\n"),
    ("codes.csv", "code,display\n860975,Metformin\n"),
];

/// Runs each command in the empty folder `dir`. `tracedoor` gives the command for a line.
pub(crate) fn check(dir: &Path, tracedoor: impl Fn(&str) -> Command) {
    fs::create_dir(dir.join("newer")).unwrap();
    FILES.iter().for_each(|(name, text)| fs::write(dir.join(name), text).unwrap());
    let run = |line: &str| {
        let output = tracedoor(&format!("--json {line}")).output().unwrap();
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    };

    let mut kept: Vec<(&str, String)> = Vec::new();
    for step in include_str!("commands.txt").split("$ tracedoor ").skip(1) {
        let mut lines = step.lines();
        let line = lines.next().unwrap().to_owned();
        let line = kept.iter().fold(line, |line, (name, value)| line.replace(name, value));
        let printed = serde_json::from_slice(&run(&line)).unwrap();
        assert_fits(&printed, &serde_json::from_str(lines.next().unwrap()).unwrap(), &line);
        for (name, pointer) in lines.filter_map(|line| line.strip_prefix("= ")?.split_once(' ')) {
            kept.push((name, printed.pointer(pointer).unwrap().as_str().unwrap().to_owned()));
        }
    }

    // These take long. Before `--help`, an unknown flag or value still fails.
    for suite in ["cohort", "growth", "amend", "policy", "hospital"] {
        run(&format!("bench --suite {suite} --s3 s3.toml --help"));
    }

    // This one runs until it is ended.
    let line = "--json ui --port 0 --no-open --codes codes.csv --home ada";
    let (mut ui, mut said) =
        (tracedoor(line).stdout(Stdio::piped()).spawn().unwrap(), String::new());
    BufReader::new(ui.stdout.take().unwrap()).read_line(&mut said).unwrap();
    ui.kill().and_then(|()| ui.wait()).unwrap();
    assert_fits(&serde_json::from_str(&said).unwrap(), &json!({"url": ""}), line);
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
