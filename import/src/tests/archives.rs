use std::io::Write;

use flate2::write::{DeflateEncoder, GzEncoder};
use flate2::{Compression, Crc};

use super::*;

pub(super) fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = GzEncoder::new(Vec::new(), Compression::default());
    packed.write_all(bytes).unwrap();
    packed.finish().unwrap()
}

pub(super) fn zip(files: &[(&str, &[u8])]) -> Vec<u8> {
    zip_with(files, 0, None)
}

/// With these flags on each file, and perhaps a false size.
pub(super) fn zip_with(files: &[(&str, &[u8])], flags: u8, size: Option<u32>) -> Vec<u8> {
    let mut all = Vec::new();
    let mut directory = Vec::new();
    let word = |number: usize| (number as u32).to_le_bytes();
    for (name, bytes) in files {
        let mut sum = Crc::new();
        let mut packed = DeflateEncoder::new(Vec::new(), Compression::default());
        sum.update(bytes);
        packed.write_all(bytes).unwrap();
        let packed = packed.finish().unwrap();
        let size = size.unwrap_or(bytes.len() as u32);
        let numbers =
            [sum.sum().to_le_bytes(), word(packed.len()), size.to_le_bytes(), word(name.len())];
        let header = [&[20, 0, flags, 8, 8, 0, 0, 0, 0x21, 0], numbers.as_flattened()].concat();
        directory.extend(
            [b"PK\x01\x02\x14\0", &header[..], &[0; 10], &word(all.len()), name.as_bytes()]
                .concat(),
        );
        all.extend([b"PK\x03\x04", &header[..], name.as_bytes(), &packed].concat());
    }
    let end = [word(0), word(files.len() * 0x1_0001), word(directory.len()), word(all.len())];
    [&all, &directory, &b"PK\x05\x06"[..], end.as_flattened(), &[0, 0]].concat()
}

const FLAG: &str =
    r#"{"resourceType":"Flag","code":{"text":"Ménière"},"subject":{"reference":"urn:uuid:7"}}"#;
const PATIENT: &[u8] = br#"{"resourceType":"Patient","id":"7"}"#;

#[test]
fn a_packed_file_gives_what_it_gives_unpacked() {
    for form in as_people_save(&format!("{FLAG}\n{FLAG}\n")) {
        let (first, second) = form.split_at(form.len() / 2);
        let joined = [gzip(first), gzip(second), vec![0; 9]].concat();
        let inner = zip(&[("a.ndjson.gz", &gzip(&form))]);
        let folder = Folder::of("a.NDJSON.GZ", joined)
            .with("b", gzip(&form))
            .with("c.bin", zip(&[("p.json", PATIENT), ("in/c.zip", &inner)]));
        let all = folder.read(&plain());
        assert_eq!(folder.found(&plain())[..6], ["meniere, ménière, patient/7"; 6]);
        assert!(
            all[..6].iter().all(|one| text(one) == FLAG) && text(&all[6]).as_bytes() == PATIENT
        );
        let expected = [
            "a.NDJSON.GZ#line-1.json",
            "b#line-1.json",
            "c.bin#/in/c.zip#/a.ndjson.gz#line-1.json",
            "c.bin#/p.json",
        ];
        assert_eq!(Vec::from_iter(names(&all).into_iter().step_by(2)), expected);
    }
    let folder = Folder::of("p.json.gz", gzip(PATIENT)).with("t.csv.gz", gzip(b"code\na\n"));
    assert_eq!(names(&folder.read(&columns("code"))), ["p.json.gz#/p.json", "t.csv.gz#row-1.csv"]);
}

#[test]
fn no_name_in_an_archive_leads_outside_it_or_is_given_twice() {
    let hostile =
        ["../../a", "/etc/a", "C:\\x\\..\\a", "./etc//a", "b#/c\n", ".hidden", "__MACOSX/a", "d/"];
    let folder = Folder::of("z.zip", zip(&hostile.map(|name| (name, &b"x"[..]))));
    let expected = ["__/__/a", "etc/a", "etc/a (2)", "C_/x/__/a", "b_/c_"]
        .map(|name| format!("z.zip#/{name}"));
    assert_eq!(names(&folder.read(&looking("k"))), expected);
}

#[test]
fn a_damaged_or_locked_archive_is_refused_and_a_word_file_is_not_opened() {
    let refusal = |bytes: &[u8]| Folder::of("a", bytes).refusal(&plain()).1;
    let sound = gzip(PATIENT);
    let files = [("p.json", PATIENT)];
    assert_eq!(refusal(&sound[..sound.len() - 1]), Problem::Damaged("gzip file"));
    let mut flipped = zip(&files);
    flipped[45] ^= 1;
    for damaged in [
        flipped,
        zip(&files)[..60].into(),
        zip_with(&files, 0, Some(9)),
        zip_with(&files, 0, Some(99)),
    ] {
        assert!(matches!(refusal(&damaged), Problem::Damaged(_)));
    }
    assert_eq!(refusal(&zip_with(&files, 1, None)), Problem::Locked);
    let word = Folder::of("letter", zip(&[("[Content_Types].xml", b""), files[0]]));
    assert_eq!(names(&word.read(&looking("k"))), ["letter"]);
}

#[test]
fn a_table_in_an_archive_that_gives_nothing_is_known_as_barren() {
    let folder = Folder::of("z.zip", zip(&[("p.json", PATIENT), ("t.csv", b"code\na\n")]));
    let without_documents = [("z.zip#/t.csv".into(), SkipReason::NoColumnsChosen)];
    assert_eq!(folder.scan(&plain()).unwrap().files_without_documents(), without_documents);
}

#[test]
fn an_archive_is_refused_rather_than_read_in_part() {
    let refusal = |bytes: &[u8]| Folder::of("a.zip", bytes).refusal(&plain()).1;
    assert_eq!(refusal(&zip(&[("p.json", PATIENT); 2])), Problem::SameNames);
    let mut miscounted = zip(&[("p.json", PATIENT), ("q.json", PATIENT)]);
    let counts = miscounted.len() - 14;
    miscounted[counts..counts + 4].copy_from_slice(&[1, 0, 1, 0]);
    assert!(matches!(refusal(&miscounted), Problem::Damaged(_)));
    assert_eq!(
        skips(&Folder::of("a.zip", zip(&[])).scan(&plain()).unwrap()),
        [(SkipReason::Empty, 1)]
    );
}
