//! A member that lies to the others, or to a client.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicU64, Ordering},
};

use tracedoor_api::{Call, Envelope, Hello, Keys, Submit};
use tracedoor_client::{Height, User};
use tracedoor_config::{MemberId, Timestamp};
use tracedoor_consensus::{Store, testing::Lie};
use tracedoor_crypto::encoding;
use tracedoor_ledger::{Facts, Index};

use super::{
    history::{Breach, Key},
    links::Way,
    load::keyword,
    rig::Rig,
};
use crate::harness::{self, Impostor, Net, block_on, options, rewrite};

fn suffer(rig: &mut Rig, lie: Lie) {
    rig.recovers();
    rig.corrupt(0, lie);
    rig.until("it has lied", |rig| {
        rig.load.hurry();
        rig.lies_told(0) > 0
    });
    rig.serves();
}

#[test]
fn a_member_that_votes_twice_is_named_by_status_for_a_day_even_after_a_restart() {
    let mut rig = Rig::new(4);
    suffer(&mut rig, Lie::VoteTwice);
    rig.until("there is evidence", |rig| !rig.status().evidence.is_empty());
    rig.kill(&[1, 2, 3]);
    rig.heal();
    rig.recovers();
    let status = rig.net.run("ada", "status").ok().stdout;
    let accused: Vec<_> = status.lines().filter(|line| line.contains("voted twice")).collect();
    assert!(accused.len() == 1 && accused[0].starts_with("node0"), "{status}");

    let mut history = rig.finish();
    history.lying.clear();
    assert!(matches!(history.check(), Err(Breach::SignedTwice(MemberId(0), _))));

    for node in rig.all() {
        rig.machines[node].set_clock(25 * 60 * 60);
        rig.start(node);
    }
    rig.until("it is no longer held against it", |rig| {
        let status = rig.status();
        status.members.iter().all(|member| member.state == "up") && !status.evidence.is_empty()
    });
}

#[test]
fn no_bad_proposal_commits_and_what_a_proposer_leaves_out_commits_later() {
    let mut rig = Rig::new(4);
    for lie in [Lie::ForgedRecord, Lie::Duplicate, Lie::WrongParent, Lie::FarOffTime, Lie::LeaveOut]
    {
        suffer(&mut rig, lie);
        rig.heal();
    }
    let history = rig.finish();

    let home = rig.home(1);
    let store = Store::open(&home.data_dir(), home.genesis().clone()).unwrap();
    store.check().unwrap();
    assert!(store.chain().summary().time <= Timestamp::now());
    let ids = history.ledgers[1].blocks.values().flat_map(|(_, ids)| ids);
    for (n, id) in (0..).zip(ids.clone()) {
        assert_eq!(store.nth(Index::All, n).unwrap(), Some(*id));
        assert_eq!(ids.clone().filter(|other| *other == id).count(), 1);
    }
}

#[test]
fn a_node_that_is_catching_up_takes_nothing_from_a_false_history() {
    let mut rig = Rig::new(4);
    rig.serves();
    rig.wipe(&[3]);
    rig.split(&[3], Way::Broken);
    rig.corrupt(0, Lie::FalseHistory);
    rig.one_way(&[0, 3], &[0, 3], Way::Open);
    rig.start(3);
    rig.until("each kind of false history is told", |rig| rig.lies_told(0) > 3);
    rig.until("it answers", |rig| rig.height_of(3).is_some());
    assert_eq!(rig.height_of(3), Some(Height(0)));

    let height = Some(rig.height());
    rig.all_links(Way::Open);
    rig.until("it has the true one", |rig| rig.height_of(3) >= height);
    rig.finish();
}

/// Answers every call on a route as it did the first: truly, but for another record.
fn repeat<C: Call>() -> harness::Lie {
    let first = OnceLock::new();
    Arc::new(move |path, body| {
        if path == C::ROUTE.path {
            *body = first.get_or_init(|| body.clone()).clone();
        }
    })
}

