//! A searcher reads other owners' documents, so each costs in proportion to its size.
//!
//! Each reader gets documents in which something large is shared by many small things. All that it
//! allocates is counted, freed or not, which bounds its copying as well as its memory.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// The most that is allocated for each byte of a document, and for a document of any size.
const TOTAL: (u64, u64) = (1500, 4 << 20);
/// The same for what is held at once.
const HELD: (u64, u64) = (120, 2 << 20);

fn each(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

fn day(number: usize) -> String {
    format!("{}{:02}{:02}", 1900 + number / 336, 1 + number / 28 % 12, 1 + number % 28)
}

fn assert_proportional(name: &str, content: &[u8]) {
    let sought = ["1", "a", "Patient/1"].map(|text| text.parse().ok());
    let mut examiner = Examiner::new(&sought, None, None);
    let costs = [
        allocation_counter::measure(|| drop(examiner.examine(name, content, true, &[0, 1, 2]))),
        allocation_counter::measure(|| drop(examiner.events(name, content, true))),
    ];
    let size = content.len() as u64;
    for cost in costs {
        assert!(cost.bytes_total <= TOTAL.0 * size + TOTAL.1, "{name}, {size} bytes: {cost:?}");
        assert!(cost.bytes_max <= HELD.0 * size + HELD.1, "{name}, {size} bytes: {cost:?}");
    }
}

fn cda(patients: usize, long: &str, entries: usize) -> String {
    let patient = |n| {
        format!(
            r#"<recordTarget><patientRole><id root="{long}" extension="{n}{long}"/></patientRole></recordTarget>"#
        )
    };
    let entry = |n| {
        format!(r#"<observation><code code="1"/><effectiveTime value="{}"/></observation>"#, day(n))
    };
    format!(
        "<ClinicalDocument>{}{}</ClinicalDocument>",
        each(patients, patient),
        each(entries, entry)
    )
}

#[test]
fn a_document_of_many_patients_and_many_dates_is_read_whole_in_little_memory() {
    let content = cda(100, &"x".repeat(1000), 4000);
    let mut examiner = Examiner::new(&["1".parse().ok()], None, None);
    let mut found = Mentions::default();
    let cost = allocation_counter::measure(|| {
        found = examiner.examine("a.xml", content.as_bytes(), true, &[0])
    });
    assert_eq!((found.mentions.len(), found.mentions[0].patients.len()), (4000, 100));
    assert!(cost.bytes_max < 8 * content.len() as u64, "{cost:?}");
    assert_eq!(examiner.patients("a.xml", content.as_bytes(), true).len(), 100);
    assert!(!examiner.events("a.xml", content.as_bytes(), true).readable);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2,
        max_shrink_iters: 0,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn cda_costs_in_proportion(patients in 1..100usize, long in "x{1,1000}", entries in 500..2000usize) {
        assert_proportional("a.xml", cda(patients, &long, entries).as_bytes());
        let borrowing = r##"<act><code><originalText><reference value="#a"/></originalText></code></act>"##;
        assert_proportional("a.xml", xml::cda(&borrowing.repeat(entries)).replace("vertigo", &long).as_bytes());
    }

    #[test]
    fn fhir_costs_in_proportion(codes in 500..3000usize, long in "x{1,1000}", uses in 500..2000usize) {
        let codings = each(codes, |n| format!(r#"{{"code":"{n}"}},"#));
        let uses_both = r#"{"resource":{"resourceType":"MedicationRequest","subject":{"reference":"p"},"medicationReference":{"reference":"m"}}},"#;
        let bundle = format!(
            r#"{{"resourceType":"Bundle","entry":[{}
            {{"fullUrl":"m","resource":{{"resourceType":"Medication","code":{{"coding":[{codings}{{}}]}}}}}},
            {{"fullUrl":"p","resource":{{"resourceType":"Patient","id":"1{long}"}}}}]}}"#,
            uses_both.repeat(uses)
        );
        assert_proportional("a.json", bundle.as_bytes());
        let subjects = each(uses, |n| format!(r#"<subject><reference value="Patient/{n}"/></subject>"#));
        let parts = each(codes, |n| format!(r#"<component><code><coding><code value="{n}"/></coding></code></component>"#));
        let bundle = format!(
            r#"<Bundle xmlns="http://hl7.org/fhir"><entry><fullUrl value="http://{long}/Observation/1"/>
            <resource><Observation>{subjects}{parts}</Observation></resource></entry></Bundle>"#
        );
        assert_proportional("a.xml", bundle.as_bytes());
    }

    #[test]
    fn hl7_costs_in_proportion(long in "x{1,1000}", segments in 500..3000usize) {
        let header = format!("MSH|^~\\&||{long}\rPID|||1{long}^^^{long}\r");
        let rests = [
            each(segments, |n| format!("DG1|||1||{}\r", day(n))),
            "PID|||1\r".repeat(segments),
            format!("DG1||{long}|{}\r", "1~".repeat(segments)),
        ];
        for rest in rests {
            assert_proportional("a.hl7", (header.clone() + &rest).as_bytes());
        }
    }

    #[test]
    fn a_table_costs_in_proportion(long in "x{1,1000}", width in 500..3000usize, rows in 500..2000usize) {
        let tables = [
            format!("patient,code{}\n{}", ",".repeat(width), each(rows, |n| format!("{n},1\n"))),
            format!("patient,system,description,code\n1{long},a://{long},{long},{}\n", "11;".repeat(width)),
            format!("description{}\n{long}{}\n", ",code".repeat(width), ",1".repeat(width)),
            crate::facts::HEADER.to_owned() + &each(rows, |n| format!("1,,,,drug,,{n},,,,done\n")),
        ];
        for table in tables {
            assert_proportional("a.csv", table.as_bytes());
            assert_proportional("a.csv#row-1.csv", table.as_bytes());
        }
    }

    #[test]
    fn dicom_costs_in_proportion(long in "x{1,1000}", items in 500..3000usize) {
        assert_proportional("a.dcm", &dicom::with_procedures(items, &long));
    }
}
