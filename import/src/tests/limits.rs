//! Input past a limit is refused in little memory, and other input takes no more as it grows.

use super::archives::{gzip, zip, zip_with};
use super::*;

/// The most that a scan holds at once, and its outcome.
fn peak(folder: &Folder, options: &Options) -> (u64, Result<u64, Problem>) {
    let mut outcome = Ok(0);
    let held = allocation_counter::measure(|| {
        outcome =
            folder.scan(options).map(|import| import.summary().documents).map_err(|e| cause(e).1);
    });
    (held.bytes_max, outcome)
}

#[test]
fn a_file_that_expands_too_far_or_nests_too_deep_is_refused_in_little_memory() {
    let bomb = gzip(&vec![b' '; 1 << 20]).repeat(20_000);
    let nested = (0..4).fold(Vec::new(), |inner, _| zip(&[("a.zip", &inner)]));
    let wide = "<row><c t='s'><v>0</v></c><c t='s'><v>1</v></c></row>".repeat(1500);
    let texts = format!("<si><t>code</t></si><si><t>{}</t></si>", "x".repeat(30_000));
    let inputs = [
        (bomb.clone(), Limit::Expansion),
        (gzip(&bomb[..bomb.len() / 100]), Limit::Expansion),
        (zip_with(&[("a.ndjson", b"")], 0, Some(u32::MAX - 1)), Limit::Expansion),
        (super::workbooks::book(&[("", wide.as_str()); 2], &texts), Limit::Expansion),
        (nested, Limit::Archives),
    ];
    for (bytes, limit) in inputs {
        let (held, outcome) = peak(&Folder::of("a", bytes), &columns("code"));
        assert_eq!(outcome, Err(Problem::Over(limit)));
        assert!(held < 16 << 20, "{held}");
    }
}

#[test]
fn ten_times_the_input_takes_no_more_memory_while_the_references_are_the_same() {
    let line = |n| {
        let to = format!("urn:uuid:{}", n % 10);
        format!(
            "{{\"resourceType\":\"Flag\",\"subject\":{{\"reference\":\"{to}\"}}}}\n{{\"resourceType\":\"Device\",\"id\":\"x{n}\"}}\n"
        )
    };
    let patients = String::from_iter(
        (0..10).map(|n| format!("{{\"resourceType\":\"Patient\",\"id\":\"{n}\"}}\n")),
    );
    let held = [1000, 10_000].map(|count| {
        let folder =
            Folder::of("a.ndjson.gz", gzip(String::from_iter((0..count).map(line)).as_bytes()))
                .with("b.ndjson", &patients)
                .with("c.hl7", "MSH|^~\\&|\rPID|||7\rDG1|1||A41.9\r".repeat(count))
                .with("d.xml", super::xml::cda(&"<act><code code='1'/></act>".repeat(count)));
        let (held, outcome) = peak(&folder, &plain());
        assert_eq!(outcome, Ok(2 * count as u64 + 11));
        held
    });
    assert!(held[1] < held[0] + (128 << 10), "{held:?}");
}

#[test]
fn a_long_system_or_id_is_not_copied_for_each_code_or_segment() {
    let long = format!("x://{}", "s".repeat(50_000));
    let codes = "11~".repeat(300);
    let folder = Folder::of("a.hl7", format!("MSH|^~\\&|\rDG1|1|{long}|{codes}\r"))
        .with("b.csv", format!("system,code\n{long},{codes}\n"));
    let (held, outcome) = peak(&folder, &columns("code"));
    assert_eq!(outcome, Ok(2));
    assert!(held < 8 << 20, "{held}");

    let patient = |id: &str| {
        let message = format!("MSH|^~\\&|\rPID|||{id}\r");
        let mut examiner = Examiner::new(&[None], None, None);
        let found = examiner.examine("a.hl7", message.as_bytes(), true, &[0]).mentions.remove(0);
        found
            .patients
            .first()
            .map(|one| one.id.len() + one.issuer.as_deref().unwrap_or_default().len())
    };
    assert_eq!([patient(&long), patient(&format!("7^^^{long}"))], [None, Some(1025)]);
}
