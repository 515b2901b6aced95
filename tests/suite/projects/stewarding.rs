//! The steward's commands, and what they do with wrong input and after an accident.

use std::{fs, sync::Arc};

use serde_json::{Value, json};
use tracedoor_api::{self as api, Call};
use tracedoor_client::{Entry, Failure, Fault, Refusal};
use tracedoor_crypto::{
    encoding::{decode, encode},
    format::{self, Version},
};

use crate::harness::{Impostor, Net, block_on, column};

fn readers(net: &Net, steward: &str) -> Vec<String> {
    column(&net.json(steward, "project roll Sepsis")["readers"], "name")
}

fn epochs(net: &Net) -> usize {
    net.entries("node0", "project").len()
}

fn read_json(net: &Net, file: &str) -> Value {
    serde_json::from_slice(&fs::read(net.path(file)).unwrap()).unwrap()
}

#[test]
fn wrong_ids_applications_and_rolls_are_refused_before_anything_is_on_the_ledger() {
    let net = Net::new(1);
    ["north", "double"].iter().for_each(|owner| net.join("owner", owner));
    ["ada", "bob"].iter().for_each(|user| net.join("user", user));
    net.run("north", "project create Sepsis --purpose Study --ends 1d").fails("no projects");
    let warned = net.run("node0", "amend propose --reason Test --projects allowed --dry-run").ok();
    assert!(warned.stderr.contains("no longer served"), "{warned:?}");
    net.allow_projects("allowed");
    let call = |format| net.call_in_format(format, "node0", 0, &api::LatestEpoch).err();
    assert_eq!([2, 3].map(call), [Some(Fault::Newer), None]);
    net.run("north", "project create Sepsis --purpose Study --ends 2020-01-01").fails("has passed");
    let id = &net.create_project("north", "Sepsis");
    let other = &net.create_project("double", "Sepsis");

    net.run("ada", "project apply Sepsis --out x").fails("anyone can take a name");
    net.run("ada", &format!("project apply {id:.15} --out x")).fails("16 digits");
    net.run("ada", &format!("project apply {:0<16} --out x", "")).fails("no project with the id");
    let applied = net.json("ada", &format!("project apply {id:.16} --out ada.application"));
    assert_eq!(applied["fingerprint"], net.json("ada", "whoami")["fingerprint"]);
    assert_eq!(net.json("ada", "project usage SEPSIS")["days"], json!([]));
    let elsewhere = net.application("ada", other);
    net.run("ada", "project usage Sepsis").fails("more than one project");

    let admit = |home, file: &str| net.run(home, &format!("project admit {id} {file} --yes"));
    let altered = |change: &dyn Fn(&mut Value)| {
        let mut application = read_json(&net, "ada.application");
        change(&mut application);
        net.write("altered", application.to_string());
        admit("north", "ada.application altered")
    };
    let bob = read_json(&net, &net.application("bob", id));
    altered(&|it| it["chain_id"] = json!(id)).fails("another network");
    altered(&|it| it["receipt"]["header"]["height"] = json!(99)).fails("has joined this network");
    altered(&|it| it["receipt"] = bob["receipt"].clone()).fails("was changed");
    altered(&|it| it["application"]["opening"]["text"] = json!("bob")).fails("was changed");
    admit("north", &elsewhere).fails("it is for the project");
    admit("north", "genesis.json").fails("genesis.json");
    admit("double", "ada.application").fails("only the steward");
    net.run("north", "project admit Sepsis ada.application").fails("--yes");
    net.run("north", "project remove Sepsis ada --yes").fails("no reader");
    assert_eq!(net.entries("node0", "readers").len(), 0);

    admit("north", "ada.application ada.application").ok();
    assert_eq!(net.json("north", "project admit Sepsis ada.application --yes")["readers"], 1);
    net.run("north", "project roll Sepsis --out one.roll").ok();
    let check =
        |project: &str, file| net.run("double", &format!("project roll {project} --check {file}"));
    assert!(check(id, "one.roll").ok().stdout.contains("ada"));
    check(other, "one.roll").fails("another project");
    net.admit("north", id, &["bob"]);
    check(id, "one.roll").fails("out of date");
    net.run("north", "project roll Sepsis --out two.roll").ok();
    let mut roll = read_json(&net, "two.roll");
    roll["readers"][1]["name"] = json!("someone else");
    net.write("false.roll", roll.to_string());
    check(id, "false.roll").fails("not one that the ledger has");
    roll["readers"] = json!([]);
    net.write("empty.roll", roll.to_string());
    check(id, "empty.roll").fails("out of date");

    // Bob comes and goes between two checks, and the roll of his time can still be had.
    let block = net.json("node0", "status")["height"].as_u64().unwrap() + 1;
    net.run("north", "project remove Sepsis bob --yes").ok();
    net.run("north", "project roll Sepsis --out three.roll").ok();
    assert!(check(id, "three.roll").ok().stderr.contains("come and gone"));
    assert_eq!(check(id, "three.roll").ok().stderr, "");
    let then = net.json("north", &format!("project roll Sepsis --at {block} --out then.roll"));
    assert_eq!(column(&then["readers"], "name"), ["ada", "bob"]);
    let check_at = |block: u64, file: &str| {
        net.run("ada", &format!("project roll {id} --at {block} --check {file}"))
    };
    check_at(block, "then.roll").ok();
    check_at(block - 1, "one.roll").ok();
    check_at(block, "one.roll").fails("not in force");
    check_at(block, "three.roll").fails("not in force");
    check_at(block, "false.roll").fails("not one that the ledger has");
    check_at(1, "one.roll").fails("no roll at block 1");

    net.run("north", "project end Sepsis --yes").ok();
    for line in
        ["extend Sepsis --ends 9d", "admit Sepsis ada.application --yes", "end Sepsis --yes"]
    {
        net.run("north", &format!("project {line}")).fails("its steward ended it");
    }
    net.run("node0", "ca revoke double").ok();
    net.run("bob", &format!("project apply {other} --out x")).fails("its steward is revoked");
    assert_eq!(column(&net.json("bob", "project list")["projects"], "state"), ["ended"; 2]);
    assert_eq!(readers(&net, "north"), ["ada"]);
}

