//! The promise of facts: a name, a record number and a phone number are planted in each field that a
//! fact does not take, and in each file's name. No document, name or keyword may then have them.
//!
//! In the sources here, `@` stands for what is planted. Each also has one patient, whose id is the
//! record number, and codes that must come through, so that no test passes for want of facts.

use serde_json::{Value, json};

use super::facts::{facts, keyed};
use super::*;

/// Alone, each could pass for a code, a value or a date.
const PLANTED: [&str; 4] = ["Talia", "88120457", "555-0142", "Talia 88120457 555-0142"];

/// Makes facts of `source` in each way, and checks that there are so many.
fn assert_gives_only(
    count: usize,
    extension: &str,
    options: &Options,
    source: impl Fn(&str) -> Vec<u8>,
) {
    let check = |folder: Folder, options: Options| {
        let all = folder.read(&facts(options));
        assert_eq!(all.len(), count, "{extension}");
        all.iter().for_each(assert_has_nothing_planted);
    };
    for planted in PLANTED {
        check(
            Folder::of(&format!("{planted}/{planted}.{extension}"), source(planted)),
            options.clone(),
        );
    }
    let planted = PLANTED[3];
    let mut feed = Feed::new(planted, keyed(1));
    feed.key_column = options.columns.first().map(|_| "id".into());
    let packed = archives::zip(&[(&format!("{planted}.{extension}"), &source(planted))]);
    let widest = Options { words: true, families: true, feed: Some(feed), ..options.clone() };
    check(Folder::of(&format!("{planted}.zip"), packed), widest);
}

fn assert_has_nothing_planted(fact: &Document) {
    let visible = format!("{} {} {}", fact.name, text(fact), keywords(fact).join(" "));
    let visible = visible.to_lowercase();
    assert!(
        ["talia", "88120457", "5550142", "555-0142"].iter().all(|it| !visible.contains(it)),
        "{visible}"
    );
}

fn planting(template: &str) -> impl Fn(&str) -> Vec<u8> {
    move |planted| template.replace('@', planted).into()
}

/// Each type of resource that has an event, with the elements that give that event its code.
const FHIR_EVENTS: &str = "Condition code,AdverseEvent event,\
    MedicationRequest medicationCodeableConcept,MedicationStatement medicationCodeableConcept,\
    MedicationAdministration medicationCodeableConcept,MedicationDispense medicationCodeableConcept,\
    Procedure code,ImagingStudy procedureCode,Immunization vaccineCode,Encounter type,EpisodeOfCare type,\
    Observation code,DiagnosticReport code,ClinicalImpression code,QuestionnaireResponse item.answer.valueCoding,\
    AllergyIntolerance code,FamilyMemberHistory condition.code,ServiceRequest code,Appointment serviceType,\
    DeviceRequest codeCodeableConcept,SupplyRequest itemCodeableConcept,CommunicationRequest category,Task code,\
    RequestGroup code,Goal description,RiskAssessment prediction.outcome,\
    ImmunizationRecommendation recommendation.vaccineCode,CarePlan category,\
    Claim diagnosis.diagnosisCodeableConcept,ExplanationOfBenefit item.productOrService,Specimen type,Device type,\
    SupplyDelivery suppliedItem.itemCodeableConcept,DocumentReference type,Composition type,Media modality,\
    NutritionOrder oralDiet.type,VisionPrescription lensSpecification.product,Consent category,DetectedIssue code,\
    ChargeItem code,Communication category,ImmunizationEvaluation targetDisease,Flag code,CareTeam category,\
    List code,Basic code";
const FHIR_TEXTS: &str = "id implicitRules language title name description comment conclusion status intent \
    lotNumber serialNumber distinctIdentifier patientInstruction valueString onsetString abatementString \
    performedString occurrenceString effectiveDateTime recordedDate issued authoredOn date created";
