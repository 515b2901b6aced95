//! Who is let in, and who is not.

use std::{
    fs,
    sync::{Arc, Mutex},
    time::Duration,
};

use rand::rngs::OsRng;
use tracedoor_api::{
    Applicant, Call, Caller, Entries, Envelope, Join, Keys, Party, ROUTES, Register, Roster, Route,
    Stamp, Titles,
};
use tracedoor_client::{Failure, Fault, Height, Invitation, Network, Participant, Timestamp};
use tracedoor_config::{MemberId, Ticket};
use tracedoor_crypto::{
    Bytes,
    peks::{BucketBits, OwnerId},
    reg::{CaKey, Epoch, UserKey},
    segment::Slot,
    showing::Showing,
    signature::{Message, SigningKey},
    trapdoor::Query,
};
use tracedoor_ledger::Refusal;

use crate::harness::{Impostor, Net, PATIENCE, block_on, files_in};

const LIST: Entries =
    Entries { kind: None, period: tracedoor_client::Period { since: None, until: None }, from: 0 };

/// What a node says to an envelope.
fn post(network: &Network, node: MemberId, route: Route, envelope: &Envelope) -> Option<Failure> {
    match block_on(network.post(node, route, envelope.frame())) {
        Ok(_) => None,
        Err(Fault::Declined(failure)) => Some(failure),
        Err(other) => panic!("{other}"),
    }
}

/// A fresh envelope for any route, with whatever proof `caller` makes. Its body is no call, so one
/// that passes the gate is refused as malformed.
fn knock(
    network: &Network,
    node: MemberId,
    route: Route,
    caller: &dyn Fn(&Message) -> Option<Caller>,
) -> Option<Failure> {
    let mut envelope = block_on(network.envelope(node, Height(0), &Roster)).unwrap();
    let (stamp, _) = envelope.proof.take().unwrap();
    envelope.body.0 = vec![0xff; 3];
    let message = envelope.message(network.genesis().chain(), node, route, &stamp);
    envelope.proof = caller(&message).map(|caller| (stamp, caller));
    post(network, node, route, &envelope)
}

#[test]
fn every_route_admits_just_the_callers_that_it_lists() {
    let net = Net::new(4).populated();
    let via = &net.network("node0");
    let genesis = net.home("node0").genesis().clone();
    let stranger = SigningKey::random(&mut OsRng);
    let owner = net.home("clinic").owner().unwrap().clone();
    let user = net.home("ada").user().unwrap().clone();
    let show = |ca: &CaKey, message: &Message| {
        let issued = ca.issue(Epoch::FIRST, &user.key.point()).unwrap();
        let credential = user.key.accept(&issued, &ca.epoch_key(Epoch::FIRST)).unwrap();
        Some(Caller::User(
            Showing::new(genesis.chain(), &credential, &message.digest(), &mut OsRng).into(),
        ))
    };
    let ca = net.home("node0").member().unwrap().roles.ca.clone().unwrap();
    let members: Vec<_> = net.nodes.homes().iter().map(|home| home.member().unwrap()).collect();
    // The testnet issues keys in one round, so it does not serve Paillier's routes at all.
    let paillier = ["/v1/offer", "/v1/answer", "/v1/search-offer", "/v1/search-answer"];

    for &route in ROUTES.iter().filter(|route| !route.is_open()) {
        let serves = |id| {
            route.role.is_none_or(|role| genesis.has_role(id, role))
                && !paillier.contains(&route.path)
        };
        for node in MemberId::all().take(4).filter(|node| !serves(*node)) {
            assert_eq!(
                knock(via, node, route, &|_| None),
                Some(Failure::NotServed),
                "{}",
                route.path
            );
        }
        let Some(node) = MemberId::all().take(4).find(|node| serves(*node)) else { continue };
        let admits =
            |caller: &dyn Fn(&Message) -> Option<Caller>| match knock(via, node, route, caller) {
                Some(Failure::Forbidden) => false,
                Some(Failure::Malformed(_)) => true,
                other => panic!("{}: {other:?}", route.path),
            };
        let strangers: [&dyn Fn(&Message) -> _; 5] = [
            &|_| None,
            &|message| Some(Caller::Member(node, stranger.sign(message))),
            &|message| Some(Caller::Owner(owner.id(), stranger.sign(message))),
            &|message| {
                Some(Caller::Owner(OwnerId(stranger.verifying_key().0), stranger.sign(message)))
            },
            &|message| show(&CaKey::random(&mut OsRng), message),
        ];
        assert!(!strangers.into_iter().any(admits), "{}", route.path);

        let lists = |party| route.callers.contains(&party);
        assert_eq!(admits(&|message| show(&ca, message)), lists(Party::User), "{}", route.path);
        assert_eq!(
            admits(&|m| Some(Caller::Owner(owner.id(), owner.key.sign(m)))),
            lists(Party::Owner),
            "{}",
            route.path
        );
        for member in &members {
            let roles = &genesis.roster().member(member.id).unwrap().roles;
            let listed = lists(Party::Member)
                || (member.id == node && lists(Party::Operator))
                || roles.iter().any(|role| lists(Party::Peer(*role)));
            assert_eq!(
                admits(&|m| Some(Caller::Member(member.id, member.key.sign(m)))),
                listed,
                "{}",
                route.path
            );
        }
    }
    let open: Vec<_> =
        ROUTES.iter().filter(|route| route.is_open()).map(|route| &route.path[4..]).collect();
    assert_eq!(
        open,
        [
            "hello",
            "health",
            "submit",
            "epoch",
            "page",
            "genesis",
            "terms",
            "seat",
            "storage-move",
            "join",
            "condition",
            "storage"
        ]
    );

    let peer = net.home("node0").settings().unwrap().peer.into();
    let visit =
        block_on(tracedoor_consensus::testing::stranger(&genesis, &peer, Duration::from_secs(5)))
            .unwrap();
    assert!(!visit.admitted && !visit.heard);

    net.join("owner", "rival");
    let segment = net.entries("rival", "segment")[0].parse().unwrap();
    assert!(net.call("clinic", 2, &Titles(vec![(segment, Slot(0))])).is_ok());
    assert_eq!(
        net.call("rival", 2, &Titles(vec![(segment, Slot(0))])).err(),
        Some(Failure::Forbidden.into())
    );
}

