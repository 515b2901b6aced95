//! An owner that loses its home, its journals or its segments, and does what it is told.

use std::{fs, path::PathBuf};

use serde_json::{Value, json};
use tracedoor_api::{Call, Contents, FetchJournal, read_journal};

use crate::harness::{Impostor, Net, column, eventually, files_in};

fn names(net: &Net, home: &str, command: &str) -> Vec<String> {
    column(&net.json(home, command)["documents"], "name")
}

fn on_server(net: &Net, file: &str) -> PathBuf {
    net.path("node0/data/segments").join(file)
}

fn latest_segment(net: &Net) -> String {
    net.entries("ada", "segment").pop().unwrap()
}

/// Makes the clinic's journals as those of a release that kept them only at home.
fn keep_journals_only_at_home(net: &Net) {
    for (dir, ending) in [("node0/data/segments", ".journal"), ("clinic/journal", ".patients")] {
        for (name, _) in files_in(&net.path(dir)).iter().filter(|(name, _)| name.ends_with(ending))
        {
            fs::remove_file(net.path(dir).join(name)).unwrap();
        }
    }
}

pub(crate) fn lose_journals_everywhere(net: &Net) {
    keep_journals_only_at_home(net);
    fs::remove_dir_all(net.path("clinic/journal")).unwrap();
}

/// What the server has of a segment's journal, opened with the clinic's seed.
fn stored_journal(net: &Net, segment: &str) -> Vec<u8> {
    let file = fs::File::open(on_server(net, &format!("{segment}.journal"))).unwrap();
    let home = net.home("clinic");
    read_journal(file)
        .unwrap()
        .open(home.genesis().chain(), &home.owner().unwrap().seed)
        .unwrap()
        .to_vec()
}

fn has(bytes: &[u8], text: &str) -> bool {
    memchr::memmem::find(bytes, text.as_bytes()).is_some()
}

fn upload_two_months(net: &Net) {
    net.write("march/conditions.csv", "patient,code\n1,J45\n2,E11\n");
    net.write("april/conditions.csv", "patient,code\n3,J45\n1,I10\n");
    for month in ["march", "april"] {
        net.run("clinic", &format!("upload {month}/conditions.csv --columns code")).ok();
    }
}

#[test]
fn a_home_of_only_keys_and_addresses_lists_erases_and_uploads_as_before() {
    let net = Net::new(1).populated();
    upload_two_months(&net);
    let listed = net.json("clinic", "documents");
    for file in ["keys.json", "members.toml"] {
        net.write(&format!("bare/{file}"), fs::read(net.path("clinic").join(file)).unwrap());
    }

    // Another consortium that answers at those addresses cannot pass for its own.
    let other = Net::new(1);
    net.copy("bare", "misled");
    net.write("misled/members.toml", fs::read(other.path("node0/members.toml")).unwrap());
    net.run("misled", "documents").fails("its consortium is not the one");
    assert!(!net.path("misled/genesis.json").exists());

    assert_eq!(net.json("bare", "documents"), listed);
    let again = net.run("bare", "--json upload april/conditions.csv --columns code");
    assert_eq!(again.stderr, "");
    assert_eq!(again.json()["unchanged"], 2);
    assert_eq!(names(&net, "bare", "erase --under asthma"), ["b.txt", "c.txt"]);
    net.write("d.txt", "Later.");
    net.run("bare", "upload d.txt --keyword sepsis").ok();
    assert_eq!(net.found("ada", "sepsis --verify"), ["a.txt", "d.txt"]);
    assert_eq!(net.found("ada", "J45").len(), 2);

    // The first home learns of all that, and forgets the erased documents' names.
    assert_eq!(net.json("clinic", "documents"), net.json("bare", "documents"));
    let first = net.entries("ada", "segment").remove(0);
    let at_home = |home: &str| fs::read(net.path(home).join("journal").join(&first)).unwrap();
    for journal in [at_home("clinic"), at_home("bare"), stored_journal(&net, &first)] {
        assert!(has(&journal, "a.txt") && has(&journal, "asthma") && !has(&journal, "b.txt"));
    }
    assert!(!files_in(&net.path("node0/data")).iter().any(|(_, bytes)| has(bytes, "a.txt")));

    net.run("bare", "erase --all").fails("give --yes");
    assert_eq!(net.run("bare", "erase --all a.txt --yes").code, Some(2));
    assert_eq!(names(&net, "bare", "erase --all --dry-run").len(), 6);
    assert_eq!(names(&net, "bare", "erase --all --yes").len(), 6);
    assert!(net.found("ada", "--any sepsis --any J45 --verify").is_empty());
    assert!(names(&net, "clinic", "erase --all --yes").is_empty());
}

