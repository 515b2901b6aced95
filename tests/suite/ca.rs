//! How far the CA is trusted, and what it keeps beside the ledger.

mod false_entries;

use std::{fs, time::Duration};

use rand::rngs::OsRng;
use serde_json::{Value, json};
use tracedoor_api::{Join, Register};
use tracedoor_client::{Entry, Height, Home, MemberId, Receipt};
use tracedoor_config::{Identity, InvitationId, OwnerKeys};
use tracedoor_crypto::{
    Bytes,
    peks::{BucketBits, OwnerSeed},
    reg::{Epoch, UserKey},
    registry::Table,
    signature::SigningKey,
    trapdoor::Query,
};
use tracedoor_ledger::{
    Block, Step, Vote,
    entry::{Body, NewOwner, NewUser, Signed},
};

use crate::harness::{Impostor, Lie, Net, block_on, column, files_in, rewrite};

/// The CA commits an entry that its own code would never make.
fn commit<B: Body>(net: &Net, body: B)
where
    Entry: From<Signed<B>>,
{
    let home = net.home("node0");
    let signed = body.sign(home.genesis().chain(), &home.member().unwrap().key);
    block_on(net.network("node0").submit("misbehave", Height(0), signed)).unwrap();
}

fn register(net: &Net, key: &UserKey, name: &str) {
    let home = net.home("node0");
    let point = key.point();
    let ca = home.member().unwrap().roles.ca.as_ref().unwrap();
    let registry = Table::of_users(home.genesis().chain()).entry(&point, name, &mut OsRng);
    let note = tracedoor_api::UserNote { point, name: name.parse().unwrap() };
    let invitation = InvitationId(Bytes::random(&mut OsRng));
    commit(net, NewUser { registry, invitation, note: ca.seal_note(&note, &mut OsRng) });
}

/// The CA gives a key of its own a credential, and makes a record with it.
fn search_as(net: &Net, key: &UserKey) {
    let home = net.home("node0");
    let ca = home.member().unwrap().roles.ca.as_ref().unwrap();
    let issued = ca.issue(Epoch::FIRST, &key.point()).unwrap();
    let credential = key.accept(&issued, &ca.epoch_key(Epoch::FIRST)).unwrap();
    let omega = ca.vocabulary_key().omega(&"sepsis".parse().unwrap());
    let query = Query::new(home.genesis().system(), &credential, omega, &mut OsRng);
    block_on(net.network("node0").submit("search", Height(0), query.record().clone())).unwrap();
}

#[test]
fn a_ca_that_frames_a_user_is_shown_up_by_the_trace() {
    let net = Net::new(1).populated();
    let late = UserKey::random(&mut OsRng);
    let double = UserKey::random(&mut OsRng);
    search_as(&net, &late);
    register(&net, &late, "ada");
    register(&net, &double, "Ada");
    search_as(&net, &double);
    net.found("ada", "'=1+1'");
    net.write("words.txt", "=1+1");
    net.run("node0", "ca keywords words.txt").ok();

    let prefixes = net.entries("node0", "query").into_iter().map(|id| id[..8].to_uppercase());
    let records = Vec::from_iter(prefixes).join(" ");
    let asked = net.json("node0", &format!("trace request {records} --reason Audit"));
    let request = &asked["request"].as_str().unwrap()[..8];
    let opened = net.json("node0", &format!("trace open {request} --out report --table open.csv"));
    let field = |name: &str| Value::from_iter((0..3).map(|n| opened["results"][n][name].clone()));
    assert_eq!(field("identity"), json!([null, "Ada", "ada"]));
    assert_eq!(field("irregularity"), json!(["unregistered", "shared-name", "shared-name"]));
    assert_eq!(column(&opened["misconduct"], "member"), ["node0", "node0"]);
    let times = column(&net.json("ada", "ledger list --kind query")["entries"], "time");
    assert_eq!(field("time"), json!(times));

    let ada = net.json("ada", "whoami");
    assert_eq!((&ada["name"], &ada["role"]), (&json!("ada"), &json!("user")));
    assert_eq!(ada.get("quota"), Some(&Value::Null));
    for fact in ["fingerprint", "joined"] {
        let same = [0, 1, 2].map(|n| field(fact)[n] == ada[fact]);
        assert_eq!(same, [false, false, true], "{fact}");
    }

    let verify = "trace verify report --genesis genesis.json --table verify.csv";
    let verified = net.json("nowhere", verify);
    assert_eq!(verified["results"], opened["results"]);
    assert_eq!(verified["misconduct"], opened["misconduct"]);
    net.run("nowhere", verify).fails("never overwritten");
    let table = fs::read_to_string(net.path("open.csv")).unwrap();
    assert_eq!(table, fs::read_to_string(net.path("verify.csv")).unwrap());
    let [key, joined] = ["fingerprint", "joined"].map(|fact| ada[fact].as_str().unwrap());
    let lines: Vec<_> = table.lines().collect();
    assert_eq!(
        lines[0],
        "record,time,identity,keyword,fingerprint,joined,unlisted,irregularity,project,project_name"
    );
    assert!(lines[3].contains(&format!(",{},ada,'=1+1,{key},{joined},,", times[2])), "{table}");
    net.run("node0", "trace open 00000000").fails("has no trace entry whose id starts with");
}