#[test]
fn a_request_is_good_once_at_one_node_for_one_route_and_body() {
    let mut net = Net::new(2).populated();
    let via = &net.network("node0");
    let [here, there] = [MemberId(0), MemberId(1)];
    for home in ["ada", "clinic", "node1"] {
        let fresh = |node| block_on(net.network(home).envelope(node, Height(0), &LIST)).unwrap();
        let envelope = fresh(here);
        let boot_there = fresh(there).proof.unwrap().0.boot;
        let changed = |change: &dyn Fn(&mut Envelope, &mut Stamp)| {
            let (mut stamp, caller) = envelope.proof.clone().unwrap();
            let mut envelope = envelope.clone();
            change(&mut envelope, &mut stamp);
            envelope.proof = Some((stamp, caller));
            envelope
        };
        let refused = Some(Failure::Forbidden);
        assert_eq!(
            post(via, there, Entries::ROUTE, &changed(&|_, stamp| stamp.boot = boot_there)),
            refused
        );
        assert_eq!(post(via, here, tracedoor_api::Blocks::ROUTE, &envelope), refused);
        assert_eq!(
            post(via, here, Entries::ROUTE, &changed(&|e, _| *e.body.0.last_mut().unwrap() = 1)),
            refused
        );
        assert_eq!(
            post(via, here, Entries::ROUTE, &changed(&|_, stamp| stamp.nonce = Bytes::ZERO)),
            refused
        );
        let stale =
            changed(&|_, stamp| stamp.time = Timestamp::from_millis(stamp.time.millis() - 300_000));
        assert!(matches!(
            post(via, here, Entries::ROUTE, &stale),
            Some(Failure::Clock { seconds_ahead: 300.. })
        ));
        assert_eq!(post(via, here, Entries::ROUTE, &envelope), None);
        assert_eq!(post(via, here, Entries::ROUTE, &envelope), Some(Failure::Replayed));
    }

    let envelope = block_on(net.network("ada").envelope(here, Height(0), &LIST)).unwrap();
    assert_eq!(post(via, here, Entries::ROUTE, &envelope), None);
    net.nodes.kill(0);
    net.up();
    assert_eq!(
        post(&net.network("node0"), here, Entries::ROUTE, &envelope),
        Some(Failure::Restarted)
    );
}

#[test]
fn a_key_takes_a_committed_record_and_a_record_lands_once() {
    let net = Net::new(4).populated();
    let network = net.network("ada");
    let record = net.query("ada", "sepsis").record().clone();
    for tgc in 1..4 {
        assert_eq!(
            net.call("ada", tgc, &Keys(record.id())).err(),
            Some(Failure::NotCommitted.into())
        );
    }
    let submit = tracedoor_api::Submit(record.clone().into());
    let at_each = (0..4).map(|node| network.call(MemberId(node), Height(0), &submit));
    let receipts = block_on(futures::future::try_join_all(at_each)).unwrap();
    let replayed = block_on(network.submit("replay", Height(0), record.clone())).unwrap();
    assert!(receipts.iter().all(|receipt| receipt.header == replayed.header));
    assert!(net.call("ada", 1, &Keys(record.id())).is_ok());

    let ca = CaKey::random(&mut OsRng);
    let key = UserKey::random(&mut OsRng);
    let credential = key
        .accept(&ca.issue(Epoch::FIRST, &key.point()).unwrap(), &ca.epoch_key(Epoch::FIRST))
        .unwrap();
    let omega = ca.vocabulary_key().omega(&"sepsis".parse().unwrap());
    let forged =
        Query::new(network.genesis().system(), &credential, omega, &mut OsRng).record().clone();
    let refusal = block_on(network.submit("forge", Height(0), forged)).unwrap_err();
    assert!(matches!(
        refusal,
        tracedoor_client::Error::Refused { refusal: Refusal::BadRecord, .. }
    ));
    for node in ["node0", "node1", "node2", "node3"] {
        assert_eq!(net.entries(node, "query"), [record.id().to_string()]);
    }
}

