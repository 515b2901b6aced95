//! The revisions, fillers, layouts and prefixes with which codes are written.

use super::*;

/// Each document's keywords that have no system.
fn bare(folder: &Folder, options: &Options) -> Vec<String> {
    let bare = |one: &Document| {
        Vec::from_iter(keywords(one).into_iter().filter(|keyword| !keyword.contains('|'))).join(" ")
    };
    folder.read(options).iter().map(bare).collect()
}

fn cell(column: &str, text: &str) -> String {
    bare(&Folder::of("t.csv", format!("n,{column}\n1,\"{text}\"\n")), &columns(column)).concat()
}

/// What a code gives, which must be the same in a table, FHIR, CDA and HL7 v2.
fn in_every_format(system: &str, code: &str) -> String {
    let coding = format!(r#"{{"system":"{system}","code":"{code}"}}"#);
    let value =
        format!(r#"<observation><value code="{code}" codeSystem="{system}"/></observation>"#);
    let folder = Folder::of("a.csv", format!("system,code\n{system},{code}\n"))
        .with("b.json", format!(r#"{{"resourceType":"Condition","code":{{"coding":[{coding}]}}}}"#))
        .with("c.xml", super::xml::cda(&value))
        .with("d.hl7", format!("MSH|^~\\&|\rDG1|1||{code}^^{system}\r"));
    let all = bare(&folder, &Options { families: true, ..columns("code") });
    let all = Vec::from_iter(all.iter().map(|found| found.replace(" patient/7", "")));
    assert_eq!(all, [all[0].as_str(); 4]);
    all[0].clone()
}

#[test]
fn the_record_says_which_revision_of_icd_a_code_is_in() {
    assert_eq!(in_every_format("ICD9", "E8889"), "e888* e888.9 e888.9* e8889");
    assert_eq!(in_every_format("ICD10", "E8889"), "e88* e88.8* e88.89 e8889");
    let named =
        [("dx", "dx_type"), ("diag_2", "icd_version"), ("dx2", "dx2_ver"), ("icd", "dxver")];
    for (code, revision) in named {
        let rows = format!("{code},{revision}\nE8889,09\nE8889,9.0\nE8889,ICD-9-CM\nE8889,10\n");
        assert_eq!(
            bare(&Folder::of("t.csv", rows), &columns(code)),
            ["e888.9 e8889", "e888.9 e8889", "e888.9 e8889", "e88.89 e8889"],
            "{revision}"
        );
    }
}

#[test]
fn a_codes_shape_wins_where_it_cannot_be_in_the_revision_that_is_named() {
    assert_eq!(in_every_format("ICD9", "J449"), "j44* j44.9 j44.9* j449");
    assert_eq!(in_every_format("ICD9", "E119"), "e11* e11.9 e11.9* e119");
    assert_eq!(in_every_format("ICD10", "4280"), "428* 428.0 428.0* 4280");
    assert_eq!(cell("dx", "E9320"), "e932.0 e9320");
}

#[test]
fn a_code_with_a_filler_is_also_under_the_code_without_it() {
    assert_eq!(in_every_format("ICD10", "I10X"), "i10 i10* i10x");
    let cells = [("C61X", "c61 c61x"), ("I10.X", "i10 i10.x"), ("M45X0", "m45 m45x0")];
    for (written, expected) in cells {
        assert_eq!(cell("code", written), expected);
    }
    assert_eq!(cell("icd9", "486XX"), "486 486xx");
    assert_eq!(cell("code", "W19XXXA"), "w19.xxxa w19xxxa");
    assert_eq!(cell("code", "L01X"), "l01x", "a group of ATC");
}

#[test]
fn an_ndc_is_under_each_of_its_layouts_unless_it_could_be_several_drugs() {
    for written in ["09871654321", "09871-6543-21", "9871-6543-21"] {
        assert_eq!(in_every_format("NDC", written), "09871-6543-21 09871654321 9871-6543-21");
    }
    assert_eq!(cell("code", "98716-543-21"), "98716-0543-21 98716-543-21 98716054321");
    assert_eq!(cell("ndc", "98716-5432-1"), "98716-5432-01 98716-5432-1 98716543201");
    assert_eq!(cell("ndc", "2143380"), "00002-1433-80 00002143380 0002-1433-80 2143380");
    let folder = Folder::of("t.csv", "ndc\n9871654321\n");
    assert_eq!(folder.found(&columns("ndc")), ["9871654321"]);
    assert_eq!(folder.notes(&columns("ndc")), [NoteKind::AmbiguousNdcs(1)]);
}

#[test]
fn a_systems_name_before_a_code_gives_the_code_and_its_system() {
    assert_eq!(in_every_format("local", "ICD9:25000"), "250* 250.0* 250.00 25000 icd9:25000");
    for written in ["ICD10CM:E11.9", "ICD-10: E119", "icd10/E11.9", "ICD10GM:E119", "ICD:E119"] {
        assert_eq!(cell("concept", written), format!("e11.9 e119 {}", written.to_lowercase()));
    }
    let folder = Folder::of("t.csv", "code\nLOINC:4548-4\n");
    assert_eq!(folder.found(&columns("code")), ["4548-4, http://loinc.org|4548-4, loinc:4548-4"]);
    assert_eq!(folder.notes(&columns("code")), []);
    assert!(cell("code", "ICD10:I10; ICD10:J45").starts_with("i10 icd10:i10 "));
    for text in ["ward:12", "ICD 10", "C4:12"] {
        assert_eq!(cell("note", text), text.to_lowercase());
    }
}

#[test]
fn read_codes_that_differ_only_in_letter_case_are_noted() {
    let notes = |column: &str, codes: &str| {
        let rows = format!("{column}\n{}\n", codes.replace(' ', "\n"));
        Folder::of("t.csv", rows).notes(&columns(column))
    };
    for (column, codes) in
        [("code", "137J. 137j. 137j."), ("code", "137J.00 137j.00"), ("ctv3", "Eabcd EaBcd")]
    {
        assert_eq!(notes(column, codes), [NoteKind::CodesDifferInCase(1)], "{codes}");
    }
    assert_eq!(notes("code", "H33.. H33.. Fever fever E1165 e1165 E11.9 e11.9"), []);
    assert_eq!(cell("read_code", "H3300"), "h3300", "no ICD-10 code");
}

#[test]
fn an_excluded_code_or_text_takes_the_other_terms_of_its_statement_with_it() {
    let message = "MSH|^~\\&|\rPID|||7\rDG1|1||B20^HIV disease^I10^86406008^^SCT\rDG1|2||^Gout\r";
    let folder = Folder::of("a.hl7", message);
    for excluded in ["B20", "hiv disease", "http://snomed.info/sct|86406008"] {
        let exclude = vec![excluded.parse().unwrap()];
        let options = Options { exclude, families: true, words: true, ..plain() };
        assert_eq!(folder.found(&options), ["gout, patient/7"]);
        assert_eq!(folder.notes(&options), [NoteKind::ExcludedStatements(1)]);
    }
}
