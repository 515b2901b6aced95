//! What counts, and what only looks as if it did not, in the words of hospitals' own exports.

use serde_json::json;

use super::events::{concept, resource, shown};
use crate::event::EventKind;
use crate::statement::Term;

fn row(file: &str, columns: &str, cells: &str) -> String {
    shown(&format!("{file}#row-1.csv"), format!("patient,code,{columns}\n7,1,{cells}\n")).concat()
}

#[test]
fn a_status_may_say_who_cancelled_and_why() {
    let statuses = [
        ("negated", "CANCELLED BY PATIENT|Patient Refused|Not given - asleep|DNA|No show (called)"),
        ("planned", "Postponed|Rescheduled"),
        ("done", "Given|Not cancelled|Not yet ruled out|Plan completed|Patient seen|Unplanned"),
    ];
    for (status, cells) in statuses {
        for cell in cells.split('|') {
            for column in ["Case Status", "MAR_ACTION"] {
                assert_eq!(
                    row("a.csv", column, cell),
                    format!("other {status} undated 1"),
                    "{cell}"
                );
            }
        }
    }
    let condition =
        json!({"code": concept("1"), "verificationStatus": {"text": "Ruled out by CT"}});
    assert_eq!(resource("Condition", condition), ["condition negated undated 1"]);
}

#[test]
fn a_file_name_gives_the_status_of_rows_that_have_none() {
    let rows = [
        ("Planned_Procedures.csv", "", "procedure planned"),
        ("Planned_Procedures.csv", "Completed", "procedure done"),
        ("cancelled operations.csv", "", "procedure negated"),
        ("operations_not_cancelled.csv", "", "procedure done"),
        ("planned_admissions.csv", "", "visit done"),
        ("ORDER_MED.csv", "Ordered", "drug done"),
        ("med_orders.csv", "Ordered", "drug done"),
    ];
    for (file, status, expected) in rows {
        assert_eq!(row(file, "status", status), format!("{expected} undated 1"), "{file}");
    }
}

#[test]
fn a_child_on_a_parents_policy_has_its_own_diagnoses() {
    assert_eq!(row("claims.csv", "relationship", "Child"), "other done undated 1");
    assert_eq!(row("a.csv", "subscriber_id,relationship", "9,Child"), "other done undated 1");
    assert_eq!(row("a.csv", "next_of_kin,relation", "A,Mother"), "other done undated 1");
    assert_eq!(row("a.csv", "relationship", "Child"), "family-history done undated 1");
}

#[test]
fn an_observation_whose_focus_is_a_relative_is_a_family_history() {
    for (focus, kind) in [
        ("RelatedPerson/1", "family-history"),
        ("https://fhir.example/r4/FamilyMemberHistory/1", "family-history"),
        ("Condition/1", "observation"),
    ] {
        let members = json!({"code": concept("1"), "focus": [{"reference": focus}]});
        assert_eq!(resource("Observation", members), [format!("{kind} done undated 1")]);
    }
}

#[test]
fn a_relatives_transplant_or_earlier_cancer_is_not_the_patients_own() {
    let names = |kind: EventKind| {
        ["Z80.3", "Z85.3", "Z94.0", "Z88.0", "Z91010"]
            .map(|code| kind.is_named_by(&Term::code(code, None, None)))
    };
    assert_eq!(names(EventKind::FamilyHistory), [true, false, false, false, false]);
    assert_eq!(names(EventKind::Allergy), [false, false, false, true, true]);
}

#[test]
fn a_vaccine_that_is_refused_or_due_and_a_charge_that_is_credited_did_not_happen() {
    let statuses = |segments: String| {
        let events = shown("a.hl7", format!("MSH|^~\\&|||||||VXU^V04\r{segments}\r"));
        Vec::from_iter(events.iter().map(|event| event.split(' ').nth(1).unwrap())).join(" ")
    };
    let dose =
        |reason: &str, end: &str| format!("RXA|0||||03^MMR^CVX{}{reason}||{end}", "|".repeat(13));
    let obx = |code: &str| format!("OBX|1|CE|{code}^^LN||03^MMR^CVX||||||F");
    assert_eq!(statuses(dose("00^Parental decision^NIP002", "")), "negated");
    assert_eq!(statuses(obx("30979-9")), "planned");
    let kind = obx("30956-7");
    let none = [dose("", "NA"), kind.clone(), obx("59784-9")].join("\r");
    assert_eq!(statuses(none.clone()), "negated negated done");
    assert_eq!(statuses([none, dose("", "CP"), kind].join("\r")), "negated negated done done done");
    let charge = |kind: &str| format!("FT1|1|||||{kind}{}44950", "|".repeat(19));
    assert_eq!(statuses([charge("CG"), charge("CD")].join("\r")), "done negated");
}

#[test]
fn the_day_on_which_a_record_was_changed_or_billed_is_not_its_events() {
    for column in ["update_date", "date_updated", "last_modified_date", "Date Exported"] {
        assert_eq!(
            row("a.csv", &format!("{column},onset_date"), "2025,2020"),
            "other done 2020 1",
            "{column}"
        );
    }
    for column in ["endoscopy_date", "viral_load_date"] {
        assert_eq!(row("a.csv", column, "2020"), "other done 2020 1", "{column}");
    }
    let procedure = json!({"date": "2020", "procedureCodeableConcept": concept("1")});
    let claim = json!({"created": "2025", "procedure": [procedure]});
    assert_eq!(resource("Claim", claim), ["procedure done 2020 1"]);
}