#[test]
fn a_server_cannot_pass_off_an_old_journal_or_another_segments() {
    let net = Net::new(1).populated();
    let first = latest_segment(&net);
    let old = fs::read(on_server(&net, &format!("{first}.journal"))).unwrap();
    net.run("clinic", "erase b.txt").ok();
    let server = Impostor::start(&net, "node0", "clinic");
    let answer_with = |journal: &[u8]| {
        let journal = journal.to_vec();
        server.tell(std::sync::Arc::new(move |path, body| {
            if path == FetchJournal::ROUTE.path {
                body.clone_from(&journal);
            }
        }));
        fs::remove_dir_all(net.path("clinic/journal")).unwrap();
        net.run("clinic", "--json documents")
    };

    let listed = answer_with(&old).json();
    assert_eq!(column(&listed["documents"], "name"), ["a.txt", "c.txt"]);
    assert!(!has(&fs::read(net.path("clinic/journal").join(&first)).unwrap(), "b.txt"));

    net.write("d.txt", "Later.");
    net.run("clinic", "upload d.txt --keyword gout").ok();
    let listed = answer_with(&old);
    assert!(listed.stderr.contains("a journal that this owner did not seal"), "{listed:?}");
    let listed = listed.json();
    assert_eq!(column(&listed["documents"], "name"), ["a.txt", "c.txt", "d.txt"]);
    assert_eq!(listed["documents"][2]["keywords"], Value::Null);
}

#[test]
fn erasing_a_patient_takes_every_row_and_an_upload_says_when_the_patient_is_back() {
    let net = Net::new(1).populated();
    upload_two_months(&net);
    let patients = |net: &Net| {
        column(
            &net.json("ada", "search --patients --any J45 --any I10 --any E11")["patients"],
            "patient",
        )
    };
    assert_eq!(patients(&net), ["Patient/1", "Patient/2", "Patient/3"]);
    assert_eq!(names(&net, "clinic", "erase --under Patient/1").len(), 2);
    assert_eq!(patients(&net), ["Patient/2", "Patient/3"]);
    net.run("clinic", "documents --under Patient/1 --keywords-out exposed.csv").ok();
    let exposed = fs::read_to_string(net.path("exposed.csv")).unwrap();
    let keywords = exposed.lines().skip(1).filter_map(|row| row.split(',').next());
    assert_eq!(std::collections::BTreeSet::from_iter(keywords), ["i10", "j45"].into());

    // It is said from a rebuilt home too, and for a document that is new.
    fs::remove_dir_all(net.path("clinic/journal")).unwrap();
    net.write("may.csv", "patient,code\n1,K21\n2,K21\n");
    let back = net.run("clinic", "--json upload may.csv --columns code");
    assert!(back.stderr.contains("erase --under patient/1"), "{back:?}");
    assert_eq!(back.json()["returned_patients"], json!(["patient/1"]));
    let again = net.json("clinic", "upload march/conditions.csv --columns code");
    assert_eq!((&again["returned"], &again["returned_patients"]), (&json!(1), &json!([])));
    assert_eq!(names(&net, "clinic", "erase --under patient/1").len(), 2);

    // An earlier program noted no patients, so they are read. What cannot be read is not passed over.
    keep_journals_only_at_home(&net);
    let server = Impostor::start(&net, "node0", "clinic");
    server.tell(std::sync::Arc::new(|path, body| {
        if path == Contents::ROUTE.path {
            body[10] ^= 1;
        }
    }));
    net.run("clinic", "erase --under Patient/3").fails("6 could not be examined");
    server.tell(std::sync::Arc::new(|_, _| {}));
    assert_eq!(names(&net, "clinic", "erase --under Patient/3").len(), 1);
    assert_eq!(patients(&net), ["Patient/2"]);
}

