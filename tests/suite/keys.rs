//! Kept keys, and searches with so many keywords that they go in batches.

use std::{
    fs,
    ops::Range,
    os::unix::fs::PermissionsExt,
    sync::{Arc, Mutex},
};

use serde_json::{Value, json};
use tracedoor_api::{Call, KeysBatch, SearchBatch, SubmitBatch};
use tracedoor_client::{Failure, KeptKeys, Receipt, SearchOptions, SimpleCriteria, User};
use tracedoor_crypto::{
    Bytes,
    encoding::encode,
    format::{self, Version},
    merkle::Tree,
};

use crate::harness::{Impostor, Net, block_on, column, files_in, rewrite};

/// The fewest keywords that go in a batch.
const MANY: usize = 17;

impl Net {
    /// An owner `clinic` with a row for each of the codes `c0` to `c19`, and a user `ada`.
    fn with_codes(self) -> Self {
        self.join("owner", "clinic");
        self.join("user", "ada");
        let rows = (0..20).map(|n| format!("{},2020-01-{:02},c{n}\n", n / 2, n + 1));
        self.write("rows.csv", format!("patient,date,code\n{}", String::from_iter(rows)));
        self.run("clinic", "upload rows.csv --columns code").ok();
        self.wait_for_segments(1);
        self
    }

    fn recorded(&self) -> usize {
        self.entries("node0", "query").len()
    }

    /// How many records a search makes, how many keys it uses, and how much it finds.
    #[track_caller]
    fn cost(&self, user: &str, args: &str) -> [usize; 3] {
        let before = self.recorded();
        let answer = self.json(user, &format!("search {args}"));
        let [made, used] =
            ["records", "used_records"].map(|it| answer[it].as_array().unwrap().len());
        assert_eq!((self.recorded() - before, &answer["newer"]), (made, &json!(0)), "{args}");
        [made, used, answer["count"].as_u64().unwrap() as usize]
    }

    #[track_caller]
    fn would_make(&self, args: &str) -> Value {
        self.json("ada", &format!("search {args} --dry-run"))["would_make"].take()
    }
}

fn any_of(codes: Range<usize>) -> String {
    format!("--group {}", Vec::from_iter(codes.map(|n| format!("c{n}"))).join(","))
}

#[test]
fn a_keyword_is_paid_for_once_until_its_key_no_longer_serves() {
    let net = Net::with_movable_clock(1).with_codes();
    a_changed_window_makes_no_record(&net);
    a_file_that_is_not_its_keywords_key_is_replaced(&net);
    a_key_whose_block_the_ledger_lacks_is_paid_for_again(&net);
    keys_are_one_users_unless_they_were_put_there(&net);
    net.amend(&["node0"], "--key-period 1h --projects allowed --force");
    only_an_upload_in_a_later_period_ends_a_key(&net);
    a_projects_keys_are_its_own(&net);
    keys_that_are_paid_for_outlast_the_end_of_the_quota(&net);
}

fn a_changed_window_makes_no_record(net: &Net) {
    let ask = "--question q.json --keys keys";
    let within = |days: u8| {
        let require = json!([{"codes": ["c1"], "days": [0, days]}]);
        net.write("q.json", json!({"index": {"codes": ["c0"]}, "require": require}).to_string());
    };
    within(0);
    assert_eq!(net.would_make(ask), 2);
    net.run("ada", "search c0 --keys rows.csv").fails("it is a file");
    net.run("ada", "search c0 --keys rows.csv/keys").fails("rows.csv/keys");
    assert!(net.recorded() == 0 && !net.path("keys").exists());
    assert_eq!(net.cost("ada", ask), [2, 2, 0]);
    within(1);
    assert_eq!(net.would_make(ask), 0);
    assert_eq!(net.cost("ada", ask), [0, 2, 1]);
    for (name, _) in files_in(&net.path("keys")) {
        let mode = fs::metadata(net.path("keys").join(&name)).unwrap().permissions().mode();
        assert_eq!((name.len(), mode & 0o777), (64 + ".key".len(), 0o600));
    }
}

