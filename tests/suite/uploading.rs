//! An owner's documents over time: again, changed, interrupted, erased, lost.

use std::{fs, process::Stdio};

use rand::RngCore;
use serde_json::json;

use crate::{
    harness::{Net, column, command, eventually, files_in},
    owner_recovery::lose_journals_everywhere,
};

fn counts(net: &Net, owner: &str, args: &str) -> [u64; 3] {
    let done = net.json(owner, &format!("upload {args}"));
    ["added", "updated", "unchanged"].map(|field| done[field].as_u64().unwrap())
}

fn stored(net: &Net, node: &str) -> usize {
    files_in(&net.path(node).join("data/segments")).iter().map(|(_, bytes)| bytes.len()).sum()
}

#[test]
fn uploading_again_adds_only_what_is_new() {
    let net = Net::new(1).populated();
    assert_eq!(counts(&net, "clinic", "docs --manifest docs.csv"), [0, 0, 3]);
    net.write("docs/a.txt", "A second version.");
    assert_eq!(counts(&net, "clinic", "docs --manifest docs.csv"), [1, 0, 2]);
    assert_eq!(net.found("ada", "sepsis --out found"), ["a.txt", "a.txt", "b.txt"]);
    assert_eq!(files_in(&net.path("found")).len(), 3);

    assert_eq!(counts(&net, "clinic", "docs/c.txt --keyword gout"), [0, 1, 0]);
    assert_eq!(counts(&net, "clinic", "docs/c.txt --keyword asthma"), [0, 0, 1]);
    assert_eq!(net.found("ada", "gout asthma"), ["c.txt"]);
    assert_eq!(net.found("ada", "asthma --not gout"), ["b.txt"]);

    net.write("rows.csv", "code,note\n0071,same\n0071,same\n");
    net.write("empty", "");
    assert_eq!(counts(&net, "clinic", "rows.csv empty --columns code --keyword more"), [3, 0, 0]);
    assert_eq!(net.found("ada", "0071").len(), 2);
    assert_eq!(net.found("ada", "more --not 0071 --out found"), ["empty"]);

    // The journal is only an aid.
    let mut listed = net.json("clinic", "documents");
    lose_journals_everywhere(&net);
    for document in listed["documents"].as_array_mut().unwrap() {
        assert!(document["keywords"].take().is_array());
    }
    assert_eq!(net.json("clinic", "documents"), listed);
    net.write("docs/d.txt", "New.");
    assert_eq!(counts(&net, "clinic", "docs --keyword sepsis"), [1, 0, 3]);
    let again = net.run("clinic", "upload docs --keyword sepsis").ok();
    assert!(again.stderr.contains("journal lacks 3 documents"), "{again:?}");
    assert_eq!(net.found("ada", "sepsis"), ["a.txt", "a.txt", "b.txt", "d.txt"]);

    net.write("docs/broken.json", "{\"resourceType\": \"Patient\",");
    net.write("docs/a.txt", "A third version.");
    net.run("clinic", "upload docs --keyword sepsis").fails("broken.json");
    assert_eq!(net.found("ada", "sepsis").len(), 4);
}

#[test]
fn interrupted_and_simultaneous_uploads_lose_nothing_and_repeat_nothing() {
    let net = Net::new(1).populated();
    let start = |home: &str, args: &str| {
        command(&net.path(""), &format!("--home {home} upload {args}"))
            .stdout(Stdio::null())
            .spawn()
            .unwrap()
    };
    net.write("rows.csv", format!("code\n{}", "x\n".repeat(17_000)));
    let mut interrupted = start("clinic", "rows.csv --columns code");
    eventually("a second journal is begun", || {
        fs::read_dir(net.path("clinic/journal")).unwrap().count() > 3
    });
    interrupted.kill().and_then(|()| interrupted.wait()).unwrap();

    // One home twice, and a copy of it, which no lock can keep in step.
    net.copy("clinic", "copy");
    ["one", "two", "three"].iter().for_each(|name| net.write(name, name));
    let uploads = [
        ("clinic", "rows.csv --columns code"),
        ("clinic", "one two --keyword y"),
        ("copy", "two three --keyword y"),
    ];
    for mut upload in uploads.map(|(home, args)| start(home, args)) {
        assert!(upload.wait().unwrap().success());
    }
    assert_eq!(net.found("ada", "y"), ["one", "three", "two"]);
    assert_eq!(net.found("ada", "x").len(), 17_000);
    let documents = |id| {
        net.json("ada", &format!("ledger show {id}"))["receipt"]["entry"]["segment"]["manifest"]["body"]["documents"]["count"].as_u64()
    };
    assert_eq!(
        net.entries("ada", "segment").iter().map(documents).sum::<Option<u64>>(),
        Some(17_006)
    );
    eventually("nothing is left staged", || files_in(&net.path("node0/data/staged")).is_empty());
}

