//! The events that each format gives.

use serde_json::{Value, json};

use super::*;

const LOINC: &str = "http://loinc.org";

fn read(name: &str, content: impl AsRef<[u8]>) -> Vec<Event> {
    Examiner::new(&[], None, None).events(name, content.as_ref(), true).events
}

/// Each event that has a code, as `kind status date codes (related) value unit`.
pub(super) fn shown(name: &str, content: impl AsRef<[u8]>) -> Vec<String> {
    let codes = |all: &[EventCode]| Vec::from_iter(all.iter().map(|one| &*one.code)).join("+");
    let show = |event: &Event| {
        let date = event.date.date().map_or("undated".into(), Date::iso);
        let mut text = format!("{} {} {date} {}", event.kind, event.status, codes(&event.codes));
        if !event.related.is_empty() {
            text += &format!(" ({})", codes(&event.related));
        }
        if let Some(value) = &event.value {
            text += &format!(" {value} {}", value.unit.as_deref().unwrap_or("-"));
        }
        text
    };
    read(name, content).iter().filter(|event| !event.codes.is_empty()).map(show).collect()
}

pub(super) fn resource(kind: &str, mut members: Value) -> Vec<String> {
    members["resourceType"] = kind.into();
    shown("a.json", members.to_string())
}

pub(super) fn concept(code: &str) -> Value {
    json!({"coding": [{"code": code}]})
}

