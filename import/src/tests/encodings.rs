use encoding_rs::{GBK, SHIFT_JIS, WINDOWS_1251};

use super::super::text::CHUNK;
use super::*;

#[test]
fn a_guess_of_windows_1252_is_noted() {
    let folder = Folder::of("t.csv", b"a\n\x93caf\xe9\x94\n");
    let import = folder.scan(&columns("a")).unwrap();
    assert_eq!(keywords(&documents(&import)[0]), ["\"cafe\"", "\"café\"", "“café”"]);
    assert_eq!(notes(&import), [NoteKind::ReadAsWindows1252]);
}

#[test]
fn another_code_page_is_never_guessed_but_can_be_named() {
    let samples = [
        (WINDOWS_1251, "cp1251", "сепсис"),
        (GBK, "CP936", "败血症"),
        (SHIFT_JIS, "sjis", "ぜんそく"),
    ];
    for (encoding, label, word) in samples {
        let table = format!("a\nx\n{word}\n");
        let folder = Folder::of("old.csv", encoding.encode(&table).0).with("utf8.csv", &table);
        assert_eq!(folder.refusal(&columns("a")), (Some(3), Problem::UnknownCodePage));
        let documents = folder.read(&Options { encoding: Some(label.into()), ..columns("a") });
        assert_eq!([keywords(&documents[1]), keywords(&documents[3])], [[word]; 2]);
    }
}

#[test]
fn an_unknown_encoding_is_refused() {
    let options = Options { encoding: Some("ebcdic".into()), ..plain() };
    assert!(matches!(Folder::of("a", "").scan(&options), Err(Error::UnknownEncoding(_))));
}

#[test]
fn damaged_text_is_refused_at_its_line() {
    let refusal = |bytes: &[u8]| Folder::of("t.csv", bytes).refusal(&columns("a"));
    assert_eq!(refusal(b"a\r\ncaf\xc3\xa9\r\ncaf\xe9\r\n"), (Some(3), Problem::MixedEncodings));
    assert_eq!(refusal(b"\xef\xbb\xbfa\nx\ncaf\xe9\n"), (Some(3), Problem::Undecodable("UTF-8")));
    assert_eq!(refusal(b"\xff\xfea\0\n\0x"), (Some(2), Problem::Undecodable("UTF-16LE")));
}

#[test]
fn a_workbook_under_a_tables_name_is_called_one() {
    let error = Folder::of("t.csv", b"PK\x03\x04rest").scan(&columns("a")).unwrap_err();
    assert!(error.to_string().contains("Excel workbook"), "{error}");
}

#[test]
fn a_character_or_line_end_may_straddle_two_reads() {
    for padding in CHUNK - 14..CHUNK - 4 {
        let table = format!("a,b\r\n{},€\r\n", "x".repeat(padding));
        let documents = Folder::of("t.csv", &table).read(&columns("b"));
        assert_eq!(keywords(&documents[0]), ["€"]);
        assert_eq!(Folder::of("t.csv", table + "1").refusal(&columns("b")).0, Some(3));
    }
}
