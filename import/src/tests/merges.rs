//! Patients that were merged.

use serde_json::json;

use super::*;

fn message(trigger: &str, rest: &str) -> String {
    format!("MSH|^~\\&|||||||ADT^{trigger}\r{rest}\r")
}

#[test]
fn the_earlier_ids_documents_are_under_the_survivor_too_in_every_format() {
    let condition = r#"{"resourceType":"Condition","subject":{"reference":"Patient/1"}}"#;
    let linked = |id, kind, other| {
        json!({"resourceType": "Patient", "id": id, "link": [
            {"other": {"reference": "Patient/9"}, "type": "seealso"},
            {"other": {"reference": other}, "type": kind},
        ]})
        .to_string()
    };
    let survivor = r#"{"resourceType":"Patient","id":"2","identifier":[{"value":"b"}]}"#;
    let by_identifier =
        format!("{}\n{survivor}", linked("1", "replaced-by", "Patient?identifier=b"));
    let merges = [
        ("b.hl7", message("A40", "PID|||2\rMRG|1")),
        ("b.json", linked("1", "replaced-by", "Patient/2")),
        ("b.json", linked("2", "replaces", "Patient/1")),
        ("b.ndjson", by_identifier),
        ("b.csv", "mrn,merged_into\n1,2\n".into()),
    ];
    for (name, merge) in merges {
        let folder = Folder::of("a.json", condition).with(name, &merge);
        let options =
            Options { patient_column: name.ends_with("csv").then(|| "mrn".into()), ..plain() };
        assert_eq!(folder.found(&options)[0], "patient/1, patient/2", "{merge}");
        assert_eq!(folder.notes(&options), [NoteKind::MergedPatients(1)], "{merge}");
    }
}

#[test]
fn only_a_merge_of_the_same_authoritys_patient_counts_and_the_last_word_holds() {
    let found = |merges: &[(&str, &str)]| {
        let merges = String::from_iter(merges.iter().map(|(trigger, rest)| message(trigger, rest)));
        Folder::of("a.hl7", message("A01", "PID|||1^^^ELM") + &merges).found(&plain()).remove(0)
    };
    assert_eq!(
        found(&[("A40", "PID|||2\rMRG|1"), ("A34", "PID|||3\rMRG|2")]),
        "patient/1, patient/3"
    );
    assert_eq!(found(&[("A40", "PID|||2\rMRG|1"), ("A47", "PID|||1\rMRG|2")]), "patient/1");
    assert_eq!(found(&[("A40", "PID|||2\rMRG|1^^^OAK")]), "patient/1");
    assert_eq!(found(&[("A45", "PID|||2\rMRG|1")]), "patient/1");
}

#[test]
fn a_stored_merge_names_both_patients() {
    let merge = message("A40", "PID|||2\rMRG|1");
    let mut examiner = Examiner::new(&[None], None, None);
    let mut merges = Merges::default();
    merges.add(examiner.examine("a.hl7", merge.as_bytes(), true, &[0]).merges.remove(0));
    assert_eq!(["1", "2", "3"].map(|id| merges.survivor(id)), ["2", "2", "3"]);
    assert_eq!(Vec::from_iter(examiner.patients("a.hl7", merge.as_bytes(), true)), ["1", "2"]);
}
