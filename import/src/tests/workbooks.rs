use super::archives::zip;
use super::*;

const STYLES: &str = r#"<styleSheet><numFmts><numFmt numFmtId="164" formatCode="0000"/>
<numFmt numFmtId="165" formatCode="[$-409]dd\.mm\.yyyy;@"/><numFmt numFmtId="166" formatCode="0.0 &quot;days&quot;"/></numFmts>
<cellStyleXfs><xf numFmtId="14"/></cellStyleXfs>
<cellXfs><xf/><xf numFmtId="164"/><xf numFmtId="165"/><xf numFmtId="22"/><xf numFmtId="166"/></cellXfs></styleSheet>"#;

/// `sheets` are each one's attributes, and its rows or all of its content.
pub(super) fn book(sheets: &[(&str, &str)], texts: &str) -> Vec<u8> {
    let link = |id, kind, to| format!(r#"<Relationship Id="{id}" Type="x/{kind}" Target="{to}"/>"#);
    let mut links = link("t".into(), "sharedStrings", "t.xml".to_owned())
        + &link("s".into(), "styles", "/xl/s.xml".into());
    let mut tabs = String::new();
    let mut parts = Vec::new();
    for (n, (attributes, rows)) in sheets.iter().enumerate() {
        links += &link(n.to_string(), "worksheet", format!("{n}.xml"));
        let name =
            if attributes.contains("name=") { String::new() } else { format!(r#"name="Tab {n}""#) };
        tabs += &format!(r#"<sheet {name} r:id="{n}" {attributes}/>"#);
        parts.push((
            format!("xl/{n}.xml"),
            match rows.contains("<sheetData>") {
                true => format!("<worksheet>{rows}</worksheet>"),
                false => format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
            },
        ));
    }
    parts.extend([
        ("xl/workbook.xml".into(), format!("<workbook><sheets>{tabs}</sheets></workbook>")),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{links}</Relationships>")),
        ("xl/t.xml".into(), format!("<sst>{texts}</sst>")),
        ("xl/s.xml".into(), STYLES.into()),
    ]);
    zip(&Vec::from_iter(parts.iter().map(|(name, text)| (name.as_str(), text.as_bytes()))))
}

pub(super) fn rows(rows: &[&[&str]]) -> String {
    let cell = |text| format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#);
    rows.iter()
        .map(|row| format!("<row>{}</row>", String::from_iter(row.iter().map(cell))))
        .collect()
}

pub(super) fn of_texts(texts: &[&[&str]]) -> Vec<u8> {
    book(&[("", &rows(texts))], "")
}

#[test]
fn a_sheet_gives_the_rows_of_the_same_table_in_csv() {
    let csv = "Ward 4\n\nid,code,note\n1,E11.9,\"a, \"\"b\"\"\n2,x,y\"\n2,gout,\nTotal,,3\n";
    let sheet = of_texts(&[
        &["Ward 4"],
        &[],
        &["id", "code", "note"],
        &["1", "E11.9", "a, \"b\"\n2,x,y"],
        &["2", "gout"],
        &["Total", "", "3"],
    ]);
    let folder = Folder::of("t.XLSX", sheet);
    let all = folder.read(&columns("code"));
    assert_eq!(names(&all), ["t.XLSX#sheet-1-row-1.csv", "t.XLSX#sheet-1-row-2.csv"]);
    assert_eq!(text(&all[0]), "id,code,note\n1,E11.9,\"a, \"\"b\"\"\n2,x,y\"\n");
    let clean = Folder::of("t.csv", csv.replace("\n2,x,y", ""));
    assert_eq!(text(&all[1]), text(&clean.read(&columns("code"))[1]));
    assert_eq!(folder.found(&columns("code")), clean.found(&columns("code")));
    assert_eq!(folder.notes(&columns("code")), clean.notes(&columns("code")));
}

#[test]
fn a_cell_is_read_as_excel_shows_it() {
    let cells = [
        (r#"t="s"><v>1</v>"#, "Gout & more"),
        ("><v>9.1302008E7</v>", "91302008"),
        ("><f>A1</f><v>428.10000000000002</v>", "428.1"),
        ("><v>8.82784691000119E+17</v>", "8.8278469100012E+17"),
        (r#"s="1"><v>71</v>"#, "0071"),
        (r#"s="2"><v>45375</v>"#, "2024-03-24"),
        (r#"s="3"><v>45375.5</v>"#, "2024-03-24T12:00:00"),
        (r#"s="4"><v>3</v>"#, "3"),
        (r#"t="b"><v>1</v>"#, "TRUE"),
    ];
    let texts = "<si><t>code</t></si><si><r><t>Gout </t></r><r><t>&amp; more</t></r><rPh><t>x</t></rPh></si>";
    let body =
        String::from_iter(cells.map(|(cell, _)| format!(r#"<row><c r="B9" {cell}</c></row>"#)));
    let sheet = format!(r#"<row><c r="B1" t="s"><v>0</v></c></row>{body}"#);
    let all = Folder::of("t.xlsx", book(&[("", &sheet)], texts)).read(&columns("code"));
    assert_eq!(
        Vec::from_iter(all.iter().map(text)),
        cells.map(|(_, shown)| format!(",code\n,{shown}\n"))
    );
}

#[test]
fn each_shown_sheet_with_the_columns_is_read_and_the_others_are_reported() {
    let table = rows(&[&["code"], &["a"]]);
    let other = rows(&[&["Read me"]]);
    let sheets = [("", other.as_str()), ("", &table), ("state='hidden'", &table), ("", &table)];
    let folder = Folder::of("t.xlsx", book(&sheets, ""));
    let import = folder.scan(&columns("code")).unwrap();
    assert_eq!(
        names(&documents(&import)),
        ["t.xlsx#sheet-2-row-1.csv", "t.xlsx#sheet-4-row-1.csv"]
    );
    assert_eq!(
        skips(&import),
        [(SkipReason::MissingColumn("code".into()), 1), (SkipReason::HiddenSheet, 1)]
    );
    let message = folder.scan(&columns("dx")).unwrap_err().to_string();
    assert!(message.contains("sheet \"Tab 0\"") && message.contains("has no column"), "{message}");
    let by_hand = Options { columns: vec!["code".into()], ..tagged("k") };
    assert_eq!(folder.refusal(&by_hand).1, Problem::TakenWhole);
}

#[test]
fn one_part_is_not_read_as_several_sheets() {
    let link = |id| format!(r#"<Relationship Id="{id}" Type="worksheet" Target="a.xml"/>"#);
    let parts = [
        ("xl/workbook.xml", r#"<workbook><sheet id="1"/><sheet id="2"/></workbook>"#.to_owned()),
        ("xl/_rels/workbook.xml.rels", format!("<all>{}{}</all>", link(1), link(2))),
        (
            "xl/a.xml",
            format!("<worksheet><sheetData>{}</sheetData></worksheet>", rows(&[&["code"]])),
        ),
    ];
    let book = zip(&Vec::from_iter(parts.iter().map(|(name, text)| (*name, text.as_bytes()))));
    assert!(matches!(Folder::of("t.xlsx", book).refusal(&columns("code")).1, Problem::Damaged(_)));
}

#[test]
fn hidden_rows_and_columns_are_in_no_document_and_other_rows_keep_their_names() {
    let body = [
        rows(&[&["patient", "name", "code"], &["1", "Wren", "a"]]),
        rows(&[&["2", "Holt", "b"]]).replace("<row>", "<row hidden='true'>"),
        rows(&[&["", "Vane"], &["3", "", "c"]]),
    ];
    let hidden = "<cols><col min='1' max='1' width='9'/><col min='2' max='2' hidden='1'/></cols>";
    let sheet = format!("{hidden}<sheetData>{}</sheetData>", body.concat());
    let folder = Folder::of("t.xlsx", book(&[("", &sheet)], ""));
    let all = folder.read(&columns("code"));
    assert_eq!(names(&all), ["t.xlsx#sheet-1-row-1.csv", "t.xlsx#sheet-1-row-4.csv"]);
    assert_eq!(text(&all[0]), "patient,,code\n1,,a\n");
    assert_eq!(folder.notes(&columns("code")), [NoteKind::HiddenRows(2), NoteKind::HiddenCells(4)]);

    let list = CodeSet::read(&folder.path("t.xlsx")).unwrap();
    assert_eq!(Vec::from_iter(list.codes.iter().map(|one| &one.code)), ["a", "c"]);
    assert!(list.warnings[0].starts_with("2 hidden row(s)"));
}

#[test]
fn a_merged_cell_has_its_text_in_each_of_its_rows_and_no_further() {
    let body = rows(&[
        &["Ward 4"],
        &["patient", "date", "code"],
        &["1", "2024-01-15", "a"],
        &["stale", "", "b"],
        &["", "2024-02-19", "c"],
        &["", "", "d"],
    ]);
    let merges = ["A1:C1", "A3:A5", "B3:B4"].map(|range| format!("<mergeCell ref='{range}'/>"));
    let sheet =
        format!("<sheetData>{body}</sheetData><mergeCells>{}</mergeCells>", merges.concat());
    let all = Folder::of("t.xlsx", book(&[("", &sheet)], "")).read(&columns("code"));
    assert_eq!(
        Vec::from_iter(all.iter().map(text)),
        ["1,2024-01-15,a", "1,2024-01-15,b", "1,2024-02-19,c", ",,d"]
            .map(|row| format!("patient,date,code\n{row}\n"))
    );
}

#[test]
fn a_sheet_of_family_histories_is_noted_unless_its_documents_will_say_so() {
    let notes = |file, header: &[&str]| {
        let sheet = rows(&[header, &["C50"]]);
        Folder::of(file, book(&[(r#"name="Family history""#, &sheet)], "")).notes(&columns("code"))
    };
    assert_eq!(notes("a.xlsx", &["code"]), [NoteKind::UnmarkedSheets(1)]);
    assert_eq!(
        [notes("a.xlsx", &["code", "kind"]), notes("family-history.xlsx", &["code"])],
        [[]; 2]
    );
}