#[test]
fn nobody_joins_without_a_live_invitation_of_its_own() {
    let mut net = Net::with_movable_clock(1);
    let invite = |name: &str, more: &str| {
        net.run("node0", &format!("ca invite --user {name} --out {name}.inv {more}"))
    };
    invite("ada", "").ok();
    invite("ADA", "").ok();
    invite("late", "--expires 1h").ok();
    net.clock.advance(std::time::Duration::from_secs(3600));
    invite("grace", "").ok();
    net.run("ada", "join ada.inv").ok();
    let before = files_in(&net.path("ada"));

    net.run("thief", "join ada.inv").fails("the invitation is already spent");
    net.run("thief", "join ADA.inv").fails("already registered");
    net.run("thief", "join late.inv").fails("the invitation has expired");
    net.run("ada", "join grace.inv").fails("already a home");
    net.run("node0", "ca invite --owner ' Ada' --out again.inv").fails("has joined already");
    net.write(
        "edited.inv",
        fs::read_to_string(net.path("grace.inv")).unwrap().replace("\"grace\"", "\"admin\""),
    );
    net.run("thief", "join edited.inv").fails("edited.inv is not an invitation");
    net.run("thief", "join genesis.json").fails("genesis.json is not an invitation");

    // The client's checks aside, the CA makes its own.
    let real = Invitation::read(&net.path("grace.inv")).unwrap().ticket;
    let chain = net.home("ada").genesis().chain();
    let stranger = SigningKey::random(&mut OsRng);
    let forged = Ticket::new(
        chain,
        &stranger,
        Participant::User,
        real.name.clone(),
        net.clock.now().plus(PATIENCE),
        &mut OsRng,
    );
    let apply = |ticket: &Ticket| {
        Applicant::User(UserKey::random(&mut OsRng).apply(chain, &ticket.id().0, &mut OsRng).into())
    };
    net.run("node0", "ca invite --owner clinic --out clinic.inv").ok();
    let clinic = Invitation::read(&net.path("clinic.inv")).unwrap().ticket;
    let bits = BucketBits::default();
    let own = |ticket: &Ticket, id| {
        Applicant::Owner(
            OwnerId(id),
            bits,
            stranger.sign(&Applicant::owner_message(chain, ticket.id(), bits)),
        )
    };
    let attempts = [
        (&forged, apply(&forged)),
        (&real, apply(&forged)),
        (&real, own(&real, stranger.verifying_key().0)),
        (&clinic, own(&clinic, SigningKey::random(&mut OsRng).verifying_key().0)),
    ];
    for (ticket, applicant) in attempts {
        let refusal = net.call("ada", 0, &Join { ticket: ticket.clone(), applicant }).err();
        assert_eq!(refusal, Some(Failure::Forbidden.into()));
    }
    assert_eq!(net.json("node0", "ca list")["participants"].as_array().unwrap().len(), 1);

    net.nodes.kill(0);
    net.run("thief", "join grace.inv").fails("node0: not reachable");
    assert!(!net.path("thief").exists());
    assert_eq!(files_in(&net.path("ada")), before);
    net.up();
    net.run("grace", "join grace.inv").ok();
}

#[test]
fn a_client_talks_only_to_the_holder_of_the_members_key() {
    let net = Net::new(1);
    let other = Net::new(1);
    let address = other.home("node0").settings().unwrap().api;
    net.copy("node0", "misled");
    net.run("misled", &format!("members set node0 --api {address}")).ok();
    net.run("misled", "ledger list").fails("lacks the member's key");
}

#[test]
fn an_owner_cannot_test_which_keywords_others_use() {
    let net = Net::new(1).populated();
    net.join("owner", "nosy");
    let rows = |keyword: &str| {
        let before = net.entries("nosy", "keywords").len();
        let reply = net.call("nosy", 0, &Register(vec![keyword.parse().unwrap()])).unwrap();
        (reply, net.entries("nosy", "keywords").len() - before)
    };
    assert_eq!([rows("sepsis"), rows("unseen")], [(1, 1); 2]);
}

#[test]
fn a_node_cannot_tag_a_user_with_a_boot_id() {
    let net = Net::new(1).populated();
    let node = Impostor::start(&net, "node0", "ada");
    let calls = Arc::new(Mutex::new(Vec::new()));
    let seen = calls.clone();
    node.tell(Arc::new(move |path, _| seen.lock().unwrap().push(path.to_owned())));
    net.found("ada", "sepsis asthma --out found");
    // The survey, each record, the second keyword's search, and the download.
    assert!(calls.lock().unwrap().iter().filter(|path| *path == "/v1/hello").count() >= 5);
}
