//! Taking access away from one, and from nobody else.

use std::sync::{Arc, Once};

use tracedoor_api::{Call, Contents, Keys, MayUpload, Search, Submit};
use tracedoor_client::{Failure, Height};
use tracedoor_crypto::segment::Slot;
use tracedoor_ledger::Refusal;

use crate::harness::{Impostor, Net, block_on, column, eventually, run};

#[test]
fn a_revoked_user_gets_nothing_more_and_its_records_still_trace() {
    let mut net = Net::new(4).populated();
    net.join("user", "grace");
    net.join("user", "late");
    let record =
        net.json("ada", "trapdoor sepsis --out sepsis.key")["record"].as_str().unwrap().to_owned();
    let unsent = net.query("ada", "asthma");
    let segment = net.entries("ada", "segment")[0].parse().unwrap();
    let fetch = Contents(vec![(segment, Slot(0))]);
    let kept =
        block_on(net.network("ada").envelope(tracedoor_config::MemberId(2), Height(0), &fetch))
            .unwrap();

    net.run("node0", "ca revoke ADA").ok();
    net.run("node0", "ca revoke ada").ok();
    net.run("node0", "ca revoke nobody").fails("nobody named");
    assert_eq!(net.entries("node2", "epoch").len(), 1);
    for command in ["search sepsis", "search --trapdoor sepsis.key", "trapdoor gout --out gout.key"]
    {
        net.run("ada", command).fails("revoked");
    }
    net.run("again", "join ada.invitation").fails("already spent");

    // A client that does not give up so politely fares no better.
    let posted = block_on(net.network("ada").post(
        tracedoor_config::MemberId(2),
        Contents::ROUTE,
        kept.frame(),
    ));
    assert!(matches!(
        posted,
        Err(tracedoor_client::Fault::Declined(Failure::OldEpoch | Failure::Clock { .. }))
    ));
    let refusal = net.call("ada", 1, &Submit(unsent.record().clone().into())).err();
    assert!(matches!(
        refusal,
        Some(tracedoor_client::Fault::Declined(Failure::Refused(Refusal::WrongEpoch(_))))
    ));
    assert_eq!(
        net.call("grace", 1, &Keys(record.parse().unwrap())).err(),
        Some(Failure::OldEpoch.into())
    );

    net.join("user", "newcomer");
    assert_eq!(net.found("newcomer", "asthma"), ["b.txt", "c.txt"]);
    net.run("node0", "ca revoke grace").ok();
    net.run("ada", "search sepsis").fails("revoked");
    let results = net.json("node0", &format!("trace open {}", net.approved("--since 2000-01-01")))
        ["results"]
        .take();
    assert_eq!(column(&results, "identity"), ["ada", "newcomer"]);

    // Two epochs behind, and with the CA gone.
    let page =
        |node: &str| std::fs::read(net.path(node).join("data/credentials/0")).unwrap_or_default();
    eventually("the page is mirrored", || {
        page("node3").len() > 4 * 144 && page("node3") == page("node0")
    });
    net.nodes.kill(0);
    assert_eq!(net.found("late", "sepsis"), ["a.txt", "b.txt"]);
}

#[test]
fn a_search_carries_on_through_a_revocation_at_any_step() {
    let net = Net::new(1).populated();
    let between = Impostor::start(&net, "node0", "ada");
    let steps =
        ["/v1/hello", Submit::ROUTE.path, Keys::ROUTE.path, Search::ROUTE.path, "/v1/titles"];
    for (n, step) in steps.into_iter().enumerate() {
        net.join("user", &format!("other{n}"));
        let once = Once::new();
        let dir = net.path("");
        between.tell(Arc::new(move |path, _| {
            if path == step {
                once.call_once(|| {
                    drop(run(&dir, &format!("--home node0 ca revoke other{n}")).ok())
                });
            }
        }));
        assert_eq!(
            net.found("ada", &format!("sepsis --out found{n}")),
            ["a.txt", "b.txt"],
            "{step}"
        );
        assert_eq!(net.entries("node0", "epoch").len(), n + 1);
    }
}

#[test]
fn a_revoked_owner_uploads_no_more_but_can_still_erase() {
    let net = Net::new(1).populated();
    net.run("node0", "ca revoke clinic").ok();
    net.write("new.txt", "new");
    net.run("clinic", "upload new.txt --keyword sepsis").fails("revoked");
    net.run("clinic", "upload new.txt --keyword unseen").fails("revoked");
    let refusal = net.call("clinic", 0, &MayUpload { sequence: 1 }).err();
    assert_eq!(refusal, Some(Failure::Refused(Refusal::OwnerRevoked).into()));
    net.run("clinic", "erase a.txt").ok();
    assert_eq!(net.found("ada", "sepsis"), ["b.txt"]);
}