#[test]
fn two_owners_with_one_name_are_told_apart() {
    let net = Net::new(1).populated();
    let real = net.home("clinic");
    let enrol = |home: &str, name: &str| {
        let keys = OwnerKeys {
            name: name.parse().unwrap(),
            key: SigningKey::random(&mut OsRng),
            seed: OwnerSeed::random(&mut OsRng),
            vocabulary: real.owner().unwrap().vocabulary.clone(),
        };
        let owner = keys.id();
        let name = keys.name.clone();
        let bucket_bits = BucketBits::default();
        let invitation = InvitationId(Bytes::random(&mut OsRng));
        commit(&net, NewOwner { owner, name, bucket_bits, invitation });
        Home::create(&net.path(home), real.genesis(), &[], real.addresses(), Identity::Owner(keys))
            .unwrap();
        net.run(home, "upload docs/a.txt --keyword sepsis").ok();
    };
    let marked = |home: &str| {
        let me = net.json(home, "whoami");
        format!("{} [key {}]", me["name"].as_str().unwrap(), me["fingerprint"].as_str().unwrap())
    };
    enrol("twin", "CLINIC");
    enrol("mimic", &marked("clinic"));
    assert_eq!(
        column(&net.json("ada", "search sepsis")["documents"], "owner"),
        ["twin", "clinic", "clinic", "mimic"].map(marked)
    );
}

/// A CA that is also the only validator commits another entry than it was asked for.
fn registers_otherwise(net: &Net, change: fn(&mut Entry)) -> Lie {
    let home = net.home("node0");
    rewrite::<Join>(move |admission| {
        let chain = home.genesis().chain();
        let key = &home.member().unwrap().key;
        let Receipt { mut entry, header, mut certificate, .. } = admission.receipt.clone();
        change(&mut entry);
        let entry = match entry {
            Entry::User(new) => new.body.sign(chain, key).into(),
            Entry::Owner(new) => new.body.sign(chain, key).into(),
            other => other,
        };
        let mut block = Block { header, entries: vec![entry] };
        block.header.entries = block.tree().root();
        let height = block.header.height;
        let round = certificate.round;
        let vote = Vote { step: Step::Precommit, height, round, block: Some(block.header.hash()) };
        certificate.signatures = vec![(MemberId(0), key.sign(&vote.message(chain)))];
        admission.receipt = Receipt::new(&block, &certificate, 0).unwrap();
    })
}

#[test]
fn a_join_takes_no_other_registration_than_it_asked_for() {
    let net = Net::new(1);
    net.copy("node0", "desk");
    let ca = Impostor::start(&net, "node0", "desk");
    net.run("desk", "ca invite --user ada --out ada.inv").ok();
    net.run("desk", "ca invite --owner clinic --out clinic.inv").ok();
    let other_tag = |entry: &mut Entry| {
        let Entry::User(new) = entry else { unreachable!() };
        new.body.registry.tag.0 = Bytes::ZERO;
    };
    let other_invitation = |entry: &mut Entry| match entry {
        Entry::User(new) => new.body.invitation.0 = Bytes::ZERO,
        Entry::Owner(new) => new.body.invitation.0 = Bytes::ZERO,
        _ => unreachable!(),
    };
    let more_bits = |entry: &mut Entry| {
        let Entry::Owner(new) = entry else { unreachable!() };
        new.body.bucket_bits = 16.try_into().unwrap();
    };
    const WRONG: &str = "it registered something else than was asked";
    let lies: [(_, fn(&mut Entry), _); 4] = [
        ("clinic", more_bits, "registered 16 bucket bits, not 8. That is the CA's misconduct"),
        ("clinic", other_invitation, WRONG),
        ("ada", other_tag, WRONG),
        ("ada", other_invitation, WRONG),
    ];
    for (home, lie, refusal) in lies {
        ca.tell(registers_otherwise(&net, lie));
        net.run(home, &format!("join {home}.inv")).fails(refusal);
        assert!(!Home::exists(&net.path(home)));
    }
    ca.tell(registers_otherwise(&net, |_| {}));
    net.run("clinic", "join clinic.inv --bucket-bits 3").fails("again with --bucket-bits 8");
    net.run("clinic", "join clinic.inv --bucket-bits 8").ok();
    net.run("ada", "join ada.inv").ok();
}

