//! Buckets that grow, and a catalogue that the home keeps.

use std::{
    fs,
    sync::{Arc, Mutex, Once},
    time::Duration,
};

use futures::future::try_join_all;
use serde_json::json;
use tracedoor_api::{Call, CataloguePage, Envelope, FetchHints, Hello, Hint, Hinted, HintedSearch};
use tracedoor_client::{BucketBits, Entry, Failure, Height};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
    hint::{Depth, Hinter, Hints, Spot},
    peks::Bucket,
    segment::Slot,
};
use tracedoor_ledger::entry::{Body, Erasure, SegmentId};

use crate::harness::{
    Impostor, Net, ObjectStore, block_on, eventually, files_in, rewrite, segments_in,
};

impl Net {
    /// Uploads one row for each of these keywords, and gives what it says on the side.
    fn codes(&self, owner: &str, codes: std::ops::Range<u32>) -> String {
        let name = format!("codes{}.csv", codes.start);
        self.write(&name, codes.fold("code\n".to_owned(), |rows, n| rows + &format!("k{n}\n")));
        self.run(owner, &format!("upload {name} --columns code")).ok().stderr
    }

    /// An owner `lab` with one bucket and 40 keywords, and a user `ada`.
    fn crowded(self) -> Self {
        self.join("user", "ada");
        self.run("node0", "ca invite --owner lab --out lab.invitation").ok();
        self.run("lab", "join lab.invitation --bucket-bits 0").ok();
        assert!(self.codes("lab", 0..40).contains("tracedoor buckets"));
        self.wait_for_segments(1);
        self
    }

    fn segment_ids(&self) -> Vec<SegmentId> {
        self.entries("ada", "segment").iter().map(|id| id.parse().unwrap()).collect()
    }

    /// For the first segment of `lab`, with all of its heads in one place.
    fn false_hints(&self, signer: &str) -> Hints {
        let home = self.home(signer);
        let lab = self.home("lab");
        let chain = home.genesis().chain();
        let bits = BucketBits::try_from(0).unwrap();
        let seed = &lab.owner().unwrap().seed;
        let key = &home.owner().unwrap().key;
        let spots = [Spot::of(Bucket(0), bits); 40];
        Hinter { chain, seed, key, bits }.hints(self.segment_ids()[0].0, &spots, Depth::MAX)
    }

    fn waits_for_hints(&self, node: u16) {
        let all = Hinted(self.segment_ids());
        eventually("it has every hint", || {
            self.call("lab", node, &all).is_ok_and(|it| !it.contains(&false))
        });
    }
}

#[test]
fn buckets_grow_once_their_owner_agrees_and_servers_share_the_hints() {
    let mut net = Net::new(4).crowded();
    assert!(files_in(&net.path("node2/data/hints")).is_empty());
    let before = net.json("lab", "buckets");
    assert_eq!(json!([before["grow"], before["needed_bits"]]), json!([false, 3]));
    net.join("owner", "newer");
    assert_eq!(net.json("newer", "buckets")["grow"], true);

    // The one server that can take them is slow, which is no reason to give up on it.
    net.nodes.kill(3);
    let slow = Impostor::start(&net, "node2", "lab");
    let once = Once::new();
    slow.tell(Arc::new(move |path, _| {
        if path == Hint::ROUTE.path {
            once.call_once(|| std::thread::sleep(Duration::from_secs(3)));
        }
    }));
    assert_eq!(net.json("lab", "buckets --grow")["unhinted_segments"], 0);
    assert!(!net.codes("lab", 40..70).contains("tracedoor buckets"));
    assert_eq!(files_in(&net.path("node2/data/hints")).len(), 2);
    net.up();
    net.waits_for_hints(3);
    let some = "--any k0 --any k17 --any k39 --any k40 --any k69 --any k70";
    let answer = net.json("ada", &format!("search {some} --verify"));
    assert_eq!(
        (answer["documents"].as_array().unwrap().len(), &answer["verified"]),
        (5, &json!(true))
    );

    // Damaged hints are not used, and a server of the first release has no use for any.
    net.nodes.kill(3);
    for (name, mut bytes) in files_in(&net.path("node3/data/hints")) {
        bytes[80] ^= 0xff;
        net.write(&format!("node3/data/hints/{name}"), bytes);
    }
    net.up();
    assert_eq!(net.json("ada", &format!("search {some} --verify"))["misconduct"], json!([]));
    net.waits_for_hints(3);
    assert_eq!(files_in(&net.path("node3/data/hints")), files_in(&net.path("node2/data/hints")));
    let old = Impostor::start(&net, "node2", "ada");
    let unknown = encoding::encode(&(Version::<format::Api>::FIRST, Failure::NotServed));
    old.refuse_route(HintedSearch::ROUTE, unknown);
    net.nodes.kill(3);
    assert_eq!(net.found("ada", some).len(), 5);
}

#[test]
fn false_hints_come_only_from_their_owner_and_get_no_server_blamed() {
    let mut net = Net::new(4).crowded();
    net.run("lab", "buckets --grow").ok();
    net.join("owner", "other");
    let hints = |signer| Hint(net.false_hints(signer));
    assert_eq!(net.call("other", 2, &hints("lab")), Err(Failure::Forbidden.into()));
    assert!(matches!(
        net.call("lab", 2, &hints("other")),
        Err(tracedoor_client::Fault::Declined(Failure::Malformed(_)))
    ));
    net.call("lab", 2, &hints("lab")).unwrap();

    // Seven in eight are now in the wrong bucket there.
    let some = Vec::from_iter((0..12).map(|n| format!("--any k{n}"))).join(" ");
    let answer = net.json("ada", &format!("search {some} --verify"));
    assert_eq!(
        (answer["documents"].as_array().unwrap().len(), &answer["misconduct"]),
        (12, &json!([]))
    );
    net.nodes.kill(3);
    assert!(net.found("ada", &some).len() < 12, "the server does go by its hints");
}