#[test]
fn a_result_is_the_same_event_in_every_format() {
    let time = "2024-05-14T08:30:00+02:00";
    let bundle = json!({"resourceType": "Bundle", "entry": [
        {"resource": {"subject": {"reference": "Patient/7"}, "effectiveDateTime": time,
            "code": {"coding": [{"system": LOINC, "code": "1988-5", "display": "CRP"}]},
            "valueQuantity": {"value": 0.5, "comparator": "<", "unit": "mg/L"}, "resourceType": "Observation"}},
        {"resource": {"resourceType": "Patient", "id": "7", "gender": "female", "birthDate": "1970-01-01"}},
    ]});
    let fhir_xml = format!(
        r#"<Bundle xmlns="http://hl7.org/fhir"><entry><resource><Patient><id value="7"/><gender value="female"/>
        <birthDate value="1970"/></Patient></resource></entry><entry><resource><Observation><code><coding>
        <system value="{LOINC}"/><code value="1988-5"/><display value="CRP"/></coding></code>
        <subject><reference value="Patient/7"/></subject><effectiveDateTime value="{time}"/><valueQuantity>
        <value value="0.50"/><comparator value="&lt;"/><code value="mg/L"/></valueQuantity></Observation></resource></entry></Bundle>"#
    );
    let cda = xml::cda(
        r#"<observation><code code="1988-5" codeSystem="2.16.840.1.113883.6.1" displayName="CRP"/>
        <effectiveTime value="202405140830+0200"/><value xsi:type="IVL_PQ"><low value="0" unit="mg/L"/>
        <high value="0.5" unit="mg/L" inclusive="false"/></value></observation>"#,
    );
    let files = [
        ("a.json", bundle.to_string()),
        ("a.xml", fhir_xml),
        ("b.xml", cda.replace("11450-4", "30954-2").replace("<birthTime", r#"<administrativeGenderCode code="F"/><birthTime"#)),
        ("a.hl7", "MSH|^~\\&|\rPID|||7||||19700101|F\rOBX|1|SN|1988-5^CRP^LN||<^0.5|mg/L||||||||202405140830+0200\r".into()),
        ("a.csv#row-1.csv", format!("mrn,Sex,DOB,date,system,code,description,value,units\n7,F,02/03/1970,{time},LOINC,1988-5,CRP,\"<0,5\",mg/L\n")),
        ("a.csv", format!("{}7,female,1970,{time},measurement,{LOINC},1988-5,CRP,<0.5,mg/L,done\n", crate::facts::HEADER)),
    ];
    for (name, content) in files {
        assert_eq!(
            shown(name, &content),
            [format!("measurement done {time} 1988-5 <0.5 mg/L")],
            "{name}"
        );
        let Event { patient, codes, .. } = read(name, &content).remove(0);
        let patient = patient.unwrap();
        assert_eq!(
            (&*patient.id, patient.sex(), patient.birth_year()),
            ("7", Some(Sex::Female), Some(1970)),
            "{name}"
        );
        assert_eq!(
            [&codes[0].system, &codes[0].display].map(Option::as_deref),
            [Some(LOINC), Some("CRP")],
            "{name}"
        );
    }
    assert_eq!(shown("a", dicom::clean()), ["procedure done 2024-03-24 12+CT"]);
    let patient = read("a", dicom::clean()).remove(0).patient.unwrap();
    assert_eq!((patient.sex(), patient.birth_year()), (Some(Sex::Female), Some(1970)));
}

#[test]
fn a_value_is_one_finite_number() {
    let value = |text| Quantity::read(text, "").map(|value| value.to_string());
    let read = ["5", " >= 5.10", "≤5", "=-2", "5,4", "0,123", "1e3"].map(value);
    assert_eq!(read.map(Option::unwrap), ["5", ">=5.1", "<=5", "-2", "5.4", "0.123", "1000"]);
    assert!(
        ["", "NaN", "inf", "1,234", "1-2", "<>5", "5 mg", "1e999"]
            .map(value)
            .iter()
            .all(Option::is_none)
    );
}

#[test]
fn each_part_of_a_resource_is_an_event_and_a_reason_is_none() {
    let half = |code, value| json!({"code": concept(code), "valueQuantity": {"value": value, "unit": "mm[Hg]"}});
    let pressure = json!({"code": concept("1"), "bodySite": concept("4"), "component": [half("2", 120), half("3", 80)]});
    assert_eq!(
        resource("Observation", pressure),
        [
            "measurement done undated 1 (4)",
            "measurement done undated 2 120 mm[Hg]",
            "measurement done undated 3 80 mm[Hg]"
        ]
    );
    let request = json!({"medicationReference": {"reference": "#m"}, "reasonCode": [concept("2")],
        "contained": [{"resourceType": "Medication", "id": "m", "code": concept("1")}]});
    assert_eq!(resource("MedicationRequest", request), ["drug done undated 1 (2)"]);
    let entries = json!([
        {"resource": {"resourceType": "MedicationDispense", "medicationReference": {"reference": "Medication/m"}}},
        {"resource": {"resourceType": "Medication", "id": "m", "code": concept("1"), "form": concept("2")}},
    ]);
    assert_eq!(resource("Bundle", json!({"entry": entries})), ["drug done undated 1"]);
    let allergy = json!({"code": concept("1"), "reaction": [{"manifestation": [concept("2"), concept("3")]}]});
    assert_eq!(
        resource("AllergyIntolerance", allergy),
        ["allergy done undated 1", "condition done undated 2", "condition done undated 3"]
    );
}

#[test]
fn an_answer_that_says_who_someone_is_is_in_no_event() {
    let code = json!({"coding": [{"system": LOINC, "code": "45396-9"}]});
    let observation =
        json!({"code": code, "valueInteger": 999_175_017, "valueCodeableConcept": concept("2")});
    let expected = ["observation done undated 45396-9"];
    assert_eq!(resource("Observation", observation), expected);
    assert_eq!(shown("a.hl7", "MSH|^~\\&|\rOBX|1|NM|45396-9^^LN||999175017\r"), expected);
    assert_eq!(shown("observations.csv", "patient,code,value\n7,45396-9,999175017\n"), expected);
}

#[test]
fn each_resource_has_the_date_that_the_specification_gives_it() {
    let unknown = json!({"extension": [{"url": "http://hl7.org/fhir/StructureDefinition/data-absent-reason"}]});
    let dates = [
        (
            "Observation",
            json!({"effectiveTiming": {"event": ["2020", "2021"]}, "issued": "2025"}),
            "2020",
        ),
        (
            "Specimen",
            json!({"receivedTime": "2025", "collection": {"collectedPeriod": {"start": "2020"}}}),
            "2020",
        ),
        ("MedicationDispense", json!({"whenPrepared": "2019", "whenHandedOver": "2020"}), "2020"),
        ("DeviceUseStatement", json!({"recordedOn": "2025", "timingDateTime": "2020"}), "2020"),
        (
            "DocumentReference",
            json!({"date": "2025", "context": {"period": {"start": "2020"}}}),
            "2020",
        ),
        ("DetectedIssue", json!({"identifiedDateTime": "2020"}), "2020"),
        ("Media", json!({"createdDateTime": "2020", "issued": "2025"}), "2020"),
        ("NutritionOrder", json!({"dateTime": "2020"}), "2020"),
        ("Task", json!({"authoredOn": "2019", "executionPeriod": {"end": "2020"}}), "2020"),
        (
            "ServiceRequest",
            json!({"occurrenceTiming": {"repeat": {"count": 2}}, "authoredOn": "2020"}),
            "2020",
        ),
        ("Condition", json!({"onsetDateTime": "", "recordedDate": "2020"}), "2020"),
        ("Condition", json!({"_onsetDateTime": unknown, "recordedDate": "2025"}), ""),
        ("Condition", json!({"onsetAge": {"value": 5}, "recordedDate": "2025"}), ""),
        ("Procedure", json!({"performedPeriod": {"_start": unknown, "end": "2025"}}), ""),
        ("Immunization", json!({"occurrenceString": "as a child", "recorded": "2025"}), ""),
    ];
    for (kind, mut members, date) in dates {
        members["resourceType"] = kind.into();
        let found = read("a.json", members.to_string())[0].date.date();
        assert_eq!(found.map(Date::iso).unwrap_or_default(), date, "{members}");
    }
}

#[test]
fn a_date_keeps_its_precision_its_zone_and_both_of_its_readings() {
    for text in [
        "2020",
        "2020-03",
        "2020-03-24",
        "2020-03-24T00:10:05",
        "2020-03-24T23:59:59Z",
        "2020-03-24T23:30:00-03:30",
    ] {
        assert_eq!(text.parse::<Date>().unwrap().iso(), text);
    }
    let within = |since: &str, until: &str| {
        When::read("03/04/2024").is_within(since.parse().ok(), until.parse().ok())
    };
    assert_eq!(
        [within("2024", "2024-04-03"), within("2024-04", ""), within("2024-03-05", "2024-04-02")],
        [Some(true), None, Some(false)]
    );
    assert_eq!(When::read("03/04/24").is_within(None, None), None);
}

#[test]
fn no_segment_takes_the_date_of_its_message_or_of_an_update() {
    let message = |trigger, rest| {
        shown("a.hl7", format!("MSH|^~\\&|||||2025||ADT^{trigger}\rEVN||2020\rPID|||7\r{rest}\r"))
            .concat()
    };
    assert_eq!(message("A01", "DG1|1||1"), "condition done 2020 1");
    assert_eq!(message("A08", "DG1|1||1"), "condition done undated 1");
    assert_eq!(message("A01", "DG1|1||1||\"\""), "condition done undated 1");
    assert_eq!(message("A01", "AL1|1||1"), "allergy done undated 1");
    let row = "patient,extract_date,code\n7,2025-01-01,I10\n";
    assert_eq!(shown("conditions.csv#row-1.csv", row), ["condition done undated I10"]);
}

#[test]
fn each_format_says_what_was_planned_and_what_was_cancelled() {
    use Status::*;
    let statuses = |name, content: String| {
        Vec::from_iter(read(name, content).iter().map(|event| event.status))
    };
    let resources = [
        ("MedicationRequest", "stopped", "order", Done),
        ("MedicationRequest", "active", "proposal", Planned),
        ("MedicationStatement", "intended", "", Planned),
        ("MedicationDispense", "declined", "", Negated),
        ("Appointment", "booked", "", Planned),
        ("Appointment", "fulfilled", "", Done),
        ("Appointment", "noshow", "", Negated),
        ("Encounter", "planned", "", Planned),
        ("Procedure", "preparation", "", Planned),
        ("Observation", "registered", "", Planned),
        ("RiskAssessment", "final", "", Planned),
    ];
    for (kind, status, intent, expected) in resources {
        let resource = json!({"resourceType": kind, "status": status, "intent": intent});
        assert_eq!(statuses("a.json", resource.to_string()), [expected], "{resource}");
    }
    let messages: [(_, _, &[Status]); 7] = [
        ("OML^O21", "ORC|NW\rOBR|1|||1\rOBX|1||2\rSPM|1|||3", &[Planned, Done, Planned]),
        ("ORM^O01", "ORC|CA\rOBR|1|||1\rORC|SC||||CM\rOBR|2|||2", &[Negated, Done]),
        ("ORU^R01", "ORC|OC\rOBR|1|||1\rOBX|1||2\rOBR|2|||3", &[Negated, Negated, Done]),
        ("RDE^O11", "ORC|CA\rRXE||1\rORC|DC\rRXE||2", &[Negated, Done]),
        ("SIU^S12", "AIS|1||1\rAIS|2||2|||||||Complete", &[Planned, Done]),
        ("SIU^S15", "AIS|1||1", &[Negated]),
        ("ADT^A05", "DG1|1||1\rPR1|1||2", &[Done, Planned]),
    ];
    for (kind, rest, expected) in messages {
        assert_eq!(
            statuses("a.hl7", format!("MSH|^~\\&|||||||{kind}\r{rest}\r")),
            expected,
            "{kind}"
        );
    }
    let acts = r#"<substanceAdministration moodCode="INT"><code code="1"/></substanceAdministration>
        <observation moodCode="GOL"><code code="2"/></observation>
        <procedure moodCode="EVN"><code code="3"/><statusCode code="cancelled"/></procedure>"#;
    assert_eq!(statuses("a.xml", xml::cda(acts)), [Done, Planned, Negated]);
    assert_eq!(
        statuses("a.xml", xml::cda(acts).replace("11450-4", "18776-5")),
        [Planned, Planned, Negated]
    );
    let table = "mrn,code,Order Status,smoking_status\n7,1,No-show,\n7,2,Scheduled,\n7,3,Ordered,\n7,4,,Refused\n";
    assert_eq!(statuses("a.csv", table.into()), [Negated, Planned, Planned, Done]);
    assert_eq!(statuses("medications.csv", table.into())[2], Done);
}

#[test]
fn a_row_keeps_its_own_codes_apart_from_its_reason_and_its_source() {
    let rows = [
        (
            "medications.csv",
            "START,PATIENT,CODE,DESCRIPTION,REASONCODE\n2020,7,1,A,2",
            "drug done 2020 1 (2)",
        ),
        (
            "a.csv",
            "person_id,condition_concept_id,condition_type_concept_id,condition_source_value,condition_source_concept_id\n7,1.0,32020,K92.2,0",
            "condition done undated 1 (K92.2)",
        ),
        (
            "a.csv",
            "person_id,measurement_concept_id,operator_concept_id,value_as_number,unit_source_value\n7,1,4171756.0,5,g",
            "measurement done undated 1 <5 g",
        ),
        ("a.csv", "patient_num,concept_cd\n7,ICD10:E11.9", "other done undated E11.9"),
        (
            "a.csv",
            "patid,dx1,dx2\n7,I10;J45,E119",
            "condition done undated I10, condition done undated J45, condition done undated E119",
        ),
    ];
    for (file, row, expected) in rows {
        assert_eq!(shown(&format!("{file}#row-1.csv"), format!("{row}\n")).join(", "), expected);
    }
}

#[test]
fn an_event_is_under_the_keywords_of_its_own_codes() {
    let sought = ["428.0", "428*", "I10", "x1"].map(|text| text.parse().ok());
    let mut examiner = Examiner::new(&sought, None, None);
    let mut under =
        |row: &str| examiner.events("a.csv#row-1.csv", row.as_bytes(), true).events.remove(0).under;
    assert_eq!(under("patient,icd9,reason_code\n7,4280,I10\n"), [0, 1]);
    assert_eq!(under("patient,what\n7,X1\n"), [3]);
}

#[test]
fn a_fact_is_one_event_however_many_codes_it_has() {
    let fact = |second| {
        format!(
            "{}7,,,2020,drug,,1,,,,not-done\n7,,,{second},drug,,2,,,,not-done\n",
            crate::facts::HEADER
        )
    };
    assert_eq!(shown("a.csv", fact(2020)), ["drug negated 2020 1+2"]);
    assert_eq!(shown("a.csv", fact(2021)), ["drug negated 2020 1", "drug negated 2021 2"]);
    assert_eq!(read("facts/shifted-30/a.csv", fact(2020))[0].shifted, Some(30));
}