const FHIR_OBJECTS: &str = "meta text identifier extension note annotation contact telecom address encounter \
    context performer recorder asserter requester author participant actor location provider insurer custodian \
    basedOn partOf specimen device evidence stage severity method bodySite route site interpretation referenceRange \
    reasonCode reasonReference statusReason outcome dosage dosageInstruction content presentedForm payload \
    relationship udiCarrier deviceName hospitalization supportingInfo clinicalStatus verificationStatus priority";

fn resources() -> Vec<Value> {
    let anything = json!({"system": "@", "code": "@", "display": "@", "text": "@", "value": "@", "unit": "@",
        "url": "@", "div": "@", "reference": "@", "valueString": "@", "valueInteger": 5550142, "title": "@",
        "coding": [{"system": "http://snomed.info/sct", "code": "@", "display": "@"}]});
    let coding = json!({"system": "http://snomed.info/sct", "version": "@", "id": "@", "code": "195967001",
        "display": "Asthma", "extension": [anything]});
    let patient = json!({"resourceType": "Patient", "id": "88120457", "name": [{"family": "@", "given": ["@"]}],
        "telecom": [anything], "identifier": [anything], "address": [anything], "gender": "@", "birthDate": "@",
        "maritalStatus": anything, "extension": [anything]});
    let resource = |event: &str| {
        let (resource_type, path) = event.split_once(' ').unwrap();
        let mut resource = json!({"resourceType": resource_type, "contained": [patient],
            "subject": {"reference": "Patient/88120457", "display": "@", "identifier": anything}});
        FHIR_TEXTS.split_whitespace().for_each(|name| resource[name] = json!("@"));
        FHIR_OBJECTS.split_whitespace().for_each(|name| resource[name] = json!([anything]));
        let code = path.split('.').fold(&mut resource, |parent, name| {
            parent[name] = json!({"id": "@", "text": "@", "note": [anything]});
            &mut parent[name]
        });
        match path.ends_with("Coding") {
            true => *code = coding.clone(),
            false => code["coding"] = json!([coding]),
        }
        resource
    };
    FHIR_EVENTS.split(',').map(resource).chain([patient.clone()]).collect()
}

