//! Facts: what they hold, and what never reaches them.

use serde_json::json;

use super::*;

const PLANTED: [&str; 3] = ["Talia", "88120457", "5550142"];

pub(super) fn keyed(project: u8) -> Keyed {
    Keyed::new(move |input| blake3::keyed_hash(&[project; 32], input).into())
}

pub(super) fn facts(options: Options) -> Options {
    Options { facts: Some(Facts::new(keyed(1))), ..options }
}

fn shifted(days: u16, project: u8) -> Options {
    let facts = Facts { shift_days: days, ..Facts::new(keyed(project)) };
    Options { facts: Some(facts), ..columns("code") }
}

/// Each fact's rows, with `P` for the pseudonym of this patient.
pub(super) fn rows(all: &[Document], patient: &str) -> Vec<String> {
    let pseudonym = keyed(1).pseudonym(patient);
    let rows = |fact| {
        text(fact).strip_prefix(crate::facts::HEADER).unwrap().trim_end().replace(&pseudonym, "P")
    };
    all.iter().map(rows).collect()
}

fn events(all: &[Document]) -> Vec<Event> {
    let mut examiner = Examiner::new(&[], None, None);
    all.iter().flat_map(|one| examiner.events(&one.name, &bytes(one), true).events).collect()
}

/// One result in each format. `@` stands wherever the format has a field that a fact does not take.
fn results() -> Vec<(&'static str, String)> {
    let observation = json!({"resourceType": "Observation", "id": "@", "meta": {"source": "@"},
        "text": {"div": "@"}, "identifier": [{"value": "@"}], "note": [{"text": "@"}],
        "subject": {"reference": "Patient/88120457", "display": "@"}, "performer": [{"display": "@"}],
        "code": {"text": "@", "coding": [{"system": "http://loinc.org", "code": "1988-5", "display": "CRP"}]},
        "method": {"coding": [{"code": "5550142", "display": "@"}]}, "valueQuantity": {"value": 5, "unit": "mg/L"},
        "extension": [{"url": "@", "valueCoding": {"code": "Talia"}}], "effectiveDateTime": "2024-05-14",
        "component": [{"code": {"text": "@"}, "valueString": "5550142"}]});
    let uncoded = json!({"resourceType": "Condition", "subject": {"reference": "Patient/88120457"}, "code": {"text": "@"}});
    let patient = json!({"resourceType": "Patient", "id": "88120457", "gender": "female", "birthDate": "1970-02-03",
        "name": [{"text": "@"}], "telecom": [{"value": "@"}]});
    let fhir_xml = r#"<Bundle xmlns="http://hl7.org/fhir"><id value="@"/><entry><resource><Observation><id value="@"/>
        <code><coding><system value="http://loinc.org"/><code value="1988-5"/><display value="CRP"/></coding><text value="@"/></code>
        <subject><reference value="Patient/88120457"/></subject><effectiveDateTime value="2024-05-14"/>
        <valueQuantity><value value="5"/><unit value="mg/L"/></valueQuantity><note><text value="@"/></note></Observation></resource></entry>
        <entry><resource><Patient><id value="88120457"/><name><text value="@"/></name><gender value="female"/>
        <birthDate value="1970"/></Patient></resource></entry></Bundle>"#;
    let cda = r#"<ClinicalDocument><title>@</title><recordTarget><patientRole><id root="@" extension="88120457"/>
        <telecom value="@"/><patient><name>@</name><administrativeGenderCode code="F"/><birthTime value="19700203"/></patient>
        </patientRole></recordTarget><section><text>@</text><entry><observation><id extension="@"/>
        <code code="1988-5" codeSystem="2.16.840.1.113883.6.1" displayName="CRP"><originalText>@</originalText></code>
        <text>@</text><effectiveTime value="20240514"/><value value="5" unit="mg/L"/><targetSiteCode code="5550142" displayName="@"/>
        </observation></entry><entry><act><code displayName="@"/></act></entry></section></ClinicalDocument>"#;
    let message = "MSH|^~\\&|@|@|@|@\rPID|||88120457^^^@||@||19700203|F|||@||@\rNK1|1|@\rDG1|1||Talia|@\r\
        OBX|1|NM|1988-5^CRP^LN^^^^^^@|@|5|mg/L|@|||||||20240514|@|@\rNTE|1||@\r";
    let table = "mrn,name,phone,sex,dob,date,system,code,description,value,unit,note,zip_code,reason_code,@\n\
        88120457,@,5550142,F,1970-02-03,2024-05-14,LOINC,1988-5,CRP,5,mg/L,@,5550142,5550142,@\n\
        88120457,@,5550142,F,1970-02-03,2024-05-14,,Talia,@,,,,,,\n";
    vec![
        ("ndjson", format!("{observation}\n{uncoded}\n{patient}\n")),
        ("json", json!([observation, uncoded, patient]).to_string()),
        ("xml", fhir_xml.into()),
        ("ccd", cda.into()),
        ("hl7", message.into()),
        ("csv", table.into()),
    ]
}

