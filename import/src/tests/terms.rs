//! Which codes and texts of FHIR count, and how they are spelt.

use serde_json::{Value, json};

use super::*;

fn of_kind(kind: &str, mut members: Value, options: &Options) -> String {
    members["resourceType"] = kind.into();
    Folder::of("a.json", members.to_string()).found(options).concat()
}

fn rule(members: Value) -> String {
    of_kind("Observation", members, &plain())
}

fn coded(system: &str, code: &str) -> Value {
    json!({"coding": [{"system": system, "code": code}]})
}

#[test]
fn a_text_stands_for_a_code_only_in_a_clinical_element() {
    let members = json!({
        "reasonCode": [{"text": "a"}], "valueCodeableConcept": {"text": "b"}, "type": {"text": "c"},
        "medication": {"concept": {"text": "d"}}, "reaction": [{"manifestation": [{"text": "e"}]}],
        "name": [{"text": "Talia Wren"}], "note": [{"text": "prose"}], "category": [{"text": "lab"}],
        "extension": [{"valueAddress": {"text": "1 Elm St"}}], "birthDate": "1970-01-01",
        "identifier": [{"type": {"text": "MRN"}}], "performer": [{"display": "Dr Holt"}],
    });
    assert_eq!(rule(members), "a, b, c, d, e");
}

#[test]
fn a_text_beside_a_null_flavour_counts_unless_it_is_filler() {
    let nulls = [
        "http://terminology.hl7.org/CodeSystem/v3-NullFlavor",
        "http://hl7.org/fhir/v3/NullFlavor",
        "http://terminology.hl7.org/CodeSystem/data-absent-reason",
        "urn:oid:2.16.840.1.113883.5.1008",
    ];
    for system in nulls {
        let beside = |text| {
            let coding = json!([{"system": system, "code": "UNK", "display": "unknown"}]);
            rule(json!({"code": {"coding": coding, "text": text}}))
        };
        assert_eq!(
            ["Latex", "Error", "[UNKNOWN]", "n/a", "--"].map(beside),
            ["latex", "", "", "", ""]
        );
    }
}

#[test]
fn a_bare_coding_counts_but_not_race_a_unit_or_a_status() {
    let snomed = |code| json!({"system": "http://snomed.info/sct", "code": code});
    let members = json!({
        "item": [{"answer": [{"valueCoding": {"code": "a"}}, {"valueCoding": {"code": "LA33-6", "display": "Yes"}}]}],
        "series": [{"laterality": snomed("7")}],
        "valueQuantity": {"value": 1.5, "system": "http://snomed.info/sct", "code": "tablet"},
        "x": {"valueCoding": {"system": "http://unitsofmeasure.org", "code": "mg"}},
        "y": {"valueCoding": {"system": "urn:oid:2.16.840.1.113883.6.238", "code": "2106-3"}},
        "class": {"system": "http://terminology.hl7.org/CodeSystem/v3-ActCode", "code": "AMB"},
        "extension": [{"extension": [{"valueCoding": snomed("white")}], "url": "urn:x:Race"}],
        "contained": [{"extension": [{"valueCoding": snomed("man")}], "resourceType": "Patient"}],
    });
    assert_eq!(rule(members), "7, a, http://snomed.info/sct|7");
}

#[test]
fn an_oid_or_hl7s_address_for_a_terminology_also_gives_its_usual_url() {
    let oid = "urn:oid:2.16.840.1.113883.6.1";
    let hosted = "http://terminology.hl7.org/CodeSystem";
    assert_eq!(
        rule(json!({"code": coded(oid, "1-8")})),
        format!("1-8, http://loinc.org|1-8, {oid}|1-8")
    );
    let lower = hosted.to_lowercase();
    assert_eq!(
        rule(json!({"code": coded(&format!("{hosted}/icd9cm"), "042")})),
        format!("042, http://hl7.org/fhir/sid/icd-9-cm|042, {lower}/icd9cm|042")
    );
    assert_eq!(
        rule(json!({"code": coded(&format!("{hosted}/mdr"), "5")})),
        format!("5, {lower}/mdr|5")
    );
}

