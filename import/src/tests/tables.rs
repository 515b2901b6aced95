use super::*;

const CLEAN: &str = "Id,Code,Long name\n1,0071,\"Ménière, left\"\n2,E11.9,\"5\"\" cut\"\n";

fn assert_reads_as_clean(form: &[u8]) {
    let documents = Folder::of("t.csv", form).read(&columns("code,long name"));
    let found: Vec<_> = documents.iter().map(keywords).collect();
    let shown = String::from_utf8_lossy(form);
    assert_eq!(
        found,
        [["0071", "meniere, left", "ménière, left"], ["5\" cut", "e11.9", "e119"]],
        "{shown}"
    );
    assert_eq!(names(&documents), ["t.csv#row-1.csv", "t.csv#row-2.csv"], "{shown}");
    assert_eq!(text(&documents[0]), "Id,Code,Long name\n1,0071,\"Ménière, left\"\n", "{shown}");
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    as_people_save(CLEAN).iter().for_each(|form| assert_reads_as_clean(form));
}

#[test]
fn separators_quotes_titles_and_empty_rows_make_no_difference() {
    let semicolons = "Id;Code;Long name\n1;0071;Ménière, left\n2;E11.9;5\" cut\n";
    let forms = [
        semicolons.to_owned(),
        semicolons.replace(';', "\t"),
        semicolons.replace(';', "|"),
        semicolons.replace(';', "; "),
        semicolons.replace('\n', ";;\n;;;;\n\n"),
        format!("sep=^\n{}", semicolons.replace(';', "^")),
        format!("Ward 4, March\n\n{semicolons}"),
        format!("Code,,\n{CLEAN}\u{1a}"),
        CLEAN.replace("Id,Code", "\"Id\", \" Code \""),
    ];
    forms.iter().for_each(|form| assert_reads_as_clean(form.as_bytes()));
}

#[test]
fn column_names_and_cells_match_in_any_case_spacing_and_composition() {
    let folder =
        Folder::of("t.tsv", " RE\u{301}SUME\u{301} \tLONG_NAME\nME\u{301}NIE\u{300}RE\tx\n");
    assert_eq!(
        keywords(&folder.read(&columns("résumé, Long name"))[0]),
        ["meniere", "ménière", "x"]
    );
}

#[test]
fn two_equal_rows_stay_two_documents() {
    let documents = Folder::of("t.csv", "code\n1,5\n1,5\n").read(&columns("code"));
    assert_eq!(documents.iter().map(text).collect::<Vec<_>>(), ["code\n\"1,5\"\n"; 2]);
}

#[test]
fn a_quoted_cell_may_span_lines() {
    let folder = Folder::of("t.csv", "a,b\r\n\"x\r\n\r\ny\",\"Big\" toe\r\n");
    let documents = folder.read(&columns("a,b"));
    assert_eq!(keywords(&documents[0]), ["\"big\" toe", "x y"]);
    assert_eq!(text(&documents[0]), "a,b\n\"x\n\ny\",\"\"\"Big\"\" toe\"\n");
}

#[test]
fn titles_and_rows_without_a_keyword_are_reported() {
    let folder = Folder::of("t.csv", "Ward 4\n\na,b\n1,\n2,x\n");
    let import = folder.scan(&columns("b")).unwrap();
    assert_eq!(notes(&import), [NoteKind::LinesAboveHeader(1)]);
    assert_eq!(skips(&import), [(SkipReason::NoKeyword, 1)]);
    assert_eq!(names(&documents(&import)), ["t.csv#row-2.csv"]);
}

#[test]
fn a_broken_table_is_refused_at_its_line() {
    let refusal = |text: &str| Folder::of("t.csv", text).refusal(&columns("a"));
    let ragged = |cells| Problem::Ragged { cells, columns: 2 };
    assert_eq!(refusal("a,b\n\"1\n1\",2\n1,2,3\n"), (Some(4), ragged(3)));
    assert_eq!(refusal("a,b\n1,2\n1"), (Some(3), ragged(1)));
    assert_eq!(refusal("a,b\n1,2\n1,\"2\n1,2\n"), (Some(3), Problem::UnclosedQuote));
    assert_eq!(refusal("a,b\n1,\"2\n1,\"3\n"), (Some(2), Problem::UnclosedQuote));
    assert_eq!(refusal("\na,b,A\n1,2,3\n"), (Some(2), Problem::DuplicateColumn("a".into())));
}

#[test]
fn a_missing_column_is_named_with_the_header_and_a_cell_is_not_taken_for_it() {
    let folder = Folder::of("t.csv", "id,kind\n1,code\n2,text\n");
    let message = folder.scan(&columns("code")).unwrap_err().to_string();
    let end = "t.csv, line 1: has no column \"code\"; check the name against its header: id, kind";
    assert!(message.ends_with(end), "{message}");
}

#[test]
fn a_table_without_the_columns_is_skipped_in_a_folder_but_refused_when_named() {
    let folder = Folder::of("a.csv", "x,y\n1,2\n").with("b.txt", "code\n1\n").with("c.txt", "Hi");
    let import = folder.scan(&columns("code")).unwrap();
    assert_eq!(names(&documents(&import)), ["b.txt#row-1.csv"]);
    let expected = [(SkipReason::MissingColumn("code".into()), 1), (SkipReason::NoKeywordGiven, 1)];
    assert_eq!(skips(&import), expected);
    let named = folder.scan_paths(&["a.csv", "b.txt"], &columns("code")).unwrap_err();
    assert!(matches!(cause(named).1, Problem::MissingColumn { .. }));
}

#[test]
fn columns_need_a_table_and_rows_need_columns() {
    assert!(matches!(Folder::of("a.pdf", "").scan(&columns("a")), Err(Error::NoTable)));
    let folder = Folder::of("t.csv", CLEAN);
    assert_eq!(skips(&folder.scan(&plain()).unwrap()), [(SkipReason::NoColumnsChosen, 1)]);
    assert_eq!(text(&folder.read(&tagged("k"))[0]), CLEAN);
}

#[test]
fn rows_past_the_limits_are_refused() {
    let refusal = |row: String| Folder::of("t.csv", format!("a,b\n{row}")).refusal(&columns("a"));
    let over = |limit| (Some(2), Problem::Over(limit));
    assert_eq!(refusal(",".repeat(1 << 16)), over(Limit::Columns));
    let wide = Folder::of("t.csv", format!("Title\na{}\n1\n", ",b".repeat(1 << 16)));
    assert_eq!(wide.refusal(&columns("a")), over(Limit::Columns));
    assert_eq!(refusal("x".repeat((16 << 20) + 1)), over(Limit::Row));
    assert_eq!(refusal(format!("\"{}", ("x".repeat(1 << 20) + "\n").repeat(17))), over(Limit::Row));
}

#[test]
fn the_summary_gives_the_widest_keywords_first() {
    let rows: String = (0..40).map(|row| format!("id{row},{}\n", row % 4 / 3)).collect();
    let import = Folder::of("t.csv", format!("a,b\n{rows}")).scan(&columns("a,b")).unwrap();
    let widest: Vec<_> = import.summary().widest.iter().map(|(k, n)| (k.as_str(), *n)).collect();
    assert_eq!(widest, [("0", 30), ("1", 10), ("id0", 1), ("id1", 1), ("id10", 1)]);
}
