//! A reader searches one project, or the pool, and nothing else.

use std::{
    fs,
    sync::{
        Arc, Once,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use serde_json::{Value, json};
use tracedoor::testnet::Leash;
use tracedoor_api::{Call, HintedSearch, LatestEpoch, Readers, Submit};
use tracedoor_client::{Criteria, Entry, Error, NextStep, Receipt, SearchOptions, User};
use tracedoor_crypto::reg::Epoch;
use tracedoor_ledger::{Block, Certificate, Step, Vote};

use super::{VOTERS, lies};
use crate::harness::{Impostor, Net, block_on, column, eventually, rewrite, run};

const DAY: Duration = Duration::from_secs(24 * 3600);

/// Uploads one document under `sepsis`.
fn upload(net: &Net, owner: &str, name: &str, to: &str) {
    net.write(name, format!("The history in {name}."));
    net.run(owner, &format!("upload {name} --keyword sepsis {to}")).ok();
}

#[track_caller]
fn fails_with_no_record(net: &Net, user: &str, command: &str, cause: &str) {
    let before = net.entries("node0", "query");
    net.run(user, command).fails(cause);
    assert_eq!(net.entries("node0", "query"), before, "{command}");
}

#[test]
fn a_reader_finds_its_project_alone_under_paillier_key_periods_a_quota_and_hints() {
    let mut net = Net::founded(4, true).movable();
    net.up();
    for user in ["ada", "bo", "eve"] {
        net.join("user", user);
    }
    net.join("owner", "clinic");
    net.run("node0", "ca invite --owner lab --out lab.invitation").ok();
    net.run("lab", "join lab.invitation --bucket-bits 0").ok();
    net.run("lab", "buckets --grow").ok();
    net.amend(&VOTERS, "--projects allowed --quota 20 --key-period 1h");
    upload(&net, "clinic", "pool.txt", "");

    let study = net.create_project("clinic", "Study");
    let other = net.create_project("lab", "Other");
    net.contribute("clinic", &study);
    net.contribute("lab", &other);
    net.run("lab", &format!("project contribute {study} --until 10d")).ok();
    upload(&net, "clinic", "a.txt", "--project Study");
    upload(&net, "lab", "other.txt", "--project Other");
    // So many keywords outgrow the lab's one bucket.
    let rows: String = (0..40).map(|n| format!("{n},2024-01-01,k{n}\n")).collect();
    net.write("rows.csv", format!("patient,date,code\n7,2024-02-02,sepsis\n{rows}"));
    net.run("lab", "upload rows.csv --columns code --project Study").ok();
    net.wait_for_segments(4);
    net.admit("clinic", &study, &["ada"]);
    net.admit("clinic", &study, &["bo"]);
    net.admit("lab", &other, &["bo"]);

    let unknown = format!("search sepsis --project {}", "0".repeat(64));
    fails_with_no_record(&net, "ada", &unknown, "there is no project");
    fails_with_no_record(&net, "eve", &format!("search sepsis --project {study}"), "not a reader");
    let strangers_key = format!("trapdoor sepsis --out no.key --project {other}");
    fails_with_no_record(&net, "ada", &strangers_key, "tracedoor project apply");
    let no_contributor = "search sepsis --project Other --owner clinic";
    fails_with_no_record(&net, "bo", no_contributor, "choose among \"lab\"");
    assert_eq!(net.json("ada", "whoami")["quota"]["left"], 20);

    let server = Impostor::start(&net, "node2", "ada");
    let was_hinted = Arc::new(AtomicBool::new(false));
    let seen = was_hinted.clone();
    server.watch(move |path, _, _| {
        seen.fetch_or(path == HintedSearch::ROUTE.path, Ordering::Relaxed);
    });
    let output = net.run("ada", "--json search sepsis --project Study --verify --out found");
    assert!(output.stderr.contains("only 2 readers"), "{}", output.stderr);
    let found = output.json();
    assert_eq!(column(&found["documents"], "owner"), ["clinic", "lab"]);
    assert_eq!(
        json!([found["project"], found["readers"], found["verified"]]),
        json!([study, 2, true])
    );
    assert_eq!(fs::read_to_string(net.path("found/a.txt")).unwrap(), "The history in a.txt.");
    assert!(was_hinted.load(Ordering::Relaxed));
    let cohort = net.json("ada", "search --patients sepsis k7 --owner lab --project Study");
    assert_eq!(column(&cohort["patients"], "patient"), ["Patient/7"]);
    assert_eq!(net.found("bo", "sepsis --project Other"), ["other.txt"]);
    let pool = net.json("ada", "search sepsis");
    assert_eq!(column(&pool["documents"], "name"), ["pool.txt"]);
    assert_eq!([&pool["project"], &pool["readers"]], [&Value::Null; 2]);
    assert_eq!(net.json("ada", "whoami")["quota"]["left"], 16);
    lies::one_member_hides_no_reader_and_no_record(&net, &study, &other);

    // A saved key knows its project, and opens nothing from a later period.
    let key = net.json("bo", "trapdoor sepsis --project Study --out study.key");
    assert_eq!(json!([key["project"], key["readers"]]), json!([study, 2]));
    net.run("bo", "trapdoor sepsis --out pool.key").ok();
    let version = |name| {
        serde_json::from_slice::<Value>(&fs::read(net.path(name)).unwrap()).unwrap()["version"]
            .take()
    };
    assert_eq!(["pool.key", "study.key"].map(version), [3, 4]);
    net.run("bo", "search --trapdoor study.key --trapdoor pool.key").fails("not all for one");
    net.run("bo", "search --trapdoor study.key --project Other").fails("not for that project");
    net.next_period();
    upload(&net, "clinic", "b.txt", "--project Study");
    let saved = net.json("bo", "search --trapdoor study.key");
    assert_eq!(json!([saved["count"], saved["newer"], saved["project"]]), json!([2, 1, study]));

    // Ada renews both credentials by herself, and goes on with the next term's shares.
    net.run("clinic", "project remove Study bo --yes").ok();
    net.run("node0", "ca revoke eve").ok();
    net.amend(&VOTERS, "--refresh");
    let renewed = net.json("ada", "search sepsis --project Study --owner clinic");
    assert_eq!(column(&renewed["documents"], "name"), ["a.txt", "b.txt"]);
    assert_eq!(renewed["readers"], 1);
    fails_with_no_record(&net, "bo", "search sepsis --project Study", "not a reader");
    net.run("bo", "search --trapdoor study.key").fails("not a reader");

    net.run("clinic", "project withdraw Study --yes").ok();
    let left = net.json("ada", "search sepsis --project Study");
    assert_eq!(column(&left["documents"], "owner"), ["lab"]);
    assert_eq!(left["ended"], json!([]));
    net.clock.advance(11 * DAY);
    let output = net.run("ada", "--json search sepsis --project Study");
    assert!(output.stderr.contains("the contribution of lab"), "{}", output.stderr);
    let lapsed = output.json();
    assert_eq!(json!([lapsed["count"], lapsed["ended"]]), json!([0, ["lab"]]));
    net.clock.advance(20 * DAY);
    fails_with_no_record(&net, "ada", "search sepsis --project Study", "has ended");
}

#[test]
fn neither_anothers_removal_nor_a_segment_lost_elsewhere_stops_a_reader() {
    let mut net = Net::new(1).populated();
    net.allow_projects("allowed");
    let study = net.create_project("clinic", "Study");
    let other = net.create_project("clinic", "Other");
    for user in ["bo", "cy"] {
        net.join("user", user);
    }
    for (project, name) in [(&study, "study.txt"), (&other, "other.txt")] {
        net.contribute("clinic", project);
        upload(&net, "clinic", name, &format!("--project {project}"));
    }
    net.admit("clinic", &study, &["ada", "bo", "cy"]);
    net.admit("clinic", &other, &["ada"]);

    // A removal between a search and its download stops only the reader who was removed.
    let mut criteria = Criteria::of(vec![vec!["sepsis".parse().unwrap()]]);
    criteria.project = Some(study.parse().unwrap());
    let [ada, bo] = ["ada", "bo"].map(|home| User::new(&net.home(home), &net.options()).unwrap());
    let search = |user: &User| block_on(user.gather(&criteria, SearchOptions::default()));
    let [adas, bos] = [&ada, &bo].map(|user| search(user).unwrap().documents.remove(0));
    net.run("clinic", "project remove Study bo --yes").ok();
    assert_eq!(block_on(ada.read(&adas)).unwrap(), b"The history in study.txt.");
    assert!(matches!(block_on(bo.read(&bos)), Err(Error::Refused { .. })));
    let next_step = search(&bo).unwrap_err().next_step();
    assert_eq!(next_step, Some(NextStep::ApplyToProject(study.parse().unwrap())));

    // A member cannot overstate the readers, and a damaged credential is fetched again.
    assert_eq!(net.found("ada", "sepsis --project Other"), ["other.txt"]);
    let member = Impostor::start(&net, "node0", "ada");
    member.tell(rewrite::<Readers>(|page| {
        for receipt in &mut page.receipts {
            if let Entry::Readers(new) = &mut receipt.entry {
                new.body.roll.length = 500;
            }
        }
    }));
    let lied_to = net.json("ada", "search sepsis --project Study");
    assert_eq!(lied_to["readers"], 2);
    assert_eq!(column(&lied_to["misconduct"], "member"), ["node0"]);
    // Nor can it with a genuine entry of an earlier epoch, or of another project.
    let first = Readers { project: study.parse().unwrap(), epoch: Epoch::FIRST, from: 0 };
    let three_readers = net.call("node0", 0, &first).unwrap().receipts;
    member.tell(rewrite::<Readers>(move |page| page.receipts = three_readers.clone()));
    let readers =
        |name| net.json("ada", &format!("search sepsis --project {name}"))["readers"].take();
    assert_eq!(["Study", "Other"].map(readers), [2, 1]);
    net.write(&format!("ada/reader-{study}.json"), "{");

    // A removal between a record and its keys costs a second record.
    let dir = net.path("");
    let once = Once::new();
    member.tell(Arc::new(move |path, _| {
        if path == Submit::ROUTE.path {
            once.call_once(|| drop(run(&dir, "--home clinic project remove Study cy --yes").ok()));
        }
    }));
    let before = net.entries("node0", "query").len();
    let found = net.json("ada", "search sepsis --project Study");
    assert_eq!(json!([found["count"], found["readers"]]), json!([1, 1]));
    assert_eq!(net.entries("node0", "query").len(), before + 2);

    let lost = net.entries("node0", "segment").pop().unwrap();
    net.nodes.kill(0);
    fs::remove_file(net.path(format!("node0/data/segments/{lost}"))).unwrap();
    net.nodes.start(0, Leash::Tethered).unwrap();
    eventually("it serves again", || block_on(net.network("node0").status()).can_issue);
    fails_with_no_record(&net, "ada", "search sepsis --project Other", "every segment of clinic");
    assert_eq!(net.found("ada", "sepsis --project Study"), ["study.txt"]);
    assert_eq!(net.found("ada", "sepsis"), ["a.txt", "b.txt"]);

    net.amend(&["node0"], &format!("--write-off {lost}"));
    let written_off =
        |project: &str| net.json("ada", &format!("search sepsis {project}"))["written_off"].take();
    assert_eq!(written_off("--project Other"), json!(["clinic"]));
    assert_eq!(written_off("--project Study"), json!([]));
    assert_eq!(written_off(""), json!([]));

    // Not even the validators can make a user take an epoch whose key has no proof.
    net.run("node0", "ca revoke cy").ok();
    let home = net.home("node0");
    let keys = home.member().unwrap().clone();
    let unproved = home.genesis().first_epoch_key().clone();
    member.tell(rewrite::<LatestEpoch>(move |reply| {
        let Receipt { mut entry, header, .. } = reply.take().unwrap();
        let Entry::Epoch(new) = &mut entry else { panic!("it is no epoch") };
        new.body.key = unproved.clone();
        let mut block = Block { header, entries: vec![entry] };
        block.header.entries = block.tree().root();
        let header = &block.header;
        let vote = Vote {
            step: Step::Precommit,
            height: header.height,
            round: 0,
            block: Some(header.hash()),
        };
        let signatures = [(keys.id, keys.key.sign(&vote.message(header.chain)))].into();
        *reply = Receipt::new(&block, &Certificate { round: 0, signatures }, 0);
    }));
    fails_with_no_record(&net, "ada", "search sepsis", "lacks the CA's proof");
}
