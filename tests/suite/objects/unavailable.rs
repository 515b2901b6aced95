//! A store that works, and yet does not give or take some things.

use std::{fs, thread};

use rand::RngCore;
use serde_json::json;

use super::{HISTORY, alone};
use crate::harness::{Mood, Refusal, eventually};

#[test]
fn an_object_that_is_refused_or_archived_is_unavailable_and_never_damaged_or_lost() {
    let (mut net, store) = alone(|_| {});
    let void = format!("void {}", net.entries("ada", "segment")[0]);
    let objects = store.segments();
    for refusal in [Refusal::Denied, Refusal::Broken, Refusal::Archived, Refusal::NoBucket] {
        store.be(Mood::Withholding(refusal));
        net.restart(0, |_| {});
        net.complains("node0", Some("that it cannot read now"));
        net.gives_nothing_up();
    }
    assert_eq!(net.found("ada", "sepsis"), ["a.txt", "b.txt"]);
    net.run("clinic", &void).fails("unavailable");
    store.be(Mood::Up);
    net.complains("node0", None);

    // The same with no outline, at a server that is sure of where it looks.
    store.be(Mood::Withholding(Refusal::Archived));
    net.restart(0, |net| {
        let outlines = crate::harness::segment_files(&net.path("node0"));
        outlines.iter().for_each(|path| fs::remove_file(path).unwrap());
        assert_eq!(net.json("node0", "node check")["damaged"], json!([]));
    });
    net.complains("node0", Some("restore any object that is archived"));
    net.gives_nothing_up();
    net.run("clinic", &void).fails("unavailable");
    assert!(
        net.log("node0").contains("InvalidObjectState") && !net.log("node0").contains("damaged")
    );

    store.be(Mood::Up);
    net.complains("node0", None);
    assert_eq!(net.download("sepsis")[0].1, HISTORY.as_bytes());
    assert_eq!(store.segments(), objects);
}

#[test]
fn an_erasure_is_not_confirmed_until_the_store_lists_the_new_object() {
    let (net, store) = alone(|_| {});
    let (old, _) = store.segments().remove(0);
    store.be(Mood::Overlooking);
    thread::scope(|scope| {
        let erasure = scope.spawn(|| net.json("clinic", "erase a.txt"));
        net.complains("node0", Some("for an erasure"));
        assert!(!erasure.is_finished());
        store.be(Mood::Up);
        assert_eq!(erasure.join().unwrap()["pending"], json!([]));
    });
    assert!(matches!(&store.segments()[..], [(new, _)] if *new != old));
}

#[test]
fn unfinished_uploads_are_aborted_and_a_new_session_token_needs_no_restart() {
    let (mut net, store) = alone(|_| {});
    let mut scan = vec![0; 9 << 20];
    rand::thread_rng().fill_bytes(&mut scan);
    net.write("scan.bin", scan);
    store.be(Mood::RefusingParts);
    net.run("clinic", "upload scan.bin --keyword scan").fails("node0");
    assert!(store.memory().begun > 0);
    eventually("it is aborted", || store.memory().unfinished.is_empty());
    store.be(Mood::Up);

    // One is this server's from before a crash, and one is another program's.
    let (own, _) = store.segments().remove(0);
    store.begin_upload(&format!("{own}0"));
    store.begin_upload("elsewhere");
    store.memory().token = Some("second");
    net.restart(0, |net| {
        net.write("node0/s3.token", "first\n");
        net.set("node0", "[s3]", "[s3]\nsession_token_file = 's3.token'");
    });
    net.complains("node0", Some("check the credentials"));
    net.write("node0/s3.token", "second\n");
    net.complains("node0", None);
    eventually("only its own is aborted", || store.memory().unfinished.values().eq(["elsewhere"]));
}
