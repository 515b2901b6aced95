use serde_json::{Value, json};

use super::*;

fn condition(code: &str) -> Value {
    json!({"resourceType": "Condition", "code": {"coding": [{"code": code}]}})
}

/// The keywords of a resource with these members.
fn rule(mut members: Value, options: &Options) -> Vec<String> {
    members["resourceType"] = "Condition".into();
    let documents = Folder::of("a.json", members.to_string()).read(options);
    documents.iter().flat_map(keywords).map(String::from).collect()
}

#[test]
fn a_coding_gives_its_code_its_system_and_its_display_with_and_without_the_tag() {
    let coding = json!({"system": "urn:s", "code": "0071", "display": "Gout (disorder)"});
    assert_eq!(
        rule(json!({"a": [{"b": {"coding": [coding, {"code": 12}]}}]}), &plain()),
        ["0071", "12", "gout", "gout (disorder)", "urn:s|0071"]
    );
}

#[test]
fn meta_and_codes_outside_a_coding_give_nothing() {
    let meta = json!({"tag": [{"coding": [{"code": "a"}], "subject": {"reference": "Patient/1"}}]});
    let members = json!({"meta": meta, "class": {"code": "b", "display": "c"}});
    assert_eq!(rule(members, &plain()), [""; 0]);
}

#[test]
fn fhirs_own_systems_are_left_out_but_not_those_under_sid() {
    let coding = json!([
        {"system": "http://terminology.hl7.org/CodeSystem/x", "code": "active"},
        {"system": "http://hl7.org/fhir/us/x", "code": "final", "display": "Final"},
        {"system": "http://hl7.org/fhir/sid/cvx", "code": "08"},
    ]);
    let found = rule(json!({"code": {"coding": coding}}), &plain());
    assert_eq!(found, ["08", "http://hl7.org/fhir/sid/cvx|08"]);
}

#[test]
fn a_text_counts_with_a_coding_that_counts_or_as_a_code_without_any() {
    let status = json!({"system": "http://hl7.org/fhir/status", "code": "x"});
    let members = json!({
        "a": {"text": "Kept (whole)", "coding": [{"code": "1"}, status]},
        "b": {"code": {"text": "status", "coding": [status]}},
        "c": {"code": {"text": "uncoded", "coding": []}},
        "code": [{"text": "listed"}],
        "note": [{"text": "free text"}],
    });
    assert_eq!(rule(members, &plain()), ["1", "kept (whole)", "listed", "uncoded"]);
}

#[test]
fn a_subject_is_a_keyword_and_neither_a_contained_id_nor_a_bystander_is() {
    let members = json!({
        "contained": [{"id": "1", "resourceType": "Patient"}, {"id": "x", "resourceType": "Group"}],
        "patient": {"reference": "https://example.org/fhir/Patient/2/_history/7"},
        "subject": [{"reference": "Patient/3"}, {"reference": "Group/4"}],
        "asserter": {"reference": "Patient/5"},
    });
    assert_eq!(rule(members, &plain()), ["patient/2", "patient/3"]);
}

#[test]
fn words_come_from_texts_only_and_options_add_and_drop_keywords() {
    let coding = json!({"code": "a-b", "display": "Type-2 (E11.9) me\u{301}llitus."});
    let exclude = vec!["TYPE".parse().unwrap()];
    let options = Options { words: true, exclude, ..tagged("Ward 4") };
    assert_eq!(
        rule(json!({"code": {"coding": [coding]}}), &options),
        [
            "2",
            "a-b",
            "e11.9",
            "mellitus",
            "méllitus",
            "type-2",
            "type-2 (e11.9) mellitus.",
            "type-2 (e11.9) méllitus.",
            "ward 4"
        ]
    );
}

#[test]
fn a_text_too_long_for_a_keyword_is_noted() {
    let resource = json!({"resourceType": "Flag", "code": {"text": "x".repeat(1025)}});
    let import = Folder::of("a.json", resource.to_string()).scan(&tagged("k")).unwrap();
    assert_eq!(notes(&import), [NoteKind::LongTexts(1)]);
}

const BUNDLE: &str = r#"{"entry": [
  {"resource": {"resourceType": "Flag",  "id": "../f", "subject": {"reference": "urn:uuid:7"}}},
  {"request": {"method": "DELETE"}},
  {"resource": {"resourceType": "Bundle", "entry": [
    {"resource": {"resourceType": "Flag", "id": "../f", "subject": {"reference": "urn:uuid:7"}}},
    {"fullUrl": "urn:uuid:7", "resource": {"resourceType": "Patient", "id": "inner"}}]}},
  {"resource": {"resourceType": "Device"}},
  {"resource": {"resourceType": "Patient", "id": "outer"}, "fullUrl": "urn:uuid:7"}
], "resourceType": "Bundle"}"#;

#[test]
fn a_bundle_is_one_document_unless_it_is_split() {
    let folder = Folder::of("b.JSON", BUNDLE);
    let documents = folder.read(&plain());
    assert_eq!(names(&documents), ["b.JSON"]);
    assert_eq!(keywords(&documents[0]), ["patient/inner", "patient/outer"]);
    assert_eq!(text(&documents[0]), BUNDLE);
}

