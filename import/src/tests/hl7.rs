use super::*;

const FEED: &str = "MSH|^~\\&|ELM||||20260304101500||ADT^A01|1|P|2.5
PID|1||999^^^SSA^SS~55^^^ELM^PI~0071^^^ELM^MR||Wren^Talia||19700101|F||2106-3^White^CDCREC|1 Elm St
NK1|1|Holt^Bram
DG1|1||1^Ménière \\T\\ vertigo\\S\\x^SCT
OBX|1|ST|2^^LN||Talia Wren
OBX|2|CWE|^Culture||3~Y^Yes^HL70136|mg^^UCUM
MSH|^~\\&|ELM||||20260304||ADT^A01|2|P|2.5
PID|1|8
AL1|1||^Caf\\XE9\\ine
";

const FOUND: [&str; 2] = [
    "1, 2, 3, culture, http://loinc.org|2, http://snomed.info/sct|1, meniere & vertigo^x, \
     ménière & vertigo^x, patient/0071",
    "cafeine, caféine, patient/8",
];

#[test]
fn each_message_is_a_document_however_the_file_was_saved() {
    let framed = FEED.replace("\nMSH", "\n\x1C\n\x0BMSH");
    let forms = [
        FEED.to_owned(),
        format!("\x0B{framed}\x1C\n"),
        format!("FHS|^~\\&|ELM\nBHS|^~\\&|ELM\n{FEED}\nBTS|2\nFTS|1\n"),
        format!("\n{}", FEED.replace('\n', "\n\n")),
    ];
    let second = FEED[FEED.rfind("MSH").unwrap()..].replace('\n', "\r");
    for form in forms.iter().flat_map(|text| as_people_save(text)) {
        let folder = Folder::of("feed", form);
        let all = folder.read(&plain());
        assert_eq!(names(&all), ["feed#message-1.hl7", "feed#message-2.hl7"]);
        assert_eq!(
            (folder.found(&plain()), text(&all[1])),
            (FOUND.map(String::from).into(), second.clone())
        );
    }
    assert_eq!(
        Folder::of("a.HL7", FEED.replace("PID", "pid").replace("SCT", "sct")).found(&plain()),
        FOUND
    );
}

#[test]
fn declared_separators_are_used_in_place_of_the_usual() {
    let message = "MSH#$*!@#ELM\rPID###7$$$ELM\rDG1#1##a|b^c$x!F!y*d\r";
    assert_eq!(Folder::of("a.txt", message).found(&plain()), ["a|b^c, d, patient/7, x#y"]);
}

#[test]
fn each_message_is_read_in_the_character_set_that_it_declares_and_keeps_its_bytes() {
    let sets = [
        ("8859/5", encoding_rs::ISO_8859_5, "подагра"),
        ("GB 18030-2000", encoding_rs::GB18030, "皘风"),
        ("~ISO IR87", encoding_rs::ISO_2022_JP, "痛風"),
        ("8859/1", encoding_rs::UTF_8, "ποδαγρα"),
    ];
    let messages = sets.map(|(name, encoding, word)| {
        encoding
            .encode(&format!("MSH|^~\\&{}{name}\rDG1|1||^{word}\r", "|".repeat(16)))
            .0
            .into_owned()
    });
    let folder = Folder::of("a.hl7", messages.concat());
    assert_eq!(folder.found(&plain()), sets.map(|(.., word)| word));
    for (document, message) in folder.read(&plain()).iter().zip(messages) {
        assert!(matches!(&document.content, Content::Bytes(bytes) if *bytes == message));
    }
}

#[test]
fn one_number_from_two_authorities_is_noted() {
    let from = |authority| format!("MSH|^~\\&|\rPID|||7^^^{authority}\r");
    assert_eq!(Folder::of("a.hl7", from("ELM") + &from("ELM&1.2")).notes(&plain()), []);
    assert_eq!(
        Folder::of("a.hl7", from("ELM") + &from("OAK")).notes(&plain()),
        [NoteKind::SharedIds(1)]
    );
}

#[test]
fn what_was_taken_whole_stays_so_unless_the_owner_looks_inside() {
    let list = r#"[{"resourceType": "Patient", "id": "1"}]"#;
    let folder = Folder::of("up/a.hl7", FEED)
        .with("up/b.xml", super::xml::cda(""))
        .with("up/c.dcm", super::dicom::clean())
        .with("up/d.zip", super::archives::zip(&[("a.json", list.as_bytes())]))
        .with("up/e.gz", super::archives::gzip(list.as_bytes()))
        .with("up/f.json", list)
        .with("m.csv", "path,keywords\na.hl7,k\nb.xml,k\nc.dcm,k\nd.zip,k\ne.gz,k\nf.json,k\n");
    let listed = Options { manifest: Some(folder.path("m.csv")), ..plain() };
    for options in [tagged("k"), listed] {
        let import =
            folder.scan_paths(&["up"], &Options { split: true, ..options.clone() }).unwrap();
        let whole = documents(&import);
        assert_eq!(names(&whole), ["a.hl7", "b.xml", "c.dcm", "d.zip", "e.gz", "f.json"]);
        assert!(whole.iter().all(|one| keywords(one) == ["k"]));
        assert_eq!(notes(&import), [NoteKind::TakenWhole; 6]);

        let inside = documents(
            &folder.scan_paths(&["up"], &Options { look_inside: true, ..options }).unwrap(),
        );
        let opened = |one: &Document| {
            keywords(one).contains(&"k") && keywords(one).iter().any(|k| k.starts_with("patient/"))
        };
        assert_eq!(inside.iter().filter(|one| opened(one)).count(), 7);
    }
}

#[test]
fn a_text_in_the_place_of_a_code_has_aliases_and_words() {
    let folder = Folder::of("a.hl7", "MSH|^~\\&|\rAL1|1||Sjögren\rPV2|||Chest pain\r");
    let found = folder.found(&Options { words: true, ..plain() });
    assert_eq!(found, ["chest, chest pain, pain, sjogren, sjögren"]);
}

#[test]
fn a_line_break_within_a_field_does_not_end_its_segment_or_change_what_is_stored() {
    let message = "MSH|^~\\&|\rDG1|1||I10^High\n\nFHS: none\nMRI^I10\rDG1|2||J45\r";
    let expected = "high fhs: none mri, http://hl7.org/fhir/sid/icd-10|i10, i10, j45";
    for form in [message.into(), message.replace('\r', "\n"), message.replace('\n', "\r\n")] {
        let folder = Folder::of("a.hl7", form);
        assert_eq!(folder.found(&plain()), [expected]);
        let stored = text(&folder.read(&plain())[0]);
        assert_eq!(stored, message.replace("\n\n", "\n").replace('\n', "\r"));
    }
}

#[test]
fn a_logs_line_after_a_message_is_no_part_of_its_last_field() {
    for line in ["-----", "2024-03-24 10:15:00 | INFO | sent"] {
        let folder = Folder::of("a.hl7", format!("MSH|^~\\&|\rDG1|1||J45\r{line}\n"));
        assert_eq!(folder.found(&plain()), ["j45"]);
    }
}