#[test]
fn an_icd_code_is_under_both_spellings_and_a_look_alike_is_not() {
    let bare = |system, code| {
        let all = rule(json!({"code": coded(system, code)}));
        all.split(", ").filter(|one| !one.contains('|')).collect::<Vec<_>>().join(" ")
    };
    let icd9 = "http://hl7.org/fhir/sid/icd-9-cm";
    assert_eq!(bare("http://fhir.de/CodeSystem/bfarm/icd-10-gm", "T360X1A"), "t36.0x1a t360x1a");
    assert_eq!([bare(icd9, "4280"), bare(icd9, "E8490")], ["428.0 4280", "e849.0 e8490"]);
    assert_eq!(bare("urn:oid:2.16.840.1.113883.6.104", "3893"), "38.93 3893");
    assert_eq!(bare("urn:oid:2.16.840.1.113883.6.285", "J1100"), "j1100");
    assert_eq!(bare("urn:oid:2.16.840.1.113883.6.4", "B2111ZZ"), "b2111zz");
}

#[test]
fn a_short_number_in_a_claim_counts_only_with_its_system() {
    let item = json!({"item": [{"category": coded("urn:s", "1"), "productOrService": coded("urn:s", "99213")}]});
    assert_eq!(
        of_kind("ExplanationOfBenefit", item.clone(), &plain()),
        "99213, urn:s|1, urn:s|99213"
    );
    assert_eq!(rule(item), "1, 99213, urn:s|1, urn:s|99213");
}

#[test]
fn only_a_semantic_tag_is_dropped() {
    let found = ["A (Regime/Therapy)", "B(disorder)", "C (left)"]
        .map(|t| rule(json!({"code": {"text": t}})));
    assert_eq!(found, ["a, a (regime/therapy)", "b, b(disorder)", "c (left)"]);
}

#[test]
fn typographic_marks_and_latin_accents_have_plain_aliases() {
    let plainest =
        |text| aliases(&Keyword::new(text).unwrap()).first().map(|k| k.as_str().to_owned());
    let pairs = [
        ("Crohn´s", "crohn's"),
        ("Guillain–Barré", "guillain-barre"),
        ("non\u{2011}Hodgkin", "non-hodgkin"),
        ("Łokieć, hæmophilia, Sjøgren, Việt", "lokiec, haemophilia, sjogren, viet"),
    ];
    for (written, typed) in pairs {
        assert_eq!(plainest(written).unwrap(), typed);
    }
    assert_eq!([plainest("йод"), plainest("ぜんそく"), plainest("gout")], [None, None, None]);
}

#[test]
fn a_word_is_kept_whole_across_a_hyphen_or_an_apostrophe() {
    let words = Options { words: true, ..plain() };
    let found = of_kind("Flag", json!({"code": {"text": "-a COVID–19, b’s"}}), &words);
    for word in ["a", "covid-19", "covid", "19", "b's", "b"] {
        assert!(found.split(", ").any(|one| one == word), "{word}: {found}");
    }
}

#[test]
fn an_excluded_keyword_takes_its_aliases_and_families_with_it() {
    let exclude = ["B20.1", "Sjögren", "24.03.2024"].map(|one| one.parse().unwrap()).into();
    let options = Options { exclude, families: true, ..columns("code") };
    assert_eq!(Folder::of("t.csv", "code\nB20.1\nSjögren\n24.03.2024\nx\n").found(&options), ["x"]);
}

#[test]
fn a_terminology_counts_under_any_of_hl7s_addresses_for_it() {
    for (system, code, usual) in
        [("ValueSet/icd-10", "E119", "icd-10|e11.9"), ("ndc", "2-14", "ndc|2-14")]
    {
        let mut concept = coded(&format!("http://hl7.org/fhir/{system}"), code);
        concept["text"] = "x".into();
        let found = rule(json!({"code": concept}));
        assert!(found.contains(&format!("/sid/{usual}")) && found.ends_with(", x"), "{found}");
    }
}

#[test]
fn an_icd_9_procedure_has_its_dot_after_two_digits() {
    let icd9 = "http://hl7.org/fhir/sid/icd-9-cm";
    let fhir = json!({"resourceType": "Procedure", "code": coded(icd9, "3893"), "reasonCode": [coded(icd9, "4280")]});
    let cda = "<procedure><code code='3893' codeSystem='2.16.840.1.113883.6.2'/></procedure>";
    let folder = Folder::of("a.json", fhir.to_string())
        .with("b.hl7", "MSH|^~\\&|\rPR1|1||3893^^I9C\rMSH|^~\\&|\rPR1|2|I9|3893\r")
        .with("c.xml", super::xml::cda(cda));
    let found = folder.found(&plain());
    assert!(found.iter().all(|one| one.starts_with("38.93, 3893, ")), "{found:?}");
    assert!(found.len() == 4 && found[0].contains("428.0"));
}