#[test]
fn erased_bytes_leave_every_server_even_one_that_was_down() {
    let mut net = Net::new(4).populated();
    let mut scan = vec![0; 3 << 19];
    rand::thread_rng().fill_bytes(&mut scan);
    net.write("scans/scan.bin", &scan);
    net.write("scans/note.txt", "Stays.");
    net.run("clinic", "upload scans --keyword imaging").ok();
    eventually("both servers have it", || {
        ["node2", "node3"].iter().all(|node| stored(&net, node) > scan.len())
    });
    let (_, before) = files_in(&net.path("node3/data/segments"))
        .into_iter()
        .max_by_key(|(_, b)| b.len())
        .unwrap();
    let sealed = &before[before.len() / 2..][..32];
    let holds = |net: &Net, node| {
        files_in(&net.path(node)).iter().any(|(_, bytes)| bytes.windows(32).any(|w| w == sealed))
    };

    net.nodes.kill(3);
    let segment = net.entries("clinic", "segment").remove(0);
    fs::remove_file(net.path("node2/data/segments").join(&segment)).unwrap();
    net.run("ada", "search sepsis").fails("would not be whole");
    net.run("clinic", &format!("void {segment}")).fails("node3 does not answer");
    net.run("clinic", "erase scan.bin nothing").fails("so nothing was erased");
    assert!(holds(&net, "node2"));
    assert_eq!(
        net.json("clinic", "erase scan.bin")["pending"].as_array().unwrap().last(),
        Some(&json!("node3"))
    );
    assert_eq!(net.found("ada", "imaging --partial"), ["note.txt"]);
    net.up();
    eventually("the bytes are gone", || !holds(&net, "node2") && !holds(&net, "node3"));
    assert_eq!(net.found("ada", "imaging --verify --out found"), ["note.txt"]);

    assert_eq!(counts(&net, "clinic", "scans --keyword imaging"), [1, 0, 1]);
    net.found("ada", "imaging --out found");
    assert_eq!(files_in(&net.path("found")), files_in(&net.path("scans")));
    let id = column(&net.json("clinic", "documents")["documents"], "id").remove(0);
    net.run("clinic", &format!("erase {id}")).ok();
    assert_eq!(net.found("ada", "sepsis"), ["b.txt"]);
}

#[test]
fn an_owner_is_told_of_a_segment_that_has_no_second_copy() {
    let upload = |net: &Net| {
        net.write("d.txt", "Later.");
        let done = net.run("clinic", "upload d.txt --keyword sepsis --json");
        (done.stderr.contains("only one storage server"), done.json()["single_copies"].take())
    };
    let mut net = Net::new(4).populated();
    net.nodes.kill(3);
    assert_eq!(upload(&net), (true, json!(1)));
    // With one server there is nothing to wait for, and the plan has warned of that.
    assert_eq!(upload(&Net::new(1).populated()), (false, json!(0)));
}

#[test]
fn a_lost_segment_is_never_passed_over_in_silence_and_can_be_voided() {
    let mut net = Net::new(1).populated();
    net.write("d.txt", "Later.");
    net.run("clinic", "upload d.txt --keyword sepsis").ok();
    net.join("owner", "rival");
    net.run("rival", "upload d.txt --keyword sepsis").ok();
    let lost = net.entries("ada", "segment").remove(0);
    net.run("clinic", &format!("void {lost}")).fails("node0 has that segment");

    fs::remove_file(net.path("node0/data/segments").join(&lost)).unwrap();
    net.run("ada", "search sepsis").fails("has every segment of clinic");
    let partial = net.json("ada", "search sepsis --partial");
    assert_eq!(
        (column(&partial["documents"], "owner"), &partial["incomplete"]),
        (vec!["rival".into()], &json!(["clinic"]))
    );

    // The later segment's keyword had its head in the lost one.
    assert_eq!(net.json("clinic", "void")["lost"], json!([lost]));
    fs::remove_dir_all(net.path("clinic/journal")).unwrap();
    net.run("clinic", &format!("void {lost}")).ok();
    assert_eq!(net.found("ada", "sepsis --out found"), ["d.txt", "d.txt"]);
    assert_eq!(files_in(&net.path("found")).len(), 2);
    assert_eq!(counts(&net, "clinic", "docs --manifest docs.csv"), [3, 0, 0]);
    net.nodes.kill(0);
    net.up();
    assert_eq!(net.found("ada", "sepsis asthma"), ["b.txt"]);
}
