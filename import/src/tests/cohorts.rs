//! Whom a search for patients counts, from the files to the cohort.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::{Value, json};

use super::*;

/// The patients that `arguments` find, which are those of `search --patients`.
fn cohort(all: &[Document], arguments: &[&str]) -> Vec<String> {
    let mut typed = Vec::new();
    let mut flags = BTreeMap::<_, Vec<_>>::new();
    let mut arguments = arguments.iter().copied().filter(|argument| *argument != "--patients");
    while let Some(argument) = arguments.next() {
        match argument.strip_prefix("--") {
            Some(flag) => flags.entry(flag).or_default().push(arguments.next().unwrap()),
            None => typed.push(argument.to_owned()),
        }
    }
    let given = |flag| flags.get(flag).into_iter().flatten();
    let kinds = Vec::from_iter(given("kind").map(|kind| kind.parse().unwrap()));
    let statuses = Vec::from_iter(given("status").map(|status| status.parse().unwrap()));
    let since = given("since").next().map(|date| date.parse().unwrap());
    let wanted = BTreeSet::from_iter(0..typed.len());
    typed.extend(given("not").map(ToString::to_string));

    let sought = Vec::from_iter(typed.iter().map(|text| Keyword::new(text).ok()));
    let mut examiner = Examiner::new(&sought, None, None).spelled(&typed);
    let mut charts = BTreeMap::<_, BTreeSet<_>>::new();
    for document in all {
        let is_under = |at: &usize| document.keywords.contains(sought[*at].as_ref().unwrap());
        let under = Vec::from_iter((0..sought.len()).filter(is_under));
        for one in examiner.examine(&document.name, &bytes(document), true, &under).mentions {
            let is_dated = since.is_none() || one.date.is_within(since, None) == Some(true);
            if is_dated && one.has_kind(&kinds) && one.has_status(&statuses) && !one.other_case {
                for patient in one.patients.iter() {
                    charts
                        .entry(format!("Patient/{}", patient.id))
                        .or_default()
                        .insert(one.keyword);
                }
            }
        }
    }
    charts.into_iter().filter(|(_, under)| *under == wanted).map(|(id, _)| id).collect()
}

#[test]
fn each_case_finds_its_patients() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases");
    let cases: Value =
        serde_json::from_slice(&fs::read(root.join("cohorts.json")).unwrap()).unwrap();
    assert_eq!(cases.as_object().unwrap().len(), 9);
    for (name, case) in cases.as_object().unwrap() {
        let all = documents(&cases::scan(&root.join(name), case["upload"].as_array().unwrap()));
        for search in case["searches"].as_array().unwrap() {
            let arguments = search["search"].as_array().unwrap().iter();
            let arguments = Vec::from_iter(arguments.filter_map(Value::as_str));
            let under = all.iter().filter(|one| keywords(one).contains(&arguments[0]));
            match search.get("patients") {
                Some(patients) => {
                    assert_eq!(*patients, json!(cohort(&all, &arguments)), "{name}: {search}")
                }
                None => assert_eq!(search["count"], under.count(), "{name}"),
            }
        }
    }
}

/// Those of the `searches` that find the one patient of a file. A comma separates their arguments.
fn counted<'a>(name: &str, content: impl AsRef<[u8]>, searches: &[&'a str]) -> Vec<&'a str> {
    let options = if name.ends_with(".csv") { columns("code,term") } else { plain() };
    let folder = Folder::of(name, content);
    let all = folder.read(&Options { words: true, ..options });
    let finds = |search: &&str| !cohort(&all, &Vec::from_iter(search.split(','))).is_empty();
    searches.iter().copied().filter(finds).collect()
}

#[test]
fn a_patient_has_the_allergy_and_the_reaction_but_not_the_allergen() {
    let searches = ["70", "penicillin", "71", "allergy to penicillin", "72", "70,--kind,allergy"];
    let concept = |code, display| json!({"coding": [{"code": code, "display": display}]});
    let allergy = |code| {
        json!({"resourceType": "AllergyIntolerance", "patient": {"reference": "Patient/7"}, "code": code,
            "reaction": [{"manifestation": [concept("72", "Hives")]}]})
    };
    let allergies =
        [concept("70", "Penicillin"), concept("71", "Allergy to penicillin")].map(allergy);
    let entries = allergies.clone().map(|resource| json!({"resource": resource}));
    let observation = |value| {
        format!(
            r#"<observation><participant typeCode="CSM"><participantRole><playingEntity><code {value}/>
            </playingEntity></participantRole></participant><entryRelationship typeCode="MFST">
            <observation><value code="72"/></observation></entryRelationship></observation>"#
        )
    };
    let allergens = [
        r#"code="70" displayName="Penicillin""#,
        r#"code="71" displayName="Allergy to penicillin""#,
    ];
    let files = [
        ("a.ndjson", format!("{}\n{}", allergies[0], allergies[1])),
        ("a.json", json!({"resourceType": "Bundle", "entry": entries}).to_string()),
        ("a.xml", xml::cda(&allergens.map(observation).concat())),
        ("a.hl7", "MSH|^~\\&|\rPID|||7\rAL1|1||70^Penicillin\rIAM|1||71^Allergy to penicillin\rDG1|1||72\r".into()),
    ];
    for (name, content) in files {
        assert_eq!(counted(name, content, &searches), searches[2..], "{name}");
    }
    let table = "patient,code,term\n7,70,Penicillin\n7,71,Allergy to penicillin\n";
    assert_eq!(
        counted("allergies.csv", table, &searches),
        ["71", "allergy to penicillin", searches[5]]
    );
}