fn as_xml(name: &str, value: &Value) -> String {
    match value {
        Value::Array(items) => items.iter().map(|item| as_xml(name, item)).collect(),
        Value::Object(members) => {
            let inner = members.iter().filter(|(name, _)| *name != "resourceType");
            let inner = String::from_iter(inner.map(|(name, value)| as_xml(name, value)));
            match members.get("resourceType").and_then(Value::as_str) {
                Some(kind) => format!("<{name}><{kind}>{inner}</{kind}></{name}>"),
                None => format!("<{name}>{inner}</{name}>"),
            }
        }
        Value::String(text) => format!(r#"<{name} value="{text}"/>"#),
        other => format!(r#"<{name} value="{other}"/>"#),
    }
}

#[test]
fn fhir() {
    let all = resources();
    let lines = String::from_iter(all.iter().map(|resource| format!("{resource}\n")));
    assert_gives_only(all.len() - 1, "ndjson", &plain(), planting(&lines));

    // The other forms share that reader, so a few types will do.
    let all = Vec::from_iter(all.iter().rev().step_by(12));
    let events = all.len() - 1;
    let entries = Value::from_iter(all.iter().map(|it| json!({"resource": it, "id": "@"})));
    let xml =
        format!(r#"<Bundle xmlns="http://hl7.org/fhir">{}</Bundle>"#, as_xml("entry", &entries));
    assert_gives_only(events, "xml", &plain(), planting(&xml));
    let bundle = json!({"resourceType": "Bundle", "id": "@", "entry": entries});
    assert_gives_only(events, "json", &split(), planting(&bundle.to_string()));
}

/// A segment of 50 fields with 9 components each, all planted but those that are `kept`.
fn segment(name: &str, kept: &[(usize, &str)]) -> String {
    let field = |at| kept.iter().find(|(number, _)| *number == at).map(|(_, text)| *text);
    let fields = (1..=50).map(|at| field(at).unwrap_or("@^@^@^@^@^@^@^@^@"));
    format!("{name}|{}\r", Vec::from_iter(fields).join("|"))
}

#[test]
fn hl7() {
    let code = "195967001^Asthma^SCT^^^^@^@^@";
    let mut message = String::from("MSH|^~\\&|@|@|@|@|@|@|ORU^R01|@\r");
    message += &segment("PID", &[(3, "88120457^@^@^@^MR^@")]);
    for name in ["EVN", "PD1", "NK1", "PV1", "GT1", "IN1", "ORC", "NTE", "TXA", "RXR", "ZPI"] {
        message += &segment(name, &[]);
    }
    let coded =
        "DG1 3,PR1 3,PRB 3,AL1 3,IAM 3,SPM 4,RXA 5,RXO 1,RXE 2,RXD 2,RXG 4,RXC 2,PV2 3,AIS 3";
    for (name, field) in coded.split(',').filter_map(|it| it.split_once(' ')) {
        message += &segment(name, &[(field.parse().unwrap(), code)]);
    }
    message += &segment("OBR", &[(4, code), (44, "")]);
    message += &segment("FT1", &[(19, code), (25, "")]);
    for kind in ["ST", "TX", "FT", "ED", "XPN", "XTN", "XAD", "CX", "DT", ""] {
        message += &segment("OBX", &[(2, kind), (3, code), (6, "")]);
    }
    assert_gives_only(14 + 2 + 10, "hl7", &plain(), planting(&message));
}

#[test]
fn cda() {
    let person = r#"<id root="@" extension="@"/><code code="@" displayName="@"/><addr><city>@</city></addr>
        <telecom value="@"/><assignedPerson><name>@</name></assignedPerson>"#;
    let code = r#"code="195967001" codeSystem="2.16.840.1.113883.6.96" codeSystemName="@" displayName="Asthma">
        <originalText>@<reference value="@"/></originalText>"#;
    let common = format!(
        r#"<templateId root="@"/><id root="@" extension="@"/><text>@</text><statusCode code="@"/>
        <effectiveTime value="@"/><priorityCode code="@"/><methodCode code="@" displayName="@"/>
        <routeCode code="@"/><interpretationCode code="@"/><targetSiteCode code="@" displayName="@"/>
        <doseQuantity value="@" unit="@"/><author><assignedAuthor>{person}</assignedAuthor></author>
        <performer><assignedEntity>{person}</assignedEntity></performer>
        <informant><relatedEntity>{person}</relatedEntity></informant>
        <participant><participantRole>{person}<playingEntity><name>@</name></playingEntity></participantRole></participant>"#
    );
    let act = |name| {
        format!(
            r#"<entry><{name}><code {code}</code>{common}<value type="ST">@</value></{name}></entry>"#
        )
    };
    let acts = ["act", "observation", "procedure", "encounter", "organizer"].map(act).concat();
    let document = format!(
        r#"<ClinicalDocument><id root="@"/><title>@</title><effectiveTime value="@"/><recordTarget><patientRole>
        <id root="@" extension="88120457"/><addr>@</addr><telecom value="@"/><patient><name>@</name>
        <administrativeGenderCode code="@"/><birthTime value="@"/><raceCode code="@"/><guardian>{person}</guardian>
        </patient></patientRole></recordTarget><author><assignedAuthor>{person}</assignedAuthor></author>
        <legalAuthenticator><assignedEntity>{person}</assignedEntity></legalAuthenticator>
        <section><code code="@" displayName="@"/><title>@</title><text>@</text>{acts}<entry><substanceAdministration>{common}
        <consumable><manufacturedProduct><manufacturedMaterial><code {code}</code><name>@</name>
        <lotNumberText>@</lotNumberText></manufacturedMaterial></manufacturedProduct></consumable>
        </substanceAdministration></entry></section></ClinicalDocument>"#
    );
    assert_gives_only(6, "xml", &plain(), planting(&document));
}

#[test]
fn dicom() {
    assert_gives_only(1, "dcm", &plain(), dicom::filled_with);
}

/// A header and a row, with the `kept` columns and cells first.
fn row<'a>(kept: &[(&'a str, &'a str)], others: &'a str, planted: &'a str) -> [Vec<&'a str>; 2] {
    let cells = kept.iter().copied().chain(others.split_whitespace().map(|name| (name, planted)));
    cells.collect::<(Vec<_>, Vec<_>)>().into()
}

fn csv(rows: [Vec<&str>; 2]) -> Vec<u8> {
    rows.map(|row| row.join(",") + "\n").concat().into()
}

#[test]
fn tables_and_workbooks() {
    let others = "id first last name patient_name provider_name display label term text note comment title ssn \
        phone address zip zip_code postcode drivers passport encounter provider payer udi status intent kind \
        category type relationship sex dob date stop comparator reason reasoncode reasondescription reaction1 \
        bodysite_code icd10 other_code source_value concept_id dx cost number @";
    let kept = [("mrn", "88120457"), ("code", "J45"), ("description", "Asthma")];
    let chosen = columns("code,description");
    assert_gives_only(1, "csv", &chosen, |planted| {
        csv(row(&kept, &others.replace('@', "x"), planted))
    });
    assert_gives_only(1, "xlsx", &chosen, |planted| {
        let others = others.replace('@', &planted.replace(' ', "_"));
        let [header, cells] = row(&kept, &others, planted);
        let name = format!(r#"name="{planted}""#);
        workbooks::book(&[(&name, &workbooks::rows(&[&header, &cells]))], "")
    });
}

#[test]
fn omop() {
    let others = "provider_id visit_detail_id care_site_id stop_reason sig lot_number unique_device_id quantity \
        value_as_string value_source_value value_as_concept_id qualifier_source_value modifier_source_value \
        route_source_value dose_unit_source_value range_low admitted_from_source_value";
    for table in crate::omop::TABLES.iter().filter(|it| it.holds == crate::omop::Holds::Events) {
        let &[patient, id, concept, date] = table.columns else { panic!("{}", table.name) };
        let stem = concept.trim_end_matches("_concept_id");
        let own = ["source_value", "source_concept_id", "type_concept_id", "status_source_value"];
        let others =
            format!("{id} {date} {others} {}", own.map(|it| format!("{stem}_{it}")).join(" "));
        let kept = [(patient, "88120457"), (concept, "317009")];
        assert_gives_only(1, "csv", &omop::omop(), |planted| csv(row(&kept, &others, planted)));
    }
}

#[test]
fn a_number_that_is_a_persons_own_is_no_value_and_no_unit() {
    let table = "patient,code,description,value,unit\n7,42077-8,,5550142,\n7,L1,Home phone,5550142,\n\
        7,46106-1,,88120457,\n7,L2,Medical record number,88120457,\n7,L3,CRP,5,555-0142\n\
        7,L4,Hydromorphone,1200,ng/1000 mL\n7,L5,Phone calls,3,/wk\n";
    let all = Folder::of("a.csv", table).read(&facts(columns("code,description")));
    all.iter().for_each(assert_has_nothing_planted);
    let value = |row: &String| row.split(',').skip(8).take(2).collect::<String>();
    let values = Vec::from_iter(super::facts::rows(&all, "Patient/7").iter().map(value));
    assert_eq!(values, ["", "", "", "", "5", "1200ng/1000 mL", "3/wk"]);
}

#[test]
fn no_patients_keyword_is_given_to_facts() {
    let folder = Folder::of("a.dcm", dicom::clean());
    for keyword in ["Patient/7", "https://elm.example/Patient/7"] {
        assert!(matches!(folder.scan(&facts(tagged(keyword))), Err(Error::FactsWithPatient)));
    }
    assert_eq!(folder.read(&facts(tagged("outpatient/2024"))).len(), 1);
}