#[test]
fn a_home_whose_vocabulary_key_has_changed_neither_searches_nor_uploads() {
    let mut net = Net::new(1).populated();
    let before = net.json("ada", "whoami");
    for (home, command) in [("ada", "search sepsis --verify"), ("clinic", "upload docs.csv")] {
        let key = json!(net.home("ada").user().unwrap().vocabulary).as_str().unwrap().to_owned();
        let keys = fs::read_to_string(net.path(home).join("keys.json")).unwrap();
        net.copy(home, "changed");
        net.write("changed/keys.json", keys.replace(&key, &"1".repeat(key.len())));
        net.run("changed", command).fails("its vocabulary key is not the one that the CA gave");
    }

    net.write("ada/enrolment.json", fs::read(net.path("clinic/enrolment.json")).unwrap());
    net.run("ada", "whoami").fails("it is for another key; move it away");
    fs::remove_file(net.path("ada/enrolment.json")).unwrap();
    assert_eq!(net.json("ada", "whoami"), before);
    net.nodes.kill(0);
    assert_eq!(net.json("ada", "whoami"), before);
    fs::remove_file(net.path("ada/enrolment.json")).unwrap();
    let offline = net.json("ada", "whoami");
    assert!(offline["joined"].is_null() && offline["fingerprint"] == before["fingerprint"]);
}

#[test]
fn a_withdrawn_invitation_admits_nobody_even_after_a_restart() {
    let mut net = Net::with_movable_clock(1);
    let invite = |net: &Net, name: &str, more: &str| {
        net.run("node0", &format!("ca invite --user {name} --out {name}.inv {more}")).ok();
    };
    let open = |net: &Net| column(&net.json("node0", "ca list")["invitations"], "name");
    ["Okafor", "OKAFOR", "grace", "joins"].iter().for_each(|name| invite(&net, name, ""));
    invite(&net, "late", "--expires 1h");
    net.run("joins", "join joins.inv").ok();
    assert_eq!(open(&net), ["Okafor", "OKAFOR", "grace", "late"]);
    net.clock.advance(Duration::from_secs(3600));
    assert_eq!(open(&net), ["Okafor", "OKAFOR", "grace"]);
    net.run("node0", "ca withdraw okafro").fails("no open invitation is listed");
    net.run("node0", "ca withdraw joins").fails("has joined already");
    assert_eq!(net.json("node0", "ca withdraw okafor")["withdrawn"], 2);

    net.nodes.kill(0);
    net.up();
    assert_eq!(open(&net), ["grace"]);
    let list = fs::read(net.path("node0/ca/invitations")).unwrap();
    assert!(!String::from_utf8_lossy(&list).contains("grace"));
    invite(&net, "okafoR", "");
    net.run("thief", "join Okafor.inv").fails("was withdrawn");
    net.run("thief", "join OKAFOR.inv").fails("was withdrawn");
    net.run("okafor", "join okafoR.inv").ok();

    // A damaged list is never taken for an empty one. Once it is moved away, the advice works.
    net.nodes.kill(0);
    net.write("node0/ca/invitations", &list[..list.len() - 1]);
    net.run("node0", "node run").fails("is not the CA's list of invitations");
    fs::remove_file(net.path("node0/ca/invitations")).unwrap();
    net.up();
    assert_eq!(net.json("node0", "ca withdraw grace")["withdrawn"], 0);
    net.run("thief", "join grace.inv").fails("was withdrawn");
    assert_eq!(files_in(&net.path("thief")), []);
}

#[test]
fn an_owners_rows_are_limited_each_day_padding_included_and_across_a_restart() {
    let mut net = Net::founded(1, false).movable();
    let settings = fs::read_to_string(net.path("node0/node.toml")).unwrap();
    let limited = |rows| settings.replace("# owner_rows_per_day = 5000000", rows);
    net.write("node0/node.toml", limited("owner_rows_per_day = 5"));
    net.up();
    let mut net = net.populated();
    let known = Register(["sepsis", "asthma"].map(|word| word.parse().unwrap()).into());
    assert_eq!(net.call("clinic", 0, &known), Ok(2));

    net.nodes.kill(0);
    net.up();
    let entries = net.entries("ada", "keywords");
    let upload = "upload docs.csv --keyword one --keyword two";
    net.run("clinic", upload)
        .fails("may list 5 keywords a day, and this one has listed 4 and asks for 2 more");
    assert_eq!(net.entries("ada", "keywords"), entries);
    net.join("owner", "rival");
    net.run("rival", upload).ok();
    net.write("words.txt", "a\nb\nc\nd\ne\nf\n");
    assert_eq!(net.json("node0", "ca keywords words.txt")["added"], 6);

    net.nodes.kill(0);
    net.write("node0/node.toml", limited("owner_rows_per_day = 6"));
    net.up();
    net.run("clinic", upload).ok();
    let two_more = "upload docs.csv --keyword three --keyword four";
    net.run("clinic", two_more).fails("may list 6 keywords a day");
    net.clock.next_day();
    net.run("clinic", two_more).ok();
}
