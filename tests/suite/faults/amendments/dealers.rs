//! A dealer that cheats, and shares that are of another term.

use rand::rngs::OsRng;
use tracedoor_api::Keys;
use tracedoor_client::{Entry, Failure, Height};
use tracedoor_config::{MemberId, Role, Term};
use tracedoor_crypto::{
    Error,
    registry::Subject,
    reshare::{Key, Resharing},
    trace::Target,
};
use tracedoor_ledger::{
    Facts, Kind,
    entry::{AmendmentId, Body, Deal},
};

use super::{QUORUM, with_a_record};
use crate::harness::{Net, block_on, eventually};

/// Deals `node3`'s share truly to all but the first recipient, which is `node0`.
fn cheat(net: &Net, amendment: AmendmentId) {
    let home = net.home("node3");
    let keys = home.member().unwrap();
    let genesis = home.genesis();
    let recipient = |entry| match entry {
        Entry::Enlistment(new) => (new.body.member, new.body.envelope_key),
        other => panic!("{other:?}"),
    };
    let mut recipients = Vec::from_iter(net.committed(Kind::Enlistment).into_iter().map(recipient));
    recipients.sort_by_key(|(member, _)| *member);
    let system = genesis.system().clone();
    let key = Key::Tgc;
    let resharing = Resharing { system, amendment: amendment.0, key, threshold: 2, recipients };
    let [mut dealing, other] =
        [(); 2].map(|()| resharing.deal(keys.id, &keys.roles, &mut OsRng).unwrap());
    dealing.cheat(0, &other);
    let deal = Deal { amendment, dealer: keys.id, key, dealing }.sign(genesis.chain(), &keys.key);
    block_on(net.network("node3").submit("deal", Height(0), deal)).unwrap();
}

#[test]
fn a_dealer_that_cheats_one_recipient_is_named_and_not_counted() {
    let (mut net, _) = with_a_record();
    net.nodes.kill(3);
    let moved = "--roles node0=ca,tgc,tracer --roles node3=cs";
    let id = net.agree(&["node0", "node1", "node3"], moved);
    eventually("node1 has dealt", || net.count(Kind::Deal) == 1);
    cheat(&net, id.parse().unwrap());

    // There are two deals, and two of the three next holders are content with both.
    eventually("node0 names it", || {
        net.log("node0").lines().any(|line| line.contains("bad share") && line.contains("node3"))
    });
    net.waits_for(&id, &["node0", "node2", "node3"]);
    assert!(net.wait_says(&id, "waits for node0, node2").contains("amend approve"));
    assert_eq!(net.status().term, Term::FIRST);

    let old = ["node1", "node2", "node3"].map(|home| net.shares(home)[0].clone());
    net.run("node2", &format!("amend approve {id}")).ok();
    net.takes_effect(&id, 1);
    net.up();
    for (home, old) in ["node1", "node2", "node3"].into_iter().zip(old) {
        net.destroys(home, &[old]);
    }

    // Every key now takes the share of the member that was cheated.
    net.nodes.kill(1);
    net.searches();
    let counted = net.store("node1").enactment(Term(1)).unwrap().unwrap().counted;
    assert!(counted[&Key::Tgc].iter().map(|dealt| dealt.dealer).eq([1, 2].map(MemberId)));
}

#[test]
fn shares_of_two_terms_make_no_key_and_open_no_record() {
    let (mut net, record) = with_a_record();
    let query = net.query("ada", "gout");
    let asleep = net.network("ada");
    let keys = Keys(query.record().id());
    let floor = block_on(asleep.submit("record", Height(0), query.record().clone()));
    let floor = floor.unwrap().header.height;
    let reply = block_on(asleep.call(MemberId(1), floor, &keys)).unwrap();
    let stolen = net.home("node1");
    let old = net.secrets("node1");

    net.amend(&QUORUM, "--refresh");
    (0..4).for_each(|node| net.needs(&format!("node{node}"), &["backup"]));
    let refusal = block_on(asleep.call(MemberId(2), floor, &keys));
    assert_eq!(refusal.err(), Some(Failure::OtherTerm.into()));

    let genesis = stolen.genesis();
    let roster = asleep.roster();
    let first = genesis.system();
    let second = &genesis.system().shared_as(&roster.sharing);
    let index = |node| roster.share_index(MemberId(node), Role::Tgc).unwrap();
    let fresh = |node| query.unblind(index(node), net.call("ada", node, &keys).unwrap());
    let mixed = [query.unblind(index(1), reply), fresh(2)];
    assert_eq!(query.combine(first, &mixed, &mut OsRng).err(), Some(Error::Share(index(2))));
    assert_eq!(query.combine(second, &mixed, &mut OsRng).err(), Some(Error::Share(index(1))));
    query.combine(second, &[fresh(1), fresh(2)], &mut OsRng).unwrap();

    // A thief need check no proof, so each share is checked by its own term's keys.
    let valid = &query.record().validate(first, genesis.first_epoch_key()).unwrap();
    let target = |system| Target {
        system,
        request: genesis.roster().hash(),
        record: valid,
        subject: Subject::Identity,
    };
    let share = |home: &tracedoor_client::Home, system| {
        let key = home.member().unwrap().roles.tracer.as_ref().unwrap();
        target(system).check(&key.share(&target(system), &mut OsRng).unwrap())
    };
    let [zero, one, two] = QUORUM.map(|name| share(&net.home(name), second).unwrap());
    let open = |shares: [_; 2]| target(second).combine(&shares).unwrap();
    assert!(share(&stolen, second).is_err());
    assert!(open([zero, two]) == open([one, two]));
    assert!(open([share(&stolen, first).unwrap(), two]) != open([one, two]));

    // Put back by hand, the old shares are not served, and no user takes their node for a liar.
    net.nodes.kill(1);
    let mut file = std::fs::read_to_string(net.path("node1/keys.json")).unwrap();
    let new = net.secrets("node1");
    for place in ["/roles/tgc/alpha", "/roles/tracer/x_identity"] {
        let [new, old] = [&new, &old].map(|keys| keys.pointer(place).unwrap().as_str().unwrap());
        file = file.replace(new, old);
    }
    net.write("node1/keys.json", file);
    net.up();
    net.needs("node1", &["backup", "shares"]);
    assert_eq!(net.call("ada", 1, &keys).err(), Some(Failure::NotServed.into()));
    net.searches();
    net.traces(&record, ["node0", "node2"]);
}