#[test]
fn a_server_takes_from_another_only_the_hints_that_it_asked_for() {
    let mut net = Net::new(4).crowded();
    net.run("lab", "buckets --grow").ok();
    net.waits_for_hints(3);
    net.nodes.kill(3);
    net.codes("lab", 40..70);
    let kept = files_in(&net.path("node3/data/hints"));

    let peer = Impostor::start(&net, "node2", "node3");
    let asked = Arc::new(Mutex::new(0));
    let others = net.false_hints("lab");
    let count = asked.clone();
    peer.tell(rewrite::<FetchHints>(move |hints| {
        *hints = others.clone();
        *count.lock().unwrap() += 1;
    }));
    net.up();
    eventually("it has asked again", || *asked.lock().unwrap() > 1);
    assert_eq!(files_in(&net.path("node3/data/hints")), kept);
}

#[test]
fn hints_come_back_from_an_object_store_with_their_segment() {
    let mut net = Net::founded(1, false);
    let store = ObjectStore::start(&net);
    store.serve(&net, "node0");
    net.up();
    let mut net = net.crowded();
    net.run("lab", "buckets --grow").ok();
    net.nodes.kill(0);
    for dir in ["segments", "hints"] {
        fs::remove_dir_all(net.path("node0/data").join(dir)).unwrap();
    }
    net.up();
    net.waits_for_hints(0);
    assert_eq!(net.found("ada", "k7").len(), 1);
}

#[test]
fn hints_go_to_a_store_with_a_segment_that_an_erasure_moves_there() {
    let mut net = Net::new(1).crowded();
    net.run("lab", "buckets --grow").ok();
    net.copy("node0/data/segments", "unerased");
    net.run("lab", "erase --under k0").ok();
    net.nodes.kill(0);
    net.copy("unerased", "node0/data/segments");
    let store = ObjectStore::start(&net);
    store.serve(&net, "node0");
    net.up();
    let outlined = |file: &Vec<u8>| file.starts_with(b"tracedoor outline");
    eventually("it has moved", || {
        let files = segments_in(&net.path("node0"));
        files.len() == 1 && files.iter().all(outlined)
    });
    net.nodes.kill(0);
    for dir in ["segments", "hints"] {
        fs::remove_dir_all(net.path("node0/data").join(dir)).unwrap();
    }
    net.up();
    net.waits_for_hints(0);
}

#[test]
fn a_home_keeps_the_catalogues_whole_pages_and_asks_only_from_the_start_of_one() {
    let net = Net::new(1).populated();
    net.write(
        "rows.csv",
        (0..1100).fold("code,n\n".to_owned(), |rows, n| rows + &format!("row,{n}\n")),
    );
    net.run("clinic", "upload rows.csv --columns code").ok();
    let home = net.home("clinic");
    let network = net.network("clinic");
    let segment = net.segment_ids()[1];
    let erase = |slots: std::ops::Range<u32>| {
        let keys = home.owner().unwrap();
        let one = |slot| Erasure { owner: keys.id(), segment, slots: vec![Slot(slot)] };
        let entries = Vec::from_iter(
            slots.map(|slot| Entry::from(one(slot).sign(home.genesis().chain(), &keys.key))),
        );
        for some in entries.chunks(64) {
            block_on(try_join_all(
                some.iter().map(|it| network.submit("erase", Height(0), it.clone())),
            ))
            .unwrap();
        }
    };
    let member = Impostor::start(&net, "node0", "ada");
    let asked = Arc::new(Mutex::new(Vec::new()));
    let notes = asked.clone();
    let greetings = Arc::new(Mutex::new(0));
    let count = greetings.clone();
    member.watch(move |path, _, body| {
        *count.lock().unwrap() += usize::from(path == Hello::ROUTE.path);
        if path == CataloguePage::ROUTE.path {
            let envelope: Envelope = encoding::decode(&body[4..]).unwrap();
            notes
                .lock()
                .unwrap()
                .push(encoding::decode::<CataloguePage>(&envelope.body.0).unwrap().0);
        }
    });
    let search = || {
        let found = net.found("ada", "row").len();
        (found, Vec::from_iter(asked.lock().unwrap().drain(..).map(|it| (it.start, it.end))))
    };
    assert_eq!(search(), (1100, vec![(0, 3)]));
    let greeted = || std::mem::take(&mut *greetings.lock().unwrap());
    let usual = greeted();
    erase(0..1030);
    assert_eq!(search(), (70, vec![(0, 1024), (1024, 1033)]));
    // The earlier pages have a session of their own, which begins with its own greeting.
    assert_eq!(greeted(), usual + 1);
    erase(1030..1040);
    assert_eq!(search(), (60, vec![(1024, 1043)]));

    let mut kept = fs::read(net.path("ada/catalogue.bin")).unwrap();
    kept[100] ^= 1;
    net.write("ada/catalogue.bin", kept);
    assert_eq!(search(), (60, vec![(0, 1024), (1024, 1043)]));
    // Nobody is blamed for a page that does not fit the kept ones, until those are fetched anew.
    let once = std::sync::Once::new();
    member.tell(rewrite::<CataloguePage>(move |page| once.call_once(|| page.reverse())));
    assert_eq!(search(), (60, vec![(1024, 1043), (0, 1024), (1024, 1043)]));
    member.tell(rewrite::<CataloguePage>(|page| page.reverse()));
    net.run("ada", "search row").fails("false catalogue");
}
