//! Withheld codes, lists of patients, and opt-outs.

use serde_json::json;

use super::facts::{facts, rows};
use super::*;

fn withholding(codes: &str, options: Options) -> Options {
    Options { withhold: codes.split(',').map(|code| code.parse().unwrap()).collect(), ..options }
}

fn only(ids: &str, options: Options) -> Options {
    Options { only_patients: Some(ids.split(',').collect()), ..options }
}

fn without(ids: &str, options: Options) -> Options {
    Options { opted_out: ids.split(',').collect(), ..options }
}

/// Patient 7 has I10, and has B20.1 somewhere. Patient 8 has only I10.
fn records() -> Folder {
    let concept =
        |code| json!({"coding": [{"system": "http://hl7.org/fhir/sid/icd-10", "code": code}]});
    let resource = |id, reason| json!({"resourceType": "Procedure", "subject": {"reference": format!("Patient/{id}")}, "code": concept("I10"), "reasonCode": concept(reason)});
    let act = |site| {
        xml::cda(&format!(r#"<act><code code="I10"/><targetSiteCode code="{site}"/></act>"#))
    };
    let message =
        |id, reason| format!("MSH|^~\\&|\rPID|||{id}\rRXO|I10{}{reason}\r", "|".repeat(19));
    Folder::of("a.ndjson", format!("{}\n{}\n", resource(7, "B20.1"), resource(8, "")))
        .with("b7.xml", act("B201"))
        .with("b8.xml", act("").replace("extension=\"7\"", "extension=\"8\""))
        .with("c.hl7", message(7, "b20.1") + &message(8, ""))
        .with("d.csv", "patient,code,reason_code\n7,I10,ICD10:B20.1\n8,I10,\n")
        .with("e.csv", "patient,code,other\n7,I10,B201\n8,I10,\n")
}

const OF_8: [&str; 5] =
    ["a.ndjson#line-2.json", "b8.xml", "c.hl7#message-2.hl7", "d.csv#row-2.csv", "e.csv#row-2.csv"];

#[test]
fn a_withheld_code_takes_its_document_or_its_event_in_every_format_role_and_spelling() {
    let folder = records();
    for code in ["B20.1", "b201", "B20*", "B2*", "B20.1*", "http://hl7.org/fhir/sid/icd-10|B20.1"] {
        let import = folder.scan(&withholding(&format!("{code},B21"), columns("code"))).unwrap();
        assert_eq!(names(&documents(&import)), OF_8, "{code}");
        assert_eq!(
            (import.summary().withheld, &import.summary().unmatched_codes[..]),
            (5, &["B21".parse().unwrap()][..])
        );
        let all = folder.read(&facts(withholding(code, columns("code"))));
        assert!(
            all.len() == 5 && rows(&all, "Patient/8").iter().all(|row| row.starts_with("P,")),
            "{code}"
        );
    }
    assert_eq!(folder.read(&withholding("B20", columns("code"))).len(), 10);
}

#[test]
fn a_family_withholds_all_that_one_of_its_codes_does() {
    let concepts = ["urn:oid:1.2.276.0.76.5.518", "https://elm.example/dx", "http://loinc.org"]
        .map(|system| json!({"coding": [{"system": system, "code": "F20.0"}]}));
    for concept in concepts.into_iter().chain([json!({"text": "F20.0"})]) {
        let condition = json!({"resourceType": "Condition", "code": concept});
        let folder = Folder::of("a.json", condition.to_string());
        let left = ["F20.0", "F20*", "F2*", "F21*"]
            .map(|code| folder.read(&withholding(code, plain())).len());
        assert_eq!(left, [0, 0, 0, 1], "{condition}");
    }
}

#[test]
fn a_withheld_code_that_is_given_as_a_keyword_takes_its_file_and_finds_a_stored_one() {
    let letter = Folder::of("a.pdf", "%PDF-");
    let rows = Folder::of("a.csv", "patient,code\n7,I10\n");
    let cases = [
        ("F20.0", "F20.0", true),
        ("F200", "F20.0", true),
        ("F20.0", "F20*", true),
        ("F20.0*", "F2*", true),
        ("F20.0", "http://hl7.org/fhir/sid/icd-10|F20.0", true),
        ("http://hl7.org/fhir/sid/icd-10|F20.0", "F20*", true),
        ("F21.0", "F20*", false),
        ("followup", "F*", false),
    ];
    for (keyword, code, is_withheld) in cases {
        let import = letter.scan(&withholding(code, tagged(keyword))).unwrap();
        assert_eq!(documents(&import).is_empty(), is_withheld, "{keyword} {code}");
        assert_eq!(import.summary().unmatched_codes.is_empty(), is_withheld, "{keyword} {code}");
        let stored = [keyword.parse().unwrap()];
        assert_eq!(CodeScreen::new(&import).is_under_withheld(stored.iter()), is_withheld);
        let options = facts(Options { columns: vec!["code".into()], ..tagged(keyword) });
        assert_eq!(rows.read(&withholding(code, options)).is_empty(), is_withheld);
    }
    let import = letter.scan(&withholding("http://snomed.info/sct|723", tagged("k"))).unwrap();
    let of_another_system = ["723", "urn:local|723"].map(|it| it.parse().unwrap());
    assert!(!CodeScreen::new(&import).is_under_withheld(of_another_system.iter()));
}

#[test]
fn a_withheld_security_label_or_tag_takes_its_resource_and_a_bundles_takes_each_entry() {
    const SYSTEM: &str = "http://terminology.hl7.org/CodeSystem/v3-ActCode";
    let condition = |meta| json!({"resourceType": "Condition", "meta": meta, "subject": {"reference": "Patient/7"}, "code": {"coding": [{"code": "I10"}]}});
    let label = json!([{"system": SYSTEM, "code": "N"}, {"system": SYSTEM, "code": "ETH"}]);
    let entry = json!([{"resource": condition(json!({}))}]);
    let xml = format!(
        r#"<Condition xmlns="http://hl7.org/fhir"><meta><security><system value="{SYSTEM}"/><code value="ETH"/></security></meta>
        <code><coding><code value="I10"/></coding></code><subject><reference value="Patient/7"/></subject></Condition>"#
    );
    let bundle =
        format!(r#"{{"resourceType": "Bundle", "entry": {entry}, "meta": {{"tag": {label}}}}}"#);
    let folder = Folder::of("a.json", condition(json!({"security": label})).to_string())
        .with("b.json", condition(json!({"tag": label})).to_string())
        .with("c.json", bundle)
        .with("d.xml", xml)
        .with("e.json", condition(json!({"extension": label})).to_string());
    for options in [plain(), split(), facts(plain())] {
        let left = ["ETH", &format!("{SYSTEM}|ETH"), "PSY"]
            .map(|code| folder.read(&withholding(code, options.clone())).len());
        assert_eq!(left, [1, 1, 5]);
        assert!(!folder.found(&options).iter().any(|keyword| keyword.ends_with("eth")));
    }
}

#[test]
fn an_opt_out_covers_a_source_id_that_is_new_in_the_upload_unless_others_have_it_too() {
    let left = |second: &str| {
        let people =
            format!("person_id,year_of_birth,person_source_value\n1,1970,A\n2,1980,{second}\n");
        let folder = Folder::of("PERSON.csv", people)
            .with("rows.csv", "patient,code\n1,I10\n2,I10\nA,I10\n");
        folder.read(&without("1", facts(columns("code")))).len()
    };
    assert_eq!(["B", "A"].map(left), [1, 2]);
}

#[test]
fn a_listed_source_id_that_two_people_have_is_the_consent_of_neither() {
    let released = |second: &str| {
        let people =
            format!("person_id,year_of_birth,person_source_value\n1,1970,A\n2,1980,{second}\n");
        let folder =
            Folder::of("PERSON.csv", people).with("rows.csv", "patient,code\n1,I10\n2,I10\n");
        folder.read(&only("A", facts(columns("code")))).len()
    };
    assert_eq!(["B", "A"].map(released), [1, 0]);
}

#[test]
fn a_whole_bundle_goes_for_one_code_but_of_its_facts_only_that_event() {
    let entries = ["B20", "I10"].map(|code| {
        json!({"resource": {"resourceType": "Condition", "subject": {"reference": "Patient/7"}, "code": {"coding": [{"code": code}]}}})
    });
    let folder =
        Folder::of("a.json", json!({"resourceType": "Bundle", "entry": entries}).to_string());
    let counts = [plain(), split(), facts(plain())]
        .map(|options| folder.read(&withholding("B20", options)).len());
    assert_eq!(counts, [0, 1, 1]);
}

#[test]
fn omop_withholds_by_concept_source_and_ancestor() {
    let folder = omop::folder();
    for code in
        ["192671", "74474003", "K92.2", "K92*", "35208414", "437312*", "131148009*", "192671*"]
    {
        let left = [omop::omop(), facts(omop::omop())]
            .map(|options| folder.read(&withholding(code, options)).len());
        assert_eq!(left, [2, 1], "{code}");
    }
}

const NO_ANCESTORS: &str = "ancestor_concept_id,descendant_concept_id\n";
const OTHER_CONCEPTS: &str =
    "concept_id,concept_name,vocabulary_id,concept_code\n9,Visit,Visit,IP\n";

#[test]
fn an_upload_loses_only_the_lookups_that_it_needs_and_lacks() {
    let tree =
        Folder::of("tree.csv", "code,parent\n22,11\n").with("other.csv", "code,parent\n4,3\n");
    let scan = |folder: Folder, omop, parents: &str| {
        let options = Options { omop, parents: Some(tree.path(parents)), ..tagged("k") };
        folder.scan(&withholding("131148009*,11*", options)).unwrap()
    };
    let head = Lookup::HeadInConcepts("131148009*".parse().unwrap());
    let parents = Lookup::HeadInParents("11*".parse().unwrap());
    let all = scan(omop::folder(), true, "tree.csv").lookups(&BTreeSet::new());
    assert!(all == [Lookup::Concepts, Lookup::Ancestors, head.clone(), parents.clone()].into());

    let conditions = || Folder::of("CONDITION_OCCURRENCE.csv", omop::CONDITIONS);
    let with = |name, content| omop::folder().with(name, content);
    let tables = vec![Lookup::Concepts, Lookup::Ancestors, head.clone()];
    let cases = [
        (conditions(), true, "tree.csv", tables.clone()),
        (conditions(), false, "tree.csv", tables),
        (
            with("CONCEPT_ANCESTOR.csv", NO_ANCESTORS),
            true,
            "tree.csv",
            vec![Lookup::Ancestors, head.clone()],
        ),
        (with("CONCEPT.csv", OTHER_CONCEPTS), true, "tree.csv", vec![head]),
        (omop::folder(), true, "other.csv", vec![parents]),
        (Folder::of("a.csv", "patient,code\n7,I10\n"), false, "tree.csv", vec![]),
        (Folder::of("scan.pdf", "%PDF-"), false, "other.csv", vec![]),
    ];
    for (case, (folder, omop, parents, lost)) in cases.into_iter().enumerate() {
        let kept = scan(folder, omop, parents).lookups(&all);
        assert!(Vec::from_iter(&all - &kept) == lost, "{case}");
    }
}

#[test]
fn stored_concepts_are_looked_up_though_a_delta_has_none_of_them() {
    let delta = || {
        let header = omop::CONDITIONS.lines().next().unwrap();
        omop::folder().with("CONDITION_OCCURRENCE.csv", format!("{header}\n"))
    };
    for options in [omop::omop(), facts(omop::omop())] {
        let stored = omop::folder().read(&options);
        let screened = |folder: Folder, code| {
            let import = folder.scan(&withholding(code, options.clone())).unwrap();
            let mut screen = CodeScreen::new(&import);
            for document in &stored {
                let Content::Bytes(content) = &document.content else { panic!("it is a file") };
                screen.add(document.id().unwrap(), &document.name, content, true);
            }
            screen.finish().unwrap()
        };
        for code in ["437312*", "131148009*", "74474003"] {
            let found = screened(delta(), code);
            assert!(found.withheld == [stored[0].id().unwrap()].into(), "{code}");
            assert!(found.without_codes.is_empty(), "{:?}", found.without_codes);
        }
        assert!(screened(delta(), "5*").without_families.is_empty());
        let found = screened(delta().with("CONCEPT_ANCESTOR.csv", NO_ANCESTORS), "437312*");
        assert!(found.withheld.is_empty() && found.without_families.contains(&192671));
        let found = screened(delta().with("CONCEPT.csv", OTHER_CONCEPTS), "5*");
        assert!(found.without_families.contains(&3004410));
        assert_eq!(found.without_codes.contains(&3004410), options.facts.is_none());
    }
}

#[test]
fn a_file_that_is_taken_whole_is_still_checked_and_is_left_out_if_it_cannot_be() {
    let folder = records()
        .with("f.pdf", "%PDF-")
        .with("g.csv", "patient,code\n8,I10\n")
        .with("h.csv", "patient,code\n8,I10\n8,\"B20.1\n")
        .with("i.gz", archives::gzip(b"patient,code\n7,B20.1\n"));
    for options in [withholding("B20.1", tagged("k")), without("7", tagged("k"))] {
        let import = folder.scan(&options).unwrap();
        assert_eq!(names(&documents(&import)), [OF_8[0], "b8.xml", "f.pdf", "g.csv"]);
        assert_eq!(import.summary().skipped_for(&[SkipReason::Unchecked]), 2);
    }
}

#[test]
fn a_patient_whom_only_a_keyword_names_is_held_against_the_lists() {
    let rows = Folder::of("a.csv", "code,about\nI10,Patient/Ab\n");
    let count = |options: Options| rows.read(&options).len();
    let given = || Options { columns: vec!["code".into()], ..tagged("Patient/Ab") };
    assert_eq!([without("aB", given()), without("aB", columns("about"))].map(count), [0, 0]);
    assert_eq!(count(without("A", given())), 1);
    let letter = Folder::of("a.pdf", "%PDF-");
    assert_eq!(["Ab", "A"].map(|id| letter.read(&only(id, tagged("Patient/Ab"))).len()), [1, 0]);
}

#[test]
fn a_file_that_the_limits_empty_is_not_taken_for_a_forgotten_option() {
    let folder = Folder::of("a.csv", "patient,code\n7,B20\n7,\n");
    let barren = |options| folder.scan(&options).unwrap().files_without_documents().len();
    assert_eq!([withholding("B20", columns("code")), plain()].map(barren), [0, 1]);
}

#[test]
fn only_listed_patients_are_released_and_an_id_that_matches_nobody_is_named() {
    let both =
        json!([{"resourceType": "Patient", "id": "7"}, {"resourceType": "Patient", "id": "8"}]);
    let unknown = json!([{"resourceType": "Patient", "id": "8"}, {"resourceType": "Flag", "subject": {"reference": "urn:uuid:0"}}]);
    let folder = records()
        .with("f.json", both.to_string())
        .with("g.json", unknown.to_string())
        .with("h.csv", "code\nI10\n");
    let import = folder.scan(&only("Patient/8,9", columns("code"))).unwrap();
    assert_eq!(names(&documents(&import)), OF_8);
    assert_eq!(
        (import.summary().withheld, &import.summary().unmatched_patients[..]),
        (8, &[Private("9".into())][..])
    );
    let all = folder.read(&facts(only("8", columns("code"))));
    assert!(all.len() == 5 && rows(&all, "Patient/8").iter().all(|row| row.starts_with("P,")));

    let letter = Folder::of("a.pdf", "%PDF-");
    assert_eq!(
        ["Patient/8", "Patient/7", "k"]
            .map(|keyword| letter.read(&only("8", tagged(keyword))).len()),
        [1, 0, 0]
    );
}

#[test]
fn an_opt_out_covers_merged_ids_and_omops_source_id() {
    let import = records()
        .scan(&without("7", only("7,8", columns("code"))))
        .map(|import| import.summary().clone())
        .unwrap();
    assert_eq!((import.documents, import.opted_out, import.withheld), (5, 5, 0));

    let merged = records().with("m.hl7", "MSH|^~\\&|||||||ADT^A40\rPID|||8\rMRG|7\r");
    assert!(["7", "8"].iter().all(|id| merged.read(&without(id, columns("code"))).is_empty()));
    let folder = omop::folder();
    assert_eq!(folder.found(&without("mrn-1", omop::omop())), ["patient/7"]);
    assert_eq!(folder.found(&only("mrn-2", omop::omop())), ["patient/7"]);
}

#[test]
fn a_list_of_patients_is_read_as_people_save_it() {
    let read = |name, content: &[u8]| {
        let folder = Folder::of(name, content);
        let list = PatientList::read(&folder.path(name), None).map_err(|error| cause(error).1)?;
        Ok(Vec::from_iter(list.ids()).join(" "))
    };
    let lists = [
        ("a.txt", "007\n\n Patient/é8 \n263.0\n"),
        ("a.csv", "\"007\",\nhttps://elm.example/Patient/é8,\n263,\n"),
        ("a.csv", "id,Patient No.\n1,007\n2,urn:uuid:é8\n3,263\n"),
        ("a.csv", "Person ID\n007\né8\n263\n"),
        (
            "a.csv",
            "Those who agreed\n\nName;MRN;Consent date\nA;=\"007\";2020\nB;é8;2021\nC;263;2022\n",
        ),
    ];
    for (name, list) in lists {
        for form in as_people_save(list) {
            assert_eq!(read(name, &form), Ok("007 263 é8".into()), "{list}");
        }
    }
    let refusals = [
        ("\n", Problem::Empty),
        ("mrn\n8.8E+17\n", Problem::Mangled),
        ("7,Wren\n8,Holt\n", Problem::NoPatients),
        ("id,Patient ref\n1,7\n", Problem::NoPatients),
        ("mrn,consented\n7,no\n", Problem::ConsentColumn),
        ("mrn,withdrawal date\n7,2024-05-14\n", Problem::ConsentColumn),
        ("mrn,Status\n7,declined\n", Problem::ConsentColumn),
    ];
    for (list, problem) in refusals {
        assert_eq!(read("a.csv", list.as_bytes()), Err(problem));
    }
}