fn a_file_that_is_not_its_keywords_key_is_replaced(net: &Net) {
    let [(name, own), (_, other)] = &files_in(&net.path("keys"))[..] else { panic!() };
    let parse = |bytes| serde_json::from_slice::<Value>(bytes).unwrap();
    let mut mixed = parse(own);
    mixed["keys"]["trapdoor"] = parse(other)["keys"]["trapdoor"].take();
    for wrong in [&own[..100], other, mixed.to_string().as_bytes()] {
        net.write(&format!("keys/{name}"), wrong);
        let output = net.run("ada", "--json search --any c0 --any c1 --keys keys");
        assert!(output.stderr.contains(&format!("{name}\" held no sound key")), "{output:?}");
        let answer = output.json();
        assert_eq!((answer["records"].as_array().unwrap().len(), &answer["count"]), (1, &json!(2)));
    }
    assert_eq!(net.would_make("c0 c1 --keys keys"), 0);
}

/// A ledger that was restored from an old export leaves such keys behind.
fn a_key_whose_block_the_ledger_lacks_is_paid_for_again(net: &Net) {
    let (name, bytes) = &files_in(&net.path("keys"))[0];
    let mut key: Value = serde_json::from_slice(bytes).unwrap();
    key["block"]["height"] = json!(1000);
    net.write(&format!("keys/{name}"), key.to_string());
    let output = net.run("ada", "--json search c0 c1 --keys keys");
    assert!(!output.stderr.contains("no sound key"), "{output:?}");
    assert_eq!(output.json()["records"].as_array().unwrap().len(), 1);
}

