//! Tracing is itself on the record, and takes a quorum.

mod narrowing;
mod projects;

use std::sync::Arc;

use rand::rngs::OsRng;
use serde_json::{Value, json};
use tracedoor_api::{Call, Shares};
use tracedoor_client::{Entry, Failure};
use tracedoor_config::Role;
use tracedoor_crypto::{
    encoding,
    peks::Head,
    record_validation::ValidRecord,
    registry::Subject,
    trace::Target,
    trapdoor::{KeyShare, KeywordKeys},
};

use crate::harness::{Impostor, Net, block_on, column, files_in, rewrite};

#[test]
fn who_searched_for_a_patient_is_answered_without_naming_anyone_else() {
    let net = Net::new(4).populated();
    net.join("user", "grace");
    net.found("ada", "asthma");
    let since = tracedoor_client::Timestamp::now();
    net.found("ada", "asthma");
    net.found("grace", "sepsis");
    let open = |args: &str| {
        net.json("node0", &format!("trace open {}", net.approved(args)))["results"].take()
    };

    let keywords = open(&format!(
        "--since {since} --until {:.10} --scope keyword",
        tracedoor_client::Timestamp::now().to_string()
    ));
    assert_eq!(column(&keywords, "keyword"), ["asthma", "sepsis"]);
    assert!(keywords.as_array().unwrap().iter().all(|result| result["identity"].is_null()));
    let record = &column(&keywords, "record")[1];
    let named = open(&format!("{record} --scope identity"));
    assert_eq!((&named[0]["identity"], &named[0]["keyword"]), (&json!("grace"), &Value::Null));

    assert_eq!((net.entries("ada", "trace").len(), net.entries("ada", "approval").len()), (2, 2));
    net.run("node0", "trace request --until 2001-01-01 --reason Audit")
        .fails("no record was chosen");
    net.run("node0", &format!("trace request {} --reason Audit", "0".repeat(64)))
        .fails("is not a query record");
    net.run("node0", &format!("trace request {record} --reason ' '")).fails("give a reason");
    net.run("node3", &format!("trace request {record} --reason Audit"))
        .fails("needs the home of a tracer");
}

#[test]
fn shares_go_only_to_the_requester_after_approvals_and_a_bad_one_is_named() {
    let mut net = Net::new(4).populated();
    let record = net.json("ada", "trapdoor sepsis --out key")["record"].take();
    let asked =
        net.json("node0", &format!("trace request {} --reason Audit", record.as_str().unwrap()));
    let request = asked["request"].as_str().unwrap();
    let shares = &Shares { request: request.parse().unwrap(), from: 0 };

    net.run("node0", &format!("trace approve {request}")).fails("already counts");
    for tracer in 0..3 {
        assert_eq!(
            net.call("node0", tracer, shares).err(),
            Some(Failure::NotApproved { given: 1, needed: 2 }.into())
        );
    }
    net.run("node1", &format!("trace approve {request}")).ok();
    assert!(net.call("node0", 2, shares).is_ok());
    assert_eq!(net.call("node1", 2, shares).err(), Some(Failure::Forbidden.into()));
    net.run("node1", &format!("trace open {request}")).fails("only the tracer that asked");

    // Its own node is asked first, so that is where the lie is sure to be met.
    net.copy("node0", "desk");
    let liar = Impostor::start(&net, "node0", "desk");
    liar.tell(rewrite::<Shares>(|shares| shares[0].swap(0, 1)));
    let others = ["node1", "node2"].map(|node| Impostor::start(&net, node, "desk"));
    let caught = || {
        let opened = net.json("desk", &format!("trace open {request}"));
        assert_eq!(column(&opened["results"], "identity"), ["ada"]);
        opened["misconduct"] == json!([{"member": "node0", "fault": "it sent a bad trace share"}])
    };
    crate::harness::eventually("the liar is asked", caught);

    // Nor can it hide a name behind some other entry.
    let unrelated = net.entries("node0", "owner")[0].parse().unwrap();
    liar.tell(rewrite::<tracedoor_api::Lookup>(move |ids| ids.fill(Some(unrelated))));
    let opened = net.json("desk", &format!("trace open {request}"));
    assert_eq!(column(&opened["results"], "identity"), ["ada"]);
    assert_eq!(column(&opened["misconduct"], "fault"), ["it gave a false registry entry"]);

    // A good share that is another tracer's does not count twice.
    let copied = encoding::encode(&(
        tracedoor_crypto::format::Version::<tracedoor_crypto::format::Api>::FIRST,
        net.call("node0", 1, shares).unwrap(),
    ));
    liar.tell(Arc::new(move |path, body| {
        if path == Shares::ROUTE.path {
            body.clone_from(&copied);
        }
    }));
    others[1].tell(rewrite::<Shares>(Vec::clear));
    net.run("desk", &format!("trace open {request}"))
        .fails("node0, node2: it sent a bad trace share");
    net.nodes.kill(2);
    assert_eq!(
        net.json("node0", &format!("trace open {request}"))["results"][0]["keyword"],
        "sepsis"
    );
}

