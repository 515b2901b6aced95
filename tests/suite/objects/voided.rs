//! Sound copies of segments that were voided.

use std::fs;

use serde_json::json;
use tracedoor::testnet::Leash;
use tracedoor_api::{Contents, Copies, Examine, HasSegments, SegmentCopy, Titles, VoidedCopies};
use tracedoor_client::{Failure, Fault, Timestamp};
use tracedoor_config::MemberId;
use tracedoor_crypto::segment::Slot;
use tracedoor_ledger::entry::SegmentId;

use super::alone;
use crate::harness::{
    Mood, Net, ObjectStore, Refusal, block_on, eventually, files_in, segments_in,
};

const DAY_MILLIS: u64 = 24 * 60 * 60 * 1000;

impl Net {
    /// The slots of the documents of which a server gives both the title and the content.
    fn served(&self, asker: &str, node: u16, segment: SegmentId) -> Vec<u32> {
        let network = self.network(asker);
        let floor = block_on(network.status()).height;
        let is_served = |slot: &u32| {
            let places = vec![(segment, Slot(*slot))];
            let title = block_on(network.call(MemberId(node), floor, &Titles(places.clone())));
            let content = block_on(network.stream(MemberId(node), floor, &Contents(places)));
            let bytes = content.map(|mut it| std::io::copy(&mut it, &mut std::io::sink()).unwrap());
            assert_eq!(title.is_ok(), bytes.is_ok_and(|bytes| bytes > 8));
            title.is_ok()
        };
        (0..4).filter(is_served).collect()
    }

    /// When a server will delete each of the copies that it tells this home of.
    fn kept_until(&self, asker: &str, node: u16) -> Result<Vec<Timestamp>, Fault> {
        Ok(self.call(asker, node, &VoidedCopies)?.iter().map(|copy| copy.until).collect())
    }

    fn restart_both(&mut self, meanwhile: impl Fn(&Self, &str)) {
        [2, 3].into_iter().for_each(|node| self.nodes.kill(node));
        for node in [2, 3] {
            meanwhile(self, &format!("node{node}"));
            self.nodes.start(node, Leash::Tethered).unwrap();
        }
    }
}

