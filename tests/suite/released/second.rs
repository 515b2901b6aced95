//! The second release's files.
//!
//! | Term | Began with | The clinic uploaded |
//! |---|---|---|
//! | 0 | the genesis | `before.csv` |
//! | 1 | a key period and a quota | `first.csv`, whose third row it erased |
//! | 2 | a new `node3`, the CA at `node1`, the lab's segment written off, and a new period and quota | `second.csv` |
//!
//! It was stopped while an agreed refresh waited for `node3`, and another proposal was open. `solo`
//! is a network of one, with its objects in `s3`, and a catalogue long enough for a home to keep.

use std::{collections::BTreeSet, fs};

use serde_json::{Value, json};
use tempfile::TempDir;
use tracedoor::testnet::{Leash, Testnet};
use tracedoor_client::{MemberId, Term, Timestamp};
use tracedoor_config::Application;
use tracedoor_consensus::Store;

use super::program_2;
use crate::{
    harness::{
        Net, ObjectStore, PATIENCE, PROGRAM, block_on, column, command, eventually, files_in,
        segment_files,
    },
    transcript::Down,
};

pub(super) const SEPSIS: [&str; 3] =
    ["before.csv#row-1.csv", "first.csv#row-1.csv", "second.csv#row-1.csv"];

#[test]
fn the_commands_of_version_2_keep_their_flags_and_json_fields() {
    let dir = TempDir::new().unwrap();
    let _down = Down(dir.path());
    program_2::commands::check(dir.path(), |line| command(dir.path(), line));
}

#[test]
fn the_files_of_version_2_open_with_no_node_running() {
    let net = Net::released(2);
    let terms = net.home("ada").terms().clone();
    let hash = json!(terms.hash());
    assert_eq!(terms.term(), Term(2));

    let report = net.json("nobody", "trace verify report.json --genesis genesis.json");
    assert_eq!(column(&report["results"], "identity"), ["Grace", "Ada", "Ada"]);
    assert_eq!(column(&report["results"], "keyword"), ["gout", "sepsis", "sepsis"]);
    let audit = net.json("nobody", "ledger verify ledger.bin --genesis genesis.json");
    assert_eq!((&audit["queries"], &audit["term_hash"]), (&json!(3), &hash));
    assert_eq!(report["term_hash"], hash);

    // This also compares the stored serials, periods and docket with what the blocks give.
    let checked = net.json("node2", "node check");
    assert_eq!((&checked["segments"], &checked["damaged"]), (&json!(4), &json!([])));
    assert_eq!(checked["height"], audit["height"]);
    let home = net.home("node0");
    let chain = Store::open(&home.data_dir(), home.genesis().clone()).unwrap().chain();
    let waiting = chain.docket().agreed().unwrap().waiting_for(chain.roster());
    assert_eq!(Vec::from_iter(waiting.into_iter().map(|id| terms.name(id))), ["node3"]);
    assert_eq!(chain.docket().open().len(), 1);

    net.json("restored", "node restore node1.backup --passphrase-file passphrase");
    assert_eq!(net.home("restored").terms().hash(), terms.hash());
    let [restored, kept] = ["restored", "node1"].map(|home| net.secrets(home));
    assert_eq!(restored["key"].as_str().unwrap(), kept["key"]);
    assert!(restored["roles"]["ca"]["heritage"].is_object());
    assert_eq!(restored["roles"], kept["roles"]);

    // An applicant that asks again is given the application that its home keeps.
    let again = "node apply card.json --name fifth --api 127.0.0.1:1 --out again.json";
    let application = Application::read(&net.path("waiting/fifth.json")).unwrap();
    assert_eq!(net.json("waiting/fifth", again)["fingerprint"], json!(application.fingerprint()));
    assert_eq!(net.json("sixth", &again.replace("again", "sixth"))["name"], "fifth");
    assert_eq!(net.home("sixth").terms().hash(), terms.hash());

    // The node3 that was replaced has seen the handover, and given up its share.
    let former = net.home("former");
    assert_eq!((former.member().unwrap().id, former.terms().term()), (MemberId(3), Term(2)));
    assert!(former.member().unwrap().roles.tgc.is_none());
    assert!(
        net.json("former", "node check")["height"].as_u64() >= Some(terms.current().since.0 - 1)
    );
}

