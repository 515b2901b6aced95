//! One patient's key must not open another's record.

use serde_json::json;

use super::references::{about, based, bundle, lines, patient, to};
use super::*;

const OAK: &str = "https://oak.example/fhir/patient/1";
const ELM: &str = "https://elm.example/fhir/patient/1";
const SHARED: [NoteKind; 1] = [NoteKind::SharedIds(1)];

/// Patient 1 of a server, and an entry with no server that refers to it.
fn referral(server: &str) -> String {
    let url = format!("https://{server}.example/fhir/Patient/1");
    bundle(&[("urn:uuid:c", about(to("Patient/1"))), (&url, patient("1", "1"))])
}

fn message(facility: &str, ids: &str, born: &str) -> String {
    format!("MSH|^~\\&|A|{facility}\rPID|1||{ids}||||{born}\rDG1|1||x\r")
}

#[test]
fn a_lone_server_is_not_the_owners_when_other_patients_have_none() {
    for own in ["Patient/1", "https://elm.example/fhir/Patient/1"] {
        let folder =
            Folder::of("a.ndjson", lines(&[about(to(own))])).with("b.json", referral("oak"));
        assert_eq!(
            folder.found(&based(split())),
            [format!("{ELM}, x"), format!("{OAK}, x"), OAK.into()]
        );
        assert_eq!(folder.notes(&based(split())), []);
        assert_eq!(folder.notes(&split()), SHARED);
    }
}

#[test]
fn a_relative_reference_means_the_patient_of_its_own_bundle() {
    let list = format!("[{}, {}, {}]", referral("oak"), referral("elm"), about(to("Patient/1")));
    let found = Folder::of("a.json", list).found(&based(split()));
    assert_eq!([0, 2, 4].map(|at| found[at].clone()), [OAK, ELM, ELM].map(|p| format!("{p}, x")));
    let folder = Folder::of("a.json", referral("oak")).with("b.json", referral("elm"));
    assert_eq!(folder.found(&based(plain())), [OAK, ELM].map(|p| format!("{p}, x")));
}

#[test]
fn a_message_starts_at_its_header_wherever_that_is_in_a_line() {
    let [first, second] = ["1", "2"].map(|id| message("E", id, ""));
    let joints = [("", 0), ("\u{feff}", 0), ("\r2024-01-01 10:00:01 ", 1), ("\rOUT: ", 1)];
    for (joint, left_out) in joints {
        let folder = Folder::of("a.hl7", format!("{}{joint}{second}", first.trim_end()));
        assert_eq!(Vec::from_iter(folder.read(&plain()).iter().map(text)), [&*first, &*second]);
        assert_eq!(folder.notes(&plain()), vec![NoteKind::NotRows(1); left_out]);
    }
    let chance = format!("{first}OBX|1|ST|MSH|^^^|alpha-MSH|^a|\r");
    assert_eq!(Folder::of("a.hl7", chance).read(&plain()).len(), 1);
}

#[test]
fn one_number_from_two_senders_or_with_two_birth_dates_is_noted() {
    let notes = |other: String| {
        Folder::of("a.hl7", message("ELM", "7", "19700101") + &other).notes(&plain())
    };
    assert_eq!(notes(message("ELM", "7", "197001010830")), []);
    assert_eq!(notes(message("OAK", "7", "19700101")), SHARED);
    assert_eq!(notes(message("ELM", "7", "19850505")), SHARED);
    let cda = super::xml::cda("");
    let scan = super::dicom::clean();
    for (born, expected) in [("19700101", &[][..]), ("19850505", &SHARED)] {
        let documents = Folder::of("a.xml", &cda).with("b.xml", cda.replace("19700101", born));
        assert_eq!(documents.notes(&plain()), expected);
        let scans = Folder::of("a.dcm", &scan).with("b.hl7", message("", "7", born));
        assert_eq!(scans.notes(&plain()), expected);
    }
}

#[test]
fn one_id_with_other_record_numbers_or_in_other_letter_case_is_noted() {
    let notes = |other| Folder::of("a.ndjson", lines(&[patient("aB", "1"), other])).notes(&plain());
    let mut fuller = patient("aB", "2");
    fuller["identifier"] = json!([{"value": "2"}, {"system": "urn:m", "value": "1"}]);
    assert_eq!(notes(fuller), []);
    assert_eq!(notes(patient("aB", "2")), SHARED);
    assert_eq!(notes(about(to("Patient/Ab"))), SHARED);
}

#[test]
fn an_identifier_with_no_system_fits_only_another_with_none() {
    let bare = |value| about(json!({"identifier": {"value": value}}));
    let all = [
        bare("123"),
        about(to("Patient?identifier=123")),
        bare("456"),
        patient("a", "123"),
        json!({"resourceType": "Patient", "id": "b", "identifier": [{"value": "456"}]}),
    ];
    let folder = Folder::of("a.ndjson", lines(&all));
    assert_eq!(folder.found(&plain())[..3], ["x", "x", "patient/b, x"]);
    assert_eq!(folder.notes(&plain()), [NoteKind::DanglingReferences(2)]);
}

#[test]
fn a_placeholder_is_no_patient_and_is_counted() {
    let mut contained = about(to("#p"));
    contained["contained"] = json!([patient("p", "999-99-9999")]);
    let all = [contained, about(to("Patient/undefined")), patient("a", "999-99-9999")];
    let folder = Folder::of("a.ndjson", lines(&all));
    assert_eq!(folder.found(&plain()), ["x", "x", "patient/a"]);
    assert_eq!(folder.notes(&plain()), [NoteKind::DanglingReferences(2)]);

    let feed = ["000000", "ANONYMOUS", "0", "99999"].map(|id| message("E", id, "")).concat();
    let folder = Folder::of("a.hl7", feed);
    assert_eq!(folder.found(&plain()), ["x", "x", "patient/0, x", "patient/99999, x"]);
    assert_eq!(folder.notes(&plain()), [NoteKind::UnknownPatients(2)]);
}

#[test]
fn of_several_record_numbers_the_senders_own_is_the_keyword() {
    for facility in ["elm", "^1.2^ISO"] {
        let feed = message(facility, "5^^^OAK^MR~9^^^ELM^PI~1^^^ELM&1.2&ISO^MR", "");
        assert_eq!(Folder::of("a.hl7", feed).found(&plain()), ["patient/1, x"]);
    }
}
