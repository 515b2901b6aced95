use serde_json::{Value, json};

use super::*;

pub(super) fn lines(resources: &[Value]) -> String {
    resources.iter().map(|resource| format!("{resource}\n")).collect()
}

pub(super) fn about(subject: Value) -> Value {
    json!({"resourceType": "Flag", "code": {"text": "x"}, "subject": subject})
}

pub(super) fn to(url: &str) -> Value {
    json!({"reference": url})
}

pub(super) fn patient(id: &str, number: &str) -> Value {
    json!({"resourceType": "Patient", "id": id, "identifier": [{"system": "urn:m", "value": number}]})
}

pub(super) fn bundle(entries: &[(&str, Value)]) -> String {
    let entries =
        entries.iter().map(|(url, resource)| json!({"resource": resource, "fullUrl": url}));
    json!({"resourceType": "Bundle", "entry": Value::from_iter(entries)}).to_string()
}

#[test]
fn each_kind_of_reference_is_followed_into_a_later_file() {
    let subjects = [
        to("urn:uuid:AB-1"),
        to("Patient?identifier=urn:m|007"),
        to("https://a.example/Patient?active=true&identifier=urn%3Am%7C007"),
        json!({"identifier": {"value": "007", "system": "urn:m"}}),
    ];
    let mut contained = about(to("#p"));
    contained["contained"] = json!([patient("p", "007")]);
    let folder = Folder::of("a.ndjson", lines(&subjects.map(about)) + &lines(&[contained]))
        .with("z/b.json", bundle(&[("urn:uuid:ab-1", patient("wren", "007"))]));
    assert_eq!(folder.found(&plain())[..5], ["patient/wren, x"; 5]);
    assert_eq!(folder.notes(&plain()), []);
}

#[test]
fn a_reference_to_nobody_or_to_two_people_is_counted_and_gives_no_keyword() {
    let subjects = [
        to("urn:uuid:9"),
        to("Patient?identifier=urn:m|1"),
        to("Patient?identifier=urn:other|2"),
        to("#gone"),
        json!({"display": "Talia Wren"}),
    ];
    let patients = [patient("a", "1"), patient("b", "1"), patient("c", "2")];
    let folder =
        Folder::of("a.ndjson", lines(&subjects.map(about))).with("b.ndjson", lines(&patients));
    assert_eq!(folder.found(&plain())[..5], ["x"; 5]);
    assert_eq!(folder.notes(&plain()), [NoteKind::DanglingReferences(5)]);
}

#[test]
fn another_element_names_the_patient_only_where_no_subject_does() {
    let with = |subject| {
        let mut resource = about(subject);
        resource["performer"] = json!([{"actor": to("Patient/mother")}]);
        resource
    };
    let linked =
        json!({"resourceType": "Patient", "id": "a", "link": [{"other": to("Patient/b")}]});
    let all = [with(to("Patient/child")), with(to("urn:uuid:9")), with(to("Device/1")), linked];
    let found = Folder::of("a.ndjson", lines(&all)).found(&plain());
    assert_eq!(found, ["patient/child, x", "x", "patient/mother, x", "patient/a"]);
}

#[test]
fn a_request_gets_the_terms_of_the_medication_in_its_own_folder() {
    let drug = |name| json!({"resourceType": "Medication", "id": "1", "code": {"text": name}});
    let request =
        json!({"resourceType": "MedicationRequest", "medicationReference": to("Medication/1")});
    let newer = json!({"resourceType": "MedicationStatement", "medication": {"reference": to("Medication/1")}});
    let folder = Folder::of("north/a.ndjson", lines(&[request.clone(), newer]))
        .with("north/b.ndjson", lines(&[drug("warfarin")]))
        .with("south/a.ndjson", lines(&[request.clone(), drug("lithium")]))
        .with("west/a.ndjson", lines(&[request]));
    assert_eq!(folder.found(&plain()), ["warfarin", "warfarin", "warfarin", "lithium", "lithium"]);
    assert_eq!(folder.notes(&plain()), [NoteKind::DanglingReferences(1)]);
}

#[test]
fn a_patient_with_no_id_is_known_by_its_uuid_and_a_group_is_no_loss() {
    let entries = [
        ("urn:uuid:1", about(to("urn:uuid:2"))),
        ("urn:uuid:2", json!({"resourceType": "Patient"})),
        ("urn:uuid:3", about(to("urn:uuid:4"))),
        ("urn:uuid:4", json!({"resourceType": "Group"})),
    ];
    let folder = Folder::of("a.json", bundle(&entries));
    assert_eq!(folder.found(&split()), ["patient/2, x", "patient/2", "x"]);
    assert_eq!(folder.notes(&split()), []);
}