#[test]
fn a_home_that_kept_its_journals_to_itself_sends_them_with_its_next_upload() {
    let net = Net::new(1).populated();
    let listed = net.json("clinic", "documents");
    keep_journals_only_at_home(&net);
    assert_eq!(net.json("clinic", "upload docs --manifest docs.csv")["unchanged"], 3);
    fs::remove_dir_all(net.path("clinic/journal")).unwrap();
    assert_eq!(net.json("clinic", "documents"), listed);
}

#[test]
fn with_every_journal_and_a_segment_lost_each_piece_of_advice_works_and_loses_nothing() {
    let net = Net::new(1).populated();
    let first = latest_segment(&net);
    upload_two_months(&net);
    net.write("d.txt", "Later.");
    net.run("clinic", "upload d.txt --keyword sepsis").ok();

    // The first segment has the head that d.txt needs, and voiding sends that again.
    fs::remove_file(on_server(&net, &first)).unwrap();
    net.run("clinic", &format!("void {first}")).ok();
    let heads = latest_segment(&net);
    assert_eq!(net.found("ada", "sepsis"), ["d.txt"]);
    lose_journals_everywhere(&net);
    fs::remove_file(on_server(&net, &heads)).unwrap();
    net.run("clinic", &format!("void {heads}")).fails("again with --reindex");

    // Nor does a lost segment with documents and no journal stand in the way of the others.
    net.write("e.txt", "Lost.");
    net.run("clinic", "upload e.txt --keyword gout").ok();
    let last = latest_segment(&net);
    lose_journals_everywhere(&net);
    fs::remove_file(on_server(&net, &last)).unwrap();
    let listed = net.run("clinic", "documents").ok();
    assert!(listed.stderr.contains("1 document could not be examined"), "{listed:?}");
    net.run("clinic", "erase --under E11").fails("again with --reindex");

    let again = net.run("clinic", "upload april/conditions.csv --columns code").ok();
    assert!(again.stderr.contains("--reindex") && !again.stderr.contains("--replace"), "{again:?}");
    for files in [
        "april/conditions.csv --columns code",
        "march/conditions.csv --columns code",
        "d.txt --keyword sepsis",
    ] {
        assert_eq!(net.json("clinic", &format!("upload {files} --reindex"))["erased"], 0);
    }
    for lost in [heads, last] {
        net.run("clinic", &format!("void {lost}")).ok();
    }
    assert_eq!(net.found("ada", "sepsis --verify"), ["d.txt"]);
    assert_eq!(net.found("ada", "--any J45 --any I10 --any E11 --verify").len(), 4);
    assert_eq!(names(&net, "clinic", "erase --under E11").len(), 1);
}

