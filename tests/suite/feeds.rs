//! A feed over several nights. The model in `storage/` has many more interruptions, and losses.

use std::{
    fs,
    sync::{Arc, OnceLock},
};

use serde_json::{Value, json};
use tracedoor_client::{Error, Owner, Progress, Release, Stage, UploadOptions, import};

use crate::harness::{Net, block_on, files_in, options};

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

/// Uploads `folder` as facts of the feed `ehr`, one to a segment, and stops at the last of them.
fn interrupt(net: &Net, folder: &str) {
    let cancelled = Arc::new(OnceLock::<Progress>::new());
    let to_cancel = cancelled.clone();
    let mut options = options();
    options.progress = Progress::new(move |step| {
        if step.stage == Stage::Uploading && Some(step.done) == step.total {
            to_cancel.wait().cancel();
        }
    });
    cancelled.get_or_init(|| options.progress.clone());
    let owner = Owner::new(&net.home("clinic"), &options).unwrap();
    let mut release = Release::default();
    release.facts = true;
    release.feed = Some("ehr".into());
    let mut one_by_one = UploadOptions::default();
    one_by_one.halvings = 14;
    let outcome = block_on(async {
        let import = owner.scan(&[net.path(folder)], import::Options::default(), &release).await?;
        owner.upload_with(import, one_by_one).await
    });
    assert!(matches!(outcome, Err(Error::Cancelled)), "{outcome:?}");
}

#[test]
fn a_bulk_exports_deltas_replace_and_delete_facts_and_refer_to_earlier_nights() {
    let net = Net::new(1).populated();
    net.run("clinic", "erase --all --yes").ok();
    let night = |folder: &str| counts(&net, &format!("{folder} --facts --feed ehr"));
    let found = |code: &str| net.found("ada", code).len();
    let patient = |born: &str| {
        let identifier = json!([{"system": "urn:mrn", "value": "41"}]);
        json!({"resourceType": "Patient", "id": "7", "identifier": identifier, "gender": "female", "birthDate": born})
    };
    let drug =
        json!({"resourceType": "Medication", "id": "m", "code": {"coding": [{"code": "140587"}]}});
    net.write("monday/Patient.ndjson", lines([patient("1961-04-05")]));
    net.write("monday/Medication.ndjson", lines([drug]));
    net.write("monday/Condition.ndjson", lines((0..4).map(|id| condition(id, "I10"))));
    assert_eq!(night("monday"), [4, 0, 0]);

    let deletion = |id: usize| {
        let request = json!({"method": "DELETE", "url": format!("Condition/{id}")});
        json!({"resourceType": "Bundle", "type": "transaction", "entry": [{"request": request}]})
    };
    net.write("tuesday/Condition.ndjson", lines([condition(1, "J45"), condition(2, "J45")]));
    net.write("tuesday/deleted.ndjson", lines([deletion(0), deletion(9)]));
    interrupt(&net, "tuesday");
    assert_eq!([found("I10"), found("J45")], [4, 1]);
    assert_eq!(night("tuesday"), [1, 3, 1]);
    assert_eq!([found("I10"), found("J45")], [1, 2]);

    net.write("wednesday/deleted.ndjson", lines([deletion(3)]));
    let said = net.run("clinic", "upload wednesday --facts --feed ehr").ok().stdout;
    assert!(said.starts_with("Added 0 documents; 1 erased."), "{said}");
    assert_eq!(found("I10"), 0);

    // What a refused upload says of a patient is not remembered, and a lost home forgets nothing.
    net.write("mistake/Patient.ndjson", lines([patient("1999-04-05")]));
    net.run("clinic", "upload mistake --facts --feed ehr --replace").fails("nothing was changed");
    fs::remove_dir_all(net.path("clinic/journal")).unwrap();
    let request = json!({
        "resourceType": "MedicationRequest",
        "id": "r",
        "subject": {"reference": "Patient?identifier=urn:mrn|41"},
        "medicationReference": {"reference": "Medication/m"},
    });
    net.write("thursday/MedicationRequest.ndjson", lines([request]));
    assert_eq!(night("thursday"), [1, 0, 0]);
    net.run("ada", "search --any 140587 --any J45 --out facts").ok();
    let facts = files_in(&net.path("facts"));
    let rows = facts.iter().map(|(_, fact)| str::from_utf8(fact).unwrap().lines().nth(1).unwrap());
    let patients = Vec::from_iter(rows.map(|row| Vec::from_iter(row.split(',').take(3))));
    assert_eq!(patients, vec![vec![patients[0][0], "female", "1961"]; 3]);
}
