//! What a release stored must open whole in every later one.
//!
//! `tests/released/N` is a stopped testnet as release N wrote it, with keys that protect
//! nothing, and `N-program` a program written against that release. Neither is ever changed: a new
//! release adds folders of its own.

#[path = "../released/1-program/mod.rs"]
pub(crate) mod program_1;
#[path = "../released/2-program/mod.rs"]
mod program_2;
#[path = "../released/3-program/mod.rs"]
mod program_3;
mod projects;
mod second;
mod third;

use serde_json::json;
use tempfile::TempDir;

use crate::{
    harness::{Net, block_on, column, files_in, run},
    transcript::Down,
};

#[test]
fn a_program_written_against_version_1_still_works() {
    let net = Net::new(4);
    block_on(program_1::story::run(&net.path(""))).unwrap();
}

#[test]
fn the_commands_of_version_1_keep_their_flags_and_json_fields() {
    let dir = TempDir::new().unwrap();
    let _down = Down(dir.path());
    program_1::commands::check(dir.path(), |line| {
        run(dir.path(), &format!("--json {line}")).json()
    });
}

#[test]
fn a_network_stored_by_version_1_opens_and_searches() {
    let mut net = Net::released(1);
    let dir = net.path("");
    let json = |line: &str| run(&dir, &format!("--json {line}")).json();

    let results = json("trace verify report.json --genesis genesis.json")["results"].take();
    assert_eq!(
        (column(&results, "identity"), column(&results, "keyword")),
        (vec!["Grace".into()], vec!["sepsis".into()])
    );
    assert_eq!(json("ledger verify ledger.bin --genesis genesis.json")["queries"], 2);
    assert_eq!(json("node check --home node3")["segments"], 1);
    json("node restore node0.backup --passphrase-file passphrase --home restored");
    let keys = |home: &str| {
        tracedoor_client::Home::open(&dir.join(home)).unwrap().member().unwrap().key.verifying_key()
    };
    assert_eq!(keys("restored"), keys("node0"));

    net.up();
    let found = json("search --trapdoor sepsis.key --verify --out found --home ada");
    assert_eq!(found["verified"], true);
    assert_eq!(
        files_in(&dir.join("found")),
        [("rows.csv#row-1.csv".into(), b"code,note\nSepsis,first\n".into())]
    );
    assert_eq!(
        column(&json("documents --home clinic")["documents"], "name"),
        ["rows.csv#row-1.csv", "rows.csv#row-3.csv"]
    );
    let under = json("documents --under sepsis --from rows.csv --home clinic")["documents"].take();
    assert_eq!((under.as_array().unwrap().len(), &under[0]["keywords"]), (1, &json!(["sepsis"])));
    let participants = json("ca list --home node0")["participants"].take();
    assert_eq!(
        (&participants[2]["name"], &participants[2]["revoked"]),
        (&json!("Grace"), &json!(true))
    );
    for (n, home) in ["clinic", "ada"].into_iter().enumerate() {
        assert_eq!(json(&format!("whoami --home {home}"))["joined"], participants[n]["joined"]);
    }
    let request = json("trace list --all --home node0")["requests"][0].take();
    assert_eq!(
        json(&format!("trace open {} --home node0", request["request"].as_str().unwrap()))["results"],
        results
    );

    if net.can_grow() {
        json("join late.invitation --home late");
        assert_eq!(json("upload rows.csv --columns code --home clinic")["added"], 1);
        assert_eq!(json("search sepsis --home late")["documents"].as_array().unwrap().len(), 2);
        std::fs::write(dir.join("rows.csv"), "code,note\nSepsis,first\n").unwrap();
        let replaced = json("upload rows.csv --columns code --replace --home clinic");
        assert_eq!((&replaced["unchanged"], &replaced["erased"]), (&json!(1), &json!(2)));

        // A ledger of the first format takes a release log too.
        net.write("visits.csv", "patient,code\n1,J45\n2,J45\n");
        json("erase --patient 1 --yes --home clinic");
        std::fs::remove_dir_all(dir.join("clinic/journal")).unwrap();
        assert_eq!(json("upload visits.csv --columns code --home clinic")["opted_out"], 1);
    }
}
