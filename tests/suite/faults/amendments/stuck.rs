//! Amendments that cannot finish: nothing stops for them, the messages say why, and their advice works.

use std::fs;

use serde_json::json;
use tracedoor_api::{Amendments, HoldEpoch, MayUpload};
use tracedoor_client::{Failure, Fault};
use tracedoor_crypto::{Blob, reg::CaKey};
use tracedoor_ledger::{
    Entry, Kind,
    entry::{Body, NewEpoch, Signed},
};

use super::{QUORUM, with_a_record};
use crate::harness::{Net, block_on, eventually};

const CA_TO_NODE1: &str = "--roles node0=tracer --roles node1=ca,tgc,tracer";

impl Net {
    /// Each vote but the last leaves the amendment agreed.
    fn cancel(&self, id: &str, members: [&str; 3]) {
        for (member, state) in members.into_iter().zip(["agreed", "agreed", "cancelled"]) {
            let voted = self.run(member, &format!("amend cancel {id:.16} --reason Stuck --json"));
            assert!(voted.stderr.contains("releases 1 and 2 cannot read"), "{voted:?}");
            assert_eq!(voted.json()["state"], state);
        }
        assert_eq!(self.standing("node0", id)["cancellers"], json!(members));
        self.wait_says(id, "have cancelled");
    }

    /// A next epoch that a member signs, under a key that no CA has.
    fn stray_epoch(&self, signer: &str) -> Signed<NewEpoch> {
        let epoch = tracedoor_crypto::reg::Epoch(self.count(Kind::Epoch) as u32 + 1);
        let new = NewEpoch {
            key: CaKey::random(&mut rand::rngs::OsRng).epoch_key(epoch),
            users: self.count(Kind::User) as u64,
            pages: vec![tracedoor_crypto::Bytes::ZERO],
            note: Blob::default(),
        };
        let home = self.home(signer);
        new.sign(home.genesis().chain(), &home.member().unwrap().key)
    }
}

#[test]
fn the_ca_keeps_its_role_while_its_successor_is_down_and_searches_never_wait_for_a_successor() {
    let (mut net, record) = with_a_record();
    let fifth = net.apply("fifth", "fifth");
    let moved = format!("--add fifth.json --refresh {CA_TO_NODE1}");
    let id = net.agree(&QUORUM, &moved);
    eventually("all deals are in", || net.count(Kind::Deal) == 6);
    net.waits_for(&id, &["fifth"]);
    let envelopes = ["node1", "node2"].map(|home| (home, net.envelope(home).unwrap()));
    net.nodes.kill(1);
    net.start(fifth);
    net.waits_for(&id, &["node1"]);
    net.searches();
    net.join("user", "bob");

    // Only the successor has an epoch held, and only as many credentials as there are users.
    let hold = |home: &str, users, offset| {
        let mut epoch = net.stray_epoch(home);
        epoch.body.users = users;
        let call = HoldEpoch { amendment: id.parse().unwrap(), epoch, offset, credentials: vec![] };
        net.call(home, 2, &call).err()
    };
    assert_eq!(hold("node3", 0, 0), Some(Failure::Forbidden.into()));
    for refusal in [hold("node1", 3, 0), hold("node1", 2, 1)] {
        assert!(matches!(refusal, Some(Fault::Declined(Failure::Malformed(_)))), "{refusal:?}");
    }

    net.cancel(&id, ["node0", "node2", "node3"]);
    net.run("node0", "ca revoke bob").ok();
    net.start(1);
    envelopes.into_iter().for_each(|(home, envelope)| net.destroys(home, &[envelope]));

    // This time the successor takes its last step, but cannot start as the CA.
    net.write("node1/ca/invitations", "damaged");
    assert_eq!(net.amend(&QUORUM, &moved), 1);
    eventually("it says why", || net.log("node1").contains("cannot follow an amendment"));
    net.nodes.kill(1);
    net.searches();
    net.run("bob", "search sepsis").fails("revoked");

    fs::remove_file(net.path("node1/ca/invitations")).unwrap();
    net.start(1);
    eventually("it admits", || net.status().can_do_everything());
    net.run("node1", "ca invite --user eve --out eve.invitation").ok();
    net.run("eve", "join eve.invitation").ok();
    assert_eq!(net.found("eve", "sepsis"), ["a.txt", "b.txt"]);
    net.traces(&record, ["node0", "node1"]);

    // A member could have kept an epoch that node1 signed for the amendment that was cancelled.
    let epochs = net.count(Kind::Epoch);
    let stray = Entry::from(net.stray_epoch("node1"));
    block_on(net.network("node0").submit("begin it", net.status().height, stray)).unwrap();
    let count = || net.entries("node0", "epoch").len();
    eventually("the CA begins one of its own", || count() == epochs + 2);
    // It cannot read that epoch's note, which may have been a revocation.
    net.run("node1", "ca confirm --force").ok();
    net.searches();
}

