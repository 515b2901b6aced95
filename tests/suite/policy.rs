//! Keys that end, the quota, and who could have read a record.

mod attacks;
mod readers;

use std::{thread, time::Duration};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    harness::{Net, Searcher, TestClock, column, run},
    transcript::Down,
};

const QUORUM: [&str; 3] = ["node0", "node1", "node2"];

impl Net {
    fn note(&self, name: &str, keywords: &str) {
        self.write(name, name);
        self.run("clinic", &format!("upload {name} --keyword {keywords}")).ok();
    }

    /// What a search opens, and how many more it counts.
    #[track_caller]
    fn reach(&self, args: &str) -> Value {
        let answer = self.json("ada", &format!("search {args}"));
        assert_eq!(answer["misconduct"], json!([]));
        json!([column(&answer["documents"], "name"), answer["newer"]])
    }
}

#[test]
fn a_key_ends_a_quota_bites_and_every_record_traces() {
    let dir = TempDir::new().unwrap();
    let clock = TestClock::movable(dir.path());
    let _down = Down(dir.path());
    let json = |line: &str| run(dir.path(), &format!("--json {line}")).json();
    json("testnet up --dir net --key-period 1h --quota 5");
    json("testnet up --dir net --key-period 1H --quota 5");
    run(dir.path(), "testnet up --dir net --quota 6").fails("amend propose");
    for (role, name) in [("owner", "clinic"), ("user", "ada")] {
        json(&format!("ca invite --{role} {name} --out {name}.invitation --home net/node0"));
        json(&format!("join {name}.invitation --home {name}"));
    }
    let policy = json("status --home ada")["policy"].take();
    assert_eq!((&policy["key_period"], &policy["quota"]), (&json!(3600), &json!(5)));
    std::fs::create_dir(dir.path().join("copy")).unwrap();
    for (name, bytes) in crate::harness::files_in(&dir.path().join("ada")) {
        std::fs::write(dir.path().join("copy").join(name), bytes).unwrap();
    }
    let upload = |name: &str| {
        std::fs::write(dir.path().join(name), name).unwrap();
        json(&format!("upload {name} --keyword sepsis --home clinic"));
    };
    upload("older.txt");
    json("trapdoor sepsis --out sepsis.key --home ada");
    upload("same-period.txt");
    clock.advance(Duration::from_secs(3600));
    upload("newer.txt");

    let saved = json("search --trapdoor sepsis.key --verify --out found --home ada");
    assert_eq!(
        json!([column(&saved["documents"], "name"), saved["newer"]]),
        json!([["older.txt", "same-period.txt"], 1])
    );
    let said = run(dir.path(), "search --trapdoor sepsis.key --home ada").ok().stdout;
    assert!(said.contains("too old to open 1 newer document"), "{said}");
    let fresh = json("search sepsis --home ada");
    assert_eq!(
        json!([column(&fresh["documents"], "name"), fresh["newer"]]),
        json!([["newer.txt", "older.txt", "same-period.txt"], 0])
    );

    run(dir.path(), "search a b c d --home ada")
        .fails("3 of today's quota of 5 are left: more come at");
    assert_eq!(json("whoami --home ada")["quota"]["left"], 3);
    thread::scope(|scope| {
        let search = || assert_eq!(run(dir.path(), "search sepsis --home ada").ok().stderr, "");
        [(); 3].map(|()| scope.spawn(search)).into_iter().for_each(|it| it.join().unwrap());
    });
    run(dir.path(), "search sepsis --home ada").fails("0 of today's quota of 5");
    let copied = run(dir.path(), "search sepsis --home copy").fails("0 of today's quota of 5");
    assert!(copied.stderr.contains("a copy of this home may be in use"), "{copied:?}");
    clock.next_day();
    json("search sepsis --home ada");
    assert_eq!(json("whoami --home ada")["quota"]["left"], 4);
    std::fs::write(dir.path().join("ada/quota.json"), "{").unwrap();
    run(dir.path(), "search sepsis --home ada").fails("move it away");

    let request =
        json("trace request --since 2020-01-01 --reason Audit --home net/node0")["request"].take();
    json(&format!("trace approve {} --home net/node1", request.as_str().unwrap()));
    json(&format!("trace open {} --out report.json --home net/node0", request.as_str().unwrap()));
    let results = json("trace verify report.json --genesis net/genesis.json")["results"].take();
    assert_eq!(
        [column(&results, "identity"), column(&results, "keyword")],
        [["ada"; 6], ["sepsis"; 6]]
    );
    json("ledger export ledger.bin --home ada");
    assert_eq!(json("ledger verify ledger.bin --genesis net/genesis.json")["queries"], 6);
}

#[test]
fn a_released_network_takes_on_a_policy_and_changes_it_while_searches_go_on() {
    let mut net = Net::released(1).movable();
    net.up();
    net.overtake_the_ledger();
    let whole = net.found("ada", "sepsis");
    let before = net.entries("ada", "query").len();
    let searcher = Searcher::start(&net, "ada", "sepsis", &whole);
    for changes in
        ["--key-period 30d --quota 100000", "--key-period 1h --quota 5000", "--quota none"]
    {
        net.amend(&QUORUM, changes);
        searcher.once_more();
    }
    assert_eq!(searcher.stop() + before, net.entries("ada", "query").len());
    assert_eq!(net.json("ada", "whoami")["quota"], Value::Null);

    // This owner has heard of none of those terms, and the key is from before there were periods.
    assert_eq!(net.home("clinic").terms().term().0, 0);
    net.note("later.txt", "sepsis");
    assert_eq!(net.reach("--trapdoor sepsis.key"), json!([whole, 1]));
    assert_eq!(net.found("ada", "sepsis --verify").len(), whole.len() + 1);
}

#[test]
fn under_paillier_issuance_too_a_document_opens_if_any_of_its_keys_is_new_enough() {
    let mut net = Net::founded(4, true).movable();
    net.up();
    let net = net.populated();
    net.amend(&QUORUM, "--key-period 1h --quota 9");
    net.run("ada", "trapdoor sepsis --out sepsis.key").ok();
    net.next_period();
    net.note("both.txt", "sepsis --keyword asthma");
    net.note("erased.txt", "sepsis");
    net.note("one.txt", "sepsis");
    net.run("clinic", "erase erased.txt").ok();
    net.run("ada", "trapdoor asthma --out asthma.key").ok();

    assert_eq!(net.reach("--trapdoor sepsis.key --verify"), json!([["a.txt", "b.txt"], 2]));
    assert_eq!(
        net.reach("--trapdoor sepsis.key --trapdoor asthma.key --out found"),
        json!([["b.txt", "both.txt"], 0])
    );
    assert_eq!(std::fs::read(net.path("found/both.txt")).unwrap(), b"both.txt");
}
