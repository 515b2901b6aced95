//! Documents as a clinician reads them.

use serde_json::json;

use super::seat::{MARKUP, Seat, Server};
use crate::harness::Net;

/// "Chest clear. <ins>", in base64.
const NOTE: &str = "Q2hlc3QgY2xlYXIuIDxpbnM+";
/// "%PDF-1".
const PDF: &str = "JVBERi0x";

/// A Bundle with three results in three years and a note, and a C-CDA document with a fourth result.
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
}
