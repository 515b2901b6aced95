//! What a user sends is the same for every user.

mod socks;

use std::{
    collections::BTreeSet,
    fs,
    sync::{Arc, Mutex},
    time::Duration,
};

use tracedoor_api::{Call, Caller, Contents, CredentialPage, Envelope, Hello, LatestEpoch, Submit};
use tracedoor_client::{Entry, Height, MemberId, SearchOptions, SimpleCriteria, Timestamp, User};
use tracedoor_crypto::{encoding, reg::Epoch};

use self::socks::{Logins, Socks};
use crate::harness::{Impostor, Net, block_on, command, options, rewrite};

#[test]
fn a_proxy_that_is_set_is_used_or_the_command_fails() {
    let net = Net::new(1).populated();
    for proxy in [
        "socks5://${TOR_HOST}:9050".into(),
        "socks5://\"127.0.0.1\":9050".into(),
        "socks5://127.0.0.1\u{200b}:9050".into(),
        format!("http://{}", net.ports.next()),
        String::new(),
    ] {
        net.run("ada", &format!("search sepsis --proxy '{proxy}'")).fails("not a SOCKS 5 address");
    }
    let closed = format!("--proxy socks5://{}", net.ports.next());
    net.run("ada", &format!("search sepsis {closed}")).fails("the proxy: connection refused");
    assert_eq!(net.entries("node0", "query"), [""; 0]);
    assert!(net.run("node0", &format!("node run {closed}")).stderr.contains("is for clients"));

    let mut unset = command(&net.path(""), "--home ada ledger list");
    assert!(unset.env("TRACEDOOR_PROXY", "").output().unwrap().status.success());
    assert!(!unset.env("TRACEDOOR_PROXY", "${TOR_HOST}").output().unwrap().status.success());
}

#[test]
fn a_proxy_resolves_the_names_and_each_session_has_a_login_of_its_own() {
    let net = Net::new(1).populated();
    net.allow_projects("allowed");
    let project = net.create_project("clinic", "Study");
    net.admit("clinic", &project, &["ada"]);
    // Only the proxy knows this name.
    net.run("ada", "members set node0 --api node.invalid:1").ok();
    let logins = |socks: &Socks, login: &str| {
        let args = format!("sepsis --out found --proxy socks5://{login}{}", socks.address);
        assert_eq!(net.found("ada", &args), ["a.txt", "b.txt"]);
        let carried = socks.carried();
        for one in &carried {
            assert_eq!(one.host, "node.invalid");
            assert!(!String::from_utf8_lossy(&one.hello).contains("node.invalid"));
        }
        carried.into_iter().map(|one| one.login).collect::<BTreeSet<_>>()
    };

    // The record, the search and the download share none, and nor do two commands.
    let tor = Socks::start(&net, Logins::Any);
    let first = logins(&tor, "");
    let second = logins(&tor, "");
    assert!(first.len() >= 3 && !first.contains(&None) && first.is_disjoint(&second), "{first:?}");

    // A reader's first fetch of its credential takes one more, and so does a renewal.
    let sessions = || {
        let line = format!("search sepsis --project Study --proxy socks5://{}", tor.address);
        net.run("ada", &line).ok();
        BTreeSet::from_iter(tor.carried().into_iter().map(|one| one.login)).len()
    };
    let [new_reader, usual] = [(); 2].map(|()| sessions());
    net.join("user", "grace");
    net.run("node0", "ca revoke grace").ok();
    assert_eq!([new_reader, sessions()], [usual + 1; 2]);

    let ssh = Socks::start(&net, Logins::None);
    let guarded = Socks::start(&net, Logins::One);
    assert_eq!([logins(&ssh, ""), logins(&guarded, "")], [[None].into(), [None].into()]);
    assert_eq!(logins(&guarded, "ada:p%40ss@"), [Some("ada:p@ss".into())].into());
}

/// The epochs that the showings and records sent to a member name.
fn epochs_shown(member: &Impostor) -> impl Fn() -> BTreeSet<Epoch> + use<> {
    let shown = Arc::new(Mutex::new(BTreeSet::new()));
    let notes = shown.clone();
    member.watch(move |path, _, request| {
        let envelope: Envelope = encoding::decode(&request[4..]).unwrap();
        if let Some((_, Caller::User(showing))) = &envelope.proof {
            notes.lock().unwrap().insert(showing.epoch());
        }
        if path == Submit::ROUTE.path
            && let Ok(Submit(Entry::Query(record))) = encoding::decode(&envelope.body.0)
        {
            notes.lock().unwrap().insert(record.epoch());
        }
    });
    move || std::mem::take(&mut *shown.lock().unwrap())
}