#[test]
fn split_resources_keep_their_text_and_resolve_references_in_their_own_bundle() {
    let folder = Folder::of("b.json", BUNDLE);
    let import = folder.scan(&split()).unwrap();
    let documents = documents(&import);
    let found: Vec<_> = documents.iter().map(|d| (d.name.as_str(), keywords(d)[0])).collect();
    let expected = [
        ("b.json#1-Flag-..-f.json", "patient/outer"),
        ("b.json#2-Flag-..-f.json", "patient/inner"),
        ("b.json#3-Patient-inner.json", "patient/inner"),
        ("b.json#5-Patient-outer.json", "patient/outer"),
    ];
    assert_eq!(found, expected);
    assert!(documents.iter().all(|d| d.keywords.len() == 1 && BUNDLE.contains(&text(d))));
    assert_eq!(skips(&import), [(SkipReason::NoKeyword, 1)]);
    assert_eq!(import.summary().skips[0].names, ["b.json#4-Device.json"]);
}

#[test]
fn with_nothing_to_split_the_file_stays_whole() {
    let folder = Folder::of("a.json", r#"{"resourceType": "Bundle", "entry": []}"#)
        .with("b.json", condition("1").to_string());
    assert_eq!(names(&folder.read(&Options { split: true, ..tagged("k") })), ["a.json", "b.json"]);
    assert_eq!(skips(&folder.scan(&split()).unwrap()), [(SkipReason::NoKeyword, 1)]);
}

#[test]
fn each_line_is_a_document_however_the_file_was_saved() {
    let line = format!(" {}", condition("Ménière"));
    for form in as_people_save(&format!("{line}\n\n{line}\n")) {
        let documents = Folder::of("a.ndjson", form).read(&plain());
        assert_eq!(names(&documents), ["a.ndjson#line-1.json", "a.ndjson#line-3.json"]);
        assert!(documents.iter().all(|d| text(d) == line && keywords(d) == ["ménière"]));
    }
}

#[test]
fn a_json_file_gives_the_same_keywords_however_it_was_saved() {
    let bundle = json!({"resourceType": "Bundle", "entry": [{"resource": condition("Ménière")}]});
    for form in as_people_save(&format!("{bundle:#}\n")) {
        let folder = Folder::of("a.json", form);
        assert_eq!(keywords(&folder.read(&plain())[0]), ["ménière"]);
        assert_eq!(keywords(&folder.read(&split())[0]), ["ménière"]);
    }
}

#[test]
fn json_that_is_not_fhir_is_skipped_and_counted() {
    let log = "{\"code\": {\"coding\": [{\"code\": \"1\"}]}}\n[1]\nnull\n";
    let import = Folder::of("log.ndjson", log).with("none.ndjson", "").scan(&plain()).unwrap();
    assert_eq!(skips(&import), [(SkipReason::NotFhir, 3), (SkipReason::Empty, 1)]);
    assert_eq!((import.summary().documents, import.summary().skipped), (0, 4));
}

#[test]
fn broken_json_is_refused_at_its_line() {
    let refusal = |name, text: &str| Folder::of(name, text).refusal(&plain());
    assert_eq!(refusal("a.ndjson", "{}\n\n{\"a\": "), (Some(3), Problem::CutOff));
    assert_eq!(refusal("a.json", "{}\r\n{}"), (Some(2), Problem::TrailingText));
    assert!(matches!(refusal("a.json", "{\r\"a\": 1,\r}"), (Some(3), Problem::Json(_))));
    assert_eq!(refusal("a.json", ""), (None, Problem::Empty));
}

#[test]
fn a_bundle_with_a_wrong_entry_is_refused_at_its_line() {
    let folder = Folder::of("a.json", "{\"resourceType\": \"Bundle\",\r\"entry\": [\r7\r]}");
    assert!(matches!(folder.refusal(&split()), (Some(3..=4), Problem::Json(_))));
}

#[test]
fn nesting_is_refused_just_past_its_limit() {
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    for name in ["a.json", "a.ndjson"] {
        assert_eq!(Folder::of(name, nested(100)).read(&tagged("k")).len(), 1);
        for depth in [101, 100_000] {
            let refusal = Folder::of(name, nested(depth)).refusal(&plain());
            assert_eq!(refusal, (Some(1), Problem::Over(Limit::JsonDepth)));
        }
    }
}

#[test]
fn a_json_file_past_the_limit_is_refused_unread() {
    let folder = Folder::new().with_size("a.json", Limit::JsonFile.most() + 1);
    assert_eq!(folder.refusal(&plain()), (None, Problem::Over(Limit::JsonFile)));
}

#[test]
fn too_many_keywords_are_refused_in_one_document_but_not_once_it_is_split() {
    let entry = |first: u64| {
        let codes = (first..first + 33_000).map(|code| format!(r#"{{"code":{code}}}"#));
        let codes = codes.collect::<Vec<_>>().join(",");
        format!(r#"{{"resource":{{"resourceType":"List","code":{{"coding":[{codes}]}}}}}}"#)
    };
    let bundle = format!(r#"{{"resourceType":"Bundle","entry":[{},{}]}}"#, entry(0), entry(50_000));
    let folder = Folder::of("a.json", bundle);
    assert_eq!(folder.refusal(&plain()).1, Problem::Over(Limit::Keywords));
    assert_eq!(folder.scan(&split()).unwrap().summary().documents, 2);
}
