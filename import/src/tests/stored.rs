//! What a search learns from a stored document.

use serde_json::{Value, json};

use super::*;

/// Each mention as `patient date`, with `not`, `assumed` or `unsure` where that is so.
fn examine(name: &str, content: impl AsRef<[u8]>, keyword: &str) -> Vec<String> {
    let mut examiner = Examiner::new(&[keyword.parse().ok()], None, None);
    let mut all = shown(examiner.examine(name, content.as_ref(), true, &[0]));
    all.sort();
    all.dedup();
    all
}

fn shown(found: Mentions) -> Vec<String> {
    let shown = |Mention { patients, date, status, unsure, .. }: &Mention| {
        let date = date.date().map_or(format!("{date:?}"), |date| date.to_string());
        let assumed = patients.iter().any(|one| one.assumed);
        let marks =
            [(*status == Status::Negated, " not"), (assumed, " assumed"), (*unsure, " unsure")];
        let marks = String::from_iter(marks.iter().filter(|(so, _)| *so).map(|(_, mark)| *mark));
        format!("{} {date}{marks}", patients.first().map_or("nobody", |one| &one.id))
    };
    found.mentions.iter().map(shown).collect()
}

fn resource(mut members: Value) -> String {
    members["resourceType"] = "Condition".into();
    examine("a.ndjson#line-1.json", members.to_string(), "k").concat()
}

#[test]
fn a_resource_alone_names_its_patient_only_by_an_id_or_a_uuid() {
    let urls = [
        "https://a.example/Patient/7/_history/1",
        "urn:uuid:7",
        "Patient?identifier=7",
        "#7",
        "Group/7",
    ];
    let found = urls.map(|url| resource(json!({"subject": {"reference": url}})));
    assert_eq!(
        found,
        ["7 Unknown", "7 Unknown assumed", "nobody Unknown", "nobody Unknown", "nobody Unknown"]
    );
}

#[test]
fn the_date_is_when_it_happened_and_never_a_birth_or_an_export() {
    let dates = [
        (
            json!({"recordedDate": "2021-01-01", "onsetDateTime": "2019-12-31T23:00:00-05:00"}),
            "2019-12-31",
        ),
        (json!({"performedPeriod": {"end": "2021", "start": "2020-02"}}), "2020-02"),
        (json!({"issued": "2021-01-01", "contained": [{"date": "1999"}]}), "2021-01-01"),
        (
            json!({"birthDate": "1970-01-01", "meta": {"date": "2021"}, "note": [{"date": "2021"}]}),
            "Unknown",
        ),
    ];
    for (members, date) in dates {
        assert_eq!(resource(members), format!("nobody {date}"));
    }
}

#[test]
fn each_format_says_when_a_statement_is_denied() {
    let denials = [
        json!({"verificationStatus": {"coding": [{"code": "refuted"}]}}),
        json!({"verificationStatus": "entered-in-error"}),
        json!({"status": "not-done"}),
        json!({"doNotPerform": true}),
    ];
    assert_eq!(denials.map(resource), ["nobody Unknown not"; 4]);
    let others = [
        json!({"status": "stopped"}),
        json!({"notGiven": false}),
        json!({"contained": [{"status": "not-done"}]}),
    ];
    assert_eq!(others.map(resource), ["nobody Unknown"; 3]);

    let entry = r#"<act negationInd="true"><effectiveTime><low value="2020"/></effectiveTime>
        <observation><value code="a"/></observation></act><act><code code="b"/></act>"#;
    assert_eq!(
        ["a", "b"].map(|k| examine("a.xml", super::xml::cda(entry), k).concat()),
        ["7 2020 not", "7 Unknown"]
    );
    let message = "MSH|^~\\&|||||20240101\rPID|||7\rOBR|1||||||202003\rOBX|1||a||||||||W\rPID|||8\rDG1|1||b\r";
    assert_eq!(
        ["a", "b"].map(|k| examine("f#message-1.hl7", message, k).concat()),
        ["7 2020-03 not", "8 Unknown"]
    );
    assert_eq!(
        examine("t.csv#row-1.csv", "mrn,status\n7,Entered in error\n", "k"),
        ["7 Unknown not"]
    );
}

