//! What an outsider can check with the network stopped.

use std::fs;

use serde_json::Value;
use tracedoor_api::Blocks;
use tracedoor_client::Height;
use tracedoor_crypto::encoding;
use tracedoor_ledger::{Block, Certificate};

use crate::harness::{Impostor, Net, block_on, column, rewrite};

type Frames = Vec<(Block, Certificate)>;

/// An export's opening bytes, and its blocks.
fn parse(export: &[u8]) -> (Vec<u8>, Frames) {
    let length = |bytes: &[u8]| 4 + u32::from_le_bytes(*bytes.first_chunk().unwrap()) as usize;
    let (opening, mut rest) = export.split_at(17 + length(&export[17..]));
    let mut frames = Vec::new();
    while !rest.is_empty() {
        frames.push(encoding::decode(&rest[4..length(rest)]).unwrap());
        rest = &rest[length(rest)..];
    }
    (opening.to_vec(), frames)
}

/// Every string and number in a JSON value, by its pointer.
fn leaves(value: &Value, at: String, all: &mut Vec<String>) {
    match value {
        Value::Object(fields) => {
            fields.iter().for_each(|(key, v)| leaves(v, format!("{at}/{key}"), all))
        }
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(i, v)| leaves(v, format!("{at}/{i}"), all))
        }
        _ => all.push(at),
    }
}

#[test]
fn a_report_and_an_export_verify_offline_and_not_after_any_change() {
    let mut net = Net::new(4).populated();
    net.write("words.txt", Vec::from_iter((0..200).map(|n| format!("word {n}"))).join("\n"));
    net.run("node0", "ca keywords words.txt").ok();
    let record = net.json("ada", "search sepsis")["records"][0].as_str().unwrap().to_owned();
    let opened =
        net.json("node0", &format!("trace open {} --out report.json", net.approved(&record)));
    let height = net.json("ada", "ledger export ledger.bin")["height"].take();
    net.run("ada", "ledger export ledger.bin").fails("never overwritten");
    let genesis = net.home("ada").genesis().clone();
    let stranger = Net::founded(1, false);
    (0..4).for_each(|node| net.nodes.kill(node));

    let verify = |what: &str, file: &str| {
        net.run("nowhere", &format!("--json {what} verify {file} --genesis genesis.json"))
    };
    assert_eq!(verify("trace", "report.json").json()["results"], opened["results"]);
    let sound = verify("ledger", "ledger.bin").json();
    assert_eq!((&sound["height"], sound["queries"].as_u64()), (&height, Some(1)));
    for command in ["trace verify report.json", "ledger verify ledger.bin"] {
        let other = stranger.path("genesis.json");
        net.run("nowhere", &format!("{command} --genesis '{}'", other.display()))
            .fails("another network");
    }
    verify("trace", "ledger.bin").fails("ledger.bin is not a trace report");
    verify("ledger", "report.json").fails("report.json is not a sound export");

    let text = fs::read_to_string(net.path("report.json")).unwrap();
    net.write("forged.json", text.replace("\"ada\"", "\"eve\""));
    verify("trace", "forged.json").fails("does not verify");
    let report: Value = serde_json::from_str(&text).unwrap();
    let mut all = Vec::new();
    leaves(&report, String::new(), &mut all);
    for pointer in all {
        let mut changed = report.clone();
        let leaf = changed.pointer_mut(&pointer).unwrap();
        *leaf = match &*leaf {
            Value::String(text) => {
                format!("{}{}", if text.starts_with('1') { 2 } else { 1 }, &text[1..]).into()
            }
            other => (other.as_u64().unwrap_or(0) + 1).into(),
        };
        let changed = serde_json::from_str::<tracedoor_client::Report>(&changed.to_string());
        assert!(changed.ok().is_none_or(|changed| changed.verify(&genesis).is_err()), "{pointer}");
    }

    let export = fs::read(net.path("ledger.bin")).unwrap();
    let (opening, frames) = parse(&export);
    let tampered = |change: &dyn Fn(&mut Frames), located: String| {
        let mut frames = frames.clone();
        let mut bytes = opening.clone();
        change(&mut frames);
        for frame in frames.iter().map(encoding::encode) {
            bytes.extend((frame.len() as u32).to_le_bytes().into_iter().chain(frame));
        }
        net.write("forged.bin", bytes);
        verify("ledger", "forged.bin").fails(&located);
    };
    let last = frames.len();
    let query = frames
        .iter()
        .position(|(b, _)| b.entries.iter().any(|e| e.id().to_string() == record))
        .unwrap();
    tampered(&|frames| frames[query].0.entries.clear(), format!("block {}:", query + 1));
    tampered(&|frames| frames.swap(0, 1), "block 1:".into());
    tampered(&|frames| drop(frames.remove(2)), "block 3:".into());
    tampered(&|frames| drop(frames.pop()), format!("block {last}:"));
    tampered(&|frames| frames.push(frames[0].clone()), "something follows".into());
    if let Some(full) = frames.iter().position(|(block, _)| block.entries.len() > 1) {
        tampered(&|frames| frames[full].0.entries.swap(0, 1), format!("block {}:", full + 1));
    }
    for at in (0..opening.len()).chain((opening.len()..export.len()).step_by(export.len() / 40)) {
        let mut bytes = export.clone();
        bytes[at] ^= 1 << (at % 8);
        assert!(
            tracedoor_client::audit(&bytes[..], genesis.clone(), |_, _| true).is_err(),
            "byte {at}"
        );
    }
}

#[test]
fn an_export_takes_no_false_history() {
    let net = Net::new(1).populated();
    let liar = Impostor::start(&net, "node0", "ada");
    let lies: [fn(&mut Frames); 3] = [
        |blocks| blocks[0].0.entries.clear(),
        |blocks| blocks.swap(0, 1),
        |blocks| blocks[0].1.round += 1,
    ];
    for lie in lies {
        liar.tell(rewrite::<Blocks>(lie));
        net.run("ada", "ledger export ledger.bin").fails("it sent a false history");
        assert!(!net.path("ledger.bin").exists());
    }
    liar.tell(rewrite::<Blocks>(|blocks| blocks.truncate(1)));
    let height = block_on(net.network("ada").export(&net.path("ledger.bin"), |_, _| {})).unwrap();
    assert!(height > Height(1));
    let listed = column(&net.json("ada", "ledger list")["entries"], "id");
    assert_eq!(
        net.json("ada", "ledger verify ledger.bin --genesis genesis.json")["entries"],
        listed.len()
    );
}