#[test]
fn a_user_renews_before_it_shows_or_records_anything() {
    let net = Net::new(4).populated();
    let members = [0, 1, 2, 3].map(|n| Impostor::start(&net, &format!("node{n}"), "ada"));
    let watches = members.each_ref().map(epochs_shown);
    let shown = || watches.iter().flat_map(|watch| watch()).collect::<Vec<_>>();
    net.run("ada", "trapdoor sepsis --out sepsis.key").ok();
    let user = User::new(&net.home("ada"), &options()).unwrap();
    let question = SimpleCriteria::of("sepsis".parse().unwrap());
    let found = block_on(user.search(&question, SearchOptions::default())).unwrap().documents;
    let old = fs::read(net.path("ada/credential.json")).unwrap();
    net.join("user", "grace");
    net.run("node0", "ca revoke grace").ok();
    assert!(shown().contains(&Epoch::FIRST));

    // One member denies the revocation, to draw the old credential out.
    members[3].tell(rewrite::<LatestEpoch>(|receipt| *receipt = None));
    let only_the_new = |what: &str| {
        assert_eq!(BTreeSet::from_iter(shown()), [Epoch(1)].into(), "{what}");
        net.write("ada/credential.json", &old);
    };
    for line in [
        "search sepsis --verify --out found",
        "trapdoor gout --out gout.key",
        "search --trapdoor sepsis.key",
        "ledger list",
        "ledger export ledger.bin",
    ] {
        net.run("ada", line).ok();
        only_the_new(line);
    }
    block_on(User::new(&net.home("ada"), &options()).unwrap().read(&found[0])).unwrap();
    only_the_new("a download with no search before it");

    // With no page to be had, it shows nothing at all.
    for member in &members {
        member.tell(rewrite::<CredentialPage>(|page| page.0.clear()));
    }
    net.run("ada", "search sepsis").fails("cannot renew the credential");
    net.run("ada", "ledger list").fails("could not be brought up to date");
    assert_eq!(shown(), []);
}

#[test]
fn requests_carry_the_members_time_and_the_same_headers() {
    let net = Net::new(1).populated();
    let member = Impostor::start(&net, "node0", "ada");
    let headers = Arc::new(Mutex::new(BTreeSet::new()));
    let notes = headers.clone();
    member.watch(move |_, sent, _| {
        let sent = sent.iter().filter(|(name, _)| *name != "content-length");
        let lines = sent.map(|(name, value)| format!("{name}: {}", value.to_str().unwrap()));
        notes.lock().unwrap().extend(lines);
    });
    net.found("ada", "sepsis --out found");
    assert_eq!(
        Vec::from_iter(headers.lock().unwrap().clone()),
        ["accept: */*", "host: tracedoor", "tracedoor-format: 3", "tracedoor-term: 0"]
    );

    let then: Timestamp = "2001-01-01".parse().unwrap();
    member.tell(rewrite::<Hello>(move |greeting| greeting.time = then));
    let network = net.network("ada");
    let call = Contents(Vec::new());
    let time =
        || block_on(network.envelope(MemberId(0), Height(0), &call)).unwrap().proof.unwrap().0.time;
    assert!((then..then.plus(Duration::from_secs(3600))).contains(&time()));
    crate::harness::eventually("the stamps move on", || time() > then);
}

#[test]
fn a_page_is_read_and_checked_once_however_often_it_is_asked_for() {
    let net = Net::new(1).populated();
    net.join("user", "grace");
    net.run("node0", "ca revoke grace").ok();
    let page = |epoch| net.call("clinic", 0, &CredentialPage { epoch: Epoch(epoch), index: 0 });
    let first = page(1).unwrap();
    fs::remove_file(net.path("node0/data/credentials/0")).unwrap();
    assert_eq!(page(1).unwrap(), first);

    net.run("node0", "ca revoke ada").ok();
    assert_eq!(page(1), Err(tracedoor_client::Failure::NotFound.into()));
    assert_ne!(page(2).unwrap(), first);
}