#[test]
fn servers_that_look_in_the_wrong_place_give_nothing_up_and_keep_what_is_voided_all_the_same() {
    let mut net = Net::founded(4, false);
    let store = ObjectStore::start(&net);
    ["node2", "node3"].into_iter().for_each(|node| store.serve(&net, node));
    net.up();
    let mut net = net.populated();
    net.join("owner", "rival");
    let manifest = net.manifest(&net.entries("ada", "segment")[0]);
    let segment = manifest.segment();
    let void = format!("void {segment}");
    assert_eq!(net.json("clinic", "erase a.txt")["pending"], json!([]));
    let objects = store.segments();
    let [next, last] = net.served("clinic", 2, segment)[..] else { panic!("two are left") };
    let first = 3 - next - last;

    // Both have lost their disks. One is restored without [s3], and one with a mistyped prefix.
    let settings = fs::read_to_string(net.path("node2/node.toml")).unwrap();
    net.restart_both(|net, node| {
        fs::remove_dir_all(net.path(node).join("data")).unwrap();
        match node {
            "node2" => net.write("node2/node.toml", settings.split("[s3]").next().unwrap()),
            _ => net.set(node, "consortium/", "consortum/"),
        }
    });
    for node in [2, 3] {
        net.complains(&format!("node{node}"), Some("looking in the wrong place"));
        // Nor is a released program told that the segment is gone.
        assert_eq!(
            net.call("clinic", node, &Copies(vec![segment])),
            Ok(vec![SegmentCopy::SetAside])
        );
        assert!(net.call("clinic", node, &HasSegments(vec![segment])).is_err());
        let lacks = net.call("clinic", node, &Examine).unwrap().lacks;
        assert_eq!(lacks.lost + lacks.damaged, 0);
    }
    net.gives_nothing_up();
    net.run("clinic", &void).fails("looking in the wrong place");
    assert_eq!(net.json("clinic", "void"), serde_json::json!({"lost": [], "in_doubt": [segment]}));
    let refused = net.run("clinic", "upload docs/b.txt --keyword asthma --keyword sepsis");
    assert!(!refused.stderr.contains("tracedoor void"), "{refused:?}");

    // The owner insists, and then the settings are mended.
    net.run("clinic", &format!("{void} --force")).ok();
    net.restart_both(|net, node| match node {
        "node2" => net.write("node2/node.toml", &settings),
        _ => net.set(node, "consortum/", "consortium/"),
    });
    for node in ["node2", "node3"] {
        net.warns(node, "tracedoor recover");
        assert!(net.log(node).contains("keeps a sound copy of a void segment aside"));
    }
    net.warns("node3", "another bucket or prefix");
    assert!(objects.iter().all(|object| store.segments().contains(object)));
    assert!(!net.found("ada", "--any sepsis --any asthma --verify").contains(&"c.txt".into()));
    assert_eq!(net.served("clinic", 2, segment), [next, last]);
    assert!(net.served("ada", 2, segment).is_empty() && net.served("rival", 2, segment).is_empty());
    assert_eq!(net.kept_until("rival", 2), Ok(Vec::new()));
    let until = net.kept_until("clinic", 3).unwrap();
    assert_eq!((until[0].millis() - Timestamp::now().millis()).div_ceil(DAY_MILLIS), 30);

    // An erasure reaches one copy at once, and the other when its server is back.
    let size = |node: u16| {
        let folder = format!("/{node}/");
        let before = objects.iter().find(|(name, _)| name.contains(&folder)).unwrap();
        let (folder, _) = before.0.rsplit_once('/').unwrap();
        let now = store.segments().into_iter().filter(|(name, _)| name.starts_with(folder));
        (now.map(|(_, size)| size).sum::<u64>(), before.1)
    };
    let erase = |net: &Net, node, slots: &[u32]| {
        net.send_journal("clinic", node, &manifest, &net.seal("clinic", &manifest, slots)).unwrap();
    };
    net.nodes.kill(3);
    erase(&net, 2, &[first, next]);
    assert!(matches!(size(2), (now, before) if now < before));
    assert_eq!(net.served("clinic", 2, segment), [last]);
    net.up();
    eventually("it is cut down", || matches!(size(3), (now, before) if now < before));
    assert_eq!(net.kept_until("clinic", 3), Ok(until));

    // One copy's 30 days are over, and the other has its last document erased.
    let long_ago = Timestamp::from_millis(Timestamp::now().millis() - 30 * DAY_MILLIS);
    let note = format!("node3/data/segments/{segment}.void");
    net.restart(3, |net| net.write(&note, long_ago.to_string()));
    eventually("it is deleted", || size(3).0 == 0 && !net.path(&note).exists());
    assert_eq!(net.served("clinic", 2, segment), [last]);
    erase(&net, 2, &[0, 1, 2]);
    assert_eq!((size(2).0, net.kept_until("clinic", 2)), (0, Ok(Vec::new())));
    assert!(!net.path(format!("node2/data/segments/{segment}")).exists());
}

#[test]
fn a_copy_that_cannot_be_checked_is_kept_and_a_damaged_one_is_not() {
    let (mut net, store) = alone(|_| {});
    let segment = net.entries("ada", "segment")[0].parse().unwrap();
    let objects = store.segments();
    store.be(Mood::Withholding(Refusal::Archived));
    net.void(segment);
    net.complains("node0", Some("cannot check or erase now"));
    assert_eq!(net.kept_until("clinic", 0), Err(Failure::Storage.into()));
    for refusal in [Refusal::NoKey, Refusal::NoBucket] {
        net.restart(0, |_| store.be(Mood::Withholding(refusal)));
        net.complains("node0", Some("cannot check or erase now"));
    }
    store.be(Mood::Garbling);
    eventually("it blames the store", || net.log("node0").contains("does not keep what it is"));
    store.be(Mood::Up);
    net.warns("node0", "tracedoor recover");
    assert_eq!((store.segments(), net.served("clinic", 0, segment)), (objects, vec![0, 1, 2]));

    let (name, _) = store.segments().remove(0);
    let mut bytes = store.get(&name);
    *bytes.last_mut().unwrap() ^= 1;
    store.put(&name, bytes);
    net.restart(0, |_| {});
    eventually("it is deleted", || store.segments().is_empty());
    assert!(segments_in(&net.path("node0")).is_empty());
}