#[test]
fn in_a_bundle_each_keyword_is_that_of_its_own_statement() {
    let condition = |to, code, date, status| {
        json!({"resource": {"resourceType": "Condition", "subject": {"reference": to}, "onsetDateTime": date,
            "verificationStatus": status, "code": {"coding": [{"code": code}]}}})
    };
    let drug = json!({"fullUrl": "urn:uuid:m", "resource": {"resourceType": "Medication", "code": {"text": "Warfarin 5"}}});
    let request = json!({"resource": {"resourceType": "MedicationRequest", "status": "entered-in-error",
        "subject": {"reference": "urn:uuid:p"}, "medicationReference": {"reference": "urn:uuid:m"}}});
    let mut entries = vec![
        condition("urn:uuid:p", "E11.9", "2010", "confirmed"),
        condition("urn:uuid:p", "I10", "2022", "refuted"),
        drug,
        request,
        json!({"fullUrl": "urn:uuid:p", "resource": {"resourceType": "Patient", "id": "wren"}}),
    ];
    let under = |entries: &[Value], keyword| {
        examine("b.json", json!({"resourceType": "Bundle", "entry": entries}).to_string(), keyword)
            .join("; ")
    };
    assert_eq!(under(&entries, "E11*"), "wren 2010");
    assert_eq!(under(&entries, "I10"), "wren 2022 not");
    assert_eq!(under(&entries, "warfarin"), "wren Unknown not");
    assert_eq!(under(&entries, "by hand"), "wren 2010-01-01/2022-12-31 unsure");
    entries.push(condition("Patient/holt", "I10", "2023", "confirmed"));
    assert_eq!(under(&entries, "I10"), "holt 2023; wren 2022 not");
    assert_eq!(under(&entries, "https://elm.example/Patient/holt"), "holt 2023");
    assert_eq!(under(&entries, "by hand"), "nobody 2010-01-01/2023-12-31 unsure");
}

#[test]
fn the_usual_columns_are_known_and_others_can_be_named() {
    let rows = [
        "STOP,START,PATIENT\n2022-01-01,2020-03-24,7\n",
        "Id,BIRTHDATE,DATE\n7,1970-01-01,2020-03-24\n",
        "condition_end_date,person_id,condition_start_date\n2022-01-01,7.0,2020-03-24\n",
        "row_id,subject_id,hadm_id,charttime\n1,7,2,2020-03-24 10:00:00\n",
        "record_id,birth_date,\"a\nb\",attendance_date\n7,1970-01-01,\"x\ny\",3/24/2020\n",
    ];
    assert_eq!(rows.map(|row| examine("t.csv#row-1.csv", row, "k").concat()), ["7 2020-03-24"; 5]);
    assert_eq!(examine("t.csv#row-1.csv", "patient,date\n,03/04/20\n", "k"), ["nobody Ambiguous"]);
    assert_eq!(examine("t.csv", "patient;code\n7;a\n8;b\n", "b"), ["8 Unknown"]);
    let mut named = Examiner::new(&[None], Some("Who".into()), Some("seen".into()));
    assert_eq!(
        shown(named.examine("t#row-1.csv", b"patient,who,seen\n1,7,2020\n", true, &[0])),
        ["7 2020"]
    );
}

