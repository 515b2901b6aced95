//! The inputs in `tests/cases`, each of a kind that real exports have.

use std::path::Path;

use serde_json::Value;

use super::*;

pub(super) fn scan(folder: &Path, arguments: &[Value]) -> Import {
    let mut paths = Vec::new();
    let mut options = plain();
    let mut arguments = arguments.iter().map(|argument| argument.as_str().unwrap());
    while let Some(argument) = arguments.next() {
        match argument {
            "--split" => options.split = true,
            "--words" => options.words = true,
            "--families" => options.families = true,
            "--exclude" => options.exclude.push(arguments.next().unwrap().parse().unwrap()),
            "--patient-column" => options.patient_column = arguments.next().map(Into::into),
            "--columns" => options.columns = columns(arguments.next().unwrap()).columns,
            path => paths.push(folder.join(path)),
        }
    }
    Import::scan(&paths, &options, &|_| {}).unwrap()
}

#[test]
fn each_case_gives_its_documents_keywords_and_note() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases");
    let cases: Value =
        serde_json::from_slice(&fs::read(root.join("expected.json")).unwrap()).unwrap();
    assert_eq!(cases.as_object().unwrap().len(), 45);
    for (name, case) in cases.as_object().unwrap() {
        let import = scan(&root.join(name), case["upload"].as_array().unwrap());
        let all = documents(&import);
        assert!(case["documents"].is_null() || case["documents"] == all.len(), "{name}");
        for (keyword, count) in case["under"].as_object().into_iter().flatten() {
            let under = all.iter().filter(|one| keywords(one).contains(&keyword.as_str()));
            assert_eq!(*count, under.count(), "{name}: {keyword}");
        }
        assert!(case["note"].is_null() || !notes(&import).is_empty(), "{name}");
    }
}

#[test]
fn a_diagnosis_has_the_same_keywords_in_every_format() {
    let oid = "2.16.840.1.113883.6.90";
    let url = "http://hl7.org/fhir/sid/icd-10-cm";
    let json = format!(
        r#"{{"resourceType":"Condition","subject":{{"reference":"Patient/7"}},
        "code":{{"coding":[{{"system":"{url}","code":"M35.00","display":"Sjögren (disorder)"}}]}}}}"#
    );
    let fhir_xml = format!(
        r#"<Condition xmlns="http://hl7.org/fhir"><code><coding><system value="{url}"/>
        <code value="M3500"/><display value="Sjögren (disorder)"/></coding></code>
        <subject><reference value="Patient/7"/></subject></Condition>"#
    );
    let cda = super::xml::cda(&format!(
        r#"<observation><code code="55607006" codeSystem="2.16.840.1.113883.6.96"/>
        <value code="M35.00" codeSystem="{oid}" displayName="Sjögren (disorder)"/></observation>"#
    ));
    let folder = Folder::of("a.json", json)
        .with("b.xml", fhir_xml)
        .with("c.xml", cda)
        .with("d.hl7", "MSH|^~\\&|\rPID|||7\rDG1|1||M3500^Sjögren (disorder)^I10C\r")
        .with("e.csv", "patient,system,code,name\n7,ICD-10-CM,M3500,Sjögren (disorder)\n");
    let options = Options { patient_column: Some("patient".into()), ..columns("code,name") };
    let expected = format!(
        "{url}|m35.00, {url}|m3500, m35.00, m3500, patient/7, \
         sjogren, sjogren (disorder), sjögren, sjögren (disorder)"
    );
    assert_eq!(folder.found(&options), [expected.as_str(); 5]);
}

/// `TRACEDOOR_SAMPLES` names a folder of public samples.
#[test]
fn public_samples_are_found_under_their_patients_and_by_one_term() {
    let Some(root) = std::env::var_os("TRACEDOOR_SAMPLES").map(PathBuf::from) else { return };
    let read = |folder, options| {
        documents(&Import::scan(&[root.join(folder)], &options, &|_| {}).unwrap())
    };
    let records = read("documents", plain());
    assert_eq!(records.len(), 19);
    for record in &records {
        let text = text(record);
        let id = match text.split_once("<patientRole") {
            Some((_, role)) => role.split("extension=\"").nth(1).unwrap().split('"').next(),
            None => {
                text.split("\rPID|").nth(1).unwrap().split('|').nth(2).unwrap().split('^').next()
            }
        };
        let patients = keywords(record).into_iter().filter(|one| one.starts_with("patient/"));
        let expected = format!("patient/{}", id.unwrap().to_lowercase());
        assert_eq!(Vec::from_iter(patients), [expected], "{}", record.name);
    }
    let under = |all: &[Document], k| all.iter().filter(|one| keywords(one).contains(&k)).count();
    let bundles = read("fhir-bundles", plain());
    for all in [&bundles, &read("fhir-ndjson", plain()), &read("csv", columns("description"))] {
        assert_ne!(under(all, "viral sinusitis"), 0);
    }
    assert_eq!(under(&bundles, "1"), 0);
}
