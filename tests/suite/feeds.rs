//! A feed over several nights. The model in `storage/` has its interruptions and losses.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Net, files_in};

fn counts(net: &Net, args: &str) -> [u64; 3] {
    let done = net.json("clinic", &format!("upload {args}"));
    ["added", "erased", "unchanged"].map(|field| done[field].as_u64().unwrap())
}

fn lines(resources: impl IntoIterator<Item = Value>) -> String {
    resources.into_iter().map(|resource| format!("{resource}\n")).collect()
}

fn condition(id: usize, code: &str) -> Value {
    json!({
        "resourceType": "Condition",
        "id": id.to_string(),
        "subject": {"reference": "Patient/7"},
        "code": {"coding": [{"code": code}]},
    })
}

fn sealed_journals(net: &Net) -> Vec<(String, Vec<u8>)> {
    let mut files = files_in(&net.path("node0/data/segments"));
    files.retain(|(name, _)| name.ends_with(".journal"));
    files
}

#[test]
fn a_feed_sends_and_erases_only_what_has_changed() {
    let net = Net::new(1).populated();
    let rows = |ids: std::ops::Range<usize>, changed: usize| {
        let row = |id| format!("{id},7,{}\n", if id == changed { "J45" } else { "I10" });
        format!("id,patient,code\n{}", String::from_iter(ids.map(row)))
    };
    let table = "rows.csv --columns code --feed rows --key-column id";
    net.write("rows.csv", rows(0..20, 20));
    assert_eq!(counts(&net, table), [20, 0, 0]);
    assert_eq!(counts(&net, "rows.csv --columns code --feed other"), [20, 0, 0]);
    net.wait_for_segments(3);
    let journals = sealed_journals(&net);

    net.write("rows.csv", rows(18..21, 19));
    assert_eq!(counts(&net, table), [2, 1, 1]);
    assert_eq!(counts(&net, table), [0, 0, 3]);
    let whole = format!("{table} --replace");
    net.run("clinic", &format!("upload {whole}")).fails("lack 18 of the feed's 21 documents");
    net.write("rows.csv", rows(2..21, 19));
    assert_eq!(net.json("clinic", &format!("upload {whole} --dry-run"))["erased"], 2);
    assert_eq!(counts(&net, &whole), [0, 2, 19]);
    assert_eq!(net.found("ada", "I10").len(), 18 + 20);
    assert_eq!(net.json("clinic", "documents")["documents"].as_array().unwrap().len(), 3 + 19 + 20);
    let now = sealed_journals(&net);
    assert!(journals.iter().all(|journal| now.contains(journal)), "a journal was sent again");

    // A refused upload adds nothing, and a home without its journals knows the same keys.
    fs::remove_dir_all(net.path("clinic/journal")).unwrap();
    net.write("rows.csv", rows(19..22, 21));
    net.run("clinic", &format!("upload {whole}")).fails("--force");
    assert_eq!(counts(&net, &format!("{whole} --force")), [2, 18, 1]);
    assert_eq!(net.found("ada", "J45").len(), 1);
    assert_eq!(net.found("ada", "I10").len(), 2 + 20);
}

#[test]
fn a_bulk_exports_delta_replaces_and_deletes_facts() {
    let net = Net::new(1).populated();
    net.run("clinic", "erase --all --yes").ok();
    net.write("monday/Condition.ndjson", lines((0..3).map(|id| condition(id, "I10"))));
    assert_eq!(counts(&net, "monday --facts --feed ehr"), [3, 0, 0]);

    let deletion = |id: usize| {
        let request = json!({"method": "DELETE", "url": format!("Condition/{id}")});
        json!({"resourceType": "Bundle", "type": "transaction", "entry": [{"request": request}]})
    };
    net.write("tuesday/Condition.ndjson", lines([condition(1, "J45")]));
    net.write("tuesday/deleted.ndjson", lines([deletion(0), deletion(9)]));
    assert_eq!(counts(&net, "tuesday --facts --feed ehr"), [1, 2, 0]);
    assert_eq!([net.found("ada", "I10").len(), net.found("ada", "J45").len()], [1, 1]);

    net.write("wednesday/deleted.ndjson", lines([deletion(2)]));
    let said = net.run("clinic", "upload wednesday --facts --feed ehr").ok().stdout;
    assert!(said.starts_with("Added 0 documents; 1 erased."), "{said}");
    assert!(net.found("ada", "I10").is_empty());
}
