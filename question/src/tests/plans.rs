//! What is searched for, given the owners' code lists.

use tracedoor_import::code_lists::CodeList;

use super::*;

const OMOP: &str = "https://athena.ohdsi.org";
const RXNORM: &str = "http://www.nlm.nih.gov/research/umls/rxnorm";

/// Each code has a system, and its ancestors if those are known.
fn list(codes: &[(&str, &str, Option<&str>)]) -> CodeList {
    list_with(codes, "nothing", false)
}

fn list_with(codes: &[(&str, &str, Option<&str>)], unlisted: &str, has_families: bool) -> CodeList {
    let entry = |(system, code, ancestors): &(_, _, _)| json!({"system": system, "code": code, "kind": "drug", "ancestors": ancestors});
    let codes = Vec::from_iter(codes.iter().map(entry));
    let part = json!({"unlisted": unlisted, "has_families": has_families, "codes": codes});
    CodeList::of_parts([serde_json::from_value(part).unwrap()])
}

fn plan(codes: Value, owners: &[(&str, Option<&CodeList>)]) -> Plan {
    question(json!({"index": {"codes": codes}})).plan(owners.iter().copied()).unwrap()
}

fn sought(plan: &Plan) -> String {
    Vec::from_iter(plan.keywords.iter().map(|keyword| keyword.as_str())).join(" ")
}

fn unsettled(plan: &Plan) -> Vec<(&str, usize)> {
    plan.unsettled.iter().map(|it| (it.owner.as_str(), it.keywords.len())).collect()
}

#[test]
fn a_code_is_left_out_only_if_every_owners_list_lacks_it_in_every_spelling() {
    let elm = list(&[("http://hl7.org/fhir/sid/icd-10", "E1165", Some("e11"))]);
    let oak = list(&[(RXNORM, "140587", None)]);
    let codes = || json!(["E11.65", "140587", "99", "SNOMED|140587"]);
    assert_eq!(
        sought(&plan(codes(), &[("elm", Some(&elm)), ("oak", Some(&oak))])),
        "140587 e11.65"
    );
    let everything = "140587 99 e11.65 http://snomed.info/sct|140587";
    let partial = list_with(&[], "codes", false);
    for oak in [None, Some(&partial)] {
        assert_eq!(sought(&plan(codes(), &[("elm", Some(&elm)), ("oak", oak)])), everything);
    }
    assert_eq!(sought(&plan(codes(), &[])), everything);
    let nothing = plan(json!("99"), &[("elm", Some(&elm))]);
    assert_eq!((&*sought(&nothing), &nothing.unmet[..]), ("", &["index".to_owned()][..]));
}

#[test]
fn a_family_is_each_owners_own_and_is_sought_by_its_keyword_where_no_list_settles_it() {
    let elm = list(&[(OMOP, "11", Some("1")), (OMOP, "12", Some("2"))]);
    let oak = list(&[(OMOP, "11", Some("")), (OMOP, "13", Some("1|2"))]);
    let both = plan(json!("1*"), &[("elm", Some(&elm)), ("oak", Some(&oak))]);
    assert_eq!((&*sought(&both), unsettled(&both)), ("11 13", vec![]));
    let is_in_family = |owner| {
        let keywords = Vec::from_iter(both.question.keywords().iter().cloned().map(Some));
        let fact = format!("{HEADER}\n1,,,2020-01-01,drug,{OMOP},11,,,,done\n");
        let mut read =
            Examiner::new(&keywords, None, None).events("t.csv#row-1.csv", fact.as_bytes(), true);
        both.question.add_families(owner, &mut read);
        !read.events[0].under.is_empty()
    };
    assert_eq!(["elm", "oak"].map(is_in_family), [true, false]);

    let treeless = [(OMOP, "11", Some("1")), (OMOP, "14", None)];
    let with_families = list_with(&treeless, "nothing", true);
    for (oak, keywords, families) in
        [(None, "1* 11", 1), (Some(&with_families), "1* 11", 1), (Some(&list(&treeless)), "11", 0)]
    {
        let plan = plan(json!("1*"), &[("elm", Some(&elm)), ("oak", oak)]);
        assert_eq!((&*sought(&plan), unsettled(&plan)), (keywords, vec![("oak", families)]));
    }
}

#[test]
fn a_concepts_own_code_needs_no_record_where_its_id_has_one() {
    let entry = |system, code, concept| json!({"system": system, "code": code, "kind": "drug", "concept": concept});
    let codes = [entry(OMOP, "11", None), entry(RXNORM, "21", Some(11)), entry(RXNORM, "22", None)];
    let part = json!({"unlisted": "nothing", "has_families": false, "codes": codes});
    let elm = CodeList::of_parts([serde_json::from_value(part).unwrap()]);
    assert_eq!(sought(&plan(json!(["11", "21", "22"]), &[("elm", Some(&elm))])), "11 22");
    assert_eq!(sought(&plan(json!("21"), &[("elm", Some(&elm))])), "21");
}

