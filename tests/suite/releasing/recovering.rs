//! An opt-out, together with each accident that an owner recovers from.

use std::fs;

use serde_json::json;

use super::{documents, latest_log_part, rebuild};
use crate::{
    harness::{Net, eventually},
    owner_recovery::lose_journals_everywhere,
};

const ROWS: &str = "patient,code\n1,J45\n2,J45\n3,J45\n4,J45\n";

/// Runs `upload` from a new home that has only the clinic's keys, and gives `added` and `opted_out`.
fn upload_from_keys(net: &Net, upload: &str) -> [u64; 2] {
    drop(fs::remove_dir_all(net.path("rebuilt")));
    rebuild(net, "clinic", "rebuilt");
    let done = net.json("rebuilt", upload);
    ["added", "opted_out"].map(|field| done[field].as_u64().unwrap())
}

#[test]
fn a_server_that_was_down_at_an_opt_out_later_has_it_for_a_rebuilt_home() {
    let mut net = Net::new(4);
    net.join("owner", "clinic");
    net.write("rows.csv", ROWS);
    let upload = "upload rows.csv --columns code";
    net.run("clinic", upload).ok();
    net.nodes.kill(3);
    assert_eq!(net.json("clinic", "erase --patient 1 --yes")["pending"], json!(["node3"]));

    let sealed = format!("data/segments/{}.journal", latest_log_part(&net, "clinic"));
    net.up();
    eventually("it has copied the part", || net.path("node3").join(&sealed).exists());
    net.nodes.kill(2);
    assert_eq!(upload_from_keys(&net, upload), [0, 1]);

    // One server's word that it lacks the part is no proof that the part is lost.
    fs::remove_file(net.path("node3").join(&sealed)).unwrap();
    fs::remove_dir_all(net.path("rebuilt/journal")).unwrap();
    let refused = net.run("rebuilt", &format!("{upload} --timeout 5")).fails("limits and opt-outs");
    assert!(!refused.stderr.contains("void"), "{refused:?}");
}

#[test]
fn an_opt_out_outlasts_a_lost_segment_a_withdrawal_and_a_restored_ledger() {
    let mut net = Net::new(1);
    net.join("owner", "clinic");
    net.join("user", "ada");
    net.write("rows.csv", ROWS);
    a_copy_that_turns_up_later_does_not_bring_the_patient_back(&mut net);

    net.allow_projects("required");
    let project = net.create_project("clinic", "asthma");
    net.admit("clinic", &project, &["ada"]);
    net.contribute("clinic", &project);
    let nightly = format!("upload rows.csv --columns code --facts --feed ehr --project {project}");
    assert_eq!(net.json("clinic", &nightly)["added"], 3);
    net.run("clinic", &format!("project withdraw {project} --yes")).ok();
    assert_eq!(documents(&net.json("clinic", "erase --patient 2 --yes")), 1);
    net.run("clinic", &format!("void {} --force", latest_log_part(&net, "clinic"))).ok();
    net.contribute("clinic", &project);
    assert_eq!(upload_from_keys(&net, &nightly), [2, 2]);

    net.nodes.kill(0);
    net.copy("node0", "before");
    net.up();
    assert_eq!(documents(&net.json("clinic", "erase --patient 3 --yes")), 2);
    net.run("clinic", "erase --patient 5 --yes").ok();
    net.run("clinic", "erase --patient 5 --undo").ok();
    net.nodes.kill(0);
    fs::remove_dir_all(net.path("node0")).unwrap();
    net.copy("before", "node0");
    net.up();
    rebuild(&net, "clinic", "other");
    net.run("other", "erase --patient 5 --yes").ok();
    net.run("clinic", "ledger accept").ok();
    let recovered = net.json("clinic", "recover");
    assert_eq!([&recovered["erased_again"], &recovered["lost_undos"]], [2, 1]);
    assert_eq!(upload_from_keys(&net, &nightly), [0, 3]);
    // The lost undo is older than the other home's opt-out.
    assert_eq!(net.json("other", "patients 5")["patients"][0]["opted_out"], true);
    assert_eq!(net.found("ada", &format!("J45 --project {project}")).len(), 1);
}

fn a_copy_that_turns_up_later_does_not_bring_the_patient_back(net: &mut Net) {
    net.run("clinic", "upload rows.csv --columns code").ok();
    net.wait_for_segments(1);
    let segment = net.entries("ada", "segment").pop().unwrap();
    let on_server = net.path("node0/data/segments").join(&segment);
    fs::rename(&on_server, net.path("mislaid")).unwrap();
    net.run("clinic", &format!("void {segment}")).ok();
    lose_journals_everywhere(net);
    let erased = net.json("clinic", "erase --patient 1 --yes");
    assert_eq!((documents(&erased), &erased["unexamined"]), (0, &json!(4)));
    net.write("withheld.csv", "patient,code\n9,F20.0\n");
    let narrowed = net.run("clinic", "upload withheld.csv --columns code --withhold F20.0").ok();
    assert!(narrowed.stderr.contains("4 documents of earlier uploads could not"), "{narrowed:?}");

    net.nodes.kill(0);
    fs::rename(net.path("mislaid"), &on_server).unwrap();
    net.up();
    eventually("the server has found it", || {
        net.json("clinic", "recover")["without_keywords"] != 0
    });
    let sealed = on_server.with_file_name(format!("{}.journal", latest_log_part(net, "clinic")));
    fs::remove_file(sealed).unwrap();
    rebuild(net, "clinic", "unaware");
    net.run("unaware", "recover --keyword recovered").fails("limits and opt-outs");
    net.run("clinic", "recover --keyword recovered").fails("may break your limits");
    assert_eq!(net.json("clinic", "recover --keyword recovered --force")["recovered"], 3);
}
