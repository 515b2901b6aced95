//! Which codes an item of `codes` stands for.

use std::fs;

use super::*;

fn coded(patient: &str, system: &str, code: &str) -> String {
    format!("{patient},,,2020-01-01,condition,{system},{code},,,,done")
}

fn having(codes: Value, rows: &[String]) -> String {
    ids(&answer(json!({"index": {"codes": codes}}), rows))
}

#[test]
fn a_code_matches_in_any_spelling_and_a_family_has_its_own_code() {
    let rows = [("1", "E1165"), ("2", "E11.651"), ("3", "E11.9"), ("4", "I10X")]
        .map(|(id, code)| coded(id, "", code));
    assert_eq!(having(json!(["e11.65", "I10"]), &rows), "1 4");
    assert_eq!(having(json!("E11.65*"), &rows), "1 2");
    assert_eq!(having(json!("E11*"), &rows), "1 2 3");
}

#[test]
fn a_bare_code_in_two_systems_is_refused_until_it_names_one() {
    let rows = [coded("1", "http://snomed.info/sct", "1118084"), coded("2", "RxNorm", "1118084")];
    let refusal =
        try_answer(&question(json!({"index": {"codes": "1118084"}})), &rows).err().unwrap();
    assert!(["snomed.info", "rxnorm"].iter().all(|name| refusal.to_string().contains(name)));
    assert_eq!(having(json!("RxNorm|1118084"), &rows), "2");

    let rows = [
        coded("1", "ICD10", "C10.1"),
        coded("2", "ICD10CM", "C10.1"),
        coded("3", "ATC", "C10AA01"),
    ];
    assert_eq!(having(json!("C10.1"), &rows), "1 2");
    assert!(try_answer(&question(json!({"index": {"codes": "C10*"}})), &rows).is_err());
    assert_eq!(having(json!("ATC|C10*"), &rows), "3");
}

#[test]
fn read_codes_are_told_apart_by_letter_case() {
    let rows = [
        coded("1", "http://read.info/readv2", "137J."),
        coded("2", "http://read.info/readv2", "137j."),
    ];
    assert_eq!(having(json!("137j."), &rows), "2");
}

#[test]
fn a_concept_set_has_its_descendants_and_not_what_it_excludes_in_json_and_in_csv() {
    let item = |id, code, descendants, excluded| {
        json!({"concept": {"CONCEPT_ID": id, "CONCEPT_CODE": code, "VOCABULARY_ID": "ICD10CM"},
            "includeDescendants": descendants, "isExcluded": excluded, "includeMapped": false})
    };
    let items = [
        item(11, "E11", true, false),
        item(12, "E11.2", true, true),
        item(13, "E11.9", false, true),
        item(14, "I10", false, false),
    ];
    let table = "Concept ID;Concept Code;Vocabulary;Exclude;Descendants\r\n11;E11;ICD10CM;FALSE;TRUE\r\n\
                 12;E11.2;ICD10CM;TRUE;TRUE\r\n13;E11.9;ICD10CM;TRUE;FALSE\r\n14;I10;ICD10CM;FALSE;FALSE\r\n";
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("set.json"), json!({"items": items}).to_string()).unwrap();
    fs::write(folder.path().join("set.csv"), table).unwrap();
    let codes = [
        ("1", "", "E11.65"),
        ("2", "", "E11.22"),
        ("3", "", "E11.9"),
        ("4", "", "14"),
        ("5", "CVX", "14"),
    ];
    let rows = codes.map(|(id, system, code)| coded(id, system, code));
    for file in ["@set.json", "@set.csv"] {
        let ask =
            |codes| Question::from_json(json!({"index": {"codes": codes}}), folder.path()).unwrap();
        let question = ask(json!(file));
        assert_eq!(ids(&try_answer(&question, &rows).unwrap()), "1 4", "{file}");
        let mut sought =
            Vec::from_iter(question.sought().iter().map(|one| one.as_str().to_owned()));
        sought.sort();
        assert_eq!(sought, ["11*", "12*", "14", "e11*", "e11.2*", "i10"]);
        assert_eq!(ids(&try_answer(&ask(json!([file, "E11.9"])), &rows).unwrap()), "1 3 4");
    }
}
