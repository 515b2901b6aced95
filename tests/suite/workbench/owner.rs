//! An owner's uploads and erasures.

use std::fs::File;

use serde_json::json;

use super::seat::{MARKUP, Seat, Server};
use crate::harness::{Net, column};

/// Sixty patients have diabetes, every second has a blood test, and every twentieth has kidney disease.
fn write_export(net: &Net) {
    let resource = |kind: &str, n: usize, system: &str, code: &str| {
        let concept = json!({"coding": [{"system": system, "code": code}]});
        let date = format!("{}-03-01", 2018 + n % 7);
        let patient = format!("Patient/p{n}");
        let mut it = json!({"resourceType": kind, "id": format!("{code}-{n}"), "code": concept});
        it["subject"] = json!({"reference": patient});
        it["note"] = json!([{"text": MARKUP}]);
        it[if kind == "Condition" { "onsetDateTime" } else { "effectiveDateTime" }] = json!(date);
        format!("{it}\n")
    };
    let icd = "http://hl7.org/fhir/sid/icd-10-cm";
    let lines = (0..60).map(|n| resource("Condition", n, icd, "E11.9"));
    let lines = lines.chain((0..60).step_by(20).map(|n| resource("Condition", n, icd, "N18.3")));
    let tests =
        (0..60).step_by(2).map(|n| resource("Observation", n, "http://loinc.org", "4548-4"));
    net.write(&format!("exports/{MARKUP}/{MARKUP}.ndjson"), String::from_iter(lines.chain(tests)));
    net.write(&format!("exports/{MARKUP}/skipped {MARKUP}.txt"), MARKUP);
}

pub(super) fn uploads(net: &Net, seat: &mut Seat, clinic: &Server) {
    write_export(net);
    seat.visit(clinic, "", "Upload records");
    seat.fill("[name=source]", "exports");
    seat.tick("families");
    seat.inspect("upload");
    seat.of("[data-pick]", "click()");
    seat.pick(&format!("{MARKUP}/"));
    seat.0.until_it_says("0 folders and 2 files");
    seat.inspect("picker");
    seat.pick(&format!("{MARKUP}.ndjson"));
    seat.press("#preview", "Every file was read");
    seat.back(1, "Upload records");
    assert!(seat.of("[name=source]", "value").as_str().unwrap().ends_with(".ndjson"));
    assert_eq!(seat.of("[name=families]", "checked"), true);
    seat.of("[data-pick]", "click()");
    seat.pick("Choose this folder");
    seat.press("#preview", "93 documents");
    assert!(seat.text("#widest").contains("e11*") && seat.text("#skips").contains(MARKUP));
    seat.inspect("preview");
    assert_eq!(net.entries("clinic", "segment"), [""; 0]);
    seat.press("[rel=next]", "51 to 93 of 93");
    seat.press("#upload", "Added 93 documents");
    seat.inspect("uploaded");
    seat.back(1, "so this page is out of date");
    seat.press("#upload", "Nothing was done this time");
    seat.inspect("stale");
    seat.visit(clinic, "activity", "Upload of ");
    seat.inspect("activity");
}

pub(super) fn chooses_columns(net: &Net, seat: &mut Seat, clinic: &Server) {
    seat.visit(clinic, "upload", "Upload records");
    seat.fill("[name=source]", "nowhere");
    seat.press("#preview", "nowhere");
    let first_letter =
        "getComputedStyle(document.querySelector('#error p'), '::first-letter').textTransform";
    assert_eq!(seat.0.eval(first_letter), "none");
    seat.inspect("upload-error");
    seat.press(".actions a", "Upload records");

    net.write(
        "tables/visits.csv",
        "Visits in May\r\nWho;Diagnosis;<ins>;Ward\r\n7;J45;x;A\r\n8;J45;y;B\r\n",
    );
    seat.fill("[name=source]", "tables");
    seat.of("#show-headers", "click()");
    seat.0.until_it_says("Press a column");
    for name in ["Ward", "Diagnosis", "Ward"] {
        seat.of(&format!("[data-column={name}]"), "click()");
    }
    assert_eq!(seat.of("[name=columns]", "value"), "Diagnosis");
    assert_eq!(seat.of("[name=patient_column]", "list.options.length"), 4);
    seat.inspect("columns");
    seat.press("#preview", "2 documents");
    assert!(seat.text("#widest").contains("j45"));
}

