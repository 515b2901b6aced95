//! Names, addresses and birth dates stay out of the keywords, and what is beside them stays in.

use serde_json::{Value, json};

use super::xml::cda;
use super::*;

fn found(name: &str, content: impl ToString) -> String {
    Folder::of(name, content.to_string()).found(&plain()).concat()
}

fn concept(code: &str) -> Value {
    json!({"coding": [{"code": code}]})
}

#[test]
fn a_patient_gives_no_text_local_code_or_race() {
    let snomed = |code| json!({"coding": [{"system": "http://snomed.info/sct", "code": code}], "text": "Talia Wren"});
    let extensions = [
        json!({"url": "urn:x:Race", "valueCodeableConcept": snomed("2")}),
        json!({"url": "urn:x:birthPlace", "valueCodeableConcept": snomed("3")}),
        json!({"url": "urn:x:town", "valueCodeableConcept": concept("Springfield")}),
    ];
    let mut patient = json!({"resourceType": "Patient", "id": "1", "extension": extensions});
    let flag = json!({"resourceType": "Flag", "code": concept("a"), "contained": [patient], "x": concept("b")});
    assert_eq!(found("a.json", flag), "a, b");
    patient["contact"] = json!([{"relationship": [snomed("1")]}]);
    assert_eq!(found("a.json", &patient), "1, http://snomed.info/sct|1, patient/1");
}

#[test]
fn an_observation_of_a_name_or_an_address_gives_its_code_and_not_its_value() {
    let value = r#""valueCodeableConcept": {"text": "Talia Wren"}"#;
    let name =
        format!(r#"{{"resourceType": "Observation", {value}, "code": {}}}"#, concept("54125-0"));
    assert_eq!(found("a.json", name), "54125-0");
    let part = |code, value| json!({"code": code, "valueCodeableConcept": concept(value)});
    let parts = [
        part(concept("a"), "b"),
        part(concept("56799-0"), "elm"),
        part(json!({"text": "DOB"}), "1970"),
    ];
    assert_eq!(
        found("a.json", json!({"resourceType": "Observation", "component": parts})),
        "56799-0, a, b, dob"
    );
    let feed = "MSH|^~\\&|\rOBX|1|CE|54125-0||WREN^TALIA\rOBX|2|CE|^Home address||^1 Elm St\r";
    assert_eq!(found("a.hl7", feed), "54125-0, home address");
    let entry = "<observation><code code='21112-8'/><value code='19700101'/></observation>";
    assert_eq!(found("a.xml", cda(entry)), "21112-8, patient/7");
}

#[test]
fn a_reference_to_a_narratives_row_gives_its_first_cell() {
    let row =
        "<table><tr ID='r'><td ID='c'>Gout</td><td>2020-01-05</td><td>Dr Reed</td></tr></table>";
    let entry = "<act><code><originalText><reference value='#r'/></originalText></code></act>";
    assert_eq!(found("a.xml", cda(entry).replace("Talia has", row)), "gout, patient/7");
}

#[test]
fn a_name_stands_for_the_code_of_an_allergen_or_a_drug_but_not_of_a_place() {
    let playing = |kind, inner| {
        format!(
            "<participant typeCode='{kind}'><participantRole><playingEntity>{inner}</playingEntity></participantRole></participant>"
        )
    };
    let entry = format!(
        "<act>{}{}{}<manufacturedMaterial><name>Lithium</name></manufacturedMaterial></act>",
        playing("CSM", "<code nullFlavor='UNK'/><name>Latex</name>"),
        playing("CSM", "<code code='1'/><name>Coded</name>"),
        playing("LOC", "<name>Clinic</name>"),
    );
    assert_eq!(found("a.xml", cda(&entry)), "1, latex, lithium, patient/7");
}