fn assert_nothing_is_planted_in(all: &[Document]) {
    assert!(!all.is_empty());
    for fact in all {
        let visible = [&fact.name, &text(fact), &keywords(fact).join(" ")]
            .map(|text| text.to_lowercase())
            .concat();
        assert!(
            PLANTED.iter().all(|planted| !visible.contains(&planted.to_lowercase())),
            "{visible}"
        );
    }
}

#[test]
fn a_fact_is_the_same_from_every_format_and_holds_nothing_else_of_its_source() {
    let planted = PLANTED.join(" ");
    let mut ids = BTreeSet::new();
    for (extension, content) in results() {
        let content = content.replace('@', &planted);
        let name = format!("{planted}/{planted}.{extension}");
        let packed = archives::zip(&[(&name, content.as_bytes())]);
        let chosen = if extension == "csv" { columns("code,description") } else { plain() };
        for folder in [Folder::of(&name, &content), Folder::of(&format!("{planted}.zip"), packed)] {
            let all = folder.read(&facts(Options { words: true, split: true, ..chosen.clone() }));
            assert_nothing_is_planted_in(&all);
            let expected =
                "P,female,1970,2024-05-14,measurement,http://loinc.org,1988-5,CRP,5,mg/L,done";
            assert_eq!(rows(&all, "Patient/88120457"), [expected], "{extension}");
            ids.insert(all[0].id().unwrap());
            let feed = Some(Feed::new(&planted, keyed(1)));
            assert_nothing_is_planted_in(&folder.read(&facts(Options { feed, ..chosen.clone() })));
        }
    }
    assert_eq!(ids.len(), 1);
}

#[test]
fn a_scan_is_one_procedure_and_a_letter_is_no_fact() {
    let scan = Folder::of("Talia.dcm", dicom::clean()).with("Talia.pdf", "%PDF-");
    let import = scan.scan(&facts(tagged("k"))).unwrap();
    let all = documents(&import);
    assert_nothing_is_planted_in(&all);
    let rows_of_7 =
        ["http://snomed.info/sct,12", "http://dicom.nema.org/resources/ontology/DCM,CT"]
            .map(|code| format!("P,female,1970,2024-03-24,procedure,{code},,,,done"));
    assert_eq!(
        (rows(&all, "Patient/7"), skips(&import)),
        (vec![rows_of_7.join("\n")], vec![(SkipReason::NoEvents, 1)])
    );
}

#[test]
fn an_omop_fact_has_its_concept_that_concepts_code_and_its_person() {
    let import = omop::folder().scan(&facts(omop::omop())).map(|import| skips(&import)).unwrap();
    assert_eq!(import, [(SkipReason::NoCode, 1), (SkipReason::NotOmop, 1)]);
    let all = omop::folder().read(&facts(omop::omop()));
    assert_eq!(
        rows(&all, "Patient/263"),
        [
            "P,female,1963,2011-10-10,condition,https://athena.ohdsi.org,192671,Gastrointestinal hemorrhage,,,done\n\
             P,female,1963,2011-10-10,condition,http://snomed.info/sct,74474003,Gastrointestinal hemorrhage,,,done",
            "P,female,1963,2013-05-06,measurement,https://athena.ohdsi.org,3004410,Hemoglobin A1c,6.5,%,done\n\
             P,female,1963,2013-05-06,measurement,http://loinc.org,4548-4,Hemoglobin A1c,6.5,%,done",
        ]
    );
}

#[test]
fn a_fact_reads_back_as_the_event_that_it_was_made_from() {
    let table = "patient,date,kind,icd9,description,value,unit,status\n\
        7,2020-03-24T10:00:00-05:00,drug,4280,\"a, \"\"b\"\"\nc\",>=-1.5,\"m,g\",cancelled\n\
        7,03/04/2020,allergy,I10,=1,,,planned\n7,2020-03,family-history,V16.3,,,,\n7,,,J45,,1e-7,,\n";
    let folder = Folder::of("a.csv", table);
    let sources = events(&folder.read(&columns("icd9,description")));
    let read = events(&folder.read(&facts(columns("icd9,description"))));
    assert_eq!(read.len(), 4);
    for (source, fact) in sources.into_iter().zip(read) {
        assert_eq!(source.date.date().map(Date::iso), fact.date.date().map(Date::iso));
        assert!(Event { patient: None, ..source } == Event { patient: None, ..fact });
    }
}