#[test]
fn a_false_receipt_or_a_bad_key_share_is_caught_and_the_user_still_gets_its_key() {
    let mut rig = Rig::new(4);
    let liar = Impostor::start(&rig.net, "node1", "ada");
    let lies = [
        (repeat::<Submit>(), "it sent a false receipt"),
        (rewrite::<Submit>(|r| r.certificate.signatures.truncate(2)), "it sent a false receipt"),
        (repeat::<Keys>(), "it sent a bad key share"),
    ];
    for (lie, fault) in lies {
        liar.tell(lie);
        let user = User::new(&rig.net.home("ada"), &options()).unwrap();
        rig.until("the user has met the liar", |rig| {
            let grant = block_on(user.trapdoor(&keyword(0))).unwrap();
            rig.load.log().told.keys.push(Key { user: "ada", record: grant.record().into() });
            !user.network().misconduct().is_empty()
        });
        let caught = user.network().misconduct();
        assert!(caught.iter().map(|one| (&*one.member, one.fault)).eq([("node1", fault)]));
    }
    liar.tell(Arc::new(|_, _| {}));
    rig.finish();
}

#[test]
fn a_search_is_whole_even_if_every_member_shows_an_old_ledger() {
    let net = Net::new(1).populated();
    let liar = Impostor::start(&net, "node0", "ada");
    liar.tell(rewrite::<Hello>(|greeting| greeting.tip = None));
    // A home that remembers a block would refuse.
    std::fs::remove_file(net.path("ada/checkpoint.json")).unwrap();
    assert_eq!(net.found("ada", "sepsis"), ["a.txt", "b.txt"]);
}

#[test]
fn neither_an_upload_nor_an_erasure_is_acknowledged_until_a_quorum_has_confirmed_its_block() {
    let net = Net::new(4).populated();
    let liars = ["node1", "node2"].map(|node| Impostor::start(&net, node, "clinic"));
    for liar in &liars {
        liar.tell(Arc::new(|path, body| body.retain(|_| path != Hello::ROUTE.path)));
    }
    net.write("late.txt", "Late.");
    net.run("clinic", "upload late.txt --keyword sepsis").fails("cannot confirm the upload");
    net.run("clinic", "erase a.txt").fails("cannot confirm the erasure");
    liars[0].tell(Arc::new(|_, _| {}));
    assert_eq!(net.json("clinic", "upload late.txt --keyword sepsis")["unchanged"], 1);
    net.run("clinic", "erase b.txt").ok();
    assert_eq!(net.found("ada", "sepsis"), ["late.txt"]);
}

#[test]
fn a_members_command_waits_for_a_quorum_to_have_its_entry_so_that_the_next_one_finds_it() {
    let net = Net::new(4).populated();
    let record = net.json("ada", "search sepsis")["records"][0].as_str().unwrap().to_owned();
    // Every quorum has one of these two.
    let awaited = Arc::new(AtomicU64::new(0));
    let pairs = [("node2", "node0"), ("node3", "node0"), ("node2", "node1"), ("node3", "node1")];
    let _watchers = pairs.map(|(node, home)| {
        let watcher = Impostor::start(&net, node, home);
        let awaited = awaited.clone();
        watcher.watch(move |path, _, body| {
            if path == Hello::ROUTE.path {
                let envelope: Envelope = encoding::decode(&body[4..]).unwrap();
                awaited.fetch_max(envelope.floor.0, Ordering::SeqCst);
            }
        });
        watcher
    });
    let waits = |home, args: &str| {
        let before = block_on(net.network("ada").status()).height;
        let done = net.json(home, args);
        assert!(awaited.load(Ordering::SeqCst) > before.0, "{args}");
        done
    };
    let asked = waits("node0", &format!("trace request --reason Audit {record}"));
    waits("node1", &format!("trace approve {}", asked["request"].as_str().unwrap()));
    let proposed = waits("node0", "amend propose --reason Test --refresh");
    waits("node1", &format!("amend approve {}", proposed["amendment"].as_str().unwrap()));
}