#[test]
fn uploads_that_wait_for_a_move_of_storage_say_so_and_go_on_once_it_is_cancelled_or_done() {
    let (mut net, _) = with_a_record();
    let fifth = net.apply("fifth", "fifth");
    let moved = "--add fifth.json --roles fifth=cs --roles node2=tgc,tracer --roles node3=tgc";
    let preview = net.run("node0", &format!("amend propose --reason Test --dry-run {moved}")).ok();
    assert!(preview.stdout.contains("every upload waits"), "{preview:?}");
    let id = net.agree(&QUORUM, moved);
    net.waits_for(&id, &["fifth"]);

    net.write("d.txt", "Uploaded later.");
    let advice = format!("tracedoor amend cancel {id:.16}");
    eventually("the upload says why", || {
        let upload = net.run("clinic", "upload d.txt --keyword Asthma --timeout 1").fails("");
        upload.stderr.contains("waits for fifth") && upload.stderr.contains(&advice)
    });
    let status = net.run("ada", "status --check").fails(&advice);
    assert!(status.stdout.contains("Uploads wait"), "{status:?}");
    let refusal = net.call_in_format(2, "clinic", 2, &MayUpload { sequence: 0 });
    assert_eq!(refusal.err(), Some(Failure::Busy.into()));

    net.run("node3", &format!("amend cancel {id} --reason Stuck --dry-run")).ok();
    net.run("node3", &format!("amend cancel {id} --reason ' '")).fails("give a reason");
    assert_eq!(net.count(Kind::Cancellation), 0);
    net.cancel(&id, ["node3", "node0", "node1"]);
    net.run("node2", &format!("amend cancel {id} --reason Late")).fails("cancelled already");
    net.run("clinic", "upload d.txt --keyword Asthma").ok();
    net.run("ada", "status --check").ok();
    let earlier = net.call_in_format(2, "node0", 0, &Amendments).unwrap().remove(0);
    assert_eq!(tracedoor_client::amend::Standing::from(earlier).state.as_str(), "lapsed");

    // The newcomer's home and application are still good.
    let id = net.agree(&QUORUM, moved);
    net.start(fifth);
    net.takes_effect(&id, 1);
    net.run("node0", &format!("amend cancel {id} --reason Late")).fails("has taken effect");
    net.write("e.txt", "Uploaded last.");
    net.run("clinic", "upload e.txt --keyword Asthma").ok();
    assert_eq!(net.found("ada", "asthma --verify"), ["b.txt", "c.txt", "d.txt", "e.txt"]);
}

#[test]
fn with_too_few_shares_a_refresh_is_neither_advised_nor_proposed_and_one_newer_backup_mends_all() {
    let (mut net, record) = with_a_record();
    net.write("pass", "seven herons wade at dusk");
    let back_up = |net: &Net, home: &str, file: &str| {
        net.run(home, &format!("node backup {file} --passphrase-file pass")).ok();
    };
    let restore = |net: &mut Net, node: usize, file: &str| {
        let home = format!("node{node}");
        net.nodes.kill(node);
        fs::rename(net.path(&home), net.path(format!("before-{file}"))).unwrap();
        net.run(&home, &format!("node restore {file} --passphrase-file pass")).ok();
        net.up();
    };
    back_up(&net, "node1", "stale1");
    back_up(&net, "node2", "stale2");
    net.amend(&QUORUM, "--refresh");
    net.needs("node1", &["backup"]);
    back_up(&net, "node1", "newer");

    // Both are TGCs and tracers, which leaves one of each.
    for (node, name) in [(1, "node1"), (2, "node2")] {
        restore(&mut net, node, &format!("stale{node}"));
        net.needs(name, &["shares"]);
    }
    let status = net.run("ada", "status").ok().stdout;
    assert!(!status.contains("--refresh"), "{status}");
    for role in ["TGC", "tracer"] {
        let advice =
            format!("from term 1 or later. Without such a backup, no command brings the {role}s'");
        assert!(status.contains(&advice), "{status}");
    }
    for change in ["--refresh", "--tracer-threshold 1", "--remove node1 --force"] {
        net.run("node0", &format!("amend propose --reason Test {change}"))
            .fails("never take effect");
    }

    restore(&mut net, 1, "newer");
    net.needs("node1", &[]);
    net.searches();
    let problems = net.member("ada", "node2")["problems"].to_string();
    assert!(problems.contains("or run `tracedoor amend propose --refresh`"), "{problems}");
    assert_eq!(net.amend(&["node0", "node1", "node3"], "--refresh"), 2);
    net.needs("node2", &["backup"]);
    net.nodes.kill(1);
    net.searches();
    net.traces(&record, ["node0", "node2"]);
    let preview = net.run("node0", "amend propose --reason Test --refresh --dry-run").ok();
    assert!(preview.stdout.contains("while node1 is down"), "{preview:?}");
}
