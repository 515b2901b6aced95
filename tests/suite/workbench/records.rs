//! Documents as a clinician reads them.

use serde_json::json;

use super::seat::{MARKUP, Seat, Server};
use crate::harness::Net;

/// "Chest clear. <ins>", in base64.
const NOTE: &str = "Q2hlc3QgY2xlYXIuIDxpbnM+";
/// "%PDF-1".
const PDF: &str = "JVBERi0x";

/// A Bundle with three results in three years, an earlier diagnosis and a note, and a C-CDA document with a fourth result.
fn write_documents(net: &Net) {
    let subject = json!({"reference": "Patient/p1"});
    let code =
        json!({"coding": [{"system": "http://loinc.org", "code": "4548-4", "display": MARKUP}]});
    let result = |(date, value)| {
        json!({"resourceType": "Observation", "id": date, "subject": subject, "code": code,
            "effectiveDateTime": date, "valueQuantity": {"value": value, "unit": "%"}})
    };
    let mut resources =
        Vec::from([("2019-02-01", 8.1), ("2020-06-01", 7.4), ("2022-03-01", 6.9)].map(result));
    let content = [("text/plain", NOTE), ("application/pdf", PDF)]
        .map(|(kind, data)| json!({"attachment": {"contentType": kind, "data": data}}));
    resources.extend([
        json!({"resourceType": "Condition", "id": "c", "subject": subject, "onsetDateTime": "2015",
            "code": {"coding": [{"code": "N18.3"}]}}),
        json!({"resourceType": "Patient", "id": "p1", "gender": "female", "birthDate": "1961"}),
        json!({"resourceType": "DocumentReference", "id": "n", "description": "Clinic letter",
            "subject": subject, "content": content}),
    ]);
    let entry = Vec::from_iter(resources.iter().map(|it| json!({"resource": it})));
    let bundle = json!({"resourceType": "Bundle", "type": "collection", "entry": entry});
    net.write("charts/bundle.json", bundle.to_string());
    let summary = r#"<ClinicalDocument xmlns="urn:hl7-org:v3">
      <recordTarget><patientRole><id root="1.2.3" extension="p1"/></patientRole></recordTarget>
      <component><structuredBody><component><section><title>Results</title>
        <text><paragraph>Taken <ins>fasting</ins>.<img src="x"/></paragraph><table>
          <thead><tr><th>Test</th><th>Result</th></tr></thead>
          <tbody><tr><td>HbA1c &lt;ins&gt;</td><td>6.5 %</td></tr></tbody></table></text>
        <entry><observation classCode="OBS" moodCode="EVN">
          <code code="4548-4" codeSystem="2.16.840.1.113883.6.1" displayName="HbA1c"/>
          <effectiveTime value="20230901"/><value value="6.5" unit="%"/>
        </observation></entry>
        <entry><observation classCode="OBS" moodCode="EVN">
          <code code="33051-4" codeSystem="2.16.840.1.113883.6.1" displayName="Blood in urine"/>
          <value code="260415000" codeSystem="2.16.840.1.113883.6.96" displayName="Not detected"/>
        </observation></entry>
      </section></component></structuredBody></component></ClinicalDocument>"#;
    net.write("charts/summary.xml", summary);
    let long = json!({"resourceType": "Condition", "id": "long", "note": [{"text": "a\n".repeat(21_000)}],
        "code": {"coding": [{"code": "N18.3"}]}});
    net.write("charts/long.json", long.to_string());
}

pub(super) fn a_user_reads_a_patients_records(
    net: &Net,
    seat: &mut Seat,
    owner: &str,
    user: &Server,
) {
    write_documents(net);
    net.run(owner, "upload charts --pool").ok();
    seat.visit(user, "search", "Search the records");
    seat.choose("[name=project]", "The pool");
    seat.fill("[name=group]", "4548-4 or 17856-6");
    seat.press("#review", "This will make 2 records");
    seat.press("#run", "Found 1 patient, with 2 documents");
    let years = "2019: 1 patient, 2020: 1 patient, 2022: 1 patient, 2023: 1 patient";
    assert_eq!(seat.of("#years svg", "getAttribute('aria-label')"), years);

    seat.press("#list td a", "Timeline");
    let dates = ["2019-02-01", "2020-06-01", "2022-03-01", "2023-09-01"];
    assert_eq!(seat.texts(".timeline time"), dates);
    seat.inspect("patient");
    seat.press(".timeline a", "Patient/p1, female, born 1961");
    assert_eq!(seat.texts("#events td:last-child")[..3], ["8.1 %", "7.4 %", "6.9 %"]);
    assert_eq!(seat.text(".note p"), "Chest clear. <ins>");
    assert_eq!(seat.download(user, ".note a"), "%PDF-1");
    seat.inspect("bundle");

    seat.back(1, "Timeline");
    seat.press(".timeline li:last-child a", "Taken fasting.");
    assert_eq!(seat.texts(".note :is(th, td)"), ["Test", "Result", "HbA1c <ins>", "6.5 %"]);
    let result = seat.text("#events tbody tr:last-child");
    assert!(result.contains("Blood in urine") && result.contains("Not detected"), "{result}");
    seat.inspect("narrative");
    a_value_set_fills_a_box_and_dates_limit_an_exclusion(net, seat, user);
    a_saved_question_keeps_its_value_set(net, seat, user);
}

fn a_value_set_fills_a_box_and_dates_limit_an_exclusion(net: &Net, seat: &mut Seat, user: &Server) {
    net.write("study/sets/a1c.csv", "code\n4548-4\n");
    seat.visit(user, "search", "Search the records");
    seat.of(".group [data-pick]", "click()");
    ["study/", "sets/", "a1c.csv"].into_iter().for_each(|name| seat.pick(name));
    seat.fill("[name=not]", "N18.3");
    seat.press("#review", "This will make 1 record");
    seat.press("#run", "Found 0 patients");
    seat.press("#change", "Search the records");
    seat.fill("[name=since]", "2019");
    seat.press("#review", "This will make 0 records");
    seat.press("#run", "Found 1 patient");

    seat.visit(user, "search", "Search the records");
    seat.fill("[name=group]", "N18.3");
    seat.press("#review", "This will make 0 records");
    seat.press("#run", "With no patient that can be told");
    seat.press("[href*=remark-]", "1 document");
    seat.inspect("remark");
    seat.press("td a", "The notes are too long for one page");
    assert!(seat.text(".note p").ends_with("[…]"));
}

fn a_saved_question_keeps_its_value_set(net: &Net, seat: &mut Seat, user: &Server) {
    net.write("study/q.json", json!({"index": {"codes": ["@sets/a1c.csv"]}}).to_string());
    seat.visit(user, "question", "Build a question");
    seat.fill("[name=file]", "study/q.json");
    seat.press("#load", "Build a question");
    seat.of("#index details", "open = true");
    seat.fill("#index [name=value_max]", "7");
    net.write("elsewhere/q.json", seat.download_form(user, "#save"));
    seat.fill("[name=file]", "elsewhere/q.json");
    seat.press("#load", "Build a question");
    seat.press("#review", "This will make 0 records");
    seat.press("#run", "Found 1 patient");
    assert!(seat.download(user, "[href$='patients.csv']").contains("2022-03-01"));
}
