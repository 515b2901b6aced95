//! Storage servers that keep their documents in an object store.

mod unavailable;
mod versions;
mod voided;
mod whereabouts;

use std::fs;

use rand::RngCore;
use serde_json::json;
use tracedoor::testnet::Leash;

use crate::harness::{Mood, Net, ObjectStore, column, eventually, files_in, segments_in};

const HISTORY: &str = "The confidential history of patient a.";

impl Net {
    fn restart(&mut self, node: usize, meanwhile: impl FnOnce(&Self)) {
        self.nodes.kill(node);
        meanwhile(self);
        self.nodes.start(node, Leash::Tethered).unwrap();
    }

    /// Waits until a member's problems have these words, or until it has none.
    #[track_caller]
    fn complains(&self, node: &str, words: Option<&str>) {
        eventually(&format!("{node} says {words:?}"), || {
            // While the only node is starting, there is no status at all.
            if self.run("ada", "status").code != Some(0) {
                return false;
            }
            let member = self.member("ada", node);
            words.map_or(member["state"] == "up", |it| member["problems"].to_string().contains(it))
        });
    }

    /// Waits until a member's warnings have these words.
    #[track_caller]
    fn warns(&self, node: &str, words: &str) {
        eventually(&format!("{node} warns of {words:?}"), || {
            self.run("ada", "status").code == Some(0)
                && self.member("ada", node)["warnings"].to_string().contains(words)
        });
    }

    /// Fails if `status` says anything that would lead someone to give a segment up.
    #[track_caller]
    fn gives_nothing_up(&self) {
        let said = self.run("ada", "status").ok().stdout;
        let words = ["void", "write-off", "lost", "damaged", "delete the objects"];
        assert!(!words.iter().any(|word| said.contains(word)), "{said}");
    }

    /// Changes a node's settings, as of its next start.
    fn set(&self, node: &str, from: &str, to: &str) {
        let path = format!("{node}/node.toml");
        let settings = fs::read_to_string(self.path(&path)).unwrap();
        assert!(settings.contains(from), "{settings}");
        self.write(&path, settings.replace(from, to));
    }

    /// What a new download of a keyword's documents holds.
    #[track_caller]
    fn download(&self, keyword: &str) -> Vec<(String, Vec<u8>)> {
        drop(fs::remove_dir_all(self.path("found")));
        self.run("ada", &format!("search {keyword} --out found")).ok();
        files_in(&self.path("found"))
    }

    fn bytes_in(&self, dir: &str) -> usize {
        files_in(&self.path(dir)).iter().map(|(_, bytes)| bytes.len()).sum()
    }
}

/// One member, which has stored in a store from the start. `prepare` may change that first.
fn alone(prepare: fn(&ObjectStore)) -> (Net, ObjectStore) {
    let mut net = Net::founded(1, false);
    let store = ObjectStore::start(&net);
    prepare(&store);
    store.serve(&net, "node0");
    net.up();
    (net.populated(), store)
}

/// Waits until the store has one segment's object, and that is no longer `old`.
#[track_caller]
fn replaced(store: &ObjectStore, old: &str) {
    eventually("it is replaced", || matches!(&store.segments()[..], [(new, _)] if new != old));
}

/// The only server moves to a store, and then has an erasure and the loss of its segments' disk.
fn the_story(start: fn(&Net) -> Option<ObjectStore>) {
    let mut net = Net::founded(1, false);
    let Some(store) = start(&net) else { return };
    net.up();
    let mut net = net.populated();
    net.restart(0, |net| store.serve(net, "node0"));
    eventually("it has moved", || net.log("node0").contains("moved to the object store"));
    assert_eq!(net.download("sepsis")[0].1, HISTORY.as_bytes());

    // Large enough to go up in parts.
    let mut scan = vec![0; 9 << 20];
    rand::thread_rng().fill_bytes(&mut scan);
    net.write("more/scan.bin", &scan);
    net.write("more/kept.txt", "Kept.");
    net.run("clinic", "upload more --keyword scan").ok();
    let stored = || store.segments().iter().map(|(_, size)| *size as usize).sum::<usize>();
    assert!(stored() > scan.len() && net.bytes_in("node0/data/segments") < 10_000);
    assert!(net.download("scan --verify")[1].1 == scan);

    let (scanned, _) = store.segments().into_iter().max_by_key(|(_, size)| *size).unwrap();
    assert_eq!(net.json("clinic", "erase scan.bin")["pending"], json!([]));
    assert!(stored() < 10_000 && !store.versions().contains(&scanned));
    net.restart(0, |net| fs::remove_dir_all(net.path("node0/data/segments")).unwrap());
    net.complains("node0", None);
    assert_eq!(net.download("scan --verify"), [("kept.txt".into(), b"Kept.".into())]);
    assert_eq!(net.download("sepsis").len(), 2);
    assert_eq!(store.segments().len(), 2);

    net.nodes.kill(0);
    assert_eq!(net.json("node0", "node check")["segments"], 2);
    assert!(!net.log("node0").contains("a-secret-for-tests"));
}