#[test]
fn the_whole_home_of_a_tgc_server_and_tracer_opens_no_document_and_no_record() {
    let net = Net::new(4).populated();
    let record = net.json("ada", "search sepsis")["records"][0].as_str().unwrap().parse().unwrap();
    let Entry::Query(record) =
        block_on(net.network("node2").receipt(record)).unwrap().unwrap().entry
    else {
        panic!()
    };
    let stolen = net.home("node2");
    let accomplice = net.home("node1");
    let genesis = stolen.genesis();
    let system = stolen.genesis().system();
    assert!(
        [Role::Tgc, Role::Cs, Role::Tracer].iter().all(|role| stolen.member_with(*role).is_ok())
    );
    let validate = |record: &tracedoor_crypto::record::Record| {
        record.validate(system, genesis.first_epoch_key()).unwrap()
    };

    let files = files_in(stolen.dir());
    let vocabulary = serde_json::to_string(&net.home("ada").user().unwrap().vocabulary).unwrap();
    for (name, bytes) in &files {
        let text = String::from_utf8_lossy(bytes).to_lowercase();
        assert!(
            !["confidential", "sepsis", vocabulary.trim_matches('"')]
                .iter()
                .any(|s| text.contains(s)),
            "{name}"
        );
    }
    let segment = &files.iter().find(|(name, _)| name.starts_with("data/segments/")).unwrap().1;
    let heads = segment[19..].as_chunks().0[..2]
        .iter()
        .map(|bytes| Head::from_bytes(bytes).check().unwrap());
    let heads: Vec<_> = heads.collect();
    let opens = |keys: &KeywordKeys| {
        heads.iter().any(|head| keys.trapdoor.test(head).is_some() || keys.open(head).is_some())
    };

    // The thief is even given a user's credential and the vocabulary, and issues itself a key off
    // the record. It tries its share alone, and as a stand-in for each of the others.
    let query = net.query("ada", "sepsis");
    let reply = |home: &tracedoor_client::Home| {
        home.member()
            .unwrap()
            .roles
            .tgc
            .as_ref()
            .unwrap()
            .issue(&validate(query.record()), &mut OsRng)
    };
    let share = |home, index: u16| -> KeyShare {
        query.unblind(tracedoor_crypto::ShareIndex::all().nth(index.into()).unwrap(), reply(home))
    };
    for shares in [
        vec![share(&stolen, 1)],
        vec![share(&stolen, 1), share(&stolen, 0)],
        vec![share(&stolen, 1), share(&stolen, 2)],
    ] {
        assert!(query.combine(system, &shares, &mut OsRng).is_err());
    }
    // Skipping the client's check changes nothing: a lone share, taken as the key, opens no head.
    let unchecked = query.unblind(share(&stolen, 1).index(), reply(&stolen)).into_keys();
    assert!(!opens(&unchecked));
    assert!(opens(
        &query.combine(system, &[share(&stolen, 1), share(&accomplice, 0)], &mut OsRng).unwrap()
    ));

    let record: ValidRecord = validate(&record);
    let target = Target {
        system,
        request: tracedoor_crypto::Bytes::ZERO,
        record: &record,
        subject: Subject::Identity,
    };
    let good = |home: &tracedoor_client::Home| {
        target
            .check(
                &home
                    .member()
                    .unwrap()
                    .roles
                    .tracer
                    .as_ref()
                    .unwrap()
                    .share(&target, &mut OsRng)
                    .unwrap(),
            )
            .unwrap()
    };
    let ada = net.home("ada").user().unwrap().key.point();
    assert!(
        target.combine(&[good(&stolen)]).is_err()
            && target.combine(&[good(&stolen), good(&stolen)]).is_err()
    );
    assert_ne!(target.unmask_with(good(&stolen)), ada);
    assert_eq!(target.combine(&[good(&stolen), good(&accomplice)]).unwrap(), ada);

    // Nor do the other members help it.
    let asked = net.json("node2", &format!("trace request {} --reason Theft", record.id()));
    let shares = Shares { request: asked["request"].as_str().unwrap().parse().unwrap(), from: 0 };
    assert!(net.call("node2", 1, &shares).is_err());
    assert_eq!(
        net.call("node2", 1, &tracedoor_api::Keys(record.id())).err(),
        Some(Failure::Forbidden.into())
    );
}
