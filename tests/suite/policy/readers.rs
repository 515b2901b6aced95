//! Who could have read this patient's records?

use std::fs;

use super::*;

#[test]
fn only_those_whose_keys_could_open_a_patients_documents_are_named() {
    let net = Net::new(4).populated();
    ["early", "grace", "other"].into_iter().for_each(|name| net.join("user", name));
    net.note("undated.txt", "Patient/7 --keyword '=gout'");
    net.amend(&QUORUM, "--key-period 30d");
    net.found("early", "flu");
    net.amend(&QUORUM, "--key-period 29d");
    net.note("visit.txt", "Patient/7 --keyword flu");
    net.note("erased.txt", "Patient/7 --keyword measles");
    let records = [("ada", "flu"), ("grace", "=gout"), ("grace", "measles")]
        .map(|(user, keyword)| net.json(user, &format!("search '{keyword}'"))["records"][0].take());
    net.found("other", "--any sepsis --any unheard-of");
    net.run("clinic", "erase erased.txt").ok();
    // Sealed again in a later period, it was still readable in the first.
    let since = net.home("node0").roster().policy.periods.unwrap().since;
    net.amend(&QUORUM, "--key-period 28d");
    net.note("visit.txt", "cough");
    let later = net.home("node0").roster().policy.periods.unwrap().since;

    net.run("clinic", "documents --under Patient/7 --keywords-out keywords.csv").ok();
    let listed = fs::read_to_string(net.path("keywords.csv")).unwrap();
    let erased = &column(&net.json("ada", "ledger list --kind erasure")["entries"], "time")[0];
    let without_point = |line: &str| {
        let cells = Vec::from_iter(line.split(','));
        format!("{},{},{}\n", cells[0], cells[1], cells[3])
    };
    assert_eq!(
        listed.lines().map(without_point).collect::<String>(),
        format!(
            "keyword,since,erased\n'=gout,,\ncough,{later},\nflu,{since},\nmeasles,{since},{erased}\npatient/7,,\n"
        )
    );

    let wide = net.approved("--since 2020-01-01 --scope keyword");
    let narrow = |how: &str| {
        net.run("node0", &format!("--json trace narrow {} {how} --reason Report", &wide[..8]))
    };
    assert_eq!(narrow("--matching keywords.csv").stderr, "");
    let narrowed = narrow("--matching keywords.csv").json();
    assert_eq!(
        (&narrowed["records"], narrowed["unlisted"].as_array().unwrap().len()),
        (&json!(records), 1)
    );
    let request = narrowed["request"].as_str().unwrap();
    net.run("node0", &format!("trace open {request}")).fails("1 of the 2 approvals");
    net.run("node1", &format!("trace approve {request}")).ok();
    net.run("node0", &format!("trace open {request} --out report.json --table readers.csv")).ok();
    let results =
        net.json("nobody", "trace verify report.json --genesis genesis.json")["results"].take();
    assert_eq!(column(&results, "identity"), ["ada", "grace", "grace"]);
    assert_eq!(fs::read_to_string(net.path("readers.csv")).unwrap().lines().count(), 4);

    let resaved =
        format!("\u{feff}{}", listed.to_uppercase().replace(',', ";").replace('\n', "\r\n"));
    net.write("resaved.csv", Vec::from_iter(resaved.encode_utf16().flat_map(u16::to_le_bytes)));
    assert_eq!(narrow("--matching resaved.csv").json()["records"], json!(records));
    net.write("plain.txt", "Flu\n");
    assert_eq!(narrow("--matching plain.txt").json()["records"].as_array().unwrap().len(), 2);
    assert_eq!(narrow("--keyword MEASLES --keyword cough").json()["records"], json!([records[2]]));
    assert_eq!(narrow("--keyword cough").json()["request"], Value::Null);
    net.write("bad.csv", "keyword,since\nflu,yesterday\n");
    narrow("--matching bad.csv").fails("bad.csv");
    net.run("node0", &format!("trace narrow {request} --keyword flu --reason Report"))
        .fails("--scope keyword");

    let late = net.json("other", "search measles")["records"][0].take();
    assert!(narrow("--matching keywords.csv").stderr.contains("lacks 1 record"));
    let wide = net.approved("--since 2020-01-01 --scope keyword");
    let narrow =
        |how| net.json("node0", &format!("trace narrow {wide} --matching {how} --reason A"));
    assert_eq!(narrow("keywords.csv")["records"][3], late);
    let before = narrow("resaved.csv --until-erased");
    assert_eq!((&before["records"], &before["after_erasure"]), (&json!(records), &json!([late])));
}
