use super::*;

fn starred(folder: &Folder, options: &Options) -> Vec<String> {
    let stars = |one: &Document| keywords(one).into_iter().filter(|k| k.ends_with('*')).collect();
    folder.read(options).iter().map(stars).collect()
}

#[test]
fn a_code_is_under_each_family_above_it_only_if_that_is_asked_for() {
    let folder = Folder::of(
        "t.csv",
        "code\nE11.65\nE1165\nT14.91XA\nE11.6\nI10\n250.01\nA10BA02\n44054006\ngout\n",
    );
    let expected = [
        "e11*e11.6*",
        "e11*e11.6*",
        "t14*t14.9*t14.91*t14.91x*",
        "e11*e11.6*",
        "i10*",
        "250*250.0*",
        "a*a10*a10b*a10ba*",
        "",
        "",
    ];
    assert_eq!(starred(&folder, &Options { families: true, ..columns("code") }), expected);
    assert_eq!(starred(&folder, &columns("code")).concat(), "");
}

#[test]
fn parents_give_a_code_itself_and_every_ancestor_even_round_a_loop() {
    for form in as_people_save("Parent;Code\nb;a\nc;a\nd;b\nb;d\nE11*x;E11.9\n") {
        let folder = Folder::of("t.csv", "code\nA\nc\nz\nE119\n").with("p.csv", form);
        let options = Options { parents: Some(folder.path("p.csv")), ..columns("code") };
        assert_eq!(starred(&folder, &options), ["a*b*c*d*", "c*", "", "e11*x*e11.9*"]);
    }
}

#[test]
fn the_summary_says_how_much_more_a_family_opens() {
    let folder = Folder::of("t.csv", "code\nE11.65\nE11.65\nE11.9\nE11.21;E119\nI10\n");
    let import = folder.scan(&Options { families: true, ..columns("code") }).unwrap();
    let Family { keyword, documents, codes, widest_code } = &import.summary().families[0];
    assert_eq!((keyword.as_str(), *documents, *codes, *widest_code), ("e11*", 4, 3, 2));
}

pub(super) fn set(name: &str, content: impl AsRef<[u8]>) -> Result<String, Problem> {
    let codes = value_set(&Folder::of(name, content).path(name)).map_err(|error| cause(error).1)?;
    Ok(codes.iter().map(Keyword::as_str).collect::<Vec<_>>().join(" "))
}

#[test]
fn a_value_set_is_a_list_a_table_or_a_resource_however_it_was_saved() {
    let compose = r#"{"resourceType": "ValueSet", "compose": {
        "include": [{"concept": [{"code": "E11.9"}, {"code": "0071"}, {"code": "x"}]}],
        "exclude": [{"concept": [{"code": "x"}]}]}}"#;
    let expansion = r#"{"resourceType": "ValueSet", "compose": {"include": [{"filter": [{}]}]},
        "expansion": {"contains": [{"contains": [{"code": "E11.9"}, {"code": "0071"}]}]}}"#;
    let forms = [
        ("a.txt", "E11.9\n\n0071\ne11.9\n"),
        ("a.csv", "Code\nE11.9\n0071\n"),
        ("a.txt", "Diabetes\nKIND\tCODE\nx\tE11.9\ny\t0071\nz\tNULL\n"),
        ("a.csv", "kind,code\nx,E11.9; 0071\n"),
        ("a.txt", "E11.9\n=\"0071\"\n"),
        ("a.csv", "Concept Code,Exclude,Descendants\nE11.9,false,FALSE\n0071,0,\n"),
        ("a.json", compose),
        ("a", expansion),
    ];
    for (name, text) in forms {
        for form in as_people_save(text) {
            assert_eq!(set(name, form).unwrap(), "0071 e11.9", "{text}");
        }
    }
    let book = super::workbooks::of_texts(&[&["code"], &["E11.9"], &["0071"]]);
    assert_eq!(set("a.xlsx", book).unwrap(), "0071 e11.9");
}

#[test]
fn a_value_set_that_would_miss_codes_is_refused() {
    let sets = [
        r#""compose": {"include": [{"concept": [{"code": "a"}]}, {"system": "urn:all"}]}"#,
        r#""compose": {"include": [{"concept": [{"code": "a"}], "valueSet": ["urn:x"]}]}"#,
        r#""expansion": {"total": 2, "contains": [{"code": "a"}]}"#,
    ];
    for rest in sets {
        assert_eq!(
            set("a.json", format!(r#"{{"resourceType": "ValueSet", {rest}}}"#)),
            Err(Problem::NotListed)
        );
    }
    for (column, flag) in [("Exclude", "true"), ("includeDescendants", "WAHR"), ("Mapped", "1")] {
        let text = format!("Concept Code,{column}\nE11.9,false\n0071,{flag}\n");
        assert_eq!(set("a.csv", text), Err(Problem::Unexpanded), "{column}");
    }
    assert_eq!(set("a.csv", "x,y\n1,2\n"), Err(Problem::NoCodes));
    for text in ["code\n8.8E+17\n", "8.8E+17\n", "code\n\"201,826\"\n"] {
        assert_eq!(set("a.csv", text), Err(Problem::Mangled), "{text}");
    }
    assert_eq!(set("a.txt", "\n"), Err(Problem::Empty));
}
