//! Tables as reports and SQL clients print them.

use super::*;

fn read(text: &str) -> (Vec<String>, Vec<NoteKind>) {
    let folder = Folder::of("t.csv", text);
    (folder.found(&columns("code")), folder.notes(&columns("code")))
}

#[test]
fn what_surrounds_the_rows_is_left_out_and_counted() {
    let forms = [
        ("id,code\n1,a\n ID , Code\n2,b\n", 1),
        ("id,code\n---,----\n1,a\n2,b\n\n(2 rows affected)\n\nCompletion time: 2026-01-01\n", 3),
        (" id | code\n----+-----\n  1 | a\n  2 | b\n(2 rows)\n", 2),
        ("id,code\n1,a\n2,b\n```\n", 1),
        ("code\na\nb\n2 rows selected.\n", 1),
        ("id;code;cost\n1;a;5\n2;b;5\nGrand Total:;;1.010,00 €\n(2 Zeilen betroffen)\n", 2),
        ("id,code,cost\n1,a,5\n2,b,5\nTOTAL,10\n", 1),
    ];
    for (text, count) in forms {
        assert_eq!(
            read(text),
            (vec!["a".into(), "b".into()], vec![NoteKind::NotRows(count)]),
            "{text}"
        );
    }
    assert_eq!(read("id,code\nTotal,protein\n").0, ["protein"]);
}

#[test]
fn a_row_keeps_its_name_when_a_line_above_it_is_left_out() {
    let folder = Folder::of("t.csv", "id,code\n1,a\nid,code\n2,b\n");
    let import = folder.scan(&columns("code")).unwrap();
    assert_eq!(names(&documents(&import)), ["t.csv#row-1.csv", "t.csv#row-3.csv"]);
    let mut withdrawn = Vec::new();
    let keep = |one: Document| {
        withdrawn.extend(one.keywords.is_empty().then(|| (one.name.clone(), text(&one))));
        Ok::<_, Error>(())
    };
    import.for_all(keep).unwrap();
    assert_eq!(withdrawn, [("t.csv#row-2.csv".into(), "id,code\nid,code\n".into())]);
}

#[test]
fn separators_after_the_last_cell_change_no_document() {
    let folder = Folder::of("t.csv", "id,code\n1,a,\n2,b,,\n");
    assert_eq!(text(&folder.read(&columns("code"))[1]), "id,code\n2,b\n");
    assert_eq!(folder.notes(&columns("code")), [NoteKind::TrailingSeparators(2)]);
}

#[test]
fn a_stray_quote_never_swallows_rows() {
    let forms = [
        ("id,code,note\n1,a,\"like a weight\n\n2,b,x\n3,c,cut of 2\"\n4,d,y\n", 1),
        ("id;note;code\n1;\"open;a\n2;x;b\n3;2\";c\n4;y;d\n", 1),
        ("id\tcode\tnote\n1\ta\t\"open\n2\tb\t\"open\n3\tc\t\"sound\"\n4\td\t\"last\n", 3),
        ("id|note|code\n1|\"open|a\n2|\"x|b\n3|y|c\n4|z|d\n", 2),
    ];
    for (text, count) in forms {
        let (found, notes) = read(text);
        assert_eq!(
            (found.concat(), notes),
            ("abcd".into(), vec![NoteKind::StrayQuotes(count)]),
            "{text}"
        );
    }
    let ragged = Folder::of("t.csv", "id,code,n\n1,a,\"x\n2,b,y\"\n3\n").refusal(&columns("code"));
    assert_eq!(ragged.0, Some(4));
}

#[test]
fn prose_over_several_lines_stays_one_cell() {
    for text in
        ["id,code\n1,\"seen\n2 days on, well\"\n", "id\tcode\n1\t\"seen\n2 days on, well\"\n"]
    {
        assert_eq!(read(text), (vec!["seen 2 days on, well".into()], vec![]));
    }
    assert_eq!(read("id,code\n1,\"seen\n2,b\nwell\"\n").1, [NoteKind::RowsInCells(1)]);
}