#[test]
fn a_number_that_heads_families_in_two_systems_is_refused_until_it_names_one() {
    let elm = list(&[(OMOP, "11", Some("1")), (RXNORM, "21", Some("1"))]);
    let bare = question(json!({"index": {"codes": "1*"}})).plan([("elm", Some(&elm))]);
    assert!(matches!(bare, Err(Error::TwoSystems { .. })));
    assert_eq!(sought(&plan(json!("RxNorm|1*"), &[("elm", Some(&elm))])), "21");
}

#[test]
fn a_concept_counts_once_towards_the_limit_and_what_a_set_excludes_costs_no_record() {
    let folder = tempfile::tempdir().unwrap();
    let read = |concepts: u32| {
        let row = |n| format!("{n},{},RxNorm,{},TRUE\n", n + 50_000, n == 2);
        let rows = String::from_iter((1..=concepts).map(row));
        let table = format!("Concept ID,Concept Code,Vocabulary,Exclude,Descendants\n{rows}");
        std::fs::write(folder.path().join("set.csv"), table).unwrap();
        Question::from_json(json!({"index": {"codes": "@set.csv"}}), folder.path())
    };
    let elm =
        list(&[(OMOP, "9001", Some("1")), (OMOP, "9002", Some("1|2")), (OMOP, "9003", Some(""))]);
    assert_eq!(sought(&read(4096).unwrap().plan([("elm", Some(&elm))]).unwrap()), "9001");
    assert!(read(4097).unwrap_err().to_string().contains("over the limit of 4096 codes"));
}

#[test]
fn a_list_that_lacks_ancestors_says_so_though_its_owner_has_the_familys_keyword() {
    let lacks = |list: Option<&CodeList>| {
        let plan = plan(json!("1*"), &[("elm", list)]);
        Vec::from_iter(plan.unsettled.iter().map(|it| it.lacks_ancestors))
    };
    assert_eq!(lacks(Some(&list_with(&[(OMOP, "1", None)], "nothing", true))), [true]);
    assert_eq!(lacks(Some(&list_with(&[(OMOP, "1", Some(""))], "codes", true))), [false]);
    assert_eq!(lacks(None), [false]);
}

/// Of whole rows with the concept 11, which is in the family 1.
fn whole_rows(own_code: Value) -> CodeList {
    let id = json!({"system": OMOP, "code": "11", "kind": "drug", "ancestors": "1", "is_alone": true, "own_code": own_code});
    serde_json::from_value(json!({"unlisted": "nothing", "has_families": false, "codes": [id]}))
        .unwrap()
}

#[test]
fn a_whole_row_counts_by_its_concepts_own_code() {
    let elm = whole_rows(json!({"system": RXNORM, "code": "21", "kind": "drug", "ancestors": "2"}));
    let row =
        "drug_exposure_id,person_id,drug_concept_id,drug_exposure_start_date\n1,7,11,2020-01-01\n";
    for (code, patients) in
        [("RxNorm|2*", "7"), ("2*", "7"), ("RxNorm|21", "7"), ("21", "7"), ("SNOMED|2*", "")]
    {
        let plan = plan(json!(code), &[("elm", Some(&elm))]);
        assert_eq!(sought(&plan), if patients.is_empty() { "" } else { "11" }, "{code}");
        assert_eq!(unsettled(&plan), []);
        let keywords = Vec::from_iter(plan.question.keywords().iter().cloned().map(Some));
        let mut examiner = Examiner::new(&keywords, None, None);
        let mut read = examiner.events("DRUG_EXPOSURE.csv#row-1.csv", row.as_bytes(), true);
        plan.question.add_families("elm", &mut read);
        let mut evaluation = Evaluation::new(plan.question, true);
        read.events.iter().for_each(|event| evaluation.take(&(), event));
        assert_eq!(ids(&evaluation.finish().unwrap()), patients, "{code}");
    }
}

#[test]
fn without_own_codes_only_a_concepts_id_settles_its_family() {
    let elm = whole_rows(Value::Null);
    let owners = [("elm", Some(&elm))];
    assert_eq!(unsettled(&plan(json!("RxNorm|2*"), &owners)), [("elm", 0)]);
    assert_eq!(unsettled(&plan(json!(["1*", "E11*"]), &owners)), []);
    let folder = tempfile::tempdir().unwrap();
    let table = "Concept ID,Concept Code,Vocabulary,Exclude,Descendants\n1,2,RxNorm,NO,YES\n";
    std::fs::write(folder.path().join("set.csv"), table).unwrap();
    let set = Question::from_json(json!({"index": {"codes": "@set.csv"}}), folder.path());
    let set = set.unwrap().plan(owners).unwrap();
    assert_eq!((&*sought(&set), unsettled(&set)), ("11", vec![]));
}
