//! The commands' flags and JSON fields.
//!
//! In `commands.txt`, a command follows `$ `. The next line is the shape of what it printed with
//! `--json`: each value stands for its type, and a list's one item for its first. `= NAME POINTER`
//! then keeps a value for later commands.

use std::{fs, path::Path};

use serde_json::Value;

/// Runs each command in the empty folder `dir`. `run` gives what `tracedoor --json LINE` prints.
pub(crate) fn check(dir: &Path, run: impl Fn(&str) -> Value) {
    let rows = b"Exported today\ncode,note\nSepsis,caf\xe9 noir\nAsthma,\n,\"\"\n,unlisted\n";
    fs::write(dir.join("rows.csv"), rows).unwrap();
    fs::write(dir.join("letter.txt"), "A letter.").unwrap();
    fs::write(dir.join("letters.csv"), "path,keywords\nletter.txt,Letters\n").unwrap();
    fs::write(dir.join("passphrase"), "correct horse battery staple").unwrap();

    let mut kept: Vec<(&str, String)> = Vec::new();
    for step in include_str!("commands.txt").split("$ tracedoor ").skip(1) {
        let mut lines = step.lines();
        let line = lines.next().unwrap().to_owned();
        let line = kept.iter().fold(line, |line, (name, value)| line.replace(name, value));
        let printed = run(&line);
        assert_fits(&printed, &serde_json::from_str(lines.next().unwrap()).unwrap(), &line);
        for (name, pointer) in lines.filter_map(|line| line.strip_prefix("= ")?.split_once(' ')) {
            kept.push((name, printed.pointer(pointer).unwrap().as_str().unwrap().to_owned()));
        }
    }
}

/// The benchmark takes long, so its own test hands over what it printed.
pub(crate) fn check_bench(printed: &Value) {
    let row = r#"{"suite":"","name":"","value":0,"unit":"","target":null,"met":null,"note":""}"#;
    let shape = format!(r#"{{"cores":0,"shrink":0,"rows":[{row}]}}"#);
    assert_fits(printed, &serde_json::from_str(&shape).unwrap(), "bench");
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
