//! Whole documents, as a search finds them.

use super::*;

/// Each document is a name and a text, and was found under all of the question's keywords.
fn answer(question: &Question, documents: &[(&str, String)]) -> Findings<()> {
    let keywords = Vec::from_iter(question.keywords().iter().cloned().map(Some));
    let mut examiner = Examiner::new(&keywords, None, None);
    let mut evaluation = Evaluation::new(question.clone(), false);
    for (name, text) in documents {
        let under = Vec::from_iter(0..keywords.len());
        evaluation.take_document(&(), examiner.events(name, text.as_bytes(), true), &under);
    }
    evaluation.finish().unwrap()
}

fn request(patient: &str, code: &str, reason: &str) -> Value {
    json!({"resourceType": "MedicationRequest", "subject": {"reference": format!("Patient/{patient}")},
        "authoredOn": "2020-01-01", "medicationCodeableConcept": {"coding": [{"code": code}]},
        "reasonCode": [{"coding": [{"code": reason}]}]})
}

fn bundle(resources: &[Value]) -> String {
    let entries = Vec::from_iter(resources.iter().map(|one| json!({"resource": one})));
    json!({"resourceType": "Bundle", "entry": entries}).to_string()
}

#[test]
fn a_family_of_parents_is_put_down_to_a_lone_event_and_otherwise_warned_of() {
    let documents = [
        ("a.json", request("1", "308182", "444814009").to_string()),
        ("b.json", bundle(&[request("2", "308182", "1"), request("2", "860975", "1")])),
    ];
    let findings = answer(&question(json!({"index": {"codes": "723*"}})), &documents);
    let Counts { untraced, assumed_families, .. } = findings.counts;
    assert_eq!((&*ids(&findings), untraced, assumed_families), ("1", 1, 1));
}

#[test]
fn the_reason_for_a_drug_is_no_event() {
    for code in ["E11.9", "E11*"] {
        let documents = [("a.json", request("1", "860975", "E11.9").to_string())];
        let findings = answer(&question(json!({"index": {"codes": code}})), &documents);
        assert_eq!((&*ids(&findings), findings.counts.untraced), ("", 1));
    }
}

#[test]
fn a_merged_patients_events_count_as_the_survivors() {
    let link = json!([{"type": "replaced-by", "other": {"reference": "Patient/2"}}]);
    let earlier = json!({"resourceType": "Patient", "id": "1", "gender": "female", "link": link});
    let documents = [
        ("a.json", request("2", "308182", "x").to_string()),
        ("b.json", bundle(&[earlier, request("1", "860975", "x")])),
    ];
    let json = json!({"index": {"codes": 860975}, "sex": "female", "require": {"codes": 308182, "days": [0, 0]}});
    let findings = answer(&question(json), &documents);
    assert_eq!((&*ids(&findings), findings.counts.merged), ("2", 1));
}

#[test]
fn a_document_that_cannot_be_read_is_counted() {
    let documents =
        [("a.json", "{\"resourceType\": ".to_owned()), ("b.pdf", "%PDF-1.7".to_owned())];
    let findings = answer(&question(json!({"index": {"codes": "E11.9"}})), &documents);
    assert_eq!((findings.counts.unreadable, findings.warnings().len()), (2, 1));
}

#[test]
fn groups_of_keywords_are_a_question_with_no_index_in_which_undated_events_count() {
    let charts = [
        ("1", "", "E11.9"),
        ("2", "2021", "E11.65"),
        ("2", "2019", "N18.4"),
        ("3", "2021", "N18.4"),
    ];
    let rows = charts.map(|(id, date, code)| row(id, date, code));
    let keywords = question(json!({"index": {"codes": ["E11*", "N18.4"]}}));
    let mut evaluation = Evaluation::new(Question::of_groups(&[vec![0]], &[1]), false);
    events(&keywords, &rows).iter().for_each(|event| evaluation.take(&(), event));
    let findings = evaluation.finish().unwrap();
    let steps = Vec::from_iter(findings.steps.iter().map(|step| step.left[&()]));
    assert_eq!((&*ids(&findings), steps), ("1", vec![2, 1]));
}