#[test]
fn a_network_stored_by_version_2_opens_and_goes_on() {
    let mut net = Net::released(2);
    // Two are no quorum, so their secrets are still the stored ones.
    for (node, needs) in [(1, json!([])), (2, json!(["backup"]))] {
        let name = format!("node{node}");
        net.nodes.start(node, Leash::Tethered).unwrap();
        eventually("it serves", || net.log(&name).contains("started"));
        assert_eq!(net.member(&name, &name)["needs"], needs);
    }
    net.up();
    let can_grow = net.can_grow();
    let term = if can_grow { after_the_stored_refresh(&net) } else { 2 };
    reads_what_was_stored(&net);
    block_on(program_2::story::run(&net.path(""))).unwrap();
    if can_grow {
        goes_on(&net, term);
        its_owner_needs_only_keys_and_addresses(&net);
        keeps_its_pool_once_projects_are_required(&net);
    }
}

fn keeps_its_pool_once_projects_are_required(net: &Net) {
    let request = column(&net.json("node0", "trace list --all")["requests"], "request").remove(0);
    let read = || {
        let traced = net.json("node0", &format!("trace open {request}"))["results"].take();
        (net.found("ada", "sepsis"), net.found("ada", "--trapdoor first-period.key"), traced)
    };
    let before = read();
    net.amend(&["node0", "node1", "node3"], "--projects required");
    assert_eq!(read(), before);
    net.write("note.txt", "Admitted with sepsis.");
    net.run("clinic", "upload note.txt --keyword sepsis").fails("project");
    net.json("ada", "ledger export projects.bin");
    net.json("nobody", "ledger verify projects.bin --genesis genesis.json");
}

/// The stored home kept its journals to itself, until its next upload.
fn its_owner_needs_only_keys_and_addresses(net: &Net) {
    let upload = "upload second.csv --columns code --patient-column patient";
    assert_eq!(net.json("clinic", upload)["unsaved_journals"], 0);
    for file in ["keys.json", "members.toml"] {
        net.write(&format!("bare/{file}"), fs::read(net.path("clinic").join(file)).unwrap());
    }
    assert_eq!(net.json("bare", "documents"), net.json("clinic", "documents"));
    assert_eq!(net.home("bare").terms().hash(), net.home("clinic").terms().hash());
}

/// It takes effect now that `node3` is back, unless its 30 days are over. This gives the term.
fn after_the_stored_refresh(net: &Net) -> u64 {
    let proposed = column(&net.json("node0", "ledger list --kind proposal")["entries"], "time");
    let lapses = proposed[2].parse::<Timestamp>().unwrap().millis() + 30 * 86_400_000;
    let mut states = Vec::new();
    eventually("the refresh has ended", || {
        states = column(&net.json("node0", "amend list --all")["amendments"], "state");
        states[2] != "agreed"
    });
    let lapsed = states[2] == "lapsed" && lapses <= Timestamp::now().millis();
    assert_eq!(
        states[..3],
        ["effective", "effective", if lapsed { "lapsed" } else { "effective" }]
    );
    if lapsed { 2 } else { 3 }
}

fn reads_what_was_stored(net: &Net) {
    let policy = net.json("ada", "status")["policy"].take();
    assert_eq!((&policy["key_period"], &policy["quota"]), (&json!(30 * 86_400), &json!(50)));
    // The stored count matters only on the day that it was made.
    let quota = net.json("ada", "whoami")["quota"].take();
    let today = quota["renews"].as_str().unwrap().parse::<Timestamp>().unwrap().day().0 - 1;
    let taken: Value =
        serde_json::from_slice(&fs::read(net.path("ada/quota.json")).unwrap()).unwrap();
    let used = taken["days"][today.to_string()].as_array().map_or(0, Vec::len);
    assert_eq!(quota["left"], 50 - used);

    let first = net.json("ada", "search --trapdoor first-period.key");
    assert_eq!(column(&first["documents"], "name"), SEPSIS[..2]);
    assert_eq!((&first["newer"], &first["written_off"]), (&json!(1), &json!(["Lab"])));
    let second = net.json("ada", "search --trapdoor second-period.key --verify --out found");
    assert_eq!((&second["newer"], &second["verified"]), (&json!(0), &json!(true)));
    let rows = ["1,2019-05-01", "2,2021-03-01", "5,2023-07-07"];
    let rows = rows.map(|row| format!("patient,date,code\n{row},Sepsis\n").into_bytes());
    assert_eq!(
        files_in(&net.path("found")),
        Vec::from_iter(SEPSIS.map(String::from).into_iter().zip(rows))
    );

    assert_eq!(column(&net.json("lab", "documents")["documents"], "name"), ["lab.csv#row-1.csv"]);
    let names = column(&net.json("clinic", "documents --from first.csv")["documents"], "name");
    assert_eq!(names, [1, 2, 4].map(|row| format!("first.csv#row-{row}.csv")));
    net.json("clinic", "documents --under Patient/2 --keywords-out again.csv");
    let read = |file| fs::read_to_string(net.path(file)).unwrap();
    // The file has gained a last column, of points.
    let earlier = |line: &str| format!("{}\n", line.rsplit_once(',').unwrap().0);
    assert_eq!(read("again.csv").lines().map(earlier).collect::<String>(), read("keywords.csv"));
    assert_eq!(net.json("node1", "ca list")["withheld"], json!([]));

    // Without its consent the owner sends no hints, so these are the ones that the servers stored.
    fs::rename(net.path("clinic/buckets-grow"), net.path("consent")).unwrap();
    let buckets = net.json("clinic", "buckets");
    assert_eq!((&buckets["needed_bits"], &buckets["unhinted_segments"]), (&json!(1), &json!(0)));
    fs::rename(net.path("consent"), net.path("clinic/buckets-grow")).unwrap();
    assert_eq!(net.json("clinic", "buckets")["grow"], true);

    let listed = net.json("node1", "ca list");
    assert_eq!(column(&listed["participants"], "name"), ["Clinic", "Lab", "Ada", "Grace"]);
    assert_eq!(listed["participants"][3]["revoked"], true);
    assert_eq!(column(&listed["invitations"], "name"), ["Late"]);
    assert_eq!(net.json("ada", "whoami")["joined"], listed["participants"][2]["joined"]);
}

