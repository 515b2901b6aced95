use serde_json::json;

use super::*;

fn shown(document: &str) -> Vec<String> {
    let cell = |cell: &Cell| {
        let mark = if cell.is_heading { "*" } else { "" };
        format!("{mark}{}{}", cell.text, "+".repeat(usize::from(cell.columns) - 1))
    };
    let row = |row: &Vec<Cell>| Vec::from_iter(row.iter().map(cell)).join("|");
    let block = |block: &Block| match block {
        Block::Heading(text) => format!("## {text}"),
        Block::Text(text) => text.clone(),
        Block::List(items) => format!("- {}", items.join(" - ")),
        Block::Table(rows) => Vec::from_iter(rows.iter().map(row)).join(" / "),
        Block::Attachment { media_type, bytes } => format!("{} of {media_type}", bytes.len()),
    };
    let note = |note: &Note| {
        [vec![format!("# {}", note.heading)], note.blocks.iter().map(block).collect()].concat()
    };
    notes("a", document.as_bytes()).iter().flat_map(note).collect()
}

#[test]
fn a_narrative_keeps_its_tables_and_what_its_looks_meant() {
    let document = r#"<?xml version="1.0"?>
        <ClinicalDocument xmlns="urn:hl7-org:v3"><component><structuredBody><component><section>
          <title>Results</title>
          <text>Seen <content>today</content>,
            <content revised="delete">not</content> well.<br/>R &amp; D
            <table><caption>Blood</caption><thead><tr><th colspan="2">Test</th></tr></thead>
              <tbody><tr><td>WBC</td><td>6 10<sup>3</sup> &lt;ins&gt;</td></tr></tbody></table>
            <list><item>one</item><item>two</item></list></text>
          <entry><act><text>not narrative</text></act></entry>
          <component><section><title>Urine</title><text>Clear</text></section></component>
        </section></component></structuredBody></component></ClinicalDocument>"#;
    let expected = [
        "# Results",
        "Seen today, [deleted: not] well.\nR & D",
        "## Blood",
        "*Test+ / WBC|6 10^3 <ins>",
        "- one - two",
        "## Urine",
        "Clear",
    ];
    assert_eq!(shown(document), expected);
}

#[test]
fn a_note_in_base64_is_its_text_in_every_format() {
    let text = "Plan:\n  rest & <ins>";
    let data = BASE64.encode(text.replace('\n', "\r\n"));
    let content = json!([{"attachment": {"contentType": "text/plain", "data": data}}]);
    let resource = json!({"resourceType": "DocumentReference", "content": content});
    let bundle = json!({"resourceType": "Bundle", "entry": [{"resource": resource}]});
    let (start, end) = data.split_at(7);
    let documents = [
        bundle.to_string(),
        format!(
            "<Bundle><entry><resource><Binary><contentType value='text/plain'/>\
             <data value='{data}'/></Binary></resource></entry></Bundle>"
        ),
        format!(
            "<ClinicalDocument><component><nonXMLBody><text representation='B64'>{start}\n {end}\
             </text></nonXMLBody></component></ClinicalDocument>"
        ),
        format!("MSH|^~\\&|a\rOBX|1|ED|1^Letter||^TEXT^plain^Base64^{data}"),
        text.into(),
    ];
    for document in documents {
        assert_eq!(shown(&document)[1..], [text], "{document}");
    }
}

#[test]
fn an_attachment_goes_by_its_type_and_a_heading_says_when_a_note_is_wrong() {
    let note = |media_type: &str, data: &str| {
        let form = json!({"contentType": media_type, "data": data});
        let mut report = json!({"resourceType": "DiagnosticReport", "presentedForm": [form]});
        report["status"] = json!("entered-in-error");
        report["issued"] = json!("2020-03-04T10:00:00Z");
        shown(&report.to_string())
    };
    let html = "<HTML><head><meta charset=utf-8><style>p{}</style></head><p>a&nbsp;b<br>c<script>x";
    let heading = "# DiagnosticReport · 2020-03-04 · entered-in-error";
    assert_eq!(note("text/html", &BASE64.encode(html)), [heading, "a b\nc"]);
    assert_eq!(note("text/plain; charset=iso-8859-2", &BASE64.encode(b"\xb3"))[1], "ł");
    assert_eq!(note("application/pdf", &BASE64.encode("%PDF-1"))[1], "6 of application/pdf");
    assert!(note("text/plain", "n!t")[1].contains("damaged"));
}

#[test]
fn a_composition_is_its_sections_in_json_and_in_xml() {
    let div = "<div><table><tr><td>a &lt; b</td></tr></table></div>";
    let section = json!({"title": "Plan", "text": {"div": div}});
    let json = json!({"resourceType": "Composition", "title": "Letter", "section": [section]});
    let xml = format!(
        "<Composition><title value='Letter'/>\
         <section><title value='Plan'/><text>{div}</text></section></Composition>"
    );
    for document in [json.to_string(), xml] {
        assert_eq!(shown(&document), ["# Letter", "## Plan", "a < b"]);
    }
}