#[test]
fn a_relatives_disease_counts_only_if_it_is_asked_for() {
    let searches = ["70", "70,--kind,condition", "70,--kind,family-history"];
    let files = [
        ("a.xml", r#"<FamilyMemberHistory xmlns="http://hl7.org/fhir"><patient><reference value="Patient/7"/></patient>
            <condition><code><coding><code value="70"/></coding></code></condition></FamilyMemberHistory>"#.into()),
        ("a.json", json!({"resourceType": "Observation", "subject": {"reference": "Patient/7"},
            "code": {"coding": [{"code": "10157-6"}]}, "valueCodeableConcept": {"coding": [{"code": "70"}]}}).to_string()),
        ("b.json", json!({"resourceType": "List", "subject": {"reference": "Patient/7"}, "contained": [
            {"condition": [{"code": {"coding": [{"code": "70"}]}}], "resourceType": "FamilyMemberHistory"}]}).to_string()),
        ("b.xml", xml::cda(r#"<organizer><subject><relatedSubject><code code="MTH"/></relatedSubject></subject>
            <component><observation><templateId root="2.16.840.1.113883.10.20.22.4.4"/><value code="70"/></observation></component></organizer>"#)),
        ("c.xml", xml::cda(r#"<observation><value code="70"/></observation>"#).replace("11450-4", "10157-6")),
        ("a.hl7", "MSH|^~\\&|\rPID|||7\rOBX|1|CWE|10157-6^^LN||70\r".into()),
        ("a.csv", "patient,code,term,relationship\n7,70,,Maternal grandmother\n".into()),
        ("b.csv", "patient,code,term,type\n7,70,,Family history\n".into()),
        ("family_history_conditions.csv", "patient,code,term\n7,70,\n".into()),
        ("c.csv", "person_id,observation_concept_id,code,term\n7,4167217,70,\n".into()),
    ];
    for (name, content) in files {
        assert_eq!(counted(name, content, &searches), searches[2..], "{name}");
    }
    let own = "patient,code,term,relationship\n7,70,,Self\n";
    assert_eq!(counted("diagnoses.csv", own, &searches), searches[..2]);
}

#[test]
fn the_reason_for_a_plan_counts_and_so_does_what_a_plan_has_carried_out() {
    let concept = |code| json!({"coding": [{"code": code}]});
    let subject = json!({"reference": "Patient/7"});
    let request = |status| {
        json!({"resourceType": "ServiceRequest", "subject": subject, "status": status,
            "code": concept("70"), "reasonCode": [concept("71")]})
        .to_string()
    };
    let searches = ["70", "71", "72", "Patient/7"];
    assert_eq!(counted("a.json", request("active"), &searches), ["71", "Patient/7"]);
    assert_eq!(counted("a.json", request("completed"), &searches), ["70", "71", "Patient/7"]);
    assert_eq!(counted("a.json", request("revoked"), &searches), [""; 0]);
    let activity = |code, status| json!({"detail": {"code": concept(code), "status": status}});
    let plan = json!({"resourceType": "CarePlan", "subject": subject, "category": [concept("71")],
        "activity": [activity("70", "not-started"), activity("72", "completed")]});
    assert_eq!(counted("a.json", plan.to_string(), &searches), searches[1..]);
    let order = format!("MSH|^~\\&|||||||ORM^O01\rPID|||7\rOBR|1|||70{}71\r", "|".repeat(27));
    assert_eq!(counted("a.hl7", order, &searches), ["71", "Patient/7"]);
}

#[test]
fn only_read_codes_are_told_apart_by_letter_case() {
    let searches =
        ["137J.", "137j.", "C10Fj", "C10FJ", "e11.9", "hba1c", "xanax", "XaIQI", "XaIQi"];
    let table = "patient,code,term\n7,137J.,\n7,C10FJ,\n7,E11.9,\n7,HbA1c,\n7,Xanax,\n7,XaIQi,\n";
    assert_eq!(
        counted("a.csv", table, &searches),
        ["137J.", "C10FJ", "e11.9", "hba1c", "xanax", "XaIQi"]
    );
    let message = "MSH|^~\\&|\rPID|||7\rDG1|1||C10FJ^^RC\rDG1|2||137j.^^RC\r";
    assert_eq!(
        counted("a.hl7", message, &["c10fj", "C10FJ", "137J.", "137j."]),
        ["C10FJ", "137j."]
    );
}
