use super::*;

/// A document of patient 7, with one entry.
pub(super) fn cda(entry: &str) -> String {
    format!(
        r##"<ClinicalDocument xmlns="urn:hl7-org:v3"><effectiveTime value="20240101"/>
<recordTarget><patientRole><id root="2.16.840.1.113883.4.1" extension="999"/><id nullFlavor="UNK"/>
<id root="1.2.3" extension="7"/><id root="1.2.4" extension="8"/><addr><city>Elm</city></addr>
<patient><name>Talia Wren</name><birthTime value="19700101"/><raceCode code="2106-3"/></patient>
</patientRole></recordTarget><author><assignedAuthor><code code="GP"/></assignedAuthor></author>
<component><structuredBody><component><section><code code="11450-4"/>
<text>Talia has <content ID="a">Ménière &amp; <b>vertigo</b></content>&nbsp;</text>
<entry>{entry}</entry></section></component></structuredBody></component></ClinicalDocument>
"##
    )
}

const ENTRY: &str = r##"<act><code code="CONC" codeSystem="2.16.840.1.113883.5.6"/><statusCode code="active"/>
<entryRelationship><observation>
<value nullFlavor="OTH"><originalText><reference value="#a"/></originalText></value>
<participant><participantRole><playingEntity><code code="1" codeSystem="1.9"><translation code="2"/></code>
</playingEntity></participantRole></participant>
<entryRelationship><observation><code code="33999-4"/><value code="55561003"/></observation></entryRelationship>
</observation></entryRelationship></act>"##;

#[test]
fn a_cda_gives_its_patient_and_its_entries_however_it_was_saved() {
    let expected = ["1, 2, meniere & vertigo, ménière & vertigo, patient/7, urn:oid:1.9|1"];
    let declared = format!("<?xml version='1.0' encoding='UTF-8'?>\n<!-- x -->\n{}", cda(ENTRY));
    let prefixed =
        cda(ENTRY).replace('<', "<v3:").replace("<v3:/", "</v3:").replace("xmlns", "xmlns:v3");
    for form in [declared, prefixed].iter().flat_map(|text| as_people_save(text)) {
        assert_eq!(Folder::of("a.CCD", form).found(&plain()), expected);
    }
}

#[test]
fn a_declared_code_page_is_used() {
    let text = cda("<act><code displayName='подагра'/></act>").replace("Ménière", "");
    let text = format!("<?xml version=\"1.0\" encoding=\"windows-1251\"?>{text}");
    let folder = Folder::of("a.xml", encoding_rs::WINDOWS_1251.encode(&text).0);
    assert_eq!(folder.found(&plain()), ["patient/7, подагра"]);
}

#[test]
fn no_entity_is_ever_expanded() {
    let folder = Folder::of("secret", "gout");
    let outside = format!("<!ENTITY e SYSTEM 'file://{}'>", folder.path("secret").display());
    for entity in [outside.as_str(), "<!ENTITY e 'gout'>"] {
        let text = format!("<!DOCTYPE x [{entity}]>{}", cda("<act><code code='&e;'/></act>"));
        assert_eq!(Folder::of("a.xml", text).refusal(&plain()), (Some(1), Problem::Entities));
    }
}

#[test]
fn broken_records_are_refused_at_their_line_and_other_xml_is_skipped() {
    let refusal = |text: String| Folder::of("a.xml", text).refusal(&plain());
    assert!(matches!(refusal(cda("<act></x>")), (Some(8), Problem::Xml(_))));
    assert!(matches!(refusal(cda("").replace("</ClinicalDocument>", "")), (_, Problem::Xml(_))));
    assert!(matches!(refusal(cda("").repeat(2)), (Some(9), Problem::Xml(_))));
    assert_eq!(refusal(cda(&"<a>".repeat(100_000))).1, Problem::Over(Limit::Depth));
    let other = Folder::of("a.xml", "<Patient><id value='1'/>").scan(&plain()).unwrap();
    assert_eq!(skips(&other), [(SkipReason::NoKeywordGiven, 1)]);
}

const BUNDLE: &str = r#"<Bundle xmlns="http://hl7.org/fhir"><meta><tag><code value="t"/></tag></meta>
<entry><resource><Flag><id value="f"/><!-- kept -->
<text><div xmlns="http://www.w3.org/1999/xhtml"><code>Talia</code></div></text>
<contained><Patient><id value="1"/></Patient></contained>
<code><text value="Ménière"/></code><subject><reference value="urn:uuid:2"/></subject></Flag></resource></entry>
<entry><fullUrl value="urn:uuid:2"/><resource><Patient/></resource></entry></Bundle>
"#;

#[test]
fn fhir_in_xml_is_read_and_split_as_in_json() {
    let flag = &BUNDLE[BUNDLE.find("<id").unwrap()..BUNDLE.find("</resource>").unwrap()];
    for form in as_people_save(BUNDLE) {
        let folder = Folder::of("b.xml", form);
        assert_eq!(folder.found(&plain()), ["meniere, ménière, patient/2"]);
        assert_eq!(folder.found(&split()), ["meniere, ménière, patient/2", "patient/2"]);
        let parts = folder.read(&split());
        assert_eq!(names(&parts), ["b.xml#1-Flag-f.xml", "b.xml#2-Patient.xml"]);
        assert_eq!(text(&parts[0]), format!(r#"<Flag xmlns="http://hl7.org/fhir">{flag}"#));
    }
}