#[test]
fn the_lines_of_a_report_are_one_note() {
    let message = "MSH|^~\\&|a\rOBX|1|TX|1^Report||A \\T\\ E\\.br\\two~three\rOBX|2|TX|1^Report||4\r\
                   OBX|3|NM|2^Sodium||140\rNTE|1||C:\\temp\rOBX|4|ST|3||wrong||||||W";
    let expected = [
        "# Report",
        "A & E\ntwo\nthree\n4",
        "# Comment · Sodium",
        "C:\\temp",
        "# 3 · withdrawn",
        "wrong",
    ];
    assert_eq!(shown(message), expected);
}

#[test]
fn deep_nesting_loses_no_text_and_overflows_no_stack() {
    for tag in ["div", "b", "list"] {
        let nested = format!("<{tag}>").repeat(20_000);
        assert!(shown(&format!("<html>{nested}deep")).concat().contains("deep"), "{tag}");
    }
    assert_eq!(shown(&"<Bundle><section>".repeat(20_000)), [""; 0]);
    assert_eq!(shown(&"[".repeat(20_000)).len(), 2);
}

#[test]
fn what_a_resource_says_without_a_code_is_a_note() {
    let request = |div: &str, drug| {
        let dosage = json!([{"text": "Twice a day"}]);
        let text = json!({"div": format!("<div><p>{div}</p></div>")});
        let request = json!({"resourceType": "MedicationRequest", "text": text,
            "dosageInstruction": dosage, "medicationCodeableConcept": drug});
        shown(&request.to_string())[1..].to_vec()
    };
    let coded = json!({"text": "Aspirin", "coding": [{"code": "1191"}]});
    assert_eq!(
        request("Generated by a nurse: stop", coded),
        ["Generated by a nurse: stop", "Twice a day"]
    );
    assert_eq!(
        request("For pain", json!({"text": "Aspirin"})),
        ["For pain", "Twice a day", "Aspirin"]
    );
}

#[test]
fn an_attachment_that_is_elsewhere_is_named_and_not_fetched() {
    let media = json!({"content": {"contentType": "application/pdf", "url": "a.pdf"}});
    let cda = "<ClinicalDocument><component><nonXMLBody><text><reference value='a.pdf'/>\
               </text></nonXMLBody></component></ClinicalDocument>";
    for document in [&media.to_string(), cda] {
        assert_eq!(shown(document)[1], "The attachment is not in this document. It is at a.pdf");
    }
}

fn narrative(div: &str) -> String {
    shown(&json!({"text": {"div": div}}).to_string())[1..].join("\n")
}

#[test]
fn text_is_marked_as_deleted_however_it_was_struck_out() {
    let ways = [
        "style='color: red; TEXT-DECORATION: Line-Through'",
        "class='strikethrough'",
        "styleCode='Bold xStrike'",
        "revised='delete'",
    ];
    let places = [
        "<div>a <span ?>no</span></div>",
        "<div ?>no</div>",
        "<div><p ?>no</p></div>",
        "<h1 ?>no</h1>",
        "<ul><li ?>no</li></ul>",
        "<div><ul ?>no</ul></div>",
        "<table><tr><td ?>no</td></tr></table>",
        "<table><tr ?><td>no</td></tr></table>",
        "<table><tbody ?><tr><td>no</td></tr></tbody></table>",
    ];
    for place in places {
        assert!(!narrative(&place.replace('?', "class='bold'")).contains("deleted"), "{place}");
        for div in ways.map(|way| place.replace('?', way)) {
            assert!(narrative(&div).contains("[deleted: no]"), "{div}");
        }
    }
    let sheet = "<div><style>.a { text-decoration: line-through }</style><p class='a'>no</p></div>";
    assert!(narrative(sheet).starts_with("[A style sheet may strike out"));
}

#[test]
fn a_narrative_with_a_broken_tag_is_shown_as_it_is_written() {
    assert_eq!(narrative("<div>Allergic <b"), "<div>Allergic <b");
}

#[test]
fn an_excerpt_is_bounded_in_lines_cells_notes_and_bytes() {
    let size = |block: &Block| match block {
        Block::Text(text) => text.lines().count().max(text.len() / 100),
        Block::List(items) => items.len(),
        Block::Table(rows) => rows.len() + rows.iter().map(Vec::len).sum::<usize>(),
        _ => 1,
    };
    let hundred_bytes = "é".repeat(50);
    for (start, repeated) in [
        ("a", "\nb"),
        ("a", &hundred_bytes),
        ("<html><table><tr>", "<td/>"),
        ("<html><table>", "<tr/>"),
        ("<html><ul>", "<li/>"),
        ("<html>", "<h1/>"),
        ("", r#"{"comment": "a"}"#),
    ] {
        for (times, is_cut) in [(100, false), (25_000, true)] {
            let document = start.to_owned() + &repeated.repeat(times);
            let excerpt = Excerpt::of(notes("a", document.as_bytes()));
            let kept: usize = excerpt.notes.iter().flat_map(|note| &note.blocks).map(size).sum();
            assert_eq!(excerpt.is_cut, is_cut, "{repeated}");
            assert!((100..=20_000).contains(&kept), "{kept} of {repeated}");
        }
    }
}
