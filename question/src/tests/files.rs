//! Question files that are wrong, or saved in an unusual way.

use std::fs;

use super::*;

fn read(bytes: impl AsRef<[u8]>) -> Result<Question, Error> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("q.json"), bytes).unwrap();
    Question::read(&folder.path().join("q.json"))
}

#[test]
fn a_wrong_question_is_refused_by_its_key() {
    let of_question = [
        ("sexe", json!("female"), "sexe"),
        ("sex", json!("w"), "sex"),
        ("age", json!({"min": 50, "max": 40}), "age.max"),
        ("age", json!({"min": 1.5}), "age.min"),
        ("age", json!({}), "age"),
        ("age", json!(40), "age"),
        ("index", Value::Null, "index"),
        ("index", json!({"codes": "a", "days": [0, 1]}), "index.days"),
        ("index", json!({"codes": "a", "take": "last"}), "index.take"),
        ("exclude", json!([{"codes": "a"}, "b"]), "exclude[1]"),
    ];
    let of_criterion = [
        ("codes", json!([]), "codes"),
        ("codes", json!(["a", ""]), "codes[1]"),
        ("codes", json!([428.0]), "codes[0]"),
        ("codes", json!(["E11.*"]), "codes[0]"),
        ("codes", json!("N18.4,N18.5"), "codes"),
        ("codes", json!("*"), "codes"),
        ("codes", json!(["@absent.txt"]), "codes[0]"),
        ("codes", json!(Vec::from_iter(1..5000)), "codes[4095]"),
        ("name", json!("index"), "name"),
        ("take", json!("any"), "take"),
        ("since", json!("03/04/2024"), "since"),
        ("until", json!(1999), "until"),
        ("kind", json!(["drug", "drugs"]), "kind[1]"),
        ("status", json!("active"), "status"),
        ("value", json!({"unit": "%"}), "value"),
        ("value", json!({"min": "5"}), "value.min"),
        ("days", json!(30), "days"),
        ("days", json!([30, 0]), "days"),
        ("days", json!([0, 1e12]), "days[1]"),
        ("at_least", json!(0), "at_least"),
        ("days_apart", json!(-1), "days_apart"),
    ];
    let key_of = |json| match Question::from_json(json, Path::new("")) {
        Err(Error::Key { key, .. }) => key.0,
        other => panic!("{other:?}"),
    };
    let sound = json!({"index": {"codes": "a"}, "require": [{"codes": "b", "since": 2000}]});
    for (key, value, named) in of_question {
        let mut json = sound.clone();
        json[key] = value;
        assert_eq!(key_of(json), named);
    }
    for (key, value, named) in of_criterion {
        let mut json = sound.clone();
        json["require"][0][key] = value;
        assert_eq!(key_of(json), format!("require[0].{named}"));
    }
}

#[test]
fn a_key_that_is_given_twice_is_refused() {
    let twice =
        r#"{"index": {"codes": "a"}, "exclude": {"codes": "b"}, "exclude": {"codes": "c"}}"#;
    assert!(read(twice).unwrap_err().to_string().contains(r#""exclude" is given twice at line 1"#));
    assert!(matches!(read("[]"), Err(Error::Syntax(_))));
}

#[test]
fn a_question_is_the_same_however_it_was_saved() {
    let text = "\u{feff}{\"name\": \"Ménière\",\r\n\"index\": {\"codes\": [\"H81.0\"]}}\r\n";
    let wide = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    for form in [text.as_bytes(), &wide] {
        assert_eq!(
            read(form).unwrap().source(),
            &json!({"name": "Ménière", "index": {"codes": ["H81.0"]}})
        );
    }
}