#[test]
fn a_columns_name_may_hold_commas() {
    let folder = Folder::of("t.csv", "id,\"Dx, main\",\"Dx, other, old\",main\n1,a,b,c\n");
    assert_eq!(folder.found(&columns("id,Dx, main,dx,other,old")), ["1, a, b"]);
    assert_eq!(folder.found(&columns("\"Dx, main\",main")), ["a, c"]);
    let whole = Options { columns: vec!["Dx, main".into()], ..plain() };
    assert_eq!(folder.found(&whole), ["a"]);
}

#[test]
fn a_swallowed_row_is_known_by_its_first_cells_whatever_follows() {
    for rest in
        ["p2,b2, height 72\"", "patient,code,note\np2,b2,height 72\"", "---,---,---\np2,b2,72\""]
    {
        let (found, notes) = read(&format!("patient,code,note\np1,a1,\"fell\n{rest}\n"));
        assert_eq!(found, ["a1", "b2"], "{rest}");
        assert_eq!(notes[0], NoteKind::StrayQuotes(1), "{rest}");
    }
}

#[test]
fn a_swallowed_row_of_the_wrong_width_is_refused_at_its_line() {
    for rest in ["p2,B20,pain,height 72\"", "p2,B20\np3,E11,72\"", "p2,B20,pain, mild\np3,E11,72\""]
    {
        for separator in [",", "\t"] {
            let text =
                format!("patient,code,note\np1,I10,\"fell\n{rest}\n").replace(',', separator);
            let refusal = Folder::of("t.csv", text).refusal(&columns("code"));
            assert!(matches!(refusal, (Some(3), Problem::Ragged { .. })), "{rest}");
        }
    }
}

#[test]
fn a_cell_whose_lines_might_be_rows_is_noted_and_prose_is_not() {
    for text in
        ["id,code\np1,\"fell\np2, height 72\"\n", "id,code,n\np1,I10,\"fell, badly\np2,B20,72\"\n"]
    {
        assert_eq!(read(text).1, [NoteKind::RowsInCells(1)], "{text}");
    }
    let prose = "id,code,note\np1,a1,\"Plan:\n---\nB12, D3, iron\n1,000 mg, daily\n\"\n";
    assert_eq!(read(prose), (vec!["a1".into()], vec![]));
}

#[test]
fn a_total_is_no_patient() {
    let totals =
        "Total:,,5\nTotal for ward 3,,5\nTOTAL,,USD 5\nGrand Total,,\nAverage,,3\nWard 3 total,,\n";
    let folder = Folder::of("a.csv", format!("patient,code,cost\np1,a,5\n{totals}"))
        .with("b.csv", "code,patient,cost\nTotal protein,2,5\nTotal,,\n");
    let options = Options { patient_column: Some("patient".into()), ..columns("code") };
    assert_eq!(folder.found(&options), ["a, patient/p1", "patient/2, total protein"]);
    assert_eq!(folder.notes(&options), [NoteKind::NotRows(6), NoteKind::NotRows(1)]);
}

#[test]
fn rows_below_a_second_header_are_read_in_its_order() {
    let text = "patient id,code,note\np1,a,x\n\u{feff}Patient_ID,code,note\np2,b,x\n";
    assert_eq!(read(text), (vec!["a".into(), "b".into()], vec![NoteKind::NotRows(1)]));
    let further =
        "CODE,note,patient id\nc,\"y,z\",p3\ncode,patient id\nd,p4\npatient id,code,note\np5,e,\n";
    let all = Folder::of("t.csv", format!("{text}{further}")).read(&columns("code"));
    assert_eq!(
        Vec::from_iter(all[2..].iter().map(super::text)),
        ["p3,c,\"y,z\"", "p4,d,", "p5,e,"].map(|row| format!("patient id,code,note\n{row}\n"))
    );
}

#[test]
fn a_second_header_with_a_new_column_is_refused() {
    let folder = Folder::of("t.csv", "patient,code,note\np1,a,x\ncode,patient,ward\nb,p2,4\n");
    assert_eq!(folder.refusal(&columns("code")), (Some(3), Problem::SecondHeader));
}
