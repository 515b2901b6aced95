//! A CA mends what it, or the CA before it, has left wrong on the ledger.

use tracedoor_api::{Applicant, CredentialPage, LatestEpoch, UserNote};
use tracedoor_client::{Failure, Invitation, Refusal};
use tracedoor_crypto::Blob;
use tracedoor_ledger::entry::NewEpoch;

use super::*;

/// Whether the latest page has a credential for a key, in any user's place.
fn has_credential(net: &Net, key: &UserKey) -> bool {
    let Entry::Epoch(new) = net.call("node0", 0, &LatestEpoch).unwrap().unwrap().entry else {
        unreachable!()
    };
    let epoch = new.body.key.epoch();
    let page = net.call("node0", 0, &CredentialPage { epoch, index: 0 }).unwrap();
    page.0.iter().any(|issued| key.accept(issued, &new.body.key).is_ok())
}

fn key_of(net: &Net, user: &str) -> UserKey {
    net.home(user).user().unwrap().key.clone()
}

/// What `node0` says when a user repeats its join, as if the first answer had been lost.
fn join_again(net: &Net, user: &str) -> Result<(), tracedoor_client::Fault> {
    let ticket = Invitation::read(&net.path(format!("{user}.invitation"))).unwrap().ticket;
    let chain = net.home(user).genesis().chain();
    let application = key_of(net, user).apply(chain, &ticket.id().0, &mut OsRng);
    net.call("node0", 0, &Join { ticket, applicant: Applicant::User(application.into()) }).map(drop)
}

#[test]
fn revoking_a_name_ends_every_key_under_it() {
    let net = Net::new(1).populated();
    net.join("user", "grace");
    let twins = [(); 2].map(|()| UserKey::random(&mut OsRng));
    register(&net, &twins[0], "ADA");
    // In full-width letters, and under an owner's name.
    register(&net, &twins[1], "ｃｌｉｎｉｃ");
    let new_owner = NewOwner {
        owner: tracedoor_crypto::peks::OwnerId(SigningKey::random(&mut OsRng).verifying_key().0),
        name: "Clinic".parse().unwrap(),
        bucket_bits: BucketBits::default(),
        invitation: InvitationId(Bytes::random(&mut OsRng)),
    };
    commit(&net, new_owner);
    let before = net.run("node0", "ca list").ok().stderr;

    net.run("node0", "ca revoke Ada").ok();
    net.run("ada", "search sepsis").fails("revoked");
    assert!(!has_credential(&net, &twins[0]) && has_credential(&net, &twins[1]));
    assert_eq!(join_again(&net, "ada"), Err(Failure::Refused(Refusal::InvitationSpent).into()));
    net.run("node0", "ca revoke CLINIC").ok();
    net.run("clinic", "upload docs.csv --keyword gout").fails("revoked");
    assert!(!has_credential(&net, &twins[1]));
    assert_eq!(net.entries("node0", "owner-revoked").len(), 2);

    assert!(before.contains("\"ada\" has 2 keys") && before.contains("\"clinic\" has 3 keys"));
    let after = net.run("node0", "--json ca list");
    assert_eq!(after.stderr, "");
    let all = after.json()["participants"].take();
    let active = all.as_array().unwrap().iter().filter(|key| key["revoked"] == false);
    assert_eq!(column(&Value::from_iter(active.cloned()), "name"), ["grace"]);
    net.run("node0", "ca invite --user aDa --out again.inv").fails("has joined already");
    assert_eq!(net.found("grace", "sepsis"), ["a.txt", "b.txt"]);
}

#[test]
fn a_successor_issues_nothing_on_a_false_or_unreadable_note() {
    let net = Net::new(2).populated();
    net.join("user", "grace");
    net.join("user", "hal");
    net.run("node0", "ca revoke grace").ok();

    // The CA revokes Ada by a note that nobody can read.
    let home = net.home("node0");
    let ca = home.member().unwrap().roles.ca.as_ref().unwrap();
    let key = ca.epoch_key(Epoch(2));
    commit(&net, NewEpoch { key, users: 3, pages: vec![Bytes::ZERO], note: Blob::default() });
    let rejoined = join_again(&net, "ada");

    // It also notes the key of Grace, whom it has revoked, as a new user's.
    let stranger = UserKey::random(&mut OsRng).point();
    let note = UserNote { point: key_of(&net, "grace").point(), name: "Ivy".parse().unwrap() };
    let new_user = NewUser {
        registry: Table::of_users(home.genesis().chain()).entry(&stranger, "Ivy", &mut OsRng),
        invitation: InvitationId(Bytes::random(&mut OsRng)),
        note: ca.seal_note(&note, &mut OsRng),
    };
    commit(&net, new_user);
    net.join("user", "late");

    net.amend(&["node0", "node1"], "--roles node0=tracer --roles node1=ca,tgc,cs,tracer --force");
    assert_eq!(net.found("late", "sepsis"), ["a.txt", "b.txt"]);
    let served = || ["ada", "grace", "hal"].map(|user| has_credential(&net, &key_of(&net, user)));
    assert_eq!(served(), [false; 3]);
    assert_eq!(rejoined, Err(Failure::Refused(Refusal::InvitationSpent).into()));
    net.run("hal", "search sepsis").fails("ask the CA");

    let listed = net.run("node1", "--json ca list");
    for advice in ["2 unconfirmed users", "then `tracedoor ca confirm`", "no credential to 1 key"] {
        assert!(listed.stderr.contains(advice), "{}", listed.stderr);
    }
    let withheld = listed.json()["withheld"].take();
    let doubts = ["unknown-revocation", "unknown-revocation", "unknown-key"];
    assert_eq!(column(&withheld, "doubt"), doubts);
    assert_eq!(withheld[1]["fingerprint"], net.json("hal", "whoami")["fingerprint"]);
    assert!(net.log("node1").contains("false or unreadable"));

    net.run("node1", "ca confirm").fails("could let a revoked user back in");
    assert!(net.run("node1", "ca revoke ada").ok().stderr.contains("1 unconfirmed user"));
    assert_eq!(net.json("node1", "ca confirm")["confirmed"], 1);
    assert_eq!(net.found("hal", "sepsis"), ["a.txt", "b.txt"]);
    assert_eq!(served(), [false, false, true]);
    assert_eq!(net.json("node1", "ca confirm")["confirmed"], 0);

    net.run("node1", "ca invite --user 'Ivy Lane' --out ivy.invitation").ok();
    net.run("ivy", "join ivy.invitation").ok();
    assert_eq!(net.found("ivy", "asthma"), ["b.txt", "c.txt"]);
}