#[test]
fn what_cannot_be_read_names_nobody() {
    for (name, content) in
        [("a.pdf", "%PDF-"), ("a.json", r#"{"resourceType":"Patient","id":"7""#), ("a.csv", "")]
    {
        assert_eq!(examine(name, content, "k"), ["nobody Unknown"]);
    }
    let mut examiner = Examiner::new(&[None], None, None);
    let mut start = |name, bytes: &[u8]| shown(examiner.examine(name, bytes, false, &[0])).concat();
    assert_eq!(start("a.csv", b"patient\n7\n"), "nobody Unknown");
    assert_eq!(start("a", &super::dicom::clean()), "7 2024-03-24");
}

#[test]
fn little_is_held_of_a_document_that_cannot_be_read_whole() {
    let heads = [("a.pdf", &b"%PDF-"[..]), ("a", &super::dicom::clean()), ("a.json", b"{")];
    assert_eq!(
        heads.map(|(name, head)| Examiner::needs(name, head, 100 << 20)),
        [0, 16 << 20, 100 << 20]
    );
    assert_eq!(heads.map(|(name, head)| Examiner::needs(name, head, 1 << 30)), [0, 16 << 20, 0]);
}

#[test]
fn a_bound_counts_whole_and_a_date_that_straddles_it_is_neither_in_nor_out() {
    let within = |[date, since, until]: [&str; 3]| {
        date.parse::<Date>().unwrap().is_within(since.parse().ok(), until.parse().ok())
    };
    assert_eq!(within(["2020-12-31T23:59:00-05:00", "2020", "2020-12-31"]), Some(true));
    assert_eq!(within(["2020-01-01T01:00:00+02:00", "2020-01-01", ""]), Some(true));
    assert_eq!(within(["2020-01-01T01:00:00+02:00", "2020-01-01T00:00:00Z", ""]), Some(false));
    assert_eq!(within(["2020-01-01 1:00 PM", "", "2020-01-01T12:59"]), Some(false));
    assert_eq!(within(["2020", "2020-06", ""]), None);
    assert_eq!(within(["2019", "2020-06", ""]), Some(false));
    assert!(
        ["03/04/2020", "2020-13", "2020-01-01T25:00", "soon"]
            .iter()
            .all(|t| t.parse::<Date>().is_err())
    );
}

#[test]
fn no_patient_of_a_message_takes_the_admission_of_another() {
    let admitted = |year| format!("PV1{}{year}\r", "|".repeat(44));
    let visits = [(7, admitted(2010)), (8, admitted(2020)), (9, String::new())];
    let visits = visits.map(|(id, visit)| format!("PID|||{id}\r{visit}DG1|1||a\r"));
    let message = format!("MSH|^~\\&|||||2024\r{}", visits.concat());
    assert_eq!(examine("f#message-1.hl7", message, "a"), ["7 2010", "8 2020", "9 Unknown"]);
}

#[test]
fn only_a_uuid_is_one_patient_in_either_letter_case() {
    let uuid = "cb5696d9-a0de-4f49-94f9-433f96a28eb0";
    let row = |id: &str| examine("t.csv#row-1.csv", format!("patient\n{id}\n"), "k").concat();
    assert_eq!(row(&uuid.to_uppercase()), format!("{uuid} Unknown"));
    assert_eq!(row("aB-1"), "aB-1 Unknown");
}

#[test]
fn a_named_column_that_no_table_has_is_reported() {
    let mut all = [(); 3].map(|()| Examiner::new(&[None], Some("Who".into()), Some("sean".into())));
    assert!(Examiner::absent_columns(&all).is_empty());
    all[1].examine("t#row-1.csv", b"who,seen\n7,2020\n", true, &[0]);
    all[2].examine("u.csv", b"patient,date\n7,2020\n", true, &[0]);
    assert_eq!(Examiner::absent_columns(&all), ["sean"]);
}

#[test]
fn an_id_with_no_authority_is_its_senders() {
    let issuer = |id: &str| {
        let message = format!("MSH|^~\\&|A|ELM\rPID|||{id}\rDG1|1||a\r");
        let mut examiner = Examiner::new(&["a".parse().ok()], None, None);
        examiner.examine("a.hl7", message.as_bytes(), true, &[0]).mentions[0].patients[0]
            .issuer
            .clone()
    };
    assert_eq!(["7", "7^^^OAK"].map(issuer), [Some("ELM".into()), Some("OAK".into())]);
}
