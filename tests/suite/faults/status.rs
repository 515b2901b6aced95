//! What `status` says when things are wrong, and whether its advice mends them.

use std::{
    fs,
    sync::{Arc, Mutex},
};

use rand::RngCore;
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
use serde_json::json;
use tracedoor::testnet::Leash;
use tracedoor_api::{Call, Examine, Handovers};
use tracedoor_client::Status;
use tracedoor_crypto::Bytes;

use super::abilities::status_is_true;
use crate::harness::{Impostor, Net, block_on, eventually, rewrite};

fn status(net: &Net) -> Status {
    block_on(net.network("ada").status())
}

fn states(status: &Status) -> Vec<&str> {
    status.members.iter().map(|member| member.state).collect()
}

#[track_caller]
fn until_it_says(net: &Net, node: usize, problem: &str) {
    eventually(problem, || status(net).members[node].problems.iter().any(|p| p.contains(problem)));
}

#[test]
fn each_yes_and_no_comes_true_as_members_go_and_are_restored() {
    let mut net = Net::new(4).populated();
    net.run("ada", "status --check").ok();

    net.nodes.kill(0);
    let no_ca = status_is_true(&net);
    assert!(no_ca.can_search && !no_ca.can_admit);
    net.run("ada", "status").ok();
    net.run("ada", "status --check").fails("that takes the CA. Bring back node0.");

    net.nodes.kill(1);
    eventually("the links are gone", || status(&net).members[2..].iter().all(|m| m.peers == 1));
    let no_quorum = status_is_true(&net);
    assert!(!no_quorum.can_search && no_quorum.advice[0].contains("Bring back node0, node1."));
    assert_eq!(states(&no_quorum), ["down", "down", "up", "up"]);
    let diagnoses = net.json("ada", "status")["diagnoses"].take();
    let step = json!({"action": "bring-back", "members": ["node0", "node1"]});
    assert_eq!(
        diagnoses[0],
        json!({"member": null, "text": no_quorum.advice[0], "next_step": step})
    );
    let of_node1 = diagnoses.as_array().unwrap().iter().find(|it| it["member"] == "node1");
    assert_eq!(of_node1.unwrap()["next_step"], json!({"action": "start-node"}));

    // Three are in touch again, but one of them may not vote.
    fs::remove_dir_all(net.path("node1/data")).unwrap();
    tracedoor_consensus::mark_restored(&net.path("node1/signed")).unwrap();
    net.nodes.start(1, Leash::Tethered).unwrap();
    eventually("node1 has the ledger", || {
        let now = status(&net);
        now.members[1..].iter().all(|m| m.peers == 2 && m.height == Some(now.height))
    });
    let restored = status_is_true(&net);
    assert!(!restored.can_commit);
    assert_eq!(states(&restored), ["down", "behind", "up", "up"]);
    assert!(restored.members[1].problems[0].ends_with("bring back node0"));

    net.up();
    assert!(status_is_true(&net).can_do_everything());
}

#[test]
fn a_segment_that_cannot_be_fetched_is_named_with_its_cause_and_the_advice_mends_it() {
    let mut net = Net::new(4).populated();
    net.up();
    let segment = net.entries("ada", "segment").remove(0);
    let file = |net: &Net, node: &str| net.path(node).join("data/segments").join(&segment);

    // One server has lost it, and the other's copy has rotted.
    [2, 3].into_iter().for_each(|node| net.nodes.kill(node));
    fs::remove_file(file(&net, "node2")).unwrap();
    let mut rotten = fs::read(file(&net, "node3")).unwrap();
    rotten[100] ^= 1;
    fs::write(file(&net, "node3"), rotten).unwrap();
    net.nodes.start(2, Leash::Tethered).unwrap();
    until_it_says(&net, 2, "a storage server that does not send it");
    net.run("clinic", "upload docs --manifest docs.csv").fails("shows them up to date");
    net.nodes.start(3, Leash::Tethered).unwrap();
    until_it_says(&net, 2, "1 segment that no other storage server has");
    until_it_says(&net, 3, "1 segment damaged here");
    let lost = status_is_true(&net);
    assert!(lost.can_issue && !lost.can_search);

    let void = format!("void {segment}");
    net.run("clinic", "upload docs --manifest docs.csv").fails(&format!("`tracedoor {void}`"));
    net.run("clinic", &void).fails("node3 has a file of that name");
    let holds = tracedoor_api::HasSegments(vec![segment.parse().unwrap()]);
    assert!(net.call("clinic", 3, &holds).is_err(), "the first release's `void` would go on");
    fs::rename(file(&net, "node3"), net.path("rotten")).unwrap();
    net.run("clinic", &void).ok();
    assert_eq!(net.json("clinic", "upload docs --manifest docs.csv")["added"], 3);
    net.up();
    assert_eq!(net.found("ada", "sepsis --verify"), ["a.txt", "b.txt"]);

    // To a process that may write no file this large, the disk has no room for it.
    let pid = tracedoor_node::running(&net.path("node3")).unwrap();
    let pid = Pid::from_raw(pid as i32);
    let unlimited = getrlimit(Resource::Fsize);
    prlimit(pid, Resource::Fsize, Rlimit { current: Some(4 << 20), ..unlimited }).unwrap();
    let mut scan = vec![0; 5 << 20];
    rand::thread_rng().fill_bytes(&mut scan);
    net.write("scan.bin", scan);
    net.run("clinic", "upload scan.bin --keyword sepsis").ok();
    until_it_says(&net, 3, "1 segment with no room on its disk: make room");
    prlimit(pid, Resource::Fsize, unlimited).unwrap();
    eventually("all are up", || states(&status(&net)) == ["up"; 4]);
}

#[test]
fn a_disk_that_is_nearly_full_is_a_warning_and_no_fault() {
    let net = Net::new(1).populated();
    let node = Impostor::start(&net, "node0", "ada");
    for low in [false, true] {
        node.tell(rewrite::<Examine>(move |condition| condition.disk_nearly_full = low));
        let said = net.run("ada", "status --check").ok().stdout;
        assert_eq!(said.contains("up; its disk is nearly full: make room"), low, "{said}");
    }
}

#[test]
fn a_member_that_speaks_of_a_new_term_and_never_proves_it_does_not_hold_up_status() {
    let net = Net::new(4).populated();
    net.call("ada", 3, &Examine).unwrap();
    let liar = Impostor::start(&net, "node3", "ada");
    let gate = Arc::new(Mutex::new(()));
    let _shut = gate.lock().unwrap();
    let stall = gate.clone();
    let boast = rewrite::<Examine>(|condition| {
        condition.vitals.greeting.tip.as_mut().unwrap().header.validators = Bytes::ZERO;
    });
    liar.tell(Arc::new(move |path, body| {
        if path == Handovers::ROUTE.path {
            drop(stall.lock());
        }
        boast(path, body);
    }));
    let problems = status(&net).members.remove(3).problems;
    assert!(problems[0].contains("no answer within 5 s"), "{problems:?}");
}
