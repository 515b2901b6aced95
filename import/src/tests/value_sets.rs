//! Value sets as their publishers, and people, write them.

use super::families::set;
use super::*;

fn warnings(text: &str) -> Vec<String> {
    CodeSet::read(&Folder::of("a.csv", text).path("a.csv")).unwrap().warnings
}

#[test]
fn the_column_of_codes_may_be_named_after_its_terminology() {
    for name in ["CTV3ID", "dmd_id", "Read Code", "SNOMED CT Concept ID", "LOINC_NUM", "medcodeid"]
    {
        let text = format!("Asthma\nterm,{name}\nGout,0071\nFlu,H33..\n");
        assert_eq!(set("a.csv", &text).unwrap(), "0071 h33..", "{name}");
        assert_eq!(warnings(&text), [""; 0]);
    }
    assert_eq!(set("a.csv", "id,icd9,icd10\n1,428.0,I50\n2,,I11\n").unwrap(), "428.0 i11 i50");
    assert_eq!(set("a.txt", "gout\nLOINC\nzip code\n").unwrap(), "gout loinc zip code");
}

#[test]
fn a_doubt_about_which_column_has_the_codes_is_told() {
    assert!(
        warnings("medcode,readcode\n78,H33..\n")[0]
            .contains(r#""readcode", and not from "medcode""#)
    );
    assert!(warnings("id,term\n195967001,Asthma\n")[0].contains(r#"the column "id""#));
}

#[test]
fn a_code_may_be_followed_by_its_text() {
    let marks = [
        " - Diabetes, type 2",
        " (Diabetes)",
        ": Diabetes",
        " Diabetes",
        "\tDiabetes",
        " |Diabetes|",
        ",Diabetes",
    ];
    for rest in marks {
        let list = String::from_iter(
            ["E11.9", "44054006", "H33..", "4548-4"].map(|code| format!("{code}{rest}\n")),
        );
        assert_eq!(set("a.txt", &list).unwrap(), "44054006 4548-4 e11.9 h33..", "{rest}");
    }
    assert_eq!(
        set("a.csv", "code\nI10 - High; E11* - Diabetes\nGout (M10.9)\n").unwrap(),
        "e11* i10 m10.9"
    );
    for text in ["type 2 diabetes", "1000 ml saline", "covid-19 vaccine", "urn:x|12"] {
        assert_eq!(set("a.txt", text).unwrap(), text);
    }
    assert_eq!(set("a.txt", "I10\nE10 - E14\n"), Err(Problem::CodeRange));
}

#[test]
fn a_listed_code_is_also_sought_in_the_spelling_that_every_upload_has() {
    assert_eq!(
        set("a.txt", "I10X\nICD10:J45\n9871-6543-21\n").unwrap(),
        "09871654321 9871-6543-21 i10 i10x icd10:j45 j45"
    );
}

#[test]
fn a_concept_set_is_sought_by_its_ids_as_well_as_its_codes() {
    let table =
        "Concept ID,Concept Code,Concept Name,Vocabulary\n201826,44054006,Diabetes,SNOMED\n";
    let browsed = "Id\tCode\tName\tDomain\tVocab\n201826\t44054006\tDiabetes\tCondition\tSNOMED\n";
    let item = r#"{"items": [{"concept": {"CONCEPT_ID": 201826, "CONCEPT_CODE": "44054006"}, "isExcluded": false}]}"#;
    let included = "Id,Code,Standard Concept Caption,Vocabulary\n201826,44054006,Standard,SNOMED\n";
    for (name, text) in
        [("a.csv", table), ("a.csv", browsed), ("a.csv", included), ("a.json", item)]
    {
        assert_eq!(set(name, text).unwrap(), "201826 44054006");
    }
    assert_eq!(set("a.json", item.replace("201826", "201826.0")).unwrap(), "201826 44054006");
    assert!(warnings("Concept Set ID,Concept ID\n1,11\n2,12\n")[0].contains("2 concept sets"));
    assert!(warnings(table)[0].contains("concept ids"));
    assert_eq!(set("a.csv", "id,code,vocabulary\n1,I10,ICD10\n").unwrap(), "i10");
    assert_eq!(set("a.json", item.replace("false", "true")), Err(Problem::Unexpanded));
}