fn keys_are_one_users_unless_they_were_put_there(net: &Net) {
    net.join("user", "bo");
    net.write("keys/notes.json", r#"{"version": 1}"#);
    net.run("bo", "trapdoor c2 --out keys/mine").ok();
    assert_eq!(net.cost("bo", "--any c0 --any c2 --keys keys"), [1, 2, 2]);
}

fn only_an_upload_in_a_later_period_ends_a_key(net: &Net) {
    let keys = KeptKeys::in_memory();
    let in_memory = || {
        let user = User::new(&net.home("ada"), &net.options()).unwrap().keeping(keys.clone());
        let criteria = SimpleCriteria::of("c0".parse().unwrap());
        let answer = block_on(user.search(&criteria, SearchOptions::default())).unwrap();
        [answer.records.len(), answer.used_records.len(), answer.documents.len()]
    };
    assert_eq!(in_memory(), [1, 1, 1]);
    net.next_period();
    assert_eq!([net.cost("ada", "c0 --keys keys"), in_memory()], [[0, 1, 1]; 2]);
    net.write("later.txt", "Later.");
    net.run("clinic", "upload later.txt --keyword c0").ok();
    for made in [1, 0] {
        assert_eq!([net.cost("ada", "c0 --keys keys"), in_memory()], [[made, 1, 2]; 2]);
    }
}

fn a_projects_keys_are_its_own(net: &Net) {
    let project = net.create_project("clinic", "Study");
    net.contribute("clinic", &project);
    net.run("clinic", "upload later.txt --keyword c0 --project Study").ok();
    net.admit("clinic", &project, &["ada", "bo"]);
    let search = format!("{} --project Study --keys keys", any_of(0..MANY));
    assert_eq!(net.cost("ada", &search), [MANY, MANY, 1]);
    net.run("clinic", "project remove Study bo --yes").ok();
    assert_eq!(net.cost("ada", &search), [0, MANY, 1]);
    assert_eq!(net.would_make("c0 --keys keys"), 0);
    net.write("absent.json", r#"{"index": {"codes": "absent"}}"#);
    let forgetful = net.json("ada", "search --question absent.json");
    assert!(forgetful["warnings"].to_string().contains("To search a project, give --project"));
    net.run("clinic", "project remove Study ada --yes").ok();
    net.run("ada", &format!("search {search}")).fails("not a reader");
}

fn keys_that_are_paid_for_outlast_the_end_of_the_quota(net: &Net) {
    net.amend(&["node0"], &format!("--quota {MANY} --force"));
    net.clock.next_day();
    // The copy spends three turns that the home has not counted.
    net.copy("ada", "copy");
    net.run("copy", "search c0 c1 c2").ok();
    let search = format!("{} --keys more", any_of(1..1 + MANY));
    net.run("ada", &format!("search {search}")).fails("0 of today's quota");
    assert_eq!(net.would_make(&search), 3);
    net.clock.next_day();
    assert_eq!(net.cost("ada", &search), [3, MANY, MANY]);
}

fn last(receipts: &mut [Option<Receipt>]) -> &mut Receipt {
    receipts.iter_mut().flatten().next_back().unwrap()
}

#[test]
fn a_batch_is_checked_item_by_item_and_does_without_the_routes_for_it() {
    let net = Net::new(4).with_codes();
    let members = [0, 1, 2, 3].map(|n| Impostor::start(&net, &format!("node{n}"), "ada"));
    let routes = Arc::new(Mutex::new(Vec::new()));
    for member in &members {
        let routes = routes.clone();
        member.watch(move |path, _, _| routes.lock().unwrap().push(path.to_owned()));
    }
    let many = any_of(0..MANY);
    assert_eq!(net.cost("ada", &format!("{many} --keys keys")), [MANY; 3]);
    for single in ["/v1/submit", "/v1/keys", "/v1/search"] {
        assert!(!routes.lock().unwrap().iter().any(|route| route == single), "{single}");
    }

    let caught = |args: &str| {
        let answer = net.json("ada", &format!("search {many} {args}"));
        assert_eq!((&answer["count"], &answer["verified"]), (&json!(MANY), &json!(false)));
        let mut faults = column(&answer["misconduct"], "fault");
        faults.sort();
        faults
    };
    members[3].tell(rewrite::<SearchBatch>(|all| all.last_mut().unwrap().hits.clear()));
    assert_eq!(caught("--keys keys --verify"), ["it left a match out"]);
    members[3].tell(rewrite::<SearchBatch>(|all| all.rotate_left(1)));
    assert_eq!(caught("--keys keys --verify"), ["it altered or invented a result"]);

    // Every member spoils one item of each batch, each in its own way. All are named, and each
    // record then gets its keys alone.
    let spoilers = [
        rewrite::<SubmitBatch>(|all| all.rotate_left(1)),
        rewrite::<SubmitBatch>(|all| {
            last(all).path = Tree::new(vec![Bytes::ZERO; 2]).path(0).unwrap()
        }),
        rewrite::<SubmitBatch>(|all| last(all).header.previous.0.0[0] ^= 1),
        rewrite::<SubmitBatch>(|all| all.fill(None)),
    ];
    members.iter().zip(spoilers).for_each(|(member, lie)| member.tell(lie));
    let before = net.recorded();
    assert_eq!(caught(""), ["it sent a false receipt"; 4]);
    assert_eq!(net.recorded() - before, MANY);

    for member in &members {
        member.tell(rewrite::<KeysBatch>(|all| all[0].search.swap(1, 2)));
    }
    let faults = caught("");
    assert!(faults.len() >= 2 && faults.iter().all(|it| it == "it sent a bad key share"));

    // Nodes of the earlier releases answer like this.
    let not_served = encode(&(Version::<format::Api>::FIRST, Failure::NotServed));
    for member in &members {
        member.refuse_routes(
            &[SubmitBatch::ROUTE, KeysBatch::ROUTE, SearchBatch::ROUTE],
            &not_served,
        );
    }
    assert_eq!(net.cost("ada", &many), [MANY; 3]);
}