pub(super) fn based(options: Options) -> Options {
    Options { patient_base: Some("https://elm.example/fhir/".into()), ..options }
}

#[test]
fn one_id_at_two_servers_is_noted_until_a_base_tells_them_apart() {
    let urls = ["https://a.example/Patient/1", "https://b.example/Patient/1", "Patient/1"];
    let folder = Folder::of("a.ndjson", lines(&urls.map(|url| about(to(url)))));
    assert_eq!(folder.found(&plain()), ["patient/1, x"; 3]);
    assert_eq!(folder.notes(&plain()), [NoteKind::SharedIds(1)]);
    let apart = ["a.example", "b.example", "elm.example/fhir"]
        .map(|at| format!("https://{at}/patient/1, x"));
    assert_eq!(folder.found(&based(plain())), apart);
    assert_eq!(folder.notes(&based(plain())), []);
}

#[test]
fn a_base_stands_for_the_server_of_the_bundles_if_they_have_just_one() {
    let from = |server: &str| {
        let url = format!("https://{server}/Patient/1");
        bundle(&[
            (&url, patient("1", "1")),
            (&url.replace("Patient", "Flag"), about(to("Patient/1"))),
        ])
    };
    let folder = Folder::of("a.json", from("a.example"));
    assert_eq!(folder.found(&based(plain())), ["https://elm.example/fhir/patient/1, x"]);
    let folder = folder.with("b.json", from("b.example"));
    assert_eq!(folder.notes(&split()), [NoteKind::SharedIds(1)]);
    assert_eq!(folder.found(&based(split()))[3], "https://b.example/patient/1, x");
    let bad = Options { patient_base: Some("Elm Clinic".into()), ..plain() };
    assert!(matches!(folder.scan(&bad), Err(Error::BadPatientBase)));
}

#[test]
fn one_id_with_two_birth_dates_is_noted() {
    let born = |date| lines(&[json!({"resourceType": "Patient", "id": "1", "birthDate": date})]);
    let folder = Folder::of("a.ndjson", born("1970-01-01")).with("b.ndjson", born("1970-01-01"));
    assert_eq!(folder.notes(&plain()), []);
    assert_eq!(
        folder.with("c.ndjson", born("1988-05-05")).notes(&plain()),
        [NoteKind::SharedIds(1)]
    );
}

#[test]
fn arrays_and_lines_are_split_like_bundles() {
    let inner =
        bundle(&[("urn:uuid:1", about(to("urn:uuid:2"))), ("urn:uuid:2", patient("a", "1"))]);
    let folder = Folder::of("a.json", format!("[{inner}, {}]", patient("b", "2")))
        .with("b.ndjson", format!("{}\n{inner}\n", patient("b", "2")));
    let expected = [
        "a.json#1-Flag.json",
        "a.json#2-Patient-a.json",
        "a.json#3-Patient-b.json",
        "b.ndjson#line-1.json",
        "b.ndjson#line-2-1-Flag.json",
        "b.ndjson#line-2-2-Patient-a.json",
    ];
    assert_eq!(names(&folder.read(&split())), expected);
    assert_eq!(folder.found(&split())[4], "patient/a, x");
    assert_eq!(folder.found(&plain()), ["patient/a, patient/b, x", "patient/b", "patient/a, x"]);
}

#[test]
fn a_bundle_too_large_to_keep_is_read_again_with_the_same_result() {
    let mut entries = vec![("urn:uuid:1", about(to("urn:uuid:2"))); 20_000];
    entries[0].1["code"]["text"] = "first".into();
    let folder = Folder::of("a.json", bundle(&entries))
        .with("b.json", bundle(&[("urn:uuid:2", patient("a", "1"))]));
    assert_eq!(folder.found(&plain())[0], "first, patient/a, x");
}

#[test]
fn a_request_gets_the_terms_of_a_compounded_medications_ingredients() {
    let drug = |kind, id, parts: Value| json!({"resourceType": kind, "id": id, "code": {"text": id}, "ingredient": parts});
    let request =
        json!({"resourceType": "MedicationRequest", "medicationReference": to("Medication/mix")});
    let all = [
        request,
        drug("Medication", "mix", json!([{"itemReference": to("Medication/base")}])),
        drug(
            "Medication",
            "base",
            json!([{"item": {"reference": to("Substance/morphine")}}, {"itemReference": to("Medication/mix")}]),
        ),
        drug("Substance", "morphine", json!([])),
    ];
    let folder = Folder::of("a.json", bundle(&all.clone().map(|one| ("", one))));
    for folder in [folder, Folder::of("a.ndjson", lines(&all))] {
        assert_eq!(folder.found(&split())[0], "base, mix, morphine");
        assert_eq!(folder.notes(&split()), []);
    }
}
