//! Join, upload, search, trace.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;
use tempfile::TempDir;

use crate::harness::{Net, column, command, files_in, segments_in};

#[test]
fn a_search_finds_its_documents_and_traces_to_its_user_and_keyword() {
    let mut net = Net::new(4).populated();
    net.join("user", "Grace Mbeki");
    let first = net.json("ada", "search ' SEPSIS ' --out found");
    assert_eq!(column(&first["documents"], "owner"), ["clinic", "clinic"]);
    assert_eq!(files_in(&net.path("found")), files_in(&net.path("docs"))[..2]);
    let absent = net.json("ada", "search gout");
    assert_eq!(absent["documents"], json!([]));

    let second = net.json("Grace Mbeki", "trapdoor asthma --out asthma.key");
    net.nodes.kill(2);
    assert_eq!(net.found("Grace Mbeki", "--trapdoor asthma.key"), ["b.txt", "c.txt"]);
    let third = net.json("Grace Mbeki", "search sepsis");

    let records =
        [&first["records"][0], &absent["records"][0], &second["record"], &third["records"][0]];
    let ids = records.map(|record| record.as_str().unwrap());
    let asked = net.json("node0", &format!("trace request {} --reason Audit", ids.join(" ")));
    let request = asked["request"].as_str().unwrap();
    net.run("node0", &format!("trace open {request}")).fails("1 of the 2 approvals");
    assert_eq!(column(&net.json("node1", "trace list")["requests"], "request"), [request]);
    net.run("node1", &format!("trace approve {request}")).ok();
    let results = net.json("node0", &format!("trace open {request}"))["results"].take();
    assert_eq!(column(&results, "record"), ids);
    assert_eq!(column(&results, "identity"), ["ada", "ada", "Grace Mbeki", "Grace Mbeki"]);
    let keywords: Vec<_> = (0..4).map(|i| results[i]["keyword"].as_str()).collect();
    assert_eq!(keywords, [Some("sepsis"), None, Some("asthma"), Some("sepsis")]);
    assert_eq!(results[1]["unlisted"], json!(["keyword"]));

    // A word that no owner used traces once the CA has listed it.
    net.write("words.txt", "Gout\r\nSepsis\r\n");
    assert_eq!(net.json("node0", "ca keywords words.txt")["added"], 1);
    assert_eq!(
        net.json("node0", &format!("trace open {request}"))["results"][1]["keyword"],
        "gout"
    );

    net.up();
    for node in ["node0", "node1", "node2", "node3"] {
        assert_eq!(net.entries(node, "query"), ids);
        for (file, bytes) in files_in(&net.path(node)) {
            let text = String::from_utf8_lossy(&bytes).to_lowercase();
            for secret in ["confidential", "sepsis", "asthma", "grace mbeki", "b.txt"] {
                assert!(!text.contains(secret), "{node}/{file} holds {secret}");
            }
        }
    }
    assert_eq!(segments_in(&net.path("node2")), segments_in(&net.path("node3")));
    assert_eq!(segments_in(&net.path("node3")).len(), 1);
}

#[test]
fn the_demo_tells_the_story_and_leaves_nothing_behind() {
    let dir = TempDir::new().unwrap();
    let output = command(dir.path(), "demo").env("TMPDIR", dir.path()).output().unwrap();
    let story = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{story}{}", String::from_utf8_lossy(&output.stderr));
    assert!(
        story.contains("Found 2 documents") && story.contains("Alone, it is refused"),
        "{story}"
    );
    let study = [
        "from North Hospital, about Patient/synthetic-05",
        "from South Hospital, about Patient/synthetic-10",
        "gets no key to the study, and finds nothing outside it",
    ];
    assert!(study.iter().all(|words| story.contains(words)), "{story}");
    assert!(story.contains("Term 2 begins") && story.lines().count() <= 29, "{story}");
    let policy = ["opens 2 documents, and only counts 1 newer", "opens all 3", "refused until"];
    assert!(policy.iter().all(|words| story.contains(words)), "{story}");
    assert_eq!(story.matches("the same 2 documents").count(), 2, "{story}");
    assert_eq!(story.matches("Demo Researcher searched for \"sepsis\"").count(), 2, "{story}");
    assert_eq!(std::fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[test]
fn the_demo_stops_its_nodes_on_ctrl_c() {
    let dir = TempDir::new().unwrap();
    let mut demo = command(dir.path(), "demo");
    let mut demo = demo
        .env("TMPDIR", dir.path())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut story = BufReader::new(demo.stdout.take().unwrap()).lines();
    story.find(|line| line.as_ref().unwrap().starts_with("2.")).unwrap().unwrap();
    let pid = Pid::from_child(&demo);
    kill_process(pid, Signal::STOP).unwrap();
    let pids = files_in(dir.path()).into_iter().filter(|(name, _)| name.ends_with("node.pid"));
    let pids: Vec<_> =
        pids.map(|(_, pid)| String::from_utf8(pid).unwrap().trim().parse().unwrap()).collect();
    assert_eq!(pids.len(), 4);
    [Signal::INT, Signal::CONT].into_iter().for_each(|signal| kill_process(pid, signal).unwrap());

    assert_eq!(demo.wait().unwrap().code(), Some(1));
    assert!(
        pids.iter()
            .all(|pid| rustix::process::test_kill_process(Pid::from_raw(*pid).unwrap()).is_err())
    );
    assert_eq!(std::fs::read_dir(dir.path()).unwrap().count(), 0);
}
