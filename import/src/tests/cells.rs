use super::*;

/// The keywords of one cell under a column of this name, and the notes.
fn read(column: &str, cell: &str) -> (String, Vec<NoteKind>) {
    let folder = Folder::of("t.csv", format!("n,{column}\n1,\"{}\"\n", cell.replace('"', "\"\"")));
    (folder.found(&columns(column)).concat(), folder.notes(&columns(column)))
}

fn found(column: &str, cell: &str) -> String {
    read(column, cell).0
}

#[test]
fn a_marker_for_nothing_is_no_keyword() {
    for marker in ["NULL", "null", "\\N", "NA", "#N/A", "NaN", "None", " - "] {
        assert_eq!(read("code", marker), (String::new(), vec![NoteKind::NullCells(1)]), "{marker}");
    }
    assert_eq!(found("code", "Na"), "na");
}

#[test]
fn a_list_of_codes_gives_each_and_other_text_stays_whole() {
    for list in [
        "I10;J45",
        "I10 | J45",
        "I10, J45",
        "I10 J45",
        "I10/J45",
        "[\"I10\",\"J45\"]",
        "{I10,NULL,J45}",
    ] {
        let mut expected = ["i10".to_owned(), "j45".into(), list.to_lowercase()];
        expected.sort();
        assert_eq!(found("dx", list), expected.join(", "));
    }
    assert_eq!(
        [found("dx", "HTN; CKD"), found("dx", "a1|gout")],
        ["ckd, htn, htn; ckd", "a1, a1|gout, gout"]
    );
    for whole in ["gout; left", "12,5", "120/80", "type 2", "100,000", "urn:s|12"] {
        assert_eq!(found("value", whole), whole);
    }
}

#[test]
fn a_code_that_a_spreadsheet_rewrote_is_mended_or_named() {
    for cell in ["201826.0", "201826,00", "2.01826E+05", "=\"201826\"", "'201826", "201,826"] {
        let (keywords, notes) = read("code", cell);
        assert!(keywords.split(", ").any(|one| one == "201826"), "{cell}: {keywords}");
        assert_eq!(notes, [NoteKind::MendedCodes(1)], "{cell}");
    }
    for cell in ["8.82785e+17", "2-jan", "feb-02"] {
        assert_eq!(read("code", cell), (cell.into(), vec![NoteKind::MangledCodes(1)]));
    }
    assert_eq!(read("code", "428.0"), ("428.0, 4280".into(), vec![]));
}

#[test]
fn a_columns_name_says_whether_a_cell_is_an_icd_code() {
    assert_eq!([found("main", "E119"), found("icd9_code", "4280")], ["e11.9, e119", "428.0, 4280"]);
    for (column, cell) in [
        ("patient", "p123"),
        ("visit_id", "p123"),
        ("hcpcs", "j1100"),
        ("code", "4280"),
        ("cost", "428.5"),
        ("test", "h1n1"),
    ] {
        assert_eq!(found(column, cell), cell, "{column}");
    }
    let mimic = "icd_code,icd_version\n3893,9\n";
    let folder = Folder::of("diagnoses_icd.csv", mimic).with("procedures_icd.csv", mimic);
    let firsts = folder.read(&columns("icd_code"));
    assert_eq!([keywords(&firsts[0])[0], keywords(&firsts[1])[0]], ["389.3", "38.93"]);
}

#[test]
fn a_date_that_can_mean_one_day_only_is_also_under_that_day() {
    let spellings = "24.03.2024|3/24/2024|24/3/2024 14:05|2024/3/24|24-MAR-2024|24MAR2024:10:15:00|\
                     March 24th, 2024|Sun, 24 Mar 2024|2024-03-24T23:30:00-05:00|2024-03-24 00:00:00";
    for cell in spellings.split('|') {
        assert!(found("seen", cell).split(", ").any(|one| one == "2024-03-24"), "{cell}");
    }
    assert_eq!(found("visit_date", "20240324"), "2024-03-24, 20240324");
    assert_eq!(read("date", "45375"), ("45375".into(), vec![NoteKind::AmbiguousDates(1)]));
    assert_eq!(found("seen", "04/04/2024"), "04/04/2024, 2024-04-04");
    for cell in ["03/04/2024", "3.4.2024", "24/03/24"] {
        assert_eq!(read("seen", cell), (cell.into(), vec![NoteKind::AmbiguousDates(1)]));
    }
    for cell in ["20240324", "2024-02-30", "0002-12-01", "2024-03-24-7"] {
        assert_eq!(read("code", cell), (cell.into(), vec![]));
    }
}

#[test]
fn a_column_of_names_or_birth_dates_is_noted_and_gets_no_alias() {
    for column in ["Birth Date", "Name", "Patient DOB", "Home Address", "address_line_1", "pt_name"]
    {
        let expected = ("24.03.1970".into(), vec![NoteKind::PersonalColumns(1)]);
        assert_eq!(read(column, "24.03.1970"), expected, "{column}");
    }
    for column in ["drug_name", "dobutamine", "birth_weight"] {
        assert_eq!(read(column, "x").1, [], "{column}");
    }
}

#[test]
fn the_patients_column_gives_a_keyword_only_when_it_is_named() {
    let folder = Folder::of(
        "t.csv",
        "Person ID,code,seen\n071,a,2024-01-30\n128.0,b,01/02/2024\nNULL,c,\n1.2E+15,d,x\n",
    );
    assert_eq!(folder.found(&columns("code")), ["a", "b", "c", "d"]);
    let named = |patient: &str, date: &str| Options {
        patient_column: Some(patient.into()),
        date_column: Some(date.into()),
        ..columns("code")
    };
    assert_eq!(
        folder.found(&named("person_id", "seen")),
        ["a, patient/071", "b, patient/128", "c", "d"]
    );
    use NoteKind::*;
    let expected = [UnusualColumns, AmbiguousDates(1), UnplacedRows(2), UndatedRows(2)];
    assert_eq!(folder.notes(&named("person_id", "seen")), expected);
    for mistyped in [named("persn", "seen"), named("person_id", "sen")] {
        assert!(matches!(folder.refusal(&mistyped).1, Problem::MissingColumn { .. }));
    }
}

#[test]
fn groups_of_three_digits_in_an_icd_column_are_codes() {
    assert_eq!(read("icd9", "250,401,428"), ("250, 250,401,428, 401, 428".into(), vec![]));
}

#[test]
fn codes_are_found_beside_their_texts_marks_and_one_another() {
    let cells = [
        ("I10 - Hypertension; E11.9 - Diabetes", "i10|hypertension|e11.9|e119|diabetes"),
        ("E11.9 (Diabetes)", "e11.9|e119|diabetes"),
        ("Gout (M10)", "m10|gout"),
        ("B20^HIV^I10", "b20|hiv"),
        ("B20^^I10", "b20"),
        ("4280 25000", "4280|25000"),
        ("44054006 38341003", "44054006|38341003"),
        ("I10^B20", "i10|b20"),
        ("I10+B20", "i10|b20"),
        ("A17.0† G01*", "a17.0|a170|g01"),
    ];
    for (cell, parts) in cells {
        let whole = cell.to_lowercase();
        let expected = Vec::from_iter(BTreeSet::from_iter(parts.split('|').chain([&*whole])));
        assert_eq!(read("code", cell), (expected.join(", "), vec![]));
    }
    assert_eq!(read("code", "not I10"), ("not i10".into(), vec![NoteKind::BuriedCodes(1)]));
    assert_eq!(read("drug", "B12 (oral)"), ("b12 (oral)".into(), vec![]));
}