pub(super) fn erases(net: &Net, seat: &mut Seat, clinic: &Server) {
    let entry = |patient| {
        let code = json!({"coding": [{"system": "http://snomed.info/sct", "code": "90560007"}]});
        let subject = json!({"reference": format!("Patient/{patient}")});
        json!({"resource": {"resourceType": "Condition", "code": code, "subject": subject}})
    };
    let bundle = json!({"resourceType": "Bundle", "entry": [entry("p1"), entry("other")]});
    net.write("ward.json", bundle.to_string());
    seat.visit(clinic, "patients", "A patient opts out");
    seat.fill("[name=patient]", "p1");
    seat.press("#opt-out", "This erases 1 document");
    net.run("clinic", "upload ward.json").ok();
    seat.press("#confirm", "about someone else that the preview did not show");

    seat.visit(clinic, "documents", "Find and erase");
    seat.fill("[name=under]", "Patient/p1");
    seat.inspect("find");
    seat.press("#find", "2 documents under patient/p1");
    let shared = seat.text("#shared");
    assert!(shared.contains("in 1 document") && shared.contains("ward.json"), "{shared}");
    seat.inspect("erase");
    let by_command = net.run("clinic", "erase --under Patient/p1 --dry-run").ok().stderr;
    assert!(by_command.contains("several patients in 1 document: \"ward.json\""), "{by_command}");
    for (ticked, lacking) in [("others", "sure"), ("sure", "others")] {
        seat.tick(ticked);
        seat.of(&format!("[name={lacking}]"), "required = false");
        seat.press("#erase", "tick this first");
        seat.press(".actions a", "2 documents under patient/p1");
    }
    net.write("later.txt", "This was not shown, so it must stay.");
    net.run("clinic", "upload later.txt --keyword Patient/p1").ok();
    seat.tick("sure");
    seat.tick("others");
    seat.press("#erase", "Erased 2 documents");
    assert_eq!(
        column(&net.json("clinic", "documents --under Patient/p1")["documents"], "name"),
        ["later.txt"]
    );
}

pub(super) fn replaces(net: &Net, seat: &mut Seat, clinic: &Server) {
    net.write("january/later.txt", "Another version.");
    net.write("january/same.txt", "This one keeps its content.");
    net.run("clinic", "upload january/same.txt --keyword note --keyword draft").ok();
    seat.visit(clinic, "upload", "Upload records");
    seat.fill("[name=source]", "january");
    seat.tick("replace");
    seat.of("#more", "open = true");
    seat.fill("[name=keywords]", "note");
    let preview = |seat: &mut Seat, erased| {
        seat.press("#preview", erased);
        assert!(seat.text("#stripped").contains("from 1 document"));
    };
    preview(seat, "This also erases 1 document");
    seat.inspect("replace");
    seat.press("#stripped a", "same.txt");
    assert_eq!(seat.text("#list .chip"), "draft");
    seat.inspect("stripped");
    let by_command =
        net.run("clinic", "upload january --keyword note --replace --dry-run").ok().stderr;
    assert!(by_command.contains("keywords away from 1 document: \"same.txt\""), "{by_command}");
    seat.press(".actions a", "This also erases");

    net.write("later.txt", "A newer version, which the preview did not show.");
    for unseen in ["later.txt --keyword note", "january/same.txt --keyword unseen"] {
        net.run("clinic", &format!("upload {unseen}")).ok();
        seat.press("#upload", "would now erase more documents or keywords than the preview showed");
        seat.press(".actions a", "This is a preview");
        seat.press("#change", "Upload records");
        preview(seat, "This also erases 2 documents");
    }

    // The upload waits for the home's lock, and so is running for as long as the test needs.
    let lock = File::create(net.path("clinic/journal/lock")).unwrap();
    lock.lock().unwrap();
    seat.of("#upload", "click()");
    seat.0.until("!!document.getElementById('running')");
    seat.inspect("running");
    seat.visit(clinic, "patients", "Still running: Upload of january");
    drop(lock);
    seat.press(".reminder a", "Added 1 document; 1 changed keywords; 2 erased");

    seat.visit(clinic, "view/1", "This page is no longer kept");
    seat.inspect("dropped");
    seat.press(".actions a", "Upload records");
    assert!(seat.of("[name=source]", "value").as_str().unwrap().ends_with(".ndjson"));
}

/// What has been undone elsewhere is not done again by an old confirmation, nor said to be.
pub(super) fn confirms_once(net: &Net, seat: &mut Seat, clinic: &Server) {
    let stored =
        || column(&net.json("clinic", "documents --under Patient/w1")["documents"], "name").len();
    net.write("round.txt", "Only its keywords say whom this is about.");
    seat.visit(clinic, "upload", "Upload records");
    seat.fill("[name=source]", "round.txt");
    seat.of("#more", "open = true");
    seat.fill("[name=keywords]", "Patient/w1, Patient/w2");
    seat.choose("[name=code_list]", "Publish one");
    seat.press("#preview", "Readers also get a list of your codes");
    assert_eq!(seat.texts("#list .chip"), ["patient/w1", "patient/w2"]);
    seat.press("#upload", "The code list has");
    net.run("clinic", "erase round.txt").ok();
    seat.back(1, "so this page is out of date");
    seat.press("#upload", "Nothing was done this time");
    assert_eq!(stored(), 0);

    let upload = "upload round.txt --keyword Patient/w1 --keyword Patient/w2";
    net.run("clinic", &format!("{upload} --withhold 'F20*, F21*'")).fails("would withhold none");
    net.run("clinic", upload).ok();
    seat.visit(clinic, "documents", "Find and erase");
    seat.fill("[name=under]", "Patient/w1");
    seat.press("#find", "there are several patients in 1 document");
    seat.tick("sure");
    seat.tick("others");
    seat.press("#erase", "Erased 1 document");
    net.run("clinic", upload).ok();
    seat.back(1, "so this page is out of date");
    seat.tick("sure");
    seat.tick("others");
    seat.press("#erase", "Nothing was done this time");
    assert_eq!(stored(), 1);
}