#[test]
fn a_server_moves_to_a_store_erases_there_and_outlives_its_disk() {
    the_story(|net| Some(ObjectStore::start(net)));
}

#[test]
fn so_it_does_with_moto_if_that_is_at_hand() {
    the_story(ObjectStore::moto);
}

/// Four members, of which `node2` stores on its disk and `node3` in a store.
fn mixed() -> (Net, ObjectStore) {
    let mut net = Net::founded(4, false);
    let store = ObjectStore::start(&net);
    store.serve(&net, "node3");
    net.up();
    let net = net.populated();
    eventually("the store has the segment", || store.segments().len() == 1);
    net.complains("node3", None);
    (net, store)
}

#[test]
fn a_store_that_is_down_slow_or_wrong_is_named_and_loses_nothing() {
    let (mut net, store) = mixed();
    store.be(Mood::Down);
    net.write("d.txt", "Later.");
    assert_eq!(net.json("clinic", "upload d.txt --keyword sepsis")["single_copies"], 1);
    net.complains("node3", Some("gives errors or no answer"));
    net.write("e.txt", "Never.");
    net.run("clinic", "upload e.txt --keyword sepsis --copies 2").fails("node3");
    net.run("clinic", "erase b.txt").ok();
    assert_eq!(net.download("sepsis").len(), 2);

    store.be(Mood::Stalled);
    net.complains("node3", Some("too slow"));
    store.be(Mood::Up);
    net.complains("node3", None);
    let secret = fs::read(net.path("node3/s3.secret")).unwrap();
    net.restart(3, |net| net.write("node3/s3.secret", "another"));
    net.complains("node3", Some("check the credentials"));
    let settings = fs::read_to_string(net.path("node3/node.toml")).unwrap();
    net.restart(3, |net| net.write("node3/node.toml", settings.split("[s3]").next().unwrap()));
    net.complains("node3", Some("put [s3] back"));
    net.nodes.kill(3);
    net.run("node3", "node check").fails("put [s3] back");

    net.write("node3/node.toml", &settings);
    fs::remove_file(net.path("node3/s3.secret")).unwrap();
    net.run("node3", "node run").fails("s3.secret");
    net.restart(3, |net| net.write("node3/s3.secret", secret));
    net.complains("node3", None);
    net.nodes.kill(2);
    assert_eq!(column(&net.json("ada", "search asthma")["documents"], "name"), ["c.txt"]);
    assert_eq!(net.download("sepsis")[0].1, HISTORY.as_bytes());
    assert_eq!(store.segments().len(), 2);
}

#[test]
fn after_a_mended_ledger_an_erasure_is_in_doubt_until_the_store_has_been_listed() {
    let (mut net, store) = mixed();
    let (name, _) = store.segments().remove(0);
    net.run("clinic", "erase b.txt").ok();
    replaced(&store, &name);
    net.complains("node3", None);
    store.be(Mood::Down);
    net.restart(3, |net| fs::remove_dir_all(net.path("node3/data/ledger")).unwrap());
    net.complains("node3", Some("for an erasure"));
    store.be(Mood::Up);
    net.complains("node3", None);
}