#[test]
fn a_copy_that_turns_up_on_the_disk_later_gets_the_ledgers_erasures_and_the_journals() {
    let mut net = Net::new(1).populated();
    let manifest = net.manifest(&net.entries("ada", "segment")[0]);
    let segment = manifest.segment();
    let file = format!("node0/data/segments/{segment}");
    let whole = fs::read(net.path(&file)).unwrap();
    net.run("clinic", "erase a.txt").ok();
    let [next, last] = net.served("clinic", 0, segment)[..] else { panic!("two are left") };
    let without_one = fs::read(net.path(&file)).unwrap().len();
    fs::remove_file(net.path(&file)).unwrap();
    net.void(segment);
    // Without the journal that the erasure sent, only the ledger lists that one.
    drop(fs::remove_file(net.path(format!("{file}.journal"))));
    net.send_journal("clinic", 0, &manifest, &net.seal("clinic", &manifest, &[next])).unwrap();
    assert_eq!(net.kept_until("clinic", 0), Ok(Vec::new()));

    net.restart(0, |net| net.write(&file, &whole));
    net.warns("node0", "tracedoor recover");
    assert_eq!(net.served("clinic", 0, segment), [last]);
    let without_two = 2 * without_one - whole.len();
    eventually("both are cut out", || segments_in(&net.path("node0"))[0].len() == without_two);
    net.nodes.kill(0);
    assert_eq!(net.json("node0", "node check")["voided"], 1);
}

#[test]
fn an_amendment_that_erases_an_owner_deletes_its_journals_and_the_copies_of_its_void_segments() {
    let (net, store) = alone(|store| store.memory().versioning = true);
    let manifest = net.manifest(&net.entries("ada", "segment")[0]);
    let segment = manifest.segment();
    let journal = net.seal("clinic", &manifest, &[]);
    net.send_journal("clinic", 0, &manifest, &journal).unwrap();
    net.void(segment);
    net.warns("node0", "tracedoor recover");
    net.run("node0", "ca revoke clinic").ok();
    assert_eq!(net.served("clinic", 0, segment), [0, 1, 2]);

    net.amend(&["node0"], "--erase-owner clinic");
    eventually("nothing of it is left", || {
        let files = files_in(&net.path("node0/data/segments"));
        store.versions().is_empty() && files.iter().all(|(name, _)| name == "location.json")
    });
    let again = net.send_journal("clinic", 0, &manifest, &journal);
    assert!(matches!(again, Err(Fault::Declined(Failure::Refused(_)))), "{again:?}");
}

#[test]
fn an_amendment_that_erases_an_owner_deletes_its_damaged_segment_that_is_written_off() {
    let mut net = Net::new(1).populated();
    let segment = net.entries("ada", "segment").remove(0);
    let file = net.path(format!("node0/data/segments/{segment}"));
    net.run("node0", "ca revoke clinic").ok();
    net.restart(0, |_| {
        let bytes = fs::read(&file).unwrap();
        fs::write(&file, &bytes[..bytes.len() - 9]).unwrap();
    });
    net.complains("node0", Some("damaged here"));
    net.amend(&["node0"], &format!("--erase-owner clinic --write-off {segment}"));
    eventually("the file is deleted", || !file.exists());
    assert_eq!(net.json("ada", "search sepsis")["written_off"], json!([]));
}
