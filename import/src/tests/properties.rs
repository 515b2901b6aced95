use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::*;

/// Pieces of each format, so that random input gets past the first check.
const PIECES: &[&[u8]] = &[
    b",",
    b";",
    b"\t",
    b"\"",
    b"\n",
    b"\r",
    b" ",
    b"a",
    b"1.5",
    b"..",
    b"/",
    b"(",
    b")",
    b"\0",
    b"\xe9",
    b"\xc3\xa9",
    b"\xff\xfe",
    b"\xef\xbb\xbf",
    b"sep=",
    b"path",
    b"keywords",
    b"f.pdf",
];

fn any_bytes() -> impl Strategy<Value = Vec<u8>> {
    let start =
        select(vec![&b""[..], b"path,keywords\n", b"{\"resourceType\":\"Bundle\",\"entry\":"]);
    let rest = prop_oneof![
        vec(any::<u8>(), 0..200),
        vec(select(PIECES), 0..30).prop_map(|pieces| pieces.concat()),
    ];
    (start, rest).prop_map(|(start, rest)| [start, &rest].concat())
}

/// JSON with FHIR's member names in any place, repeated ones too.
fn json() -> impl Strategy<Value = String> {
    let keys = "resourceType entry resource id fullUrl code coding display text subject reference";
    let key = select(keys.split(' ').collect::<Vec<_>>());
    let leaves = &["null", "7", "-1.5", "\"Bundle\"", "\"Patient\"", "\"Patient/é (x)\"", "\"()\""];
    let value = select(leaves).prop_map(String::from).prop_recursive(5, 40, 4, move |inner| {
        let member = (key.clone(), inner.clone()).prop_map(|(k, v)| format!("\"{k}\":{v}"));
        prop_oneof![
            vec(inner, 0..4).prop_map(|items| format!("[{}]", items.join(","))),
            vec(member, 0..5).prop_map(|members| format!("{{{}}}", members.join(","))),
        ]
    });
    value.prop_map(|v| format!(r#"{{"resourceType":"Bundle","entry":[{{"resource":{v}}}]}}"#))
}

/// Either the scan refuses in one line, or the second pass gives all that it counted.
fn assert_the_scan_is_final(folder: &Folder, options: &Options) {
    match folder.scan(options) {
        Ok(import) => assert!(documents(&import).iter().all(|d| !d.keywords.is_empty())),
        Err(error) => assert!(!error.to_string().contains(char::is_control), "{error}"),
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_reader_panics_on_any_bytes(bytes in any_bytes()) {
        for name in ["a.json", "a.ndjson"] {
            assert_the_scan_is_final(&Folder::of(name, &bytes), &split());
        }
        for start in ["MSH|^~\\&|", "<ClinicalDocument>", "<Bundle xmlns='http://hl7.org/fhir'>"] {
            assert_the_scan_is_final(&Folder::of("a", [start.as_bytes(), &bytes].concat()), &split());
        }
        let folder = Folder::of("a.csv", &bytes).with("f.pdf", "");
        let (path, table) = (folder.path("a.csv"), Options { words: true, ..columns("path") });
        assert_the_scan_is_final(&folder, &table);
        for columns in [&[][..], &table.columns] {
            prop_assert!(!keyword_list(&path, columns, None).is_ok_and(|list| list.is_empty()));
        }
        assert_the_scan_is_final(&folder, &Options { manifest: Some(path), ..plain() });
    }

    #[test]
    fn the_fhir_rule_takes_json_of_any_shape(json in json()) {
        let folder = Folder::of("a.json", &json).with("b.ndjson", &json);
        let whole = folder.read(&Options { words: true, ..tagged("k") });
        prop_assert_eq!(keywords(&whole[0]), keywords(&whole[1]));
        assert_the_scan_is_final(&folder, &split());
    }

    #[test]
    fn any_quoted_cells_come_back_as_typed(
        cells in vec("[ ,;\t\"\néx]{0,6}", 2),
        separator in select(&[",", ";", "\t"]),
    ) {
        let quoted: Vec<_> = cells.iter().map(|c| format!("\"{}\"", c.replace('"', "\"\""))).collect();
        let table = format!("k{separator}a{separator}b\n1{separator}{}", quoted.join(separator));
        let row = text(&Folder::of("t.csv", table).read(&columns("k"))[0]);
        let read_back = csv::Reader::from_reader(row.as_bytes()).records().next().unwrap().unwrap();
        prop_assert_eq!(read_back, vec!["1", &cells[0], &cells[1]]);
    }
}