fn goes_on(net: &Net, term: u64) {
    net.run("withdrawn", "join withdrawn.invitation").fails("invitation");
    net.json("late", "join late.invitation");
    // The roster has the address that node3 applied with, and has since left.
    assert_eq!(net.json("late", "members list"), net.json("ada", "members list"));
    net.write("third.csv", "patient,date,code\n6,2024-09-09,Sepsis\n");
    let upload = "upload third.csv --columns code --patient-column patient";
    assert_eq!(net.json("clinic", upload)["added"], 1);

    assert_eq!(net.amend(&["node0", "node1", "node3"], "--refresh --quota 60"), term + 1);
    for user in ["ada", "late"] {
        assert_eq!(net.found(user, "sepsis"), [&SEPSIS[..], &["third.csv#row-1.csv"]].concat());
    }
    assert_eq!(net.json("late", "whoami")["quota"]["limit"], 60);

    // New shares open the records of every earlier term as the stored report did.
    let request = column(&net.json("node0", "trace list --all")["requests"], "request").remove(0);
    let stored = net.json("nobody", "trace verify report.json --genesis genesis.json");
    assert_eq!(net.json("node0", &format!("trace open {request}"))["results"], stored["results"]);
    net.json("ada", "ledger export later.bin");
    let audit = net.json("nobody", "ledger verify later.bin --genesis genesis.json");
    assert_eq!((&audit["queries"], &audit["term"]), (&json!(5), &json!(term + 1)));
}

#[test]
fn objects_and_a_kept_catalogue_stored_by_version_2_are_used() {
    let net = Net::released(2);
    // The stored settings stay, but for the store's address.
    net.write("store/node.toml", "");
    let store = ObjectStore::start(&net);
    store.serve(&net, "store");
    let read = |home: &str| fs::read_to_string(net.path(home).join("node.toml")).unwrap();
    let endpoint =
        |text: &str| text.lines().find(|it| it.starts_with("endpoint")).unwrap().to_owned();
    let settings = read("solo/node0");
    net.write(
        "solo/node0/node.toml",
        settings.replace(&endpoint(&settings), &endpoint(&read("store"))),
    );

    // A catalogue or an outline that cannot be read is made again in silence, as a new file.
    let files = || {
        let mut all = segment_files(&net.path("solo/node0"));
        all.push(net.path("solo/ada/catalogue.bin"));
        BTreeSet::from_iter(all.iter().map(|path| fs::metadata(path).unwrap().modified().unwrap()))
    };
    let stored = files();
    let mut solo = Testnet::open(&net.path("solo")).unwrap();
    solo.program = PROGRAM.into();
    block_on(solo.up(Leash::Tethered, PATIENCE)).unwrap();
    assert_eq!(
        net.found("solo/ada", "--trapdoor solo/sepsis.key --verify --out found"),
        ["rows.csv#row-1.csv"]
    );
    assert_eq!(files_in(&net.path("found"))[0].1, b"code\nSepsis\n");
    assert_eq!(files(), stored);
}
