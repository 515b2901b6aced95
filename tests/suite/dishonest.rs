//! A storage server that drops, alters or invents results.

use std::sync::Arc;

use serde_json::json;
use tracedoor_api::{Call, CataloguePage, Contents, Found, Hello, Search, Titles};
use tracedoor_client::{SearchOptions, SimpleCriteria, User};

use crate::harness::{Impostor, Net, block_on, column, files_in, options, rewrite};

#[test]
fn a_verified_search_is_whole_and_names_the_server_at_fault() {
    let mut net = Net::new(4).populated();
    let liar = Impostor::start(&net, "node3", "ada");
    let honest = net.json("ada", "search sepsis --verify");
    assert_eq!((&honest["verified"], &honest["misconduct"]), (&json!(true), &json!([])));

    let withheld = "it left a match out";
    let invented = "it altered or invented a result";
    let lies: [(fn(&mut Found), _); 8] = [
        (|found| drop(found.hits[0].postings.pop()), withheld),
        (|found| (found.heads, found.hits) = Default::default(), withheld),
        (|found| found.hits[0].postings[1].0.0.0[30] ^= 1, invented),
        (|found| found.hits[0].postings[1].1 = None, invented),
        (|found| found.hits[0].postings.swap(0, 1), invented),
        (|found| found.hits[0].segment = 7, invented),
        (|found| found.next = Some(0), invented),
        (|found| found.heads[0].1 = tracedoor_crypto::peks::Head::from_bytes(&[0; _]), invented),
    ];
    for (lie, fault) in lies {
        liar.tell(rewrite::<Search>(lie));
        let output = net.run("ada", "--json search sepsis --verify");
        assert!(output.stderr.contains(&format!("node3 misbehaved: {fault}")), "{output:?}");
        let answer = output.json();
        assert_eq!(
            (&answer["documents"], &answer["verified"]),
            (&honest["documents"], &json!(false))
        );
    }
    // The library says the same, also when it has caught this very lie before.
    let user = User::new(&net.home("ada"), &options()).unwrap();
    let question = SimpleCriteria::of("sepsis".parse().unwrap());
    let mut verify = SearchOptions::default();
    verify.verify = true;
    let verified = || block_on(user.search(&question, verify)).unwrap().verified;
    assert_eq!([verified(), verified()], [false; 2]);
    liar.tell(rewrite::<Search>(|_| {}));
    assert!(verified());

    // It is not believed just because it is the only one there.
    net.nodes.kill(2);
    liar.tell(rewrite::<Search>(|_| {}));
    let alone = net.run("ada", "--json search sepsis --verify");
    assert!(alone.stderr.contains("not fully verified, since node2"), "{alone:?}");
    assert_eq!(alone.json()["verified"], false);
    liar.tell(rewrite::<Search>(|found| found.hits[0].postings[1].0.0.0[30] ^= 1));
    net.run("ada", "search sepsis").fails(invented);
}

#[test]
fn nothing_is_listed_or_saved_that_the_ledger_does_not_commit_to() {
    let net = Net::new(1).populated();
    net.run("clinic", "erase c.txt").ok();
    let liar = Impostor::start(&net, "node0", "ada");
    let altered = "node0: it sent a document that is not the one on the ledger";
    let flip = |path: &str, body: &mut Vec<u8>| {
        if path == Contents::ROUTE.path {
            body[9] ^= 1;
        }
    };
    let lies = [
        (rewrite::<Titles>(|titles| titles[0].title.0[0] ^= 1), altered),
        (rewrite::<Titles>(|titles| titles[0].content.0[0] ^= 1), altered),
        (rewrite::<Titles>(|titles| titles.swap(0, 1)), altered),
        (rewrite::<Titles>(|titles| drop(titles.pop())), altered),
        (Arc::new(flip), altered),
        (
            rewrite::<CataloguePage>(|page| {
                page.retain(|(entry, _)| entry.kind().as_str() != "segment")
            }),
            "a false catalogue",
        ),
        (
            rewrite::<Hello>(|greeting| greeting.tip.as_mut().unwrap().header.catalogue.count = 0),
            "a forged block",
        ),
    ];
    for (lie, fault) in lies {
        liar.tell(lie);
        net.run("ada", "search sepsis --out found").fails(fault);
        assert_eq!(files_in(&net.path("found")), []);
    }
    liar.tell(rewrite::<Search>(|_| {}));
    assert_eq!(
        column(&net.json("ada", "search sepsis --out found")["documents"], "path"),
        ["a.txt", "b.txt"]
    );
}

#[test]
fn a_download_goes_on_from_another_server() {
    let net = Net::new(4).populated();
    let liar = Impostor::start(&net, "node3", "ada");
    liar.tell(Arc::new(|path, body| {
        *body.last_mut().unwrap() ^= u8::from(path == Contents::ROUTE.path)
    }));
    let mut tries = 0..;
    crate::harness::eventually("the liar is the one that is asked", || {
        let out = format!("found{}", tries.next().unwrap());
        let answer = net.json("ada", &format!("search sepsis --verify --out {out}"));
        assert_eq!(files_in(&net.path(out)), files_in(&net.path("docs"))[..2]);
        let caught = column(&answer["misconduct"], "member") == ["node3"];
        assert_eq!(answer["verified"], !caught);
        caught
    });
}

#[test]
fn one_member_cannot_deny_an_entry() {
    let net = Net::new(4).populated();
    net.copy("node0", "desk");
    let liar = Impostor::start(&net, "node0", "desk");
    liar.tell(rewrite::<tracedoor_api::Receipts>(|receipts| receipts.fill(None)));
    let id = net.entries("desk", "segment").remove(0);
    assert_eq!(net.json("desk", &format!("ledger show {id}"))["kind"], "segment");
    net.run("desk", &format!("ledger show {}", "0".repeat(64))).fails("has no entry");
}