#[test]
fn a_pseudonym_depends_on_the_project_the_base_and_the_surviving_id() {
    let uuid = "cb5696d9-a0de-4f49-94f9-433f96a28eb0";
    let pseudonym = |rows: &str, options: &Options| {
        let all = Folder::of("a.csv", format!("patient,code,merged_into\n{rows}\n")).read(options);
        keywords(&all[0]).last().unwrap().strip_prefix("patient/").unwrap().to_owned()
    };
    let usual = facts(columns("code"));
    let based = Options { patient_base: Some("https://elm.example".into()), ..usual.clone() };
    assert_eq!(pseudonym("7,I10,", &usual), keyed(1).pseudonym("Patient/7"));
    assert_eq!(pseudonym("7,I10,", &shifted(0, 2)), keyed(2).pseudonym("Patient/7"));
    assert_ne!(keyed(1).pseudonym("Patient/7"), keyed(2).pseudonym("Patient/7"));
    assert_eq!(pseudonym("7,I10,", &based), keyed(1).pseudonym("https://elm.example/Patient/7"));
    assert_eq!(pseudonym("6,I10,\n6,,7", &usual), keyed(1).pseudonym("Patient/7"));
    assert_eq!(
        pseudonym(&format!("{},I10,", uuid.to_uppercase()), &usual),
        keyed(1).pseudonym(&format!("Patient/{uuid}"))
    );
}

#[test]
fn all_of_a_patients_days_move_alike_and_lose_their_time() {
    let folder = Folder::of(
        "a.csv",
        "patient,date,code\n7,2020-03-01T23:00:00Z,I10\n7,2020-03-11,I10\n7,2020-03,I10\n7,03/04/2020,I10\n",
    );
    let read = events(&folder.read(&shifted(30, 1)));
    let days = jiff::Span::new().days(keyed(1).shift("Patient/7", 30));
    let [first, second] =
        [1, 11].map(|day| Some((jiff::civil::date(2020, 3, day) + days).to_string()));
    assert_ne!(days.get_days(), 0);
    assert_eq!(
        Vec::from_iter(read.iter().map(|one| one.date.date().map(Date::iso))),
        [first, second, None, None]
    );
    assert!(read.iter().all(|one| one.shifted == Some(30) && !one.date.is_ambiguous()));
    let shifts =
        BTreeSet::from_iter((0..200).map(|id| keyed(1).shift(&format!("Patient/{id}"), 2)));
    assert_eq!(Vec::from_iter(shifts), [-2, -1, 0, 1, 2]);
}

#[test]
fn sex_and_birth_come_from_any_file_of_the_upload_or_from_the_caller() {
    let folder = Folder::of("conditions.csv", "PATIENT,CODE\n7,I10\n,I10\n")
        .with("patients.csv", "Id,BIRTHDATE,GENDER\n7,1970-02-03,M\n");
    for paths in [&[""][..], &["conditions.csv", "patients.csv"]] {
        let import = folder.scan_paths(paths, &facts(columns("code"))).unwrap();
        assert_eq!(rows(&documents(&import), "Patient/7"), ["P,male,1970,,condition,,I10,,,,done"]);
        assert_eq!(skips(&import), [(SkipReason::NoPatient, 1)]);
        let later = facts(Options { people: import.people().clone(), ..columns("code") });
        let delta = folder.scan_paths(&["conditions.csv"], &later).unwrap();
        assert_eq!(rows(&documents(&delta), "Patient/7"), ["P,male,1970,,condition,,I10,,,,done"]);
    }
}

#[test]
fn a_result_that_is_a_date_is_left_out_if_dates_are_shifted() {
    let has_value = |value: &str, unit: &str, days| {
        let table = format!("patient,date,code,value,unit\n7,2024-05-20,81954-0,{value},{unit}\n");
        events(&Folder::of("a.csv", table).read(&shifted(days, 1)))[0].value.is_some()
    };
    for (value, unit) in [("20240520", ""), ("20240520", "date"), ("20240520093000", "")] {
        assert!(!has_value(value, unit, 30) && has_value(value, unit, 0), "{value}");
    }
    for (value, unit) in [("20240520", "copies/mL"), ("20000000", ""), ("2024", "")] {
        assert!(has_value(value, unit, 30), "{value}");
    }
}

#[test]
fn facts_take_no_manifest() {
    let folder = Folder::of("a.csv", "patient,code\n7,I10\n").with("m.csv", "a.csv,Talia\n");
    let options = Options { manifest: Some(folder.path("m.csv")), ..facts(columns("code")) };
    assert!(matches!(folder.scan(&options), Err(Error::FactsWithManifest)));
}