/// Has the node refuse each `readers` entry that `home` sends.
fn losing_readers(net: &Net, home: &str) -> Arc<Impostor> {
    let impostor = Arc::new(Impostor::start(net, "node0", home));
    let same = Arc::downgrade(&impostor);
    let refusal = encode(&(Version::<format::Api>::FIRST, Failure::Refused(Refusal::Overtaken)));
    impostor.watch(move |path, _, body| {
        let call = || decode::<api::Envelope>(&body[4..]).unwrap().body.0;
        let is_lost = path == api::Submit::ROUTE.path
            && matches!(decode(&call()), Ok(api::Submit(Entry::Readers(_))));
        same.upgrade().inspect(|it| it.refuse(is_lost.then(|| refusal.clone())));
    });
    impostor
}

#[test]
fn a_steward_makes_good_an_abandoned_admission_a_cut_removal_and_a_lost_home() {
    let net = Net::new(1);
    net.join("owner", "north");
    ["ada", "bob", "eve"].iter().for_each(|user| net.join("user", user));
    net.allow_projects("required");
    let id = &net.create_project("north", "Sepsis");
    net.admit("north", id, &["ada"]);
    net.admit("north", id, &["bob"]);
    assert_eq!(epochs(&net), 1);
    let addresses = fs::read(net.path("north/members.toml")).unwrap();
    let cut_short = |line: &str| {
        let _impostor = losing_readers(&net, "north");
        net.run("north", line).fails("another entry came first");
        net.write("north/members.toml", &addresses);
    };

    // The node has seen eve's credential, so that epoch must end although no reader leaves.
    cut_short(&format!("project admit Sepsis {} --yes", net.application("eve", id)));
    let warnings = |home| block_on(net.network(home).project_warnings()).unwrap().concat();
    assert!(warnings("north").contains("left unfinished"));
    net.run("north", "project remove Sepsis eve --yes").fails("no reader");
    assert_eq!(warnings("north"), "");
    assert_eq!((epochs(&net), readers(&net, "north")), (2, vec!["ada".into(), "bob".into()]));
    net.admit("north", id, &["eve"]);
    assert_eq!(epochs(&net), 2);

    cut_short("project remove Sepsis BOB --yes");
    let exported = net.run("north", "project roll Sepsis --out short.roll").ok();
    assert!(exported.stderr.contains("left unfinished"));
    net.run("ada", "project roll Sepsis --check short.roll").fails("still giving");
    let restore = |home: &str| {
        net.write(&format!("{home}/keys.json"), fs::read(net.path("north/keys.json")).unwrap());
        net.write(&format!("{home}/members.toml"), &addresses);
    };
    restore("second");
    assert_eq!(net.json("second", "project remove Sepsis bob --yes")["readers"], 2);
    assert_eq!((epochs(&net), readers(&net, "second")), (4, vec!["ada".into(), "eve".into()]));

    restore("third");
    net.admit("third", id, &["bob"]);
    assert_eq!(epochs(&net), 5);
    assert_eq!(readers(&net, "third"), ["ada", "bob", "eve"]);

    // A removal that the ledger refused outright is still made by the next command.
    {
        let member = Impostor::start(&net, "node0", "third");
        let refusal = (Version::<format::Api>::FIRST, Failure::Refused(Refusal::Overtaken));
        member.refuse_route(api::Submit::ROUTE, encode(&refusal));
        net.run("third", "project remove Sepsis bob --yes").fails("another entry came first");
        net.write("third/members.toml", &addresses);
    }
    assert!(warnings("third").contains("lacks a removal"));

    // This name stands for two readers, since it is also ada's fingerprint.
    let twin = net.json("ada", "whoami")["fingerprint"].as_str().unwrap().to_owned();
    net.join("user", &twin);
    net.admit("third", id, &[&twin]);
    assert_eq!(warnings("third"), "");
    net.run("third", &format!("project remove Sepsis '{twin}' --yes"))
        .fails("more than one reader");
    let mut left = readers(&net, "third");
    left.retain(|name| *name != twin);
    assert_eq!(left, ["ada", "eve"]);
}

#[test]
fn a_removal_or_an_end_is_not_acknowledged_until_a_quorum_shows_its_block() {
    let net = Net::new(1);
    net.join("owner", "north");
    net.join("user", "ada");
    net.allow_projects("required");
    net.admit("north", &net.create_project("north", "Sepsis"), &["ada"]);
    let member = Arc::new(Impostor::start(&net, "node0", "north"));
    let same = Arc::downgrade(&member);
    member.tell(Arc::new(move |path, _| {
        let stopping = encode(&(Version::<format::Api>::FIRST, Failure::Stopping));
        same.upgrade().unwrap().refuse((path == api::Submit::ROUTE.path).then_some(stopping));
    }));
    for line in ["project remove Sepsis ada --yes", "project end Sepsis --yes"] {
        member.refuse(None);
        net.run("north", line).fails("cannot confirm");
    }
}
