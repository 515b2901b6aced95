//! Power cuts, which lose whatever was written and not synced.

use std::{fs, process::Stdio};

use rand::Rng;
use serde_json::Value;

use super::{process::Machine, rig::Rig};
use crate::harness::{column, files_in};

/// A command on one machine, whose syncs are recorded as its node's are.
#[track_caller]
fn run(machine: &Machine, line: &str) -> Value {
    machine.run(&format!("--json {line}")).json()
}

#[track_caller]
fn blackout(rig: &mut Rig) {
    assert_eq!(rig.cut_power(&rig.all()), [0; 0], "these nodes lost blocks that they had shown");
    rig.heal();
    rig.until("all answer", |rig| rig.status().members.iter().all(|member| member.reachable));
}

#[test]
fn searches_uploads_erasures_and_amendments_outlast_cuts_of_one_node_and_of_all() {
    let mut rig = Rig::with_power(4, [].into());
    rig.net.write("doomed.txt", "To be erased.");
    rig.net.run("clinic", "upload doomed.txt --keyword doomed --copies 2").ok();
    rig.load.start();
    let any = rig.rng.gen_range(0..4);
    rig.moment(0..400);
    assert_eq!(rig.cut_power(&[any]), [0; 0]);
    rig.heal();
    rig.recovers();
    rig.moment(0..400);
    blackout(&mut rig);
    rig.recovers();

    let erased = rig.net.json("clinic", "erase doomed.txt");
    blackout(&mut rig);
    rig.recovers();
    assert_eq!(rig.net.found("ada", "doomed --verify"), [""; 0], "{erased}");

    let proposed = run(&rig.machines[0], "amend propose --refresh --reason Test");
    let id = proposed["amendment"].as_str().unwrap();
    for node in [1, 2, 3] {
        // The last may come after the handover.
        drop(rig.machines[node].command(&format!("amend approve {id}")).output());
    }
    rig.moment(0..600);
    blackout(&mut rig);
    assert_eq!(run(&rig.machines[0], &format!("amend wait {id}"))["term"], 1);
    rig.recovers();
    blackout(&mut rig);
    rig.recovers();

    // Each holder's new shares are needed by some pair.
    for (down, pair) in [(1, [0, 2]), (2, [1, 0])] {
        rig.kill(&[down]);
        rig.serves();
        rig.heal();
        rig.recovers();
        let record = rig.load.log().told.keys.last().unwrap().record;
        let [asks, agrees] = pair.map(|node| &rig.machines[node]);
        let request = run(asks, &format!("trace request {record} --reason Test"))["request"].take();
        run(agrees, &format!("trace approve {}", request.as_str().unwrap()));
        let opened = run(asks, &format!("trace open {}", request.as_str().unwrap()));
        assert_eq!(column(&opened["results"], "identity"), ["ada"]);
        assert_eq!(opened["misconduct"], Value::Array(Vec::new()));
    }
    rig.finish();
}

#[test]
fn a_cut_shows_a_sync_that_is_left_out() {
    let mut rig = Rig::with_power(4, [(0, "data/ledger/db"), (3, "data/staged")].into());
    rig.level();
    assert_eq!(rig.cut_power(&rig.all()), [0]);
    rig.net.run("node2", "node check").ok();
    rig.net.run("node3", "node check").fails("found damage in 1 segment");
}

#[test]
fn a_home_keeps_all_that_its_commands_have_reported() {
    let mut rig = Rig::idle(1);
    rig.net.amend(&["node0"], "--quota 50");
    let [owner, user] = [("owner", "west"), ("user", "bo")].map(|(role, name)| {
        rig.net.run("node0", &format!("ca invite --{role} {name} --out {name}.invitation")).ok();
        fs::create_dir(rig.net.path(name)).unwrap();
        let mut machine = Machine::new(&rig.net.path(name));
        machine.record_syncs(None);
        run(&machine, &format!("join ../{name}.invitation"));
        machine.cut_power();
        machine
    });

    for n in 0..4 {
        rig.net.write(&format!("notes/{n}.txt"), format!("Note {n}."));
        let mut cut_short = owner.command("upload ../notes --keyword note");
        let mut cut_short = cut_short.stdout(Stdio::null()).spawn().unwrap();
        rig.moment(0..300);
        cut_short.kill().and_then(|()| cut_short.wait()).unwrap();
        owner.cut_power();
        run(&owner, "upload ../notes --keyword note");
        owner.cut_power();
    }
    assert_eq!(run(&owner, "documents --under note")["documents"].as_array().unwrap().len(), 4);

    run(&user, "search note --out found/notes --table found.csv");
    run(&user, "trapdoor note --out note.key");
    let before = files_in(&rig.net.path("bo"));
    user.cut_power();
    assert!(files_in(&rig.net.path("bo")) == before);
    assert_eq!(before.iter().filter(|(name, _)| name.starts_with("found/")).count(), 4);
    assert!(before.iter().any(|(name, _)| name == "quota.json"));
}