#[test]
fn a_damaged_object_is_found_by_a_check_and_by_the_scrub_and_is_replaced() {
    let (mut net, store) = mixed();
    let (name, _) = store.segments().remove(0);
    let mut bytes = store.get(&name);
    *bytes.last_mut().unwrap() ^= 1;
    net.nodes.kill(3);
    store.put(&name, bytes);
    assert_eq!(net.run("node3", "node check").code, Some(1));
    // A read that fails does not count as a check.
    store.be(Mood::Collapsing);
    net.up();
    eventually("the read has failed", || net.log("node3").contains("storage failed"));
    store.be(Mood::Up);
    replaced(&store, &name);
    net.nodes.kill(2);
    assert_eq!(net.download("--any sepsis --any asthma").len(), 3);
}

#[test]
fn a_damaged_object_goes_even_if_the_first_other_copy_is_damaged_too() {
    let (mut net, store) = mixed();
    net.amend(&["node0", "node1", "node2"], "--roles node1=tgc,tracer,cs");
    net.nodes.kill(3);
    let (file, mut copy) = files_in(&net.path("node1/data/segments")).remove(0);
    copy[100] ^= 1;
    net.write(&format!("node1/data/segments/{file}"), copy);
    let (name, _) = store.segments().remove(0);
    let mut bytes = store.get(&name);
    *bytes.last_mut().unwrap() ^= 1;
    store.put(&name, bytes);
    net.nodes.start(3, Leash::Tethered).unwrap();
    replaced(&store, &name);
}

#[test]
fn an_erasure_an_old_disk_a_lost_one_and_a_new_server_together_lose_nothing() {
    let (mut net, store) = mixed();
    net.amend(&["node0", "node1", "node2"], "--roles node2=tgc,tracer");
    net.copy("node3/data/segments", "snapshot");
    let before = store.segments();
    net.run("clinic", "erase b.txt").ok();
    eventually(
        "the object is replaced",
        || matches!(&store.segments()[..], [(_, size)] if *size < before[0].1),
    );

    // These outlines point to the object that is gone, and the one that is left is the only copy.
    net.restart(3, |net| net.copy("snapshot", "node3/data/segments"));
    eventually("it finds that", || net.log("node3").contains("found a segment in the object"));
    assert_eq!(net.download("sepsis"), [("a.txt".into(), HISTORY.into())]);

    store.be(Mood::Down);
    net.restart(3, |net| fs::remove_dir_all(net.path("node3/data")).unwrap());
    net.complains("node3", Some("that it cannot write"));
    let segment = net.entries("ada", "segment").remove(0);
    net.run("clinic", &format!("void {segment}")).fails("--force");
    store.be(Mood::Up);
    net.complains("node3", None);

    // Two servers share the bucket, and the new one is filled from the old.
    net.restart(1, |net| store.serve(net, "node1"));
    net.amend(&["node0", "node1", "node3"], "--roles node1=tgc,tracer,cs");
    assert_eq!(store.segments().len(), 2);
    net.nodes.kill(3);
    assert_eq!(net.download("--any sepsis --any asthma").len(), 2);
    net.up();
    net.run("clinic", &format!("void {segment} --force")).ok();
    net.warns("node3", "sound copy kept aside");
    assert_eq!(net.json("ada", "search sepsis")["documents"], json!([]));
}

#[test]
fn a_store_that_spoils_what_it_takes_costs_no_sound_copy() {
    let mut net = Net::new(1).populated();
    let store = ObjectStore::start(&net);
    store.be(Mood::Spoiling);
    let whole = segments_in(&net.path("node0"));
    net.restart(0, |net| store.serve(net, "node0"));
    eventually("it says so", || net.log("node0").contains("does not keep what it is given"));
    assert!(segments_in(&net.path("node0")) == whole);
    store.be(Mood::Up);
    eventually("it has moved", || net.log("node0").contains("moved to the object store"));
    net.complains("node0", None);
    assert_eq!(net.download("sepsis")[0].1, HISTORY.as_bytes());
}

#[test]
fn a_store_that_refuses_listings_is_named_and_never_counts_as_working() {
    let mut net = Net::new(1).populated();
    let store = ObjectStore::start(&net);
    store.be(Mood::Unlisting);
    net.restart(0, |net| store.serve(net, "node0"));
    net.complains("node0", Some("and their rights"));
    assert!(!net.log("node0").contains("works again"));
    store.be(Mood::Up);
    net.complains("node0", None);
}