#[test]
fn a_void_segment_that_turns_up_gives_back_its_documents_but_not_the_erased_ones() {
    let mut net = Net::new(1).populated();
    let first = latest_segment(&net);
    net.write("scans/large.bin", vec![7; 3 << 19]);
    net.write("scans/rows.csv", "patient,code\n1,J45\n");
    net.write("scans/stale.txt", "Gone from the next export.");
    net.run("clinic", "upload scans --keyword imaging").ok();
    let second = latest_segment(&net);
    for segment in [&first, &second] {
        fs::rename(on_server(&net, segment), net.path(segment)).unwrap();
        net.run("clinic", &format!("void {segment}")).ok();
    }
    assert_eq!(net.json("clinic", "recover")["recovered"], 0);

    // One is erased where it was lost, and one after it was uploaded again.
    assert_eq!(names(&net, "clinic", "erase a.txt"), ["a.txt"]);
    net.run("clinic", "upload docs/b.txt --keyword gout").ok();
    net.run("clinic", "erase --under gout").ok();
    assert_eq!(names(&net, "clinic", "erase --under Patient/1"), ["rows.csv"]);
    net.write("scans/stale.txt", "Its next version.");
    let replace = "upload scans/stale.txt --keyword imaging --replace";
    assert_eq!(net.json("clinic", &format!("{replace} --dry-run"))["erased"], 1);
    assert_eq!(net.json("clinic", replace)["erased"], 1);

    net.nodes.kill(0);
    for segment in [&first, &second] {
        fs::rename(net.path(segment), on_server(&net, segment)).unwrap();
    }
    net.up();
    fs::remove_dir_all(net.path("clinic/journal")).unwrap();
    let mut recovered = 0;
    eventually("the server has found both", || {
        recovered += net.json("clinic", "recover")["recovered"].as_u64().unwrap();
        recovered >= 2
    });
    let found = net.found("ada", "--any sepsis --any asthma --any imaging --verify --out found");
    assert_eq!(found, ["c.txt", "large.bin", "stale.txt"]);
    let contents = Vec::from_iter(files_in(&net.path("found")).into_iter().map(|(_, bytes)| bytes));
    assert!(
        contents.contains(&vec![7; 3 << 19]) && contents.contains(&b"Its next version.".to_vec())
    );
    eventually("the copies are deleted", || {
        [&first, &second].iter().all(|it| !on_server(&net, it).exists())
    });
}

#[test]
fn a_kept_copy_whose_journal_is_lost_can_be_erased_from_and_recovered() {
    let net = Net::new(1).populated();
    let segment = latest_segment(&net);
    net.run("clinic", &format!("void {segment} --force")).ok();
    lose_journals_everywhere(&net);
    eventually("the server has found it", || {
        net.json("clinic", "recover")["without_keywords"] == 3
    });
    assert!(net.run("clinic", "recover").ok().stderr.contains("--keyword"));
    assert_eq!(names(&net, "clinic", "erase b.txt"), ["b.txt"]);
    let server = Impostor::start(&net, "node0", "clinic");
    server.tell(std::sync::Arc::new(|path, body| {
        if path == FetchJournal::ROUTE.path {
            body.clear();
        }
    }));
    net.run("clinic", "recover --keyword recovered").fails("an erased one could come back");
    server.tell(std::sync::Arc::new(|path, body| {
        if path == Contents::ROUTE.path {
            body.clear();
        }
    }));
    assert_eq!(net.json("clinic", "recover --keyword recovered")["unreadable"], 2);
    server.tell(std::sync::Arc::new(|_, _| {}));
    assert_eq!(net.json("clinic", "recover --keyword recovered")["recovered"], 2);
    assert_eq!(net.found("ada", "recovered --verify"), ["a.txt", "c.txt"]);
}

#[test]
fn an_erasure_that_the_ledger_has_lost_is_made_again_but_not_a_move() {
    let mut net = Net::new(1).populated();
    net.nodes.kill(0);
    net.copy("node0", "before");
    net.copy("clinic", "returning");
    net.up();
    net.run("clinic", "erase a.txt b.txt").ok();
    // This one only moves to a new segment, which the ledger will lose.
    assert_eq!(net.json("clinic", "upload docs/c.txt --keyword gout")["updated"], 1);

    // The node goes back in time. Of the clinic, only the journals do not.
    net.nodes.kill(0);
    fs::remove_dir_all(net.path("node0")).unwrap();
    net.copy("before", "node0");
    net.copy("clinic/journal", "returning/journal");
    net.up();
    let listed = net.run("returning", "documents").ok();
    assert!(listed.stderr.contains("tracedoor recover"), "{listed:?}");
    assert_eq!(net.found("ada", "sepsis"), ["a.txt", "b.txt"]);
    assert_eq!(net.json("returning", "erase a.txt")["erased_again"], 2);
    assert!(net.found("ada", "sepsis --verify").is_empty());
    assert_eq!(net.json("returning", "recover")["erased_again"], 0);
    assert_eq!(names(&net, "returning", "documents"), ["c.txt"]);
    assert_eq!(net.found("ada", "asthma --verify --out found"), ["c.txt"]);
    assert_eq!(names(&net, "returning", "erase c.txt"), ["c.txt"]);
}
