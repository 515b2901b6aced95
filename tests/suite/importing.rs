//! What an upload and a search say about how records were read.

use serde_json::{Value, json};

use crate::harness::Net;

fn outdated(upload: &Value) -> Vec<(&str, &Value)> {
    let all = upload["outdated"].as_array().unwrap().iter();
    all.map(|one| (one["name"].as_str().unwrap(), &one["keywords"])).collect()
}

#[test]
fn an_upload_names_what_stays_under_old_keywords_and_replace_mends_it() {
    let net = Net::new(1);
    net.join("owner", "clinic");
    net.join("user", "ada");
    let found = |keyword| {
        net.json("ada", &format!("search {keyword}"))["documents"].as_array().unwrap().len()
    };
    net.write("up/t.csv", "id,code\n1,E119\n2,NULL\n");
    net.write("up/feed.hl7", "MSH|^~\\&|\rPID|||7\rDG1|1||gout\r");
    assert_eq!(outdated(&net.json("clinic", "upload up --columns id --keyword old")), []);
    assert_eq!([found("old"), found("gout")], [3, 0]);

    let again = net.json("clinic", "upload up/t.csv --columns code");
    let expected =
        [("t.csv#row-1.csv", &json!(["1", "old"])), ("t.csv#row-2.csv", &json!(["2", "old"]))];
    assert_eq!(
        (outdated(&again), &again["added"], &again["updated"]),
        (expected.into(), &json!(0), &json!(1))
    );
    let said = net.run("clinic", "upload up/t.csv --columns code").ok().stdout;
    assert!(said.contains("--reindex") && said.contains("t.csv#row-2.csv: 2; old"), "{said}");
    assert_eq!([found("e11.9"), found("old")], [1, 3]);

    // That erases no document, so the row that gets no keyword now is still named.
    let reindexed = net.json("clinic", "upload up/t.csv --columns code --reindex");
    assert_eq!(outdated(&reindexed), [("t.csv#row-2.csv", &json!(["2", "old"]))]);
    assert_eq!([found("e11.9"), found("old")], [1, 2]);

    let mended = net.json("clinic", "upload up --columns code --replace");
    assert_eq!((outdated(&mended), &mended["erased"]), (vec![], &json!(2)));
    assert_eq!([found("e11.9"), found("old"), found("gout")], [1, 0, 1]);

    // The same bytes as a row that a stray quote made of two.
    net.write("q.csv", "id,code,note\n1,a,\"x\ny\"\n");
    net.json("clinic", "upload q.csv --columns code");
    net.write("q.csv", "id,code,note\n1,a,\"x\n2,b,y\"\n");
    let recut = net.json("clinic", "upload q.csv --columns code");
    assert_eq!(outdated(&recut), [("q.csv#row-1.csv", &json!(["a"]))]);
}

#[test]
fn a_search_warns_of_one_id_at_two_owners_and_a_base_keeps_them_apart() {
    let net = Net::new(1);
    net.join("user", "ada");
    net.write("p.json", r#"{"resourceType": "Patient", "id": "1"}"#);
    for (owner, flags) in [("elm", ""), ("oak", "--patient-base https://oak.example"), ("ash", "")]
    {
        net.join("owner", owner);
        net.run(owner, &format!("upload p.json {flags}")).ok();
        let warning = net.run("ada", "search Patient/1").ok().stderr;
        assert_eq!(warning.contains("not the same person"), owner == "ash", "{warning}");
    }
    let based = net.json("ada", "search https://oak.example/Patient/1");
    assert_eq!(based["documents"].as_array().unwrap().len(), 1);
    assert_eq!(based["documents"][0]["owner"], "oak");
}
